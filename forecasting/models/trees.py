"""Fitted regression trees as plain arrays, so that a saved model needs neither pickle nor one scikit-learn version."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from forecasting.arrays import Floats, Ints
from forecasting.threads import threads_for

_BLOCK = 20_000  # rows for a thread at a time
_LANES = 64  # rows that go down a tree side by side


@dataclass(frozen=True, slots=True)
class Forest:
    """Boosted trees, with the nodes of all of them in flat arrays."""

    baseline: float  # the prediction before any tree
    roots: Ints  # (trees,): the first node of each
    feature: Ints  # by node; -1 at a leaf
    number: Floats  # the threshold, or a leaf's value
    children: Ints  # (nodes, 3): where to go at or below the threshold, above it, and on NaN

    @classmethod
    def of(cls, regressor: Any) -> "Forest":
        """Copy the trees out of a fitted HistGradientBoostingRegressor."""
        trees = [tree.nodes for (tree,) in regressor._predictors]
        sizes = [len(tree) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        nodes = np.concatenate(trees)

        root_of_node = np.repeat(roots, sizes)
        left = nodes["left"] + root_of_node
        right = nodes["right"] + root_of_node
        on_nan = np.where(nodes["missing_go_to_left"], left, right)
        return cls(
            baseline=float(regressor._baseline_prediction.item()),
            roots=roots,
            feature=np.where(nodes["is_leaf"], -1, nodes["feature_idx"]).astype(np.int32),
            number=np.where(nodes["is_leaf"], nodes["value"], nodes["num_threshold"]),
            children=np.stack([left, right, on_nan], axis=1).astype(np.int32),
        )

    def predict(self, rows: Floats) -> Floats:
        """Return the prediction for each of these rows of features."""
        total = np.full(len(rows), self.baseline)
        descend = _compiled_descend()
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(rows), _BLOCK))
        Parallel(threads_for(len(rows), _BLOCK), require="sharedmem")(
            delayed(descend)(rows[block], self.roots, self.feature, self.number, self.children, total[block])
            for block in blocks
        )
        return total


def _descend(rows: Floats, roots: Ints, feature: Ints, number: Floats, children: Ints, total: Floats) -> None:
    """Add each row's leaves to its total. Rows go down a tree side by side, which hides the wait for each step."""
    at = np.empty(_LANES, np.int32)
    for first in range(0, len(rows), _LANES):
        count = min(_LANES, len(rows) - first)
        for root in roots:
            at[:] = root
            moving = True
            while moving:
                moving = False
                for row in range(count):
                    node = at[row]
                    value = rows[first + row, max(feature[node], 0)]
                    # 0 is left, 1 is right and 2 is for NaN. A sum spares the processor a branch that it would miss.
                    side = (value > number[node]) + 2 * (value != value)
                    child = children[node, side]
                    at[row] = node if feature[node] < 0 else child
                    moving |= feature[node] >= 0
            for row in range(count):
                total[first + row] += number[at[row]]


@cache
def _compiled_descend() -> Callable[..., None]:
    """Compile `_descend` on its first use, so that importing this module does not load numba."""
    import numba

    return numba.njit(_descend, nogil=True)
