"""Make advice from a forecast: review the data, fit the current plan, and ask a policy."""

from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING

from placement.advice.advice import Advice
from placement.advice.asking import ask
from placement.advice.clock import on_local_clock
from placement.advice.doubt import review_data
from placement.advice.notices import within_forecast
from placement.limiting.limits import ForbiddenSteps
from placement.model.current_plan import with_present_names
from placement.model.plan import Plan
from placement.networks.exits import with_present_exits
from placement.planning.autoscaler import Autoscaler
from placement.planning.current.running import RunningTable
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.planner import Moves, Planner
from placement.policies.lookahead import Lookahead
from placement.simulation.observation import PolicyState, TrafficPolicy
from placement.simulation.replay import POLICY_SOLVER, POLICY_STOP
from placement.solvers.base import Solver, Stop
from placement.solvers.conflicts import refuse_conflicts

if TYPE_CHECKING:
    from forecasting import Scenarios


def recommend(
    infrastructure: Infrastructure,
    scenarios: "Scenarios",
    *,
    current: Plan | RunningTable | None = None,
    policy: TrafficPolicy | None = None,
    costs: Costs | None = None,
    solver: Solver = POLICY_SOLVER,
    stop: Stop = POLICY_STOP,
    period: int | None = None,
    moves: Moves = "worthwhile",
    state: PolicyState | None = None,
    forbidden: tuple[ForbiddenSteps, ...] = (),
    autoscaler: Autoscaler | None = None,
    seed: int = 0,
) -> Advice:
    """Plan for the hours ahead. The plan is the one that `replay` would make if it knew just this.

    Args:
        infrastructure: The network, servers, services and rules.
        scenarios: The traffic that may come, as from `Forecaster.scenarios`. They must have every demand's series.
            While their `findings` hold a doubt, no instance that serves those series is stopped.
        current: What runs now. A table of instances gets routes for the last observed traffic. None starts afresh.
        policy: Chooses the plan. By default `Lookahead()`, for the least expected cost.
        costs: The prices of running and changing a plan. By default `Costs()`.
        solver: What the policy plans with. By default the search, on one core.
        stop: Limits each call of the solver. By default 2,000 iterations, which gives the same plan on any machine.
        period: The number of steps until the next plan. By default, and at most, the forecast's horizon.
        moves: "worthwhile" makes each move that pays, and "needed" only those that rules and overloads demand.
        state: The `state` of the advice that made the current plan, for a policy with a memory.
        forbidden: The steps that the plan may not take, as from `turn_down`.
        autoscaler: One that runs on each pool. A schedule is then its floor, and leaves to it what it catches in time.
        seed: For the solver.

    Returns:
        The checked plan, with its change list, its expected cost and its risks.

    Raises:
        PlacementError: If the rules contradict each other, or the policy can only be replayed.
    """
    scenarios = on_local_clock(scenarios, infrastructure.calendar)
    review = review_data(infrastructure, scenarios.findings, scenarios.names, scenarios.start, current)
    forbidden = tuple(dict.fromkeys((*forbidden, *review.forbidden)))
    last_rates = infrastructure.demand_scenarios(scenarios).past[:, -1].tolist()
    present = infrastructure.problem(dict(zip(infrastructure.demands, last_rates, strict=True)))
    infrastructure = review.infrastructure
    scenarios = replace(infrastructure.demand_scenarios(scenarios), findings=review.findings)
    notices: tuple[str, ...] = ()
    if isinstance(current, RunningTable):
        fitted = current.fit_routes(present, seed=seed)
        current = fitted.plan
        notices = fitted.notices
    elif current is not None:
        current = with_present_exits(present, with_present_names(present, current))
    refuse_conflicts(present, current)

    step_hours = scenarios.step / timedelta(hours=1)
    period, cut = within_forecast(period, scenarios)
    planner = Planner(infrastructure, solver, stop, costs or Costs(), step_hours, period, seed, moves=moves)
    advice = ask(policy or Lookahead(), planner, scenarios, current, state, forbidden, autoscaler)
    return replace(advice, notices=(*scenarios.notices, *advice.notices, *notices, *cut))
