"""Measure how well a model fits a cluster's load, and how well it forecasts it (Yao et al., section 6.2.1)."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt
from sklearn.metrics import r2_score

from forecasting import Forecast, score
from pipelines.research.experiments.pools import FollowsLoad, forecast_load
from pipelines.settings.simulate import Figures, TrialSettings


@dataclass(frozen=True, slots=True)
class Fit(FollowsLoad):
    """This trial scores a model on the steps that it learned from, and on those that follow.

    Attributes:
        history: The steps to learn from.
        slots: The steps to forecast.
    """

    history: PositiveInt = 216
    slots: PositiveInt = 72

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        """Fit the model, and return one row of scores."""
        forecast = forecast_load(settings, seed, self.slots, self.history)
        fitted = forecast.at(np.arange(self.history))
        held_out = forecast.at(np.arange(self.slots) + self.history)
        scores = score(held_out)
        return [
            {
                "r2_fit": _r_squared(fitted),
                "r2_held_out": _r_squared(held_out),
                "wape": scores["wape"],
                "coverage": scores["coverage"],
            }
        ]


def _r_squared(forecast: Forecast) -> float:
    """Return the R² of the forecast's mean, over the steps whose load is known."""
    known = ~np.isnan(forecast.actual)
    return float(r2_score(forecast.actual[known], forecast.mean[known]))
