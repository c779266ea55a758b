"""What a policy for traffic may know, what it must answer, and what it carries from one run to the next."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import with_config

from placement.errors import PlacementError
from placement.explain.evidence import Phase
from placement.limiting.limits import ForbiddenSteps, StepLimits
from placement.limiting.proposals import objective_of, within
from placement.limiting.selection import PlanMeasure
from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.model.network import Hop
from placement.model.plan import Instance, Plan, Route
from placement.model.schedule import Schedule, ScheduleRecord, Stage, Underway
from placement.planning.autoscaler import Autoscaler
from placement.planning.loads import Floats
from placement.planning.operations.power import with_electricity
from placement.planning.peak import Peak
from placement.planning.planner import Planner, Proposal
from placement.planning.pricing import with_prices
from placement.planning.repair import repair
from placement.planning.scenarios import Ints, WeightedScenarios
from placement.scheduling.timetable import Changeover, Timetable
from placement.simulation.loop import Policy
from placement.solvers.baselines.scaling.knowledge import Knowledge

if TYPE_CHECKING:
    from forecasting import Scenarios

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # the time of traffic that has none
_NOTCH = 0.85  # One notch of caution multiplies a share of capacity by this.


@dataclass(frozen=True, slots=True)
class RecordedForecasts:
    """The forecasts that were made at each planning time.

    Attributes:
        origins: The first step of each forecast, ascending. A forecast saw only the steps before its origin.
        mean: The forecast in Mbit/s, as (demands, origins, horizon).
        upper: Its upper bound, of the same shape.
    """

    origins: Ints
    mean: Floats
    upper: Floats

    def until(self, step: int) -> "RecordedForecasts":
        """Return the forecasts that had been made when this step began."""
        count = np.searchsorted(self.origins, step, "right")
        return RecordedForecasts(self.origins[:count], self.mean[:, :count], self.upper[:, :count])

    def latest_peak(self, steps: int, *, upper: bool = False) -> Floats:
        """Return each demand's peak over the first `steps` of the latest forecast, or of its upper bound."""
        forecast = self.upper if upper else self.mean
        return forecast[:, -1, :steps].max(axis=1)


@dataclass(frozen=True, slots=True)
class Observation:
    """All that a policy may know before a step. Rates are Mbit/s, with a row for each of the planner's demands.

    Attributes:
        past: The traffic so far, as (demands, steps), with gaps filled and false spikes taken out.
        forecasts: Those made so far. The last one is the latest.
        plan: The current plan, or None if nothing runs yet.
        scheduled: Whether this is a planning time.
        future: The traffic from now on, as (demands, steps). Only a policy that `foresees` gets it.
        hour: The time, on a clock that runs on from one observation to the next.
        draw_scenarios: Builds the scenarios of the latest forecast, if there are any.
        peak: Each demand's peak in the whole history, where `past` is only its end. NaN if it is not known.
        inherited: Whether the current plan may be for another infrastructure, other rules or other traffic.
        forbidden: The steps that may not be taken now.
        time: When the step begins.
        underway: The pooled instances that run and that have been ordered. None if they are the current plan's.
        timetable: The change windows and the maintenance until the next decision, if there is a calendar.
        autoscaler: The one that runs on top of the policy's counts, if any.
    """

    past: Floats
    forecasts: RecordedForecasts
    plan: Plan | None
    scheduled: bool
    future: Floats | None = None
    hour: float = 0.0
    draw_scenarios: Callable[[], "Scenarios"] | None = None
    peak: Floats | None = None
    inherited: bool = False
    forbidden: tuple[ForbiddenSteps, ...] = ()
    time: datetime = EPOCH
    underway: tuple[Underway, ...] | None = None
    timetable: Timetable | None = None
    autoscaler: Autoscaler | None = None

    @property
    def step(self) -> int:
        """The number of the step that is about to begin."""
        return self.past.shape[1]

    def changeover(self, plan: Plan) -> Changeover | None:
        """Return the window in which a plan takes over, and what runs until then. None if it waits for none."""
        return self.timetable.changeover(plan) if self.timetable else None

    def phases(self, plan: Plan) -> list[Phase]:
        """Return what runs until a plan's change window, if it waits for one, and then the plan."""
        changeover = self.changeover(plan)
        if changeover and changeover.first:
            return [Phase(changeover.before), Phase(plan, changeover.first)]
        return [Phase(plan)]

    def scenarios(self, step_hours: float, hours: float) -> WeightedScenarios:
        """Return the scenarios of the next `hours`, in steps of `step_hours`.

        Where none can be drawn, they are the bare forecast and the recent past.
        """
        if self.draw_scenarios is None:
            return WeightedScenarios.without_errors(self.forecasts.mean[:, -1], self.past, step_hours, hours)
        drawn = self.draw_scenarios()
        return WeightedScenarios.over(drawn.rates, drawn.weights, drawn.leads, step_hours, hours)


@dataclass(frozen=True, slots=True)
class MeasuredLoads:
    """The Mbit/s on each limited link that the plan used in a step. Nothing is seen of the other links.

    Attributes:
        total: With the traffic of others.
        own: The plan's traffic alone.
    """

    total: Mapping[Hop, float]
    own: Mapping[Hop, float]


@dataclass(frozen=True, slots=True)
class LastAnswer:
    """What a policy was last asked and what it answered, so that the same question gets the same plan.

    Attributes:
        question: A digest of the policy, the infrastructure and the forecast.
        plan: A digest of the instances that were planned.
        weights: Of the problem that the plan keeps.
        rates: Of that problem's demands, in Mbit/s.
    """

    question: str
    plan: str
    weights: Mapping[str, float]
    rates: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class PastChange:
    """What one plan changed, so that a later one can tell whether it takes that back.

    Attributes:
        hour: The time of the plan, in hours since 1970.
        left: The routes that demands were taken off.
        started: The services' own instances that were started for those demands.
        stopped: Those that were stopped.
        peaks: Each demand's forecast peak at that time, in Mbit/s.
    """

    hour: float
    left: tuple[Route, ...]
    started: tuple[Instance, ...]
    stopped: tuple[Instance, ...]
    peaks: Mapping[str, float]


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class PolicyState:
    """What a policy carries from one run to the next.

    Attributes:
        policy: The name of its class.
        planned_at: The time of its last plan in hours since 1970, for a policy that waits between plans.
        knowledge: What its solver has learned.
        answered: Its last answer.
        schedule: The schedule of that answer, which tells what runs and what has been ordered at the next.
        stages: The stages of an answer without pools: when each begins, in hours since 1970, and its plan.
        changes: Those of the last week, for a policy that avoids taking them back.
    """

    policy: str = ""
    planned_at: float | None = None
    knowledge: Knowledge | None = None
    answered: LastAnswer | None = None
    schedule: ScheduleRecord | None = None
    stages: tuple[tuple[float, Plan], ...] = ()
    changes: tuple[PastChange, ...] = ()

    def save(self, path: str | Path) -> None:
        """Write the state to a JSON file."""
        write_document(Path(path), self)

    @classmethod
    def load(cls, path: str | Path) -> "PolicyState":
        """Read a file that `save` wrote."""
        return read_document(Path(path), cls)


class TrafficPolicy(Policy[Observation, Planner, Plan, MeasuredLoads]):
    """The base of the policies that `recommend` asks and `replay` judges. A subclass writes `propose`.

    It is asked before every step, and must answer with a plan if nothing runs yet.

    Attributes:
        foresees: Whether it needs the traffic that is still to come. Then it can only be replayed.
        makes_schedules: Whether it writes `schedule`, which then keeps the pools off servers in maintenance.
        sets_floor: Whether its counts of pooled instances are the fewest that an autoscaler may leave.
    """

    __slots__ = ()
    foresees: ClassVar[bool] = False
    makes_schedules: ClassVar[bool] = False
    sets_floor: ClassVar[bool] = True

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        """Return a plan with the problem that it keeps, or None to change nothing.

        Args:
            observation: The past traffic, the forecasts and the current plan.
            planner: Poses and solves problems on the infrastructure.
        """
        raise PlacementError(f"The policy {type(self).__name__} can only be replayed. Give it a `propose` method.")

    def decide(self, observation: Observation, planner: Planner) -> Plan | None:
        """Return the plan for the coming step of a replay, or None to change nothing."""
        proposal = self.propose(observation, planner)
        return None if proposal is None else self.within_limits(proposal, observation, planner).plan

    def schedule(self, observation: Observation, planner: Planner, plan: Plan) -> Schedule | None:
        """Return the pooled instances for each step of the forecast, or None if the plan's own run all the time.

        Args:
            observation: Of a planning time, or of any other at which the policy has changed its plan.
            planner: Gives the infrastructure and the prices.
            plan: The plan that holds from now on.
        """
        return None

    def stages(self, observation: Observation, planner: Planner, plan: Plan) -> tuple[Stage, ...]:
        """Return the plans that take turns with one that has no schedule, until the next plan. By default none does.

        Args:
            observation: Of a planning time.
            planner: Gives the infrastructure and the prices.
            plan: The plan for the busiest steps.
        """
        return ()

    def autoscaler(self, on_top: Autoscaler | None) -> Autoscaler | None:
        """Return the autoscaler that sizes its pools in a replay, if any.

        Args:
            on_top: The one that the replay puts on top of every policy.
        """
        return on_top

    def knobs(self, notches: float, tuned: Autoscaler | None) -> Mapping[str, float]:
        """Return the fields that make the policy more cautious, with their values. By default it has none.

        Args:
            notches: By how much. 0 is the policy as it is, and below 0 it is bolder.
            tuned: The autoscaler that it has run with, if any.
        """
        return {}

    def within_limits(self, proposal: Proposal, observation: Observation, planner: Planner) -> Proposal:
        """Cut a proposal down to `max_steps`, and to the steps that are not forbidden, as far as traffic allows."""
        outside_windows = observation.timetable.forbidden_in(proposal.plan) if observation.timetable else ()
        limits = StepLimits(planner.infrastructure.rules.max_steps, (*observation.forbidden, *outside_windows))
        if not limits:
            return proposal
        start = datetime.fromtimestamp(observation.hour * 3600, UTC)
        traffic = observation.forecasts.mean[:, -1, : planner.period]
        peak = Peak(planner.infrastructure, traffic, start, timedelta(hours=planner.step_hours))
        return within(limits, proposal, observation.plan, peak, self.plan_cost(proposal, observation, planner))

    def plan_cost(self, proposal: Proposal, observation: Observation, planner: Planner) -> PlanMeasure:
        """Return the cost by which the policy ranks other plans than its proposal. By default, the priced objective."""
        return objective_of(
            with_prices(with_electricity(proposal.problem, planner.kwh_prices), planner.costs), observation.plan
        )

    @property
    def hours_ahead(self) -> float:
        """The hours over which the expected cost and the risks of its plan are reported."""
        return 24.0

    def hours_counted(self, planner: Planner) -> float:
        """Return the hours over which its plan is judged with this planner's costs. By default `hours_ahead`.

        Args:
            planner: Gives the prices and the period.
        """
        return self.hours_ahead

    def remember(self) -> PolicyState:
        """Return what the policy needs to go on in another run."""
        return PolicyState()

    def recall(self, state: PolicyState) -> None:
        """Go on from what a policy of the same class remembered."""

    def repair(self, rates: Floats, plan: Plan, planner: Planner) -> Plan:
        """Return a plan that holds at the rates that have just overloaded this one, in Mbit/s."""
        return repair(planner, rates, plan)


def share_at(share: float, notches: float) -> float:
    """Return a share of capacity as it is at so many notches of caution. It never passes 1.

    >>> share_at(0.8, 1), share_at(0.8, -2)
    (0.68, 1.0)
    """
    return min(1.0, float(f"{share * _NOTCH**notches:.3g}"))
