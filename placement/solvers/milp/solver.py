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
from placement.solvers.base import Clock, Result, Stop, meets
from placement.solvers.conflicts import required_standby
from placement.solvers.milp.builder import build
from placement.solvers.milp.covers import add_flow_covers
from placement.solvers.milp.exchange import Exchange, Partner, suggest_openings
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.least_delay import with_least_delay
from placement.solvers.milp.model import OutOfTime
from placement.solvers.milp.reach import count_variables as count_variables
from placement.solvers.milp.solutions import best_valid
from placement.solvers.support import RULES, refuse_unsupported


@dataclass(frozen=True, slots=True)
class Milp:
    """Every paper's exact program, as flows on layered graphs. A problem's fields switch its parts on."""

    supports: ClassVar = frozenset(RULES)
    max_variables: int = 1_000_000  # a larger model is refused: it would fill the memory before it gave a plan
    flow_covers: int | None = None  # cut the relaxation, trying covers of up to this many more flows than are needed
    least_delay: bool = True  # with time left after the optimum, look for a plan of equal cost and less delay

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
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


class Found(NamedTuple):
    plan: Plan | None  # the best that HiGHS finds
    bound: float | None
    progress: list[tuple[float, float]]  # the seconds and objective of each plan on the way


def refuse_large(problems: Iterable[Problem], most: int) -> None:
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
) -> Found:
    """Build the program, and run HiGHS from `start` until it has a proof, meets a limit, or the partner is done."""
    required = required_standby(problem, previous)
    if not problem.demand and not required:
        return Found(Plan(), 0.0, [])
    began = clock.elapsed
    sharing = partner if nodes is None else None
    floor = None
    try:
        (model,) = build([problem], previous, clock)
        if covers is not None:
            add_flow_covers(model, covers, clock)
        clock.reserve(0.1 * (clock.elapsed - began) + 0.03)  # to read the plan back and check it
        if sharing and model.switches:
            floor = suggest_openings(model, sharing, clock)
            start = sharing.best()[1]
    except OutOfTime:
        return Found(None, None, [])
    except KeyboardInterrupt:
        clock.interrupted = True
        return Found(None, None, [])
    if sharing and floor and sharing.is_done(floor):
        return Found(None, floor, [])
    known = check(problem, start, previous).objective if start else None
    outcome = run_highs(
        model.lp,
        model.start_values(start) if start else [],
        clock,
        nodes=nodes,
        seed=seed,
        enough=lambda bound: (known is not None and meets(known, bound)) or bool(partner and partner.is_done(bound)),
        exchange=Exchange(model, sharing, known) if sharing else lambda _: [],
        routed=any(flow.own_crossings for flow in model.every_flow()),
    )
    bound = floor if outcome.bound is None else max(floor or 0.0, outcome.bound)
    progress = [(seconds, objective) for seconds, objective, _ in outcome.solutions]
    if (best := best_valid(model, outcome)) is None:
        return Found(None, bound, progress)
    if bound is not None and meets(progress[-1][1], bound):
        # HiGHS has proved its solution, whose rounded values may cost a little more.
        rounded = check(problem, best.plan, previous).objective
        bound = rounded if isclose(rounded, bound, rel_tol=1e-8) else bound
    if least_delay and (left := clock.remaining):
        # Under a limit on nodes no clock of its own may end it, or the result could not be repeated.
        seconds = min(left, max(1.0, clock.elapsed - began)) if nodes is None else left
        return Found(with_least_delay(model, best, clock, seconds=seconds, seed=seed), bound, progress)
    return Found(best.plan, bound, progress)
