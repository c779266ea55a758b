"""Ask a policy for one plan, as the replay does at each planning time."""

from copy import deepcopy
from dataclasses import replace
from datetime import timedelta
from math import isclose
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from placement.advice.advice import Advice
from placement.advice.last_run import (
    LastRun,
    digest_question,
    first_hour,
    memory_of,
    recall_last_run,
    repeat_last_answer,
    with_answer,
    with_orders,
)
from placement.advice.notices import replica_notices, time_limit_notices
from placement.advice.operations import operations_notices
from placement.advice.scheduling import horizon_notices
from placement.errors import PlacementError
from placement.explain.evidence import Evidence, gather_evidence
from placement.limiting.limits import ForbiddenSteps, StepLimits
from placement.model.plan import Plan
from placement.model.schedule import Schedule, Stage
from placement.planning.autoscaler import Autoscaler
from placement.planning.peak import peak_of
from placement.planning.planner import Planner, Proposal
from placement.scheduling.reactions import added_on_top
from placement.simulation.calendar import CalendarView
from placement.simulation.holding import lacks_demands
from placement.simulation.observation import Observation, PolicyState, RecordedForecasts, TrafficPolicy
from placement.solvers.base import Clock, Result, Status

if TYPE_CHECKING:
    from forecasting import Scenarios


class _Question(NamedTuple):
    """What a policy is asked.

    Attributes:
        scenarios: The traffic that may come.
        observation: The same as a policy sees it, with what runs now.
        planner: For the period until the next plan.
        until_next_window: For as long as the calendar makes the routes hold, with the servers that it drains.
        limits: What the change list is to keep to.
    """

    scenarios: "Scenarios"
    observation: Observation
    planner: Planner
    until_next_window: Planner
    limits: StepLimits


class _Answer(NamedTuple):
    """A policy's proposal, the state that remembers it, and what to say of how it was found."""

    proposal: Proposal
    state: PolicyState
    notices: tuple[str, ...]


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

    last = recall_last_run(policy, planner, scenarios, current, state)
    question = _observe(policy, planner, scenarios, last, forbidden)
    answer = _answer(policy, question, last.state)
    proposal = answer.proposal
    schedule, stages = _schedule(policy, question, proposal.plan, autoscaler)
    evidence = _gather_evidence(policy, question, proposal.plan, schedule, autoscaler)
    state = with_orders(answer.state, schedule, stages, question.observation.hour, planner.step_hours)

    notices = (
        *last.notices,
        *answer.notices,
        *replica_notices(policy, question.planner, forbidden, proposal.plan),
        *_schedule_notices(question, schedule, autoscaler),
        *proposal.notices,
    )
    return Advice(
        proposal.problem,
        _without_proof(proposal.result),
        last.running,
        notices=notices,
        by_policy=True,
        evidence=evidence,
        scenarios=scenarios,
        expires=scenarios.time_of(planner.period),
        state=state,
        schedule=schedule,
        stages=stages,
        changeover=question.observation.changeover(proposal.plan),
        limits=question.limits,
        goal=proposal.goal,
        peak=peak_of(question.planner.infrastructure, scenarios, planner.period),
    )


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


def _observe(
    policy: TrafficPolicy,
    planner: Planner,
    scenarios: "Scenarios",
    last: LastRun,
    forbidden: tuple[ForbiddenSteps, ...],
) -> _Question:
    """Present a stored forecast to a policy as if it were a planning time of a replay."""
    origins = np.array([scenarios.past.shape[1]])
    observation = Observation(
        past=scenarios.past,
        forecasts=RecordedForecasts(origins, scenarios.mean[:, None], scenarios.upper[:, None]),
        plan=last.running,
        scheduled=True,
        hour=first_hour(scenarios),
        draw_scenarios=lambda: scenarios,
        peak=scenarios.peak,
        inherited=True,
        forbidden=forbidden,
        time=scenarios.start,
        underway=last.underway,
    )
    planner = planner.during(scenarios.start, scenarios.mean.shape[1])
    observation, until_next_window = CalendarView(policy, planner).adapt(observation)
    limits = StepLimits(planner.infrastructure.rules.max_steps, observation.forbidden)
    return _Question(scenarios, observation, planner, until_next_window, limits)


def _answer(policy: TrafficPolicy, question: _Question, state: PolicyState) -> _Answer:
    """Have the policy propose a plan within the limits, unless the current plan is its answer to this same question."""
    observation = question.observation
    planner = question.until_next_window
    digest = digest_question(policy, question.planner, question.scenarios, question.limits)
    if repeated := repeat_last_answer(planner, observation.plan, state.answered, digest):
        notice = "The current plan was made for this same forecast and infrastructure, so it stays."
        return _Answer(repeated, with_answer(state, digest, repeated), (notice,))

    clock = Clock(planner.stop)
    proposal = _on_real_capacities(planner, observation.plan, _propose(policy, planner, observation))
    late = time_limit_notices(planner.stop, clock.elapsed)
    proposal = policy.within_limits(proposal, observation, planner)
    return _Answer(proposal, with_answer(memory_of(policy), digest, proposal), late)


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


def _schedule(
    policy: TrafficPolicy, question: _Question, plan: Plan, autoscaler: Autoscaler | None
) -> tuple[Schedule | None, tuple[Stage, ...]]:
    """Have the policy say how a plan's pools and replicas follow the traffic until the next plan."""
    if lacks_demands(question.scenarios.findings):  # They would shrink to the traffic that is known.
        return None, ()
    schedule = policy.schedule(replace(question.observation, autoscaler=autoscaler), question.planner, plan)
    return schedule, policy.stages(question.observation, question.planner, plan)


def _gather_evidence(
    policy: TrafficPolicy, question: _Question, plan: Plan, schedule: Schedule | None, autoscaler: Autoscaler | None
) -> Evidence:
    """Work out how a plan would fare over the hours that the policy counts, with what an autoscaler would add."""
    scenarios = question.scenarios
    observation = question.observation
    planner = question.planner
    hours = policy.hours_counted(question.until_next_window)
    weighted = observation.scenarios(planner.step_hours, hours).with_paths(scenarios)
    phases = observation.phases(plan)
    if schedule and autoscaler:
        phases = [
            phase._replace(added=added_on_top(autoscaler, planner, phase.plan, schedule, scenarios, weighted))
            for phase in phases
        ]
    with_drains = replace(question.until_next_window, period=planner.period)
    return gather_evidence(with_drains, weighted, observation.plan, plan, scenarios.start, schedule, phases)


def _schedule_notices(question: _Question, schedule: Schedule | None, autoscaler: Autoscaler | None) -> list[str]:
    """Tell the user what the plan's times rest on: the forecast's horizon, the calendar and any autoscaler."""
    planner = question.planner
    scenarios = question.scenarios
    notices = horizon_notices(planner.rows.problem, schedule, planner.period)
    notices += operations_notices(planner, question.observation.timetable, scenarios.start, scenarios.mean.shape[1])
    if schedule and autoscaler:
        notices.append(f"The schedule is the floor of an autoscaler with {autoscaler}. Without one, it is too low.")
    return notices


def _without_proof(result: Result) -> Result:
    """Drop the bound from a policy's result. It holds at one rate a demand, and not for the expected cost."""
    return replace(result, status=Status.FEASIBLE, bound=None)
