"""Fitted regression trees as plain arrays, so that a saved model needs neither pickle nor one scikit-learn version."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from forecasting.threads import threads_for
from forecasting.traffic import Floats, Ints

_BLOCK = 20_000  # rows


@dataclass(frozen=True, slots=True)
class Forest:
    baseline: float
    roots: Ints
    feature: Ints  # by node; -1 at a leaf
    number: Floats  # the threshold, or a leaf's value
    children: Ints  # (nodes, 3): where to go at or below the threshold, above it, and on NaN

    @classmethod
    def of(cls, regressor: Any) -> "Forest":
        """From a fitted HistGradientBoostingRegressor."""
        trees = [tree.nodes for (tree,) in regressor._predictors]
        sizes = [len(tree) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        nodes = np.concatenate(trees)
        left, right = (nodes[side] + np.repeat(roots, sizes) for side in ("left", "right"))
        return cls(
            float(regressor._baseline_prediction.item()),
            roots,
            np.where(nodes["is_leaf"], -1, nodes["feature_idx"]).astype(np.int32),
            np.where(nodes["is_leaf"], nodes["value"], nodes["num_threshold"]),
            np.stack([left, right, np.where(nodes["missing_go_to_left"], left, right)], axis=1).astype(np.int32),
        )

    def predict(self, rows: Floats) -> Floats:
        total = np.full(len(rows), self.baseline)
        descend = _compiled()
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(rows), _BLOCK))
        Parallel(threads_for(len(rows), _BLOCK), require="sharedmem")(
            delayed(descend)(rows[block], self.roots, self.feature, self.number, self.children, total[block])
            for block in blocks
        )
        return total


def _descend(rows: Floats, roots: Ints, feature: Ints, number: Floats, children: Ints, total: Floats) -> None:
    """Add each row's leaves to its total. Rows go down a tree side by side, which hides the wait for each step."""
    at = np.empty(64, np.int32)
    for first in range(0, len(rows), len(at)):
        count = min(len(at), len(rows) - first)
        for root in roots:
            at[:] = root
            moving = True
            while moving:
                moving = False
                for row in range(count):
                    node = at[row]
                    value = rows[first + row, max(feature[node], 0)]
                    child = children[node, (value > number[node]) + 2 * (value != value)]
                    at[row] = node if feature[node] < 0 else child
                    moving |= feature[node] >= 0
            for row in range(count):
                total[first + row] += number[at[row]]


@cache
def _compiled() -> Callable[..., None]:
    import numba

    return numba.njit(_descend, nogil=True)
