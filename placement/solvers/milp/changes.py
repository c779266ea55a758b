"""Charge the prices of the steps from the previous plan in the MILP."""

from pulp import LpVariable

from placement.model.changes import ChangePrices, clearing_cost, move_group, prices_in_objective
from placement.model.checker import route_violation
from placement.model.plan import Slot
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.rules import count_moves, count_pool_moves
from placement.solvers.milp.terms import Terms, scaled, sum_of


def charge_changes(model: Formulation) -> None:
    """Charge for taking the whole previous plan down, and refund each step that the new plan avoids."""
    problem = model.problem
    prices = prices_in_objective(problem, model.previous)
    if prices is None:
        return
    always = model.variable()
    model.require([(always, 1.0)], least=1.0)
    model.cost.append((always, clearing_cost(problem, model.previous)))

    for slot in list(model.running):
        model.cost += scaled(_instance_changes(model, prices, slot, always), problem.weight("changes"))
    model.cost += scaled(_pool_moves(model, prices), problem.weight("changes"))
    if price := problem.weight("reroutes") * prices.reroute:
        for flow in model.every_flow():
            model.cost += scaled(_reroutes_added(model, flow, always), price)


def _instance_changes(model: Formulation, prices: ChangePrices, slot: Slot, always: LpVariable) -> Terms:
    """Return the terms for the price of a position's changes, beyond that of stopping all its instances."""
    price = prices.of(model.problem.function_at(slot))
    before = model.previous.hosts.get(slot, [])
    kept = sum_of(runs for server, runs in model.opened[slot].items() if server in before)
    gained = sum_of(runs for server, runs in model.opened[slot].items() if server not in before)
    terms = [*scaled(gained, price.start), *scaled(kept, -price.stop)]

    surcharge = price.move - price.start - price.stop  # for each start and stop that are a move together
    if not (before and surcharge):
        return terms
    if surcharge > 0:
        return [*terms, *scaled(count_moves(model, slot), surcharge)]
    moves = model.variable(whole=False, most=None)
    model.require([*gained, (moves, -1.0)], least=0.0)
    model.require([*kept, (moves, 1.0), (always, -len(before))], most=0.0)
    return [*terms, (moves, surcharge)]


def _pool_moves(model: Formulation, prices: ChangePrices) -> Terms:
    """Return the terms for the price of the pooled instances that move."""
    problem = model.problem
    terms: Terms = []
    every_site = {**model.pool_size, **model.previous.pool_sizes}
    for group in dict.fromkeys(move_group(problem, site) for site in model.pool_size):
        sites = [site for site in every_site if move_group(problem, site) == group]
        terms += scaled(count_pool_moves(model, group[0], sites), prices.of(problem.function[group[0]]).move)
    return terms


def _reroutes_added(model: Formulation, flow: Flow, always: LpVariable) -> Terms:
    """Return the terms for how many more reroutes a flow takes than to leave its demand unserved."""
    routes = model.previous.routes_of.get(flow.demand.id)
    if not routes:
        return [(always, 1.0), (flow.rejected, -1.0)]
    if any(route_violation(model.problem, route) for route in routes):
        return []

    stays = model.variable()
    for used, share in flow.start_values(routes):
        if share:
            model.require([(used, 1.0), (stays, -share)], least=0.0)
        else:
            model.require([(used, 1.0), (stays, 1.0)], most=1.0)
    return [(stays, -1.0)]
