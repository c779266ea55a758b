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
from placement.model.rule_types import RuleKind
from placement.model.rules import ALL_RULES
from placement.model.terms import COST_TERMS, TermKind

# Each name that a solver can list in `supports`, with the test of whether a problem has that rule.
OPTIONAL_RULES: Mapping[str, Callable[[Problem], bool]] = {
    rule.name: rule.in_use for rule in ALL_RULES if rule.kind is not RuleKind.CORE
}
ALL_SHAPES = frozenset(rule.name for rule in ALL_RULES if rule.kind is RuleKind.SHAPE)  # every shape of a service
BALANCING = frozenset(rule.name for rule in ALL_RULES if rule.kind is RuleKind.BALANCING)
# No solver knows the change list, so `placement.limiting` keeps max_steps for all of them.
OPERATOR_RULES = frozenset(rule.name for rule in ALL_RULES if rule.kind is RuleKind.OPERATOR) - {"max_steps"}
ABSORBED = frozenset({"fill", "drain"})  # any solver keeps these by way of `absorb_fill_and_drain`


class DeclaresSupport(Protocol):
    """A solver that declares, by name, the optional rules that it keeps."""

    supports: ClassVar[frozenset[str]]


def refuse_unsupported(solver: DeclaresSupport, problem: Problem) -> None:
    """Refuse a problem that has a rule or a shape of service which the solver does not support.

    Args:
        solver: A solver whose `supports` is a set of names, such as "paths", "fill" and "drain".
        problem: The problem that it is asked to solve.

    Raises:
        PlacementError: If the problem uses anything else. The message names the first such rule.
    """
    for rule in problem.rules_in_use:
        if refusal := rule.refusal(problem, supported=rule.name in solver.supports):
            raise PlacementError(f"The {type(solver).__name__} solver does not support {refusal}")


def may_stand_by(problem: Problem, previous: Plan, instance: Instance) -> bool:
    """Return whether a solver may leave this instance running with no traffic.

    The checker accepts any. Solvers keep one only where a rule can call for it, or where it stands by already, so
    that no idle instance is left behind merely to dodge the count of migrations.
    """
    if any(rule.calls_for_standby(problem, previous, instance) for rule in problem.rules_in_use):
        return True

    ran_before = instance.server in previous.hosts.get(instance.slot, ())  # quicker than a search of `standby`
    return ran_before and instance in previous.standby


def absorb_fill_and_drain(problem: Problem) -> Problem:
    """Return the same problem without these two rules: capacities shrink to `fill`, and drained servers run nothing.

    The same plans are valid in both, with the same delays and objective.
    """
    fill = problem.rules.fill
    drained = set(problem.rules.drain)
    if fill == 1 and not drained:
        return problem

    network = problem.network
    links = tuple(replace(link, capacity=link.capacity * fill) for link in network.links)
    servers = []
    for server in network.servers:
        capacity = server.capacity
        if capacity:
            capacity = {resource: amount * fill for resource, amount in capacity.items()}
        allowed = () if server.id in drained else server.functions
        servers.append(replace(server, capacity=capacity, functions=allowed))

    # Utilisations grow by 1 / fill, so whatever multiplies one shrinks to match.
    functions = []
    for function in problem.functions:
        delay = replace(function.delay, server=function.delay.server * fill)
        pool = function.pool
        if pool and function.id in problem.site_pools:
            pool = replace(pool, size=pool.size * fill)
        functions.append(replace(function, delay=delay, pool=pool))
    peak_weights = {term.name: problem.weight(term.name) * fill for term in COST_TERMS if term.kind is TermKind.PEAK}

    return replace(
        problem,
        network=Network(network.nodes, links, tuple(servers)),
        functions=tuple(functions),
        weights={**problem.weights, **peak_weights},
        rules=replace(problem.rules, fill=1.0, drain=()),
    )
