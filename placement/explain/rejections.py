"""Why a demand is not served, in words that a planner can act on."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from math import inf

from placement.explain.oversized import server_uses
from placement.explain.room import Room, loads_by_row
from placement.model.checker import Assessment
from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.network import Link, Server
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.routing import Routing
from placement.model.rule_types import Quota
from placement.model.rulebook import (
    QUOTA_RULES,
    SPREAD_RULES,
    closed_servers,
    fewest_instances,
    quota_counts,
    quotas_for,
)
from placement.model.service import Demand, Service
from placement.model.usage import Usage
from placement.solvers.conflicts import fewest_pooled_instances, lacks_second_server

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
    spare_room = Room(problem, loads_by_row(assessment.usage), plan.pool_sizes)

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
            reason = _DemandTests(problem, plan, problem.demand[name], assessment.usage, spare_room).first_failure()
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
        elif function.pool and fewest_pooled_instances(problem, function) > 1:
            running = sum(size for (name, _), size in plan.pool_sizes.items() if name == function.id)
            to_start[function.id] = fewest_pooled_instances(problem, function) - running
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

    if lacks_second_server(problem, function):
        return f"no site has two servers that may run the pool of {function.id}: add one, or drop survive"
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
    """Tests of whether one demand fits: on an empty network, and then in the room that the plan leaves.

    A split demand needs some route for at least an equal part of its rate, so routes are tested with that part.
    """

    def __init__(self, problem: Problem, plan: Plan, demand: Demand, usage: Usage, spare_room: Room) -> None:
        self._problem = problem
        self._plan = plan
        self._demand = demand
        self._usage = usage
        self._spare_room = spare_room
        self._all_room = Room(problem, {}, {})
        self._site_has_room = cache(self._fits_at_site)
        self._closed = closed_servers(problem)
        self._service = problem.service_of[demand.id]
        self._chain = problem.chain(self._service)

        gains = problem.gains(self._service)
        split = self._service.split
        self._whole_rates = [demand.rate * gain for gain in gains.intakes]
        self._parts = [split if function.replicable else 1 for function in self._chain]  # of each position's traffic
        self._leg_rates = [demand.rate * gain / split for gain in gains.legs]
        self._intake_rates = [rate / parts for rate, parts in zip(self._whole_rates, self._parts, strict=True)]

    def first_failure(self) -> str | None:
        """Return the reason of the first test that the demand fails, or None if it passes them all."""
        if reason := self._test_each_function():
            return reason
        if reason := self._test_nodes():
            return reason

        # The router finds only a good route for a forwarding graph, which proves nothing.
        reason = self._test_routes() if self._service.edges is None else None
        return reason or self._test_room_left()

    def _test_each_function(self) -> str | None:
        """Test whether each function, on its own, has a server and keeps its delay limit."""
        servers = self._problem.network.servers
        for position, function in enumerate(self._chain):
            if not any(self._may_run(server, position) for server in servers):
                return f"no server may run {function.id}: allow it on one"
            if reason := self._test_size(position) or self._test_licences(position):
                return reason
            if function.delay.at(self._intake_rates[position], 0.0) > function.delay.max + SLACK:
                return f"{function.id} is over its delay limit at this rate: raise its queue_rate or max"
        return None

    def _test_size(self, position: int) -> str | None:
        """Test whether the empty servers or sites that a position may use together are large enough for it."""
        function = self._chain[position]
        parts = self._parts[position]
        if parts > 1:
            rooms = self._rooms(self._all_room, position)
            if sum(rooms[:parts]) >= self._whole_rates[position] * (1 - SLACK) and rooms:
                return None
            places = "sites" if function.id in self._problem.site_pools else "servers"
            if sum(rooms) < self._whole_rates[position] or not rooms:
                return f"all {places} together are too small for {function.id} at this rate: add server capacity"
            return f"no {parts} {places} together are large enough for {function.id} at this rate: raise split"

        if any(self._is_large_enough(server, position) for server in self._problem.network.servers):
            return None
        if function.id in self._problem.site_pools:
            spare = " and a spare server" if self._problem.rules.survive == "server" else ""
            return f"no site is large enough for {function.id} at this rate{spare}: add servers at one, or set split"
        if self._service.split > 1:
            return f"no server is large enough for {function.id} at this rate: make it replicable, or add a larger one"
        return f"no server is large enough for {function.id} at this rate: add a larger one or a cloud"

    def _test_licences(self, position: int) -> str | None:
        """Test whether a site-wide pool may have the instances that this demand needs, beside what it carries."""
        problem = self._problem
        function = self._chain[position]
        if function.id not in problem.site_pools:
            return None

        carried = sum(rate for (name, _), rate in self._usage.pool_rate.items() if name == function.id)
        needed = problem.pools[function.id].needed((carried + self._whole_rates[position]) / problem.rules.fill)
        for quota in quotas_for(problem, function, problem.network.servers[0].id):
            if quota.kind == "function" and needed > quota.most:
                return f"{function.id} would need at least {needed} instances with it: raise its {quota.rule}"
        return None

    def _test_room_left(self) -> str | None:
        """Test whether the plan leaves each position of a split demand room for all its parts."""
        for position, function in enumerate(self._chain):
            parts = self._parts[position]
            rate = self._whole_rates[position] * (1 - SLACK)
            rooms = self._rooms(self._spare_room, position) if parts > 1 else [inf]
            if sum(rooms) < rate:
                return f"the servers that may run {function.id} have too little room left: add server capacity"
            if sum(rooms[:parts]) < rate:
                return f"the room left for {function.id} is in more than {parts} places: raise split, or add capacity"
        return None

    def _rooms(self, room: Room, position: int) -> list[float]:
        """List the Mbit/s that a position could take in at each server or site that can run it, the most first."""
        network = self._problem.network
        function = self._chain[position]
        if function.id in self._problem.site_pools:
            rates = [room.at_site(function, node) for node in network.node]
        else:
            running = self._plan.hosts.get((self._service.id, position), ()) if room is self._spare_room else ()
            servers = (server for server in network.servers if self._may_run(server, position))
            rates = [room.on_server(function, server, is_running=server.id in running) for server in servers]
        return sorted((rate for rate in rates if rate >= 0), reverse=True)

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
            split = self._service.split
            if split > 1:
                return (
                    f"every route has a link that is narrower than 1/{split} of its rate: raise its capacity or split"
                )
            return "every route has a link that is narrower than its rate: raise a link's capacity"

        least = self._least_link_delay(self._is_large_enough, self._is_wide_enough) + processing
        if least == inf and not self._problem.site_pools.isdisjoint(self._service.chain):
            return "no site on its routes is large enough: add servers there, or another path"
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
        return self._fits(self._all_room, {}, server, position)

    def _has_room(self, server: Server, position: int) -> bool:
        return self._fits(self._spare_room, self._usage.server_load.get(server.id, {}), server, position)

    def _fits_at_site(self, room: Room, node: str, position: int) -> bool:
        """Return whether a site-wide pool at a node has room for the position."""
        return room.at_site(self._chain[position], node) >= self._intake_rates[position] * (1 - SLACK)

    def _fits(self, room: Room, load: Mapping[str, float], server: Server, position: int) -> bool:
        """Return whether a server with this load may run the position, and it or its site has room for it."""
        if not self._may_run(server, position):
            return False

        function = self._chain[position]
        if function.id in self._problem.site_pools:
            return self._site_has_room(room, server.node, position)

        uses = server_uses(function, self._intake_rates[position])
        fill = self._problem.rules.fill
        return all(load.get(name, 0.0) + amount <= fill * server.holds(name) for name, amount in uses.items())

    def _is_wide_enough(self, link: Link, leg: int) -> bool:
        return self._leg_rates[leg] <= self._problem.rules.fill * link.capacity

    def _has_bandwidth(self, link: Link, leg: int) -> bool:
        load = self._usage.link_load.get((link.source, link.target), 0.0)
        return self._leg_rates[leg] + load <= self._problem.rules.fill * link.capacity


def _any_link(link: Link, leg: int) -> bool:
    return True
