"""How many pooled instances are ready on each server in each step ahead, and when they are ordered and stopped."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import with_config

from placement.errors import PlacementError, require_unique
from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.model.function import Function
from placement.model.network import Network
from placement.model.plan import Plan, PoolId, PoolSite
from placement.model.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

Counts = NDArray[np.int64]

_ROUNDING = 1e-9  # of a step


class Timing(NamedTuple):
    """The steps that a function's instances take to start and to drain. A part of a step counts as a whole one."""

    start: int
    drain: int

    @classmethod
    def of(cls, function: Function, step: timedelta, wake_minutes: float = 0.0) -> "Timing":
        """Return a function's timing in steps of this length, on a server that first has to wake for so long.

        >>> Timing.of(Function("upf", start_minutes=90, drain_minutes=10), timedelta(hours=1))
        Timing(start=2, drain=1)
        """
        minutes = step / timedelta(minutes=1)
        start = ceil((function.start_minutes + wake_minutes) / minutes - _ROUNDING)
        drain = ceil(function.drain_minutes / minutes - _ROUNDING)
        return cls(start, drain)

    @property
    def wait(self) -> int:
        """The number of steps ahead for which an order comes too late.

        The last step that has been seen is the present, and orders count from its beginning. So an instance that starts
        within one step is ready for the first step ahead.
        """
        return max(0, self.start - 1)


@dataclass(frozen=True, slots=True)
class Underway:
    """What one server runs of a pooled function as a step begins, and what earlier orders have yet to bring.

    Attributes:
        function: The id of the function.
        server: The id of the server.
        ready: The instances that carried traffic in the last step.
        ordered: For each coming step, the instances that become ready as it begins.
        draining: For each coming step, those that were stopped earlier and still hold their room.
    """

    function: str
    server: str
    ready: int
    ordered: tuple[int, ...] = ()
    draining: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if min((self.ready, *self.ordered, *self.draining)) < 0:
            raise PlacementError(f"{self.function} on {self.server} has a negative count. Give 0 or more.")

    @property
    def site(self) -> PoolSite:
        """Its function and server."""
        return self.function, self.server

    @classmethod
    def of(cls, plan: Plan) -> tuple["Underway", ...]:
        """Return the pooled instances of a plan that has been carried out in full."""
        return tuple(cls(*site, size) for site, size in sorted(plan.pool_sizes.items()))


@dataclass(frozen=True, slots=True)
class Stage:
    """Routes and services' own instances that carry the traffic from some step on, in place of the plan's.

    Attributes:
        step: The first step, from 0. They hold until the next stage.
        plan: The routes, the standby instances and the fallbacks. Its pooled instances do not count.
    """

    step: int
    plan: Plan


def plan_in_step(stages: Iterable[Stage], step: int, plan: Plan) -> Plan:
    """Return the plan of the last stage that has begun by a step, or else `plan`."""
    for stage in stages:
        if stage.step <= step:
            plan = stage.plan
    return plan


class Order(NamedTuple):
    """An order to start or to stop pooled instances.

    Attributes:
        time: When to give it.
        function: The id of the function.
        server: The id of the server.
        change: The number of instances to start, or less than 0 to stop.
        done: When they carry traffic, or have drained.
    """

    time: datetime
    function: str
    server: str
    change: int
    done: datetime


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The pooled instances on each server in each step ahead. It goes with a plan, which has the routes.

    Attributes:
        start: When the first step begins.
        step: The length of a step.
        sites: The function and the server of each row.
        ready: The instances that carry traffic, as (sites, steps).
        starting: Those that have been ordered and are not ready yet, of the same shape.
        draining: Those that have been stopped and still end their sessions, of the same shape.
        underway: What runs and what has been ordered as the first step begins.
        stages: Later changes of the routes and of the services' own instances, in the order of their steps.
    """

    start: datetime
    step: timedelta
    sites: tuple[PoolSite, ...]
    ready: Counts
    starting: Counts
    draining: Counts
    underway: tuple[Underway, ...] = ()
    stages: tuple[Stage, ...] = ()

    def __post_init__(self) -> None:
        require_unique("The schedule's pool", (f"{function} on {server}" for function, server in self.sites))
        if self.step <= timedelta(0):
            raise PlacementError(f"A schedule has steps of {self.step}. Give a length above 0.")
        for name in ("ready", "starting", "draining"):
            counts = np.array(getattr(self, name), np.int64)
            fits = counts.ndim == 2 and counts.shape == np.shape(self.ready) and len(counts) == len(self.sites)
            if not fits or not counts.shape[1] or (counts < 0).any():
                raise PlacementError(f"A schedule's {name} needs a count of 0 or more for each pool and each step.")
            counts.flags.writeable = False
            object.__setattr__(self, name, counts)

        steps = [stage.step for stage in self.stages]
        if steps != sorted(set(steps).intersection(range(self.steps))):
            raise PlacementError(f"A schedule has stages at the steps {steps}. Give its own steps, in rising order.")

    def __repr__(self) -> str:
        totals = self.ready.sum(axis=0)
        return f"<Schedule: {totals.min():,} to {totals.max():,} instances, {self.steps} steps from {self.start}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        return ScheduleRecord.of(self) == ScheduleRecord.of(other)

    def __hash__(self) -> int:
        return hash((self.start, self.step, self.sites))

    @classmethod
    def of(
        cls,
        problem: Problem,
        start: datetime,
        step: timedelta,
        ready: Mapping[PoolSite, Iterable[int]],
        underway: Iterable[Underway] = (),
    ) -> "Schedule":
        """Build a schedule from the instances that are ready, and work out those that are starting and draining.

        Args:
            problem: Has the functions, with their `start_minutes` and `drain_minutes`.
            start: When the first step begins.
            step: The length of a step.
            ready: For each function and server, the count in each step.
            underway: What runs and what has been ordered as the first step begins.
        """
        states = {state.site: state for state in underway}
        rows = {site: np.array(counts, np.int64) for site, counts in ready.items()}
        if len({len(counts) for counts in rows.values()}) != 1:
            raise PlacementError("A schedule needs at least one pool, and the same number of steps for each.")
        idle = np.zeros_like(next(iter(rows.values())))
        sites = tuple(sorted({*rows, *states}))

        counts = np.array([rows.get(site, idle) for site in sites])
        before = np.array([states[site].ready if site in states else 0 for site in sites])
        starting = np.zeros_like(counts)
        draining = np.zeros_like(counts)
        for function in {function for function, _ in sites}:
            own = [row for row, site in enumerate(sites) if site[0] == function]
            timing = Timing.of(problem.function[function], step)
            starting[own], draining[own] = in_transition(counts[own], before[own], timing)
        for row, site in enumerate(sites):
            left_over = states[site].draining[: len(idle)] if site in states else ()
            draining[row, : len(left_over)] += np.array(left_over, np.int64)
        return cls(start, step, sites, counts, starting, draining, tuple(states.values()))

    @property
    def steps(self) -> int:
        """The number of steps."""
        return self.ready.shape[1]

    @property
    def held(self) -> Counts:
        """The instances that hold room and a licence, as (sites, steps): ready, starting or draining."""
        return self.ready + self.starting + self.draining

    @cached_property
    def before(self) -> Counts:
        """The instances that were ready in the step before the first, as (sites,)."""
        running = {state.site: state.ready for state in self.underway}
        return np.array([running.get(site, 0) for site in self.sites], np.int64)

    @property
    def changes(self) -> Counts:
        """The instances that become ready as each step begins, as (sites, steps). Those that stop count below 0."""
        return np.diff(self.ready, prepend=self.before[:, None])

    def time_of(self, step: int) -> datetime:
        """Return when a step begins.

        Args:
            step: Its number, from 0.
        """
        return self.start + step * self.step

    def sizes_at(self, step: int) -> Counter[PoolSite]:
        """Count the instances that are ready in a step, by function and server.

        Args:
            step: Its number, from 0.
        """
        return +Counter(dict(zip(self.sites, self.ready[:, step].tolist(), strict=True)))

    def plan_at(self, step: int, plan: Plan) -> Plan:
        """Return the plan as it runs in a step: with the routes of that step's stage, and the instances that are ready.

        Args:
            step: Its number, from 0.
            plan: The plan that the schedule goes with.
        """
        return plan_in_step(self.stages, step, plan).with_pool_sizes(self.sizes_at(step))

    def by_pool(self, problem: Problem) -> dict[PoolId, Counts]:
        """Return the instances that are ready behind each load balancer, as (steps,).

        Args:
            problem: Has the servers, and says which pools are site-wide.
        """
        pools: dict[PoolId, Counts] = {}
        for (function, server), counts in zip(self.sites, self.ready, strict=True):
            pool = function, problem.pool_host(function, server)
            pools[pool] = pools.get(pool, 0) + counts
        return pools

    def orders(self, problem: Problem) -> list[Order]:
        """List the orders that carry out the schedule, in the order of their times.

        Args:
            problem: Has the functions, with their `start_minutes` and `drain_minutes`.
        """
        changes = self.changes
        orders = []
        for row, step in np.argwhere(changes).tolist():
            name, server = self.sites[row]
            function = problem.function[name]
            time = self.time_of(step)
            change = int(changes[row, step])
            if change > 0:
                orders.append(Order(time - timedelta(minutes=function.start_minutes), name, server, change, time))
            else:
                orders.append(Order(time, name, server, change, time + timedelta(minutes=function.drain_minutes)))
        return sorted(orders, key=lambda order: (order.time, order.change > 0, order.function, order.server))

    def to_frame(self, problem: Problem) -> "pd.DataFrame":
        """Return the table `ds, function, node, instances`, with the instances that are ready at each site.

        Args:
            problem: Has the servers.
        """
        times = [self.time_of(step) for step in range(self.steps)]
        if self.start.tzinfo:  # as in the forecast's table
            times = [time.astimezone(UTC) for time in times]
        return counts_frame(problem.network, times, map(self.sizes_at, range(self.steps)))

    def save(self, path: str | Path) -> None:
        """Write the schedule as JSON.

        Args:
            path: The file to write.
        """
        write_document(Path(path), ScheduleRecord.of(self))

    @classmethod
    def load(cls, path: str | Path) -> "Schedule":
        """Read a saved schedule. It is not checked against any problem.

        Args:
            path: A file that `save` wrote.

        Raises:
            PlacementError: If the file cannot be read, is no schedule, or is of a later format.
        """
        file = read_document(Path(path), ScheduleRecord)
        try:
            return file.schedule()
        except PlacementError as error:
            raise PlacementError(f"{path}: {error}") from None


def in_transition(ready: Counts, before: Counts, timing: Timing) -> tuple[Counts, Counts]:
    """Return the instances that are starting and those that are draining, for counts (rows, steps) that are ready.

    >>> [part.tolist() for part in in_transition(np.array([[2, 2, 5, 1]]), np.array([3]), Timing(start=1, drain=2))]
    [[[0, 3, 0, 0]], [[1, 1, 0, 4]]]
    """
    changes = np.diff(ready, prepend=before[:, None])
    steps = ready.shape[1]
    starting = np.zeros_like(ready)
    draining = np.zeros_like(ready)
    for ahead in range(1, min(timing.start + 1, steps)):
        starting[:, :-ahead] += np.maximum(changes[:, ahead:], 0)
    for since in range(min(timing.drain, steps)):
        draining[:, since:] += np.maximum(-changes[:, : steps - since], 0)
    return starting, draining


def counts_frame(
    network: Network, times: Iterable[datetime], sizes: Iterable[Mapping[PoolSite, int]]
) -> "pd.DataFrame":
    """Tabulate each step's instances by site, as `ds, function, node, instances`. A site has a row in every step."""
    import pandas as pd

    by_step = []
    for counts in sizes:
        at_nodes = Counter[tuple[str, str]]()
        for (function, server), count in counts.items():
            at_nodes[function, network.server[server].node] += count
        by_step.append(at_nodes)
    pools = sorted(set().union(*by_step))
    rows = [(time, *pool, counts[pool]) for time, counts in zip(times, by_step, strict=True) for pool in pools]
    return pd.DataFrame(rows, columns=["ds", "function", "node", "instances"])


@dataclass(frozen=True)
class _Row:
    """The counts of one function on one server, in each step."""

    function: str
    server: str
    ready: tuple[int, ...]
    starting: tuple[int, ...]
    draining: tuple[int, ...]


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class ScheduleRecord:
    """A schedule as its file has it, with a line for each function on each server."""

    start: datetime
    step: timedelta
    pools: tuple[_Row, ...]
    underway: tuple[Underway, ...] = ()
    stages: tuple[Stage, ...] = ()

    @classmethod
    def of(cls, schedule: Schedule) -> "ScheduleRecord":
        """Return the content of a schedule's file."""
        tables = (map(tuple, counts.tolist()) for counts in (schedule.ready, schedule.starting, schedule.draining))
        pools = tuple(_Row(*site, *counts) for site, *counts in zip(schedule.sites, *tables, strict=True))
        return cls(schedule.start, schedule.step, pools, schedule.underway, schedule.stages)

    def schedule(self) -> Schedule:
        """Return the schedule that the file holds."""
        if len({len(counts) for row in self.pools for counts in (row.ready, row.starting, row.draining)}) != 1:
            raise PlacementError("A schedule needs at least one pool, and the same number of steps for each.")
        return Schedule(
            self.start,
            self.step,
            sites=tuple((row.function, row.server) for row in self.pools),
            ready=np.array([row.ready for row in self.pools]),
            starting=np.array([row.starting for row in self.pools]),
            draining=np.array([row.draining for row in self.pools]),
            underway=self.underway,
            stages=self.stages,
        )
