"""The MILP as a last pass after another solver, for a better plan and a proof."""

from dataclasses import replace

from placement.model.checker import check
from placement.model.outages import rerouting_failures
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.balancing.shares import tidy_shares
from placement.solvers.base import Clock, Result, Status, Stop
from placement.solvers.milp.solver import count_variables, solve_exactly

_VARIABLES_A_SECOND = 4000  # of a time limit; a larger MILP would only take a core from the search
_ITERATIONS_A_NODE = 1000  # how an iteration limit carries over to branch and bound


def is_small(problem: Problem, stop: Stop, most_variables: float) -> bool:
    """Return whether the problem's MILP, with a copy for each failure, is worth trying within the limit."""
    if stop.iterations is None and stop.seconds:
        most_variables = min(most_variables, _VARIABLES_A_SECOND * stop.seconds)
    most_variables /= 1 + len(rerouting_failures(problem))
    return 0 < count_variables(problem, most_variables) <= most_variables


def prove(problem: Problem, previous: Plan | None, first: Result, stop: Stop, seed: int) -> Result:
    """Run the MILP from another solver's plan, for what that has left of `stop`. The plan stays unless it is beaten."""
    clock = Clock(stop)
    clock.reserve(first.seconds)
    if first.status is Status.OPTIMAL or first.interrupted or not clock.remaining:
        return first

    plan, bound, _ = solve_exactly(problem, previous, first.plan, clock, nodes=node_limit(stop), seed=seed)
    if plan is None or check(problem, plan, previous).objective >= first.objective - 1e-9:
        plan = first.plan
    else:
        plan = tidy_shares(problem, previous, plan)
    result = Result.checked(problem, previous, plan, clock, bound=max(bound or 0.0, first.bound or 0.0))
    seconds = first.seconds + result.seconds
    return replace(result, seconds=seconds, progress=(*first.progress, (seconds, result.objective)))


def plan_if_small(problem: Problem, previous: Plan | None, stop: Stop, seed: int, most_variables: int) -> Plan | None:
    """Return the MILP's best plan within the limit. It is not tried for a brief limit, or with more variables."""
    if node_limit(stop) == 1 or not is_small(problem, stop, most_variables):
        return None
    return solve_exactly(problem, previous, None, Clock(stop), nodes=node_limit(stop), seed=seed).plan


def node_limit(stop: Stop) -> int | None:
    """Return how many branch-and-bound nodes an iteration limit allows, or None without one."""
    return None if stop.iterations is None else 1 + stop.iterations // _ITERATIONS_A_NODE
