"""The optional rules of a problem, and the refusal of a solver that cannot keep one.

Every solver keeps capacities, delay limits and the other rules of the core format. Costs are not rules: a heuristic
may pay them no heed, and its plan is scored by them all the same.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import ClassVar, Protocol

from placement.errors import PlacementError
from placement.model.network import Network
from placement.model.plan import Instance, Plan
from placement.model.problem import Problem

RULES: Mapping[str, Callable[[Problem], bool]] = {
    "edges": lambda problem: any(service.edges is not None for service in problem.services),
    "distinct_nodes": lambda problem: any(service.distinct_nodes for service in problem.services),
    "pools": lambda problem: any(map(problem.pooled_positions, problem.services)),
    "paths": lambda problem: any(demand.paths is not None for demand in problem.demand.values()),
    "one_replica_per_path": lambda problem: problem.one_replica_per_path,
    "fill": lambda problem: problem.rules.fill < 1,
    "drain": lambda problem: bool(problem.rules.drain),
    "max_moves": lambda problem: problem.rules.max_moves is not None,
    "pin": lambda problem: bool(problem.rules.pin),
    "min_instances": lambda problem: any(function.min_instances > 1 for function in problem.functions),
    "max_instances": lambda problem: any(function.max_instances is not None for function in problem.functions),
    "priority": lambda problem: any(service.priority != 1 for service in problem.services),
    "survive": lambda problem: problem.rules.survive is not None,
}
EVERYTHING = frozenset({"edges", "distinct_nodes", "pools", "paths"})  # every shape that a service can have
ABSORBED = frozenset({"fill", "drain"})  # any solver keeps these by way of `absorb_fill_and_drain`
OPERATOR_RULES = frozenset(RULES) - EVERYTHING - {"one_replica_per_path"}


class Declared(Protocol):
    supports: ClassVar[frozenset[str]]


def refuse_unsupported(solver: Declared, problem: Problem) -> None:
    name = type(solver).__name__
    free = any(demand.paths is None for demand in problem.demand.values())
    if problem.one_replica_per_path and (free or "one_replica_per_path" not in solver.supports):
        where = " on demands without paths" if free else ""
        raise PlacementError(
            f"The {name} solver does not support one_replica_per_path{where}. "
            "Switch it off, or give paths and use the milp solver."
        )
    for rule, in_use in RULES.items():
        if rule not in solver.supports and in_use(problem):
            raise PlacementError(f"The {name} solver does not support {rule}. Use the auto, search or milp solver.")


def may_stand_by(problem: Problem, previous: Plan, instance: Instance) -> bool:
    """Whether a solver may leave this instance running with no traffic.

    The checker accepts any. Solvers keep one only where a rule can call for it, or where it stands by already, so
    that no idle instance is left behind merely to dodge the count of migrations.
    """
    if problem.function_at(instance.slot).min_instances > 1:
        return True
    if instance.server not in previous.hosts.get(instance.slot, ()):
        return False
    return instance.service in problem.rules.pin or problem.rules.max_moves is not None or instance in previous.standby


def absorb_fill_and_drain(problem: Problem) -> Problem:
    """The same problem without these two rules: capacities shrink to `fill`, and drained servers may run nothing.

    The same plans are valid in both, with the same delays and objective.
    """
    fill = problem.rules.fill
    drained = set(problem.rules.drain)
    network = problem.network
    if fill == 1 and not drained:
        return problem
    links = tuple(replace(link, capacity=link.capacity * fill) for link in network.links)
    servers = []
    for server in network.servers:
        capacity = server.capacity and {name: amount * fill for name, amount in server.capacity.items()}
        servers.append(replace(server, capacity=capacity, functions=() if server.id in drained else server.functions))
    # Utilisations grow by 1 / fill, so whatever multiplies one shrinks to match.
    functions = tuple(replace(f, delay=replace(f.delay, server=f.delay.server * fill)) for f in problem.functions)
    peaks = {term: problem.weight(term) * fill for term in ("max_link", "max_server")}
    return replace(
        problem,
        network=Network(network.nodes, links, tuple(servers)),
        functions=functions,
        weights={**problem.weights, **peaks},
        rules=replace(problem.rules, fill=1.0, drain=()),
    )
