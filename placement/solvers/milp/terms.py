"""Linear expressions as plain lists of terms, which are much quicker to build than PuLP's."""

from collections import defaultdict
from collections.abc import Iterable

from pulp import LpAffineExpression, LpVariable

Terms = list[tuple[LpVariable, float]]  # each variable with its coefficient; one may come more than once


def sum_of(variables: Iterable[LpVariable]) -> Terms:
    """Return the terms that add up these variables."""
    return [(variable, 1.0) for variable in variables]


def scaled(terms: Terms, factor: float) -> Terms:
    """Return the terms with each coefficient multiplied by `factor`."""
    return [(variable, factor * coefficient) for variable, coefficient in terms]


def as_expression(terms: Terms) -> LpAffineExpression:
    """Return the terms as a PuLP expression, in which each variable comes once and no coefficient is 0."""
    totals: dict[LpVariable, float] = defaultdict(float)
    for variable, coefficient in terms:
        totals[variable] += coefficient
    return LpAffineExpression([(variable, total) for variable, total in totals.items() if total])
