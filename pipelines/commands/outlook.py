"""What `train` works out beside the next steps: the months ahead, and what holidays and events do."""

from dataclasses import replace

import numpy as np

from forecasting import Forecast, Forecaster, Traffic, forecast_growth, score_growth
from forecasting.errors import ShortHistory
from forecasting.events.summary import list_effects
from forecasting.growth.outlook import FEWEST_WEEKS
from forecasting.growth.trend import WEEKS_A_YEAR
from pipelines.reports.calendar import CalendarReport
from pipelines.reports.outlook import OutlookReport
from pipelines.settings.train import OutlookSettings

_TESTED_WEEKS = 13
_LISTED_WEEKS = 4  # of coming holidays


def months_ahead(
    settings: OutlookSettings, forecaster: Forecaster, traffic: Traffic, unit: str
) -> tuple[OutlookReport | None, list[str]]:
    """With what the user should know of it. A history that is too short gives no report."""
    if not settings.months:
        return None, []
    weeks = round(settings.months * WEEKS_A_YEAR / 12)
    if forecaster.effects is not None:  # They have a row for each series of the model.
        traffic = traffic.select(forecaster.names)
    try:
        outlook = forecast_growth(traffic, weeks, growth=settings.growth, effects=forecaster.effects)
    except ShortHistory as error:
        return None, [f"There is no outlook for the months ahead. {_with_key(str(error))}"]
    tested = min(weeks, _TESTED_WEEKS, outlook.past.shape[1] // 2)
    scores = score_growth(outlook, tested) if settings.growth is None and tested >= FEWEST_WEEKS else {}
    return OutlookReport(outlook, scores, unit), [_with_key(notice) for notice in outlook.notices]


def calendar_effects(
    forecaster: Forecaster, traffic: Traffic, tested: tuple[Forecaster, Forecast] | None
) -> CalendarReport | None:
    """`tested` is the backtest, and the forecaster that made it."""
    if forecaster.effects is None:
        return None
    traffic = traffic.select(forecaster.names)
    effects = list_effects(forecaster.effects, traffic, max(forecaster.horizon, _LISTED_WEEKS * traffic.week))
    return CalendarReport(effects, _errors_on_special_steps(*tested) if tested else {})


def _errors_on_special_steps(forecaster: Forecaster, tested: Forecast) -> dict[str, float]:
    assert forecaster.effects is not None
    factors = forecaster.effects.factors(tested.traffic.select(forecaster.names), tested.steps.max() + 1)
    rows = [forecaster.names.index(name) for name in tested.traffic.names]
    actual = np.where(factors[rows][:, tested.steps] != 1, tested.actual, np.nan)
    if not (volume := np.nansum(actual)):
        return {}
    unaware = replace(forecaster, effects=None).roll(tested.traffic, tested.origins).at(tested.origins)
    forecasts = {"with": tested.mean, "without": unaware.mean}
    return {name: float(np.nansum(np.abs(actual - mean)) / volume) for name, mean in forecasts.items()}


def _with_key(message: str) -> str:
    return message.replace("your own growth rate", "your own growth rate (outlook.growth)")
