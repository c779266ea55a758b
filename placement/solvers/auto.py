"""The default solver: search, and then a proof where one is within reach."""

from dataclasses import dataclass, replace
from math import inf
from typing import ClassVar

import joblib

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.balancing.layer import needs_balancing
from placement.solvers.base import Clock, Result, Stop, meets_bound
from placement.solvers.milp.proof import is_small, node_limit, prove
from placement.solvers.milp.solver import Milp, solve_exactly
from placement.solvers.search.expected import ExpectedCostResult
from placement.solvers.search.lower_bound import objective_unit, rounded_up
from placement.solvers.search.session import Encoding, Session
from placement.solvers.search.solver import Search
from placement.solvers.search.solver import warm_up as warm_up_search
from placement.solvers.search.uncertainty import Uncertainty
from placement.solvers.support import refuse_unsupported
from placement.solvers.survival import solve_with_fallbacks

_ITERATIONS_BEFORE_PROOF = 1000  # for each demand
_OPENING_SHARE = 0.05  # of a time limit, at most, before the MILP starts
_BALANCING_SHARE = 0.3  # the same, with split demands or pools under rules
_TOLERANCE = 1e-4  # by which HiGHS's bound may be too high


@dataclass(frozen=True, slots=True)
class Auto:
    """The search, joined on a small problem by the MILP on one core. The two share their plans and bounds.

    Attributes:
        threads: The number of the search's annealers. None uses every core.
        max_variables: The size of the largest MILP that is worth trying.
    """

    supports: ClassVar = Search.supports | {"one_replica_per_path"}
    threads: int | None = None
    max_variables: int = 40_000

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Find the plan with the least objective, and prove it optimal if the problem is small enough.

        Args:
            problem: What to place. With `one_replica_per_path`, it goes to the MILP alone.
            previous: The current plan, which the search starts from and counts migrations from.
            stop: When to give up.
            seed: The seed of the search and of the MILP solver.

        Returns:
            The best plan found, with the better of the two bounds.

        Raises:
            PlacementError: If the problem has a feature that is not supported, or its rules conflict.
        """
        if problem.one_replica_per_path:
            return Milp().solve(problem, previous, stop=stop, seed=seed)
        refuse_unsupported(self, problem)
        if not is_small(problem, stop, self.max_variables):
            return Search(self.threads).solve(problem, previous, stop=stop, seed=seed)
        if needs_balancing(problem):
            return self._solve_balanced(problem, previous, stop, seed)
        if problem.rules.survive:
            return self._solve_with_survive(problem, previous, stop, seed)
        return self._search_and_prove(problem, previous, stop, seed)

    def minimise_expected_cost(
        self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty, *, stop: Stop, seed: int = 0
    ) -> ExpectedCostResult:
        """Find the plan with the least expected cost. The search does this alone, since the MILP takes no scenarios.

        The arguments and the result are those of `Search.minimise_expected_cost`.
        """
        return Search(self.threads).minimise_expected_cost(problem, previous, uncertainty, stop=stop, seed=seed)

    def _search_and_prove(self, problem: Problem, previous: Plan | None, stop: Stop, seed: int) -> Result:
        """Search briefly for a plan to start the MILP from, and then run both."""
        warm_up_search()
        clock = Clock(stop)
        session = Session(Encoding.of(problem, previous), clock, seed=seed, threads=self.threads or joblib.cpu_count())
        iterations = inf if stop.iterations is None else stop.iterations
        opening = min(iterations, _ITERATIONS_BEFORE_PROOF * len(problem.demand))
        with clock.shortened(_OPENING_SHARE if stop.iterations is None else 1.0):
            session.run(opening)
        if session.finished:
            return session.result()

        start = session.plan()
        nodes = node_limit(stop)
        partner = _SearchAsPartner(session)
        if stop.iterations is not None:
            # One after the other, so that the result does not depend on which is faster.
            session.run(iterations - opening)
        with session.running_aside(0 if nodes else inf):
            plan, bound, _ = solve_exactly(problem, previous, start, clock, nodes=nodes, seed=seed, partner=partner)

        if bound:
            bound = partner.sharpened(bound)
        return session.result(plan, bound)

    def _solve_with_survive(self, problem: Problem, previous: Plan | None, stop: Stop, seed: int) -> Result:
        """Solve without `survive` and add the fallbacks. Unless that is proved optimal, give the MILP the rule."""
        half = replace(stop, seconds=None if stop.seconds is None else stop.seconds / 2)
        first = solve_with_fallbacks(self, problem, previous, stop=half, seed=seed)
        return prove(problem, previous, first, stop, seed)

    def _solve_balanced(self, problem: Problem, previous: Plan | None, stop: Stop, seed: int) -> Result:
        """Search briefly for a plan with split demands or pools under rules, and let the MILP go on from it."""
        seconds = None if stop.seconds is None else stop.seconds * _BALANCING_SHARE
        iterations = min(stop.iterations or inf, _ITERATIONS_BEFORE_PROOF * len(problem.demand))
        first = Search(self.threads, bound=False).solve(
            problem, previous, stop=Stop(seconds, int(iterations)), seed=seed
        )
        return prove(problem, previous, first, stop, seed)


class _SearchAsPartner:
    """A running search, as the MILP solver sees it: a source of plans, and a taker of its own."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._unit = objective_unit(session.encoding.tables)

    @property
    def objective(self) -> float:
        """The objective of the search's best plan."""
        return self._session.latest[0]

    def best(self) -> tuple[float, Plan]:
        """Return the objective of the search's best plan, and that plan."""
        objective, walks = self._session.latest
        return objective, self._session.encoding.plan(walks)

    def offer(self, plan: Plan, objective: float) -> None:
        """Hand the search a plan or a draft of the MILP's."""
        self._session.offer(plan, objective)

    def is_done(self, bound: float) -> bool:
        """Return whether the search's best plan is proved optimal, by its own bound or by this one of the MILP's."""
        return self._session.solved or meets_bound(self._session.objective, self.sharpened(bound))

    def sharpened(self, bound: float) -> float:
        """Return the MILP's bound, raised to the next value that an objective can have."""
        return max(bound, rounded_up(bound - _TOLERANCE, self._unit))
