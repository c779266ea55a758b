"""Take back the changes of a plan that do not pay for themselves, one service at a time."""

from collections.abc import Callable

from placement.model.plan import Plan
from placement.planning.evaluator import Evaluator, only_services
from placement.planning.operating_cost import OperatingCost


def without_unprofitable_changes(
    evaluator: Evaluator, unchanged: Plan, plan: Plan, weigh: Callable[[OperatingCost], float]
) -> Plan:
    """Return a plan without pools, with each service left as it was where that costs no more. It is not checked.

    Args:
        evaluator: Works out the expected costs.
        unchanged: The current plan, as it would stand if it were left alone.
        plan: The new plan.
        weigh: Adds up the items of a cost.
    """
    old_routes = set(unchanged.routes)
    rerouted = dict.fromkeys(route.service for route in plan.routes if route not in old_routes)
    if not rerouted:
        return plan
    swaps = {
        name: (evaluator.totals(only_services(plan, {name})), evaluator.totals(only_services(unchanged, {name})))
        for name in rerouted
    }

    totals = evaluator.totals(plan)
    cost = weigh(evaluator.cost(totals))
    undone = set()
    for name in [*swaps, *swaps]:  # Twice, since undoing one change can make another needless.
        if name in undone:
            continue
        trial = totals.swapped(*swaps[name])
        trial_cost = weigh(evaluator.cost(trial))
        if trial_cost <= cost:
            totals = trial
            cost = trial_cost
            undone.add(name)
    if not undone:
        return plan

    problem = evaluator.planner.rows.problem
    old = only_services(unchanged, undone)
    new = only_services(plan, problem.service.keys() - undone)
    return Plan.serving(problem, old.routes + new.routes, standby=old.standby + new.standby)
