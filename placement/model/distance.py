"""Costs that grow with a distance in hops."""

from dataclasses import dataclass
from math import isfinite, sqrt

from placement.errors import PlacementError, require_amounts

FARTHEST = 300  # hops past which the exponential part stays as it is, so that it cannot overflow
_LARGEST_BASE = 10  # whose power of FARTHEST is still a float


@dataclass(frozen=True, slots=True)
class DistanceCost:
    """A cost that is 0 for no hops, and else `constant + scale × base^hops + linear × hops + root × √hops`.

    The first two parts are Quang et al.'s equations 7 and 8, and the others the penalties of Nguyen's chapter 3.

    >>> [round(DistanceCost(200, -100, 0.8).at(hops)) for hops in (0, 1, 2, 50)]
    [0, 120, 136, 200]

    Attributes:
        constant: What any distance above 0 costs.
        scale: The factor of the exponential part, which is below 0 for a cost that levels off.
        base: Its base.
        linear: The cost of each hop.
        root: The factor of the square root of the hops.
        per_function: For moves, whether to charge each instance's distance, and not its service's total.
    """

    constant: float = 0.0
    scale: float = 0.0
    base: float = 1.0
    linear: float = 0.0
    root: float = 0.0
    per_function: bool = False

    def __post_init__(self) -> None:
        require_amounts("A distance cost", base=self.base, linear=self.linear, root=self.root)
        if self.base > _LARGEST_BASE or not isfinite(self.constant + self.scale):
            raise PlacementError(
                f"A distance cost is too large. Give finite numbers, and a base of at most {_LARGEST_BASE}."
            )
        require_amounts("A distance cost", constant=abs(self.constant), scale=abs(self.scale))
        if self.scale * (self.base - 1) < 0 or self.at(1) < 0:
            raise PlacementError(
                "A distance cost falls as the distance grows. Give a scale above 0 with a base above 1, or one below "
                "0 with a base below 1 and a constant that covers it."
            )

    def at(self, hops: int) -> float:
        """Return the cost of this many hops."""
        if not hops:
            return 0.0
        exponential = self.scale * self.base ** min(hops, FARTHEST)
        return self.constant + exponential + self.linear * hops + self.root * sqrt(hops)
