"""Plans passed both ways between HiGHS and a solver that runs beside it."""

from contextlib import suppress
from math import inf
from time import perf_counter
from typing import Protocol

from placement.model.plan import Plan
from placement.solvers.base import Clock, Stop
from placement.solvers.milp.flows import Terms
from placement.solvers.milp.highs import HighsResult
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.openings import Openings
from placement.solvers.milp.solutions import best_valid

_OPENINGS_SHARE = 0.6  # of the time that is left, at most
_PAUSE = 20  # times as long as the last exchange took, before the next


class Partner(Protocol):
    @property
    def objective(self) -> float: ...

    def best(self) -> tuple[float, Plan]: ...

    def offer(self, plan: Plan, objective: float) -> None:
        """A plan, or a draft that lacks some routes and has an estimate for its objective."""

    def is_done(self, bound: float) -> bool:
        """Whether this bound, or its own, proves its plan."""


def suggest_openings(model: Formulation, partner: Partner, clock: Clock) -> float | None:
    """Send the partner drafts, for a share of the time. Returns a lower bound, if it gets that far."""
    bound = None
    with suppress(OutOfTime):
        openings = Openings(model, Clock(Stop(max(1e-9, _OPENINGS_SHARE * clock.remaining))))
        bound = openings.bound()
        if bound == inf:  # Serving nothing always fits, so the LP has failed.
            return None
        for estimate, draft in openings.drafts(lambda: 0.0 if partner.is_done(bound) else partner.objective):
            partner.offer(draft, estimate)
    return bound


class Exchange:
    """Gives whichever of the two is behind the other's plan."""

    def __init__(self, model: Formulation, partner: Partner, shared: float | None) -> None:
        """`shared` is the objective of a plan that both have."""
        self._model = model
        self._partner = partner
        self._due = 0.0
        self._shared = inf if shared is None else shared

    def __call__(self, outcome: HighsResult) -> Terms:
        """A better start for HiGHS, if there is one."""
        began = perf_counter()
        latest = HighsResult(outcome.solutions[-1:])
        theirs = self._partner.objective
        ours = latest.solutions[0][1] if latest.solutions else inf
        if began < self._due or min(theirs, ours) >= self._shared * (1 - 1e-6):
            return []
        start: Terms = []
        if theirs < ours:
            self._shared, plan = self._partner.best()
            start = self._model.start_values(plan)
        else:
            self._shared = ours
            if found := best_valid(self._model, latest):
                self._partner.offer(found.plan, ours)
        self._due = began + _PAUSE * (perf_counter() - began)
        return start
