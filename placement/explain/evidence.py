"""The evidence for a plan: what it can be expected to cost, what is at risk, and what each move saves."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from placement.explain.move_reasons import Move
from placement.explain.risks import Risk, ScenariosByStep
from placement.explain.savings import explain_savings
from placement.explain.scheduled import under_schedule
from placement.model.current_plan import left_alone
from placement.model.plan import Plan, PoolId
from placement.model.schedule import Schedule
from placement.planning.chances import rows_by_place
from placement.planning.evaluator import Evaluator, Totals
from placement.planning.loads import Floats, Loads
from placement.planning.operating_cost import Costs, OperatingCost
from placement.planning.planner import Planner
from placement.planning.scenarios import WeightedScenarios


@dataclass(frozen=True, slots=True)
class PlanEvaluation:
    """How one plan can be expected to fare, if it is left alone.

    Attributes:
        cost: Its expected cost.
        risks: Of each limited server, link and pool in use. The likeliest to be overloaded is first.
        at_risk: The mean Mbit/s over capacity or not served, by demand. The largest is first.
        traffic: The mean Mbit/s of all demands.
    """

    cost: OperatingCost
    risks: tuple[Risk, ...]
    at_risk: Mapping[str, float]
    traffic: float

    @property
    def total_at_risk(self) -> float:
        """The mean Mbit/s over capacity or not served, of all demands."""
        return sum(self.at_risk.values())


@dataclass(frozen=True, slots=True)
class Evidence:
    """A plan beside changing nothing, over the scenarios of the hours ahead.

    Attributes:
        hours: Over which costs and risks are counted.
        plan: How the plan fares.
        unchanged: How the current plan fares, if there is one.
        moves: Each with the expected cost that it saves. The best is first.
        costs: The prices that all sums follow from.
    """

    hours: float
    plan: PlanEvaluation
    unchanged: PlanEvaluation | None
    moves: tuple[Move, ...]
    costs: Costs

    @property
    def saving(self) -> float | None:
        """The expected cost of changing nothing, less that of the plan. A rule can make it negative."""
        if self.unchanged is None:
            return None
        return self.unchanged.cost.total - self.plan.cost.total

    def chance_unchanged(self) -> list[float | None]:
        """Return the chance of overload if nothing changes, for each of `plan.risks`. None without a current plan."""
        if self.unchanged is None:
            return [None] * len(self.plan.risks)
        before = {(risk.kind, risk.name): risk.chance for risk in self.unchanged.risks}
        return [before.get((risk.kind, risk.name), 0.0) for risk in self.plan.risks]


def gather_evidence(
    planner: Planner,
    scenarios: WeightedScenarios,
    current: Plan | None,
    plan: Plan,
    start: datetime,
    schedule: Schedule | None = None,
    added: Mapping[PoolId, Floats] | None = None,
) -> Evidence:
    """Evaluate a plan with its schedule, and the current one with none, over scenarios that begin at `start`.

    `added` has the instances that an autoscaler runs on top of each pool's schedule, as (scenarios,).
    """
    steps = ScenariosByStep(scenarios, start, timedelta(hours=planner.step_hours), planner.rows.problem.site_pools)
    evaluator = Evaluator(planner, scenarios, current, plan.pool_sizes)
    evaluation = _evaluate(evaluator, steps, plan, schedule, added)
    if current is None:
        return Evidence(scenarios.span, evaluation, None, (), planner.costs)
    if plan == current:
        return Evidence(scenarios.span, evaluation, evaluation, (), planner.costs)

    staying = left_alone(planner.rows.problem, current)
    unchanged = _evaluate(Evaluator(planner, scenarios, None, staying.pool_sizes), steps, staying)
    moves = explain_savings(evaluator, steps, current, plan)
    return Evidence(scenarios.span, evaluation, unchanged, moves, planner.costs)


def _evaluate(
    evaluator: Evaluator,
    steps: ScenariosByStep,
    plan: Plan,
    schedule: Schedule | None = None,
    added: Mapping[PoolId, Floats] | None = None,
) -> PlanEvaluation:
    """Work out one plan's expected cost, its risks, and the traffic that it loses."""
    scenarios = evaluator.scenarios
    loads = evaluator.loads(plan)
    totals = evaluator.totals(plan, loads)
    if schedule:
        totals = under_schedule(evaluator, plan, loads, totals, schedule, added or {})

    losses = loads.losses(scenarios.rates, totals.shares) @ scenarios.hours / scenarios.span
    names = list(evaluator.planner.rows.demands)
    largest_first = np.argsort(-losses, kind="stable")
    at_risk = {names[demand]: float(losses[demand]) for demand in largest_first if losses[demand]}
    return PlanEvaluation(evaluator.cost(totals), _risks(steps, loads, totals), at_risk, float(scenarios.mean.sum()))


def _risks(steps: ScenariosByStep, loads: Loads, totals: Totals) -> tuple[Risk, ...]:
    """Return the risk of each server, link and pool in use, the greatest first."""
    in_use = {row: number for row, number in loads.index.items() if totals.shares[number].any()}
    risks = [steps.risk(row, totals.shares[rows], totals.fixed[rows]) for row, rows in rows_by_place(in_use).items()]
    return tuple(sorted(risks, key=lambda risk: (-risk.chance, -risk.high)))
