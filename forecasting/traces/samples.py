"""What every reader yields: values with their series and times, not yet in one unit or on one grid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.errors import FaultAt, ForecastError
from forecasting.files.units import Unit
from forecasting.traffic import Floats, Ints

EARLIEST, LATEST = 0, 7_258_118_400  # seconds from 1970 to 1970 and 2200
SECOND = 10**9
_ROUND_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 86400]) * SECOND
_ENOUGH = 300_000  # samples to tell the step from


class Column(NamedTuple):
    """What became of a column, or of a metric in a long table."""

    name: str
    use: str  # "time", "source", "target", "label", "value", "metric", "unit", "duration" or "left out"
    reason: str = ""  # why it is left out


@dataclass(frozen=True, eq=False)
class Samples:
    names: tuple[str, ...]
    units: tuple[Unit, ...]  # of each series
    series: Ints  # (samples,), like the next two: the index of the name
    times: Ints  # ns since 1970
    values: Floats  # NaN where the file has none
    zoned: bool  # the times are UTC; else they have no zone
    notices: tuple[str, ...] = ()
    place: Callable[[int], str] | None = None  # where a sample is in its file
    format: str = "table"  # of the file, for the user
    columns: tuple[Column, ...] = ()
    flows: bool = False  # the columns show that each sample is a flow record
    durations: Floats | None = None  # (samples,): the seconds that each took, where the file says
    from_prometheus: bool = False  # whose counters never wrap, and whose last sample is repeated

    def at(self, index: Ints | NDArray[np.bool_] | slice) -> "Samples":
        durations = None if self.durations is None else self.durations[index]
        series = self.series[index]
        times = self.times[index]
        values = self.values[index]
        return replace(self, series=series, times=times, values=values, durations=durations, place=None)

    def of_kind(self, kind: str) -> NDArray[np.bool_]:
        """(samples,): whether each is a "rate", an "amount" or a "counter"."""
        return np.array([unit.kind == kind for unit in self.units])[self.series]

    def order(self) -> Ints:
        """The samples' indices by series, and then by time. It is quick if each series is in order already."""
        order = np.argsort(self.series.astype(np.min_scalar_type(len(self.names))), kind="stable")
        backwards = (np.diff(self.times[order]) < 0) & (np.diff(self.series[order]) == 0)
        return np.lexsort((self.times, self.series)) if backwards.any() else order

    def noting(self, notices: Iterable[str]) -> "Samples":
        return replace(self, notices=(*self.notices, *notices))

    def stamp(self, time: int | np.integer) -> pd.Timestamp:
        return pd.Timestamp(int(time), tz="UTC" if self.zoned else None)

    def require_values(self) -> None:
        if np.isnan(self.values).all():
            raise ForecastError("The table holds no values. Check that it is the right one.")

    def refuse(self, wrong: NDArray[np.bool_], message: str) -> None:
        """Raise an error for the first sample that is wrong, with its value in place of the `{}`."""
        if wrong.any():
            first = int(wrong.argmax())
            named = f"{self.names[self.series[first]]} at {self.stamp(self.times[first])}"
            message = message.replace("{}", f"{self.values[first]:g}")
            raise FaultAt(f"{self.place(first) if self.place else named}: {message}")

    def cadence(self) -> tuple[int, int]:
        """The usual distance between a series' times, and a time on the grid that most lie on. Both are in ns."""
        ranks = np.argsort(np.argsort(self.names))
        # Empty cells show the step too, unless they are so many that the export is finer than the measurement.
        empty = np.isnan(self.values)
        telling = ~empty if empty.mean() > 0.4 else True
        for stride in dict.fromkeys((len(self.times) // _ENOUGH + 1, 1)):
            some = (ranks % stride == 0)[self.series] & telling
            series = self.series[some]
            times = self.times[some]
            order = np.lexsort((times, series))
            distances = np.diff(times[order])[np.diff(series[order]) == 0]
            if (distances := distances[distances > 0]).size:
                step = usual_distance(distances)
                if step >= 28 * 86400 * SECOND:
                    raise ForecastError(
                        "The times are a month or more apart. Give weekly values or finer, and check the dates."
                    )
                return step, _phase(times, step)
        raise ForecastError("No series has two different times, so the step is not known. Give more history.")

    def slots(self) -> Ints:
        """(samples,): the nearest point of that grid, which is the same for times that differ only by jitter."""
        step, phase = self.cadence()
        return (self.times - phase + step // 2) // step


def usual_distance(distances: Ints) -> int:
    """Rounded where the times jitter."""
    short = np.quantile(distances, 0.25, method="lower")
    usual = int(np.quantile(distances[distances < 1.5 * short], 0.5, method="lower"))
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / usual)).argmin()])
    return nearest if abs(nearest / usual - 1) < 0.05 else usual


def _phase(times: Ints, step: int) -> int:
    """It is a round time if the times scatter around one."""
    first = int(times.min())
    offsets = (times - first + step // 2) % step - step // 2
    centre = first + int(np.median(offsets))
    jitter = int(np.ptp(np.quantile(offsets, [0.1, 0.9])))
    for unit in (step, 60 * SECOND, SECOND):
        if abs((rounded := (centre + unit // 2) // unit * unit) - centre) <= jitter / 2:
            return rounded
    return centre


def spell_step(step: int) -> str:
    """
    >>> spell_step(300 * SECOND)
    '5min'
    """
    lengths = {"D": 86400 * SECOND, "h": 3600 * SECOND, "min": 60 * SECOND}
    return next((f"{step // size}{unit}" for unit, size in lengths.items() if step % size == 0), f"{step / SECOND:g}s")
