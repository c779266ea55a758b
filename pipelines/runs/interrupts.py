"""SIGTERM stops the work as Ctrl-C does. Unlike after Ctrl-C, a solver's best plan so far is not kept."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_received = threading.Event()


@contextmanager
def on_sigterm_interrupt() -> Iterator[None]:
    """A second SIGTERM ends the process at once."""

    def interrupt(*_: object) -> None:
        _received.set()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise KeyboardInterrupt

    def raise_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an interrupt that lands in a finaliser."""
        if lost.exc_type is KeyboardInterrupt:
            signal.signal(signal.SIGTERM, interrupt)
            kind = signal.SIGTERM if was_terminated() else signal.SIGINT
            threading.Timer(0.05, _thread.interrupt_main, [kind]).start()
        else:
            earlier_hook(lost)

    _received.clear()
    earlier = signal.signal(signal.SIGTERM, interrupt)
    earlier_hook = sys.unraisablehook
    sys.unraisablehook = raise_again
    try:
        yield
    finally:
        sys.unraisablehook = earlier_hook
        signal.signal(signal.SIGTERM, earlier or signal.SIG_DFL)


def was_terminated() -> bool:
    return _received.is_set()


def stop_if_terminated() -> None:
    """For after work that may have caught the interrupt and gone on."""
    if was_terminated():
        raise KeyboardInterrupt
