"""Generate a catalogue or requests from the functions and servers of Liu et al. (tables I and II)."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle
from random import Random

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from placement.model.function import Function
from placement.model.network import Hop, Server
from placement.model.problem import Problem
from placement.networks.topology import Topology
from placement.online.request import Request
from placement.workload.catalogue import Catalogue, shared_offerings
from placement.workload.requests import RequestSource, Workload, draw_ends, equip_network

# The MHz and GB that an instance needs.
_PROFILES = {
    "firewall": (2000, 1),
    "ftp": (3000, 3),
    "billing": (3500, 1),
    "encoder": (1500, 2),
    "lpm": (4000, 1),
    "stats": (2000, 4),
    "ipsec": (2000, 3),
    "nat": (3000, 2),
}
_FUNCTIONS = tuple(Function(name, overhead={"cpu": mhz, "memory": gb}) for name, (mhz, gb) in _PROFILES.items())
_HIGH_END = {"cpu": 36 * 3000.0, "memory": 263.0}
_LOW_END = {"cpu": 32 * 2100.0, "memory": 97.0}
_CHAIN_LENGTH = 3
_REJECTION_WEIGHT = 100.0


def appliance_catalogue(ends: Mapping[str, Hop], *, chains: PositiveInt = 2, seed: int = 0) -> Catalogue:
    """Generate services in which each series passes a chain of three appliances, through as few nodes as it can.

    The servers are the paper's high-end ones.

    Args:
        ends: The source and target of each series.
        chains: How many chains the series share.
        seed: Decides the chains, and which series passes which.
    """
    offerings = shared_offerings(ends, _draw_chains(chains, Random(seed)), seed)
    notice = f"The services are generated: {chains} chains of three common appliances (services=file)."
    return Catalogue(_FUNCTIONS, offerings, notices=(notice,), weights={"nodes": 1.0}, server_capacity=_HIGH_END)


@dataclass(frozen=True, slots=True)
class Appliances(Workload):
    """Requests pass three appliances, as in section VI of Liu et al.

    Attributes:
        hosts: So many of the best-connected nodes have a server, high-end and low-end in turn.
        chains: How many chains the requests share.
        rate: Mbit/s of each request. It is assumed.
        link_capacity: Mbit/s of each link.
        nodes: The paper's beta: the weight of each node that a request traverses. A rejection weighs 100.
    """

    hosts: PositiveInt = 5
    chains: PositiveInt = 2
    rate: PositiveFloat = 2000.0
    link_capacity: PositiveFloat = 100_000.0
    nodes: NonNegativeFloat = 1.0

    def source(self, topology: Topology, random: Random) -> RequestSource:
        """Put servers at the best-connected nodes, draw the chains, and return a source of requests."""
        degrees = Counter(span.source for span in topology.spans)
        hubs = [node for node, _ in degrees.most_common(self.hosts)]
        servers = [Server(f"{node}/0", node, capacity) for node, capacity in zip(hubs, cycle((_HIGH_END, _LOW_END)))]
        network = equip_network(topology, servers, self.link_capacity)
        chains = _draw_chains(self.chains, random)

        def draw(name: str) -> Request:
            source, target = draw_ends(topology, random)
            return Request(name, source, target, self.rate, random.choice(chains))

        weights = {"rejected": _REJECTION_WEIGHT, "nodes": self.nodes}
        return RequestSource(Problem(network, _FUNCTIONS, (), weights=weights), draw)


def _draw_chains(count: int, random: Random) -> list[tuple[str, ...]]:
    """Draw `count` chains, each of different appliances."""
    return [tuple(random.sample(list(_PROFILES), _CHAIN_LENGTH)) for _ in range(count)]
