"""The evidence for a plan: what it can be expected to cost, what is at risk, and what each move buys."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from placement.explain.move_reasons import Move
from placement.explain.risks import Risk, Steps
from placement.explain.savings import worth_of_moves
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.planning.evaluator import Evaluator, ExpectedCost
from placement.planning.planner import Planner
from placement.planning.scenarios import WeightedScenarios


@dataclass(frozen=True, slots=True)
class PlanEvaluation:
    """How one plan can be expected to fare, if it is left alone."""

    cost: ExpectedCost
    risks: tuple[Risk, ...]  # of each limited server, link and pool in use, the likeliest to be overloaded first
    at_risk: Mapping[str, float]  # by demand, the largest first: Mbit/s over capacity or not served, on average
    traffic: float  # Mbit/s in all, on average

    @property
    def total_at_risk(self) -> float:
        return sum(self.at_risk.values())


@dataclass(frozen=True, slots=True)
class Evidence:
    hours: float  # over which costs and risks are counted
    plan: PlanEvaluation
    unchanged: PlanEvaluation | None  # of the current plan, if there is one
    moves: tuple[Move, ...]  # the one that buys most first

    @property
    def saving(self) -> float | None:
        """The expected cost of changing nothing, less that of the plan. A rule can make it negative."""
        return None if self.unchanged is None else self.unchanged.cost.total - self.plan.cost.total


def gather_evidence(
    planner: Planner, cases: WeightedScenarios, current_plan: Plan | None, plan: Plan, start: datetime
) -> Evidence:
    """`start` is the time of the cases' first step."""
    steps = Steps(cases, start, timedelta(hours=planner.step_hours))
    evaluator = Evaluator(planner, cases, current_plan, plan.pool_sizes)
    prospect = _prospect(evaluator, steps, plan)
    if current_plan is None:
        return Evidence(cases.span, prospect, None, ())
    if plan == current_plan:
        return Evidence(cases.span, prospect, prospect, ())
    staying = left_alone(planner.rows.problem, current_plan)
    unchanged = _prospect(Evaluator(planner, cases, None, staying.pool_sizes), steps, staying)
    return Evidence(cases.span, prospect, unchanged, worth_of_moves(evaluator, steps, current_plan, plan))


def _prospect(evaluator: Evaluator, steps: Steps, plan: Plan) -> PlanEvaluation:
    cases = evaluator.cases
    loads = evaluator.loads(plan)
    account = evaluator.account(plan)
    resources = defaultdict(list)  # the rows of each thing in use
    for (kind, first, second), row in loads.index.items():
        if account.shares[row].any():
            resources[kind, first, None if kind == "server" else second].append(row)
    rows = list(loads.index)
    risks = [steps.risk(rows[own[0]], account.shares[own], account.fixed[own]) for own in resources.values()]
    risks.sort(key=lambda risk: (-risk.chance, -risk.high))

    losses = loads.losses(cases.rates, account.shares) @ cases.hours / cases.span
    names = list(evaluator.planner.rows.demands)
    at_risk = {names[demand]: float(losses[demand]) for demand in np.argsort(-losses, kind="stable") if losses[demand]}
    return PlanEvaluation(evaluator.cost(account), tuple(risks), at_risk, float(cases.mean.sum()))
