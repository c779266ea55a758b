"""A replay with fewer limits, in which each instance decides alone whether to run, and whether in the cloud.

All servers outside the cloud count as one. Links, delays and rules set no limit, and everything runs at the lowest
price that any server has. Whatever a policy does in the replay can be done here for no more.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from placement.model.current_plan import left_alone
from placement.model.function import Function
from placement.model.network import Server
from placement.model.plan import Plan
from placement.model.service import Service
from placement.planning.loads import Floats, Loads
from placement.planning.planner import Planner

# A pool is followed up to twice the size that covers this share of the steps, since a false spike can need millions.
_USUAL_STEPS = 0.95


class Unit(NamedTuple):
    """A position of a service with all its replicas, or the first, second or any further instance of a pool.

    Attributes:
        rates: The Mbit/s that its load follows, as (steps,).
        worth: What each step costs if it carries nothing, as (steps,).
        fixed: What it uses of each resource whatever it carries, as (resources,).
        per_rate: What it uses of each for each of those Mbit/s.
        largest: The most that one server outside the cloud has of each.
        running: The price of a step.
        cloud: What the cloud adds to that, or inf if it cannot run there.
        replica: The price of a step of each replica, or inf if it can have none that shares its load.
        start: The least that it costs to start an instance.
        stop: The least that it costs to stop one.
        move: The least that it costs to move one.
    """

    rates: Floats
    worth: Floats
    fixed: Floats
    per_rate: Floats
    largest: Floats
    running: float
    cloud: float
    replica: float
    start: float
    stop: float
    move: float


@dataclass(frozen=True)
class Relaxation:
    """Cuts an infrastructure into units that meet only in the total capacity of its servers.

    Attributes:
        planner: Gives the infrastructure and the prices.
        rates: The Mbit/s that came, as (demands, steps).
        current: What runs at the start, if anything.
    """

    planner: Planner
    rates: Floats
    current: Plan | None

    @cached_property
    def capacity(self) -> Floats:
        """What the servers outside the cloud have of each resource together, as (resources,)."""
        own = [server for server in self.planner.rows.problem.network.servers if not server.cloud]
        return sum((self._room[server.id] for server in own), np.zeros(len(self._resources)))

    @property
    def traffic_cost(self) -> float:
        """What the traffic costs on its cheapest way, or by being lost if that is cheaper."""
        return float(self._traffic_prices @ self.rates.sum(axis=1)) * self.planner.step_hours

    def units(self) -> Iterator[Unit]:
        """Yield every unit. The positions of a service each answer for an equal part of its lost traffic."""
        problem = self.planner.rows.problem
        intakes: dict[str, Floats] = defaultdict(lambda: np.zeros(self.rates.shape[1]))  # by pooled function
        loss_prices: dict[str, float] = defaultdict(lambda: inf)  # of each Mbit/s that it fails to take in

        for service in problem.services:
            if not (service.chain and service.demands):
                continue
            columns = [self.planner.rows.demands[demand.id] for demand in service.demands]
            rates = self.rates[columns].sum(axis=0)
            beyond_carrying = self.planner.costs.overload - self._traffic_prices[columns].max()
            loss_price = beyond_carrying * self.planner.step_hours / len(service.chain)

            for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
                if function.pool is None:
                    yield self._own_unit(service, function, gain, rates, loss_price * rates)
                elif gain:
                    intakes[function.id] += gain * rates
                    loss_prices[function.id] = min(loss_prices[function.id], loss_price / gain)

        for name, intake in intakes.items():
            yield from self._pooled_units(problem.function[name], intake, loss_prices[name])

    def _own_unit(self, service: Service, function: Function, gain: float, rates: Floats, worth: Floats) -> Unit:
        """Describe one position of a service, into which `gain` times the service's rates enter."""
        costs = self.planner.costs
        hours = self.planner.step_hours
        prices = costs.change_prices.of(function)
        move = min(prices.move, costs.forced_move)
        can_share_load = len(service.demands) > 1 or service.split > 1
        per_rate = gain * self._amounts(function.load)
        return Unit(
            rates,
            worth,
            fixed=self._amounts(function.overhead) * ((per_rate > 0) | self._is_never_overloaded),
            per_rate=per_rate,
            largest=self._largest(function),
            running=hours * service.sla * service.duration * self._lowest_charge(function, function.overhead),
            cloud=self._cloud_price(function),
            replica=hours * costs.replica_hour if can_share_load else inf,
            start=min(prices.start, move),
            stop=min(prices.stop, move),
            move=min(move, prices.start + prices.stop),
        )

    def _pooled_units(self, function: Function, intake: Floats, loss_price: float) -> Iterator[Unit]:
        """Describe each instance of a function's pools. It carries what those before it leave over, wherever it is."""
        assert function.pool is not None
        pool = function.pool
        most = ceil(min(intake.max(), 2 * np.quantile(intake, _USUAL_STEPS)) / pool.size)
        nothing = np.zeros(len(self._resources))
        for before in range(most):
            carried = np.clip(intake - before * pool.size, 0, pool.size)
            yield Unit(
                carried,
                loss_price * carried,
                fixed=self._amounts(pool.uses) * self._is_never_overloaded,
                per_rate=nothing,
                largest=nothing + inf,
                running=self.planner.step_hours * self._lowest_charge(function, pool.uses),
                cloud=self._cloud_price(function),
                replica=inf,
                start=pool.deploy_cost,
                stop=0.0,
                move=0.0,
            )

    @cached_property
    def _traffic_prices(self) -> Floats:
        """The least that an hour of each demand's Mbit/s costs by the prices of links, servers and functions."""
        problem = self.planner.rows.problem
        prices = np.zeros(len(problem.demand))
        if not self.planner.has_prices:
            return prices
        graph = nx.DiGraph()
        graph.add_nodes_from(problem.network.node)
        graph.add_weighted_edges_from((*hop, link.price) for hop, link in problem.network.link.items())
        cheapest = dict(nx.all_pairs_dijkstra_path_length(graph))

        for service in problem.services:
            gains = problem.gains(service)
            processing = 0.0
            for function, gain in zip(problem.chain(service), gains.intakes, strict=True):
                factor = 1.0 if function.pool else service.sla * service.duration
                processing += gain * (function.price + factor * self._lowest_charge(function, function.load))
            for demand in service.demands:
                way = 0.0 if service.edges else cheapest[demand.source].get(demand.target, 0.0)
                carrying = service.duration * min(gains.legs, default=0.0) * way
                prices[self.planner.rows.demands[demand.id]] = processing + carrying
        return np.minimum(prices, self.planner.costs.overload)

    @property
    def _resources(self) -> list[str]:
        return self.planner.rows.problem.resources

    def _amounts(self, by_resource: Mapping[str, float]) -> Floats:
        return np.array([by_resource.get(resource, 0.0) for resource in self._resources], float)

    @cached_property
    def _is_never_overloaded(self) -> NDArray[np.bool_]:
        """Whether no traffic uses each resource. An overload of another harms only the traffic that uses it."""
        rows = self.planner.rows
        varying = {row[2] for row, number in rows.index.items() if row[0] == "server" and rows.varies[number]}
        return np.array([resource not in varying for resource in self._resources], bool)

    @cached_property
    def _room(self) -> dict[str, Floats]:
        """Each server's capacities, as (resources,). Where the current plan overfills one, it may stay so."""
        rows = self.planner.rows
        taken = Loads.of(rows, left_alone(rows.problem, self.current or Plan())).fixed[:, 0]
        limits = dict(zip(rows.index, rows.capacity * np.maximum(1.0, taken[: len(rows.index)]), strict=True))
        return {
            server: np.array([limits.get(("server", server, resource), inf) for resource in self._resources], float)
            for server in rows.problem.network.server
        }

    def _hosts(self, function: Function) -> list[Server]:
        return [server for server in self.planner.rows.problem.network.servers if server.runs(function.id)]

    def _largest(self, function: Function) -> Floats:
        rooms = [self._room[server.id] for server in self._hosts(function) if not server.cloud]
        return np.max([np.zeros(len(self._resources)), *rooms], axis=0)

    def _lowest_charge(self, function: Function, amounts: Mapping[str, float]) -> float:
        return min((server.charges(amounts) for server in self._hosts(function)), default=0.0)

    def _cloud_price(self, function: Function) -> float:
        has_cloud = any(server.cloud for server in self._hosts(function))
        return self.planner.step_hours * self.planner.costs.cloud_hour if has_cloud else inf
