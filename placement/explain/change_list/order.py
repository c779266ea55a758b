"""The order of the changes from one plan to the next: make before break, wherever capacity allows."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import inf

from placement.explain.change_list.grouping import ChangeSteps, in_groups
from placement.explain.change_list.intermediate_state import Change, IntermediateState, Load, instances_on
from placement.explain.change_list.parking import park_demand, park_standby
from placement.explain.change_list.resizing import Resizing
from placement.model.actions import Action, Verb, moves
from placement.model.footprint import Row
from placement.model.plan import Instance, Plan, Route, Slot
from placement.model.problem import Problem

Task = Route | Instance  # to put a demand on its new route, or to start a standby instance

_MOST_TRIES = 4  # to park one demand or position
_MOST_CANDIDATES = 30  # demands to try to park, each time that nothing can go next
_MOST_WAITERS = 5  # tasks to try to make room for, likewise


def list_actions(problem: Problem, previous: Plan, plan: Plan) -> list[Action]:
    """Order the changes so that, at the problem's rates, no step takes a link or server over capacity.

    What is over capacity already is never loaded further, and no position falls below its minimum number of
    instances. Where nothing can go next, what stands in the way waits on spare room. If none is found, it is taken down
    until there is room, and that step says so.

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
        self.harmful_steps = 0

    def run(self, most_harmful_steps: float = inf) -> list[ChangeSteps]:
        """Return the changes in order, or none if more of their steps would do harm than this."""
        self._stop_what_is_not_needed()

        self._waiting = {task: set() for task in self._tasks()}
        ready = list(self._waiting)
        while self._waiting:
            relieved = self._do_those_that_fit(ready) if ready else self._unblock()
            if self.harmful_steps > most_harmful_steps:
                return []
            ready = [task for task, rows in self._waiting.items() if not rows or not rows.isdisjoint(relieved)]

        self._stop_surplus(sorted(self._state.slots_with_surplus))
        self._resize_pools(self._state.pools.remaining(), growing=False)
        self._resize_pools(self._state.pools.remaining(), growing=True)
        return self._changes

    def _stop_what_is_not_needed(self) -> None:
        """Free room at the outset: stop the idle instances, and the demands that the new plan does not serve."""
        state = self._state
        pool_rates = {site: state.pool_rate(site) for site in state.pools.remaining()}
        self._resize_pools(state.pools.resizing_for(pool_rates), growing=False)

        for route in self._previous.route.values():
            successor = self._plan.route.get(route.demand)
            if successor is None or successor.service != route.service:
                self._do(state.change_to_switch(route.service, route.demand, None))

        # An idle instance that moves stays until its successor has taken over its state, or its room is needed.
        moving = {instance.slot for instance in self._sources}
        self._stop_surplus(slot for slot in self._previous.hosts if slot not in moving)

    def _tasks(self) -> list[Task]:
        """List what is left to do. A standby instance goes last, unless its position runs and is below its minimum."""
        state = self._state
        spares = [spare for spare in self._plan.standby if not state.runs(spare)]
        routes = [route for route in self._plan.routes if route != state.routes.get(route.demand)]
        return [*filter(state.is_overdue, spares), *routes, *spares]

    def _stop_surplus(self, slots: Iterable[Slot]) -> set[Row]:
        """Stop the surplus instances of these positions, as far as their minimum allows."""
        relieved: set[Row] = set()
        for slot in slots:
            if self._state.surplus(slot):
                relieved |= self._do(self._state.change_to_stop_surplus(slot))
        return relieved

    def _resize_pools(self, resizing: Resizing, *, growing: bool) -> None:
        """Carry out either the growth or the shrinking that a resizing holds."""
        for site, count in resizing.items():
            if (count > 0) == growing:
                self._do(self._state.with_loads(Change("", pools={site: count})))

    def _change_for(self, task: Task) -> Change:
        if isinstance(task, Route):
            return self._state.change_to_switch(task.service, task.demand, task)
        if self._state.runs(task):
            return Change(task.service)  # It has started with the first instance of its position.
        return self._state.change_to_start(task)

    def _do_those_that_fit(self, tasks: list[Task]) -> set[Row]:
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

        awaited = sorted(self._waiting.values(), key=len)
        if self._may_park:
            for rows in awaited[:_MOST_WAITERS]:
                if change := self._find_parking(rows):
                    return self._park(change) | rows
        return self._take_down(awaited[0])

    def _find_parking(self, rows: set[Row]) -> Change | None:
        """Find a change that takes a standby instance, or else a demand, off these rows to wait elsewhere."""
        tried = self._parkings_tried
        for slot in dict.fromkeys(instance.slot for instance in self._surplus_on(rows)):
            tried[slot] += 1
            if tried[slot] > _MOST_TRIES:
                continue
            if change := park_standby(self._state, slot, rows):
                return change

        candidates = (route for route in self._routes_on(rows) if tried[route.demand] < _MOST_TRIES)
        for route in islice(candidates, _MOST_CANDIDATES):
            tried[route.demand] += 1
            if change := park_demand(self._state, route, rows, self._final_load):
                return change
        return None

    def _park(self, change: Change) -> set[Row]:
        """Carry out a parking. A demand then waits for its final route, unless that is where it has just gone."""
        if change.demand is not None:
            final_route = self._plan.route[change.demand]
            if change.route == final_route:
                del self._waiting[final_route]
            else:
                self._waiting.setdefault(final_route, set())
        return self._do(change)

    def _take_down(self, rows: set[Row]) -> set[Row]:
        """Make room on these rows by doing harm: stop an instance that keeps a minimum, or interrupt a demand."""
        state = self._state
        if blocking := self._surplus_on(rows):
            return self._stop_below_minimum(blocking[0]) | rows

        if route := self._route_to_interrupt(rows):
            relieved = self._do(state.change_to_switch(route.service, route.demand, None), interrupts=True)
            return relieved | self._waiting[self._plan.route[route.demand]]

        if surplus := state.all_surplus():
            return self._stop_below_minimum(surplus[0]) | rows

        # With all else in place, only the checker's slack can be in the way.
        task = next(iter(self._waiting))
        del self._waiting[task]
        return self._do(self._change_for(task))

    def _stop_below_minimum(self, instance: Instance) -> set[Row]:
        change = self._state.with_loads(Change(instance.service, stop=[instance]))
        return self._do(change, below_minimum=True)

    def _route_to_interrupt(self, rows: set[Row]) -> Route | None:
        """Choose a demand that is up and waits for a new route: one on these rows if there is one, and a small one."""
        for route in self._routes_on(rows):
            if self._plan.route[route.demand] in self._waiting:
                return route

        still_up = [task for task in self._waiting if isinstance(task, Route) and task.demand in self._state.routes]
        return min(still_up, key=self._rate, default=None)

    def _surplus_on(self, rows: set[Row]) -> list[Instance]:
        """List the surplus instances that load any of these rows."""
        state = self._state
        return [instance for instance in state.all_surplus() if any(row in rows for row, _ in state.overhead(instance))]

    def _routes_on(self, rows: set[Row]) -> list[Route]:
        """List the live routes that load any of these rows: first those that must change anyway, the smallest first."""

        def order(route: Route) -> tuple[bool, float, str]:
            is_final = route == self._plan.route[route.demand]
            return is_final, self._rate(route), route.demand

        return sorted((self._state.live_routes[name] for name in self._state.demands_on(rows)), key=order)

    def _rate(self, route: Route) -> float:
        return self._problem.demand[route.demand].rate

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
            is_detour = change.route is not None and change.route != self._plan.route[change.demand]
            reroute = Action(0, Verb.REROUTE, change.service, demand=change.demand, route=change.route)
            actions.append(replace(reroute, interrupts=interrupts, temporary=is_detour))
        for instance in change.stop:
            actions.append(replace(self._instance_step(Verb.STOP, instance), below_minimum=below_minimum))
        actions += pools.apply({site: count for site, count in change.pools.items() if count < 0})

        self._state.apply(change)
        if interrupts or below_minimum:
            self.harmful_steps += 1
        if actions:
            self._changes.append(ChangeSteps(change, actions))
            self._changed_services.add(change.service)
        return {row for row, amount in change.net_load.items() if amount < 0}

    def _start_step(self, instance: Instance, change: Change) -> Action:
        """Return the step that starts an instance, which is a migration if a running one has its state."""
        wanted = self._state.wanted
        is_temporary = instance not in wanted
        source = self._sources.get(instance)
        left = [*change.stop, *instances_on(change.old_route)]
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
