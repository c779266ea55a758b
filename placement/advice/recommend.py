"""Making advice: by asking a policy once, as the replay does at each planning time, or by solving one problem."""

import hashlib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, timedelta
from math import isclose
from typing import TYPE_CHECKING

import numpy as np

from placement.advice.advice import Advice
from placement.advice.clock import on_local_clock
from placement.advice.doubt import review_data
from placement.advice.operations import operations_notices
from placement.advice.scheduling import horizon_notices, underway_at
from placement.advice.stages import left_running
from placement.errors import PlacementError
from placement.explain.evidence import gather_evidence
from placement.limiting.limits import ForbiddenSteps, StepLimits
from placement.limiting.proposals import objective_of, strictly_within, within
from placement.model.current_plan import with_present_names
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.model.schedule import ScheduleRecord, Underway
from placement.networks.exits import with_present_exits
from placement.planning.autoscaler import Autoscaler
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.peak import Peak
from placement.planning.planner import Moves, Planner, Proposal, require_moves, restrain_moves
from placement.planning.running import RunningTable
from placement.planning.scenarios import WeightedScenarios
from placement.planning.traffic_first import as_kept, serve_first, solving
from placement.policies.lookahead import Lookahead
from placement.scheduling.reactions import added_on_top
from placement.scheduling.stages import has_working_replicas, obstacle_to_stages
from placement.simulation.calendar import CalendarView
from placement.simulation.holding import lacks_demands
from placement.simulation.observation import LastAnswer, Observation, PolicyState, RecordedForecasts, TrafficPolicy
from placement.simulation.replay import POLICY_SOLVER, POLICY_STOP
from placement.solvers.auto import Auto
from placement.solvers.base import Clock, Result, Solver, Status, Stop, uninterrupted
from placement.solvers.conflicts import refuse_conflicts
from placement.solvers.protocols import LearningSolver
from placement.wording import count

if TYPE_CHECKING:
    from forecasting import Scenarios

_EVIDENCE_HOURS = 24.0  # for a plan that no policy made
_FIRST_PLACEMENT_SHARE = 1 / 3  # of a time limit
_USED_UP = 0.9  # of a time limit; a solver keeps a little back for its last check
_PROBLEM_STOP = Stop(seconds=10)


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
    period, cut = _within_forecast(period, scenarios)
    planner = Planner(infrastructure, solver, stop, costs or Costs(), step_hours, period, seed, moves=moves)
    advice = ask(policy or Lookahead(), planner, scenarios, current, state, forbidden, autoscaler)
    return replace(advice, notices=(*scenarios.notices, *advice.notices, *notices, *cut))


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
    late = () if result.status is Status.OPTIMAL else _time_limit_notices(stop, result.seconds)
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
    peak = Peak(infrastructure, scenarios.mean[:, :period], scenarios.start, scenarios.step)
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
    period, cut = _within_forecast(period, scenarios)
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
        peak=_peak(planner, scenarios),
    )


def _within_forecast(period: int | None, scenarios: "Scenarios") -> tuple[int, tuple[str, ...]]:
    """Return the number of steps that a plan covers, with a notice if the forecast ends before the period."""
    horizon = scenarios.mean.shape[1]
    if period is None or period <= horizon:
        return period or horizon, ()
    notice = (
        f"period={period} is cut to the forecast's {count(horizon, 'step')}, since a plan never outlives its forecast. "
        f"For a longer plan, train with horizon={period}."
    )
    return horizon, (notice,)


def _peak(planner: Planner, scenarios: "Scenarios") -> Peak:
    return Peak(planner.infrastructure, scenarios.mean[:, : planner.period], scenarios.start, scenarios.step)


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


def ask(
    policy: TrafficPolicy,
    planner: Planner,
    scenarios: "Scenarios",
    current: Plan | None = None,
    state: PolicyState | None = None,
    forbidden: tuple[ForbiddenSteps, ...] = (),
    autoscaler: Autoscaler | None = None,
) -> Advice:
    """Ask a policy for one plan. The scenarios are in Mbit/s, and have the planner's demands in their order."""
    _refuse_misuse(policy, planner, scenarios)
    policy = deepcopy(policy)
    kind = type(policy).__name__
    notices = []
    if state is not None and state.policy != kind:
        notices.append(f"The saved state is of another policy ({state.policy}), so this one starts afresh.")
        state = None
    state = state or PolicyState()
    policy.recall(state)

    underway = _underway(planner, scenarios, current, state)
    staged = left_running(state, _observation(scenarios, current).hour) if _was_applied(state, current) else None
    if staged is not None and staged != current:
        current = with_present_exits(planner.rows.problem, staged)
        notices.append("The last plan's replicas are taken to have started and stopped on time (replicas_by_hour).")
    observation = replace(_observation(scenarios, current), forbidden=forbidden, underway=underway)
    planner = planner.during(scenarios.start, scenarios.mean.shape[1])
    observation, until_next_window = CalendarView(policy, planner).adapt(observation)
    limits = StepLimits(planner.infrastructure.rules.max_steps, observation.forbidden)
    question = _digest_question(policy, planner, scenarios, limits)
    if proposal := _repeat_last_answer(until_next_window, current, state.answered, question):
        notices.append("The current plan was made for this same forecast and infrastructure, so it stays.")
    else:
        clock = Clock(planner.stop)
        proposal = _on_real_capacities(until_next_window, current, _propose(policy, until_next_window, observation))
        notices += _time_limit_notices(planner.stop, clock.elapsed)
        proposal = policy.within_limits(proposal, observation, until_next_window)
        state = replace(policy.remember(), policy=kind)

    schedule = None
    if not lacks_demands(scenarios.findings):  # It would shrink the pools to the traffic that is known.
        schedule = policy.schedule(replace(observation, autoscaler=autoscaler), planner, proposal.plan)
    rates = tuple(demand.rate for demand in proposal.problem.demand.values())
    answer = LastAnswer(question, _digest_instances(proposal.plan), dict(proposal.problem.weights), rates)
    state = replace(state, answered=answer)

    stages = () if lacks_demands(scenarios.findings) else policy.stages(observation, planner, proposal.plan)
    dated = tuple((observation.hour + stage.step * planner.step_hours, stage.plan) for stage in stages)
    notices += _replica_notices(policy, planner, forbidden, proposal.plan)
    notices += horizon_notices(planner.rows.problem, schedule, planner.period)
    notices += operations_notices(planner, observation.timetable, scenarios.start, scenarios.mean.shape[1])
    weighted = observation.scenarios(planner.step_hours, policy.hours_counted(until_next_window)).with_paths(scenarios)
    with_drains = replace(until_next_window, period=planner.period)
    changeover = observation.changeover(proposal.plan)
    phases = observation.phases(proposal.plan)
    if schedule and autoscaler:
        phases = [
            phase._replace(added=added_on_top(autoscaler, planner, phase.plan, schedule, scenarios, weighted))
            for phase in phases
        ]
        notices.append(f"The schedule is the floor of an autoscaler with {autoscaler}. Without one, it is too low.")
    return Advice(
        proposal.problem,
        _without_proof(proposal.result),
        current,
        notices=(*notices, *proposal.notices),
        by_policy=True,
        evidence=gather_evidence(with_drains, weighted, current, proposal.plan, scenarios.start, schedule, phases),
        scenarios=scenarios,
        expires=scenarios.start + planner.period * scenarios.step,
        state=replace(state, schedule=ScheduleRecord.of(schedule) if schedule else None, stages=dated),
        schedule=schedule,
        stages=stages,
        changeover=changeover,
        limits=limits,
        goal=proposal.goal,
        peak=_peak(planner, scenarios),
    )


def _underway(
    planner: Planner, scenarios: "Scenarios", current: Plan | None, state: PolicyState
) -> tuple[Underway, ...] | None:
    """Return the pooled instances that run and are ordered. The last schedule counts only if its plan was applied."""
    if current is None:
        return None
    last = state.schedule.schedule() if state.schedule and _was_applied(state, current) else None
    return underway_at(planner.rows.problem, current, last, scenarios.start, scenarios.step)


def _was_applied(state: PolicyState, current: Plan | None) -> bool:
    """Say whether the current plan is the policy's last answer."""
    return current is not None and state.answered is not None and state.answered.plan == _digest_instances(current)


def _replica_notices(
    policy: TrafficPolicy, planner: Planner, forbidden: tuple[ForbiddenSteps, ...], plan: Plan
) -> list[str]:
    """Tell the user what keeps the policy from planning a plan's replicas by the hour."""
    obstacle = obstacle_to_stages(planner, forbidden)
    if not (obstacle and isinstance(policy, Lookahead) and policy.replicas_by_hour and has_working_replicas(plan)):
        return []
    return [f"The services' own replicas run all the time, since replicas_by_hour does not work with {obstacle}."]


def _without_proof(result: Result) -> Result:
    """Drop the bound from a policy's result. It holds at one rate a demand, and not for the expected cost."""
    return replace(result, status=Status.FEASIBLE, bound=None)


def _time_limit_notices(stop: Stop, seconds: float) -> tuple[str, ...]:
    """Tell the user if a search of so many seconds was ended by the clock."""
    if stop.seconds is None or seconds < _USED_UP * stop.seconds:
        return ()
    return ("The time ran out before this plan was proven the best. More time may find a better one (time_limit).",)


def _refuse_misuse(policy: TrafficPolicy, planner: Planner, scenarios: "Scenarios") -> None:
    if policy.foresees:
        raise PlacementError(
            f"The {type(policy).__name__.lower()} policy needs the traffic that is still to come, so it can only be "
            "replayed. Choose another policy."
        )
    if tuple(scenarios.names) != tuple(planner.infrastructure.demands):
        raise PlacementError(
            "The scenarios are not the planner's demands in their order. Pass scenarios.select(demands)."
        )
    hours = scenarios.step / timedelta(hours=1)
    if not isclose(hours, planner.step_hours):
        raise PlacementError(f"The scenarios have steps of {hours:g} hours, and the planner of {planner.step_hours:g}.")


def _observation(scenarios: "Scenarios", current: Plan | None) -> Observation:
    """Present a stored forecast to a policy as if it were a planning time of a replay."""
    start = scenarios.start if scenarios.start.tzinfo else scenarios.start.replace(tzinfo=UTC)
    origins = np.array([scenarios.past.shape[1]])
    return Observation(
        past=scenarios.past,
        forecasts=RecordedForecasts(origins, scenarios.mean[:, None], scenarios.upper[:, None]),
        plan=current,
        scheduled=True,
        hour=start.timestamp() / 3600,
        draw_scenarios=lambda: scenarios,
        peak=scenarios.peak,
        inherited=True,
        time=scenarios.start,
    )


def _propose(policy: TrafficPolicy, planner: Planner, observation: Observation) -> Proposal:
    """Return the policy's proposal. If it changes nothing, that is the current plan at the last observed traffic."""
    proposal = policy.propose(observation, planner)
    if proposal is None and observation.plan is not None:
        last_rates = observation.past[:, -1]
        problem = planner.problem(last_rates, move_cost=planner.costs.planned_move, hours=planner.period_hours)
        proposal = Proposal.checked(problem, observation.plan, observation.plan)
    if proposal is None:
        raise PlacementError(
            f"The policy {type(policy).__name__} made no plan, and there is no current plan that holds. "
            "Make its `propose` return one."
        )
    return proposal


def _on_real_capacities(planner: Planner, current: Plan | None, proposal: Proposal) -> Proposal:
    """Restate a proposal on the real capacities, where a policy's `fill` has shrunk those that its solver saw."""
    if proposal.problem.network == planner.infrastructure.network:
        return proposal
    rates = np.array([demand.rate for demand in proposal.problem.demand.values()])
    real = Proposal.checked(replace(planner.problem(rates), weights=proposal.problem.weights), proposal.plan, current)
    if real is None:
        return proposal
    return replace(proposal, problem=real.problem, result=replace(real.result, seconds=proposal.result.seconds))


def _repeat_last_answer(
    planner: Planner, current: Plan | None, last: LastAnswer | None, question: str
) -> Proposal | None:
    """Propose the current plan again, if it was the answer to this same question.

    A second search could find a little more, or spend `max_moves` again. Neither is worth a second change.
    """
    if current is None or last is None:
        return None
    is_same = last.question == question and last.plan == _digest_instances(current)
    if not is_same or len(last.rates) != len(planner.infrastructure.demands):
        return None
    problem = replace(planner.problem(np.array(last.rates)), weights=last.weights)
    return Proposal.checked(problem, current, current) or as_kept(problem, current, current)


def _digest_question(policy: TrafficPolicy, planner: Planner, scenarios: "Scenarios", limits: StepLimits) -> str:
    """Hash all that the policy's answer depends on, but the current plan."""
    measurements = planner.solver.knowledge.rounds if isinstance(planner.solver, LearningSolver) else 0
    settings = policy, planner.rows.problem, planner.costs, planner.solver, planner.stop, planner.period, planner.moves
    operations = planner.infrastructure.calendar, planner.kwh_prices
    digest = hashlib.sha256(repr((*settings, *operations, limits, measurements, scenarios.start.isoformat())).encode())
    for values in (scenarios.past[:, -1], scenarios.mean, scenarios.upper, scenarios.rates, scenarios.weights):
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()[:16]


def _digest_instances(plan: Plan) -> str:
    """Hash where a plan's instances run."""
    instances = sorted(plan.instances), sorted(plan.pool_sizes.items())
    return hashlib.sha256(repr(instances).encode()).hexdigest()[:16]
