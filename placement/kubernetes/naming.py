"""Make names that Kubernetes takes, for ids that may be any text."""

import hashlib
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Collection

SHARED = "vnfcast-shared"  # the folder of the objects that all sites of a cluster share

_LONGEST = 52  # Kubernetes allows 63, and KEDA puts "keda-hpa-" in front
_HASH_DIGITS = 10
_LABEL_VALUE = re.compile(r"[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?")
_LABEL_KEY = re.compile(r"([a-z0-9]([-.a-z0-9]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?", re.ASCII)
_ENDS_IN_HASH = re.compile(rf".*-[0-9a-f]{{{_HASH_DIGITS}}}", re.IGNORECASE)


def object_name(words: str, identity: object) -> str:
    """Return the `words` for people to read, and a hash of the `identity` that keeps ids with like words apart.

    >>> object_name("Web & Mail>Zürich", "a")
    'web-mail-zurich-ac8d8342bb'
    """
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:_HASH_DIGITS]
    readable = slug(words)[: _LONGEST - len(digest) - 1].rstrip("-")
    return f"{readable}-{digest}"


def slug(text: str) -> str:
    """Return small letters, digits and hyphens that start with a letter, as the name of a Service must."""
    letters = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    words = "-".join(re.findall(r"[a-z0-9]+", letters))
    return words if words[:1].isalpha() else f"x{words}"


def is_label_key(text: str) -> bool:
    """Tell whether Kubernetes allows the text as the key of a label."""
    return bool(_LABEL_KEY.fullmatch(text))


def is_label_value(text: str) -> bool:
    """Tell whether Kubernetes allows the text as the value of a label."""
    return bool(_LABEL_VALUE.fullmatch(text))


def label_value(text: str) -> str:
    """Return the text itself where Kubernetes allows it as a label's value, and else a name made from it."""
    return text if is_label_value(text) else object_name(text, text)


def site_folders(sites: Collection[str]) -> dict[str, str]:
    """Return each site's folder, which is its label too. Some file systems take `Bern` and `bern` for one name."""
    spellings = Counter(site.lower() for site in (*sites, SHARED))
    folders = {}
    for site in sites:
        could_clash = spellings[site.lower()] > 1 or _ENDS_IN_HASH.fullmatch(site) or site.lower().endswith(".json")
        folders[site] = object_name(site, site) if could_clash else label_value(site)
    return folders
