"""The choice among plans of equal cost: first the one nearest to the previous plan, and then the one of least delay."""

from placement.model.checker import check
from placement.model.plan import Plan
from placement.solvers.base import Clock, Stop, meets_bound
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.solutions import TIE, ValidSolution, best_valid
from placement.solvers.milp.terms import Terms, as_expression, scaled

_NODES = 200  # of branch and bound, for each tie-break
_MOST_VARIABLES_TO_MOVE = 3_000  # in a larger model, a tie-break keeps the instances and changes only routes
_COST_SLACK = 1e-7  # by which HiGHS may exceed the cost
_COST_WEIGHT = 1e3  # of the cost beside a tie-break, so that no share creeps to use up that slack


def break_ties(best: ValidSolution, clock: Clock, *, least_delay: bool, seconds: float, seed: int) -> ValidSolution:
    """Look for a plan that serves the same demands at no higher cost, and is better in other ways.

    It should change shares and pools least. With `least_delay`, it should then have the least delay on links. Each
    search takes up to `seconds`. The model is changed, and of no use afterwards.
    """
    model = best.model
    may_change_less = bool(model.changes) and not _changes_nothing(model, best.plan)
    may_be_quicker = least_delay and not _takes_quickest_paths(model, best.plan)
    if not may_change_less and not may_be_quicker:
        return best

    cost = _hold_cost(best)
    steady = scaled(cost, _COST_WEIGHT) if any(flow.is_split for flow in model.every_flow()) else []
    if may_change_less:
        nearer = _minimise(best, [*steady, *model.changes], clock, seconds, seed)
        if nearer and meets_bound(nearer.objective, best.objective):
            best = nearer
    if not least_delay or not clock.remaining or _takes_quickest_paths(model, best.plan):
        return best

    if model.changes:
        changed = sum(weight * best.incumbent.value(variable) for variable, weight in model.changes)
        model.lp.addConstraint(as_expression(model.changes) <= (changed if may_change_less else 0.0))
    delays = [(crossing.used, crossing.link.delay) for flow in model.every_flow() for crossing in flow.crossings]
    quicker = _minimise(best, [*steady, *delays], clock, seconds, seed)
    if quicker is None or quicker.objective > best.objective + TIE or len(quicker.plan.routes) > len(best.plan.routes):
        return best
    return quicker if _total_delay(quicker) < _total_delay(best) - TIE else best


def _minimise(best: ValidSolution, objective: Terms, clock: Clock, seconds: float, seed: int) -> ValidSolution | None:
    """Run HiGHS on from a solution, with another objective."""
    model = best.model
    start = [(variable, best.incumbent.value(variable)) for variable in model.lp.variables()]
    model.lp.setObjective(as_expression(objective))
    own_clock = Clock(Stop(min(seconds, max(TIE, clock.remaining)), _NODES))
    outcome = run_highs(model.lp, start, own_clock, nodes=_NODES, seed=seed)
    clock.interrupted |= own_clock.interrupted
    return best_valid(model, outcome)


def _hold_cost(best: ValidSolution) -> Terms:
    """Hold the rejections and the cost to those of a solution. Return the terms of the cost that can still change."""
    model = best.model
    value = best.incumbent.value
    fixed = [flow.rejected for flow in model.every_flow()]
    if len(model.lp.variables()) > _MOST_VARIABLES_TO_MOVE:
        fixed += [runs for opened in model.opened.values() for runs in opened.values()]
    for variable in fixed:
        variable.lowBound = variable.upBound = round(value(variable))

    # What is fixed is left out, since the cost of a rejection would drown the others.
    cost = [(variable, weight) for variable, weight in model.cost if variable.lowBound != variable.upBound]
    ceiling = sum(weight * value(variable) for variable, weight in cost)
    model.lp.addConstraint(as_expression(cost) <= ceiling + _COST_SLACK)
    return cost


def _total_delay(solution: ValidSolution) -> float:
    return sum(check(solution.model.posed, solution.plan, solution.model.previous).delays.values())


def _changes_nothing(model: Formulation, plan: Plan) -> bool:
    """Return whether a plan surely has none of the model's `changes`."""
    if model.failures or plan.pool_sizes - model.previous.pool_sizes:
        return False
    split = [flow.demand.id for flow in model.every_flow() if flow.is_split]
    before = model.previous.routes_of
    return all(set(plan.routes_of.get(name, ())) == set(before[name]) for name in split if name in before)


def _takes_quickest_paths(model: Formulation, plan: Plan) -> bool:
    """Return whether every route is as quick as the quickest path between its ends."""
    network = model.posed.network
    for route in plan.routes:
        delay = sum(map(network.delay_of, route.legs))
        if not delay:
            continue
        if model.posed.service[route.service].edges is not None:
            return False
        demand = model.posed.demand[route.demand]
        paths = demand.paths or [network.quickest_from(demand.source).get(demand.target, ())]
        if delay > min(map(network.delay_of, paths)) + TIE:
            return False
    return True
