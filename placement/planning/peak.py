"""The traffic that a plan's promises are for: the forecast of each step until the next plan."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from placement.model.checker import check
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.model.schedule import Schedule
from placement.model.usage import Usage, measure
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import Floats

if TYPE_CHECKING:
    from forecasting import Scenarios

_SHARES_OF_THE_PEAK = (1.0, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class Peak:
    """The steps that a plan covers, and the busiest of them. It prints as a phrase that names that step.

    Attributes:
        infrastructure: The network and the services, with every rule as it was asked for.
        rates: The forecast in Mbit/s, as (demands, steps).
        start: The time of the first step.
        step: The length of a step.
    """

    infrastructure: Infrastructure
    rates: Floats
    start: datetime
    step: timedelta

    def __repr__(self) -> str:
        return f"the forecast's busiest step, {self.time:%a %H:%M}"

    @property
    def busiest(self) -> int:
        """The number of the step with the most traffic in all."""
        return int(self.rates.sum(axis=0).argmax())

    @property
    def time(self) -> datetime:
        """The time of the busiest step."""
        return self.time_of(self.busiest)

    @property
    def total(self) -> float:
        """The Mbit/s of all demands in the busiest step."""
        return float(self.rates[:, self.busiest].sum())

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """The problem of each step."""
        return tuple(map(self.problem_at, self.rates.T))

    @property
    def problem(self) -> Problem:
        """The problem of the busiest step."""
        return self.problem_at(self.rates[:, self.busiest])

    @cached_property
    def envelope(self) -> Problem:
        """The problem with each demand at its own peak. What holds there holds in every step."""
        return self.problem_at(self.rates.max(axis=1))

    def problem_at(self, rates: Floats) -> Problem:
        """Pose the problem for some traffic.

        Args:
            rates: Mbit/s, as (demands,).
        """
        return self.infrastructure.problem(dict(zip(self.infrastructure.demands, rates.tolist(), strict=True)))

    def time_of(self, step: int) -> datetime:
        """Return the time at which a step begins.

        Args:
            step: Its number, from 0.
        """
        return self.start + step * self.step

    def most_that_fits(self, problem: Problem, plan: Plan, previous: Plan | None) -> Problem:
        """Raise a problem's rates to the peak, or as near to it as a plan still keeps the problem's limits.

        Args:
            problem: One that the plan keeps. No rate falls below its own.
            plan: The plan.
            previous: The plan that it replaces.
        """
        names = list(self.infrastructure.demands)
        own = np.array([problem.demand[name].rate for name in names])
        busiest = self.rates[:, self.busiest]
        for rates in (self.rates.max(axis=1), *(share * busiest for share in _SHARES_OF_THE_PEAK)):
            raised = problem.with_rates(dict(zip(names, np.maximum(own, rates).tolist(), strict=True)))
            if check(without_survive(raised), plan, previous).valid:
                return raised
        return problem

    def usage(self, plan: Plan, schedule: Schedule | None = None) -> Usage:
        """Return the load of each link, server, instance and pool in the step in which it is highest.

        Args:
            plan: A plan for the infrastructure.
            schedule: The schedule that its pools follow, if any.
        """
        plans = (schedule.plan_at(step, plan) if schedule else plan for step in range(len(self.problems)))
        steps = list(map(measure, self.problems, plans))
        return Usage(*(_highest(getattr(usage, field.name) for usage in steps) for field in fields(Usage)))


def _highest(tables: Iterable[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Return the highest value under each key of some tables, which may be nested."""
    highest: dict[Any, Any] = {}
    for table in tables:
        for key, value in table.items():
            if isinstance(value, Mapping):
                highest[key] = _highest([value, highest.get(key, {})])
            else:
                highest[key] = max(value, highest.get(key, value))
    return highest


def peak_of(infrastructure: Infrastructure, scenarios: "Scenarios", steps: int | None) -> Peak:
    """Return the forecast of so many steps, or of all, from scenarios that have a row for each demand."""
    return Peak(infrastructure, scenarios.mean[:, :steps], scenarios.start, scenarios.step)
