"""The services of Quang et al. (section V): radio at an access point, and then functions on nodes of their own."""

from dataclasses import dataclass
from random import Random

from placement.errors import PlacementError
from placement.model.distance import DistanceCost
from placement.model.forwarding import Edge
from placement.model.function import RADIO, Function
from placement.model.network import Server
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.networks.topology import Topology
from placement.workload.requests import RequestSource, Workload, equipped

_RESOURCES = ("cpu", "memory", "storage")
_RATE = 57.5  # into the radio function; each edge has its own, from 55 to 60
_RELOCATION = DistanceCost(200, -100, 0.8)
_TRANSMISSION = DistanceCost(100, -100, 0.8)


@dataclass(frozen=True, slots=True)
class Wireless(Workload):
    """A fabric's hosts are the access points. The paper leaves the previous placement open: it is drawn at random."""

    branching: float = 0.0  # the chance that a function follows a random earlier one, and not the last

    def source(self, topology: Topology, random: Random) -> RequestSource:
        raise PlacementError(
            "Wireless services are forwarding graphs, which are planned together. Use trial=placement."
        )

    def problem(self, topology: Topology, count: int, random: Random) -> tuple[Problem, Plan | None]:
        points = list(topology.hosts or ())
        others = [node.id for node in topology.nodes if node.id not in points]
        if not points or len(others) < 5:
            raise PlacementError(f"The network {topology.name} has no access points. Use one such as fat_tree/4.")
        servers = [Server(f"{name}/0", name, {RADIO: 1.0}, price={RADIO: 1.0}) for name in points]
        servers += [
            Server(f"{n}/0", n, dict.fromkeys(_RESOURCES, 100.0), price=dict.fromkeys(_RESOURCES, 1.0)) for n in others
        ]
        network = equipped(topology, servers, 100.0, 1.0)
        functions = []
        services = []
        routes = []
        for name in (f"s{number}" for number in range(count)):
            own = [Function(f"{name}:radio", overhead={RADIO: random.uniform(0.8, 1.0)})]
            own += [
                Function(f"{name}:f{k}", overhead={resource: random.uniform(25, 30) for resource in _RESOURCES})
                for k in range(1, random.randint(3, 6))
            ]
            rates = [_RATE, *(random.uniform(55, 60) for _ in own[1:])]
            arcs = [(random.randrange(k) if random.random() < self.branching else k - 1, k) for k in range(1, len(own))]
            edges = tuple(Edge(own[tail].id, own[head].id, rates[head] / rates[tail]) for tail, head in arcs)
            chain = tuple(function.id for function in own)
            nodes = [random.choice(points), *random.sample(others, len(own) - 1)]
            services.append(Service(name, chain, (Demand(name, "", "", _RATE),), edges=edges, distinct_nodes=True))
            legs = tuple(network.quickest_from(nodes[tail])[nodes[head]] for tail, head in arcs)
            routes.append(Route(name, name, tuple(f"{node}/0" for node in nodes), legs))
            functions += own
        # Equation 11: a rejection costs more than every service could together.
        dearest = 5 * 90 + 1 + 60 * 5 * len(topology.nodes) + _RELOCATION.constant + _TRANSMISSION.constant
        weights = {"rejected": (count + 1) * dearest}
        problem = Problem(
            network,
            tuple(functions),
            tuple(services),
            weights=weights,
            relocation=_RELOCATION,
            transmission=_TRANSMISSION,
        )
        return problem, Plan(tuple(routes))
