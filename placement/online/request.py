"""A request for a connection, and the answer to it."""

from dataclasses import dataclass
from enum import StrEnum
from math import inf

from placement.errors import PlacementError, require_amounts, require_limit
from placement.model.limit import Limit
from placement.model.plan import Route
from placement.model.service import Demand, Service


@dataclass(frozen=True, slots=True)
class Request:
    """A request for a connection: one demand, with instances of its own.

    Attributes:
        id: A name that no other connection has while this one is carried.
        source: The node where its traffic starts.
        target: The node where its traffic ends.
        rate: Its traffic, in Mbit/s.
        chain: The ids of the functions that it passes, in order.
        max_delay: Its limit from end to end, in ms.
        sla: The factor on the price of the resources that it uses.
    """

    id: str
    source: str
    target: str
    rate: float
    chain: tuple[str, ...] = ()
    max_delay: Limit = inf
    sla: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or isinstance(self.chain, str):
            raise PlacementError(f'Request {self.id!r} needs text as its id, and a list as its chain, as in ["fw"].')
        require_amounts(f"Request {self.id}", rate=self.rate, sla=self.sla)
        require_limit(f"Request {self.id}", "max_delay", self.max_delay)
        object.__setattr__(self, "chain", tuple(self.chain))

    @property
    def service(self) -> Service:
        """The request as a service with one demand, both of which have its id."""
        demand = Demand(self.id, self.source, self.target, self.rate)
        return Service(self.id, self.chain, (demand,), self.max_delay, sla=self.sla)


class Blocking(StrEnum):
    """Why a request has no route: the three types of blocking in Nguyen's chapter 5."""

    NO_PATH = "no_path"  # 1: none is left once full links and servers are pruned
    OVERLOAD = "overload"  # 2: the route that was found does not fit
    RETRIED = "retried"  # 3: nor did those of further iterations


@dataclass(frozen=True, slots=True)
class Decision:
    """The answer to a request. It counts as true if there is a route.

    Attributes:
        route: The request's servers and links, or None if it is blocked.
        blocking: Why it is blocked, or None if it is not.
    """

    route: Route | None = None
    blocking: Blocking | None = None

    def __bool__(self) -> bool:
        return self.route is not None
