"""Define what every generator of requests does, and the one that copies them from a problem file."""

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

_UNKNOWN_DELAY = 1.0  # ms, of a link of unknown length


class RequestSource(NamedTuple):
    """An empty problem, and a way to draw requests for it.

    Attributes:
        setting: The network, functions and weights, with no services.
        draw: Returns a new random request with the given id.
    """

    setting: Problem
    draw: Callable[[str], Request]


class Workload:
    """A workload equips a topology with servers, and generates requests for it."""

    __slots__ = ()

    def source(self, topology: Topology, random: Random) -> RequestSource:
        """Equip the topology, and return a source of requests that draws from `random`."""
        raise NotImplementedError

    def problem(self, topology: Topology, count: int, random: Random) -> tuple[Problem, Plan | None]:
        """Return a problem with `count` requests at once, and the current plan if the workload has one."""
        setting, draw = self.source(topology, random)
        services = tuple(draw(f"r{number}").service for number in range(count))
        return replace(setting, services=services), None


def equip_network(
    topology: Topology, servers: Iterable[Server], link_capacity: float = inf, link_price: float = 0.0
) -> Network:
    """Return the topology as a network with these servers, and one capacity and price on every link."""
    if len(topology.nodes) < 2:
        raise PlacementError(f"The network {topology.name} has no two nodes for a request to join. Choose another.")

    nodes = {node.id: node for node in topology.nodes}
    links = []
    for span in topology.spans:
        delay = span.delay
        if delay is None:
            delay = fibre_delay(nodes[span.source], nodes[span.target])
        if delay is None:
            delay = _UNKNOWN_DELAY
        links.append(Link(span.source, span.target, link_capacity, delay, link_price))
    return Network(topology.nodes, tuple(links), tuple(servers))


def draw_ends(topology: Topology, random: Random) -> tuple[str, str]:
    """Draw two different nodes, as a request's source and target."""
    source, target = random.sample(topology.nodes, 2)
    return source.id, target.id


@dataclass(frozen=True, slots=True)
class FromProblem(Workload):
    """Each request is a copy of one of a problem's demands, on the problem's own network and free of its paths.

    Attributes:
        path: The problem file.
    """

    path: Path

    def source(self, topology: Topology, random: Random) -> RequestSource:
        """Read the problem, and return a source of copies of its demands. The topology is not used."""
        problem = read_problem(self.path)
        if not problem.demand:
            raise PlacementError(f"{self.path}: has no demand to copy requests from. Add one.")
        for service in problem.services:
            if service.edges or service.distinct_nodes:
                raise PlacementError(
                    f"{self.path}, service {service.id}: a request is a plain chain. Drop its edges or distinct_nodes."
                )
            if service.split > 1:
                raise PlacementError(f"{self.path}, service {service.id}: a request takes one route. Drop its split.")
        if problem.pools:
            name = next(iter(problem.pools))
            raise PlacementError(f"{self.path}, function {name}: a request has instances of its own. Drop the pool.")
        demands = list(problem.demand.values())

        def draw(name: str) -> Request:
            demand = random.choice(demands)
            service = problem.service_of[demand.id]
            return Request(
                name, demand.source, demand.target, demand.rate, service.chain, service.max_delay, service.sla
            )

        return RequestSource(replace(problem, services=(), one_replica_per_path=False), draw)
