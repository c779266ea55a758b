"""Plans passed both ways between HiGHS and a solver that runs beside it."""

from contextlib import suppress
from math import inf
from time import perf_counter
from typing import Protocol

from placement.model.plan import Plan
from placement.solvers.base import Clock, Stop
from placement.solvers.milp.highs import HighsResult
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.openings import IMPROVEMENT, Openings
from placement.solvers.milp.solutions import best_valid, simplified
from placement.solvers.milp.terms import Terms

_OPENINGS_SHARE = 0.6  # of the time that is left, at most
_PAUSE = 20  # times as long as the last exchange took, before the next


class Partner(Protocol):
    """A solver that works on the same problem while HiGHS runs."""

    @property
    def objective(self) -> float:
        """The objective of its best plan."""

    def best(self) -> tuple[float, Plan]:
        """Return its best objective, and the plan that has it."""

    def offer(self, plan: Plan, objective: float) -> None:
        """Give it a plan, or a draft that lacks some routes and has an estimate for its objective."""

    def is_done(self, bound: float) -> bool:
        """Return whether this lower bound, or its own, proves its plan optimal."""


def suggest_openings(model: Formulation, partner: Partner, clock: Clock) -> float | None:
    """Spend a share of the time sending the partner drafts. Return a lower bound, or None if there is none by then."""
    seconds = max(1e-9, _OPENINGS_SHARE * clock.remaining)  # A limit must be above 0.
    bound = None
    with suppress(OutOfTime):
        openings = Openings(model, Clock(Stop(seconds)))
        bound = openings.bound()
        if bound == inf:  # Serving nothing always fits, so the LP has failed.
            return None
        for estimate, draft in openings.drafts(lambda: 0.0 if partner.is_done(bound) else partner.objective):
            partner.offer(draft, estimate)
    return bound


class Exchange:
    """Gives whichever is behind, HiGHS or its partner, the other's plan."""

    def __init__(self, model: Formulation, partner: Partner, shared: float | None) -> None:
        """Begin with `shared`, the objective of a plan that both have, if there is one."""
        self._model = model
        self._partner = partner
        self._shared = inf if shared is None else shared
        self._next_time = 0.0

    def __call__(self, outcome: HighsResult) -> Terms:
        """Return a start for HiGHS if the partner is ahead. Else offer the partner HiGHS's plan, and return none."""
        began = perf_counter()
        latest = HighsResult(outcome.solutions[-1:])
        partner_objective = self._partner.objective
        highs_objective = latest.solutions[0].objective if latest.solutions else inf
        if began < self._next_time or min(partner_objective, highs_objective) >= self._shared * IMPROVEMENT:
            return []

        start: Terms = []
        if partner_objective < highs_objective:
            self._shared, plan = self._partner.best()
            start = self._model.start_values(plan)
        else:
            self._shared = highs_objective
            if solution := best_valid(self._model, latest):
                self._partner.offer(simplified(solution), solution.objective)

        self._next_time = began + _PAUSE * (perf_counter() - began)
        return start
