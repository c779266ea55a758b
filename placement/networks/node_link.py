"""A topology from node-link JSON, as networkx, topohub and D3 write it."""

from collections.abc import Iterator, Mapping
from typing import Any

from placement.networks.attributes import flag, node_of, on_earth
from placement.networks.draft import TopologyBuilder
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.topology import Topology
from placement.reading.names import tidy
from placement.reading.source import Source


def from_node_link(source: Source, content: Mapping[str, Any], keys: LinkKeys) -> Topology:
    """Without the key `directed`, a link stands for both directions unless the reverse is listed too."""
    lists = [key for key in ("links", "edges") if key in content]
    if "nodes" not in content or len(lists) != 1:
        raise source.other_kind('expected "nodes", and one of "links" and "edges", at the top level. Check the keys.')
    directed = flag(source, None, "directed", _text(content["directed"])) if "directed" in content else None
    draft = TopologyBuilder(source)
    nodes = list(_items(source, content, "nodes"))
    # D3's older form has no ids, and its links count nodes from 0.
    numbered = not any("id" in node for _, node in nodes)
    places = _places(source, [node for _, node in nodes])
    for number, (place, node) in enumerate(nodes):
        key = str(number) if numbered else _text(node.get("id"))
        draft.add_node(place, key, node_of(source, place, key, places.get(number, {}) | _attributes(node)))
    graph = content["graph"] if isinstance(content.get("graph"), dict) else {}
    units = {name: value for name, value in (*content.items(), *graph.items()) if "unit" in str(name).casefold()}
    values = LinkValues(source, keys, _attributes(_flattened(units)))
    for place, link in _items(source, content, lists[0]):
        ends = _text(link.get("source", link.get("from"))), _text(link.get("target", link.get("to")))
        draft.add_link(place, values.span(place, ends, _attributes(link)), directed)
    return draft.finish(values.finish("link attributes"))


def _flattened(units: Mapping[str, Any]) -> dict[str, Any]:
    """`units: {capacity: Gbps}` says the same as `capacity_unit: Gbps`."""
    flat = {}
    for name, value in units.items():
        flat.update({f"{key}_unit": unit for key, unit in value.items()} if isinstance(value, dict) else {name: value})
    return flat


def _items(source: Source, content: Mapping[str, Any], key: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
    if not isinstance(content[key], list):
        raise source.error(key, "is not a list. Give one.")
    for number, item in enumerate(content[key]):
        if not isinstance(item, dict):
            raise source.error(f"{key}[{number}]", 'is not a mapping. Write a node like {"id": "a"}.')
        yield f"{key}[{number}]", item


def _places(source: Source, nodes: list[Mapping[str, Any]]) -> dict[int, dict[str, str]]:
    """topohub's `pos` is a longitude and a latitude. A layout's is not: its numbers are large, or all near 0."""
    given = {number: node["pos"] for number, node in enumerate(nodes) if node.get("pos") is not None}
    try:
        places = {number: (float(lat), float(lon)) for number, (lon, lat) in given.items()}
    except (TypeError, ValueError, OverflowError):
        places = {}
    spread = max((abs(degrees) for place in places.values() for degrees in place), default=0)
    if spread > 1 and all(on_earth(*place) for place in places.values()):
        source.note("took pos as longitude and latitude.")
        return {number: {"lat": str(lat), "lon": str(lon)} for number, (lat, lon) in places.items()}
    if given:
        source.note("ignored pos, which is not longitude and latitude.")
    return {}


def _attributes(item: Mapping[str, Any]) -> dict[str, str]:
    return {str(name): _text(value) for name, value in item.items()}


def _text(value: object) -> str:
    """networkx writes a tuple, such as a grid's node, as a list."""
    if isinstance(value, float):
        # 7.0 is the same node as 7.
        return repr(value).removesuffix(".0")
    if isinstance(value, list):
        return f"({', '.join('...' if isinstance(part, list | dict) else _text(part) for part in value)})"
    return "" if value is None else "{...}" if isinstance(value, dict) else tidy(str(value))
