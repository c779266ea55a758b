"""The order of the changes from one plan to the next: make before break, wherever capacity allows."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import inf

from placement.explain.change_list.grouping import ChangeSteps, in_groups
from placement.explain.change_list.intermediate_state import Change, IntermediateState, Load, instances_on
from placement.explain.change_list.parking import park_demand, park_pooled, park_standby
from placement.explain.change_list.staging import next_stage
from placement.model.actions import Action, Verb, moves, whole_weights
from placement.model.footprint import Row
from placement.model.plan import Instance, Plan, PoolId, PoolSite, Route, Slot
from placement.model.problem import Problem

_MOST_TRIES = 4  # to park one demand or position
_MOST_CANDIDATES = 30  # demands to try to park, each time that nothing can go next
_MOST_WAITERS = 5  # tasks to try to make room for, likewise
_LARGE_STAGE = 10  # percent of a demand. Smaller stages take more steps than waiting on spare room does.
_SMALL_STAGE = 1
_PARTS_TO_PARK = (0.5, 0.2, 0.05)  # of a split demand, where no spare room takes a whole route


@dataclass(frozen=True, slots=True)
class _Switch:
    """The task of putting a demand on its new routes."""

    service: str
    demand: str


@dataclass(frozen=True, slots=True)
class _Growth:
    """The task of starting one of the pooled instances on a server, unless traffic has started it by then."""

    site: PoolSite
    number: int
    service: None = None


Task = _Switch | _Growth | Instance  # the last is a standby instance to start


def list_actions(problem: Problem, previous: Plan, plan: Plan) -> list[Action]:
    """Order the changes so that, at the problem's rates, no step takes a link, server or pool over capacity.

    What is over capacity already is never loaded further, and no position falls below its minimum number of
    instances. Where nothing can go next, a split demand shifts in stages, or what stands in the way waits on spare
    room. If none is found, it is taken down until there is room, and that step says so.

    Args:
        problem: The problem that the new plan answers.
        previous: The current plan, which is `Plan()` if nothing runs yet.
        plan: The new plan.

    Returns:
        The steps, numbered from 1. Those with the same `group` can run at once.
    """
    with_detours = _Changeover(problem, previous, plan, may_park=True)
    changes = with_detours.run()

    has_detours = any(action.temporary for _, actions in changes for action in actions)
    if with_detours.harmful_steps and has_detours:
        # Detours that did not avoid every interruption may have avoided none.
        direct = _Changeover(problem, previous, plan, may_park=False).run(most_harmful_steps=with_detours.harmful_steps)
        if direct:
            changes = direct
    return in_groups(IntermediateState(problem, previous, plan), changes)


class _Changeover:
    """One attempt at ordering the changes.

    A method that carries out changes returns the rows whose load fell, so that the tasks which wait for those rows are
    tried again.

    Attributes:
        harmful_steps: The steps so far that interrupt a demand, or take a position below its minimum.
    """

    def __init__(self, problem: Problem, previous: Plan, plan: Plan, *, may_park: bool) -> None:
        self._problem = problem
        self._previous = previous
        self._plan = plan
        self._may_park = may_park

        self._state = IntermediateState(problem, previous, plan)
        self._sources = moves(previous, plan)  # the server from which each new instance takes over its state
        self._changes: list[ChangeSteps] = []
        self._waiting: dict[Task, set[Row]] = {}  # with the rows on which each lacked room, when it was last tried
        self._changed_services: set[str] = set()  # since their tasks were last tried together
        self._parkings_tried = Counter[str | Slot]()
        self._partial_parkings_tried = Counter[str]()
        self.harmful_steps = 0

    def run(self, most_harmful_steps: float = inf) -> list[ChangeSteps]:
        """Return the changes in order, or none if more of their steps would do harm than this."""
        self._stop_what_is_not_needed()

        # A pooled instance that nothing waits for starts last, so that it takes no room which others need on the way.
        for list_tasks in (self._tasks, self._growth_tasks):
            self._waiting = {task: set() for task in list_tasks()}
            ready = list(self._waiting)
            while self._waiting:
                relieved = self._do_those_that_fit(ready) if ready else self._unblock()
                if self.harmful_steps > most_harmful_steps:
                    return []
                ready = [task for task, rows in self._waiting.items() if not rows or not rows.isdisjoint(relieved)]

        self._stop_surplus(sorted(self._state.slots_with_surplus))
        for site, count in sorted(self._state.pools.remaining().items(), key=lambda item: item[1] > 0):
            self._do(self._state.with_loads(Change("", pools={site: count})))
        return self._changes

    def _stop_what_is_not_needed(self) -> None:
        """Free room at the outset: stop the idle instances, and the demands that the new plan does not serve."""
        state = self._state
        self._shrink_pools(site for site, count in state.pools.remaining().items() if count < 0)

        for route in self._previous.route.values():
            successor = self._plan.route.get(route.demand)
            if successor is None or successor.service != route.service:
                self._do(state.change_to_switch(route.service, route.demand, ()))

        # An idle instance that moves stays until its successor has taken over its state, or its room is needed.
        moving = {instance.slot for instance in self._sources}
        self._stop_surplus(slot for slot in self._previous.hosts if slot not in moving)

    def _tasks(self) -> list[Task]:
        """List what is left to do. A standby instance goes last, unless its position runs and is below its minimum."""
        state = self._state
        spares = [spare for spare in self._plan.standby if not state.runs(spare)]
        switches = [self._switch(name) for name in self._plan.routes_of if not self._has_arrived(name)]

        overdue = []
        awaited = []
        for growth in self._growth_tasks():
            pool = state.pools.pool_of(growth.site)
            if pool and state.is_short(pool):
                overdue.append(growth)
            elif pool and (state.pools.shrinking_sites(pool) or pool[0] in state.pools.minimums):
                awaited.append(growth)
        return [*filter(state.is_overdue, spares), *overdue, *switches, *spares, *awaited]

    def _growth_tasks(self) -> list[_Growth]:
        """List the pooled instances that have still to start, of those whose order matters."""
        pools = self._state.pools
        sites = filter(pools.is_interwoven, pools.remaining())
        return [_Growth(site, number) for site in sites for number in range(pools.starts_left(site, {}))]

    def _switch(self, demand: str) -> _Switch:
        return _Switch(self._plan.route[demand].service, demand)

    def _has_arrived(self, demand: str) -> bool:
        return self._state.is_final(demand, self._state.routes.get(demand, ()))

    def _stop_surplus(self, slots: Iterable[Slot]) -> set[Row]:
        """Stop the surplus instances of these positions, as far as their minimum allows."""
        relieved: set[Row] = set()
        for slot in slots:
            if self._state.surplus(slot):
                relieved |= self._do(self._state.change_to_stop_surplus(slot))
        return relieved

    def _shrink_pools(self, sites: Iterable[PoolSite]) -> set[Row]:
        """Stop the pooled instances on these servers that their pools can do without."""
        relieved: set[Row] = set()
        for site in sites:
            relieved |= self._do(self._state.change_to_shrink(site))
        return relieved

    def _change_for(self, task: Task) -> Change:
        if isinstance(task, _Switch):
            return self._state.change_to_switch(task.service, task.demand, self._plan.routes_of[task.demand])
        if isinstance(task, _Growth):
            is_left = self._state.pools.starts_left(task.site, {}) > 0
            return self._state.change_to_grow(task.site) if is_left else Change("")
        if self._state.runs(task):
            return Change(task.service)  # It has started with the first instance of its position.
        return self._state.change_to_start(task)

    def _do_those_that_fit(self, tasks: Iterable[Task]) -> set[Row]:
        """Carry out the tasks that have room, and note for each of the others where it has none."""
        relieved: set[Row] = set()
        for task in tasks:
            change = self._change_for(task)
            if rows := self._state.rows_without_room(change):
                self._waiting[task] = rows
            else:
                del self._waiting[task]
                relieved |= self._do(change)
        return relieved

    def _unblock(self) -> set[Row]:
        """Make room for the most nearly ready task, in the least harmful way. Return the rows to look at again."""
        # Another step of its service can lower what a task needs, without relieving any row.
        waiting_before = len(self._waiting)
        affected = [task for task in self._waiting if task.service in self._changed_services]
        self._changed_services = set()
        relieved = self._do_those_that_fit(affected)
        if not relieved:
            relieved = self._stop_surplus(sorted(self._state.slots_with_surplus))
        if relieved or len(self._waiting) < waiting_before:
            return relieved

        tasks = sorted(self._waiting, key=lambda task: (isinstance(task, _Growth), len(self._waiting[task])))
        awaited = [self._waiting[task] for task in tasks]
        all_awaited = set[Row]().union(*awaited)
        blocking = self._state.pools.stopping_on(all_awaited)
        relieved = self._shrink_pools(filter(self._state.pools.is_interwoven, blocking))
        if not relieved:
            relieved = self._stop_pooled_early(awaited)
        if not relieved and self._may_park:
            relieved = self._take_detour(awaited, all_awaited)
        return relieved or self._take_down(awaited[0])

    def _stop_pooled_early(self, awaited: list[set[Row]]) -> set[Row]:
        """Stop, at each site, one instance that is in the way and without which its site-wide pool carries its load."""
        state = self._state
        relieved: set[Row] = set()
        nodes = set[str]()
        for site, pool in (found for rows in awaited for found in self._site_pools_on(rows)):
            change = Change("")
            if pool[1] not in nodes and state.add_early_stop(change, site):
                nodes.add(pool[1])
                relieved |= self._do(change)
        return relieved

    def _take_detour(self, awaited: list[set[Row]], all_awaited: set[Row]) -> set[Row]:
        """Make room without harm, in the way that takes the fewest steps. Return no rows if none is found."""
        if relieved := self._shift_stages(all_awaited, _LARGE_STAGE, may_exceed_split=False):
            return relieved
        for rows in awaited[:_MOST_WAITERS]:
            if change := self._find_parking(rows):
                return self._do_detour(change) | rows

        for least_percent, may_exceed_split in ((_SMALL_STAGE, False), (_LARGE_STAGE, True), (_SMALL_STAGE, True)):
            if relieved := self._shift_stages(all_awaited, least_percent, may_exceed_split=may_exceed_split):
                return relieved
        for rows in awaited[:_MOST_WAITERS]:
            if change := self._find_partial_parking(rows):
                # Whoever waited for that room goes first, or the parked share would just come back.
                relieved = self._do_detour(change) | rows
                return relieved | self._shift_stages(
                    all_awaited, _SMALL_STAGE, may_exceed_split=True, last=change.demand
                )
        return set()

    def _shift_stages(
        self, awaited: set[Row], least_percent: int, *, may_exceed_split: bool, last: str | None = None
    ) -> set[Row]:
        """Shift each waiting split demand as far off the awaited rows as there is room for, the demand `last` last.

        Returns:
            The rows to look at again, which are none if nothing has shifted.
        """
        state = self._state
        to_free = state.with_pools_in_the_way(awaited)
        candidates = [task for task in self._waiting if isinstance(task, _Switch) and self._is_split(task.demand)]
        relieved: set[Row] = set()
        for task in sorted(candidates, key=lambda task: task.demand == last):
            if task.demand not in state.live_routes:
                continue
            change = next_stage(
                state, task.demand, to_free, least_percent=least_percent, may_exceed_split=may_exceed_split
            )
            if change:
                relieved |= self._waiting[task]
                relieved |= self._do_detour(change)
        return relieved

    def _find_parking(self, rows: set[Row]) -> Change | None:
        """Find a change that takes an idle or pooled instance, or else a demand, off these rows to wait elsewhere."""
        state = self._state
        tried = self._parkings_tried
        for slot in dict.fromkeys(instance.slot for instance in self._surplus_on(rows)):
            tried[slot] += 1
            if tried[slot] > _MOST_TRIES:
                continue
            if change := park_standby(state, slot, rows):
                return change

        for site, _ in self._site_pools_on(rows):
            if state.pools.next_stop_is_temporary(site):
                continue
            if change := park_pooled(state, site, rows, self._final_load):
                return change

        names = self._demands_on(state.with_pools_in_the_way(rows))
        for name in islice((name for name in names if tried[name] < _MOST_TRIES), _MOST_CANDIDATES):
            tried[name] += 1
            for route in self._routes_on(name, rows):
                if change := park_demand(state, route, rows, self._final_load):
                    return change
        return None

    def _find_partial_parking(self, rows: set[Row]) -> Change | None:
        """Find a change that takes a part of a waiting split demand off these rows, so that stages have room."""
        tried = self._partial_parkings_tried
        names = self._demands_on(self._state.with_pools_in_the_way(rows))
        candidates = (name for name in names if self._is_split(name) and not self._has_arrived(name))
        for name in islice((name for name in candidates if tried[name] < _MOST_TRIES), _MOST_WAITERS):
            tried[name] += 1
            routes = self._routes_on(name, rows)
            parts = (replace(route, share=part) for part in _PARTS_TO_PARK for route in routes if part < route.share)
            for part in parts:
                if change := park_demand(self._state, part, rows, self._final_load):
                    return change
        return None

    def _do_detour(self, change: Change) -> set[Row]:
        """Carry out a parking or a stage. A demand then waits for its final routes, unless it has just got them."""
        if change.demand is not None:
            task = self._switch(change.demand)
            if self._state.is_final(change.demand, change.routes):
                del self._waiting[task]
            else:
                self._waiting.setdefault(task, set())
        return self._do(change)

    def _take_down(self, rows: set[Row]) -> set[Row]:
        """Make room on these rows by doing harm: stop an instance that keeps a minimum, or interrupt a demand."""
        state = self._state
        if blocking := self._surplus_on(rows):
            return self._stop_below_minimum(blocking[0]) | rows

        for site in filter(state.pools.is_interwoven, state.pools.stopping_on(rows)):
            change = Change("")
            if state.add_early_stop(change, site, keeps_minimum=False):
                return self._do(change, below_minimum=state.breaks_minimum(Change(""), site)) | rows

        for site, pool in self._site_pools_on(rows):
            if state.demands_on({("pool", *pool)}) or state.add_early_stop(Change(""), site, keeps_minimum=False):
                return self._empty_one_instance(site, pool) | rows

        if demand := self._demand_to_interrupt(rows):
            return self._interrupt(demand)

        if surplus := state.all_surplus():
            return self._stop_below_minimum(surplus[0]) | rows

        # With all else in place, only the checker's slack can be in the way.
        task = next(iter(self._waiting))
        del self._waiting[task]
        return self._do(self._change_for(task))

    def _stop_below_minimum(self, instance: Instance) -> set[Row]:
        change = self._state.with_loads(Change(instance.service, stop=[instance]))
        return self._do(change, below_minimum=True)

    def _interrupt(self, demand: str) -> set[Row]:
        """Take a demand down. It then waits for its final routes."""
        task = self._switch(demand)
        relieved = self._do(self._state.change_to_switch(task.service, demand, ()), interrupts=True)
        return relieved | self._waiting.setdefault(task, set())

    def _empty_one_instance(self, site: PoolSite, pool: PoolId) -> set[Row]:
        """Interrupt demands until a full site-wide pool can do without an instance on this server, and stop that."""
        state = self._state
        row = ("pool", *pool)
        relieved: set[Row] = set()
        change = Change("")
        while not state.add_early_stop(change, site, keeps_minimum=False):
            excess = state.load[row] - (state.pools.counts[pool] - 1) * self._problem.pools[pool[0]].size
            rates = {name: state.rate_on(row, name) for name in self._demands_on({row})}
            if not rates:  # It is the last instance of a pool that stays.
                return relieved
            enough = (name for name, rate in rates.items() if rate >= excess)
            relieved |= self._interrupt(next(enough, max(rates, key=rates.__getitem__)))
        relieved |= self._do(change, below_minimum=state.breaks_minimum(Change(""), site))

        # While they are down, all that can leave the server does, so that they are not taken down again for it.
        further = Change("")
        for _ in range(state.pools.stops_left(site, {})):
            state.add_early_stop(further, site)
        return relieved | self._do(further)

    def _demand_to_interrupt(self, rows: set[Row]) -> str | None:
        """Choose a demand that is up and waits for new routes: one on these rows if there is one, and a small one."""
        for name in self._demands_on(rows):
            if self._switch(name) in self._waiting:
                return name

        waiting = (task.demand for task in self._waiting if isinstance(task, _Switch))
        return min((name for name in waiting if name in self._state.routes), key=self._rate, default=None)

    def _site_pools_on(self, rows: set[Row]) -> list[tuple[PoolSite, PoolId]]:
        """List where site-wide pools have still to stop instances that load any of these rows, each with its pool."""
        problem = self._problem
        sites = (site for site in self._state.pools.stopping_on(rows) if site[0] in problem.site_pools)
        return [(site, (site[0], problem.pool_host(*site))) for site in sites]

    def _surplus_on(self, rows: set[Row]) -> list[Instance]:
        """List the surplus instances that load any of these rows."""
        state = self._state
        return [instance for instance in state.all_surplus() if any(row in rows for row, _ in state.overhead(instance))]

    def _demands_on(self, rows: set[Row]) -> list[str]:
        """List the demands that load any of these rows: first those that must change anyway, the smallest first."""

        def order(name: str) -> tuple[bool, float, str]:
            return self._state.is_final(name, self._state.live_routes[name]), self._rate(name), name

        return sorted(self._state.demands_on(rows), key=order)

    def _routes_on(self, demand: str, rows: set[Row]) -> list[Route]:
        """List a demand's live routes that load any of these rows, or a site-wide pool that is in their way."""
        state = self._state
        to_free = state.with_pools_in_the_way(rows)
        return [route for route in state.live_routes[demand] if not to_free.isdisjoint(state.rows_of(route))]

    def _rate(self, demand: str) -> float:
        return self._problem.demand[demand].rate

    def _is_split(self, demand: str) -> bool:
        return self._problem.service_of[demand].split > 1

    @cached_property
    def _final_load(self) -> Load:
        return IntermediateState(self._problem, self._plan, self._plan).load

    def _do(self, change: Change, *, interrupts: bool = False, below_minimum: bool = False) -> set[Row]:
        """Carry out a change, and note its steps."""
        pools = self._state.pools
        actions = pools.apply({site: count for site, count in change.pools.items() if count > 0})
        for instance in change.start:
            actions.append(self._start_step(instance, change))
        if change.demand is not None:
            actions.append(replace(self._reroute_step(change.demand, change), interrupts=interrupts))
        for instance in change.stop:
            actions.append(replace(self._instance_step(Verb.STOP, instance), below_minimum=below_minimum))
        for action in pools.apply({site: count for site, count in change.pools.items() if count < 0}):
            actions.append(replace(action, below_minimum=True) if below_minimum else action)

        self._state.apply(change)
        if interrupts or below_minimum:
            self.harmful_steps += 1
        if actions:
            self._changes.append(ChangeSteps(change, actions))
            self._changed_services.add(change.service)
        return {row for row, amount in change.net_load.items() if amount < 0}

    def _reroute_step(self, demand: str, change: Change) -> Action:
        """Return the step that switches a demand, with all its routes and their weights if it may be split."""
        step = Action(0, Verb.REROUTE, change.service, demand=demand)
        if not change.routes:
            return step

        routes = tuple(sorted(change.routes, key=lambda route: -route.share))
        step = replace(step, route=routes[0], temporary=not self._state.is_final(demand, routes))
        if len(routes) == 1 and not self._is_split(demand):
            return step
        return replace(step, routes=routes, weights=whole_weights([route.share for route in routes]))

    def _start_step(self, instance: Instance, change: Change) -> Action:
        """Return the step that starts an instance, which is a migration if a running one has its state."""
        wanted = self._state.wanted
        is_temporary = instance not in wanted
        source = self._sources.get(instance)
        left = [*change.stop, *instances_on(change.old_routes)]
        replaced = [old.server for old in left if old.slot == instance.slot and old not in wanted]
        if is_temporary and replaced:
            source = replaced[0]
            self._hand_state_on(instance, source)

        if source not in self._state.running[instance.slot]:
            source = None
        verb = Verb.START if source is None else Verb.MIGRATE
        return replace(self._instance_step(verb, instance), from_server=source, temporary=is_temporary)

    def _hand_state_on(self, temporary: Instance, source: str) -> None:
        """Have the instance that was to take over its state from `source` take it from a temporary one instead."""
        for heir, server in self._sources.items():
            if heir.slot == temporary.slot and server == source:
                self._sources[heir] = temporary.server

    def _instance_step(self, verb: Verb, instance: Instance) -> Action:
        """Return an unnumbered step about an instance, which names no function if its position is gone."""
        function = self._problem.function_at(instance.slot).id if self._problem.has_slot(instance.slot) else None
        return Action(0, verb, instance.service, instance.position, function, instance.server)
