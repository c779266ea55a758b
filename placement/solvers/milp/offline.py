"""The offline problem of Yao et al. (equation 10): all time slots at once, with their traffic known."""

from collections.abc import Sequence

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.milp.builder import build
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import OutOfTime
from placement.solvers.milp.solver import Milp, refuse_large


def plan_offline(slots: Sequence[Problem], previous: Plan | None, *, stop: Stop) -> tuple[list[Result], float | None]:
    """A checked plan for each slot, and a lower bound on the sum of their objectives. An instance may wait idle."""
    for problem in slots:
        if own := {name for service in problem.services for name in service.chain} - set(problem.pools):
            raise PlacementError(f"The offline program needs a pool for every function. Give {min(own)} one.")
    refuse_large(slots, Milp().max_variables)
    clock = Clock(stop)
    results = []
    try:
        models = build(slots, previous, clock)
        outcome = run_highs(models[0].lp, [], clock, nodes=stop.iterations, seed=0)
        if clock.interrupted:
            raise KeyboardInterrupt
        *_, values = outcome.solutions[-1]
    except (OutOfTime, IndexError):
        raise PlacementError("The offline program found no plan in time. Allow it more, or take fewer slots.") from None
    for model in models:
        results.append(Result.checked(model.problem, previous, model.plan(lambda v: values[v.index], idle=True), clock))
        previous = results[-1].plan
    return results, outcome.bound
