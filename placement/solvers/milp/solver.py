"""The exact solver."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import count
from math import inf, isclose
from typing import ClassVar, NamedTuple

from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.outages import rerouting_failures
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.rulebook import held_pools
from placement.solvers.balancing.shares import tidy_shares
from placement.solvers.base import Clock, Result, Stop, meets_bound
from placement.solvers.conflicts import required_standby
from placement.solvers.milp.builder import build
from placement.solvers.milp.covers import add_flow_covers
from placement.solvers.milp.dive import dive
from placement.solvers.milp.exchange import Exchange, Partner, suggest_openings
from placement.solvers.milp.highs import HighsResult, run_highs
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.reach import count_variables as count_variables
from placement.solvers.milp.solutions import ValidSolution, best_valid, cheaper, read, simplified
from placement.solvers.milp.terms import Terms
from placement.solvers.milp.ties import break_ties
from placement.solvers.support import OPTIONAL_RULES, refuse_unsupported

MAX_VARIABLES = 1_000_000

# Reading the plan back and checking it takes about this share of the time to build, and these seconds more.
_READING_SHARE = 0.1
_READING_SECONDS = 0.03
_LEAST_TIE_BREAK_SECONDS = 1.0
_CAREFUL_ROUNDS = 4  # in which only the offenders get strands; then all of their services' demands do
_DIVE_SHARE = 0.5  # of the time that is left, at most, for a plan near a solution that has offenders
_RELAXED_SHARE = 0.3  # of the time that is left, after which HiGHS stops if its best solution has offenders


@dataclass(frozen=True, slots=True)
class Milp:
    """Solves a problem exactly, as flows on layered graphs. It keeps every rule, and suits small problems.

    It is every paper's exact program: a problem's fields switch its parts on.

    Attributes:
        max_variables: A larger model is refused, since it would fill the memory before it gave a plan.
        flow_covers: If given, cut the relaxation with flow covers, chosen among this many more flows than one needs.
        least_delay: Whether to use time that is left after the optimum on a plan of equal cost and less delay.
    """

    supports: ClassVar = frozenset(OPTIONAL_RULES) - {"max_steps"}
    max_variables: int = MAX_VARIABLES
    flow_covers: int | None = None
    least_delay: bool = True

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Find the cheapest plan and prove it so, or else give the best plan and lower bound within the limits.

        Args:
            problem: What to place, and where.
            previous: The plan that runs now, if any.
            stop: The limits. An iteration is one branch-and-bound node.
            seed: The seed of HiGHS's random choices.

        Raises:
            PlacementError: If the model would have more than `max_variables` variables.
        """
        refuse_unsupported(self, problem)
        clock = Clock(stop)
        refuse_large([problem], self.max_variables)
        plan, bound, progress = solve_exactly(
            problem,
            previous,
            None,
            clock,
            nodes=stop.iterations,
            seed=seed,
            covers=self.flow_covers,
            least_delay=self.least_delay,
        )
        plan = plan and tidy_shares(problem, previous, plan)
        return Result.checked(problem, previous, plan, clock, bound=bound, progress=progress)


class MilpOutcome(NamedTuple):
    """What one run of the MILP has found."""

    plan: Plan | None  # the best that passes the checker
    bound: float | None  # no plan has a lower objective
    progress: list[tuple[float, float]]  # the seconds and objective of each plan on the way


def refuse_large(problems: Iterable[Problem], most: int = MAX_VARIABLES) -> None:
    """Raise PlacementError if one program for all these problems would have more than `most` variables."""
    size = 0
    for problem in problems:
        copies = 1 + len(rerouting_failures(problem))
        size += copies * count_variables(problem, most / copies)
        if size > most:
            raise PlacementError(
                f"The MILP would have more than the limit of {most:,} variables. "
                "Use the search solver, which also gives a lower bound."
            )


def solve_exactly(
    problem: Problem,
    previous: Plan | None,
    start: Plan | None,
    clock: Clock,
    *,
    nodes: int | None,
    seed: int,
    covers: int | None = None,
    partner: Partner | None = None,
    least_delay: bool = False,
) -> MilpOutcome:
    """Build the program, and run HiGHS until it has a proof, meets a limit, or the partner is done.

    Split demands are relaxed at first. Those whose routes turn out too many or too slow are then stated exactly, and
    HiGHS runs again. Each program is a relaxation of the problem, so each one's bound holds.

    Args:
        problem: What to place, and where.
        previous: The plan that runs now, if any.
        start: A valid plan for HiGHS to improve on, if any.
        clock: The time limit. Ctrl-C sets its `interrupted`.
        nodes: The most branch-and-bound nodes, or None for no limit.
        seed: The seed of HiGHS's random choices.
        covers: As `Milp.flow_covers`.
        partner: A solver that runs meanwhile. The two share plans only without a limit on nodes, under which a result
            must be repeatable.
        least_delay: As `Milp.least_delay`.
    """
    required = required_standby(problem, previous)
    if not problem.demand and not required and not held_pools(problem, previous or Plan()):
        return MilpOutcome(Plan(), 0.0, [])

    began = clock.elapsed
    rounds = _Rounds(problem, previous, clock, nodes=nodes, seed=seed, covers=covers, partner=partner)
    try:
        rounds.run(start)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        clock.interrupted = True

    best = rounds.best
    if best is None:
        return MilpOutcome(None, rounds.bound, rounds.progress)
    seconds = clock.remaining
    if seconds and (partner is None or meets_bound(best.objective, partner.objective)):
        if nodes is None:  # Under a limit on nodes no clock of its own may end it, or it could not be repeated.
            seconds = min(seconds, max(_LEAST_TIE_BREAK_SECONDS, clock.elapsed - began))
        best = break_ties(best, clock, least_delay=least_delay, seconds=seconds, seed=seed)
    return MilpOutcome(simplified(best), rounds.bound, rounds.progress)


@dataclass
class _Rounds:
    """The runs of HiGHS on ever more exact programs of one problem. The fields are as in `solve_exactly`."""

    problem: Problem
    previous: Plan | None
    clock: Clock
    nodes: int | None
    seed: int
    covers: int | None
    partner: Partner | None
    best: ValidSolution | None = None
    bound: float | None = None
    progress: list[tuple[float, float]] = field(default_factory=list)

    def run(self, start: Plan | None) -> None:
        """Solve, and give the offenders strands, until there are none or a limit is met.

        Raises:
            OutOfTime: If the clock runs out while a program is built.
        """
        sharing_partner = self.partner if self.nodes is None else None
        stranded = set[str]()
        for number in count(1):
            model = self._build(stranded)
            if sharing_partner and model.switches and not stranded:
                self.bound = suggest_openings(model, sharing_partner, self.clock)
                if self.bound and sharing_partner.is_done(self.bound):
                    return
            if sharing_partner and (model.switches or stranded):
                _, start = sharing_partner.best()

            start = self._better_start(start)
            outcome = self._branch_and_bound(model, start)
            offenders = self._record(model, outcome)
            if offenders and not self._is_proved(start):
                with self.clock.shortened(_DIVE_SHARE if self.nodes is None else 1.0):
                    self.best = cheaper(self.best, dive(model, outcome.solutions[-1], offenders, self.clock, self.seed))
            if not offenders or not self.clock.remaining or self._is_proved(start):
                return
            stranded |= offenders
            if number >= _CAREFUL_ROUNDS:
                stranded.update(demand.id for name in offenders for demand in self.problem.service_of[name].demands)
            if count_variables(self.problem, MAX_VARIABLES, stranded) * (1 + len(model.failures)) > MAX_VARIABLES:
                return

    def _build(self, stranded: Collection[str]) -> Formulation:
        """Build the program, and keep back the time that it will take to read a plan from it."""
        began = self.clock.elapsed
        (model,) = build([self.problem], self.previous, self.clock, frozenset(stranded))
        if self.covers is not None:
            add_flow_covers(model, self.covers, self.clock)
        self.clock.reserve(_READING_SHARE * (self.clock.elapsed - began) + _READING_SECONDS)
        return model

    def _objective(self, plan: Plan | None) -> float:
        return check(self.problem, plan, self.previous).objective if plan else inf

    def _better_start(self, start: Plan | None) -> Plan | None:
        """Return the best plan of the earlier rounds, unless this one is better."""
        return self.best.plan if self.best and self.best.objective < self._objective(start) else start

    def _is_proved(self, start: Plan | None) -> bool:
        """Return whether the bound proves any plan optimal: the start, the best so far or the partner's."""
        objective = self._objective(self._better_start(start))
        if objective < inf and meets_bound(objective, self.bound):
            return True
        return self.partner is not None and self.partner.is_done(self.bound or 0.0)

    def _record(self, model: Formulation, outcome: HighsResult) -> frozenset[str]:
        """Keep what a round has found, and return the demands that need strands for HiGHS's best solution to hold."""
        if outcome.bound is not None:
            self.bound = max(self.bound or 0.0, outcome.bound)
        if not outcome.solutions:
            return frozenset()

        last = outcome.solutions[-1]
        solution, offenders = read(model, last)
        if offenders or solution is None:
            solution = cheaper(solution, best_valid(model, HighsResult(outcome.solutions[:-1])))
        self.best = cheaper(self.best, solution)
        if not offenders:
            self.progress += [(incumbent.seconds, incumbent.objective) for incumbent in outcome.solutions]

        # If HiGHS has proved its solution, the rounded values may cost a little more.
        is_proved = self.bound is not None and meets_bound(last.objective, self.bound)
        if is_proved and self.best and isclose(self.best.objective, self.bound or 0.0, rel_tol=1e-8):
            self.bound = self.best.objective
        return offenders

    def _branch_and_bound(self, model: Formulation, start: Plan | None) -> HighsResult:
        """Run HiGHS on the model, and stop it early once its bound proves the start or the partner's plan."""
        partner = self.partner
        start_objective = self._objective(start) if start else None
        watch = _Watch(model, self.clock)

        def is_enough(bound: float) -> bool:
            bound = max(bound, self.bound or 0.0)
            if watch.has_offenders or (start_objective is not None and meets_bound(start_objective, bound)):
                return True
            return partner is not None and partner.is_done(bound)

        exchange = Exchange(model, partner, start_objective) if partner else watch
        return run_highs(
            model.lp,
            model.start_values(start) if start else [],
            self.clock,
            nodes=self.nodes,
            seed=self.seed,
            enough=is_enough,
            exchange=exchange if self.nodes is None else lambda _: [],
            routed=any(flow.own_crossings for flow in model.every_flow()),
        )


class _Watch:
    """Keeps HiGHS from spending all the time on a relaxed program whose solutions are no plans."""

    def __init__(self, model: Formulation, clock: Clock) -> None:
        self._model = model
        self._clock = clock
        self._from = clock.elapsed + _RELAXED_SHARE * clock.remaining if model.relaxed_demands else inf
        self._seen = 0
        self.has_offenders = False

    def __call__(self, outcome: HighsResult) -> Terms:
        """Look at HiGHS's latest solution, once it has had its share of the time. Return no start."""
        if self._clock.elapsed > self._from and len(outcome.solutions) > self._seen and not self.has_offenders:
            self._seen = len(outcome.solutions)
            self.has_offenders = bool(read(self._model, outcome.solutions[-1]).offenders)
        return []
