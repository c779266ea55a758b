"""Turning what `kubectl get nodes -o json` prints into a table of servers, which is then read like any other."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from forecasting.files.names import Names, fold
from forecasting.files.records import parse_document
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet
from forecasting.files.source import Source
from forecasting.files.wording import listed
from placement.errors import PlacementError
from placement.networks.inventory import NODE_TITLES
from placement.networks.statuses import TAINT
from placement.networks.suffixes import FACTORS, amount_of

_NODE_KIND = re.compile(r"""\bkind["']?:\s*["']?Node(List)?\b""")
_ZONE = "topology.kubernetes.io/zone"
_REGION = "topology.kubernetes.io/region"
_IN_BYTES = re.compile(r"memory|ephemeral-storage|hugepages-.+")
_REPELLING = ("NoSchedule", "NoExecute")
_MOST_LABELS = 20  # that an error lists


@dataclass(frozen=True, slots=True)
class _NodeSheet(Sheet):
    """A table whose rows are the items of a list of nodes."""

    @property
    def form(self) -> str:
        """Return the file's format in words for the user."""
        return "a list of Kubernetes nodes"

    @property
    def row_word(self) -> str:
        """Return what a message calls a row's place, before its number."""
        return "item"


def lists_nodes(source: Source) -> bool:
    """Return whether a file is JSON or YAML with Kubernetes nodes."""
    return bool(_NODE_KIND.search(source.text))


def node_sheet(source: Source, chosen: Mapping[str, str], sites: Collection[str] | None) -> Sheet:
    """Return a row for each node, with its status, its allocatable resources and the labels that are needed.

    Args:
        source: The file.
        chosen: The label or resource that the user named for a column.
        sites: The network's nodes, by which the label that names them is found. None if they are not known.
    """
    document = parse_document(source)
    items = document.get("items", [document]) if isinstance(document, dict) else document
    nodes = [item for item in _objects(items) if fold(str(item.get("kind", "Node"))) == "node"]
    if not nodes:
        raise source.error(None, "lists no nodes. Save all that `kubectl get nodes -o json` prints.")

    labels = [_mapping(node, "metadata", "labels") for node in nodes]
    wanted = {"node": chosen.get("node") or _site_label(source, labels, sites), "zone": _ZONE, **chosen}
    known_labels = set().union(*labels)
    shown_labels = [label for label in dict.fromkeys(wanted.values()) if label in known_labels]
    source.note(f"took each server's node from the label {wanted['node']}, and its allocatable resources.")

    records = []
    for number, (node, own_labels) in enumerate(zip(nodes, labels, strict=True), 1):
        record = {"server": str(_mapping(node, "metadata").get("name", "")), "status": _status_of(node)}
        record |= {label: str(own_labels.get(label, "")) for label in shown_labels}
        try:
            records.append(record | _allocatable(node))
        except PlacementError as error:
            raise source.error(f"item {number}", str(error)) from None

    titles = list(dict.fromkeys(title for record in records for title in record))
    rows = [Row(number, [record.get(title, "") for title in titles]) for number, record in enumerate(records, 1)]
    columns = {name: titles.index(title) for name, title in wanted.items() if title in titles}
    return _NodeSheet(source, Row(1, titles), tuple(rows), {"server": 0, **columns})


def _site_label(source: Source, labels: list[Mapping[str, Any]], sites: Collection[str] | None) -> str:
    """Return the label that says where a node stands: a site's, the zone or the region, whichever names a site."""
    known = sorted(set().union(*labels), key=str)
    site_keys = [fold(title) for title in NODE_TITLES]
    candidates = [label for label in known if fold(str(label).rpartition("/")[2]) in site_keys]
    candidates += [label for label in (_ZONE, _REGION) if label in known]
    if not candidates:
        raise source.error(
            None,
            "has no label for a site, a zone or a region. Name the one that holds the network's node, as in "
            f"network.server_columns={{node:LABEL}}. It has {listed(map(str, known), _MOST_LABELS) or 'none'}.",
        )
    names = Names("node", sites or ())
    return max(candidates, key=lambda label: sum(names.find(str(own.get(label))) is not None for own in labels))


def _status_of(node: Mapping[str, Any]) -> str:
    """Return a node's status as kubectl shows it. If that is Ready, add the taints that keep pods away."""
    conditions = _objects(_mapping(node, "status").get("conditions"))
    spec = _mapping(node, "spec")
    states = {fold(str(condition.get("type"))): fold(str(condition.get("status"))) for condition in conditions}
    if states.get("ready") != "true":
        return "NotReady"
    if spec.get("unschedulable"):
        return "Ready,SchedulingDisabled"
    keys = [taint.get("key") for taint in _objects(spec.get("taints")) if taint.get("effect") in _REPELLING]
    return ",".join(["Ready", *(f"{TAINT}{key}" for key in keys)])


def _allocatable(node: Mapping[str, Any]) -> dict[str, str]:
    """Return what a node has for pods. Bytes get a suffix, since a bare number in a table is not converted."""
    cells = {}
    for name, quantity in _mapping(node, "status", "allocatable").items():
        amount = amount_of(quantity)
        is_in_bytes = _IN_BYTES.fullmatch(str(name)) or str(quantity).endswith("i")
        cells[str(name)] = f"{amount / FACTORS['Ki']!r}Ki" if is_in_bytes else f"{amount:.12g}"
    return cells


def _mapping(parent: Mapping[str, Any], *keys: str) -> Mapping[str, Any]:
    """Return the object at the end of a path of keys, or an empty one if there is none."""
    for key in keys:
        child = parent.get(key)
        parent = child if isinstance(child, dict) else {}
    return parent


def _objects(items: object) -> list[dict[str, Any]]:
    """Return the objects in a list, or none for anything else."""
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []
