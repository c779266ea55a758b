"""Stretches of steps in which something holds."""

import numpy as np
from numpy.typing import NDArray


def spans(steps: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the first step of each run of true values, and the step after its last.

    >>> spans(np.array([True, False, True, True]))
    [(0, 1), (2, 4)]
    """
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
