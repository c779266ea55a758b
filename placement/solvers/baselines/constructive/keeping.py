"""Planning around what is already served, but for the most wasteful part of it (Nguyen, section 3.3.2.2)."""

from dataclasses import dataclass, replace
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.checker import route_violation
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Solver, Stop
from placement.solvers.baselines.constructive.partial_solution import PartialSolution, warm_up
from placement.solvers.support import ABSORBED, EVERYTHING, refuse_unsupported


@dataclass(frozen=True, slots=True)
class Keeping:
    """Services that are served and still fit stay as they are. `solver` places the others on the capacity left.

    It sees `max_link` and `max_server` as shares of what is left, as in the thesis's section 4.1.1.
    """

    supports: ClassVar = EVERYTHING - {"pools"} | ABSORBED
    solver: Solver
    migrate: float = 0.0  # η: the share of them that is placed again, the most wasteful first

    def __post_init__(self) -> None:
        if not 0 <= self.migrate <= 1:
            raise PlacementError(f"The share to migrate is {self.migrate}. Give one from 0 to 1.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        partial_solution = PartialSolution(problem, previous)
        before = (previous or Plan()).route
        old = {
            service.id: [before[demand.id] for demand in service.demands]
            for service in problem.services
            if all(d.id in before and route_violation(problem, before[d.id]) is None for d in service.demands)
        }
        ranked = sorted(old, key=lambda name: -sum(waste(problem, route) for route in old[name]))
        moving = ranked[: round(self.migrate * len(ranked))]
        kept = set()
        for name in ranked[len(moving) :]:
            partial_solution.offer_together(old[name])
            if len(partial_solution.routes[name]) == len(old[name]):
                kept.add(name)
            else:
                partial_solution.clear(problem.service[name])
        # Old services go first, so that a heuristic does not give their room to new ones.
        others = sorted((s for s in problem.services if s.id not in kept), key=lambda service: service.id not in old)
        rest = replace(partial_solution.problem, network=partial_solution.remaining(), services=tuple(others))
        result = self.solver.solve(rest, previous, stop=stop, seed=seed)
        partial_solution.offer_together(result.plan.routes if result.plan else ())
        clock.interrupted = result.interrupted
        return Result.checked(problem, previous, partial_solution.plan(), clock)


def waste(problem: Problem, route: Route) -> float:
    """Equation 3.16: the bandwidth on links that do not join two of the demand's own hosts."""
    hosts = {problem.network.server[name].node for name in route.servers}
    return problem.demand[route.demand].rate * sum(not hosts.issuperset(hop) for hop in route.hops)
