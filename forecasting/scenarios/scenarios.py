"""Scenarios, and the file that holds them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting.archives import read_archive, write_archive
from forecasting.arrays import Floats, Ints
from forecasting.checks.findings import DataFinding
from forecasting.errors import ForecastError
from forecasting.files.series_names import reordered
from forecasting.files.wording import listed
from forecasting.traffic import Traffic, describe_steps

FORMAT = 1
LATER = -1  # the lead of a scenario that stands for any step after the forecast's own
_ARRAYS_BY_SERIES = ("rates", "mean", "upper", "past", "peak", "errors")
_ARRAYS = (*_ARRAYS_BY_SERIES, "weights", "leads")


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The traffic that may come after a point in time, and what that was judged from.

    A scenario gives every series a rate, so series that peak together do so in the scenarios. A scenario with a lead
    of 0 or more is for that step of the forecast, and its weight is the number of steps for which it is expected. The
    weights of the scenarios with the lead -1 add up to 1: they are the chances at any later step.

    Attributes:
        names: The series.
        start: The time of the first step ahead.
        step: The length of a step.
        rates: (series, scenarios), in Mbit/s.
        weights: (scenarios,).
        leads: (scenarios,), in steps after `start`, or -1.
        mean: (series, horizon), in Mbit/s: the central forecast.
        upper: (series, horizon), in Mbit/s: its upper bound.
        past: (series, steps), in Mbit/s: up to two weeks before `start`, with gaps filled and false spikes taken out.
        peak: (series,), in Mbit/s: the highest rate of the whole history, or NaN where it is not known.
        notices: What the scenarios had to be drawn from, where that was second best.
        labels: Those of each series that has any, by its name.
        errors: (series, paths, leads), in Mbit/s: all paths of errors, of which the scenarios with a lead have a few.
            There is a column for each lead that the scenarios have. None if they do not come from past errors.
        findings: What the data checks found in the history.
        times_are_starts: False if version 0.1 stored them. It left the times of some sources at the ends of steps.
    """

    names: tuple[str, ...]
    start: pd.Timestamp
    step: pd.Timedelta
    rates: Floats
    weights: Floats
    leads: Ints
    mean: Floats
    upper: Floats
    past: Floats
    peak: Floats
    notices: tuple[str, ...] = ()
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    errors: Floats | None = None
    findings: tuple[DataFinding, ...] = ()
    times_are_starts: bool = True

    def __post_init__(self) -> None:
        series_count = len(self.names)
        count = len(self.weights)
        shapes_fit = (
            self.rates.shape == (series_count, count)
            and self.weights.shape == self.leads.shape == (count,)
            and self.mean.shape == self.upper.shape
            and self.peak.shape == (series_count,)
            and all(table.ndim == 2 and len(table) == series_count and table.size for table in (self.mean, self.past))
        )
        if not shapes_fit:
            raise ForecastError(
                f"The scenarios' arrays do not all fit {series_count} series and {count} scenarios. Check the shapes."
            )

        for name in ("rates", "weights", "mean", "upper", "past"):
            values = getattr(self, name)
            if not (np.isfinite(values) & (values >= 0)).all():
                raise ForecastError(f"The scenarios have {name} that are negative or not finite. Give 0 or more.")

        if self.errors is not None:
            fits = self.errors.ndim == 3 and self.errors.shape[::2] == (series_count, len(self._near_leads))
            if not (fits and self.errors.size and np.isfinite(self.errors).all()):
                raise ForecastError("The scenarios' errors need a number for each series, path and lead. Check them.")

        if not self.weights[self.leads == 0].sum() > 0:
            raise ForecastError("No scenario is for the first step ahead. Give some the lead 0 and a weight above 0.")

    def __repr__(self) -> str:
        steps = describe_steps(self.mean.shape[1], self.step)
        return f"<Scenarios: {len(self.weights):,} for {len(self.names):,} series, {steps} from {self.start}>"

    def select(self, names: Sequence[str]) -> "Scenarios":
        """Return the same scenarios for only these series, in this order.

        Args:
            names: The series to keep.

        Raises:
            ForecastError: One of them is absent.
        """
        rows = pd.Index(self.names).get_indexer(list(names))
        if (rows < 0).any():
            missing = listed(name for name, row in zip(names, rows, strict=True) if row < 0)
            raise ForecastError(f"The scenarios lack the series {missing}. Train on traffic that has them.")
        return self.with_rows(names, lambda values: values[rows])

    def with_rows(self, names: Sequence[str], convert: Callable[[Floats], Floats]) -> "Scenarios":
        """Return the scenarios of other series, which are worked out from these.

        Args:
            names: The new series.
            convert: Turns any array with a row for each of these series into one with a row for each new one.
        """
        arrays: dict[str, Any] = {name: convert(values) for name, values in self._arrays(_ARRAYS_BY_SERIES).items()}
        return replace(self, names=tuple(names), **arrays)

    def aligned_with(self, traffic: Traffic) -> "Scenarios":
        """Return stored scenarios with the times and names that their source has as it is read now.

        Args:
            traffic: Newly read from the source that they were made from.
        """
        new_names = reordered(self.names, traffic.names)
        aligned = replace(self, names=tuple(new_names.get(name, name) for name in self.names))
        if traffic.restamped and not self.times_are_starts:
            return replace(aligned, start=self.start - self.step, times_are_starts=True)
        return aligned

    def scaled(self, factor: float) -> "Scenarios":
        """Return the scenarios with every rate multiplied, also those of the forecast and the past.

        Args:
            factor: The multiplier, 0 or more.
        """
        return self.with_rows(self.names, lambda values: values * factor)

    def by_step(self) -> tuple[Floats, Floats]:
        """Return as many scenarios as are known for each step of the forecast.

        A step that has none of its own takes the errors of the last one before it that has.

        Returns:
            The rates in Mbit/s, as (series, steps, scenarios), and their chances, as (steps, scenarios).
        """
        leads = self._near_leads
        if self.errors is not None:
            errors = self.errors.transpose(0, 2, 1)
            chances = np.ones(errors.shape[1:])
        else:
            columns = [np.flatnonzero(self.leads == lead) for lead in leads]
            chances = np.zeros((len(leads), max(map(len, columns))))
            errors = np.zeros((len(self.names), *chances.shape))
            for row, (lead, own) in enumerate(zip(leads, columns, strict=True)):
                errors[:, row, : len(own)] = self.rates[:, own] - self.mean[:, [lead]]
                chances[row, : len(own)] = self.weights[own]

        rows = np.searchsorted(leads, np.arange(self.mean.shape[1]), "right") - 1
        chances /= chances.sum(axis=1, keepdims=True)
        return np.maximum(0.0, self.mean[:, :, None] + errors[:, rows]), chances[rows]

    @property
    def _near_leads(self) -> Ints:
        """The steps of the forecast that have scenarios of their own."""
        return np.unique(self.leads[(self.leads != LATER) & (self.leads < self.mean.shape[1]) & (self.weights > 0)])

    def _arrays(self, names: Sequence[str]) -> dict[str, Any]:
        """Return those of the arrays with these names that the scenarios have."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def time_of(self, lead: int) -> pd.Timestamp:
        """Return the time of a step ahead.

        Args:
            lead: Steps after `start`.
        """
        return self.start + lead * self.step

    def to_frame(self) -> pd.DataFrame:
        """Return the long table `scenario, lead, ds, weight, unique_id, rate`, with rates in Mbit/s.

        `ds` is the time of the scenario's step, and NaT for one that stands for any later step.
        """
        scenario, series = np.indices(self.rates.T.shape).reshape(2, -1)
        times = (self.start + pd.Index(self.leads) * self.step).as_unit("ns").where(self.leads != LATER)
        return pd.DataFrame(
            {
                "scenario": scenario,
                "lead": self.leads[scenario],
                "ds": times[scenario],
                "weight": self.weights[scenario],
                "unique_id": np.array(self.names, object)[series],
                "rate": self.rates[series, scenario],
            }
        )

    def save(self, path: str | Path) -> None:
        """Write the scenarios as a zip file of NumPy arrays, whole or not at all. Nothing in it is pickled.

        Args:
            path: The file to write. The notices are not kept in it.
        """
        description: dict[str, Any] = {
            "format": FORMAT,
            "names": self.names,
            "start": self.start.isoformat(),
            "step_seconds": self.step.total_seconds(),
            "findings": [finding.to_record() for finding in self.findings],
            "times_are_starts": self.times_are_starts,
        }
        if self.labels:
            description["labels"] = {name: dict(self.labels[name]) for name in self.names if name in self.labels}
        write_archive(Path(path), description, self._arrays(_ARRAYS), compress=False)

    @classmethod
    def load(cls, path: str | Path) -> "Scenarios":
        """Read saved scenarios.

        Args:
            path: A file that `save` wrote, or a training run's output folder.

        Raises:
            ForecastError: The file is missing, damaged, or of a later format.
        """
        path = Path(path)
        if path.is_dir():
            path = path / "cases.npz"

        def build(description: Any, arrays: Any) -> "Scenarios":
            return cls(
                tuple(description["names"]),
                pd.Timestamp(description["start"]),
                pd.Timedelta(seconds=description["step_seconds"]),
                labels={name: dict(own) for name, own in dict(description.get("labels", {})).items()},
                findings=tuple(map(DataFinding.from_record, description.get("findings", ()))),
                times_are_starts=description.get("times_are_starts", False),
                **{name: arrays[name] for name in _ARRAYS if name in arrays},
            )

        return read_archive(path, FORMAT, "a file of scenarios", build)
