"""The rolling backtest and its scores."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, ratio
from forecasting.events.calendar import Calendar
from forecasting.forecast import Forecast
from forecasting.forecaster import Forecaster
from forecasting.margins import Margin
from forecasting.models.base import Model
from forecasting.traffic import Traffic

# The pinball loss at the 99% quantile, for each Mbit/s above the bound and for each that is left unused below it.
_COST_OF_MISS = 0.99
_COST_OF_UNUSED = 0.01


def backtest(
    traffic: Traffic,
    model: Model,
    *,
    horizon: int,
    holdout: int,
    margin: Margin | None = None,
    seed: int = 0,
    calendar: Calendar | None = None,
) -> Forecast:
    """Fit once, before the holdout, and forecast each of its windows from the steps before that window.

    Args:
        traffic: The whole history, holdout included.
        model: What to fit.
        horizon: The steps in a window.
        holdout: How many of the last steps are held out.
        margin: The rule for the upper bound, by default `Sigma()`.
        seed: For the model's random draws.
        calendar: Holidays and events, whose effects are learned before the holdout.

    Returns:
        A forecast with one origin for each window, for `score` and `score_series`.

    Raises:
        ForecastError: The holdout leaves too little history before it.
    """
    origins = traffic.window_origins(holdout, horizon)
    history = traffic.until(origins[0])
    forecaster = Forecaster.fit(history, model, horizon=horizon, margin=margin, seed=seed, calendar=calendar)
    return forecaster.roll(traffic, origins).at(origins)


def score(forecast: Forecast) -> dict[str, float]:
    """Score a forecast over every point at which the traffic is known.

    Args:
        forecast: Forecasts for steps within their traffic, as `backtest` returns them.

    Returns:
        These scores, of which any that is not defined is NaN.

        - `wape`: the absolute error over the actual traffic.
        - `mae`, `rmse`: the mean absolute and root mean square error, in Mbit/s.
        - `coverage`: the share of points at or under `upper`.
        - `headroom`: `upper` less `mean`, over the actual traffic.
        - `pinball`: the 99% pinball loss of `upper`, over the actual traffic. A miss costs 99 times what unused room
          does.
        - `mase`, `r2`: the median over the series for which they are defined.
    """
    overall = {name: float(values[0]) for name, values in _score_groups(forecast, 1).items()}
    medians = score_series(forecast)[["mase", "r2"]].median()
    return overall | medians.to_dict()


def score_series(forecast: Forecast) -> pd.DataFrame:
    """Score each series of a forecast by itself.

    Args:
        forecast: Forecasts for steps within their traffic, as `backtest` returns them.

    Returns:
        A row for each `unique_id`, with the scores of `score` and the series' mean `rate` in Mbit/s. MASE is against
        the error of yesterday's value before the holdout.
    """
    traffic = forecast.traffic
    scores = pd.DataFrame(_score_groups(forecast, len(traffic.names)))

    holdout_start = forecast.origins[0]
    before = traffic.until(holdout_start).without_spikes(holdout_start).to_wide()
    season = traffic.day if len(before) > traffic.day else 1
    naive_error = before.diff(season).abs().mean().to_numpy()
    scores["mase"] = ratio(scores["mae"].to_numpy(), naive_error)

    actual = pd.DataFrame(forecast.actual.reshape(len(forecast.mean), -1).T)
    varies = (actual.max() > actual.min()).to_numpy()
    variance = np.where(varies, actual.var(ddof=0), 0.0)
    scores["r2"] = 1 - ratio(scores["rmse"].to_numpy() ** 2, variance)

    scores["rate"] = actual.mean()
    return scores.set_axis(pd.Index(traffic.names, name="unique_id"))


def score_calendar(forecaster: Forecaster, forecast: Forecast) -> dict[str, float]:
    """Measure what knowing the calendar gained on the holidays and events of a backtest.

    Args:
        forecaster: The one that made the backtest's forecasts.
        forecast: Those forecasts.

    Returns:
        The WAPE on the steps that the calendar changes, `with` it and `without` it. It is empty if there are none.
    """
    if forecaster.effects is None:
        return {}
    traffic = forecast.traffic
    known = forecaster.named_as_in(traffic).names
    factors = forecaster.effects.factors(traffic.select(known), forecast.steps.max() + 1)
    rows = [known.index(name) for name in traffic.names]
    is_changed = factors[rows][:, forecast.steps] != 1
    if forecast.added is not None:
        is_changed |= forecast.added[:, forecast.steps] != 0
    actual = np.where(is_changed, forecast.actual, np.nan)
    volume = np.nansum(actual)
    if not volume:
        return {}

    unaware = replace(forecaster, effects=None).roll(traffic, forecast.origins).at(forecast.origins)
    means = {"with": forecast.mean, "without": unaware.mean}
    return {name: float(np.nansum(np.abs(actual - mean)) / volume) for name, mean in means.items()}


def _score_groups(forecast: Forecast, groups: int) -> dict[str, Floats]:
    """Return each score as (groups,): one group pools all series, and as many as there are series score each alone."""
    actual = forecast.actual.reshape(groups, -1)
    mean = forecast.mean.reshape(groups, -1)
    upper = forecast.upper.reshape(groups, -1)

    known = ~np.isnan(actual)
    count = known.sum(axis=1)
    volume = np.nansum(actual, axis=1)
    error = np.nan_to_num(np.abs(actual - mean))
    pinball = np.maximum(_COST_OF_MISS * (actual - upper), _COST_OF_UNUSED * (upper - actual))
    return {
        "wape": ratio(error.sum(axis=1), volume),
        "mae": ratio(error.sum(axis=1), count),
        "rmse": np.sqrt(ratio(np.square(error).sum(axis=1), count)),
        "coverage": ratio((actual <= upper).sum(axis=1), count),
        "headroom": ratio(((upper - mean) * known).sum(axis=1), volume),
        "pinball": ratio(np.nansum(pinball, axis=1), volume),
    }
