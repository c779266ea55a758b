"""The least that a problem's functions need of its servers, whatever the plan."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.model.checker import SLACK
from placement.model.function import Function
from placement.model.network import Server
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.solvers.support import absorb_fill_and_drain

Floats = NDArray[np.floating]


class Group(NamedTuple):
    """The servers at one node that may run the same functions."""

    node: str
    functions: tuple[str, ...] | None

    @classmethod
    def of(cls, server: Server) -> "Group":
        return cls(server.node, server.functions)


class Needs(NamedTuple):
    groups: list[Group]
    load: Floats  # (functions, groups, resources), for each Mbit/s
    overhead: Floats  # (functions, resources), of all instances together
    barred: Floats  # (functions, groups): infinite where the group may not run the function, and else 0

    @classmethod
    def of(cls, problem: Problem, servers: Iterable[Server]) -> "Needs":
        """A function has its fewest instances, or else as many as its traffic needs on the largest servers."""
        members: dict[Group, dict[str, Server]] = defaultdict(dict)
        for server in servers:
            members[Group.of(server)][str(server.capacity)] = server
        rates, fewest = _traffic_and_instances(problem)
        load = np.zeros((len(problem.functions), len(members), len(problem.resources)))
        overhead = np.zeros(load.shape[::2])
        barred = np.zeros(load.shape[:2])
        allowed = [None if group.functions is None else set(group.functions) for group in members]
        kinds = {kind: server for alike in members.values() for kind, server in alike.items()}
        for number, function in enumerate(problem.functions):
            barred[number] = [0.0 if names is None or function.id in names else inf for names in allowed]
            load[number] = [_for_each_mbit(function, resource) for resource in problem.resources]
            each = np.array([function.overhead.get(resource, 0.0) for resource in problem.resources])
            most = {kind: intake(server, function) for kind, server in kinds.items()}
            if rates[function.id] > fewest[function.id] * max(most.values(), default=inf):
                largest = np.array([max(map(most.__getitem__, alike)) or inf for alike in members.values()])
                load[number] += each / largest[:, None]
            else:
                overhead[number] = fewest[function.id] * each
        return cls(list(members), load, overhead, barred)


def largest_demand_bound(problem: Problem, *, timed: bool = True) -> tuple[float, str]:
    """The scale at which a demand, which is never split, outgrows every server or link, and what it then lacks.

    If `timed`, also that at which its own queues make it late.
    """
    problem = absorb_fill_and_drain(problem)
    least = (inf, "")
    network = problem.network
    kinds = list({(str(server.capacity), server.functions): server for server in network.servers}.values())
    for service in problem.services:
        if not service.demands:
            continue
        largest = max(service.demands, key=lambda demand: demand.rate)
        gains = problem.gains(service)
        for function, gain in zip(problem.chain(service), gains.intakes, strict=True):
            rate = largest.rate if function.replicable else sum(demand.rate for demand in service.demands)
            most = max((intake(server, function) for server in kinds if server.runs(function.id)), default=0.0)
            if rate * gain > 0:
                who = f"demand {largest.id}" if function.replicable else f"service {service.id}"
                least = min(least, (most / (rate * gain), f"a server large enough for the {function.id} of {who}"))
        if service.edges is None and largest.source != largest.target and largest.rate * min(gains.legs) > 0:
            widest = max((link.capacity for link in network.links_from[largest.source]), default=0.0)
            scale = widest / (largest.rate * min(gains.legs))
            least = min(least, (scale, f"a link from {largest.source} wide enough for demand {largest.id}"))
        if timed and service.edges is None:
            least = min(least, (_scale_in_time(problem, service, largest), f"the max_delay of {service.id}"))
    return least[0] * (1 + 2e-6), least[1]


def _scale_in_time(problem: Problem, service: Service, demand: Demand) -> float:
    chain = problem.chain(service)
    queueing = demand.rate * sum(
        f.delay.per_rate * gain for f, gain in zip(chain, problem.gains(service).intakes, strict=True)
    )
    spare = service.max_delay + SLACK - sum(function.delay.base for function in chain)
    return max(0.0, spare) / queueing if queueing else inf


def intake(server: Server, function: Function) -> float:
    """The most Mbit/s that one instance can take in."""
    left = {name: server.holds(name) - function.overhead.get(name, 0.0) for name in function.load}
    return max(0.0, min((left[name] / load for name, load in function.load.items() if load), default=inf))


def _for_each_mbit(function: Function, resource: str) -> float:
    pooled = function.pool.uses.get(resource, 0.0) / function.pool.size if function.pool else 0.0
    return function.load.get(resource, 0.0) + pooled


def _traffic_and_instances(problem: Problem) -> tuple[dict[str, float], Counter[str]]:
    """By function: the Mbit/s that it takes in, and the fewest instances that serve all demands."""
    rates = defaultdict[str, float](float)
    fewest = Counter[str]()
    for service in (service for service in problem.services if service.demands):
        rate = sum(demand.rate for demand in service.demands)
        for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
            rates[function.id] += rate * gain
            fewest[function.id] += function.min_instances
    return rates, fewest
