"""What a user can say about a file, where the file does not show it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from forecasting.errors import ForecastError
from forecasting.traces.units import Unit


@dataclass(frozen=True, slots=True)
class Options:
    value_names: tuple[str, ...]  # what the column of values is usually called, the likeliest first
    words: Mapping[str, float] = field(default_factory=dict)  # that stand for values
    id_column: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    unit: Unit | None = None
    timezone: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise ForecastError(f'There is no decimal mark "{self.decimal}". Choose point or comma.')
