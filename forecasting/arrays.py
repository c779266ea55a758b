"""Operations on arrays that have a row for each series and a column for each step, with NaN for a gap."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]


def gather(values: Floats, steps: Ints) -> Floats:
    """Return `values[:, steps]`, with NaN for steps outside the history."""
    inside = (steps >= 0) & (steps < values.shape[1])
    return np.where(inside, values[:, np.clip(steps, 0, values.shape[1] - 1)], np.nan)


def targets(origins: Ints, horizon: int) -> Ints:
    """Return the step that each forecast is for, as (origins, horizon).

    A forecast from an origin sees the steps before that origin, so its first target is the origin itself.
    """
    return origins[:, None] + np.arange(horizon)


def filled(values: Floats) -> Floats:
    """Fill each gap with the last value before it. Gaps before a series' first value stay NaN."""
    known_steps = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    latest = np.maximum.accumulate(known_steps, axis=1)
    return np.take_along_axis(values, latest, axis=1)
