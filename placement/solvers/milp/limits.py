"""The MILP's limits on instances, links and servers. Each adds nothing where the problem does not use its fields.

Loads enter as shares of capacity, so coefficients stay near 1 in any unit.
"""

from collections import defaultdict
from itertools import combinations, pairwise
from math import inf

from pulp import LpVariable

from placement.model.plan import Instance
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.pools import size_pools
from placement.solvers.milp.terms import Terms, scaled, sum_of

ServerLoads = dict[str, dict[str, Terms]]  # by server and resource


def limit_replicas(model: Formulation) -> None:
    """Allow one instance of a function that is not replicable.

    With `one_replica_per_path`, allow no position more instances than its service has paths in use (Carpio et al.,
    equation 9).
    """
    paths_in_use: dict[str, Terms] = {}
    if model.problem.one_replica_per_path:
        paths_in_use = {service: _count_paths(model, flows) for service, flows in model.flows.items()}

    for (service, position), opened in model.opened.items():
        instances = sum_of(opened.values())
        if not model.function(service, position).replicable:
            model.require(instances, most=1.0)
        if service in paths_in_use:
            model.require([*instances, *scaled(paths_in_use[service], -1.0)], most=0.0)


def _count_paths(model: Formulation, flows: list[Flow]) -> Terms:
    """Return terms that count the given paths that any of these flows takes."""
    takers = defaultdict(list)
    for flow in flows:
        for path, option in zip(flow.paths, flow.options, strict=True):
            takers[path].append([(option.used, 1.0)])
    return sum_of(model.any_of(conditions) for conditions in takers.values())


def keep_nodes_distinct(model: Formulation) -> None:
    """Let a demand run at most one function at each node, if its service has `distinct_nodes`."""
    for flow in model.every_way():
        if not flow.service.distinct_nodes:
            continue
        at_node: dict[str, Terms] = defaultdict(list)
        for visit in flow.visits:
            at_node[visit.server.node].append((visit.used, 1.0))
        for visits in at_node.values():
            model.require([*visits, (flow.rejected, 1.0)], most=1.0)


def add_sync_traffic(model: Formulation) -> None:
    """Load the quickest paths between a position's replicas with the traffic that keeps them in sync."""
    network = model.problem.network
    for (service, position), opened in model.opened.items():
        function = model.function(service, position)
        flows = model.flows[service]
        offered = sum(flow.demand.rate for flow in flows)
        sync_rate = function.sync_ratio * offered
        may_stand_by = any(Instance(service, position, name) in model.spares for name in opened)
        may_have_several = len(flows) * model.problem.service[service].split > 1 or may_stand_by
        if not (may_have_several and function.replicable and sync_rate):
            continue

        hosts = _hosting_nodes(model, opened)
        unserved = [(flow.rejected, flow.demand.rate / offered) for flow in flows]
        for first, second in combinations(hosts, 2):
            there = network.quickest_from(first).get(second, ())
            back = network.quickest_from(second).get(first, ())
            connected = bool(there and back)
            limited = [hop for hop in (*pairwise(there), *pairwise(back)) if network.link[hop].capacity < inf]
            if connected and not limited:
                continue

            # The served share of the service's rate if both nodes host the position, and else 0.
            share = model.variable(whole=False, most=1.0 if connected else 0.0)
            model.require([(share, 1.0), *unserved, (hosts[first], -1.0), (hosts[second], -1.0)], least=-1.0)
            for hop in limited:
                model.link_load[hop].append((share, sync_rate))


def _hosting_nodes(model: Formulation, opened: dict[str, LpVariable]) -> dict[str, LpVariable]:
    """Return, by node, whether any of a position's instances runs there. `opened` has them by server."""
    at_node = defaultdict(list)
    for server, runs in opened.items():
        at_node[model.problem.network.server[server].node].append([(runs, 1.0)])
    return {node: model.any_of(instances) for node, instances in at_node.items()}


def limit_links(model: Formulation) -> None:
    """Keep each link within its capacity, and charge for the highest utilisation."""
    peak = _charge_peak(model, "max_link")
    for hop, load in model.link_load.items():
        _limit_load(model, load, model.problem.network.link[hop].capacity, peak)


def limit_servers(model: Formulation) -> None:
    """Keep each server within its capacity of each resource, and charge for the highest utilisation."""
    network = model.problem.network
    loads = instance_loads(model)
    if network.relays:
        _add_forwarding(model, loads)

    peak = _charge_peak(model, "max_server")
    load_causes_delay = any(function.delay.server for function in model.problem.functions)
    for name, by_resource in loads.items():
        server = network.server[name]
        utilisation = peak
        if load_causes_delay and server.capacity is not None:
            utilisation = model.utilisation[name] = model.variable(whole=False)
            if peak is not None:
                model.require([(utilisation, 1.0), (peak, -1.0)], most=0.0)
        for resource, load in by_resource.items():
            _limit_load(model, load, server.holds(resource), utilisation)


def instance_loads(model: Formulation) -> ServerLoads:
    """Return what instances and pools use of each server. Forwarding is not in it."""
    loads: ServerLoads = defaultdict(lambda: defaultdict(list))
    for instance in model.users:
        function = model.function(*instance.slot)
        on_server = loads[instance.server]
        rate = model.rate(instance)
        for resource, amount in function.load.items():
            on_server[resource] += scaled(rate, amount)
        for resource, amount in function.overhead.items():
            on_server[resource].append((model.is_open(instance), amount))

    for (name, server), size in model.pool_size.items():
        for resource, amount in model.problem.function[name].load.items():
            loads[server][resource] += scaled(model.pool_load.get((name, server), []), amount)
        for resource, amount in model.problem.pools[name].uses.items():
            loads[server][resource].append((size, amount))
    return loads


def _add_forwarding(model: Formulation, loads: ServerLoads) -> None:
    """Add to `loads` what servers use to forward the traffic that enters their nodes."""
    relays = model.problem.network.relays
    for flow in model.every_flow():
        for crossing in flow.crossings:
            for server, resource, amount in relays.get(crossing.link.target, ()):
                loads[server][resource].append((crossing.used, amount * flow.rates[crossing.leg]))


def limit_instances(model: Formulation) -> None:
    """Let an instance carry no more than its server could hold of it alone. That is implied, but tightens the bound."""
    for instance, users in model.users.items():
        function = model.function(*instance.slot)
        server = model.problem.network.server[instance.server]
        most_rate = inf
        for resource, amount in function.load.items():
            if amount:
                most_rate = min(most_rate, (server.holds(resource) - function.overhead.get(resource, 0.0)) / amount)

        if 0 < most_rate < sum(flow.intakes[instance.position] for flow in users):
            model.require([*scaled(model.rate(instance), 1 / most_rate), (model.is_open(instance), -1.0)], most=0.0)


def _charge_peak(model: Formulation, term: str) -> LpVariable | None:
    """Add a variable for a highest utilisation, at the weight of this cost term. Return None if that is 0."""
    weight = model.problem.weight(term)
    if not weight:
        return None
    peak = model.variable(whole=False)
    model.cost.append((peak, weight))
    return peak


def _limit_load(model: Formulation, load: Terms, capacity: float, utilisation: LpVariable | None) -> None:
    """Keep a load within a capacity, and its share of that at or below `utilisation` if there is one."""
    if capacity == inf or (utilisation is None and _always_fits(load, capacity)):
        return
    if capacity == 0:
        model.require(sum_of(variable for variable, amount in load if amount), most=0.0)
    elif utilisation is None:
        model.require(scaled(load, 1 / capacity), most=1.0)
    else:
        model.require([*scaled(load, 1 / capacity), (utilisation, -1.0)], most=0.0)


def _always_fits(load: Terms, capacity: float) -> bool:
    return sum(amount for _, amount in load) <= capacity and all(variable.upBound == 1 for variable, _ in load)


# In this order, because sync traffic loads the links, and pools load the servers.
LIMITS = (
    limit_replicas,
    keep_nodes_distinct,
    size_pools,
    add_sync_traffic,
    limit_links,
    limit_servers,
    limit_instances,
)
