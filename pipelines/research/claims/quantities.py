"""What a claim is about: means over an experiment's seeds, and arithmetic on them.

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

from pipelines.reports.trial_charts import margin_of
from placement.planning.loads import Floats

# By experiment: each job's labels, `seed`, `finished` and figures. A job that has not finished has no figures.
Trials = Mapping[str, pd.DataFrame]
OfOneSeed = str | Callable[[pd.DataFrame], float]


class Estimate(NamedTuple):
    value: float
    low: float  # of the 95% interval
    high: float
    seeds: int


@dataclass(frozen=True, slots=True)
class Experiment:
    name: str  # of its file in conf/experiment/
    command: Literal["simulate", "replay"] = "simulate"
    needs: tuple[str, str] | None = None  # public data that does not ship: the key that takes it, and its file's name

    def mean(self, figure: OfOneSeed, **labels: Any) -> "Quantity":
        """A figure's mean over the rows with these labels, such as `setting`, `case` and `x`. A list means any of them.

        In place of a figure's name, a function can make one number from the rows of one seed.
        """
        mean = _Mean(self, figure, labels)
        return Quantity((mean,), lambda values: values[mean])

    def rows(self, trials: Trials, labels: Mapping[str, Any]) -> pd.DataFrame:
        """Those with these labels, of each seed for which they have all finished."""
        rows = trials[self.name]
        for name, wanted in labels.items():
            found = rows[name] if name in rows else pd.Series(nan, rows.index)
            is_unknown = ~rows["finished"] & found.isna()  # A trial can give labels of its own.
            rows = rows[found.isin(wanted if isinstance(wanted, list | tuple) else [wanted]) | is_unknown]
        return rows[~rows["seed"].isin(rows.loc[~rows["finished"], "seed"])]


@dataclass(frozen=True, eq=False)
class _Mean:
    experiment: Experiment
    figure: OfOneSeed
    labels: Mapping[str, Any]

    def by_seed(self, trials: Trials) -> pd.Series:
        rows = self.experiment.rows(trials, self.labels)
        if rows.empty:
            return pd.Series(dtype=float)
        if isinstance(self.figure, str):
            return rows.groupby("seed")[self.figure].mean()
        return pd.Series({seed: self.figure(own) for seed, own in rows.groupby("seed")})


@dataclass(frozen=True, slots=True)
class Quantity:
    means: tuple[_Mean, ...]
    formula: Callable[[Mapping[_Mean, Floats]], Floats]

    def estimate(self, trials: Trials) -> Estimate:
        """On the seeds that all its means have, so comparisons are paired.

        The interval is the jackknife's: the quantity is computed again without each seed in turn. For a mean or a
        difference that is exactly Student's t interval, and it extends to ratios.
        """
        table = pd.concat([mean.by_seed(trials) for mean in self.means], axis=1).dropna().to_numpy(float)
        seeds = len(table)
        if not seeds:
            return Estimate(nan, nan, nan, 0)
        with np.errstate(all="ignore"):
            value = float(self._at(table.mean(axis=0, keepdims=True))[0])
            without_each = self._at((table.sum(axis=0) - table) / (seeds - 1))
            margin = float(margin_of(sqrt(seeds - 1) * without_each.std(), seeds))
        return Estimate(value, value - margin, value + margin, seeds)

    def _at(self, means: Floats) -> Floats:
        """`means` is (samples, means), and the result (samples,)."""
        return self.formula(dict(zip(self.means, means.T, strict=True)))

    def __add__(self, other: "Quantity | float") -> "Quantity":
        return _combined(np.add, self, other)

    def __sub__(self, other: "Quantity | float") -> "Quantity":
        return _combined(np.subtract, self, other)

    def __rsub__(self, other: float) -> "Quantity":
        return _combined(np.subtract, other, self)

    def __mul__(self, other: "Quantity | float") -> "Quantity":
        return _combined(np.multiply, self, other)

    def __truediv__(self, other: "Quantity | float") -> "Quantity":
        return _combined(np.divide, self, other)


def largest(quantities: Iterable[Quantity]) -> Quantity:
    return _combined(lambda *values: np.max(values, axis=0), *quantities)


def smallest(quantities: Iterable[Quantity]) -> Quantity:
    return _combined(lambda *values: np.min(values, axis=0), *quantities)


def _combined(function: Callable[..., Floats], *parts: Quantity | float) -> Quantity:
    def formula(values: Mapping[_Mean, Floats]) -> Floats:
        return function(*(part.formula(values) if isinstance(part, Quantity) else part for part in parts))

    return Quantity(tuple(mean for part in parts if isinstance(part, Quantity) for mean in part.means), formula)
