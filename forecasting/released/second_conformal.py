"""The conformal margin that was saved as "conformal_2"."""

from dataclasses import dataclass
from typing import ClassVar

from forecasting.calibration import RecentRatios
from forecasting.error_scale import ErrorWeights
from forecasting.margins import Conformal

_FEW_SERIES = 10
_STEEPEST_TAIL = 1.7  # with few series, the most that a fifth of the risk may multiply the factor by
_ALWAYS_PLAUSIBLE = 6.0


@dataclass(frozen=True, slots=True)
class SecondConformal(Conformal):
    """A margin with other weights than today's, whose factor is the plain quantile of the recent ratios."""

    _weights: ClassVar = ErrorWeights(
        usual=0.12,
        upward=0.08,
        last_day=0.10,
        last_steps=0.10,
        at_this_hour=0.0,
        upward_at_this_hour=0.25,
        in_proportion=0.35,
        below_last_week=0.0,
    )

    @staticmethod
    def _factor(recent: RecentRatios, risk: float) -> float:
        factor = recent.quantile(risk)
        if recent.series >= _FEW_SERIES:
            return factor
        plausible = _STEEPEST_TAIL * recent.quantile(min(0.5, 5 * risk))
        return min(factor, max(plausible, _ALWAYS_PLAUSIBLE))
