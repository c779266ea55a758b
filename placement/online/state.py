"""The connections that a network carries now."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import with_config

from placement.errors import PlacementError, require_known
from placement.model.checker import route_violation
from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.model.files import ProblemFile
from placement.model.function import Function
from placement.model.network import Hop, Network
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.online.expanded import Expanded, warm_up
from placement.online.methods import Admission, Subgradient
from placement.online.request import Blocking, Decision, Request
from placement.solvers.kernel.jit import Array


@dataclass(frozen=True, slots=True)
class Connection:
    request: Request
    route: Route


class _Booking(NamedTuple):
    connection: Connection
    rows: Array
    amounts: Array


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _StateFile:
    setting: ProblemFile
    connections: tuple[Connection, ...]


class LiveState:
    """After any calls, `plan` passes the checker on `problem`.

    >>> from placement import Link, Node, Server
    >>> network = Network((Node("a"), Node("b")), (Link("a", "b", capacity=100),), (Server("b/0", "b"),))
    >>> state = LiveState(network, [Function("fw")])
    >>> state.admit(Request("first", "a", "b", 60, ("fw",))).route.servers
    ('b/0',)
    >>> str(state.admit(second := Request("second", "a", "b", 60)).blocking)
    'no_path'
    >>> state.release("first"), bool(state.admit(second))
    (None, True)
    """

    def __init__(self, network: Network, functions: Iterable[Function], method: Admission | None = None) -> None:
        setting = Problem(network, tuple(functions), ())
        if setting.pools:
            raise PlacementError(
                f"A live state does not support pools, and {next(iter(setting.pools))} has one. Use a solver."
            )
        for function in setting.functions:
            if function.min_instances > 1 or function.max_instances is not None:
                raise PlacementError(
                    f"A live state does not support min_instances or max_instances, and {function.id} has one. "
                    "Use a solver."
                )
        warm_up()
        self.method = method or Subgradient()
        self._network = Expanded(setting)
        self._booked: dict[str, _Booking] = {}
        self._users = np.zeros(len(self._network.load), int)
        self._last: dict[str, _Booking] = {}  # of connections that a link change dropped, which often come back

    def __contains__(self, name: str) -> bool:
        return name in self._booked

    def __len__(self) -> int:
        return len(self._booked)

    @property
    def problem(self) -> Problem:
        """The network as it is now, and the requests that it carries."""
        services = tuple(booking.connection.request.service for booking in self._booked.values())
        return replace(self._network.setting, network=self._network.network(self._network.capacity), services=services)

    @property
    def plan(self) -> Plan:
        return Plan(tuple(booking.connection.route for booking in self._booked.values()))

    @property
    def remaining(self) -> Network:
        """The network with the capacity that is free."""
        return self._network.network(self._network.capacity - self._network.load)

    @property
    def fullest_link(self) -> float:
        return 1.0 - float(self._network.spare[: self._network.links].min(initial=1.0))

    def admit(self, request: Request) -> Decision:
        """Route the request and book it, or say why it is blocked."""
        decision = self.propose(request)
        return (
            Decision(blocking=Blocking.OVERLOAD)
            if decision.route and not self.book(request, decision.route)
            else decision
        )

    def propose(self, request: Request, method: Admission | None = None) -> Decision:
        """What `admit` would answer."""
        self._require_new(request)
        return (method or self.method).decide(self._network, request)

    def book(self, request: Request, route: Route) -> bool:
        """Carry the request on this route, if it fits and is in time."""
        self._require_new(request)
        network = self._network
        connection = Connection(request, route)
        if (booking := self._last.get(request.id)) and booking.connection == connection:
            added = np.bincount(booking.rows, booking.amounts, len(self._users))
        elif misfit := route_violation(alone := network.alone(request), route):
            raise PlacementError(f"Request {request.id} cannot take this route: {misfit}. Route it again.")
        elif network.is_late(request, route):
            return False
        else:
            added = network.footprint(alone, route)
        if network.overload(added).any():
            return False
        rows = np.flatnonzero(added)
        self._booked[request.id] = _Booking(connection, rows, added[rows])
        self._last.pop(request.id, None)
        network.load[rows] += added[rows]
        self._users[rows] += 1
        return True

    def release(self, request: Request | str) -> None:
        name = request if isinstance(request, str) else request.id
        if name not in self._booked:
            raise PlacementError(f'Request "{name}" is not carried. Release only what was admitted, and only once.')
        _, rows, amounts = self._booked.pop(name)
        self._users[rows] -= 1
        # A row that nothing uses is exactly empty, whatever the rounding on the way.
        self._network.load[rows] = np.where(self._users[rows], self._network.load[rows] - amounts, 0.0)

    def resize(self, capacities: Mapping[Hop, float]) -> list[Request]:
        """Give links new capacities. Returns the requests that had to be released, the latest to be booked first."""
        network = self._network
        dropped = []
        for hop, capacity in capacities.items():
            if hop not in network.index.links:
                raise PlacementError(f"There is no link {hop!r}. Give a pair of its source and its target.")
            if not (isinstance(capacity, int | float | np.number) and capacity >= 0):
                raise PlacementError(
                    f"Link {hop!r} cannot have the capacity {capacity!r}. Give 0 or more, or math.inf."
                )
        for hop, capacity in capacities.items():
            network.resize(hop, capacity)
        self._last = dict(list(self._last.items())[-10_000:])
        over = network.overloaded
        for name, booking in reversed(list(self._booked.items()) if over.any() else []):
            if over[booking.rows].any():
                self.release(name)
                self._last[name] = booking
                over = network.overloaded
                dropped.append(booking.connection.request)
        return dropped

    def save(self, path: str | Path) -> None:
        connections = tuple(booking.connection for booking in self._booked.values())
        write_document(Path(path), _StateFile(ProblemFile.of(replace(self.problem, services=())), connections))

    @classmethod
    def load(cls, path: str | Path, method: Admission | None = None) -> "LiveState":
        file = read_document(Path(path), _StateFile)
        setting = file.setting.problem(path)
        try:
            state = cls(setting.network, setting.functions, method)
            for item in file.connections:
                if not state.book(item.request, item.route):
                    raise PlacementError(f"Request {item.request.id} does not fit. Undo any edits to the file.")
        except PlacementError as error:
            raise PlacementError(f"{path}: {error}") from None
        return state

    def _require_new(self, request: Request) -> None:
        setting = self._network.setting
        if request.id in self._booked:
            raise PlacementError(f'Request "{request.id}" is carried already. Release it first, or give another id.')
        require_known(request.source, setting.network.node, f"Request {request.id} starts at node")
        require_known(request.target, setting.network.node, f"Request {request.id} ends at node")
        for name in request.chain:
            require_known(name, setting.function, f"Request {request.id} uses the function")
