"""How a fixed plan fares under many sets of rates at once."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from placement.model.checker import SLACK
from placement.model.footprint import (
    Row,
    capacity_of,
    instance_footprint,
    pool_footprint,
    route_footprint,
    sync_footprint,
)
from placement.model.plan import Instance, Plan, PoolSite, Route
from placement.model.problem import Problem

Floats = NDArray[np.floating]
BLUR = 0.05  # a case stands for rates up to this share above and below its own, so that no plan can fit the sample


class CapacityRows:
    """A problem's limited capacities and its demands, numbered. Rates are arrays of shape (demands, cases)."""

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        every: list[Row] = [("link", *hop) for hop in network.link]
        every += [("server", name, resource) for name in network.server for resource in problem.resources]
        self.problem = problem
        self.index = {row: i for i, row in enumerate(row for row in every if capacity_of(network, row) < inf)}
        self.capacity = np.array([max(capacity_of(network, row), 1e-12) for row in self.index])
        self.on_server = np.array([kind == "server" for kind, *_ in self.index], bool)
        loaded = {resource for function in problem.functions for resource, load in function.load.items() if load}
        loaded |= {resource for server in network.servers for resource in server.forwarding}
        # A resource that only overheads use can be full without any risk.
        self.varies = np.array([kind == "link" or resource in loaded for kind, _, resource in self.index], bool)
        self.demands = {name: column for column, name in enumerate(problem.demand)}


class Loads:
    """The load of some services' routes and standby instances on each row."""

    def __init__(
        self,
        rows: CapacityRows,
        routes: Collection[Route],
        pools: Mapping[PoolSite, int] | None = None,
        standby: Collection[Instance] = (),
    ) -> None:
        """Each of the `pools`, given by its size, gets a further row."""
        problem = rows.problem
        pools = pools or {}
        self.index = rows.index | {("pool", *site): len(rows.index) + number for number, site in enumerate(pools)}
        capacity = np.r_[rows.capacity, [size * problem.pools[function].size for (function, _), size in pools.items()]]
        entries = [
            (self.index[row], column, amount)
            for columns, footprint in _footprints(rows, routes, pools, standby)
            for row, amount in footprint
            if amount and row in self.index
            for column in columns
        ]
        row, column, amount = np.array(entries).reshape(-1, 3).T
        shape = len(self.index), len(rows.demands) + 1
        matrix = csr_array((amount / capacity[row.astype(int)], (row.astype(int), column.astype(int))), shape)
        self._variable = matrix[:, :-1]
        self.fixed: Floats = matrix[:, [-1]].toarray()  # (rows, 1): the share that is in use whatever the rates
        self.served = np.zeros(len(rows.demands))  # 1 or 0
        self.served[[rows.demands[route.demand] for route in routes]] = 1

    @classmethod
    def of(cls, rows: CapacityRows, plan: Plan) -> "Loads":
        return cls(rows, plan.routes, plan.pool_sizes, plan.standby)

    def shares(self, rates: Floats) -> Floats:
        """(rows, cases): the share of capacity in use."""
        return self._variable @ rates + self.fixed

    def through(self, rates: Floats) -> Floats:
        """(rows, cases): the Mbit/s of the demands that use each row."""
        return (self._variable > 0) @ rates

    def lost(self, rates: Floats, background: Floats | None = None) -> float:
        """Mbit/s not served or over capacity, for one case. A demand loses the excess part of its worst row."""
        shares = self.shares(rates[:, None])[:, 0]
        if background is not None:  # on the links, whose rows come first
            shares[: len(background)] += background
        return float(self.losses(rates[:, None], shares[:, None]).sum())

    def losses(self, rates: Floats, shares: Floats) -> Floats:
        """(demands, cases): the Mbit/s that each demand loses at these shares."""
        excess = excess_of(shares)
        uses = self._variable
        worst = np.repeat(1 - self.served[:, None], rates.shape[1], axis=1)
        for row in np.flatnonzero(excess.any(axis=1)):
            users = uses.indices[uses.indptr[row] : uses.indptr[row + 1]]
            worst[users] = np.maximum(worst[users], excess[row])
        return rates * worst


def _footprints(
    rows: CapacityRows, routes: Collection[Route], pools: Mapping[PoolSite, int], standby: Collection[Instance]
) -> Iterator[tuple[list[int], Iterator[tuple[Row, float]]]]:
    """Each footprint, with the columns of the rates that multiply it. The last column is always 1."""
    problem = rows.problem
    one = len(rows.demands)
    demands: dict[str, list[int]] = defaultdict(list)
    instances: dict[str, dict[Instance, None]] = defaultdict(dict)
    for route in routes:
        yield [rows.demands[route.demand]], route_footprint(problem, route)
        demands[route.service].append(rows.demands[route.demand])
        instances[route.service].update(dict.fromkeys(route.instances))
    for site, size in pools.items():
        yield [one] * size, pool_footprint(problem, site)
    for instance in standby:
        instances[instance.service][instance] = None
    for service, own in instances.items():
        for instance in own:
            yield [one], instance_footprint(problem, instance)
        if len(own) > len({instance.position for instance in own}):
            yield demands[service], sync_footprint(problem, service, own)


def excess_of(shares: Floats) -> Floats:
    """The part of each row's load that is over capacity."""
    return np.where(shares > 1 + SLACK, 1 - 1 / np.maximum(shares, 1.0), 0.0)


def overload_chance(shares: Floats, fixed: Floats) -> Floats:
    """For each row and case, the chance of overload if the rates are anywhere within BLUR of the case's.

    >>> overload_chance(np.array([[0.9, 1.0, 1.1], [1.0, 1.0, 1.0]]), fixed=np.array([[0.0], [1.0]])).round(2).tolist()
    [[0.0, 0.5, 1.0], [0.0, 0.0, 0.0]]
    """
    width = np.maximum(2 * BLUR * (shares - fixed), SLACK / 10)
    return np.clip(0.5 + (shares - 1 - SLACK) / width, 0.0, 1.0)


def fixed_cost(problem: Problem, servers: Iterable[str]) -> float:
    """For an hour, of these servers. Each counts once."""
    return sum(problem.network.server[name].fixed_cost for name in dict.fromkeys(servers))


def servers_of(plan: Plan) -> list[str]:
    """The server of each instance."""
    return [*(item.server for item in plan.instances), *(item.server for item in plan.pooled)]


def running_counts(problem: Problem, plan: Plan) -> tuple[int, int]:
    """Replicas, and instances in the cloud."""
    servers = problem.network.server
    return len(plan.instances) - len(plan.hosts), sum(servers[name].cloud for name in servers_of(plan))
