"""What running a plan costs. The bill of a replay and the expected cost of a plan are both added up here."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass

from placement.errors import require_amounts
from placement.model.plan import Plan, PoolSite
from placement.model.problem import Problem


@dataclass(frozen=True, slots=True)
class Costs:
    """The prices of running and changing a placement, all in one currency. A scale-in is free.

    Attributes:
        replica_hour: An hour of each instance beyond the first of its function in a service.
        cloud_hour: An hour of each instance in the cloud.
        planned_move: Moving an instance at a planning time.
        forced_move: Moving an instance in haste, after an overload.
        overload: An hour of each Mbit/s that is over capacity or not served.
    """

    replica_hour: float = 1.0
    cloud_hour: float = 1.0
    planned_move: float = 6.0
    forced_move: float = 30.0
    overload: float = 1.0

    def __post_init__(self) -> None:
        require_amounts("The costs", **asdict(self))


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
    """

    replicas: float
    cloud: float
    prices: float
    planned_moves: float
    one_off: float
    overload: float
    forced_moves: float

    @property
    def running(self) -> float:
        """The items that are paid by the hour."""
        return self.replicas + self.cloud + self.prices

    @property
    def moves(self) -> float:
        """The items that are paid for changing the plan on purpose."""
        return self.planned_moves + self.one_off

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
) -> OperatingCost:
    """Price what happened over some span of time, or what is expected to.

    Args:
        costs: The prices.
        replica_hours: Hours of replicas.
        cloud_hours: Hours of instances in the cloud.
        prices: What the infrastructure's own prices and fixed costs come to, in money.
        planned_moves: The number of moves at planning times.
        one_off: What deployments and relocations come to, in money.
        overload: Mbit/s over capacity or not served, times hours.
        forced_moves: The number of moves after overloads.
    """
    return OperatingCost(
        replicas=costs.replica_hour * replica_hours,
        cloud=costs.cloud_hour * cloud_hours,
        prices=prices,
        planned_moves=costs.planned_move * planned_moves,
        one_off=one_off,
        overload=costs.overload * overload,
        forced_moves=costs.forced_move * forced_moves,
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


def deployment_cost(problem: Problem, started: Mapping[PoolSite, int]) -> float:
    """Add up what it costs to start so many instances in each pool."""
    return sum(problem.pools[function].deploy_cost * count for (function, _), count in started.items())
