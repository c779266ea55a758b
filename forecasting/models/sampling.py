"""Drawing the past forecasts that a model shared by all series is trained on, and forecasting in blocks."""

from collections.abc import Iterator

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.traffic import Traffic


def draw_training_points(
    importance: Floats, history: Traffic, horizon: int, most: int, random: np.random.Generator
) -> Ints:
    """Draw up to `most` flat indices into `importance` (series, steps), in proportion to it.

    A series that never carries traffic is passed over.
    """
    carries_traffic = (np.nan_to_num(history.values) > 0).any(axis=1, keepdims=True)
    chance = np.nan_to_num(importance * carries_traffic) + 1e-300
    return random.choice(chance.size, min(most, horizon * chance.size), p=(chance / chance.sum()).ravel())


def index_blocks(shape: tuple[int, ...], size: int) -> Iterator[tuple[Ints, ...]]:
    """Yield the indices of every element of an array of this shape, `size` at a time, as one array for each axis."""
    count = int(np.prod(shape))
    for first in range(0, count, size):
        yield np.unravel_index(np.arange(first, min(count, first + size)), shape)
