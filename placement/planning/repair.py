"""The repair that follows an overload. It is the same for every policy."""

from dataclasses import replace

import numpy as np

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.planning.loads import Floats, Loads, excess_of
from placement.planning.planner import Planner
from placement.solvers.base import uninterrupted
from placement.solvers.search.expected import Uncertainty
from placement.solvers.search.solver import Search


def repair(planner: Planner, rates: Floats, plan: Plan) -> Plan:
    """A plan that holds at the rates that overloaded this one, with `headroom` unless that would cost traffic.

    It cannot wait for a planning time, so `max_moves` does not bind.
    """
    if _comfortable(planner) < 1:
        search = planner.search
        roomy = _by_price(planner, search, rates, plan) if search else _by_limits(planner, rates, plan)
        if roomy is not None and not roomy.rejected:
            return roomy
    return planner.solve(_urgent(planner, rates), plan).solved()[0]


def _comfortable(planner: Planner) -> float:
    """The share of a capacity that a repair tries to stay under."""
    return min(1 - planner.headroom, planner.rules.fill)


def _by_price(planner: Planner, search: Search, rates: Floats, plan: Plan) -> Plan | None:
    """A full server or link costs one forced move, and one with all its headroom nothing.

    So of the repairs with the fewest moves, the roomiest wins. To insist on the headroom takes far more moves.
    """
    costs = planner.costs
    problem = _urgent(planner, rates)
    crowded = Uncertainty(
        rates[:, None],
        np.ones(1),
        overload=costs.overload,
        server_hour=costs.forced_move,
        link_hour=costs.forced_move,
        move=0.0,
        ramp=(_comfortable(planner), 1.0),
    )
    found = search.minimise_expected_cost(problem, plan, crowded, stop=planner.stop, seed=planner.seed)
    repaired = uninterrupted(found.result).plan
    return None if found.lowered else repaired


def _by_limits(planner: Planner, rates: Floats, plan: Plan) -> Plan:
    """For a solver that knows no such price: nothing is filled into its headroom, but what holds keeps its load."""
    rows = planner.rows
    shares = Loads.of(rows, plan).shares(rates[:, None])[: len(rows.index), 0]
    limit = np.where(rows.varies, _comfortable(planner), 1.0)
    fill = np.where(excess_of(shares) > 0, limit, np.maximum(limit, shares))
    return planner.solve(_urgent(planner, rates, fill), plan).solved()[0]


def _urgent(planner: Planner, rates: Floats, fill: Floats | float = 1.0) -> Problem:
    problem = planner.problem(rates, move_cost=planner.costs.forced_move, hours=planner.period_hours, fill=fill)
    return replace(problem, rules=replace(problem.rules, fill=1.0, max_moves=None))
