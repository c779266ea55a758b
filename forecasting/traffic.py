"""Traffic history as a regular panel."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.errors import ForecastError

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]


@dataclass(frozen=True, eq=False)
class Traffic:
    """Rates in Mbit/s for each series at each step. A gap is NaN.

    >>> traffic = Traffic(("a>b",), pd.Timestamp("2026-01-05"), pd.Timedelta("1h"), np.array([[1.0, np.nan, 3.0]]))
    >>> len(traffic), traffic.day, str(traffic.times([3])[0])
    (3, 24, '2026-01-05 03:00:00')
    """

    names: tuple[str, ...]
    start: pd.Timestamp
    step: pd.Timedelta
    values: Floats  # (series, steps)
    notices: tuple[str, ...] = field(default=())  # what was dropped, merged or assumed on the way here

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

    @property
    def day(self) -> int:
        """Steps in a day, at least 1."""
        return max(1, round(pd.Timedelta(days=1) / self.step))

    @property
    def week(self) -> int:
        return max(1, round(pd.Timedelta(weeks=1) / self.step))

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.names, self.start.isoformat(), self.step.value)).encode())
        digest.update(np.nan_to_num(self.values, nan=-1.0).astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def times(self, steps: Ints | Sequence[int]) -> pd.DatetimeIndex:
        """The timestamp of each step, also past the end."""
        return self.start + pd.to_timedelta(np.asarray(steps, np.int64) * self.step.value, unit="ns")

    def days(self, steps: Ints) -> Floats:
        """Each step as days since 1970, so that the time of day and week is the same in any excerpt."""
        return (self.start.value + steps * float(self.step.value)) / pd.Timedelta(days=1).value

    def until(self, steps: int) -> "Traffic":
        """The first `steps` steps."""
        return replace(self, values=self.values[:, :steps])

    def select(self, names: Sequence[str]) -> "Traffic":
        """These series in this order. One that is absent is all gaps."""
        if tuple(names) == self.names:
            return self
        return replace(self, names=tuple(names), values=self.to_wide().reindex(columns=names).to_numpy(float).T)

    def to_wide(self) -> pd.DataFrame:
        return pd.DataFrame(self.values.T, self.times(np.arange(len(self))), list(self.names))

    def to_frame(self) -> pd.DataFrame:
        """The long table `unique_id, ds, y`, without gaps."""
        series, steps = np.nonzero(~np.isnan(self.values))
        names = np.array(self.names, object)[series]
        return pd.DataFrame({"unique_id": names, "ds": self.times(steps), "y": self.values[series, steps]})


def gather(values: Floats, steps: Ints) -> Floats:
    """`values[:, steps]`, with NaN for steps outside the history."""
    inside = (steps >= 0) & (steps < values.shape[1])
    return np.where(inside, values[:, np.clip(steps, 0, values.shape[1] - 1)], np.nan)


def targets(origins: Ints, horizon: int) -> Ints:
    """(origins, horizon): the steps that each forecast is for. A forecast from origin `o` sees steps before `o`."""
    return origins[:, None] + np.arange(horizon)
