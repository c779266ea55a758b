"""From a solver that does not know `survive` to a plan with fallbacks."""

import logging
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from placement.model.checker import check
from placement.model.outages import demands_hit, fallback_with
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem, without_survive
from placement.solvers.base import Clock, Result, Solver, Stop
from placement.solvers.baselines.scaling import larac
from placement.solvers.conflicts import RuleConflictError
from placement.solvers.kernel.warm_up import SAMPLE, once
from placement.solvers.standby import without_needless_standby
from placement.solvers.support import may_stand_by
from placement.solvers.survival.fallbacks import Routes, cover
from placement.solvers.survival.rerouting import Rerouter

log = logging.getLogger(__name__)

_FIRST_SHARE = 0.6  # of the time, for the first plan
_HEADROOM = (0.8, 0.6)  # of the first plan's highest utilisation, in further tries


def with_fallbacks(solver: Solver, problem: Problem, previous: Plan | None, *, stop: Stop, seed: int = 0) -> Result:
    """Solve without `survive`, and find the fallbacks. If demands must be given up for them, try other plans.

    The fallbacks of the first plan are always found, however long that takes. The solver's bound holds all the more
    under one more rule.
    """
    warm_up()
    clock = Clock(stop)
    relaxed = without_survive(problem)
    seconds = stop.seconds and stop.seconds * _FIRST_SHARE
    first = solver.solve(relaxed, previous, stop=replace(stop, seconds=seconds), seed=seed)
    clock.interrupted = first.interrupted
    if first.plan is None:
        return first
    best = _covered(problem, first.plan, previous)
    covering = clock.elapsed - first.seconds
    for other in _other_problems(relaxed, first, best):
        if len(best.rejected) == len(first.plan.rejected) or clock.remaining <= covering:
            break
        seconds = stop.seconds and (clock.remaining - covering) / 2
        with suppress(RuleConflictError):  # Pinned instances may not fit a lower fill.
            result = solver.solve(other, previous, stop=replace(stop, seconds=seconds), seed=seed)
            clock.interrupted = result.interrupted
            if result.plan:
                plan = Plan.serving(problem, result.plan.routes, standby=result.plan.standby)
                rival = _covered(problem, plan, previous)
                best = min(best, rival, key=lambda plan: check(relaxed, plan, previous).objective)
    return Result.checked(problem, previous, best, clock, bound=first.bound)


def surviving(problem: Problem, previous: Plan | None, result: Result) -> Result:
    """A result that keeps every rule but `survive`, with its fallbacks. It rejects demands that none is found for."""
    warm_up()
    clock = Clock(Stop(iterations=0))
    covered = Result.checked(
        problem, previous, _covered(problem, result.solved()[0], previous), clock, bound=result.bound
    )
    return replace(covered, seconds=result.seconds + covered.seconds, interrupted=result.interrupted)


def _covered(problem: Problem, plan: Plan, previous: Plan | None) -> Plan:
    known: dict[str, Routes] = {}
    while True:
        known, given_up = cover(problem, plan, known)
        if not given_up:
            break
        log.debug("%d demands have no fallback", len(given_up))
        plan = _without(problem, plan, previous or Plan(), given_up)
    hit = demands_hit(problem, plan).items()
    fallbacks = (fallback_with(problem, plan, failed, [known[failed][name] for name in own]) for failed, own in hit)
    return replace(plan, fallbacks=tuple(fallbacks))


def _other_problems(relaxed: Problem, first: Result, covered: Plan) -> Iterator[Problem]:
    """Problems whose plans may lose less: with more headroom, and without the demands that were given up."""
    plan, assessment = first.solved()
    peak = max(assessment.terms["max_server"], assessment.terms["max_link"])
    for share in _HEADROOM if peak else ():
        yield replace(relaxed, rules=replace(relaxed.rules, fill=share * peak))
    given_up = set(covered.rejected) - set(plan.rejected)
    services = (replace(s, demands=tuple(d for d in s.demands if d.id not in given_up)) for s in relaxed.services)
    yield replace(relaxed, services=tuple(services))


def _without(problem: Problem, plan: Plan, previous: Plan, demands: Collection[str]) -> Plan:
    """The plan without these demands. The instances that they leave empty stop, unless a rule or a limit needs them."""
    routes = [route for route in plan.routes if route.demand not in demands]
    idle = without_needless_standby(problem, Plan.serving(problem, routes, standby=plan.instances), previous)
    lean = Plan.serving(problem, routes, standby=[i for i in idle.standby if may_stand_by(problem, previous, i)])
    # Stopping an old instance counts as a migration, whose downtime may break a delay limit.
    return lean if lean == idle or check(without_survive(problem), lean, previous).valid else idle


@once("the fallbacks' router", seconds=20)
def warm_up() -> None:
    larac.warm_up()
    spare = Instance("s", 0, "a/0")
    Rerouter(SAMPLE, Plan((Route("d", "s", ("a/0",), (("a",), ("a", "b"))),), standby=(spare,)))
