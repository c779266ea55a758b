"""The search for the best plan whose change list keeps its limits.

It is a knapsack whose items are edits, whose weights are steps, and whose values depend on each other. Edits are taken
greedily by their gain for each step, and that is repeated from each of the best first edits (Sahni, 1975).
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from placement.errors import PlacementError
from placement.explain.change_list import list_actions
from placement.limiting.edits import Edit, Editor
from placement.limiting.limits import StepLimits, net_steps
from placement.model.actions import Action, apply_actions
from placement.model.checker import check
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.model.rule_types import Violation

PlanMeasure = Callable[[Plan], float]

_EFFORT = 10_000  # edits to try, times the demands of each, after which no further first edit is tried
_MOST_EDITS = 600
_DIGITS = 6


class Score(NamedTuple):
    """How good a plan is. Less is better, and an earlier field outweighs all later ones.

    Attributes:
        new_violations: The number of those that the current plan does not have.
        lost: The traffic that it loses and the goal does not.
        violation: How far it is from keeping all limits and rules.
        cost: Its cost, or the goal's if that is more, since no step is taken that the goal shows no need for.
        steps: The length of its change list, without detours.
    """

    new_violations: int
    lost: float
    violation: float
    cost: float
    steps: int


@dataclass
class Selection:
    """Chooses which changes to make now.

    Attributes:
        problem: The limits and rules that a plan should keep.
        current: What runs now.
        goal: The plan that would be made if the change list had no limits.
        limits: Those limits.
        cost: The cost of changing to a plan. By default the problem's objective.
        lost: The traffic that a plan loses. Without it, demands may be rejected at the objective's price.
        overridden: Stricter limits that have had to give way. No step is then taken but those that save traffic,
            and as few of the forbidden ones as will do.
    """

    problem: Problem
    current: Plan
    goal: Plan
    limits: StepLimits
    cost: PlanMeasure | None = None
    lost: PlanMeasure | None = None
    overridden: StepLimits | None = None
    _scores: dict[Hashable, Score | None] = field(default_factory=dict, init=False)
    _edits_tried: int = field(default=0, init=False)
    _verdicts: dict[Hashable, bool] = field(default_factory=dict, init=False)

    def ranked(self) -> list[Plan]:
        """Return the plans that were found within the limits, with the best first. One of them changes nothing."""
        found = [self._unchanged]
        for start in self._starts():
            found.append(self._improved(start))
            if self._edits_tried * len(self.problem.demand) > _EFFORT:
                break
        return sorted({_key(plan): plan for plan in found}.values(), key=self.score)

    def score(self, plan: Plan) -> Score:
        """Score a plan that the search has found."""
        return self._score_if_allowed(plan) or self._measure(plan, ())

    def first_steps(self, plan: Plan) -> Plan:
        """Return the plan after the first steps of the best edit that is too long for the cap, if there is one.

        Such steps gain nothing yet. Without them, an edit that is longer than the cap would never be made.
        """
        uncapped = replace(self, limits=replace(self.limits, most=None))
        room = (self.limits.most or 0) - len(self.steps_to(plan))
        longer = [edited for _, edited in uncapped._by_gain(plan, list(self._editor.parts()), only_gains=True)]
        if uncapped._is_allowed(self.goal) and uncapped.score(self.goal) < self.score(plan):
            longer.append(self.goal)

        for edited in longer:
            steps = list_actions(self.problem, plan, edited)
            if not 0 < room < len(steps) or any(step.interrupts for step in steps[:room]):
                continue
            begun = apply_actions(self.problem, plan, steps[:room])
            if self._is_allowed(begun) and self.score(begun)[:2] <= self.score(plan)[:2]:
                return begun
        return plan

    def steps_to(self, plan: Plan) -> list[Action]:
        """Return the change list that the user would see."""
        return list_actions(self.problem, self.current, plan)

    @cached_property
    def _unchanged(self) -> Plan:
        return left_alone(self.problem, self.current)

    @cached_property
    def _editor(self) -> Editor:
        return Editor(self.problem, self._unchanged, self.goal)

    @cached_property
    def _edits(self) -> list[Edit]:
        """The edits that keep the limits, each by itself."""
        editor = self._editor
        edits = chain(editor.parts(), () if self.lost else editor.rejections(), editor.detours())
        useful: dict[Hashable, Edit] = {}
        for edit in islice(edits, _MOST_EDITS):
            edited = editor.apply(self._unchanged, edit)
            if self._fits(edited, net_steps(self.problem, self.current, edited)):
                useful.setdefault((_key(edited), edit.stop), edit)
        return list(useful.values())

    def _starts(self) -> Iterator[Plan]:
        """Yield the goal without the services that have a forbidden step, the current plan, and each first edit."""
        steps = net_steps(self.problem, self.current, self.goal)
        blocked = {step.service for step in steps if any(pattern.matches(step) for pattern in self.limits.forbidden)}
        rest = self._editor.without(blocked)
        if self._is_allowed(rest) and not self.overridden:
            yield rest
        yield self._unchanged
        for _, edited in self._by_gain(self._unchanged, self._edits, only_gains=False):
            if self._is_allowed(edited):
                yield edited

    def _improved(self, plan: Plan) -> Plan:
        """Make every edit that gains and fits, the best first, until none is left."""
        while True:
            before = plan
            for edit, _ in self._by_gain(plan, self._edits, only_gains=True):
                edited = self._editor.apply(plan, edit)
                score = self._score_if_allowed(edited)
                if score and score < self.score(plan) and self._is_allowed(edited):
                    plan = edited
            if plan is before:
                return plan

    def _by_gain(self, plan: Plan, edits: Sequence[Edit], *, only_gains: bool) -> list[tuple[Edit, Plan]]:
        """List the edits that may fit, each with its result. The one that gains most for each step is first."""
        self._edits_tried += len(edits)
        before = self.score(plan)
        found = []
        for edit in edits:
            edited = self._editor.apply(plan, edit)
            after = self._score_if_allowed(edited)
            if after is None or after == before or (only_gains and after > before):
                continue
            steps = max(1, after.steps - before.steps)
            found.append(([(new - old) / steps for new, old in zip(after, before, strict=True)], edit, edited))
        return [(edit, edited) for _, edit, edited in sorted(found, key=lambda entry: entry[0])]

    def _is_allowed(self, plan: Plan) -> bool:
        """Say whether a plan's real change list keeps the limits, and interrupts no demand that the goal's does not."""
        key = _key(plan)
        if key not in self._verdicts:
            self._verdicts[key] = False
            if self._score_if_allowed(plan):
                steps = self.steps_to(plan)
                self._verdicts[key] = self._fits(plan, steps) and _interrupted(steps) <= self._interrupted_anyway
        return self._verdicts[key]

    @cached_property
    def _interrupted_anyway(self) -> set[str | None]:
        return _interrupted(self.steps_to(self.goal))

    def _fits(self, plan: Plan, steps: Sequence[Action]) -> bool:
        return self.limits.has_room_for(steps) and not self.limits.defied(self.problem, self.current, plan, steps)

    def _score_if_allowed(self, plan: Plan) -> Score | None:
        """Score a plan, or return None if it is no plan or breaks the limits even without detours."""
        steps = net_steps(self.problem, self.current, plan)
        if not self._fits(plan, steps):
            return None
        key = _key(plan)
        if key not in self._scores:
            try:
                self._scores[key] = self._measure(plan, steps)
            except PlacementError:  # An edit has left a route without its pool, or put a function where it cannot run.
                self._scores[key] = None
        return self._scores[key]

    def _measure(self, plan: Plan, steps: Sequence[Action]) -> Score:
        assessment = check(self._judged, plan, self.current)
        new = sum(_place(violation) not in self._known_violations for violation in assessment.violations)
        lost = round(max(0.0, self.lost(plan) - self._goal_loss), _DIGITS) if self.lost else 0.0
        if self.overridden:
            defied = self.overridden.defied(self.problem, self.current, plan, steps)
            return Score(new, lost, len(defied), 0.0, len(steps))

        violation = sum(map(_size, assessment.violations)) + self._missing_spares(plan)
        cost = self.cost(plan) if self.cost else assessment.objective
        return Score(new, lost, round(violation, _DIGITS), round(max(cost, self._goal_cost), _DIGITS), len(steps))

    def _missing_spares(self, plan: Plan) -> int:
        """Count the goal's pooled instances that a plan lacks under `survive`, since fallbacks are too slow to try."""
        if not self.problem.rules.survive:
            return 0
        return (self.goal.pool_sizes - plan.pool_sizes).total()

    @cached_property
    def _judged(self) -> Problem:
        return without_survive(self.problem)

    @cached_property
    def _known_violations(self) -> set[tuple[str, str]]:
        plans = self._unchanged, self.goal
        return {_place(found) for plan in plans for found in check(self._judged, plan, self.current).violations}

    @cached_property
    def _goal_loss(self) -> float:
        return self.lost(self.goal) if self.lost else 0.0

    @cached_property
    def _goal_cost(self) -> float:
        return self.cost(self.goal) if self.cost else check(self._judged, self.goal, self.current).objective


def _key(plan: Plan) -> Hashable:
    return plan.routes, plan.standby, plan.pooled


def _interrupted(steps: Sequence[Action]) -> set[str | None]:
    return {step.demand for step in steps if step.interrupts}


def _place(violation: Violation) -> tuple[str, str]:
    return violation.rule, violation.name


def _size(violation: Violation) -> float:
    """Return a violation's excess as a share of its limit, or 1 if it has no measure."""
    if violation.excess is None:
        return 1.0
    return min(violation.excess, 1e6) / max(1.0, violation.limit or 0.0)
