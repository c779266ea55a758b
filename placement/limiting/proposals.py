"""Cutting a proposal down to the limits on its change list: strictly, or as far as traffic allows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain

from forecasting.files.wording import counted, listed
from placement.errors import PlacementError
from placement.explain.change_list import list_actions
from placement.explain.unmet_rules import UnmetRule
from placement.limiting.limits import NO_LIMITS, StepLimits
from placement.limiting.selection import PlanMeasure, Selection
from placement.model.actions import Action
from placement.model.checker import check
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.planning.giving_way.traffic_first import as_kept
from placement.planning.loads import CapacityRows, Loads
from placement.planning.peak import Peak
from placement.planning.planner import Proposal

_NEGLIGIBLE = 1e-4  # of the traffic: no limit gives way to save less


def change_list(problem: Problem, current: Plan | None, plan: Plan, peak: Peak | None) -> list[Action]:
    """Return the steps that the user sees, in an order that is safe at the peak if there is one."""
    if peak:
        problem = peak.most_that_fits(problem, plan, current)
    return list_actions(problem, current or Plan(), plan)


def strictly_within(limits: StepLimits, goal: Proposal, current: Plan | None) -> Proposal:
    """Return the best proposal found that keeps the limits and the whole problem. It may reject demands for that.

    Raises:
        PlacementError: If none is found.
    """
    if _keeps(limits, goal, current, None):
        return goal
    selection = Selection(goal.problem, current or Plan(), goal.plan, limits)
    for plan in selection.ranked():
        proposal = Proposal.checked(goal.problem, plan.continuing(current or Plan()), current)
        if proposal and _keeps(limits, proposal, current, None):
            return _in_place_of(goal, proposal, current, None)

    steps = change_list(goal.problem, current, goal.plan, None)
    unmet = list(_shortcomings(limits, goal.problem, current, goal.plan, steps))
    raise PlacementError(
        f"No plan was found that keeps {listed(dict.fromkeys(rule for rule, _, _ in unmet))} and the problem's other "
        f"limits. To get one, {' and '.join(cure for _, _, cure in unmet)}."
    )


def objective_of(problem: Problem, current: Plan | None) -> PlanMeasure:
    """Return the measure that gives a plan's objective in a problem, whether or not it has fallbacks."""
    judged = without_survive(problem)
    return lambda plan: check(judged, plan, current).objective


def within(
    limits: StepLimits, goal: Proposal, current: Plan | None, peak: Peak, cost: PlanMeasure | None = None
) -> Proposal:
    """Return the best proposal found that keeps the limits, unless that loses traffic which the goal carries.

    Then the cap gives way by as few steps as are found to do, and only if that is not enough do the forbidden steps.
    The other rules wait for a later plan where the limits leave no room for them.

    Args:
        limits: What the change list may hold.
        goal: What would be proposed without them.
        current: What runs now. Without it, all has to be started whatever the limits.
        peak: The traffic that must be carried.
        cost: The cost of changing to a plan. By default the objective of the goal's problem.
    """
    if current is None or _keeps(limits, goal, current, peak):
        return goal
    rows = CapacityRows(peak.problem)

    def lost(plan: Plan) -> float:
        loads = Loads.of(rows, plan)
        return float(loads.losses(peak.rates, loads.shares(peak.rates)).sum() / (peak.rates.sum() or 1.0))

    def carrying_all(selection: Selection) -> Iterator[Proposal]:
        for plan in _best_first(selection):
            if selection.score(plan).lost <= _NEGLIGIBLE:
                proposal = as_kept(goal.problem, plan.continuing(current), current)
                if proposal and _keeps(selection.limits, proposal, current, peak):
                    yield proposal

    for eased in dict.fromkeys((limits, replace(limits, most=None), NO_LIMITS)):
        overridden = None if eased == limits else limits
        proposals = carrying_all(Selection(goal.problem, current, goal.plan, eased, cost, lost, overridden))
        if best := next(proposals, None):
            # The search does not try fallbacks, so a plan that has them comes before one that it ranks higher.
            survive = goal.problem.rules.survive
            surviving = (found for found in chain([best], proposals) if found.problem.rules.survive == survive)
            return _in_place_of(goal, next(surviving, best), current, peak)
    return goal


def unmet_limits(
    limits: StepLimits, problem: Problem, current: Plan | None, plan: Plan, steps: Sequence[Action], since: datetime
) -> Iterator[UnmetRule]:
    """Yield each limit that a change list does not keep."""
    for rule, finding, cure in _shortcomings(limits, problem, current, plan, steps):
        amount, limit = (len(steps), limits.most) if rule == "max_steps" else (None, None)
        yield UnmetRule(
            rule, "", since, amount, limit, f"{finding}, as no other way was found to carry the traffic", cure
        )


def with_cures_for_waiting(unmet: Sequence[UnmetRule], unmet_by_goal: Sequence[UnmetRule]) -> tuple[UnmetRule, ...]:
    """Give the right cure to each rule that is unmet only because the steps that would meet it have to wait."""
    hopeless = {(found.rule, found.where) for found in unmet_by_goal}
    cure = "take the steps that the limits hold back, now or in a later plan"
    return tuple(found if (found.rule, found.where) in hopeless else replace(found, cure=cure) for found in unmet)


def _shortcomings(
    limits: StepLimits, problem: Problem, current: Plan | None, plan: Plan, steps: Sequence[Action]
) -> Iterator[tuple[str, str, str]]:
    """Yield the key, the finding and the cure for each limit that a change list does not keep."""
    if not limits.has_room_for(steps):
        finding = f"the change list has {counted(len(steps), 'step')}, above max_steps {limits.most}"
        yield "max_steps", finding, f"set max_steps to {len(steps)}"
    for pattern in limits.defied(problem, current or Plan(), plan, steps):
        yield pattern.rule, f'the plan needs "{pattern.name}"', f'allow "{pattern.name}"'


def _keeps(limits: StepLimits, proposal: Proposal, current: Plan | None, peak: Peak | None) -> bool:
    if not limits:
        return True
    steps = change_list(proposal.problem, current, proposal.plan, peak)
    return not any(_shortcomings(limits, proposal.problem, current, proposal.plan, steps))


def _best_first(selection: Selection) -> list[Plan]:
    """Rank the plans. Where the best changes nothing or leaves a rule unmet, a longer change is begun."""
    plans = selection.ranked()
    best = selection.score(plans[0])
    if selection.limits.most and (best.violation or not best.steps):
        return [selection.first_steps(plans[0]), *plans]
    return plans


def _in_place_of(goal: Proposal, proposal: Proposal, current: Plan | None, peak: Peak | None) -> Proposal:
    """Give a limited proposal the goal's notices and time, and say that it is not all that would be done."""
    steps = counted(len(change_list(goal.problem, current, goal.plan, peak)), "step")
    notice = f"This is the best plan found within the limits on its steps. Without them it would have {steps}."
    result = replace(proposal.result, seconds=goal.result.seconds)
    return Proposal(proposal.problem, result, (*goal.notices, notice), goal.plan)
