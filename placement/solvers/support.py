"""The optional rules of a problem, and the refusal of a solver that cannot keep one.

Every solver keeps capacities, delay limits and the other rules of the core format. Costs are not rules: a heuristic
may pay them no heed, and its plan is scored by them all the same.
"""

from collections.abc import Callable, Mapping
from typing import ClassVar, Protocol

from placement.errors import PlacementError
from placement.model.problem import Problem

RULES: Mapping[str, Callable[[Problem], bool]] = {
    "edges": lambda problem: any(service.edges is not None for service in problem.services),
    "distinct_nodes": lambda problem: any(service.distinct_nodes for service in problem.services),
    "pools": lambda problem: any(map(problem.pooled_positions, problem.services)),
    "paths": lambda problem: any(demand.paths is not None for demand in problem.demand.values()),
    "one_replica_per_path": lambda problem: problem.one_replica_per_path,
}
EVERYTHING = frozenset(RULES) - {"one_replica_per_path"}


class Declared(Protocol):
    supports: ClassVar[frozenset[str]]


def refuse_unsupported(solver: Declared, problem: Problem) -> None:
    name, free = type(solver).__name__, any(demand.paths is None for demand in problem.demand.values())
    if problem.one_replica_per_path and (free or "one_replica_per_path" not in solver.supports):
        raise PlacementError(
            f"The {name} solver does not support one_replica_per_path{' on demands without paths' * free}. "
            "Switch it off, or give paths and use the milp solver."
        )
    for rule, in_use in RULES.items():
        if rule not in solver.supports and in_use(problem):
            raise PlacementError(f"The {name} solver does not support {rule}. Use the auto, search or milp solver.")
