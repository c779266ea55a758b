"""Generate the services of Quang et al. (section V): radio at an access point, then functions on separate nodes."""

from dataclasses import dataclass
from random import Random

from placement.errors import PlacementError
from placement.model.distance import DistanceCost
from placement.model.forwarding import Edge
from placement.model.function import RADIO, Function
from placement.model.network import Network, Server
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.networks.topology import Topology
from placement.workload.requests import RequestSource, Workload, equip_network

_RESOURCES = ("cpu", "memory", "storage")
_CAPACITY = 100.0  # of each link, and of each resource of a server
_PRICE = 1.0  # of a unit of anything
_RADIO_RATE = 57.5  # into the radio function
_MOST_FUNCTIONS = 5  # of a service, after its radio function
_RELOCATION = DistanceCost(200, -100, 0.8)
_TRANSMISSION = DistanceCost(100, -100, 0.8)

# The lowest and highest value of what is drawn.
_LENGTHS = (3, _MOST_FUNCTIONS + 1)
_RADIO_SHARES = (0.8, 1.0)
_NEEDS = (25, 30)
_EDGE_RATES = (55, 60)


@dataclass(frozen=True, slots=True)
class Wireless(Workload):
    """Services are forwarding graphs that start at an access point. A fabric's hosts are the access points.

    The paper leaves the previous placement open, so it is drawn at random.

    Attributes:
        branching: The chance that a function follows a random earlier one, and not the last.
    """

    branching: float = 0.0

    def source(self, topology: Topology, random: Random) -> RequestSource:
        """Refuse, because these services do not arrive one by one."""
        raise PlacementError(
            "Wireless services are forwarding graphs, which are planned together. Use trial=placement."
        )

    def problem(self, topology: Topology, count: int, random: Random) -> tuple[Problem, Plan | None]:
        """Return a problem with `count` services, and a random current plan for them."""
        access_points = list(topology.hosts or ())
        other_nodes = [node.id for node in topology.nodes if node.id not in access_points]
        if not access_points or len(other_nodes) < _MOST_FUNCTIONS:
            raise PlacementError(f"The network {topology.name} has no access points. Use one such as fat_tree/4.")
        network = _equip(topology, access_points, other_nodes)

        functions = []
        services = []
        routes = []
        for number in range(count):
            name = f"s{number}"
            own_functions = _draw_functions(name, random)
            service, arcs = self._draw_service(name, own_functions, random)
            nodes = [random.choice(access_points), *random.sample(other_nodes, len(own_functions) - 1)]
            functions += own_functions
            services.append(service)
            legs = tuple(network.quickest_from(nodes[tail])[nodes[head]] for tail, head in arcs)
            routes.append(Route(name, name, tuple(f"{node}/0" for node in nodes), legs))

        # Equation 11: a rejection costs more than every service could together.
        weights = {"rejected": (count + 1) * _highest_service_cost(topology)}
        problem = Problem(
            network,
            tuple(functions),
            tuple(services),
            weights=weights,
            relocation=_RELOCATION,
            transmission=_TRANSMISSION,
        )
        return problem, Plan(tuple(routes))

    def _draw_service(
        self, name: str, functions: list[Function], random: Random
    ) -> tuple[Service, list[tuple[int, int]]]:
        """Join the functions into a service. Return it, and its edges as pairs of positions in `functions`."""
        rates = [_RADIO_RATE, *(random.uniform(*_EDGE_RATES) for _ in functions[1:])]
        arcs = []
        for head in range(1, len(functions)):
            tail = random.randrange(head) if random.random() < self.branching else head - 1
            arcs.append((tail, head))

        chain = tuple(function.id for function in functions)
        edges = tuple(Edge(chain[tail], chain[head], rates[head] / rates[tail]) for tail, head in arcs)
        demand = Demand(name, "", "", _RADIO_RATE)
        return Service(name, chain, (demand,), edges=edges, distinct_nodes=True), arcs


def _equip(topology: Topology, access_points: list[str], other_nodes: list[str]) -> Network:
    """Return the network with a radio at each access point, and a server at each other node."""
    servers = [Server(f"{node}/0", node, {RADIO: 1.0}, price={RADIO: _PRICE}) for node in access_points]
    for node in other_nodes:
        capacity = dict.fromkeys(_RESOURCES, _CAPACITY)
        servers.append(Server(f"{node}/0", node, capacity, price=dict.fromkeys(_RESOURCES, _PRICE)))
    return equip_network(topology, servers, _CAPACITY, _PRICE)


def _draw_functions(service: str, random: Random) -> list[Function]:
    """Draw a service's own functions, of which the first is its radio."""
    functions = [Function(f"{service}:radio", overhead={RADIO: random.uniform(*_RADIO_SHARES)})]
    for position in range(1, random.randint(*_LENGTHS)):
        needs = {resource: random.uniform(*_NEEDS) for resource in _RESOURCES}
        functions.append(Function(f"{service}:f{position}", overhead=needs))
    return functions


def _highest_service_cost(topology: Topology) -> float:
    """Return a bound on the cost of one service: the largest functions, and each edge through every node."""
    servers = _MOST_FUNCTIONS * len(_RESOURCES) * max(_NEEDS)
    radio = max(_RADIO_SHARES)
    links = _MOST_FUNCTIONS * max(_EDGE_RATES) * len(topology.nodes)
    return _PRICE * (servers + radio + links) + _RELOCATION.constant + _TRANSMISSION.constant
