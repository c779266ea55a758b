"""The one judge of a plan. Plain Python on the model's own types: it shares no logic with the solvers."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, permutations

from placement.errors import PlacementError
from placement.model.network import Network, Walk
from placement.model.outages import after_failure, demands_hit, failure_domains, in_emergency
from placement.model.plan import Instance, Plan, PoolSite, Route
from placement.model.problem import Problem
from placement.model.rule_faults import rule_faults
from placement.model.terms import migrations, score
from placement.model.usage import Usage, measure

SLACK = 1e-6  # by which a share or a delay may pass its limit


@dataclass(frozen=True, slots=True)
class Assessment:
    terms: Mapping[str, float]
    objective: float
    usage: Usage
    delays: Mapping[str, float]  # ms, by demand
    faults: tuple[str, ...]  # the limits that the plan breaks

    @property
    def valid(self) -> bool:
        return not self.faults


def check(problem: Problem, plan: Plan, previous: Plan | None = None) -> Assessment:
    """Score a plan and list the limits that it breaks. Raises PlacementError if it is not a plan for this problem."""
    if misfit := next(_misfits(problem, plan), None):
        raise PlacementError(f"The plan does not fit the problem: {misfit}.")
    usage = measure(problem, plan)
    previous = previous or Plan()
    terms = score(problem, plan, previous, usage)
    (delays, slow) = _delays(problem, plan, previous, usage)
    objective = sum(problem.weight(term) * value for term, value in terms.items() if problem.weight(term))
    faults = (
        *overloads(usage, problem.rules.fill),
        *_replica_faults(problem, plan),
        *_sync_faults(problem, plan, usage),
        *slow,
        *rule_faults(problem, plan, previous),
        *_fallback_faults(problem, plan),
    )
    return Assessment(terms, float(objective), usage, delays, faults)


def route_violation(problem: Problem, route: Route) -> str | None:
    """Why this route cannot be used whatever the load, or None if it can."""
    network = problem.network
    demand = problem.demand.get(route.demand)
    if demand is None:
        return "the demand is gone"
    service = problem.service_of[demand.id]
    arcs = service.graph.arcs
    if (route.service, len(route.servers), len(route.legs)) != (service.id, len(service.chain), len(arcs)):
        return "its service has changed"
    for name, function in zip(route.servers, service.chain, strict=True):
        if name not in network.server:
            return f"server {name} is gone"
        if not network.server[name].runs(function):
            return f"server {name} cannot run {function}"
    nodes = [network.server[name].node for name in route.servers]
    if service.distinct_nodes and len(set(nodes)) < len(nodes):
        return "two of its functions share a node"
    for (tail, head, _), leg in zip(arcs, route.legs, strict=True):
        start = demand.source if tail is None else nodes[tail]
        end = demand.target if head is None else nodes[head]
        if not leg or (leg[0], leg[-1]) != (start, end):
            return "its legs do not join source, servers and target in order"
        for hop in pairwise(leg):
            if hop not in network.link:
                return f"link {hop[0]}>{hop[1]} is gone"
        if demand.paths is None and not _passes_transit_only(network, leg):
            return "it passes through a node that allows no transit"
    if demand.paths is not None and route.walk not in demand.paths:
        return "it is not on one of its paths"
    return None


def instance_misfit(problem: Problem, instance: Instance) -> str | None:
    """Why this instance cannot run whatever the load, or None if it can."""
    if not problem.has_slot(instance.slot):
        return "its service has no such position of its own"
    if instance.server not in problem.network.server:
        return f"server {instance.server} is gone"
    function = problem.function_at(instance.slot).id
    if not problem.network.server[instance.server].runs(function):
        return f"server {instance.server} cannot run {function}"
    return None


def pool_can_run(problem: Problem, site: PoolSite) -> bool:
    function, server = site
    return (
        function in problem.pools and server in (servers := problem.network.server) and servers[server].runs(function)
    )


def overloads(usage: Usage, fill: float = 1.0) -> list[str]:
    places = [(f"link {a}>{b}", share) for (a, b), share in usage.link_share.items() if share > fill + SLACK]
    places += [(f"server {name}", share) for name, share in usage.server_share.items() if share > fill + SLACK]
    places += [(f"the pool of {f} on {s}", share) for (f, s), share in usage.pool_share.items() if share > 1 + SLACK]
    return [
        f"{place} is at {share:.1%} of capacity" + ("" if share > 1 + SLACK else f", above fill {fill:g}")
        for place, share in places
    ]


def _passes_transit_only(network: Network, path: Walk) -> bool:
    return all(network.node[name].transit for name in path[1:-1])


def _misfits(problem: Problem, plan: Plan) -> Iterator[str]:
    listed = Counter([*(route.demand for route in plan.routes), *plan.rejected])
    for name in {**listed, **problem.demand}:
        if listed[name] != (name in problem.demand):
            yield f"demand {name} is listed {listed[name]} times, not {int(name in problem.demand)}"
    for route in plan.routes:
        if misfit := route_violation(problem, route):
            yield f"demand {route.demand} has a route, but {misfit}"
        elif route.pooled != (pooled := problem.pooled_positions(service := problem.service[route.service])):
            yield f"the route of demand {route.demand} must list the positions {list(pooled)} as pooled"
        elif idle := [p for p in pooled if (service.chain[p], route.servers[p]) not in plan.pool_sizes]:
            yield f"demand {route.demand} uses {service.chain[idle[0]]} on {route.servers[idle[0]]}, where none runs"
    for spare in plan.standby:
        if misfit := instance_misfit(problem, spare):
            yield f"{problem.label(spare.slot)} stands by on {spare.server}, but {misfit}"
    names = Counter(instance.id for instance in plan.pooled)
    for instance in plan.pooled:
        if names[instance.id] > 1 or not pool_can_run(problem, instance.site):
            yield f"instance {instance.id} is listed twice, has no pool, or is on a server that cannot run it"
    for sync in plan.sync:
        on_links = len(sync.path) > 1 and all(hop in problem.network.link for hop in pairwise(sync.path))
        if not on_links or (sync.service, sync.position) not in plan.hosts:
            yield f"the sync path {list(sync.path)} of {sync.service} names a link or function that does not exist"


def _fallback_faults(problem: Problem, plan: Plan) -> Iterator[str]:
    if not (kind := problem.rules.survive):
        return
    emergency = in_emergency(problem)
    domains = failure_domains(problem)
    for failed, demands in demands_hit(problem, plan).items():
        given = [fallback for fallback in plan.fallbacks if fallback.failed == failed]
        if len(given) != 1 or sorted(route.demand for route in given[0].routes) != sorted(demands):
            yield f"{kind} {failed} needs one fallback with a route for each demand that it hits, under survive"
            continue
        after = after_failure(problem, plan, given[0])
        faults = list(_misfits(emergency, after)) or list(check(emergency, after).faults)
        in_use = {instance.server for instance in after.instances}
        faults += [f"server {name} is down but in use" for name in domains[failed] if name in in_use]
        yield from (f"without {kind} {failed}, under survive, {fault}" for fault in faults)


def _replica_faults(problem: Problem, plan: Plan) -> Iterator[str]:
    walks = defaultdict(set)
    for route in plan.routes if problem.one_replica_per_path else ():
        walks[route.service].add(route.walk)
    for (service, position), servers in plan.hosts.items():
        function = problem.function[problem.service[service].chain[position]]
        if len(servers) > 1 and not function.replicable:
            yield f"{function.id} of {service} may not be replicated"
        if problem.one_replica_per_path and len(servers) > len(walks[service]):
            yield f"{function.id} of {service} has more instances than paths in use"


def _sync_faults(problem: Problem, plan: Plan, usage: Usage) -> Iterator[str]:
    network = problem.network
    paths = {(sync.service, sync.position, sync.path[0], sync.path[-1]): sync.path for sync in plan.sync}
    for (service, position), servers in plan.hosts.items():
        function = problem.function[problem.service[service].chain[position]]
        if len(servers) == 1 or not function.sync_ratio * usage.service_rate[service]:
            continue
        for start, end in permutations({network.server[name].node for name in servers}, 2):
            path = paths.get((service, position, start, end))
            if path is None:
                yield f"{function.id} of {service} has no sync path from {start} to {end}"
            elif not _passes_transit_only(network, path) or (
                network.delay_of(path) > network.delay_of(network.quickest_from(start)[end]) + SLACK
            ):
                yield f"{function.id} of {service} does not sync from {start} to {end} on a lowest-delay path"


def _delays(problem: Problem, plan: Plan, previous: Plan, usage: Usage) -> tuple[dict[str, float], list[str]]:
    gone = migrations(plan, previous)
    growing = plan.pool_sizes - previous.pool_sizes
    processing: dict[object, float] = {}
    delays = {}
    faults = []
    users: list[tuple[object, str, str, float]] = [(site, *site, 0.0) for site in usage.pool_rate]
    users += [(i, problem.service[i.service].chain[i.position], i.server, x) for i, x in usage.instance_rate.items()]
    for key, name, server, rate in users:
        function = problem.function[name]
        delay = function.delay.at(rate, usage.server_share.get(server, 0.0))
        if delay > function.delay.max + SLACK:
            faults.append(f"{name} on {server} takes {delay:.2f} ms, above {function.delay.max:g}")
        processing[key] = delay + (function.pool.deploy_delay if function.pool and key in growing else 0.0)
    for route in plan.routes:
        service = problem.service[route.service]
        own = [
            processing[
                (service.chain[position], server) if position in route.pooled else (service.id, position, server)
            ]
            for position, server in enumerate(route.servers)
        ]
        delay = delays[route.demand] = problem.downtime * gone[service.id] + _slowest_branch(problem, route, own)
        if delay > service.max_delay + SLACK:
            faults.append(f"demand {route.demand} takes {delay:.2f} ms, above {service.max_delay:g}")
    return delays, faults


def _slowest_branch(problem: Problem, route: Route, processing: list[float]) -> float:
    graph = problem.service[route.service].graph
    leaving = processing.copy()
    latest = 0.0
    for leg in graph.order:
        tail, head, _ = graph.arcs[leg]
        arrival = (0.0 if tail is None else leaving[tail]) + problem.network.delay_of(route.legs[leg])
        if head is None:
            latest = max(latest, arrival)
        else:
            leaving[head] = max(leaving[head], arrival + processing[head])
    return max([latest, *leaving])
