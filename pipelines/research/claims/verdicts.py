"""A claim is a range in which a quantity must lie. Its verdict follows from the quantity's 95% interval."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite
from typing import Literal

from pipelines.research.claims.quantities import Estimate, Quantity
from placement.wording import number

COLUMNS = ("Claim", "Measure", "Needs", "Measured (95% interval)", "Seeds", "Holds")
FEWEST_SEEDS = 3
NOT_RUN = "Not run"
_ROUNDING = 1e-9  # Values that differ by less are equal.


@dataclass(frozen=True, slots=True)
class Range:
    """A range holds the values for which a claim is true."""

    low: float = -inf
    high: float = inf
    is_open: bool = False  # whether its ends lie outside it

    def verdict(self, estimate: Estimate) -> str:
        """Return Yes if the estimate's whole interval is inside, No if it is all outside, and else Undecided."""
        if estimate.seeds < FEWEST_SEEDS:
            return f"Under {FEWEST_SEEDS} seeds"
        if not isfinite(estimate.high - estimate.low):
            return "Undecided"

        slack = -_ROUNDING if self.is_open else _ROUNDING
        low = self.low - slack
        high = self.high + slack
        if low <= estimate.low and estimate.high <= high:
            return "Yes"
        if estimate.high < low or high < estimate.low:
            return "No"
        return "Undecided"

    def in_words(self, write: Callable[[float], str]) -> str:
        """Describe the range, with each end written by `write`."""
        if self.high == inf:
            return f"{'above' if self.is_open else 'at least'} {write(self.low)}"
        if self.low == -inf:
            return f"{'below' if self.is_open else 'at most'} {write(self.high)}"
        return f"{write(self.low)} to {write(self.high)}"


def above(low: float) -> Range:
    """Return the range of values above `low`."""
    return Range(low=low, is_open=True)


def below(high: float) -> Range:
    """Return the range of values below `high`."""
    return Range(high=high, is_open=True)


def at_least(low: float) -> Range:
    """Return the range from `low` upwards."""
    return Range(low=low)


def at_most(high: float) -> Range:
    """Return the range up to and including `high`."""
    return Range(high=high)


def between(low: float, high: float) -> Range:
    """Return the range from `low` to `high`, with both ends."""
    return Range(low, high)


def about(value: float) -> Range:
    """Return the range within a quarter of a positive value."""
    return Range(0.75 * value, 1.25 * value)


@dataclass(frozen=True, slots=True)
class Claim:
    """A claim is a paper's statement, with the quantity that tests it and the range that this must lie in."""

    says: str  # what the paper claims, and where
    measure: str  # the quantity, in words
    quantity: Quantity
    needs: Range | None = None  # None for a figure that the paper does not claim
    unit: Literal["", "%", "points", "×", "s", "ms"] = ""  # "%" and "points" show a share times 100

    def verdict(self, estimate: Estimate) -> str:
        """Return whether the claim holds, or an empty text for a figure that the paper does not claim."""
        if not estimate.seeds:
            return NOT_RUN
        return self.needs.verdict(estimate) if self.needs else ""

    def cells(self, estimate: Estimate) -> list[str]:
        """Return the claim's row of the table, under `COLUMNS`."""
        measured = self._write_with_unit(estimate.value) if estimate.seeds else ""
        if isfinite(estimate.high - estimate.low):
            measured += f" ({self._write_number(estimate.low)} to {self._write_number(estimate.high)})"
        needs = self.needs.in_words(self._write_with_unit) if self.needs else ""
        return [self.says, self.measure, needs, measured, str(estimate.seeds), self.verdict(estimate)]

    def _write_number(self, value: float) -> str:
        """Write a value on the scale of the claim's unit."""
        rounded = round(100 * value, 2) if self.unit in ("%", "points") else round(value, 4)
        return number(rounded + 0.0).replace("-", "−")  # Adding 0 turns -0 into 0.

    def _write_with_unit(self, value: float) -> str:
        text = self._write_number(value)
        if self.unit in ("", "%", "×"):
            return f"{text}{self.unit}"
        if self.unit == "points" and text == "1":
            return "1 point"
        return f"{text} {self.unit}"
