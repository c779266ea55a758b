"""Print what the user sees while a command runs."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import TextIOWrapper
from time import monotonic

from rich.console import Console
from rich.status import Status
from rich.table import Table
from rich.text import Text

_OWN_LOGGERS = ("forecasting", "placement", "pipelines")
_PROGRESS_INTERVAL = 10  # seconds between progress lines where there is no terminal to redraw
_LOG_WIDTH = 160  # columns, where there is no terminal to measure


class _Console(Console):
    """A console whose reader may leave, as `head` does, without ending the run and losing its results."""

    def on_broken_pipe(self) -> None:
        """Discard all further output, as rich does, but go on."""
        with suppress(SystemExit):
            super().on_broken_pipe()


def _console(*, stderr: bool = False) -> Console:
    """Return a console that prints text as it is, with no markup."""
    console = _Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console


def say(text: str = "", style: str | None = None) -> None:
    """Print a line, in one of rich's styles such as "bold"."""
    _console().print(text, style=style, soft_wrap=True)


def notices(lines: Iterable[str]) -> None:
    """Print each line as a note."""
    for line in lines:
        say(f"Note: {line}", "dim")


def warn(text: str) -> None:
    """Print a warning."""
    say(f"Warning: {text}", "yellow")


def error(text: str) -> None:
    """Print an error, on standard error."""
    _console(stderr=True).print(f"Error: {text}", style="red", soft_wrap=True)


def table(header: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> None:
    """Print a table. With a header, columns after the first hold figures. Without, a row is a label and a text."""
    grid = Table(box=None, show_header=header is not None, pad_edge=False, header_style="bold")
    label, *others = header or ("", "")
    grid.add_column(label, style="bold")
    for name in others:
        grid.add_column(name, justify="right" if header else "left")
    for row in rows:
        grid.add_row(*map(Text, row))

    console = _console()
    with console.capture() as capture:
        console.print(grid)
    lines = [line.rstrip() for line in capture.get().splitlines()]
    console.print(Text.from_ansi("\n".join(["", *lines, ""]) + "\n"), soft_wrap=True, end="")


class _Progress(logging.Handler):
    """A handler that prints the libraries' INFO records, and shows their DEBUG records as the stage's state."""

    def __init__(self, title: str, status: Status) -> None:
        super().__init__()
        self._title = title
        self._status = status
        self._shown = monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        """Print a record, or show it beside the spinner."""
        console = self._status.console
        if record.levelno >= logging.INFO:
            console.print(record.getMessage(), soft_wrap=True)
        elif console.is_terminal:
            self._status.update(Text(f"{self._title}: {record.getMessage()}"))
        elif monotonic() - self._shown > _PROGRESS_INTERVAL:
            self._shown = monotonic()
            console.print(f"  {record.getMessage()}")


@contextmanager
def stage(title: str) -> Iterator[None]:
    """Show a title and the libraries' progress while the block runs, and on a terminal how long it took."""
    console = _console()
    began = monotonic()
    if not console.is_terminal:
        console.print(f"{title} ...")

    with console.status(Text(title)) as status:
        handler = _Progress(title, status)
        for name in _OWN_LOGGERS:
            logging.getLogger(name).setLevel(logging.DEBUG)
            logging.getLogger(name).addHandler(handler)
        try:
            yield
        finally:
            for name in _OWN_LOGGERS:
                logging.getLogger(name).removeHandler(handler)

    if console.is_terminal:
        console.print(f"{title}: {monotonic() - began:.1f} s", style="dim")


@contextmanager
def many_searches(title: str) -> Iterator[None]:
    """Show a stage without the solvers' progress, which means nothing where many searches run."""
    solvers = logging.getLogger("placement.solvers")
    level = solvers.level
    solvers.setLevel(logging.INFO)
    try:
        with stage(title):
            yield
    finally:
        solvers.setLevel(level)


@contextmanager
def calm() -> Iterator[None]:
    """Keep other libraries' warnings and chatter from the user, and show vnfcast's own warnings plainly."""

    def only_errors(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show must not end the run.
    for name in _OWN_LOGGERS:
        logging.getLogger(name).propagate = False
    if logging.lastResort:
        logging.lastResort.addFilter(only_errors)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("default", category=RuntimeWarning, message=".*a fault in vnfcast")
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield
