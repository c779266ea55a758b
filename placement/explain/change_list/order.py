"""The order of the changes from one plan to the next: make before break, wherever capacity allows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import inf

from placement.explain.change_list.grouping import Steps, in_groups
from placement.explain.change_list.intermediate_state import Change, IntermediateState, Load
from placement.explain.change_list.parking import park_demand, park_standby
from placement.model.actions import Action, Verb, moves
from placement.model.footprint import Row
from placement.model.plan import Instance, Plan, PoolSite, Route, Slot
from placement.model.problem import Problem

Task = Route | Instance  # to put a demand on its new route, or to start a standby instance
_MOST_TRIES = 4  # to park one demand or position
_CANDIDATES = 30  # demands to try to park, each time that nothing can go next
_WAITERS = 5  # tasks to try to make room for, likewise


def list_actions(problem: Problem, previous: Plan, plan: Plan) -> list[Action]:
    """Order the changes so that, at the problem's rates, no step takes a link or server over capacity.

    What is over capacity already is never loaded further, and no position falls below its `min_instances`. Where
    nothing can go next, what stands in the way waits on spare room. If none is found, it is taken down until there is
    room, and that step says so. Steps with the same `group` can run at once.
    """
    patient = _Changeover(problem, previous, plan, parking=True)
    changes = patient.run()
    if patient.harm and any(action.temporary for _, actions in changes for action in actions):
        # Detours that did not avoid every interruption may have avoided none.
        changes = _Changeover(problem, previous, plan, parking=False).run(most_harm=patient.harm) or changes
    return in_groups(IntermediateState(problem, previous, plan), changes)


class _Changeover:
    def __init__(self, problem: Problem, previous: Plan, plan: Plan, *, parking: bool) -> None:
        self._problem = problem
        self._previous = previous
        self._plan = plan
        self._parking = parking
        self._now = IntermediateState(problem, previous, plan)
        self._sources = moves(previous, plan)
        self._changes: list[Steps] = []
        self._waiting: dict[Task, set[Row]] = {}  # with the rows that each lacked room on, when it was last tried
        self.harm = 0  # steps that interrupt a demand, or go below `min_instances`
        self._changed: set[str] = set()  # services, since their tasks were last tried together
        self._parkings_tried = Counter[str | Slot]()

    def run(self, most_harm: float = inf) -> list[Steps]:
        """The changes in order, or none if they would do more harm than this."""
        now = self._now
        self._resize(now.pools.changes({site: now.pool_rate(site) for site in now.pools.remaining()}), growing=False)
        for route in self._previous.route.values():
            successor = self._plan.route.get(route.demand)
            if successor is None or successor.service != route.service:
                self._do(now.switching(route.service, route.demand, None))
        # An idle instance that moves stays until its successor has taken over its state, or its room is needed.
        moving = {instance.slot for instance in self._sources}
        self._tidy(slot for slot in self._previous.hosts if slot not in moving)
        # A standby instance goes first where its position runs and is below `min_instances`, and else last.
        spares = [spare for spare in self._plan.standby if not now.runs(spare)]
        routes = [route for route in self._plan.routes if route != now.routes.get(route.demand)]
        tasks: list[Task] = [*filter(now.is_overdue, spares), *routes, *spares]
        self._waiting = {task: set() for task in tasks}
        ready = list(self._waiting)
        while self._waiting:
            relieved = self._attempt(ready) if ready else self._unblock()
            if self.harm > most_harm:
                return []
            ready = [task for task, short in self._waiting.items() if not short or not short.isdisjoint(relieved)]
        self._tidy(sorted(now.idle))
        for growing in (False, True):
            self._resize(now.pools.remaining(), growing=growing)
        return self._changes

    def _tidy(self, slots: Iterable[Slot]) -> set[Row]:
        relieved: set[Row] = set()
        for slot in filter(self._now.surplus, slots):
            relieved |= self._do(self._now.tidying(slot))
        return relieved

    def _change_for(self, task: Task) -> Change:
        if isinstance(task, Route):
            return self._now.switching(task.service, task.demand, task)
        return Change(task.service) if self._now.runs(task) else self._now.starting(task)

    def _attempt(self, tasks: list[Task]) -> set[Row]:
        """Do those that fit. Returns the rows whose load fell."""
        relieved: set[Row] = set()
        for task in tasks:
            change = self._change_for(task)
            self._waiting[task] = self._now.shortages(change)
            if not self._waiting[task]:
                del self._waiting[task]
                relieved |= self._do(change)
        return relieved

    def _unblock(self) -> set[Row]:
        """Make room for the most nearly ready task. Returns the rows to look at again."""
        # Another step of its service can lower what a task needs, without relieving any row.
        count = len(self._waiting)
        changed = self._changed
        self._changed = set()
        relieved = self._attempt([task for task in self._waiting if task.service in changed])
        relieved = relieved or self._tidy(sorted(self._now.idle))
        if relieved or len(self._waiting) < count:
            return relieved
        shortages = sorted(self._waiting.values(), key=len)
        for short in shortages[:_WAITERS] if self._parking else ():
            if change := next(self._parkings(short), None):
                return self._park(change) | short
        return self._take_down(shortages[0])

    def _parkings(self, short: set[Row]) -> Iterator[Change]:
        now = self._now
        tried = self._parkings_tried
        for slot in dict.fromkeys(instance.slot for instance in self._idle_on(short)):
            tried[slot] += 1
            if tried[slot] <= _MOST_TRIES and (change := park_standby(now, slot, short)):
                yield change
        holders = (route for route in self._holders(short) if tried[route.demand] < _MOST_TRIES)
        for route in islice(holders, _CANDIDATES):
            tried[route.demand] += 1
            if change := park_demand(now, route, short, self._final_load):
                yield change

    def _idle_on(self, rows: set[Row]) -> list[Instance]:
        """The surplus instances that load any of these rows."""
        idle = (instance for slot in sorted(self._now.idle) for instance in self._now.surplus(slot))
        return [instance for instance in idle if any(row in rows for row, _ in self._now.overhead(instance))]

    def _park(self, change: Change) -> set[Row]:
        if change.demand is not None:
            final = self._plan.route[change.demand]
            if change.route == final:
                del self._waiting[final]
            else:
                self._waiting.setdefault(final, set())
        return self._do(change)

    def _take_down(self, short: set[Row]) -> set[Row]:
        now = self._now
        idle = [instance for slot in sorted(now.idle) for instance in now.surplus(slot)]
        blocking = self._idle_on(short)
        up = [task for task in self._waiting if isinstance(task, Route) and task.demand in now.routes]
        holders = (route for route in self._holders(short) if self._plan.route[route.demand] in self._waiting)
        victim = None if blocking else next(holders, None) or min(up, key=self._rate, default=None)
        if victim:
            relieved = self._do(now.switching(victim.service, victim.demand, None), interrupts=True)
            return relieved | self._waiting[self._plan.route[victim.demand]]
        if idle:
            instance = (blocking or idle)[0]
            return self._do(now.priced(Change(instance.service, stop=[instance])), below_minimum=True) | short
        # With all else in place, only the checker's slack can be in the way.
        task = next(iter(self._waiting))
        del self._waiting[task]
        return self._do(self._change_for(task))

    def _holders(self, rows: set[Row]) -> list[Route]:
        """The routes in force that load any of these rows: first those that must change anyway, the smallest first."""
        routes = (self._now.live[name] for name in self._now.demands_on(rows))
        return sorted(routes, key=lambda r: (r == self._plan.route[r.demand], self._rate(r), r.demand))

    def _rate(self, route: Route) -> float:
        return self._problem.demand[route.demand].rate

    @cached_property
    def _final_load(self) -> Load:
        return IntermediateState(self._problem, self._plan, self._plan).load

    def _resize(self, pools: dict[PoolSite, int], *, growing: bool) -> None:
        for site, count in pools.items():
            if (count > 0) == growing:
                self._do(self._now.priced(Change("", pools={site: count})))

    def _do(self, change: Change, *, interrupts: bool = False, below_minimum: bool = False) -> set[Row]:
        """Carry out a change, and note its steps. Returns the rows whose load fell."""
        now = self._now
        pools = change.pools.items()
        actions = list(now.pools.apply({site: count for site, count in pools if count > 0}))
        actions += [self._start(instance, change) for instance in change.start]
        if change.demand is not None:
            detour = change.route is not None and change.route != self._plan.route[change.demand]
            step = Action(0, Verb.REROUTE, change.service, demand=change.demand, route=change.route)
            actions.append(replace(step, interrupts=interrupts, temporary=detour))
        actions += [replace(self._about(Verb.STOP, instance), below_minimum=below_minimum) for instance in change.stop]
        actions += now.pools.apply({site: count for site, count in pools if count < 0})
        now.apply(change)
        self.harm += interrupts or below_minimum
        if actions:
            self._changes.append((change, actions))
            self._changed.add(change.service)
        return {row for row, amount in change.net.items() if amount < 0}

    def _start(self, instance: Instance, change: Change) -> Action:
        temporary = instance not in self._now.wanted
        source = self._sources.get(instance)
        left = [*change.stop, *(change.old.instances if change.old else ())]
        replaced = [old.server for old in left if old.slot == instance.slot and old not in self._now.wanted]
        if temporary and replaced:
            # It holds the state in between, and hands it on to the instance that was to take it over.
            source = replaced[0]
            for heir, server in self._sources.items():
                if (heir.slot, server) == (instance.slot, source):
                    self._sources[heir] = instance.server
        if source not in self._now.running[instance.slot]:
            source = None
        action = self._about(Verb.START if source is None else Verb.MIGRATE, instance)
        return replace(action, from_server=source, temporary=temporary)

    def _about(self, verb: Verb, instance: Instance) -> Action:
        function = self._problem.function_at(instance.slot).id if self._problem.has_slot(instance.slot) else None
        return Action(0, verb, instance.service, instance.position, function, instance.server)
