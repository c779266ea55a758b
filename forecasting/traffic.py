"""Traffic history as a regular panel."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask, bridged, gather
from forecasting.checks.findings import DataChecks, DataFinding, FindingKind
from forecasting.errors import ForecastError, require_whole
from forecasting.spikes import find_spikes

_LEAST_USUAL_QUANTILE = 0.1


@dataclass(frozen=True, eq=False)
class Traffic:
    """The rate of each series at each of a run of equal steps.

    >>> traffic = Traffic(("a>b",), pd.Timestamp("2026-01-05"), pd.Timedelta("1h"), np.array([[1.0, np.nan, 3.0]]))
    >>> traffic
    <Traffic: 1 series, 3 steps of 60min from 2026-01-05 00:00:00>
    >>> len(traffic), traffic.day, str(traffic.times([3])[0])
    (3, 24, '2026-01-05 03:00:00')

    Attributes:
        names: A distinct name for each series, such as "Berlin>Paris".
        start: When the first step begins. A value's time is always the start of its step.
        step: The length of a step.
        values: (series, steps), in Mbit/s. A gap is NaN.
        notices: What was dropped, merged or assumed on the way here.
        labels: Each series' labels or column values, such as {"service": "voice"}, by its name, if it has any.
        findings: What reading it and `check_traffic` have found.
        checks: When the checks believe a fall.
        restamped: Whether the source stamps each step with its end, so that its times were moved back by a step.
    """

    names: tuple[str, ...]
    start: pd.Timestamp
    step: pd.Timedelta
    values: Floats
    notices: tuple[str, ...] = field(default=())
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    findings: tuple[DataFinding, ...] = ()
    checks: DataChecks = field(default_factory=DataChecks)
    restamped: bool = False

    def __post_init__(self) -> None:
        if self.values.ndim != 2 or len(self.values) != len(set(self.names)) or len(self.values) != len(self.names):
            raise ForecastError(
                f"Traffic has {len(self.names)} names and the shape {self.values.shape}. "
                "Give one row of values for each distinct name."
            )
        if (self.values < 0).any() or np.isinf(self.values).any():
            raise ForecastError("Traffic has negative or infinite rates. Mark values that are not known as NaN.")

    def __len__(self) -> int:
        return self.values.shape[1]

    def __repr__(self) -> str:
        return f"<Traffic: {len(self.names):,} series, {describe_steps(len(self), self.step)} from {self.start}>"

    @property
    def day(self) -> int:
        """The number of steps in a day, at least 1."""
        return max(1, round(pd.Timedelta(days=1) / self.step))

    @property
    def week(self) -> int:
        """The number of steps in a week, at least 1."""
        return max(1, round(pd.Timedelta(weeks=1) / self.step))

    @cached_property
    def fingerprint(self) -> str:
        """A short hash of the names, times and values, which tells whether two runs saw the same data."""
        digest = hashlib.sha256(repr((self.names, self.start.isoformat(), self.step.value)).encode())
        digest.update(np.nan_to_num(self.values, nan=-1.0).astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def times(self, steps: Ints | Sequence[int]) -> pd.DatetimeIndex:
        """Return the time of each of these steps.

        Args:
            steps: Step numbers, counted from 0. They may lie past the end.
        """
        return self.start + pd.to_timedelta(np.asarray(steps, np.int64) * self.step.value, unit="ns")

    def time_of(self, step: int) -> pd.Timestamp:
        """Return when one step begins.

        Args:
            step: Its number, counted from 0. It may lie past the end.
        """
        return self.start + step * self.step

    def days(self, steps: Ints) -> Floats:
        """Return each step as days since 1970, so that the time of day and week is the same in any excerpt.

        Args:
            steps: Step numbers, of any shape.
        """
        return (self.start.value + steps * float(self.step.value)) / pd.Timedelta(days=1).value

    def values_at(self, steps: Ints) -> Floats:
        """Return each series' rate at these steps, with NaN for a step outside the history.

        Args:
            steps: Step numbers, of any shape.

        Returns:
            (series, *steps.shape), in Mbit/s.
        """
        return gather(self.values, steps)

    def until(self, steps: int) -> "Traffic":
        """Return the beginning of the history.

        Args:
            steps: How many steps to keep.
        """
        return replace(self, values=self.values[:, :steps])

    def select(self, names: Sequence[str]) -> "Traffic":
        """Return these series in this order.

        Args:
            names: The series to keep. One that is absent becomes a series of gaps.
        """
        if tuple(names) == self.names:
            return self
        return replace(self, names=tuple(names), values=self.to_wide().reindex(columns=names).to_numpy(float).T)

    def window_origins(self, holdout: int, horizon: int) -> Ints:
        """Cut the end of the history into windows for a backtest, and return the first step of each.

        Args:
            holdout: How many of the last steps are held out.
            horizon: The steps in a window. The last window may be cut short.

        Raises:
            ForecastError: The holdout leaves no history before it.
        """
        require_whole("The backtest", holdout=holdout, horizon=horizon)
        if holdout >= len(self):
            raise ForecastError(
                f"A holdout of {holdout} steps leaves nothing to learn from: the history has {len(self)}. Shorten it."
            )
        return np.arange(len(self) - holdout, len(self), horizon)

    def spikes(self, known: int | None = None) -> Mask:
        """Mark the false spikes: values over 30 times the third-highest of the week or two before them.

        Args:
            known: The first 12 steps have no past, and are judged among themselves. So that a backtest does not look
                ahead, only the first `known` steps take part in that. By default all do.

        Returns:
            (series, steps), true at a spike.
        """
        return find_spikes(self.values, self.week, len(self) if known is None else known)

    def without_spikes(self, known: int | None = None) -> "Traffic":
        """Return the traffic with each false spike turned into a gap.

        Args:
            known: As for `spikes`.
        """
        return replace(self, values=np.where(self.spikes(known), np.nan, self.values))

    def without_faults(self, known: int | None = None) -> "Traffic":
        """Return the traffic as models see it, with a gap for each false spike and for what the `findings` set aside.

        Args:
            known: As for `spikes`.
        """
        return replace(self, values=np.where(self.set_aside(), np.nan, self.values)).without_spikes(known)

    def set_aside(self) -> Mask:
        """Mark the readings that the `findings` do not take for real traffic, as (series, steps)."""
        return self.covered_by(found for found in self.findings if found.kind.is_gap)

    def ended(self) -> Mask:
        """Mark the steps in which each series counts as ended, as (series, steps)."""
        return self.covered_by(found for found in self.findings if found.kind is FindingKind.ENDED)

    def covered_by(self, findings: Iterable[DataFinding]) -> Mask:
        """Mark the values that these findings bear on, as (series, steps).

        Args:
            findings: Any, such as some of this traffic's own.
        """
        covered = np.zeros(self.values.shape, bool)
        rows: dict[str, int | slice] = {"": slice(None), **{name: row for row, name in enumerate(self.names)}}
        for found in findings:
            if found.series in rows:
                first = max(0, (found.start - self.start) // self.step)
                end = len(self) if found.end is None else max(0, (found.end - self.start) // self.step)
                covered[rows[found.series], first:end] = True
        return covered

    def cleaned_rates(self, known: int | None = None) -> Floats:
        """Return the rates as a planner should see them, with faults and gaps filled from the past.

        Args:
            known: As for `spikes`.

        Returns:
            (series, steps), in Mbit/s. A series is 0 before its first value, and once it has ended.
        """
        return np.where(self.ended(), 0.0, np.nan_to_num(bridged(self.without_faults(known).values, self.day)))

    def summary(self) -> pd.DataFrame:
        """Return each series' `last`, `usual` and `peak` rate, false spikes aside.

        Returns:
            A row for each `unique_id`, in Mbit/s. The usual rates add up to about the median total.
        """
        rates = self.cleaned_rates()
        totals = rates.sum(axis=0)
        median_over_mean = np.median(totals) / totals.mean() if totals.any() else 0.0
        usual = rates.mean(axis=1) * median_over_mean
        # One series' bursts must not shrink the steady ones.
        usual = np.maximum(usual, np.quantile(rates, _LEAST_USUAL_QUANTILE, axis=1))

        columns = {"last": rates[:, -1], "usual": usual, "peak": rates.max(axis=1)}
        return pd.DataFrame(columns, pd.Index(self.names, name="unique_id"))

    def label_frame(self) -> pd.DataFrame:
        """Return the long table `unique_id, label, value`, with a row for each label of each series."""
        rows = [(name, *label) for name in self.names for label in sorted(self.labels.get(name, {}).items())]
        return pd.DataFrame(rows, columns=["unique_id", "label", "value"])

    def to_wide(self) -> pd.DataFrame:
        """Return a table with a row for each time and a column for each series."""
        return pd.DataFrame(self.values.T, self.times(np.arange(len(self))), list(self.names))

    def to_frame(self) -> pd.DataFrame:
        """Return the long table `unique_id, ds, y`, which has no rows for gaps."""
        series, steps = np.nonzero(~np.isnan(self.values))
        names = np.array(self.names, object)[series]
        return pd.DataFrame({"unique_id": names, "ds": self.times(steps), "y": self.values[series, steps]})


def describe_steps(count: int, step: pd.Timedelta) -> str:
    """Return words such as "24 steps of 60min"."""
    noun = "step" if count == 1 else "steps"
    return f"{count:,} {noun} of {step.total_seconds() / 60:g}min"
