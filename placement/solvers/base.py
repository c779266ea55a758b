"""What every solver is given, and what it gives back."""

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
    """When to give up: after `seconds`, after `iterations`, or at whichever comes first.

    An iteration is one move on each of the search's threads, or one branch-and-bound node. A result that no clock
    ended is the same each time for the same seed.
    """

    seconds: float | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        if self.seconds is None and self.iterations is None:
            raise PlacementError("A solver needs a limit. Give it seconds, iterations or both.")
        if (self.seconds is not None and not self.seconds > 0) or (self.iterations or 0) < 0:
            raise PlacementError(f"{self} leaves no room to solve. Give a limit above 0.")


class Clock:
    """A stopping rule's seconds, running from now."""

    def __init__(self, stop: Stop) -> None:
        self._start = perf_counter()
        self._limit = inf if stop.seconds is None else stop.seconds
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._limit - self.elapsed)

    def reserve(self, seconds: float) -> None:
        """Keep time back for work that follows."""
        self._limit -= seconds

    @contextmanager
    def shortened(self, share: float) -> Iterator[None]:
        """For a while, only this share of the time that is left counts."""
        limit = self._limit
        self._limit = min(limit, self.elapsed + share * self.remaining)
        try:
            yield
        finally:
            self._limit = limit


class FailedCheckError(RuntimeError):
    """A solver's plan breaks a limit. That is a fault in vnfcast, not in the input."""


def warn_of_failed_check(failure: str) -> None:
    warnings.warn(
        f"{failure} The last plan that passes is used in its place, and may cost more. "
        "This is a fault in vnfcast: please report it with the problem file.",
        RuntimeWarning,
        stacklevel=2,
    )


class Status(StrEnum):
    """How a solver ended. Rejecting every demand is always a valid plan, so no problem is infeasible."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    OUT_OF_TIME = "out_of_time"  # before any plan was found


@dataclass(frozen=True, slots=True)
class Result:
    """A checked plan, and how good it is known to be."""

    status: Status
    plan: Plan | None
    assessment: Assessment | None
    bound: float | None  # no plan has a lower objective
    seconds: float
    progress: tuple[tuple[float, float], ...] = ()  # seconds and objective of each better plan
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
        if plan is None:
            return cls(Status.OUT_OF_TIME, None, None, bound, clock.elapsed, (), clock.interrupted)
        plan = plan.continuing(previous or Plan())
        assessment = check(problem, plan, previous)
        if not assessment.valid:
            raise FailedCheckError(f"A solver made a plan that fails the check: {assessment.faults[0]}.")
        objective = assessment.objective
        status = Status.FEASIBLE
        if meets(objective, bound):
            status = Status.OPTIMAL
            bound = objective
        steps = (*(step for step in progress if step[1] >= objective - 1e-9), (clock.elapsed, objective))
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
        """The first plan should pass the checker. If it does not, warn, and trust neither it nor the bound."""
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
        return self.assessment.objective if self.assessment else inf

    @property
    def gap(self) -> float | None:
        """The share of the objective that a better plan could save, at most."""
        if self.bound is None or self.assessment is None:
            return None
        return (self.objective - self.bound) / self.objective if self.objective else 0.0

    def solved(self) -> tuple[Plan, Assessment]:
        """The plan and its assessment. Raises PlacementError if there is none."""
        if self.plan is None or self.assessment is None:
            raise PlacementError(
                f"The solver found no plan in {self.seconds:.1f} s. Allow it more time, or use the search solver."
            )
        return self.plan, self.assessment


def uninterrupted(result: Result) -> Result:
    """For a result that further work builds on. Ctrl-C, which the solver caught, ends that work too."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def meets(objective: float, bound: float | None) -> bool:
    """Whether a plan is proved optimal. No objective is below 0."""
    return objective <= (bound or 0.0) + 1e-6 + 1e-12 * objective


@runtime_checkable
class Solver(Protocol):
    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result: ...
