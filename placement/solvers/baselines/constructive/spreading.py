"""The two phases of `WidestPath`: choose every demand's path, and then spread the load along the paths."""

from bisect import bisect_left
from collections import Counter

from placement.model.network import Hop, Server, Walk
from placement.model.service import Demand
from placement.solvers.baselines.constructive.partial_solution import (
    Attempts,
    PartialRoute,
    PartialSolution,
    Spot,
    use_bandwidth,
)

_UNLIMITED = 1e15  # stands for a capacity without limit, in sums and products


class Spreading:
    """A strategy that aims at the same utilisation on all servers along the widest paths.

    A server's resources are added up, which is exact for the thesis's single one.
    """

    def __init__(self, solution: PartialSolution) -> None:
        problem = solution.problem
        self._solution = solution
        self._problem = problem
        self._node_capacity = {
            node: sum(map(self._capacity, servers)) for node, servers in problem.network.servers_at.items()
        }

        self._paths: dict[str, Walk] = {}  # by demand
        room = solution.link_room()
        for demand in problem.demand.values():
            if path := self._widest_path(demand, room):
                self._paths[demand.id] = path
                use_bandwidth(room, path, demand.rate)

        self._paths_through = Counter(node for path in self._paths.values() for node in path)
        self._paths_so_far = Counter[str]()  # of those through each node, how many have had their turn
        self._ideal_utilisation = self._mean_utilisation()

    def __call__(self, demand: Demand) -> Attempts:
        """Try the demand's one path, if it has one."""
        if path := self._paths.get(demand.id):
            self._paths_so_far.update(path)
            yield path, self._choose_spot

    def _widest_path(self, demand: Demand, room: dict[Hop, float]) -> Walk | None:
        """Return the shortest of the widest paths, by equation 4.15 on the Mbit/s that earlier paths have left."""
        network = self._problem.network
        largest = max(self._node_capacity.values()) or 1.0
        widths = {}
        for (source, target), free in room.items():
            if free >= demand.rate:
                widths[source, target] = min(free, _UNLIMITED) * self._node_capacity[target] / largest

        def path_of_width(least: float) -> Walk | None:
            return network.fewest_hops(demand.source, lambda hop: widths.get(hop, -1.0) >= least).get(demand.target)

        levels = sorted({0.0, *widths.values()})
        first_too_wide = bisect_left(levels, True, key=lambda least: path_of_width(least) is None)
        return path_of_width(levels[max(0, first_too_wide - 1)])

    def _mean_utilisation(self) -> float:
        """Return the load of all demands with a path, as a share of the capacity along those paths (equation 4.16)."""
        needs = []
        for name in self._paths:
            positions = range(len(self._problem.service_of[name].chain))
            needs += [self._need(self._problem.demand[name], position) for position in positions]
        capacity = sum(self._node_capacity[node] for node in self._paths_through)
        return sum(needs) / (capacity or 1.0)

    def _choose_spot(self, draft: PartialRoute) -> Spot | None:
        """Return the first server that stays within its allowance, or else the last that has room."""
        spot = None
        for spot in self._solution.spots(draft):
            if self._is_within_allowance(draft, spot.server):
                break
        return spot

    def _is_within_allowance(self, draft: PartialRoute, server: Server) -> bool:
        """Return whether the next function keeps a server within the part of its ideal load that is due so far.

        Each path through its node adds an equal part, so what one path leaves, the next may use.
        """
        positions = [position for position, spot in enumerate(draft.spots) if spot.server is server]
        positions.append(len(draft.spots))
        capacity = self._capacity(server)
        free = sum(min(room, _UNLIMITED) for room in self._solution.server_room(server.id).values())
        load = capacity - free + sum(self._need(draft.demand, position) for position in positions)

        ideal_load = self._ideal_utilisation * capacity
        return load <= ideal_load * self._paths_so_far[server.node] / self._paths_through[server.node] + 1e-9

    def _capacity(self, server: Server) -> float:
        """Return the sum of a server's resources."""
        return sum(min(server.holds(resource), _UNLIMITED) for resource in self._problem.resources)

    def _need(self, demand: Demand, position: int) -> float:
        """Return the sum of the resources that one function of a demand uses."""
        service = self._problem.service_of[demand.id]
        rate = demand.rate * self._problem.gains(service).intakes[position]
        return sum(self._problem.function[service.chain[position]].uses(rate).values())
