"""A network and its services, ready to pose a Problem for any rates."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from placement.model.network import Hop, Network
from placement.model.problem import DEFAULT_WEIGHTS, Problem
from placement.model.service import Demand, Service
from placement.networks.equipment import Equipment, Need
from placement.networks.paths import PathFinder
from placement.networks.topology import Topology
from placement.workload.catalogue import Catalogue


@dataclass(frozen=True, slots=True)
class Scenario:
    network: Network
    catalogue: Catalogue
    demands: Mapping[str, Demand]  # by series, at its usual rate
    downtime: float = 0.0
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    assumptions: tuple[str, ...] = ()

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
    ) -> "Scenario":
        """`usual` rates size whatever has no capacity. With `paths`, demands keep to that many and one by the cloud."""
        functions = {function.id: function for function in catalogue.functions}
        traffic: Counter[Hop] = Counter()
        load: Counter[str] = Counter()
        least: Counter[str] = Counter()
        for offering in catalogue.offerings:
            for name in offering.series:
                traffic.update({ends[name]: usual[name]})
            rate, overhead = sum(usual[name] for name in offering.series), Counter[str]()
            for function in map(functions.__getitem__, offering.chain):
                load.update(function.uses(rate))
                overhead.update(function.overhead)
                rate *= function.rate_ratio
            least |= overhead
        needs = {resource: Need(amount, least[resource]) for resource, amount in load.items()}
        network, assumptions = equipment.install(topology, traffic, needs)
        finder = PathFinder(network, paths) if paths else None
        demands = {
            name: Demand(name, *ends[name], usual[name], finder.between(*ends[name]) if finder else None)
            for offering in catalogue.offerings
            for name in offering.series
        }
        return cls(network, catalogue, demands, downtime, assumptions=(*assumptions, *catalogue.notices))

    def problem(self, rates: Mapping[str, float]) -> Problem:
        functions, services = {function.id: function for function in self.catalogue.functions}, []
        for offering in self.catalogue.offerings:
            demands = tuple(replace(self.demands[name], rate=float(rates[name])) for name in offering.series)
            services.append(Service(offering.id, offering.chain, demands, offering.max_delay))
            rate = sum(demand.rate for demand in demands)
            for name in offering.chain if self.catalogue.elastic else ():
                if rate > (delay := functions[name].delay).queue_rate:
                    functions[name] = replace(functions[name], delay=replace(delay, queue_rate=rate))
        return Problem(self.network, tuple(functions.values()), tuple(services), self.downtime, self.weights)
