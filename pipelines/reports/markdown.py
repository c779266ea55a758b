"""Markdown for a pull request, in which users' text stays text."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

_MOST_ROWS = 20


def escaped(text: str) -> str:
    """A zero-width space after @ keeps a name from mentioning someone.

    >>> print(escaped("a|b <i>*c*"))
    a\\|b \\<i\\>\\*c\\*
    """
    return re.sub(r"([\\`*_\[\]<>|&~#$])", r"\\\1", " ".join(text.split())).replace("@", "@&#8203;")


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {escaped(line)}" for line in lines)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], whole: str) -> str:
    """Empty without rows. `whole` says where to find those that a long one leaves out."""
    if not rows:
        return ""
    lines = [header, ["---"] * len(header), *([escaped(cell) for cell in row] for row in rows[:_MOST_ROWS])]
    text = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    if len(rows) > _MOST_ROWS:
        text += f"\n\nThe first {_MOST_ROWS} of {len(rows):,}. See {whole} for all."
    return text


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC" if time.tzinfo else f"{time:%Y-%m-%d %H:%M}"
