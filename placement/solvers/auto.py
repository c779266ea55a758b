"""The default solver: search, and then a proof where one is within reach."""

from dataclasses import dataclass, replace
from math import inf
from typing import ClassVar

import joblib

from placement.model.checker import check
from placement.model.outages import failure_domains
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Status, Stop, meets
from placement.solvers.milp.solver import Milp, count_variables, solve_exactly
from placement.solvers.search.bound import objective_unit, rounded_up
from placement.solvers.search.encoding import Encoding
from placement.solvers.search.expected import ExpectedCostResult, Uncertainty
from placement.solvers.search.session import Session
from placement.solvers.search.solver import Search, warm_up
from placement.solvers.support import refuse_unsupported
from placement.solvers.survival import with_fallbacks

_MOVES_BEFORE_PROOF = 1000  # for each demand
_OPENING_SHARE = 0.05  # of a time limit, at most, before the MILP starts
_VARIABLES_A_SECOND = 4000  # of a time limit; a larger MILP would only take a core from the search
_TOLERANCE = 1e-4  # by which HiGHS's bound may be too high
_MOVES_PER_NODE = 1000  # how an iteration limit carries over to branch and bound


@dataclass(frozen=True, slots=True)
class Auto:
    """Search. On a small problem, one core then runs the MILP, and the two share their plans and bounds."""

    supports: ClassVar = Search.supports | {"one_replica_per_path"}
    threads: int | None = None
    max_variables: int = 40_000  # the largest MILP worth trying

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        if problem.one_replica_per_path:
            return Milp().solve(problem, previous, stop=stop, seed=seed)
        refuse_unsupported(self, problem)
        most: float = self.max_variables
        if stop.iterations is None and stop.seconds:
            most = min(most, _VARIABLES_A_SECOND * stop.seconds)
        most /= 1 + len(failure_domains(problem))
        if not 0 < count_variables(problem, most) <= most:
            return Search(self.threads).solve(problem, previous, stop=stop, seed=seed)
        if problem.rules.survive:
            return self._surviving(problem, previous, stop, seed)
        warm_up()
        clock = Clock(stop)
        session = Session(Encoding.of(problem, previous), clock, seed=seed, threads=self.threads or joblib.cpu_count())
        moves = inf if stop.iterations is None else stop.iterations
        opening = min(moves, _MOVES_BEFORE_PROOF * len(problem.demand))
        with clock.shortened(_OPENING_SHARE if stop.iterations is None else 1.0):
            session.run(opening)
        if session.finished:
            return session.result()
        start = session.plan()
        nodes = _nodes(stop)
        partner = _SearchAsPartner(session)
        if stop.iterations is not None:
            session.run(moves - opening)  # One after the other, so that the result does not depend on which is faster.
        with session.running_aside(0 if nodes else inf):
            plan, bound, _ = solve_exactly(problem, previous, start, clock, nodes=nodes, seed=seed, partner=partner)
        return session.result(plan, bound and partner.sharpened(bound))

    def minimise_expected_cost(
        self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty, *, stop: Stop, seed: int = 0
    ) -> ExpectedCostResult:
        """Find the plan with the least expected cost. The search does this alone, since the MILP takes no scenarios."""
        return Search(self.threads).minimise_expected_cost(problem, previous, uncertainty, stop=stop, seed=seed)

    def _surviving(self, problem: Problem, previous: Plan | None, stop: Stop, seed: int) -> Result:
        """The best plan without the rule is the best with it, if it has fallbacks. Else the MILP takes the rule."""
        half = replace(stop, seconds=stop.seconds and stop.seconds / 2)
        first = with_fallbacks(self, problem, previous, stop=half, seed=seed)
        clock = Clock(stop)
        clock.reserve(first.seconds)
        if first.status is Status.OPTIMAL or first.interrupted or not clock.remaining:
            return first
        plan, bound, _ = solve_exactly(problem, previous, first.plan, clock, nodes=_nodes(stop), seed=seed)
        if plan is None or check(problem, plan, previous).objective >= first.objective - 1e-9:
            plan = first.plan
        result = Result.checked(problem, previous, plan, clock, bound=max(bound or 0.0, first.bound or 0.0))
        seconds = first.seconds + result.seconds
        return replace(result, seconds=seconds, progress=(*first.progress, (seconds, result.objective)))


class _SearchAsPartner:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._unit = objective_unit(session.encoding.tables)

    @property
    def objective(self) -> float:
        return self._session.latest[0]

    def best(self) -> tuple[float, Plan]:
        objective, walks = self._session.latest
        return objective, self._session.encoding.plan(walks)

    def offer(self, plan: Plan, objective: float) -> None:
        self._session.offer(plan, objective)

    def is_done(self, bound: float) -> bool:
        return self._session.solved or meets(self._session.objective, self.sharpened(bound))

    def sharpened(self, bound: float) -> float:
        return max(bound, rounded_up(bound - _TOLERANCE, self._unit))


def _nodes(stop: Stop) -> int | None:
    return None if stop.iterations is None else 1 + stop.iterations // _MOVES_PER_NODE
