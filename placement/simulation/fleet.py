"""The instances that really run, as orders to start and to stop them are carried out."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

from placement.model.checker import pool_can_run
from placement.model.current_plan import left_alone
from placement.model.plan import Instance, Plan, PoolId, PoolSite
from placement.model.problem import Problem
from placement.model.schedule import Schedule, Timing, Underway
from placement.planning.operations.power import functions_by_server

Sizes = Mapping[PoolSite, int]


class Turnover(NamedTuple):
    """The instances that came and went.

    Attributes:
        started: The pooled ones that became ready, by function and server.
        stopped: The pooled ones that began to drain.
        retired: The services' own ones that began to drain.
    """

    started: Counter[PoolSite]
    stopped: Counter[PoolSite]
    retired: list[Instance]


class Fleet:
    """Carries out orders, one step at a time. An instance carries traffic `start_minutes` after its order.

    Nothing is stopped while its successor is starting, and new routes wait for their instances. An order that is no
    longer wanted lapses, and costs nothing.

    Attributes:
        running: The plan that carries the traffic: its routes, and the instances that are ready. None at first.
        wait: The most steps ahead for which an order comes too late, over all functions.
    """

    def __init__(
        self, problem: Problem, step: timedelta, current: Plan | None, underway: Iterable[Underway] | None = None
    ) -> None:
        """Start from the current plan. `underway` has its pooled instances, if those are not the plan's own."""
        self._problem = problem
        self._step = step
        self._timing = {function.id: Timing.of(function, step) for function in problem.functions}
        self.wait = max((timing.wait for timing in self._timing.values()), default=0)
        self.running = left_alone(problem, current) if current and self.wait else current

        # For each coming step: the instances that become ready, those that drain, and any routes that take over.
        self._ordered = [Counter[PoolSite]() for _ in range(self.wait + 1)]
        longest_drain = max((timing.drain for timing in self._timing.values()), default=0)
        self._draining = [Counter[PoolSite]() for _ in range(longest_drain + 1)]
        self._switches: list[Plan | None] = [None] * (self.wait + 1)
        self._turnover = Turnover(Counter(), Counter(), [])
        self._waking: dict[str, int] = {}  # the steps that orders still wait for each server that was woken in haste
        self._has_sleepers = any(server.can_sleep for server in problem.network.servers)
        if underway is not None:
            self._resume([state for state in underway if pool_can_run(problem, state.site)])

    @property
    def underway(self) -> tuple[Underway, ...] | None:
        """What runs, and what earlier orders have yet to bring, as the next step begins. None if nothing runs yet."""
        if self.running is None:
            return None
        ready = self.running.pool_sizes
        states = []
        for site in sorted(set(ready).union(*self._ordered, *self._draining)):
            if pool_can_run(self._problem, site):
                timing = self._timing[site[0]]
                ordered = tuple(counts[site] for counts in self._ordered[: timing.wait])
                draining = tuple(counts[site] for counts in self._draining[: timing.drain])
                states.append(Underway(*site, ready[site], ordered, draining))
        return tuple(states)

    def advance(self, plan: Plan, wanted: Sequence[Sizes] = ()) -> Plan:
        """Give the orders that are due, begin the next step, and return the plan that carries its traffic.

        Args:
            plan: The routes and the services' own instances that are wanted.
            wanted: The pooled instances that are wanted in that step and in the next `wait` ones. The last entry holds
                from then on. By default they are the plan's own.
        """
        wanted = wanted or [plan.pool_sizes]
        if self.running is None:
            self.running = plan.with_pool_sizes(wanted[0])
        asleep = self._still_asleep(plan, wanted)
        reachable = [{site: count for site, count in sizes.items() if site[1] not in asleep} for sizes in wanted]
        self._order(self.running.pool_sizes, reachable)
        is_held_up = asleep and plan.routes != self.running.routes
        carrying = self.running if is_held_up else self._routes_in_force(plan, self.running)

        ready = self.running.pool_sizes + self._ordered.pop(0)
        self._ordered.append(Counter())
        if carrying.routes != self.running.routes and self._empty_pools(carrying, ready):
            carrying = self.running
        if carrying is plan:
            ready = self._without_surplus(plan, ready, Counter(wanted[0]))
        self._switch_to(carrying.with_pool_sizes(ready), already_drained=0)
        self._draining = [*self._draining[1:], Counter()]
        return self.running

    def hurry(self, plan: Plan) -> bool:
        """Switch to a plan within the present step, if all that it starts is ready by then. Say whether it was.

        A server that sleeps has to wake first, since nobody foresaw that it would be needed.
        """
        assert self.running is not None
        problem = self._problem
        minutes = [problem.function[name].start_minutes for name in self._functions_to_start(plan, self.running)]
        minutes += self._wake_for(plan, self.running)
        if timedelta(minutes=max(minutes, default=0)) >= self._step:
            return False
        self._switches = [None] * len(self._switches)
        self._switch_to(plan, already_drained=1)
        return True

    def wake(self, unforeseen: Sizes) -> None:
        """Let the orders for these pooled instances wait for their servers, if those sleep."""
        if self.running is not None and self._has_sleepers:
            self._wake_for(Plan().with_pool_sizes(Counter(unforeseen)), self.running)

    def follow(self, plan: Plan, schedule: Schedule, steps: int) -> None:
        """Carry out the first steps of a schedule that goes with this plan."""
        for step in range(steps):
            self.advance(plan, wanted_from(schedule, step, self.wait))

    def take_turnover(self) -> Turnover:
        """Return the instances that have come and gone since this was last asked."""
        turnover = self._turnover
        self._turnover = Turnover(Counter(), Counter(), [])
        return turnover

    def _wake_for(self, plan: Plan, running: Plan) -> list[float]:
        """Wake the sleeping servers that a plan needs. Return the minutes until each one's instances are ready."""
        problem = self._problem
        awake = {server for sites in (*self._ordered, *self._draining) for _, server in sites}
        awake.update(functions_by_server(problem, running))
        minutes = []
        for name, functions in functions_by_server(problem, replace(plan, fallbacks=())).items():
            server = problem.network.server[name]
            if server.can_sleep and name not in awake:
                slowest = max(functions, key=lambda function: function.start_minutes)
                from_sleep = Timing.of(slowest, self._step, server.wake_minutes)
                self._waking.setdefault(name, from_sleep.wait - self._timing[slowest.id].wait)
                minutes.append(slowest.start_minutes + server.wake_minutes)
        return minutes

    def _still_asleep(self, plan: Plan, wanted: Sequence[Sizes]) -> set[str]:
        """Let a step pass for the servers that are waking. Return those that can take no order in it."""
        if not self._waking:
            return set()
        needed = {instance.server for instance in plan.instances} | {server for sizes in wanted for _, server in sizes}
        self._waking = {name: steps - 1 for name, steps in self._waking.items() if name in needed}
        return {name for name, steps in self._waking.items() if steps >= 0}

    def _resume(self, states: list[Underway]) -> None:
        self.running = (self.running or Plan()).with_pool_sizes(+Counter({state.site: state.ready for state in states}))
        for state in states:
            for counts, count in zip(self._ordered, state.ordered, strict=False):
                counts[state.site] = count
            for counts, count in zip(self._draining, state.draining, strict=False):
                counts[state.site] = count

    def _order(self, ready: Counter[PoolSite], wanted: Sequence[Sizes]) -> None:
        """Order what each pool would lack in the first step that an order can reach, and drop needless orders."""
        for site in set().union(*wanted, *self._ordered):
            wait = self._timing[site[0]].wait
            count = ready[site]
            for ahead in range(wait + 1):
                most = wanted[min(ahead, len(wanted) - 1)].get(site, 0)
                lacking = max(0, most - count)
                arriving = lacking if ahead == wait else min(lacking, self._ordered[ahead][site])
                self._ordered[ahead][site] = arriving
                count = min(count + arriving, most)
        self._ordered = [+counts for counts in self._ordered]

    def _routes_in_force(self, plan: Plan, running: Plan) -> Plan:
        """Return the plan whose routes carry the next step. New ones wait until their instances can be ready."""
        if not self.wait or (plan.routes == running.routes and plan.standby == running.standby):
            self._switches = [None] * len(self._switches)
            return plan
        if plan not in self._switches:
            wait = max((self._timing[name].wait for name in self._functions_to_start(plan, running)), default=0)
            self._switches[wait:] = [plan] + [None] * (self.wait - wait)
        due = self._switches.pop(0)
        self._switches.append(None)
        return plan if due == plan else due or running

    def _functions_to_start(self, plan: Plan, running: Plan) -> set[str]:
        """Return the functions of which a plan has an instance that does not run."""
        own = set(plan.instances).difference(running.instances)
        pooled = {function for function, _ in plan.pool_sizes - running.pool_sizes}
        return pooled | {self._problem.function_at(instance.slot).id for instance in own}

    def _empty_pools(self, plan: Plan, sizes: Sizes) -> set[PoolId]:
        """Return the pools that a plan's routes use, and that have none of these instances."""
        services = self._problem.service
        used = {(services[route.service].chain[at], route.servers[at]) for route in plan.routes for at in route.pooled}
        return used.difference((function, self._problem.pool_host(function, server)) for function, server in sizes)

    def _without_surplus(self, plan: Plan, ready: Counter[PoolSite], wanted: Counter[PoolSite]) -> Counter[PoolSite]:
        """Stop the instances that are not wanted, but none of a pool that waits for others, or would vanish in use."""
        host = self._problem.pool_host
        waiting = {(function, host(function, server)) for function, server in wanted - ready}
        kept = ready & wanted
        if kept.keys() != ready.keys():
            waiting |= self._empty_pools(plan, kept)
        if waiting:
            kept |= Counter({site: count for site, count in ready.items() if (site[0], host(*site)) in waiting})
        return kept

    def _switch_to(self, plan: Plan, already_drained: int) -> None:
        """Let a plan carry the traffic, and note the instances that come and go."""
        before = self.running
        assert before is not None
        self.running = plan
        if plan is before:
            return
        self._turnover.started.update(plan.pool_sizes - before.pool_sizes)
        staying = set(plan.instances)
        self._turnover.retired.extend(instance for instance in before.instances if instance not in staying)
        for site, count in (before.pool_sizes - plan.pool_sizes).items():
            if pool_can_run(self._problem, site):
                self._turnover.stopped[site] += count
                for counts in self._draining[: max(0, self._timing[site[0]].drain - already_drained)]:
                    counts[site] += count


def wanted_from(schedule: Schedule, step: int, wait: int) -> list[Counter[PoolSite]]:
    """Return a schedule's pooled instances in a step and the next `wait` ones. Its last step holds after its end."""
    return [schedule.sizes_at(min(ahead, schedule.steps - 1)) for ahead in range(step, step + wait + 1)]
