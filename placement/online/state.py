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
from placement.model.rule_types import RuleKind
from placement.online.expanded import ExpandedNetwork, warm_up
from placement.online.methods import Admission, Subgradient
from placement.online.request import Blocking, Decision, Request
from placement.solvers.kernel.jit import Array

_MOST_DROPPED = 10_000  # connections whose loads are remembered after a link change dropped them


@dataclass(frozen=True, slots=True)
class Connection:
    """A request that is carried, with its route. The names of its fields are a stored format."""

    request: Request
    route: Route


class _Booking(NamedTuple):
    """A connection, and the amount that it takes of each row of the expanded network that it uses."""

    connection: Connection
    rows: Array
    amounts: Array


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _StateFile:
    """A live state as it is stored."""

    setting: ProblemFile
    connections: tuple[Connection, ...]


class LiveState:
    """A network that admits and releases connections one at a time.

    After any calls, `plan` passes the checker on `problem`.

    >>> from placement import Link, Node, Server
    >>> network = Network((Node("a"), Node("b")), (Link("a", "b", capacity=100),), (Server("b/0", "b"),))
    >>> state = LiveState(network, [Function("fw")])
    >>> state.admit(Request("first", "a", "b", 60, ("fw",))).route.servers
    ('b/0',)
    >>> str(state.admit(second := Request("second", "a", "b", 60)).blocking)
    'no_path'
    >>> state.release("first"), bool(state.admit(second))
    (None, True)

    Args:
        network: The nodes, links and servers, with nothing on them.
        functions: The functions that requests may use.
        method: How to find a route: `Subgradient()`, which is the default, `GreedyForward()` or `ExactRoute()`.

    Raises:
        PlacementError: If a function has a pool, or an operator's rule such as `min_instances`.
    """

    def __init__(self, network: Network, functions: Iterable[Function], method: Admission | None = None) -> None:
        setting = Problem(network, tuple(functions), ())
        _refuse_pools_and_rules(setting)
        warm_up()
        self.method = method or Subgradient()
        self._network = ExpandedNetwork(setting)
        self._bookings: dict[str, _Booking] = {}
        self._users = np.zeros(len(self._network.load), int)  # of each row
        self._dropped: dict[str, _Booking] = {}  # by a link change; they often come back on the same route

    def __contains__(self, name: str) -> bool:
        """Return whether the request with this id is carried."""
        return name in self._bookings

    def __len__(self) -> int:
        """Return the number of requests that are carried."""
        return len(self._bookings)

    @property
    def problem(self) -> Problem:
        """The network as it is now, and the requests that it carries."""
        services = tuple(booking.connection.request.service for booking in self._bookings.values())
        return replace(self._network.setting, network=self._network.whole_network(), services=services)

    @property
    def plan(self) -> Plan:
        """The routes of the requests that are carried."""
        return Plan(tuple(booking.connection.route for booking in self._bookings.values()))

    @property
    def remaining(self) -> Network:
        """The network with only the capacity that is free."""
        return self._network.remaining_network()

    @property
    def fullest_link(self) -> float:
        """The highest utilisation of any link, from 0 to 1."""
        return 1.0 - float(self._network.spare[: self._network.link_count].min(initial=1.0))

    def admit(self, request: Request) -> Decision:
        """Route a request and carry it, or say why it is blocked.

        Raises:
            PlacementError: If its id is carried already, or it names an unknown node or function.
        """
        decision = self.propose(request)
        if decision.route and not self.book(request, decision.route):
            return Decision(blocking=Blocking.OVERLOAD)
        return decision

    def propose(self, request: Request, method: Admission | None = None) -> Decision:
        """Return what `admit` would answer, without carrying the request.

        Args:
            request: The connection to route.
            method: A way to find the route in place of the state's own.
        """
        self._require_valid_and_new(request)
        return (method or self.method).decide(self._network, request)

    def book(self, request: Request, route: Route) -> bool:
        """Carry a request on a given route if that fits and is in time, and return whether it does.

        Raises:
            PlacementError: If `admit` would raise it, or the route is not one for this request on this network.
        """
        self._require_valid_and_new(request)
        connection = Connection(request, route)
        added = self._load_if_in_time(connection)
        if added is None or not self._network.fits(added):
            return False

        rows = np.flatnonzero(added)
        self._bookings[request.id] = _Booking(connection, rows, added[rows])
        self._dropped.pop(request.id, None)
        self._network.load[rows] += added[rows]
        self._users[rows] += 1
        return True

    def release(self, request: Request | str) -> None:
        """Stop carrying a request, which may be given by its id.

        Raises:
            PlacementError: If it is not carried.
        """
        name = request if isinstance(request, str) else request.id
        if name not in self._bookings:
            raise PlacementError(f'Request "{name}" is not carried. Release only what was admitted, and only once.')

        _, rows, amounts = self._bookings.pop(name)
        self._users[rows] -= 1
        # A row that nothing uses is exactly empty, whatever the rounding on the way.
        self._network.load[rows] = np.where(self._users[rows], self._network.load[rows] - amounts, 0.0)

    def resize(self, capacities: Mapping[Hop, float]) -> list[Request]:
        """Give links new capacities, and release requests until the others fit.

        Args:
            capacities: The new Mbit/s of each link that changes, by its source and target.

        Returns:
            The requests that were released. The latest to be booked goes first.

        Raises:
            PlacementError: If a link is unknown, or a capacity is no number from 0 up. Then nothing changes.
        """
        for hop, capacity in capacities.items():
            if hop not in self._network.setting.network.link:
                raise PlacementError(f"There is no link {hop!r}. Give a pair of its source and its target.")
            if not (isinstance(capacity, int | float | np.number) and capacity >= 0):
                raise PlacementError(
                    f"Link {hop!r} cannot have the capacity {capacity!r}. Give 0 or more, or math.inf."
                )

        for hop, capacity in capacities.items():
            self._network.resize(hop, capacity)
        self._dropped = dict(list(self._dropped.items())[-_MOST_DROPPED:])
        return self._drop_overloading()

    def save(self, path: str | Path) -> None:
        """Write the network, the functions and the connections to a JSON file at `path`. The method is not saved."""
        setting = ProblemFile.of(replace(self.problem, services=()))
        connections = tuple(booking.connection for booking in self._bookings.values())
        write_document(Path(path), _StateFile(setting, connections))

    @classmethod
    def load(cls, path: str | Path, method: Admission | None = None) -> "LiveState":
        """Read a state that was saved.

        Args:
            path: The file that `save` wrote.
            method: How to find routes from now on.

        Raises:
            PlacementError: If the file cannot be read, or its connections do not fit its network.
        """
        file = read_document(Path(path), _StateFile)
        setting = file.setting.problem(path)
        try:
            state = cls(setting.network, setting.functions, method)
            for connection in file.connections:
                if not state.book(connection.request, connection.route):
                    raise PlacementError(f"Request {connection.request.id} does not fit. Undo any edits to the file.")
        except PlacementError as error:
            raise PlacementError(f"{path}: {error}") from None
        return state

    def _load_if_in_time(self, connection: Connection) -> Array | None:
        """Return the load that a connection puts on each row, or None if it breaks a delay limit."""
        request = connection.request
        dropped = self._dropped.get(request.id)
        if dropped and dropped.connection == connection:
            return np.bincount(dropped.rows, dropped.amounts, len(self._users))

        problem = self._network.problem_of(request)
        if connection.route.share != 1:
            raise PlacementError(f"A live state does not support split. Give request {request.id} a route of share 1.")
        if violation := route_violation(problem, connection.route):
            raise PlacementError(f"Request {request.id} cannot take this route: {violation}. Route it again.")
        if self._network.is_late(request, connection.route):
            return None
        return self._network.route_load(problem, connection.route)

    def _drop_overloading(self) -> list[Request]:
        """Release the requests on overloaded rows, the latest first, until none is overloaded. Return them."""
        overloaded = self._network.overloaded
        if not overloaded.any():
            return []

        released = []
        for name, booking in reversed(list(self._bookings.items())):
            if overloaded[booking.rows].any():
                self.release(name)
                self._dropped[name] = booking
                released.append(booking.connection.request)
                overloaded = self._network.overloaded
        return released

    def _require_valid_and_new(self, request: Request) -> None:
        """Raise PlacementError if a request is carried already, or names an unknown node or function."""
        setting = self._network.setting
        if request.id in self._bookings:
            raise PlacementError(f'Request "{request.id}" is carried already. Release it first, or give another id.')
        require_known(request.source, setting.network.node, f"Request {request.id} starts at node")
        require_known(request.target, setting.network.node, f"Request {request.id} ends at node")
        for name in request.chain:
            require_known(name, setting.function, f"Request {request.id} uses the function")


def _refuse_pools_and_rules(setting: Problem) -> None:
    """Raise PlacementError if the functions ask for what admitting one request at a time cannot give."""
    if setting.pools:
        raise PlacementError(
            f"A live state does not support pools, and {next(iter(setting.pools))} has one. Use a solver."
        )
    for rule in setting.rules_in_use:
        if rule.kind is RuleKind.OPERATOR:
            raise PlacementError(f"A live state does not support {rule.describe(setting)}. Use a solver.")
