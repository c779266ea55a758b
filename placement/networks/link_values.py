"""Deciding which of a link's columns or attributes hold its capacity and delay, and in which units."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from forecasting import ForecastError
from forecasting.files.decimals import is_blank, number_and_unit
from forecasting.files.names import fold
from forecasting.files.source import Source
from forecasting.files.wording import listed, suggestion
from placement.errors import PlacementError
from placement.networks.quantities import Measure, Quantity, closing_unit, measure_of, parse_value, scale_of
from placement.networks.topology import Span

Attributes = Mapping[str, str]

FASTEST = 1e7  # Mbit/s. A bare number this large is more likely to be bit/s or kbit/s.
SLOWEST = 1e3  # ms, more than by satellite
_QUANTITIES: tuple[Quantity, ...] = ("capacity", "delay", "length")
_STRUCTURE = frozenset({"id", "key", "source", "target", "from", "to", "directed"})
_OWN_UNITS = {"capacity": "Mbit/s", "delay": "ms"}
_ZOO_SPEED_AS_TEXT = ("LinkSpeed", "LinkSpeedUnits")
_MOST_IGNORED = 20  # attributes that a notice lists


@dataclass(frozen=True, slots=True)
class LinkKeys:
    """What settles a reading that a network file leaves open. Each field is a `network.` key of the commands.

    Attributes:
        source_column: The column of a table that holds a link's first end.
        target_column: The column that holds its other end.
        capacity_column: The column, or a graph's link attribute, that holds the capacity.
        delay_column: The same for the delay.
        capacity_unit: The unit of the capacities for which the file states none, such as "Gbit/s".
        delay_unit: The same for the delays, such as "us".
    """

    source_column: str | None = None
    target_column: str | None = None
    capacity_column: str | None = None
    delay_column: str | None = None
    capacity_unit: str | None = None
    delay_unit: str | None = None

    def __post_init__(self) -> None:
        if self.capacity_unit is not None and not scale_of("capacity", self.capacity_unit):
            raise PlacementError(f'network.capacity_unit is "{self.capacity_unit}". Give one such as bit/s or Gbit/s.')
        if self.delay_unit is not None and not scale_of("delay", self.delay_unit):
            raise PlacementError(f'network.delay_unit is "{self.delay_unit}". Give s, ms, us or ns.')
        if (self.source_column is None) != (self.target_column is None):
            raise PlacementError("network.source_column and network.target_column go together. Give both.")


class _BareNumber(NamedTuple):
    """A value that nothing gives a unit, with its place in the file and the name of its attribute."""

    value: float
    place: str
    name: str


class LinkValues:
    """A reader of the values of one file's links. A unit is the value's own, else its link's, its name's or the file's.

    Args:
        source: The file.
        keys: What the user has said about it.
        whole_file: The attributes of the file or its graph, which may state units.

    Attributes:
        decimal: The file's decimal mark, or None where it is in doubt.
    """

    def __init__(self, source: Source, keys: LinkKeys, whole_file: Attributes | None = None) -> None:
        self.decimal: str | None = "."
        self._source = source
        self._chosen_names = {"capacity": keys.capacity_column, "delay": keys.delay_column}
        self._given_units = {"capacity": keys.capacity_unit, "delay": keys.delay_unit}
        self._file_units = self._units_in(None, whole_file or {})
        self._seen: dict[str, Measure | None] = {}
        self._used: dict[str, Measure] = {}
        self._largest_bare: dict[Quantity, _BareNumber] = {}

    def measure(self, name: str) -> Measure | None:
        """Return what the column or attribute of this name holds, or None if it is left out."""
        if name not in self._seen:
            self._seen[name] = self._find_measure(name)
        return self._seen[name]

    def span(self, place: str, ends: tuple[str, str], attributes: Attributes) -> Span:
        """Return the link between two ends, with the values in its attributes. A length stands in for a delay."""
        if attributes.get("LinkSpeedRaw"):  # The Topology Zoo gives a speed again as text, perhaps as a range.
            attributes = {name: text for name, text in attributes.items() if name not in _ZOO_SPEED_AS_TEXT}
        units = self._units_in(place, attributes)

        found: dict[Quantity, float] = {}
        for name, text in attributes.items():
            measure = self.measure(name)
            if measure is None:
                continue
            quantity = measure.quantity
            value = self._read_value(place, name, text, Measure(quantity, units.get(quantity) or measure.unit))
            if value is not None and found.setdefault(quantity, value) != value:
                key = "capacity" if quantity == "capacity" else "delay"
                cause = f"{name} gives a second, different {quantity}. Choose with network.{key}_column."
                raise self._source.error(place, cause)
        return Span(*ends, found.get("capacity"), found.get("delay", found.get("length")))

    def finish(self, noun: str) -> str | None:
        """Check the user's keys against the file, and note what was left out.

        Args:
            noun: What the file calls a link's values, such as "columns".

        Returns:
            The message for capacities that cannot be Mbit/s, under which no plan must be made, or None.
        """
        read = {measure.quantity for measure in self._used.values()}
        self._refuse_unused_keys(read)
        self._note_readings(noun, read)

        delay = self._largest_bare.get("delay")
        if delay and delay.value > SLOWEST:
            cause = f"no link takes {delay.value:,.10g} ms, and {delay.name} has no unit. Set network.delay_unit."
            raise self._source.error(delay.place, cause)

        capacity = self._largest_bare.get("capacity")
        if not capacity or capacity.value < FASTEST:
            return None
        doubt = (
            f"{capacity.name} has no unit, and no link carries {capacity.value:,.0f} Mbit/s, so it is probably in "
            "bit/s or kbit/s. Say which, as in network.capacity_unit=bit/s."
        )
        self._source.note(doubt)
        return str(self._source.error(capacity.place, doubt))

    def _find_measure(self, name: str) -> Measure | None:
        """Return what the user has chosen a name for, or else what it says, unless another was chosen for that."""
        by_name = measure_of(name)
        for quantity in reversed(_QUANTITIES):
            if self._is_chosen(name, quantity):
                if by_name is None:
                    return Measure(quantity, closing_unit(name, quantity))
                return by_name if by_name.quantity == quantity else Measure(quantity)
        if by_name and self._chosen_names.get(by_name.quantity):
            return None
        return by_name

    def _is_chosen(self, name: str, quantity: Quantity) -> bool:
        """Return whether the user's keys name this column or attribute for the quantity."""
        chosen = self._chosen_names.get(quantity)
        return fold(chosen) == fold(name) if chosen else False

    def _read_value(self, place: str, name: str, text: str, measure: Measure) -> float | None:
        """Return one attribute's value in Mbit/s or ms, or None for a blank or a length in no known unit."""
        quantity = measure.quantity
        given = self._given_units.get(quantity)
        stated = measure.unit or self._file_units.get(quantity, "")
        if given and stated and scale_of(quantity, given) != scale_of(quantity, stated):
            raise self._source.error(place, f"gives {name} in {stated}, not {given}. Drop network.{quantity}_unit.")
        measure = Measure(quantity, stated or given or "")

        if measure.scale is None and not re.search(r"\d ?[a-zA-Z]+$", text):
            return None
        try:
            _, own_unit = number_and_unit(text, self.decimal) or (None, "")
            if measure.scale is None and not scale_of(quantity, own_unit):
                return None
            value = parse_value(text, measure, self.decimal)
        except ForecastError as error:
            raise self._source.error(place, f"the {name} {error}") from None

        self._used.setdefault(name, measure)
        if value and value < inf and not measure.unit and not own_unit:
            largest = self._largest_bare.get(quantity)
            if largest is None or value > largest.value:
                self._largest_bare[quantity] = _BareNumber(value, place, name)
        return value

    def _units_in(self, place: str | None, attributes: Attributes) -> dict[Quantity, str]:
        """Return the units that attributes such as `capacity_unit`, or a plain `unit`, state."""
        units: dict[Quantity, str] = {}
        for name, text in attributes.items():
            stem = _unit_stem(name)
            if stem is None or is_blank(text):
                continue
            quantity = self._quantity_named(stem) if stem else _quantity_measured_in(text)
            if quantity is None:
                continue
            if not scale_of(quantity, text):
                cause = f'{name} is the unknown unit "{text[:40]}". Give one such as Gbit/s or ms.'
                raise self._source.error(place, cause)
            units[quantity] = text
            self._source.readings[name] = f"the unit of the {quantity}"
        return units

    def _quantity_named(self, name: str) -> Quantity | None:
        """Return the quantity that a name says, or else the one that the user has chosen it for."""
        if measure := measure_of(name):
            return measure.quantity
        return next((quantity for quantity in _QUANTITIES if self._is_chosen(name, quantity)), None)

    def _refuse_unused_keys(self, read: Collection[Quantity]) -> None:
        """Refuse a chosen column that the file does not have, and a unit for a quantity that it does not give."""
        for key, chosen in self._chosen_names.items():
            if chosen and fold(chosen) not in map(fold, self._seen):
                hint = suggestion(chosen, self._seen) if self._seen else "Leave the key out."
                raise self._source.error(None, f'has no "{chosen}" (network.{key}_column). {hint}')
        for key, unit in self._given_units.items():
            if unit and key not in read:
                raise self._source.error(None, f"gives no {key}. Drop network.{key}_unit, or set network.{key}_column.")

    def _note_readings(self, noun: str, read: Collection[Quantity]) -> None:
        """Record what each attribute was read as, and tell the user of those that were left out."""
        readings = self._source.readings
        for name, (quantity, unit) in self._used.items():
            assumed = f"in {_OWN_UNITS[quantity]}, " if quantity in _OWN_UNITS else ""
            readings[name] = f"{quantity} in {unit}" if unit else f"{quantity} {assumed}unless a value has its own unit"

        ignored = [name for name in self._seen if name not in readings and name.casefold() not in _STRUCTURE]
        readings.update(dict.fromkeys(ignored, "left out"))
        if ignored:
            advice = "" if "capacity" in read else " If one holds the capacity, name it in network.capacity_column."
            self._source.note(f"ignored the {noun} {listed(ignored, _MOST_IGNORED)}.{advice}")


def _unit_stem(name: str) -> str | None:
    """Return "capacity" for `capacity_unit`, "" for a plain `unit`, and None for a name that is not a unit's."""
    if "unit" not in name.casefold():
        return None
    match = re.fullmatch(r"(.*?)[\W_]?units?|units?[\W_](?:of[\W_])?(.*)", name[:100], re.IGNORECASE)
    if match is None:
        return None
    return match[1] or match[2] or ""


def _quantity_measured_in(unit: str) -> Quantity | None:
    """Return the quantity that has this unit, or None unless there is exactly one."""
    quantities = [quantity for quantity in _QUANTITIES if scale_of(quantity, unit)]
    return quantities[0] if len(quantities) == 1 else None
