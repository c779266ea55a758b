"""Models see only ordinary days. The calendar's effects are taken out of a history, and put back on its forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.checks.checking import check_traffic
from forecasting.events.calendar import Calendar
from forecasting.events.effects import Effects, on_ordinary_days, without_left_out
from forecasting.events.learning import learn_effects
from forecasting.forecast import Forecast
from forecasting.traffic import Traffic


def separate_effects(history: Traffic, calendar: Calendar | None) -> tuple[Traffic, Effects | None]:
    """Return the history without its faults and without the calendar's effects, and those effects."""
    if calendar is None:
        return check_traffic(history).without_faults(), None
    clean = check_traffic(without_left_out(history, calendar), calendar=calendar).without_faults()
    effects = learn_effects(calendar, clean)
    return on_ordinary_days(clean, effects), effects


def with_effects(ordinary: Forecast, history: Traffic, effects: Effects) -> Forecast:
    """Put the effects on a forecast for ordinary days. The `history` has the series that they were learned for."""
    rows = pd.Index(history.names).get_indexer(ordinary.traffic.names)
    steps = ordinary.steps
    end = max(len(history), steps.max() + 1)

    factors = effects.factors(history, end)[rows][:, steps]
    mean = ordinary.mean * factors
    upper = ordinary.upper * np.maximum(factors, 1.0)  # An expected lull may not come, so it never lowers the bound.
    if not effects.additions:
        return replace(ordinary, mean=mean, upper=upper)

    added = effects.added(history, np.arange(end + history.day))[rows]
    ahead = added[:, steps]
    return replace(ordinary, mean=np.maximum(0.0, mean + ahead), upper=np.maximum(0.0, upper + ahead), added=added)


def ordinary_hours_ahead(forecast: Forecast, history: Traffic, effects: Effects | None) -> Traffic:
    """Return the latest central forecast without what events add to it. The `history` is as for `with_effects`."""
    names = forecast.traffic.names
    steps = forecast.steps[-1]
    mean = forecast.mean[:, -1]
    if effects is not None:
        rows = pd.Index(history.names).get_indexer(names)
        factors = effects.factors(history, steps[-1] + 1)[rows][:, steps]
        mean = np.maximum(0.0, mean - effects.added(history, steps)[rows]) / np.maximum(factors, 1.0)
    return Traffic(names, history.times(steps)[0], history.step, mean)
