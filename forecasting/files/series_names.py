"""The names of series that share a pair of nodes: `A>B#service=voice` by their labels, or else `A>B#2`."""

import re
from collections.abc import Collection, Mapping

from forecasting.files.names import fold

Labels = Mapping[str, str]  # a series' value of each label or column

# The labels that give a series' node, and those that say what kind of traffic it is, as `fold` spells them.
SITE_LABELS = ("site", "sitename", "node", "nodename", "pop")
SERVICE_LABELS = (
    "service", "servicename", "serviceid", "servicetype", "serviceclass", "class", "trafficclass", "traffictype",
    "cos", "qos", "qci", "5qi", "application", "slice", "apn", "dnn", "vrf", "tenant", "customer", "product",
)  # fmt: skip

# The labels that say who measured a series, and not what it is.
_MONITORS_LABELS = ("instance", "job", "container", "containerid", "uid", "endpoint", "prometheus", "version")
_MONITORS_ENDINGS = ("pod", "podname", "podip", "hash", "replica")
SHARED_NAMES = "series share a name with another"  # in a reader's notice

_LABEL = re.compile(r"#([^#=>]+)=")
_NUMBER = re.compile(r"#\d+$")


def labelled(name: str, labels: Labels) -> str:
    """Return a name with these labels added, whatever their order. A label without a value is left out.

    >>> labelled("A>B", {"service": "voice", "class": "gold", "vrf": ""})
    'A>B#class=gold#service=voice'
    """
    return name + "".join(f"#{label}={value}" for label, value in sorted(labels.items()) if value)


def labels_in(name: str) -> dict[str, str]:
    """Return the labels that `labelled` added to a name.

    >>> labels_in("A>B#service=voice"), labels_in("A>B#2")
    ({'service': 'voice'}, {})
    """
    _, *pieces = _LABEL.split(_NUMBER.sub("", name))
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def shorter_names(name: str) -> list[str]:
    """Return a name, and then what is left of it as its number and each of its labels are taken off the end.

    >>> shorter_names("A>B#class=gold#service=voice")
    ['A>B#class=gold#service=voice', 'A>B#class=gold', 'A>B']
    """
    unnumbered = _NUMBER.sub("", name)
    cuts = [label.start() for label in _LABEL.finditer(unnumbered)]
    return list(dict.fromkeys([name, unnumbered, *(name[:cut] for cut in reversed(cuts))]))


def stem(name: str) -> str:
    """Return a name without its labels and its number.

    >>> stem("A>B#service=voice"), stem("A>B#2")
    ('A>B', 'A>B')
    """
    return shorter_names(name)[-1]


def is_monitors_label(label: str) -> bool:
    """Return whether a label, such as `pod`, says who measured a series."""
    return fold(label) in _MONITORS_LABELS or fold(label).endswith(_MONITORS_ENDINGS)


def reordered(old: Collection[str], new: Collection[str]) -> dict[str, str]:
    """Return the new name of each old one that is gone, where it has the same parts in another order.

    A table names a series by its site and then its service, and Prometheus by its labels in alphabetical order.

    >>> reordered(["Basel/internet", "Bern/voice"], ["internet/Basel", "Bern/voice"])
    {'Basel/internet': 'internet/Basel'}
    """
    added = {_parts(name): name for name in sorted(set(new).difference(old))}
    return {name: added[_parts(name)] for name in sorted(set(old).difference(new)) if _parts(name) in added}


def is_same_series(old: str, new: str) -> bool:
    """Return whether a series may go on under a new name: one with the same ends, and no other service.

    >>> is_same_series("A>B#pod=x", "A>B"), is_same_series("A>B#service=voice", "A>B#service=web")
    (True, False)
    """
    services = {label: value for label, value in labels_in(old).items() if fold(label) in SERVICE_LABELS}
    return _parts(stem(old)) == _parts(stem(new)) and services.items() <= labels_in(new).items()


def _parts(name: str) -> tuple[str, ...]:
    """Return the parts of a name such as `Basel/internet`, in no particular order. Ends and numbers keep theirs."""
    parts = name.split("/")
    return (name,) if ">" in name or any(map(str.isdigit, parts)) else tuple(sorted(parts))
