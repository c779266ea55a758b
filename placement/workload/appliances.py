"""The functions and servers of Liu et al. (tables I and II), as a catalogue and as requests."""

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
from placement.workload.requests import RequestSource, Workload, equipped, two_nodes

_PROFILES = {
    "firewall": (2000, 1), "ftp": (3000, 3), "billing": (3500, 1), "encoder": (1500, 2),
    "lpm": (4000, 1), "stats": (2000, 4), "ipsec": (2000, 3), "nat": (3000, 2),
}  # fmt: skip
FUNCTIONS = tuple(Function(name, overhead={"cpu": mhz, "memory": gb}) for name, (mhz, gb) in _PROFILES.items())
SERVERS = ({"cpu": 36 * 3000.0, "memory": 263.0}, {"cpu": 32 * 2100.0, "memory": 97.0})  # high-end and low-end


def _chains(count: int, random: Random) -> list[tuple[str, ...]]:
    return [tuple(random.sample(list(_PROFILES), 3)) for _ in range(count)]


def appliance_catalogue(ends: Mapping[str, Hop], *, chains: PositiveInt = 2, seed: int = 0) -> Catalogue:
    """Each series passes one of a few chains of three, on high-end servers, through as few nodes as it can."""
    offerings = shared_offerings(ends, _chains(chains, Random(seed)), seed)
    notice = f"The services are generated: {chains} chains of three common appliances (services=file)."
    return Catalogue(FUNCTIONS, offerings, notices=(notice,), weights={"nodes": 1.0}, server_capacity=SERVERS[0])


@dataclass(frozen=True, slots=True)
class Appliances(Workload):
    """Section VI. The best-connected nodes have a server, high-end and low-end in turn. The rate is assumed."""

    hosts: PositiveInt = 5
    chains: PositiveInt = 2
    rate: PositiveFloat = 2000.0
    link_capacity: PositiveFloat = 100_000.0
    nodes: NonNegativeFloat = 1.0  # beta: the weight of each node that a request traverses; a rejection weighs 100

    def source(self, topology: Topology, random: Random) -> RequestSource:
        hubs = Counter(span.source for span in topology.spans).most_common(self.hosts)
        servers = (Server(f"{node}/0", node, capacity) for (node, _), capacity in zip(hubs, cycle(SERVERS)))
        network = equipped(topology, servers, self.link_capacity)
        chains = _chains(self.chains, random)

        def draw(name: str) -> Request:
            return Request(name, *two_nodes(topology, random), self.rate, random.choice(chains))

        return RequestSource(Problem(network, FUNCTIONS, (), weights={"rejected": 100.0, "nodes": self.nodes}), draw)
