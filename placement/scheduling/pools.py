"""What a plan's routes ask of its pools in each step, and where each pool may run."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from placement.model.network import Server
from placement.model.outages import after_failure
from placement.model.plan import Plan, PoolId, PoolSite, Route, pool_counts
from placement.model.problem import Problem
from placement.model.rulebook import adds_redundancy, closed_servers, held_pools
from placement.model.schedule import Counts
from placement.planning.loads import CapacityRows, Floats, Loads

if TYPE_CHECKING:
    from forecasting import Scenarios

_ROUNDING = 1e-7  # of an instance


@dataclass(frozen=True)
class PlannedPools:
    """The pools of one plan. Rates are Mbit/s, with a row for each demand.

    Attributes:
        rows: The infrastructure's capacities and demands.
        plan: Has the routes, the fallbacks and the services' own instances.
    """

    rows: CapacityRows
    plan: Plan

    @property
    def problem(self) -> Problem:
        """The infrastructure, with its rules."""
        return self.rows.problem

    @cached_property
    def ids(self) -> tuple[PoolId, ...]:
        """The pools, in the order of the rows of each array."""
        return tuple(sorted(pool_counts(self.problem, self.plan.pool_sizes)))

    @cached_property
    def servers(self) -> Mapping[PoolId, list[Server]]:
        """The servers that each pool may run on."""
        return {pool: self._open_servers(pool) for pool in self.ids}

    @cached_property
    def anchors(self) -> Counter[PoolSite]:
        """The plan's instances that run in every step: the pinned ones, and those that keep `min_instances`."""
        sizes = self.plan.pool_sizes
        lasting = [site for site in sizes if self.retired_from((site[0], self.problem.pool_host(*site))) is None]
        anchors = held_pools(self.problem, self.plan)
        # One server of each pool comes before a second of any, since a pool in use runs an instance anyway.
        turns = Counter[PoolId]()
        order = {}
        for name, server in lasting:
            pool = name, self.problem.pool_host(name, server)
            order[name, server] = turns[pool]
            turns[pool] += 1

        for name, server in sorted(order, key=order.__getitem__):
            function = self.problem.function[name]
            hosts = [host for other, host in anchors if other == name]
            if function.min_instances > 1 and adds_redundancy(self.problem, function, hosts, server):
                anchors[name, server] = 1
        return anchors

    def loads(self, rates: Floats) -> Floats:
        """Return each pool's traffic in instances, as (pools, ...)."""
        loads: Floats = self._intakes @ rates.reshape(len(rates), -1)
        return loads.reshape(len(self.ids), *rates.shape[1:])

    def carried(self, rates: Floats) -> Floats:
        """Return each pool's traffic in instances at rates (demands, steps), as (pools, steps)."""
        return self.loads(rates)

    def scenarios(self, demands: "Scenarios") -> tuple[Floats, Floats]:
        """Return the scenarios of each pool's total in instances, as (pools, steps, scenarios), and their chances."""
        return demands.with_rows([str(pool) for pool in self.ids], self.loads).by_step()

    def needs(self, rates: Floats) -> tuple[Counts, Counts]:
        """Return the instances that the rules demand at rates (demands, steps), both as (pools, steps).

        The first are those that must run. The second must be left after a failure that the pool outlives by itself.
        """
        usual = self.loads(rates)
        worst = usual.copy()
        is_used = np.diff(self._intakes.indptr) > 0
        for fallback in self.plan.fallbacks:
            hit = {route.demand for route in fallback.routes}
            added = self._intakes_of(fallback.routes)
            removed = self._intakes_of(route for demand in hit for route in self.plan.routes_of.get(demand, ()))
            worst = np.maximum(worst, usual + (added - removed) @ rates)
            is_used |= np.diff(added.indptr) > 0

        problem = self.problem
        fill = np.array([problem.rules.fill if function in problem.site_pools else 1.0 for function, _ in self.ids])
        carrying = np.maximum(_whole(worst), is_used[:, None])
        running = np.maximum(carrying, _whole(usual / fill[:, None]))
        after_loss = np.zeros_like(running)
        for row, pool in enumerate(self.ids):
            domains = len({self.failure_domain(server) for server in self.servers[pool]})
            if domains > 1:
                after_loss[row] = carrying[row]
                running[row] = np.maximum(running[row], carrying[row] + _whole(carrying[row] / (domains - 1)))
        return running, after_loss

    def retired_from(self, pool: PoolId) -> int | None:
        """Return the step from which a pool is no part of the plan. It is None for a pool that stays."""
        return None

    def failure_domain(self, server: Server) -> str:
        """Return what a server fails with under the rule `survive`. Without the rule, that is the same for all."""
        kind = self.problem.rules.survive
        return server.domain(kind) if kind else ""

    def room(self, rates: Floats) -> Floats:
        """Return what all else leaves of each capacity at rates (demands, steps), as (rows, steps).

        That is within `fill`, and within the capacity after any failure.
        """
        free = self.problem.rules.fill - self._other_loads[0].shares(rates)
        for emergency in self._other_loads[1:]:
            free = np.minimum(free, 1 - emergency.shares(rates))
        return free * self.rows.capacity[:, None]

    @cached_property
    def _other_loads(self) -> list[Loads]:
        """The loads of all but the pooled instances: in the plan, and after each failure that can change them."""
        plans = [self.plan]
        if self.rows.varies[self.rows.on_server].any() or self.plan.instances:
            plans += [after_failure(self.problem, self.plan, fallback) for fallback in self.plan.fallbacks]
        return [Loads(self.rows, plan.routes, standby=plan.standby) for plan in plans]

    @cached_property
    def _intakes(self) -> csr_array:
        return self._intakes_of(self.plan.routes)

    @cached_property
    def _row_of(self) -> dict[PoolId, int]:
        return {pool: row for row, pool in enumerate(self.ids)}

    def _intakes_of(self, routes: Iterable[Route]) -> csr_array:
        """Return the instances that these routes fill for each Mbit/s of their demands, as (pools, demands)."""
        problem = self.problem
        entries = []
        for route in routes:
            service = problem.service[route.service]
            for position in route.pooled:
                function = service.chain[position]
                row = self._row_of.get((function, route.servers[position]))
                filled = route.share * problem.gains(service).intakes[position] / problem.pools[function].size
                if row is not None:
                    entries.append((row, self.rows.demands[route.demand], filled))
        table = np.array(entries).reshape(-1, 3)
        return csr_array((table[:, 2], tuple(table[:, :2].T.astype(int))), (len(self.ids), len(self.rows.demands)))

    def _open_servers(self, pool: PoolId) -> list[Server]:
        """List a pool's servers. One that the plan keeps in one zone stays there, since its fallbacks count on that."""
        function, host = pool
        problem = self.problem
        if function not in problem.site_pools:
            return [problem.network.server[host]]

        sizes = self.plan.pool_sizes
        closed = self._closed
        at_site = problem.network.servers_at[host]
        servers = [one for one in at_site if sizes[function, one.id] or (one.runs(function) and one.id not in closed)]
        planned = {self.failure_domain(server) for server in servers if sizes[function, server.id]}
        if problem.rules.survive == "zone" and len(planned) == 1:
            return [server for server in servers if self.failure_domain(server) in planned]
        return servers

    @cached_property
    def _closed(self) -> set[str]:
        return set(closed_servers(self.problem))


def _whole(instances: Floats) -> Counts:
    """Round numbers of instances up."""
    return np.ceil(instances - _ROUNDING).astype(np.int64)
