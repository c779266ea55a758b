"""A plan with its loads, migrations and delays: what the rules judge and the cost terms score."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from placement.model.changes import Changes, price_changes, prices_in_objective

if TYPE_CHECKING:
    from placement.model.plan import Instance, Plan, PoolId, PoolSite, Route
    from placement.model.problem import Problem
    from placement.model.usage import Usage


@dataclass(frozen=True)
class MeasuredPlan:
    """A plan that fits its problem, with the figures that several rules or cost terms share.

    Attributes:
        problem: The problem that the plan answers.
        plan: The plan to judge.
        previous: The plan that it replaces, which is empty if nothing runs yet.
        usage: The plan's loads.
    """

    problem: Problem
    plan: Plan
    previous: Plan
    usage: Usage

    @cached_property
    def migrations(self) -> Counter[str]:
        """Count, for each service, the previous instances that are gone while their position still runs."""
        kept = set(self.plan.instances)
        gone = (instance for instance in self.previous.instances if instance not in kept)
        return Counter(instance.service for instance in gone if instance.slot in self.plan.hosts)

    @cached_property
    def changes(self) -> Changes:
        """Return the changes from the previous plan that the objective charges for."""
        prices = prices_in_objective(self.problem, self.previous)
        return price_changes(self.problem, prices, self.previous, self.plan) if prices else Changes()

    @cached_property
    def pool_growth(self) -> Counter[PoolSite]:
        """Count the instances that each server's pools have beyond those of the previous plan."""
        return self.plan.pool_sizes - self.previous.pool_sizes

    @cached_property
    def growing_pools(self) -> set[PoolId]:
        """Return the pools that have more instances behind their load balancer than in the previous plan."""
        change = Counter[tuple[str, str]]()
        for sign, plan in ((1, self.plan), (-1, self.previous)):
            for (function, server), size in plan.pool_sizes.items():
                if server in self.problem.network.server:
                    change[function, self.problem.pool_host(function, server)] += sign * size
        return set(+change)

    @cached_property
    def instance_delays(self) -> dict[Instance, float]:
        """Return the processing delay, in ms, of each instance that a service has to itself."""
        delays = {}
        for instance, rate in self.usage.instance_rate.items():
            utilisation = self.usage.server_share.get(instance.server, 0.0)
            delays[instance] = self.problem.function_at(instance.slot).delay.at(rate, utilisation)
        return delays

    @cached_property
    def pool_delays(self) -> dict[PoolId, float]:
        """Return the processing delay, in ms, of each pool in use, without the wait for new instances."""
        delays = {}
        for function, server in self.usage.pool_rate:
            utilisation = self.usage.server_share.get(server, 0.0)
            delays[function, server] = self.problem.function[function].delay.at(0.0, utilisation)
        return delays

    @cached_property
    def demand_delays(self) -> dict[str, float]:
        """Return each served demand's delay in ms: its slowest route, and the downtime of its service's migrations."""
        delays: dict[str, float] = {}
        for route in self.plan.routes:
            downtime = self.problem.downtime * self.migrations[route.service]
            delays[route.demand] = max(delays.get(route.demand, 0.0), downtime + self._slowest_branch(route))
        return delays

    def _processing_delays(self, route: Route) -> list[float]:
        """Return the ms that a route spends at each position, with the wait for a pool that grows."""
        instance_delays: dict = self.instance_delays  # A plain tuple finds an Instance, and is quicker to make.
        delays = []
        for position, server in enumerate(route.servers):
            if position not in route.pooled:
                delays.append(instance_delays[route.service, position, server])
                continue

            function = self.problem.service[route.service].chain[position]
            delay = self.pool_delays[function, server]
            if (function, server) in self.growing_pools:
                delay += self.problem.pools[function].deploy_delay
            delays.append(delay)
        return delays

    def _slowest_branch(self, route: Route) -> float:
        """Return the ms after which the last of a demand's traffic has arrived or been processed."""
        graph = self.problem.service[route.service].graph
        processing = self._processing_delays(route)
        departures = processing.copy()
        last_arrival = 0.0
        for leg in graph.order:
            tail, head, _ = graph.arcs[leg]
            departure = 0.0 if tail is None else departures[tail]
            arrival = departure + self.problem.network.delay_of(route.legs[leg])
            if head is None:
                last_arrival = max(last_arrival, arrival)
            else:
                departures[head] = max(departures[head], arrival + processing[head])
        return max([last_arrival, *departures])
