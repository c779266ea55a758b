"""What one run leaves to the next: the policy's memory, its last answer, and what that answer left running."""

import hashlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from placement.limiting.limits import StepLimits
from placement.model.checker import pool_can_run
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Schedule, ScheduleRecord, Stage, Underway
from placement.networks.exits import with_present_exits
from placement.planning.giving_way.traffic_first import as_kept
from placement.planning.planner import Planner, Proposal
from placement.simulation.fleet import Fleet
from placement.simulation.observation import LastAnswer, PolicyState, TrafficPolicy
from placement.solvers.protocols import LearningSolver

if TYPE_CHECKING:
    from forecasting import Scenarios


class LastRun(NamedTuple):
    """What a run goes on from.

    Attributes:
        state: What the policy remembered. It is empty if the saved state is another policy's.
        running: The plan that runs now: the current one, or the stage of it that has begun since.
        underway: The pooled instances that run and are ordered. None if nothing runs.
        notices: What had to be assumed.
    """

    state: PolicyState
    running: Plan | None
    underway: tuple[Underway, ...] | None
    notices: tuple[str, ...]


def recall_last_run(
    policy: TrafficPolicy, planner: Planner, scenarios: "Scenarios", current: Plan | None, state: PolicyState | None
) -> LastRun:
    """Give a policy its memory back, and work out what runs when the scenarios start."""
    notices = []
    if state is not None and state.policy != type(policy).__name__:
        notices.append(f"The saved state is of another policy ({state.policy}), so this one starts afresh.")
        state = None
    state = state or PolicyState()
    policy.recall(state)

    underway = _underway(planner, scenarios, current, state)
    staged = left_running(state, first_hour(scenarios)) if _was_applied(state, current) else None
    if staged is not None and staged != current:
        current = with_present_exits(planner.rows.problem, staged)
        notices.append("The last plan's replicas are taken to have started and stopped on time (replicas_by_hour).")
    return LastRun(state, current, underway, tuple(notices))


def memory_of(policy: TrafficPolicy) -> PolicyState:
    """Return what a policy remembers, under the name of its class."""
    return replace(policy.remember(), policy=type(policy).__name__)


def with_answer(state: PolicyState, question: str, proposal: Proposal) -> PolicyState:
    """Note in a state what the policy answered to the question with this digest."""
    rates = tuple(demand.rate for demand in proposal.problem.demand.values())
    answer = LastAnswer(question, _digest_instances(proposal.plan), dict(proposal.problem.weights), rates)
    return replace(state, answered=answer)


def with_orders(
    state: PolicyState, schedule: Schedule | None, stages: tuple[Stage, ...], hour: float, step_hours: float
) -> PolicyState:
    """Note in a state the schedule and the stages that begin at some hour since 1970."""
    dated = tuple((hour + stage.step * step_hours, stage.plan) for stage in stages)
    return replace(state, schedule=ScheduleRecord.of(schedule) if schedule else None, stages=dated)


def first_hour(scenarios: "Scenarios") -> float:
    """Return when the scenarios start, in hours since 1970. A time without a zone is taken as UTC."""
    start = scenarios.start if scenarios.start.tzinfo else scenarios.start.replace(tzinfo=UTC)
    return start.timestamp() / 3600


def repeat_last_answer(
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


def digest_question(policy: TrafficPolicy, planner: Planner, scenarios: "Scenarios", limits: StepLimits) -> str:
    """Hash all that the policy's answer depends on, but the current plan."""
    measurements = planner.solver.knowledge.rounds if isinstance(planner.solver, LearningSolver) else 0
    settings = policy, planner.rows.problem, planner.costs, planner.solver, planner.stop, planner.period, planner.moves
    operations = planner.infrastructure.calendar, planner.kwh_prices
    digest = hashlib.sha256(repr((*settings, *operations, limits, measurements, scenarios.start.isoformat())).encode())
    for values in (scenarios.past[:, -1], scenarios.mean, scenarios.upper, scenarios.rates, scenarios.weights):
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()[:16]


def _underway(
    planner: Planner, scenarios: "Scenarios", current: Plan | None, state: PolicyState
) -> tuple[Underway, ...] | None:
    """Return the pooled instances that run and are ordered. The last schedule counts only if its plan was applied."""
    if current is None:
        return None
    last = state.schedule.schedule() if state.schedule and _was_applied(state, current) else None
    return underway_at(planner.rows.problem, current, last, scenarios.start, scenarios.step)


def underway_at(
    problem: Problem, current: Plan, last: Schedule | None, start: datetime, step: timedelta
) -> tuple[Underway, ...]:
    """Return what runs and what has been ordered at some time, if the last schedule has been followed until then.

    Before a schedule and after its end, the current plan's own instances run.
    """
    if last is None or last.step != step or (last.start.tzinfo is None) != (start.tzinfo is None):
        return Underway.of(current)
    steps = (start - last.start) // step
    if not 0 <= steps <= last.steps or not all(pool_can_run(problem, site) for site in last.sites):
        return Underway.of(current)
    fleet = Fleet(problem, step, Plan(), last.underway)
    fleet.follow(fleet.running or Plan(), last, steps)
    return fleet.underway or ()


def left_running(state: PolicyState, hour: float) -> Plan | None:
    """Return the plan of the last stage that has begun before some time, in hours since 1970. None if none has."""
    begun = [plan for begins, plan in state.stages if begins < hour]
    return begun[-1] if begun else None


def _was_applied(state: PolicyState, current: Plan | None) -> bool:
    """Say whether the current plan is the policy's last answer."""
    return current is not None and state.answered is not None and state.answered.plan == _digest_instances(current)


def _digest_instances(plan: Plan) -> str:
    """Hash where a plan's instances run."""
    instances = sorted(plan.instances), sorted(plan.pool_sizes.items())
    return hashlib.sha256(repr(instances).encode()).hexdigest()[:16]
