"""Scenarios from a forecast and those before it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats
from forecasting.errors import ForecastError
from forecasting.forecast import Forecast
from forecasting.scenarios.drawing import (
    choose_leads,
    draw_from_bounds,
    draw_from_errors,
    draw_from_past_days,
    paths_per_lead,
    thin_from_last,
)
from forecasting.scenarios.past_errors import PastErrors
from forecasting.scenarios.scenarios import LATER, Scenarios
from forecasting.traffic import Traffic

_PAST_DAYS = 14  # that scenarios are drawn from
_FEWEST_PATHS = 8
_MOST_PATHS = 336  # about; it takes hundreds to see an overload that comes once in fifty steps
_MOST_ERRORS = 1_000_000  # about, over all series, paths and leads
_HOUR = pd.Timedelta(hours=1)


def draw_scenarios(forecast: Forecast, origin: int | None = None, *, names: Sequence[str] | None = None) -> Scenarios:
    """Draw the scenarios that follow one origin of any model's forecast, from nothing later than that origin.

    For up to a day, they are the forecast plus whole paths of its past errors, restated for the present level and
    unrest of the traffic. After that they are steps of the last two weeks.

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

    scenarios = _with_findings(_draw_ordinary(forecast.without_added(), origin), forecast.traffic.until(origin))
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
    errors = _recent_errors(forecast, near_steps, observed)
    if errors is not None:
        near = draw_from_errors(mean[:, :near_steps], errors)
    else:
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
        errors=errors,
    )


def _with_findings(scenarios: Scenarios, history: Traffic) -> Scenarios:
    """Give the scenarios what had been found when their history ended, and no traffic in the series that had ended."""
    findings = [found for found in history.findings if found.start <= scenarios.start or not found.series]
    is_live = ~history.ended()[:, -1]
    if not is_live.all():
        scenarios = scenarios.with_rows(scenarios.names, lambda values: (values.T * is_live).T)
    return replace(scenarios, findings=tuple(findings))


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
    revived = {name for name, upper in zip(ordinary.names, own.upper, strict=True) if upper.any()}
    return replace(
        ordinary,
        findings=tuple(found for found in ordinary.findings if not (found.is_end and found.series in revived)),
        rates=np.maximum(0.0, ordinary.rates + added[:, steps]).astype(np.float32),
        mean=own.mean[:, 0],
        upper=own.upper[:, 0],
        past=observed[:, -ordinary.past.shape[1] :],
        peak=observed.max(axis=1),
    )


def _recent_errors(forecast: Forecast, steps_ahead: int, observed: Floats) -> Floats | None:
    """Restate recent forecasts' errors for the present one, or return None if too few have met their actual values.

    `observed` is (series, steps before the present forecast). The result is (series, paths, leads).
    """
    day = forecast.traffic.day
    now = observed.shape[1]
    oldest = max(0, now - _PAST_DAYS * day - 1)
    recent = slice(*np.searchsorted(forecast.origins, [oldest, now], "right"))
    origins = forecast.origins[recent]
    usable = int(np.count_nonzero(origins + steps_ahead <= now))
    if usable < _FEWEST_PATHS:
        return None

    leads, _ = choose_leads(steps_ahead)
    affordable = _MOST_ERRORS // (len(observed) * len(leads))
    chosen = thin_from_last(usable, int(np.clip(affordable, paths_per_lead(steps_ahead), _MOST_PATHS)))
    forecasts = forecast.mean[:, recent][:, :, leads]

    # A forecast from a series' first day had no daily pattern to go by. Nothing is learned from how it erred, and the
    # series' later paths stand in for it, if there are enough of those.
    second_day = np.isnan(forecast.traffic.values[:, :now]).argmin(axis=1) + day
    is_early = origins < second_day[:, None]
    early_paths = is_early[:, chosen]
    young = np.flatnonzero(early_paths.any(axis=1) & ((~early_paths).sum(axis=1) >= _FEWEST_PATHS))
    for row in young:
        forecasts[row, is_early[row]] = observed[row, origins[is_early[row], None] + leads]

    errors = PastErrors(observed[:, oldest:], origins - oldest, forecasts, leads, day).restated(chosen)
    for row in young:
        early = early_paths[row]
        errors[row, early] = np.resize(errors[row, ~early], (early.sum(), len(leads)))
    return errors.astype(np.float32)
