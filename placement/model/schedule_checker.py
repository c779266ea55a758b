"""The judge of a schedule. It asks the plan's checker about every step, and shares no logic with what plans counts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from placement.errors import PlacementError
from placement.model.checker import check, pool_can_run
from placement.model.core_rules import overloads, pool_name
from placement.model.measured_plan import MeasuredPlan
from placement.model.plan import Plan, PoolSite, pool_counts, pool_rates
from placement.model.problem import Problem
from placement.model.rule_types import QuotaRule, Violation
from placement.model.schedule import Schedule, Underway
from placement.model.usage import measure


@dataclass(frozen=True, slots=True)
class ScheduleViolation:
    """A limit or a rule that a schedule breaks in one step. It prints as a sentence.

    Attributes:
        step: The step's number, from 0.
        time: When it begins.
        violation: What is broken, where and by how much.
        in_transition: Whether it is broken only with the instances that are starting or draining.
    """

    step: int
    time: datetime
    violation: Violation
    in_transition: bool = False

    def __str__(self) -> str:
        cause = "with the instances that start or drain, " if self.in_transition else ""
        return f"at {self.time:%a %H:%M}, {cause}{self.violation}"


def check_schedule(
    problem: Problem, plan: Plan, schedule: Schedule, rates: Mapping[str, Sequence[float]] | None = None
) -> tuple[ScheduleViolation, ...]:
    """List the limits and rules that a schedule breaks, step by step.

    Only the instances that are ready carry traffic, and count toward `min_instances` and `survive`. Those that are
    starting or draining hold their room on a server and their licence too. Scaling a pool is no move.

    Args:
        problem: The infrastructure, with its rules.
        plan: The plan that the schedule goes with.
        schedule: The schedule to judge.
        rates: The Mbit/s of each demand in each step, by its id. Any other demand has the problem's rate.

    Raises:
        PlacementError: If it is no schedule for this problem, as when it names a server that is gone.
    """
    for site in schedule.sites:
        if not pool_can_run(problem, site):
            raise PlacementError(f"The schedule does not fit the problem: {site[1]} runs no pool of {site[0]}.")
    rates = rates or {}
    if any(len(own) < schedule.steps for own in rates.values()):
        raise PlacementError(f"The schedule has {schedule.steps} steps. Give each demand a rate for every one.")

    mistimed = _timing_violations(problem, schedule)
    found = [ScheduleViolation(step, schedule.time_of(step), violation) for step, violation in mistimed]
    for step in range(schedule.steps):
        in_step = problem.with_rates({name: float(own[step]) for name, own in rates.items()})
        found += _step_violations(in_step, plan, schedule, step)
    return tuple(sorted(found, key=lambda broken: broken.step))


def _step_violations(problem: Problem, plan: Plan, schedule: Schedule, step: int) -> Iterator[ScheduleViolation]:
    """List what the instances that are ready break, and then what they break with those that start or drain."""
    time = schedule.time_of(step)
    running = schedule.plan_at(step, plan)
    known = set()
    for violation in _ready_violations(problem, plan, running):
        known.add((violation.kind, violation.name))
        yield ScheduleViolation(step, time, violation)

    held = +Counter(dict(zip(schedule.sites, schedule.held[:, step].tolist(), strict=True)))
    if held != running.pool_sizes:
        for violation in _room_violations(problem, running.with_pool_sizes(held)):
            if (violation.kind, violation.name) not in known:
                yield ScheduleViolation(step, time, violation, in_transition=True)


def _ready_violations(problem: Problem, plan: Plan, running: Plan) -> Sequence[Violation]:
    """List what a plan breaks as it runs in one step."""
    counts = pool_counts(problem, running.pool_sizes)
    if empty := [pool for pool in pool_rates(problem, running.routes) if not counts[pool]]:
        names = [pool_name(pool, problem.site_pools) for pool in empty]
        return [Violation("capacity", "pool", name, f"the pool of {name} has no instance ready") for name in names]

    # Beside a plan that has every instance, none has moved and no pool has grown, but a pinned one can be missing.
    whole = running.with_pool_sizes(running.pool_sizes | plan.pool_sizes) if problem.rules.pin else running
    return check(problem, running, whole).violations


def _room_violations(problem: Problem, plan: Plan) -> Iterator[Violation]:
    """List the servers that are too full, and the licences and other quotas that are exceeded."""
    measured = MeasuredPlan(problem, plan, plan, measure(problem, plan))
    for violation in overloads(measured.usage, problem.rules.fill, problem.site_pools):
        if violation.kind == "server":
            yield violation
    for rule in problem.rules_in_use:
        if isinstance(rule, QuotaRule):
            yield from rule.violations(measured)


def _timing_violations(problem: Problem, schedule: Schedule) -> Iterator[tuple[int, Violation]]:
    """List the steps in which instances are ready too soon, or are not counted while they start or drain."""
    underway = {state.site: state for state in schedule.underway}
    for row, site in enumerate(schedule.sites):
        function = problem.function[site[0]]
        start = timedelta(minutes=function.start_minutes)
        drain = timedelta(minutes=function.drain_minutes)
        state = underway.get(site, Underway(*site, ready=0))
        ready = schedule.ready[row].tolist()

        starting = Counter[int]()
        draining = Counter(dict(enumerate(state.draining)))
        for step, (earlier, count) in enumerate(zip([state.ready, *ready], ready, strict=False)):
            if count > earlier:
                starting.update(dict.fromkeys(_steps_within(start, schedule, step - 1, -1), count - earlier))
                ordered = state.ordered[step] if step < len(state.ordered) else 0
                # An order counts from the beginning of the last step that has been seen.
                if (step + 1) * schedule.step < start and count - earlier > ordered:
                    yield step, _mistimed("start_minutes", site, "has instances ready sooner than they can start")
            elif count < earlier:
                draining.update(dict.fromkeys(_steps_within(drain, schedule, step, 1), earlier - count))

        for step in range(schedule.steps):
            if schedule.starting[row, step] < starting[step]:
                yield step, _mistimed("start_minutes", site, "does not count all instances that are starting")
            if schedule.draining[row, step] < draining[step]:
                yield step, _mistimed("drain_minutes", site, "does not count all instances that are draining")


def _steps_within(span: timedelta, schedule: Schedule, first: int, direction: int) -> Iterator[int]:
    """Yield the steps that a span of time touches, from the step `first` on, forwards (1) or backwards (-1)."""
    step = first
    while 0 <= step < schedule.steps and abs(step - first) * schedule.step < span:
        yield step
        step += direction


def _mistimed(rule: str, site: PoolSite, finding: str) -> Violation:
    function, server = site
    return Violation(rule, "server", server, f"{function} on {server} {finding}, against {rule}")
