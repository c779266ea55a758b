"""Other walks for a demand whose best one overloads a link or a server by using it more than once."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import inf

import numpy as np

from placement.solvers.kernel.deadlines import GRACE
from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Table
from placement.solvers.kernel.larac import quoted_walk
from placement.solvers.kernel.load_prices import overloaded_by
from placement.solvers.kernel.router import MOST_BANS, Router

Use = tuple[int, int]  # a leg, and the step that it takes


@dataclass(frozen=True, slots=True)
class Detours:
    """For the demand that the router is set up for. The caller takes the first walk that it finds valid."""

    graph: Graph
    rows: Table
    router: Router
    demand: Table  # of one row
    max_delay: float

    def best_first(self, tries: int) -> Iterator[list[int]]:
        """A valid walk drops one of the uses that overload a row together, so ban each in turn."""
        queue: list[tuple[float, int, frozenset[Use], list[int], list[Use]]] = []
        options = [frozenset[Use]()]
        seen = set[frozenset[Use]]()
        order = count()
        while True:
            for bans in options:
                if bans not in seen and len(seen) < tries:
                    seen.add(bans)
                    cost, steps, culprits = self._walk(bans)
                    if cost < inf:
                        heappush(queue, (cost, next(order), bans, steps, culprits))
            if not queue:
                break
            *_, bans, steps, culprits = heappop(queue)
            yield steps
            options = [bans | {use} for use in culprits]
        if len(seen) == tries:
            yield from self.greedy(tries)

    def greedy(self, tries: int) -> Iterator[list[int]]:
        """On a server that is overloaded, one function stays and the last is sent away. Ties do not slow this down."""
        bans = set[Use]()
        pinned = set[Use]()
        for _ in range(tries):
            cost, steps, culprits = self._walk(bans)
            if cost == inf:
                return
            yield steps
            if len(culprits) > 1 and culprits[0][1] < 0 and pinned.isdisjoint(culprits):
                pinned.add(stays := culprits[0])
                bans |= {(stays[0], ~server) for server in range(len(self.graph.servers))} - {stays}
            if not (movable := [use for use in culprits if use not in pinned]):
                return
            bans.add(movable[-1])

    def _walk(self, bans: Collection[Use]) -> tuple[float, list[int], list[Use]]:
        """The best walk without these uses, and those of its own that are to blame if it is not valid."""
        router = self.router
        rows = self.rows
        graph = self.graph
        quoted = router.quotes["price"].copy()
        links = [use for use in bans if use[1] >= 0]
        load = np.zeros(len(rows))
        if len(links) > MOST_BANS:
            return inf, [], []
        for leg, step in set(bans).difference(links):
            router.quotes["price"][leg, ~step] = inf
        router.bans[: len(links)] = links
        router.request["bans"] = len(links)
        router.request["forgetful"] = True
        cost = quoted_walk(graph, rows, router, self.demand, self.max_delay + GRACE, load)
        router.quotes["price"] = quoted
        router.request["bans"] = 0
        router.request["forgetful"] = False
        if cost == inf:
            return inf, [], []

        steps = router.walk[: router.request["steps"][0]].tolist()
        uses = list(_uses(steps))
        over = np.flatnonzero(overloaded_by(rows, load))
        if not len(over):
            return cost, steps, [use for use in uses if use[1] < 0] or uses
        if over[0] < len(graph.links):
            return cost, steps, [use for use in uses if use[1] == over[0]]
        server = (over[0] - len(graph.links)) // router.needs.shape[1]
        arrivals = np.flatnonzero(graph.links["head"] == graph.servers["node"][server]) if len(graph.relays) else ()
        return cost, steps, [use for use in uses if use[1] == ~server or use[1] in arrivals]


def _uses(steps: list[int]) -> Iterator[Use]:
    leg = 0
    for step in steps:
        yield leg, step
        leg += step < 0
