"""The exact solver."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isclose
from typing import ClassVar, NamedTuple

from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.outages import failure_domains
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop, meets_bound
from placement.solvers.conflicts import required_standby
from placement.solvers.milp.builder import build
from placement.solvers.milp.covers import add_flow_covers
from placement.solvers.milp.exchange import Exchange, Partner, suggest_openings
from placement.solvers.milp.highs import HighsResult, run_highs
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.reach import count_variables as count_variables
from placement.solvers.milp.solutions import best_valid, with_least_delay
from placement.solvers.support import OPTIONAL_RULES, refuse_unsupported

MAX_VARIABLES = 1_000_000

# Reading the plan back and checking it takes about this share of the time to build, and these seconds more.
_READING_SHARE = 0.1
_READING_SECONDS = 0.03
_LEAST_TIE_BREAK_SECONDS = 1.0


@dataclass(frozen=True, slots=True)
class Milp:
    """Solves a problem exactly, as flows on layered graphs. It keeps every rule, and suits small problems.

    It is every paper's exact program: a problem's fields switch its parts on.

    Attributes:
        max_variables: A larger model is refused, since it would fill the memory before it gave a plan.
        flow_covers: If given, cut the relaxation with flow covers, chosen among this many more flows than one needs.
        least_delay: Whether to use time that is left after the optimum on a plan of equal cost and less delay.
    """

    supports: ClassVar = frozenset(OPTIONAL_RULES)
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
        copies = 1 + len(failure_domains(problem))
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
    if not problem.demand and not required:
        return MilpOutcome(Plan(), 0.0, [])

    began = clock.elapsed
    sharing_partner = partner if nodes is None else None
    root_bound = None
    try:
        (model,) = build([problem], previous, clock)
        if covers is not None:
            add_flow_covers(model, covers, clock)
        clock.reserve(_READING_SHARE * (clock.elapsed - began) + _READING_SECONDS)
        if sharing_partner and model.switches:
            root_bound = suggest_openings(model, sharing_partner, clock)
            _, start = sharing_partner.best()
    except OutOfTime:
        return MilpOutcome(None, None, [])
    except KeyboardInterrupt:
        clock.interrupted = True
        return MilpOutcome(None, None, [])
    if sharing_partner and root_bound and sharing_partner.is_done(root_bound):
        return MilpOutcome(None, root_bound, [])

    outcome = _branch_and_bound(model, start, clock, nodes=nodes, seed=seed, partner=partner)
    bound = root_bound if outcome.bound is None else max(root_bound or 0.0, outcome.bound)
    progress = [(incumbent.seconds, incumbent.objective) for incumbent in outcome.solutions]
    best = best_valid(model, outcome)
    if best is None:
        return MilpOutcome(None, bound, progress)

    if bound is not None and meets_bound(outcome.solutions[-1].objective, bound):
        # HiGHS has proved its solution, whose rounded values may cost a little more.
        rounded = check(problem, best.plan, previous).objective
        if isclose(rounded, bound, rel_tol=1e-8):
            bound = rounded

    seconds = clock.remaining
    if not least_delay or not seconds:
        return MilpOutcome(best.plan, bound, progress)
    if nodes is None:  # Under a limit on nodes no clock of its own may end it, or the result could not be repeated.
        seconds = min(seconds, max(_LEAST_TIE_BREAK_SECONDS, clock.elapsed - began))
    return MilpOutcome(with_least_delay(model, best, clock, seconds=seconds, seed=seed), bound, progress)


def _branch_and_bound(
    model: Formulation, start: Plan | None, clock: Clock, *, nodes: int | None, seed: int, partner: Partner | None
) -> HighsResult:
    """Run HiGHS on the model, and stop it early once its bound proves the start or the partner's plan."""
    start_objective = check(model.posed, start, model.previous).objective if start else None

    def proves_a_plan(bound: float) -> bool:
        if start_objective is not None and meets_bound(start_objective, bound):
            return True
        return partner is not None and partner.is_done(bound)

    return run_highs(
        model.lp,
        model.start_values(start) if start else [],
        clock,
        nodes=nodes,
        seed=seed,
        enough=proves_a_plan,
        exchange=Exchange(model, partner, start_objective) if partner and nodes is None else lambda _: [],
        routed=any(flow.own_crossings for flow in model.every_flow()),
    )
