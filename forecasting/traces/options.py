"""What a user can say about a file, where the file does not show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from forecasting.errors import ForecastError
from forecasting.files.units import Unit, parse_unit

VALUE_NAMES = ("y", "value", "rate", "traffic", "throughput", "mbps", "demand", "demandvalue")


@dataclass(frozen=True, slots=True)
class Options:
    value_names: tuple[str, ...] = VALUE_NAMES  # what the column of values is usually called, the likeliest first
    words: Mapping[str, float] = field(default_factory=dict)  # that stand for values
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
    step: int | None = None  # ns
    allow_partial: bool = False
    traffic: bool = True  # False for a link's states, which may well be percentages or error counts

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise ForecastError(f'There is no decimal mark "{self.decimal}". Choose point or comma.')

    @property
    def value_columns(self) -> list[str]:
        if isinstance(self.value_column, str | int):
            return [str(self.value_column)]
        return [str(name) for name in self.value_column or ()]


def given_unit(text: str | None) -> Unit | None:
    if text is None:
        return None
    if not (unit := parse_unit(text)):
        raise ForecastError(f'There is no unit "{text}". Give a rate (bit/s, kB/s, Gbit/s) or an amount (bytes, MB).')
    return unit.shown_by("data.unit")
