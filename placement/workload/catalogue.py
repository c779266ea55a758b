"""Which chain each series passes: generated as in Carpio et al., or read from a planner's file."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from random import Random
from typing import Annotated

from pydantic import with_config

from forecasting.files.names import Names
from forecasting.files.series_names import Labels
from forecasting.files.wording import listed, suggestion
from placement.errors import PlacementError, require_amounts, require_known, require_unique
from placement.model.distance import DistanceCost
from placement.model.documents import STRICT_KEYS, read_document
from placement.model.forwarding import Edge
from placement.model.function import Delay, Function
from placement.model.limit import Limit
from placement.model.network import Hop, Link, Network, Node, Server
from placement.model.problem import DEFAULT_WEIGHTS
from placement.model.service import EDGES_FOR_CHAIN, Demand, Service
from placement.workload.patterns import Patterns, series_of, series_with_labels
from placement.workload.series import ANY_EXIT, spell_ends

_REFERENCE_CAPACITY = 1000  # Mbit/s of the link whose price `Prices.link` gives

# The figures of Carpio et al., section 6
_LOAD_RANGE = (0.01, 1.0)  # cpu for each Mbit/s
_OVERHEAD_RANGE = (0.01, 0.1)  # of the load at the nominal rate
_LOAD_PER_SYNC = 10  # a function's sync ratio is a tenth of its load
_MAX_SERVICE_DELAY = 400.0  # ms


@dataclass(frozen=True, slots=True)
class Offering:
    """A service without rates, and the series of traffic that are its demands.

    Attributes:
        id: The service's name.
        chain: The function at each position.
        series: In a file, patterns of series names. In a `Catalogue`, the names that they match.
        max_delay: The most ms that each demand may take.
        per_pair: Whether each pair of nodes gets a service, with instances of its own.
        edges: The forwarding graph. None joins the chain in order.
        distinct_nodes: Whether a demand's functions must all run at different nodes.
        sla: A factor on the servers' prices.
        priority: A factor on the cost of not serving a demand.
        sources: In a file, patterns of the nodes at which its series may start.
        targets: Likewise, of those at which they may end.
        split: The most routes that each demand may take.
        exits: The nodes at any of which a series without a target may leave.
        match: In a file, patterns for the value of each label that its series must have.
    """

    id: str
    chain: tuple[str, ...]
    series: Patterns = ("*",)
    max_delay: Limit = inf
    per_pair: bool = False
    edges: tuple[Edge, ...] | None = None
    distinct_nodes: bool = False
    sla: float = 1.0
    priority: float = 1
    sources: Patterns = ("*",)
    targets: Patterns = ("*",)
    split: int = 1
    exits: Patterns = ()
    match: Mapping[str, Patterns] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        # `Service` checks the fields, and derives a chain from the edges.
        object.__setattr__(self, "chain", self.service(()).chain)

    def service(self, demands: tuple[Demand, ...]) -> Service:
        """Return the service with these demands."""
        return Service(
            self.id,
            self.chain,
            demands,
            max_delay=self.max_delay,
            edges=self.edges,
            distinct_nodes=self.distinct_nodes,
            sla=self.sla,
            priority=self.priority,
            split=self.split,
        )


@dataclass(frozen=True, slots=True)
class Prices:
    """Prices for the links and servers that have none of their own.

    Attributes:
        link: The price of each Mbit/s on a link of 1,000 Mbit/s. On one ten times as wide it is a tenth.
        server: The price of each unit of each resource.
        cloud: A factor on both, for a cloud server and for a link without a limit.
    """

    link: float = 0.0
    server: Mapping[str, float] = field(default_factory=dict)
    cloud: float = 3.0

    def __post_init__(self) -> None:
        require_amounts("The prices", link=self.link, cloud=self.cloud)

    def on(self, network: Network) -> Network:
        """Return the network with these prices wherever it has none."""
        links = tuple(self._priced_link(link) for link in network.links)
        servers = tuple(self._priced_server(server) for server in network.servers)
        return Network(network.nodes, links, servers)

    def _priced_link(self, link: Link) -> Link:
        if link.price:
            return link
        factor = _REFERENCE_CAPACITY / link.capacity if 0 < link.capacity < inf else self.cloud
        return replace(link, price=self.link * factor)

    def _priced_server(self, server: Server) -> Server:
        if server.price:
            return server
        if server.cloud:
            return replace(server, price={resource: price * self.cloud for resource, price in self.server.items()})
        return replace(server, price=self.server)


@dataclass(frozen=True, slots=True)
class Catalogue:
    """The functions and services of an infrastructure, and the costs that come with them.

    Attributes:
        functions: The network functions.
        offerings: The services, each with the names of its series.
        elastic: Whether each function's `queue_rate` grows to its service's rate.
        notices: What the user should be told about how the catalogue was made.
        prices: Prices for the links and servers that have none of their own.
        weights: The weight of each cost term.
        relocation: The cost of the distance that instances move.
        transmission: The cost of the hops of each route.
        server_capacity: Each server's resources, in place of the topology's, which are in another unit.
    """

    functions: tuple[Function, ...]
    offerings: tuple[Offering, ...]
    elastic: bool = False
    notices: tuple[str, ...] = ()
    prices: Prices | None = None
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    relocation: DistanceCost | None = None
    transmission: DistanceCost | None = None
    server_capacity: Mapping[str, float] | None = None


def shared_offerings(
    series: Iterable[str], chains: Sequence[tuple[str, ...]], seed: int, max_delay: float = inf
) -> tuple[Offering, ...]:
    """Return a service for each chain that some series draws. No series' draw depends on the others."""
    groups = defaultdict(list)
    for name in series:
        groups[Random(f"{seed} {name}").randrange(len(chains))].append(name)
    return tuple(
        Offering(f"chain{number}", chains[number], tuple(groups[number]), max_delay) for number in sorted(groups)
    )


def generate_catalogue(
    ends: Mapping[str, Hop], *, min_length: int = 1, max_length: int = 10, nominal_rate: float = 300.0, seed: int = 0
) -> Catalogue:
    """Generate a random chain for each pair of nodes, with the figures of Carpio et al., section 6.

    A pair's chain depends on no other pair. A function's load is 1% to 100% of its traffic, and its overhead is 1% to
    10% of its load at `nominal_rate`.

    Args:
        ends: The source and target node of each series.
        min_length: The fewest functions in a chain.
        max_length: The most functions in a chain.
        nominal_rate: The Mbit/s by which overheads and queues are sized.
        seed: The seed of the draws.

    Raises:
        PlacementError: If the lengths are not in order, or are below 1.
    """
    if not 1 <= min_length <= max_length:
        raise PlacementError(f"Chains of {min_length} to {max_length} functions: give 1 <= min_length <= max_length.")

    delay = Delay(base=2.0, queue=3.0, queue_rate=nominal_rate, server=5.0, max=10.0)
    functions = []
    offerings = []
    for pair, series in _by_pair(ends, ends).items():
        random = Random(f"{seed} {pair}")
        length = min_length + int(random.random() * (max_length - min_length + 1))
        chain = tuple(f"{pair}:f{position}" for position in range(length))
        for name in chain:
            load = round(random.uniform(*_LOAD_RANGE), 3)
            overhead = round(random.uniform(*_OVERHEAD_RANGE) * nominal_rate * load, 2)
            sync_ratio = round(load / _LOAD_PER_SYNC, 4)
            functions.append(Function(name, {"cpu": load}, {"cpu": overhead}, sync_ratio, delay=delay))
        offerings.append(Offering(pair, chain, series, max_delay=_MAX_SERVICE_DELAY))

    notice = (
        f"The services are generated: {min_length} to {max_length} functions for each pair of nodes (services=file)."
    )
    return Catalogue(tuple(functions), tuple(offerings), elastic=True, notices=(notice,))


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _ServicesFile:
    """The content of a planner's services file."""

    functions: tuple[Function, ...]
    services: tuple[Annotated[Offering, EDGES_FOR_CHAIN], ...]
    prices: Prices | None = None
    relocation: DistanceCost | None = None
    transmission: DistanceCost | None = None

    def __post_init__(self) -> None:
        names = [function.id for function in self.functions]
        require_unique("Function", names)
        require_unique("Service", (service.id for service in self.services))
        for service in self.services:
            for function in service.chain:
                require_known(function, names, f"Service {service.id} uses the function")


def has_exits(path: str | Path) -> bool:
    """Return whether any service in a services file has exits."""
    return any(service.exits for service in read_document(Path(path), _ServicesFile).services)


def read_catalogue(
    path: str | Path,
    ends: Mapping[str, Hop],
    *,
    labels: Mapping[str, Labels] | None = None,
    nodes: Sequence[Node] | None = None,
) -> Catalogue:
    """Read a services file, and give each series to the first service that matches it.

    Args:
        path: A JSON or YAML file with `functions` and `services`.
        ends: The source and target node of each series.
        labels: Those of each series, for `match`.
        nodes: The network's, against which exits are checked.

    Returns:
        The catalogue. Its notices name the series that no service takes, and the services that get no series.

    Raises:
        PlacementError: If the file cannot be read, a service's patterns match nothing, or its exits are wrong or
            missing.
    """
    path = Path(path)
    file = read_document(path, _ServicesFile)
    unassigned = list(ends)
    offerings = []
    notices = []
    for given in file.services:
        try:
            service = given if nodes is None else replace(given, exits=_known_exits(given.exits, nodes))
            matching = _matching_series(service, ends, labels or {})
            own = tuple(name for name in unassigned if name in matching)
            require_exits(service, own, ends)
        except PlacementError as error:
            raise PlacementError(f"{path}, service {given.id}: {error}") from None

        unassigned = [name for name in unassigned if name not in matching]
        if own and service.exits and all(ends[name][1] != ANY_EXIT for name in own):
            notices.append(f"{path.name}: the exits of {service.id} are not used, since all its series have a target.")
        if not own:
            notices.append(f"{path.name}: {service.id} is not planned, since earlier services take all of its series.")
        elif service.per_pair:
            for pair, series in _by_pair(own, ends).items():
                offerings.append(replace(service, id=f"{service.id}:{pair}", series=series))
        else:
            offerings.append(replace(service, series=own))

    if unassigned:
        count = len(unassigned)
        notices.insert(
            0, f"{count} series belong to no service in {path.name} and are not planned: {listed(unassigned)}."
        )
    return Catalogue(
        file.functions,
        tuple(offerings),
        notices=tuple(notices),
        prices=file.prices,
        relocation=file.relocation,
        transmission=file.transmission,
    )


def require_exits(service: Offering, series: Iterable[str], ends: Mapping[str, Hop]) -> None:
    """Refuse a series without a target, unless its service has exits."""
    for name in series:
        source, target = ends[name]
        if target == ANY_EXIT and not service.exits:
            raise PlacementError(
                f'the series "{name}" starts at {source} and has no target. List the nodes where it may leave, as in '
                f"exits: [{source}], or give it a target in mapping.path."
            )


def _known_exits(exits: Iterable[str], nodes: Sequence[Node]) -> tuple[str, ...]:
    """Return the exits as the network spells them, and refuse one that is no node or that allows no transit."""
    transit = {node.id: node.transit for node in nodes}
    names = Names("node", transit)
    known = []
    for given in exits:
        name = names.find(given)
        if name is None:
            raise PlacementError(f'exits names "{given}", which is not a node. {suggestion(given, transit)}')
        if not transit[name]:
            raise PlacementError(f'exits names "{name}", which allows no transit. Allow that, or choose another exit.')
        known.append(name)
    return tuple(dict.fromkeys(known))


def _matching_series(service: Offering, ends: Mapping[str, Hop], labels: Mapping[str, Labels]) -> set[str]:
    """Return the series that fit all of a service's `series`, `sources`, `targets` and `match`."""
    chosen = series_of(ends, service.series, service.sources, service.targets, service.exits)
    chosen &= series_with_labels({name: labels.get(name, {}) for name in ends}, service.match)
    if not chosen:
        raise PlacementError("no series fits all of its match, series, sources and targets at once. Widen one of them.")
    return chosen


def _by_pair(names: Iterable[str], ends: Mapping[str, Hop]) -> dict[str, tuple[str, ...]]:
    """Group series by their pair of nodes, as `spell_ends` writes it."""
    groups = defaultdict(list)
    for name in names:
        groups[spell_ends(ends[name])].append(name)
    return {pair: tuple(series) for pair, series in groups.items()}
