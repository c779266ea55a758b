"""A network and its services, ready to pose a Problem for any rates."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from placement.model.function import Function
from placement.model.network import Hop, Network
from placement.model.problem import DEFAULT_WEIGHTS, Problem
from placement.model.rules import NO_RULES, Rules
from placement.model.service import Demand, Service
from placement.networks.equipment import Equipment, Need
from placement.networks.paths import PathFinder
from placement.networks.topology import Topology
from placement.workload.catalogue import Catalogue


@dataclass(frozen=True, slots=True)
class Infrastructure:
    network: Network
    catalogue: Catalogue
    demands: Mapping[str, Demand]  # by series, at its usual rate
    downtime: float = 0.0
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    assumptions: tuple[str, ...] = ()
    rules: Rules = NO_RULES

    @classmethod
    def assemble(
        cls,
        topology: Topology,
        equipment: Equipment,
        catalogue: Catalogue,
        ends: Mapping[str, Hop],
        usual: Mapping[str, float],
        *,
        paths: int | None = None,
        downtime: float = 0.0,
        rules: Rules = NO_RULES,
    ) -> "Infrastructure":
        """`usual` rates size whatever has no capacity. With `paths`, demands keep to that many and one by the cloud."""
        traffic: Counter[Hop] = Counter()
        for name in (name for offering in catalogue.offerings for name in offering.series):
            traffic.update({ends[name]: usual[name]})
        if catalogue.server_capacity:
            topology = replace(topology, server_capacity=catalogue.server_capacity)
        elif any(function.pool for function in catalogue.functions):
            topology = replace(topology, server_capacity=None)  # A named network's is not in a pool's unit.
        functions = [function.id for function in catalogue.functions]
        network, assumptions = equipment.install(topology, traffic, _needs(catalogue, usual), functions)
        network = catalogue.prices.on(network) if catalogue.prices else network
        finder = PathFinder(network, paths) if paths else None
        demands = {
            name: Demand(
                name, *ends[name], usual[name], finder.between(*ends[name]) if finder and not offering.edges else None
            )
            for offering in catalogue.offerings
            for name in offering.series
        }
        assumed = (*assumptions, *catalogue.notices)
        return cls(network, catalogue, demands, downtime, catalogue.weights, assumed, _for_each_pair(rules, catalogue))

    def problem(self, rates: Mapping[str, float]) -> Problem:
        services = []
        for offering in self.catalogue.offerings:
            usual = map(self.demands.__getitem__, offering.series)
            demands = tuple(Demand(d.id, d.source, d.target, float(rates[d.id]), d.paths) for d in usual)
            services.append(offering.service(demands))
        functions = self.catalogue.functions
        return Problem(
            self.network,
            with_longer_queues(functions, services) if self.catalogue.elastic else functions,
            tuple(services),
            self.downtime,
            self.weights,
            relocation=self.catalogue.relocation,
            transmission=self.catalogue.transmission,
            rules=self.rules,
        )


def with_longer_queues(functions: Iterable[Function], services: Iterable[Service]) -> tuple[Function, ...]:
    """Each function's `queue_rate` grows to the rate of its service."""
    by_name = {function.id: function for function in functions}
    for service in services:
        rate = sum(demand.rate for demand in service.demands)
        for name in service.chain:
            if rate > (delay := by_name[name].delay).queue_rate:
                by_name[name] = replace(by_name[name], delay=replace(delay, queue_rate=rate))
    return tuple(by_name.values())


def _for_each_pair(rules: Rules, catalogue: Catalogue) -> Rules:
    """A pin on a service with `per_pair` holds for each of its pairs."""
    pinned = []
    for name in rules.pin:
        pairs = [offering.id for offering in catalogue.offerings if offering.per_pair]
        pinned += [pair for pair in pairs if pair.startswith(f"{name}:")] or [name]
    return replace(rules, pin=tuple(pinned))


def _needs(catalogue: Catalogue, usual: Mapping[str, float]) -> dict[str, Need]:
    bare = Problem(Network((), ()), catalogue.functions, ())
    load = Counter[str]()
    least = Counter[str]()
    for offering in catalogue.offerings:
        rate = sum(usual[name] for name in offering.series)
        overhead = Counter[str]()
        service = offering.service(())
        for function, gain in zip(bare.chain(service), bare.gains(service).intakes, strict=True):
            load.update(function.uses(rate * gain))
            overhead.update(function.pool.uses if function.pool else function.overhead)
            if pool := function.pool:
                load.update({name: amount * rate * gain / pool.size for name, amount in pool.uses.items()})
        least |= overhead
    return {resource: Need(amount, least[resource]) for resource, amount in load.items()}
