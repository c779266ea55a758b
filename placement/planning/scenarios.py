"""Scenarios of the traffic ahead, as plain arrays."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from placement.planning.loads import Floats

Ints = NDArray[np.integer]
LATER = -1  # the lead of a case that stands for any step after the forecast's own
_PAST_STEPS = 336


class Known(Protocol):
    """What is known at a planning time. `forecasting.Scenarios` is one. Rates are Mbit/s, with a row a demand."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def start(self) -> datetime: ...  # of the first step ahead
    @property
    def step(self) -> timedelta: ...
    @property
    def past(self) -> Floats: ...  # (demands, recent steps)
    @property
    def peak(self) -> Floats: ...  # (demands,): of the whole history, or NaN
    @property
    def mean(self) -> Floats: ...  # (demands, horizon), like upper
    @property
    def upper(self) -> Floats: ...
    @property
    def rates(self) -> Floats: ...  # (demands, cases)
    @property
    def leads(self) -> Ints: ...  # (cases,): the step ahead that each is for, or LATER
    @property
    def weights(self) -> Floats: ...  # (cases,): steps for which each is expected; chances for the LATER ones


@dataclass(frozen=True)
class WeightedScenarios:
    """Rates that may come, each for all demands together, so that peaks and errors coincide only as they really do."""

    rates: Floats  # (demands, cases)
    hours: Floats  # (cases,): for how long each is expected
    leads: Ints  # (cases,): the step ahead that each is for, or LATER

    @classmethod
    def over(cls, rates: Floats, weights: Floats, leads: Ints, step_hours: float, hours: float) -> "WeightedScenarios":
        """The next `hours`. The LATER cases fill what the others leave; without any, those are stretched."""
        later = leads == LATER
        expected = np.where(~later & (leads * step_hours < hours), weights * step_hours, 0.0)
        if weights[later].sum() > 0:
            expected[later] = max(0.0, hours - expected.sum()) * weights[later] / weights[later].sum()
        kept = expected > 1e-12 * hours
        return cls(rates[:, kept], expected[kept] * hours / expected.sum(), leads[kept])

    @classmethod
    def plain(cls, mean: Floats, past: Floats, step_hours: float, hours: float) -> "WeightedScenarios":
        """A forecast (demands, horizon) as if it were certain, and then any recent step."""
        recent = past[:, -_PAST_STEPS:]
        leads = np.r_[np.arange(mean.shape[1]), np.full(recent.shape[1], LATER)]
        return cls.over(np.hstack([mean, recent]), np.ones(len(leads)), leads, step_hours, hours)

    @property
    def span(self) -> float:
        """Hours in all."""
        return float(self.hours.sum())

    @cached_property
    def mean(self) -> Floats:
        return self.rates @ self.hours / self.span


def quantile(values: Floats, weights: Floats, level: float) -> Floats:
    """Of each row, with a weight for each column.

    >>> quantile(np.array([[3.0, 1.0, 2.0]]), np.array([1.0, 8.0, 1.0]), 0.85).tolist()
    [2.0]
    """
    order = np.argsort(values, axis=1)
    rank = (np.cumsum(weights[order], axis=1) < level * weights.sum()).sum(axis=1)
    rows = np.arange(len(values))
    return values[rows, order[rows, np.minimum(rank, len(weights) - 1)]]
