"""The MILP's cost terms. Each adds nothing where the problem does not use its fields.

To add one, write its function here and list it in `COSTS`. The highest utilisations and the deployment of pooled
instances are charged in `limits` and `pools`, where their variables are made.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise
from math import inf

from pulp import LpVariable

from placement.model.distance import DistanceCost
from placement.model.service import Service
from placement.solvers.milp.changes import charge_changes
from placement.solvers.milp.flows import Flow, Strand
from placement.solvers.milp.limits import instance_loads
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.terms import Terms, scaled, sum_of


def charge_counts(model: Formulation) -> None:
    """Charge for each migration, rejection, hop, replica and instance in the cloud."""
    problem = model.problem
    weight = problem.weight
    servers = problem.network.server
    for service in problem.services:
        model.cost += scaled(model.migrations(service.id), weight("migrations"))

    # Every instance is charged as a replica below, so each position's first is refunded here.
    model.cost += [(running, -weight("replications")) for running in model.running.values()]

    for flow in model.every_flow():
        model.cost.append((flow.rejected, problem.rejection_cost(flow.demand)))
        model.cost += scaled(flow.hops(), weight("hops"))

    for opened in model.opened.values():
        for server, runs in opened.items():
            model.cost.append((runs, weight("replications") + weight("cloud") * servers[server].cloud))
    for (_, server), size in model.pool_size.items():
        model.cost.append((size, weight("cloud") * servers[server].cloud))


def charge_nodes(model: Formulation) -> None:
    """Charge for each node that a demand touches (Liu et al., equations 3, 9 and 11)."""
    weight = model.problem.weight("nodes")
    if not weight:
        return
    for flow in _traffic_by_route(model):
        # By node, the ways to touch it. Each adds up to 1 at most, since a leg without loops enters a node only once.
        touches: dict[str, dict[Hashable, Terms]] = defaultdict(lambda: defaultdict(list))
        for crossing in flow.crossings:
            touches[crossing.link.target][crossing.leg, crossing.head.place].append((crossing.used, 1.0))
        for visit in flow.visits:
            touches[visit.server.node][visit.position].append((visit.used, 1.0))
        if any(arc.tail is None for arc in flow.service.graph.arcs):
            touches[flow.demand.source]["source"] = flow.served()

        for ways in touches.values():
            touched = model.variable(whole=False)
            model.cost.append((touched, weight))
            for terms in ways.values():
                model.require([*terms, (touched, -1.0)], most=0.0)


def _traffic_by_route(model: Formulation) -> Iterator[Flow]:
    """Yield the flow of each whole demand, and the traffic of each strand of a split one."""
    for flow in model.every_flow():
        yield from [strand.traffic for strand in flow.strands] or [flow]


def charge_traffic(model: Formulation) -> None:
    """Charge each Mbit/s the price and risk of its links, and the price of processing it and of what that uses."""
    weight = model.problem.weight
    for flow in model.every_flow():
        service = flow.service
        for crossing in flow.crossings:
            price = weight("bandwidth") * service.duration * crossing.link.price + weight("risk") * crossing.link.risk
            if price:
                model.cost.append((crossing.used, price * flow.rates[crossing.leg]))

        for visit in flow.visits:
            function = model.function(service.id, visit.position)
            factor = weight("resources") * (1.0 if function.pool else service.sla * service.duration)
            price = weight("processing") * function.price + factor * visit.server.charges(function.load)
            if price:
                model.cost.append((visit.used, price * flow.intakes[visit.position]))


def charge_overheads(model: Formulation) -> None:
    """Charge each instance the price of the resources that it uses whatever its traffic."""
    problem = model.problem
    weight = problem.weight("resources")
    servers = problem.network.server
    for (name, position), opened in model.opened.items():
        service = problem.service[name]
        factor = weight * service.sla * service.duration
        overhead = model.function(name, position).overhead
        model.cost += [(runs, factor * servers[server].charges(overhead)) for server, runs in opened.items()]

    for (function, server), size in model.pool_size.items():
        model.cost.append((size, weight * servers[server].charges(problem.pools[function].uses)))


def charge_servers(model: Formulation) -> None:
    """Charge the fixed cost of each server that runs anything."""
    network = model.problem.network
    weight = model.problem.weight("servers")
    switched_on = {server.id: model.variable() for server in network.servers if weight * server.fixed_cost}
    if not switched_on:
        return
    model.switches += switched_on.values()

    for opened in model.opened.values():
        for server, runs in opened.items():
            if server in switched_on:
                model.require([(runs, 1.0), (switched_on[server], -1.0)], most=0.0)
    for (function, server), size in model.pool_size.items():
        if server in switched_on:
            model.require([(size, 1.0), (switched_on[server], -model.largest_pool(function))], most=0.0)

    loads = instance_loads(model)
    for server, is_on in switched_on.items():
        model.cost.append((is_on, weight * network.server[server].fixed_cost))
        for resource, load in loads[server].items():
            capacity = network.server[server].holds(resource)
            if 0 < capacity < inf:  # Implied, but it tightens the bound.
                model.require([*scaled(load, 1 / capacity), (is_on, -1.0)], most=0.0)


def charge_relocation(model: Formulation) -> None:
    """Charge for the hops that instances move: for each function, or for a service's sum of them."""
    cost = model.problem.relocation
    weight = model.problem.weight("relocation")
    if not cost or not weight:
        return
    for service in model.problem.services:
        distances = hops_moved(model, service)
        every_instance = [term for terms in distances for term in terms]
        if cost.per_function:
            model.cost += [(runs, weight * cost.at(int(hops))) for runs, hops in every_instance]
        elif len(service.demands) * service.split == 1 and all(spare.service != service.id for spare in model.spares):
            # Each position has one instance, so the service moves at least as far as any one of them.
            steps = _charge_distance(model, weight, cost, every_instance, farthest_move(distances))
            for terms in distances:
                _require_steps(model, terms, steps)
        else:
            most = int(sum(hops for _, hops in every_instance))
            _charge_distance(model, weight, cost, every_instance, most)


def hops_moved(model: Formulation, service: Service) -> list[Terms]:
    """Return, for each position that ran before, each instance it may open, with its hops from the nearest old one."""
    network = model.problem.network
    distances = []
    for position in range(len(service.chain)):
        old_servers = model.previous.hosts.get((service.id, position), ())
        old_nodes = [network.server[server].node for server in old_servers if server in network.server]
        if not old_nodes:
            continue
        terms: Terms = []
        for server, runs in model.opened[service.id, position].items():
            terms.append((runs, min(network.hops_between(old, network.server[server].node) for old in old_nodes)))
        distances.append(terms)
    return distances


def farthest_move(distances: list[Terms]) -> int:
    """Return the most hops that a service can move with one instance for each position, given its `hops_moved`."""
    return int(sum(max((hops for _, hops in terms), default=0) for terms in distances))


def _require_steps(model: Formulation, instances: Terms, steps: list[LpVariable]) -> None:
    """Set step k whenever one of these instances runs that is k hops away or more. At most one may run."""
    for least_hops, step in enumerate(steps, 1):
        if far := sum_of(runs for runs, hops in instances if hops >= least_hops):
            model.require([*far, (step, -1.0)], most=0.0)


def charge_transmission(model: Formulation) -> None:
    """Charge each demand for the length of its route in hops."""
    cost = model.problem.transmission
    weight = model.problem.weight("transmission")
    if not cost or not weight:
        return
    for flow in model.every_flow():
        for strand in flow.strands:
            _charge_strand(model, weight, cost, strand)
        if flow.strands:
            continue
        steps = _charge_distance(model, weight, cost, flow.hops(), flow.most_hops(model.problem.network))
        if flow.service.distinct_nodes:  # Then each leg between two functions takes a hop or more.
            inner_legs = sum(arc.tail is not None and arc.head is not None for arc in flow.service.graph.arcs)
            for step in steps[:inner_legs]:
                model.require([(step, 1.0), (flow.rejected, 1.0)], least=1.0)


def _charge_strand(model: Formulation, weight: float, cost: DistanceCost, strand: Strand) -> None:
    """Charge a route's share of the cost of its hops, by a binary step for each hop."""
    way, traffic = strand
    steps = [model.variable() for _ in range(way.most_hops(model.problem.network))]
    _count_by_steps(model, way.hops(), steps)
    for length, step in enumerate(steps, 1):
        paying = model.variable(whole=False)
        model.require([(paying, 1.0), (traffic.rejected, 1.0), (step, -1.0)], least=0.0)
        model.cost.append((paying, weight * (cost.at(length) - cost.at(length - 1))))


def _charge_distance(model: Formulation, weight: float, cost: DistanceCost, hops: Terms, most: int) -> list[LpVariable]:
    """Charge a distance by a binary step for each hop (Quang et al., equations 16 to 19, and lemma 3).

    Returns:
        The steps. Step k, counted from 1, is set if there are k hops or more.
    """
    steps: list[LpVariable] = []
    ceiling = model.cost_of_nothing
    for length in range(1, most + 1):
        if weight * cost.at(length) > ceiling:  # That far, serving nothing is cheaper.
            break
        step = model.variable()
        model.cost.append((step, weight * (cost.at(length) - cost.at(length - 1))))
        steps.append(step)

    _count_by_steps(model, hops, steps)
    return steps


def _count_by_steps(model: Formulation, hops: Terms, steps: list[LpVariable]) -> None:
    """Set at least as many steps as there are hops, from the first on."""
    for shorter, longer in pairwise(steps):
        model.require([(longer, 1.0), (shorter, -1.0)], most=0.0)
    model.require([*hops, *scaled(sum_of(steps), -1.0)], most=0.0)


COSTS = (
    charge_counts,
    charge_nodes,
    charge_traffic,
    charge_overheads,
    charge_servers,
    charge_relocation,
    charge_transmission,
    charge_changes,
)
