"""When each link was up, from a table of states or of measured quality."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from forecasting.errors import ForecastError
from forecasting.traces.cells import parse_times
from forecasting.traces.grid import to_grid
from forecasting.traces.table import read_table
from forecasting.traffic import Traffic

_UP = ("up", "ok", "true", "yes", "on", "good", "1", "1.0")
_DEGRADED = ("down", "degraded", "false", "no", "off", "bad", "failed", "0", "0.0")


def read_link_states(
    path: str | Path,
    *,
    threshold: float | None = None,
    below: bool = False,
    step: str | None = None,
    time_column: str | None = None,
    source_column: str | None = None,
    target_column: str | None = None,
    value_column: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Traffic:
    """A series `A>B` for each link: 1 where it was up, 0 where it was degraded, and NaN where it was not seen.

    A measured quality is up at or above `threshold`, or at or below it if `below`. A link that was degraded at any
    time in a step is degraded in that step.
    """
    columns = {"ds": time_column or "time", "source": source_column or "source", "target": target_column or "target"}
    columns["y"] = value_column or ("state" if threshold is None else "quality")
    table = read_table(Path(path), columns, encoding)
    cells = table.rows["y"].astype(str).str.casefold()
    if threshold is None:
        degraded = cells.map(dict.fromkeys(_UP, 0.0) | dict.fromkeys(_DEGRADED, 1.0))
    else:
        quality = pd.to_numeric(cells, errors="coerce")
        degraded = (quality > threshold if below else quality < threshold).astype(float).where(quality.notna())
    if (odd := degraded.isna() & (cells != "")).any():
        raise table.error(
            odd.idxmax(), f'"{cells[odd].iloc[0][:40]}" is not up or down. For a measured quality, set links.threshold.'
        )
    names = table.rows["source"].astype(str) + ">" + table.rows["target"].astype(str)
    try:
        worst = to_grid(
            pd.DataFrame({"unique_id": names, "ds": parse_times(table, day_first), "y": degraded}), step, "peak"
        )
    except ForecastError as error:
        raise ForecastError(f"{path}: {error}") from None
    return replace(worst, values=1 - worst.values)
