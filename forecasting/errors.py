"""The errors that forecasting and the file readers raise on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import SupportsInt


class ForecastError(ValueError):
    """The input cannot be forecast from. The message gives the cause and the remedy."""


class ShortHistory(ForecastError):
    """A model needs more steps than it was given."""


class TooLarge(ForecastError):
    """There is more data than a limit allows. A shorter period may do."""


class FaultAt(ForecastError):
    """Something is wrong at one place in a file. The message starts with that place, such as "line 12"."""


@contextmanager
def in_file(path: Path | str, error_type: type[ValueError] = ForecastError) -> Iterator[None]:
    """Put a file's name before the message of any `ForecastError` that is raised while it is read.

    Args:
        path: The file, or a server's address.
        error_type: The class of the error that is raised in its place.
    """
    try:
        yield
    except FaultAt as error:
        raise error_type(f"{path}, {error}") from None
    except ForecastError as error:
        raise error_type(f"{path}: {error}") from None


def require_whole(owner: str, least: int = 1, /, **values: object) -> None:
    """Raise `ForecastError` unless each of the owner's settings is a whole number, `least` or more."""
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, int) or value < least:
            raise ForecastError(f"{owner} has {name}={value!r}. Give a whole number, {least} or more.")


def count_notice(count: SupportsInt, notice: str) -> list[str]:
    """Return the notice with the count in place of its `{}`, or no notice if the count is 0."""
    if not count:
        return []
    return [notice.replace("{}", f"{count:,}", 1)]
