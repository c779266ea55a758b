"""An operator's rules in the MILP: one function for each, which adds nothing unless the rule is in use.

To add a rule, write its function here and list it in `OPERATOR_RULES`. Three rules need no rows: `fill` and `drain`
are absorbed into the capacities, and `priority` is part of the cost of a rejection. `survive` is in `failures`.
"""

from collections import defaultdict

from placement.model.plan import PoolSite, Slot
from placement.model.rulebook import held_instances, held_pools
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.terms import Terms, scaled, sum_of


def pin(model: Formulation) -> None:
    """Keep each instance of a pinned service running where it is."""
    for instance in held_instances(model.problem, model.previous):
        model.require([(model.is_open(instance), 1.0)], least=1.0)
    for site, count in held_pools(model.problem, model.previous).items():
        model.require([(model.pool_size[site], 1.0)], least=count)


def min_instances(model: Formulation) -> None:
    """Spread each position that runs over at least `min_instances` servers, nodes or zones."""
    for slot, opened in model.opened.items():
        function = model.function(*slot)
        if function.min_instances == 1:
            continue
        by_domain: dict[str, list[Terms]] = defaultdict(list)
        for server, runs in opened.items():
            by_domain[model.problem.network.server[server].domain(function.spread)].append([(runs, 1.0)])
        covered = sum_of(model.any_of(instances) for instances in by_domain.values())
        model.require([*covered, (model.running[slot], -function.min_instances)], least=0.0)


def min_pooled_instances(model: Formulation) -> None:
    """Spread each pooled function in use over at least `min_instances` servers, nodes or zones, over all sites."""
    problem = model.problem
    for name in problem.pools:
        function = problem.function[name]
        if function.min_instances == 1:
            continue
        by_domain: dict[str, Terms] = defaultdict(list)
        for (pooled, server), size in model.pool_size.items():
            if pooled == name:
                by_domain[problem.network.server[server].domain(function.spread)].append((size, 1.0))

        covered = sum_of(model.variable() for _ in by_domain)
        for (runs, _), instances in zip(covered, by_domain.values(), strict=True):
            model.require([*instances, (runs, -1.0)], least=0.0)
        for flow in model.every_flow():
            if name in flow.service.chain:
                model.require([*covered, (flow.rejected, function.min_instances)], least=function.min_instances)


def max_instances(model: Formulation) -> None:
    """Allow each function at most `max_instances` instances, over all services and pools."""
    instances: dict[str, Terms] = defaultdict(list)
    for slot, opened in model.opened.items():
        instances[model.function(*slot).id] += sum_of(opened.values())
    for (function, _), size in model.pool_size.items():
        instances[function].append((size, 1.0))

    for function, terms in instances.items():
        most = model.problem.function[function].max_instances
        if most is not None:
            model.require(terms, most=most)


def max_per_server(model: Formulation) -> None:
    """Allow each server at most `max_per_server` instances, of services and pools together."""
    most = model.problem.rules.max_per_server
    if most is None:
        return
    instances: dict[str, Terms] = defaultdict(list)
    for opened in model.opened.values():
        for server, runs in opened.items():
            instances[server].append((runs, 1.0))
    for (_, server), size in model.pool_size.items():
        instances[server].append((size, 1.0))
    for terms in instances.values():
        model.require(terms, most=most)


def max_moves(model: Formulation) -> None:
    """Allow at most `max_moves` instances to move."""
    most = model.problem.rules.max_moves
    if most is None:
        return
    moves: Terms = []
    for slot in model.previous.hosts:
        if slot in model.running:
            moves += count_moves(model, slot)
    for function in model.problem.pools:
        sites = [site for site in {**model.pool_size, **model.previous.pool_sizes} if site[0] == function]
        moves += count_pool_moves(model, function, sites)
    model.require(moves, most=most)


def count_moves(model: Formulation, slot: Slot) -> Terms:
    """Return terms that count a position's moves: the instances that it loses or those it gains, whichever is less."""
    before = model.previous.hosts[slot]
    lost = model.migrated_from(slot)
    if len(before) == 1:  # A position that still runs without its only instance has a new one.
        return lost

    gained = sum_of(runs for server, runs in model.opened[slot].items() if server not in before)
    moves = model.variable(whole=False, most=None)
    gains_fewer = model.variable()
    model.require([*lost, (gains_fewer, -len(before)), (moves, -1.0)], most=0.0)
    model.require([*gained, (gains_fewer, len(gained)), (moves, -1.0)], most=len(gained))

    # Implied, but it tightens the relaxation: a position that keeps no old instance has moved.
    kept = sum_of(runs for server, runs in model.opened[slot].items() if server in before)
    model.require([(model.running[slot], 1.0), *scaled(kept, -1.0), (moves, -1.0)], most=0.0)
    return [(moves, 1.0)]


def count_pool_moves(model: Formulation, function: str, among: list[PoolSite]) -> Terms:
    """Return terms that count a function's moves among some pools: the lesser of the instances lost and gained."""
    before = sum(model.previous.pool_sizes[site] for site in among)
    sites = [site for site in among if site in model.pool_size]
    if not before or not sites:
        return []

    gained = sum_of(model.pool_gain[site] for site in sites)
    most_gained = model.largest_pool(function) * len(sites)
    not_kept = [*gained, *scaled(sum_of(model.pool_size[site] for site in sites), -1.0)]  # those lost, less `before`
    moves = model.variable(whole=False, most=None)
    gains_fewer = model.variable()
    model.require([*not_kept, (gains_fewer, -before), (moves, -1.0)], most=-before)
    model.require([*gained, (gains_fewer, most_gained), (moves, -1.0)], most=most_gained)
    return [(moves, 1.0)]


OPERATOR_RULES = (pin, min_instances, min_pooled_instances, max_instances, max_per_server, max_moves)
