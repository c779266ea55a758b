"""The terms of the objective: one record for each, with the function that scores it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise
from typing import TYPE_CHECKING

from placement.model.changes import ChangeKind
from placement.model.measured_plan import MeasuredPlan

if TYPE_CHECKING:
    from placement.model.plan import Instance, Plan, PoolSite, Route
    from placement.model.problem import Problem
    from placement.model.usage import Usage


class TermKind(StrEnum):
    """What a cost term measures, which decides how it adds up over time."""

    COUNTED = "counted"  # a number of things
    PEAK = "peak"  # the highest utilisation
    RUNNING = "running"  # money that is paid for as long as the plan runs
    ONE_OFF = "one-off"  # money that is paid once, on changing to the plan
    TRAFFIC = "traffic"  # Mbit/s


@dataclass(frozen=True, slots=True)
class CostTerm:
    """One term of the objective, which is the weighted sum of them all.

    Attributes:
        name: Its key in `Problem.weights` and `Assessment.terms`.
        kind: What it measures.
        description: What it counts, in words.
        score: The function that returns its value for a plan, before weighting.
        default_weight: Its entry in the weights of a problem that gives none, or None for no entry.
        unlisted_weight: Its weight where the problem's weights have no entry for it.
    """

    name: str
    kind: TermKind
    description: str
    score: Callable[[MeasuredPlan], float]
    default_weight: float | None = None
    unlisted_weight: float = 0.0

    @property
    def is_priced(self) -> bool:
        """Return whether the term is money, and so is 0 until the problem gives prices."""
        return self.kind in (TermKind.RUNNING, TermKind.ONE_OFF)


def count_moves(plan: Plan, previous: Plan) -> int:
    """Count a plan's moves: for each position, the lesser of its instances that are gone and those that are new.

    A pooled function counts as one position, wherever its instances run.
    """
    total = count_pool_moves(plan.pool_sizes, previous.pool_sizes).total()
    for slot, servers in plan.hosts.items():
        before = set(previous.hosts.get(slot, ()))
        after = set(servers)
        total += min(len(before - after), len(after - before))
    return total


def count_pool_moves(sizes: Counter[PoolSite], before: Counter[PoolSite]) -> Counter[str]:
    """Count each pooled function's moves: the lesser of the instances that servers lose and those that they gain."""
    gained = Counter(function for function, _ in (sizes - before).elements())
    lost = Counter(function for function, _ in (before - sizes).elements())
    return gained & lost


def distances_moved(problem: Problem, plan: Plan, previous: Plan) -> dict[Instance, int]:
    """Return the hops to each instance from the nearest previous instance of its position.

    An instance is left out if its position ran on no server that still exists.
    """
    network = problem.network
    distances = {}
    for instance in plan.instances:
        old_servers = previous.hosts.get(instance.slot, ())
        old_nodes = [network.server[name].node for name in old_servers if name in network.server]
        if old_nodes:
            node = network.server[instance.server].node
            distances[instance] = min(network.hops_between(old_node, node) for old_node in old_nodes)
    return distances


def relocation_cost(problem: Problem, plan: Plan, previous: Plan) -> float:
    """Return the price of the distance that instances move, which is 0 if the problem gives it no price."""
    cost = problem.relocation
    if cost is None:
        return 0.0

    hops_by_payer: dict[Instance | str, int] = defaultdict(int)
    for instance, hops in distances_moved(problem, plan, previous).items():
        payer = instance if cost.per_function else instance.service
        hops_by_payer[payer] += hops
    return sum(map(cost.at, hops_by_payer.values()))


def _server_of_each_instance(plan: Plan) -> list[str]:
    return [instance.server for instance in plan.instances] + [instance.server for instance in plan.pooled]


def _hop_count(route: Route) -> int:
    return sum(map(len, route.legs)) - len(route.legs)


def _count_cloud_instances(measured: MeasuredPlan) -> float:
    servers = measured.problem.network.server
    return sum(servers[name].cloud for name in _server_of_each_instance(measured.plan))


def _rejected_priority(measured: MeasuredPlan) -> float:
    return sum(measured.problem.service_of[name].priority for name in measured.plan.rejected)


def _unserved_rate(measured: MeasuredPlan) -> float:
    problem = measured.problem
    return sum(problem.service_of[name].priority * problem.demand[name].rate for name in measured.plan.rejected)


def _count_nodes_touched(measured: MeasuredPlan) -> float:
    problem = measured.problem
    total: float = 0
    for route in measured.plan.routes:
        host_nodes = set(map(problem.node_of, problem.service[route.service].chain, route.servers))
        total += route.share * len(host_nodes.union(*route.legs))
    return total


def _resource_cost(measured: MeasuredPlan) -> float:
    problem = measured.problem
    servers = problem.network.server
    total = 0.0
    for instance, rate in measured.usage.instance_rate.items():
        server = servers[instance.server]
        if server.price:
            service = problem.service[instance.service]
            total += service.sla * service.duration * server.charges(problem.function_at(instance.slot).uses(rate))

    # A pool belongs to no service, so it pays the plain price.
    for (function, name), rate in measured.usage.pool_rate.items():
        if function not in problem.site_pools:
            total += servers[name].charges(problem.function[function].uses(rate))
    for pooled in measured.plan.pooled:
        total += servers[pooled.server].charges(problem.pools[pooled.function].uses)
    return total


def _processing_cost(measured: MeasuredPlan) -> float:
    problem = measured.problem
    total = 0.0
    if not any(function.price for function in problem.functions):
        return total

    for instance, rate in measured.usage.instance_rate.items():
        total += problem.function_at(instance.slot).price * rate
    for (function, _), rate in measured.usage.pool_rate.items():
        total += problem.function[function].price * rate
    return total


def _bandwidth_cost(measured: MeasuredPlan) -> float:
    prices = {hop: link.price for hop, link in measured.problem.network.link.items()}
    return _charge_for_links(measured, prices, by_duration=True)


def _traffic_at_risk(measured: MeasuredPlan) -> float:
    risks = {hop: link.risk for hop, link in measured.problem.network.link.items()}
    return _charge_for_links(measured, risks, by_duration=False)


def _charge_for_links(measured: MeasuredPlan, prices: dict[tuple[str, str], float], *, by_duration: bool) -> float:
    """Add up each link's price times the Mbit/s that routes put on it. Sync traffic pays nothing."""
    problem = measured.problem
    total = 0.0
    if not any(prices.values()):
        return total

    for route in measured.plan.routes:
        service = problem.service[route.service]
        duration = service.duration if by_duration else 1.0
        rate = route.share * problem.demand[route.demand].rate
        for leg, gain in zip(route.legs, problem.gains(service).legs, strict=True):
            for hop in pairwise(leg):
                total += duration * prices[hop] * gain * rate
    return total


def _transmission_cost(measured: MeasuredPlan) -> float:
    cost = measured.problem.transmission
    if cost is None:
        return 0.0
    return sum(route.share * cost.at(_hop_count(route)) for route in measured.plan.routes)


def _fixed_server_cost(measured: MeasuredPlan) -> float:
    in_use = dict.fromkeys(_server_of_each_instance(measured.plan))
    return sum(measured.problem.network.server[name].fixed_cost for name in in_use)


def _deployment_cost(measured: MeasuredPlan) -> float:
    pools = measured.problem.pools
    return sum(pools[function].deploy_cost * count for (function, _), count in measured.pool_growth.items())


COST_TERMS = (
    CostTerm(
        "migrations",
        TermKind.COUNTED,
        "Previous instances that no longer run, at positions that are still served",
        lambda measured: measured.migrations.total(),
        default_weight=1.0,
    ),
    CostTerm(
        "replications",
        TermKind.COUNTED,
        "Instances after the first of each position",
        lambda measured: len(measured.plan.instances) - len(measured.plan.hosts),
        default_weight=1.0,
    ),
    CostTerm(
        "cloud",
        TermKind.COUNTED,
        "Instances on cloud servers",
        _count_cloud_instances,
        default_weight=1.0,
    ),
    CostTerm(
        "rejected",
        TermKind.COUNTED,
        "The priority of each demand that is not served",
        _rejected_priority,
        unlisted_weight=1e6,
    ),
    CostTerm(
        "hops",
        TermKind.COUNTED,
        "Links crossed",
        lambda measured: sum(route.share * _hop_count(route) for route in measured.plan.routes),
    ),
    CostTerm(
        "nodes",
        TermKind.COUNTED,
        "The nodes that each demand touches, each once a demand",
        _count_nodes_touched,
    ),
    CostTerm(
        "max_link",
        TermKind.PEAK,
        "The highest utilisation of a link",
        lambda measured: max(measured.usage.link_share.values(), default=0.0),
    ),
    CostTerm(
        "max_server",
        TermKind.PEAK,
        "The highest utilisation of a server",
        lambda measured: max(measured.usage.server_share.values(), default=0.0),
    ),
    CostTerm(
        "resources",
        TermKind.RUNNING,
        "Servers' prices times what instances use",
        _resource_cost,
        unlisted_weight=1.0,
    ),
    CostTerm(
        "processing",
        TermKind.RUNNING,
        "Functions' prices times their traffic",
        _processing_cost,
        unlisted_weight=1.0,
    ),
    CostTerm(
        "bandwidth",
        TermKind.RUNNING,
        "Links' prices times their traffic",
        _bandwidth_cost,
        unlisted_weight=1.0,
    ),
    CostTerm(
        "transmission",
        TermKind.RUNNING,
        "The distance cost of the hops of each demand's route",
        _transmission_cost,
        unlisted_weight=1.0,
    ),
    CostTerm(
        "risk",
        TermKind.RUNNING,
        "Links' risks times their traffic: about the Mbit/s expected to be hit",
        _traffic_at_risk,
        unlisted_weight=1.0,
    ),
    CostTerm(
        "servers",
        TermKind.RUNNING,
        "The fixed cost of each server that runs anything",
        _fixed_server_cost,
        unlisted_weight=1.0,
    ),
    CostTerm(
        "deployment",
        TermKind.ONE_OFF,
        "The cost of each pooled instance beyond the previous plan's on that server",
        _deployment_cost,
        unlisted_weight=1.0,
    ),
    CostTerm(
        "relocation",
        TermKind.ONE_OFF,
        "The distance cost of the hops from new instances to the nearest previous ones",
        lambda measured: relocation_cost(measured.problem, measured.plan, measured.previous),
        unlisted_weight=1.0,
    ),
    CostTerm(
        "changes",
        TermKind.ONE_OFF,
        "The prices of the moves, starts and stops since the previous plan",
        lambda measured: measured.changes.cost(ChangeKind.MOVE, ChangeKind.START, ChangeKind.STOP),
        unlisted_weight=1.0,
    ),
    CostTerm(
        "reroutes",
        TermKind.ONE_OFF,
        "The price of each demand whose routes or shares differ from the previous plan's",
        lambda measured: measured.changes.cost(ChangeKind.REROUTE),
        unlisted_weight=1.0,
    ),
    CostTerm(
        "unserved",
        TermKind.TRAFFIC,
        "The priority of each demand that is not served, times its rate",
        _unserved_rate,
    ),
)

# The order in which results list the terms and the objective adds them up. A term that is not named here comes last.
_RESULT_ORDER = (
    "migrations", "replications", "cloud", "rejected", "unserved", "max_link", "max_server", "hops", "nodes",
    "resources", "processing", "bandwidth", "risk", "servers", "deployment", "relocation", "transmission",
)  # fmt: skip


def score(problem: Problem, plan: Plan, previous: Plan, usage: Usage) -> dict[str, float]:
    """Return the value of each cost term before weighting, for a plan that has these loads."""
    return score_terms(MeasuredPlan(problem, plan, previous, usage))


def score_terms(measured: MeasuredPlan) -> dict[str, float]:
    """Return the value of each cost term before weighting, for a plan that is measured already."""
    values = dict.fromkeys(_RESULT_ORDER, 0.0)
    for term in COST_TERMS:
        values[term.name] = term.score(measured)
    return values
