"""Why a demand is not served, in words that a planner can act on."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from math import inf

from placement.model.checker import Assessment
from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.network import Link, Server
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.routing import Routing
from placement.model.rule_types import Quota
from placement.model.rulebook import QUOTA_RULES, SPREAD_RULES, closed_servers, fewest_instances, quota_counts
from placement.model.service import Demand, Service
from placement.model.usage import Usage

HostTest = Callable[[Server, int], bool]  # whether a position may use a server
LinkTest = Callable[[Link, int], bool]  # whether a leg may use a link


def explain_rejections(problem: Problem, plan: Plan, assessment: Assessment) -> dict[str, str]:
    """Give each rejected demand a reason, which is the first of ever stricter tests that it fails.

    Args:
        problem: The problem that the plan answers.
        plan: The plan.
        assessment: What `check` found for the plan.

    Returns:
        The cause and a remedy, by the id of the demand.
    """
    counts = quota_counts(problem, plan)

    @cache
    def blocking_rule(service: str) -> str | None:
        return _blocking_rule(problem, plan, problem.service[service], counts)

    @cache
    def last_resort(service: str) -> str:
        return _last_resort(problem, problem.service[service], counts)

    reasons = {}
    for name in plan.rejected:
        service = problem.service_of[name].id
        reason = blocking_rule(service)
        if reason is None:
            reason = _DemandTests(problem, problem.demand[name], assessment.usage).first_failure()
        if reason is None:
            reason = last_resort(service)
        reasons[name] = reason
    return reasons


def _blocking_rule(problem: Problem, plan: Plan, service: Service, counts: Counter[Quota]) -> str | None:
    """Return the rule that keeps one of the service's positions from running at all, or None if there is none."""
    to_start = Counter[str]()  # the instances of each function that the service still lacks
    for position, function in enumerate(problem.chain(service)):
        if reason := _too_few_servers(problem, function):
            return reason

        if not function.pool and (service.id, position) not in plan.hosts:
            to_start[function.id] += fewest_instances(problem, function)
        if reason := _too_small_quota(problem, function, to_start[function.id], counts):
            return reason
    return None


def _too_few_servers(problem: Problem, function: Function) -> str | None:
    """Say so if the rules close all the servers that may run a function, or need more of them than there are."""
    able = [server for server in problem.network.servers if server.runs(function.id)]
    if not able:
        return None  # No rule is to blame.

    closed = closed_servers(problem)
    available = [server for server in able if server.id not in closed]
    if not available:
        closing = closed[able[0].id]
        return f"every server that may run {function.id} is {closing.participle}: take one out of {closing.name}"

    for rule in SPREAD_RULES:
        spread = rule.spread(problem, function)
        if len({server.domain(spread.domain) for server in available}) < spread.least:
            return rule.rejection_reason(function, spread)
    return None


def _too_small_quota(problem: Problem, function: Function, to_start: int, counts: Counter[Quota]) -> str | None:
    """Say so if a rule's quotas leave no room for this many more instances of a function."""
    closed = closed_servers(problem)
    servers = [server.id for server in problem.network.servers if server.runs(function.id) and server.id not in closed]
    for rule in QUOTA_RULES:
        found = {rule.quota(problem, function, server) for server in servers or problem.network.server}
        quotas = [quota for quota in found if quota is not None]
        if not quotas or None in found:
            continue  # Some server has no limit.

        if to_start > sum(quota.most - counts[quota] for quota in quotas):
            setting = f"its {rule.name}" if quotas[0].kind == "function" else rule.name
            return f"{function.id} has too few instances left to start: raise {setting}"
    return None


def _last_resort(problem: Problem, service: Service, counts: Counter[Quota]) -> str:
    """Return the reason for when no single test explains a rejection. It names the rules that could be in the way."""
    suspects = [rule.name for rule in problem.rules_in_use if rule.could_reject(problem, service, counts)]
    if suspects:
        return (
            f"each function fits alone, but the solver found no way to serve it under {', '.join(suspects)}: "
            "ease the rules, add capacity or allow more time"
        )
    return (
        "each function fits alone, but the solver found no way to fit them all within capacity, delay limits and the "
        "cost of rejecting: add capacity, raise weights.rejected or allow more time"
    )


class _DemandTests:
    """Tests of whether one demand fits: on an empty network, and then in the room that the plan leaves."""

    def __init__(self, problem: Problem, demand: Demand, usage: Usage) -> None:
        self._problem = problem
        self._demand = demand
        self._usage = usage
        self._closed = closed_servers(problem)
        self._service = problem.service_of[demand.id]
        self._chain = problem.chain(self._service)

        gains = problem.gains(self._service)
        self._leg_rates = [demand.rate * gain for gain in gains.legs]
        self._intake_rates = [demand.rate * gain for gain in gains.intakes]

    def first_failure(self) -> str | None:
        """Return the reason of the first test that the demand fails, or None if it passes them all."""
        if reason := self._test_each_function():
            return reason
        if reason := self._test_nodes():
            return reason
        if self._service.edges is not None:
            return None  # The router finds only a good route for a forwarding graph, which proves nothing.
        return self._test_routes()

    def _test_each_function(self) -> str | None:
        """Test whether each function, on its own, has a server and keeps its delay limit."""
        servers = self._problem.network.servers
        for position, function in enumerate(self._chain):
            if not any(self._may_run(server, position) for server in servers):
                return f"no server may run {function.id}: allow it on one"
            if not any(self._is_large_enough(server, position) for server in servers):
                return f"no server is large enough for {function.id} at this rate: add a larger one or a cloud"
            if function.delay.at(self._intake_rates[position], 0.0) > function.delay.max + SLACK:
                return f"{function.id} is over its delay limit at this rate: raise its queue_rate or max"
        return None

    def _test_nodes(self) -> str | None:
        """Test whether enough nodes have room, for the services whose routes cannot be tested exactly."""
        service = self._service
        if service.edges is None and not service.distinct_nodes:
            return None

        nodes_with_room = []
        for position in range(len(self._chain)):
            servers = (server for server in self._problem.network.servers if self._has_room(server, position))
            nodes_with_room.append({server.node for server in servers})

        must_share_a_node = len(set().union(*nodes_with_room)) < len(self._chain)
        if not all(nodes_with_room) or (service.distinct_nodes and must_share_a_node):
            return "too few nodes have room for its functions: add server capacity"
        return None

    def _test_routes(self) -> str | None:
        """Test whether a chain has a route that is wide enough, quick enough and not full."""
        max_delay = self._service.max_delay
        intakes = zip(self._chain, self._intake_rates, strict=True)
        processing = sum(function.delay.at(rate, 0.0) for function, rate in intakes)
        deployment = self._deployment_delay()

        in_spare_room = self._least_link_delay(self._has_room, self._has_bandwidth)
        if in_spare_room < inf and in_spare_room + processing + deployment <= max_delay:
            return None  # It passes the strictest test, and so all the others.

        if self._least_link_delay(self._may_run, _any_link) == inf:
            return "no route joins its source, servers and target (islands?): add a link or a path"
        if self._least_link_delay(self._may_run, self._is_wide_enough) == inf:
            return "every route has a link that is narrower than its rate: raise a link's capacity"

        least = self._least_link_delay(self._is_large_enough, self._is_wide_enough) + processing
        if least == inf:
            return "no server on its routes is large enough: add a larger one or another path"
        if least > max_delay + SLACK:
            return f"its quickest route takes {least:.1f} ms, above {max_delay:g}: raise max_delay"
        if least + deployment > max_delay + SLACK:
            return (
                f"new pooled instances would delay it by {deployment:g} ms: raise max_delay, or start them beforehand"
            )

        if self._least_link_delay(self._has_room, _any_link) == inf:
            return "the servers on its routes are full: add server capacity or a cloud"
        if in_spare_room == inf:
            return "the links on its routes are full: add link capacity"
        return None

    def _deployment_delay(self) -> float:
        """Return the ms that the demand would wait for the pools that carry no traffic anywhere yet."""
        in_use = {function for function, _ in self._usage.pool_rate}
        return sum(
            function.pool.deploy_delay for function in self._chain if function.pool and function.id not in in_use
        )

    def _least_link_delay(self, may_host: HostTest, may_carry: LinkTest) -> float:
        """Return the least link delay of a route whose servers and links all pass the tests, or inf if none does."""
        routing = Routing(
            self._problem,
            host_cost=lambda server, position: 0.0 if may_host(server, position) else inf,
            link_cost=lambda link, leg: link.delay if may_carry(link, leg) else inf,
        )
        route = routing.cheapest(self._demand)
        if route is None:
            return inf
        return sum(map(self._problem.network.delay_of, route.legs))

    def _may_run(self, server: Server, position: int) -> bool:
        return server.runs(self._chain[position].id) and server.id not in self._closed

    def _is_large_enough(self, server: Server, position: int) -> bool:
        return self._fits_beside({}, server, position)

    def _has_room(self, server: Server, position: int) -> bool:
        return self._fits_beside(self._usage.server_load.get(server.id, {}), server, position)

    def _fits_beside(self, load: Mapping[str, float], server: Server, position: int) -> bool:
        """Return whether a server with this load may run the position, and has room for it."""
        if not self._may_run(server, position):
            return False

        function = self._chain[position]
        rate = self._intake_rates[position]
        uses = Counter(function.uses(rate))
        if pool := function.pool:
            uses.update({resource: amount * pool.needed(rate) for resource, amount in pool.uses.items()})

        fill = self._problem.rules.fill
        return all(load.get(name, 0.0) + amount <= fill * server.holds(name) for name, amount in uses.items())

    def _is_wide_enough(self, link: Link, leg: int) -> bool:
        return self._leg_rates[leg] <= self._problem.rules.fill * link.capacity

    def _has_bandwidth(self, link: Link, leg: int) -> bool:
        load = self._usage.link_load.get((link.source, link.target), 0.0)
        return self._leg_rates[leg] + load <= self._problem.rules.fill * link.capacity


def _any_link(link: Link, leg: int) -> bool:
    return True
