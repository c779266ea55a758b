"""The repair that follows an overload. It is the same for every policy."""

from dataclasses import replace

import numpy as np

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.planning.loads import Floats, Loads, excess_of
from placement.planning.planner import Planner, with_derated_pools
from placement.planning.resizing import grown
from placement.solvers.protocols import ScenarioSolver
from placement.solvers.search.expected import Uncertainty


def repair(planner: Planner, rates: Floats, plan: Plan) -> Plan:
    """Return a plan that holds at the rates that overloaded this one, in Mbit/s.

    It leaves the planner's headroom free, unless that would cost traffic.
    It cannot wait for a planning time, so `max_moves` does not bind. Other rules give way if they must.
    """
    if larger := _grow_in_place(planner, rates, plan):
        return larger
    if _target_fill(planner) < 1:
        if isinstance(planner.solver, ScenarioSolver):
            roomy = _price_the_headroom(planner, rates, plan)
        else:
            roomy = _reserve_the_headroom(planner, rates, plan)
        if roomy is not None and not roomy.rejected:
            return roomy
    return replace(planner, moves="worthwhile").propose_for(_repair_problem(planner, rates), plan).plan


def _grow_in_place(planner: Planner, rates: Floats, plan: Plan) -> Plan | None:
    """Give the overloaded pools more instances. Return None if anything else is wrong, or if they lack the room."""
    if not plan.pooled or plan.rejected:
        return None
    loads = Loads.of(planner.rows, plan)
    excess = excess_of(loads.shares(rates[:, None])[:, 0])
    overloaded = [row for row, number in loads.index.items() if excess[number]]
    if not overloaded or any(kind != "pool" for kind, _, _ in overloaded):
        return None
    pools = [(function, host) for _, function, host in overloaded]
    return grown(_repair_problem(planner, rates), plan, pools, _target_fill(planner))


def _target_fill(planner: Planner) -> float:
    """Return the share of a capacity that a repair tries to stay under."""
    return min(1 - planner.headroom, planner.rules.fill)


def _price_the_headroom(planner: Planner, rates: Floats, plan: Plan) -> Plan | None:
    """Repair with a price on lost headroom, which rises to one forced move for a full server or link.

    So of the repairs with the fewest moves, the roomiest wins. To insist on the headroom takes far more moves.
    Returns None if not all of the traffic fits.
    """
    costs = planner.costs
    crowding = Uncertainty(
        rates[:, None],
        np.ones(1),
        overload=costs.overload,
        server_hour=costs.forced_move,
        link_hour=costs.forced_move,
        ramp=(_target_fill(planner), 1.0),
    )
    problem = _repair_problem(planner, rates)
    found = planner.minimise_expected_cost(problem, plan, crowding)
    return None if found.lowered else found.result.plan


def _reserve_the_headroom(planner: Planner, rates: Floats, plan: Plan) -> Plan:
    """Repair within smaller capacities, for a solver that takes no price on headroom.

    Nothing is filled into its headroom, but what is not overloaded may keep its load. A site-wide pool can grow
    in place, so each gets its headroom.
    """
    rows = planner.rows
    shares = Loads.of(rows, plan).shares(rates[:, None])[: len(rows.index), 0]
    limit = np.where(rows.varies, _target_fill(planner), 1.0)
    fill = np.where(excess_of(shares) > 0, limit, np.maximum(limit, shares))
    problem = _repair_problem(planner, rates, fill)
    return planner.solve(with_derated_pools(problem, problem.site_pools, _target_fill(planner)), plan).solved()[0]


def _repair_problem(planner: Planner, rates: Floats, fill: Floats | float = 1.0) -> Problem:
    """Pose the problem with the price of forced moves, and without the rules `fill` and `max_moves`."""
    problem = planner.problem(rates, move_cost=planner.costs.forced_move, hours=planner.period_hours, fill=fill)
    return replace(problem, rules=replace(problem.rules, fill=1.0, max_moves=None))
