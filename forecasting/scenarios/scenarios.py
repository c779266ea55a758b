"""Scenarios, and the file that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting.archives import read_archive, write_archive
from forecasting.errors import ForecastError, listed
from forecasting.traffic import Floats, Ints

FORMAT = 1
LATER = -1  # the lead of a case that stands for any step after the forecast's own
_BY_SERIES = ("rates", "mean", "upper", "past", "peak")
_BY_CASE = ("weights", "leads")


@dataclass(frozen=True, eq=False)
class Scenarios:
    """What may come after a point in time, and what that was judged from. Rates are in Mbit/s.

    A case gives every series a rate, so series that peak together do so in the cases. A case with a lead of 0 or more
    is for that step of the forecast, and its weight is the number of steps for which it is expected. The weights of
    the cases with the lead -1 add up to 1: they are the chances at any later step.
    """

    names: tuple[str, ...]
    start: pd.Timestamp  # of the first step ahead
    step: pd.Timedelta
    rates: Floats  # (series, cases)
    weights: Floats  # (cases,)
    leads: Ints  # (cases,)
    mean: Floats  # (series, horizon): the forecast, like upper
    upper: Floats
    past: Floats  # (series, steps): up to two weeks before `start`, with gaps filled and false spikes taken out
    peak: Floats  # (series,): of the whole history; NaN where it is not known
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.names)
        cases = len(self.weights)
        fits = (
            self.rates.shape == (count, cases)
            and self.weights.shape == self.leads.shape == (cases,)
            and self.mean.shape == self.upper.shape
            and self.peak.shape == (count,)
            and all(table.ndim == 2 and len(table) == count and table.size for table in (self.mean, self.past))
        )
        if not fits:
            raise ForecastError(f"The cases' arrays do not all fit {count} series and {cases} cases. Check the shapes.")
        for name in ("rates", "weights", "mean", "upper", "past"):
            values = getattr(self, name)
            if not (np.isfinite(values) & (values >= 0)).all():
                raise ForecastError(f"The cases have {name} that are negative or not finite. Give 0 or more.")
        if not self.weights[self.leads == 0].sum() > 0:
            raise ForecastError("No case is for the first step ahead. Give some the lead 0 and a weight above 0.")

    def select(self, names: Sequence[str]) -> "Scenarios":
        """These series in this order."""
        rows = pd.Index(self.names).get_indexer(list(names))
        if (rows < 0).any():
            missing = listed(name for name, row in zip(names, rows, strict=True) if row < 0)
            raise ForecastError(f"The cases lack the series {missing}. Train on traffic that has them.")
        return replace(self, names=tuple(names), **{name: getattr(self, name)[rows] for name in _BY_SERIES})

    def scaled(self, factor: float) -> "Scenarios":
        """With every rate multiplied."""
        return replace(self, **{name: getattr(self, name) * factor for name in _BY_SERIES})

    def time_of(self, lead: int) -> pd.Timestamp:
        return self.start + lead * self.step

    def save(self, path: str | Path) -> None:
        """As a zip file of NumPy arrays, whole or not at all. Nothing in it is pickled."""
        description = {
            "format": FORMAT,
            "names": self.names,
            "start": self.start.isoformat(),
            "step_seconds": self.step.total_seconds(),
        }
        arrays = {name: getattr(self, name) for name in (*_BY_SERIES, *_BY_CASE)}
        write_archive(Path(path), description, arrays, compress=False)

    @classmethod
    def load(cls, path: str | Path) -> "Scenarios":
        """From a file that `save` wrote, or from a training run's output folder."""
        path = Path(path, "cases.npz") if Path(path).is_dir() else Path(path)

        def build(description: Any, arrays: Any) -> "Scenarios":
            return cls(
                tuple(description["names"]),
                pd.Timestamp(description["start"]),
                pd.Timedelta(seconds=description["step_seconds"]),
                **{name: arrays[name] for name in (*_BY_SERIES, *_BY_CASE)},
            )

        return read_archive(path, FORMAT, "a file of scenarios", build)
