"""The two phases of the spanning-tree heuristic (Nguyen, section 4.4)."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator

from placement.model.network import Hop, Server, Walk
from placement.model.service import Demand
from placement.solvers.baselines.constructive.partial_solution import (
    Chooser,
    PartialRoute,
    PartialSolution,
    Spot,
    spend,
)


class Spreading:
    """A strategy. Resources are added up, which is exact for the thesis's single one."""

    def __init__(self, partial_solution: PartialSolution) -> None:
        self._board = partial_solution
        problem = partial_solution.problem
        room = partial_solution.link_room()
        self._size = {node: sum(map(self._capacity, own)) for node, own in problem.network.servers_at.items()}
        self._paths: dict[str, Walk] = {}
        for demand in problem.demand.values():
            if path := self._widest(demand, room):
                self._paths[demand.id] = path
                spend(room, path, demand.rate)
        self._sharing = Counter(node for path in self._paths.values() for node in path)
        self._passed = Counter[str]()
        load = sum(
            self._need(problem.demand[name], k)
            for name in self._paths
            for k in range(len(problem.service_of[name].chain))
        )
        self._ideal = load / (sum(self._size[node] for node in self._sharing) or 1.0)  # equation 4.16

    def __call__(self, demand: Demand) -> Iterator[tuple[Walk, Chooser]]:
        if path := self._paths.get(demand.id):
            self._passed.update(path)
            yield path, self._choose

    def _widest(self, demand: Demand, room: dict[Hop, float]) -> Walk | None:
        """By equation 4.15, on the bandwidth that earlier paths have left. Of the widest, the shortest."""
        network = self._board.problem.network
        largest = max(self._size.values()) or 1.0
        widths = {
            hop: min(free, 1e15) * self._size[hop[1]] / largest for hop, free in room.items() if free >= demand.rate
        }

        def path(least: float) -> Walk | None:
            return network.fewest_hops(demand.source, lambda hop: widths.get(hop, -1.0) >= least).get(demand.target)

        levels = sorted({0.0, *widths.values()})
        return path(levels[max(0, bisect_left(levels, True, key=lambda least: path(least) is None) - 1)])

    def _choose(self, draft: PartialRoute) -> Spot | None:
        """The first server within its allowance, or else the last with room. What one path leaves, the next may use."""
        spot = None
        for spot in self._board.spots(draft):
            server = spot.server
            capacity = self._capacity(spot.server)
            own = [k for k, earlier in enumerate(draft.spots) if earlier.server is server] + [len(draft.spots)]
            free = sum(min(room, 1e15) for room in self._board.server_room(server.id).values())
            load = capacity - free + sum(self._need(draft.demand, position) for position in own)
            if load <= self._ideal * capacity * self._passed[server.node] / self._sharing[server.node] + 1e-9:
                break
        return spot

    def _capacity(self, server: Server) -> float:
        return sum(min(server.holds(resource), 1e15) for resource in self._board.problem.resources)

    def _need(self, demand: Demand, position: int) -> float:
        problem = self._board.problem
        service = self._board.problem.service_of[demand.id]
        rate = demand.rate * problem.gains(service).intakes[position]
        return sum(problem.function[service.chain[position]].uses(rate).values())
