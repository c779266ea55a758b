"""Recorded traffic, and what a policy may know of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from placement.errors import PlacementError
from placement.model.network import Hop
from placement.model.plan import Plan
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.proposal import Proposal
from placement.planning.repair import repair
from placement.planning.scenarios import Known, WeightedScenarios
from placement.simulation.loop import Policy
from placement.simulation.state import PolicyState


@dataclass(frozen=True, slots=True)
class RecordedForecasts:
    """Forecasts from ascending origins. The one from origin `o` starts at step `o`, and saw only the steps before."""

    origins: NDArray[np.integer]
    mean: Floats  # (demands, origins, horizon), like upper
    upper: Floats

    def until(self, step: int) -> "RecordedForecasts":
        count = np.searchsorted(self.origins, step, "right")
        return RecordedForecasts(self.origins[:count], self.mean[:, :count], self.upper[:, :count])


@dataclass(frozen=True, slots=True)
class Recording:
    """The traffic to replay, from step `start` on. Arrays are (demands, steps), in Mbit/s."""

    actual: Floats  # NaN in a gap, which is never scored
    seen: Floats  # what policies learn of it afterwards: gaps filled, false spikes taken out
    start: int
    outlook: RecordedForecasts
    background: Floats | None = None  # (links, steps from the start): the share that other traffic takes
    cases: Callable[[int], Known] | None = None  # the scenarios from a planning time's step on


@dataclass(frozen=True, slots=True)
class Observation:
    """All that a policy may know before a step."""

    past: Floats  # (demands, steps so far)
    outlook: RecordedForecasts  # its last forecast is the latest
    plan: Plan | None  # in force
    scheduled: bool  # whether this is a planning time
    future: Floats | None = None  # (demands, steps from now), for a policy that `foresees`
    hour: float = 0.0  # on a clock that runs on from one moment to the next
    joint: Callable[[], Known] | None = None  # builds the scenarios
    peak: Floats | None = None  # (demands,): of the whole history, where `past` is only its end; NaN if not known
    inherited: bool = False  # the current plan may be for another infrastructure, other rules or other traffic

    @property
    def step(self) -> int:
        return self.past.shape[1]

    def cases(self, step_hours: float, hours: float) -> WeightedScenarios:
        """Of the next `hours`. Without scenarios, they are the bare forecast and the recent past."""
        if self.joint is None:
            return WeightedScenarios.plain(self.outlook.mean[:, -1], self.past, step_hours, hours)
        joint = self.joint()
        return WeightedScenarios.over(joint.rates, joint.weights, joint.leads, step_hours, hours)


@dataclass(frozen=True, slots=True)
class Measured:
    """The Mbit/s on each limited link that the plan used in a step. Nothing is seen of the others."""

    total: Mapping[Hop, float]
    own: Mapping[Hop, float]


class TrafficPolicy(Policy[Observation, Planner, Plan, Measured]):
    """It is asked before every step, and must answer the first with a plan."""

    __slots__ = ()
    foresees: ClassVar[bool] = False

    def decide(self, observation: Observation, planner: Planner) -> Plan | None:
        proposal = self.propose(observation, planner)
        return None if proposal is None else proposal.plan

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        """The plan with the problem that it keeps. None changes nothing."""
        raise PlacementError(f"The policy {type(self).__name__} can only be replayed. Give it a `propose` method.")

    @property
    def hours_ahead(self) -> float:
        """Over which the evidence for its plan is added up."""
        return 24.0

    def remember(self) -> PolicyState:
        """What it needs to go on in another run."""
        return PolicyState()

    def recall(self, state: PolicyState) -> None:
        """Go on from what a policy of its kind remembered."""

    def repair(self, rates: Floats, plan: Plan, planner: Planner) -> Plan:
        """After these rates have overloaded the plan."""
        return repair(planner, rates, plan)
