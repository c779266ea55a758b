"""From a planner's files to an infrastructure."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from forecasting.files.names import fold
from forecasting.files.series_names import Labels, labels_in
from placement.errors import PlacementError, require_unique
from placement.model.network import Hop
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.networks.link_values import LinkKeys
from placement.networks.named import named_topology
from placement.networks.topology import Topology
from placement.planning.infrastructure import Infrastructure, SeriesShare
from placement.planning.operations.calendar import ChangeCalendar
from placement.planning.operations.electricity import Electricity
from placement.planning.rule_changes import RuleChanges
from placement.workload.catalogue import Catalogue, has_exits, read_catalogue
from placement.workload.mapping_file import SeriesPart, read_mapping
from placement.workload.series import draw_endpoints, endpoints

if TYPE_CHECKING:
    from forecasting import Traffic

_USUAL_RATE = 100.0  # Mbit/s, that the mean series of a cluster's load is scaled to


@dataclass(frozen=True, slots=True)
class SeriesMapping:
    """Which nodes each series joins, and what one of its units is, where its name `SOURCE>TARGET` does not say.

    Attributes:
        path: A table with the columns series, source and target. An empty target is any of the service's exits.
            With a column share, several rows divide a series among demands.
        random: Whether the series that are not in that table get two nodes at random.
            By default they do if they are a cluster's load, and there is no table.
        scale: The Mbit/s that one unit of a series stands for.
            By default 1, and for a cluster's load what makes the mean series 100 Mbit/s.
        cluster_load: Whether the series are the load of a cluster's machines, and not traffic.
        seed: For the nodes that are drawn.
        ends: The source and target of each series, in place of a table.
        labels: Those of each series, by its name, where the traffic is given as rates and so has none of its own.
    """

    path: str | Path | None = None
    random: bool | None = None
    scale: float | None = None
    cluster_load: bool = False
    seed: int = 0
    ends: Mapping[str, Hop] | None = None
    labels: Mapping[str, Labels] | None = None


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
    calendar: ChangeCalendar | None = None,
    electricity: Electricity | None = None,
    mapping: SeriesMapping | None = None,
    equipment: Equipment | None = None,
    paths: int | None = None,
    downtime: float = 0.0,
    seed: int = 0,
) -> Infrastructure:
    """Read a network, its servers and its services, and make a demand of each series or each share of one.

    Args:
        network: A file of links, a name such as "abilene", or a topology.
        traffic: The history, or each series' usual rate in Mbit/s. It also sizes whatever has no capacity.
        services: A services file, or a function such as `generate_catalogue` that takes `ends` and `seed`.
        servers: A table of servers. Without one, equal servers are assumed at each node.
        rules: They replace those of the services file, as in `{"fill": 0.8, "max_moves": 5}`.
        calendar: The change windows and the maintenance. By default any time will do for a change.
        electricity: Its price and its carbon intensity.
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

    mapping = mapping or SeriesMapping()
    usual = traffic if isinstance(traffic, Mapping) else traffic.summary()["usual"].to_dict()
    labels = _labels_by_series(usual, {} if isinstance(traffic, Mapping) else traffic.labels, mapping.labels or {})
    # A mapping file leaves out the series that it does not name, so there it takes exits to bring them in.
    takes_sites = not callable(services) and (mapping.path is None or has_exits(services))
    mapped = _map_series(mapping, usual, labels, topology, takes_sites)

    ends = {name: part.ends for name, part in mapped.parts.items()}
    rates = {name: usual[part.series] * (part.share * mapped.scale) for name, part in mapped.parts.items()}
    if callable(services):
        catalogue = services(ends=ends, seed=seed)
    else:
        own_labels = {name: _labels_of_part(part, labels[part.series]) for name, part in mapped.parts.items()}
        catalogue = read_catalogue(services, ends, labels=own_labels, nodes=topology.nodes)

    assembled = Infrastructure.assemble(topology, equipment, catalogue, ends, rates, paths=paths, downtime=downtime)
    assembled = replace(assembled, calendar=calendar or ChangeCalendar(), electricity=electricity or Electricity())
    assumptions = (*mapped.notices, *assembled.assumptions)
    parts = {name: SeriesShare(part.series, part.share) for name, part in mapped.parts.items() if name != part.series}
    return rules.on_infrastructure(replace(assembled, assumptions=assumptions, scale=mapped.scale, parts=parts))


class _MappedSeries(NamedTuple):
    parts: Mapping[str, SeriesPart]  # by the demand's name
    scale: float
    notices: list[str]


def _labels_by_series(
    names: Iterable[str], own: Mapping[str, Labels], given: Mapping[str, Labels]
) -> dict[str, Labels]:
    """Return each series' labels: those that are given, or the traffic's own, or else those that its name shows."""
    return {name: given.get(name) or own.get(name) or labels_in(name) for name in names}


def _labels_of_part(part: SeriesPart, of_series: Labels) -> Labels:
    """Return the labels of a part's series, with the service that the mapping file gives in place of the series'."""
    if not part.service:
        return of_series
    others = {label: value for label, value in of_series.items() if fold(label) != "service"}
    return {**others, "service": part.service}


def _map_series(
    mapping: SeriesMapping,
    usual: Mapping[str, float],
    labels: Mapping[str, Labels],
    topology: Topology,
    takes_sites: bool,
) -> _MappedSeries:
    """Find the nodes and shares of each series that is planned, and the Mbit/s of one unit.

    `takes_sites` is whether a series may have just one node.
    """
    ends = dict(mapping.ends or {})
    in_table: dict[str, list[SeriesPart]] = {}
    notices: list[str] = []
    table = None if mapping.path is None else Path(mapping.path)
    if table:
        in_table, notices = read_mapping(table, labels, dict.fromkeys(node.id for node in topology.nodes))
        notices.append(f"{len(in_table)} series join the nodes that {table.name} gives (mapping.path).")
        if divided := [len(parts) for parts in in_table.values() if len(parts) > 1]:
            notices.append(f"Its shares divide {len(divided)} series among {sum(divided)} demands.")

    rest = [name for name in usual if name not in ends and name not in in_table]
    at_random = mapping.random
    if at_random is None:
        at_random = mapping.cluster_load and not table
    if rest and at_random:
        ends |= draw_endpoints(rest, topology, mapping.seed)
        notices.append(f"{len(rest)} series name no nodes, so seed {mapping.seed} drew a pair for each (mapping.path).")
    elif rest:
        ends |= endpoints(rest, topology, lenient=table is not None, labels=labels if takes_sites else None)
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

    by_series = {name: [SeriesPart(name, hop)] for name, hop in ends.items()} | in_table
    parts = [part for name in usual for part in by_series.get(name, ())]
    require_unique("Demand", (part.name for part in parts))
    return _MappedSeries({part.name: part for part in parts}, scale or 1.0, notices)
