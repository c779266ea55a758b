"""Find the cheapest purchase for a small problem with the solvers' own MILP, and a variable for each item."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

from pulp import LpVariable

from placement.capacity.items import Item, enlarged, with_server_names
from placement.capacity.needs import most_site_pool_instances
from placement.capacity.study import NO_COSTS, CapacityStudy, is_small, serving_all
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.rulebook import fewest_instances
from placement.solvers.base import Clock
from placement.solvers.milp.builder import build
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.terms import scaled

_MOST_VARIABLES = 6_000
_NODES = 20_000  # of branch and bound
_FEW_NODES = 100  # where even the infrastructure without a choice of purchases was too hard


class ExactPurchase(NamedTuple):
    """The MILP's best purchase, its plan, and a lower bound on the cost of any."""

    items: tuple[Item, ...]
    plan: Plan | None  # not yet checked
    bound: float


_NOT_TRIED = ExactPurchase((), None, 0.0)


def buy_exactly(
    study: CapacityStudy, problem: Problem, options: Sequence[Item], budget: float, clock: Clock
) -> ExactPurchase:
    """Return the cheapest of all purchases within `budget`, or no plan and the bound 0 if they are too many to try."""
    copies = [_useful_copies(problem, item, budget) for item in options]
    if sum(copies) > _MOST_VARIABLES or not clock.remaining:
        return _NOT_TRIED

    candidates = []
    for item, count in zip(options, copies, strict=True):
        candidates += [item] * count
    items = with_server_names(problem, candidates)
    with_all_items = serving_all(enlarged(problem, items), **NO_COSTS)
    # Unless their routes are stated exactly, split demands may take more than they are allowed.
    split = [name for name, service in problem.service_of.items() if service.split > 1]
    if not is_small(with_all_items, _MOST_VARIABLES, split):
        return _NOT_TRIED

    try:
        (model,) = build([with_all_items], study.current, clock, split)
        bought = _add_purchases(model, problem, items)
    except OutOfTime:
        return _NOT_TRIED

    nodes = _FEW_NODES if study.unsettled else _NODES
    outcome = run_highs(model.lp, [], clock, nodes=round(study.effort * nodes), seed=study.seed)
    bound = min(budget, max(0.0, outcome.bound or 0.0))
    if not outcome.solutions:
        return ExactPurchase((), None, bound)

    best = outcome.solutions[-1]
    chosen = tuple(item for item, variable in zip(items, bought, strict=True) if best.value(variable) > 0.5)
    return ExactPurchase(chosen, model.plan(best.value), bound)


def _useful_copies(problem: Problem, item: Item, budget: float) -> int:
    """Return how many of an item could be both useful and within the budget.

    That is no more servers than there can be instances, and no wider link than all traffic could fill.
    """
    useful = float(most_site_pool_instances(problem)) if item.is_server else 0.0
    for service in problem.services:
        chain = problem.chain(service)
        if item.is_server:
            routes = len(service.demands) * service.split * (2 if problem.rules.survive else 1)
            useful += sum(routes + fewest_instances(problem, function) - 1 for function in chain)
        else:
            rate = sum(demand.rate for demand in service.demands)
            syncs = sum(function.sync_ratio for function in chain) * len(problem.network.nodes) ** 2
            useful += rate * (sum(problem.gains(service).legs) + syncs) / problem.rules.fill / item.offer.link_capacity

    affordable = budget / item.offer.cost if item.offer.cost and budget < inf else inf
    return int(min(ceil(useful), affordable + 1e-9))


def _add_purchases(model: Formulation, problem: Problem, items: Sequence[Item]) -> list[LpVariable]:
    """Make the model serve everything at the least cost of purchases, and return each item's binary variable."""
    bought = [model.variable() for _ in items]
    choices = list(zip(items, bought, strict=True))

    for flow in model.every_flow():
        model.require([(flow.rejected, 1.0)], most=0.0)

    # Like items are bought in order, which breaks their symmetry.
    for (earlier, earlier_bought), (item, item_bought) in pairwise(choices):
        if item.offer == earlier.offer and item.place == earlier.place:
            model.require([(item_bought, 1.0), (earlier_bought, -1.0)], most=0.0)

    server_bought = {item.server: variable for item, variable in choices if item.server}
    for state in (model, *model.failures.values()):
        _require_bought_servers(model, state, server_bought)
        _require_bought_upgrades(model, state, problem, choices)

    model.cost += [(variable, item.offer.cost) for item, variable in choices]
    model.minimise()
    return bought


def _require_bought_servers(model: Formulation, state: Formulation, bought: Mapping[str, LpVariable]) -> None:
    """Let a new server run nothing unless it is bought. `state` is normal operation or one failure."""
    for opened in state.opened.values():
        for server in opened:
            if server in bought:
                model.require([(opened[server], 1.0), (bought[server], -1.0)], most=0.0)

    for (function, server), size in state.pool_size.items():
        if server in bought:
            model.require([(size, 1.0), (bought[server], -model.largest_pool(function))], most=0.0)


def _require_bought_upgrades(
    model: Formulation, state: Formulation, problem: Problem, choices: Sequence[tuple[Item, LpVariable]]
) -> None:
    """Let a link carry only its own capacity and that of the upgrades that are bought."""
    for hop, load in state.link_load.items():
        upgrades = [(bought, item.offer.link_capacity) for item, bought in choices if hop in item.hops]
        owned = problem.network.link[hop].capacity
        if upgrades and owned < inf:
            widest = owned + sum(added for _, added in upgrades)
            share = scaled(load, 1 / state.problem.network.link[hop].capacity)
            model.require([*share, *scaled(upgrades, -1 / widest)], most=owned / widest)
