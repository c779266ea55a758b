"""The MILP's limits on instances, links and servers. Each adds nothing where the problem does not use its fields.

Loads enter as shares of capacity, so coefficients stay near 1 in any unit.
"""

from collections import defaultdict
from itertools import combinations, pairwise, product
from math import inf

from pulp import LpVariable

from placement.model.plan import Instance
from placement.solvers.milp.flows import Terms
from placement.solvers.milp.model import Formulation, scaled

Loads = dict[str, dict[str, Terms]]  # by server and resource


def replicas(model: Formulation) -> None:
    paths_used: dict[str, Terms] = {}
    for service, flows in model.flows.items() if model.problem.one_replica_per_path else ():
        takers = defaultdict(list)
        for flow in flows:
            for path, (*_, chosen) in zip(flow.paths, flow.options, strict=True):
                takers[path].append([(chosen, 1.0)])
        paths_used[service] = [(model.any_of(conditions), -1.0) for conditions in takers.values()]
    for (service, position), opened in model.opened.items():
        instances = [(variable, 1.0) for variable in opened.values()]
        if not model.function(service, position).replicable:
            model.require(instances, most=1.0)
        if service in paths_used:
            model.require([*instances, *paths_used[service]], most=0.0)


def distinct_nodes(model: Formulation) -> None:
    for flow in (flow for flow in model.every_flow() if flow.service.distinct_nodes):
        at_node: dict[str, Terms] = defaultdict(list)
        for visit in flow.visits:
            at_node[visit.server.node].append((visit.used, 1.0))
        for terms in at_node.values():
            model.require([*terms, (flow.rejected, 1.0)], most=1.0)


def pools(model: Formulation) -> None:
    """Yao et al., equations 3, 4 and 11a."""
    problem = model.problem
    for (name, pool), server in product(problem.pools.items(), problem.network.servers):
        if not server.runs(name):
            continue
        load = model.pool_load.get(site := (name, server.id), [])
        size = model.pool_size[site] = model.variable(most=None)
        model.require([*scaled(load, 1 / pool.size), (size, -1.0)], most=0.0)
        for used, _ in load:
            model.require([(used, 1.0), (size, -1.0)], most=0.0)
        before = model.earlier.pool_size.get(site) if model.earlier else None
        new = model.variable(whole=False, most=None)
        growth = [(size, 1.0), (new, -1.0), *([] if before is None else [(before, -1.0)])]
        model.require(growth, most=model.previous.pool_sizes[site])
        model.cost.append((new, problem.weight("deployment") * pool.deploy_cost))
        if pool.deploy_delay:
            grows = model.pool_grows[site] = model.variable()
            model.require([(new, 1.0), (grows, -model.largest_pool(name))], most=0.0)


def sync(model: Formulation) -> None:
    network = model.problem.network
    for (service, position), opened in model.opened.items():
        function = model.function(service, position)
        flows = model.flows[service]
        offered = sum(flow.demand.rate for flow in flows)
        several = len(flows) > 1 or any(Instance(service, position, server) in model.spares for server in opened)
        if not several or not function.replicable or not function.sync_ratio * offered:
            continue
        at_node = defaultdict(list)
        for server, variable in opened.items():
            at_node[network.server[server].node].append(variable)
        hosts = {
            node: own[0] if len(own) == 1 else model.any_of([[(v, 1.0)] for v in own]) for node, own in at_node.items()
        }
        unserved = [(flow.rejected, flow.demand.rate / offered) for flow in flows]
        for a, b in combinations(hosts, 2):
            there = network.quickest_from(a).get(b)
            back = network.quickest_from(b).get(a)
            hops = [hop for path in (there, back) for hop in pairwise(path or ()) if network.link[hop].capacity < inf]
            if hops or not (there and back):
                # The served share of the service's rate if both nodes host it, and else 0.
                share = model.variable(whole=False, most=1.0 if there and back else 0.0)
                model.require([(share, 1.0), *unserved, (hosts[a], -1.0), (hosts[b], -1.0)], least=-1.0)
                for hop in hops:
                    model.link_load[hop].append((share, function.sync_ratio * offered))


def instance_capacity(model: Formulation) -> None:
    """An instance carries no more than its server could hold of it alone. Implied, but it tightens the bound."""
    for instance, users in model.users.items():
        function = model.function(*instance.slot)
        server = model.problem.network.server[instance.server]
        rooms = [(server.holds(r) - function.overhead.get(r, 0.0)) / x for r, x in function.load.items() if x]
        most = min(rooms, default=inf)
        if 0 < most < sum(flow.intakes[instance.position] for flow in users):
            runs = model.opened[instance.slot][instance.server]
            model.require([*scaled(model.rate(instance), 1 / most), (runs, -1.0)], most=0.0)


def _capacity(model: Formulation, load: Terms, capacity: float, level: LpVariable | None) -> None:
    """Keep a load within capacity, and its share under `level`."""
    if level is None and _always_fits(load, capacity):
        return
    if capacity == 0:
        model.require([(variable, 1.0) for variable, amount in load if amount], most=0.0)
    elif capacity < inf and level is None:
        model.require(scaled(load, 1 / capacity), most=1.0)
    elif capacity < inf:
        model.require([*scaled(load, 1 / capacity), (level, -1.0)], most=0.0)


def _always_fits(load: Terms, capacity: float) -> bool:
    return sum(amount for _, amount in load) <= capacity and all(variable.upBound == 1 for variable, _ in load)


def _peak(model: Formulation, term: str) -> LpVariable | None:
    if not model.problem.weight(term):
        return None
    peak = model.variable(whole=False)
    model.cost.append((peak, model.problem.weight(term)))
    return peak


def link_capacity(model: Formulation) -> None:
    peak = _peak(model, "max_link")
    for hop, load in model.link_load.items():
        _capacity(model, load, model.problem.network.link[hop].capacity, peak)


def instance_loads(model: Formulation) -> Loads:
    """What instances use of each server. Forwarding is not in it."""
    loads: Loads = defaultdict(lambda: defaultdict(list))
    for instance in model.users:
        function = model.function(*instance.slot)
        own = loads[instance.server]
        rate = model.rate(instance)
        for resource, amount in function.load.items():
            own[resource] += scaled(rate, amount)
        for resource, amount in function.overhead.items():
            own[resource].append((model.opened[instance.slot][instance.server], amount))
    for (name, host), size in model.pool_size.items():
        for resource, amount in model.problem.function[name].load.items():
            loads[host][resource] += scaled(model.pool_load.get((name, host), []), amount)
        for resource, amount in model.problem.pools[name].uses.items():
            loads[host][resource].append((size, amount))
    return loads


def server_capacity(model: Formulation) -> None:
    loads = instance_loads(model)
    relays = model.problem.network.relays
    for flow in model.every_flow() if relays else ():
        for crossing in flow.crossings:
            for host, resource, amount in relays.get(crossing.link.target, ()):
                loads[host][resource].append((crossing.used, amount * flow.rates[crossing.leg]))

    peak = _peak(model, "max_server")
    slows = any(function.delay.server for function in model.problem.functions)
    for name, own in loads.items():
        server = model.problem.network.server[name]
        level = peak
        if slows and server.capacity is not None:
            level = model.utilisation[name] = model.variable(whole=False)
            if peak is not None:
                model.require([(level, 1.0), (peak, -1.0)], most=0.0)
        for resource, load in own.items():
            _capacity(model, load, server.holds(resource), level)
