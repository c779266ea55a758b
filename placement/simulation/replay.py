"""The replay: real traffic arrives step by step, and each step is scored."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise
from statistics import fmean

import numpy as np

from placement.model.actions import moves
from placement.model.checker import check
from placement.model.plan import Plan
from placement.model.problem import RUNNING_TERMS, without_survive
from placement.model.terms import relocation_cost
from placement.planning.costs import Costs
from placement.planning.loads import Floats, Loads, excess_of, fixed_cost, running_counts, servers_of
from placement.planning.planner import Planner
from placement.simulation.loop import Savable, World, play
from placement.simulation.recording import Measured, Observation, Recording, TrafficPolicy

_AVERAGED = ("reward", "links_used")


@dataclass(frozen=True, slots=True)
class Step:
    """What happened in one step."""

    planned_moves: int
    forced_moves: int
    scale_ins: int
    replica_hours: float
    cloud_hours: float
    overload: float  # Mbit/s over capacity or not served, times hours
    violations: int  # 1 if there was any
    deployments: int  # new pooled instances
    deployment_cost: float
    running_cost: float  # by the prices of servers, functions and links, and the servers' fixed costs, for an hour
    reward: float  # the free share of the fullest link in use, with the background
    links_used: float  # the share of the limited links
    relocation_cost: float = 0.0

    def cost(self, costs: Costs) -> float:
        moving = costs.planned_move * self.planned_moves + costs.forced_move * self.forced_moves
        running = costs.replica_hour * self.replica_hours + costs.cloud_hour * self.cloud_hours
        priced = self.deployment_cost + self.running_cost + self.relocation_cost
        return moving + running + costs.overload * self.overload + priced


@dataclass(frozen=True, slots=True)
class PolicyRun:
    steps: tuple[Step, ...]
    costs: Costs
    delay: float  # ms: the mean over traffic, at the real rates of each period's first step
    learned: Savable | None = None

    @property
    def totals(self) -> Mapping[str, float]:
        sums = {item.name: float(sum(getattr(step, item.name) for step in self.steps)) for item in fields(Step)}
        return {
            "total_cost": sum(step.cost(self.costs) for step in self.steps),
            "migrations": sums["planned_moves"] + sums["forced_moves"],
            **sums,
            **{name: fmean(getattr(step, name) for step in self.steps) for name in _AVERAGED},
            "delay": self.delay,
        }


def replay(
    policy: TrafficPolicy,
    planner: Planner,
    recording: Recording,
    *,
    current_plan: Plan | None = None,
    free_start: bool = True,
) -> PolicyRun:
    """A step that overloads the plan is counted, and a repair for its rates follows.

    Without a plan `current_plan`, the first plan moves nothing, and with `free_start` its deployments are free too.
    """
    world = _Replay(policy, planner, recording, current_plan, free_start)
    play(policy, world)
    return PolicyRun(tuple(world.steps), planner.costs, float(world.delay / (world.carried or 1.0)), policy.learned)


class _Replay(World[Observation, Planner, Plan, Measured]):
    def __init__(
        self, policy: TrafficPolicy, planner: Planner, recording: Recording, current_plan: Plan | None, free_start: bool
    ) -> None:
        self.tools = planner
        self._policy = policy
        self._recording = recording
        self._free_start = free_start
        self.steps: list[Step] = []
        self.delay = self.carried = 0.0
        self._plan = current_plan
        self._links = [(first, second) for kind, first, second in planner.rows.index if kind == "link"]
        self._limited = [("link", *hop) in planner.rows.index for hop in planner.infrastructure.network.link]

    def moments(self) -> Iterator[Observation]:
        recording = self._recording
        for now in range(recording.start, recording.actual.shape[1]):
            yield Observation(
                past=recording.seen[:, :now],
                outlook=recording.outlook.until(now),
                plan=self._plan,
                scheduled=(now - recording.start) % self.tools.period == 0,
                future=np.nan_to_num(recording.actual[:, now:]) if self._policy.foresees else None,
                hour=now * self.tools.step_hours,
                joint=partial(recording.cases, now) if recording.cases else None,
                inherited=now == recording.start,
            )

    def carry_out(self, observation: Observation, choice: Plan | None) -> Measured:
        planner = self.tools
        recording = self._recording
        now = observation.step
        before = self._plan
        planned = choice or before
        rates = np.nan_to_num(recording.actual[:, now])
        hours = planner.step_hours
        assert planned is not None, "A policy must answer its first step with a plan."
        if planned is not before or observation.inherited:
            self._loads = Loads.of(planner.rows, planned)
        other: Floats = np.zeros(len(self._links))
        if recording.background is not None:
            other = recording.background[self._limited, now - recording.start]
        lost = self._loads.lost(rates, other)
        shares = self._loads.shares(rates[:, None])[:, 0]
        plan = planned
        if excess_of(shares).any():
            known = np.where(np.isnan(recording.actual[:, now]), recording.seen[:, now], rates)
            plan = self._policy.repair(known, planned, planner)
            self._loads = Loads.of(planner.rows, plan)
        self._plan = plan

        (planned_moves, early) = _changes(before, planned)
        (forced_moves, late) = _changes(planned, plan)
        replicas, cloud = running_counts(planner.rows.problem, planned)
        started = planned.pool_sizes - (before or (planned if self._free_start else Plan())).pool_sizes
        started += plan.pool_sizes - planned.pool_sizes
        used = np.flatnonzero(shares[: len(self._links)] > 0)
        self.steps.append(
            Step(
                planned_moves,
                forced_moves,
                early + late,
                replicas * hours,
                cloud * hours,
                lost * hours,
                lost > 0,
                started.total(),
                sum(planner.rows.problem.pools[name].deploy_cost * count for (name, _), count in started.items()),
                self._assess(planned, plan, rates, observation.scheduled) * hours,
                max(0.0, 1.0 - float((shares[used] + other[used]).max(initial=0.0))),
                len(used) / max(1, len(self._links)),
                sum(
                    relocation_cost(planner.rows.problem, b, a) for a, b in pairwise([before, planned, plan]) if a and b
                ),
            )
        )
        hops = [self._links[row] for row in used]
        capacity = planner.rows.capacity[used]
        total, own = ((x * capacity).tolist() for x in (shares[used] + other[used], shares[used]))
        return Measured(dict(zip(hops, total, strict=True)), dict(zip(hops, own, strict=True)))

    def _assess(self, planned: Plan, repaired: Plan, rates: Floats, scheduled: bool) -> float:
        """Note the delays, and return the hourly cost of the plan that carried the step in the end."""
        planner = self.tools
        if scheduled or planner.priced:
            problem = planner.problem(rates)
            if problem.rules.survive:  # Fallbacks are slow to check, and cost nothing.
                problem = without_survive(problem)
            assessment = check(problem, planned, planned)
        for name, delay in assessment.delays.items() if scheduled else ():
            self.delay += problem.demand[name].rate * delay
            self.carried += problem.demand[name].rate
        if not planner.priced:
            return fixed_cost(planner.rows.problem, servers_of(repaired))
        terms = (assessment if repaired is planned else check(problem, repaired)).terms
        return sum(terms[term] for term in RUNNING_TERMS)


def _changes(before: Plan | None, after: Plan) -> tuple[int, int]:
    """Moves and scale-ins."""
    if before is None or before is after:
        return 0, 0
    moved = len(moves(before, after))
    gone = set(before.instances) - set(after.instances)
    return moved, sum(instance.slot in after.hosts for instance in gone) - moved
