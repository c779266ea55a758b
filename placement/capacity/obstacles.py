"""What keeps an infrastructure from serving some rates, found by lifting one limit at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from forecasting.files.wording import listed
from placement.capacity.study import CapacityStudy, Rates
from placement.model.network import Hop
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock

LINKS = "link capacity"
_MOST_SITES_SHOWN = 8

Relaxation = Callable[[Problem], Problem]


@dataclass(frozen=True, slots=True)
class Bottleneck:
    """Something that limits the traffic, and where it does so if that is known.

    Attributes:
        what: A resource, link capacity or a rule, in words.
        nodes: The sites at which it is short.
        links: The links on which it is short, each as its source and target.
        servers: The servers on which it is short.
        everywhere: Whether it is short at each of several sites.
        finding: For a rule, where a plan breaks a limit with a little more traffic, and by how much.
    """

    what: str
    nodes: tuple[str, ...] = ()
    links: tuple[Hop, ...] = ()
    servers: tuple[str, ...] = ()
    everywhere: bool = False
    finding: str = ""

    def __str__(self) -> str:
        if self.finding:
            return f"{self.what} ({self.finding})"
        if self.links:
            return f"{self.what} on {listed(f'{source}>{target}' for source, target in self.links)}"
        if self.servers:
            return f"{self.what} on {listed(self.servers)}"
        if self.everywhere:
            return f"{self.what} at every site"
        if self.nodes:
            sites = "sites" if len(self.nodes) > 1 else "site"
            return f"{self.what} at the {sites} {listed(self.nodes, _MOST_SITES_SHOWN)}"
        return self.what


def find_obstacles(study: CapacityStudy, rates: Rates, clock: Clock, start: Plan | None = None) -> list[Bottleneck]:
    """Find the limits that keep these rates from being served.

    Args:
        study: The infrastructure, and how hard to search.
        rates: The Mbit/s of each demand.
        clock: The time that is left for all the searches together.
        start: A plan for the searches to start from.

    Returns:
        The limits that would each let everything be served if it alone were lifted. If none does alone, one entry for
        a set that does. The list is empty if time ran out first.
    """
    relaxations = _relaxations(study.problem)

    def is_served_without(limits: list[str]) -> bool:
        problem = study.problem
        for limit in limits:
            problem = relaxations[limit](problem)
        return study.on(problem).serve(rates, clock, start) is not None

    if enough_alone := [limit for limit in relaxations if is_served_without([limit])]:
        return [Bottleneck(limit) for limit in enough_alone]

    needed = list(relaxations)
    if not is_served_without(needed):
        return [Bottleneck("a way from some demand's source to its target")] if clock.remaining else []

    # Put back each limit in turn that need not be lifted.
    for limit in relaxations:
        others = [other for other in needed if other != limit]
        if is_served_without(others):
            needed = others
    if not needed or not clock.remaining:
        return []
    return [Bottleneck(" together with ".join(needed))]


def _relaxations(problem: Problem) -> dict[str, Relaxation]:
    """Return the function that lifts each of the problem's rules and capacities, by that limit's description."""
    ranks = {rule: rule.diagnosis_rank for rule in problem.rules_in_use if rule.diagnosis_rank is not None}
    relaxations: dict[str, Relaxation] = {}
    for rule in sorted(ranks, key=ranks.__getitem__):
        relaxations[rule.describe(problem)] = rule.relaxed

    if any(server.functions is not None for server in problem.network.servers):
        relaxations["the functions that servers may run"] = _with_any_function_anywhere
    if any(link.capacity < inf for link in problem.network.links):
        relaxations[LINKS] = _with_unlimited_links
    for resource in problem.resources:
        relaxations[resource] = partial(_with_unlimited_resource, resource)
    return relaxations


def _with_any_function_anywhere(problem: Problem) -> Problem:
    servers = tuple(replace(server, functions=None) for server in problem.network.servers)
    return replace(problem, network=replace(problem.network, servers=servers))


def _with_unlimited_links(problem: Problem) -> Problem:
    links = tuple(replace(link, capacity=inf) for link in problem.network.links)
    return replace(problem, network=replace(problem.network, links=links))


def _with_unlimited_resource(resource: str, problem: Problem) -> Problem:
    servers = tuple(
        server if server.capacity is None else replace(server, capacity={**server.capacity, resource: inf})
        for server in problem.network.servers
    )
    return replace(problem, network=replace(problem.network, servers=servers))
