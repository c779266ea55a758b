"""Datacentre fabrics and random networks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import combinations, permutations, product
from math import dist, exp, sqrt
from random import Random

from placement.errors import PlacementError
from placement.model.network import Hop, Node
from placement.networks.topology import FIBRE_SPEED, Span, Topology, both_ways

_FABRIC_DELAY = 0.05  # ms


def fat_tree(k: int = 8, *, seed: int = 0) -> Topology:
    """k pods of k switches, (k / 2)² core switches and k³ / 4 hosts, on links of 1,000 Mbit/s.

    >>> len(fat_tree(4).nodes), len(fat_tree(8).hosts)
    (36, 128)
    """
    if k < 2 or k % 2:
        raise PlacementError(f"A fat-tree cannot have k = {k}. Give an even number, 2 or more.")
    pairs = []
    half = k // 2
    for pod, a, b in product(range(k), range(half), range(half)):
        edge = f"edge{pod}.{a}"
        aggregation = f"agg{pod}.{b}"
        pairs += [(f"host{pod}.{a}.{b}", edge), (edge, aggregation), (aggregation, f"core{b}.{a}")]
    return _fabric(f"fat_tree/{k}", pairs)


def vl2(ports: int = 8, hosts_per_rack: int = 8, *, seed: int = 0) -> Topology:
    """ports / 2 intermediate switches, each linked to all `ports` aggregation switches, and ports² / 4 racks.

    >>> len(vl2().hosts)
    128
    """
    if ports < 2 or ports % 2:
        raise PlacementError(f"VL2 cannot have switches with {ports} ports. Give an even number, 2 or more.")
    half = ports // 2
    pairs = [(f"agg{a}", f"core{b}") for a, b in product(range(ports), range(half))]
    for rack in range(half * half):
        pairs += [(f"edge{rack}", f"agg{rack // half * 2 + side}") for side in (0, 1)]
        pairs += [(f"host{rack}.{number}", f"edge{rack}") for number in range(hosts_per_rack)]
    return _fabric(f"vl2/{ports}", pairs)


def bcube(n: int = 4, k: int = 1, *, seed: int = 0) -> Topology:
    """n^(k + 1) hosts, which also forward, each on one switch of n ports at each of k + 1 levels.

    >>> len(bcube(2, 2).hosts), len(bcube(2, 2).nodes)
    (8, 20)
    """
    pairs = []
    for address in product(map(str, range(n)), repeat=k + 1):
        for level in range(k + 1):
            switch = ".".join([str(level), *address[:level], *address[level + 1 :]])
            pairs.append((f"host{'.'.join(address)}", f"switch{switch}"))
    return _fabric(f"bcube/{n}/{k}", pairs)


def three_tier(cores: int = 4, fan_out: int = 3, *, seed: int = 0) -> Topology:
    """A full mesh of core nodes. Each aggregation node joins two of them to `fan_out` access nodes."""
    pairs = [(f"core{a}", f"core{b}") for a, b in combinations(range(cores), 2)]
    for number in range(2 * cores):
        pairs += [(f"agg{number}", f"core{(number // 2 + side) % cores}") for side in (0, 1)]
        pairs += [(f"access{number}.{leaf}", f"agg{number}") for leaf in range(fan_out)]
    return _joined("three_tier", both_ways(pairs))


def inter_dc(nodes: int = 100, links: int = 150, datacentres: int = 20, *, seed: int = 0) -> Topology:
    """Access nodes on links of 10,000 Mbit/s and 500 to 1,000 km. Some have a datacentre (Yao et al., section 6.1)."""
    if not (datacentres <= nodes <= links + 1 and links <= nodes * (nodes - 1) // 2):
        raise PlacementError(f"{nodes} nodes cannot have {links} links and {datacentres} datacentres. Change one.")
    random = Random(seed)
    pairs = {(random.randrange(node), node) for node in range(1, nodes)}
    while len(pairs) < links:
        pairs.add((min(ends := random.sample(range(nodes), 2)), max(ends)))
    spans = []
    for a, b in sorted(pairs):
        delay = round(random.uniform(500, 1000) / FIBRE_SPEED, 3)
        spans += [Span(f"n{a}", f"n{b}", 10_000.0, delay), Span(f"n{b}", f"n{a}", 10_000.0, delay)]
    hosts = tuple(f"n{number}" for number in sorted(random.sample(range(nodes), datacentres)))
    return replace(_joined("inter_dc", spans), hosts=hosts)


def random_directed(nodes: int = 200, chance: float = 0.032, *, seed: int = 0) -> Topology:
    """Each directed link exists with this chance, so some nodes may be cut off."""
    random = Random(seed)
    names = [f"n{number}" for number in range(nodes)]
    spans = tuple(Span(a, b) for a, b in permutations(names, 2) if random.random() < chance)
    return Topology(f"random/{nodes}/{chance:g}", tuple(map(Node, names)), spans)


def waxman(nodes: int = 50, links_per_node: int = 2, *, seed: int = 0) -> Topology:
    """Nodes join a square one by one, and link to earlier ones with Waxman's preference for the near (β = 0.2)."""
    random = Random(seed)
    pairs = []
    places = [(random.random(), random.random()) for _ in range(nodes)]
    for node, place in enumerate(places):
        # Sorting by a random power draws without replacement, in proportion to the weights.
        keys = [random.random() ** exp(dist(place, other) / (0.2 * sqrt(2))) for other in places[:node]]
        chosen = sorted(range(node), key=keys.__getitem__, reverse=True)[:links_per_node]
        pairs += [(f"n{other}", f"n{node}") for other in chosen]
    return _joined(f"waxman/{nodes}", both_ways(pairs))


GENERATORS: dict[str, Callable[..., Topology]] = {
    "fat_tree": fat_tree, "vl2": vl2, "bcube": bcube, "three_tier": three_tier, "inter_dc": inter_dc,
    "random": random_directed, "waxman": waxman,
}  # fmt: skip


def _joined(name: str, spans: Iterable[Span]) -> Topology:
    spans = tuple(spans)
    return Topology(name, tuple(map(Node, dict.fromkeys(span.source for span in spans))), spans)


def _fabric(name: str, pairs: list[Hop]) -> Topology:
    topology = _joined(name, (replace(span, delay=_FABRIC_DELAY) for span in both_ways(pairs, 1000.0)))
    return replace(topology, hosts=tuple(node.id for node in topology.nodes if node.id.startswith("host")))
