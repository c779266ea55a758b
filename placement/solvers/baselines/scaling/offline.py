"""The offline problem of Yao et al. (equation 10): all time slots at once, with their traffic known."""

from collections.abc import Sequence

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.milp.builder import build
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import OutOfTime
from placement.solvers.milp.solver import refuse_large
from placement.solvers.support import BALANCING

_UNSUPPORTED = BALANCING | {"pin", "max_moves", "survive"}
_NO_PLAN = "The offline program found no plan in time. Allow it more, or take fewer slots."


def plan_offline(slots: Sequence[Problem], previous: Plan | None, *, stop: Stop) -> tuple[list[Result], float | None]:
    """Plan the pools of all time slots at once, at the least total cost. An instance may wait idle for a later slot.

    Args:
        slots: The problem of each time slot, in order. Every function in use must have a pool.
        previous: The plan that runs before the first slot, if any.
        stop: The limits for all slots together. An iteration is one branch-and-bound node.

    Returns:
        A checked plan for each slot, and a lower bound on the sum of their objectives if there is one.

    Raises:
        PlacementError: If a function has no pool, a rule is not supported, the program is too large, or no plan is
            found within the limits.
    """
    for problem in slots:
        in_use = {function for service in problem.services for function in service.chain}
        if unpooled := in_use - set(problem.pools):
            raise PlacementError(f"The offline program needs a pool for every function. Give {min(unpooled)} one.")
        for rule in problem.rules_in_use:
            if rule.name in _UNSUPPORTED:
                raise PlacementError(
                    f"The offline program does not support {rule.name}. Drop it, or use the auto solver on each slot."
                )
    refuse_large(slots)

    clock = Clock(stop)
    try:
        models = build(slots, previous, clock)
    except OutOfTime:
        raise PlacementError(_NO_PLAN) from None
    outcome = run_highs(models[0].lp, [], clock, nodes=stop.iterations, seed=0)
    if clock.interrupted:
        raise KeyboardInterrupt
    if not outcome.solutions:
        raise PlacementError(_NO_PLAN)

    results = []
    for model in models:
        plan = model.plan(outcome.solutions[-1].value, idle=True)
        results.append(Result.checked(model.problem, previous, plan, clock))
        previous = results[-1].plan
    return results, outcome.bound
