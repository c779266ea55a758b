"""Planning around what is already served, but for the most wasteful part of it."""

from dataclasses import dataclass, replace
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.checker import route_violation
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Solver, Stop
from placement.solvers.baselines.constructive.partial_solution import PartialSolution, warm_up
from placement.solvers.support import ABSORBED, ALL_SHAPES, refuse_unsupported


@dataclass(frozen=True, slots=True)
class Keeping:
    """Leaves the services that are served and still fit as they are, and has another solver place the rest.

    This is Nguyen's migration technique (section 3.3.2.2).

    Attributes:
        solver: Places the other services on the capacity that is left. It sees `max_link` and `max_server` as shares
            of that, as in the thesis's section 4.1.1.
        migrate: The share of the served services that is placed again, the most wasteful first. It is the thesis's η.
    """

    supports: ClassVar = ALL_SHAPES - {"pools"} | ABSORBED
    solver: Solver
    migrate: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.migrate <= 1:
            raise PlacementError(f"The share to migrate is {self.migrate}. Give one from 0 to 1.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan. The limits and the seed go to `solver`. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        solution = PartialSolution(problem, previous)
        served = _served_services(problem, previous or Plan())
        kept = self._keep_least_wasteful(solution, served)

        others = [service for service in problem.services if service.id not in kept]
        # Old services go first, so that a heuristic does not give their room to new ones.
        others.sort(key=lambda service: service.id not in served)
        rest = replace(solution.problem, network=solution.remaining(), services=tuple(others))
        result = self.solver.solve(rest, previous, stop=stop, seed=seed)
        if result.plan:
            solution.offer_together(result.plan.routes)

        clock.interrupted = result.interrupted
        return Result.checked(problem, previous, solution.plan(), clock)

    def _keep_least_wasteful(self, solution: PartialSolution, served: dict[str, list[Route]]) -> set[str]:
        """Put the services that are not to migrate into the solution, and return the ids of those that fit whole."""
        problem = solution.problem
        by_waste = sorted(served, key=lambda name: -sum(_wasted_bandwidth(problem, route) for route in served[name]))
        migrating = round(self.migrate * len(by_waste))

        kept = set()
        for name in by_waste[migrating:]:
            solution.offer_together(served[name])
            if len(solution.routes[name]) == len(served[name]):
                kept.add(name)
            else:
                solution.clear(problem.service[name])
        return kept


def _served_services(problem: Problem, previous: Plan) -> dict[str, list[Route]]:
    """Return the previous routes of each service whose demands all have one that is still possible.

    A demand that was split goes whole on its largest route.
    """
    served = {}
    for service in problem.services:
        largest = (previous.route[demand.id] for demand in service.demands if demand.id in previous.route)
        routes = [replace(route, share=1) for route in largest]
        if len(routes) == len(service.demands) and all(route_violation(problem, route) is None for route in routes):
            served[service.id] = routes
    return served


def _wasted_bandwidth(problem: Problem, route: Route) -> float:
    """Return the Mbit/s that a route puts on links that do not join two of its own hosts (equation 3.16)."""
    hosts = {problem.network.server[name].node for name in route.servers}
    return problem.demand[route.demand].rate * sum(not hosts.issuperset(hop) for hop in route.hops)
