"""Define what every solver is given, and what it gives back."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from math import inf
from time import perf_counter
from typing import Protocol, runtime_checkable

from placement.errors import PlacementError
from placement.model.checker import Assessment, check
from placement.model.plan import Plan
from placement.model.problem import Problem


@dataclass(frozen=True, slots=True)
class Stop:
    """When a solver gives up: after `seconds`, after `iterations`, or at whichever comes first.

    A result that no clock ended is the same each time for the same seed.

    Attributes:
        seconds: The limit on wall-clock time, or None.
        iterations: The limit on the iterations of each of the search's threads, or on branch-and-bound nodes, or None.

    Raises:
        PlacementError: If there is no limit, or one that leaves no room to solve.
    """

    seconds: float | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        if self.seconds is None and self.iterations is None:
            raise PlacementError("A solver needs a limit. Give it seconds, iterations or both.")
        if (self.seconds is not None and not self.seconds > 0) or (self.iterations or 0) < 0:
            raise PlacementError(f"{self} leaves no room to solve. Give a limit above 0.")


class Clock:
    """A countdown of a stopping rule's seconds, which starts when it is made.

    A solver makes one as it begins, works while `remaining` is above 0, and hands it to `Result.checked`.

    Args:
        stop: The stopping rule. Without `seconds`, the clock never runs out.

    Attributes:
        interrupted: A solver that catches Ctrl-C sets this. No time then remains, and the result says so.
    """

    def __init__(self, stop: Stop) -> None:
        self._start = perf_counter()
        self._limit = inf if stop.seconds is None else stop.seconds
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        """The seconds since the clock was made."""
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """The seconds that are left: inf without a limit, and 0 once it has passed or after an interrupt."""
        return 0.0 if self.interrupted else max(0.0, self._limit - self.elapsed)

    def reserve(self, seconds: float) -> None:
        """Keep this many seconds back for work that follows."""
        self._limit -= seconds

    @contextmanager
    def shortened(self, share: float) -> Iterator[None]:
        """Allow only this share, from 0 to 1, of the time that is left, for the length of a `with` block."""
        limit = self._limit
        self._limit = min(limit, self.elapsed + share * self.remaining)
        try:
            yield
        finally:
            self._limit = limit


class FailedCheckError(RuntimeError):
    """A solver's plan breaks a limit. That is a bug in vnfcast, and not an error in the input."""


def warn_of_failed_check(failure: str) -> None:
    """Warn that a solver's plan failed the checker for this reason, and that an earlier plan takes its place."""
    warnings.warn(
        f"{failure} The last plan that passes is used in its place, and may cost more. "
        "This is a fault in vnfcast: please report it with the problem file.",
        RuntimeWarning,
        stacklevel=2,
    )


class Status(StrEnum):
    """How a solver ended. Rejecting every demand is always a valid plan, so no problem is infeasible.

    Attributes:
        OPTIMAL: A bound proves that no plan is better.
        FEASIBLE: The plan is valid, and a better one may exist.
        OUT_OF_TIME: The limit came before any plan was found.
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    OUT_OF_TIME = "out_of_time"


@dataclass(frozen=True, slots=True)
class Result:
    """A checked plan, and how good it is known to be. A solver makes one with `Result.checked`.

    Attributes:
        status: How the solver ended.
        plan: The best plan, or None if none was found in time.
        assessment: The checker's account of that plan.
        bound: No plan has a lower objective. None if the solver has no bound.
        seconds: The wall-clock time that the solver took.
        progress: The seconds and the objective of each better plan.
        interrupted: Whether Ctrl-C ended the solver.
    """

    status: Status
    plan: Plan | None
    assessment: Assessment | None
    bound: float | None
    seconds: float
    progress: tuple[tuple[float, float], ...] = ()
    interrupted: bool = False

    @classmethod
    def checked(
        cls,
        problem: Problem,
        previous: Plan | None,
        plan: Plan | None,
        clock: Clock,
        *,
        bound: float | None = None,
        progress: Collection[tuple[float, float]] = (),
    ) -> "Result":
        """Run the checker on a solver's plan, and return the result.

        Args:
            problem: The problem that was solved.
            previous: The current plan, which migrations are counted from.
            plan: The solver's plan, or None if it found none in time.
            clock: The solver's clock.
            bound: A lower bound on the objective. A plan that meets it is optimal.
            progress: The seconds and the objective of each earlier plan.

        Raises:
            FailedCheckError: If the plan breaks a limit or a rule.
        """
        if plan is None:
            return cls(Status.OUT_OF_TIME, None, None, bound, clock.elapsed, (), clock.interrupted)

        plan = plan.continuing(previous or Plan())
        assessment = check(problem, plan, previous)
        if not assessment.valid:
            raise FailedCheckError(f"A solver made a plan that fails the check: {assessment.faults[0]}.")

        objective = assessment.objective
        status = Status.FEASIBLE
        if meets_bound(objective, bound):
            status = Status.OPTIMAL
            bound = objective
        earlier = [(seconds, value) for seconds, value in progress if value >= objective - 1e-9]
        steps = (*earlier, (clock.elapsed, objective))
        return cls(status, plan, assessment, bound, clock.elapsed, steps, clock.interrupted)

    @classmethod
    def first_that_passes(
        cls,
        problem: Problem,
        previous: Plan | None,
        plans: Iterable[Plan],
        clock: Clock,
        *,
        bound: float | None = None,
        progress: Collection[tuple[float, float]] = (),
    ) -> "Result":
        """Return the result for the first of `plans` that passes the checker.

        The very first should pass. If it does not, warn, and trust neither it nor the bound. The other arguments are
        those of `checked`.

        Raises:
            FailedCheckError: If no plan passes.
        """
        failures: list[Exception] = []
        for plan in plans:
            try:
                result = cls.checked(problem, previous, plan, clock, bound=bound, progress=progress)
            except (FailedCheckError, PlacementError) as error:
                failures.append(error)
                bound = None
                continue
            if failures:
                warn_of_failed_check(str(failures[0]))
            return result

        raise failures[0]

    @property
    def objective(self) -> float:
        """The plan's objective, or inf if there is no plan."""
        return self.assessment.objective if self.assessment else inf

    @property
    def gap(self) -> float | None:
        """The share of the objective that a better plan could save at most, or None without a plan or a bound."""
        if self.bound is None or self.assessment is None:
            return None
        return (self.objective - self.bound) / self.objective if self.objective else 0.0

    def solved(self) -> tuple[Plan, Assessment]:
        """Return the plan and its assessment.

        Raises:
            PlacementError: If the solver found no plan.
        """
        if self.plan is None or self.assessment is None:
            raise PlacementError(
                f"The solver found no plan in {self.seconds:.1f} s. Allow it more time, or use the search solver."
            )
        return self.plan, self.assessment


def uninterrupted(result: Result) -> Result:
    """Return a result that further work builds on, or raise KeyboardInterrupt if the solver caught Ctrl-C."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def meets_bound(objective: float, bound: float | None) -> bool:
    """Return whether a lower bound proves an objective optimal. None counts as 0, as no objective is less."""
    return objective <= (bound or 0.0) + 1e-6 + 1e-12 * objective


@runtime_checkable
class Solver(Protocol):
    """Anything that makes plans. A solver keeps nothing from one call to the next."""

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Find a plan for a problem.

        Args:
            problem: What to place.
            previous: The current plan, which migrations are counted from.
            stop: When to give up.
            seed: The seed of any random choices.

        Returns:
            The checked plan, and how good it is known to be.
        """
        ...
