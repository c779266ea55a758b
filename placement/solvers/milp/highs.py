"""Running HiGHS on a PuLP model, so that the clock and Ctrl-C are obeyed and the status is true."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, isfinite
from threading import Thread
from typing import Any

import highspy
import numpy as np
import pulp

from placement.solvers.base import Clock
from placement.solvers.milp.flows import Terms

_LARGE = 10_000  # variables
_PATIENCE = 0.3  # seconds to wait for HiGHS to notice that it should stop


@dataclass
class Outcome:
    """What HiGHS has found so far."""

    solutions: list[tuple[float, float, Any]] = field(default_factory=list)  # seconds, objective, values
    bound: float | None = None


def first_method(highs: highspy.Highs) -> str:
    """For an LP with no basis yet. On large flow models an interior point method is several times faster."""
    return "ipm" if highs.getNumCol() > _LARGE else "choose"


def run_highs(
    lp: pulp.LpProblem, start: Terms, clock: Clock, *, nodes: int | None, seed: int, enough: Callable[[float], bool]
) -> Outcome:
    """Minimise until proved, out of time or nodes, or `enough(bound)`. Variables get an `index` into the values."""
    # PuLP's own solve() calls any stop with an incumbent "optimal", ignores a warm start and cannot be interrupted.
    adapter = pulp.HiGHS(msg=False, gapRel=0.0, gapAbs=1e-6, mip_feasibility_tolerance=1e-7, random_seed=seed % 2**31)
    adapter.createAndConfigureSolver(lp)
    highs, outcome = lp.solverModel, Outcome()

    def on_solution(event: Any) -> None:
        found = event.data_out
        outcome.solutions.append((clock.elapsed, found.objective_function_value, np.array(found.mip_solution)))

    def on_pause(event: Any) -> None:
        if isfinite(event.data_out.mip_dual_bound):
            outcome.bound = event.data_out.mip_dual_bound
        if not clock.remaining or enough(outcome.bound or 0.0):
            event.interrupt()

    def work() -> None:
        adapter.buildSolverModel(lp)
        if not clock.remaining:
            return
        if start:
            indices = np.array([variable.index for variable, _ in start], np.int32)
            highs.setSolution(len(start), indices, np.array([value for _, value in start], float))
        highs.setOptionValue("time_limit", min(clock.remaining, highspy.kHighsInf))
        if nodes is not None:
            highs.setOptionValue("mip_max_nodes", min(nodes, 2**31 - 1))
        highs.setOptionValue("mip_lp_solver", first_method(highs))
        highs.cbMipImprovingSolution += on_solution
        highs.cbMipInterrupt += on_pause
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            values = np.array(highs.getSolution().col_value)
            outcome.solutions.append((clock.elapsed, info.objective_function_value, values))
        if -inf < info.mip_dual_bound < inf:
            outcome.bound = info.mip_dual_bound

    # HiGHS cannot be stopped during some phases. Its thread is then left to end by itself.
    failures: list[BaseException] = []
    thread = Thread(target=_collecting(work, failures), daemon=True)
    thread.start()
    try:
        while thread.is_alive() and clock.remaining:
            thread.join(min(0.1, clock.remaining))
    except KeyboardInterrupt:
        clock.interrupted = True
    thread.join(_PATIENCE)
    if failures:
        raise failures[0]
    return Outcome(list(outcome.solutions), outcome.bound)


def _collecting(work: Callable[[], None], failures: list[BaseException]) -> Callable[[], None]:
    def run() -> None:
        try:
            work()
        except Exception as error:
            failures.append(error)

    return run
