"""From a planner's files to an infrastructure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from forecasting.files import read_rates
from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Hop
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.networks.link_values import LinkKeys
from placement.networks.named import named_topology
from placement.networks.topology import Topology
from placement.planning.infrastructure import Infrastructure
from placement.planning.rule_changes import RuleChanges
from placement.workload.catalogue import Catalogue, read_catalogue
from placement.workload.series import draw_endpoints, endpoints

if TYPE_CHECKING:
    from forecasting import Traffic

_USUAL_RATE = 100.0  # Mbit/s, that the mean series of a cluster's load is scaled to


@dataclass(frozen=True, slots=True)
class SeriesMapping:
    """Which nodes each series joins, and what one of its units is, where its name `SOURCE>TARGET` does not say.

    Attributes:
        path: A table with the columns series, source and target.
        random: Whether the series that are not in that table get two nodes at random.
            By default they do if they are a cluster's load, and there is no table.
        scale: The Mbit/s that one unit of a series stands for.
            By default 1, and for a cluster's load what makes the mean series 100 Mbit/s.
        cluster_load: Whether the series are the load of a cluster's machines, and not traffic.
        seed: For the nodes that are drawn.
        ends: The source and target of each series, in place of a table.
    """

    path: str | Path | None = None
    random: bool | None = None
    scale: float | None = None
    cluster_load: bool = False
    seed: int = 0
    ends: Mapping[str, Hop] | None = None


def load_topology(network: str | Path, *, link_keys: LinkKeys | None = None, seed: int = 0) -> Topology:
    """Read a network's nodes and links from a file, or look them up by name.

    Args:
        network: A file, or a name such as "abilene". Text is a file's name if it has an extension, or the file exists.
        link_keys: Settles what a file leaves open, such as the unit of its capacities.
        seed: For a network that is generated.

    Raises:
        PlacementError: If the file cannot be read, or there is no such network.
    """
    path = Path(network)
    if isinstance(network, Path) or path.suffix[1:2].isalpha() or path.is_file():
        return read_topology(path, link_keys)
    if link_keys not in (None, LinkKeys()):
        raise PlacementError(f"link_keys is for reading a file, and {network} is a network's name. Drop link_keys.")
    return named_topology(network, seed)


def load_infrastructure(
    network: str | Path | Topology,
    *,
    traffic: "Traffic | Mapping[str, float]",
    services: str | Path | Callable[..., Catalogue],
    servers: str | Path | None = None,
    rules: RuleChanges | Mapping[str, Any] | None = None,
    mapping: SeriesMapping | None = None,
    equipment: Equipment | None = None,
    paths: int | None = None,
    downtime: float = 0.0,
    seed: int = 0,
) -> Infrastructure:
    """Read a network, its servers and its services, and make a demand of each series of the traffic.

    Args:
        network: A file of links, a name such as "abilene", or a topology.
        traffic: The history, or each series' usual rate in Mbit/s. It also sizes whatever has no capacity.
        services: A services file, or a function such as `generate_catalogue` that takes `ends` and `seed`.
        servers: A table of servers. Without one, equal servers are assumed at each node.
        rules: They replace those of the services file, as in `{"fill": 0.8, "max_moves": 5}`.
        mapping: For series whose names are not of the form `SOURCE>TARGET`, or whose unit is not Mbit/s.
        equipment: How to size the links and servers that the files do not give.
        paths: Keeps each demand to this many shortest paths and one by the cloud. None allows any walk.
        downtime: The ms that each migration adds to its service's delay.
        seed: For services that are generated.

    Returns:
        The infrastructure. Its `assumptions` list all that the files did not say.

    Raises:
        PlacementError: If a file cannot be read, or the files do not fit each other.
    """
    topology = network if isinstance(network, Topology) else load_topology(network)
    equipment = equipment or Equipment()
    if servers is not None:
        equipment = replace(equipment, servers=servers)
    if not isinstance(rules, RuleChanges):
        rules = RuleChanges(**(rules or {}))

    usual = traffic if isinstance(traffic, Mapping) else traffic.summary()["usual"].to_dict()
    mapped = _map_series(mapping or SeriesMapping(), usual, topology)
    rates = {name: usual[name] * mapped.scale for name in mapped.ends}
    catalogue = services(ends=mapped.ends, seed=seed) if callable(services) else read_catalogue(services, mapped.ends)

    assembled = Infrastructure.assemble(
        topology, equipment, catalogue, mapped.ends, rates, paths=paths, downtime=downtime
    )
    assumptions = (*mapped.notices, *assembled.assumptions)
    return rules.on_infrastructure(replace(assembled, assumptions=assumptions, scale=mapped.scale))


class _MappedSeries(NamedTuple):
    ends: Mapping[str, Hop]
    scale: float
    notices: list[str]


def _map_series(mapping: SeriesMapping, usual: Mapping[str, float], topology: Topology) -> _MappedSeries:
    """Find the nodes of each series that is planned, and the Mbit/s of one unit."""
    ends = dict(mapping.ends or {})
    notices: list[str] = []
    table = None if mapping.path is None else Path(mapping.path)
    if table:
        in_table, notices = _read_ends(table, usual, topology)
        ends |= in_table
        notices.append(f"{len(in_table)} series join the nodes that {table.name} gives (mapping.path).")

    rest = [name for name in usual if name not in ends]
    at_random = mapping.random
    if at_random is None:
        at_random = mapping.cluster_load and not table
    if rest and at_random:
        ends |= draw_endpoints(rest, topology, mapping.seed)
        notices.append(f"{len(rest)} series name no nodes, so seed {mapping.seed} drew a pair for each (mapping.path).")
    elif rest:
        ends |= endpoints(rest, topology, lenient=table is not None)
        left_out = [name for name in rest if name not in ends]
        if table and left_out:
            notices.append(
                f"{len(left_out)} series are not in {table.name}, so not planned: {', '.join(left_out[:5])}."
            )

    scale = mapping.scale
    if scale is None and mapping.cluster_load:
        scale = float(f"{_USUAL_RATE * len(usual) / (sum(usual.values()) or 1.0):.3g}")
    if scale is not None:
        notices.append(f"One unit of a series is taken as {scale:g} Mbit/s (mapping.scale).")
    return _MappedSeries({name: ends[name] for name in usual if name in ends}, scale or 1.0, notices)


def _read_ends(path: Path, series: Mapping[str, float], topology: Topology) -> tuple[dict[str, Hop], list[str]]:
    """Read the source and target of each series from a table. Return them with the reader's notices."""
    table, notices = read_rates(path, ["series", "source", "target"], [], PlacementError)
    nodes = [node.id for node in topology.nodes]
    ends: dict[str, Hop] = {}
    for place, name, source, target in table.itertuples():
        for kind, given, known in (("series", name, series), ("node", source, nodes), ("node", target, nodes)):
            if given not in known:
                raise PlacementError(f'{path}, {place}: there is no {kind} "{given}". {suggestion(given, known)}')
        if ends.setdefault(name, (source, target)) != (source, target):
            raise PlacementError(f'{path}, {place}: the series "{name}" has other nodes further up. Keep one line.')
    return ends, list(notices)
