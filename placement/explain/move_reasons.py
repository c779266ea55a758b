"""Why each instance moves, and what that saves: the plan is compared with itself, with that one move undone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from placement.model.actions import moves
from placement.model.checker import Assessment, check, instance_violation, route_violation
from placement.model.current_plan import left_alone
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, PoolSite, Route
from placement.model.problem import Problem
from placement.model.routing import quickest_route
from placement.model.rulebook import closed_servers, quota_counts, quotas_for
from placement.model.rules import NO_RULES
from placement.model.usage import Usage, measure, share_of

Key = TypeVar("Key")

_LEAST_SAVING = 1e-9  # anything smaller is rounding


@dataclass(frozen=True, slots=True)
class Move:
    """An instance that replaces another on a different server, and why it does.

    Attributes:
        instance: The instance, on the server where it runs after the move.
        from_server: The server of the instance that it replaces.
        reason: Why it moves, in words.
        worth: By how much the move lowers the objective. None where a rule or a limit demands it.
        rate: The Mbit/s that it carries after the move.
    """

    instance: Instance
    from_server: str
    reason: str
    worth: float | None
    rate: float


def explain_moves(problem: Problem, previous: Plan, plan: Plan) -> list[Move]:
    """Give a reason and a saving for each instance that replaces another.

    Args:
        problem: The problem that the new plan answers.
        previous: The current plan.
        plan: The new plan.

    Returns:
        One entry for each move. Each is undone alone, so the savings need not add up.
    """
    sources = moves(previous, plan)
    if not sources:
        return []

    explainer = _MoveExplainer(problem, previous, plan)
    return [explainer.explain(instance, source) for instance, source in sources.items()]


class _Comparison(NamedTuple):
    """A move beside the same plan with that move undone."""

    made: Assessment  # of the moved service alone
    undone: Assessment  # likewise
    link_shares: dict[str, float]  # of the whole plan with the move undone, by the link's name in messages
    server_shares: dict[str, float]  # likewise


class _MoveExplainer:
    """Explains the moves of one plan, whose loads it measures only once."""

    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self._problem = problem
        self._previous = previous
        self._plan = plan
        self._closed = closed_servers(problem)
        self._quota_counts = quota_counts(problem, plan)
        self._usage = measure(problem, plan)
        self._current_usage = measure(problem, left_alone(problem, previous))

    def explain(self, instance: Instance, source: str) -> Move:
        """Explain why this instance replaces the one on the server `source`."""
        reason, saving = self._reason_and_saving(instance, source)
        return Move(instance, source, reason, saving, self._usage.instance_rate[instance])

    def _reason_and_saving(self, instance: Instance, source: str) -> tuple[str, float | None]:
        if reason := self._why_it_cannot_stay(instance, source):
            return reason, None

        comparison = self._undo(instance, source)
        if comparison is None:
            return f"its traffic has no route through {source}", None
        if reason := self._what_undoing_breaks(instance, source, comparison):
            return reason, None

        savings = self._savings_by_term(instance, source, comparison)
        saving = sum(savings.values())
        if saving > _LEAST_SAVING:
            return f"saves {saving:.3g}, most of it in {max(savings, key=savings.__getitem__)}", saving
        if any(rule.needs_fallbacks for rule in self._problem.rules_in_use):
            return "saves nothing alone: it goes with other moves or with the fallbacks", saving
        return "saves nothing alone: it goes with other moves", saving

    def _why_it_cannot_stay(self, instance: Instance, source: str) -> str | None:
        """Return what is wrong with the old server even if nothing else changes, or None if nothing is."""
        if reason := instance_violation(self._problem, instance._replace(server=source)):
            return reason.removeprefix("server ")
        if source in self._closed:
            return f"{source} is {self._closed[source].participle}"
        return self._overload(source, self._current_usage.server_share.get(source, 0.0))

    def _undo(self, instance: Instance, source: str) -> _Comparison | None:
        """Compare the plan with one in which the instance stays on `source`. None if its traffic cannot go there.

        Only its own service changes, so that is checked alone, and its loads are set against the whole plan's.
        """
        alone = replace(self._problem, services=(self._problem.service[instance.service],), rules=NO_RULES)
        routes = [route for name in alone.demand for route in self._plan.routes_of.get(name, ())]
        undone_routes = []
        for route in routes:
            undone_route = self._route_through(source, instance, route) if instance in route.instances else route
            if undone_route is None:
                return None
            undone_routes.append(undone_route)

        standby = {spare for spare in self._plan.standby if spare.service == instance.service}
        undone_standby = (standby - {instance}) | {instance._replace(server=source)}
        sizes = self._site_pool_sizes(routes)
        made = check(alone, Plan.serving(alone, routes, sizes, standby=standby), self._previous)
        undone = check(alone, Plan.serving(alone, undone_routes, sizes, standby=undone_standby), self._previous)

        link_shares = self._link_shares(made.usage, undone.usage)
        server_shares = self._server_shares(made.usage, undone.usage)
        return _Comparison(made, undone, link_shares, server_shares)

    def _site_pool_sizes(self, routes: list[Route]) -> dict[PoolSite, int]:
        """Return the plan's instances of the site-wide pools that these routes pass, by function and server."""
        problem = self._problem
        passed = set[tuple[str, str]]()
        for route in routes:
            passed.update(zip(problem.service[route.service].chain, route.servers, strict=True))

        sizes = {}
        for (function, server), size in self._plan.pool_sizes.items():
            if function in problem.site_pools and (function, problem.pool_host(function, server)) in passed:
                sizes[function, server] = size
        return sizes

    def _route_through(self, source: str, instance: Instance, route: Route) -> Route | None:
        """Return the route with `source` in place of the instance: as it was before, or else on the quickest links."""
        servers = list(route.servers)
        servers[instance.position] = source
        for old_route in self._previous.routes_of.get(route.demand, ()):
            if old_route.servers == tuple(servers) and route_violation(self._problem, old_route) is None:
                return replace(old_route, share=route.share)

        quickest = quickest_route(self._problem, replace(route, servers=tuple(servers)))
        return None if quickest is None or route_violation(self._problem, quickest) else quickest

    def _link_shares(self, made: Usage, undone: Usage) -> dict[str, float]:
        """Return each link's utilisation in the whole plan, with one service's loads changed."""
        links = self._problem.network.link
        shares = {}
        for hop, load in _exchanged(self._usage.link_load, made.link_load, undone.link_load).items():
            shares[f"link {links[hop].id}"] = share_of(load, links[hop].capacity)
        return shares

    def _server_shares(self, made: Usage, undone: Usage) -> dict[str, float]:
        """Return each server's utilisation in the whole plan, with one service's loads changed."""
        shares = dict(self._usage.server_share)
        for name in {**made.server_load, **undone.server_load}:
            server = self._problem.network.server[name]
            whole = self._usage.server_load.get(name, {})
            loads = _exchanged(whole, made.server_load.get(name, {}), undone.server_load.get(name, {}))
            shares[name] = max(share_of(load, server.holds(resource)) for resource, load in loads.items())
        return shares

    def _what_undoing_breaks(self, instance: Instance, source: str, comparison: _Comparison) -> str | None:
        """Return the first capacity, limit or quota that the plan would break without the move, if there is one."""
        for place, share in (*comparison.server_shares.items(), *comparison.link_shares.items()):
            if overload := self._overload(place, share):
                return f"makes room for others: {overload}" if place == source else overload

        for violation in comparison.undone.faults:
            if violation not in comparison.made.faults:
                return f"without it, {violation}"

        function = self._problem.function_at(instance.slot)
        counted_already = quotas_for(self._problem, function, instance.server)
        for quota in quotas_for(self._problem, function, source):
            count = self._quota_counts[quota] + 1
            if quota not in counted_already and count > quota.most:
                return f"without it, {quota.violation(count)}"
        return None

    def _savings_by_term(self, instance: Instance, source: str, comparison: _Comparison) -> dict[str, float]:
        """Return how much the move lowers each term that has a weight, after weighting."""
        problem = self._problem
        made, undone, link_shares, server_shares = comparison
        savings = {term: undone.terms[term] - made.terms[term] for term in made.terms}

        # These three are no sums over services, so one service alone does not show them.
        savings["max_link"] = _peak(link_shares) - _peak(self._usage.link_share)
        savings["max_server"] = _peak(server_shares) - _peak(self._usage.server_share)
        savings["servers"] = self._fixed_cost_saving(instance, source)

        return {term: problem.weight(term) * saving for term, saving in savings.items() if problem.weight(term)}

    def _fixed_cost_saving(self, instance: Instance, source: str) -> float:
        """Return the fixed cost of the old server if the move empties it, less that of the new one if it opens it."""
        in_use = {other.server for other in self._plan.instances if other != instance}
        in_use.update(pooled.server for pooled in self._plan.pooled)

        servers = self._problem.network.server
        saved = 0.0 if source in in_use else servers[source].fixed_cost
        spent = 0.0 if instance.server in in_use else servers[instance.server].fixed_cost
        return saved - spent

    def _overload(self, place: str, share: float) -> str | None:
        """Say how full a link or server would be, or return None if that share of its capacity is allowed."""
        fill = self._problem.rules.fill
        if share > 1 + SLACK:
            return f"{place} would be at {share:.0%}"
        if share > fill + SLACK:
            return f"{place} would be at {share:.0%}, above fill {fill:g}"
        return None


def _peak(shares: Mapping[Key, float]) -> float:
    return max(shares.values(), default=0.0)


def _exchanged(whole: Mapping[Key, float], old: Mapping[Key, float], new: Mapping[Key, float]) -> dict[Key, float]:
    """Return the whole load, with the new part in place of the old."""
    loads = {}
    for key in {**whole, **new}:
        rest = max(0.0, whole.get(key, 0.0) - old.get(key, 0.0))
        loads[key] = rest + new.get(key, 0.0)
    return loads
