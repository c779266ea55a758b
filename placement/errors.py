"""The error that placement raises on purpose, and the checks of input that raise it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from math import inf

from forecasting.files.wording import suggestion

_LARGEST_COUNT = 10**9  # fits the kernel's 32-bit tables
_LARGEST_AMOUNT = 1e18  # keeps a cost, which multiplies several amounts, far from overflowing


class PlacementError(ValueError):
    """The input cannot be planned with. The message gives the cause and the remedy."""

    def __str__(self) -> str:
        """Return the message with any very long word cut short, since a damaged file can hold a name of any length.

        >>> len(str(PlacementError("x" * 5000)))
        63
        """
        return re.sub(r"([^\s/]{60})[^\s/]{60,}", r"\1...", super().__str__())


def require_known(name: str, known: Collection[str], claim: str) -> None:
    """Refuse a name that is not known. `claim` leads up to the name, as in "Server a/0 stands at node"."""
    if name not in known:
        raise PlacementError(f'{claim} "{name}", which does not exist. {suggestion(name, known)}')


def require_unique(kind: str, names: Iterable[str]) -> None:
    """Refuse a name that appears twice. `kind` is what it names, as in "Server"."""
    for name, count in Counter(names).items():
        if count > 1:
            raise PlacementError(f'{kind} "{name}" appears {count} times. Give each its own id, or keep one.')


def require_amounts(owner: str, /, **amounts: float) -> None:
    """Refuse any of the owner's amounts that is below 0, NaN, or so large that sums of it could overflow."""
    for name, amount in amounts.items():
        if not 0 <= amount < inf:
            raise PlacementError(f"{owner} has {name} {amount}. Give a finite number, 0 or more.")
        if amount > _LARGEST_AMOUNT:
            raise PlacementError(
                f"{owner} has {name} {amount}, which is too large to add up. Give at most {_LARGEST_AMOUNT:g}."
            )


def require_count(claim: str, count: int, *, least: int) -> None:
    """Refuse a count that is not whole or is out of range. `claim` leads up to it, as in "Service web has hops"."""
    if not least <= count <= _LARGEST_COUNT or count != int(count):
        raise PlacementError(f"{claim} {count}. Give a whole number from {least} to {_LARGEST_COUNT:,}.")


def require_limit(owner: str, name: str, limit: float) -> None:
    """Refuse a limit that is below 0 or NaN. Infinity stands for no limit."""
    if not limit >= 0:
        raise PlacementError(f"{owner} has {name} {limit}. Give 0 or more, or null for no limit.")
