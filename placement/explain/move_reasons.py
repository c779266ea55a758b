"""Why each instance moves, and what that is worth: the plan is compared with itself, with that one move undone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import TypeVar

from placement.model.actions import moves
from placement.model.checker import SLACK, Assessment, check, instance_misfit, route_violation
from placement.model.current_plan import left_alone
from placement.model.network import Server
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.routing import Routing
from placement.model.rules import Rules
from placement.model.usage import Usage, measure, share_of

K = TypeVar("K")


@dataclass(frozen=True, slots=True)
class Move:
    instance: Instance  # where it runs after the move
    from_server: str
    reason: str
    worth: float | None  # by which it lowers the objective; None where a rule or a limit demands it
    rate: float  # Mbit/s that it carries after the move


def explain_moves(problem: Problem, previous: Plan, plan: Plan) -> list[Move]:
    """A reason and a worth for each instance that replaces another."""
    if not (moved := moves(previous, plan)):
        return []
    judge = _Judge(problem, previous, plan)
    return [
        Move(instance, source, *judge.verdict(instance, source), judge.usage.instance_rate[instance])
        for instance, source in moved.items()
    ]


class _Judge:
    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self._problem = problem
        self._previous = previous
        self._plan = plan
        self.usage = measure(problem, plan)
        self._unchanged = measure(problem, left_alone(problem, previous))

    def verdict(self, instance: Instance, source: str) -> tuple[str, float | None]:
        problem = self._problem
        fill = self._problem.rules.fill
        if misfit := instance_misfit(problem, instance._replace(server=source)):
            return misfit.removeprefix("server "), None
        if source in problem.rules.drain:
            return f"{source} is drained", None
        if (share := self._unchanged.server_share.get(source, 0.0)) > fill + SLACK:
            return self._overload(source, share), None

        # Only its own service changes, so that is checked alone, and its loads are set against the whole plan's.
        alone = replace(problem, services=(problem.service[instance.service],), rules=Rules())
        routes = [self._plan.route[name] for name in alone.demand if name in self._plan.route]
        standby = {spare for spare in self._plan.standby if spare.service == instance.service}
        back = [self._back(route, instance, source) if instance in route.instances else route for route in routes]
        if None in back:
            return f"its traffic has no route through {source}", None
        staying = standby - {instance} | {instance._replace(server=source)}
        made = check(alone, Plan.serving(alone, routes, standby=standby), self._previous)
        undone = check(alone, Plan.serving(alone, filter(None, back), standby=staying), self._previous)
        links, servers = self._shares(made.usage, undone.usage)
        for place, share in (*servers.items(), *links.items()):
            if share > fill + SLACK:
                purpose = "makes room for others: " if place == source else ""
                return purpose + self._overload(place, share), None
        if faults := [fault for fault in undone.faults if fault not in made.faults]:
            return f"without it, {faults[0]}", None
        peaks = {"max_link": max(links.values(), default=0.0), "max_server": max(servers.values(), default=0.0)}
        return self._gain(instance, source, made, undone, peaks)

    def _gain(
        self, instance: Instance, source: str, made: Assessment, undone: Assessment, peaks: Mapping[str, float]
    ) -> tuple[str, float]:
        problem = self._problem
        usage = self.usage
        saved = {term: undone.terms[term] - made.terms[term] for term in made.terms}
        saved["max_link"] = peaks["max_link"] - max(usage.link_share.values(), default=0.0)
        saved["max_server"] = peaks["max_server"] - max(usage.server_share.values(), default=0.0)
        others = {item.server for item in self._plan.instances if item != instance}
        others.update(item.server for item in self._plan.pooled)
        fixed = {name: problem.network.server[name].fixed_cost for name in {source, instance.server} - others}
        saved["servers"] = fixed.get(source, 0.0) - fixed.get(instance.server, 0.0)
        saved = {term: problem.weight(term) * amount for term, amount in saved.items() if problem.weight(term)}
        worth = sum(saved.values())
        if worth > 1e-9:
            return f"saves {worth:.3g}, most of it in {max(saved, key=saved.__getitem__)}", worth
        if problem.rules.survive:
            return "saves nothing alone: it goes with other moves or with the fallbacks", worth
        return "saves nothing alone: it goes with other moves", worth

    def _overload(self, place: str, share: float) -> str:
        above = "" if share > 1 + SLACK else f", above fill {self._problem.rules.fill:g}"
        return f"{place} would be at {share:.0%}{above}"

    def _back(self, route: Route, instance: Instance, source: str) -> Route | None:
        """The route through the old server: as it was, or else on the quickest links."""
        servers = tuple(source if k == instance.position else name for k, name in enumerate(route.servers))
        old = self._previous.route.get(route.demand)
        if old and old.servers == servers and route_violation(self._problem, old) is None:
            return old

        def host_cost(server: Server, position: int) -> float:
            return 0.0 if server.id == servers[position] else inf

        routing = Routing(self._problem, host_cost, lambda link, _: link.delay)
        found = routing.cheapest(self._problem.demand[route.demand])
        return found if found and route_violation(self._problem, found) is None else None

    def _shares(self, made: Usage, undone: Usage) -> tuple[dict[str, float], dict[str, float]]:
        """Of each link and each server, in the whole plan with one service's loads changed."""
        network = self._problem.network
        usage = self.usage
        loads = _exchanged(usage.link_load, made.link_load, undone.link_load)
        links = {f"link {a}>{b}": share_of(load, network.link[a, b].capacity) for (a, b), load in loads.items()}
        servers = dict(usage.server_share)
        for name in {**made.server_load, **undone.server_load}:
            uses = _exchanged(*(part.server_load.get(name, {}) for part in (usage, made, undone)))
            servers[name] = max(share_of(use, network.server[name].holds(resource)) for resource, use in uses.items())
        return links, servers


def _exchanged(whole: Mapping[K, float], old: Mapping[K, float], new: Mapping[K, float]) -> dict[K, float]:
    """The whole, with the new part in place of the old."""
    return {key: max(0.0, whole.get(key, 0.0) - old.get(key, 0.0)) + new.get(key, 0.0) for key in {**whole, **new}}
