"""The load that a fixed plan puts on each capacity, for many sets of rates at once."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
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
from placement.model.plan import Instance, Plan, PoolSite, Route, pool_counts
from placement.model.problem import Problem

Floats = NDArray[np.floating]
RowChoice = NDArray[np.intp] | slice
ALL_ROWS = slice(None)

# A scenario stands for rates up to this share above and below its own, so that no plan can fit the sample.
BLUR = 0.05
_LEAST_CAPACITY = 1e-12  # stands in for 0, so that shares stay finite


class CapacityRows:
    """A numbering of a problem's limited capacities and of its demands. The links' rows come first.

    Attributes:
        index: The row of each link, and of each resource of each server.
        capacity: The capacity of each row.
        on_server: Whether each row is a server's.
        varies: Whether each row's load depends on the traffic. A resource that only overheads use is never at risk.
        demands: The number of each demand, by its id.
    """

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        every: list[Row] = [("link", *hop) for hop in network.link]
        every += [("server", name, resource) for name in network.server for resource in problem.resources]
        limited = [row for row in every if capacity_of(network, row) < inf]
        varying = _resources_that_vary(problem)

        self.problem = problem
        self.index = {row: number for number, row in enumerate(limited)}
        self.capacity = np.array([max(capacity_of(network, row), _LEAST_CAPACITY) for row in limited])
        self.on_server = np.array([kind == "server" for kind, _, _ in limited], bool)
        self.varies = np.array([kind == "link" or resource in varying for kind, _, resource in limited], bool)
        self.demands = {name: column for column, name in enumerate(problem.demand)}


def _resources_that_vary(problem: Problem) -> set[str]:
    """Find the resources whose use grows with the traffic."""
    resources: set[str] = set()
    for function in problem.functions:
        resources.update(resource for resource, load in function.load.items() if load)
    for server in problem.network.servers:
        resources.update(server.forwarding)
    return resources


class Loads:
    """The share of each capacity that some routes use, as a linear function of the demands' rates.

    Rates are Mbit/s, as (demands, scenarios).

    Attributes:
        index: The rows of `CapacityRows`, and then one for each pool: by its server, or its node if it is site-wide.
        fixed: The share that is in use whatever the rates, as (rows, 1).
        served: The part of each demand that has a route: 1 if it is served, and 0 if it is not.
    """

    def __init__(
        self,
        rows: CapacityRows,
        routes: Collection[Route],
        pools: Mapping[PoolSite, int] | None = None,
        standby: Collection[Instance] = (),
    ) -> None:
        """Tabulate these routes and standby instances. `pools` counts the pooled instances, by function and server.

        A demand's routes may be only some of its own. The share that they leave is then not served.
        """
        problem = rows.problem
        pools = pools or {}
        self.index = dict(rows.index)
        pool_capacities = []
        for (function, host), count in pool_counts(problem, pools).items():
            self.index["pool", function, host] = len(self.index)
            pool_capacities.append(max(count * problem.pools[function].size, _LEAST_CAPACITY))
        capacity = np.r_[rows.capacity, pool_capacities]

        entries: list[tuple[int, int, float]] = []
        for factors, footprint in _footprints(problem, routes, pools, standby):
            for row, amount in footprint:
                if amount and row in self.index:
                    entries += [(self.index[row], column, factor * amount) for column, factor in factors]
        table = np.array(entries).reshape(-1, 3)
        in_row, in_column = table[:, :2].T.astype(int)
        matrix = csr_array((table[:, 2] / capacity[in_row], (in_row, in_column)), (len(self.index), len(routes) + 1))

        demand_of = np.array([rows.demands[route.demand] for route in routes], int)
        cells = np.arange(len(routes)), demand_of
        shape = len(routes), len(rows.demands)
        self._by_route = matrix[:, :-1]  # (rows, routes), for each Mbit/s of the route's whole demand
        self._route_shares = csr_array((np.array([route.share for route in routes], float), cells), shape)
        self._variable = (self._by_route @ csr_array((np.ones(len(routes)), cells), shape)).sorted_indices()
        self.fixed: Floats = matrix[:, [-1]].toarray()

        routed = self._route_shares.sum(axis=0)
        self.served: Floats = np.where(routed > 1 - SLACK, 1.0, routed)

    @classmethod
    def of(cls, rows: CapacityRows, plan: Plan) -> "Loads":
        """Tabulate a whole plan."""
        return cls(rows, plan.routes, plan.pool_sizes, plan.standby)

    def shares(self, rates: Floats, rows: RowChoice = ALL_ROWS) -> Floats:
        """Return the share of each capacity that is in use, as (rows, scenarios)."""
        variable = self._variable if rows is ALL_ROWS else self._variable[rows]  # A replay asks at every step.
        return variable @ rates + self.fixed[rows]

    def through(self, rates: Floats, rows: RowChoice = ALL_ROWS) -> Floats:
        """Return the Mbit/s of the routes that use each capacity, as (rows, scenarios)."""
        return self._passing[rows] @ rates

    def rows_unlike(self, other: "Loads") -> NDArray[np.intp]:
        """List the rows that carry something else in another table with the same rows."""
        differences = abs(self._variable - other._variable) + abs(self._passing - other._passing)
        return np.flatnonzero(differences.sum(axis=1) + abs(self.fixed - other.fixed)[:, 0])

    @cached_property
    def _passing(self) -> csr_array:
        """The part of each demand that uses each capacity, as (rows, demands)."""
        return ((self._by_route > 0) @ self._route_shares).sorted_indices()

    def lost(self, rates: Floats, background: Floats | None = None) -> float:
        """Return the Mbit/s that are over capacity or not served, at one rate for each demand.

        `background` is the share of each limited link that other traffic takes.
        """
        shares = self.shares(rates[:, None])[:, 0]
        if background is not None:
            shares[: len(background)] += background
        return float(self.losses(rates[:, None], shares[:, None]).sum())

    def losses(self, rates: Floats, shares: Floats) -> Floats:
        """Return the Mbit/s that each demand loses at these shares, as (demands, scenarios).

        Each of its routes loses the excess part of the fullest capacity that this route uses.
        """
        excess = excess_of(shares)
        uses = self._by_route
        lost_part = np.zeros((uses.shape[1], rates.shape[1]))
        for row in np.flatnonzero(excess.any(axis=1)):
            users = uses.indices[uses.indptr[row] : uses.indptr[row + 1]]
            lost_part[users] = np.maximum(lost_part[users], excess[row])
        return rates * (1 - self.served[:, None] + self._route_shares.T @ lost_part)


def _footprints(
    problem: Problem, routes: Collection[Route], pools: Mapping[PoolSite, int], standby: Collection[Instance]
) -> Iterator[tuple[list[tuple[int, float]], Iterator[tuple[Row, float]]]]:
    """Yield each footprint, with the columns that it counts in and its factor in each.

    Each route has a column, for its demand's rate. The last column stands for a rate of 1.
    """
    constant = len(routes)
    shares_of: dict[str, list[tuple[int, float]]] = defaultdict(list)  # by service, like the next
    instances_of: dict[str, dict[Instance, None]] = defaultdict(dict)

    for column, route in enumerate(routes):
        yield [(column, 1.0)], route_footprint(problem, route)
        shares_of[route.service].append((column, route.share))
        instances_of[route.service].update(dict.fromkeys(route.instances))

    for site, size in pools.items():
        yield [(constant, size)], pool_footprint(problem, site)

    for instance in standby:
        instances_of[instance.service][instance] = None
    for service, instances in instances_of.items():
        for instance in instances:
            yield [(constant, 1.0)], instance_footprint(problem, instance)
        has_replicas = len(instances) > len({instance.position for instance in instances})
        if has_replicas:
            yield shares_of[service], sync_footprint(problem, service, instances)


def excess_of(shares: Floats) -> Floats:
    """Return the part of each load that is over capacity: 0.2 for a share of 1.25."""
    return np.where(shares > 1 + SLACK, 1 - 1 / np.maximum(shares, 1.0), 0.0)


def overload_chance(shares: Floats, fixed: Floats) -> Floats:
    """Return the chance of overload for each row and scenario, if the rates are anywhere within BLUR of its own.

    >>> overload_chance(np.array([[0.9, 1.0, 1.1], [1.0, 1.0, 1.0]]), fixed=np.array([[0.0], [1.0]])).round(2).tolist()
    [[0.0, 0.5, 1.0], [0.0, 0.0, 0.0]]
    """
    width = np.maximum(2 * BLUR * (shares - fixed), SLACK / 10)
    return np.clip(0.5 + (shares - 1 - SLACK) / width, 0.0, 1.0)
