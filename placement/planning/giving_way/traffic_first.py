"""Traffic comes before rules: what every plan from a forecast goes through when not all of it fits.

First the rates give way, so that every rule holds for as much of the traffic as it can. If that plan would lose
traffic, the rules give way too, each as little as it must.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecasting.files.wording import counted, listed
from placement.model.checker import check
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.model.rule_types import RuleKind
from placement.planning.giving_way.easing import tightened, without_promises
from placement.planning.giving_way.promises import promises, with_fallbacks
from placement.planning.loads import CapacityRows, Floats, Loads
from placement.planning.proposal import Proposal
from placement.solvers.base import Result, Solver, Status, Stop, uninterrupted
from placement.solvers.conflicts import RuleConflictError

Solve = Callable[[Problem, Stop], Proposal]  # The proposal's problem may have lower rates than the one given.

_NEGLIGIBLE = 1e-4  # of the traffic: no rule gives way to save less
_TRICKLE = 0.01  # of a rate: what is not served even then is kept out by something other than load
_HALVINGS = 4  # in the search for the highest rates that fit
_RETRY_SHARE = 0.1  # of a time limit, for each further search
_BRIEF_ITERATIONS = 300
_SHARES_OF_THE_RATES = (*np.linspace(1.0, 0.05, 20).tolist(), 0.0)


def solving(solver: Solver, previous: Plan | None, seed: int = 0) -> Solve:
    """Return a solver in the form that `serve_first` takes."""
    return lambda problem, stop: Proposal(problem, solver.solve(problem, previous, stop=stop, seed=seed))


def serve_first(
    problem: Problem,
    previous: Plan | None,
    solve: Solve,
    stop: Stop,
    *,
    traffic: Floats | None = None,
    rows: CapacityRows | None = None,
    brief: bool = False,
) -> Proposal:
    """Solve a problem, and give way on its rates and rules if the plan would lose traffic that could be carried.

    Args:
        problem: With every rule as it was asked for.
        previous: The current plan, if there is one.
        solve: Plans for a problem. It is called just once if everything fits.
        stop: Limits the first call. Each further one gets a tenth of the seconds.
        traffic: The Mbit/s that must be carried, as (demands, steps). By default, the problem's own rates.
        rows: The real capacities, if the problem's are smaller.
        brief: For one of many what-ifs. Further calls are short, and no rule is kept for only a part of the traffic.

    Returns:
        The plan, with a problem that has only the rates and rules that it keeps.
    """
    first = solve(problem, stop)
    if first.result.plan is None or first.result.interrupted:
        return first

    rates = _rates_of(problem)
    traffic = rates[:, None] if traffic is None else traffic
    fits = not first.plan.rejected and np.all(_rates_of(first.problem) >= rates)
    is_ruled = any(rule.kind is RuleKind.OPERATOR for rule in promises(problem))
    if fits and not (is_ruled and np.any(traffic > rates[:, None])):
        return first

    retry = stop if stop.seconds is None else replace(stop, seconds=_RETRY_SHARE * stop.seconds)
    if brief:
        retry = replace(retry, iterations=_BRIEF_ITERATIONS)
    final = _GivingWay(problem, previous, solve, retry, traffic, rows or CapacityRows(problem)).best(first, brief)
    result = replace(final.result, seconds=max(first.result.seconds, final.result.seconds))
    return Proposal(final.problem, result, tuple(_notices(problem, final.problem)))


def as_kept(problem: Problem, plan: Plan, previous: Plan | None) -> Proposal | None:
    """Propose a given plan, with as much of the problem's rates and rules as it keeps. No instance is added.

    Returns None if the plan breaks a limit that never gives way, even without traffic.
    """
    plan = replace(plan, fallbacks=())
    for share in _SHARES_OF_THE_RATES:
        lowered = _at_rates(problem, share * _rates_of(problem))
        if _passing(without_promises(lowered), plan, previous):
            kept = tightened(lowered, lambda stricter: _passing(stricter, plan, previous) is not None)
            return _passing(kept, plan, previous)
    return None


def _passing(problem: Problem, plan: Plan, previous: Plan | None) -> Proposal | None:
    """Propose the plan as it is, with fallbacks if the problem needs them. None if it does not keep the problem."""
    if not check(without_survive(problem), plan, previous).valid:
        return None
    covered = with_fallbacks(problem, plan) if problem.rules.survive else replace(plan, fallbacks=())
    if covered is None:
        return None
    assessment = check(problem, covered, previous)
    return Proposal(problem, Result(Status.FEASIBLE, covered, assessment, None, 0.0)) if assessment.valid else None


class _Attempt(NamedTuple):
    """A plan, and the share of the traffic that it leaves out or overloads, weighted by priority."""

    proposal: Proposal
    loss: float

    @property
    def rejected(self) -> int:
        """The number of demands without a route."""
        return len(self.proposal.plan.rejected)

    @property
    def carries_all(self) -> bool:
        """Whether no traffic is lost."""
        return not self.rejected and self.loss <= _NEGLIGIBLE

    def beats(self, other: "_Attempt") -> bool:
        """Say whether this plan loses less traffic than the other, or as much and serves more demands."""
        if abs(self.loss - other.loss) > _NEGLIGIBLE:
            return self.loss < other.loss
        return self.rejected < other.rejected


class _GivingWay:
    """One search for the plan that carries the most traffic, and then keeps the most of the rules."""

    def __init__(
        self, asked: Problem, previous: Plan | None, solve: Solve, stop: Stop, traffic: Floats, rows: CapacityRows
    ) -> None:
        self._asked = asked
        self._previous = previous
        self._solve = solve
        self._stop = stop
        self._traffic = traffic
        self._rows = rows
        self._rates = _rates_of(asked)
        self._busiest = np.minimum(self._rates, traffic[:, traffic.sum(axis=0).argmax()])
        self._priorities = np.array([asked.service_of[name].priority for name in asked.demand])

    def best(self, first: Proposal, brief: bool) -> Proposal:
        """Improve on the plan that keeps every rule at the problem's own rates."""
        best = self._judged(first)
        if not (brief and promises(self._asked)):
            best = self._with_lower_rates(self._asked, best)
        if not best.carries_all and promises(self._asked):
            loosest = self._carry(without_promises(self._asked))
            if loosest and loosest.beats(best):
                best = self._with_most_rules(loosest, at_lower_rates=loosest.carries_all and not brief)
        if not best.carries_all:
            best = self._or_the_current_plan(best)
        return self._at_real_rates(best.proposal)

    def _judged(self, proposal: Proposal) -> _Attempt:
        return _Attempt(proposal, self._loss(proposal.plan))

    def _loss(self, plan: Plan) -> float:
        loads = Loads.of(self._rows, plan)
        lost = self._priorities @ loads.losses(self._traffic, loads.shares(self._traffic))
        return float(lost.sum() / ((self._priorities @ self._traffic).sum() or 1.0))

    def _attempt(self, problem: Problem) -> _Attempt | None:
        """Solve a problem once. Return None if that gives no plan."""
        try:
            proposal = self._solve(problem, self._stop)
        except RuleConflictError:
            return None
        return self._judged(proposal) if uninterrupted(proposal.result).plan else None

    def _carry(self, problem: Problem) -> _Attempt | None:
        """Find the plan that carries most under this problem's rules."""
        attempt = self._attempt(problem)
        return attempt and self._with_lower_rates(problem, attempt)

    def _with_lower_rates(self, problem: Problem, best: _Attempt) -> _Attempt:
        """Serve the demands that a plan leaves out, by planning for less: first for them alone, and then for all."""
        if not best.rejected:
            return best
        trickle = _TRICKLE * self._busiest
        idle = self._attempt(_at_rates(problem, trickle))
        if idle is None or idle.rejected >= best.rejected:
            return best

        is_left_out = np.isin(list(problem.demand), best.proposal.plan.rejected)
        spans = []
        for low, high in ((self._busiest, self._rates), (trickle, self._busiest)):
            if np.any(low < high):
                spans += [(np.where(is_left_out, low, high), high)] if not is_left_out.all() else []
                spans.append((low, high))
        for low, high in spans:
            for attempt in self._ever_higher(problem, low, high, idle.rejected):
                if not best.beats(attempt):
                    best = attempt
            if best.carries_all:
                break
        return best

    def _ever_higher(self, problem: Problem, low: Floats, high: Floats, hopeless: int) -> Iterator[_Attempt]:
        """Yield plans for ever higher rates from `low` to `high`, each of which leaves out only the hopeless."""
        share = 0.0
        stride = 1.0
        for _ in range(1 + _HALVINGS):
            attempt = self._attempt(_at_rates(problem, low + share * (high - low)))
            stride /= 2
            if attempt and attempt.rejected <= hopeless:
                yield attempt
                share += stride
            elif share == 0:
                return
            else:
                share -= stride

    def _with_most_rules(self, loosest: _Attempt, *, at_lower_rates: bool) -> _Attempt:
        """Bring the rules back one by one, each as far as that loses no more than the plan without any.

        With `at_lower_rates`, a rule that does not hold at the plan's rates is also tried for less traffic.
        """
        best = loosest

        def holds(problem: Problem) -> bool:
            nonlocal best
            as_carried = _at_rates(problem, _rates_of(best.proposal.problem))
            attempt: _Attempt | None
            if same := _passing(as_carried, best.proposal.plan, self._previous):
                attempt = _Attempt(same, best.loss)
            elif at_lower_rates:
                attempt = self._carry(problem)
            else:
                attempt = self._attempt(as_carried)
            if attempt is None or loosest.beats(attempt):
                return False
            best = attempt
            return True

        tightened(self._asked, holds)
        return best

    def _or_the_current_plan(self, best: _Attempt) -> _Attempt:
        """Change nothing if that loses less, so that planning again never does harm."""
        if self._previous is None:
            return best
        staying = left_alone(self._asked, self._previous)
        loss = self._loss(staying)
        if loss >= best.loss - _NEGLIGIBLE:
            return best
        kept = as_kept(self._asked, staying, self._previous)
        return best if kept is None else _Attempt(kept, loss)

    def _at_real_rates(self, proposal: Proposal) -> Proposal:
        """Restate a plan for less than the busiest step at the peak, so that no rule is certified for too little."""
        kept = _rates_of(proposal.problem)
        if np.all(kept >= self._busiest):
            return proposal
        for peak in (np.minimum(self._rates, self._traffic.max(axis=1)), self._busiest):
            real = replace(_at_rates(self._asked, np.maximum(kept, peak)), weights=proposal.problem.weights)
            if check(without_promises(real), proposal.plan, self._previous).valid:
                return as_kept(real, proposal.plan, self._previous) or proposal
        return proposal


def _rates_of(problem: Problem) -> Floats:
    return np.array([demand.rate for demand in problem.demand.values()])


def _at_rates(problem: Problem, rates: Floats) -> Problem:
    return problem.with_rates(dict(zip(problem.demand, rates.tolist(), strict=True)))


def _notices(asked: Problem, kept: Problem) -> Iterator[str]:
    """Tell the user how the problem that the plan keeps differs from the one that was asked."""
    lowered = [name for name, demand in asked.demand.items() if kept.demand[name].rate < demand.rate]
    if lowered:
        yield (
            "Not all of the traffic fits within the capacities and rules. It is served all the same, so problem.json "
            f"has lower rates than were planned for {counted(len(lowered), 'demand')}: {listed(lowered)}."
        )
    if _at_rates(replace(kept, weights=asked.weights), _rates_of(asked)) != asked:
        yield "Traffic comes before rules, so problem.json has only as much of each rule as the plan keeps."
