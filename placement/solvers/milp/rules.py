"""An operator's rules in the MILP: one function for each, which adds nothing unless the rule is in use.

To add a rule, write its function here and list it in `OPERATOR_RULES`. Three rules need no rows: `fill` and `drain`
are absorbed into the capacities, and `priority` is part of the cost of a rejection.
"""

from collections import defaultdict
from dataclasses import replace

from placement.model.outages import failure_domains, in_emergency
from placement.model.plan import Instance, Slot
from placement.model.rulebook import held_instances
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.terms import Terms, scaled, sum_of


def pin(model: Formulation) -> None:
    """Keep each instance of a pinned service running where it is."""
    for instance in held_instances(model.problem, model.previous):
        model.require([(model.is_open(instance), 1.0)], least=1.0)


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
            moves += _count_moves(model, slot)
    model.require(moves, most=most)


def _count_moves(model: Formulation, slot: Slot) -> Terms:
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


OPERATOR_RULES = (pin, min_instances, max_instances, max_per_server, max_moves)


def survive(model: Formulation) -> None:
    """Put a copy of the variables into `model.failures` for each failure, tied to the plan where that is not hit.

    It is not in `OPERATOR_RULES`, because the builder goes on to add the limits and the other rules to each copy.
    """
    posed = model.posed
    if not posed.rules.survive:
        return

    stands_by: dict[Instance, Terms] = {}
    for instance in model.spares:
        in_use = model.any_of(list(model.users[instance].values()))
        stands_by[instance] = [(model.is_open(instance), 1.0), (in_use, -1.0)]

    emergency = in_emergency(posed)
    for failed, down in failure_domains(posed).items():
        rules = replace(emergency.rules, drain=(*emergency.rules.drain, *down))
        problem = replace(emergency, weights={}, rules=rules)
        spares = [instance for instance in model.spares if instance.server not in down]
        after = model.failures[failed] = model.variant(problem, spares)
        for flow, rerouted in zip(model.every_flow(), after.every_flow(), strict=True):
            _keep_route_unless_hit(model, flow, rerouted, down)
        for instance in spares:
            model.require([*stands_by[instance], (after.is_open(instance), -1.0)], most=0.0)


def _keep_route_unless_hit(model: Formulation, flow: Flow, rerouted: Flow, down: list[str]) -> None:
    """Serve a demand after a failure exactly if it was before, and on the same route unless a server of it is down."""
    model.require([(flow.rejected, 1.0), (rerouted.rejected, -1.0)], least=0.0, most=0.0)
    hit = model.any_of([[(visit.used, 1.0)] for visit in flow.visits if visit.server.id in down])
    afterwards = rerouted.choices()
    for choice, used in flow.choices().items():
        kept = [(afterwards[choice], -1.0)] if choice in afterwards else []
        model.require([(used, 1.0), *kept, (hit, -1.0)], most=0.0)
