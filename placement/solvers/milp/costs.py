"""The MILP's cost terms. Each adds nothing where the problem does not use its fields."""

from collections import defaultdict
from itertools import pairwise
from math import inf

from pulp import LpVariable

from placement.model.distance import DistanceCost
from placement.model.service import Service
from placement.solvers.milp.flows import Terms
from placement.solvers.milp.model import Formulation, scaled
from placement.solvers.milp.rules import instance_loads


def counted(model: Formulation) -> None:
    problem = model.problem
    weight = model.problem.weight
    for service in problem.services:
        model.cost += scaled(model.migrations(service.id), weight("migrations"))
    model.cost += [(running, -weight("replications")) for running in model.running.values()]
    for flow in model.every_flow():
        model.cost.append((flow.rejected, problem.rejection_cost(flow.demand)))
        model.cost += [(crossing.used, weight("hops")) for crossing in flow.crossings]
    for opened in model.opened.values():
        for name, variable in opened.items():
            model.cost.append((variable, weight("replications") + weight("cloud") * problem.network.server[name].cloud))
    for (_, name), size in model.pool_size.items():
        model.cost.append((size, weight("cloud") * problem.network.server[name].cloud))


def nodes(model: Formulation) -> None:
    """Liu et al., equations 3, 9 and 11. A leg without loops enters a node at most once."""
    for flow in model.every_flow() if (weight := model.problem.weight("nodes")) else ():
        touches: dict[str, dict[object, Terms]] = defaultdict(lambda: defaultdict(list))
        for item in flow.crossings:
            touches[item.link.target][item.leg, item.head[0] if flow.paths else None].append((item.used, 1.0))
        for visit in flow.visits:
            touches[visit.server.node][visit.position].append((visit.used, 1.0))
        if any(arc.tail is None for arc in flow.service.graph.arcs):
            touches[flow.demand.source]["source"] = flow.served()
        for conditions in touches.values():
            model.cost.append((touched := model.variable(whole=False), weight))
            for terms in conditions.values():
                model.require([*terms, (touched, -1.0)], most=0.0)


def prices(model: Formulation) -> None:
    problem = model.problem
    weight = model.problem.weight
    for flow in model.every_flow():
        service = flow.service
        for item in flow.crossings:
            if price := weight("bandwidth") * service.duration * item.link.price + weight("risk") * item.link.risk:
                model.cost.append((item.used, price * flow.rates[item.leg]))
        for visit in flow.visits:
            function = model.function(service.id, visit.position)
            factor = weight("resources") * (1.0 if function.pool else service.sla * service.duration)
            if price := weight("processing") * function.price + factor * visit.server.charges(function.load):
                model.cost.append((visit.used, price * flow.intakes[visit.position]))
    for (name, position), opened in model.opened.items():
        factor = weight("resources") * problem.service[name].sla * problem.service[name].duration
        for server, variable in opened.items():
            model.cost.append(
                (variable, factor * problem.network.server[server].charges(model.function(name, position).overhead))
            )
    for (name, server), size in model.pool_size.items():
        model.cost.append(
            (size, weight("resources") * problem.network.server[server].charges(problem.pools[name].uses))
        )


def servers(model: Formulation) -> None:
    """The fixed cost of each server that runs anything."""
    network = model.problem.network
    weight = model.problem.weight("servers")
    on = {server.id: model.variable() for server in network.servers if weight * server.fixed_cost}
    if not on:
        return
    model.switches += on.values()
    for opened in model.opened.values():
        for name in filter(on.__contains__, opened):
            model.require([(opened[name], 1.0), (on[name], -1.0)], most=0.0)
    for (function, name), size in model.pool_size.items():
        if name in on:
            model.require([(size, 1.0), (on[name], -model.largest_pool(function))], most=0.0)
    loads = instance_loads(model)
    for name, variable in on.items():
        model.cost.append((variable, weight * network.server[name].fixed_cost))
        for resource, load in loads[name].items():
            if 0 < (capacity := network.server[name].holds(resource)) < inf:  # Implied, but it tightens the bound.
                model.require([*scaled(load, 1 / capacity), (variable, -1.0)], most=0.0)


def relocation(model: Formulation) -> None:
    if not (cost := model.problem.relocation) or not (weight := model.problem.weight("relocation")):
        return
    for service in model.problem.services:
        slots = [terms for position in range(len(service.chain)) if (terms := hops_moved(model, service, position))]
        if cost.per_function:
            model.cost += [(opened, weight * cost.at(int(hops))) for terms in slots for opened, hops in terms]
            continue
        # Each demand opens one server of a slot, so the least distance follows from any one of them.
        single = len(service.demands) == 1 and all(spare.service != service.id for spare in model.spares)
        most = sum(max(hops for _, hops in terms) if single else sum(hops for _, hops in terms) for terms in slots)
        total = [term for terms in slots for term in terms]
        steps = _steps(model, "relocation", cost, total, int(most))
        for terms in slots if single else ():
            for hops, step in enumerate(steps, 1):
                if far := [(opened, 1.0) for opened, distance in terms if distance >= hops]:
                    model.require([*far, (step, -1.0)], most=0.0)


def transmission(model: Formulation) -> None:
    if not (cost := model.problem.transmission) or not model.problem.weight("transmission"):
        return
    for flow in model.every_flow():
        arcs = flow.service.graph.arcs
        most = max(map(len, flow.paths), default=len(arcs) * (len(model.problem.network.nodes) - 1))
        steps = _steps(model, "transmission", cost, [(c.used, 1.0) for c in flow.crossings], most)
        inner = sum(arc.tail is not None and arc.head is not None for arc in arcs)
        for step in steps[: inner * flow.service.distinct_nodes]:
            model.require([(step, 1.0), (flow.rejected, 1.0)], least=1.0)


def hops_moved(model: Formulation, service: Service, position: int) -> Terms:
    """Each instance that a position may open, with its hops from the nearest previous one."""
    network = model.problem.network
    before = [
        network.server[s].node for s in model.previous.hosts.get((service.id, position), ()) if s in network.server
    ]
    return [
        (opened, min(network.hops_between(node, network.server[name].node) for node in before))
        for name, opened in (model.opened[service.id, position].items() if before else ())
    ]


def _steps(model: Formulation, term: str, cost: DistanceCost, hops: Terms, most: int) -> list[LpVariable]:
    """Charge a distance by a binary for each hop (Quang et al., equations 16 to 19, and lemma 3)."""
    problem = model.problem
    steps = list[LpVariable]()
    weight = problem.weight(term)
    ceiling = model.cost_of_nothing
    while len(steps) < most and weight * cost.at(len(steps) + 1) <= ceiling:  # Past that, serving nothing is cheaper.
        steps.append(model.variable())
        model.cost.append((steps[-1], weight * (cost.at(len(steps)) - cost.at(len(steps) - 1))))
    for shorter, longer in pairwise(steps):
        model.require([(longer, 1.0), (shorter, -1.0)], most=0.0)
    model.require([*hops, *((step, -1.0) for step in steps)], most=0.0)
    return steps
