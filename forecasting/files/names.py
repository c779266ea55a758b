"""Names as people type them: cleaning them, comparing them, and matching them to the names that are known."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from forecasting.files.source import Source
from forecasting.files.wording import suggestion

SOURCES = ("source", "src", "from", "origin", "sourcenode", "srcnode", "fromnode")
TARGETS = ("target", "dst", "dest", "destination", "to", "targetnode", "dstnode", "tonode")

# A terminal's colours, marks of no width, and halves of surrogate pairs.
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\x1b\u00ad\u200b\u200e\u200f\u2060\ufeff\ud800-\udfff]")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_REMARK = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


def tidy(text: str) -> str:
    """Remove the padding and invisible marks that spreadsheets and web pages leave, and compose accents."""
    visible = _INVISIBLE.sub("", text).replace("\u00a0", " ").replace("\u202f", " ")
    return unicodedata.normalize("NFC", visible).strip()


def plain(name: str) -> str:
    """Return one form for all ways to write a name: case, width, spacing, dashes and a closing stop do not matter.

    >>> plain("St.  GALLEN.") == plain("St. Gallen"), plain("a-1") == plain("a1")
    (True, False)
    """
    words = _DASHES.sub("-", unicodedata.normalize("NFKC", name)).casefold().split()
    return " ".join(words).rstrip(".,;: ") or name


def fold(name: str) -> str:
    """Return only the letters and digits of a title, without case or accents.

    >>> fold("Fixed cost"), fold("Zürich-1")
    ('fixedcost', 'zurich1')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()


def split_remark(title: str) -> tuple[str, str]:
    """Split a title from the remark in brackets at its end, which is often a unit.

    >>> split_remark("Rate (Gbit/s)"), split_remark("cpu")
    (('Rate', 'Gbit/s'), ('cpu', ''))
    """
    remark = _REMARK.search(title.replace("\uff08", "(").replace("\uff09", ")"))
    if remark is None or not title[: remark.start()].strip():
        return title, ""
    return title[: remark.start()].rstrip(), remark[1].strip()


def numbered(names: Iterable[str]) -> tuple[str, ...]:
    """Make names distinct by numbering the repeats, as further flows between two nodes are.

    >>> numbered(["a>b", "a>c", "a>b"])
    ('a>b', 'a>c', 'a>b#2')
    """
    names = list(names)
    taken = set(names)
    uses = Counter[str]()
    distinct = []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name}#{uses[name]}" in taken:
            uses[name] += 1
        distinct.append(name if uses[name] == 1 else f"{name}#{uses[name]}")
    return tuple(distinct)


def match_pattern(
    pattern: str, forms: Mapping[str, Sequence[str]], spellings: Sequence[Callable[[str], str]] = (str, plain)
) -> list[str]:
    """Return the names that a name or a shell pattern stands for.

    >>> match_pattern("bern*", {"Bern-1": ["Bern-1"], "Chur": ["Chur"]})
    ['Bern-1']

    Args:
        pattern: A name, perhaps with `*`, `?` or `[...]`.
        forms: For each name, the texts that the pattern may match.
        spellings: The ways to spell both before they are compared. The first that matches anything decides. By
            default, letter case counts unless nothing would match.
    """
    for spell in spellings:
        wanted = spell(pattern)
        matches = [
            name
            for name, texts in forms.items()
            if any(text == wanted or fnmatchcase(text, wanted) for text in map(spell, texts))
        ]
        if matches:
            return matches
    return []


class Names:
    """The known names of one kind of thing, such as the network's nodes.

    Args:
        kind: What they name, such as "node", for messages.
        known: The names.
    """

    def __init__(self, kind: str, known: Iterable[str]) -> None:
        self._kind = kind
        self._known = dict.fromkeys(known)
        self._by_plain: dict[str, list[str]] = defaultdict(list)
        for name in self._known:
            self._by_plain[plain(name)].append(name)

    def find(self, name: str) -> str | None:
        """Return the name if it is known, or else the only known one that differs from it just in case or form."""
        if name in self._known:
            return name
        alike = self._by_plain.get(plain(name), [])
        return alike[0] if len(alike) == 1 else None

    def require(self, name: str, source: Source, place: str) -> str:
        """Return the known name that `find` gives, and note a respelling. An unknown name is an error at `place`."""
        found = self.find(name)
        if found is None:
            raise source.error(place, f'there is no {self._kind} "{name[:60]}". {suggestion(name[:60], self._known)}')
        if found != name:
            source.respelled.setdefault(name, found)
        return found
