"""Find other walks for a demand whose best one overloads a link or a server by using it more than once."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import inf

import numpy as np

from placement.solvers.kernel.deadlines import DELAY_TOLERANCE
from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Array, Table
from placement.solvers.kernel.larac import quoted_walk
from placement.solvers.kernel.load_prices import overloaded_by
from placement.solvers.kernel.router import MOST_BANS, Router

Use = tuple[int, int]  # a leg, and the step that it takes


@dataclass(frozen=True, slots=True)
class Detours:
    """The further walks of the demand that a router is set up for. The caller takes the first that it finds valid.

    Attributes:
        graph: The network.
        rows: The loads and their prices.
        router: It holds the demand's request and quotes.
        demand: A table of one row.
        max_delay: The demand's limit, in ms.
    """

    graph: Graph
    rows: Table
    router: Router
    demand: Table
    max_delay: float

    def best_first(self, tries: int) -> Iterator[list[int]]:
        """Yield walks from the cheapest on, and go on with `greedy` when `tries` have been searched for.

        A valid walk drops one of the uses that overload a row together, so each is banned in turn.
        """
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
        """Yield up to `tries` walks, each under one more ban than the last.

        On a server that is overloaded, one function stays and the last is sent away. Ties do not slow this down.
        """
        bans = set[Use]()
        pinned = set[Use]()
        for _ in range(tries):
            cost, steps, culprits = self._walk(bans)
            if cost == inf:
                return
            yield steps

            if len(culprits) > 1 and _is_server(culprits[0]) and pinned.isdisjoint(culprits):
                staying = culprits[0]
                leg, _ = staying
                pinned.add(staying)
                bans |= {(leg, ~server) for server in range(len(self.graph.servers))} - {staying}
            movable = [use for use in culprits if use not in pinned]
            if not movable:
                return
            bans.add(movable[-1])

    def _walk(self, bans: Collection[Use]) -> tuple[float, list[int], list[Use]]:
        """Return the cost and the steps of the best walk without these uses, and its own uses that may be to blame."""
        router = self.router
        link_bans = [use for use in bans if not _is_server(use)]
        if len(link_bans) > MOST_BANS:
            return inf, [], []

        quoted = router.quotes["price"].copy()
        for leg, step in filter(_is_server, bans):
            router.quotes["price"][leg, ~step] = inf
        router.bans[: len(link_bans)] = link_bans
        router.request["bans"] = len(link_bans)
        router.request["forgetful"] = True

        load = np.zeros(len(self.rows))
        cost = quoted_walk(self.graph, self.rows, router, self.demand, self.max_delay + DELAY_TOLERANCE, load)

        router.quotes["price"] = quoted
        router.request["bans"] = 0
        router.request["forgetful"] = False
        if cost == inf:
            return inf, [], []
        steps = router.walk[: router.request["steps"][0]].tolist()
        return cost, steps, self._culprits(steps, load)

    def _culprits(self, steps: list[int], load: Array) -> list[Use]:
        """Return a walk's uses of the first row that it overloads. If there is none, any function may be to blame."""
        graph = self.graph
        uses = list(_uses(steps))
        overloaded = np.flatnonzero(overloaded_by(self.rows, load))
        if not len(overloaded):
            functions = list(filter(_is_server, uses))
            return functions if functions else uses

        row = overloaded[0]
        if row < len(graph.links):
            return [(leg, step) for leg, step in uses if step == row]
        server = (row - len(graph.links)) // self.router.needs.shape[1]
        arrivals = np.flatnonzero(graph.links["head"] == graph.servers["node"][server]) if len(graph.relays) else ()
        return [(leg, step) for leg, step in uses if step == ~server or step in arrivals]


def _is_server(use: Use) -> bool:
    return use[1] < 0


def _uses(steps: list[int]) -> Iterator[Use]:
    """Yield each step of a walk with the leg that takes it."""
    leg = 0
    for step in steps:
        yield leg, step
        if step < 0:
            leg += 1
