"""What keeps an infrastructure from serving some rates, found by lifting one limit at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import inf
from typing import Any

from placement.capacity.study import CapacityStudy, Rates
from placement.model.network import Hop
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.rules import NO_RULES
from placement.reading.names import listed
from placement.solvers.base import Clock

LINKS = "link capacity"

Lift = Callable[[Problem], Problem]


@dataclass(frozen=True, slots=True)
class Bottleneck:
    """A resource, link capacity or a rule, and where it is short if that is known."""

    what: str
    nodes: tuple[str, ...] = ()
    links: tuple[Hop, ...] = ()
    servers: tuple[str, ...] = ()
    everywhere: bool = False  # at each of several sites

    def __str__(self) -> str:
        if self.links:
            return f"{self.what} on {listed(f'{a}>{b}' for a, b in self.links)}"
        if self.servers:
            return f"{self.what} on {listed(self.servers)}"
        if self.everywhere:
            return f"{self.what} at every site"
        if self.nodes:
            return f"{self.what} at the site{'s' if len(self.nodes) > 1 else ''} {listed(self.nodes, 8)}"
        return self.what


def obstacles(study: CapacityStudy, rates: Rates, clock: Clock, start: Plan | None = None) -> list[Bottleneck]:
    """The limits that each would let everything be served if it were lifted. If none does alone, a set that does."""
    lifts = dict(_lifts(study.problem))

    def served_without(names: list[str]) -> bool:
        problem = reduce(lambda problem, name: lifts[name](problem), names, study.problem)
        return study.on(problem).serve(rates, clock, start) is not None

    if alone := [name for name in lifts if served_without([name])]:
        return [Bottleneck(name) for name in alone]
    needed = list(lifts)
    if not served_without(needed):
        return [Bottleneck("a way from some demand's source to its target")] if clock.remaining else []
    for name in lifts:
        if served_without(fewer := [other for other in needed if other != name]):
            needed = fewer
    return [Bottleneck(" together with ".join(needed))] if needed and clock.remaining else []


def _lifts(problem: Problem) -> Iterator[tuple[str, Lift]]:
    """Each limit that the problem has, and how to take it away."""
    services = problem.services
    functions = problem.functions
    network = problem.network
    if names := [service.id for service in services if service.max_delay < inf]:
        yield f"the max_delay of {listed(names)}", partial(_in_services, max_delay=inf)
    if names := [service.id for service in services if service.distinct_nodes]:
        yield f"the distinct_nodes of {listed(names)}", partial(_in_services, distinct_nodes=False)
    if any(demand.paths is not None for demand in problem.demand.values()):
        yield "the demands' listed paths", _without_paths
    if names := [function.id for function in functions if function.delay.max < inf]:
        yield f"the delay.max of {listed(names)}", _without_processing_limits
    if names := [function.id for function in functions if function.max_instances is not None]:
        yield f"the max_instances (licences) of {listed(names)}", partial(_in_functions, max_instances=None)
    if names := [function.id for function in functions if function.min_instances > 1]:
        yield f"the min_instances of {listed(names)}", partial(_in_functions, min_instances=1)
    if names := [function.id for function in functions if not function.replicable]:
        yield f"the single instance of {listed(names)} (replicable)", partial(_in_functions, replicable=True)
    for rule in ("max_moves", "drain", "pin", "survive"):
        if getattr(problem.rules, rule) != getattr(NO_RULES, rule):
            yield f"the rule {rule}", partial(_without_rule, rule)
    if any(server.functions is not None for server in network.servers):
        yield "the functions that servers may run", _on_any_server
    if any(link.capacity < inf for link in network.links):
        yield LINKS, _with_unlimited_links
    for resource in problem.resources:
        yield resource, partial(_with_unlimited, resource)


def _in_services(problem: Problem, **changes: Any) -> Problem:
    return replace(problem, services=tuple(replace(service, **changes) for service in problem.services))


def _in_functions(problem: Problem, **changes: Any) -> Problem:
    return replace(problem, functions=tuple(replace(function, **changes) for function in problem.functions))


def _without_paths(problem: Problem) -> Problem:
    services = (replace(s, demands=tuple(replace(d, paths=None) for d in s.demands)) for s in problem.services)
    return replace(problem, services=tuple(services), one_replica_per_path=False)


def _without_processing_limits(problem: Problem) -> Problem:
    return replace(problem, functions=tuple(replace(f, delay=replace(f.delay, max=inf)) for f in problem.functions))


def _without_rule(rule: str, problem: Problem) -> Problem:
    return replace(problem, rules=replace(problem.rules, **{rule: getattr(NO_RULES, rule)}))


def _on_any_server(problem: Problem) -> Problem:
    servers = tuple(replace(server, functions=None) for server in problem.network.servers)
    return replace(problem, network=replace(problem.network, servers=servers))


def _with_unlimited_links(problem: Problem) -> Problem:
    links = tuple(replace(link, capacity=inf) for link in problem.network.links)
    return replace(problem, network=replace(problem.network, links=links))


def _with_unlimited(resource: str, problem: Problem) -> Problem:
    servers = tuple(
        server if server.capacity is None else replace(server, capacity={**server.capacity, resource: inf})
        for server in problem.network.servers
    )
    return replace(problem, network=replace(problem.network, servers=servers))
