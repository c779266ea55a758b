"""An operator's rules in the MILP. `fill` and `drain` are part of the capacities, and `survive` has its own module."""

from collections import defaultdict

from placement.model.rule_faults import pinned
from placement.solvers.milp.flows import Terms
from placement.solvers.milp.model import Formulation, scaled


def pin(model: Formulation) -> None:
    for instance in pinned(model.problem, model.previous):
        model.require([(model.opened[instance.slot][instance.server], 1.0)], least=1.0)


def min_instances(model: Formulation) -> None:
    for slot, opened in model.opened.items():
        function = model.function(*slot)
        if function.min_instances == 1:
            continue
        domains: dict[str, list[Terms]] = defaultdict(list)
        for server, variable in opened.items():
            domains[model.problem.network.server[server].domain(function.spread)].append([(variable, 1.0)])
        covered = [(model.any_of(instances), 1.0) for instances in domains.values()]
        model.require([*covered, (model.running[slot], -function.min_instances)], least=0.0)


def max_instances(model: Formulation) -> None:
    instances: dict[str, Terms] = defaultdict(list)
    for slot, opened in model.opened.items():
        instances[model.function(*slot).id] += [(variable, 1.0) for variable in opened.values()]
    for (name, _), size in model.pool_size.items():
        instances[name].append((size, 1.0))
    for name, terms in instances.items():
        if (most := model.problem.function[name].max_instances) is not None:
            model.require(terms, most=most)


def max_moves(model: Formulation) -> None:
    if (most := model.problem.rules.max_moves) is None:
        return
    total: Terms = []
    for slot, before in model.previous.hosts.items():
        if slot not in model.running:
            continue
        gone = model.gone(slot)
        if len(before) == 1:  # A position that still runs without its only instance has a new one.
            total += gone
            continue
        new = [(variable, 1.0) for server, variable in model.opened[slot].items() if server not in before]
        moves = model.variable(whole=False, most=None)
        by_new = model.variable()
        # The moves are the lesser of the two counts, and `by_new` chooses which.
        model.require([*gone, (by_new, -len(before)), (moves, -1.0)], most=0.0)
        model.require([*new, (by_new, len(new)), (moves, -1.0)], most=len(new))
        # Implied, but it tightens the relaxation: a position that keeps no old instance has moved.
        kept = [(variable, 1.0) for server, variable in model.opened[slot].items() if server in before]
        model.require([(model.running[slot], 1.0), *scaled(kept, -1.0), (moves, -1.0)], most=0.0)
        total.append((moves, 1.0))
    model.require(total, most=most)
