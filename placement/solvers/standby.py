"""Instances that run and carry nothing: where solvers may leave them, which are needed, and which are not."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import inf

from placement.model.checker import SLACK
from placement.model.function import Function
from placement.model.network import Server
from placement.model.plan import Instance, Plan, Slot
from placement.model.problem import Problem
from placement.solvers.support import may_stand_by

_MOST_TRIES = 20_000  # placements of a standby instance, before giving up


def standby_options(problem: Problem, previous: Plan) -> list[Instance]:
    """Every instance that may stand by, and whose server may run it."""
    options = []
    for service in problem.services:
        for position, function in enumerate(problem.chain(service)):
            before = previous.hosts.get((service.id, position), ())
            if function.pool or not (before or function.min_instances > 1):
                continue
            for name in problem.network.server if function.min_instances > 1 else before:
                instance = Instance(service.id, position, name)
                server = problem.network.server.get(name)
                allowed = server is not None and server.runs(function.id) and name not in problem.rules.drain
                if allowed and may_stand_by(problem, previous, instance):
                    options.append(instance)
    return options


def without_needless_standby(problem: Problem, plan: Plan, previous: Plan) -> Plan:
    """Drop the standby instances that no rule needs, where they are new or their service is not served."""
    served = {route.service for route in plan.routes}
    dropped = set[Instance]()
    hosts = {slot: set(servers) for slot, servers in plan.hosts.items()}
    for spare in plan.standby:
        function = problem.function_at(spare.slot)
        others = hosts[spare.slot] - {spare.server}
        unused = spare.service not in served and spare.service not in problem.rules.pin
        new = spare.server not in previous.hosts.get(spare.slot, ())
        spread = len({problem.network.server[name].domain(function.spread) for name in others})
        if unused or (new and spread >= function.min_instances):
            hosts[spare.slot] = others
            dropped.add(spare)
    if not dropped:
        return plan
    slimmer = Plan.serving(problem, plan.routes, standby=set(plan.standby) - dropped)
    return replace(slimmer, pooled=plan.pooled)


def lacking(problem: Problem, slot: Slot, servers: list[str]) -> int:
    """How many more instances a position on these servers needs for `min_instances`."""
    function = problem.function_at(slot)
    covered = {problem.network.server[name].domain(function.spread) for name in servers}
    return max(0, function.min_instances - len(covered))


def spares_for(problem: Problem, held: list[Instance]) -> list[Instance] | None:
    """The standby instances that give these their `min_instances` while nothing is served, or None if none are found.

    It tries the emptiest servers first, and goes back on a choice that leaves no room for a later one.
    """
    hosts = {slot: list(servers) for slot, servers in Plan(standby=tuple(held)).hosts.items()}
    wanted = [slot for slot, servers in hosts.items() for _ in range(lacking(problem, slot, servers))]
    running: dict[str, list[Function]] = defaultdict(list)
    for instance in held:
        running[instance.server].append(problem.function_at(instance.slot))

    def options(slot: Slot) -> Iterator[str]:
        function = problem.function_at(slot)
        shares = {}
        covered = {problem.network.server[name].domain(function.spread) for name in hosts[slot]}
        for server in problem.network.servers:
            allowed = server.runs(function.id) and server.id not in problem.rules.drain
            if allowed and server.domain(function.spread) not in covered:
                shares[server.id] = _idle_share(server, [*running[server.id], function])
        fitting = [name for name, share in shares.items() if share <= problem.rules.fill + SLACK / 10]
        return iter(sorted(fitting, key=shares.__getitem__))

    chosen: list[Instance] = []
    untried: list[Iterator[str]] = []  # for each one chosen, and for the next
    for _ in range(len(wanted) + _MOST_TRIES):
        if len(chosen) == len(wanted):
            return chosen
        slot = wanted[len(chosen)]
        if len(untried) == len(chosen):
            untried.append(options(slot))
        if (name := next(untried[-1], None)) is not None:
            chosen.append(Instance(*slot, name))
            hosts[slot].append(name)
            running[name].append(problem.function_at(slot))
        elif chosen:
            untried.pop()
            last = chosen.pop()
            hosts[last.slot].pop()
            running[last.server].pop()
        else:
            break
    return None


def _idle_share(server: Server, functions: list[Function]) -> float:
    """The server's utilisation with an idle instance of each. It is inf if one of them would be too slow."""
    used: dict[str, float] = defaultdict(float)
    for function in functions:
        for resource, amount in function.overhead.items():
            used[resource] += amount
    if any(amount > server.holds(resource) * (1 + SLACK) for resource, amount in used.items()):
        return inf
    share = max((amount / server.holds(resource) for resource, amount in used.items() if amount), default=0.0)
    return share if all(f.delay.at(0.0, share) <= f.delay.max + SLACK / 10 for f in functions) else inf
