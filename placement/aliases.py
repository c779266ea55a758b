"""The names that version 0.1 gave to what has since been renamed."""

from placement.solvers.search.expected import ExpectedCostResult

Hedge = ExpectedCostResult
