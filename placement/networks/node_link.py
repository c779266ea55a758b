"""Reading a topology from node-link JSON, as networkx, topohub and D3 write it."""

from collections.abc import Iterator, Mapping
from typing import Any

from forecasting.files.names import tidy
from forecasting.files.source import Source
from placement.networks.attributes import node_of, parse_flag
from placement.networks.builder import TopologyBuilder
from placement.networks.inventory import OtherKindError
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.topology import Topology, on_earth


def from_node_link(source: Source, content: Mapping[str, Any], keys: LinkKeys) -> Topology:
    """Return the topology in a file's parsed content.

    Without the key `directed`, a link stands for both directions unless the reverse is listed too.
    """
    link_lists = [key for key in ("links", "edges") if key in content]
    if "nodes" not in content or len(link_lists) != 1:
        cause = 'expected "nodes", and one of "links" and "edges", at the top level. Check the keys.'
        raise OtherKindError.about(source, cause)
    directed = None
    if "directed" in content:
        directed = parse_flag(source, None, "directed", _as_text(content["directed"]))

    builder = TopologyBuilder(source)
    nodes = list(_items_under(source, content, "nodes"))
    has_ids = any("id" in node for _, node in nodes)  # D3's older form has none, and its links count nodes from 0.
    coordinates = _coordinates_in_pos(source, [node for _, node in nodes])
    for number, (place, node) in enumerate(nodes):
        key = _as_text(node.get("id")) if has_ids else str(number)
        builder.add_node(place, key, node_of(source, place, key, coordinates.get(number, {}) | _attributes(node)))

    values = LinkValues(source, keys, _stated_units(content))
    for place, link in _items_under(source, content, link_lists[0]):
        ends = _as_text(link.get("source", link.get("from"))), _as_text(link.get("target", link.get("to")))
        builder.add_link(place, values.span(place, ends, _attributes(link)), directed)
    return builder.finish(values.finish("link attributes"))


def _stated_units(content: Mapping[str, Any]) -> dict[str, str]:
    """Return the file's and its graph's attributes about units. `units: {capacity: Gbps}` becomes `capacity_unit`."""
    graph = content["graph"] if isinstance(content.get("graph"), dict) else {}
    units = {}
    for name, value in {**content, **graph}.items():
        if "unit" not in str(name).casefold():
            continue
        if isinstance(value, dict):
            units.update({f"{quantity}_unit": unit for quantity, unit in value.items()})
        else:
            units[name] = value
    return _attributes(units)


def _items_under(source: Source, content: Mapping[str, Any], key: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield the place and the content of each mapping in the list under a key."""
    if not isinstance(content[key], list):
        raise source.error(key, "is not a list. Give one.")
    for number, item in enumerate(content[key]):
        if not isinstance(item, dict):
            raise source.error(f"{key}[{number}]", 'is not a mapping. Write a node like {"id": "a"}.')
        yield f"{key}[{number}]", item


def _coordinates_in_pos(source: Source, nodes: list[Mapping[str, Any]]) -> dict[int, dict[str, str]]:
    """Return `lat` and `lon` by each node's number, if `pos` is a longitude and a latitude, as topohub's is.

    A layout's is not: its numbers are large, or all near 0.
    """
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
    """Return a node's or a link's keys and values as text."""
    return {str(name): _as_text(value) for name, value in item.items()}


def _as_text(value: object) -> str:
    """Return a JSON value as the text of a name or an attribute."""
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")  # 7.0 is the same node as 7.
    if isinstance(value, list):  # networkx writes a tuple, such as a grid's node, as a list.
        parts = ("..." if isinstance(part, list | dict) else _as_text(part) for part in value)
        return f"({', '.join(parts)})"
    if isinstance(value, dict):
        return "{...}"
    return tidy(str(value))
