"""One policy's run through recorded traffic, which arrives step by step. Each step is scored."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from functools import cache, partial
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from placement.limiting.limits import ForbiddenSteps
from placement.model.changes import ChangeKind, Changes, price_changes
from placement.model.checker import Assessment, check
from placement.model.plan import Plan, PoolSite
from placement.model.problem import RUNNING_TERMS, Problem, without_survive
from placement.model.schedule import Underway
from placement.model.terms import relocation_cost
from placement.planning.autoscaler import Autoscaler
from placement.planning.loads import Floats, Loads, excess_of
from placement.planning.operating_cost import (
    Costs,
    OperatingCost,
    count_cloud_instances,
    count_replicas,
    drain_usage,
    fixed_cost,
    operating_cost,
    servers_of,
)
from placement.planning.planner import Planner
from placement.planning.power import in_use_until, measure_energy
from placement.planning.promises import RuleWatch
from placement.planning.route_lengths import detours
from placement.planning.scenarios import Ints
from placement.simulation.autoscaling import Autoscaling
from placement.simulation.calendar import CalendarView
from placement.simulation.fleet import Fleet
from placement.simulation.holding import stops_in_doubt
from placement.simulation.loop import Savable, World, play
from placement.simulation.observation import EPOCH, MeasuredLoads, Observation, RecordedForecasts, TrafficPolicy
from placement.simulation.orders import RouteReviews, StandingOrders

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


def run_policy(
    policy: TrafficPolicy,
    planner: Planner,
    recording: Recording,
    *,
    current_plan: Plan | None = None,
    free_start: bool = True,
    underway: tuple[Underway, ...] | None = None,
    autoscaler: Autoscaler | None = None,
    repairs: bool = True,
    keep_loads: bool = False,
) -> PolicyRun:
    """Run a policy through recorded traffic. A step that overloads the plan is counted, and a repair follows.

    Args:
        policy: Decides before each step. It may change as it learns.
        planner: What the policy plans with.
        recording: The traffic and its forecasts.
        current_plan: What runs at the start. Without one, the first plan moves nothing.
        free_start: Whether the deployments of such a first plan are free too.
        underway: The pooled instances that run and are ordered at the start, if those are not the current plan's.
        autoscaler: Runs on top of the policy, whose counts are its floor. It is tuned on the steps before the start.
        repairs: Whether the policy may repair an overload.
        keep_loads: Whether the result has the loads that `score_chances` needs.
    """
    terms = _Terms(current_plan, underway, free_start, policy.autoscaler(autoscaler), repairs)
    world = _TrafficWorld(policy, planner, recording, terms)
    play(policy, world)
    world.add_electricity(current_plan)
    tuned = world.autoscaling.settings if world.autoscaling else None
    run = PolicyRun(tuple(world.steps), planner.costs, world.mean_delay, policy.learned, tuple(world.counts), tuned)
    return replace(run, loads=tuple(world.loads)) if keep_loads else run


class _Terms(NamedTuple):
    """What a run starts from, and what acts beside the policy. `run_policy` explains each."""

    current_plan: Plan | None
    underway: tuple[Underway, ...] | None
    free_start: bool
    autoscaler: Autoscaler | None
    repairs: bool


class _TrafficWorld(World[Observation, Planner, Plan, MeasuredLoads]):
    """Carries each step's traffic on the policy's plan, and keeps the score."""

    def __init__(self, policy: TrafficPolicy, planner: Planner, recording: Recording, terms: _Terms) -> None:
        self.context = planner
        self.steps: list[Step] = []
        self.counts: list[Mapping[PoolSite, int]] = []
        self.loads: list[Loads] = []
        self.autoscaling: Autoscaling | None = None
        self._planner = planner
        self._without_search = replace(planner, routes_stand=True)
        self._reviews = RouteReviews(planner)
        self._calendar = CalendarView(policy, planner)
        self._ran: list[Plan] = []
        self._step = timedelta(hours=planner.step_hours)
        self._fleet = Fleet(planner.rows.problem, self._step, terms.current_plan, terms.underway)
        self._orders: StandingOrders
        self._tabulated: Plan | None = None
        self._policy = policy
        self._recording = recording
        self._terms = terms
        self._plan = terms.current_plan
        self._links = [(source, target) for kind, source, target in planner.rows.index if kind == "link"]
        self._is_limited = [("link", *hop) in planner.rows.index for hop in planner.infrastructure.network.link]
        self._rate_times_delay = 0.0
        self._rate_measured = 0.0

    @property
    def mean_delay(self) -> float:
        """The mean ms of the traffic whose delay was measured."""
        return float(self._rate_times_delay / (self._rate_measured or 1.0))

    def observations(self) -> Iterator[Observation]:
        """Yield what the policy may know before each step."""
        recording = self._recording
        for now in range(recording.start, recording.actual.shape[1]):
            observation = Observation(
                past=recording.seen[:, :now],
                forecasts=recording.forecasts.until(now),
                plan=self._plan,
                scheduled=(now - recording.start) % self._planner.period == 0,
                future=np.nan_to_num(recording.actual[:, now:]) if self._policy.foresees else None,
                hour=now * self.context.step_hours,
                draw_scenarios=cache(partial(recording.draw_scenarios, now)) if recording.draw_scenarios else None,
                inherited=now == recording.start,
                forbidden=self._held_by_doubt(now),
                time=recording.first_time + now * self._step,
                underway=self._fleet.underway,
            )
            observation, planner = self._calendar.adapt(observation)
            is_due = self._reviews.is_due(now) or (observation.timetable and observation.timetable.calls_for_search)
            self.context = planner if is_due else self._without_search
            yield observation

    def _held_by_doubt(self, step: int) -> tuple[ForbiddenSteps, ...]:
        """Return the stops that the doubts of the last planning time forbid."""
        infrastructure = self._planner.infrastructure
        planned_at = step - (step - self._recording.start) % self._planner.period
        doubted = self._recording.doubts.get(planned_at)
        if not doubted or self._plan is None:
            return ()
        return tuple(stops_in_doubt(infrastructure, self._plan, doubted.intersection(infrastructure.series)))

    def add_electricity(self, first_plan: Plan | None) -> None:
        """Bill each step for what the servers drew. How long one slept is known only once it has been needed again."""
        planner = self._planner
        recording = self._recording
        start = recording.first_time + recording.start * self._step
        rates = np.where(np.isnan(recording.actual), recording.seen, recording.actual)[:, recording.start :]
        leaving = in_use_until(planner.rows.problem, first_plan, start)
        electricity = planner.infrastructure.electricity
        if energy := measure_energy(planner.rows, electricity, self._ran, rates, start, self._step, leaving):
            figures = energy.by_step.to_dict("records")
            self.steps = [replace(step, **own) for step, own in zip(self.steps, figures, strict=True)]

    def carry_out(self, observation: Observation, choice: Plan | None) -> MeasuredLoads:
        """Give the orders for the chosen plan, carry the step's traffic, repair any overload, and score the step."""
        planner = self._planner
        before = self._plan
        planned, running = self._give_orders(observation, choice)
        self._run(running)
        self.loads.append(self._loads)

        actual = self._recording.actual[:, observation.step]
        rates = np.nan_to_num(actual)
        background = self._background(observation.step)
        lost = self._loads.lost(rates, background)
        shares = self._loads.shares(rates[:, None])[:, 0]
        detour = self._detours @ rates
        is_broken = self._rules.is_broken(rates) or self._calendar.hinders_maintenance(observation, running)
        rule_hours = planner.step_hours * is_broken

        known = np.where(np.isnan(actual), self._recording.seen[:, observation.step], rates)
        self._orders.note_traffic(observation.step, known)
        ordered = planned.with_pool_sizes(running.pool_sizes) if self._orders.schedule or self.autoscaling else planned
        repaired = self._repair(observation, known, ordered, running) if self._needs_repair(shares) else ordered
        self._plan = self._orders.plan_at(observation.step)
        in_the_end = self._fleet.running or running
        self.counts.append(in_the_end.pool_sizes)
        self._ran.append(in_the_end)
        outside = self._calendar.is_outside_windows(observation, (before, planned), (ordered, repaired))
        outside |= bool(self.autoscaling and self.autoscaling.left_window)

        used = np.flatnonzero(shares[: len(self._links)] > 0)
        total_shares = shares[used] + background[used]
        hourly_prices = self._assess(running, in_the_end, rates, observation.scheduled)
        step = self._score((before, planned), (ordered, repaired), running, lost, hourly_prices, total_shares, detour)
        step = self._with_turnover(step, paid=running if before is None and not self._terms.free_start else Plan())
        self.steps.append(replace(step, rule_hours=rule_hours, outside_windows=int(outside)))
        return MeasuredLoads(self._link_loads(used, total_shares), self._link_loads(used, shares[used]))

    def _give_orders(self, observation: Observation, choice: Plan | None) -> tuple[Plan, Plan]:
        """Begin a step. Return the plan that the policy wants for it, and the one that carries its traffic."""
        chosen = choice or self._plan
        assert chosen is not None, "A policy must answer its first step with a plan."
        if self._terms.autoscaler and not self.autoscaling and chosen.pooled:
            on_top = self._policy.sets_floor
            self.autoscaling = Autoscaling(self._terms.autoscaler, self._planner, observation, chosen, on_top=on_top)
        if self.autoscaling:
            observation = replace(observation, autoscaler=self.autoscaling.settings)

        if observation.scheduled or choice is not None:
            self._orders = StandingOrders(self._policy, self._planner, observation, chosen)
            self._reviews.note(observation.step, self._plan, chosen)
        planned = self._orders.plan_at(observation.step)
        wanted = self._orders.sizes_from(observation.step, self._fleet.wait)
        if self.autoscaling:
            foreseen = {server for sizes in wanted for _, server in sizes if self._policy.sets_floor}
            wanted = self.autoscaling.sizes(observation, planned, wanted, self._fleet.wait)
            self._fleet.wake({site: count for site, count in wanted[-1].items() if site[1] not in foreseen})
        return planned, self._fleet.advance(planned, wanted)

    def _needs_repair(self, shares: Floats) -> bool:
        """Say whether anything is overloaded that no autoscaler will relieve."""
        if not self._terms.repairs or not excess_of(shares).any():
            return False
        return not (self.autoscaling and self.autoscaling.copes_with(self._loads, shares))

    def _repair(self, observation: Observation, rates: Floats, ordered: Plan, running: Plan) -> Plan:
        """Order the repair of an overload, unless what has been ordered will end it. Return the plan that results."""
        rows = self._planner.rows
        if ordered != running and not excess_of(Loads.of(rows, ordered).shares(rates[:, None])).any():
            return ordered
        repaired = self._policy.repair(rates, ordered, self._calendar.for_repair(observation))
        if repaired is not ordered:
            self._orders.note_repair(observation.step, ordered, repaired)
            self._fleet.hurry(repaired)
        return repaired

    def _run(self, plan: Plan) -> None:
        """Tabulate the loads and the detours of the plan that carries the traffic, unless it did so before."""
        if plan == self._tabulated:
            return
        rows = self._planner.rows
        self._tabulated = plan
        self._loads = Loads.of(rows, plan)
        self._rules = RuleWatch(rows, plan)
        self._detours = detours(rows.problem, plan, rows.demands)

    def _with_turnover(self, step: Step, paid: Plan) -> Step:
        """Bill the pooled instances that became ready, with those of a first plan that is `paid`, and all that drain.

        An instance is paid for from when it is ready. Its whole time to drain is billed in the step that stops it.
        """
        problem = self._planner.rows.problem
        turnover = self._fleet.take_turnover()
        started = turnover.started + paid.pool_sizes
        drained = drain_usage(problem, turnover.stopped, turnover.retired)
        return replace(
            step,
            steps=step.steps + turnover.started.total() + turnover.stopped.total(),
            deployments=started.total(),
            deployment_cost=sum(
                problem.pools[function].deploy_cost * count for (function, _), count in started.items()
            ),
            running_cost=step.running_cost + drained.prices,
            replica_hours=step.replica_hours + drained.replica_hours,
            cloud_hours=step.cloud_hours + drained.cloud_hours,
        )

    def _background(self, step: int) -> Floats:
        """Return the share of each limited link that other traffic takes in a step."""
        if self._recording.background is None:
            return np.zeros(len(self._links))
        return self._recording.background[self._is_limited, step - self._recording.start]

    def _link_loads(self, rows: Ints, shares: Floats) -> dict[tuple[str, str], float]:
        """Turn the shares of some links into Mbit/s, by link."""
        loads = shares * self.context.rows.capacity[rows]
        return {self._links[row]: load for row, load in zip(rows, loads.tolist(), strict=True)}

    def _assess(self, planned: Plan, repaired: Plan, rates: Floats, scheduled: bool) -> float:
        """Note the delays at a planning time. Return the hourly prices of the plan that carried the step in the end."""
        planner = self._planner
        if scheduled or planner.has_prices:
            problem = planner.problem(rates)
            if problem.rules.survive:  # Fallbacks are slow to check, and cost nothing.
                problem = without_survive(problem)
            assessment = check(problem, planned, planned)
            if scheduled:
                self._note_delays(problem, assessment)
            if planner.has_prices:
                if repaired is not planned:
                    assessment = check(problem, repaired)
                return sum(assessment.terms[term] for term in RUNNING_TERMS)
        return fixed_cost(planner.rows.problem, servers_of(repaired))

    def _note_delays(self, problem: Problem, assessment: Assessment) -> None:
        for name, delay in assessment.delays.items():
            self._rate_times_delay += problem.demand[name].rate * delay
            self._rate_measured += problem.demand[name].rate

    def _score(
        self,
        change: tuple[Plan | None, Plan],
        repair: tuple[Plan, Plan],
        running: Plan,
        lost: float,
        hourly_prices: float,
        link_shares: Floats,
        detour: Floats,
    ) -> Step:
        """Count what a step took: the planned change, the traffic, and then the repair. Each pair is from and to."""
        before, planned = change
        ordered, repaired = repair
        problem = self.context.rows.problem
        hours = self.context.step_hours
        prices = self.context.costs.change_prices
        planning = price_changes(problem, prices, before, planned)
        repairing = price_changes(problem, prices, ordered, repaired)
        both = Changes(planning.items + repairing.items)

        return Step(
            planned_moves=planning.count(ChangeKind.MOVE),
            forced_moves=repairing.count(ChangeKind.MOVE),
            scale_ins=_count_scale_ins(planning, planned) + _count_scale_ins(repairing, repaired),
            replica_hours=count_replicas(running) * hours,
            cloud_hours=count_cloud_instances(problem, running) * hours,
            overload=lost * hours,
            violations=lost > 0,
            deployments=0,
            deployment_cost=0.0,
            running_cost=hourly_prices * hours,
            reward=max(0.0, 1.0 - float(link_shares.max(initial=0.0))),
            links_used=len(link_shares) / max(1, len(self._links)),
            relocation_cost=sum(relocation_cost(problem, new, old) for old, new in (change, repair) if old),
            steps=sum(change.steps for change in both.items if not change.is_pooled),
            starts=both.count(ChangeKind.START),
            stops=both.count(ChangeKind.STOP),
            reroutes=both.count(ChangeKind.REROUTE),
            move_cost=planning.cost(ChangeKind.MOVE),
            start_cost=both.cost(ChangeKind.START),
            stop_cost=both.cost(ChangeKind.STOP),
            reroute_cost=both.cost(ChangeKind.REROUTE),
            detour_link_hours=float(detour[0]) * hours,
            detour_delay_hours=float(detour[1]) * hours,
        )


def _count_scale_ins(changes: Changes, after: Plan) -> int:
    """Count the instances that stop with no successor, while their position is still served."""
    stopped = (change.subject for change in changes.items if change.kind is ChangeKind.STOP)
    return sum(instance[:2] in after.hosts for instance in stopped)
