"""Topologies by name: any of topohub's, the generated ones, and the two of Carpio et al."""

from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from pathlib import Path

import topohub

from placement.errors import PlacementError, suggestion
from placement.model.network import Node
from placement.networks.draft import distinct_names
from placement.networks.generated import GENERATORS
from placement.networks.topology import MAX_LINKS, MAX_NODES, Topology, both_ways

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
    """`n7`, `n45`, a generator such as `fat_tree/4`, a topohub key such as `topozoo/Nsfnet`, or the last part of one.

    SNDlib's wins a tie. `seed` is for the random generators.

    >>> len(named_topology("abilene").nodes), len(named_topology("topozoo/Abilene").nodes)
    (12, 11)
    """
    if name == "n7":
        nodes = tuple(Node(str(number), *place) for number, place in enumerate(_N7_PLACES, 1))
        spans = both_ways(((str(a), str(b)) for a, b in _N7_LINKS), capacity=500.0)
        return Topology(name, nodes, spans, 1, 1000.0, Node("cloud", 50.10, 8.62))
    if name == "n45":
        palmetto = _from_topohub("topozoo/Palmetto")
        spans = tuple(replace(span, capacity=1000.0) for span in palmetto.spans)
        return Topology(name, palmetto.nodes, spans, 8, 2000.0, Node("cloud", 39.21, -77.68))
    kind, *arguments = name.split("/")
    return _generated(name, kind, arguments, seed) if kind in GENERATORS else _from_topohub(_topohub_key(name))


def _generated(name: str, kind: str, arguments: list[str], seed: int) -> Topology:
    parameters = list(signature(GENERATORS[kind]).parameters.values())[:-1]
    try:
        values = [parameters[number].annotation(text) for number, text in enumerate(arguments)]
    except (IndexError, ValueError):
        values = [0]
    if not all(value > 0 for value in values):
        usual = "/".join([kind, *(str(parameter.default) for parameter in parameters)])
        names = ", ".join(parameter.name for parameter in parameters)
        raise PlacementError(f'There is no network "{name}". Give {names} as numbers above 0, as in {usual}.')
    _require_size(name, kind, [*values, *(parameter.default for parameter in parameters[len(values) :])])
    return GENERATORS[kind](*values, seed=seed)


def _require_size(name: str, kind: str, values: list[float]) -> None:
    nodes, links = _SIZES[kind](*(min(value, MAX_LINKS + 1) for value in values))
    if nodes > (most := _NODE_LIMITS.get(kind, MAX_NODES)) or links > MAX_LINKS:
        raise PlacementError(
            f'The network "{name}" would pass the limit of {most:,} nodes or {MAX_LINKS:,} links. Give smaller numbers.'
        )


def _topohub_key(name: str) -> str:
    root = Path(topohub.__file__).parent / "data"
    keys = sorted(path.relative_to(root).with_suffix("").as_posix() for path in root.rglob("*.json"))
    short = {key.partition("/")[2]: key for key in reversed(keys) if key.count("/") == 1}
    for matches in (
        [key for key in keys if key.casefold() == name.casefold()],
        [key for last, key in short.items() if last == name],
        [key for last, key in short.items() if last.casefold() == name.casefold()],
    ):
        if matches:
            return matches[0]
    raise PlacementError(f'There is no network "{name}". {suggestion(name, ["n7", "n45", *GENERATORS, *short, *keys])}')


def _from_topohub(key: str) -> Topology:
    graph = topohub.get(key)
    names = distinct_names({node["id"]: str(node.get("name") or node["id"]) for node in graph["nodes"]})
    # Synthetic graphs, and a few of SNDlib's, have positions on a plane.
    on_earth = all(abs(node["pos"][0]) <= 180 and abs(node["pos"][1]) <= 90 for node in graph["nodes"])
    on_earth &= not key.startswith("gabriel")
    nodes = tuple(Node(names[node["id"]], *(node["pos"][::-1] if on_earth else ())) for node in graph["nodes"])
    return Topology(key, nodes, both_ways((names[edge["source"]], names[edge["target"]]) for edge in graph["edges"]))
