"""Read when each link was up, from a table of states or of measured quality."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from forecasting.errors import ForecastError, in_file
from forecasting.traces.grid import on_grid
from forecasting.traces.options import Options
from forecasting.traces.reader import read_samples
from forecasting.traces.samples import Samples
from forecasting.traffic import Traffic

_UP_WORDS = ("up", "ok", "true", "yes", "on", "good", "active", "connected")
_DEGRADED_WORDS = ("down", "degraded", "false", "no", "off", "bad", "failed", "inactive", "disconnected")
_STATE_COLUMNS = ("state", "status", "linkstate", "linkstatus", "operstatus", "up", "isup")
_QUALITY_COLUMNS = ("quality", "linkquality", "y", "value")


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
    """Read the history of each link's state, from words such as "up" or from a measured quality.

    Args:
        path: A file in any format that `read_traffic` reads.
        threshold: The least quality that counts as up. Without it, the file must hold states.
        below: Whether a link is up at or below the threshold instead, as for a delay.
        step: The step of the result, such as "1h". A link that was degraded at any time in a step is degraded in it.
        id_column: The column that names each row's link.
        source_column: The column with each row's source node.
        target_column: The column with each row's target node.
        time_column: The column of times.
        value_column: The column of states or qualities.
        timezone: The zone of times that have none, such as "Europe/Berlin".
        day_first: Whether 12/03/2024 is 12 March.
        decimal: The decimal mark, "point" or "comma".
        encoding: The text's encoding, such as "cp1250".
        sheet: The sheet of a workbook.

    Returns:
        A series `A>B` for each link, (links, steps): 1 where it was up, 0 where it was degraded, and NaN where it
        was not seen.

    Raises:
        ForecastError: If the file cannot be read, or holds measurements and there is no threshold.
    """
    if threshold is not None and not np.isfinite(threshold):
        raise ForecastError(f"links.threshold={threshold} is not allowed. Give a number.")
    options = Options(
        value_names=(*_STATE_COLUMNS, *_QUALITY_COLUMNS) if threshold is None else _QUALITY_COLUMNS,
        words=_values_of_words(threshold, below),
        id_column=id_column,
        source_column=source_column,
        target_column=target_column,
        time_column=time_column,
        value_column=value_column,
        timezone=timezone,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        traffic=False,
        group="links",
    )

    samples = read_samples(Path(path), options)
    with in_file(Path(path)):
        degraded = on_grid(_mark_degraded(samples, threshold, below), step, "worst", options.group)
    return replace(degraded, values=1 - degraded.values)


def _values_of_words(threshold: float | None, below: bool) -> dict[str, float]:
    """Return the number that each word for a state stands for. Beside measurements, it is beyond any threshold."""
    if threshold is None:
        up = 1.0
        degraded = 0.0
    else:
        up = -np.inf if below else np.inf
        degraded = -up
    return dict.fromkeys(_UP_WORDS, up) | dict.fromkeys(_DEGRADED_WORDS, degraded) | {"unknown": np.nan}


def _mark_degraded(samples: Samples, threshold: float | None, below: bool) -> Samples:
    """Return the samples with 1 where a link is degraded and 0 where it is up, so that the highest is the worst."""
    values = samples.values
    unseen = np.isnan(values)
    if threshold is None:
        samples.refuse(
            ~unseen & (values != 0) & (values != 1),
            "{} is a measurement, not a state. Set links.threshold to the least that counts as up, or to the most "
            "with links.below=true.",
        )
        return replace(samples, values=1 - values)

    is_degraded = values > threshold if below else values < threshold
    return replace(samples, values=np.where(unseen, np.nan, is_degraded))
