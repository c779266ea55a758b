"""Scenarios for a forecast that is a table: an older run's, one that was edited, or a user's own."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.errors import ForecastError, listed
from forecasting.forecast import Forecast
from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.drawing import from_bounds
from forecasting.scenarios.scenarios import LATER, Scenarios
from forecasting.traffic import Floats, Traffic

_HOUR = pd.Timedelta(hours=1)


def scenarios_for_table(
    forecast: pd.DataFrame,
    *,
    stored: Scenarios | None = None,
    backtest: pd.DataFrame | None = None,
    history: pd.DataFrame | None = None,
) -> Scenarios:
    """The best cases that can be had for the table `unique_id, ds, mean, upper`. Their notices say what was used.

    stored    cases that were saved with it. Where the table was edited since, they follow the edit.
    backtest  `unique_id, cutoff, ds, y, mean`, whose errors and days are used if no stored cases fit
    history   `unique_id, last, peak`, for what neither of those tells

    >>> table = pd.DataFrame({"unique_id": "a>b", "ds": ["2026-01-05 18:00", "2026-01-05 19:00"]})
    >>> cases = scenarios_for_table(table.assign(mean=100.0, upper=150.0))
    >>> round(float(np.average(cases.rates[0], weights=cases.weights)))
    100
    """
    bare = _from_bounds(forecast, stored.step if stored else None)
    if stored is not None and _covers(stored, bare):
        return _following(stored.select(bare.names), bare)
    cases = bare if backtest is None else _from_backtest(bare, backtest) or bare
    return cases if history is None else _with_history(cases, history)


def _from_bounds(forecast: pd.DataFrame, known_step: pd.Timedelta | None) -> Scenarios:
    names = pd.unique(forecast["unique_id"])
    times = _times(forecast["ds"])
    distinct = times.unique().sort_values()
    step = (distinct[1:] - distinct[:-1]).min() if len(distinct) > 1 else known_step or _HOUR
    grid = pd.date_range(
        distinct[0], periods=min((distinct[-1] - distinct[0]) // step + 1, 10 * len(distinct)), freq=step
    )
    if not distinct.isin(grid).all():
        raise ForecastError("The forecast's times (ds) are not at regular steps. Correct them, or use plan_for=upper.")
    # A series with no row for a step keeps its rate of the step before.
    table = forecast.assign(ds=times).groupby(["ds", "unique_id"])[["mean", "upper"]].max()
    mean, upper = (
        table[column].unstack().reindex(index=grid, columns=names).ffill().bfill().to_numpy(float).T
        for column in ("mean", "upper")
    )
    reach = max(1, round(24 * _HOUR / step))
    rates, weights, leads = from_bounds(mean[:, :reach], upper[:, :reach])
    notices = [
        "No scenarios come with the forecast, so they are drawn from its bounds, taken to hold 99% of the time. "
        "Chances are rough: train stores better cases."
    ]
    if len(distinct) == 1 and known_step is None:
        notices.append("The forecast has one step, which is taken to last an hour.")
    unknown = np.full(len(names), np.nan)
    return Scenarios(
        tuple(names), grid[0], step, rates.astype(np.float32), weights, leads, mean, upper, mean[:, :1], unknown,
        tuple(notices),
    )  # fmt: skip


def _times(column: pd.Series) -> pd.DatetimeIndex:
    """Times without a zone stay without one, and others become UTC."""
    text = column.astype(str)
    times = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce"))
    if times.hasnans:
        raise ForecastError(
            f'The forecast has the time "{text[times.isna()].iloc[0]}". '
            "Write times as 2026-01-05 19:00, or use plan_for=upper."
        )
    return times if pd.Timestamp(text.iloc[0]).tz else times.tz_localize(None)


def _covers(stored: Scenarios, bare: Scenarios) -> bool:
    same_steps = (stored.start, stored.step, stored.mean.shape[1]) == (bare.start, bare.step, bare.mean.shape[1])
    return same_steps and set(bare.names) <= set(stored.names)


def _following(stored: Scenarios, table: Scenarios) -> Scenarios:
    """An edited forecast keeps its errors, and the later cases grow as its total did."""
    same_mean = _alike(table.mean, stored.mean)
    same_upper = _alike(table.upper, stored.upper)
    stored = replace(stored, upper=np.where(same_upper[:, None], stored.upper, table.upper))
    if same_mean.all():
        return stored
    mean = np.where(same_mean[:, None], stored.mean, table.mean)
    change = mean - stored.mean
    later = stored.leads == LATER
    rates = np.maximum(0.0, stored.rates + change[:, stored.leads])
    rates[:, later] = _grown(stored.rates[:, later], stored.mean.mean(axis=1), mean.mean(axis=1))
    edited = [name for name, same in zip(stored.names, same_mean, strict=True) if not same]
    notice = f"The forecast was edited, and its cases follow the edit: {listed(edited)}."
    return replace(stored, rates=rates.astype(np.float32), mean=mean, notices=(*stored.notices, notice))


def _alike(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """(series,): but for the rounding in a CSV file."""
    return np.asarray(np.isclose(first, second, rtol=1e-6, atol=1e-9).all(axis=1))


def _grown(rates: Floats, before: Floats, after: Floats) -> Floats:
    """A series that was forecast to be nearly idle says nothing of its shape, so the rise is added to it."""
    factor = np.minimum(after / np.maximum(before, 1e-12), 3.0)
    factor[after == before] = 1.0
    return rates * factor[:, None] + np.maximum(0.0, after - factor * before)[:, None]


def _from_backtest(bare: Scenarios, backtest: pd.DataFrame) -> Scenarios | None:
    """None if the backtest is not one of this forecast, or lacks much of its traffic."""
    backtest = backtest[backtest["unique_id"].isin(bare.names)]
    silent = ~pd.Index(bare.names).isin(backtest["unique_id"])
    if backtest.empty or bare.mean[silent].sum() > 0.05 * bare.mean.sum():
        return None
    times = _times(backtest["ds"])
    cutoffs = _times(backtest["cutoff"])
    if bool(times.tz) != bool(bare.start.tz) or not bare.start - 24 * 14 * _HOUR < times.max() < bare.start:
        return None
    first = cutoffs.min()
    horizon = bare.mean.shape[1]
    steps = ((times - first) // bare.step).to_numpy()
    starts = ((cutoffs - first) // bare.step).to_numpy() + 1
    now = (bare.start - first) // bare.step
    rows = pd.Index(bare.names).get_indexer(backtest["unique_id"])
    if not ((starts <= steps) & (steps < starts + horizon)).all():
        return None
    values = np.full((len(bare.names), now), np.nan)
    values[rows, steps] = backtest["y"]
    values[silent] = bare.mean[silent].mean(axis=1, keepdims=True)
    traffic = Traffic(bare.names, first + bare.step, bare.step, values[:, 1:])

    # A point that was not observed has no row, and so no error.
    origins, windows = np.unique(starts - 1, return_inverse=True)
    seen = np.nan_to_num(traffic.to_wide().ffill().to_numpy().T)
    means = seen[:, np.minimum(origins[:, None] + np.arange(horizon), len(traffic) - 1)]
    means[rows, windows, steps - starts] = backtest["mean"]
    mean, upper = (np.concatenate([means, last[:, None]], axis=1) for last in (bare.mean, bare.upper))
    cases = draw_scenarios(Forecast(traffic, np.r_[origins, len(traffic)], mean, upper))
    notice = f"No scenarios come with the forecast, so they are built from the {len(origins)} windows of its backtest."
    return replace(cases, peak=bare.peak, notices=(notice, *cases.notices))


def _with_history(cases: Scenarios, history: pd.DataFrame) -> Scenarios:
    known = history.groupby("unique_id")[["last", "peak"]].last().reindex(cases.names)
    past = cases.past.copy()
    past[:, -1] = np.where(known["last"].isna(), past[:, -1], known["last"])
    return replace(cases, past=past, peak=known["peak"].to_numpy(float))
