"""Which of a link's columns or attributes hold its capacity and delay, and in which units."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from math import inf

from placement.errors import PlacementError, suggestion
from placement.networks.topology import Span
from placement.reading.names import fold, listed
from placement.reading.numbers import is_blank, number_and_unit
from placement.reading.quantities import Column, Quantity, amount, column_of, scale_of, unit_in
from placement.reading.source import Source

Attributes = Mapping[str, str]

FASTEST = 1e7  # Mbit/s. A bare number this large is more likely to be bit/s or kbit/s.
SLOWEST = 1e3  # ms, more than by satellite
_QUANTITIES: tuple[Quantity, ...] = ("capacity", "delay", "length")
_STRUCTURE = frozenset({"id", "key", "source", "target", "from", "to", "directed"})
_OWN_UNITS = {"capacity": "Mbit/s", "delay": "ms"}


@dataclass(frozen=True, slots=True)
class LinkKeys:
    """What settles a reading that the file leaves open. Each field is a `network.` key of the commands."""

    source_column: str | None = None
    target_column: str | None = None
    capacity_column: str | None = None  # a table's column, or a graph's link attribute
    delay_column: str | None = None
    capacity_unit: str | None = None  # of the numbers for which the file states none
    delay_unit: str | None = None

    def __post_init__(self) -> None:
        if self.capacity_unit is not None and not scale_of("capacity", self.capacity_unit):
            raise PlacementError(f'network.capacity_unit is "{self.capacity_unit}". Give one such as bit/s or Gbit/s.')
        if self.delay_unit is not None and not scale_of("delay", self.delay_unit):
            raise PlacementError(f'network.delay_unit is "{self.delay_unit}". Give s, ms, us or ns.')
        if (self.source_column is None) != (self.target_column is None):
            raise PlacementError("network.source_column and network.target_column go together. Give both.")


class LinkValues:
    """Reads the values of one file's links. A unit is the value's own, else its link's, its name's, or the file's."""

    def __init__(self, source: Source, keys: LinkKeys, whole_file: Attributes | None = None) -> None:
        self._source = source
        self.decimal: str | None = "."  # None where it is in doubt
        self._chosen = {"capacity": keys.capacity_column, "delay": keys.delay_column}
        self._given_units = {"capacity": keys.capacity_unit, "delay": keys.delay_unit}
        self._file_units = self._units_in(None, whole_file or {})
        self._columns: dict[str, Column | None] = {}
        self._used: dict[str, Column] = {}
        self._largest_bare: dict[Quantity, tuple[float, str, str]] = {}  # with its place and name

    def column(self, name: str) -> Column | None:
        if name not in self._columns:
            column = column_of(name)
            if column and self._chosen.get(column.quantity):
                column = None
            for quantity in _QUANTITIES:
                if (chosen := self._chosen.get(quantity)) and fold(chosen) == fold(name):
                    column = column_of(name) or Column(quantity, unit_in(name, quantity))
                    column = column if column.quantity == quantity else Column(quantity)
            self._columns[name] = column
        return self._columns[name]

    def span(self, place: str, ends: tuple[str, str], attributes: Attributes) -> Span:
        """A length gives the delay where there is none."""
        if attributes.get("LinkSpeedRaw"):  # The Topology Zoo gives a speed again as text, perhaps as a range.
            attributes = {
                name: text for name, text in attributes.items() if name not in ("LinkSpeed", "LinkSpeedUnits")
            }
        found: dict[Quantity, float] = {}
        units = self._units_in(place, attributes)
        for name, text in attributes.items():
            if (column := self.column(name)) is None:
                continue
            value = self._value(place, name, text, Column(column.quantity, units.get(column.quantity) or column.unit))
            if value is not None and found.setdefault(column.quantity, value) != value:
                key = "capacity" if column.quantity == "capacity" else "delay"
                raise self._source.error(
                    place, f"{name} gives a second, different {column.quantity}. Choose with network.{key}_column."
                )
        return Span(*ends, found.get("capacity"), found.get("delay", found.get("length")))

    def finish(self, noun: str, others: Iterable[str] = ()) -> str | None:
        """Note what was left out, among `others` too. Gives the doubt that a plan must not be made under, if any."""
        for key, chosen in self._chosen.items():
            if chosen and fold(chosen) not in map(fold, self._columns):
                hint = suggestion(chosen, self._columns) if self._columns else "Leave the key out."
                raise self._source.error(None, f'has no "{chosen}" (network.{key}_column). {hint}')
        read = {column.quantity for column in self._used.values()}
        for key, unit in self._given_units.items():
            if unit and key not in read:
                raise self._source.error(None, f"gives no {key}. Drop network.{key}_unit, or set network.{key}_column.")
        self._note_ignored(noun, [*self._columns, *others], read)
        delay = self._largest_bare.get("delay")
        if delay and delay[0] > SLOWEST:
            raise self._source.error(
                delay[1], f"no link takes {delay[0]:,.10g} ms, and {delay[2]} has no unit. Set network.delay_unit."
            )
        capacity = self._largest_bare.get("capacity")
        if not capacity or capacity[0] < FASTEST:
            return None
        value, place, name = capacity
        doubt = (
            f"{name} has no unit, and no link carries {value:,.0f} Mbit/s, so it is probably in bit/s or kbit/s. "
            "Say which, as in network.capacity_unit=bit/s."
        )
        self._source.note(doubt)
        return str(self._source.error(place, doubt))

    def _value(self, place: str, name: str, text: str, column: Column) -> float | None:
        quantity = column.quantity
        given = self._given_units.get(column.quantity)
        stated = column.unit or self._file_units.get(quantity, "")
        if given and stated and scale_of(quantity, given) != scale_of(quantity, stated):
            raise self._source.error(place, f"gives {name} in {stated}, not {given}. Drop network.{quantity}_unit.")
        column = Column(quantity, stated or given or "")
        try:
            parts = number_and_unit(text, self.decimal) if column.scale or re.search(r"\d ?[a-zA-Z]+$", text) else None
            if column.scale is None and not (parts and scale_of(quantity, parts[1])):
                return None  # a length in no known unit
            value = amount(text, column, self.decimal)
        except PlacementError as error:
            raise self._source.error(place, f"the {name} {error}") from None
        self._used.setdefault(name, column)
        bare = value is not None and value < inf and not column.unit and parts and not parts[1]
        if bare and value and value > self._largest_bare.get(quantity, (0,))[0]:
            self._largest_bare[quantity] = value, place, name
        return value

    def _units_in(self, place: str | None, attributes: Attributes) -> dict[Quantity, str]:
        """From attributes such as `capacity_unit`, or from a plain `unit` whose value shows what it is for."""
        units: dict[Quantity, str] = {}
        for name, text in attributes.items():
            if is_blank(text) or (stem := _unit_stem(name)) is None:
                continue
            if column := column_of(stem) or self._chosen_as(stem):
                quantities = [column.quantity]
            else:
                quantities = [] if stem else [quantity for quantity in _QUANTITIES if scale_of(quantity, text)]
            if column and not scale_of(column.quantity, text):
                raise self._source.error(
                    place, f'{name} is the unknown unit "{text[:40]}". Give one such as Gbit/s or ms.'
                )
            if len(quantities) == 1:
                units[quantities[0]] = text
                self._source.readings[name] = f"the unit of the {quantities[0]}"
        return units

    def _chosen_as(self, stem: str) -> Column | None:
        chosen = (quantity for quantity in _QUANTITIES if stem and fold(self._chosen.get(quantity) or "") == fold(stem))
        return next(map(Column, chosen), None)

    def _note_ignored(self, noun: str, names: Collection[str], read: Collection[Quantity]) -> None:
        readings = self._source.readings
        for name, (quantity, unit) in self._used.items():
            assumed = f"in {_OWN_UNITS[quantity]}, " if quantity in _OWN_UNITS else ""
            readings[name] = f"{quantity} in {unit}" if unit else f"{quantity} {assumed}unless a value has its own unit"
        ignored = [name for name in dict.fromkeys(names) if name not in readings and name.casefold() not in _STRUCTURE]
        readings.update(dict.fromkeys(ignored, "left out"))
        advice = "" if "capacity" in read else " If one holds the capacity, name it in network.capacity_column."
        if ignored:
            self._source.note(f"ignored the {noun} {listed(ignored, 20)}.{advice}")


def _unit_stem(name: str) -> str | None:
    """`capacity` of `capacity_unit`. None if the name is not that of a unit."""
    if "unit" not in name.casefold():
        return None
    match = re.fullmatch(r"(.*?)[\W_]?units?|units?[\W_](?:of[\W_])?(.*)", name[:100], re.IGNORECASE)
    return match and (match[1] or match[2] or "")
