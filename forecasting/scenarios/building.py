"""Scenarios from a forecast and those before it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, targets
from forecasting.errors import ForecastError
from forecasting.forecast import Forecast
from forecasting.scenarios.drawing import (
    DrawnScenarios,
    draw_from_bounds,
    draw_from_errors,
    draw_from_past_days,
    paths_per_lead,
    thin_from_last,
)
from forecasting.scenarios.scenarios import LATER, Scenarios

_PAST_DAYS = 14  # that scenarios are drawn from
_FEWEST_PATHS = 8
_HOUR = pd.Timedelta(hours=1)


def draw_scenarios(forecast: Forecast, origin: int | None = None, *, names: Sequence[str] | None = None) -> Scenarios:
    """Draw the scenarios that follow one origin of any model's forecast, from nothing later than that origin.

    For up to a day, they are the forecast plus whole paths of its past errors. After that they are steps of the last
    two weeks.

    >>> from forecasting import Forecaster, SeasonalNaive, generate_traffic
    >>> traffic = generate_traffic([("a", "b")], days=7, max_flows=1)
    >>> forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=6)
    >>> scenarios = draw_scenarios(forecaster.roll(traffic, np.array([len(traffic)])))
    >>> round(float(scenarios.weights[scenarios.leads == 0].sum()), 6), scenarios.notices
    (1.0, ())

    Args:
        forecast: It should hold earlier origins too, as that of `Forecaster.roll` does. With too few of them, the
            scenarios come from its bounds, and carry a notice.
        origin: The step at which the scenarios begin, by default the forecast's last origin.
        names: The series to keep, in this order. By default all are kept.

    Raises:
        ForecastError: There is no forecast from that origin, or a name is not among its series.
    """
    origin = int(forecast.origins[-1]) if origin is None else origin
    if origin not in forecast.origins:
        raise ForecastError(f"There is no forecast from step {origin}. Give one of the forecast's origins.")

    scenarios = _draw_ordinary(forecast.without_added(), origin)
    if forecast.added is not None:
        scenarios = _with_added(scenarios, forecast, forecast.added[:, origin:], origin)
    return scenarios if names is None else scenarios.select(names)


def _draw_ordinary(forecast: Forecast, origin: int) -> Scenarios:
    """Draw the scenarios that follow an origin of a forecast to which no event adds a rate."""
    index = int(np.searchsorted(forecast.origins, origin))
    mean = forecast.mean[:, index]
    upper = forecast.upper[:, index]
    history = forecast.traffic.until(origin)
    observed = history.cleaned_rates(origin)
    past = observed[:, -_PAST_DAYS * history.day :]

    notices = []
    near_steps = min(mean.shape[1], history.day)
    near = _draw_from_recent_errors(forecast, mean[:, :near_steps], observed)
    if near is None:
        near = draw_from_bounds(mean[:, :near_steps], upper[:, :near_steps])
        notices.append(
            "Too few past errors are known, so the scenarios of the next steps come from the forecast's bounds."
        )

    parts = [near]
    if past.shape[1] >= history.day:
        parts.append(draw_from_past_days(past, history.step / _HOUR))

    return Scenarios(
        names=history.names,
        start=history.times([origin])[0],
        step=history.step,
        rates=np.hstack([part.rates for part in parts]).astype(np.float32),
        weights=np.concatenate([part.weights for part in parts]),
        leads=np.concatenate([part.leads for part in parts]),
        mean=mean,
        upper=upper,
        past=past,
        peak=observed.max(axis=1),
        notices=tuple(notices),
        labels=history.labels,
    )


def _with_added(ordinary: Scenarios, forecast: Forecast, added: Floats, origin: int) -> Scenarios:
    """Put the rates that events add from the origin on, (series, steps), on top of the ordinary scenarios.

    A rate that is known has no error. The scenarios for any later step share out the steps that have none of their own.
    """
    horizon = ordinary.mean.shape[1]
    day = forecast.traffic.day
    later_steps = np.arange(min(horizon, day), max(horizon + 1, day))
    steps = np.where(ordinary.leads == LATER, np.resize(later_steps, len(ordinary.leads)), ordinary.leads)

    own = forecast.at(np.array([origin]))
    observed = forecast.traffic.until(origin).cleaned_rates(origin)
    return replace(
        ordinary,
        rates=np.maximum(0.0, ordinary.rates + added[:, steps]).astype(np.float32),
        mean=own.mean[:, 0],
        upper=own.upper[:, 0],
        past=observed[:, -ordinary.past.shape[1] :],
        peak=observed.max(axis=1),
    )


def _draw_from_recent_errors(forecast: Forecast, mean: Floats, observed: Floats) -> DrawnScenarios | None:
    """Add recent forecasts' errors to `mean`, or return None if too few of them have met their actual values.

    `mean` is (series, steps ahead), and `observed` is (series, steps before those).
    """
    origins = forecast.origins
    traffic = forecast.traffic
    steps_ahead = mean.shape[1]
    now = observed.shape[1]
    oldest = max(0, now - _PAST_DAYS * traffic.day)

    usable = np.flatnonzero((origins >= oldest) & (origins + steps_ahead <= now))
    if len(usable) < _FEWEST_PATHS:
        return None

    chosen = usable[thin_from_last(len(usable), paths_per_lead(steps_ahead))]
    return draw_from_errors(
        mean,
        past_forecasts=forecast.mean[:, chosen, :steps_ahead],
        past_actual=observed[:, targets(origins[chosen], steps_ahead)],
        age_hours=(now - origins[chosen]) * (traffic.step / _HOUR),
        usual_rate=observed[:, oldest:].mean(axis=1),
    )
