"""Generated traffic of others on the same links (Yao et al., equation 25 and section 6.2.4)."""

from dataclasses import dataclass

import numpy as np

from placement.errors import PlacementError
from placement.planning.loads import Floats


@dataclass(frozen=True, slots=True)
class BackgroundTraffic:
    """Other traffic as shares of a link's capacity, drawn anew in each step.

    Attributes:
        low: The least share.
        mean: The mean share. A draw is uniform from `low` to here, or from here to `high`.
        high: The greatest share.
        links: The share of the links that carry any.
        drift: The number of steps after which other links carry it. None keeps it on the same ones.
    """

    low: float = 0.1
    mean: float = 0.2
    high: float = 0.5
    links: float = 1.0
    drift: int | None = None

    def __post_init__(self) -> None:
        shares_rise = 0 <= self.low <= self.mean <= self.high
        drift_is_valid = self.drift is None or self.drift > 0
        if not (shares_rise and 0 <= self.links <= 1 and drift_is_valid):
            raise PlacementError(
                f"{self} cannot be drawn. Give 0 <= low <= mean <= high, links up to 1, drift above 0."
            )

    def draw(self, links: int, steps: int, seed: int) -> Floats:
        """Draw the shares, as (links, steps). Which links are busy does not depend on the number of steps."""
        random = np.random.default_rng([seed, 0])
        is_below_mean = random.random((links, steps)) * (self.high - self.low) < self.high - self.mean
        far_end = np.where(is_below_mean, self.low, self.high)
        shares = self.mean + random.random((links, steps)) * (far_end - self.mean)

        eras = np.arange(steps) // (self.drift or steps)
        ranks = np.array([np.random.default_rng([seed, era + 1]).permutation(links) for era in range(eras[-1] + 1)])
        is_busy = round(self.links * links) > ranks[eras].T
        return shares * is_busy
