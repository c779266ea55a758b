"""The replay: a policy sees only the past and plans, and then the real traffic arrives step by step."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from placement.model.actions import moves
from placement.model.checker import check
from placement.model.plan import Plan
from placement.timeline.costs import Costs
from placement.timeline.loads import Floats, Loads, excess_of, running_counts
from placement.timeline.planner import Planner


@dataclass(frozen=True, slots=True)
class Outlook:
    """Forecasts from ascending origins. The one from origin `o` starts at step `o`, and saw only the steps before."""

    origins: NDArray[np.integer]
    mean: Floats  # (demands, origins, horizon), like upper
    upper: Floats

    def until(self, step: int) -> "Outlook":
        count = np.searchsorted(self.origins, step, "right")
        return Outlook(self.origins[:count], self.mean[:, :count], self.upper[:, :count])


@dataclass(frozen=True, slots=True)
class Recording:
    """The traffic to replay, from step `start` on. Arrays are (demands, steps), in Mbit/s."""

    actual: Floats  # NaN in a gap, which is never scored
    seen: Floats  # what policies learn of it afterwards: gaps filled, false spikes taken out
    start: int
    outlook: Outlook


@dataclass(frozen=True, slots=True)
class Moment:
    """All that a policy may know before a step."""

    past: Floats  # (demands, steps so far)
    outlook: Outlook  # its last forecast is the latest
    plan: Plan | None  # in force
    scheduled: bool  # whether this is a planning time

    @property
    def step(self) -> int:
        return self.past.shape[1]


class Policy(Protocol):
    def decide(self, moment: Moment, planner: Planner) -> Plan | None:
        """A new plan, or None to keep the one in force. It is asked before every step, and must answer the first."""
        ...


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

    def cost(self, costs: Costs) -> float:
        moving = costs.planned_move * self.planned_moves + costs.forced_move * self.forced_moves
        running = costs.replica_hour * self.replica_hours + costs.cloud_hour * self.cloud_hours
        return moving + running + costs.overload * self.overload


@dataclass(frozen=True, slots=True)
class Outcome:
    steps: tuple[Step, ...]
    costs: Costs
    delay: float  # ms: the mean over traffic, at the real rates of each period's first step

    @property
    def totals(self) -> Mapping[str, float]:
        sums = {item.name: float(sum(getattr(step, item.name) for step in self.steps)) for item in fields(Step)}
        return {
            "total_cost": sum(step.cost(self.costs) for step in self.steps),
            "migrations": sums["planned_moves"] + sums["forced_moves"],
            **sums,
            "delay": self.delay,
        }


def replay(policy: Policy, planner: Planner, recording: Recording) -> Outcome:
    """The first plan is free. A step that overloads the plan is counted, and a repair for its rates follows."""
    rows, hours = planner.rows, planner.step_hours
    plan: Plan | None = None
    steps, delay, carried = [], 0.0, 0.0
    for now in range(recording.start, recording.actual.shape[1]):
        scheduled, before = (now - recording.start) % planner.period == 0, plan
        plan = (
            policy.decide(Moment(recording.seen[:, :now], recording.outlook.until(now), plan, scheduled), planner)
            or plan
        )
        assert plan is not None, "A policy must answer its first step with a plan."
        if plan is not before:
            loads = Loads(rows, plan.routes)
        planned, rates = plan, np.nan_to_num(recording.actual[:, now])
        lost = loads.lost(rates)
        if scheduled:
            delays = check(planner.problem(rates), plan).delays
            delay += sum(rates[rows.demands[name]] * value for name, value in delays.items())
            carried += sum(rates[rows.demands[name]] for name in delays)
        if excess_of(loads.shares(rates[:, None])).any():
            plan = planner.repair(np.where(np.isnan(recording.actual[:, now]), recording.seen[:, now], rates), plan)
            loads = Loads(rows, plan.routes)
        (planned_moves, early), (forced_moves, late) = _changes(before, planned), _changes(planned, plan)
        replicas, cloud = running_counts(rows.problem, planned)
        steps.append(
            Step(planned_moves, forced_moves, early + late, replicas * hours, cloud * hours, lost * hours, lost > 0)
        )
    return Outcome(tuple(steps), planner.costs, float(delay / carried) if carried else 0.0)


def _changes(before: Plan | None, after: Plan) -> tuple[int, int]:
    """Moves and scale-ins."""
    if before is None or before is after:
        return 0, 0
    moved, gone = len(moves(before, after)), set(before.instances) - set(after.instances)
    return moved, sum(instance.slot in after.hosts for instance in gone) - moved
