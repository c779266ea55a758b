"""The records of the limits and shapes that belong to the problem format itself. An operator's are in `rules`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import permutations
from math import inf
from typing import TYPE_CHECKING

from forecasting.files.wording import listed
from placement.errors import PlacementError
from placement.model.limit import SLACK
from placement.model.network import Network, Walk, passes_transit_only
from placement.model.rule_types import FunctionRule, Rule, RuleKind, ServiceRule, Violation

if TYPE_CHECKING:
    from placement.model.measured_plan import MeasuredPlan
    from placement.model.plan import Instance, Plan
    from placement.model.problem import Problem
    from placement.model.usage import Usage


def overloads(usage: Usage, fill: float = 1.0, site_pools: Collection[str] = ()) -> list[Violation]:
    """List the links, servers and site-wide pools that are above the share `fill` of their capacity.

    A server's own pool may be full, since `fill` holds for its server.
    """
    found = []
    for (source, target), share in usage.link_share.items():
        if share > fill + SLACK:
            found.append(_overload("link", f"{source}>{target}", share, fill))
    for server, share in usage.server_share.items():
        if share > fill + SLACK:
            found.append(_overload("server", server, share, fill))
    for pool, share in usage.pool_share.items():
        limit = fill if pool[0] in site_pools else 1.0
        if share > limit + SLACK:
            found.append(_overload("pool", pool_name(pool, site_pools), share, fill))
    return found


def pool_name(pool: tuple[str, str], site_pools: Collection[str]) -> str:
    """Name a pool as messages do: "upf at Bern" if it is site-wide, and else "fw on bern-1"."""
    function, host = pool
    return f"{function} at {host}" if function in site_pools else f"{function} on {host}"


def _overload(kind: str, name: str, share: float, fill: float) -> Violation:
    """Return a violation of the capacity, or of `fill` if the load is within the capacity."""
    place = f"the pool of {name}" if kind == "pool" else f"{kind} {name}"
    message = f"{place} is at {share:.1%} of capacity"
    if share > 1 + SLACK:
        return Violation("capacity", kind, name, message, share, 1.0)
    return Violation("fill", kind, name, f"{message}, above fill {fill:g}", share, fill)


class CapacityRule(Rule):
    """The capacities of links, servers and pools."""

    name = "capacity"
    kind = RuleKind.CORE
    description = "No link, server or pool carries more than its capacity."
    diagnosis_rank = None  # Capacities are lifted one resource at a time.

    def in_use(self, problem: Problem) -> bool:
        """Return True, since every plan's loads are judged."""
        return True

    def violations(self, measured: MeasuredPlan) -> list[Violation]:
        """List each overloaded place once: as over its capacity, or else as over `fill`."""
        return overloads(measured.usage, measured.problem.rules.fill, measured.problem.site_pools)


class Replicable(FunctionRule):
    """The single instance of a function that cannot be replicated."""

    name = "replicable"
    kind = RuleKind.CORE
    description = "A function that is not replicable has one instance at each position."
    off = True
    diagnosis_rank = 7

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each position that has several instances and may have one."""
        problem = measured.problem
        for slot, servers in measured.plan.hosts.items():
            function = problem.function_at(slot)
            if len(servers) > 1 and not function.replicable:
                service, _ = slot
                message = f"{function.id} of {service} may not be replicated"
                yield Violation(self.name, "position", problem.label(slot), message, len(servers), 1)

    def describe(self, problem: Problem) -> str:
        """Name the rule with the functions that cannot be replicated."""
        return f"the single instance of {listed(self.function_ids(problem))} (replicable)"


class OneReplicaPerPath(Rule):
    """The limit on replicas of Carpio et al., equation 9."""

    name = "one_replica_per_path"
    kind = RuleKind.VARIANT
    description = "No position has more instances than its service has paths in use."
    holds_in_emergency = False
    diagnosis_rank = None  # It is lifted with the paths.

    def in_use(self, problem: Problem) -> bool:
        """Return whether the problem asks for the limit."""
        return problem.one_replica_per_path

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each position with more instances than paths."""
        problem = measured.problem
        walks = defaultdict(set)
        for route in measured.plan.routes:
            walks[route.service].add(route.walk)

        for slot, servers in measured.plan.hosts.items():
            service, _ = slot
            most = len(walks[service])
            if len(servers) > most:
                message = f"{problem.function_at(slot).id} of {service} has more instances than paths in use"
                yield Violation(self.name, "position", problem.label(slot), message, len(servers), most)

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem without the limit."""
        return replace(problem, one_replica_per_path=False)

    def validate(self, problem: Problem) -> None:
        """Refuse the limit beside a forwarding graph."""
        if not problem.one_replica_per_path:
            return
        for service in problem.services:
            if service.edges is not None:
                raise PlacementError(f"Service {service.id} has edges, and so no paths. Drop one_replica_per_path.")

    def refusal(self, problem: Problem, *, supported: bool) -> str | None:
        """Refuse the limit unless the solver supports it and every demand lists its paths."""
        remedy = "Switch it off, or give paths and use the milp solver."
        if any(demand.paths is None for demand in problem.demand.values()):
            return f"{self.name} on demands without paths. {remedy}"
        return None if supported else f"{self.name}. {remedy}"


# A route of the wrong shape is no route of the problem at all. So the checker refuses it outright, and the next four
# records list no violations.


class Edges(ServiceRule):
    """Services that are forwarding graphs, and not chains."""

    name = "edges"
    kind = RuleKind.SHAPE
    description = "A route has one leg for each edge of its service."
    off = None
    diagnosis_rank = None


class DistinctNodes(ServiceRule):
    """Services whose functions stand apart."""

    name = "distinct_nodes"
    kind = RuleKind.SHAPE
    description = "No node runs two of a demand's functions."
    off = False
    diagnosis_rank = 2


class PooledFunctions(Rule):
    """Functions whose instances all services share."""

    name = "pools"
    kind = RuleKind.SHAPE
    description = "A pooled function's traffic goes to a server or a site at which its pool runs."
    diagnosis_rank = None

    def in_use(self, problem: Problem) -> bool:
        """Return whether any service uses a pooled function."""
        return bool(problem.pools) and any(map(problem.pooled_positions, problem.services))


class SplitTraffic(ServiceRule):
    """Demands that may take several routes. The checker refuses outright a plan with too many."""

    name = "split"
    kind = RuleKind.BALANCING
    description = "Each demand of the service takes at most this many routes, each with its share."
    off = 1
    diagnosis_rank = None

    def validate(self, problem: Problem) -> None:
        """Refuse several routes beside the limit that counts a service's paths."""
        if problem.one_replica_per_path and self.in_use(problem):
            raise PlacementError("split does not support one_replica_per_path. Drop one of the two.")

    def calls_for_standby(self, problem: Problem, previous: Plan, instance: Instance) -> bool:
        """Return whether a split service ran the instance before, since a share of next to nothing would keep it."""
        return problem.service[instance.service].split > 1 and instance.server in previous.hosts.get(instance.slot, ())


class SitePools(Rule):
    """Pools whose instances at one site all share their traffic."""

    name = "pool.balance"
    kind = RuleKind.BALANCING
    description = "All instances of a pool with balance node share their site's traffic evenly."
    diagnosis_rank = None

    def in_use(self, problem: Problem) -> bool:
        """Return whether any function has a site-wide pool."""
        return bool(problem.site_pools)


class ListedPaths(Rule):
    """Demands that may take only certain paths."""

    name = "paths"
    kind = RuleKind.SHAPE
    description = "A demand that lists paths takes one of them."
    diagnosis_rank = 3

    def in_use(self, problem: Problem) -> bool:
        """Return whether any demand lists paths."""
        return any(demand.paths is not None for demand in problem.demand.values())

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem in which every demand may take any walk, and so no paths limit the replicas."""
        services = []
        for service in problem.services:
            demands = tuple(replace(demand, paths=None) for demand in service.demands)
            services.append(replace(service, demands=demands))
        return replace(problem, services=tuple(services), one_replica_per_path=False)

    def describe(self, problem: Problem) -> str:
        """Name the rule without listing the demands, which can be thousands."""
        return "the demands' listed paths"


class SyncPaths(FunctionRule):
    """The paths on which replicas exchange their state."""

    name = "sync_ratio"
    kind = RuleKind.CORE
    description = "Each two nodes that host a position exchange its state on a lowest-delay path."
    off = 0.0
    diagnosis_rank = None

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each pair of hosts whose sync path is missing, or is not one of the quickest."""
        problem = measured.problem
        network = problem.network
        paths = {(sync.service, sync.position, sync.path[0], sync.path[-1]): sync.path for sync in measured.plan.sync}
        for slot, servers in measured.plan.hosts.items():
            service, position = slot
            function = problem.function_at(slot)
            if len(servers) == 1 or not function.sync_ratio * measured.usage.service_rate[service]:
                continue

            nodes = dict.fromkeys(network.server[name].node for name in servers)
            for start, end in permutations(nodes, 2):
                path = paths.get((service, position, start, end))
                if path is None:
                    finding = f"has no sync path from {start} to {end}"
                elif not _is_quickest(network, path):
                    finding = f"does not sync from {start} to {end} on a lowest-delay path"
                else:
                    continue
                yield Violation(self.name, "position", problem.label(slot), f"{function.id} of {service} {finding}")


def _is_quickest(network: Network, path: Walk) -> bool:
    """Return whether a path passes only transit nodes, and no such path between its ends is quicker."""
    if not passes_transit_only(network, path):
        return False
    quickest = network.quickest_from(path[0])[path[-1]]
    return network.delay_of(path) <= network.delay_of(quickest) + SLACK


class MaxProcessingDelay(FunctionRule):
    """The limit on the time that one instance takes."""

    name = "delay.max"
    kind = RuleKind.CORE
    description = "No instance takes longer than its function's delay.max."
    diagnosis_rank = 4

    def function_ids(self, problem: Problem) -> list[str]:
        """List the functions that have a limit."""
        return [function.id for function in problem.functions if function.delay.max < inf]

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each pool and each instance that is too slow."""
        problem = measured.problem
        delays = [(problem.function[name], server, delay) for (name, server), delay in measured.pool_delays.items()]
        for instance, delay in measured.instance_delays.items():
            delays.append((problem.function_at(instance.slot), instance.server, delay))

        for function, server, delay in delays:
            most = function.delay.max
            if delay > most + SLACK:
                message = f"{function.id} on {server} takes {delay:.2f} ms, above {most:g}"
                yield Violation(self.name, "server", server, message, delay, most)

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem in which an instance may take any time."""
        functions = tuple(replace(function, delay=replace(function.delay, max=inf)) for function in problem.functions)
        return replace(problem, functions=functions)


class MaxDelay(ServiceRule):
    """The limit on the time that a demand takes from end to end."""

    name = "max_delay"
    kind = RuleKind.CORE
    description = "No demand takes longer than its service's max_delay."
    off = inf
    diagnosis_rank = 1

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each demand that is too slow."""
        for demand, delay in measured.demand_delays.items():
            most = measured.problem.service_of[demand].max_delay
            if delay > most + SLACK:
                message = f"demand {demand} takes {delay:.2f} ms, above {most:g}"
                yield Violation(self.name, "demand", demand, message, delay, most)


CORE_RULES: tuple[Rule, ...] = (
    CapacityRule(),
    Replicable(),
    OneReplicaPerPath(),
    Edges(),
    DistinctNodes(),
    PooledFunctions(),
    SplitTraffic(),
    SitePools(),
    ListedPaths(),
    SyncPaths(),
    MaxProcessingDelay(),
    MaxDelay(),
)
