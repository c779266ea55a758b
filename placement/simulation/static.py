"""The policy that changes nothing, against which a replay measures all others."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from placement.errors import PlacementError
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.planning.autoscaler import Autoscaler
from placement.planning.evaluator import expected_cost
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.scenarios import LATER, WeightedScenarios
from placement.simulation.observation import Observation, TrafficPolicy

STATIC = "static"  # its name in every replay

_WEEK = 168  # hours
_LEVELS = (1.0, 0.95, 0.75)  # the quantiles of each demand's traffic that a first plan may be made for


@dataclass(frozen=True, slots=True)
class Static(TrafficPolicy):
    """Changes nothing at all, not even after an overload. It can only be replayed.

    It keeps the current plan. Without one, it starts from a plan that would have served well in the week before.
    """

    def propose(self, observation: Observation, planner: Planner) -> NoReturn:
        """Refuse to give advice."""
        raise PlacementError("The static policy changes nothing, so it can only be replayed. Choose another policy.")

    def decide(self, observation: Observation, planner: Planner) -> Plan | None:
        """Return the plan to start from at the first step, and None ever after."""
        if observation.plan is None:
            return _first_plan(observation.past, planner)
        if observation.inherited:
            return left_alone(planner.rows.problem, observation.plan)
        return None

    def autoscaler(self, on_top: Autoscaler | None) -> None:
        """Run without one, whatever the other policies do."""

    def repair(self, rates: Floats, plan: Plan, planner: Planner) -> Plan:
        """Leave the overloaded plan as it is."""
        return plan


def _first_plan(past: Floats, planner: Planner) -> Plan:
    """Plan for the last week's peaks and for some lower rates, and return the plan that would have cost least in it.

    Peaks seldom coincide, so a plan for all of them at once can be so wasteful that any policy looks good beside it.
    """
    rates = past[:, -max(1, round(_WEEK / planner.step_hours)) :]
    steps = rates.shape[1]
    week = WeightedScenarios(rates, np.full(steps, planner.step_hours), np.full(steps, LATER))

    def cost_if_left_alone(plan: Plan) -> float:
        cost = expected_cost(planner, week, None, plan)
        return cost.running + cost.overload

    plans = [planner.propose(level, None, hours=week.span).plan for level in np.quantile(rates, _LEVELS, axis=1)]
    return min(plans, key=cost_if_left_alone)
