"""The names of series that share a pair of nodes: `A>B#service=voice` by their labels, or else `A>B#2`."""

import re
from collections.abc import Mapping

Labels = Mapping[str, str]  # a series' value of each label or column

# The labels that give a series' node, and those that say what kind of traffic it is, as `fold` spells them.
SITE_LABELS = ("site", "sitename", "node", "nodename", "pop")
SERVICE_LABELS = (
    "service", "servicename", "serviceid", "servicetype", "serviceclass", "class", "trafficclass", "traffictype",
    "cos", "qos", "qci", "5qi", "application", "slice", "apn", "dnn", "vrf", "tenant", "customer", "product",
)  # fmt: skip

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
