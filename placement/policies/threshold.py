"""An autoscaler."""

from dataclasses import dataclass, field
from math import inf

from placement.errors import PlacementError
from placement.planning.loads import Loads
from placement.planning.planner import Planner
from placement.planning.proposal import Proposal, holds
from placement.simulation.recording import Observation, TrafficPolicy
from placement.simulation.state import PolicyState


@dataclass(slots=True, kw_only=True)
class Threshold(TrafficPolicy):
    """After any step that took a link or server above `high`, or left all below `low`, plan for that step's rates."""

    high: float = 0.9
    low: float = 0.5
    fill: float = 0.75  # the share of each capacity that the new plan may use
    cool_down: float = 3.0  # hours between two plans
    payback: float | None = None  # hours within which a move must pay for itself; None is one period
    _last_plan: float = field(default=-inf, init=False, repr=False)

    def __post_init__(self) -> None:
        if not (0 <= self.low <= self.high and 0 < self.fill <= 1):
            raise PlacementError(f"{self} cannot plan. Give low up to high, and a fill above 0 and up to 1.")

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        if not self._due(observation, planner):
            return None
        self._last_plan = observation.hour
        return planner.propose(observation.past[:, -1], observation.plan, hours=self.payback, fill=self.fill)

    def _due(self, observation: Observation, planner: Planner) -> bool:
        plan = observation.plan
        if plan is None or (observation.inherited and not holds(planner.problem(observation.past[:, -1]), plan)):
            return True
        if 0 <= observation.hour - self._last_plan < self.cool_down - 1e-6:
            return False
        fullest = Loads.of(planner.rows, plan).shares(observation.past[:, -1:]).max(initial=0.0)
        return bool(plan.rejected) or not self.low <= fullest <= min(self.high, planner.rules.fill)

    def remember(self) -> PolicyState:
        return PolicyState(planned_at=None if self._last_plan == -inf else self._last_plan)

    def recall(self, state: PolicyState) -> None:
        self._last_plan = -inf if state.planned_at is None else state.planned_at
