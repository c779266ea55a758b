"""Generated link states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from placement.errors import PlacementError
from placement.model.network import Hop
from placement.reliability.signals import Floats


@dataclass(frozen=True, slots=True)
class LinkChanges:
    """Both directions of a link change together, and links change apart from each other."""

    stay_up: float = 0.998
    stay_down: float = 0.8
    flaky: float = 0.25  # the share of links that fail more often
    flaky_stay_up: float = 0.92
    decline: float = 0.0  # by which the chances of staying up have fallen at the last step

    def __post_init__(self) -> None:
        if not all(0 <= x <= 1 for x in (self.stay_up, self.stay_down, self.flaky, self.flaky_stay_up, self.decline)):
            raise PlacementError(f"{self} has a chance outside 0 to 1. Correct it.")

    def draw(self, hops: Sequence[Hop], steps: int, seed: int) -> Floats:
        """(links, steps) of 1 for up and 0 for degraded. Every link starts up."""
        pairs = {pair: row for row, pair in enumerate(dict.fromkeys(frozenset(hop) for hop in hops))}
        random = np.random.default_rng(seed)
        up = np.ones((steps, len(pairs)), bool)
        is_flaky = random.permutation(len(pairs)) < round(self.flaky * len(pairs))
        stay_up = np.where(is_flaky, self.flaky_stay_up, self.stay_up)
        for step in range(1, steps):
            chance = np.where(up[step - 1], stay_up - self.decline * step / steps, 1 - self.stay_down)
            up[step] = random.random(len(pairs)) < chance
        return up.T[[pairs[frozenset(hop)] for hop in hops]].astype(float)
