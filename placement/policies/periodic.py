"""Policies that plan at each planning time for one rate a demand."""

from dataclasses import dataclass
from math import inf
from typing import ClassVar

import numpy as np

from placement.errors import PlacementError
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.proposal import Proposal
from placement.simulation.recording import Observation, TrafficPolicy


@dataclass(frozen=True, slots=True, kw_only=True)
class Periodic(TrafficPolicy):
    fill: float = 1.0  # the share of each capacity that a plan may use
    payback: float | None = None  # hours within which a move must pay for itself; None is one period

    def __post_init__(self) -> None:
        if not 0 < self.fill <= 1 or not (self.payback is None or self.payback > 0):
            raise PlacementError(f"{self} cannot plan. Give a fill above 0 and up to 1, and a payback above 0.")

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        if not observation.scheduled:
            return None
        return planner.propose(self.rates(observation, planner), observation.plan, hours=self.payback, fill=self.fill)

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True, slots=True, kw_only=True)
class PastPeak(Periodic):
    """A share of each demand's peak over the last `hours`: 0 is the last step alone, and None the whole past."""

    hours: float | None = None
    share: float = 1.0

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        steps = inf if self.hours is None else max(1, round(self.hours / planner.step_hours))
        peak = observation.past[:, -int(min(steps, observation.step)) :].max(axis=1)
        if steps <= observation.step or observation.peak is None:
            return self.share * peak
        # The past that is known ends too soon, unless the peaks of the whole history lie within it.
        if np.isnan(observation.peak).any() or (
            self.hours is not None and (observation.peak > peak * (1 + 1e-6)).any()
        ):
            wanted = "the whole history" if self.hours is None else f"the last {self.hours:g} hours"
            raise PlacementError(
                f"This policy plans for the peak of {wanted}, and the forecast comes with only "
                f"{observation.step * planner.step_hours:g} hours of history. "
                "Train again, or choose fewer hours or another policy."
            )
        return self.share * np.maximum(peak, observation.peak)


@dataclass(frozen=True, slots=True, kw_only=True)
class ForecastPeak(Periodic):
    """The peak of each demand's forecast, or of its upper bound, until the next planning time."""

    upper: bool = False

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        forecast = observation.outlook.upper if self.upper else observation.outlook.mean
        return forecast[:, -1, : planner.period].max(axis=1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Oracle(Periodic):
    """The real peak until the next planning time. It is never overloaded, but it is not the cheapest possible."""

    foresees: ClassVar[bool] = True

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        assert observation.future is not None
        return observation.future[:, : planner.period].max(axis=1)
