"""A checked plan beside the current one: what changes, why, what it costs, and what is not served."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from placement.advice import tables
from placement.advice.operations import counts_by_step, energy_of
from placement.advice.pools import PoolChange, pool_changes
from placement.advice.stages import later_steps, once_changed
from placement.advice.verdict import Outcome, judge
from placement.explain.evidence import Evidence
from placement.explain.move_reasons import Move, explain_moves
from placement.explain.oversized import OversizedDemand, oversized_demands
from placement.explain.rejections import explain_rejections
from placement.explain.risks import Risk
from placement.explain.shortages import Shortfall, shortfall
from placement.explain.step_reasons import ExplainedStep, explain_steps, steps_frame
from placement.explain.unmet_rules import UnmetRule, find_unmet_rules
from placement.limiting.limits import NO_LIMITS, StepLimits
from placement.limiting.proposals import change_list, unmet_limits, with_cures_for_waiting
from placement.model.actions import Action
from placement.model.changes import price_changes
from placement.model.checker import Assessment, check, route_violation
from placement.model.current_plan import broken_rules, left_alone
from placement.model.plan import Fallback, Plan
from placement.model.problem import Problem, without_survive
from placement.model.rulebook import closed_servers
from placement.model.schedule import Schedule, Stage
from placement.model.schedule_checker import ScheduleViolation, check_schedule
from placement.model.terms import count_pool_moves
from placement.model.usage import Usage
from placement.planning.giving_way.promises import best_fallbacks
from placement.planning.operations.power import EnergyUse
from placement.planning.peak import Peak
from placement.planning.route_lengths import RouteLengths
from placement.scheduling.overview import ScheduledPool, scheduled_pools
from placement.scheduling.timetable import Changeover
from placement.scheduling.timing import first_trouble, with_times
from placement.scheduling.windows import in_window, unmet_by_stage, unmet_calendar
from placement.simulation.holding import lacks_demands
from placement.simulation.observation import PolicyState
from placement.solvers.base import Result
from placement.solvers.baselines.scaling.knowledge import Knowledge

if TYPE_CHECKING:
    import pandas as pd

    from forecasting import DataFinding, Scenarios


class ChangeCounts(NamedTuple):
    """How much a plan changes.

    Attributes:
        moves: Instances that take over from one on another server. A pooled function's moves are the lesser of its
            instances that start and those that stop, as for `max_moves`.
        scale_ins: Instances that stop with no successor, while their function is still served.
        started: New instances that are no moves.
        stopped: Instances that are gone and were not moved.
        rerouted: Demands with a new route, or new shares.
        interruptions: Steps that take a demand down.
        instances: All that run afterwards.
    """

    moves: int
    scale_ins: int
    started: int
    stopped: int
    rerouted: int
    interruptions: int
    instances: int


@dataclass(frozen=True, repr=False)
class Advice:
    """What to change, and why. It prints as its moves and a summary, and each `*_frame` method gives a table.

    Attributes:
        problem: The infrastructure, with the rates and rules that the plan keeps.
        result: The plan, as checked on that problem after the current one.
        current: The plan that runs now, if any.
        notices: What the user should know about how the plan was made.
        by_policy: Whether a policy chose the plan. If not, it minimises the problem's objective.
        evidence: The expected costs and risks, if there were scenarios to work them out from.
        scenarios: Those scenarios, in Mbit/s, with a row for each demand.
        expires: When the next plan is due.
        state: What the policy needs to go on, when it is next asked.
        learned: What a learning solver knows now, if it was run without a policy.
        peak: The forecast of the steps until the next plan, which the promises are for.
        limits: What the change list was to keep to.
        goal: The plan that would have been made without those limits, if it is another.
        schedule: The pooled instances in each step of the forecast. None if the plan's own run all the time.
        stages: The plans with fewer replicas that take turns with a plan without pools, until the next one.
        changeover: The window for the steps that need one, and what runs until then. None if nothing waits for one.
    """

    problem: Problem
    result: Result
    current: Plan | None
    notices: tuple[str, ...] = ()
    by_policy: bool = False
    evidence: Evidence | None = None
    scenarios: "Scenarios | None" = None
    expires: datetime | None = None
    state: PolicyState | None = None
    learned: Knowledge | None = None
    peak: Peak | None = None
    limits: StepLimits = NO_LIMITS
    goal: Plan | None = None
    schedule: Schedule | None = None
    stages: tuple[Stage, ...] = ()
    changeover: Changeover | None = None

    def __repr__(self) -> str:
        return "\n".join([*map(self.describe_move, self.moves), self.summary])

    @property
    def summary(self) -> str:
        """The worst news, what to do and what it is worth, in a few sentences. `judge` gives them one by one."""
        return judge(self).summary

    @property
    def outcome(self) -> Outcome:
        """The kind of the worst news. `judge` can also take an export's changes into account."""
        return judge(self).outcome

    @property
    def data_findings(self) -> tuple["DataFinding", ...]:
        """What the data checks found in the traffic that the plan is for."""
        return self.scenarios.findings if self.scenarios else ()

    @property
    def lacks_demands(self) -> bool:
        """Whether the current plan serves demands that the forecast does not have, and that have not ended."""
        return lacks_demands(self.data_findings)

    @property
    def plan(self) -> Plan:
        """The new plan."""
        return self.result.solved()[0]

    @property
    def assessment(self) -> Assessment:
        """The checker's account of the new plan: its terms, loads and delays."""
        return self.result.solved()[1]

    @property
    def previous(self) -> Plan:
        """The current plan, or an empty one if nothing runs yet."""
        return self.current or Plan()

    @property
    def changed(self) -> bool:
        """Whether the new plan differs from the current one in any route or instance."""
        if self.current is None:
            return True
        new = self.plan
        old = self.current
        same_routes = set(new.routes) == set(old.routes)
        return not (same_routes and set(new.standby) == set(old.standby) and new.pool_sizes == old.pool_sizes)

    @property
    def expected_cost(self) -> float | None:
        """What the new plan can be expected to cost over `evidence.hours`, with its moves. None without evidence."""
        return self.evidence.plan.cost.total if self.evidence else None

    @property
    def risks(self) -> tuple[Risk, ...]:
        """The chance of overload of each server, link and pool in the new plan. The greatest is first."""
        return self.evidence.plan.risks if self.evidence else ()

    @property
    def currency(self) -> str | None:
        """What the costs are in, if the user has said."""
        return self.evidence.costs.currency if self.evidence else None

    @property
    def fill(self) -> float:
        """The share of each capacity that the rules allow, whether or not the plan keeps to it."""
        return (self.peak.problem if self.peak else self.problem).rules.fill

    @property
    def promised_for(self) -> str:
        """A phrase for the traffic at which the rules, the loads and the failures are judged."""
        return str(self.peak) if self.peak else "the rates planned for"

    @cached_property
    def unmet_rules(self) -> tuple[UnmetRule, ...]:
        """Each place at which the new plan does not keep a rule, in some step until the next plan."""
        if self.peak is None:
            return ()
        unmet = unmet_by_stage(self.peak, self.changeover, self.plan, self.current, self.schedule)
        if unmet and self.goal:
            unmet = with_cures_for_waiting(unmet, find_unmet_rules(self.peak, self.goal, self.current))
        if self.by_policy and self.peak.infrastructure.calendar:
            changes = self.actions if self.current else ()  # A first plan needs no window.
            unmet += unmet_calendar(self.peak, self.changeover, self.plan, changes, self.schedule)
        if not self.limits:
            return unmet
        return *unmet, *unmet_limits(self.limits, self.problem, self.current, self.plan, self.actions, self.peak.start)

    @cached_property
    def fallbacks(self) -> tuple[Fallback, ...]:
        """The routes after each failure. Where `survive` is not met, they are those that carry the most traffic."""
        if self.problem.rules.survive or not (self.peak and self.peak.infrastructure.rules.survive):
            return self.plan.fallbacks
        covered = best_fallbacks(self.peak.problem, self.plan)
        return covered.fallbacks if covered else ()

    @property
    def peak_problem(self) -> Problem:
        """The problem at the traffic that is `promised_for`, which the plan may overload."""
        return replace(self.peak.problem, rules=self.problem.rules) if self.peak else self.problem

    @cached_property
    def peak_usage(self) -> Usage:
        """The new plan's load on each server, link and pool, in the step in which that is highest."""
        return self.peak.usage(self.plan, self.schedule) if self.peak else self.assessment.usage

    @cached_property
    def peak_usage_unchanged(self) -> Usage | None:
        """The same if the current plan is left alone. None without one."""
        if self.peak and self.current is not None:
            return self.peak.usage(left_alone(self.problem, self.current))
        return self.unchanged.usage if self.unchanged else None

    @cached_property
    def actions(self) -> tuple[Action, ...]:
        """The change list: the steps from the current plan to the new one, in an order that is safe at the peak.

        With a forecast, each has the times between which to take it.
        """
        actions = change_list(self.problem, self.current, self.plan, self.peak)
        if not (actions and self.peak and self.scenarios):
            return tuple(actions)
        if due := once_changed(self, self.peak):
            return tuple(with_times(actions, due, due.start, self.current, None))
        needed_by = first_trouble(self.peak, self.current, self.scenarios.upper)
        actions = with_times(actions, self.peak, needed_by, self.current, self.schedule)
        if self.changeover:
            actions = in_window(actions, self.changeover, self.peak, is_scheduled=self.schedule is not None)
        return tuple(actions)

    @cached_property
    def later_steps(self) -> tuple[ExplainedStep, ...]:
        """The steps after the change list, which stop replicas for the quiet hours and start them again."""
        return tuple(later_steps(self, self.peak)) if self.peak else ()

    @cached_property
    def energy(self) -> EnergyUse | None:
        """The checked sleep times until the next plan, and the electricity. None without a forecast or watts."""
        return energy_of(self)

    @cached_property
    def schedule_violations(self) -> tuple[ScheduleViolation, ...]:
        """What the checker finds in the schedule at each step's forecast, by the rules as they were asked for."""
        if not (self.schedule and self.peak and self.scenarios):
            return ()
        rates = dict(zip(self.scenarios.names, self.scenarios.mean.tolist(), strict=True))
        return check_schedule(self.peak.problem, self.plan, self.schedule, rates)

    @cached_property
    def scheduled_pools(self) -> tuple[ScheduledPool, ...]:
        """Each pool's instances in each step of the schedule, beside its traffic."""
        if not (self.schedule and self.scenarios):
            return ()
        return tuple(scheduled_pools(self.problem, self.plan, self.schedule, self.scenarios))

    @cached_property
    def steps(self) -> tuple[ExplainedStep, ...]:
        """The change list, with a reason for each step."""
        steps = explain_steps(
            self.problem,
            self.current,
            self.plan,
            self.actions,
            moves=self.moves,
            rejections=self.rejections,
            evidence=self.evidence if self.by_policy else None,
            current_usage=self.unchanged.usage if self.unchanged else None,
        )
        return tuple(steps)

    @cached_property
    def step_prices(self) -> tuple[float, ...]:
        """What each of the `actions` costs to take. It is empty without evidence, and so without costs."""
        if self.evidence is None:
            return ()
        changes = price_changes(self.problem, self.evidence.costs.change_prices, self.current, self.plan)
        return changes.of_steps(self.actions)

    @cached_property
    def moves(self) -> tuple[Move, ...]:
        """The instances that move, each explained by what chose it: the expected cost, or the solver's objective."""
        if self.by_policy and self.evidence:
            closed = closed_servers(self.problem)  # The evidence does not know of those that maintenance closes.
            reasons = {server: f"{server} is {rule.participle}" for server, rule in closed.items()}
            return tuple(
                replace(move, reason=reasons.get(move.from_server, move.reason)) for move in self.evidence.moves
            )
        return tuple(explain_moves(self.problem, self.previous, self.plan))

    @cached_property
    def rejections(self) -> Mapping[str, str]:
        """Why each demand that is not served could not be."""
        if self.result.interrupted:  # What an unfinished search left out says nothing about the infrastructure.
            return dict.fromkeys(self.plan.rejected, "the solver was interrupted before it found a route")
        return explain_rejections(self.problem, self.plan, self.assessment)

    @cached_property
    def shortfall(self) -> Shortfall:
        """How much traffic is not served, and what it would take to serve it."""
        return shortfall(self.problem, self.plan, with_shortages=not self.result.interrupted)

    @cached_property
    def lost_routes(self) -> Mapping[str, str]:
        """Why some of the current plan's routes cannot stay, whatever the traffic. By demand."""
        violations = ((route.demand, route_violation(self.problem, route)) for route in self.previous.routes)
        return {demand: violation for demand, violation in violations if violation}

    @cached_property
    def unchanged(self) -> Assessment | None:
        """The checker's account of the current plan, as it would stand at the rates planned for."""
        if self.current is None:
            return None
        return check(without_survive(self.problem), left_alone(self.problem, self.current))

    @property
    def route_lengths(self) -> RouteLengths:
        """The new plan's mean delay and its load on the backbone, at the rates planned for."""
        return RouteLengths.of(self.problem, self.assessment)

    @property
    def route_lengths_unchanged(self) -> RouteLengths | None:
        """The same for the current plan, if there is one."""
        return RouteLengths.of(self.problem, self.unchanged) if self.unchanged else None

    @cached_property
    def broken_rules(self) -> tuple[str, ...]:
        """The limits and rules that the current plan would break at the rates planned for."""
        if self.current is None:
            return ()
        return tuple(broken_rules(self.problem, self.current))

    @cached_property
    def oversized(self) -> tuple[OversizedDemand, ...]:
        """The demands without `split` that no one server can carry at their peak, but for those that a cloud takes.

        The peak is that of the forecast, or without one the rate planned for. The worst is first.
        """
        problem = self.problem
        if self.peak:  # Where `fill` gave way, the value that was asked for still counts.
            problem = replace(problem, rules=replace(problem.rules, fill=self.peak.infrastructure.rules.fill))
        if self.scenarios is not None:
            peaks = self.scenarios.mean.max(axis=1).tolist()
            pairs = zip(self.scenarios.names, peaks, strict=True)
            problem = problem.with_rates({name: max(peak, problem.demand[name].rate) for name, peak in pairs})
        return tuple(found for found in oversized_demands(problem) if not self._is_in_cloud(found))

    def _is_in_cloud(self, found: OversizedDemand) -> bool:
        """Say whether the plan runs the function that a demand is too large for on a server without limits."""
        route = self.plan.route.get(found.demand)
        if route is None or not found.only_cloud:
            return False
        visits = zip(self.problem.service[route.service].chain, route.servers, strict=True)
        hosts = [self.problem.network.server[host] for function, host in visits if function == found.function]
        return any(host.cloud or host.capacity is None for host in hosts)

    @cached_property
    def rerouted(self) -> tuple[str, ...]:
        """The demands that are served before and after, on other routes or with other shares."""
        before = self.previous.routes_of
        after = self.plan.routes_of
        return tuple(name for name, routes in after.items() if set(before.get(name, routes)) != set(routes))

    @cached_property
    def pools(self) -> tuple[PoolChange, ...]:
        """Each pool of the current plan or the new one, in the order of their functions and places."""
        return pool_changes(self.problem, self.previous, self.plan, self.assessment.usage, self.risks)

    @cached_property
    def counts(self) -> ChangeCounts:
        """How many instances and routes change."""
        before = {*self.previous.instances, *self.previous.pooled}
        after = {*self.plan.instances, *self.plan.pooled}
        own_moves = len(self.moves)
        moved = own_moves + count_pool_moves(self.plan.pool_sizes, self.previous.pool_sizes).total()
        return ChangeCounts(
            moves=moved,
            scale_ins=int(self.assessment.terms["migrations"]) - own_moves,
            started=len(after - before) - moved,
            stopped=len(before - after) - moved,
            rerouted=len(self.rerouted),
            interruptions=sum(action.interrupts for action in self.actions),
            instances=len(after),
        )

    def function_of(self, move: Move) -> str:
        """Return the name of the function that a move is of."""
        return self.problem.function_at(move.instance.slot).id

    def describe_move(self, move: Move) -> str:
        """Put a move and its reason into one line."""
        return f"{self.function_of(move)} {move.from_server} → {move.instance.server}: {move.reason}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the change list as a table, with a row for each step."""
        return steps_frame(self.steps)

    def later_frame(self) -> "pd.DataFrame":
        """Return the `later_steps` as a table like the change list's."""
        return steps_frame(self.later_steps)

    def moves_frame(self) -> "pd.DataFrame":
        """Return the moves as a table. `worth` is the cost that a move saves, and is empty if a rule demands it."""
        return tables.moves_frame(self.problem, self.moves)

    def pools_frame(self) -> "pd.DataFrame":
        """Return the number of pooled instances on each server, `before` and `after`, as a table.

        `load` and `chance` are the whole pool's: its share in use at the rates planned for, and its chance of overload.
        """
        return tables.pools_frame(self.problem, self.pools)

    def routes_frame(self) -> "pd.DataFrame":
        """Return the new plan's routes as a table, each with its `share` of its demand, and the `share_before`.

        `rate` is its Mbit/s at the rates planned for. `servers` has the site for a site-wide pool.
        """
        return tables.routes_frame(self.problem, self.previous, self.plan)

    def rejections_frame(self) -> "pd.DataFrame":
        """Return the demands that are not served as a table, each with the reason and its Mbit/s."""
        return tables.rejections_frame(self.problem, self.rejections)

    def schedule_frame(self) -> "pd.DataFrame | None":
        """Return the table `ds, function, node, instances`, or None if the plan's own pools run all the time."""
        return counts_by_step(self)

    def risks_frame(self) -> "pd.DataFrame":
        """Return the `risks` as a table, each beside its chance if nothing changes."""
        return tables.risks_frame(self.evidence)
