"""Scenarios for a forecast that is a table: an older run's, one that was edited, or a user's own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Mask, targets
from forecasting.errors import ForecastError
from forecasting.files.wording import listed
from forecasting.forecast import Forecast
from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.drawing import draw_from_bounds
from forecasting.scenarios.scenarios import LATER, Scenarios
from forecasting.traffic import Traffic

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
_MOST_STEPS_PER_TIME = 10  # so that one stray time cannot ask for a huge grid
_OLDEST_BACKTEST = pd.Timedelta(days=14)
_MOST_UNTESTED_SHARE = 0.05  # of the forecast traffic, in series that the backtest lacks
_MOST_GROWTH = 3.0  # the factor up to which an edit scales a series' later scenarios


def scenarios_for_table(
    forecast: pd.DataFrame,
    *,
    stored: Scenarios | None = None,
    backtest: pd.DataFrame | None = None,
    history: pd.DataFrame | None = None,
) -> Scenarios:
    """Return the best scenarios that can be had for a forecast table. Their notices say what was used.

    >>> table = pd.DataFrame({"unique_id": "a>b", "ds": ["2026-01-05 18:00", "2026-01-05 19:00"]})
    >>> scenarios = scenarios_for_table(table.assign(mean=100.0, upper=150.0))
    >>> round(float(np.average(scenarios.rates[0], weights=scenarios.weights)))
    100

    Args:
        forecast: The table `unique_id, ds, mean, upper`, in Mbit/s. With nothing else, scenarios come from its bounds.
        stored: The scenarios that were saved with it. Where the table was edited since, they follow the edit.
        backtest: The table `unique_id, cutoff, ds, y, mean`, whose errors and days are used if no stored scenarios fit.
        history: The table `unique_id, last, peak`, for what neither of those tells.

    Raises:
        ForecastError: The forecast's times cannot be read, or are not at regular steps.
    """
    from_table = _from_bounds(forecast, stored.step if stored else None)
    if stored is not None and _covers(stored, from_table):
        return _follow_edits(stored.select(from_table.names), from_table)

    scenarios = from_table
    if backtest is not None:
        scenarios = _from_backtest(from_table, backtest) or from_table
    if history is not None:
        scenarios = _add_history(scenarios, history)
    return scenarios


def _from_bounds(forecast: pd.DataFrame, known_step: pd.Timedelta | None) -> Scenarios:
    """Draw scenarios from the table's bounds alone. `known_step` serves if the table has only one time."""
    names = pd.unique(forecast["unique_id"])
    times = _parse_times(forecast["ds"])
    grid, step = _regular_grid(times, known_step or _HOUR)
    table = forecast.assign(ds=times).groupby(["ds", "unique_id"])[["mean", "upper"]].max()

    def on_grid(column: str) -> Floats:
        """Return the column as (series, steps). A series with no row for a step keeps its rate of the step before."""
        return table[column].unstack().reindex(index=grid, columns=names).ffill().bfill().to_numpy(float).T

    mean = on_grid("mean")
    upper = on_grid("upper")
    day = max(1, round(_DAY / step))
    drawn = draw_from_bounds(mean[:, :day], upper[:, :day])

    notices = [
        "No scenarios come with the forecast, so they are drawn from its bounds, taken to hold 99% of the time. "
        "Chances are rough: train stores better scenarios."
    ]
    if len(grid) == 1 and known_step is None:
        notices.append("The forecast has one step, which is taken to last an hour.")

    return Scenarios(
        names=tuple(names),
        start=grid[0],
        step=step,
        rates=drawn.rates.astype(np.float32),
        weights=drawn.weights,
        leads=drawn.leads,
        mean=mean,
        upper=upper,
        past=mean[:, :1],
        peak=np.full(len(names), np.nan),
        notices=tuple(notices),
    )


def _parse_times(column: pd.Series) -> pd.DatetimeIndex:
    """Read ISO 8601 times. Those without a zone stay without one, and others become UTC."""
    text = column.astype(str)
    times = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce"))
    if times.hasnans:
        raise ForecastError(
            f'The forecast has the time "{text[times.isna()].iloc[0]}". '
            "Write times as 2026-01-05 19:00, or use plan_for=upper."
        )
    return times if pd.Timestamp(text.iloc[0]).tz else times.tz_localize(None)


def _regular_grid(times: pd.DatetimeIndex, default_step: pd.Timedelta) -> tuple[pd.DatetimeIndex, pd.Timedelta]:
    """Return evenly spaced times that include all of these, and their step. A single time gets the default step."""
    distinct = times.unique().sort_values()
    step = (distinct[1:] - distinct[:-1]).min() if len(distinct) > 1 else default_step
    step_count = (distinct[-1] - distinct[0]) // step + 1
    grid = pd.date_range(distinct[0], periods=min(step_count, _MOST_STEPS_PER_TIME * len(distinct)), freq=step)
    if not distinct.isin(grid).all():
        raise ForecastError("The forecast's times (ds) are not at regular steps. Correct them, or use plan_for=upper.")
    return grid, step


def _covers(stored: Scenarios, table: Scenarios) -> bool:
    """Tell whether the stored scenarios are for the table's steps, and have all of its series."""
    same_steps = (stored.start, stored.step, stored.mean.shape[1]) == (table.start, table.step, table.mean.shape[1])
    return same_steps and set(table.names) <= set(stored.names)


def _follow_edits(stored: Scenarios, table: Scenarios) -> Scenarios:
    """Move the stored scenarios with the table's edits: near ones keep their errors, and later ones grow in step."""
    same_upper = _unedited(table.upper, stored.upper)
    stored = replace(stored, upper=np.where(same_upper[:, None], stored.upper, table.upper))

    same_mean = _unedited(table.mean, stored.mean)
    if same_mean.all():
        return stored

    mean = np.where(same_mean[:, None], stored.mean, table.mean)
    change = mean - stored.mean
    rates = np.maximum(0.0, stored.rates + change[:, stored.leads])
    later = stored.leads == LATER
    rates[:, later] = _rescale(stored.rates[:, later], stored.mean.mean(axis=1), mean.mean(axis=1))

    edited = [name for name, same in zip(stored.names, same_mean, strict=True) if not same]
    notice = f"The forecast was edited, and its scenarios follow the edit: {listed(edited)}."
    return replace(stored, rates=rates.astype(np.float32), mean=mean, notices=(*stored.notices, notice))


def _unedited(table: Floats, stored: Floats) -> Mask:
    """Mark the series whose values are the same in both, but for the rounding in a CSV file."""
    return np.asarray(np.isclose(table, stored, rtol=1e-6, atol=1e-9).all(axis=1))


def _rescale(rates: Floats, before: Floats, after: Floats) -> Floats:
    """Scale each series' rates as its mean forecast changed from `before` to `after`.

    A series that was forecast to be nearly idle says nothing of its shape, so the rest of a steep rise is added to it.
    """
    factor = np.minimum(after / np.maximum(before, 1e-12), _MOST_GROWTH)
    factor[after == before] = 1.0
    remainder = np.maximum(0.0, after - factor * before)
    return rates * factor[:, None] + remainder[:, None]


def _from_backtest(table: Scenarios, backtest: pd.DataFrame) -> Scenarios | None:
    """Draw scenarios from a backtest's errors and days, or return None if the backtest does not suit the table."""
    forecast = _rebuild_forecast(table, backtest)
    if forecast is None:
        return None
    scenarios = draw_scenarios(forecast)
    windows = len(forecast.origins) - 1
    notice = f"No scenarios come with the forecast, so they are built from the {windows} windows of its backtest."
    return replace(scenarios, peak=table.peak, notices=(notice, *scenarios.notices))


def _rebuild_forecast(table: Scenarios, backtest: pd.DataFrame) -> Forecast | None:
    """Join a backtest's windows and the table into one forecast, whose last origin is the table's.

    Return None if the backtest is not one of this forecast, or lacks much of its traffic.
    """
    backtest = backtest[backtest["unique_id"].isin(table.names)]
    untested = ~pd.Index(table.names).isin(backtest["unique_id"])
    if backtest.empty or table.mean[untested].sum() > _MOST_UNTESTED_SHARE * table.mean.sum():
        return None

    times = _parse_times(backtest["ds"])
    cutoffs = _parse_times(backtest["cutoff"])
    if bool(times.tz) != bool(table.start.tz) or not table.start - _OLDEST_BACKTEST < times.max() < table.start:
        return None

    # The series, step and origin of each of the backtest's rows. Step 0 is the one after the first cutoff.
    start = cutoffs.min() + table.step
    horizon = table.mean.shape[1]
    series = pd.Index(table.names).get_indexer(backtest["unique_id"])
    steps = ((times - start) // table.step).to_numpy()
    row_origins = ((cutoffs - start) // table.step).to_numpy() + 1
    if not ((row_origins <= steps) & (steps < row_origins + horizon)).all():
        return None

    values = np.full((len(table.names), (table.start - start) // table.step), np.nan)
    values[series, steps] = backtest["y"]
    values[untested] = table.mean[untested].mean(axis=1, keepdims=True)
    traffic = Traffic(table.names, start, table.step, values)

    # A point that was not observed has no row, and so no error.
    origins, windows = np.unique(row_origins, return_inverse=True)
    observed = np.nan_to_num(traffic.to_wide().ffill().to_numpy().T)
    means = observed[:, np.minimum(targets(origins, horizon), len(traffic) - 1)]
    means[series, windows, steps - row_origins] = backtest["mean"]

    mean = np.concatenate([means, table.mean[:, None]], axis=1)
    upper = np.concatenate([means, table.upper[:, None]], axis=1)
    return Forecast(traffic, np.r_[origins, len(traffic)], mean, upper)


def _add_history(scenarios: Scenarios, history: pd.DataFrame) -> Scenarios:
    """Return the scenarios with each series' last and peak rate from the table `unique_id, last, peak`."""
    known = history.groupby("unique_id")[["last", "peak"]].last().reindex(scenarios.names)
    past = scenarios.past.copy()
    past[:, -1] = np.where(known["last"].isna(), past[:, -1], known["last"])
    return replace(scenarios, past=past, peak=known["peak"].to_numpy(float))
