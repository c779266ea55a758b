"""Keep servers empty for a time: for their maintenance, and so that they can sleep or save their fixed cost.

Both close a server in some steps, and seat the pools again.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from math import ceil, floor
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placement.model.network import Server
from placement.model.schedule import Counts
from placement.planning.loads import Floats
from placement.planning.operations.calendar import Maintenance
from placement.planning.operations.power import KILO, functions_by_server
from placement.planning.planner import Planner
from placement.scheduling.pools import PlannedPools
from placement.scheduling.seating import Seat, Seating
from placement.scheduling.spans import spans

Steps = NDArray[np.bool_]
Closed = Mapping[str, Steps]  # by server: the steps in which it runs no pooled instance

_FORTNIGHT = pd.Timedelta(days=15)  # within which a window comes
_LEAST_PRICE = 1e-6  # of a kWh, so that servers are emptied where that is free, even if electricity is too


class _SiteResult(NamedTuple):
    """How one site's pools are seated."""

    instances: Counts  # (pools, steps)
    missing: Counts  # (pools, steps): those that a failure would leave a pool short of
    moves: int  # of an instance between two servers, outside the change windows
    cost: float


@dataclass(frozen=True)
class Closing:
    """Chooses which servers to close in which steps.

    Attributes:
        planner: Has the calendar and the prices.
        pools: What is seated.
        seating: Holds the latest seats.
        seat: Seats all pools afresh.
        times: When each step begins.
        rates: The forecast in Mbit/s, as (demands, steps).
    """

    planner: Planner
    pools: PlannedPools
    seating: Seating
    seat: Callable[[], None]
    times: pd.DatetimeIndex
    rates: Floats

    def settle(self) -> None:
        """Seat the pools around all maintenance, and then pack them wherever an empty server pays for that."""
        closed = self._around_maintenance()
        self._pack(closed)

    def _seat_with(self, closed: Closed) -> None:
        self.seating.close(closed)
        self.seat()

    @property
    def _step(self) -> pd.Timedelta:
        return pd.Timedelta(self.times.freq)

    def _around_maintenance(self) -> Closed:
        """Close each server from the last window before its maintenance until that ends, and return where it is closed.

        Ahead of the maintenance, it stays open in the steps in which its site would break a rule without it. During
        the maintenance, it does so only where traffic would be lost.
        """
        calendar = self.planner.infrastructure.calendar
        ahead: dict[str, Steps] = {}
        during: dict[str, Steps] = {}
        for work in calendar.drains(self.times[0], self.times[-1] + _FORTNIGHT):
            ahead[work.server] = ahead.get(work.server, False) | self._touched(self._emptied_at(work), work.end)
            during[work.server] = during.get(work.server, False) | self._touched(work.start, work.end)

        self._seat_with({})
        if not any(steps.any() for steps in ahead.values()):
            return {}
        unhindered = self._results()
        self._seat_with(ahead)
        results = self._results()

        running, _ = self._needs
        traffic = self.pools.carried(self.rates)
        closed = {}
        for name, steps in ahead.items():
            node = self.pools.problem.network.server[name].node
            if node in results:
                found = results[node]
                possible = unhindered[node]
                rows = self._rows_at[node]
                breaks_rule = found.instances < np.minimum(running[rows], possible.instances)
                breaks_rule |= found.missing > possible.missing
                loses_traffic = found.instances < np.minimum(traffic[rows], possible.instances)
                closed[name] = steps & ~np.where(during[name], loses_traffic, breaks_rule).any(axis=0)
        self._seat_with(closed)
        return closed

    def _emptied_at(self, work: Maintenance) -> pd.Timestamp:
        """Return the last moment in a change window, before the maintenance, at which a step of the schedule begins."""
        calendar = self.planner.infrastructure.calendar
        last = calendar.openings(work.start - _FORTNIGHT, work.start)[-1]
        if last.end == work.start:
            return work.start
        return self.times[0] + (ceil((last.end - self.times[0]) / self._step) - 1) * self._step

    def _touched(self, start: pd.Timestamp, end: pd.Timestamp) -> Steps:
        """Mark the steps that overlap a span of time."""
        steps = np.arange(len(self.times))
        first = floor((start - self.times[0]) / self._step)
        return np.asarray((steps >= first) & (steps < (end - self.times[0]) / self._step))

    def _pack(self, closed: Closed) -> None:
        """Close one more server at each site, for as long as some site gains by it. All sites are tried at once."""
        untried = {node: self._sleepers_at(node) for node in self._rows_at}
        while sites := [node for node, servers in untried.items() if servers]:
            best = self._results()
            servers = [min(untried[node], key=self._instance_steps) for node in sites]
            gainers: set[str] = set()
            for tried in zip_longest(*(list(self._spare_spans(server, closed)) for server in servers)):
                trials = {server.id: span for server, span in zip(servers, tried, strict=True) if span is not None}
                gains = self._gainful(trials, closed, best)
                closed = _joined(closed, gains)
                gainers |= gains.keys()

            if self.seating.closed is not closed:
                self._seat_with(closed)
            for server in servers:
                goes_on = server.id in gainers or not self._instance_steps(server)
                untried[server.node] = [other for other in untried[server.node] if goes_on and other is not server]

    def _gainful(self, trials: Closed, closed: Closed, best: dict[str, _SiteResult]) -> Closed:
        """Return the trials that lower their site's cost, and note its new result. Each keeps to the steps that fit."""
        node_of = {name: self.pools.problem.network.server[name].node for name in trials}
        self._seat_with(_joined(closed, trials))
        results = self._results()
        short = {name: _short_steps(results[node], best[node]) for name, node in node_of.items()}
        if any(steps.any() for steps in short.values()):
            trials = {name: steps & ~short[name] for name, steps in trials.items()}
            self._seat_with(_joined(closed, trials))
            results = self._results()

        # Sites share licences, so one can lose by another's trial.
        if any(_short_steps(results[node], best[node]).any() for node in best.keys() - node_of.values()):
            return {}
        gains = {}
        for name, node in node_of.items():
            found = results[node]
            is_as_good = not _short_steps(found, best[node]).any() and found.moves <= best[node].moves
            if is_as_good and found.cost < best[node].cost:
                gains[name] = trials[name]
                best[node] = found
        return gains

    def _sleepers_at(self, node: str) -> list[Server]:
        """List a site's servers that would cost less if the pools left them. The last one is first."""
        seats = self._seats_at(node)
        needed = {seat.server.id for seat in seats if seat.anchored} | self._hosts_of_services
        site_pools = self.pools.problem.site_pools
        servers = {seat.server.id: seat.server for seat in seats if seat.underway.function in site_pools}
        saving = (server for server in reversed(servers.values()) if server.can_sleep or server.fixed_cost)
        return [server for server in saving if server.id not in needed]

    def _spare_spans(self, server: Server, closed: Closed) -> Iterator[Steps]:
        """Yield each run of steps in which a server is in use, and its site's other servers have room for all."""
        problem = self.pools.problem
        seats = self._seats_at(server.node)
        resource = server.main_resource
        in_use = sum(seat.ready * problem.pools[seat.underway.function].uses.get(resource, 0.0) for seat in seats)
        room = np.zeros(len(self.times))
        for other in {seat.server.id: seat.server for seat in seats if seat.is_open}.values():
            if other is not server:
                room += np.where(closed.get(other.id, False), 0.0, problem.rules.fill * other.holds(resource))

        is_busy = np.any([seat.held for seat in seats if seat.server is server], axis=0)
        for first, end in spans(in_use <= room):
            if is_busy[first:end].any():
                yield np.isin(np.arange(len(self.times)), range(first, end))

    def _instance_steps(self, server: Server) -> int:
        return sum(int(seat.held.sum()) for seat in self._seats_at(server.node) if seat.server is server)

    def _results(self) -> dict[str, _SiteResult]:
        return {node: self._result_at(node) for node in self._rows_at}

    def _result_at(self, node: str) -> _SiteResult:
        """Judge the latest seats at one site."""
        seating = self.seating
        hours = self.planner.step_hours
        pools = {self.pools.ids[row]: row for row in self._rows_at[node]}
        cost = 0.0
        moves = 0
        for pool in pools:
            seats = seating.seats[pool]
            changes = np.array([np.diff(seat.ready, prepend=seat.underway.ready) for seat in seats])
            starts = np.maximum(changes, 0).sum(axis=0)
            moves += int(np.minimum(starts, np.maximum(-changes, 0).sum(axis=0))[~self._is_in_window].sum())
            cost += starts.sum() * self.pools.problem.pools[pool[0]].deploy_cost
            cost += sum(seat.price * seat.ready.sum() * hours for seat in seats)

        held: dict[str, Counts] = {}
        for seat in self._seats_at(node):
            held[seat.server.id] = held.get(seat.server.id, 0) + seat.held
        for name, counts in held.items():
            server = self.pools.problem.network.server[name]
            if name in self._hosts_of_services:
                continue
            cost += server.fixed_cost * hours * np.count_nonzero(counts)
            if server.can_sleep:
                cost += server.idle_watts / KILO * hours * self._kwh_prices[node][counts > 0].sum()

        _, after_loss = self._needs
        missing = [seating.missing_after_loss(pool, after_loss[row]) for pool, row in pools.items()]
        return _SiteResult(np.array([seating.total(pool) for pool in pools]), np.array(missing), moves, cost)

    def _seats_at(self, node: str) -> list[Seat]:
        return [seat for row in self._rows_at[node] for seat in self.seating.seats[self.pools.ids[row]]]

    @cached_property
    def _needs(self) -> tuple[Counts, Counts]:
        return self.pools.needs(self.rates)

    @cached_property
    def _rows_at(self) -> dict[str, list[int]]:
        """The rows of each site's pools."""
        rows: dict[str, list[int]] = {}
        for row, pool in enumerate(self.pools.ids):
            rows.setdefault(self.pools.problem.node_of(*pool), []).append(row)
        return rows

    @cached_property
    def _hosts_of_services(self) -> set[str]:
        """The servers that stay awake for the services' own instances and their fallbacks."""
        return set(functions_by_server(self.pools.problem, self.pools.plan.with_pool_sizes(Counter())))

    @cached_property
    def _kwh_prices(self) -> dict[str, Floats]:
        prices = self.planner.infrastructure.electricity.prices(list(self._rows_at), self.times, self._step)
        return dict(zip(self._rows_at, np.where(prices == 0, _LEAST_PRICE, prices), strict=True))

    @cached_property
    def _is_in_window(self) -> Steps:
        """Whether each step begins in a change window."""
        is_open = np.zeros(len(self.times), bool)
        for opening in self.planner.infrastructure.calendar.openings(self.times[0], self.times[-1] + self._step):
            is_open |= (self.times >= opening.start) & (self.times < opening.end)
        return is_open


def _short_steps(found: _SiteResult, wanted: _SiteResult) -> Steps:
    """Mark the steps in which some pool has fewer instances than it should, now or after a failure."""
    return np.asarray(((found.instances < wanted.instances) | (found.missing > wanted.missing)).any(axis=0))


def _joined(closed: Closed, further: Closed) -> Closed:
    return {**closed, **{name: steps | closed.get(name, False) for name, steps in further.items()}}
