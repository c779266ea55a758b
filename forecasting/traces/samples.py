"""Hold what every reader yields: values with their series and times, not yet in one unit or on one grid."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask
from forecasting.checks.findings import DataFinding
from forecasting.errors import FaultAt, ForecastError
from forecasting.files.series_names import Labels
from forecasting.files.times import SECOND
from forecasting.files.units import Unit

MINUTE = 60 * SECOND
DAY = 86_400 * SECOND
ENOUGH_SAMPLES = 300_000  # to tell how a file's times are spaced

_ROUND_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 86400]) * SECOND
_MOST_EMPTY = 0.4  # share of empty cells above which an export is finer than the measurement


class Column(NamedTuple):
    """What became of a column, or of a metric in a long table.

    Attributes:
        name: Its name in the file.
        use: "time", "source", "target", "label", "value", "metric", "unit", "duration" or "left out".
        reason: Why it is left out.
    """

    name: str
    use: str
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Samples:
    """The values of a file, each with its series and time, in any order.

    Attributes:
        names: Each series' name.
        units: Each series' unit.
        series: (samples,), the index of each sample's series.
        times: (samples,), in ns since 1970.
        values: (samples,), in the series' unit, and NaN where the file has none.
        zoned: Whether the times are UTC. Otherwise they have no zone.
        notices: What the user should know about the reading so far.
        place: Gives a sample's place in its file, such as "line 12".
        format: The file's format, for the user.
        columns: What became of each column.
        flows: Whether the columns show that each sample is a flow record.
        durations: (samples,), the seconds that each took, where the file says.
        from_prometheus: Whether Prometheus answered. Its counters never wrap, and it repeats the last sample.
        labels: Those of each series that has any, by its name.
        findings: The faults that were found in reading them.
        stamped_at_end: Whether the source gives each value the time at which its step ends.
        finest_step: That step in ns, where it is not the usual distance between the times.
        moved_back: The ns by which times were moved to the starts of their steps.
    """

    names: tuple[str, ...]
    units: tuple[Unit, ...]
    series: Ints
    times: Ints
    values: Floats
    zoned: bool
    notices: tuple[str, ...] = ()
    place: Callable[[int], str] | None = None
    format: str = "table"
    columns: tuple[Column, ...] = ()
    flows: bool = False
    durations: Floats | None = None
    from_prometheus: bool = False
    labels: Mapping[str, Labels] = field(default_factory=dict)
    findings: tuple[DataFinding, ...] = ()
    stamped_at_end: bool = False
    finest_step: int | None = None
    moved_back: int = 0

    def at(self, index: Ints | Mask | slice) -> "Samples":
        """Return the samples that an index, mask or slice selects. They lose their places in the file."""
        return replace(
            self,
            series=self.series[index],
            times=self.times[index],
            values=self.values[index],
            durations=None if self.durations is None else self.durations[index],
            place=None,
        )

    def of_kind(self, kind: str) -> Mask:
        """Return whether each sample's unit is of this kind: "rate", "amount" or "counter"."""
        return np.array([unit.kind == kind for unit in self.units])[self.series]

    def of_every_nth_series(self, stride: int) -> Mask:
        """Return whether each sample is of every `stride`-th series by name, whatever the order in the file."""
        ranks = np.argsort(np.argsort(self.names))
        return (ranks % stride == 0)[self.series]

    def order(self) -> Ints:
        """Return the samples' indices by series, and then by time. It is quick if each series is in order already."""
        order = np.argsort(self.series.astype(np.min_scalar_type(len(self.names))), kind="stable")
        backwards = (np.diff(self.times[order]) < 0) & (np.diff(self.series[order]) == 0)
        return np.lexsort((self.times, self.series)) if backwards.any() else order

    def noting(self, notices: Iterable[str]) -> "Samples":
        """Return the samples with these further notices."""
        return replace(self, notices=(*self.notices, *notices))

    def stamp(self, time: int | np.integer) -> pd.Timestamp:
        """Return a time in ns as a timestamp, in UTC if the samples have a zone."""
        return pd.Timestamp(int(time), tz="UTC" if self.zoned else None)

    def require_values(self) -> None:
        """Raise an error if every value is missing."""
        if np.isnan(self.values).all():
            raise ForecastError("The table holds no values. Check that it is the right one.")

    def refuse(self, wrong: Mask, message: str) -> None:
        """Raise an error for the first sample that is wrong, with its value in place of the message's `{}`."""
        if not wrong.any():
            return
        first = int(wrong.argmax())
        named = f"{self.names[self.series[first]]} at {self.stamp(self.times[first])}"
        place = self.place(first) if self.place else named
        raise FaultAt(f"{place}: " + message.replace("{}", f"{self.values[first]:g}"))

    def cadence(self) -> tuple[int, int]:
        """Return the usual distance between a series' times, and a time on the grid that most lie on, both in ns."""
        # Empty cells show the step too, unless they are very many.
        empty = np.isnan(self.values)
        usable = ~empty if empty.mean() > _MOST_EMPTY else True

        # Some of the series will do for a large file. If those have one time each, take all.
        for stride in dict.fromkeys((len(self.times) // ENOUGH_SAMPLES + 1, 1)):
            chosen = self.of_every_nth_series(stride) & usable
            series = self.series[chosen]
            times = self.times[chosen]
            order = np.lexsort((times, series))
            distances = np.diff(times[order])[np.diff(series[order]) == 0]
            distances = distances[distances > 0]
            if not distances.size:
                continue

            step = usual_distance(distances)
            if step >= 28 * DAY:
                raise ForecastError(
                    "The times are a month or more apart. Give weekly values or finer, and check the dates."
                )
            return step, _grid_phase(times, step)
        raise ForecastError("No series has two different times, so the step is not known. Give more history.")

    def slots(self) -> Ints:
        """Return each sample's nearest point on the grid of `cadence`, so that jitter makes no difference."""
        step, phase = self.cadence()
        return (self.times - phase + step // 2) // step


def usual_distance(distances: Ints) -> int:
    """Return the usual one of these distances in ns, ignoring gaps, and as a round step if it is within 5% of one."""
    short = np.quantile(distances, 0.25, method="lower")
    usual = int(np.quantile(distances[distances < 1.5 * short], 0.5, method="lower"))
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / usual)).argmin()])
    return nearest if abs(nearest / usual - 1) < 0.05 else usual


def offsets_from_grid(times: Ints, step: int, phase: int) -> Ints:
    """Return how far each time lies from the nearest point of the grid through `phase`, with its sign."""
    return (times - phase + step // 2) % step - step // 2


def _grid_phase(times: Ints, step: int) -> int:
    """Return a time on the grid that the times scatter around: a round one, if that is within their jitter."""
    first = int(times.min())
    offsets = offsets_from_grid(times, step, first)
    centre = first + int(np.median(offsets))
    jitter = int(np.ptp(np.quantile(offsets, [0.1, 0.9])))
    for unit in (step, MINUTE, SECOND):
        rounded = (centre + unit // 2) // unit * unit
        if abs(rounded - centre) <= jitter / 2:
            return rounded
    return centre


def spell_step(step: int) -> str:
    """Return a step in ns as a user would write it.

    >>> spell_step(300 * SECOND)
    '5min'
    """
    for unit, length in (("D", DAY), ("h", 60 * MINUTE), ("min", MINUTE)):
        if step % length == 0:
            return f"{step // length}{unit}"
    return f"{step / SECOND:g}s"
