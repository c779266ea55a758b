"""Let SIGTERM stop the work as Ctrl-C does, and let neither stop it while results are replaced.

Unlike after Ctrl-C, a solver's best plan so far is not kept after SIGTERM.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_RETRY_DELAY = 0.05  # seconds, for the finaliser to end

_received = threading.Event()


@contextmanager
def on_sigterm_interrupt() -> Iterator[None]:
    """Raise KeyboardInterrupt in the block on SIGTERM. A second SIGTERM ends the process at once."""

    def interrupt(*_: object) -> None:
        _received.set()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise KeyboardInterrupt

    def raise_again(lost: "sys.UnraisableHookArgs") -> None:
        """Repeat an interrupt that landed in a finaliser, where Python drops it."""
        if lost.exc_type is KeyboardInterrupt:
            signal.signal(signal.SIGTERM, interrupt)
            kind = signal.SIGTERM if was_terminated() else signal.SIGINT
            threading.Timer(_RETRY_DELAY, _thread.interrupt_main, [kind]).start()
        else:
            earlier_hook(lost)

    _received.clear()
    earlier_handler = signal.signal(signal.SIGTERM, interrupt)
    earlier_hook = sys.unraisablehook
    sys.unraisablehook = raise_again
    try:
        yield
    finally:
        sys.unraisablehook = earlier_hook
        signal.signal(signal.SIGTERM, earlier_handler or signal.SIG_DFL)


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block has ended. A second signal is not put off, in case the block hangs."""
    if threading.current_thread() is not threading.main_thread():  # No signal interrupts any other.
        yield
        return

    earlier = {kind: signal.getsignal(kind) or signal.SIG_DFL for kind in (signal.SIGINT, signal.SIGTERM)}
    held: list[int] = []

    def restore() -> None:
        for kind, handler in earlier.items():
            signal.signal(kind, handler)

    def hold(kind: int, _: object) -> None:
        held.append(kind)
        restore()

    for kind in earlier:
        signal.signal(kind, hold)
    try:
        yield
    finally:
        restore()
    if held:
        signal.raise_signal(held[0])


def was_terminated() -> bool:
    """Return whether SIGTERM has been received."""
    return _received.is_set()


def stop_if_terminated() -> None:
    """Raise KeyboardInterrupt if SIGTERM has been received. A solver may have caught the first one and gone on."""
    if was_terminated():
        raise KeyboardInterrupt
