"""Asking a policy once, as the replay does at each planning time."""

import hashlib
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import UTC, timedelta
from math import isclose

import numpy as np

from placement.errors import PlacementError
from placement.explain.evidence import Evidence, gather_evidence
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.proposal import Proposal
from placement.planning.scenarios import Known
from placement.simulation.recording import Observation, RecordedForecasts, TrafficPolicy
from placement.simulation.state import Answered, PolicyState
from placement.solvers.base import Result
from placement.solvers.baselines.scaling.scalers import Ucb


@dataclass(frozen=True, slots=True)
class Advice:
    problem: Problem  # with rates and rules that the plan keeps
    result: Result  # checked on that problem, after the current plan
    evidence: Evidence
    state: PolicyState  # for the next time
    changed: bool  # False if the plan is the one in force
    notices: tuple[str, ...]

    @property
    def plan(self) -> Plan:
        return self.result.solved()[0]


def ask(
    policy: TrafficPolicy,
    planner: Planner,
    known: Known,
    current_plan: Plan | None = None,
    state: PolicyState | None = None,
) -> Advice:
    """The plan that `replay` would make if it knew just this. `known` has the planner's demands, in their order."""
    _refuse_misuse(policy, planner, known)
    policy, kind, notices = deepcopy(policy), type(policy).__name__, []
    if state is not None and state.policy != kind:
        notices.append(f"The saved state is of another policy ({state.policy}), so this one starts afresh.")
        state = None
    state = state or PolicyState()
    policy.recall(state)

    observation = _observation(known, current_plan)
    question = _question(policy, planner, known)
    if proposal := _as_before(planner, current_plan, state.answered, question):
        notices.append("The current plan was made for this same forecast and infrastructure, so it stays.")
    else:
        proposal = _on_real_capacities(planner, current_plan, _propose(policy, planner, observation))
        rates = tuple(demand.rate for demand in proposal.problem.demand.values())
        answered = Answered(question, _instances(proposal.plan), dict(proposal.problem.weights), rates)
        state = replace(policy.remember(), policy=kind, answered=answered)

    cases = observation.cases(planner.step_hours, policy.hours_ahead)
    evidence = gather_evidence(planner, cases, current_plan, proposal.plan, known.start)
    changed = current_plan is None or _content(proposal.plan) != _content(current_plan)
    return Advice(proposal.problem, proposal.result, evidence, state, changed, (*notices, *proposal.notices))


def _refuse_misuse(policy: TrafficPolicy, planner: Planner, known: Known) -> None:
    if policy.foresees:
        raise PlacementError(
            f"The {type(policy).__name__.lower()} policy needs the traffic that is still to come, so it can only be "
            "replayed. Choose another policy."
        )
    if tuple(known.names) != tuple(planner.infrastructure.demands):
        raise PlacementError("The cases are not the planner's demands in their order. Pass cases.select(demands).")
    if not isclose(hours := known.step / timedelta(hours=1), planner.step_hours):
        raise PlacementError(f"The cases have steps of {hours:g} hours, and the planner of {planner.step_hours:g}.")


def _observation(known: Known, current_plan: Plan | None) -> Observation:
    start = known.start if known.start.tzinfo else known.start.replace(tzinfo=UTC)
    return Observation(
        past=known.past,
        outlook=RecordedForecasts(np.array([known.past.shape[1]]), known.mean[:, None], known.upper[:, None]),
        plan=current_plan,
        scheduled=True,
        hour=start.timestamp() / 3600,
        joint=lambda: known,
        peak=known.peak,
        inherited=True,
    )


def _propose(policy: TrafficPolicy, planner: Planner, observation: Observation) -> Proposal:
    """A policy that changes nothing stands by the current plan for the last observed traffic."""
    proposal = policy.propose(observation, planner)
    if proposal is None and observation.plan is not None:
        proposal = Proposal.checked(_weighed(planner, observation.past[:, -1]), observation.plan, observation.plan)
    if proposal is None:
        raise PlacementError(f"The policy {type(policy).__name__} made no plan, and none in force holds. Fix it.")
    return proposal


def _weighed(planner: Planner, rates: Floats) -> Problem:
    return planner.problem(rates, move_cost=planner.costs.planned_move, hours=planner.period_hours)


def _on_real_capacities(planner: Planner, current_plan: Plan | None, proposal: Proposal) -> Proposal:
    """A policy's `fill` shrinks the capacities that its solver sees. The user should see the real ones."""
    if proposal.problem.network == planner.infrastructure.network:
        return proposal
    rates = np.array([demand.rate for demand in proposal.problem.demand.values()])
    real = Proposal.checked(
        replace(planner.problem(rates), weights=proposal.problem.weights), proposal.plan, current_plan
    )
    if real is None:
        return proposal
    return replace(proposal, problem=real.problem, result=replace(real.result, seconds=proposal.result.seconds))


def _as_before(planner: Planner, current_plan: Plan | None, last: Answered | None, question: str) -> Proposal | None:
    """A second search could find a little more, or spend `max_moves` again. Neither is worth a second change."""
    if current_plan is None or last is None or (last.question, last.plan) != (question, _instances(current_plan)):
        return None
    if len(last.rates) != len(planner.infrastructure.demands):
        return None
    return Proposal.checked(
        replace(planner.problem(np.array(last.rates)), weights=last.weights), current_plan, current_plan
    )


def _question(policy: TrafficPolicy, planner: Planner, known: Known) -> str:
    asked = policy, planner.rows.problem, planner.costs, planner.solver, planner.stop, planner.period, planner.moves
    measured = planner.solver.knowledge.rounds if isinstance(planner.solver, Ucb) else 0
    digest = hashlib.sha256(repr((*asked, measured, known.start.isoformat())).encode())
    for values in (known.past[:, -1], known.mean, known.upper, known.rates, known.weights):
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()[:16]


def _instances(plan: Plan) -> str:
    return hashlib.sha256(repr((sorted(plan.instances), sorted(plan.pool_sizes.items()))).encode()).hexdigest()[:16]


def _content(plan: Plan) -> tuple[object, ...]:
    """In no order."""
    return set(plan.routes), set(plan.standby), plan.pool_sizes
