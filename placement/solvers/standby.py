"""Instances that run and carry nothing: where solvers may leave them, which are needed, and which are not."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from math import inf

from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.network import Server
from placement.model.plan import Instance, Plan, PoolSite, Slot
from placement.model.problem import Problem
from placement.model.rule_types import Quota
from placement.model.rulebook import (
    adds_redundancy,
    closed_servers,
    exhausted_quota,
    fewest_instances,
    held_services,
    missing_instances,
    quotas_for,
)
from placement.solvers.support import may_stand_by

_MOST_TRIES = 20_000  # placements of a standby instance, before giving up
_TOLERANCE = SLACK / 10  # well inside the checker's, so that what fits here passes there


def standby_options(problem: Problem, previous: Plan) -> list[Instance]:
    """List every instance that may stand by, and whose server may run it."""
    closed = closed_servers(problem)
    options = []
    for service in problem.services:
        for position, function in enumerate(problem.chain(service)):
            if function.pool:
                continue

            candidates: Iterable[str] = previous.hosts.get((service.id, position), ())
            if fewest_instances(problem, function) > 1:
                candidates = problem.network.server
            for name in candidates:
                instance = Instance(service.id, position, name)
                server = problem.network.server.get(name)
                may_run = server is not None and server.runs(function.id) and name not in closed
                if may_run and may_stand_by(problem, previous, instance):
                    options.append(instance)
    return options


def without_needless_standby(problem: Problem, plan: Plan, previous: Plan) -> Plan:
    """Drop the standby instances that no rule needs, where they are new or their service is not served."""
    needed_services = {route.service for route in plan.routes} | held_services(problem)
    hosts = {slot: set(servers) for slot, servers in plan.hosts.items()}
    dropped = set[Instance]()
    for spare in plan.standby:
        others = hosts[spare.slot] - {spare.server}
        is_new = spare.server not in previous.hosts.get(spare.slot, ())
        is_surplus = is_new and not missing_instances(problem, problem.function_at(spare.slot), others)
        if is_surplus or spare.service not in needed_services:
            hosts[spare.slot] = others
            dropped.add(spare)

    if not dropped:
        return plan
    slimmer = Plan.serving(problem, plan.routes, standby=set(plan.standby) - dropped)
    return replace(slimmer, pooled=plan.pooled)


def find_spares(problem: Problem, held: list[Instance], held_pools: Mapping[PoolSite, int]) -> list[Instance] | None:
    """Find standby instances that bring the held ones up to their minimum while nothing is served.

    It tries the emptiest servers first, and goes back on a choice that leaves no room for a later one. It returns None
    if it finds no such instances. The held pooled instances, by function and server, keep their room.
    """
    idle = _IdlePlacement(problem, held, held_pools)
    wanted: list[Slot] = []  # one entry for each instance to add
    for slot, servers in idle.hosts.items():
        missing = missing_instances(problem, problem.function_at(slot), servers)
        wanted += [slot] * missing

    chosen: list[Instance] = []
    untried: list[Iterator[str]] = []  # the servers that are left for each chosen instance, and for the next
    for _ in range(len(wanted) + _MOST_TRIES):
        if len(chosen) == len(wanted):
            return chosen

        slot = wanted[len(chosen)]
        if len(untried) == len(chosen):
            untried.append(iter(idle.servers_for(slot)))

        server = next(untried[-1], None)
        if server is not None:
            chosen.append(Instance(*slot, server))
            idle.add(chosen[-1])
        elif chosen:
            untried.pop()
            idle.remove_last(chosen.pop())
        else:
            break
    return None


class _IdlePlacement:
    """Instances that carry no traffic, and the servers that have room for one more."""

    def __init__(self, problem: Problem, instances: Iterable[Instance], pooled: Mapping[PoolSite, int]) -> None:
        self._problem = problem
        self._closed = closed_servers(problem)
        self._functions_on: dict[str, list[Function]] = defaultdict(list)
        self._quota_counts = Counter[Quota]()
        self.hosts: dict[Slot, list[str]] = defaultdict(list)
        for instance in instances:
            self.add(instance)
        for name, server in Counter(pooled).elements():
            function = problem.function[name]
            self._functions_on[server].append(function)
            self._quota_counts.update(quotas_for(problem, function, server))

    def add(self, instance: Instance) -> None:
        """Start an instance."""
        function = self._problem.function_at(instance.slot)
        self.hosts[instance.slot].append(instance.server)
        self._functions_on[instance.server].append(function)
        self._quota_counts.update(quotas_for(self._problem, function, instance.server))

    def remove_last(self, instance: Instance) -> None:
        """Stop an instance, which must be the last that was started."""
        self.hosts[instance.slot].pop()
        function = self._functions_on[instance.server].pop()
        self._quota_counts.subtract(quotas_for(self._problem, function, instance.server))

    def servers_for(self, slot: Slot) -> list[str]:
        """List the servers on which one more instance fits and adds to the position's redundancy, emptiest first."""
        problem = self._problem
        function = problem.function_at(slot)
        shares = {}
        for server in problem.network.servers:
            if not server.runs(function.id) or server.id in self._closed:
                continue
            if exhausted_quota(problem, function, server.id, self._quota_counts):
                continue
            if adds_redundancy(problem, function, self.hosts[slot], server.id):
                shares[server.id] = _idle_share(server, [*self._functions_on[server.id], function])

        fitting = [name for name, share in shares.items() if share <= problem.rules.fill + _TOLERANCE]
        return sorted(fitting, key=shares.__getitem__)


def _idle_share(server: Server, functions: list[Function]) -> float:
    """Return a server's utilisation with an idle instance of each function, or inf if it is overfull or too slow."""
    used: dict[str, float] = defaultdict(float)
    for function in functions:
        for resource, amount in (function.pool.uses if function.pool else function.overhead).items():
            used[resource] += amount
    if any(amount > server.holds(resource) * (1 + SLACK) for resource, amount in used.items()):
        return inf

    share = max((amount / server.holds(resource) for resource, amount in used.items() if amount), default=0.0)
    if any(function.delay.at(0.0, share) > function.delay.max + _TOLERANCE for function in functions):
        return inf
    return share
