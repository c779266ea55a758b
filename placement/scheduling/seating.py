"""Put the pools' counts on servers. Pools meet here: at the room of a server, and at a function's licences."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from placement.model.footprint import Row, pool_footprint
from placement.model.network import Server
from placement.model.plan import PoolId, PoolSite
from placement.model.rule_types import Quota
from placement.model.rulebook import quota_counts, quotas_for
from placement.model.schedule import Counts, Timing, Underway, in_transition
from placement.planning.loads import Floats
from placement.planning.operations.power import KILO, instance_watts
from placement.planning.planner import Planner
from placement.scheduling.pools import PlannedPools
from placement.scheduling.spans import spans

_ROUNDING = 1e-7


@dataclass(slots=True)
class Seat:
    """The instances of one pool on one server.

    Attributes:
        server: The server.
        underway: What runs there and what has been ordered, as the first step begins.
        is_open: Whether the pool may go on running there.
        price: Of an instance for an hour.
        planned: The plan's count.
        anchored: The count that runs in every step.
        domain: What the server fails with.
        limits: The capacities and quotas that an instance takes from, as rows of `Seating`'s table.
        amounts: How much it takes of each, as (limits, 1).
        ready: The count in each step.
        held: The same with those that are starting or draining.
        wakes: The first step for which an order comes in time, if the server has to be woken first. Otherwise 0.
        blocked: The steps in which no instance may be ready there.
    """

    server: Server
    underway: Underway
    is_open: bool
    price: float
    planned: int
    anchored: int
    domain: str
    limits: list[int]
    amounts: Floats
    ready: Counts
    held: Counts
    wakes: int
    blocked: NDArray[np.bool_]


class Seating:
    """The pooled instances on each server in each step, added one at a time to the room that is left.

    An instance stays on its server from its order until it has drained.
    """

    def __init__(
        self, pools: PlannedPools, underway: Iterable[Underway], step: timedelta, room: Floats, planner: Planner
    ) -> None:
        """Start with no instance. `room` is what all else leaves of each capacity, as (rows, steps)."""
        problem = pools.problem
        self._pools = pools
        self._steps = room.shape[1]
        self._step = step
        self._planner = planner
        self.closed: Mapping[str, NDArray[np.bool_]] = {}
        self._limits: dict[Row | Quota, int] = {}
        self.timing = {name: Timing.of(problem.function[name], step) for name in problem.pools}

        states = {state.site: state for state in underway}
        self._awake = {server for _, server in states} | {instance.server for instance in pools.plan.instances}
        self.seats: dict[PoolId, list[Seat]] = defaultdict(list)
        for pool, servers in pools.servers.items():
            for server in servers:
                site = pool[0], server.id
                self.seats[pool].append(self._seat(states.pop(site, Underway(*site, 0)), is_open=True))
        for site, state in states.items():
            self.seats[site[0], problem.pool_host(*site)].append(self._seat(state, is_open=False))

        self._room = self._room_by_limit(room, traffic_first=True)
        self._taken = np.zeros_like(self._room)

    @property
    def ready(self) -> dict[PoolSite, Counts]:
        """The count in each step, for each function and server that runs any."""
        return {seat.underway.site: seat.ready for seat in self._all_seats() if seat.ready.any()}

    @property
    def is_overfull(self) -> bool:
        """Whether the instances so far take more than there is."""
        return bool((self._taken > self._room + _ROUNDING).any())

    def use_room(self, room: Floats, *, traffic_first: bool = False) -> None:
        """From now on, add instances only within this room, as (rows, steps).

        With `traffic_first`, a quota gives way as far as it has done for the plan.
        """
        self._room = self._room_by_limit(room, traffic_first=traffic_first)

    def close(self, closed: Mapping[str, NDArray[np.bool_]]) -> None:
        """From now on, keep each of these servers empty in its steps, also of instances that start or drain."""
        self.closed = closed
        for seat in self._all_seats():
            timing = self.timing[seat.underway.function]
            seat.blocked = np.arange(self._steps) < seat.wakes
            for step in np.flatnonzero(closed.get(seat.server.id, ())).tolist():
                seat.blocked[max(0, step - timing.drain) : step + 1 + timing.start] = True

    def wake(self, servers: Collection[str]) -> None:
        """From now on, take orders for these servers as if they were awake."""
        for seat in self._all_seats():
            if seat.server.id in servers:
                seat.wakes = 0
        self.close(self.closed)

    def total(self, pool: PoolId) -> Counts:
        """Return a pool's count in each step."""
        return sum((seat.ready for seat in self.seats[pool]), np.zeros(self._steps, np.int64))

    def most(self, pool: PoolId) -> Floats:
        """Return the most that a pool could run in each step, if no other pool took any room and licences were free."""
        most = np.zeros(self._steps)
        for seat in self.seats[pool]:
            if seat.is_open:
                most += np.floor((self._room[seat.limits] / seat.amounts).min(axis=0, initial=np.inf) + _ROUNDING)
        return most

    def keep(self, wanted: Mapping[PoolId, Counts]) -> None:
        """Start afresh from what is underway, and keep of it as much as each pool wants, for as long as it does."""
        for pool in self.seats:
            self._keep(pool, wanted.get(pool), cramped=set())
        cramped = set(np.flatnonzero((self._taken > self._room + _ROUNDING).any(axis=1)).tolist())
        for pool, seats in self.seats.items():
            if any(cramped.intersection(seat.limits) for seat in seats):
                self._keep(pool, wanted.get(pool), cramped)

    def add(self, pool: PoolId, steps: NDArray[np.bool_]) -> bool:
        """Add one instance to a pool in these steps, as far as it can be ready and has room. Say whether it all did."""
        is_late = np.arange(self._steps) < self.timing[pool[0]].wait
        added = [self._add_span(pool, first, end) for first, end in spans(steps & ~is_late)]
        return all(added)

    def cover_losses(self, pool: PoolId, needed: Counts) -> int:
        """Add instances until so many are left after any failure. Return how many still lack, over all steps.

        Where a pool is evenly spread, only the second of two further instances helps.
        """
        missing = self.missing_after_loss(pool, needed)
        while missing.any():
            self.add(pool, missing > 0)
            self.add(pool, self.missing_after_loss(pool, needed) >= np.maximum(missing, 1))
            before = missing.sum()
            missing = self.missing_after_loss(pool, needed)
            if missing.sum() == before:
                break
        return int(missing.sum())

    def missing_after_loss(self, pool: PoolId, needed: Counts) -> Counts:
        """Count the instances that a pool lacks after its worst failure, in the steps that an order can reach."""
        if not needed.any():
            return needed
        by_domain: dict[str, Counts] = {}
        for seat in self.seats[pool]:
            by_domain[seat.domain] = by_domain.get(seat.domain, 0) + seat.ready
        missing: Counts = np.maximum(0, needed - self.total(pool) + np.max(list(by_domain.values()), axis=0))
        missing[: self.timing[pool[0]].wait] = 0
        return missing

    def _keep(self, pool: PoolId, wanted: Counts | None, cramped: set[int]) -> None:
        """Stop a pool's instances as it wants fewer. Where a limit is `cramped`, it keeps no more than the plan has."""
        seats = self.seats[pool]
        wait = self.timing[pool[0]].wait
        counts = [seat.underway.ready for seat in seats]
        table = np.zeros((len(seats), self._steps), np.int64)
        for step in range(self._steps):
            for index, seat in enumerate(seats):
                counts[index] += sum(seat.underway.ordered[step : step + 1])
                if step >= wait and self._is_held_to_plan(seat, seats, cramped):
                    counts[index] = min(counts[index], seat.planned)
                if step >= wait:
                    counts[index] = 0 if seat.blocked[step] else max(counts[index], seat.anchored)

            # What is stopped before an order can take effect does not come back. So it stays for those steps.
            most = sum(counts) if wanted is None else wanted[step : max(step + 1, wait)].max()
            for _ in range(sum(counts) - most):
                spare = [index for index, seat in enumerate(seats) if counts[index] > seat.anchored]
                if spare:
                    leaving = [index for index in spare if seats[index].blocked[step:].any()] or spare
                    last = max(leaving, key=lambda index: (self._rank(seats, counts, index, counts[index]), index))
                    counts[last] -= 1
            table[:, step] = counts

        for seat, ready in zip(seats, table, strict=True):
            self._book(seat, ready, self._held(seat, ready))

    def _is_held_to_plan(self, seat: Seat, seats: list[Seat], cramped: set[int]) -> bool:
        """Say whether a server keeps no more than the plan has there: for a rule, for room, or for its price."""
        if not seat.is_open or cramped.intersection(seat.limits):
            return True
        return not seat.planned and all(other.price < seat.price for other in seats if other.planned)

    def _add_span(self, pool: PoolId, first: int, end: int) -> bool:
        """Add one instance from the step `first` until before `end`, or for as much of that as fits."""
        timing = self.timing[pool[0]]
        # An instance that has just been stopped may hold the very room, and can run on instead.
        earlier = max(timing.wait, first - timing.start - timing.drain)
        if any(self._add_whole(pool, begin, end) for begin in range(first, earlier - 1, -1)):
            return True
        if end - first == 1:
            return False
        middle = (first + end) // 2
        halves = [self._add_span(pool, first, middle), self._add_span(pool, middle, end)]
        return all(halves)

    def _add_whole(self, pool: PoolId, first: int, end: int) -> bool:
        """Add one instance for these steps on the best server that has room, and say whether one had."""
        seats = self.seats[pool]
        counts = [int(seat.ready[first]) for seat in seats]

        def preference(index: int) -> tuple[object, ...]:
            seat = seats[index]
            runs_on = (seat.ready[first - 1] if first else seat.underway.ready) > counts[index]
            runs_later = end < self._steps and seat.ready[end] > seat.ready[end - 1]
            return not runs_on, not runs_later, self._rank(seats, counts, index, counts[index] + 1)

        usable = [index for index, seat in enumerate(seats) if seat.is_open and not seat.blocked[first:end].any()]
        for index in sorted(usable, key=preference):
            seat = seats[index]
            ready = seat.ready.copy()
            ready[first:end] += 1
            held = self._held(seat, ready)
            more = seat.amounts * (held - seat.held)
            free = self._room[seat.limits] - self._taken[seat.limits]
            if (more <= np.maximum(free, 0) + _ROUNDING).all():
                self._book(seat, ready, held)
                return True
        return False

    def _rank(self, seats: list[Seat], counts: list[int], index: int, number: int) -> tuple[float, ...]:
        """Rank the instance with this number on one of a pool's servers. The lowest starts first, and stops last.

        A pool is spread evenly over what can fail. Then it takes the cheapest servers, and those that the plan has.
        Servers that have a fixed cost or can sleep are filled in one order, so that the last stand empty at night.
        """
        seat = seats[index]
        neighbours = sum(count for other, count in zip(seats, counts, strict=True) if other.domain == seat.domain)
        in_domain = neighbours - counts[index] + number if seat.domain else 0
        fixed_cost = seat.server.fixed_cost
        turn = index if fixed_cost or seat.server.can_sleep else number
        return in_domain, seat.price, number > seat.planned, 0 if seat.planned else fixed_cost, turn

    def _held(self, seat: Seat, ready: Counts) -> Counts:
        """Count the instances that hold room in each step, if these are ready."""
        state = seat.underway
        starting, draining = in_transition(ready[None], np.array([state.ready]), self.timing[state.function])
        held: Counts = ready + starting[0] + draining[0]
        for step, count in enumerate(state.draining[: self._steps]):
            held[step] += count
        return held

    def _book(self, seat: Seat, ready: Counts, held: Counts) -> None:
        self._taken[seat.limits] += seat.amounts * (held - seat.held)
        seat.ready = ready
        seat.held = held

    def _seat(self, state: Underway, *, is_open: bool) -> Seat:
        """Return an empty seat, and number the limits that it takes from."""
        pools = self._pools
        problem = pools.problem
        server = problem.network.server[state.server]
        quotas = quotas_for(problem, problem.function[state.function], server.id)
        takes: dict[Row | Quota, float] = dict.fromkeys(quotas, 1.0)
        for row, amount in pool_footprint(problem, state.site):
            if amount and row in pools.rows.index:
                takes[row] = amount

        uses = problem.pools[state.function].uses
        electricity = instance_watts(server, uses) / KILO * self._planner.kwh_prices.get(server.id, 0.0)
        wakes = 0
        if server.can_sleep and server.id not in self._awake:
            wakes = Timing.of(problem.function[state.function], self._step, server.wake_minutes).wait
        return Seat(
            server,
            state,
            is_open,
            price=server.charges(uses) + electricity + self._planner.costs.cloud_hour * server.cloud,
            planned=pools.plan.pool_sizes[state.site],
            anchored=pools.anchors[state.site],
            domain=pools.failure_domain(server),
            limits=[self._limits.setdefault(limit, len(self._limits)) for limit in takes],
            amounts=np.array(list(takes.values()), float)[:, None],
            ready=np.zeros(self._steps, np.int64),
            held=np.zeros(self._steps, np.int64),
            wakes=wakes,
            blocked=np.arange(self._steps) < wakes,
        )

    def _room_by_limit(self, room: Floats, *, traffic_first: bool) -> Floats:
        """Return what the pools may take of each limit in each step. They never get less room than in the plan."""
        pools = self._pools
        own_instances: Counter[Quota] = quota_counts(pools.problem, replace(pools.plan, pooled=()))
        table = np.zeros((len(self._limits), self._steps))
        for limit, row in self._limits.items():
            table[row] = (
                limit.most - own_instances[limit] if isinstance(limit, Quota) else room[pools.rows.index[limit]]
            )

        planned = np.zeros((len(table), 1))
        for seat in self._all_seats():
            if seat.planned:
                planned[seat.limits] += seat.amounts * seat.planned
        if not traffic_first:
            planned[[isinstance(limit, Quota) for limit in self._limits]] = 0
        return np.maximum(table, planned)

    def _all_seats(self) -> Iterator[Seat]:
        for seats in self.seats.values():
            yield from seats
