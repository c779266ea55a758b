"""Running HiGHS on a PuLP model, so that the clock and Ctrl-C are obeyed and the status is true.

PuLP's own solve() calls any stop with an incumbent "optimal", ignores a warm start and cannot be interrupted.
"""

import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from threading import Event
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp
from numpy.typing import NDArray

from placement.errors import PlacementError
from placement.solvers.base import Clock
from placement.solvers.milp import highs_worker
from placement.solvers.milp.highs_worker import Reporter, WarmStart
from placement.solvers.milp.terms import Terms

_INTERIOR_POINT = 10_000  # variables; on more, that method solves the first LP
_OWN_PROCESS = 5_000  # variables; on fewer, HiGHS stops promptly when it is asked to
_PATIENCE = 0.3  # seconds to wait for HiGHS to notice that it should stop
_POLL = 0.05  # seconds between two looks at HiGHS
_INT_LIMIT = 2**31  # HiGHS's integer options are below this
_OPTIONS = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-6, "mip_feasibility_tolerance": 1e-7}


class Incumbent(NamedTuple):
    """A solution that was the best so far when HiGHS found it."""

    seconds: float  # on the clock
    objective: float
    values: NDArray[np.float64]  # (variables,)

    def value(self, variable: pulp.LpVariable) -> float:
        """Return a variable's value in this solution."""
        return float(self.values[variable.index])


@dataclass
class HighsResult:
    """What HiGHS has found so far.

    Attributes:
        solutions: Ever better solutions, so the last is the best.
        bound: No solution has a lower objective. It is None until HiGHS has one.
    """

    solutions: list[Incumbent] = field(default_factory=list)
    bound: float | None = None


class ProgramArrays(NamedTuple):
    """A program as the arguments of HiGHS's `passModel`, with its matrix stored row by row."""

    variables: int
    rows: int
    entries: int
    layout: int
    sense: int
    offset: float
    costs: NDArray[np.float64]  # (variables,)
    least: NDArray[np.float64]  # (variables,)
    most: NDArray[np.float64]  # (variables,)
    row_least: NDArray[np.float64]  # (rows,)
    row_most: NDArray[np.float64]  # (rows,)
    starts: NDArray[np.int32]  # (rows,): each row's first entry
    columns: NDArray[np.int32]  # (entries,)
    weights: NDArray[np.float64]  # (entries,)
    whole: NDArray[np.int32]  # (variables,): 1 for an integer


def first_method(variables: int) -> str:
    """Name the method for an LP with no basis yet. On large flow models, interior point is several times faster."""
    return "ipm" if variables > _INTERIOR_POINT else "choose"


def run_highs(
    lp: pulp.LpProblem,
    start: Terms,
    clock: Clock,
    *,
    nodes: int | None,
    seed: int,
    enough: Callable[[float], bool] = lambda _: False,
    exchange: Callable[[HighsResult], Terms] = lambda _: [],
    routed: bool = True,
) -> HighsResult:
    """Minimise a program until HiGHS has a proof or meets a limit.

    Args:
        lp: The program. Each of its variables gets an `index` into a solution's values.
        start: Variables with their values in a solution to start from. It may be empty.
        clock: The time limit. Ctrl-C sets its `interrupted`, and keeps what has been found.
        nodes: The most branch-and-bound nodes, or None for no limit.
        seed: The seed of HiGHS's random choices.
        enough: Says whether a lower bound is high enough to stop.
        exchange: Sees what HiGHS has, many times a second, and may answer with a better start.
        routed: Whether the program chooses links, and not just servers.

    Raises:
        PlacementError: If HiGHS's process dies.
    """
    outcome = HighsResult()

    def report(kind: str, figure: float, values: Any) -> None:
        if kind == "solution":
            outcome.solutions.append(Incumbent(clock.elapsed, figure, values))
        else:
            outcome.bound = figure

    def is_done() -> bool:
        return not clock.remaining or enough(outcome.bound or 0.0)

    try:
        program = as_arrays(lp)
        options = {
            **_OPTIONS,
            "random_seed": seed % _INT_LIMIT,
            "mip_lp_solver": first_method(program.variables) if routed else "choose",
            "time_limit": min(clock.remaining, highspy.kHighsInf),
        }
        if nodes is not None:
            options["mip_max_nodes"] = min(nodes, _INT_LIMIT - 1)

        if clock.remaining:
            job = {"program": tuple(program), "options": options, "start": _as_warm_start(start)}
            run = _run_in_process if program.variables > _OWN_PROCESS else _run_in_thread
            run(job, report, is_done, lambda: exchange(outcome))
    except KeyboardInterrupt:
        clock.interrupted = True
    return HighsResult(list(outcome.solutions), outcome.bound)  # A copy, since an abandoned thread may still report.


def _as_warm_start(start: Terms) -> WarmStart:
    indices = np.array([variable.index for variable, _ in start], np.int32)
    values = np.array([value for _, value in start], float)
    return indices, values


def _run_in_thread(
    job: Mapping[str, Any], report: Reporter, is_done: Callable[[], bool], better_start: Callable[[], Terms]
) -> None:
    """Run HiGHS in another thread, so that the caller's stays free to receive Ctrl-C."""
    pool = ThreadPoolExecutor(1)
    abandoned = Event()
    hints = deque[WarmStart](maxlen=1)
    task = pool.submit(highs_worker.solve, job, report, lambda: abandoned.is_set() or is_done(), hints)
    try:
        while not task.done() and not is_done():
            wait([task], _POLL)
            if start := better_start():
                hints.append(_as_warm_start(start))
    finally:
        abandoned.set()
        wait([task], _PATIENCE)
        pool.shutdown(wait=False)  # Python waits for the thread before it exits.

    if task.done():
        task.result()  # raises what the thread raised


def _run_in_process(
    job: Mapping[str, Any], report: Reporter, is_done: Callable[[], bool], better_start: Callable[[], Terms]
) -> None:
    """Run HiGHS in another process, which can be ended at any moment."""
    command = [sys.executable, "-P", highs_worker.__file__]
    # In a session of its own, Ctrl-C reaches only us.
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    requests = worker.stdin
    reports = worker.stdout
    assert requests is not None and reports is not None

    def send(message: object) -> None:
        with suppress(OSError):  # The worker has ended.
            pickle.dump(message, requests)
            requests.flush()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                report(*pickle.load(reports))

    with suppress(BrokenPipeError), worker, ThreadPoolExecutor(1) as listener, ThreadPoolExecutor(1) as sender:
        listening = listener.submit(listen)
        sending = sender.submit(send, job)
        try:
            while not listening.done() and not is_done():
                wait([listening], _POLL)
                if not sending.done():
                    continue
                if start := better_start():
                    sending = sender.submit(send, _as_warm_start(start))

            if listening.done() and worker.wait():
                raise PlacementError(
                    f"HiGHS ended with status {worker.returncode}, perhaps for lack of memory. Use the search solver."
                )
        finally:
            worker.kill()


def as_arrays(lp: pulp.LpProblem) -> ProgramArrays:
    """Return a program as arrays, and give each of its variables an `index` into them."""
    variables = lp.variables()
    for index, variable in enumerate(variables):
        variable.index = index

    rows = lp.constraints()
    starts: list[int] = []
    columns: list[int] = []
    weights: list[float] = []
    for row in rows:
        starts.append(len(columns))
        columns += [variable.index for variable in row.expr]
        weights += row.expr.values()

    def limits(values: list[float | None], absent: float) -> NDArray[np.float64]:
        return np.array([absent if value is None else value for value in values], float)

    return ProgramArrays(
        variables=len(variables),
        rows=len(rows),
        entries=len(columns),
        layout=int(highspy.MatrixFormat.kRowwise),
        sense=int(highspy.ObjSense.kMinimize),
        offset=0.0,
        costs=np.array([lp.objective.get(variable, 0.0) for variable in variables], float),
        least=limits([variable.lowBound for variable in variables], -inf),
        most=limits([variable.upBound for variable in variables], inf),
        row_least=limits([row.getLb() for row in rows], -inf),
        row_most=limits([row.getUb() for row in rows], inf),
        starts=np.array(starts, np.int32),
        columns=np.array(columns, np.int32),
        weights=np.array(weights, float),
        whole=np.array([variable.cat == pulp.LpInteger for variable in variables], np.int32),
    )
