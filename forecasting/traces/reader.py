"""Traffic from a file as it was exported."""

from pathlib import Path

from forecasting.errors import ForecastError, in_file
from forecasting.traces.formats import read_samples
from forecasting.traces.grid import Aggregate, on_grid
from forecasting.traces.options import Options
from forecasting.traces.rates import as_rates
from forecasting.traces.units import parse_unit
from forecasting.traffic import Traffic

_VALUE_NAMES = ("y", "value", "rate", "traffic", "throughput", "mbps", "demand", "demandvalue")


def read_traffic(
    path: str | Path,
    *,
    step: str | None = None,
    aggregate: Aggregate = "mean",
    unit: str | None = None,
    counter: bool | None = None,
    id_column: str | None = None,
    source_column: str | None = None,
    target_column: str | None = None,
    time_column: str | None = None,
    value_column: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Traffic:
    """Read a long or wide table (CSV, Parquet, xlsx), a Prometheus answer, or a folder of SNDlib demand matrices.

    See `to_grid` for `step` and `aggregate`. The rest is needed only where the file does not show it: `unit` is a
    rate such as "bit/s", or an amount for each step such as "bytes"; `counter` says that values are running totals;
    `timezone` is that of times without one; `decimal` is "point" or "comma".
    """
    if (parsed := parse_unit(unit or "")) is None and unit is not None:
        raise ForecastError(f'There is no unit "{unit}". Give a rate (bit/s, kB/s, Gbit/s) or an amount (bytes, MB).')
    options = Options(
        _VALUE_NAMES, id_column=id_column, source_column=source_column, target_column=target_column,
        time_column=time_column, value_column=value_column, unit=parsed, timezone=timezone, day_first=day_first,
        decimal=decimal, encoding=encoding, sheet=sheet,
    )  # fmt: skip
    samples = read_samples(Path(path), options)
    with in_file(Path(path)):
        return on_grid(as_rates(samples, counter), step, aggregate)
