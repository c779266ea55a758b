"""How well a model fits a cluster's load, and how well it forecasts it (Yao et al., section 6.2.1)."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt
from sklearn.metrics import r2_score

from forecasting import Forecast, score
from pipelines.research.experiments.pools import FollowsLoad, forecast_load
from pipelines.settings.simulate import Figures, TrialSettings


@dataclass(frozen=True, slots=True)
class Fit(FollowsLoad):
    history: PositiveInt = 216  # steps to learn from
    slots: PositiveInt = 72  # to forecast

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        forecast = forecast_load(settings, seed, self.slots, self.history)
        fitted = forecast.at(np.arange(self.history))
        held_out = forecast.at(np.arange(self.slots) + self.history)
        scores = score(held_out)
        return [
            {
                "r2_fit": _r2(fitted),
                "r2_held_out": _r2(held_out),
                "wape": scores["wape"],
                "coverage": scores["coverage"],
            }
        ]


def _r2(forecast: Forecast) -> float:
    known = ~np.isnan(forecast.actual)
    return float(r2_score(forecast.actual[known], forecast.mean[known]))
