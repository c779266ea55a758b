"""The heuristics that choose a path first, as solvers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import ClassVar

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.service import Service
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.constructive.partial_solution import PartialSolution, Strategy, warm_up
from placement.solvers.baselines.constructive.spreading import Spreading
from placement.solvers.baselines.constructive.strategies import first_fit, greedy, random_fit, route_first
from placement.solvers.support import ABSORBED, Declared, refuse_unsupported

_RULES = ABSORBED | {"priority"}


@dataclass(frozen=True, slots=True)
class Greedy:
    """Algorithms 2 to 4: small services first, reusing paths and servers to avoid migrations and replicas."""

    supports: ClassVar = _RULES | {"paths"}
    paths: int = 3  # shortest paths to try for a demand that gives none

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        order = sorted(problem.services, key=lambda service: sum(demand.rate for demand in service.demands))
        return _solve(
            self,
            problem,
            previous,
            stop,
            order,
            lambda partial_solution: partial(greedy, partial_solution, previous or Plan()),
            self.paths,
        )


@dataclass(frozen=True, slots=True)
class FirstFit:
    """Algorithm 1: the first path and the first servers with room."""

    supports: ClassVar = _RULES | {"paths"}
    paths: int = 3

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        return _solve(
            self,
            problem,
            previous,
            stop,
            problem.services,
            lambda partial_solution: partial(first_fit, partial_solution),
            self.paths,
        )


@dataclass(frozen=True, slots=True)
class RandomFit:
    """Algorithm 1: a random path and random servers with room."""

    supports: ClassVar = _RULES | {"paths"}
    paths: int = 3

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        random = Random(seed)
        return _solve(
            self,
            problem,
            previous,
            stop,
            problem.services,
            lambda partial_solution: partial(random_fit, partial_solution, random),
            self.paths,
        )


@dataclass(frozen=True, slots=True)
class RouteFirst:
    """Routing before placement (Nguyen, algorithm 3): ever longer paths, until the functions fit along one."""

    supports: ClassVar = _RULES | {"paths"}
    paths: int = 50

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        return _solve(self, problem, previous, stop, problem.services, lambda b: partial(route_first, b, self.paths), 1)


@dataclass(frozen=True, slots=True)
class WidestPath:
    """The spanning-tree heuristic (Nguyen, section 4.4): the widest paths, and the load spread evenly along them."""

    supports: ClassVar = _RULES

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        return _solve(self, problem, previous, stop, problem.services, Spreading, 1)


def _solve(
    solver: Declared,
    problem: Problem,
    previous: Plan | None,
    stop: Stop,
    order: Sequence[Service],
    strategy: Callable[[PartialSolution], Strategy],
    paths: int,
) -> Result:
    refuse_unsupported(solver, problem)
    warm_up()
    clock = Clock(stop)
    partial_solution = PartialSolution(problem, previous, paths)
    clock.reserve(1.5 * clock.elapsed)  # for the check
    order = sorted(order, key=lambda service: -service.priority)
    return Result.checked(problem, previous, partial_solution.fill(order, strategy(partial_solution), clock), clock)
