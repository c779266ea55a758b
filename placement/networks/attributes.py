"""Reading a node, and a flag, from the named attributes of GML, GraphML and node-link JSON."""

from contextlib import suppress

from forecasting.files.decimals import is_blank
from forecasting.files.source import Source
from placement.model.network import Node
from placement.networks.link_values import Attributes
from placement.networks.topology import on_earth

_TRUE = ("true", "1", "yes")
_FALSE = ("false", "0", "no")


def parse_flag(source: Source, place: str | None, name: str, text: str) -> bool:
    """Return whether the attribute of this name says true, and refuse text that says neither true nor false."""
    if text.casefold() not in (*_TRUE, *_FALSE):
        raise source.error(place, f'{name} is "{text[:40]}". Give true or false.')
    return text.casefold() in _TRUE


def node_of(source: Source, place: str, key: str, attributes: Attributes) -> Node:
    """Return the node that has these attributes, named by its `label` or `name`, or else by its key."""
    given = {name.casefold(): text for name, text in attributes.items()}

    def first_filled(*names: str) -> str | None:
        return next((given[name] for name in names if not is_blank(given.get(name, ""))), None)

    name = given.get("label") or given.get("name") or key
    transit = parse_flag(source, place, "transit", first_filled("transit") or "true")
    lat = first_filled("latitude", "lat")
    lon = first_filled("longitude", "lon", "lng", "long")
    if lat is None or lon is None:
        return Node(name, transit=transit)
    return Node(name, *_parse_degrees(source, place, lat, lon), transit)


def _parse_degrees(source: Source, place: str, lat: str, lon: str) -> tuple[float, float]:
    with suppress(ValueError):
        north = float(lat.replace(",", "."))
        east = float(lon.replace(",", "."))
        if on_earth(north, east):
            return north, east
    raise source.error(place, f"latitude {lat[:20]} and longitude {lon[:20]} are no place on Earth. Give degrees.")
