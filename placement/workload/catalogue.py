"""Which chain each series passes: generated as in Carpio et al., or read from a planner's file."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from random import Random
from typing import Annotated

from pydantic import with_config

from placement.errors import PlacementError, require_amounts, require_known, require_unique
from placement.model.distance import DistanceCost
from placement.model.documents import STRICT_KEYS, read_document
from placement.model.forwarding import Edge
from placement.model.function import Delay, Function
from placement.model.limit import Limit
from placement.model.network import Hop, Network
from placement.model.problem import DEFAULT_WEIGHTS
from placement.model.service import EDGES_FOR_CHAIN, Demand, Service
from placement.reading.names import listed
from placement.workload.patterns import Patterns, series_of


@dataclass(frozen=True, slots=True)
class Offering:
    """A service without rates. In a file, `series` holds patterns; in a Catalogue, the names that they match."""

    id: str
    chain: tuple[str, ...]
    series: Patterns = ("*",)
    max_delay: Limit = inf
    per_pair: bool = False  # a service, with its own instances, for each pair of nodes

    edges: tuple[Edge, ...] | None = None
    distinct_nodes: bool = False
    sla: float = 1.0
    priority: float = 1
    sources: Patterns = ("*",)  # in a file: only the series that start at these nodes
    targets: Patterns = ("*",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "chain", self.service(()).chain)

    def service(self, demands: tuple[Demand, ...]) -> Service:
        limits = self.max_delay, self.edges, self.distinct_nodes
        return Service(self.id, self.chain, demands, *limits, sla=self.sla, priority=self.priority)


@dataclass(frozen=True, slots=True)
class Prices:
    """For the links and servers that have no price of their own."""

    link: float = 0.0  # for each Mbit/s on a link of 1,000; one ten times as wide costs a tenth
    server: Mapping[str, float] = field(default_factory=dict)  # by resource
    cloud: float = 3.0  # multiplies both, for a cloud server and for a link without a limit

    def __post_init__(self) -> None:
        require_amounts("The prices", link=self.link, cloud=self.cloud)

    def on(self, network: Network) -> Network:
        links = (
            replace(link, price=self.link * (1000 / link.capacity if 0 < link.capacity < inf else self.cloud))
            if not link.price
            else link
            for link in network.links
        )
        dearer = {resource: price * self.cloud for resource, price in self.server.items()}
        servers = (replace(s, price=s.price or (dearer if s.cloud else self.server)) for s in network.servers)
        return Network(network.nodes, tuple(links), tuple(servers))


@dataclass(frozen=True, slots=True)
class Catalogue:
    functions: tuple[Function, ...]
    offerings: tuple[Offering, ...]
    elastic: bool = False  # each function's queue_rate grows to its service's rate
    notices: tuple[str, ...] = ()
    prices: Prices | None = None
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    relocation: DistanceCost | None = None
    transmission: DistanceCost | None = None
    server_capacity: Mapping[str, float] | None = None  # in place of the topology's, which is in another unit


def shared_offerings(
    series: Iterable[str], chains: Sequence[tuple[str, ...]], seed: int, max_delay: float = inf
) -> tuple[Offering, ...]:
    """Each series draws one of the chains, whatever the other series are."""
    groups = defaultdict(list)
    for name in series:
        groups[Random(f"{seed} {name}").randrange(len(chains))].append(name)
    return tuple(Offering(f"chain{n}", chains[n], tuple(names), max_delay) for n, names in sorted(groups.items()))


def generate_catalogue(
    ends: Mapping[str, Hop], *, min_length: int = 1, max_length: int = 10, nominal_rate: float = 300.0, seed: int = 0
) -> Catalogue:
    """One chain for each pair of nodes, with the paper's figures (section 6). A pair's chain depends on no other pair.

    A function's load is 1% to 100% of its traffic. Its overhead is 1% to 10% of its load at `nominal_rate`.
    """
    if not 1 <= min_length <= max_length:
        raise PlacementError(f"Chains of {min_length} to {max_length} functions: give 1 <= min_length <= max_length.")
    delay = Delay(base=2.0, queue=3.0, queue_rate=nominal_rate, server=5.0, max=10.0)
    functions = []
    offerings = []
    for name, series in _by_pair(ends, ends).items():
        random = Random(f"{seed} {name}")
        chain = tuple(f"{name}:f{k}" for k in range(min_length + int(random.random() * (max_length - min_length + 1))))
        for function in chain:
            ratio = round(random.uniform(0.01, 1.0), 3)
            overhead = round(random.uniform(0.01, 0.1) * nominal_rate * ratio, 2)
            functions.append(Function(function, {"cpu": ratio}, {"cpu": overhead}, round(ratio / 10, 4), delay=delay))
        offerings.append(Offering(name, chain, series, max_delay=400.0))
    notice = (
        f"The services are generated: {min_length} to {max_length} functions for each pair of nodes (services=file)."
    )
    return Catalogue(tuple(functions), tuple(offerings), elastic=True, notices=(notice,))


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _ServicesFile:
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


def read_catalogue(path: str | Path, ends: Mapping[str, Hop]) -> Catalogue:
    """Read a services file. A series belongs to the first service that matches it."""
    path = Path(path)
    file = read_document(path, _ServicesFile)
    left = dict(ends)
    offerings = []
    notices = []
    for service in file.services:
        try:
            wanted = series_of(ends, service.series, service.sources, service.targets)
        except PlacementError as error:
            raise PlacementError(f"{path}, service {service.id}: {error}") from None
        own = tuple(name for name in left if name in wanted)
        left = {name: hop for name, hop in left.items() if name not in wanted}
        groups = {f"{service.id}:{pair}": names for pair, names in _by_pair(own, ends).items()}
        groups = groups if service.per_pair else {service.id: own}
        offerings += [replace(service, id=name, series=series) for name, series in groups.items() if series]
        if not own:
            notices.append(f"{path.name}: {service.id} is not planned, since earlier services take all of its series.")
    if left:
        notices.insert(
            0, f"{len(left)} series belong to no service in {path.name} and are not planned: {listed(left)}."
        )
    return Catalogue(
        file.functions,
        tuple(offerings),
        notices=tuple(notices),
        prices=file.prices,
        relocation=file.relocation,
        transmission=file.transmission,
    )


def _by_pair(names: Iterable[str], ends: Mapping[str, Hop]) -> dict[str, tuple[str, ...]]:
    groups = defaultdict(list)
    for name in names:
        groups[">".join(ends[name])].append(name)
    return {pair: tuple(series) for pair, series in groups.items()}
