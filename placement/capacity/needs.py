"""Work out the least that a problem's functions need of its servers, whatever the plan."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from heapq import nlargest
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.model.checker import SLACK
from placement.model.function import Function
from placement.model.network import Server
from placement.model.problem import Problem
from placement.model.rulebook import fewest_instances
from placement.model.service import Demand, Service
from placement.solvers.support import absorb_fill_and_drain

Floats = NDArray[np.floating]

BOUND_MARGIN = 1 + 2e-6  # keeps an upper bound true for plans that use up the checker's tolerance


class ServerGroup(NamedTuple):
    """The servers at one node that may run the same functions."""

    node: str
    functions: tuple[str, ...] | None

    @classmethod
    def of(cls, server: Server) -> "ServerGroup":
        """Return the group that a server belongs to."""
        return cls(server.node, server.functions)


class ResourceNeeds(NamedTuple):
    """The least of each resource that each function takes in each group of servers."""

    groups: list[ServerGroup]
    load: Floats  # (functions, groups, resources), for each Mbit/s
    overhead: Floats  # (functions, resources), of all instances together
    barred: Floats  # (functions, groups): infinite where the group may not run the function, and else 0

    @classmethod
    def of(cls, problem: Problem, servers: Iterable[Server]) -> "ResourceNeeds":
        """Return the needs of the problem's functions on these servers.

        A function has its fewest instances, or else as many as its traffic needs on the largest servers.
        """
        members: dict[ServerGroup, dict[str, Server]] = defaultdict(dict)  # one server of each size
        for server in servers:
            members[ServerGroup.of(server)][str(server.capacity)] = server
        by_size = {size: server for group in members.values() for size, server in group.items()}
        allowed = [None if group.functions is None else set(group.functions) for group in members]
        rates, fewest = _traffic_and_fewest_instances(problem)

        load = np.zeros((len(problem.functions), len(members), len(problem.resources)))
        overhead = np.zeros((len(problem.functions), len(problem.resources)))
        barred = np.zeros((len(problem.functions), len(members)))
        for number, function in enumerate(problem.functions):
            barred[number] = [0.0 if names is None or function.id in names else inf for names in allowed]
            load[number] = [_load_per_mbit(function, resource) for resource in problem.resources]

            per_instance = np.array([function.overhead.get(resource, 0.0) for resource in problem.resources])
            intakes = {size: _largest_intake(server, function) for size, server in by_size.items()}
            if rates[function.id] > fewest[function.id] * max(intakes.values(), default=inf):
                largest = np.array([max(intakes[size] for size in group) or inf for group in members.values()])
                load[number] += per_instance / largest[:, None]
            else:
                overhead[number] = fewest[function.id] * per_instance
        return cls(list(members), load, overhead, barred)


class SizeBound(NamedTuple):
    """The factor on all rates at which one demand becomes too large, and what it then lacks."""

    scale: float
    lacking: str


def largest_demand_bound(problem: Problem, *, timed: bool = True) -> SizeBound:
    """Return the scale at which a demand outgrows every server or link, even on as many routes as it may take.

    If `timed`, the scale at which its own queues make it late counts too.
    """
    problem = absorb_fill_and_drain(problem)
    server_kinds = list(
        {(str(server.capacity), server.functions): server for server in problem.network.servers}.values()
    )

    bounds = [SizeBound(inf, "")]
    for service in problem.services:
        if service.demands:
            bounds += _size_bounds(problem, service, server_kinds, timed)
    least = min(bounds)
    return SizeBound(least.scale * BOUND_MARGIN, least.lacking)


def most_site_pool_instances(problem: Problem) -> int:
    """Return the most instances that the site-wide pools of one site can need, with the spares of `survive`."""
    rates, _ = _traffic_and_fewest_instances(problem)
    needed = sum(problem.pools[name].needed(rates[name] / problem.rules.fill) for name in problem.site_pools)
    return 2 * needed if problem.rules.survive else needed


def _size_bounds(problem: Problem, service: Service, servers: Sequence[Server], timed: bool) -> Iterator[SizeBound]:
    """Yield the bounds that the servers, the first link and the delay limit set on a service's largest demand."""
    largest = max(service.demands, key=lambda demand: demand.rate)
    gains = problem.gains(service)

    for function, gain in zip(problem.chain(service), gains.intakes, strict=True):
        if function.replicable:
            rate = largest.rate / service.split  # Its largest route takes no less.
            owner = f"demand {largest.id}"
            if service.split > 1:
                owner += f" under split {service.split}"
        else:
            rate = sum(demand.rate for demand in service.demands)
            owner = f"service {service.id}"
        most = max((_largest_intake(server, function) for server in servers if server.runs(function.id)), default=0.0)
        if rate * gain > 0:
            yield SizeBound(most / (rate * gain), f"a server large enough for the {function.id} of {owner}")

    if service.edges is not None:
        return
    thinnest_leg = largest.rate * min(gains.legs)
    if largest.source != largest.target and thinnest_leg > 0:
        widest = nlargest(service.split, (link.capacity for link in problem.network.links_from[largest.source]))
        links = "a link" if service.split == 1 else "links"
        yield SizeBound(
            sum(widest) / thinnest_leg, f"{links} from {largest.source} wide enough for demand {largest.id}"
        )
    if timed:
        yield SizeBound(_scale_within_delay(problem, service, largest), f"the max_delay of {service.id}")


def _scale_within_delay(problem: Problem, service: Service, demand: Demand) -> float:
    """Return the scale at which the queues that a demand causes alone use up its service's `max_delay`."""
    chain = problem.chain(service)
    intakes = problem.gains(service).intakes
    rate = demand.rate / service.split
    queueing = rate * sum(function.delay.per_rate * gain for function, gain in zip(chain, intakes, strict=True))
    spare = service.max_delay + SLACK - sum(function.delay.base for function in chain)
    return max(0.0, spare) / queueing if queueing else inf


def _largest_intake(server: Server, function: Function) -> float:
    """Return the most Mbit/s that one instance of the function can take in on the server."""
    left = {name: server.holds(name) - function.overhead.get(name, 0.0) for name in function.load}
    return max(0.0, min((left[name] / load for name, load in function.load.items() if load), default=inf))


def _load_per_mbit(function: Function, resource: str) -> float:
    """Return how much of a resource one Mbit/s takes, with its share of a full pooled instance."""
    pooled = function.pool.uses.get(resource, 0.0) / function.pool.size if function.pool else 0.0
    return function.load.get(resource, 0.0) + pooled


def _traffic_and_fewest_instances(problem: Problem) -> tuple[dict[str, float], Counter[str]]:
    """Return the Mbit/s that each function takes in, and the fewest instances of each that serve all demands."""
    rates = defaultdict[str, float](float)
    fewest = Counter[str]()
    for service in problem.services:
        if not service.demands:
            continue
        rate = sum(demand.rate for demand in service.demands)
        for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
            rates[function.id] += rate * gain
            fewest[function.id] += fewest_instances(problem, function)
    return rates, fewest
