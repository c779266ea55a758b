"""Give a solver the prices of steps and of long routes, and state its answer without them.

A posed problem has only the terms that any reader of a problem file knows. The solver sees the whole bill.
"""

from dataclasses import dataclass, replace
from math import isclose

from placement.model.checker import check
from placement.model.network import Link
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.planning.operating_cost import Costs
from placement.planning.route_lengths import MBIT_PER_GBIT
from placement.solvers.base import Result, Solver, Status, Stop


@dataclass(frozen=True, slots=True)
class PricedSolver:
    """A solver that minimises what a plan costs, in place of counting its migrations, replicas and cloud instances.

    Attributes:
        solver: Does the work.
        costs: The prices of running and changing a plan.
        hours: For how long the plan will run.
    """

    solver: Solver
    costs: Costs
    hours: float

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Solve for the least cost, and state the result by the problem's own weights."""
        return restated(self.solver.solve(self.priced(problem), previous, stop=stop, seed=seed), problem, previous)

    def priced(self, problem: Problem) -> Problem:
        """Return `problem` with what a plan costs as its objective."""
        functions = tuple(map(self.costs.with_deploy_cost, problem.functions))
        weights = {**problem.weights, **self.costs.running_weights(self.hours)}
        return with_prices(replace(problem, functions=functions, weights=weights), self.costs)


def with_prices(problem: Problem, costs: Costs, move_markup: float = 1.0, reroute_markup: float = 1.0) -> Problem:
    """Return the problem whose objective also has the price of each step, and of each link and ms of a route.

    Args:
        problem: Its weight of a migration stays only as far as it is above `costs.planned_move`, as in a repair.
        costs: The prices.
        move_markup: Each move, start and stop counts as this many times its price.
        reroute_markup: The same for a reroute.
    """
    surcharge = max(0.0, problem.weight("migrations") - costs.planned_move)
    links = tuple(_with_route_prices(link, costs) for link in problem.network.links)
    return replace(
        problem,
        network=replace(problem.network, links=links),
        weights={**problem.weights, "migrations": surcharge, "changes": move_markup, "reroutes": reroute_markup},
        change_prices=costs.change_prices,
    )


def _with_route_prices(link: Link, costs: Costs) -> Link:
    """Charge for every link and every ms. The shortest way costs the same in all plans, so only detours matter."""
    return replace(link, price=link.price + (costs.link_price + costs.delay_price * link.delay) / MBIT_PER_GBIT)


def restated(result: Result, problem: Problem, previous: Plan | None) -> Result:
    """Return a result for the priced problem as one for the problem as posed. A proof holds only if they agree."""
    if result.plan is None:
        return result
    assessment = check(problem, result.plan, previous)
    if isclose(assessment.objective, result.objective):
        return replace(result, assessment=assessment)
    status = Status.FEASIBLE if result.status is Status.OPTIMAL else result.status
    return replace(result, status=status, assessment=assessment, bound=None, progress=())
