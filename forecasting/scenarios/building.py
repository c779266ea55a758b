"""Scenarios from a forecast and those before it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError
from forecasting.forecast import Forecast
from forecasting.scenarios.drawing import Drawn, from_bounds, from_errors, from_past_days, latest_of, paths_for
from forecasting.scenarios.history import cleaned_rates
from forecasting.scenarios.scenarios import Scenarios
from forecasting.traffic import Floats, targets

_DAYS = 14  # of the past that cases are drawn from
_FEWEST_PATHS = 8


def draw_scenarios(forecast: Forecast, origin: int | None = None, *, names: Sequence[str] | None = None) -> Scenarios:
    """The cases after `origin`, by default the forecast's last, from nothing later than that. Any model will do.

    For up to a day, they are the forecast plus whole paths of its past errors, so `forecast` should hold earlier
    origins, as that of `Forecaster.roll` does. After that they are steps of the last two weeks.

    >>> from forecasting import Forecaster, SeasonalNaive, generate_traffic
    >>> traffic = generate_traffic([("a", "b")], days=7, max_flows=1)
    >>> forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=6)
    >>> cases = draw_scenarios(forecaster.roll(traffic, np.array([len(traffic)])))
    >>> round(float(cases.weights[cases.leads == 0].sum()), 6), cases.notices
    (1.0, ())
    """
    origin = int(forecast.origins[-1]) if origin is None else origin
    if origin not in forecast.origins:
        raise ForecastError(f"There is no forecast from step {origin}. Give one of the forecast's origins.")
    history = forecast.traffic.until(origin)
    latest = int(np.searchsorted(forecast.origins, origin))
    seen = cleaned_rates(history, origin)
    step_hours = history.step / pd.Timedelta(hours=1)
    past = seen[:, -_DAYS * history.day :]
    mean = forecast.mean[:, latest]
    upper = forecast.upper[:, latest]

    reach = min(mean.shape[1], history.day)
    notices = []
    near = _from_errors(forecast, latest, seen, reach)
    if near is None:
        near = from_bounds(mean[:, :reach], upper[:, :reach])
        notices.append("Too few past errors are known, so the cases of the next steps come from the forecast's bounds.")
    parts = [near, from_past_days(past, step_hours)] if past.shape[1] >= history.day else [near]
    rates, weights, leads = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    cases = Scenarios(
        names=history.names,
        start=history.times([origin])[0],
        step=history.step,
        rates=rates.astype(np.float32),
        weights=weights,
        leads=leads,
        mean=mean,
        upper=upper,
        past=past,
        peak=seen.max(axis=1),
        notices=tuple(notices),
    )
    return cases if names is None else cases.select(names)


def _from_errors(forecast: Forecast, latest: int, seen: Floats, reach: int) -> Drawn | None:
    """None if too few of the recent forecasts have met their actual values."""
    origins = forecast.origins
    traffic = forecast.traffic
    now = seen.shape[1]
    oldest = max(0, now - _DAYS * traffic.day)
    judged = np.flatnonzero((origins >= oldest) & (origins + reach <= now))
    if len(judged) < _FEWEST_PATHS:
        return None
    judged = judged[latest_of(len(judged), paths_for(reach))]
    steps = targets(origins[judged], reach)
    forecasts = forecast.mean[:, judged, :reach]
    age = (now - origins[judged]) * (traffic.step / pd.Timedelta(hours=1))
    return from_errors(forecast.mean[:, latest, :reach], forecasts, seen[:, steps], age, seen[:, oldest:].mean(axis=1))
