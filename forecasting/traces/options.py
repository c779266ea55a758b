"""Hold what a user can say about a file, where the file does not show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from forecasting.errors import ForecastError
from forecasting.files.units import Unit, parse_unit

VALUE_NAMES = ("y", "value", "rate", "traffic", "throughput", "mbps", "demand", "demandvalue")


@dataclass(frozen=True, slots=True)
class Options:
    """How to read a file of time series. The fields that are not listed here are the arguments of `read_traffic`.

    Attributes:
        value_names: What the column of values is usually called, the likeliest first.
        words: The words that stand for values, such as "up" for 1.
        step: The step that the user asked for, in ns.
        traffic: False for a link's states, which may well be percentages or error counts.
        group: The config group that holds the user's keys, for messages.
    """

    value_names: tuple[str, ...] = VALUE_NAMES
    words: Mapping[str, float] = field(default_factory=dict)
    id_column: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    time_column: str | None = None
    value_column: str | Sequence[str] | None = None
    unit: Unit | None = None
    timezone: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    step: int | None = None
    allow_partial: bool = False
    stamped: str | None = None
    traffic: bool = True
    group: str = "data"

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise ForecastError(f'There is no decimal mark "{self.decimal}". Choose point or comma.')
        if self.stamped not in (None, "start", "end"):
            raise ForecastError(f"{self.key('stamped')}={self.stamped} is not allowed. Choose start or end.")

    @property
    def value_columns(self) -> list[str]:
        """Return the names of the value columns that the user chose, if any."""
        if isinstance(self.value_column, str | int):
            return [str(self.value_column)]
        return [str(name) for name in self.value_column or ()]

    def key(self, name: str) -> str:
        """Return the config key that sets an option, such as "data.step", for a message."""
        return f"{self.group}.{name}"


def given_unit(text: str | None) -> Unit | None:
    """Return the unit that the user gave as `data.unit`, and refuse one that is not known."""
    if text is None:
        return None
    unit = parse_unit(text)
    if not unit:
        raise ForecastError(f'There is no unit "{text}". Give a rate (bit/s, kB/s, Gbit/s) or an amount (bytes, MB).')
    return unit.shown_by("data.unit")
