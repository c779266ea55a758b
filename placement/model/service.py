"""Network functions, the services that chain them, and the demands that services carry."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from typing import NamedTuple

from placement.errors import PlacementError, require_amounts, require_limit
from placement.model.limit import Limit
from placement.model.network import Walk


@dataclass(frozen=True, slots=True)
class Delay:
    """An instance's processing delay in ms (Carpio et al., equation 18)."""

    base: float = 0.0
    queue: float = 0.0  # added when the instance carries `queue_rate`
    queue_rate: float = 0.0  # Mbit/s
    server: float = 0.0  # added when its server is full
    max: Limit = inf

    def __post_init__(self) -> None:
        require_amounts("A delay", base=self.base, queue=self.queue, queue_rate=self.queue_rate, server=self.server)
        require_limit("A delay", "max", self.max)
        if self.queue and not self.queue_rate:
            raise PlacementError("A delay has queue but no queue_rate. Give the rate at which that delay is reached.")

    @property
    def per_rate(self) -> float:
        return self.queue / self.queue_rate if self.queue else 0.0

    def at(self, rate: float, utilisation: float) -> float:
        return self.base + self.per_rate * rate + (self.server * utilisation if self.server else 0.0)


@dataclass(frozen=True, slots=True)
class Function:
    id: str
    load: Mapping[str, float] = field(default_factory=dict)  # by resource, for each Mbit/s that enters
    overhead: Mapping[str, float] = field(default_factory=dict)  # by resource, for each instance
    sync_ratio: float = 0.0  # of the service's rate, between each two nodes that host it
    replicable: bool = True
    rate_ratio: float = 1.0  # rate out over rate in
    delay: Delay = Delay()

    def __post_init__(self) -> None:
        owner = f"Function {self.id}"
        require_amounts(owner, sync_ratio=self.sync_ratio, rate_ratio=self.rate_ratio)
        require_amounts(f"{owner}'s load", **self.load)
        require_amounts(f"{owner}'s overhead", **self.overhead)

    def uses(self, rate: float) -> dict[str, float]:
        """What one instance that takes in `rate` uses of each resource."""
        return {
            resource: self.overhead.get(resource, 0.0) + self.load.get(resource, 0.0) * rate
            for resource in (*self.load, *self.overhead)
        }


@dataclass(frozen=True, slots=True)
class Demand:
    id: str
    source: str
    target: str
    rate: float  # Mbit/s
    paths: tuple[Walk, ...] | None = None  # None allows any walk

    def __post_init__(self) -> None:
        require_amounts(f"Demand {self.id}", rate=self.rate)
        for path in self.paths or ():
            if not path or (path[0], path[-1]) != (self.source, self.target):
                raise PlacementError(
                    f"Demand {self.id} has the path {list(path)}. Make it run from {self.source} to {self.target}."
                )


class Edge(NamedTuple):
    """Traffic from one position of a service to another. None is the demand's source or target."""

    tail: int | None
    head: int | None


@dataclass(frozen=True, slots=True)
class Service:
    id: str
    chain: tuple[str, ...]  # the function at each position
    demands: tuple[Demand, ...]
    max_delay: Limit = inf  # ms, for each demand

    def __post_init__(self) -> None:
        require_limit(f"Service {self.id}", "max_delay", self.max_delay)

    @property
    def edges(self) -> list[Edge]:
        """The forwarding graph, each edge after those that feed it. A route has one leg for each edge."""
        return [Edge(*ends) for ends in pairwise([None, *range(len(self.chain)), None])]
