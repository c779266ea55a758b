"""Generate the requests of Nguyen's thesis: priced (chapter 3), balanced (4) and on fixed copies (5)."""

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
from placement.workload.requests import RequestSource, Workload, draw_ends, equip_network

_RATES = (1, 10)  # the lowest and highest rate of a request, in chapters 3 and 4
_FUNCTION_COUNT = 10  # in chapters 4 and 5

_MACHINE = {"cpu": 4.0, "memory": 7.0, "storage": 285.0}
_MACHINE_PRICE = 0.36  # an hour
_PRICE_FACTORS = (0.5, 1.5)  # the lowest and highest factor on that price at a node
_SMALLEST_SHARE = 0.1  # of a machine, that a function needs
_LARGEST_SHARE = 0.5
_SLAS = (1, 1.5, 2)
_REJECTION_WEIGHT = 100.0

# Table 5.2: the capacities of a node and of a link, by what is to run short.
_CAPACITIES = {"bandwidth": (4.0, 1.14), "node": (1.71, 2.66), "both": (1.71, 1.14)}
_CONNECTION_RATE = 0.1
_FUNCTION_CPU = 0.1
_FORWARDING_CPU = 0.5  # for each unit of rate


@dataclass(frozen=True, slots=True)
class Priced(Workload):
    """Requests pay for nodes and links, as in section 3.4.1.

    The thesis gives one machine's size and price, and the other figures are assumed. By equation 3.1, a function pays
    its node's price whatever its size. So the price is on the resource `instance`.

    Attributes:
        functions: How many functions there are.
        max_length: The most functions in a chain.
        machines: The machines at each node.
        link_capacity: The capacity of each link. A request takes 1 to 10.
        link_price: The price of a unit of rate on a link.
        penalty: How the cost of a migration grows with the hops that an instance moves.
        penalty_price: The factor on that cost.
    """

    functions: PositiveInt = 10
    max_length: PositiveInt = 4
    machines: PositiveFloat = 4.0
    link_capacity: PositiveFloat = 100.0
    link_price: NonNegativeFloat = 0.01
    penalty: Literal["linear", "root"] = "linear"
    penalty_price: NonNegativeFloat = 0.02

    def source(self, topology: Topology, random: Random) -> RequestSource:
        """Draw the functions' needs and the nodes' prices, and return a source of requests."""
        functions = tuple(_draw_function(f"f{number}", random) for number in range(self.functions))
        servers = [self._draw_server(node.id, random) for node in topology.nodes]
        network = equip_network(topology, servers, self.link_capacity, self.link_price)
        linear_price = self.penalty_price if self.penalty == "linear" else 0.0
        relocation = DistanceCost(linear=linear_price, root=self.penalty_price - linear_price, per_function=True)

        def draw(name: str) -> Request:
            chain = _draw_chain(functions, random.randint(1, self.max_length), random)
            source, target = draw_ends(topology, random)
            rate = random.randint(*_RATES)
            return Request(name, source, target, rate, chain, sla=random.choice(_SLAS))

        setting = Problem(network, functions, (), weights={"rejected": _REJECTION_WEIGHT}, relocation=relocation)
        return RequestSource(setting, draw)

    def _draw_server(self, node: str, random: Random) -> Server:
        """Return a node's machines as one server, at a random price."""
        capacity = {resource: self.machines * size for resource, size in _MACHINE.items()}
        capacity["instance"] = self.machines / _SMALLEST_SHARE  # never the first to run out
        price = _MACHINE_PRICE * random.uniform(*_PRICE_FACTORS)
        return Server(f"{node}/0", node, capacity, price={"instance": price})


@dataclass(frozen=True, slots=True)
class Balanced(Workload):
    """Requests are spread over links and servers, as in section 4.5.1, with the objective 4.1 for a hundred demands.

    Attributes:
        link_capacity: The capacity of each link. A request takes 1 to 10.
        server_capacity: The CPU at each node. A function takes 1 to 10.
        length: The functions in a chain.
        rejected: The weight of a rejection: the thesis's alpha over the number of demands.
    """

    link_capacity: PositiveFloat = 200.0
    server_capacity: PositiveFloat = 300.0
    length: NonNegativeInt = 5
    rejected: NonNegativeFloat = 0.1

    def source(self, topology: Topology, random: Random) -> RequestSource:
        """Put the same server at every node, and return a source of requests."""
        functions = tuple(Function(f"f{size}", overhead={"cpu": size}) for size in range(1, _FUNCTION_COUNT + 1))
        servers = [Server(f"{node.id}/0", node.id, {"cpu": self.server_capacity}) for node in topology.nodes]
        network = equip_network(topology, servers, self.link_capacity)

        def draw(name: str) -> Request:
            source, target = draw_ends(topology, random)
            rate = random.randint(*_RATES)
            return Request(name, source, target, rate, _draw_chain(functions, self.length, random))

        weights = {"rejected": self.rejected, "max_link": 1.0, "max_server": 1.0}
        return RequestSource(Problem(network, functions, (), weights=weights), draw)


@dataclass(frozen=True, slots=True)
class Copies(Workload):
    """Connections pass some of ten functions, each of which is on a few nodes, as in section 5.6.1.

    A connection takes 0.1 of a link, 0.05 of each node that it reaches, and 0.1 more for a function.

    Attributes:
        limit: What runs short, which sets the capacities of table 5.2.
        copies: How many nodes have each function.
        length: The functions in a chain.
        node_capacity: Replaces the limit's capacity of a node.
        link_capacity: Replaces the limit's capacity of a link.
    """

    limit: Literal["bandwidth", "node", "both"] = "both"
    copies: PositiveInt = 20
    length: NonNegativeInt = 5
    node_capacity: PositiveFloat | None = None
    link_capacity: PositiveFloat | None = None

    def source(self, topology: Topology, random: Random) -> RequestSource:
        """Draw the nodes that have each function, and return a source of requests."""
        functions = tuple(Function(f"f{number}", overhead={"cpu": _FUNCTION_CPU}) for number in range(_FUNCTION_COUNT))
        copies = min(self.copies, len(topology.nodes))
        hosts = {function.id: set(random.sample(topology.nodes, copies)) for function in functions}

        node_capacity, link_capacity = _CAPACITIES[self.limit]
        servers = []
        for node in topology.nodes:
            hosted = tuple(function for function, nodes in hosts.items() if node in nodes)
            capacity = {"cpu": self.node_capacity or node_capacity}
            servers.append(Server(f"{node.id}/0", node.id, capacity, hosted, forwarding={"cpu": _FORWARDING_CPU}))
        network = equip_network(topology, servers, self.link_capacity or link_capacity)

        def draw(name: str) -> Request:
            source, target = draw_ends(topology, random)
            return Request(name, source, target, _CONNECTION_RATE, _draw_chain(functions, self.length, random))

        return RequestSource(Problem(network, functions, (), weights={"hops": 1.0}), draw)


def _draw_function(name: str, random: Random) -> Function:
    """Return a function that needs a random share of each of a machine's resources."""
    needs = {resource: size * random.uniform(_SMALLEST_SHARE, _LARGEST_SHARE) for resource, size in _MACHINE.items()}
    return Function(name, overhead=needs | {"instance": 1.0})


def _draw_chain(functions: tuple[Function, ...], length: int, random: Random) -> tuple[str, ...]:
    """Draw a chain of different functions."""
    if length > len(functions):
        raise PlacementError(
            f"A chain of {length} needs as many functions, and there are {len(functions)}. Shorten it."
        )
    return tuple(function.id for function in random.sample(functions, length))
