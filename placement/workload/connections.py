"""The requests of Nguyen's thesis: priced (chapter 3), balanced (chapter 4) and on fixed copies (chapter 5)."""

from dataclasses import dataclass
from random import Random
from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from placement.errors import PlacementError
from placement.model.distance import DistanceCost
from placement.model.function import Function
from placement.model.network import Server
from placement.model.problem import Problem
from placement.networks.topology import Topology
from placement.online.request import Request
from placement.workload.requests import RequestSource, Workload, equipped, two_nodes

_LIMITS = {"bandwidth": (4.0, 1.14), "node": (1.71, 2.66), "both": (1.71, 1.14)}  # table 5.2: node and link
_MACHINE = {"cpu": 4.0, "memory": 7.0, "storage": 285.0}
_MACHINE_PRICE = 0.36  # an hour
_SMALLEST, _LARGEST = 0.1, 0.5  # the shares of a machine that a function needs


def _chain(functions: tuple[Function, ...], length: int, random: Random) -> tuple[str, ...]:
    if length > len(functions):
        raise PlacementError(
            f"A chain of {length} needs as many functions, and there are {len(functions)}. Shorten it."
        )
    return tuple(function.id for function in random.sample(functions, length))


@dataclass(frozen=True, slots=True)
class Priced(Workload):
    """Section 3.4.1. It gives one machine's size and price; the other figures are assumed.

    By equation 3.1, a function pays its node's price whatever its size. So the price is on the resource `instance`.
    """

    functions: PositiveInt = 10
    max_length: PositiveInt = 4
    machines: PositiveFloat = 4.0  # at each node
    link_capacity: PositiveFloat = 100.0
    link_price: NonNegativeFloat = 0.01
    penalty: Literal["linear", "root"] = "linear"  # of the hops that an instance moves
    penalty_price: NonNegativeFloat = 0.02

    def source(self, topology: Topology, random: Random) -> RequestSource:
        def server(node: str) -> Server:
            capacity = {name: self.machines * size for name, size in _MACHINE.items()}
            capacity["instance"] = self.machines / _SMALLEST  # never the first to run out
            return Server(f"{node}/0", node, capacity, price={"instance": _MACHINE_PRICE * random.uniform(0.5, 1.5)})

        def function(name: str) -> Function:
            needs = {resource: size * random.uniform(_SMALLEST, _LARGEST) for resource, size in _MACHINE.items()}
            return Function(name, overhead=needs | {"instance": 1.0})

        functions = tuple(function(f"f{number}") for number in range(self.functions))
        network = equipped(topology, (server(node.id) for node in topology.nodes), self.link_capacity, self.link_price)
        linear = self.penalty_price * (self.penalty == "linear")
        moving = DistanceCost(linear=linear, root=self.penalty_price - linear, per_function=True)

        def draw(name: str) -> Request:
            chain = _chain(functions, random.randint(1, self.max_length), random)
            return Request(
                name, *two_nodes(topology, random), random.randint(1, 10), chain, sla=random.choice([1, 1.5, 2])
            )

        return RequestSource(Problem(network, functions, (), weights={"rejected": 100.0}, relocation=moving), draw)


@dataclass(frozen=True, slots=True)
class Balanced(Workload):
    """Section 4.5.1, with the objective 4.1 for a hundred demands."""

    link_capacity: PositiveFloat = 200.0
    server_capacity: PositiveFloat = 300.0
    length: NonNegativeInt = 5
    rejected: NonNegativeFloat = 0.1  # alpha over the number of demands

    def source(self, topology: Topology, random: Random) -> RequestSource:
        functions = tuple(Function(f"f{size}", overhead={"cpu": size}) for size in range(1, 11))
        servers = (Server(f"{node.id}/0", node.id, {"cpu": self.server_capacity}) for node in topology.nodes)
        weights = {"rejected": self.rejected, "max_link": 1.0, "max_server": 1.0}

        def draw(name: str) -> Request:
            return Request(
                name, *two_nodes(topology, random), random.randint(1, 10), _chain(functions, self.length, random)
            )

        return RequestSource(
            Problem(equipped(topology, servers, self.link_capacity), functions, (), weights=weights), draw
        )


@dataclass(frozen=True, slots=True)
class Copies(Workload):
    """Section 5.6.1: ten functions, each on a few nodes. A connection takes 0.1 of a link, 0.05 of each node that it
    reaches, and 0.1 more for a function.
    """

    limit: Literal["bandwidth", "node", "both"] = "both"
    copies: PositiveInt = 20
    length: NonNegativeInt = 5
    node_capacity: PositiveFloat | None = None  # None is the limit's
    link_capacity: PositiveFloat | None = None

    def source(self, topology: Topology, random: Random) -> RequestSource:
        functions = tuple(Function(f"f{number}", overhead={"cpu": 0.1}) for number in range(10))
        hosts = {f.id: set(random.sample(topology.nodes, min(self.copies, len(topology.nodes)))) for f in functions}
        cpu = self.node_capacity or _LIMITS[self.limit][0]
        bandwidth = self.link_capacity or _LIMITS[self.limit][1]
        servers = (
            Server(f"{n.id}/0", n.id, {"cpu": cpu}, tuple(f for f in hosts if n in hosts[f]), forwarding={"cpu": 0.5})
            for n in topology.nodes
        )

        def draw(name: str) -> Request:
            return Request(name, *two_nodes(topology, random), 0.1, _chain(functions, self.length, random))

        return RequestSource(
            Problem(equipped(topology, servers, bandwidth), functions, (), weights={"hops": 1.0}), draw
        )
