"""A node from the named attributes that GML, GraphML and node-link JSON give it."""

from placement.model.network import Node
from placement.networks.link_values import Attributes
from placement.reading.numbers import BLANK
from placement.reading.source import Source


def flag(source: Source, place: str | None, name: str, text: str) -> bool:
    if text.casefold() not in ("true", "false", "1", "0", "yes", "no"):
        raise source.error(place, f'{name} is "{text[:40]}". Give true or false.')
    return text.casefold() in ("true", "1", "yes")


def node_of(source: Source, place: str, key: str, attributes: Attributes) -> Node:
    """Named by its `label` or `name`, or else by its key."""
    given = {name.casefold(): text for name, text in attributes.items()}

    def first(*names: str) -> str | None:
        return next((given[name] for name in names if given.get(name, "").casefold() not in BLANK), None)

    name = given.get("label") or given.get("name") or key
    transit = first("transit") or "true"
    lat = first("latitude", "lat")
    lon = first("longitude", "lon", "lng", "long")
    north, east = (None, None) if lat is None or lon is None else _degrees(source, place, lat, lon)
    return Node(name, north, east, flag(source, place, "transit", transit))


def on_earth(lat: float, lon: float) -> bool:
    return abs(lat) <= 90 and abs(lon) <= 180


def _degrees(source: Source, place: str, lat: str, lon: str) -> tuple[float, float]:
    try:
        north = float(lat.replace(",", "."))
        east = float(lon.replace(",", "."))
        if on_earth(north, east):
            return north, east
    except ValueError:
        pass
    raise source.error(place, f"latitude {lat[:20]} and longitude {lon[:20]} are no place on Earth. Give degrees.")
