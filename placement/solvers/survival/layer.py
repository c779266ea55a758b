"""Give the plan of a solver that does not know `survive` a fallback for each failure, giving up demands if need be."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from math import inf
from typing import NamedTuple

from placement.model.checker import check
from placement.model.outages import demands_hit, failure_domains, fallback_with
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem, without_survive
from placement.solvers.base import Clock, Result, Solver, Stop
from placement.solvers.baselines.scaling.larac import warm_up as warm_up_flow_router
from placement.solvers.conflicts import RuleConflictError
from placement.solvers.kernel.warm_up import SAMPLE, compiles_once
from placement.solvers.standby import without_needless_standby
from placement.solvers.support import may_stand_by
from placement.solvers.survival.rerouting import Rerouter

log = logging.getLogger(__name__)

Routes = dict[str, Route]  # by demand
Cover = Callable[[Problem, Plan, Plan | None], Plan]  # gives a plan its fallbacks; the last is the current plan

_FIRST_SHARE = 0.6  # of the time, for the first plan
_HEADROOM = (0.8, 0.6)  # of the first plan's highest utilisation, in further tries


def solve_with_fallbacks(
    solver: Solver, problem: Problem, previous: Plan | None, *, stop: Stop, seed: int = 0
) -> Result:
    """Solve without `survive`, and find the fallbacks. If demands must be given up for them, try other plans.

    Args:
        solver: Any solver. It is never given the rule.
        problem: A problem with the rule.
        previous: The current plan.
        stop: When to give up. The fallbacks of the first plan are always found, however long that takes.
        seed: The solver's seed.

    Returns:
        The best plan with its fallbacks, and the solver's bound, which holds all the more under one more rule.
    """
    warm_up()
    clock = Clock(stop)
    relaxed = without_survive(problem)
    seconds = None if stop.seconds is None else stop.seconds * _FIRST_SHARE
    first = solver.solve(relaxed, previous, stop=replace(stop, seconds=seconds), seed=seed)
    clock.interrupted = first.interrupted
    if first.plan is None:
        return first

    best = _with_fallbacks(problem, first.plan, previous)
    fallback_seconds = clock.elapsed - first.seconds
    for other in _other_problems(relaxed, first, best):
        if len(best.rejected) == len(first.plan.rejected) or clock.remaining <= fallback_seconds:
            break
        seconds = None if stop.seconds is None else (clock.remaining - fallback_seconds) / 2
        with suppress(RuleConflictError):  # Pinned instances may not fit a lower fill.
            result = solver.solve(other, previous, stop=replace(stop, seconds=seconds), seed=seed)
            clock.interrupted = result.interrupted
            if result.plan:
                plan = Plan.serving(problem, result.plan.routes, standby=result.plan.standby)
                rival = _with_fallbacks(problem, plan, previous)
                best = min(best, rival, key=lambda plan: check(relaxed, plan, previous).objective)
    return Result.checked(problem, previous, best, clock, bound=first.bound)


def add_fallbacks(problem: Problem, previous: Plan | None, result: Result, cover: Cover | None = None) -> Result:
    """Add the fallbacks to a result, and reject the demands that none is found for.

    Args:
        problem: A problem with the rule `survive`.
        previous: The current plan.
        result: Its plan must keep every other rule.
        cover: Finds the fallbacks in place of this module, for plans with pools or split demands.
    """
    warm_up()
    cover = cover or _with_fallbacks
    clock = Clock(Stop(iterations=0))
    plan, _ = result.solved()
    covered = Result.checked(problem, previous, cover(problem, plan, previous), clock, bound=result.bound)
    return replace(covered, seconds=result.seconds + covered.seconds, interrupted=result.interrupted)


@compiles_once("the fallbacks' router", seconds=20)
def warm_up() -> None:
    """Compile the kernels that find fallbacks, or load them from the cache."""
    warm_up_flow_router()
    spare = Instance("s", 0, "a/0")
    Rerouter(SAMPLE, Plan((Route("d", "s", ("a/0",), (("a",), ("a", "b"))),), standby=(spare,)))


def _other_problems(relaxed: Problem, first: Result, covered: Plan) -> Iterator[Problem]:
    """Yield problems whose plans may lose less: with more headroom, and without the demands that were given up."""
    plan, assessment = first.solved()
    peak = max(assessment.terms["max_server"], assessment.terms["max_link"])
    if peak:
        for share in _HEADROOM:
            yield replace(relaxed, rules=replace(relaxed.rules, fill=share * peak))

    given_up = set(covered.rejected) - set(plan.rejected)
    services = [
        replace(service, demands=tuple(demand for demand in service.demands if demand.id not in given_up))
        for service in relaxed.services
    ]
    yield replace(relaxed, services=tuple(services))


def _with_fallbacks(problem: Problem, plan: Plan, previous: Plan | None) -> Plan:
    """Return the plan with a fallback for each failure, and without the demands that must be given up for that."""
    routes: dict[str, Routes] = {}
    while True:
        routes, given_up = route_every_failure(problem, plan, failure_domains(problem), routes)
        if not given_up:
            break
        log.debug("%d demands have no fallback", len(given_up))
        plan = _without_demands(problem, plan, previous or Plan(), given_up)

    fallbacks = [
        fallback_with(problem, plan, failed, [routes[failed][name] for name in hit])
        for failed, hit in demands_hit(problem, plan).items()
    ]
    return replace(plan, fallbacks=tuple(fallbacks))


def _without_demands(problem: Problem, plan: Plan, previous: Plan, demands: Collection[str]) -> Plan:
    """Return the plan without these demands. The instances that they leave empty stop, unless something needs them."""
    routes = [route for route in plan.routes if route.demand not in demands]
    idle = without_needless_standby(problem, Plan.serving(problem, routes, standby=plan.instances), previous)
    standby = [instance for instance in idle.standby if may_stand_by(problem, previous, instance)]
    lean = Plan.serving(problem, routes, standby=standby)
    # Stopping an old instance counts as a migration, whose downtime may break a delay limit.
    return lean if lean == idle or check(without_survive(problem), lean, previous).valid else idle


def route_every_failure(
    problem: Problem, plan: Plan, domains: Mapping[str, list[str]], known: Mapping[str, Routes] | None = None
) -> tuple[dict[str, Routes], set[str]]:
    """Return the new routes for each failure that hits a plan, and the demands that must be given up.

    The failure that hits most traffic goes first, since what it gives up makes room for the others. `domains` has the
    servers that each failure takes down, and `known` the routes that were found for a plan that served more.
    """
    rerouter = Rerouter(problem, plan)
    domain_of = {server: failed for failed, servers in domains.items() for server in servers}
    hit = defaultdict(list)
    for route in plan.routes:
        for failed in {domain_of[server] for server in route.servers if server in domain_of}:
            hit[failed].append(route.demand)

    known = known or {}
    routes = {}
    given_up = set[str]()
    served = list(plan.route)
    for failed in sorted(hit, key=lambda name: (-_total_rate(problem, hit[name]), name)):
        failure = _Failure(problem, rerouter, domains[failed], [name for name in hit[failed] if name not in given_up])
        best = failure.reroute(known.get(failed, {}), served)
        routes[failed] = best.routes
        if best.given_up:
            rerouter.drop(best.given_up)
            given_up.update(best.given_up)
            served = [name for name in served if name not in given_up]
    return routes, given_up


class _Rerouting(NamedTuple):
    """The outcome of one attempt to route the demands that a failure hits."""

    loss: float  # the cost of not serving those given up
    routes: Routes
    given_up: list[str]


class _Failure:
    """The loss of some servers, and the search for an order in which the demands that it hits all find a route."""

    def __init__(self, problem: Problem, rerouter: Rerouter, down: list[str], hit: list[str]) -> None:
        self._problem = problem
        self._rerouter = rerouter
        self._down = down
        self._hit = sorted(hit, key=lambda name: -problem.demand[name].rate)

    def reroute(self, known: Routes, served: list[str]) -> _Rerouting:
        """Try ever more orders while any demand finds no route, and return the attempt that loses least."""
        best = self._attempt(self._hit, known=known)
        for spreading in (True, False):
            if best.given_up:
                stranded_first = sorted(self._hit, key=set(best.given_up).__contains__, reverse=True)
                best = _better(best, self._attempt(stranded_first, spreading=spreading))
        if not best.given_up:
            return best

        dearest_first = sorted(self._hit, key=self._loss_per_rate, reverse=True)
        best = _better(best, self._attempt(dearest_first))

        # Demands that cost less to reject may hold the room, though the failure does not hit them.
        cheapest_first = sorted(served, key=self._loss_per_rate)
        lacking = _total_rate(self._problem, best.given_up)
        for rate in (lacking, 2 * lacking):
            totals = accumulate(self._problem.demand[name].rate for name in cheapest_first)
            victims = cheapest_first[: 1 + sum(total < rate for total in totals)]
            if best.given_up and self._loss(victims) < best.loss:
                best = _better(best, self._attempt(dearest_first, victims=victims))
        return best

    def _attempt(
        self, order: list[str], *, known: Routes | None = None, victims: Sequence[str] = (), spreading: bool = True
    ) -> _Rerouting:
        """Route the demands in this order, after giving up the `victims`."""
        gone = set(victims)
        self._rerouter.fail(self._down, [*order, *victims], spreading=spreading)
        routes = self._rerouter.serve([name for name in order if name not in gone], known or {})
        given_up = [name for name in dict.fromkeys([*victims, *order]) if name not in routes]
        return _Rerouting(self._loss(given_up), routes, given_up)

    def _loss_per_rate(self, name: str) -> float:
        """Return the cost of rejecting a demand, for each of its Mbit/s."""
        demand = self._problem.demand[name]
        return self._problem.rejection_cost(demand) / demand.rate if demand.rate else inf

    def _loss(self, demands: list[str]) -> float:
        """Return the cost of rejecting these demands."""
        return sum(self._problem.rejection_cost(self._problem.demand[name]) for name in demands)


def _better(old: _Rerouting, new: _Rerouting) -> _Rerouting:
    """Return the attempt that loses less, or else gives up fewer demands, or else the old one."""
    return min(old, new, key=lambda attempt: (attempt.loss, len(attempt.given_up)))


def _total_rate(problem: Problem, demands: Iterable[str]) -> float:
    return sum(problem.demand[name].rate for name in demands)
