"""Why a demand is not served, in words that a planner can act on."""

from collections import Counter
from collections.abc import Callable
from math import inf

from placement.model.checker import SLACK, Assessment
from placement.model.function import Function
from placement.model.network import Link, Server
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.routing import Routing
from placement.model.rule_faults import instance_counts
from placement.model.service import Demand, Service

_NO_FIT = (
    "each function fits alone, but the solver found no way to fit them all within capacity, delay limits and the "
    "cost of rejecting: add capacity, raise weights.rejected or allow more time"
)


def explain_rejections(problem: Problem, plan: Plan, assessment: Assessment) -> dict[str, str]:
    """A reason for each rejected demand: the first of ever stricter tests that it fails."""
    licences = instance_counts(problem, plan)
    return {
        name: _instance_rule(problem, plan, problem.service_of[name], licences)
        or _reason(problem, problem.demand[name], assessment)
        or _no_fit(problem, problem.service_of[name], licences)
        for name in plan.rejected
    }


def _instance_rule(problem: Problem, plan: Plan, service: Service, licences: Counter[str]) -> str | None:
    """A rule that keeps one of the service's positions from running at all."""
    starting = Counter[str]()
    for position, function in enumerate(problem.chain(service)):
        able = [server for server in problem.network.servers if server.runs(function.id)]
        left = [server for server in able if server.id not in problem.rules.drain]
        if able and not left:
            return f"every server that may run {function.id} is drained: take one out of drain"
        if able and len({server.domain(function.spread) for server in left}) < function.min_instances:
            return f"too few {function.spread}s may run {function.id}: lower its min_instances"
        if able and (kind := problem.rules.survive) and len({server.domain(kind) for server in left}) < 2:
            return f"only one {kind} may run {function.id}: add another, or drop survive"
        if not function.pool and (service.id, position) not in plan.hosts:
            starting[function.id] += function.min_instances
        most = function.max_instances
        if most is not None and licences[function.id] + starting[function.id] > most:
            return f"{function.id} has too few instances left to start: raise its max_instances"
    return None


def _no_fit(problem: Problem, service: Service, licences: Counter[str]) -> str:
    """When no single test explains it. The rules that could be in the way are named."""
    rules = problem.rules
    chain = problem.chain(service)
    suspects = {
        "max_moves": rules.max_moves is not None,
        "pin": bool(rules.pin),
        "min_instances": any(function.min_instances > 1 for function in chain),
        "max_instances": any(licences[function.id] == function.max_instances for function in chain),
        "survive": rules.survive is not None,
    }
    if named := [rule for rule, current_plan in suspects.items() if current_plan]:
        return (
            f"each function fits alone, but the solver found no way to serve it under {', '.join(named)}: "
            "ease the rules, add capacity or allow more time"
        )
    return _NO_FIT


def _reason(problem: Problem, demand: Demand, assessment: Assessment) -> str | None:
    service = problem.service_of[demand.id]
    usage = assessment.usage
    fill = problem.rules.fill
    chain = problem.chain(service)
    carried, rates = ([demand.rate * gain for gain in gains] for gains in problem.gains(service))

    def allowed(server: Server, position: int) -> bool:
        return server.runs(chain[position].id) and server.id not in problem.rules.drain

    def large_enough(server: Server, position: int) -> bool:
        return allowed(server, position) and _fits(server, chain[position], rates[position], {}, fill)

    def has_room(server: Server, position: int) -> bool:
        used = dict(usage.server_load.get(server.id, {}))
        return allowed(server, position) and _fits(server, chain[position], rates[position], used, fill)

    def wide_enough(link: Link, leg: int) -> bool:
        return carried[leg] <= fill * link.capacity

    def has_bandwidth(link: Link, leg: int) -> bool:
        return carried[leg] + usage.link_load.get((link.source, link.target), 0.0) <= fill * link.capacity

    def quickest(hosts: Callable[[Server, int], bool], carries: Callable[[Link, int], bool]) -> float:
        return _least_link_delay(problem, demand, hosts, carries)

    for position, function in enumerate(chain):
        if not any(allowed(server, position) for server in problem.network.servers):
            return f"no server may run {function.id}: allow it on one"
        if not any(large_enough(server, position) for server in problem.network.servers):
            return f"no server is large enough for {function.id} at this rate: add a larger one or a cloud"
        if function.delay.at(rates[position], 0.0) > function.delay.max + SLACK:
            return f"{function.id} is over its delay limit at this rate: raise its queue_rate or max"
    if service.edges is not None or service.distinct_nodes:
        rooms = [{s.node for s in problem.network.servers if has_room(s, position)} for position in range(len(chain))]
        if not all(rooms) or (service.distinct_nodes and len(set().union(*rooms)) < len(chain)):
            return "too few nodes have room for its functions: add server capacity"
    if service.edges is not None:
        return None
    processing = sum(function.delay.at(rate, 0.0) for function, rate in zip(chain, rates, strict=True))
    absent = [f.pool for f in chain if f.pool and all(name != f.id for name, _ in usage.pool_rate)]
    wait = sum(pool.deploy_delay for pool in absent)
    in_spare_room = quickest(has_room, has_bandwidth)
    if in_spare_room < inf and in_spare_room + processing + wait <= service.max_delay:
        return None  # It passes the strictest test, and so all the others.
    if quickest(allowed, lambda *_: True) == inf:
        return "no route joins its source, servers and target (islands?): add a link or a path"
    if quickest(allowed, wide_enough) == inf:
        return "every route has a link that is narrower than its rate: raise a link's capacity"
    least = quickest(large_enough, wide_enough)
    if least == inf:
        return "no server on its routes is large enough: add a larger one or another path"
    least += processing
    if least > service.max_delay + SLACK:
        return f"its quickest route takes {least:.1f} ms, above {service.max_delay:g}: raise max_delay"
    if least + wait > service.max_delay + SLACK:
        return f"new pooled instances would delay it by {wait:g} ms: raise max_delay, or start them beforehand"
    if quickest(has_room, lambda *_: True) == inf:
        return "the servers on its routes are full: add server capacity or a cloud"
    if in_spare_room == inf:
        return "the links on its routes are full: add link capacity"
    return None


def _fits(server: Server, function: Function, rate: float, used: dict[str, float], fill: float) -> bool:
    uses = Counter(function.uses(rate))
    if pool := function.pool:
        uses.update({name: amount * pool.needed(rate) for name, amount in pool.uses.items()})
    return all(used.get(name, 0.0) + amount <= fill * server.holds(name) for name, amount in uses.items())


def _least_link_delay(
    problem: Problem, demand: Demand, hosts: Callable[[Server, int], bool], carries: Callable[[Link, int], bool]
) -> float:
    """The least link delay of a route that uses only the servers and links that pass the tests."""
    routing = Routing(
        problem,
        lambda server, position: 0.0 if hosts(server, position) else inf,
        lambda link, leg: link.delay if carries(link, leg) else inf,
    )
    route = routing.cheapest(demand)
    return inf if route is None else sum(map(problem.network.delay_of, route.legs))
