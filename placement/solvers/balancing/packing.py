"""How many instances each pool gets, and on which servers, once the routes are known."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from placement.model.changes import move_price
from placement.model.network import Server
from placement.model.plan import Plan, PoolId, PoolSite, pool_rates
from placement.model.problem import Problem
from placement.model.rulebook import (
    MOVE_LIMIT_RULES,
    adds_redundancy,
    closed_servers,
    held_pools,
    missing_instances,
    quota_counts,
    quotas_for,
)
from placement.model.terms import count_moves, count_pool_moves
from placement.model.usage import measure
from placement.solvers.balancing.sites import (
    instance_price,
    instances_after_loss,
    instances_that_fit,
    loses_only_a_part,
    open_servers_by_node,
)

_TIE = 1e-6  # the price of a change that costs nothing, so that what runs stays
_MOST_LEVELS = 16  # that are tried for the number of a pool's instances in one failure domain


class Need(NamedTuple):
    """The instances that a pool needs.

    Attributes:
        running: In all.
        after_loss: Still running after the loss of any one failure domain, if the pool must outlive that by itself.
    """

    running: int
    after_loss: int

    def at_most(self, count: int) -> "Need":
        """Return the need of a pool that is given no more traffic than this many instances carry."""
        return Need(min(self.running, count), min(self.after_loss, count))


def pool_needs(problem: Problem, plan: Plan, emergencies: Sequence[Plan] = ()) -> dict[PoolId, Need]:
    """Work out what each pool needs for a plan's routes, and for those of the plans that follow its failures."""
    needs = {}
    for pool, rate in pool_rates(problem, plan.routes).items():
        size = problem.pools[pool[0]]
        fill = problem.rules.fill if pool[0] in problem.site_pools else 1.0
        needs[pool] = Need(size.needed(rate / fill), size.needed(rate))
    for emergency in emergencies:
        for pool, rate in pool_rates(problem, emergency.routes).items():
            count = problem.pools[pool[0]].needed(rate)
            running, after_loss = needs.get(pool, (0, 0))
            needs[pool] = Need(max(running, count), max(after_loss, count))
    return needs


class Packing:
    """Pooled instances, added one pool at a time to the room that a plan's other instances leave.

    It keeps every rule on pools as far as it can. Instances stay where they run, unless a move pays.

    Attributes:
        sizes: The number of instances so far, by function and server.
        short: For each pool that did not get what it needs, the Mbit/s that it can carry within the rules.
    """

    def __init__(
        self,
        problem: Problem,
        previous: Plan,
        plan: Plan,
        emergencies: Sequence[Plan] = (),
        *,
        change_price: float = 0.0,
        tightly: bool = False,
    ) -> None:
        """Start from the pinned instances.

        Args:
            problem: The problem, with its rules.
            previous: The current plan.
            plan: The new routes and standby instances.
            emergencies: The plans after each failure, whose further instances need room too.
            change_price: What a new instance must save beside one that runs already, on top of its `deploy_cost`.
            tightly: Whether to fill one server after the other. If not, a pool is spread where that costs nothing.
        """
        self.sizes = Counter[PoolSite]()
        self.short: dict[PoolId, float] = {}
        self._problem = problem
        self._before = previous.pool_sizes
        self._change_price = change_price + _TIE
        self._tightly = tightly
        self._closed = closed_servers(problem)
        self._sites = open_servers_by_node(problem)

        own = replace(plan, pooled=())
        self._own_moves = count_moves(own, previous)
        self._quotas = quota_counts(problem, own)
        self._switched_on = {instance.server for instance in own.instances}
        self._own = own
        self._room = _room_left(problem, own, emergencies)
        self.include(held_pools(problem, previous))

    def include(self, sizes: Mapping[PoolSite, int]) -> None:
        """Run at least these instances, by function and server, whether or not they fit."""
        for site, size in sizes.items():
            if size > self.sizes[site] and site[1] in self._problem.network.server:
                self._add(site, size - self.sizes[site])

    def leave_room_for(self, peak: Problem) -> None:
        """From now on, keep free what the services' own instances need at this problem's rates."""
        plan = Plan.serving(peak, self._own.routes, self.sizes, standby=self._own.standby)
        for name, loads in measure(peak, plan).server_load.items():
            for resource, load in loads.items():
                left = peak.network.server[name].holds(resource) - load
                self._room[name][resource] = min(self._room[name][resource], left)

    def provide(self, needs: Mapping[PoolId, Need], contested: Collection[str] = ()) -> None:
        """Give each pool what it needs, or as much of that as fits. Then keep `min_instances` and `max_moves`.

        Args:
            needs: What each pool needs.
            contested: Nodes that lack room. Their pools grow in turns, so that each gets a like share of its need.
        """
        turns = []
        for pool in sorted(needs, key=self._hardest_first):
            count = needs[pool].running
            if self._problem.node_of(*pool) in contested:
                turns += [(step / count, pool, step + 1) for step in range(count)]
                continue
            while count and not self._grow(pool, needs[pool].at_most(count)):
                count -= 1
            if count < needs[pool].running:
                self.short[pool] = self._carries(pool)

        for _, pool, count in sorted(turns, key=lambda turn: turn[0]):
            if pool not in self.short and not self._grow(pool, needs[pool].at_most(count)):
                self.short[pool] = self._carries(pool)

        for function in sorted({function for function, _ in needs}):
            if not self._spread(function):
                self.short.update({pool: 0.0 for pool in needs if pool[0] == function})
        self._keep_rather_than_move()

    def add_spares(self, wanted: Mapping[PoolId, Need]) -> None:
        """Grow each pool toward what it should have, in this order. If that does not fit, it gets none for failures."""
        for pool, need in wanted.items():
            if self._grow(pool, need):
                continue
            count = need.running
            while count and not self._grow(pool, Need(count, 0)):
                count -= 1
        self._keep_rather_than_move()

    def _carries(self, pool: PoolId) -> float:
        """Return the Mbit/s that a pool's instances so far may carry, under the rules `fill` and `survive`."""
        function, _ = pool
        problem = self._problem
        servers = self._servers_of(pool)
        usable: float = sum(self.sizes[function, server.id] for server in servers)
        if function in problem.site_pools:
            left = instances_after_loss(function, servers, self.sizes, problem.rules.survive)
            usable = min(usable * problem.rules.fill, left)
        return usable * problem.pools[function].size

    def _hardest_first(self, pool: PoolId) -> tuple[bool, float, PoolId]:
        """Order the pools: those that have only one server, and then those with the largest instances."""
        function, _ = pool
        servers = self._servers_of(pool)
        uses = self._problem.pools[function].uses
        fitting = [instances_that_fit(uses, {name: server.holds(name) for name in uses}) for server in servers]
        return len(servers) > 1, max(fitting, default=0), pool

    def _servers_of(self, pool: PoolId) -> list[Server]:
        function, host = pool
        if function in self._problem.site_pools:
            return self._sites.get(host, [])
        return [self._problem.network.server[host]]

    def _grow(self, pool: PoolId, need: Need) -> bool:
        """Add the cheapest instances that meet a pool's need. If none do, add nothing and return False."""
        function, _ = pool
        servers = self._servers_of(pool)
        survive = self._problem.rules.survive
        fitting = {server.id: self._fitting(function, server) for server in servers}
        if survive is None or function not in self._problem.site_pools or not loses_only_a_part(servers, survive):
            choices = [self._cheapest(function, servers, fitting, need.running, inf)]
        else:
            choices = [
                self._cheapest(function, servers, fitting, max(need.running, need.after_loss + level), level)
                for level in self._levels(function, servers, fitting, need)
            ]

        found = [choice for choice in choices if choice is not None]
        if not found:
            return False
        _, added = min(found, key=lambda choice: choice[0])
        for server, count in added.items():
            self._add((function, server), count)
        return True

    def _levels(self, function: str, servers: list[Server], fitting: Mapping[str, int], need: Need) -> list[int]:
        """List the limits on a pool's instances in one failure domain that are worth trying.

        The pool needs as many spares as that limit, so the lowest that leaves enough room takes the fewest instances.
        A higher one can keep what runs, use cheaper servers, or switch fewer on.
        """
        running = self._by_domain(servers, {server.id: self.sizes[function, server.id] for server in servers})
        room = running + self._by_domain(servers, fitting)
        highest = max([need.running, *running.values()])
        levels = [
            level
            for level in range(max([1, *running.values()]), highest + 1)
            if sum(min(count, level) for count in room.values()) >= max(need.running, need.after_loss + level)
        ]
        prices = {instance_price(self._problem, function, server) for server in servers}
        if len(prices) > 1 or any(server.fixed_cost for server in servers):
            return levels[:: 1 + len(levels) // _MOST_LEVELS]
        before = self._by_domain(servers, {server.id: self._before[function, server.id] for server in servers})
        return sorted({*levels[:1], max(before.values(), default=0)}.intersection(levels))

    def _by_domain(self, servers: Iterable[Server], counts: Mapping[str, int]) -> Counter[str]:
        totals = Counter[str]()
        for server in servers:
            totals[self._failure_domain(server)] += counts[server.id]
        return totals

    def _failure_domain(self, server: Server) -> str:
        return server.domain(self._problem.rules.survive or "server")

    def _cheapest(
        self, function: str, servers: list[Server], fitting: Mapping[str, int], total: int, level: float
    ) -> tuple[float, Counter[str]] | None:
        """Choose the instances that bring a pool to `total`, with at most `level` in any failure domain.

        Returns their price and their number on each server, or None if they do not fit.
        """
        running = {server.id: self.sizes[function, server.id] for server in servers}
        missing = total - sum(running.values())
        if missing > min(sum(fitting.values()), self._licences_left(function)):
            return None

        in_domain = self._by_domain(servers, running)
        spec = self._problem.function[function]
        hosts = self._hosts(function)
        lacks_spread = True
        open_servers = [server for server in servers if fitting[server.id]]
        undisturbed = {server.id: self._fitting(function, server, beside_previous=True) for server in open_servers}
        prices = {server.id: self._prices(function, server, 0, undisturbed[server.id]) for server in open_servers}
        domains = {server.id: self._failure_domain(server) for server in open_servers}
        added = dict.fromkeys(domains, 0)
        price = 0.0
        for left in range(missing, 0, -1):
            lacks_spread = lacks_spread and missing_instances(self._problem, spec, hosts) > 0
            offers = []
            for name, (cost, fixed) in prices.items():
                room = fitting[name] - added[name]
                if room <= 0 or in_domain[domains[name]] >= level:
                    continue
                is_wanted = lacks_spread and adds_redundancy(self._problem, spec, hosts, name)
                order = room if self._tightly else running[name] + added[name]
                offers.append((not is_wanted, cost + fixed / min(room, left, level), order, name))
            if not offers:
                return None

            *_, name = min(offers)
            price += sum(prices[name])
            added[name] += 1
            in_domain[domains[name]] += 1
            hosts.add(name)
            prices[name] = self._prices(function, self._problem.network.server[name], added[name], undisturbed[name])
        return price, +Counter(added)

    def _prices(self, function: str, server: Server, added: int, undisturbed: int) -> tuple[float, float]:
        """Return the price of one more instance on a server after `added` others, and that of switching it on."""
        problem = self._problem
        site = (function, server.id)
        cost = instance_price(problem, function, server) + _TIE
        if self.sizes[site] + added >= self._before[site]:
            change_price = self._change_price + move_price(problem, problem.function[function])
            cost += problem.weight("deployment") * problem.pools[function].deploy_cost + change_price
            if added >= undisturbed:  # It takes the room of an instance that runs there now.
                cost += change_price
        is_on = added or server.id in self._switched_on
        return cost, 0.0 if is_on else problem.weight("servers") * server.fixed_cost

    def _spread(self, function: str) -> bool:
        """Add idle instances until a function runs in `min_instances` places, and return whether it does."""
        problem = self._problem
        spec = problem.function[function]
        while missing_instances(problem, spec, self._hosts(function)):
            hosts = self._hosts(function)
            offers = [
                (sum(self._prices(function, server, 0, 1)), server.id)
                for server in problem.network.servers
                if adds_redundancy(problem, spec, hosts, server.id) and self._fitting(function, server)
            ]
            if not offers:
                return False
            self._add((function, min(offers)[1]), 1)
        return True

    def _keep_rather_than_move(self) -> None:
        """Leave instances running that are no longer needed, while the plan has more moves than the rules allow."""
        limits = [rule.most_moves(self._problem) for rule in MOVE_LIMIT_RULES]
        most = min((limit for limit in limits if limit is not None), default=inf)
        if most == inf:
            return
        for function, name in sorted((self._before - self.sizes).elements()):
            moves = count_pool_moves(self.sizes, self._before)
            if self._own_moves + moves.total() <= most:
                return
            server = self._problem.network.server.get(name)
            if moves[function] and function in self._problem.pools and server and self._fitting(function, server):
                self._add((function, name), 1)

    def _hosts(self, function: str) -> set[str]:
        """Return the servers that run a function so far."""
        return {server for pooled, server in self.sizes if pooled == function}

    def _fitting(self, function: str, server: Server, *, beside_previous: bool = False) -> int:
        """Count the further instances that a server can take, or can take without displacing another pool's."""
        problem = self._problem
        if server.id in self._closed or not server.runs(function):
            return 0
        room = dict(self._room[server.id])
        if beside_previous:
            for other, pool in problem.pools.items():
                waiting = self._before[other, server.id] - self.sizes[other, server.id]
                if other != function and waiting > 0:
                    room |= {resource: room[resource] - waiting * amount for resource, amount in pool.uses.items()}

        count = instances_that_fit(problem.pools[function].uses, room)
        for quota in quotas_for(problem, problem.function[function], server.id):
            count = min(count, quota.most - self._quotas[quota])
        return max(0, count)

    def _licences_left(self, function: str) -> float:
        """Count the further instances that a function may have, over all servers."""
        quotas = quotas_for(self._problem, self._problem.function[function], "")
        return min((quota.most - self._quotas[quota] for quota in quotas if quota.kind == "function"), default=inf)

    def _add(self, site: PoolSite, count: int) -> None:
        function, server = site
        self.sizes[site] += count
        self._switched_on.add(server)
        for resource, amount in self._problem.pools[function].uses.items():
            self._room[server][resource] -= count * amount
        for quota in quotas_for(self._problem, self._problem.function[function], server):
            self._quotas[quota] += count


def _room_left(problem: Problem, plan: Plan, emergencies: Sequence[Plan]) -> dict[str, dict[str, float]]:
    """Return what each server has left for pooled instances: within `fill`, and within its capacity after a failure."""
    room = {
        server.id: {resource: problem.rules.fill * server.holds(resource) for resource in problem.resources}
        for server in problem.network.servers
    }
    for name, loads in measure(problem, plan).server_load.items():
        for resource, load in loads.items():
            room[name][resource] -= load
    for emergency in emergencies:
        for name, loads in measure(problem, replace(emergency, pooled=())).server_load.items():
            for resource, load in loads.items():
                room[name][resource] = min(room[name][resource], problem.network.server[name].holds(resource) - load)
    return room
