"""What every generator of requests does, and one that takes them from a planner's problem file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from random import Random
from typing import NamedTuple

from placement.errors import PlacementError
from placement.model.files import read_problem
from placement.model.network import Link, Network, Server
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.networks.topology import Topology, fibre_delay
from placement.online.request import Request


class RequestSource(NamedTuple):
    setting: Problem  # with no services
    draw: Callable[[str], Request]  # given its id


class Workload:
    __slots__ = ()

    def source(self, topology: Topology, random: Random) -> RequestSource:
        raise NotImplementedError

    def problem(self, topology: Topology, count: int, random: Random) -> tuple[Problem, Plan | None]:
        """So many requests at once, and the current plan."""
        setting, draw = self.source(topology, random)
        return replace(setting, services=tuple(draw(f"r{number}").service for number in range(count))), None


def equipped(topology: Topology, servers: Iterable[Server], capacity: float = inf, price: float = 0.0) -> Network:
    """Every link has this capacity and price. One of unknown length takes 1 ms."""
    if len(topology.nodes) < 2:
        raise PlacementError(f"The network {topology.name} has no two nodes for a request to join. Choose another.")
    node = {node.id: node for node in topology.nodes}
    delays = (fibre_delay(node[s.source], node[s.target]) if s.delay is None else s.delay for s in topology.spans)
    links = (
        Link(span.source, span.target, capacity, 1.0 if delay is None else delay, price)
        for span, delay in zip(topology.spans, delays, strict=True)
    )
    return Network(topology.nodes, tuple(links), tuple(servers))


def two_nodes(topology: Topology, random: Random) -> tuple[str, str]:
    first, second = random.sample(topology.nodes, 2)
    return first.id, second.id


@dataclass(frozen=True, slots=True)
class FromProblem(Workload):
    """Each request is a copy of one of a problem's demands, on the problem's own network and free of its paths."""

    path: Path

    def source(self, topology: Topology, random: Random) -> RequestSource:
        problem = read_problem(self.path)
        if not problem.demand:
            raise PlacementError(f"{self.path}: has no demand to copy requests from. Add one.")
        for service in (service for service in problem.services if service.edges or service.distinct_nodes):
            raise PlacementError(
                f"{self.path}, service {service.id}: a request is a plain chain. Drop its edges or distinct_nodes."
            )
        demands = list(problem.demand.values())

        def draw(name: str) -> Request:
            service = problem.service_of[(demand := random.choice(demands)).id]
            return Request(
                name, demand.source, demand.target, demand.rate, service.chain, service.max_delay, service.sla
            )

        return RequestSource(replace(problem, services=(), one_replica_per_path=False), draw)
