"""Spare room for a demand, a standby instance or a pooled one to wait in, while others take its place."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise
from math import inf

from placement.explain.change_list.intermediate_state import Change, IntermediateState, instances_on
from placement.explain.change_list.staging import shifted
from placement.model.checker import instance_violation, pool_can_run
from placement.model.footprint import Row
from placement.model.network import Link, Server
from placement.model.plan import Instance, PoolSite, Route, Slot
from placement.model.routing import Routing, crowded_visit, with_site_hosts
from placement.model.rulebook import closed_servers

Use = tuple[str, int]  # a host and a position, or a link and a leg

_MOST_ROUTES = 8  # to try for one demand
# What a detour pays, beside its links' delay in ms
_COST_OF_NEW_INSTANCE = 1e4
_COST_OF_BEING_IN_THE_WAY = 1e6  # on room that the new plan needs
_COST_OF_STILL_BLOCKING = 1e8  # on the room that is to be freed


def park_demand(
    state: IntermediateState, route: Route, to_free: set[Row], final_load: Mapping[Row, float]
) -> Change | None:
    """Find a change that fits now, and takes a demand off some of the rows that others wait for.

    Args:
        state: What runs now.
        route: One of the demand's routes now, with the share of the demand that is to leave it.
        to_free: The rows on which room is needed.
        final_load: The load of the new plan, whose room a detour avoids if it can.

    Returns:
        The change, or None if none is found. It first tries to move only the positions on those rows' servers.
    """
    search = _DetourSearch(state, route, to_free, final_load)
    blocking = _positions_on(state, route, state.with_pools_in_the_way(to_free))
    change = search.find(movable=blocking)
    if change is None and len(blocking) < len(route.servers):
        change = search.find(movable=range(len(route.servers)))
    return change


def park_standby(state: IntermediateState, slot: Slot, to_free: set[Row]) -> Change | None:
    """Find a change that fits now, and replaces a surplus instance which runs only to keep its position's minimum.

    The old instance loads some of the rows `to_free`, and the new one loads none.
    """
    problem = state.problem
    closed = closed_servers(problem)
    for server in problem.network.server:
        spare = Instance(*slot, server)
        if state.runs(spare) or server in closed or instance_violation(problem, spare):
            continue

        change = state.change_to_start(spare)
        frees_room = not to_free.isdisjoint(change.stop_load) and to_free.isdisjoint(change.start_load)
        if frees_room and not state.rows_without_room(change):
            return change
    return None


def park_pooled(
    state: IntermediateState, site: PoolSite, to_free: set[Row], final_load: Mapping[Row, float]
) -> Change | None:
    """Find a change that fits now, and replaces an instance of a site-wide pool by a temporary one at its site.

    The new instance loads none of the rows `to_free`, and takes room that the new plan does not need if there is any.
    """
    problem = state.problem
    function, old_server = site
    closed = closed_servers(problem)
    options = []
    for server in problem.network.servers_at[problem.pool_host(function, old_server)]:
        new_site = (function, server.id)
        if server.id == old_server or server.id in closed or not pool_can_run(problem, new_site):
            continue

        change = state.with_loads(Change("", pools={new_site: 1, site: -1}))
        keeps_minimum = state.pools.minimums.missing(function, change.pools) <= state.pools.minimums.missing(
            function, {}
        )
        if keeps_minimum and to_free.isdisjoint(change.start_load) and not state.rows_without_room(change):
            options.append(change)

    def is_in_the_way(change: Change) -> bool:
        return not all(state.fits(row, final_load.get(row, 0.0), added) for row, added in change.start_load.items())

    return min(options, key=is_in_the_way, default=None)


class _DetourSearch:
    """The search for another route on which one demand, or a share of it, can wait."""

    def __init__(
        self, state: IntermediateState, route: Route, to_free: set[Row], final_load: Mapping[Row, float]
    ) -> None:
        self._state = state
        self._route = route
        self._to_free = to_free
        self._to_leave = state.with_pools_in_the_way(to_free)
        self._final_load = final_load

        self._problem = state.problem
        self._closed = closed_servers(state.problem)
        self._demand = state.problem.demand[route.demand]
        self._rate = route.share * self._demand.rate
        self._chain = state.problem.service[route.service].chain
        self._gains = state.problem.gains(state.problem.service[route.service])
        self._hops = set(route.hops)
        self._cached_hosting_cost = cache(self._hosting_cost)

    def find(self, movable: Collection[int]) -> Change | None:
        """Return a change to a detour on which only the `movable` positions change server, or None if none is found."""
        route = self._route
        banned = set[Use]()

        def host_cost(server: Server, position: int) -> float:
            function = self._chain[position]
            host = self._problem.pool_host(function, server.id)
            is_allowed = position in movable or host == route.servers[position]
            if not is_allowed or (server.id, position) in banned or (host, position) in banned:
                return inf
            if function in self._problem.site_pools:
                return self._site_pool_cost(host, position)
            return self._cached_hosting_cost(server.id, position)

        def link_cost(link: Link, leg: int) -> float:
            if (link.id, leg) in banned:
                return inf
            hop = (link.source, link.target)
            rate = self._rate * self._gains.legs[leg]
            return link.delay + self._room_cost(("link", *hop), rate, is_held=hop in self._hops)

        routing = Routing(self._problem, host_cost, link_cost)
        for _ in range(_MOST_ROUTES):
            found = routing.cheapest(self._demand)
            if found is None:
                return None
            detour = replace(with_site_hosts(self._problem, found), share=route.share)
            if detour == route:
                return None

            change = self._change_onto(detour)
            overloaded = self._state.rows_without_room(change)
            culprit = crowded_visit(self._problem, found) or _use_to_ban(self._state, route, detour, overloaded)
            if culprit is None:
                return change if not overloaded and self._frees_room(change) else None
            banned.add(culprit)
        return None

    def _change_onto(self, detour: Route) -> Change:
        """Return the change onto a detour, with the stops that this allows of site-wide pools that are in the way."""
        state = self._state
        route = self._route
        routes = shifted(state.live_routes[route.demand], route, detour, route.share)
        change = state.change_to_switch(route.service, route.demand, routes)
        for site in state.pools.stopping_on(self._to_free):
            if site[0] in self._problem.site_pools and site not in change.pools:
                state.add_early_stop(change, site)
        return change

    def _site_pool_cost(self, node: str, position: int) -> float:
        """Return what a detour pays for passing a site-wide pool, or inf if it cannot."""
        pool = (self._chain[position], node)
        is_held = node == self._route.servers[position]
        if not is_held and not self._state.pools.capacity(pool):
            return inf
        return self._room_cost(("pool", *pool), self._rate * self._gains.intakes[position], is_held=is_held)

    def _hosting_cost(self, server: str, position: int) -> float:
        """Return what a detour pays for running a position on a server, or inf if it cannot."""
        instance = Instance(self._route.service, position, server)
        is_held = server == self._route.servers[position]
        if not is_held and (server in self._closed or instance_violation(self._problem, instance)):
            return inf

        function = self._problem.function_at(instance.slot)
        rate = self._rate * self._gains.intakes[position]
        is_new = not is_held and not self._state.runs(instance)
        if is_new or is_held:
            uses = function.uses(rate)
        else:
            uses = {resource: load * rate for resource, load in function.load.items()}

        cost = sum(self._room_cost(("server", server, name), amount, is_held=is_held) for name, amount in uses.items())
        return cost + _COST_OF_NEW_INSTANCE if is_new else cost

    def _room_cost(self, row: Row, amount: float, *, is_held: bool) -> float:
        """Return what a detour pays for this much of a row. `is_held` says that the demand has that room already."""
        state = self._state
        if row in self._to_leave and amount:
            return _COST_OF_STILL_BLOCKING if is_held else inf
        if is_held:
            return 0.0
        if not state.fits(row, state.load.get(row, 0.0), amount):
            return inf
        if not state.fits(row, self._final_load.get(row, 0.0), amount):
            return _COST_OF_BEING_IN_THE_WAY
        return 0.0

    def _frees_room(self, change: Change) -> bool:
        """Return whether a change lowers the load on a row that is to be freed, or is a step toward that.

        An instance's overhead is freed only when its last user leaves, but each one that leaves is a step.
        """
        left = set(self._route.instances) - set(instances_on(change.routes)) - self._state.wanted
        overhead_rows = {row for instance in left for row, _ in self._state.overhead(instance)}
        net_load = change.net_load
        return any(net_load.get(row, 0.0) < 0 or row in overhead_rows for row in self._to_free)


def _use_to_ban(state: IntermediateState, route: Route, detour: Route, overloaded: set[Row]) -> Use | None:
    """Return the detour's last new visit or crossing that loads an overloaded row, or None if nothing is overloaded.

    Where none does so directly, it blames the last new visit, for its sync traffic.
    """
    if not overloaded:
        return None

    visits = [(name, position) for position, name in enumerate(detour.servers) if name != route.servers[position]]
    full_positions = _positions_on(state, detour, overloaded)
    suspects = [(name, position) for name, position in visits if position in full_positions]
    for leg, path in enumerate(detour.legs):
        for source, target in pairwise(path):
            if ("link", source, target) in overloaded:
                suspects.append((f"{source}>{target}", leg))

    if suspects:
        return suspects[-1]
    return visits[-1] if visits else None


def _positions_on(state: IntermediateState, route: Route, rows: set[Row]) -> list[int]:
    """List the positions of a route whose server, or whose site-wide pool, is among these rows."""
    servers = {name for kind, name, _ in rows if kind == "server"}
    chain = state.problem.service[route.service].chain
    positions = []
    for position, (function, host) in enumerate(zip(chain, route.servers, strict=True)):
        is_among = ("pool", function, host) in rows if function in state.problem.site_pools else host in servers
        if is_among:
            positions.append(position)
    return positions
