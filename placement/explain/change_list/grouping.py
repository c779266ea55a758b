"""Which steps of a change list can run at once.

Changes are gathered into waves. A wave runs all its starts, then all its reroutes, and then all its stops, so it gives
up to three groups. Each change joins the earliest wave in which it has room whatever the order within a group.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

from placement.explain.change_list.intermediate_state import Change, IntermediateState, fits_within, instances_on
from placement.model.actions import Action, Verb
from placement.model.footprint import Row
from placement.model.plan import Instance, PoolId, PoolSite
from placement.model.rule_types import Quota
from placement.model.rulebook import fewest_instances, quotas_for

_PHASE_OF = {Verb.START: 0, Verb.MIGRATE: 0, Verb.REROUTE: 1, Verb.STOP: 2}  # within a wave


class ChangeSteps(NamedTuple):
    """A change, and the steps of the change list that carry it out."""

    change: Change
    actions: list[Action]


class _Touch(IntEnum):
    """What a change does to something. Two changes may share a wave if their touches come in this order."""

    START = 0
    JOIN = 1
    LEAVE = 2
    STOP = 3
    ALONE = 4  # shares a wave with no other change that touches the same thing


_Touches = Iterator[tuple[Hashable, _Touch]]


def in_groups(start: IntermediateState, changes: Sequence[ChangeSteps]) -> list[Action]:
    """Return the steps of these changes, numbered and sorted by group. `start` is the state before the first."""
    last_waves: dict[Hashable, dict[_Touch, int]] = defaultdict(dict)  # in which each thing had each kind of touch
    waves = _Waves(start)
    pool_order = _PoolOrder(start)
    groups: dict[tuple[int, int], list[Action]] = defaultdict(list)  # by wave and phase
    for change, actions in changes:
        touches = list(_touches(start, change, actions))
        earliest = max(_earliest_wave(touch, last_waves[thing]) for thing, touch in touches)
        wave = waves.join(change, max(earliest, pool_order.earliest_wave(change)))

        pool_order.note(change, wave)
        for thing, touch in touches:
            last_waves[thing][touch] = max(wave, last_waves[thing].get(touch, 0))
        for action in actions:
            groups[wave, _PHASE_OF[action.action]].append(action)

    steps: list[Action] = []
    for group, key in enumerate(sorted(groups), start=1):
        for action in groups[key]:
            steps.append(replace(action, step=len(steps) + 1, group=group))
    return steps


def _earliest_wave(touch: _Touch, last_waves: dict[_Touch, int]) -> int:
    """Return the first wave in which a touch comes after all the earlier touches of the same thing."""
    earliest = 0
    for earlier, wave in last_waves.items():
        may_share_wave = earlier <= touch and touch is not _Touch.ALONE
        earliest = max(earliest, wave if may_share_wave else wave + 1)
    return earliest


class _PoolOrder:
    """The order that site-wide pools need, and pooled functions whose minimum is at stake.

    Traffic comes no sooner than the starts before it, and a stop no sooner than anything before it. Since a wave's
    starts come first and its stops last, they can all share one.
    """

    def __init__(self, start: IntermediateState) -> None:
        self._start = start
        self._last_start: dict[PoolId | str, int] = defaultdict(int)
        self._last_change: dict[PoolId | str, int] = defaultdict(int)

    def earliest_wave(self, change: Change) -> int:
        """Return the first wave that the change may join."""
        switched, _, stopped = self._parts(change)
        return max([0, *(self._last_start[key] for key in switched), *(self._last_change[key] for key in stopped)])

    def note(self, change: Change, wave: int) -> None:
        """Record the wave that a change has joined."""
        switched, started, stopped = self._parts(change)
        for key in started:
            self._last_start[key] = max(wave, self._last_start[key])
        for key in switched | started | stopped:
            self._last_change[key] = max(wave, self._last_change[key])

    def _parts(self, change: Change) -> tuple[set[PoolId | str], ...]:
        """Return the pools and functions whose traffic a change switches, those that it grows, and those it shrinks."""
        pool_of = self._start.pools.pool_of
        switched = (row[1:] for row in change.switch_load if row[0] == "pool")
        started = (pool_of(site) for site, count in change.pools.items() if count > 0)
        stopped = (pool_of(site) for site, count in change.pools.items() if count < 0)
        return self._keys(switched), self._keys(started), self._keys(stopped)

    def _keys(self, pools: Iterable[PoolId | None]) -> set[PoolId | str]:
        keys = set[PoolId | str]()
        for pool in filter(None, pools):
            function, _ = pool
            if function in self._start.problem.site_pools:
                keys.add(pool)
            if function in self._start.pools.minimums:
                keys.add(function)
        return keys


class _Waves:
    """What each wave adds to each row and each quota: at its peak, and by its end.

    A move takes up a quota, such as a licence, for a while. Where none is spare, moves go one at a time.
    A site-wide pool counts with the capacity that it had at first, so a start takes load off it and a stop adds some.
    """

    def __init__(self, start: IntermediateState) -> None:
        self._start = start
        running = [Instance(*slot, name) for slot, servers in start.running.items() for name in servers]
        self._initial_counts = self._count_by_quota(running, start.pools.sizes)
        self._peak: dict[Row | Quota, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self._net: dict[Row | Quota, dict[int, float]] = defaultdict(lambda: defaultdict(float))

    def join(self, change: Change, earliest: int) -> int:
        """Put the change in the first wave, from `earliest` on, that has room for it, and return that wave."""
        started = self._count_by_quota(change.start, change.pools)
        stopped = self._count_by_quota(change.stop, {site: -count for site, count in change.pools.items()})
        peaks: list[tuple[Row | Quota, float]] = list(started.items())
        peaks += [(row, amount) for row, amount in change.peak_load.items() if amount > 0 and row[0] != "pool"]
        pool_peaks, pool_net_load = self._site_pool_loads(change)
        peaks += pool_peaks.items()
        wave = max([earliest, *(self._first_with_room(limit, amount) for limit, amount in peaks if amount > 0)])

        for limit, amount in peaks:
            self._peak[limit][wave] += amount
        for row, amount in (change.net_load | pool_net_load).items():
            self._net[row][wave] += amount
        for quota in {*started, *stopped}:
            self._net[quota][wave] += started.get(quota, 0) - stopped.get(quota, 0)
        return wave

    def _site_pool_loads(self, change: Change) -> tuple[dict[Row, float], dict[Row, float]]:
        """Return what a change adds to each site-wide pool: at most once its starts are done, and in the end."""
        problem = self._start.problem
        net = {}
        for row, amount in change.switch_load.items():
            if row[0] == "pool" and row[1] in problem.site_pools:
                net[row] = amount

        peak = {row: max(0.0, amount) for row, amount in net.items()}
        for site, count in change.pools.items():
            function, _ = site
            pool = self._start.pools.pool_of(site)
            if pool and function in problem.site_pools:
                row = ("pool", *pool)
                net[row] = net.get(row, 0.0) - count * problem.pools[function].size
                peak[row] = peak.get(row, 0.0) - max(0, count) * problem.pools[function].size
        return {row: max(amount, net[row]) for row, amount in peak.items()}, net

    def _first_with_room(self, limit: Row | Quota, amount: float) -> int:
        """Return the first wave from which on every wave has room for this much more of a row or a quota.

        There always is one: after the last wave that touches a row, its load is that for which the change was found
        to fit.
        """
        if isinstance(limit, Quota):
            load: float = self._initial_counts.get(limit, 0)
        else:
            load = self._start.load.get(limit, 0.0)

        first = 0
        for wave in sorted(self._net[limit]):
            if not self._fits(limit, load + self._peak[limit][wave], amount):
                first = wave + 1
            load += self._net[limit][wave]
        return first

    def _fits(self, limit: Row | Quota, load: float, added: float) -> bool:
        if isinstance(limit, Quota):
            return load + added <= limit.most
        kind, function, node = limit
        if kind == "pool":
            capacity = self._start.pools.counts[function, node] * self._start.problem.pools[function].size
            return fits_within(capacity, load, added)
        return self._start.fits(limit, load, added)

    def _count_by_quota(self, instances: Iterable[Instance], pooled: Mapping[PoolSite, int]) -> dict[Quota, int]:
        """Count these instances under each quota, with those of site-wide pools whose number is above 0."""
        problem = self._start.problem
        counts: dict[Quota, int] = defaultdict(int)
        for instance in filter(self._start.exists, instances):
            for quota in quotas_for(problem, problem.function_at(instance.slot), instance.server):
                counts[quota] += 1
        for (function, server), count in pooled.items():
            if count > 0 and function in problem.site_pools and server in problem.network.server:
                for quota in quotas_for(problem, problem.function[function], server):
                    counts[quota] += count
        return counts


def _touches(start: IntermediateState, change: Change, actions: list[Action]) -> _Touches:
    """List everything whose order between this change and others matters, with what the change does to it."""
    yield from _instance_touches(start, change, actions)
    yield from _sync_touches(start, change)
    yield from _pool_touches(start, change)
    if change.demand is not None:
        yield ("demand", change.demand), _Touch.ALONE

    # A demand is taken down only after every step that can go before it.
    interrupts = any(action.interrupts for action in actions)
    yield "outage", _Touch.START if interrupts else _Touch.STOP


def _instance_touches(start: IntermediateState, change: Change, actions: list[Action]) -> _Touches:
    """List the instances that a change starts, uses or stops, and their positions if those have a minimum."""
    problem = start.problem
    for action in actions:
        if action.from_server:
            yield (action.service, action.position, action.from_server), _Touch.JOIN  # It copies that one's state.

    instances_by_touch = {
        _Touch.START: change.start,
        _Touch.JOIN: instances_on(change.routes) + instances_on(change.old_routes),
        _Touch.STOP: change.stop,
    }
    for touch, instances in instances_by_touch.items():
        for instance in instances:
            yield instance, touch
            if problem.has_slot(instance.slot) and fewest_instances(problem, problem.function_at(instance.slot)) > 1:
                yield instance.slot, touch


def _sync_touches(start: IntermediateState, change: Change) -> _Touches:
    """List the positions whose sync traffic a change alters.

    That traffic depends on all of a position's hosts together, and on the rate that its service serves.
    """
    problem = start.problem
    if change.service not in problem.service:
        return

    resized = {instance.position for instance in (*change.start, *change.stop)}
    for position, function in enumerate(problem.chain(problem.service[change.service])):
        if not function.sync_ratio:
            continue
        if position in resized:
            yield ("sync", change.service, position), _Touch.ALONE
        elif change.demand is not None:
            yield ("sync", change.service, position), _Touch.JOIN


def _pool_touches(start: IntermediateState, change: Change) -> _Touches:
    """List the servers' own pools that a change resizes, or whose traffic it alters."""
    site_pools = start.problem.site_pools
    resizing = {site: count for site, count in change.pools.items() if site[0] not in site_pools}
    for site, count in resizing.items():
        yield ("pool", *site), _Touch.START if count > 0 else _Touch.STOP
    for row, amount in change.switch_load.items():
        if row[0] == "pool" and row[1] not in site_pools:
            yield row, _Touch.LEAVE if amount < 0 else _Touch.JOIN

    # Their idle instances stop before all else, and start after it.
    if resizing and change.demand is None:
        grows = max(resizing.values()) > 0
        yield "idle pools", _Touch.START if grows else _Touch.STOP
    else:
        yield "idle pools", _Touch.JOIN
