"""The rates that events add in the months ahead."""

from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats
from forecasting.events.effects import Effects
from forecasting.traffic import Traffic


@dataclass(frozen=True, eq=False)
class AddedRates:
    """What events add to each series, on top of its trend. It changes in steps, and does not grow.

    Attributes:
        days: (changes,), ascending: when each change comes, in days after the history. The first is 0, and holds today.
        rates: (series, changes), in Mbit/s: what is added from then until the next change.
    """

    days: Floats
    rates: Floats

    def on(self, days: Floats) -> Floats:
        """Return what is added at these times, in days after the history, as (series, times).

        Args:
            days: (times,), each 0 or more.
        """
        return self.rates[:, np.searchsorted(self.days, days, "right") - 1]

    def weekly(self, weeks: int) -> Floats:
        """Return what is added today and at most in each coming week, as (series + 1, 1 + weeks), with the total.

        Args:
            weeks: How many weeks to look ahead.
        """
        rates = np.vstack([self.rates, self.rates.sum(axis=0)])
        starts = 7.0 * np.arange(weeks)
        firsts = np.searchsorted(self.days, starts, "right") - 1
        ends = np.searchsorted(self.days, starts + 7)
        peaks = [rates[:, first:end].max(axis=1) for first, end in zip(firsts, ends, strict=True)]
        return np.column_stack([rates[:, 0], *peaks])


def coming_additions(traffic: Traffic, effects: Effects) -> AddedRates | None:
    """Return what events add from the traffic's end on, or None if they add nothing."""
    now = len(traffic)
    edges = [edge for addition in effects.additions for edge in effects.calendar.span(addition.event, traffic)]
    changes = np.array(sorted({now, *(int(edge) for edge in edges if now < edge < np.inf)}))
    rates = effects.added(traffic, changes)
    return AddedRates((changes - now) * 7 / traffic.week, rates) if rates.any() else None
