"""A network with its services and rules, ready to pose a problem for any rates."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from placement.errors import PlacementError
from placement.model.function import Function
from placement.model.network import Hop, Network
from placement.model.problem import DEFAULT_WEIGHTS, Problem
from placement.model.rules import NO_RULES, Rules
from placement.model.service import Demand, Service
from placement.networks.equipment import Equipment, Need
from placement.networks.exits import exit_node_id, with_exits, without_exits
from placement.networks.paths import PathFinder
from placement.networks.topology import Topology
from placement.planning.operations.calendar import NO_CALENDAR, ChangeCalendar
from placement.planning.operations.electricity import NO_ELECTRICITY, Electricity
from placement.wording import count
from placement.workload.catalogue import Catalogue, require_exits
from placement.workload.series import ANY_EXIT

if TYPE_CHECKING:
    from forecasting import Scenarios

_Rate = TypeVar("_Rate", float, NDArray[Any])


class SeriesShare(NamedTuple):
    """The series that a demand is a part of, and its share of it, from 0 to 1."""

    series: str
    share: float


@dataclass(frozen=True, slots=True, repr=False)
class Infrastructure:
    """The network, servers, services and rules that traffic is planned on. `load_infrastructure` makes one.

    Attributes:
        network: The nodes, links and servers, and a node for each choice of exits, which `exit_nodes` tells apart.
        catalogue: The functions, and the service that each series belongs to.
        demands: One for each series that is planned, or for each part of one, by name and at its usual rate.
        downtime: The ms that each migration adds to its service's delay.
        weights: Of the objective's terms, where no policy sets them.
        assumptions: What the files did not say, and what was taken instead.
        rules: What every plan must keep.
        scale: The Mbit/s that one unit of a series stands for.
        parts: The series and share of each demand that is only a part of one. Any other demand has its series' name.
        calendar: When changes may be made, and when servers are out of service.
        electricity: What the servers' power costs and emits.
        out_of_service: The servers that the inventory lists, but that the network lacks because of their status.
    """

    network: Network
    catalogue: Catalogue
    demands: Mapping[str, Demand]
    downtime: float = 0.0
    weights: Mapping[str, float] = field(default_factory=DEFAULT_WEIGHTS.copy)
    assumptions: tuple[str, ...] = ()
    rules: Rules = NO_RULES
    scale: float = 1.0
    parts: Mapping[str, SeriesShare] = field(default_factory=dict)
    calendar: ChangeCalendar = NO_CALENDAR
    electricity: Electricity = NO_ELECTRICITY
    out_of_service: tuple[str, ...] = ()

    def __repr__(self) -> str:
        network = without_exits(self.network)
        parts = [
            count(len(network.nodes), "node"),
            count(len(network.links), "directed link"),
            count(len(network.servers), "server"),
            count(len(self.catalogue.offerings), "service"),
            count(len(self.demands), "demand"),
        ]
        return f"<Infrastructure: {', '.join(parts)}>"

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
        """Put servers on a topology, and make a demand of each series that the catalogue serves.

        Args:
            topology: The nodes and links.
            equipment: The servers, and how to size whatever has no capacity.
            catalogue: The functions and services.
            ends: The source and target node of each series. One with an empty target leaves at its service's exits.
            usual: The usual Mbit/s of each series, which sizes whatever has no capacity.
            paths: Keeps each demand to this many shortest paths and one by the cloud. None allows any walk.
            downtime: The ms that each migration adds to its service's delay.
            rules: What every plan must keep.
        """
        ends, exits = _with_exit_targets(catalogue, ends)
        network, assumptions = _build_network(topology, equipment, catalogue, ends, usual, exits)
        finder = PathFinder(network, paths) if paths else None
        demands = {}
        for offering in catalogue.offerings:
            for name in offering.series:
                candidates = finder.between(*ends[name]) if finder and not offering.edges else None
                demands[name] = Demand(name, *ends[name], usual[name], candidates)
        return cls(
            network,
            catalogue,
            demands,
            downtime,
            catalogue.weights,
            assumptions=(*assumptions, *catalogue.notices),
            rules=_pin_each_pair(rules, catalogue),
            out_of_service=equipment.out_of_service(topology),
        )

    @property
    def usual_rates(self) -> dict[str, float]:
        """The usual Mbit/s of each demand, by its name."""
        return {name: demand.rate for name, demand in self.demands.items()}

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series that the demands follow."""
        return tuple(dict.fromkeys(map(self.series_of, self.demands)))

    def series_of(self, demand: str) -> str:
        """Return the name of the series that a demand is, or is a part of.

        Args:
            demand: The demand's name.
        """
        return self.parts[demand].series if demand in self.parts else demand

    def demand_rates(self, by_series: Mapping[str, _Rate]) -> dict[str, _Rate]:
        """Turn rates by series into Mbit/s by demand, in the demands' order. Each gets its share of its series.

        Args:
            by_series: A rate or an array of rates for each series, in the traffic's own unit.

        Raises:
            PlacementError: If a demand's series is not among them.
        """
        rates = {}
        for name in self.demands:
            series, share = self.parts.get(name, (name, 1.0))
            if series not in by_series:
                raise PlacementError(f'There is no rate for the series "{series}". Give one for each that is planned.')
            rates[name] = by_series[series] * (share * self.scale)
        return rates

    def demand_rows(self, names: Sequence[str], values: NDArray[Any]) -> NDArray[Any]:
        """Apply `demand_rates` to an array, and return one with a row for each demand.

        Args:
            names: The series of each row.
            values: (series, ...), in the traffic's own unit.
        """
        rows = self.demand_rates(dict(zip(names, values, strict=True)))
        return np.array(list(rows.values()), values.dtype if values.dtype.kind == "f" else float)

    def demand_scenarios(self, scenarios: "Scenarios") -> "Scenarios":
        """Apply `demand_rates` to scenarios, and return those of the demands.

        Args:
            scenarios: Of the series, in the traffic's own unit.

        Raises:
            ForecastError: If a demand's series is not among them.
        """
        own = scenarios.select(self.series)
        labels = {name: own.labels[self.series_of(name)] for name in self.demands if self.series_of(name) in own.labels}
        divided = own.with_rows(tuple(self.demands), lambda values: self.demand_rows(own.names, values))
        return replace(divided, labels=labels)

    def notices_for(self, start: datetime, end: datetime) -> list[str]:
        """Say what has to be assumed of the calendar and of the electricity in a span of time.

        Args:
            start: When the span begins.
            end: When it ends.
        """
        notices = []
        if self.calendar and self.calendar.timezone is None and start.tzinfo is not None:
            notices.append("Change windows and maintenance are taken to be in UTC. Set calendar.timezone.")
        sites = dict.fromkeys(server.node for server in self.network.servers if server.full_watts)
        return notices + self.electricity.notices(list(sites), start, end)

    def problem(self, rates: Mapping[str, float] | None = None) -> Problem:
        """Pose the placement problem for some traffic. It has every rule but `max_steps`, which no solver takes.

        Args:
            rates: The Mbit/s of each demand, by its name. By default, the usual rates.
        """
        if rates is None:
            rates = self.usual_rates
        services = []
        for offering in self.catalogue.offerings:
            demands = (_at_rate(self.demands[name], rates[name]) for name in offering.series)
            services.append(offering.service(tuple(demands)))

        functions = self.catalogue.functions
        if self.catalogue.elastic:
            functions = with_longer_queues(functions, services)
        return Problem(
            self.network,
            functions,
            tuple(services),
            self.downtime,
            self.weights,
            relocation=self.catalogue.relocation,
            transmission=self.catalogue.transmission,
            rules=replace(self.rules, max_steps=None),
        )


def _at_rate(demand: Demand, rate: float) -> Demand:
    """Copy a demand with another rate. This runs for each demand in each plan, where `replace` is too slow."""
    return Demand(demand.id, demand.source, demand.target, float(rate), demand.paths)


def with_longer_queues(functions: Iterable[Function], services: Iterable[Service]) -> tuple[Function, ...]:
    """Return the functions, each with its `queue_rate` raised to the rate of its service."""
    by_name = {function.id: function for function in functions}
    for service in services:
        rate = sum(demand.rate for demand in service.demands)
        for name in service.chain:
            function = by_name[name]
            if rate > function.delay.queue_rate:
                by_name[name] = replace(function, delay=replace(function.delay, queue_rate=rate))
    return tuple(by_name.values())


def _with_exit_targets(catalogue: Catalogue, ends: Mapping[str, Hop]) -> tuple[dict[str, Hop], set[tuple[str, ...]]]:
    """Give each series without a target the node of its service's exits. Return the ends, and those sets of exits."""
    settled = dict(ends)
    choices = set()
    for offering in catalogue.offerings:
        try:
            require_exits(offering, offering.series, ends)
        except PlacementError as error:
            raise PlacementError(f"Service {offering.id}: {error}") from None
        for name in offering.series:
            source, target = ends[name]
            if target == ANY_EXIT:
                settled[name] = source, exit_node_id(offering.exits)
                choices.add(offering.exits)
    return settled, choices


def _build_network(
    topology: Topology,
    equipment: Equipment,
    catalogue: Catalogue,
    ends: Mapping[str, Hop],
    usual: Mapping[str, float],
    exits: set[tuple[str, ...]],
) -> tuple[Network, list[str]]:
    """Give the topology its servers, capacities, prices and exits. Return the network, and what was assumed."""
    traffic: Counter[Hop] = Counter()
    for offering in catalogue.offerings:
        for name in offering.series:
            traffic.update({ends[name]: usual[name]})

    if catalogue.server_capacity:
        topology = replace(topology, server_capacity=catalogue.server_capacity)
    elif any(function.pool for function in catalogue.functions):
        topology = replace(topology, server_capacity=None)  # A named network's is not in a pool's unit.

    functions = [function.id for function in catalogue.functions]
    network, assumptions = equipment.install(topology, traffic, _resource_needs(catalogue, usual), functions, exits)
    if catalogue.prices:
        network = catalogue.prices.on(network)
    if exits:  # They come last, so that they get no server, no link to a cloud and no price.
        network = with_exits(network, exits)
    return network, assumptions


def _resource_needs(catalogue: Catalogue, usual: Mapping[str, float]) -> dict[str, Need]:
    """Work out how much of each resource the services use at their usual rates, and how much one idle chain holds."""
    bare = Problem(Network((), ()), catalogue.functions, ())
    load = Counter[str]()
    largest_overhead = Counter[str]()
    for offering in catalogue.offerings:
        rate = sum(usual[name] for name in offering.series)
        service = offering.service(())
        overhead = Counter[str]()
        for function, gain in zip(bare.chain(service), bare.gains(service).intakes, strict=True):
            load.update(function.uses(rate * gain))
            if pool := function.pool:
                overhead.update(pool.uses)
                load.update({name: amount * rate * gain / pool.size for name, amount in pool.uses.items()})
            else:
                overhead.update(function.overhead)
        largest_overhead |= overhead
    return {resource: Need(amount, largest_overhead[resource]) for resource, amount in load.items()}


def _pin_each_pair(rules: Rules, catalogue: Catalogue) -> Rules:
    """Turn a pin on a service with `per_pair` into one on each of its pairs."""
    pairs = [offering.id for offering in catalogue.offerings if offering.per_pair]
    pinned = []
    for name in rules.pin:
        own_pairs = [pair for pair in pairs if pair.startswith(f"{name}:")]
        pinned += own_pairs or [name]
    return replace(rules, pin=tuple(pinned))
