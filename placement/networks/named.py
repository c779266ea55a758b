"""Finding a topology by name: any of topohub's, the generated ones, and the two of Carpio et al."""

from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from pathlib import Path

import topohub

from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Node
from placement.networks.builder import distinct_names
from placement.networks.generated import GENERATORS
from placement.networks.topology import MAX_LINKS, MAX_NODES, Topology, both_ways, on_earth

_N7_PLACES = (
    (52.256, 10.508), (52.268, 10.502), (52.274, 10.529), (52.265, 10.550),
    (52.252, 10.539), (52.246, 10.512), (52.263, 10.520),
)  # fmt: skip
_N7_LINKS = ((1, 2), (1, 6), (1, 7), (2, 3), (2, 7), (3, 4), (4, 5), (4, 7), (5, 6), (5, 7))

# The nodes and links that a generator would make, known before it starts.
_SIZES: dict[str, Callable[..., tuple[float, float]]] = {
    "fat_tree": lambda k: (k**3 / 4 + 5 * k**2 / 4, 3 * k**3 / 4),
    "vl2": lambda ports, hosts: (ports**2 / 4 * (hosts + 1) + 1.5 * ports, ports**2 / 4 * (hosts + 4)),
    "bcube": lambda n, k: ((n + k + 1) * max(n, 2) ** min(k, 20), (k + 1) * n ** min(k + 1, 20)),
    "three_tier": lambda cores, fan_out: (cores * (3 + 2 * fan_out), cores * (cores / 2 + 3.5 + 2 * fan_out)),
    "inter_dc": lambda nodes, links, _: (nodes, links),
    "random": lambda nodes, chance: (nodes, nodes * (nodes - 1) * min(chance, 1)),
    "waxman": lambda nodes, links_per_node: (nodes, nodes * min(links_per_node, nodes / 2)),
}
_NODE_LIMITS = {"random": 5_000, "waxman": 5_000}  # These weigh every pair of nodes.


def named_topology(name: str, seed: int = 0) -> Topology:
    """Return the topology that has this name.

    >>> len(named_topology("abilene").nodes), len(named_topology("topozoo/Abilene").nodes)
    (12, 11)

    Args:
        name: `n7`, `n45`, a generator such as `fat_tree/4`, a topohub key such as `topozoo/Nsfnet`, or the last part
            of such a key, where SNDlib's wins a tie.
        seed: The seed of the random generators.

    Raises:
        PlacementError: If there is no such network, or it would be too large.
    """
    if name == "n7":
        return _carpio_n7()
    if name == "n45":
        return _carpio_n45()
    if name.partition("/")[0] in GENERATORS:
        return _generate(name, seed)
    return _from_topohub(_topohub_key(name))


def _carpio_n7() -> Topology:
    """Return Carpio et al.'s network of seven nodes."""
    nodes = tuple(Node(str(number), *place) for number, place in enumerate(_N7_PLACES, 1))
    spans = both_ways(((str(first), str(second)) for first, second in _N7_LINKS), capacity=500.0)
    return Topology("n7", nodes, spans, servers_per_node=1, server_capacity=1000.0, cloud=Node("cloud", 50.10, 8.62))


def _carpio_n45() -> Topology:
    """Return Carpio et al.'s network of 45 nodes, which is the Topology Zoo's Palmetto."""
    palmetto = _from_topohub("topozoo/Palmetto")
    spans = tuple(replace(span, capacity=1000.0) for span in palmetto.spans)
    cloud = Node("cloud", 39.21, -77.68)
    return Topology("n45", palmetto.nodes, spans, servers_per_node=8, server_capacity=2000.0, cloud=cloud)


def _generate(name: str, seed: int) -> Topology:
    """Run the generator that a name such as `vl2/8/4` stands for, with the numbers in the name as its arguments."""
    kind, *arguments = name.split("/")
    parameters = [item for item in signature(GENERATORS[kind]).parameters.values() if item.name != "seed"]
    try:
        values = [parameters[number].annotation(text) for number, text in enumerate(arguments)]
    except (IndexError, ValueError):
        values = None
    if values is None or not all(value > 0 for value in values):
        usual = "/".join([kind, *(str(parameter.default) for parameter in parameters)])
        names = ", ".join(parameter.name for parameter in parameters)
        raise PlacementError(f'There is no network "{name}". Give {names} as numbers above 0, as in {usual}.')

    defaults = [parameter.default for parameter in parameters[len(values) :]]
    _require_size(name, kind, [*values, *defaults])
    return GENERATORS[kind](*values, seed=seed)


def _require_size(name: str, kind: str, values: list[float]) -> None:
    """Refuse arguments with which a generator would make more nodes or links than the limits."""
    nodes, links = _SIZES[kind](*(min(value, MAX_LINKS + 1) for value in values))
    most = _NODE_LIMITS.get(kind, MAX_NODES)
    if nodes > most or links > MAX_LINKS:
        raise PlacementError(
            f'The network "{name}" would pass the limit of {most:,} nodes or {MAX_LINKS:,} links. Give smaller numbers.'
        )


def _topohub_key(name: str) -> str:
    """Return the topohub key that a name stands for: the whole key in any case, or else its last part."""
    root = Path(topohub.__file__).parent / "data"
    keys = sorted(path.relative_to(root).with_suffix("").as_posix() for path in root.rglob("*.json"))
    by_last_part = {key.partition("/")[2]: key for key in reversed(keys) if key.count("/") == 1}

    matches = [key for key in keys if key.casefold() == name.casefold()]
    matches += [key for last, key in by_last_part.items() if last == name]
    matches += [key for last, key in by_last_part.items() if last.casefold() == name.casefold()]
    if not matches:
        known = ["n7", "n45", *GENERATORS, *by_last_part, *keys]
        raise PlacementError(f'There is no network "{name}". {suggestion(name, known)}')
    return matches[0]


def _from_topohub(key: str) -> Topology:
    graph = topohub.get(key)
    names = distinct_names({node["id"]: str(node.get("name") or node["id"]) for node in graph["nodes"]})
    places = {node["id"]: node["pos"][::-1] for node in graph["nodes"]}  # latitude first

    # Synthetic graphs, and a few of SNDlib's, have positions on a plane.
    if key.startswith("gabriel") or not all(on_earth(*place) for place in places.values()):
        nodes = tuple(Node(name) for name in names.values())
    else:
        nodes = tuple(Node(name, *places[number]) for number, name in names.items())
    return Topology(key, nodes, both_ways((names[edge["source"]], names[edge["target"]]) for edge in graph["edges"]))
