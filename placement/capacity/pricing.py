"""Find every demand's cheapest route when capacities have prices and no limits: the LP relaxation's pricing problem.

Like servers at one node count as one. Whatever is left out only makes a route cheaper, so bounds that rest on these
prices stay true: sync and forwarding loads, the links of forwarding graphs, and of listed paths and delay limits all
but which nodes they rule out.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.capacity.needs import Floats, ResourceNeeds, ServerGroup
from placement.model.checker import SLACK
from placement.model.network import Hop, Server
from placement.model.problem import Problem
from placement.model.service import Demand

Ints = NDArray[np.intp]

_MOST_CELLS = 500_000  # of the largest array in one step, so that it stays in the processor's cache
_NEARLY_ZERO = 1e-300  # keeps a link without a price in a sparse matrix


class _DemandBatch(NamedTuple):
    """Demands whose chains have the same length, as arrays."""

    demands: Ints  # (demands,): their numbers in the problem
    functions: Ints  # (demands, positions)
    legs: Floats  # (demands, positions + 1): the factor on a demand's rate along each leg
    intakes: Floats  # (demands, positions): the factor on its rate into each function


class Pricing:
    """Turns prices on capacities into the loads of the cheapest routes.

    Prices and loads have a row for each link, and then one for each resource of each group of servers.
    """

    def __init__(self, problem: Problem, blocks: int, candidates: Iterable[Server] = ()) -> None:
        """Prepare to sum loads over so many `blocks` of demands. `candidates` are servers that could be added."""
        network = problem.network
        self._needs = ResourceNeeds.of(problem, (*network.servers, *candidates))
        self.hops: list[Hop] = list(network.link)
        self.groups = self._needs.groups
        self.resources = problem.resources
        self.rows = len(self.hops) + len(self.groups) * len(self.resources)
        self.blocks = min(blocks, max(1, len(problem.demand)))

        self._node = {name: number for number, name in enumerate(network.node)}
        self._ends = np.array([[self._node[end] for end in hop] for hop in self.hops], np.intp).reshape(-1, 2)
        self._link = np.full((len(self._node), len(self._node)), -1)
        self._link[self._ends[:, 0], self._ends[:, 1]] = np.arange(len(self.hops))
        has_paths = any(demand.paths is not None for demand in problem.demand.values())
        self._transit = np.array([node.transit or has_paths for node in network.nodes])

        self._group = {group: number for number, group in enumerate(self.groups)}
        group_nodes = np.array([self._node[group.node] for group in self.groups], np.intp)
        self._sites = np.unique(group_nodes)
        self._groups_at_site = [np.flatnonzero(group_nodes == site) for site in self._sites]

        demands = list(problem.demand.values())
        self._rate = np.array([demand.rate for demand in demands])
        self._source = np.array([self._node.get(demand.source, 0) for demand in demands], np.intp)
        self._target = np.array([self._node.get(demand.target, 0) for demand in demands], np.intp)
        self._out_of_reach = self._sites_out_of_reach(problem, demands)
        self._batches = _in_batches(problem, demands, max(1, _MOST_CELLS // max(1, len(self._sites)) ** 2))

    def row(self, group: ServerGroup, resource: str) -> int:
        """Return the row of one resource of a group of servers."""
        return len(self.hops) + self._group[group] * len(self.resources) + self.resources.index(resource)

    def traffic_loads(self, prices: Floats) -> Floats | None:
        """Return the loads (blocks, rows) of all demands' cheapest routes, or None if a demand has no route."""
        distance, predecessor = self._shortest_paths(prices[: len(self.hops)])
        site_price, group_at = self._cheapest_groups(self._needs.load, prices)

        carried = np.zeros((self.blocks, len(self._node), len(self._node)))  # from one node to another
        used = np.zeros((self.blocks, len(self.groups), len(self.resources)))
        for batch in self._batches:
            stops = self._cheapest_stops(batch, site_price[batch.functions], distance)
            if stops is None:
                return None
            block = batch.demands % self.blocks
            rate = self._rate[batch.demands]

            nodes = np.column_stack([self._source[batch.demands], self._sites[stops], self._target[batch.demands]])
            np.add.at(carried, (block[:, None], nodes[:, :-1], nodes[:, 1:]), rate[:, None] * batch.legs)

            groups = group_at[batch.functions, stops]
            amounts = (rate[:, None] * batch.intakes)[..., None] * self._needs.load[batch.functions, groups]
            np.add.at(used, (block[:, None], groups), amounts)
        return np.hstack([self._link_loads(carried, predecessor), used.reshape(self.blocks, -1)])

    def overhead_loads(self, prices: Floats) -> Floats:
        """Return the loads (rows,) of the fewest instances that any plan has, each where it is cheapest."""
        used = np.zeros((len(self.groups), len(self.resources)))
        if len(self._sites):
            site_price, group_at = self._cheapest_groups(self._needs.overhead[:, None], prices)
            groups = group_at[np.arange(len(group_at)), site_price.argmin(axis=1)]
            np.add.at(used, groups, self._needs.overhead)
        return np.r_[np.zeros(len(self.hops)), used.ravel()]

    def _sites_out_of_reach(self, problem: Problem, demands: Sequence[Demand]) -> Floats:
        """Return (demands, sites): infinite where a delay limit or listed paths rule the site out, and else 0."""
        out_of_reach = np.zeros((len(demands), len(self._sites)))
        delay, _ = self._shortest_paths(np.array([link.delay for link in problem.network.links]), anywhere=True)
        for number, demand in enumerate(demands):
            service = problem.service_of[demand.id]
            if service.edges is None:
                detour = delay[self._source[number], self._sites] + delay[self._sites, self._target[number]]
                processing = sum(function.delay.base for function in problem.chain(service))
                out_of_reach[number, detour + processing > service.max_delay + SLACK] = inf
            if demand.paths is not None:
                passed = [self._node[name] for path in demand.paths for name in path]
                out_of_reach[number, ~np.isin(self._sites, passed)] = inf
        return out_of_reach

    def _shortest_paths(self, weights: Floats, *, anywhere: bool = False) -> tuple[Floats, Ints]:
        """Return the least weight of a leg between any two nodes, and the node before its last: (nodes, nodes).

        With `anywhere`, legs may also pass through nodes that allow no transit.
        """
        count = len(self._node)
        tails, heads = self._ends.T

        # Legs start from a second copy of each node, since only the first node of a leg needs no transit.
        passable = self._transit[tails] | anywhere
        entries = np.r_[weights[passable], weights]
        rows = np.r_[tails[passable], tails + count]
        columns = np.r_[heads[passable], heads]
        graph = csr_array((entries + _NEARLY_ZERO, (rows, columns)), (2 * count, 2 * count))

        distance, predecessor = dijkstra(graph, indices=np.arange(count, 2 * count), return_predecessors=True)
        distance = distance[:, :count]
        np.fill_diagonal(distance, 0.0)
        return distance, predecessor[:, :count] % count

    def _cheapest_groups(self, needs: Floats, prices: Floats) -> tuple[Floats, Ints]:
        """Return the least price of a function's `needs` at a site, and the group that asks it: (functions, sites)."""
        asked = prices[len(self.hops) :].reshape(len(self.groups), len(self.resources))
        by_group = (needs * asked).sum(axis=2) + self._needs.barred

        groups = np.zeros((len(needs), len(self._sites)), np.intp)
        for site, members in enumerate(self._groups_at_site):
            groups[:, site] = members[by_group[:, members].argmin(axis=1)]
        return np.take_along_axis(by_group, groups, axis=1), groups

    def _cheapest_stops(self, batch: _DemandBatch, site_price: Floats, distance: Floats) -> Ints | None:
        """Return the sites (demands, positions) of each cheapest route, by dynamic programming along the chain."""
        demands, _, legs, intakes = batch
        source = self._source[demands]
        target = self._target[demands]
        length = intakes.shape[1]
        if not length:
            connected = np.isfinite(_cost_of(legs[:, 0], distance[source, target])).all()
            return np.zeros((len(demands), 0), np.intp) if connected else None
        if not len(self._sites):
            return None

        running = np.where(site_price == inf, inf, _cost_of(intakes[..., None], site_price))
        running += self._out_of_reach[demands, None]
        into_site = distance[np.ix_(self._sites, self._sites)].T.copy()

        cost = _cost_of(legs[:, [0]], distance[np.ix_(source, self._sites)]) + running[:, 0]
        came_from = []
        for position in range(1, length):
            gains = legs[:, position, None, None]
            if (gains == gains[0]).all():
                gains = gains[:1]  # One table of legs serves the whole batch.
            options = cost[:, None, :] + _cost_of(gains, into_site)
            came_from.append(options.argmin(axis=2))
            cost = np.take_along_axis(options, came_from[-1][..., None], axis=2)[..., 0] + running[:, position]
        cost += _cost_of(legs[:, [-1]], distance[np.ix_(self._sites, target)].T)
        if not np.isfinite(cost.min(axis=1)).all():
            return None

        stops = [cost.argmin(axis=1)]
        for choices in reversed(came_from):
            stops.append(choices[np.arange(len(demands)), stops[-1]])
        return np.column_stack(stops[::-1])

    def _link_loads(self, carried: Floats, predecessor: Ints) -> Floats:
        """Return the loads (blocks, links) of what is `carried` between nodes, by walking each leg backwards."""
        loads = np.zeros((self.blocks, len(self.hops)))
        block, start, here = np.nonzero(carried)
        rate = carried[block, start, here]
        while (here != start).any():
            going = here != start
            block = block[going]
            start = start[going]
            here = here[going]
            rate = rate[going]

            earlier = predecessor[start, here]
            np.add.at(loads, (block, self._link[earlier, here]), rate)
            here = earlier
        return loads


def _in_batches(problem: Problem, demands: Sequence[Demand], size: int) -> list[_DemandBatch]:
    """Group the demands by the length of their chains, at most `size` in a batch."""
    function_number = {name: number for number, name in enumerate(problem.function)}
    by_length = defaultdict(list)
    for number, demand in enumerate(demands):
        service = problem.service_of[demand.id]
        legs, intakes = problem.gains(service)
        if service.edges is not None:
            legs = (0.0,) * (len(service.chain) + 1)
        functions = [function_number[name] for name in service.chain]
        by_length[len(functions)].append((number, functions, legs, intakes))

    batches = []
    for rows in by_length.values():
        for start in range(0, len(rows), size):
            numbers, chains, leg_gains, intake_gains = zip(*rows[start : start + size], strict=True)
            batch = _DemandBatch(
                np.array(numbers, np.intp),
                np.array(chains, np.intp),
                np.array(leg_gains, float),
                np.array(intake_gains, float),
            )
            batches.append(batch)
    return batches


def _cost_of(gain: Floats, price: Floats) -> Floats:
    """Multiply gains by prices, such that no traffic costs nothing even at an infinite price."""
    if gain.all():
        return gain * price
    return np.where(gain > 0, gain * np.where(gain > 0, price, 0.0), 0.0)
