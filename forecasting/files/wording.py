"""The phrases that errors and notices are built from."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_NAME = 60  # characters
_MOST_CHOICES = 8


def listed(names: Iterable[object], most: int = 5) -> str:
    """Join the first few names with commas, and count the rest.

    >>> listed("abc"), listed("abc", most=2)
    ('a, b, c', 'a, b and 1 more')

    Args:
        names: What to list. A long name is cut short.
        most: How many to show.
    """
    shown = [str(name)[:_LONGEST_NAME] for name in names]
    text = ", ".join(shown[:most])
    if len(shown) > most:
        text += f" and {len(shown) - most:,} more"
    return text


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, in the singular or the plural.

    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')

    Args:
        count: How many there are.
        noun: The singular of a noun whose plural ends in s.
    """
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists a few.

    >>> suggestion("Berne", ["Bern", "Chur"])
    'Did you mean "Bern"?'

    Args:
        name: The name that was not found.
        known: The names that exist.
    """
    by_lower_case = {item.casefold(): item for item in known}
    if not by_lower_case:
        return "Define it first."
    if nearest := get_close_matches(name.casefold(), by_lower_case, n=1):
        return f'Did you mean "{by_lower_case[nearest[0]]}"?'
    return f"Choose from: {listed(by_lower_case.values(), _MOST_CHOICES)}."
