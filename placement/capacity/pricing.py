"""Every demand's cheapest way through the infrastructure when capacities have prices and no limits.

Like servers at one node count as one. Whatever is left out only makes a way cheaper, so bounds that rest on these
prices stay true: sync and forwarding loads, the links of forwarding graphs, and of listed paths and delay limits all
but which nodes they rule out.
"""

from collections.abc import Iterable
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.capacity.needs import Floats, Group, Needs
from placement.model.checker import SLACK
from placement.model.network import Hop, Server
from placement.model.problem import Problem

Ints = NDArray[np.intp]

_CELLS = 500_000  # of the largest array in one step, so that it stays in the processor's cache
_KINDS = (np.intp, np.intp, float, float)  # of a batch's demands, functions, and gains on legs and into positions


class Pricing:
    """A row is a link, or one resource of one group. The links come first."""

    def __init__(self, problem: Problem, blocks: int, more: Iterable[Server] = ()) -> None:
        """Loads are summed over `blocks` of demands. `more` are servers that could be added."""
        network = problem.network
        self.hops: list[Hop] = list(network.link)
        self._needs = Needs.of(problem, (*network.servers, *more))
        self.groups = self._needs.groups
        self._group = {group: number for number, group in enumerate(self.groups)}
        self.resources = problem.resources
        self.rows = len(self.hops) + len(self.groups) * len(self.resources)
        self.blocks = min(blocks, max(1, len(problem.demand)))
        self._node = {name: number for number, name in enumerate(network.node)}
        self._ends = np.array([[self._node[end] for end in hop] for hop in self.hops], np.intp).reshape(-1, 2)
        self._link = np.full((len(self._node), len(self._node)), -1)
        self._link[self._ends[:, 0], self._ends[:, 1]] = np.arange(len(self.hops))
        has_paths = any(demand.paths is not None for demand in problem.demand.values())
        self._transit = np.array([node.transit or has_paths for node in network.nodes])
        self._sites = np.array(sorted({self._node[group.node] for group in self.groups}), np.intp)
        self._members = [[g for g, group in enumerate(self.groups) if self._node[group.node] == n] for n in self._sites]
        self._describe_demands(problem)

    def row(self, group: Group, resource: str) -> int:
        return len(self.hops) + self._group[group] * len(self.resources) + self.resources.index(resource)

    def traffic(self, prices: Floats) -> Floats | None:
        """(blocks, rows): the loads of the cheapest ways at the problem's rates. None if a demand has no way at all."""
        distance, before = self._shortest(prices[: len(self.hops)])
        site_price, group_at = self._cheapest_groups(self._needs.load, prices)
        carried = np.zeros((self.blocks, len(self._node), len(self._node)))  # from one node to another
        used = np.zeros((self.blocks, len(self.groups), len(self.resources)))
        for demands, functions, legs, intakes in self._batches:
            stops = self._stops(demands, site_price[functions], legs, intakes, distance)
            if stops is None:
                return None
            block = demands % self.blocks
            rate = self._rate[demands]
            nodes = np.column_stack([self._source[demands], self._sites[stops], self._target[demands]])
            np.add.at(carried, (block[:, None], nodes[:, :-1], nodes[:, 1:]), rate[:, None] * legs)
            groups = group_at[functions, stops]
            amounts = (rate[:, None] * intakes)[..., None] * self._needs.load[functions, groups]
            np.add.at(used, (block[:, None], groups), amounts)
        return np.hstack([self._on_links(carried, before), used.reshape(self.blocks, -1)])

    def overheads(self, prices: Floats) -> Floats:
        """(rows,): the loads of the fewest instances that any plan has, each where it is cheapest."""
        used = np.zeros((len(self.groups), len(self.resources)))
        if len(self._sites):
            site_price, group_at = self._cheapest_groups(self._needs.overhead[:, None], prices)
            groups = group_at[np.arange(len(group_at)), site_price.argmin(axis=1)]
            np.add.at(used, groups, self._needs.overhead)
        return np.r_[np.zeros(len(self.hops)), used.ravel()]

    def _describe_demands(self, problem: Problem) -> None:
        demands = list(problem.demand.values())
        self._rate = np.array([demand.rate for demand in demands])
        self._source = np.array([self._node.get(demand.source, 0) for demand in demands], np.intp)
        self._target = np.array([self._node.get(demand.target, 0) for demand in demands], np.intp)
        self._out_of_reach = np.zeros((len(demands), len(self._sites)))
        delay, _ = self._shortest(np.array([link.delay for link in problem.network.links]), anywhere=True)
        function_number = {name: number for number, name in enumerate(problem.function)}
        by_length: dict[int, list[tuple[int, list[int], tuple[float, ...], tuple[float, ...]]]] = {}
        for number, demand in enumerate(demands):
            service = problem.service_of[demand.id]
            legs, intakes = problem.gains(service)
            if service.edges is None:
                detour = delay[self._source[number], self._sites] + delay[self._sites, self._target[number]]
                processing = sum(function.delay.base for function in problem.chain(service))
                self._out_of_reach[number, detour + processing > service.max_delay + SLACK] = inf
            else:
                legs = (0.0,) * (len(service.chain) + 1)
            if demand.paths is not None:
                passed = [self._node[name] for path in demand.paths for name in path]
                self._out_of_reach[number, ~np.isin(self._sites, passed)] = inf
            chain = [function_number[name] for name in service.chain]
            by_length.setdefault(len(chain), []).append((number, chain, legs, intakes))
        size = max(1, _CELLS // max(1, len(self._sites)) ** 2)
        parts = [alike[start : start + size] for alike in by_length.values() for start in range(0, len(alike), size)]
        self._batches = [
            tuple(np.array(column, kind) for column, kind in zip(zip(*part, strict=True), _KINDS, strict=True))
            for part in parts
        ]

    def _shortest(self, weights: Floats, *, anywhere: bool = False) -> tuple[Floats, Ints]:
        """(nodes, nodes): the least weight of a leg, and the node before its last."""
        count = len(self._node)
        (tails, heads) = self._ends.T
        # Legs start from a second copy of each node, since only the first node of a leg needs no transit.
        passable = self._transit[tails] | anywhere
        entries = np.r_[weights[passable], weights]
        places = np.r_[tails[passable], tails + count], np.r_[heads[passable], heads]
        graph = csr_array((entries + 1e-300, places), (2 * count, 2 * count))
        distance, before = dijkstra(graph, indices=np.arange(count, 2 * count), return_predecessors=True)
        distance = distance[:, :count]
        before = before[:, :count] % count
        np.fill_diagonal(distance, 0.0)
        return distance, before

    def _cheapest_groups(self, needs: Floats, prices: Floats) -> tuple[Floats, Ints]:
        """(functions, sites): the least price of a function's `needs` at each site, and the group that asks it."""
        asked = prices[len(self.hops) :].reshape(len(self.groups), len(self.resources))
        by_group = (needs * asked).sum(axis=2) + self._needs.barred
        groups = np.zeros((len(needs), len(self._sites)), np.intp)
        for site, members in enumerate(self._members):
            groups[:, site] = np.array(members)[by_group[:, members].argmin(axis=1)]
        return np.take_along_axis(by_group, groups, axis=1), groups

    def _stops(self, demands: Ints, site_price: Floats, legs: Floats, intakes: Floats, distance: Floats) -> Ints | None:
        """(demands, positions): the sites of each cheapest way, by dynamic programming along the chain."""
        source = self._source[demands]
        target = self._target[demands]
        length = intakes.shape[1]
        if not length or not len(self._sites):
            joined = not length and np.isfinite(_times(legs[:, 0], distance[source, target])).all()
            return np.zeros((len(demands), 0), np.intp) if joined else None
        running = np.where(site_price == inf, inf, _times(intakes[..., None], site_price))
        running += self._out_of_reach[demands, None]
        into = distance[np.ix_(self._sites, self._sites)].T.copy()
        cost = _times(legs[:, [0]], distance[np.ix_(source, self._sites)]) + running[:, 0]
        came_from = []
        for position in range(1, length):
            gains = legs[:, position, None, None]
            options = cost[:, None, :] + _times(gains[:1] if (gains == gains[0]).all() else gains, into)
            came_from.append(options.argmin(axis=2))
            cost = np.take_along_axis(options, came_from[-1][..., None], axis=2)[..., 0] + running[:, position]
        cost += _times(legs[:, [-1]], distance[np.ix_(self._sites, target)].T)
        if not np.isfinite(cost.min(axis=1)).all():
            return None
        stops = [cost.argmin(axis=1)]
        for choices in reversed(came_from):
            stops.append(choices[np.arange(len(demands)), stops[-1]])
        return np.column_stack(stops[::-1])

    def _on_links(self, carried: Floats, before: Ints) -> Floats:
        """(blocks, links): each leg is walked back from its end."""
        loads = np.zeros((self.blocks, len(self.hops)))
        block, start, here = np.nonzero(carried)
        rate = carried[block, start, here]
        while (going := here != start).any():
            block = block[going]
            start = start[going]
            here = here[going]
            rate = rate[going]
            earlier = before[start, here]
            np.add.at(loads, (block, self._link[earlier, here]), rate)
            here = earlier
        return loads


def _times(gain: Floats, price: Floats) -> Floats:
    """Nothing costs nothing, even where there is no way."""
    if gain.all():
        return gain * price
    return np.where(gain > 0, gain * np.where(gain > 0, price, 0.0), 0.0)
