"""The MILP's second aim: among plans of equal cost, less delay."""

from placement.model.checker import check
from placement.model.plan import Plan
from placement.solvers.base import Clock, Stop
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import Formulation, summed
from placement.solvers.milp.solutions import Solution, best_valid

_NODES = 200  # of branch and bound
_SMALL = 3_000  # variables; a larger model keeps its instances, and only its routes change


def with_least_delay(model: Formulation, found: Solution, clock: Clock, *, seconds: float, seed: int) -> Plan:
    """A plan that serves the same demands at no higher cost, with less delay on links. It uses up the model."""
    plan = found.plan
    variables = model.lp.variables()
    if _is_direct(model, plan):
        return plan
    fixed = [flow.rejected for flow in model.every_flow()]
    if len(variables) > _SMALL:
        fixed += [variable for opened in model.opened.values() for variable in opened.values()]
    for variable in fixed:
        variable.lowBound = variable.upBound = round(found.value(variable))
    # What is fixed is left out, since the cost of a rejection would drown the others.
    cost = [(variable, weight) for variable, weight in model.cost if variable.lowBound != variable.upBound]
    ceiling = sum(weight * found.value(variable) for variable, weight in cost)
    model.lp.addConstraint(summed(cost) <= ceiling + 1e-7)
    delays = [(item.used, item.link.delay) for flow in model.every_flow() for item in flow.crossings]
    model.lp.setObjective(summed(delays))

    start = [(variable, found.value(variable)) for variable in variables]
    own_clock = Clock(Stop(seconds, _NODES))
    outcome = run_highs(model.lp, start, own_clock, nodes=_NODES, seed=seed)
    clock.interrupted |= own_clock.interrupted
    if (quicker := best_valid(model, outcome)) is None:
        return plan
    old, new = (check(model.posed, candidate, model.previous) for candidate in (plan, quicker.plan))
    gains = new.objective <= old.objective + 1e-9 and sum(new.delays.values()) < sum(old.delays.values()) - 1e-9
    return quicker.plan if gains else plan


def _is_direct(model: Formulation, plan: Plan) -> bool:
    """Whether every route is as quick as the quickest path between its ends."""
    network = model.posed.network
    for route in plan.routes:
        demand = model.posed.demand[route.demand]
        delay = sum(map(network.delay_of, route.legs))
        if not delay:
            continue
        if model.posed.service[route.service].edges is not None:
            return False
        paths = demand.paths or [network.quickest_from(demand.source).get(demand.target, ())]
        if delay > min(map(network.delay_of, paths)) + 1e-9:
            return False
    return True
