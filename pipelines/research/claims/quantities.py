"""Express what a claim is about, as means over an experiment's seeds and arithmetic on them.

    exact = Experiment("priced_exact")
    excess = exact.mean("cost", case="max_min") / exact.mean("cost", case="milp") - 1

Nothing is computed until `excess.estimate` gets the results.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import nan, sqrt
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from forecasting.arrays import Floats
from pipelines.reports.trial_charts import interval_half_width

# By experiment: each job's labels, `seed`, `finished` and figures. A job that has not finished has no figures.
Trials = Mapping[str, pd.DataFrame]
SeedFigure = str | Callable[[pd.DataFrame], float]  # a column, or a function of one seed's rows


class Estimate(NamedTuple):
    """An estimate is a quantity's value, the ends of its 95% interval, and the number of seeds behind it."""

    value: float
    low: float
    high: float
    seeds: int


@dataclass(frozen=True, slots=True)
class Experiment:
    """An experiment is a file of settings, whose results a paper's claims refer to."""

    name: str  # of its file in conf/experiment/
    command: Literal["simulate", "replay"] = "simulate"
    needs: tuple[str, str] | None = None  # public data that does not ship: the key that takes it, and its file's name

    def mean(self, figure: SeedFigure, **labels: Any) -> "Quantity":
        """Return a figure's mean over the rows with these labels, such as `setting`, `case` and `x`.

        A list as a label means any of its values. In place of a figure's name, a function can make one number from
        the rows of one seed.
        """
        mean = _Mean(self, figure, labels)
        return Quantity((mean,), lambda values: values[mean])

    def rows(self, trials: Trials, labels: Mapping[str, Any]) -> pd.DataFrame:
        """Return the rows with these labels, of each seed for which they have all finished."""
        rows = trials[self.name]
        for name, wanted in labels.items():
            values = rows[name] if name in rows else pd.Series(nan, rows.index)
            allowed = wanted if isinstance(wanted, list | tuple) else [wanted]
            is_unknown = ~rows["finished"] & values.isna()  # A trial can give labels of its own.
            rows = rows[values.isin(allowed) | is_unknown]

        unfinished_seeds = rows.loc[~rows["finished"], "seed"]
        return rows[~rows["seed"].isin(unfinished_seeds)]


@dataclass(frozen=True, eq=False)
class _Mean:
    """This is one figure of one experiment, over the rows with some labels."""

    experiment: Experiment
    figure: SeedFigure
    labels: Mapping[str, Any]

    def by_seed(self, trials: Trials) -> pd.Series:
        """Return the figure's value for each finished seed."""
        rows = self.experiment.rows(trials, self.labels)
        if rows.empty:
            return pd.Series(dtype=float)
        if isinstance(self.figure, str):
            return rows.groupby("seed")[self.figure].mean()
        return pd.Series({seed: self.figure(seed_rows) for seed, seed_rows in rows.groupby("seed")})


@dataclass(frozen=True, slots=True)
class Quantity:
    """A quantity is a formula over means. Arithmetic on quantities gives a new one."""

    means: tuple[_Mean, ...]
    formula: Callable[[Mapping[_Mean, Floats]], Floats]

    def estimate(self, trials: Trials) -> Estimate:
        """Estimate the quantity on the seeds that all its means have, so that comparisons are paired.

        The interval is the jackknife's: the quantity is computed again without each seed in turn. For a mean or a
        difference that is exactly Student's t interval, and it extends to ratios.
        """
        table = pd.concat([mean.by_seed(trials) for mean in self.means], axis=1).dropna().to_numpy(float)
        seeds = len(table)
        if not seeds:
            return Estimate(nan, nan, nan, 0)

        with np.errstate(all="ignore"):
            value = float(self._evaluate(table.mean(axis=0, keepdims=True))[0])
            without_each = self._evaluate((table.sum(axis=0) - table) / (seeds - 1))
            half_width = float(interval_half_width(sqrt(seeds - 1) * without_each.std(), seeds))
        return Estimate(value, value - half_width, value + half_width, seeds)

    def _evaluate(self, means: Floats) -> Floats:
        """Apply the formula to values of shape (samples, means), and return (samples,)."""
        return self.formula(dict(zip(self.means, means.T, strict=True)))

    def __add__(self, other: "Quantity | float") -> "Quantity":
        return _combine(np.add, self, other)

    def __sub__(self, other: "Quantity | float") -> "Quantity":
        return _combine(np.subtract, self, other)

    def __rsub__(self, other: float) -> "Quantity":
        return _combine(np.subtract, other, self)

    def __mul__(self, other: "Quantity | float") -> "Quantity":
        return _combine(np.multiply, self, other)

    def __truediv__(self, other: "Quantity | float") -> "Quantity":
        return _combine(np.divide, self, other)


def largest(quantities: Iterable[Quantity]) -> Quantity:
    """Return the quantity that is the largest of these."""
    return _combine(lambda *values: np.max(values, axis=0), *quantities)


def smallest(quantities: Iterable[Quantity]) -> Quantity:
    """Return the quantity that is the smallest of these."""
    return _combine(lambda *values: np.min(values, axis=0), *quantities)


def _combine(function: Callable[..., Floats], *parts: Quantity | float) -> Quantity:
    """Return the quantity that applies a function to other quantities and numbers."""

    def formula(values: Mapping[_Mean, Floats]) -> Floats:
        operands = [part.formula(values) if isinstance(part, Quantity) else part for part in parts]
        return function(*operands)

    means: list[_Mean] = []
    for part in parts:
        if isinstance(part, Quantity):
            means += part.means
    return Quantity(tuple(means), formula)
