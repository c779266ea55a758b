"""Nodes and links from the named attributes that GML, GraphML, node-link JSON and tables give them."""

import re
import unicodedata
from collections.abc import Mapping

from placement.errors import PlacementError
from placement.model.network import Node
from placement.networks.quantities import BLANK, Column, Quantity, amount, column_of
from placement.networks.source import Source
from placement.networks.topology import Span

Attributes = Mapping[str, str]

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\x1b\u200b\u200e\u200f\u2060\ufeff\ud800-\udfff]")


def tidy(text: str) -> str:
    """Without the padding and the invisible marks that spreadsheets and web pages leave, and with accents composed."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\u00a0", " ").strip())


def flag(source: Source, place: str | None, name: str, text: str) -> bool:
    if text.casefold() not in ("true", "false", "1", "0", "yes", "no"):
        raise source.error(place, f'{name} is "{text[:40]}". Give true or false.')
    return text.casefold() in ("true", "1", "yes")


def node_of(source: Source, place: str, key: str, attributes: Attributes) -> Node:
    """Named by its `label` or `name`, or else by its key."""
    given = {name.casefold(): text for name, text in attributes.items()}

    def first(*names: str) -> str | None:
        return next((given[name] for name in names if given.get(name, "").casefold() not in BLANK), None)

    name, transit = given.get("label") or given.get("name") or key, first("transit") or "true"
    lat, lon = first("latitude", "lat"), first("longitude", "lon", "lng", "long")
    north, east = (None, None) if lat is None or lon is None else _degrees(source, place, lat, lon)
    return Node(name, north, east, flag(source, place, "transit", transit))


def span_of(
    source: Source, place: str, ends: tuple[str, str], attributes: Attributes, decimal: str | None = "."
) -> Span:
    """A length in km gives the delay where there is none."""
    found: dict[Quantity, float] = {}
    for name, (text, column) in _quantities(attributes).items():
        try:
            value = amount(text, column, decimal)
        except PlacementError as error:
            raise source.error(place, f"the {name} {error}") from None
        if value is not None and found.setdefault(column.quantity, value) != value:
            raise source.error(place, f"{name} gives a second, different {column.quantity}. Keep one of the two.")
    return Span(*ends, found.get("capacity"), found.get("delay", found.get("length")))


def on_earth(lat: float, lon: float) -> bool:
    return abs(lat) <= 90 and abs(lon) <= 180


def _quantities(attributes: Attributes) -> dict[str, tuple[str, Column]]:
    found = {name: (text, column) for name, text in attributes.items() if (column := column_of(name))}
    # The Topology Zoo gives a speed twice: in bit/s, and as text, perhaps a range, beside its unit.
    if attributes.get("LinkSpeedRaw"):
        found["LinkSpeed"] = attributes["LinkSpeedRaw"], Column("capacity", 1e-6)
    elif attributes.get("LinkSpeed"):
        found["LinkSpeed"] = attributes["LinkSpeed"] + attributes.get("LinkSpeedUnits", ""), Column("capacity", 1.0)
    return found


def _degrees(source: Source, place: str, lat: str, lon: str) -> tuple[float, float]:
    try:
        north, east = float(lat.replace(",", ".")), float(lon.replace(",", "."))
        if on_earth(north, east):
            return north, east
    except ValueError:
        pass
    raise source.error(place, f"latitude {lat[:20]} and longitude {lon[:20]} are no place on Earth. Give degrees.")
