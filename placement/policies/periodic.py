"""Policies that plan at each planning time for one rate for each demand."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import ClassVar

import numpy as np

from placement.errors import PlacementError
from placement.planning.autoscaler import Autoscaler
from placement.planning.loads import Floats
from placement.planning.planner import Planner, Proposal
from placement.simulation.observation import Observation, TrafficPolicy, share_at


@dataclass(frozen=True, slots=True, kw_only=True)
class Periodic(TrafficPolicy):
    """The base of the policies that plan for one rate for each demand. A subclass writes `rates`.

    Attributes:
        fill: The share of each capacity that a plan may use.
        payback: The hours within which a move must pay for itself. None is one period.
    """

    fill: float = 1.0
    payback: float | None = None

    def __post_init__(self) -> None:
        payback_is_valid = self.payback is None or self.payback > 0
        if not (0 < self.fill <= 1 and payback_is_valid):
            raise PlacementError(f"{self} cannot plan. Give a fill above 0 and up to 1, and a payback above 0.")

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        """Plan for the policy's rates, at each planning time."""
        if not observation.scheduled:
            return None
        rates = self.rates(observation, planner)
        # What the rates have above the forecast is a margin, which gives way before any rule does.
        forecast = observation.forecasts.mean[:, -1, : planner.period]
        traffic = None if self.foresees else np.minimum(rates[:, None], forecast)
        return planner.propose(rates, observation.plan, hours=self.payback, fill=self.fill, traffic=traffic)

    def knobs(self, notches: float, tuned: Autoscaler | None) -> Mapping[str, float]:
        """Return a lower or a higher `fill`. A policy that knows the future has nothing to be cautious about."""
        return {} if self.foresees else {"fill": share_at(self.fill, notches)}

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        """Return the Mbit/s to plan for, as (demands,)."""
        raise NotImplementedError


@dataclass(frozen=True, slots=True, kw_only=True)
class PastPeak(Periodic):
    """Plans for each demand's peak in the past.

    Attributes:
        hours: How far to look back. 0 is the last step alone, and None the whole history.
        share: Of the peak.
    """

    hours: float | None = None
    share: float = 1.0

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        """Return the share of each demand's past peak, in Mbit/s."""
        steps = inf if self.hours is None else max(1, round(self.hours / planner.step_hours))
        known_steps = int(min(steps, observation.step))
        peak = observation.past[:, -known_steps:].max(axis=1)
        if steps <= observation.step or observation.peak is None:
            return self.share * peak

        # The known past is too short. The peak of the whole history stands in, unless it may be from too long ago.
        may_be_too_old = self.hours is not None and (observation.peak > peak * (1 + 1e-6)).any()
        if np.isnan(observation.peak).any() or may_be_too_old:
            wanted = "the whole history" if self.hours is None else f"the last {self.hours:g} hours"
            raise PlacementError(
                f"This policy plans for the peak of {wanted}, and the forecast comes with only "
                f"{observation.step * planner.step_hours:g} hours of history. "
                "Train again, or choose fewer hours or another policy."
            )
        return self.share * np.maximum(peak, observation.peak)


@dataclass(frozen=True, slots=True, kw_only=True)
class ForecastPeak(Periodic):
    """Plans for the peak of each demand's forecast until the next planning time.

    Attributes:
        upper: Whether to take the forecast's upper bound in its place.
    """

    upper: bool = False

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        """Return the peak of each demand's forecast or bound, in Mbit/s."""
        return observation.forecasts.latest_peak(planner.period, upper=self.upper)


@dataclass(frozen=True, slots=True, kw_only=True)
class Oracle(Periodic):
    """Plans for the real peak until the next planning time, so it can only be replayed.

    It is never overloaded, but it is not the cheapest possible.
    """

    foresees: ClassVar[bool] = True

    def rates(self, observation: Observation, planner: Planner) -> Floats:
        """Return each demand's real peak in the coming period, in Mbit/s."""
        assert observation.future is not None
        return observation.future[:, : planner.period].max(axis=1)
