"""The checker's count of each term of the objective."""

from collections import Counter, defaultdict
from itertools import pairwise

from placement.model.plan import Instance, Plan
from placement.model.problem import Problem
from placement.model.usage import Usage


def score(problem: Problem, plan: Plan, previous: Plan, usage: Usage) -> dict[str, float]:
    network = problem.network
    pools = problem.pools
    servers = [*(item.server for item in plan.instances), *(item.server for item in plan.pooled)]
    hops = [sum(len(leg) - 1 for leg in route.legs) for route in plan.routes]
    grown = plan.pool_sizes - previous.pool_sizes
    return {
        "migrations": migrations(plan, previous).total(),
        "replications": len(plan.instances) - len(plan.hosts),
        "cloud": sum(network.server[name].cloud for name in servers),
        "rejected": sum(problem.service_of[name].priority for name in plan.rejected),
        "unserved": sum(problem.service_of[name].priority * problem.demand[name].rate for name in plan.rejected),
        "max_link": max(usage.link_share.values(), default=0.0),
        "max_server": max(usage.server_share.values(), default=0.0),
        "hops": sum(hops),
        "nodes": sum(len({network.server[s].node for s in route.servers}.union(*route.legs)) for route in plan.routes),
        **_running_costs(problem, plan, usage),
        "servers": sum(network.server[name].fixed_cost for name in dict.fromkeys(servers)),
        "deployment": sum(pools[function].deploy_cost * count for (function, _), count in grown.items()),
        "relocation": relocation_cost(problem, plan, previous),
        "transmission": sum(map(problem.transmission.at, hops)) if problem.transmission else 0.0,
    }


def migrations(plan: Plan, previous: Plan) -> Counter[str]:
    """By service: the previous instances that are gone while their function is still served."""
    kept = set(plan.instances)
    return Counter(item.service for item in previous.instances if item not in kept and item.slot in plan.hosts)


def count_moves(plan: Plan, previous: Plan) -> int:
    """A position's moves are the lesser of its instances that are gone and those that are new."""
    total = 0
    for slot, servers in plan.hosts.items():
        before = set(previous.hosts.get(slot, ()))
        after = set(servers)
        total += min(len(before - after), len(after - before))
    return total


def distances_moved(problem: Problem, plan: Plan, previous: Plan) -> dict[Instance, int]:
    """Hops from the nearest previous instance, for each instance whose function ran on a server that still exists."""
    network = problem.network
    found = {}
    for instance in plan.instances:
        before = [network.server[name].node for name in previous.hosts.get(instance.slot, ()) if name in network.server]
        if before:
            found[instance] = min(network.hops_between(node, network.server[instance.server].node) for node in before)
    return found


def relocation_cost(problem: Problem, plan: Plan, previous: Plan) -> float:
    if (cost := problem.relocation) is None:
        return 0.0
    totals: dict[object, int] = defaultdict(int)
    for instance, hops in distances_moved(problem, plan, previous).items():
        totals[instance if cost.per_function else instance.service] += hops
    return sum(map(cost.at, totals.values()))


def _running_costs(problem: Problem, plan: Plan, usage: Usage) -> dict[str, float]:
    network = problem.network
    costs = dict.fromkeys(("resources", "processing", "bandwidth", "risk"), 0.0)
    for route in plan.routes if any(link.price or link.risk for link in network.links) else ():
        service = problem.service[route.service]
        rate = problem.demand[route.demand].rate
        for leg, gain in zip(route.legs, problem.gains(service).legs, strict=True):
            for link in map(network.link.__getitem__, pairwise(leg)):
                costs["bandwidth"] += service.duration * link.price * gain * rate
                costs["risk"] += link.risk * gain * rate
    for (name, position, server), rate in usage.instance_rate.items():
        service = problem.service[name]
        host = network.server[server]
        function = problem.function[service.chain[position]]
        costs["processing"] += function.price * rate
        costs["resources"] += service.sla * service.duration * host.charges(function.uses(rate)) if host.price else 0.0
    # A pool belongs to no service, so it pays the plain price.
    for (name, server), rate in usage.pool_rate.items():
        costs["processing"] += problem.function[name].price * rate
        costs["resources"] += network.server[server].charges(problem.function[name].uses(rate))
    for instance in plan.pooled:
        costs["resources"] += network.server[instance.server].charges(problem.pools[instance.function].uses)
    return costs
