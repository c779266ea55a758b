"""When each link was up, from a table of states or of measured quality."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from forecasting.errors import ForecastError, in_file
from forecasting.traces.formats import read_samples
from forecasting.traces.grid import on_grid
from forecasting.traces.options import Options
from forecasting.traces.samples import Samples
from forecasting.traffic import Traffic

_UP = ("up", "ok", "true", "yes", "on", "good", "active", "connected")
_DEGRADED = ("down", "degraded", "false", "no", "off", "bad", "failed", "inactive", "disconnected")
_STATES = ("state", "status", "linkstate", "linkstatus", "operstatus", "up", "isup")
_QUALITIES = ("quality", "linkquality", "y", "value")
_DATA_KEY = re.compile(r"(?<= )data\.(?=step|timezone|day_first|decimal|encoding|sheet|[a-z]+_column)")


def read_link_states(
    path: str | Path,
    *,
    threshold: float | None = None,
    below: bool = False,
    step: str | None = None,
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
    """A series `A>B` for each link: 1 where it was up, 0 where it was degraded, and NaN where it was not seen.

    A measured quality is up at or above `threshold`, or at or below it if `below`. A link that was degraded at any
    time in a step is degraded in that step. The file and the other options are like those of `read_traffic`.
    """
    if threshold is not None and not np.isfinite(threshold):
        raise ForecastError(f"links.threshold={threshold} is not allowed. Give a number.")
    # Beside measurements, a word is on its own side of any threshold.
    up, degraded = (1.0, 0.0) if threshold is None else (-np.inf, np.inf) if below else (np.inf, -np.inf)
    options = Options(
        (*_STATES, *_QUALITIES) if threshold is None else _QUALITIES,
        dict.fromkeys(_UP, up) | dict.fromkeys(_DEGRADED, degraded) | {"unknown": np.nan},
        id_column=id_column, source_column=source_column, target_column=target_column, time_column=time_column,
        value_column=value_column, timezone=timezone, day_first=day_first, decimal=decimal, encoding=encoding,
        sheet=sheet, traffic=False,
    )  # fmt: skip
    try:
        samples = read_samples(Path(path), options)
        with in_file(Path(path)):
            worst = on_grid(_degraded(samples, threshold, below), step, "peak")
    except ForecastError as error:
        raise ForecastError(_for_links(str(error))) from None
    return replace(worst, values=1 - worst.values, notices=tuple(map(_for_links, worst.notices)))


def _degraded(samples: Samples, threshold: float | None, below: bool) -> Samples:
    """1 where a link is degraded, so that the peak of a step is its worst state."""
    values = samples.values
    unseen = np.isnan(samples.values)
    if threshold is None:
        samples.refuse(
            ~unseen & (values != 0) & (values != 1),
            "{} is a measurement, not a state. Set links.threshold to the least that counts as up, or to the most "
            "with links.below=true.",
        )
        return replace(samples, values=1 - values)
    return replace(samples, values=np.where(unseen, np.nan, values > threshold if below else values < threshold))


def _for_links(message: str) -> str:
    """The shared readers speak of traffic's keys, and of its peak."""
    return _DATA_KEY.sub("links.", message).replace("the peak is", "the worst is").replace("their peak", "their worst")
