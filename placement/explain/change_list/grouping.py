"""Which steps of a change list can run at once.

Changes are gathered into waves. A wave runs all its starts, then all its reroutes, and then all its stops, so it gives
up to three groups. Each change joins the earliest wave in which it has room whatever the order within a group.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum

from placement.explain.change_list.intermediate_state import Change, IntermediateState, Load, add
from placement.model.actions import Action, Verb
from placement.model.footprint import Row
from placement.model.plan import Instance

Steps = tuple[Change, list[Action]]
_GROUP_OF = {Verb.START: 0, Verb.MIGRATE: 0, Verb.REROUTE: 1, Verb.STOP: 2}


class _Touch(IntEnum):
    """What a change does to something. Two changes may share a wave if their touches come in this order."""

    START = 0
    JOIN = 1
    LEAVE = 2
    STOP = 3
    ALONE = 4  # shares a wave with no other change that touches the same thing


def in_groups(start: IntermediateState, changes: Sequence[Steps]) -> list[Action]:
    """The same steps, numbered, and sorted by group. `start` is the state before the first."""
    touched: dict[Hashable, dict[_Touch, int]] = defaultdict(dict)  # the last wave with each kind of touch
    waves = _Waves(start)
    placed: list[tuple[tuple[int, int], Action]] = []
    for change, actions in changes:
        touches = list(_touches(start, change, actions))
        earliest = 0
        for thing, touch in touches:
            for earlier, wave in touched[thing].items():
                in_order = earlier <= touch != _Touch.ALONE
                earliest = max(earliest, wave if in_order else wave + 1)
        wave = waves.join(change, earliest)
        for thing, touch in touches:
            touched[thing][touch] = max(wave, touched[thing].get(touch, 0))
        placed += [((wave, _GROUP_OF[action.action]), action) for action in actions]
    placed.sort(key=lambda entry: entry[0])
    numbers = {key: number for number, key in enumerate(dict.fromkeys(key for key, _ in placed), 1)}
    return [replace(action, step=step, group=numbers[key]) for step, (key, action) in enumerate(placed, 1)]


class _Waves:
    """The load that each wave adds to each row: at its peak, and by its end."""

    def __init__(self, start: IntermediateState) -> None:
        self._start = start
        self._licences = _licences(start, [Instance(*slot, name) for slot, on in start.running.items() for name in on])
        self._peak: dict[Row, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self._net: dict[Row, dict[int, float]] = defaultdict(lambda: defaultdict(float))

    def join(self, change: Change, earliest: int) -> int:
        """Put the change in the first wave, from `earliest` on, at which it leaves room for all the others."""
        peak = {row: amount for row, amount in change.peak.items() if amount > 0 and row[0] != "pool"}
        started, stopped = (_licences(self._start, instances) for instances in (change.start, change.stop))
        peak = peak | started
        net = add(change.net | started, stopped.items(), -1)
        wave = max([earliest, *(self._first_with_room(row, amount) for row, amount in peak.items())])
        for row, amount in peak.items():
            self._peak[row][wave] += amount
        for row, amount in net.items():
            self._net[row][wave] += amount
        return wave

    def _first_with_room(self, row: Row, amount: float) -> int:
        """After the last wave that touches the row, its load is that for which the change was found to fit."""
        load = self._start.load.get(row, self._licences.get(row, 0.0))
        first = 0
        for wave in sorted(self._net[row]):
            if not self._fits(row, load + self._peak[row][wave], amount):
                first = wave + 1
            load += self._net[row][wave]
        return first

    def _fits(self, row: Row, load: float, added: float) -> bool:
        if row[0] == "licence":
            return load + added <= (self._start.problem.function[row[1]].max_instances or 0)
        return self._start.fits(row, load, added)


def _licences(start: IntermediateState, instances: list[Instance]) -> Load:
    """A move needs a licence for a while. Where none is spare, moves go one at a time."""
    functions = (start.problem.function_at(instance.slot) for instance in instances if start.exists(instance))
    return add({}, ((("licence", f.id, ""), 1.0) for f in functions if f.max_instances is not None))


def _touches(start: IntermediateState, change: Change, actions: list[Action]) -> Iterator[tuple[Hashable, _Touch]]:
    problem = start.problem
    joined, left = (route.instances if route else [] for route in (change.route, change.old))
    sources = [(action.service, action.position, action.from_server) for action in actions if action.from_server]
    yield from ((source, _Touch.JOIN) for source in sources)
    for touch, instances in (
        (_Touch.START, change.start), (_Touch.JOIN, joined), (_Touch.JOIN, left), (_Touch.STOP, change.stop)
    ):  # fmt: skip
        for instance in instances:
            yield instance, touch
            function = problem.function_at(instance.slot) if problem.has_slot(instance.slot) else None
            if function and function.min_instances > 1:
                yield instance.slot, touch
    # Sync traffic depends on all of a position's hosts together, and on the rate that its service serves.
    chain = problem.chain(problem.service[change.service]) if change.service in problem.service else []
    resized = {instance.position for instance in (*change.start, *change.stop)}
    for position, function in enumerate(chain):
        if function.sync_ratio and (position in resized or change.demand is not None):
            yield ("sync", change.service, position), _Touch.ALONE if position in resized else _Touch.JOIN
    for site, count in change.pools.items():
        yield ("pool", *site), _Touch.START if count > 0 else _Touch.STOP
    for row, amount in change.switched.items():
        if row[0] == "pool":
            yield row, _Touch.LEAVE if amount < 0 else _Touch.JOIN
    if change.demand is not None:
        yield ("demand", change.demand), _Touch.ALONE
    # Idle pooled instances stop before all else, and start after it.
    if change.pools and change.demand is None:
        yield "idle pools", _Touch.START if max(change.pools.values()) > 0 else _Touch.STOP
    else:
        yield "idle pools", _Touch.JOIN
    # A demand is taken down only after every step that can go before it.
    yield "outage", _Touch.START if any(action.interrupts for action in actions) else _Touch.STOP
