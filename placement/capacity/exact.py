"""The cheapest purchase for a small problem: the solvers' own MILP, with a variable for each item."""

from collections.abc import Sequence
from math import ceil, inf
from typing import NamedTuple

from pulp import LpVariable

from placement.capacity.items import Item, enlarged, named
from placement.capacity.study import NO_COSTS, CapacityStudy, is_small, serving_all
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.milp.builder import build
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import Formulation, OutOfTime, scaled

_SMALL = 6_000  # variables
_NODES = 20_000
_FEW_NODES = 100  # where even the infrastructure without a choice of purchases was too hard


class Exact(NamedTuple):
    items: tuple[Item, ...]
    plan: Plan | None  # not yet checked
    bound: float


def buy_exactly(study: CapacityStudy, problem: Problem, options: Sequence[Item], budget: float, clock: Clock) -> Exact:
    """Among all purchases that cost no more than `budget`. Gives no plan and the bound 0 if that is too many to try."""
    copies = [_useful_copies(problem, item, budget) for item in options]
    if sum(copies) > _SMALL or not clock.remaining:
        return Exact((), None, 0.0)
    items = named(problem, [item for item, count in zip(options, copies, strict=True) for _ in range(count)])
    largest = serving_all(enlarged(problem, items), **NO_COSTS)
    if not is_small(largest, _SMALL):
        return Exact((), None, 0.0)
    try:
        (model,) = build([largest], study.previous, clock)
        bought = _add_purchases(model, problem, items)
    except OutOfTime:
        return Exact((), None, 0.0)
    nodes = round(study.effort * (_FEW_NODES if study.unsettled else _NODES))
    outcome = run_highs(model.lp, [], clock, nodes=nodes, seed=study.seed)
    bound = min(budget, max(0.0, outcome.bound or 0.0))
    if not outcome.solutions:
        return Exact((), None, bound)
    values = outcome.solutions[-1][2]
    chosen = tuple(item for item, variable in zip(items, bought, strict=True) if values[variable.index] > 0.5)
    return Exact(chosen, model.plan(lambda variable: values[variable.index]), bound)


def _useful_copies(problem: Problem, item: Item, budget: float) -> int:
    """No more servers than there can be instances, and no wider link than all traffic could fill."""
    most = 0.0
    for service in problem.services:
        chain = problem.chain(service)
        rate = sum(demand.rate for demand in service.demands)
        if item.hops:
            syncs = sum(function.sync_ratio for function in chain) * len(problem.network.nodes) ** 2
            most += rate * (sum(problem.gains(service).legs) + syncs) / problem.rules.fill / item.offer.link_capacity
        else:
            for_routes = len(service.demands) * (2 if problem.rules.survive else 1)
            most += sum(for_routes + function.min_instances - 1 for function in chain)
    affordable = budget / item.offer.cost if item.offer.cost and budget < inf else inf
    return int(min(ceil(most), affordable + 1e-9))


def _add_purchases(model: Formulation, problem: Problem, items: Sequence[Item]) -> list[LpVariable]:
    """Everything is served, a server runs nothing unless it is bought, and a link has only the upgrades that are."""
    bought = [model.variable() for _ in items]
    for flow in model.every_flow():
        model.require([(flow.rejected, 1.0)], most=0.0)
    for number, item in enumerate(items[1:], 1):
        if item[:2] == items[number - 1][:2]:  # Like items are bought in order.
            model.require([(bought[number], 1.0), (bought[number - 1], -1.0)], most=0.0)
    of_server = {item.server: variable for item, variable in zip(items, bought, strict=True) if item.server}
    for state in (model, *model.failures.values()):
        for opened in state.opened.values():
            for server in filter(of_server.__contains__, opened):
                model.require([(opened[server], 1.0), (of_server[server], -1.0)], most=0.0)
        for (function, server), size in state.pool_size.items():
            if server in of_server:
                model.require([(size, 1.0), (of_server[server], -model.largest_pool(function))], most=0.0)
        for hop, load in state.link_load.items():
            upgrades = [
                (z, item.offer.link_capacity) for item, z in zip(items, bought, strict=True) if hop in item.hops
            ]
            owned = problem.network.link[hop].capacity
            if upgrades and owned < inf:
                widest = owned + sum(added for _, added in upgrades)
                share = scaled(load, 1 / state.problem.network.link[hop].capacity)
                model.require([*share, *scaled(upgrades, -1 / widest)], most=owned / widest)
    model.cost += [(variable, item.offer.cost) for item, variable in zip(items, bought, strict=True)]
    model.minimise()
    return bought
