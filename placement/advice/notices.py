"""Tell the user where a plan could not be made as it was asked for."""

from typing import TYPE_CHECKING

from placement.limiting.limits import ForbiddenSteps
from placement.model.plan import Plan
from placement.planning.planner import Planner
from placement.policies.lookahead import Lookahead
from placement.scheduling.stages import has_working_replicas, obstacle_to_stages
from placement.simulation.observation import TrafficPolicy
from placement.solvers.base import Stop
from placement.wording import count

if TYPE_CHECKING:
    from forecasting import Scenarios

_USED_UP = 0.9  # of a time limit; a solver keeps a little back for its last check


def within_forecast(period: int | None, scenarios: "Scenarios") -> tuple[int, tuple[str, ...]]:
    """Return the number of steps that a plan covers, with a notice if the forecast ends before the period."""
    horizon = scenarios.mean.shape[1]
    if period is None or period <= horizon:
        return period or horizon, ()
    notice = (
        f"period={period} is cut to the forecast's {count(horizon, 'step')}, since a plan never outlives its forecast. "
        f"For a longer plan, train with horizon={period}."
    )
    return horizon, (notice,)


def time_limit_notices(stop: Stop, seconds: float) -> tuple[str, ...]:
    """Tell the user if a search of so many seconds was ended by the clock."""
    if stop.seconds is None or seconds < _USED_UP * stop.seconds:
        return ()
    return ("The time ran out before this plan was proven the best. More time may find a better one (time_limit).",)


def replica_notices(
    policy: TrafficPolicy, planner: Planner, forbidden: tuple[ForbiddenSteps, ...], plan: Plan
) -> list[str]:
    """Tell the user what keeps the policy from planning a plan's replicas by the hour."""
    obstacle = obstacle_to_stages(planner, forbidden)
    if not (obstacle and isinstance(policy, Lookahead) and policy.replicas_by_hour and has_working_replicas(plan)):
        return []
    return [f"The services' own replicas run all the time, since replicas_by_hour does not work with {obstacle}."]
