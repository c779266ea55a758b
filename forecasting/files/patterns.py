"""Choosing series by name."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from forecasting.files.names import match_pattern
from forecasting.files.series_names import shorter_names


def matching(names: Sequence[str], pattern: str) -> NDArray[np.bool_]:
    """Return whether each series matches the pattern, in any letter case.

    >>> matching(["Bern>Chur", "Bern>Chur#2", "Chur>Bern"], "bern>chur").tolist()
    [True, True, False]

    Args:
        names: The names of the series.
        pattern: A name in which `*`, and only that, stands for any text. `A>B` takes in `A>B#2` and
            `A>B#service=voice`.

    Returns:
        A mask of shape (series,).
    """
    stars_only = re.sub(r"[?\[]", r"[\g<0>]", pattern.strip())
    forms = {name: shorter_names(name) for name in names}
    matched = set(match_pattern(stars_only, forms, spellings=[str.lower]))
    return np.array([name in matched for name in names])
