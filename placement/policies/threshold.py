"""A reactive policy, which plans whenever the load crosses a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from placement.errors import PlacementError
from placement.planning.autoscaler import Autoscaler
from placement.planning.loads import Loads
from placement.planning.planner import Planner, Proposal
from placement.simulation.observation import Observation, PolicyState, TrafficPolicy, share_at


@dataclass(slots=True, kw_only=True)
class Threshold(TrafficPolicy):
    """Plans for the last step's rates, if that step took a link or server above `high`, or left all below `low`.

    Attributes:
        high: A share of capacity.
        low: A share of capacity.
        fill: The share of each capacity that the new plan may use.
        cool_down: The fewest hours between two plans.
        payback: The hours within which a move must pay for itself. None is one period.
    """

    high: float = 0.9
    low: float = 0.5
    fill: float = 0.75
    cool_down: float = 3.0
    payback: float | None = None
    _last_plan: float = field(default=-inf, init=False, repr=False)

    def __post_init__(self) -> None:
        if not (0 <= self.low <= self.high and 0 < self.fill <= 1):
            raise PlacementError(f"{self} cannot plan. Give low up to high, and a fill above 0 and up to 1.")

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        """Plan for the last step's rates, if a plan is due."""
        if not self._is_due(observation, planner):
            return None
        self._last_plan = observation.hour
        return planner.propose(observation.past[:, -1], observation.plan, hours=self.payback, fill=self.fill)

    def knobs(self, notches: float, tuned: Autoscaler | None) -> Mapping[str, float]:
        """Return lower or higher thresholds, and a `fill` that goes with them."""
        shares = {"high": self.high, "low": self.low, "fill": self.fill}
        return {name: share_at(share, notches) for name, share in shares.items()}

    def remember(self) -> PolicyState:
        """Return the time of the last plan, from which the cool-down runs."""
        return PolicyState(planned_at=None if self._last_plan == -inf else self._last_plan)

    def recall(self, state: PolicyState) -> None:
        """Go on with the cool-down of an earlier run."""
        self._last_plan = -inf if state.planned_at is None else state.planned_at

    def _is_due(self, observation: Observation, planner: Planner) -> bool:
        """Say whether there is no valid plan, or the cool-down is over and a threshold was crossed."""
        plan = observation.plan
        if plan is None:
            return True
        if observation.inherited and Proposal.checked(planner.problem(observation.past[:, -1]), plan, plan) is None:
            return True
        if 0 <= observation.hour - self._last_plan < self.cool_down - 1e-6:
            return False
        if plan.rejected:
            return True
        fullest = Loads.of(planner.rows, plan).shares(observation.past[:, -1:]).max(initial=0.0)
        return not self.low <= fullest <= min(self.high, planner.rules.fill)
