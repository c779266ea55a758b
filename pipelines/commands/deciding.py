"""The plan that `place` proposes: a policy's, or a solver's for one rate a demand."""

from dataclasses import dataclass, replace
from datetime import timedelta

from forecasting import ForecastError
from forecasting.scenarios.scenarios import Scenarios
from pipelines import terminal
from pipelines.inputs.current_plan import STATE
from pipelines.inputs.situation import PLANNED_FOR, ExpectedDemands, Situation
from pipelines.inputs.solver import LEARNED
from pipelines.reports.page import count, number
from pipelines.settings.place import PlaceSettings
from placement import Keeping, Plan, Problem, Result, Solver, Stop, Ucb, refuse_conflicts
from placement.advice.asking import ask
from placement.explain.evidence import Evidence, gather_evidence
from placement.model.problem import without_survive
from placement.planning.planner import Planner, restrain_moves
from placement.planning.scenarios import WeightedScenarios
from placement.simulation.loop import Savable
from placement.simulation.recording import TrafficPolicy
from placement.solvers.base import uninterrupted

FIRST_PLACEMENT_SHARE = 1 / 3  # of the time limit
_EVIDENCE_HOURS = 24.0
_FAR_ABOVE = 10


@dataclass(frozen=True, slots=True)
class Decision:
    problem: Problem  # with rates and rules that the plan keeps
    previous: Plan | None
    result: Result
    notices: tuple[str, ...] = ()
    states: tuple[tuple[str, Savable], ...] = ()  # for the next run, each with its file's name
    cases: Scenarios | None = None
    evidence: Evidence | None = None


def decide(settings: PlaceSettings, situation: Situation, solver: Solver) -> Decision:
    previous = situation.current_plan
    stop = settings.solver.stop
    expected = situation.expected
    notices = []
    refuse_conflicts(situation.present, previous)
    if previous is None and expected:
        with terminal.stage("No plan is in force (previous=), so placing for the last observed traffic first"):
            previous, stop = _first_placement(solver, _weighted(settings, situation.present), stop, settings.run.seed)
        notices.append("The current plan is a first placement for the last observed traffic (previous).")

    method = settings.policy_name or settings.solver.name
    with terminal.stage(f"Placing {count(len(situation.present.demand), 'demand')} with {method}"):
        if expected is None:
            decision = _solve(settings, situation.present, previous, solver, stop)
        elif settings.policy:
            decision = _ask(
                settings, settings.policy, replace(situation, current_plan=previous), expected, solver, stop
            )
        else:
            decision = _solve_for_rates(settings, expected, previous, solver, stop)
    return replace(decision, notices=(*decision.notices, *notices))


def _ask(
    settings: PlaceSettings,
    policy: TrafficPolicy,
    situation: Situation,
    expected: ExpectedDemands,
    solver: Solver,
    stop: Stop,
) -> Decision:
    cases = expected.cases()
    advice = ask(
        policy, _planner(settings, expected, cases, solver, stop), cases, situation.current_plan, situation.state
    )
    notices = (
        f"Planned by the {settings.policy_name} policy, just as replay runs it. For another, give policy=NAME.",
        *cases.notices,
        *advice.notices,
    )
    return Decision(
        advice.problem, situation.current_plan, advice.result, notices, ((STATE, advice.state),), cases, advice.evidence
    )


def _solve_for_rates(
    settings: PlaceSettings, expected: ExpectedDemands, previous: Plan | None, solver: Solver, stop: Stop
) -> Decision:
    plan_for = settings.plan_for or "upper"
    rates = expected.rates
    problem = expected.planned_for(plan_for)
    if rates[plan_for].sum() > _FAR_ABOVE * rates["mean"].sum():
        terminal.warn(
            f"The plan is for over {_FAR_ABOVE} times the forecast, most of all for {rates[plan_for].idxmax()}. "
            "Check that series, or use plan_for=mean."
        )
    decision = _solve(settings, problem, previous, solver, stop)
    notice = f"Planned for {PLANNED_FOR[plan_for]}: {number(rates[plan_for].sum())} Mbit/s in all (plan_for)."
    try:
        cases = expected.cases()
    except ForecastError as error:
        return replace(decision, notices=(notice, f"Expected costs and chances are left out. {error}"))
    planner = _planner(settings, expected, cases, solver, stop)
    weighted = WeightedScenarios.over(cases.rates, cases.weights, cases.leads, planner.step_hours, _EVIDENCE_HOURS)
    evidence = gather_evidence(planner, weighted, previous, decision.result.solved()[0], cases.start)
    return replace(decision, notices=(notice, *cases.notices), cases=cases, evidence=evidence)


def _solve(settings: PlaceSettings, problem: Problem, previous: Plan | None, solver: Solver, stop: Stop) -> Decision:
    problem, kept = restrain_moves(_weighted(settings, problem), previous, settings.moves)
    if kept:
        return Decision(problem, previous, kept.result)
    seed = settings.run.seed
    if settings.migrate is not None:
        solver = Keeping(solver, settings.migrate)
    if isinstance(solver, Ucb):
        result, scaler = solver.decide(problem, previous, stop=stop, seed=seed)
        return Decision(problem, previous, result, states=((LEARNED, scaler.knowledge),))
    return Decision(problem, previous, solver.solve(problem, previous, stop=stop, seed=seed))


def _planner(
    settings: PlaceSettings, expected: ExpectedDemands, cases: Scenarios, solver: Solver, stop: Stop
) -> Planner:
    period = settings.period or cases.mean.shape[1]
    hours = cases.step / timedelta(hours=1)
    return Planner(
        expected.infrastructure, solver, stop, settings.costs, hours, period, settings.run.seed, moves=settings.moves
    )


def _weighted(settings: PlaceSettings, problem: Problem) -> Problem:
    limited = problem.one_replica_per_path or settings.one_replica_per_path
    return replace(problem, weights={**problem.weights, **settings.weights}, one_replica_per_path=limited)


def _first_placement(solver: Solver, present: Problem, stop: Stop, seed: int) -> tuple[Plan, Stop]:
    """The plan, and what is left of the stopping rule."""
    present = without_survive(present)
    if stop.seconds is None:
        return uninterrupted(solver.solve(present, stop=stop, seed=seed)).solved()[0], stop
    share = stop.seconds * FIRST_PLACEMENT_SHARE
    first = uninterrupted(solver.solve(present, stop=replace(stop, seconds=share), seed=seed))
    return first.solved()[0], replace(stop, seconds=stop.seconds - min(share, first.seconds))
