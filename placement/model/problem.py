"""What a solver is asked: services to place on a network, and what a plan costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from placement.errors import PlacementError, require_amounts, require_known, require_unique
from placement.model.distance import DistanceCost
from placement.model.function import Function, Pool
from placement.model.network import Network
from placement.model.rules import NO_RULES, Rules
from placement.model.service import Demand, Service

COUNTED_TERMS = ("migrations", "replications", "cloud", "rejected", "hops", "nodes")
# These are 0 until a problem gives prices, and then weigh 1 unless it says otherwise.
RUNNING_TERMS = ("resources", "processing", "bandwidth", "transmission", "risk", "servers")
PRICED_TERMS = (*RUNNING_TERMS, "deployment", "relocation")
TERMS = (*COUNTED_TERMS, "max_link", "max_server", *PRICED_TERMS, "unserved")
DEFAULT_WEIGHTS = {"migrations": 1.0, "replications": 1.0, "cloud": 1.0}
_UNLISTED_WEIGHTS = {"rejected": 1e6, **dict.fromkeys(PRICED_TERMS, 1.0)}

Slot = tuple[str, int]  # a service and a position in its chain


class Gains(NamedTuple):
    """Rates for each Mbit/s that a demand brings."""

    legs: tuple[float, ...]  # on each leg
    intakes: tuple[float, ...]  # into each position


@dataclass(frozen=True)
class Problem:
    network: Network
    functions: tuple[Function, ...]
    services: tuple[Service, ...]
    downtime: float = 0.0  # ms that each migration adds to its service's delay
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    one_replica_per_path: bool = False  # no more instances than walks in use (Carpio et al., equation 9)
    relocation: DistanceCost | None = None  # of the hops from new instances to the nearest previous ones
    transmission: DistanceCost | None = None  # of the hops of each demand's route
    rules: Rules = NO_RULES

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
            if self.one_replica_per_path and service.edges is not None:
                raise PlacementError(f"Service {service.id} has edges, and so no paths. Drop one_replica_per_path.")
        self._check_demands()
        self._check_rules()

    def _check_rules(self) -> None:
        for name in self.rules.drain:
            require_known(name, self.network.server, "The rule drain names the server")
        for name in self.rules.pin:
            require_known(name, self.service, "The rule pin names the service")
            if pooled := [function for function in self.service[name].chain if function in self.pools]:
                raise PlacementError(
                    f"The rule pin names {name}, whose {pooled[0]} runs in a pool that belongs to no service. "
                    "Unpin the service, or drop the pool."
                )
        if self.rules.pin and self.one_replica_per_path:
            raise PlacementError("The rule pin does not support one_replica_per_path. Drop one of the two.")
        if self.rules.survive and self.pools:
            raise PlacementError(
                f"The rule survive does not support pools, and {min(self.pools)} has one. Drop the rule or the pool."
            )

    def _check_demands(self) -> None:
        seen: set[object] = set()
        for demand in self.demand.values():
            arcs = self.service_of[demand.id].graph.arcs
            if demand.source or any(arc.tail is None for arc in arcs):
                require_known(demand.source, self.network.node, f"Demand {demand.id} starts at node")
            if demand.target or any(arc.head is None for arc in arcs):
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
        uses = [amounts for f in self.functions for amounts in (f.load, f.overhead, f.pool.uses if f.pool else {})]
        return sorted({name for amounts in (*uses, *(s.forwarding for s in self.network.servers)) for name in amounts})

    @cached_property
    def pools(self) -> Mapping[str, Pool]:
        """By function."""
        return {function.id: function.pool for function in self.functions if function.pool}

    def weight(self, term: str) -> float:
        return self.weights.get(term, _UNLISTED_WEIGHTS.get(term, 0.0))

    def chain(self, service: Service) -> list[Function]:
        return [self.function[name] for name in service.chain]

    def function_at(self, slot: Slot) -> Function:
        service, position = slot
        return self.function[self.service[service].chain[position]]

    def has_slot(self, slot: Slot) -> bool:
        """Whether this position exists and has instances of its own. One of a previous plan may not."""
        name, position = slot
        service = self.service.get(name)
        return service is not None and 0 <= position < len(service.chain) and service.chain[position] not in self.pools

    def label(self, slot: Slot) -> str:
        """A position's name in messages: "fw of web", or "fw#2 of web" for the chain's second fw."""
        service, position = slot
        chain = self.service[service].chain if service in self.service else ()
        if not 0 <= position < len(chain):
            return f"position {position} of {service}"
        visit = chain[: position + 1].count(chain[position])
        return f"{chain[position]} of {service}" if visit == 1 else f"{chain[position]}#{visit} of {service}"

    def rejection_cost(self, demand: Demand) -> float:
        """What the objective gains when this demand is not served."""
        return self.service_of[demand.id].priority * (self.weight("rejected") + self.weight("unserved") * demand.rate)

    def pooled_positions(self, service: Service) -> tuple[int, ...]:
        return tuple(position for position, name in enumerate(service.chain) if name in self.pools)

    def gains(self, service: Service) -> Gains:
        if (key := (service.chain, service.edges)) not in self._gains:
            graph = service.graph
            chain = self.chain(service)
            legs = [0.0] * len(graph.arcs)
            intakes = [float(position in graph.roots) for position in range(len(chain))]
            for leg in graph.order:
                tail, head, share = graph.arcs[leg]
                legs[leg] = share if tail is None else share * intakes[tail] * chain[tail].rate_ratio
                if head is not None:
                    intakes[head] += legs[leg]
            self._gains[key] = Gains(tuple(legs), tuple(intakes))
        return self._gains[key]

    @cached_property
    def _gains(self) -> dict[object, Gains]:
        return {}


def without_survive(problem: Problem) -> Problem:
    return replace(problem, rules=replace(problem.rules, survive=None))
