"""The heuristics that choose a path first and then servers along it, as solvers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import ClassVar

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.service import Service
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.constructive.partial_solution import CHECK_TIME, PartialSolution, Strategy, warm_up
from placement.solvers.baselines.constructive.spreading import Spreading
from placement.solvers.baselines.constructive.strategies import greedy, random_fit, route_first
from placement.solvers.support import ABSORBED, refuse_unsupported

_SUPPORTED = ABSORBED | {"priority"}


@dataclass(frozen=True, slots=True)
class Greedy:
    """Places small services first, and reuses paths and servers to avoid migrations and replicas.

    This is Greedy of Carpio et al. (algorithms 2 to 4).

    Attributes:
        paths: How many shortest paths to try for a demand that gives none.
    """

    supports: ClassVar = _SUPPORTED | {"paths"}
    paths: int = 3

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)

        def strategy(solution: PartialSolution) -> Strategy:
            return partial(greedy, solution, previous or Plan())

        smallest_first = sorted(problem.services, key=lambda service: sum(demand.rate for demand in service.demands))
        return _construct(problem, previous, stop, smallest_first, strategy, self.paths)


@dataclass(frozen=True, slots=True)
class FirstFit:
    """Gives each demand the first path, and the first servers along it, that have room.

    This is First-Fit of Carpio et al. (algorithm 1).

    Attributes:
        paths: How many shortest paths to try for a demand that gives none.
    """

    supports: ClassVar = _SUPPORTED | {"paths"}
    paths: int = 3

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        return _construct(problem, previous, stop, problem.services, lambda solution: solution.first_fit, self.paths)


@dataclass(frozen=True, slots=True)
class RandomFit:
    """Gives each demand a random path, and random servers along it, that have room.

    This is Random-Fit of Carpio et al. (algorithm 1).

    Attributes:
        paths: How many shortest paths to draw from for a demand that gives none.
    """

    supports: ClassVar = _SUPPORTED | {"paths"}
    paths: int = 3

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)

        def strategy(solution: PartialSolution) -> Strategy:
            return partial(random_fit, solution, Random(seed))

        return _construct(problem, previous, stop, problem.services, strategy, self.paths)


@dataclass(frozen=True, slots=True)
class RouteFirst:
    """Tries ever longer paths for each demand, until its functions fit along one.

    This is routing before placement, or RBP (Nguyen, algorithm 3).

    Attributes:
        paths: The most paths to try for a demand that gives none.
    """

    supports: ClassVar = _SUPPORTED | {"paths"}
    paths: int = 50

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)

        def strategy(solution: PartialSolution) -> Strategy:
            return partial(route_first, solution, self.paths)

        return _construct(problem, previous, stop, problem.services, strategy, paths=1)


@dataclass(frozen=True, slots=True)
class WidestPath:
    """Gives each demand its widest path, and spreads the load evenly over the servers along it.

    This is the spanning-tree heuristic, or MSTH (Nguyen, section 4.4).
    """

    supports: ClassVar = _SUPPORTED

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        return _construct(problem, previous, stop, problem.services, Spreading, paths=1)


def _construct(
    problem: Problem,
    previous: Plan | None,
    stop: Stop,
    services: Sequence[Service],
    strategy_for: Callable[[PartialSolution], Strategy],
    paths: int,
) -> Result:
    """Fill an empty solution with the services, by priority and then in their order, and check its plan."""
    warm_up()
    clock = Clock(stop)
    solution = PartialSolution(problem, previous, paths)
    clock.reserve(CHECK_TIME * clock.elapsed)

    by_priority = sorted(services, key=lambda service: -service.priority)
    plan = solution.fill(by_priority, strategy_for(solution), clock)
    return Result.checked(problem, previous, plan, clock)
