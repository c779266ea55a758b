"""A quick way from a relaxed solution to a good plan: hold each offender to fewer of its routes, and solve again."""

from collections.abc import Collection, Sequence

from placement.model.plan import Route
from placement.solvers.base import Clock
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.highs import Incumbent, run_highs
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.solutions import ValidSolution, cheaper, read

_MOST_STEPS = 10
_NODES = 20  # of branch and bound, in each step


def dive(
    model: Formulation, incumbent: Incumbent, offenders: Collection[str], clock: Clock, seed: int
) -> ValidSolution | None:
    """Return the best plan found on the way, if any. The model is narrowed, and gives no valid bound afterwards."""
    # What runs goes on running, which leaves HiGHS little to choose.
    for runs in (*model.switches, *(runs for opened in model.opened.values() for runs in opened.values())):
        runs.lowBound = round(incumbent.value(runs))

    best = None
    for _ in range(_MOST_STEPS):
        routes = model.routes(incumbent.value)
        narrowed = [flow for flow in model.every_flow() if flow.demand.id in offenders]
        narrowed = [flow for flow in narrowed if len(routes[flow.demand.id]) > 1]
        if not narrowed:
            break
        for flow in narrowed:
            _hold_to_fewer(model, flow, routes[flow.demand.id])

        outcome = run_highs(model.lp, [], clock, nodes=_NODES, seed=seed)
        if not outcome.solutions:
            break
        incumbent = outcome.solutions[-1]
        solution, offenders = read(model, incumbent)
        best = cheaper(best, solution)
    return best


def _hold_to_fewer(model: Formulation, flow: Flow, routes: Sequence[Route]) -> None:
    """Let a demand use only the links and servers of its largest routes, or if it has few enough, of its quickest."""
    if len(routes) > flow.service.split:
        kept = sorted(routes, key=lambda route: -route.share)[: flow.service.split]
    else:
        kept = sorted(routes, key=lambda route: sum(map(model.problem.network.delay_of, route.legs)))[:-1]
    for variable, share in flow.start_values(kept):
        if not share and variable is not flow.rejected:
            variable.upBound = 0
