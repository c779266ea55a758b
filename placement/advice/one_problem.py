"""Make advice by solving one problem, with one rate for each demand, and then hold it against a forecast."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from placement.advice.advice import Advice
from placement.advice.clock import on_local_clock
from placement.advice.notices import time_limit_notices, within_forecast
from placement.explain.evidence import gather_evidence
from placement.limiting.limits import ForbiddenSteps, StepLimits
from placement.limiting.proposals import objective_of, strictly_within, within
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.planning.giving_way.traffic_first import serve_first, solving
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.peak import peak_of
from placement.planning.planner import Moves, Planner, Proposal, require_moves, restrain_moves
from placement.planning.scenarios import WeightedScenarios
from placement.simulation.replay import POLICY_SOLVER, POLICY_STOP
from placement.solvers.auto import Auto
from placement.solvers.base import Solver, Status, Stop, uninterrupted
from placement.solvers.conflicts import refuse_conflicts
from placement.solvers.protocols import LearningSolver

if TYPE_CHECKING:
    from forecasting import Scenarios

_EVIDENCE_HOURS = 24.0  # for a plan that no policy made
_FIRST_PLACEMENT_SHARE = 1 / 3  # of a time limit
_PROBLEM_STOP = Stop(seconds=10)


def recommend_for_problem(
    problem: Problem,
    *,
    current: Plan | None = None,
    solver: Solver | None = None,
    stop: Stop = _PROBLEM_STOP,
    moves: Moves = "worthwhile",
    expected: Mapping[str, float] | None = None,
    forbidden: tuple[ForbiddenSteps, ...] = (),
    seed: int = 0,
) -> Advice:
    """Plan for one rate for each demand, by the problem's own objective.

    Args:
        problem: The network, services, rates, weights and rules.
        current: What runs now. None starts afresh.
        solver: By default `Auto()`.
        stop: Limits the solver. By default 10 seconds.
        moves: "worthwhile" makes each move that pays, and "needed" only those that rules and overloads demand.
        expected: The forecast's peak of each demand, in Mbit/s. With it, the problem's rates and rules give way to
            that traffic. Without it, a demand that does not fit is left out.
        forbidden: The steps that the plan may not take. Like the rule `max_steps`, they never give way here.
        seed: For the solver.

    Returns:
        The checked plan, with its change list. `add_evidence` adds its expected cost and its risks.
    """
    require_moves(moves)
    limits = StepLimits(problem.rules.max_steps, forbidden)
    problem = replace(problem, rules=replace(problem.rules, max_steps=None))
    refuse_conflicts(problem, current)
    chosen = solver or Auto()
    learned = {}  # with each plan, by its routes

    def solve(posed: Problem, limit: Stop) -> Proposal:
        posed, kept = restrain_moves(posed, current, moves)
        if kept:
            return kept
        if isinstance(chosen, LearningSolver):
            result, wiser = chosen.decide(posed, current, stop=limit, seed=seed)
            learned[result.solved()[0].routes] = wiser.knowledge
            return Proposal(posed, result)
        return Proposal(posed, chosen.solve(posed, current, stop=limit, seed=seed))

    if expected is None:
        proposal = solve(problem, stop)
    else:
        traffic = np.array([[min(demand.rate, expected[name])] for name, demand in problem.demand.items()])
        proposal = serve_first(problem, current, solve, stop, traffic=traffic)

    knowledge = learned.get(proposal.plan.routes) if learned else None
    proposal = strictly_within(limits, proposal, current)
    result = proposal.result
    late = () if result.status is Status.OPTIMAL else time_limit_notices(stop, result.seconds)
    return Advice(
        proposal.problem,
        result,
        current,
        (*proposal.notices, *late),
        learned=knowledge,
        limits=limits,
        goal=proposal.goal,
    )


def limit_steps(
    advice: Advice,
    infrastructure: Infrastructure,
    scenarios: "Scenarios",
    *,
    forbidden: tuple[ForbiddenSteps, ...] = (),
    period: int | None = None,
    priced: Problem | None = None,
) -> Advice:
    """Cut a plan for one rate for each demand down to the infrastructure's `max_steps`, as far as traffic allows.

    Args:
        advice: From `recommend_for_problem`, for a problem that the infrastructure posed.
        infrastructure: The network, servers, services and rules.
        scenarios: The traffic that may come.
        forbidden: The steps that the plan may not take, as from `turn_down`.
        period: The number of steps until the next plan. By default, and at most, the forecast's horizon.
        priced: The problem whose objective ranks the plans, if it is not the advice's own.
    """
    scenarios = on_local_clock(infrastructure.demand_scenarios(scenarios), infrastructure.calendar)
    peak = peak_of(infrastructure, scenarios, period)
    limits = StepLimits(infrastructure.rules.max_steps, forbidden)
    cost = objective_of(priced or advice.problem, advice.current)
    limited = within(limits, Proposal(advice.problem, advice.result, advice.notices), advice.current, peak, cost)
    return replace(
        advice,
        problem=limited.problem,
        result=limited.result,
        notices=limited.notices,
        peak=peak,
        limits=limits,
        goal=limited.goal,
    )


def add_evidence(
    advice: Advice,
    infrastructure: Infrastructure,
    scenarios: "Scenarios",
    *,
    costs: Costs | None = None,
    period: int | None = None,
) -> Advice:
    """Work out how a plan for one rate for each demand would fare over the scenarios of the next 24 hours.

    Args:
        advice: From `recommend_for_problem`, for a problem that the infrastructure posed.
        infrastructure: The network, servers, services and rules.
        scenarios: The traffic that may come.
        costs: The prices of running and changing a plan. By default `Costs()`.
        period: The number of steps until the next plan. By default, and at most, the forecast's horizon.
    """
    scenarios = on_local_clock(infrastructure.demand_scenarios(scenarios), infrastructure.calendar)
    step_hours = scenarios.step / timedelta(hours=1)
    period, cut = within_forecast(period, scenarios)
    planner = Planner(infrastructure, POLICY_SOLVER, POLICY_STOP, costs or Costs(), step_hours, period)
    planner = planner.during(scenarios.start, scenarios.mean.shape[1])
    assumed = infrastructure.notices_for(scenarios.start, scenarios.time_of(period))
    weighted = WeightedScenarios.over(scenarios.rates, scenarios.weights, scenarios.leads, step_hours, _EVIDENCE_HOURS)
    return replace(
        advice,
        notices=(*advice.notices, *scenarios.notices, *cut, *assumed),
        evidence=gather_evidence(planner, weighted.with_paths(scenarios), advice.current, advice.plan, scenarios.start),
        scenarios=scenarios,
        expires=scenarios.time_of(period),
        peak=peak_of(planner.infrastructure, scenarios, period),
    )


def first_placement(problem: Problem, solver: Solver, stop: Stop, seed: int = 0) -> tuple[Plan, Stop]:
    """Make a plan to stand in for the current one, where the user has none.

    Args:
        problem: The infrastructure at the last observed traffic. The rule `survive` is left to the plan that follows.
        solver: Makes the plan.
        stop: The limit for both plans. This one takes up to a third of the seconds.
        seed: For the solver.

    Returns:
        The plan, and what is left of the limit.
    """
    refuse_conflicts(problem, None)
    problem = without_survive(problem)
    solve = solving(solver, None, seed)
    if stop.seconds is None:
        return uninterrupted(serve_first(problem, None, solve, stop).result).solved()[0], stop
    share = stop.seconds * _FIRST_PLACEMENT_SHARE
    first = uninterrupted(serve_first(problem, None, solve, replace(stop, seconds=share)).result)
    return first.solved()[0], replace(stop, seconds=stop.seconds - min(share, first.seconds))
