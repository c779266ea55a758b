"""The way from HiGHS's values back to a checked plan, and on to one of equal cost and less delay."""

from dataclasses import dataclass, replace

from placement.model.checker import check
from placement.model.outages import demands_hit, fallback_with
from placement.model.plan import Plan
from placement.solvers.base import Clock, Stop
from placement.solvers.milp.highs import HighsResult, Incumbent, run_highs
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.terms import as_expression
from placement.solvers.standby import without_needless_standby

_TIE_BREAK_NODES = 200  # of branch and bound
_MOST_VARIABLES_TO_MOVE = 3_000  # in a larger model, the tie-break keeps the instances and changes only routes
_COST_SLACK = 1e-7  # by which HiGHS may exceed the cost in the tie-break
_TIE = 1e-9  # costs or delays that are nearer than this are equal


@dataclass(frozen=True)
class ValidSolution:
    """A solution of the MILP, and its plan, which the checker has passed."""

    incumbent: Incumbent
    plan: Plan


def best_valid(model: Formulation, outcome: HighsResult) -> ValidSolution | None:
    """Return the best of HiGHS's solutions whose plan passes the checker, or None if there is none."""
    for incumbent in reversed(outcome.solutions):
        plan = without_needless_standby(model.posed, model.plan(incumbent.value), model.previous)
        plan = _with_fallbacks(model, plan, incumbent)
        if check(model.posed, plan, model.previous).valid:  # HiGHS's tolerances can let a limit slip.
            return ValidSolution(incumbent, plan)
    return None


def _with_fallbacks(model: Formulation, plan: Plan, incumbent: Incumbent) -> Plan:
    """Return a solution's plan with the routes that the same solution takes after each failure."""
    fallbacks = []
    for failed, demands in demands_hit(model.posed, plan).items():
        rerouted = model.failures[failed].plan(incumbent.value).route
        fallbacks.append(fallback_with(model.posed, plan, failed, [rerouted[name] for name in demands]))
    return replace(plan, fallbacks=tuple(fallbacks))


def with_least_delay(model: Formulation, best: ValidSolution, clock: Clock, *, seconds: float, seed: int) -> Plan:
    """Look for a plan that serves the same demands at no higher cost, with less delay on links.

    Return the plan of `best` if none is found in `seconds`. The model is changed, and of no use afterwards.
    """
    if _takes_quickest_paths(model, best.plan):
        return best.plan

    start = [(variable, best.incumbent.value(variable)) for variable in model.lp.variables()]
    _minimise_delay_at_same_cost(model, best.incumbent)
    own_clock = Clock(Stop(seconds, _TIE_BREAK_NODES))
    outcome = run_highs(model.lp, start, own_clock, nodes=_TIE_BREAK_NODES, seed=seed)
    clock.interrupted |= own_clock.interrupted
    quicker = best_valid(model, outcome)
    if quicker is None:
        return best.plan

    old = check(model.posed, best.plan, model.previous)
    new = check(model.posed, quicker.plan, model.previous)
    if new.objective <= old.objective + _TIE and sum(new.delays.values()) < sum(old.delays.values()) - _TIE:
        return quicker.plan
    return best.plan


def _minimise_delay_at_same_cost(model: Formulation, incumbent: Incumbent) -> None:
    """Make link delay the objective, and hold the rejections and the cost to those of the incumbent."""
    fixed = [flow.rejected for flow in model.every_flow()]
    if len(model.lp.variables()) > _MOST_VARIABLES_TO_MOVE:
        fixed += [runs for opened in model.opened.values() for runs in opened.values()]
    for variable in fixed:
        variable.lowBound = variable.upBound = round(incumbent.value(variable))

    # What is fixed is left out, since the cost of a rejection would drown the others.
    cost = [(variable, weight) for variable, weight in model.cost if variable.lowBound != variable.upBound]
    ceiling = sum(weight * incumbent.value(variable) for variable, weight in cost)
    model.lp.addConstraint(as_expression(cost) <= ceiling + _COST_SLACK)

    delays = [(crossing.used, crossing.link.delay) for flow in model.every_flow() for crossing in flow.crossings]
    model.lp.setObjective(as_expression(delays))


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
        if delay > min(map(network.delay_of, paths)) + _TIE:
            return False
    return True
