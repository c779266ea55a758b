"""One policy's run through recorded traffic, which arrives step by step. Each step is scored."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from placement.limiting.limits import ForbiddenSteps
from placement.model.checker import Assessment, check
from placement.model.plan import Plan
from placement.model.problem import RUNNING_TERMS, Problem, without_survive
from placement.model.schedule import Underway
from placement.planning.autoscaler import Autoscaler
from placement.planning.giving_way.promises import RuleWatch
from placement.planning.loads import Floats, Loads, excess_of
from placement.planning.operating_cost import (
    fixed_cost,
    servers_of,
)
from placement.planning.operations.power import in_use_until, measure_energy
from placement.planning.planner import Planner
from placement.planning.route_lengths import detours
from placement.planning.scenarios import Ints
from placement.simulation.autoscaling import Autoscaling
from placement.simulation.calendar import CalendarView
from placement.simulation.fleet import Fleet
from placement.simulation.holding import stops_in_doubt
from placement.simulation.loop import World, play
from placement.simulation.observation import MeasuredLoads, Observation, TrafficPolicy
from placement.simulation.orders import RouteReviews, StandingOrders
from placement.simulation.records import PolicyRun, Recording, Step
from placement.simulation.scoring import StepEvents, score_step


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
    return PolicyRun(
        steps=tuple(world.steps),
        costs=planner.costs,
        delay=world.mean_delay,
        learned=policy.learned,
        counts=tuple(plan.pool_sizes for plan in world.ran),
        autoscaler=world.autoscaling.settings if world.autoscaling else None,
        loads=tuple(world.loads) if keep_loads else (),
    )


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
        self.ran: list[Plan] = []
        self.loads: list[Loads] = []
        self.autoscaling: Autoscaling | None = None
        self._planner = planner
        self._without_search = replace(planner, routes_stand=True)
        self._reviews = RouteReviews(planner)
        self._calendar = CalendarView(policy, planner)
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
        if energy := measure_energy(planner.rows, electricity, self.ran, rates, start, self._step, leaving):
            figures = energy.by_step.to_dict("records")
            self.steps = [replace(step, **own) for step, own in zip(self.steps, figures, strict=True)]

    def carry_out(self, observation: Observation, choice: Plan | None) -> MeasuredLoads:
        """Give the orders for the chosen plan, carry the step's traffic, repair any overload, and score the step."""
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

        known = np.where(np.isnan(actual), self._recording.seen[:, observation.step], rates)
        self._orders.note_traffic(observation.step, known)
        ordered = planned.with_pool_sizes(running.pool_sizes) if self._orders.schedule or self.autoscaling else planned
        repaired = self._repair(observation, known, ordered, running) if self._needs_repair(shares) else ordered
        self._plan = self._orders.plan_at(observation.step)
        in_the_end = self._fleet.running or running
        self.ran.append(in_the_end)
        outside = self._calendar.is_outside_windows(observation, (before, planned), (ordered, repaired))
        outside |= bool(self.autoscaling and self.autoscaling.left_window)

        used = np.flatnonzero(shares[: len(self._links)] > 0)
        total_shares = shares[used] + background[used]
        events = StepEvents(
            change=(before, planned),
            running=running,
            repair=(ordered, repaired),
            turnover=self._fleet.take_turnover(),
            paid_at_start=running if before is None and not self._terms.free_start else Plan(),
            lost=lost,
            hourly_prices=self._assess(running, in_the_end, rates, observation.scheduled),
            link_shares=total_shares,
            limited_links=len(self._links),
            detour=detour,
            broke_rule=is_broken,
            outside_windows=outside,
        )
        self.steps.append(score_step(events, self.context))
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
