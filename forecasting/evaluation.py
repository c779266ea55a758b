"""The rolling backtest and its scores."""

import numpy as np
import pandas as pd

from forecasting.cleaning import without_spikes
from forecasting.events.calendar import Calendar
from forecasting.forecast import Forecast
from forecasting.forecaster import Forecaster
from forecasting.margins import Margin
from forecasting.models.base import Model
from forecasting.traffic import Floats, Ints, Traffic


def window_origins(traffic: Traffic, holdout: int, horizon: int) -> Ints:  # SHIM
    """Return `traffic.window_origins(holdout, horizon)`."""
    return traffic.window_origins(holdout, horizon)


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
    """Fit once, before the holdout, and forecast each of its windows from the steps before that window."""
    origins = window_origins(traffic, holdout, horizon)
    forecaster = Forecaster.fit(
        traffic.until(origins[0]), model, horizon=horizon, margin=margin, seed=seed, calendar=calendar
    )
    return forecaster.roll(traffic, origins).at(origins)


def score(forecast: Forecast) -> dict[str, float]:
    """Scores over every observed point. One that is not defined is NaN.

    wape       absolute error over actual traffic
    mase, r2   the median over the series for which they are defined
    coverage   share of points at or under `upper`
    headroom   `upper` less `mean`, over actual traffic
    pinball    the 99% pinball loss of `upper`, over actual traffic: a miss costs 99 times what unused room does
    """
    by_series = score_series(forecast)[["mase", "r2"]].median()
    return {name: float(values[0]) for name, values in _scores(forecast, 1).items()} | by_series.to_dict()


def score_series(forecast: Forecast) -> pd.DataFrame:
    """The same scores for each series, with its mean `rate`. MASE is against yesterday's value before the holdout."""
    traffic = forecast.traffic
    actual = pd.DataFrame(forecast.actual.reshape(len(forecast.mean), -1).T)
    scores = pd.DataFrame(_scores(forecast, len(traffic.names)))
    before = without_spikes(traffic.until(forecast.origins[0]), forecast.origins[0]).to_wide()
    naive = before.diff(traffic.day if len(before) > traffic.day else 1).abs().mean().to_numpy()
    varies = (actual.max() > actual.min()).to_numpy()
    scores["mase"] = _ratio(scores["mae"].to_numpy(), naive)
    scores["r2"] = 1 - _ratio(scores["rmse"].to_numpy() ** 2, actual.var(ddof=0).to_numpy() * varies)
    scores["rate"] = actual.mean()
    return scores.set_axis(pd.Index(traffic.names, name="unique_id"))


def _scores(forecast: Forecast, groups: int) -> dict[str, Floats]:
    actual, mean, upper = (values.reshape(groups, -1) for values in (forecast.actual, forecast.mean, forecast.upper))
    seen = ~np.isnan(actual)
    error = np.nan_to_num(np.abs(actual - mean))
    count = seen.sum(axis=1)
    volume = np.nansum(actual, axis=1)
    return {
        "wape": _ratio(error.sum(axis=1), volume),
        "mae": _ratio(error.sum(axis=1), count),
        "rmse": np.sqrt(_ratio(np.square(error).sum(axis=1), count)),
        "coverage": _ratio((actual <= upper).sum(axis=1), count),
        "headroom": _ratio(((upper - mean) * seen).sum(axis=1), volume),
        "pinball": _ratio(np.nansum(np.maximum(0.99 * (actual - upper), 0.01 * (upper - actual)), axis=1), volume),
    }


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
