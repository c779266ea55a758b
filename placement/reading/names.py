"""Names as people type them, and how they are matched to the names that are known."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from placement.errors import suggestion
from placement.reading.source import Source

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\x1b\u00ad\u200b\u200e\u200f\u2060\ufeff\ud800-\udfff]")


def tidy(text: str) -> str:
    """Without the padding and the invisible marks that spreadsheets and web pages leave, and with accents composed."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\u00a0", " ").strip())


def plain(name: str) -> str:
    """The same for all ways to write one name: case, width, spacing, kinds of dash and a closing stop do not matter.

    >>> plain("St.  GALLEN.") == plain("St. Gallen"), plain("a-1") == plain("a1")
    (True, False)
    """
    words = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", name)).casefold().split()
    return " ".join(words).rstrip(".,;: ") or name


def fold(name: str) -> str:
    """Only the letters and digits, without case or accents.

    >>> fold("Fixed cost"), fold("Zürich-1")
    ('fixedcost', 'zurich1')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()


def listed(names: Iterable[str], most: int = 5) -> str:
    """
    >>> listed("abc"), listed("abc", most=2)
    ('a, b, c', 'a, b and 1 more')
    """
    shown = [name[:60] for name in names]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


class Names:
    """The known names of one kind of thing, such as the network's nodes."""

    def __init__(self, kind: str, known: Iterable[str]) -> None:
        self._kind = kind
        self._known = dict.fromkeys(known)
        self._by_plain: dict[str, list[str]] = defaultdict(list)
        for name in self._known:
            self._by_plain[plain(name)].append(name)

    def find(self, name: str) -> str | None:
        """The name itself, or else the only one that differs from it just in case or form."""
        if name in self._known:
            return name
        alike = self._by_plain.get(plain(name), [])
        return alike[0] if len(alike) == 1 else None

    def require(self, name: str, source: Source, place: str) -> str:
        found = self.find(name)
        if found is None:
            raise source.error(place, f'there is no {self._kind} "{name[:60]}". {suggestion(name[:60], self._known)}')
        if found != name:
            source.respelled.setdefault(name, found)
        return found
