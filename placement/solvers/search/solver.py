"""The search as a solver."""

from dataclasses import dataclass, replace
from math import inf
from typing import ClassVar

import joblib

from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.conflicts import required_standby
from placement.solvers.kernel.warm_up import SAMPLE, once
from placement.solvers.search.bound import LagrangianRelaxation
from placement.solvers.search.encoding import Encoding
from placement.solvers.search.expected import ExpectedCostResult, Uncertainty, minimise_expected_cost
from placement.solvers.search.session import Session
from placement.solvers.support import EVERYTHING, OPERATOR_RULES, refuse_unsupported
from placement.solvers.survival import surviving, with_fallbacks


@dataclass(frozen=True, slots=True)
class Search:
    """Large-neighbourhood search from the current plan, with a lower bound. It stops when the two meet."""

    supports: ClassVar = EVERYTHING | OPERATOR_RULES
    threads: int | None = None  # one annealer each; None uses every core
    bound: bool = True

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        warm_up_annealer()
        if self.bound:
            _warm_up_bound()
        if problem.rules.survive:
            return with_fallbacks(self, problem, previous, stop=stop, seed=seed)
        clock = Clock(stop)
        if not problem.demand:
            idle = Plan.serving(problem, (), standby=required_standby(problem, previous))
            return Result.checked(problem, previous, idle, clock)
        session = Session(Encoding.of(problem, previous), clock, seed=seed, threads=self.threads or joblib.cpu_count())
        session.run(inf if stop.iterations is None else stop.iterations, with_bound=self.bound)
        return session.result()

    def minimise_expected_cost(
        self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty, *, stop: Stop, seed: int = 0
    ) -> ExpectedCostResult:
        """The plan with the least expected cost: the problem's own terms, the moves, and the risk in the cases.

        Limits and rules hold at the problem's own rates. If not every demand fits at those, all are served where they
        cost least, and the answer has the lower rates that the plan keeps.
        """
        refuse_unsupported(self, problem)
        if not problem.demand:
            result = self.solve(problem, previous, stop=stop, seed=seed)
            return ExpectedCostResult(problem, result, result.objective)
        warm_up_annealer()
        if problem.rules.survive:
            found = self.minimise_expected_cost(without_survive(problem), previous, uncertainty, stop=stop, seed=seed)
            kept = replace(found.problem, rules=problem.rules)
            result = surviving(kept, previous, found.result)
            cost = found.cost + result.objective - found.result.objective
            return replace(found, problem=kept, result=result, cost=cost)
        return minimise_expected_cost(
            problem, previous, uncertainty, stop=stop, seed=seed, threads=self.threads or joblib.cpu_count()
        )

    hedge = minimise_expected_cost  # its name in version 0.1


def warm_up() -> None:
    warm_up_annealer()
    _warm_up_bound()


@once("the search", seconds=25)
def warm_up_annealer() -> None:
    Session(Encoding.of(SAMPLE, None), Clock(Stop(iterations=1)), seed=0, threads=1)


@once("the search's bound", seconds=4)
def _warm_up_bound() -> None:
    encoding = Encoding.of(SAMPLE, None)
    LagrangianRelaxation(encoding.tables, encoding.capacity).improve()
