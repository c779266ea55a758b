"""Spare room for a demand or a standby instance to wait in, while others take its place."""

from collections.abc import Collection, Mapping
from functools import cache
from itertools import pairwise
from math import inf

from placement.explain.change_list.intermediate_state import Change, IntermediateState
from placement.model.checker import instance_misfit
from placement.model.footprint import Row
from placement.model.network import Link, Server
from placement.model.plan import Instance, Route, Slot
from placement.model.routing import Routing, crowded_visit

Use = tuple[str, int]  # a server and a position, or a link and a leg

_TRIES = 8  # routes for one demand
# Costs, beside a link's delay in ms
_NEW_INSTANCE = 1e4
_IN_THE_WAY = 1e6  # on room that the new plan needs
_STILL_BLOCKING = 1e8  # on the room that is to be freed


def park_demand(
    intermediate: IntermediateState, route: Route, wanted: set[Row], final: Mapping[Row, float]
) -> Change | None:
    """A change that fits now, and takes the demand off some of the `wanted` rows. `final` is the new plan's load."""
    parking = _Parking(intermediate, route, wanted, final)
    full = {name for kind, name, _ in wanted if kind == "server"}
    blocking = [position for position, name in enumerate(route.servers) if name in full]
    everything = range(len(route.servers))
    return parking.find(blocking) or (parking.find(everything) if len(blocking) < len(everything) else None)


class _Parking:
    def __init__(
        self, intermediate: IntermediateState, route: Route, wanted: set[Row], final: Mapping[Row, float]
    ) -> None:
        self._midway = intermediate
        self._route = route
        self._wanted = wanted
        self._final = final
        self._problem = intermediate.problem
        self._demand = intermediate.problem.demand[route.demand]
        self._gains = intermediate.problem.gains(intermediate.problem.service[route.service])
        self._hops = set(route.hops)
        self._hosting = cache(self._find_hosting)

    def find(self, movable: Collection[int]) -> Change | None:
        """Only the `movable` positions may change server."""
        route = self._route
        banned = set[Use]()

        def host_cost(server: Server, position: int) -> float:
            allowed = position in movable or server.id == route.servers[position]
            return self._hosting(server.id, position) if allowed and (server.id, position) not in banned else inf

        def link_cost(link: Link, leg: int) -> float:
            hop = (link.source, link.target)
            rate = self._demand.rate * self._gains.legs[leg]
            room = self._room_cost(("link", *hop), rate, held=hop in self._hops)
            return inf if (link.id, leg) in banned else link.delay + room

        routing = Routing(self._problem, host_cost, link_cost)
        for _ in range(_TRIES):
            if (other := routing.cheapest(self._demand)) is None or other == route:
                return None
            change = self._midway.switching(route.service, route.demand, other)
            short = self._midway.shortages(change)
            culprit = crowded_visit(self._problem, other) or _culprit(route, other, short)
            if culprit is None:
                return change if not short and self._frees_room(change) else None
            banned.add(culprit)
        return None

    def _find_hosting(self, server: str, position: int) -> float:
        instance = Instance(self._route.service, position, server)
        function = self._problem.function_at(instance.slot)
        held = server == self._route.servers[position]
        if not held and not _may_start(self._midway, instance):
            return inf
        rate = self._demand.rate * self._gains.intakes[position]
        fresh = not held and not self._midway.runs(instance)
        uses = function.uses(rate) if fresh or held else {name: load * rate for name, load in function.load.items()}
        rooms = (self._room_cost(("server", server, name), amount, held=held) for name, amount in uses.items())
        return sum(rooms) + (_NEW_INSTANCE if fresh else 0.0)

    def _room_cost(self, row: Row, amount: float, *, held: bool) -> float:
        """`held` says that the demand has this room already."""
        if row in self._wanted and amount:
            return _STILL_BLOCKING if held else inf
        if held:
            return 0.0
        if not self._midway.fits(row, self._midway.load.get(row, 0.0), amount):
            return inf
        return 0.0 if self._midway.fits(row, self._final.get(row, 0.0), amount) else _IN_THE_WAY

    def _frees_room(self, change: Change) -> bool:
        """An instance's overhead is freed only when its last user leaves, but each one that does is a step."""
        left = set(self._route.instances).difference(change.route.instances if change.route else ())
        overheads = {row for instance in left - self._midway.wanted for row, _ in self._midway.overhead(instance)}
        net = change.net
        return any(net.get(row, 0.0) < 0 or row in overheads for row in self._wanted)


def park_standby(intermediate: IntermediateState, slot: Slot, wanted: set[Row]) -> Change | None:
    """A change that fits now, and replaces a surplus instance, which `min_instances` keeps running, by another."""
    for server in intermediate.problem.network.servers:
        spare = Instance(*slot, server.id)
        if intermediate.runs(spare) or not _may_start(intermediate, spare):
            continue
        change = intermediate.starting(spare)
        if (
            not wanted.isdisjoint(change.stopped)
            and wanted.isdisjoint(change.started)
            and not intermediate.shortages(change)
        ):
            return change
    return None


def _may_start(intermediate: IntermediateState, instance: Instance) -> bool:
    return (
        instance_misfit(intermediate.problem, instance) is None
        and instance.server not in intermediate.problem.rules.drain
    )


def _culprit(old: Route, new: Route, short: set[Row]) -> Use | None:
    """The last new visit or crossing that loads a row which is short. Else any new visit, for its sync traffic."""
    visits = [(name, position) for position, name in enumerate(new.servers) if name != old.servers[position]]
    full = {name for kind, name, _ in short if kind == "server"}
    suspects = [visit for visit in visits if visit[0] in full]
    for leg, path in enumerate(new.legs):
        suspects += [(f"{a}>{b}", leg) for a, b in pairwise(path) if ("link", a, b) in short]
    suspects = suspects or visits
    return suspects[-1] if short and suspects else None
