"""What a solver is asked: services to place on a network, and what a plan costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from placement.errors import PlacementError, require_amounts, require_known, require_unique
from placement.model.changes import ChangePrices
from placement.model.distance import DistanceCost
from placement.model.function import Function, Pool
from placement.model.network import Network
from placement.model.rule_types import Rule
from placement.model.rules import ALL_RULES, NO_RULES, Rules
from placement.model.service import Demand, Service
from placement.model.terms import COST_TERMS, TermKind

TERMS = tuple(term.name for term in COST_TERMS)
COUNTED_TERMS = tuple(term.name for term in COST_TERMS if term.kind is TermKind.COUNTED)
RUNNING_TERMS = tuple(term.name for term in COST_TERMS if term.kind is TermKind.RUNNING)
PRICED_TERMS = tuple(term.name for term in COST_TERMS if term.is_priced)
DEFAULT_WEIGHTS = {term.name: term.default_weight for term in COST_TERMS if term.default_weight is not None}
_UNLISTED_WEIGHTS = {term.name: term.unlisted_weight for term in COST_TERMS}

Slot = tuple[str, int]  # a service and a position in its chain


class Gains(NamedTuple):
    """The rates along a service, for each Mbit/s that a demand brings."""

    legs: tuple[float, ...]  # on each leg
    intakes: tuple[float, ...]  # into each position


@dataclass(frozen=True)
class Problem:
    """Services to place on a network, with the rules that a plan must keep and the weights of its cost.

    Attributes:
        network: The nodes, links and servers.
        functions: The network functions that the services use.
        services: The services, with their demands.
        downtime: The ms that each migration adds to its service's delay.
        weights: The weight of each cost term in the objective, by the term's name.
        one_replica_per_path: Whether a position may have no more instances than its service has walks in use
            (Carpio et al., equation 9).
        relocation: The cost of the hops from new instances to the nearest previous ones.
        transmission: The cost of the hops of each demand's route.
        rules: What the operator demands of every plan.
        change_prices: The prices of the steps from the previous plan. None makes them free.

    Raises:
        PlacementError: If an id is repeated or unknown, a number is out of range, or a rule makes no sense here.
    """

    network: Network
    functions: tuple[Function, ...]
    services: tuple[Service, ...]
    downtime: float = 0.0
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    one_replica_per_path: bool = False
    relocation: DistanceCost | None = None
    transmission: DistanceCost | None = None
    rules: Rules = NO_RULES
    change_prices: ChangePrices | None = None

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
        for rule in ALL_RULES:
            rule.validate(self)

    def _check_demands(self) -> None:
        """Refuse a demand whose ends or paths are not in the network."""
        checked_paths: set[object] = set()  # Many demands share their paths.
        for demand in self.demand.values():
            arcs = self.service_of[demand.id].graph.arcs
            if demand.source or any(arc.tail is None for arc in arcs):
                require_known(demand.source, self.network.node, f"Demand {demand.id} starts at node")
            if demand.target or any(arc.head is None for arc in arcs):
                require_known(demand.target, self.network.node, f"Demand {demand.id} ends at node")

            if demand.paths not in checked_paths:
                checked_paths.add(demand.paths)
                self._check_paths(demand)

    def _check_paths(self, demand: Demand) -> None:
        """Refuse a path that leaves the links."""
        for path in demand.paths or ():
            for source, target in pairwise(path):
                if (source, target) not in self.network.link:
                    raise PlacementError(
                        f"A path of demand {demand.id} goes from {source} to {target}, where there is no link. "
                        "Add the link (links are directed) or change the path."
                    )

    @cached_property
    def function(self) -> Mapping[str, Function]:
        """Return the functions by id."""
        return {function.id: function for function in self.functions}

    @cached_property
    def service(self) -> Mapping[str, Service]:
        """Return the services by id."""
        return {service.id: service for service in self.services}

    @cached_property
    def demand(self) -> Mapping[str, Demand]:
        """Return the demands of all services by id."""
        return {demand.id: demand for service in self.services for demand in service.demands}

    @cached_property
    def service_of(self) -> Mapping[str, Service]:
        """Return each demand's service, by the demand's id."""
        return {demand.id: service for service in self.services for demand in service.demands}

    @cached_property
    def resources(self) -> list[str]:
        """Return the sorted names of the resources that functions or forwarding use."""
        names: set[str] = set()
        for function in self.functions:
            names.update(function.load, function.overhead)
            if function.pool:
                names.update(function.pool.uses)
        for server in self.network.servers:
            names.update(server.forwarding)
        return sorted(names)

    @cached_property
    def pools(self) -> Mapping[str, Pool]:
        """Return the pool of each pooled function, by the function's id."""
        return {function.id: function.pool for function in self.functions if function.pool}

    @cached_property
    def site_pools(self) -> frozenset[str]:
        """Return the ids of the functions whose instances at one node all share their traffic."""
        return frozenset(name for name, pool in self.pools.items() if pool.balance == "node")

    def pool_host(self, function: str, server: str) -> str:
        """Return what routes call the pool that a function's instance on this server is in: its node, or the server."""
        return self.network.server[server].node if function in self.site_pools else server

    def node_of(self, function: str, host: str) -> str:
        """Return the node at which a route passes a function, from the route's entry in `servers`."""
        return host if function in self.site_pools else self.network.server[host].node

    def with_rates(self, rates: Mapping[str, float]) -> "Problem":
        """Return the problem in which these demands, given by id, have other rates in Mbit/s."""
        services = []
        for service in self.services:
            demands = (replace(demand, rate=rates.get(demand.id, demand.rate)) for demand in service.demands)
            services.append(replace(service, demands=tuple(demands)))
        return replace(self, services=tuple(services))

    @cached_property
    def rules_in_use(self) -> tuple[Rule, ...]:
        """Return the record of each limit and rule that this problem has, with its `name` and `description`."""
        return tuple(rule for rule in ALL_RULES if rule.in_use(self))

    def weight(self, term: str) -> float:
        """Return the weight of the cost term with this name, whether or not `weights` lists it."""
        return self.weights.get(term, _UNLISTED_WEIGHTS.get(term, 0.0))

    def chain(self, service: Service) -> list[Function]:
        """Return the function at each position of a service."""
        return [self.function[name] for name in service.chain]

    def function_at(self, slot: Slot) -> Function:
        """Return the function at a slot, which is a service's id and a position in its chain."""
        service, position = slot
        return self.function[self.service[service].chain[position]]

    def has_slot(self, slot: Slot) -> bool:
        """Return whether a slot exists and has instances of its own. One of a previous plan may not."""
        name, position = slot
        service = self.service.get(name)
        return service is not None and 0 <= position < len(service.chain) and service.chain[position] not in self.pools

    def label(self, slot: Slot) -> str:
        """Return a slot's name in messages: "fw of web", or "fw#2 of web" for the chain's second fw."""
        service, position = slot
        chain = self.service[service].chain if service in self.service else ()
        if not 0 <= position < len(chain):
            return f"position {position} of {service}"

        function = chain[position]
        visit = chain[: position + 1].count(function)
        return f"{function} of {service}" if visit == 1 else f"{function}#{visit} of {service}"

    def rejection_cost(self, demand: Demand) -> float:
        """Return by how much the objective rises when this demand is not served."""
        return self.service_of[demand.id].priority * (self.weight("rejected") + self.weight("unserved") * demand.rate)

    def pooled_positions(self, service: Service) -> tuple[int, ...]:
        """Return the positions of a service that a pool serves."""
        return tuple(position for position, name in enumerate(service.chain) if name in self.pools)

    def gains(self, service: Service) -> Gains:
        """Return the rate on each leg and into each position of a service, for each Mbit/s of a demand."""
        shape = (service.chain, service.edges)
        if shape not in self._gains:
            self._gains[shape] = self._propagate_rates(service)
        return self._gains[shape]

    def _propagate_rates(self, service: Service) -> Gains:
        """Follow one Mbit/s through the service's graph, as functions scale it and edges divide it."""
        graph = service.graph
        chain = self.chain(service)
        legs = [0.0] * len(graph.arcs)
        intakes = [float(position in graph.roots) for position in range(len(chain))]
        for leg in graph.order:
            tail, head, share = graph.arcs[leg]
            legs[leg] = share if tail is None else share * intakes[tail] * chain[tail].rate_ratio
            if head is not None:
                intakes[head] += legs[leg]
        return Gains(tuple(legs), tuple(intakes))

    @cached_property
    def _gains(self) -> dict[object, Gains]:
        """Return the cache of `gains`, which services of one shape share."""
        return {}


def without_survive(problem: Problem) -> Problem:
    """Return the problem without the rule `survive`, so that a plan needs no fallbacks."""
    return replace(problem, rules=replace(problem.rules, survive=None))
