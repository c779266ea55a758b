"""The evidence for a plan: what it can be expected to cost, what is at risk, and what each move saves."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.explain.move_reasons import Move
from placement.explain.risks import Risk, ScenariosByStep
from placement.explain.savings import explain_savings
from placement.explain.scheduled import under_schedule
from placement.model.current_plan import left_alone
from placement.model.footprint import Row
from placement.model.plan import Plan, PoolId
from placement.model.schedule import Schedule
from placement.model.usage import counts_as_load
from placement.planning.chances import rows_by_place
from placement.planning.evaluator import Evaluator
from placement.planning.loads import Floats
from placement.planning.next_plan import hours_at_risk
from placement.planning.operating_cost import Costs, OperatingCost
from placement.planning.planner import Planner
from placement.planning.scenarios import LATER, WeightedScenarios

_NEXT_TO_NONE = 1e-12  # of a scenario's hours, so that a phase which begins after all of them still has mean rates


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


class Phase(NamedTuple):
    """A plan that carries the traffic from one step on, until the next phase.

    Attributes:
        plan: The plan.
        first: That step.
        added: The instances that an autoscaler runs on top of each pool's schedule, as (scenarios,).
    """

    plan: Plan
    first: int = 0
    added: Mapping[PoolId, Floats] | None = None


def gather_evidence(
    planner: Planner,
    scenarios: WeightedScenarios,
    current: Plan | None,
    plan: Plan,
    start: datetime,
    schedule: Schedule | None = None,
    phases: Sequence[Phase] = (),
) -> Evidence:
    """Evaluate a plan with its schedule, and the current one with none, over scenarios that begin at `start`.

    `phases` has what runs until a change window, if anything does, and then the plan. By default it runs at once.
    """
    evaluation = evaluate_plan(planner, scenarios, current, phases or [Phase(plan)], start, schedule)
    if current is None:
        return Evidence(scenarios.span, evaluation, None, (), planner.costs)
    if plan == current:
        return Evidence(scenarios.span, evaluation, evaluation, (), planner.costs)

    staying = left_alone(planner.rows.problem, current)
    unchanged = evaluate_plan(planner, scenarios, None, [Phase(staying)], start)
    evaluator = Evaluator(planner, scenarios, current, plan.pool_sizes)
    moves = explain_savings(evaluator, _by_step(planner, scenarios, start), current, plan)
    return Evidence(scenarios.span, evaluation, unchanged, moves, planner.costs)


def evaluate_plan(
    planner: Planner,
    scenarios: WeightedScenarios,
    current: Plan | None,
    phases: Sequence[Phase],
    start: datetime,
    schedule: Schedule | None = None,
) -> PlanEvaluation:
    """Work out the expected cost, the risks and the traffic that is lost, with each scenario in its own phase."""
    whole = Evaluator(planner, scenarios, current, phases[-1].plan.pool_sizes)
    leads = np.where(scenarios.leads == LATER, np.inf, scenarios.leads)
    phase_of = np.searchsorted([phase.first for phase in phases], leads, "right") - 1

    bills = []
    losses = np.zeros(len(scenarios.rates))
    shares: dict[Row, Floats] = {}
    fixed: dict[Row, Floats] = {}
    for number, phase in enumerate(phases):
        is_own = phase_of == number
        evaluator = _for_phase(whole, phase.plan, is_own, pays_for_change=phase is phases[-1])
        loads = evaluator.loads(phase.plan)
        totals = evaluator.totals(phase.plan, loads)
        if schedule:
            totals = under_schedule(evaluator, phase.plan, loads, totals, schedule, phase.added or {}, phase.first)

        bills.append(astuple(evaluator.cost(totals)))
        losses += loads.losses(scenarios.rates, totals.shares) @ (scenarios.hours * is_own) / scenarios.span
        for row, index in loads.index.items():
            if totals.shares[index, is_own].any():
                shares[row] = shares.get(row, 0.0) + totals.shares[index] * is_own
                fixed[row] = fixed.get(row, 0.0) + totals.fixed[index] * is_own

    names = list(whole.planner.rows.demands)
    largest_first = np.argsort(-losses, kind="stable")
    at_risk = {names[demand]: float(losses[demand]) for demand in largest_first if losses[demand]}
    cost = OperatingCost(*np.sum(bills, axis=0).tolist())
    risks = _risks(_by_step(planner, scenarios, start), shares, fixed)
    return PlanEvaluation(cost, risks, at_risk, float(scenarios.mean.sum()))


def _by_step(planner: Planner, scenarios: WeightedScenarios, start: datetime) -> ScenariosByStep:
    return ScenariosByStep(scenarios, start, timedelta(hours=planner.step_hours), planner.rows.problem.site_pools)


def _for_phase(whole: Evaluator, plan: Plan, is_own: NDArray[np.bool_], *, pays_for_change: bool) -> Evaluator:
    """Return the evaluator for a plan that runs only in some of the scenarios."""
    scenarios = whole.scenarios
    own = replace(scenarios, hours=scenarios.hours * np.where(is_own, 1.0, _NEXT_TO_NONE))
    risk_hours = hours_at_risk(whole.planner, scenarios) * is_own
    return Evaluator(whole.planner, own, whole.current if pays_for_change else None, plan.pool_sizes, risk_hours)


def _risks(steps: ScenariosByStep, shares: Mapping[Row, Floats], fixed: Mapping[Row, Floats]) -> tuple[Risk, ...]:
    """Return the risk of each server, link and pool from its rows' shares in each scenario. The greatest is first."""
    all_shares = np.array(list(shares.values()))
    all_fixed = np.array(list(fixed.values()))
    ports = {row for row in shares if row[0] == "server" and not counts_as_load(row[2], shares[row].max())}
    places = rows_by_place({row: number for number, row in enumerate(shares) if row not in ports})
    risks = [steps.risk(row, all_shares[rows], all_fixed[rows]) for row, rows in places.items()]
    return tuple(sorted(risks, key=lambda risk: (-risk.chance, -risk.high)))
