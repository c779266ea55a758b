"""The search for the plan with the least expected cost."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from math import inf

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, FailedCheckError, Result, Stop, warn_of_failed_check
from placement.solvers.kernel.jit import Array
from placement.solvers.search.encoding import Encoding
from placement.solvers.search.engine import load
from placement.solvers.search.finishing import swept
from placement.solvers.search.lowering import lowered_to_fit
from placement.solvers.search.session import Session
from placement.solvers.search.spares import with_spare_instances
from placement.solvers.search.uncertainty import Uncertainty, tabulate_cases

__all__ = ["ExpectedCostResult", "Uncertainty", "minimise_expected_cost"]

_SWEEPS = 3  # at most, before annealing and again after it
_TRIAL = 0.3  # of the effort goes into fitting every demand, before capacities turn soft


@dataclass(frozen=True, slots=True)
class ExpectedCostResult:
    problem: Problem  # with rates that the plan keeps
    result: Result  # for that problem
    cost: float  # what the search minimised: the problem's terms, the moves and the risk
    lowered: tuple[str, ...] = ()  # the demands that are served although their own rates do not fit


def minimise_expected_cost(
    problem: Problem, previous: Plan | None, uncertainty: Uncertainty, *, stop: Stop, seed: int, threads: int
) -> ExpectedCostResult:
    clock = Clock(stop)
    encoding = Encoding.of(problem, previous)
    encoding.tables.costs["move"] = uncertainty.move
    cases = partial(tabulate_cases, uncertainty, encoding)
    session = Session(encoding, clock, seed=seed, threads=threads, cases=cases, slack=uncertainty.reroute)
    moves = inf if stop.iterations is None else stop.iterations
    soft = False
    if encoding.rejections(session.leader.best):
        with clock.shortened(_TRIAL):
            session.run(_TRIAL * moves, with_bound=False)
        moves *= 1 - _TRIAL
        soft = _soften_if_that_serves_more(session)
    swept(session.leader, session.leader.best.copy(), clock, _SWEEPS)
    with clock.shortened(0.85):
        session.run(moves, with_bound=False)
    swept(session.leader, session.leader.best.copy(), clock, _SWEEPS)

    failures: list[Exception] = []
    for walks in chain([_final_walks(session, uncertainty.least_gain)], session.earlier_walks()):
        try:
            kept = lowered_to_fit(problem, encoding.plan(walks)) if soft else problem
            plan = with_spare_instances(kept, encoding.plan(walks, kept), previous, uncertainty)
            result = Result.checked(kept, previous, plan, clock)
        except (FailedCheckError, PlacementError) as error:
            failures.append(error)
            continue
        if failures:
            warn_of_failed_check(str(failures[0]))
        lowered = tuple(name for name, demand in problem.demand.items() if kept.demand[name].rate < demand.rate)
        return ExpectedCostResult(kept, result, _cost(session, walks), lowered)
    raise failures[0]


def _soften_if_that_serves_more(session: Session) -> bool:
    """Let the problem's own rates pass a capacity, at the price of an overload that is certain."""
    strict = session.leader.best.copy()
    if not (rejected := session.encoding.rejections(strict)):
        return False
    for annealer in session.annealers:
        rows = annealer.load_state.rows
        cases = annealer.load_state.cases
        rows["soft"] = cases.rows["line"] >= 0
        rows["step"] = 0.0
        rows["excess"] = cases.rows["per_share"] * cases.hours.sum() * session.encoding.problem.rules.fill
    session.start_from(session.previous_walks)
    if session.encoding.rejections(session.leader.best) < rejected:
        return True
    for annealer in session.annealers:
        annealer.load_state.rows["soft"] = False
    session.start_from(strict)
    return False


def _final_walks(session: Session, least_gain: float) -> Array:
    """The best plan, or the one in force if that is nearly as good."""
    walks = session.tidied(session.leader.best.copy())
    cost = _cost(session, walks)
    staying = _cost(session, session.previous_walks)
    costs = session.encoding.tables.costs[0]
    totals = session.leader.load_state.totals[0]
    rejection = costs["rejected"] * totals["rejected"]  # would dwarf any gain
    keep = session.encoding.previous is not None and staying < inf
    return session.previous_walks if keep and staying - cost <= least_gain * (staying - rejection) else walks


def _cost(session: Session, walks: Array) -> float:
    """It is inf if the walks break a limit."""
    annealer = session.leader
    load(annealer, walks)
    return float(annealer.state["objective"][0]) if annealer.state["valid"][0] else inf
