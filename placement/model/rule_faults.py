"""The former home of the checker's part for an operator's rules."""

# SHIM: use checker.operator_violations and rulebook.held_instances.
from collections.abc import Iterator

from placement.model.checker import operator_violations
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.rulebook import held_instances

pinned = held_instances


def rule_faults(problem: Problem, plan: Plan, previous: Plan) -> Iterator[str]:
    """List the sentences of `operator_violations`."""
    return map(str, operator_violations(problem, plan, previous))
