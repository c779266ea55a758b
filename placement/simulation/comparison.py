"""What one policy saves against another on the same traffic, and how much of that may be luck."""

from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np
from scipy.special import stdtrit

from placement.planning.loads import Floats

FEWEST_BLOCKS = 4  # for an interval
_MOST_BLOCKS = 7  # A longer replay gets longer blocks, since a busy day tends to follow a busy day.
_MINOR = 0.1  # the part of a saving that may come from lost traffic, if it is to be given as a share


@dataclass(frozen=True, slots=True)
class Saving:
    """What a policy saves against a rival over a whole replay, in money and as a mean over the seeds.

    Attributes:
        rival: The name of the other policy.
        rival_cost: Its total cost.
        amount: By how much the policy's total cost is lower. It is negative if the rival costs less.
        penalty: The part of `amount` that is only the price of lost traffic. The rest is money that is not spent.
        interval: The 95% interval of `amount`, or None if the replay is too short to tell.
    """

    rival: str
    rival_cost: float
    amount: float
    penalty: float
    interval: tuple[float, float] | None

    @property
    def share(self) -> float | None:
        """The saving as a share of the rival's cost, unless that is 0 or lost traffic makes the difference."""
        if not self.rival_cost or abs(self.penalty) > _MINOR * abs(self.amount):
            return None
        return self.amount / self.rival_cost

    @property
    def may_be_luck(self) -> bool:
        """Whether the replay leaves open which of the two costs less."""
        return self.interval is None or self.interval[0] <= 0 <= self.interval[1]


def shortest_block(step_hours: float, period: int) -> int:
    """Return the steps in the fewest whole days that hold a planning period.

    >>> shortest_block(1, 6), shortest_block(0.25, 96), shortest_block(1, 36)
    (24, 96, 48)
    """
    days = ceil(round(period * step_hours / 24, 6))
    return ceil(round(days * 24 / step_hours, 6))


def paired_interval(differences: Floats, block: int) -> tuple[float, float] | None:
    """Return the 95% interval of the total of some differences in cost, or None if there are too few blocks.

    The steps of a day go together, so each block of days counts as one observation. All seeds see the same traffic,
    so they add no days: their variance is added to that of the blocks. The degrees of freedom are Satterthwaite's.

    Args:
        differences: One policy's cost less another's, as (seeds, steps).
        block: The fewest steps in a block.
    """
    seeds, steps = differences.shape
    shortest_blocks = steps // block
    if shortest_blocks < FEWEST_BLOCKS:
        return None

    by_step = differences.mean(axis=0)
    blocks = min(shortest_blocks, _MOST_BLOCKS)
    starts = block * (np.arange(blocks) * shortest_blocks // blocks)
    deviations = np.add.reduceat(by_step - by_step.mean(), starts)
    sources = [(blocks * deviations.var(ddof=1), blocks - 1)]  # each a variance, with its degrees of freedom
    if seeds > 1:
        sources.append((differences.sum(axis=1).var(ddof=1) / seeds, seeds - 1))

    total = float(by_step.sum())
    variance = sum(part for part, _ in sources)
    if not variance:
        return total, total
    freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in sources)
    half_width = float(stdtrit(freedom, 0.975)) * sqrt(variance)
    return total - half_width, total + half_width
