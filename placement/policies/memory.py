"""Keep a daily plan from taking back the last week's changes, while the traffic is as it was.

Each day's scenarios have other tails. Where two places for a demand are nearly as good, the cheaper one then changes
from day to day, although nothing has happened that an operator could see.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.planning.giving_way.promises import broken_promises
from placement.planning.loads import Floats, Loads
from placement.planning.planner import Planner, Proposal
from placement.planning.resizing import resized
from placement.simulation.observation import Observation, PastChange
from placement.wording import count

_DAY = 24.0
_WEEK = 168.0
_REAL_CHANGE = 0.2  # A peak that differs by more than this share is other traffic, and not a forecast's noise.
_NEGLIGIBLE = 1e-6  # Mbit/s


@dataclass(slots=True)
class Memory:
    """The changes of the last week. Plans for less than a day have to follow the daily cycle, so they do without it."""

    changes: tuple[PastChange, ...] = ()

    def note(self, plan: Plan, observation: Observation, planner: Planner) -> None:
        """Remember the change to a plan, and forget those of more than a week ago."""
        self.changes = self._recent(observation.hour)
        current = observation.plan
        if current is None or planner.period_hours < _DAY:
            return

        # What has to leave a drained server may come back as soon as that is open again.
        rerouted = [
            name for name in _rerouted(current, plan) if _servers(current, name).isdisjoint(planner.rules.drain)
        ]
        if not rerouted:
            return
        left = tuple(route for name in rerouted for route in current.routes_of[name])
        used_before = {instance for route in left for instance in route.instances}
        used_after = {instance for name in rerouted for route in plan.routes_of[name] for instance in route.instances}
        started = tuple(sorted(used_after.difference(current.instances)))
        stopped = tuple(sorted(used_before.difference(plan.instances)))
        self.changes += (PastChange(observation.hour, left, started, stopped, _peaks(observation, planner)),)

    def without_reversals(self, proposal: Proposal, observation: Observation, planner: Planner) -> Proposal:
        """Leave out what takes back a recent change at the same traffic, unless a rule or an overload needs it."""
        changes = self._recent(observation.hour)
        if observation.plan is None or not changes or planner.period_hours < _DAY:
            return proposal
        return _Reversals(changes, proposal, observation.plan, observation, planner).left_out()

    def _recent(self, hour: float) -> tuple[PastChange, ...]:
        # Half a day more, so that a run which is a little late on the seventh day still counts as within the week.
        return tuple(change for change in self.changes if 0 <= hour - change.hour < _WEEK + _DAY / 2)


@dataclass(frozen=True)
class _Reversals:
    """Finds the demands with which a proposal takes back recent changes, and leaves them on their current routes."""

    changes: tuple[PastChange, ...]
    proposal: Proposal
    current: Plan
    observation: Observation
    planner: Planner

    def left_out(self) -> Proposal:
        """Return the proposal without the reversals that it can do without."""
        rerouted = _rerouted(self._staying, self.proposal.plan)
        reversing = list(filter(self._is_reversal, rerouted))
        best = self.proposal
        held: set[str] = set()
        for demands in self._groups(reversing, rerouted):
            found = None if demands <= held else self._holding(held | demands)
            if found:
                best = found
                held |= demands
        if not held:
            return best

        notice = (
            f"This plan leaves {count(len(held), 'demand')} in place, so as not to take back a change of the last week "
            "at much the same traffic. It keeps the rules and carries the forecast just as well."
        )
        result = replace(best.result, seconds=self.proposal.result.seconds)
        return replace(self.proposal, result=result, notices=(*self.proposal.notices, notice))

    def _groups(self, reversing: list[str], rerouted: list[str]) -> Iterator[set[str]]:
        """Yield the demands to try to hold: first with the changes that may count on theirs, and then each alone."""
        linked = [
            {name, *(other for other in rerouted if self._servers_changed[other] & self._servers_changed[name])}
            for name in reversing
        ]
        yield set[str]().union(*linked)
        yield from linked
        yield from ({name} for name in reversing)

    def _is_reversal(self, demand: str) -> bool:
        """Say whether a demand's new routes take back a change that was made for much the same traffic."""
        return any(
            self._takes_back(change, demand) and self._is_same_traffic(change, demand) for change in self.changes
        )

    def _takes_back(self, change: PastChange, demand: str) -> bool:
        """Say whether a demand returns to routes that it left, restarts an instance, or stops a new one."""
        plan = self.proposal.plan
        old = self._staying.routes_of[demand]
        new = plan.routes_of[demand]
        left = {route.way for route in change.left if route.demand == demand}
        returns = {route.way for route in new} == left != {route.way for route in old}
        starts = {instance for route in new for instance in route.instances}.difference(self._staying.instances)
        stops = {instance for route in old for instance in route.instances}.difference(plan.instances)
        return returns or not starts.isdisjoint(change.stopped) or not stops.isdisjoint(change.started)

    def _is_same_traffic(self, change: PastChange, demand: str) -> bool:
        """Compare the peaks of a demand, and of the others on the servers that it would leave or enter."""
        servers = self._servers_changed[demand]
        concerned = {demand, *(route.demand for route in self.current.routes if servers.intersection(route.servers))}
        then = sum(change.peaks.get(name, 0.0) for name in concerned)
        now = sum(self._peaks.get(name, 0.0) for name in concerned)
        return abs(now - then) <= _REAL_CHANGE * then

    def _holding(self, demands: Collection[str]) -> Proposal | None:
        """Return the proposal with these demands on their current routes, or None if the traffic or a rule suffers."""
        problem = self.proposal.problem
        proposed = self.proposal.plan
        routes = [route for route in proposed.routes if route.demand not in demands]
        routes += [route for route in self._staying.routes if route.demand in demands]
        plan = Plan.serving(problem, routes, self._staying.pool_sizes, standby=proposed.standby)
        sized = resized(problem, plan) if problem.pools else None
        if sized:
            plan = sized.plan

        found = Proposal.checked(problem, plan.continuing(self.current), self.current)
        if found is None or self._lost(found.plan) > self._lost(proposed) + _NEGLIGIBLE:
            return None
        return found if self._broken_at_peak(found.plan) <= self._broken_at_peak(proposed) else None

    def _lost(self, plan: Plan) -> float:
        """Return the Mbit/s that a plan loses, added up over the forecast's steps until the next plan."""
        loads = Loads.of(self.planner.rows, plan)
        return float(loads.losses(self._traffic, loads.shares(self._traffic)).sum())

    def _broken_at_peak(self, plan: Plan) -> set[tuple[str, str]]:
        """Return each rule that a plan breaks at the forecast's peaks, with the place."""
        broken = broken_promises(self.planner.problem(self._traffic.max(axis=1)), plan, self.current)
        return {(violation.rule, violation.name) for violation in broken}

    @property
    def _traffic(self) -> Floats:
        return self.observation.forecasts.mean[:, -1, : self.planner.period]

    @cached_property
    def _peaks(self) -> Mapping[str, float]:
        return _peaks(self.observation, self.planner)

    @cached_property
    def _servers_changed(self) -> Mapping[str, set[str]]:
        """The servers that each demand would leave or enter."""
        plan = self.proposal.plan
        return {name: _servers(self._staying, name) ^ _servers(plan, name) for name in _rerouted(self._staying, plan)}

    @cached_property
    def _staying(self) -> Plan:
        return left_alone(self.planner.rows.problem, self.current)


def _rerouted(before: Plan, after: Plan) -> list[str]:
    """List the demands that both plans serve, but on other routes."""
    old = before.routes_of
    return [name for name, routes in after.routes_of.items() if name in old and set(routes) != set(old[name])]


def _servers(plan: Plan, demand: str) -> set[str]:
    return {server for route in plan.routes_of[demand] for server in route.servers}


def _peaks(observation: Observation, planner: Planner) -> dict[str, float]:
    """Return each demand's forecast peak until the next plan, in Mbit/s."""
    peaks = observation.forecasts.latest_peak(planner.period)
    return dict(zip(planner.infrastructure.demands, peaks.tolist(), strict=True))
