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
    """One demand, with instances of its own."""

    id: str
    source: str
    target: str
    rate: float  # Mbit/s
    chain: tuple[str, ...] = ()
    max_delay: Limit = inf  # ms
    sla: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or isinstance(self.chain, str):
            raise PlacementError(f'Request {self.id!r} needs text as its id, and a list as its chain, as in ["fw"].')
        require_amounts(f"Request {self.id}", rate=self.rate, sla=self.sla)
        require_limit(f"Request {self.id}", "max_delay", self.max_delay)
        object.__setattr__(self, "chain", tuple(self.chain))

    @property
    def service(self) -> Service:
        demand = Demand(self.id, self.source, self.target, self.rate)
        return Service(self.id, self.chain, (demand,), self.max_delay, sla=self.sla)


class Blocking(StrEnum):
    """The thesis's three types."""

    NO_PATH = "no_path"  # 1: none is left once full links and servers are pruned
    OVERLOAD = "overload"  # 2: the route that was found does not fit
    RETRIED = "retried"  # 3: nor did those of further iterations


@dataclass(frozen=True, slots=True)
class Decision:
    """True if the request has a route."""

    route: Route | None = None
    blocking: Blocking | None = None

    def __bool__(self) -> bool:
        return self.route is not None
