"""Generated traffic of others on the same links (Yao et al., equation 25 and section 6.2.4)."""

from dataclasses import dataclass

import numpy as np

from placement.errors import PlacementError
from placement.planning.loads import Floats


@dataclass(frozen=True, slots=True)
class BackgroundTraffic:
    """Shares of capacity, drawn anew each step: evenly from `low` to `mean` or from there to `high`."""

    low: float = 0.1
    mean: float = 0.2
    high: float = 0.5
    links: float = 1.0  # the share of links that carry any
    drift: int | None = None  # steps after which other links do

    def __post_init__(self) -> None:
        if not (
            0 <= self.low <= self.mean <= self.high and 0 <= self.links <= 1 and (self.drift is None or self.drift > 0)
        ):
            raise PlacementError(
                f"{self} cannot be drawn. Give 0 <= low <= mean <= high, links up to 1, drift above 0."
            )

    def draw(self, links: int, steps: int, seed: int) -> Floats:
        """(links, steps). Which links are busy does not depend on the number of steps."""
        random = np.random.default_rng([seed, 0])
        eras = np.arange(steps) // (self.drift or steps)
        busy = np.array([np.random.default_rng([seed, era + 1]).permutation(links) for era in range(eras[-1] + 1)])
        lower = random.random((links, steps)) * (self.high - self.low) < self.high - self.mean
        shares = self.mean + random.random((links, steps)) * (np.where(lower, self.low, self.high) - self.mean)
        return shares * (round(self.links * links) > busy[eras].T)
