"""Run the services' own replicas only in the hours that need them.

Three plans take turns: the current one until the change is due, the new one, and a lean one for the quiet hours. The
cheapest turns are a shortest path through hour and plan, over a whole day. Those after the next planning time are left
to that plan, but they tell whether a stop pays.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf
from typing import TYPE_CHECKING, NamedTuple

import networkx as nx
import numpy as np

from placement.limiting.limits import ForbiddenSteps
from placement.model.changes import ChangeKind, price_changes
from placement.model.checker import check
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import without_survive
from placement.model.schedule import Stage
from placement.model.terms import relocation_cost
from placement.planning.evaluator import Evaluator
from placement.planning.giving_way.promises import RuleWatch
from placement.planning.loads import Floats, Loads
from placement.planning.operating_cost import count_replicas, drain_usage
from placement.planning.planner import Planner
from placement.planning.scenarios import WeightedScenarios

if TYPE_CHECKING:
    from forecasting import Scenarios

_WAITING = "waiting"
_FULL = "full"
_LEAN = "lean"
_PAST_DAYS = 7  # whose same hour stands in for one after the forecast
_TIE = 1e-6  # an hour's price for not running the new plan, so that nothing is put off for no gain


def has_working_replicas(plan: Plan) -> bool:
    """Say whether some position of a service carries its traffic on several instances."""
    return count_replicas(Plan(plan.routes)) > 0


def obstacle_to_stages(planner: Planner, forbidden: tuple[ForbiddenSteps, ...]) -> str | None:
    """Name what keeps replicas running all the time, if anything does. Most of these limit the steps to be taken."""
    infrastructure = planner.infrastructure
    obstacles = {
        "pools": bool(planner.rows.problem.pools),
        "change windows or maintenance": bool(infrastructure.calendar),
        "rules.max_steps": infrastructure.rules.max_steps is not None,
        "rules.max_moves": infrastructure.rules.max_moves is not None,
        "moves=needed": planner.moves == "needed",
        "steps that are turned down or held back": bool(forbidden),
    }
    return next((name for name, is_there in obstacles.items() if is_there), None)


def plan_stages(
    planner: Planner, current: Plan | None, plan: Plan, scenarios: "Scenarios", *, caution: float = 1.0
) -> tuple[Stage, ...]:
    """Return the stages until the next plan, or none if the plan is to run all that time.

    Each stage keeps every limit and rule at the forecast of its steps.

    Args:
        planner: Gives the infrastructure, which has no pools, and the prices.
        current: What runs now, if anything.
        plan: The plan for the busiest hours.
        scenarios: In Mbit/s, with a row for each of the planner's demands.
        caution: Multiplies the expected cost of overloads.
    """
    day = _Day(planner, current, plan, tuple(_hours(planner, scenarios)), caution)
    stages = []
    running = _FULL
    for hour, turn in zip(day.hours, day.cheapest_turns(), strict=True):
        if turn != running and hour.step < planner.period:
            stages.append(Stage(hour.step, day.plans[turn]))
        running = turn
    return tuple(stages)


class _Hour(NamedTuple):
    """An hour, or a longer step: its first step, its scenarios, and each demand's highest forecast in Mbit/s."""

    step: int
    scenarios: WeightedScenarios
    rates: Floats


def _hours(planner: Planner, scenarios: "Scenarios") -> Iterator[_Hour]:
    """Yield each hour of the coming day, or of the period if that is longer, as far as anything is known of it."""
    day = max(1, round(24 / planner.step_hours))
    length = ceil(day / 24)
    known = scenarios.past.shape[1]
    for first in range(0, max(day, planner.period), length):
        steps = np.arange(first, first + length)
        forecast = scenarios.mean[:, first : first + length]
        chosen = np.isin(scenarios.leads, steps)
        rates = scenarios.rates[:, chosen]
        weights = scenarios.weights[chosen]
        if not chosen.any():
            same_hours = (known + steps % day - day * np.arange(1, _PAST_DAYS + 1)[:, None]).ravel()
            rates = np.hstack([forecast, scenarios.past[:, same_hours[same_hours >= 0]]])
            weights = np.ones(rates.shape[1])
        if not len(weights):
            return
        hours = length * planner.step_hours * weights / weights.sum()
        weighted = WeightedScenarios(rates, hours, np.zeros(len(hours), int))
        yield _Hour(first, weighted, forecast.max(axis=1) if forecast.size else weighted.mean)


@dataclass(frozen=True)
class _Day:
    """The plans that can take turns, and the hours that they share out."""

    planner: Planner
    current: Plan | None
    plan: Plan
    hours: tuple[_Hour, ...]
    caution: float

    @cached_property
    def plans(self) -> dict[str, Plan]:
        """The new plan, with the current one if it can stay for a time, and a lean one if that has fewer replicas."""
        plans = {_FULL: self.plan}
        if self.current is not None and not self._is_unchanged:
            staying = left_alone(self.planner.rows.problem, self.current)
            if self._serves_as_much(staying) and set(staying.routes) == set(self.current.routes):
                plans[_WAITING] = self.current if staying.standby == self.current.standby else staying

        # Of two that are as lean and as near, the way back to the current plan is the plainer advice.
        leaner = [
            plan
            for plan in (plans.get(_WAITING), self._lean_plan())
            if plan and self._serves_as_much(plan) and count_replicas(plan) < count_replicas(self.plan)
        ]
        if leaner:
            plans[_LEAN] = min(leaner, key=lambda plan: (count_replicas(plan), self._price(self.plan, plan)))
        return plans

    def cheapest_turns(self) -> list[str]:
        """Return the name of the plan that runs in each hour. The new one has its first turn before the next plan."""
        if len(self.plans) == 1:
            return [_FULL] * len(self.hours)
        costs = {name: self._costs_by_hour(name) for name in self.plans}
        switches = dict.fromkeys([(_FULL, _FULL), (_LEAN, _LEAN), (_WAITING, _WAITING), (_WAITING, _FULL)], 0.0)
        if _LEAN in self.plans:
            switches[_FULL, _LEAN] = self._price(self.plan, self.plans[_LEAN])
            switches[_LEAN, _FULL] = self._price(self.plans[_LEAN], self.plan)

        # A change list leads to the new plan, and so does the end of the day. Its price is the same at any time.
        graph = nx.DiGraph()
        for number in range(len(self.hours) + 1):
            for (before, after), price in switches.items():
                running = [*costs[after], 0.0][number] if after in costs else inf
                if running < inf:
                    graph.add_edge((number - 1, before), (number, after), weight=price + running)
        path = nx.shortest_path(
            graph, (-1, _FULL if self._is_unchanged else _WAITING), (len(self.hours), _FULL), "weight"
        )
        return [name for _, name in path[1:-1]]

    @property
    def _is_unchanged(self) -> bool:
        current = self.current
        if current is None:
            return False
        return set(current.routes) == set(self.plan.routes) and set(current.standby) == set(self.plan.standby)

    def _serves_as_much(self, plan: Plan) -> bool:
        return set(plan.rejected) <= set(self.plan.rejected)

    def _lean_plan(self) -> Plan | None:
        """Plan for the hours with less traffic than the mean. A step has half of them to pay, since it is undone."""
        totals = np.array([hour.rates.sum() for hour in self.hours])
        quiet = [hour for hour, total in zip(self.hours, totals, strict=True) if total < totals.mean()]
        if not quiet:
            return None
        rates = np.max([hour.rates for hour in quiet], axis=0)
        payback = sum(hour.scenarios.span for hour in quiet) / 2
        strict = replace(self.planner, strict=True)  # No rule gives way to save a replica.
        return strict.propose(rates, self.plan, hours=payback, fill=1 - self.planner.headroom).result.plan

    def _costs_by_hour(self, name: str) -> Floats:
        """Return what a plan can be expected to cost in each hour, or inf where it may not run."""
        planner = self.planner
        plan = self.plans[name]
        loads = Loads.of(planner.rows, plan)
        evaluators = (Evaluator(planner, hour.scenarios, None, {}) for hour in self.hours)
        bills = (evaluator.cost(evaluator.totals(plan, loads)) for evaluator in evaluators)
        costs = np.array([bill.weighted_total(caution=self.caution) for bill in bills])
        if name == _FULL:
            return costs

        rules = RuleWatch(planner.rows, plan)
        for number, hour in enumerate(self.hours):
            problem = without_survive(planner.problem(hour.rates))
            if not check(problem, plan, plan).valid or rules.is_broken(hour.rates):
                costs[number] = inf
        if name == _WAITING:
            costs[sum(hour.step < planner.period for hour in self.hours) - 1 :] = inf

        # A plan goes on running while the instances of the next one start.
        overlap = sum(0 < hour.step <= planner.steps_in_force - planner.period for hour in self.hours)
        return np.array([costs[number : number + 1 + overlap].max() for number in range(len(costs))]) + _TIE

    def _price(self, before: Plan, after: Plan) -> float:
        """Return what it costs to change from one plan to another, with the replicas that drain."""
        problem = self.planner.rows.problem
        costs = self.planner.costs
        steps = price_changes(problem, costs.change_prices, before, after).cost(*ChangeKind)
        drained = drain_usage(problem, {}, set(before.instances).difference(after.instances))
        draining = drained.prices + costs.replica_hour * drained.replica_hours + costs.cloud_hour * drained.cloud_hours
        return steps + draining + relocation_cost(problem, after, before)
