"""What goes into a policy's run through recorded traffic, and what comes out of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

from placement.model.plan import PoolSite
from placement.planning.autoscaler import Autoscaler
from placement.planning.loads import Floats, Loads
from placement.planning.operating_cost import (
    Costs,
    OperatingCost,
    operating_cost,
)
from placement.simulation.loop import Savable
from placement.simulation.observation import EPOCH, RecordedForecasts

if TYPE_CHECKING:
    from forecasting import Scenarios

_AVERAGED = ("reward", "links_used")  # The other fields of a step are added up.


@dataclass(frozen=True, slots=True)
class Recording:
    """The traffic to replay, in Mbit/s.

    Attributes:
        actual: What came, as (demands, steps). It is NaN in a gap, which is never scored.
        seen: What policies learn of it afterwards, with gaps filled and false spikes taken out.
        start: The first step that is replayed.
        forecasts: Those made at each planning time.
        background: The share of each link that other traffic takes, as (links, steps from the start).
        draw_scenarios: Builds the scenarios of the planning time at a given step.
        first_time: When step 0 begins.
        doubts: The series that the data checks doubted at a planning time, by its step.
    """

    actual: Floats
    seen: Floats
    start: int
    forecasts: RecordedForecasts
    background: Floats | None = None
    draw_scenarios: Callable[[int], "Scenarios"] | None = None
    first_time: datetime = EPOCH
    doubts: Mapping[int, frozenset[str]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Step:
    """What happened in one step of a replay.

    Attributes:
        planned_moves: Moves before the step.
        forced_moves: Moves of the repair after an overload.
        scale_ins: Instances that stopped with no successor.
        replica_hours: Hours of replicas.
        cloud_hours: Hours of instances in the cloud.
        overload: Mbit/s over capacity or not served, times hours.
        violations: 1 if there was any overload.
        deployments: New pooled instances.
        deployment_cost: What those cost.
        running_cost: By the prices of servers, functions and links, and the servers' fixed costs.
        reward: The free share of the fullest link in use, with the background.
        links_used: The share of the limited links that carried traffic of the plan's.
        relocation_cost: For the distance that instances moved.
        steps: The length of the change lists of the plan and of the repair, without temporary steps. A pooled
            instance counts when it really starts or stops.
        starts: Instances of the services' own that started and were no moves.
        stops: Those that stopped and were no moves.
        reroutes: Demands that got other routes or other shares.
        move_cost: What the planned moves cost.
        start_cost: What the starts cost.
        stop_cost: What the stops cost.
        reroute_cost: What the reroutes cost.
        detour_link_hours: Gbit/s times the links that they crossed beyond the fewest, times hours.
        detour_delay_hours: The same for the ms on links.
        rule_hours: Hours in which the plan broke a rule of the operator's, such as `fill`, at the real traffic.
        outside_windows: 1 if something was moved or rerouted outside the change windows, to save traffic.
        kwh: What the servers drew, if each slept while it was not needed.
        electricity_cost: What that cost.
        co2_kg: What that emitted.
        kwh_always_on: What they would have drawn if none had slept.
        electricity_cost_always_on: What that would have cost.
        co2_kg_always_on: What that would have emitted.
    """

    planned_moves: int
    forced_moves: int
    scale_ins: int
    replica_hours: float
    cloud_hours: float
    overload: float
    violations: int
    deployments: int
    deployment_cost: float
    running_cost: float
    reward: float
    links_used: float
    relocation_cost: float = 0.0
    steps: int = 0
    starts: int = 0
    stops: int = 0
    reroutes: int = 0
    move_cost: float = 0.0
    start_cost: float = 0.0
    stop_cost: float = 0.0
    reroute_cost: float = 0.0
    detour_link_hours: float = 0.0
    detour_delay_hours: float = 0.0
    rule_hours: float = 0.0
    outside_windows: int = 0
    kwh: float = 0.0
    electricity_cost: float = 0.0
    co2_kg: float = 0.0
    kwh_always_on: float = 0.0
    electricity_cost_always_on: float = 0.0
    co2_kg_always_on: float = 0.0

    def bill(self, costs: Costs) -> OperatingCost:
        """Price the step."""
        return operating_cost(
            costs,
            replica_hours=self.replica_hours,
            cloud_hours=self.cloud_hours,
            prices=self.running_cost,
            planned_moves=self.move_cost,
            one_off=self.deployment_cost + self.relocation_cost,
            overload=self.overload,
            forced_moves=self.forced_moves,
            starts=self.start_cost,
            stops=self.stop_cost,
            reroutes=self.reroute_cost,
            detour_link_hours=self.detour_link_hours,
            detour_delay_hours=self.detour_delay_hours,
            electricity=self.electricity_cost,
        )


class ChanceBand(NamedTuple):
    """The steps of servers and pools that were given a like chance of overload.

    Attributes:
        low: The lowest chance in the band.
        high: The chance at which the next band begins.
        steps: How many there were, with each server and each pool counted by itself.
        expected: The sum of their chances.
        seen: How many of them were overloaded.
    """

    low: float
    high: float
    steps: int
    expected: float
    seen: int


@dataclass(frozen=True, slots=True)
class PolicyRun:
    """How one policy fared over a replay.

    Attributes:
        steps: What happened in each.
        costs: The prices.
        delay: The mean ms over all traffic, at the real rates of each period's first step. A split demand counts
            with its slowest route.
        learned: What a later run of the policy can go on from.
        counts: The pooled instances that were ready in each step, by function and server.
        autoscaler: The settings of the one that sized the pools, if any did.
        chances: The overloads that were expected and seen, by band of chance, if they have been scored.
        loads: Those of the plan that carried each step, if they were kept for that.
    """

    steps: tuple[Step, ...]
    costs: Costs
    delay: float
    learned: Savable | None = None
    counts: tuple[Mapping[PoolSite, int], ...] = ()
    autoscaler: Autoscaler | None = None
    chances: tuple[ChanceBand, ...] = ()
    loads: tuple[Loads, ...] = ()

    @property
    def totals(self) -> Mapping[str, float]:
        """The total cost, and each figure of a step over the whole run."""
        figures = {}
        for figure in fields(Step):
            values = [getattr(step, figure.name) for step in self.steps]
            figures[figure.name] = fmean(values) if figure.name in _AVERAGED else float(sum(values))
        if self.chances:
            figures["overloads_expected"] = sum(band.expected for band in self.chances)
            figures["overloads_seen"] = sum(band.seen for band in self.chances)
        return {
            "total_cost": sum(step.bill(self.costs).total for step in self.steps),
            "migrations": figures["planned_moves"] + figures["forced_moves"],
            **figures,
            "delay": self.delay,
        }
