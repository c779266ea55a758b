"""Scenarios of the traffic over a span of hours, each weighted by how long it is expected."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from placement.planning.loads import Floats

if TYPE_CHECKING:
    from forecasting import Scenarios

Ints = NDArray[np.integer]

LATER = -1  # the lead of a scenario that stands for any step after the forecast's own
_PAST_STEPS = 336  # that stand in for the later scenarios, where there are none
_NEGLIGIBLE = 1e-12  # as a share of the span


@dataclass(frozen=True)
class WeightedScenarios:
    """Rates that may come, each for all demands together, so that peaks and errors coincide only as they really do.

    Attributes:
        rates: Mbit/s, as (demands, scenarios).
        hours: For how long each scenario is expected, as (scenarios,).
        leads: The step ahead that each scenario is for, or `LATER`, as (scenarios,).
        paths: How many of the last scenarios are paths of past errors. They have no hours, and only give the chances.
    """

    rates: Floats
    hours: Floats
    leads: Ints
    paths: int = 0

    @classmethod
    def over(cls, rates: Floats, weights: Floats, leads: Ints, step_hours: float, hours: float) -> "WeightedScenarios":
        """Weigh a forecast's scenarios so that they span the next `hours`.

        The later scenarios fill what the forecast's own steps leave. Without any, those steps are stretched.

        Args:
            rates: Mbit/s, as (demands, scenarios).
            weights: The steps for which each scenario is expected, or its chance if it is a later one.
            leads: The step ahead that each scenario is for, or `LATER`.
            step_hours: The length of a step.
            hours: The span.
        """
        is_later = leads == LATER
        is_within_span = ~is_later & (leads * step_hours < hours)
        expected = np.where(is_within_span, weights * step_hours, 0.0)

        later_weight = weights[is_later].sum()
        if later_weight > 0:
            hours_left = max(0.0, hours - expected.sum())
            expected[is_later] = hours_left * weights[is_later] / later_weight

        kept = expected > _NEGLIGIBLE * hours
        return cls(rates[:, kept], expected[kept] * hours / expected.sum(), leads[kept])

    @classmethod
    def without_errors(cls, mean: Floats, past: Floats, step_hours: float, hours: float) -> "WeightedScenarios":
        """Take a forecast (demands, horizon) as certain, and any recent step of the `past` as a later scenario."""
        recent = past[:, -_PAST_STEPS:]
        leads = np.r_[np.arange(mean.shape[1]), np.full(recent.shape[1], LATER)]
        return cls.over(np.hstack([mean, recent]), np.ones(len(leads)), leads, step_hours, hours)

    def with_paths(self, drawn: "Scenarios") -> "WeightedScenarios":
        """Add all paths of past errors that these scenarios were drawn from. A plan's chances need more than it saw."""
        if drawn.errors is None:
            return self
        near = np.unique(self.leads[(self.leads != LATER) & (self.leads < drawn.mean.shape[1])])
        rates = drawn.by_step()[0][:, near]
        leads = np.repeat(near, rates.shape[2])
        return WeightedScenarios(
            np.hstack([self.rates, rates.reshape(len(rates), -1)]),
            np.r_[self.hours, np.zeros(len(leads))],
            np.r_[self.leads, leads],
            paths=len(leads),
        )

    @property
    def span(self) -> float:
        """The hours that the scenarios cover together."""
        return float(self.hours.sum())

    @cached_property
    def mean(self) -> Floats:
        """Each demand's mean rate over the span, in Mbit/s."""
        return self.rates @ self.hours / self.span


def quantile(values: Floats, weights: Floats, level: float) -> Floats:
    """Return the quantile of each row of `values`, where each column has a weight.

    >>> quantile(np.array([[3.0, 1.0, 2.0]]), np.array([1.0, 8.0, 1.0]), 0.85).tolist()
    [2.0]
    """
    order = np.argsort(values, axis=1)
    rank = (np.cumsum(weights[order], axis=1) < level * weights.sum()).sum(axis=1)
    rows = np.arange(len(values))
    return values[rows, order[rows, np.minimum(rank, len(weights) - 1)]]
