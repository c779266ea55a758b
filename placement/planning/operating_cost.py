"""What running a plan costs. The bill of a replay and the expected cost of a plan are both added up here."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from placement.errors import PlacementError, require_amounts
from placement.model.changes import ChangePrices
from placement.model.checker import instance_violation
from placement.model.function import Function
from placement.model.plan import Instance, Plan, PoolSite
from placement.model.problem import RUNNING_TERMS, Problem

# The prices that are not given, as shares of a planned move
_REROUTE = 1 / 12
_DEPLOY = 1 / 24
# and of a replica's hour.
_LINK_HOUR = 0.05
_DELAY_HOUR = 0.02


@dataclass(frozen=True, slots=True)
class Costs:
    """The prices of running and changing a placement, all in one currency. Those that are None follow from the others.

    Attributes:
        replica_hour: An hour of each instance beyond the first of its function in a service.
        cloud_hour: An hour of each instance in the cloud.
        planned_move: Moving an instance at a planning time, unless its function has a `move_cost`.
        forced_move: Moving an instance in haste, after an overload.
        overload: An hour of each Mbit/s that is over capacity or not served.
        start: Starting an instance that is no move. By default half of its function's move.
        stop: Stopping one. By default what a start leaves of a move's price, so that the two are no cheaper than it.
        reroute: Giving a demand other routes or other shares. By default a twelfth of `planned_move`.
        deploy: A new instance in a pool that has no `deploy_cost`. By default a 24th of `planned_move`.
        link_hour: An hour of each Gbit/s on each link beyond the fewest. By default 5% of `replica_hour`.
        delay_hour: An hour of each Gbit/s for each ms on links beyond the fewest. By default 2% of `replica_hour`.
        currency: The unit that sums are shown with, such as "EUR".
    """

    replica_hour: float = 1.0
    cloud_hour: float = 1.0
    planned_move: float = 6.0
    forced_move: float = 30.0
    overload: float = 1.0
    start: float | None = None
    stop: float | None = None
    reroute: float | None = None
    deploy: float | None = None
    link_hour: float | None = None
    delay_hour: float | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        if self.currency and self.currency.isdigit():
            raise PlacementError(f'The currency is "{self.currency}". Give a name or a sign, such as EUR or €.')
        given = {name: price for name, price in asdict(self).items() if price is not None and name != "currency"}
        require_amounts("The costs", **given)

    @property
    def change_prices(self) -> ChangePrices:
        """The prices of the steps of a change list."""
        reroute = _REROUTE * self.planned_move if self.reroute is None else self.reroute
        return ChangePrices(self.planned_move, self.start, self.stop, reroute)

    @property
    def link_price(self) -> float:
        """`link_hour`, or its default."""
        return _LINK_HOUR * self.replica_hour if self.link_hour is None else self.link_hour

    @property
    def delay_price(self) -> float:
        """`delay_hour`, or its default."""
        return _DELAY_HOUR * self.replica_hour if self.delay_hour is None else self.delay_hour

    def running_weights(self, hours: float) -> dict[str, float]:
        """Return the weights with which a problem's objective is the cost of running a plan for so many hours."""
        return {
            "replications": self.replica_hour * hours,
            "cloud": self.cloud_hour * hours,
            **dict.fromkeys(RUNNING_TERMS, hours),
        }

    def with_deploy_cost(self, function: Function) -> Function:
        """Return the function, with the price `deploy` for its pool if that has no `deploy_cost`."""
        if function.pool is None or function.pool.deploy_cost:
            return function
        price = _DEPLOY * self.planned_move if self.deploy is None else self.deploy
        return replace(function, pool=replace(function.pool, deploy_cost=price))


@dataclass(frozen=True, slots=True)
class OperatingCost:
    """A bill for some span of time, by item.

    Attributes:
        replicas: For the hours of replicas.
        cloud: For the hours of instances in the cloud.
        prices: For the fixed costs of servers, and by the prices of servers, functions and links.
        planned_moves: For moves at planning times.
        one_off: For deploying pooled instances, and for the distance that instances are moved.
        overload: For traffic that is over capacity or not served.
        forced_moves: For the moves that follow an overload.
        starts: For instances that start and are no moves.
        stops: For instances that stop and are no moves.
        reroutes: For demands that get other routes or other shares.
        longer_routes: For the links that traffic crosses beyond the fewest between its ends.
        added_delay: For the ms that it spends on links beyond the fewest.
        electricity: For what the servers draw.
    """

    replicas: float
    cloud: float
    prices: float
    planned_moves: float
    one_off: float
    overload: float
    forced_moves: float
    starts: float
    stops: float
    reroutes: float
    longer_routes: float
    added_delay: float
    electricity: float = 0.0

    @property
    def running(self) -> float:
        """The items that are paid by the hour."""
        return self.replicas + self.cloud + self.prices + self.longer_routes + self.added_delay + self.electricity

    @property
    def moves(self) -> float:
        """The items that are paid for changing the plan on purpose."""
        return self.planned_moves + self.one_off + self.starts + self.stops + self.reroutes

    @property
    def total(self) -> float:
        """The sum of all items."""
        return self.weighted_total()

    def weighted_total(self, *, caution: float = 1.0, move_markup: float = 1.0) -> float:
        """Add up the items as if overloads cost `caution` times as much, and changes `move_markup` times."""
        return self.running + move_markup * self.moves + caution * (self.overload + self.forced_moves)


def operating_cost(
    costs: Costs,
    *,
    replica_hours: float,
    cloud_hours: float,
    prices: float,
    planned_moves: float,
    one_off: float,
    overload: float,
    forced_moves: float,
    starts: float,
    stops: float,
    reroutes: float,
    detour_link_hours: float,
    detour_delay_hours: float,
    electricity: float = 0.0,
) -> OperatingCost:
    """Price what happened over some span of time, or what is expected to.

    Args:
        costs: The prices.
        replica_hours: Hours of replicas.
        cloud_hours: Hours of instances in the cloud.
        prices: What the infrastructure's own prices and fixed costs come to, in money.
        planned_moves: What the moves at planning times come to, in money.
        one_off: What deployments and relocations come to, in money.
        overload: Mbit/s over capacity or not served, times hours.
        forced_moves: The number of moves after overloads.
        starts: What starts come to, in money.
        stops: The same for stops.
        reroutes: The same for reroutes.
        detour_link_hours: Gbit/s times the links beyond the fewest, times hours.
        detour_delay_hours: Gbit/s times the ms beyond the fewest, times hours.
        electricity: What the servers' draw comes to, in money.
    """
    return OperatingCost(
        replicas=costs.replica_hour * replica_hours,
        cloud=costs.cloud_hour * cloud_hours,
        prices=prices,
        planned_moves=planned_moves,
        one_off=one_off,
        overload=costs.overload * overload,
        forced_moves=costs.forced_move * forced_moves,
        starts=starts,
        stops=stops,
        reroutes=reroutes,
        longer_routes=costs.link_price * detour_link_hours,
        added_delay=costs.delay_price * detour_delay_hours,
        electricity=electricity,
    )


def servers_of(plan: Plan) -> list[str]:
    """List the server of each instance, pooled or not."""
    return [instance.server for instance in plan.instances] + [instance.server for instance in plan.pooled]


def count_replicas(plan: Plan) -> int:
    """Count the instances beyond the first of each function in each service."""
    return len(plan.instances) - len(plan.hosts)


def count_cloud_instances(problem: Problem, plan: Plan) -> int:
    """Count the instances that run on cloud servers."""
    return sum(problem.network.server[name].cloud for name in servers_of(plan))


def fixed_cost(problem: Problem, servers: Iterable[str]) -> float:
    """Add up what these servers cost for an hour, whatever they run. Each counts once."""
    return sum(problem.network.server[name].fixed_cost for name in dict.fromkeys(servers))


class DrainUsage(NamedTuple):
    """What instances use while they drain.

    Attributes:
        prices: What that comes to by the prices of their servers.
        replica_hours: The hours of those that were a service's own.
        cloud_hours: The hours of those in the cloud.
    """

    prices: float
    replica_hours: float
    cloud_hours: float


def drain_usage(problem: Problem, pooled: Mapping[PoolSite, int], own: Iterable[Instance]) -> DrainUsage:
    """Add up what these pooled instances and these of the services' own use until their sessions have drained."""
    stopped = [(problem.function[function], server, count) for (function, server), count in pooled.items()]
    for instance in own:
        if instance_violation(problem, instance) is None:
            stopped.append((problem.function_at(instance.slot), instance.server, 1))

    prices = replica_hours = cloud_hours = 0.0
    for function, name, count in stopped:
        server = problem.network.server[name]
        hours = count * function.drain_minutes / 60
        prices += hours * server.charges(function.pool.uses if function.pool else function.overhead)
        replica_hours += 0.0 if function.pool else hours
        cloud_hours += hours * server.cloud
    return DrainUsage(prices, replica_hours, cloud_hours)
