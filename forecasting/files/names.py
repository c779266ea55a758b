"""The names of columns, labels and series."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

SOURCES = ("source", "src", "from", "origin", "sourcenode", "srcnode", "fromnode")
TARGETS = ("target", "dst", "dest", "destination", "to", "targetnode", "dstnode", "tonode")
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u2060\ufeff\u00ad")) | {0xA0: " ", 0x202F: " "}
_REMARK = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")


def tidy(text: str) -> str:
    """Without what cannot be seen: outer spaces, zero-width marks, and how an accent is composed."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def fold(name: str) -> str:
    """What remains when case, spaces and punctuation do not matter."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name))).casefold()


def split_remark(name: str) -> tuple[str, str]:
    """
    >>> split_remark("Rate (Gbit/s)")
    ('Rate', 'Gbit/s')
    """
    remark = _REMARK.search(name.replace("\uff08", "(").replace("\uff09", ")"))
    return (name[: remark.start()], remark[1]) if remark and remark.start() else (name, "")


def numbered(names: Iterable[str]) -> tuple[str, ...]:
    """Names made distinct in the way that further flows are.

    >>> numbered(["a>b", "a>c", "a>b"])
    ('a>b', 'a>c', 'a>b#2')
    """
    names = list(names)
    result = []
    taken = set(names)
    uses = Counter[str]()
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name}#{uses[name]}" in taken:
            uses[name] += 1
        result.append(name if uses[name] == 1 else f"{name}#{uses[name]}")
    return tuple(result)
