"""The MILP's constraint families and cost terms. Each adds nothing where the problem does not use its fields.

Loads enter as shares of capacity, so coefficients stay near 1 in any unit.
"""

from collections import defaultdict
from itertools import combinations, pairwise
from math import inf

from pulp import LpVariable

from placement.model.plan import Instance, Plan
from placement.model.problem import Problem
from placement.model.service import Function, Service
from placement.solvers.base import Clock
from placement.solvers.milp.flows import Flow, Terms
from placement.solvers.milp.model import Model, scaled


def build(problem: Problem, previous: Plan | None, clock: Clock) -> Model:
    model = Model(problem, previous, clock)
    for rule in (_replicas, _sync, _link_capacity, _server_capacity, _delays, _counted_costs):
        rule(model)
    model.minimise()
    return model


def _function(model: Model, service: str, position: int) -> Function:
    return model.problem.function[model.problem.service[service].chain[position]]


def _replicas(model: Model) -> None:
    paths_used: dict[str, Terms] = {}
    for service, flows in model.flows.items() if model.problem.one_replica_per_path else ():
        takers = defaultdict(list)
        for flow in flows:
            for path, (*_, chosen) in zip(flow.paths, flow.options, strict=True):
                takers[path].append([(chosen, 1.0)])
        paths_used[service] = [(model.any_of(conditions), -1.0) for conditions in takers.values()]
    for (service, position), opened in model.opened.items():
        instances = [(variable, 1.0) for variable in opened.values()]
        if not _function(model, service, position).replicable:
            model.require(instances, most=1.0)
        if service in paths_used:
            model.require([*instances, *paths_used[service]], most=0.0)


def _sync(model: Model) -> None:
    network = model.problem.network
    for (service, position), opened in model.opened.items():
        function, flows = _function(model, service, position), model.flows[service]
        offered = sum(flow.demand.rate for flow in flows)
        if len(flows) < 2 or not function.replicable or not function.sync_ratio * offered:
            continue
        at_node = defaultdict(list)
        for server, variable in opened.items():
            at_node[network.server[server].node].append(variable)
        hosts = {
            node: own[0] if len(own) == 1 else model.any_of([[(v, 1.0)] for v in own]) for node, own in at_node.items()
        }
        unserved = [(flow.rejected, flow.demand.rate / offered) for flow in flows]
        for a, b in combinations(hosts, 2):
            there, back = network.quickest_from(a).get(b), network.quickest_from(b).get(a)
            hops = [hop for path in (there, back) for hop in pairwise(path or ()) if network.link[hop].capacity < inf]
            if hops or not (there and back):
                # The served share of the service's rate if both nodes host it, and else 0.
                share = model.variable(whole=False, most=1.0 if there and back else 0.0)
                model.require([(share, 1.0), *unserved, (hosts[a], -1.0), (hosts[b], -1.0)], least=-1.0)
                for hop in hops:
                    model.link_load[hop].append((share, function.sync_ratio * offered))


def _capacity(model: Model, load: Terms, capacity: float, level: LpVariable | None) -> None:
    """Keep a load within capacity, and its share under `level`."""
    if capacity == 0:
        model.require([(variable, 1.0) for variable, amount in load if amount], most=0.0)
    elif capacity < inf and level is None:
        model.require(scaled(load, 1 / capacity), most=1.0)
    elif capacity < inf:
        model.require([*scaled(load, 1 / capacity), (level, -1.0)], most=0.0)


def _peak(model: Model, term: str) -> LpVariable | None:
    if not model.problem.weight(term):
        return None
    peak = model.variable(whole=False)
    model.cost.append((peak, model.problem.weight(term)))
    return peak


def _link_capacity(model: Model) -> None:
    peak = _peak(model, "max_link")
    for hop, load in model.link_load.items():
        _capacity(model, load, model.problem.network.link[hop].capacity, peak)


def _server_capacity(model: Model) -> None:
    loads: dict[str, dict[str, Terms]] = defaultdict(lambda: defaultdict(list))
    for instance in model.users:
        function, own = _function(model, *instance.slot), loads[instance.server]
        for resource, amount in function.load.items():
            own[resource] += scaled(model.rate(instance), amount)
        for resource, amount in function.overhead.items():
            own[resource].append((model.opened[instance.slot][instance.server], amount))
    peak = _peak(model, "max_server")
    slows = any(function.delay.server for function in model.problem.functions)
    for name, own in loads.items():
        server, level = model.problem.network.server[name], peak
        if slows and server.capacity is not None:
            level = model.utilisation[name] = model.variable(whole=False)
            if peak is not None:
                model.require([(level, 1.0), (peak, -1.0)], most=0.0)
        for resource, load in own.items():
            _capacity(model, load, server.holds(resource), level)


def _processing(model: Model, instance: Instance) -> tuple[Terms, float]:
    """The part of an instance's delay that depends on load, and the most that it can be."""
    delay = _function(model, *instance.slot).delay
    terms = scaled(model.rate(instance), delay.per_rate) if delay.queue else []
    most = delay.per_rate * sum(flow.rates[instance.position] for flow in model.users[instance])
    if delay.server and instance.server in model.utilisation:
        return [*terms, (model.utilisation[instance.server], delay.server)], most + delay.server
    return terms, most


def _delays(model: Model) -> None:
    for instance in model.users:
        delay, (terms, most) = _function(model, *instance.slot).delay, _processing(model, instance)
        if (excess := delay.base + most - delay.max) > 0:
            model.require([*terms, (model.opened[instance.slot][instance.server], excess)], most=most)
    for service in model.problem.services:
        for flow in model.flows[service.id] if service.max_delay < inf else ():
            _deadline(model, service, flow)


def _deadline(model: Model, service: Service, flow: Flow) -> None:
    network, chain = model.problem.network, model.problem.chain(service)
    instances = dict.fromkeys(Instance(service.id, visit.position, visit.server.id) for visit in flow.visits)
    processing = {instance: _processing(model, instance) for instance in instances}
    slowest = [0.0] * len(chain)
    for instance, (_, most) in processing.items():
        slowest[instance.position] = max(slowest[instance.position], most)
    longest = max(map(network.delay_of, flow.paths), default=sum(item.link.delay for item in flow.crossings))
    before = sum(len(model.previous.hosts.get((service.id, position), ())) for position in range(len(chain)))
    downtime, allowed = model.problem.downtime, service.max_delay - sum(function.delay.base for function in chain)
    if longest + sum(slowest) + downtime * before <= allowed:
        return
    waits = [model.variable(whole=False, most=None) for _ in chain]
    for instance, (terms, most) in processing.items():
        if most:
            model.require(
                [*terms, *scaled(model.users[instance][flow], most), (waits[instance.position], -1)], most=most
            )
    total = [(item.used, item.link.delay) for item in flow.crossings] + [(wait, 1.0) for wait in waits]
    total += scaled(model.migrations(service.id), downtime)
    model.require([*total, (flow.rejected, -max(0.0, downtime * before - allowed))], most=allowed)


def _counted_costs(model: Model) -> None:
    weight, network = model.problem.weight, model.problem.network
    for service in model.problem.services:
        model.cost += scaled(model.migrations(service.id), weight("migrations"))
        model.cost.append((model.active[service.id], -weight("replications") * len(service.chain)))
        for flow in model.flows[service.id]:
            model.cost.append((flow.rejected, weight("rejected")))
            model.cost += [(crossing.used, weight("hops")) for crossing in flow.crossings]
    for opened in model.opened.values():
        for server, variable in opened.items():
            model.cost.append((variable, weight("replications") + weight("cloud") * network.server[server].cloud))
