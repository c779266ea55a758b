"""What a solver is asked: services to place on a network, and what a plan costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from operator import mul

from placement.errors import PlacementError, require_amounts, require_known, require_unique
from placement.model.network import Network
from placement.model.service import Demand, Function, Service

COUNTED_TERMS = ("migrations", "replications", "cloud", "rejected", "hops")
TERMS = (*COUNTED_TERMS, "max_link", "max_server")
DEFAULT_WEIGHTS = {"migrations": 1.0, "replications": 1.0, "cloud": 1.0}
DEFAULT_REJECTED_WEIGHT = 1e6


@dataclass(frozen=True)
class Problem:
    network: Network
    functions: tuple[Function, ...]
    services: tuple[Service, ...]
    downtime: float = 0.0  # ms that each migration adds to its service's delay
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    one_replica_per_path: bool = False  # no more instances than walks in use (Carpio et al., equation 9)

    def __post_init__(self) -> None:
        require_unique("Function", (function.id for function in self.functions))
        require_unique("Service", (service.id for service in self.services))
        require_unique("Demand", (demand.id for service in self.services for demand in service.demands))
        require_amounts("The problem", downtime=self.downtime)
        for term in self.weights:
            require_known(term, TERMS, "The weights name the term")
        require_amounts("The objective", **self.weights)
        for service in self.services:
            for function in service.chain:
                require_known(function, self.function, f"Service {service.id} uses the function")
        self._check_demands()

    def _check_demands(self) -> None:
        seen: set[object] = set()
        for demand in self.demand.values():
            require_known(demand.source, self.network.node, f"Demand {demand.id} starts at node")
            require_known(demand.target, self.network.node, f"Demand {demand.id} ends at node")
            if demand.paths in seen:
                continue
            seen.add(demand.paths)
            for hop in (hop for path in demand.paths or () for hop in pairwise(path)):
                if hop not in self.network.link:
                    raise PlacementError(
                        f"A path of demand {demand.id} goes from {hop[0]} to {hop[1]}, where there is no link. "
                        "Add the link (links are directed) or change the path."
                    )

    @cached_property
    def function(self) -> Mapping[str, Function]:
        return {function.id: function for function in self.functions}

    @cached_property
    def service(self) -> Mapping[str, Service]:
        return {service.id: service for service in self.services}

    @cached_property
    def demand(self) -> Mapping[str, Demand]:
        return {demand.id: demand for service in self.services for demand in service.demands}

    @cached_property
    def service_of(self) -> Mapping[str, Service]:
        """By demand id."""
        return {demand.id: service for service in self.services for demand in service.demands}

    @cached_property
    def resources(self) -> list[str]:
        return sorted({name for function in self.functions for name in (*function.load, *function.overhead)})

    def weight(self, term: str) -> float:
        return self.weights.get(term, DEFAULT_REJECTED_WEIGHT if term == "rejected" else 0.0)

    def chain(self, service: Service) -> list[Function]:
        return [self.function[name] for name in service.chain]

    def gains(self, service: Service) -> list[float]:
        """The rate on each leg, for each Mbit/s that a demand brings."""
        return list(accumulate((function.rate_ratio for function in self.chain(service)), mul, initial=1.0))
