"""Write Markdown for a pull request, in which users' text stays text."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

_MOST_ROWS = 20


def escaped(text: str) -> str:
    """Return the text on one line, with its markup escaped. A zero-width space after @ keeps it from mentioning anyone.

    >>> print(escaped("a|b <i>*c*"))
    a\\|b \\<i\\>\\*c\\*
    """
    return re.sub(r"([\\`*_\[\]<>|&~#$])", r"\\\1", " ".join(text.split())).replace("@", "@&#8203;")


def bullets(lines: Iterable[str]) -> str:
    """Return a list with an item for each line."""
    return "\n".join(f"- {escaped(line)}" for line in lines)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], whole: str) -> str:
    """Return a table, or nothing without rows. `whole` says where to find those that a long one leaves out."""
    if not rows:
        return ""

    lines = [header, ["---"] * len(header)]
    for row in rows[:_MOST_ROWS]:
        lines.append([escaped(cell) for cell in row])
    text = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    if len(rows) > _MOST_ROWS:
        text += f"\n\nThe first {_MOST_ROWS} of {len(rows):,}. See {whole} for all."
    return text


def moment(time: datetime) -> str:
    """Return a time to the minute, in UTC if it has a zone."""
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC" if time.tzinfo else f"{time:%Y-%m-%d %H:%M}"
