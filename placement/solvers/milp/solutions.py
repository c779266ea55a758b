"""The way from HiGHS's values back to a checked plan, with no more routes and instances than it needs."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from placement.model.checker import check
from placement.model.outages import demands_hit, fallback_with
from placement.model.plan import Instance, Plan, PoolSite, Route, pool_rates, with_whole_shares
from placement.model.problem import Problem
from placement.solvers.base import meets_bound
from placement.solvers.milp.highs import HighsResult, Incumbent
from placement.solvers.milp.model import Formulation
from placement.solvers.standby import without_needless_standby

Routes = Mapping[str, Sequence[Route]]  # by demand

TIE = 1e-9  # costs or delays that are nearer than this are equal


@dataclass(frozen=True)
class ValidSolution:
    """A solution of the MILP, and its plan, which the checker has passed at this objective."""

    model: Formulation
    incumbent: Incumbent
    plan: Plan
    objective: float


class Reading(NamedTuple):
    """What a solution of the MILP is worth as a plan."""

    solution: ValidSolution | None
    offenders: frozenset[str]  # the split demands that need strands, without which the plan is dearer or there is none


def best_valid(model: Formulation, outcome: HighsResult) -> ValidSolution | None:
    """Return the best of HiGHS's solutions whose plan passes the checker, or None if there is none."""
    best = None
    for incumbent in reversed(outcome.solutions):
        if best and best.objective <= incumbent.objective:
            break
        solution, offenders = read(model, incumbent)
        best = cheaper(best, solution)
        if solution and not offenders:
            break
    return best


def cheaper(old: ValidSolution | None, new: ValidSolution | None) -> ValidSolution | None:
    """Return the solution with the lower objective, or else the new one."""
    return min(filter(None, (new, old)), key=lambda solution: solution.objective, default=None)


def read(model: Formulation, incumbent: Incumbent) -> Reading:
    """Read a solution's plan. Split demands with too many or too slow routes get quicker and fewer, or are rejected."""
    reader = _Reader(model, incumbent)
    routes = model.routes(incumbent.value)
    plan = reader.plan(routes)
    corrected = frozenset[str]()
    while offenders := _offenders(model, plan) - corrected:
        corrected |= offenders
        plan = reader.plan(routes, corrected)

    solution = reader.checked(plan)
    if not corrected or (solution and meets_bound(solution.objective, incumbent.objective)):
        return Reading(solution, frozenset())
    others = {name: own for name, own in routes.items() if name not in corrected}
    return Reading(solution or reader.checked(reader.plan(others)), corrected)


def _offenders(model: Formulation, plan: Plan) -> frozenset[str]:
    """Return the demands without strands that have too many routes, or else too slow ones, here or in a fallback."""
    if not model.relaxed_demands:
        return frozenset()
    if crowded := _with_too_many_routes(model.posed, plan):
        return crowded
    violations = check(model.posed, plan, model.previous).violations
    return model.relaxed_demands & {violation.name for violation in violations if violation.kind == "demand"}


def _with_too_many_routes(problem: Problem, plan: Plan) -> frozenset[str]:
    crowded = set[str]()
    for routes in (plan.routes, *(fallback.routes for fallback in plan.fallbacks)):
        counts = Counter(route.demand for route in routes)
        crowded.update(name for name, count in counts.items() if count > problem.service_of[name].split)
    return frozenset(crowded)


class _Reader:
    """Makes plans that have a solution's pools, standby instances and fallbacks."""

    def __init__(self, model: Formulation, incumbent: Incumbent) -> None:
        self._model = model
        self._incumbent = incumbent
        self._rerouted = cache(lambda failed: model.failures[failed].routes(incumbent.value))

    def plan(self, routes: Routes, corrected: Collection[str] = ()) -> Plan:
        """Return the plan with these routes. The `corrected` demands take quickest legs, and few enough routes."""
        model = self._model
        plan = model.plan_with(self._listed(routes, routes, corrected), self._incumbent.value)
        plan = without_needless_standby(model.posed, plan, model.previous)
        return self._with_fallbacks(plan, corrected)

    def checked(self, plan: Plan) -> ValidSolution | None:
        """Return the solution with this plan, or None if that breaks a limit, as HiGHS's tolerances can let it."""
        model = self._model
        if _with_too_many_routes(model.posed, plan):
            return None
        assessment = check(model.posed, plan, model.previous)
        return ValidSolution(model, self._incumbent, plan, assessment.objective) if assessment.valid else None

    def _with_fallbacks(self, plan: Plan, corrected: Collection[str]) -> Plan:
        """Return a plan with the routes that the solution takes after each failure."""
        posed = self._model.posed
        fallbacks = []
        for failed, demands in demands_hit(posed, plan).items():
            routes = self._listed(self._rerouted(failed), demands, corrected)
            fallbacks.append(fallback_with(posed, plan, failed, routes))
        return replace(plan, fallbacks=tuple(fallbacks))

    def _listed(self, routes: Routes, demands: Collection[str], corrected: Collection[str]) -> list[Route]:
        listed: list[Route] = []
        for name in demands:
            listed += _corrected(self._model.posed, routes[name]) if name in corrected else routes[name]
        return listed


def _corrected(problem: Problem, routes: Sequence[Route]) -> list[Route]:
    """Return as many of a demand's largest routes as it may take, on the quickest legs where it has no given paths."""
    demand = problem.demand[routes[0].demand]
    if demand.paths is None:
        quickest = problem.network.quickest_from
        routes = [replace(route, legs=tuple(quickest(leg[0])[leg[-1]] for leg in route.legs)) for route in routes]
    largest_first = Plan.serving(problem, routes).routes
    return with_whole_shares(largest_first[: problem.service_of[demand.id].split])


def simplified(solution: ValidSolution) -> Plan:
    """Return a solution's plan without the routes and idle instances that it can do without at no higher cost."""
    model = solution.model
    solution = _with_fewer_routes(solution)
    for spare in solution.plan.standby:
        if model.posed.service[spare.service].split > 1 and spare not in model.previous.standby:
            solution = _without_standby(solution, spare)

    plan = solution.plan
    sites = [site for site in plan.pool_sizes if site[0] in model.sized_pools]
    # New instances go first, so that those which run already are the ones that stay.
    for kept in (model.previous.pool_sizes, Counter[PoolSite]()):
        for site in sites:
            plan = _with_smaller_pool(model, plan, site, kept[site])
    return plan


def _unless_dearer(solution: ValidSolution, plan: Plan) -> ValidSolution:
    """Return the solution with this plan in place of its own, if that is valid and costs no more."""
    other = _Reader(solution.model, solution.incumbent).checked(plan)
    return other if other and other.objective <= solution.objective + TIE else solution


def _with_fewer_routes(solution: ValidSolution) -> ValidSolution:
    """Move each demand that has more routes than before onto any one of them that can take it all."""
    reader = _Reader(solution.model, solution.incumbent)
    for name, routes in solution.plan.routes_of.items():
        for route in routes:
            if len(solution.plan.routes_of[name]) > max(1, len(solution.model.previous_routes.get(name, ()))):
                whole = {**solution.plan.routes_of, name: with_whole_shares([route])}
                solution = _unless_dearer(solution, reader.plan(whole))
    return solution


def _without_standby(solution: ValidSolution, idle: Instance) -> ValidSolution:
    """Stop an idle instance, unless a rule needs it or that costs more."""
    posed = solution.model.posed
    plan = solution.plan
    others = [spare for spare in plan.standby if spare != idle]
    lean = Plan.serving(posed, plan.routes, plan.pool_sizes, standby=others)
    fallbacks = tuple(fallback_with(posed, lean, fallback.failed, fallback.routes) for fallback in plan.fallbacks)
    return _unless_dearer(solution, replace(lean, fallbacks=fallbacks))


def _with_smaller_pool(model: Formulation, plan: Plan, site: PoolSite, least: int) -> Plan:
    """Stop the pooled instances on a server that neither traffic nor a rule needs, down to `least`.

    Where they cost nothing, HiGHS has no reason to.
    """
    step = min(plan.pool_sizes[site] - least, _surplus(model, plan, site))
    while step > 0:
        stopped = set([instance for instance in plan.pooled if instance.site == site][-step:])
        smaller = replace(plan, pooled=tuple(instance for instance in plan.pooled if instance not in stopped))
        if check(model.posed, smaller, model.previous).valid:
            plan = smaller
            step = min(step, plan.pool_sizes[site] - least, _surplus(model, plan, site))
        else:
            step //= 2
    return plan


def _surplus(model: Formulation, plan: Plan, site: PoolSite) -> int:
    """Return how many instances a server could lose, if its pool had only to carry its load and outlast a server."""
    problem = model.problem
    function, server = site
    host = problem.pool_host(function, server)
    rate = pool_rates(problem, plan.routes).get((function, host))
    if rate is None:
        return plan.pool_sizes[site]

    sizes = {name: size for (pooled, name), size in plan.pool_sizes.items() if pooled == function}
    others = [size for name, size in sizes.items() if name != server and problem.pool_host(function, name) == host]
    total = plan.pool_sizes[site] + sum(others)
    surplus = total - problem.pools[function].needed(rate)
    if problem.rules.survive == "server" and others:
        return min(surplus, total - max(others) - model.posed.pools[function].needed(rate))
    return surplus
