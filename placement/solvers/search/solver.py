"""Offer the search as a solver."""

from dataclasses import dataclass, replace
from math import inf
from typing import ClassVar

import joblib

from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.solvers.balancing.layer import BalancingSearch, needs_balancing
from placement.solvers.balancing.risk import expected_cost
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.conflicts import required_standby
from placement.solvers.kernel.warm_up import SAMPLE, compiles_once
from placement.solvers.search.expected import ExpectedCostResult, minimise_expected_cost
from placement.solvers.search.lower_bound import LagrangianRelaxation
from placement.solvers.search.session import Encoding, Session
from placement.solvers.search.uncertainty import Uncertainty
from placement.solvers.support import ALL_SHAPES, BALANCING, OPERATOR_RULES, refuse_unsupported
from placement.solvers.survival import add_fallbacks, solve_with_fallbacks
from placement.solvers.survival.layer import warm_up as warm_up_fallbacks

_TINY = 1000  # variables of a MILP
_SMALL = 2000  # the same
_BEFORE_PROOF = 2000  # iterations


@dataclass(frozen=True, slots=True)
class Search:
    """Large-neighbourhood search from the current plan, with a lower bound. It stops when the two meet.

    Attributes:
        threads: The number of annealers, each on a thread of its own. None uses every core.
        bound: Whether to spend part of the time on a lower bound.
    """

    supports: ClassVar = ALL_SHAPES | BALANCING | OPERATOR_RULES
    threads: int | None = None
    bound: bool = True

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Search for the plan with the least objective.

        Args:
            problem: What to place.
            previous: The current plan, which the search starts from and counts migrations from.
            stop: When to give up. Compiling, on the first run, does not count.
            seed: With the same threads, and no clock that ends the search, the same seed gives the same plan.

        Returns:
            The best plan found. There always is one, however short the time.

        Raises:
            PlacementError: If the problem has a feature that the search does not support, or its rules conflict.
        """
        refuse_unsupported(self, problem)
        _warm_up_annealer()
        if self.bound:
            _warm_up_bound()
        if needs_balancing(problem):
            return self._solve_balanced(problem, previous, stop, seed)
        if problem.rules.survive:
            return solve_with_fallbacks(self, problem, previous, stop=stop, seed=seed)
        return self._solve_plain(problem, previous, stop, seed)

    def _solve_plain(self, problem: Problem, previous: Plan | None, stop: Stop, seed: int) -> Result:
        """Search on a problem all of whose rules the kernel knows."""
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
        """Search for the plan with the least expected cost: the problem's terms, the moves, and the scenarios' risk.

        Limits and rules hold at the problem's own rates. If not every demand fits at those, all are served where they
        cost least, and the answer has the lower rates that the plan keeps.

        Args:
            problem: What to place.
            previous: The current plan, which stays unless another saves `uncertainty.least_gain`.
            uncertainty: The scenarios, with one row of rates for each of the problem's demands, and the prices.
            stop: When to give up.
            seed: As for `solve`.

        Returns:
            The checked plan, its expected cost, and the problem at the rates that the plan keeps.

        Raises:
            PlacementError: As for `solve`, and if the scenarios do not match the problem's demands.
        """
        refuse_unsupported(self, problem)
        if not problem.demand:
            result = self.solve(problem, previous, stop=stop, seed=seed)
            return ExpectedCostResult(problem, result, result.objective)

        _warm_up_annealer()
        if needs_balancing(problem):
            kept, result = self._balance(problem, previous, uncertainty, stop, seed)
            lowered = tuple(name for name, demand in problem.demand.items() if kept.demand[name].rate < demand.rate)
            cost = expected_cost(kept, previous, result.solved()[0], result.objective, uncertainty)
            return ExpectedCostResult(kept, result, cost, lowered)
        if problem.rules.survive:
            found = self.minimise_expected_cost(without_survive(problem), previous, uncertainty, stop=stop, seed=seed)
            kept = replace(found.problem, rules=problem.rules)
            result = add_fallbacks(kept, previous, found.result)
            cost = found.cost + result.objective - found.result.objective
            return replace(found, problem=kept, result=result, cost=cost)

        threads = self.threads or joblib.cpu_count()
        return minimise_expected_cost(problem, previous, uncertainty, stop=stop, seed=seed, threads=threads)

    hedge = minimise_expected_cost  # its name in version 0.1

    def _solve_balanced(self, problem: Problem, previous: Plan | None, stop: Stop, seed: int) -> Result:
        """Solve a problem with split demands or pools under rules.

        The search's own bound does not cover those. So if a bound is wanted and the problem is tiny, the MILP gives it.
        """
        from placement.solvers.milp.proof import is_small, prove

        if not (self.bound and is_small(problem, stop, _TINY)):
            return self._balance(problem, previous, None, stop, seed)[1]
        brief = Stop(stop.seconds, min(stop.iterations or _BEFORE_PROOF, _BEFORE_PROOF))
        _, first = self._balance(problem, previous, None, brief, seed)
        return prove(problem, previous, first, stop, seed)

    def _balance(
        self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty | None, stop: Stop, seed: int
    ) -> tuple[Problem, Result]:
        """Run the balancing layer over this search. Return the problem at the rates that are kept, and the result."""

        def search(
            plain: Problem, start: Plan | None, scenarios: Uncertainty | None, limit: Stop
        ) -> tuple[Problem, Result]:
            if scenarios is None:
                return plain, self._solve_plain(plain, start, limit, seed)
            threads = self.threads or joblib.cpu_count()
            found = minimise_expected_cost(plain, start, scenarios, stop=limit, seed=seed, threads=threads)
            return found.problem, found.result

        def last_resort(limit: Stop) -> Plan | None:
            from placement.solvers.milp.proof import plan_if_small

            serving = replace(problem, weights={"rejected": problem.weight("rejected")})
            return plan_if_small(serving, previous, limit, seed, _SMALL)

        if problem.rules.survive:
            warm_up_fallbacks()
        layer = BalancingSearch(search, last_resort, problem, previous, uncertainty, stop)
        kept, plan = layer.run()
        return kept, Result.checked(kept, previous, plan, layer.clock)


def warm_up() -> None:
    """Compile the search's kernels, or load them from the cache, so that no later clock has to count that."""
    _warm_up_annealer()
    _warm_up_bound()


@compiles_once("the search", seconds=25)
def _warm_up_annealer() -> None:
    Session(Encoding.of(SAMPLE, None), Clock(Stop(iterations=1)), seed=0, threads=1)


@compiles_once("the search's bound", seconds=4)
def _warm_up_bound() -> None:
    encoding = Encoding.of(SAMPLE, None)
    LagrangianRelaxation(encoding.tables, encoding.capacity).improve()
