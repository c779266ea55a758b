"""Generating datacentre fabrics and random networks.

Every generator takes a `seed`, used or not, so that `named_topology` can call them all alike.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import combinations, permutations, product
from math import dist, exp, sqrt
from random import Random

from placement.errors import PlacementError
from placement.model.network import Hop, Node
from placement.networks.topology import FIBRE_SPEED, Span, Topology, both_ways

_FABRIC_CAPACITY = 1000.0  # Mbit/s
_FABRIC_DELAY = 0.05  # ms
_INTER_DC_CAPACITY = 10_000.0  # Mbit/s
_INTER_DC_LENGTHS = (500, 1000)  # km
_WAXMAN_BETA = 0.2


def fat_tree(k: int = 8, *, seed: int = 0) -> Topology:
    """Return a fat-tree: k pods of k switches, (k / 2)² core switches and k³ / 4 hosts, on links of 1,000 Mbit/s.

    >>> len(fat_tree(4).nodes), len(fat_tree(8).hosts)
    (36, 128)
    """
    if k < 2 or k % 2:
        raise PlacementError(f"A fat-tree cannot have k = {k}. Give an even number, 2 or more.")
    half = k // 2
    pairs = []
    for pod, lower, upper in product(range(k), range(half), range(half)):
        edge = f"edge{pod}.{lower}"
        aggregation = f"agg{pod}.{upper}"
        pairs += [(f"host{pod}.{lower}.{upper}", edge), (edge, aggregation), (aggregation, f"core{upper}.{lower}")]
    return _fabric(f"fat_tree/{k}", pairs)


def vl2(ports: int = 8, hosts_per_rack: int = 8, *, seed: int = 0) -> Topology:
    """Return VL2: ports / 2 intermediate switches, each linked to all `ports` aggregation ones, and ports² / 4 racks.

    >>> len(vl2().hosts)
    128
    """
    if ports < 2 or ports % 2:
        raise PlacementError(f"VL2 cannot have switches with {ports} ports. Give an even number, 2 or more.")
    half = ports // 2
    pairs = [(f"agg{aggregation}", f"core{core}") for aggregation, core in product(range(ports), range(half))]
    for rack in range(half * half):
        pairs += [(f"edge{rack}", f"agg{rack // half * 2 + side}") for side in (0, 1)]
        pairs += [(f"host{rack}.{number}", f"edge{rack}") for number in range(hosts_per_rack)]
    return _fabric(f"vl2/{ports}", pairs)


def bcube(n: int = 4, k: int = 1, *, seed: int = 0) -> Topology:
    """Return BCube: n^(k + 1) hosts, which also forward, each on one switch of n ports at each of k + 1 levels.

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
    """Return a full mesh of core nodes, where each aggregation node joins two of them to `fan_out` access nodes."""
    pairs = [(f"core{first}", f"core{second}") for first, second in combinations(range(cores), 2)]
    for number in range(2 * cores):
        pairs += [(f"agg{number}", f"core{(number // 2 + side) % cores}") for side in (0, 1)]
        pairs += [(f"access{number}.{leaf}", f"agg{number}") for leaf in range(fan_out)]
    return _from_spans("three_tier", both_ways(pairs))


def inter_dc(nodes: int = 100, links: int = 150, datacentres: int = 20, *, seed: int = 0) -> Topology:
    """Return a random connected network in which some access nodes have a datacentre (Yao et al., section 6.1).

    Its links have 10,000 Mbit/s, and are 500 to 1,000 km long.
    """
    if not (datacentres <= nodes <= links + 1 and links <= nodes * (nodes - 1) // 2):
        raise PlacementError(f"{nodes} nodes cannot have {links} links and {datacentres} datacentres. Change one.")
    random = Random(seed)
    pairs = {(random.randrange(node), node) for node in range(1, nodes)}  # a spanning tree
    while len(pairs) < links:
        ends = random.sample(range(nodes), 2)
        pairs.add((min(ends), max(ends)))

    spans = []
    for first, second in sorted(pairs):
        delay = round(random.uniform(*_INTER_DC_LENGTHS) / FIBRE_SPEED, 3)
        spans.append(Span(f"n{first}", f"n{second}", _INTER_DC_CAPACITY, delay))
        spans.append(Span(f"n{second}", f"n{first}", _INTER_DC_CAPACITY, delay))
    hosts = tuple(f"n{number}" for number in sorted(random.sample(range(nodes), datacentres)))
    return replace(_from_spans("inter_dc", spans), hosts=hosts)


def random_directed(nodes: int = 200, chance: float = 0.032, *, seed: int = 0) -> Topology:
    """Return a network in which each directed link exists with this chance, so that some nodes may be cut off."""
    random = Random(seed)
    names = [f"n{number}" for number in range(nodes)]
    spans = tuple(Span(source, target) for source, target in permutations(names, 2) if random.random() < chance)
    return Topology(f"random/{nodes}/{chance:g}", tuple(map(Node, names)), spans)


def waxman(nodes: int = 50, links_per_node: int = 2, *, seed: int = 0) -> Topology:
    """Return a Waxman network: nodes join a square one by one, and prefer near ones to link to (β = 0.2)."""
    random = Random(seed)
    places = [(random.random(), random.random()) for _ in range(nodes)]
    reach = _WAXMAN_BETA * sqrt(2)  # as a share of the square's diagonal
    pairs = []
    for node, place in enumerate(places):
        # Sorting by a random power draws without replacement, in proportion to the weights.
        keys = [random.random() ** exp(dist(place, other) / reach) for other in places[:node]]
        chosen = sorted(range(node), key=keys.__getitem__, reverse=True)[:links_per_node]
        pairs += [(f"n{other}", f"n{node}") for other in chosen]
    return _from_spans(f"waxman/{nodes}", both_ways(pairs))


GENERATORS: dict[str, Callable[..., Topology]] = {
    "fat_tree": fat_tree,
    "vl2": vl2,
    "bcube": bcube,
    "three_tier": three_tier,
    "inter_dc": inter_dc,
    "random": random_directed,
    "waxman": waxman,
}


def _from_spans(name: str, spans: Iterable[Span]) -> Topology:
    """Return the topology that has these spans, and the nodes at which they start."""
    spans = tuple(spans)
    return Topology(name, tuple(map(Node, dict.fromkeys(span.source for span in spans))), spans)


def _fabric(name: str, pairs: list[Hop]) -> Topology:
    """Return a datacentre's topology, with servers only at the nodes that are named as hosts."""
    spans = (replace(span, delay=_FABRIC_DELAY) for span in both_ways(pairs, _FABRIC_CAPACITY))
    topology = _from_spans(name, spans)
    return replace(topology, hosts=tuple(node.id for node in topology.nodes if node.id.startswith("host")))
