"""What it means for a plan that there will be another: which risks are its own, and how long a step has to pay."""

import numpy as np

from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.scenarios import LATER, WeightedScenarios

# Of the risk after the next planning time, this share counts. That plan can still avert it, and a repair cuts it short.
# It was chosen on traffic from before the weeks that are published.
LATER_RISK = 0.4

_LEAST_MARKUP = 1.5
_DAY = 24.0
_WEEK = 168.0
_MOVES_IN_PAYBACK = 4  # An idle replica or a needless instance in the cloud costs so many moves within the payback.


def hours_before_next_plan(planner: Planner, scenarios: WeightedScenarios) -> Floats:
    """Return for how long each scenario is expected before the next plan can carry the traffic, as (scenarios,)."""
    is_later = scenarios.leads == LATER
    hours = np.where(~is_later & (scenarios.leads < planner.steps_in_force), scenarios.hours, 0.0)

    # Where the forecast ends before then, the later scenarios stand in for the rest.
    lacking = planner.steps_in_force * planner.step_hours - scenarios.hours[~is_later].sum()
    if lacking > 0 and is_later.any():
        hours[is_later] = scenarios.hours[is_later] * min(1.0, lacking / scenarios.hours[is_later].sum())
    return hours


def hours_at_risk(planner: Planner, scenarios: WeightedScenarios) -> Floats:
    """Return for how many hours an overload in each scenario is charged to a plan, as (scenarios,)."""
    own = hours_before_next_plan(planner, scenarios)
    return own + LATER_RISK * (scenarios.hours - own)


def until_next_plan(planner: Planner, scenarios: WeightedScenarios) -> WeightedScenarios:
    """Return the scenarios of the hours before the next plan can carry the traffic."""
    hours = hours_before_next_plan(planner, scenarios)
    return WeightedScenarios(scenarios.rates[:, hours > 0], hours[hours > 0], scenarios.leads[hours > 0])


def payback_hours(planner: Planner) -> float:
    """Return the hours over which to count a plan's costs, by the planner's prices and its period.

    They are at least a day and a period. Where moves are dear they are up to a week, or leaving the cloud and stopping
    a replica could never pay. Where they are so dear that a week would not do either, nothing is gained by that.
    """
    costs = planner.costs
    problem = planner.rows.problem
    has_replicas = any(function.pool is None for function in problem.functions)
    has_cloud = any(server.cloud for server in problem.network.servers)
    hourly = [price for price in (has_replicas * costs.replica_hour, has_cloud * costs.cloud_hour) if price]
    to_pay = _MOVES_IN_PAYBACK * costs.planned_move / min(hourly) if hourly else 0.0
    longer = min(_WEEK, float(round(to_pay))) if to_pay <= 2 * _WEEK else 0.0
    return max(_DAY, planner.period_hours, longer)


def markups(planner: Planner) -> tuple[float, float]:
    """Return how many times its price a move has to gain, and a reroute: gains are estimates, and steps get undone.

    Where plans are frequent, a doubtful step waits for the next one instead. So the first rises with the period, to 3
    at a day. A reroute is so cheap that a forecast's noise soon pays for it, so the second rises to 6.
    """
    move = max(_LEAST_MARKUP, 1 + 2 * min(1.0, planner.period_hours / _DAY))
    return move, move * move / _LEAST_MARKUP
