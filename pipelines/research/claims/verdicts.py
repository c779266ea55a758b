"""A claim is a range in which a quantity must lie. Its verdict follows from the quantity's 95% interval."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite
from typing import Literal

from pipelines.reports.page import number
from pipelines.research.claims.quantities import Estimate, Quantity

FEWEST_SEEDS = 3
NOT_RUN = "Not run"
_ROUNDING = 1e-9  # Values that differ by less are equal.


@dataclass(frozen=True, slots=True)
class Range:
    low: float = -inf
    high: float = inf
    is_open: bool = False  # whether its ends lie outside it

    def verdict(self, estimate: Estimate) -> str:
        """Yes if the whole interval is inside, No if it is all outside, and else Undecided."""
        if estimate.seeds < FEWEST_SEEDS:
            return f"Under {FEWEST_SEEDS} seeds"
        if not isfinite(estimate.high - estimate.low):
            return "Undecided"
        slack = -_ROUNDING if self.is_open else _ROUNDING
        low = self.low - slack
        high = self.high + slack
        if low <= estimate.low and estimate.high <= high:
            return "Yes"
        return "No" if estimate.high < low or high < estimate.low else "Undecided"

    def in_words(self, shown: Callable[[float], str]) -> str:
        if self.high == inf:
            return f"{'above' if self.is_open else 'at least'} {shown(self.low)}"
        if self.low == -inf:
            return f"{'below' if self.is_open else 'at most'} {shown(self.high)}"
        return f"{shown(self.low)} to {shown(self.high)}"


def above(low: float) -> Range:
    return Range(low=low, is_open=True)


def below(high: float) -> Range:
    return Range(high=high, is_open=True)


def at_least(low: float) -> Range:
    return Range(low=low)


def at_most(high: float) -> Range:
    return Range(high=high)


def between(low: float, high: float) -> Range:
    return Range(low, high)


def about(value: float) -> Range:
    """Within a quarter of a value above 0."""
    return Range(0.75 * value, 1.25 * value)


@dataclass(frozen=True, slots=True)
class Claim:
    says: str  # what the paper claims, and where
    measure: str  # the quantity, in words
    quantity: Quantity
    needs: Range | None = None  # None for a figure that the paper does not claim
    unit: Literal["", "%", "points", "×", "s", "ms"] = ""  # "%" and "points" show a share times 100

    def verdict(self, estimate: Estimate) -> str:
        if not estimate.seeds:
            return NOT_RUN
        return self.needs.verdict(estimate) if self.needs else ""

    def cells(self, estimate: Estimate) -> list[str]:
        """Under `COLUMNS`."""
        measured = self._shown(estimate.value) if estimate.seeds else ""
        if isfinite(estimate.high - estimate.low):
            measured += f" ({self._number(estimate.low)} to {self._number(estimate.high)})"
        needs = self.needs.in_words(self._shown) if self.needs else ""
        return [self.says, self.measure, needs, measured, str(estimate.seeds), self.verdict(estimate)]

    def _number(self, value: float) -> str:
        rounded = round(100 * value, 2) if self.unit in ("%", "points") else round(value, 4)
        return number(rounded + 0.0).replace("-", "−")  # Adding 0 turns -0 into 0.

    def _shown(self, value: float) -> str:
        space = "" if self.unit in ("", "%", "×") else " "
        shown = self._number(value)
        return f"{shown}{space}{'point' if (shown, self.unit) == ('1', 'points') else self.unit}"


COLUMNS = ("Claim", "Measure", "Needs", "Measured (95% interval)", "Seeds", "Holds")
