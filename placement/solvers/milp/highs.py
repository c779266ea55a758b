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

from placement.errors import PlacementError
from placement.solvers.base import Clock
from placement.solvers.milp import highs_worker
from placement.solvers.milp.flows import Terms
from placement.solvers.milp.highs_worker import Report, Start

_LARGE = 10_000  # variables
_OWN_PROCESS = 5_000  # variables; on fewer, HiGHS stops promptly when it is asked to
_PATIENCE = 0.3  # seconds to wait for HiGHS to notice that it should stop
_OPTIONS = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-6, "mip_feasibility_tolerance": 1e-7}


@dataclass
class HighsResult:
    """What HiGHS has found so far."""

    solutions: list[tuple[float, float, Any]] = field(default_factory=list)  # seconds, objective, values
    bound: float | None = None


class Program(NamedTuple):
    """The arguments of HiGHS's `passModel`."""

    variables: int
    rows: int
    entries: int
    layout: int
    sense: int
    offset: float
    costs: Any
    least: Any
    most: Any
    row_least: Any
    row_most: Any
    starts: Any  # each row's first entry
    columns: Any
    weights: Any
    whole: Any


def first_method(variables: int) -> str:
    """For an LP with no basis yet. On large flow models an interior point method is several times faster."""
    return "ipm" if variables > _LARGE else "choose"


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
    """Minimise until proved, out of time or nodes, or `enough(bound)`. Variables get an `index` into the values.

    `exchange` sees what HiGHS has, many times a second, and may answer with a better start.
    `routed` is whether the program chooses links, and not just servers.
    """
    outcome = HighsResult()

    def report(kind: str, figure: float, values: Any) -> None:
        if kind == "solution":
            outcome.solutions.append((clock.elapsed, figure, values))
        else:
            outcome.bound = figure

    try:
        program = as_arrays(lp)
        size = program.variables
        method = first_method(size) if routed else "choose"
        options = {**_OPTIONS, "random_seed": seed % 2**31, "mip_lp_solver": method}
        options["time_limit"] = min(clock.remaining, highspy.kHighsInf)
        if nodes is not None:
            options["mip_max_nodes"] = min(nodes, 2**31 - 1)
        if clock.remaining:
            run = _in_process if size > _OWN_PROCESS else _in_thread
            job = {"program": tuple(program), "options": options, "start": _indexed(start)}
            run(job, report, lambda: not clock.remaining or enough(outcome.bound or 0.0), lambda: exchange(outcome))
    except KeyboardInterrupt:
        clock.interrupted = True
    return HighsResult(list(outcome.solutions), outcome.bound)


def _indexed(start: Terms) -> Start:
    return np.array([variable.index for variable, _ in start], np.int32), np.array([x for _, x in start], float)


def _in_thread(job: Mapping[str, Any], report: Report, done: Callable[[], bool], hint: Callable[[], Terms]) -> None:
    """The caller's thread stays free to receive Ctrl-C."""
    pool = ThreadPoolExecutor(1)
    abandoned = Event()
    hints = deque[Start](maxlen=1)
    task = pool.submit(highs_worker.solve, job, report, lambda: abandoned.is_set() or done(), hints)
    try:
        while not task.done() and not done():
            wait([task], 0.05)
            if better := hint():
                hints.append(_indexed(better))
    finally:
        abandoned.set()
        wait([task], _PATIENCE)
        pool.shutdown(wait=False)  # Python waits for the thread before it exits.
    if task.done():
        task.result()


def _in_process(job: Mapping[str, Any], report: Report, done: Callable[[], bool], hint: Callable[[], Terms]) -> None:
    # In a session of its own, Ctrl-C reaches only us.
    command = [sys.executable, "-P", highs_worker.__file__]
    pipe = subprocess.PIPE
    worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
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

    with suppress(BrokenPipeError), worker, ThreadPoolExecutor(1) as pool, ThreadPoolExecutor(1) as sender:
        task = pool.submit(listen)
        sending = sender.submit(send, job)
        try:
            while not task.done() and not done():
                wait([task], 0.05)
                if sending.done() and (better := hint()):
                    sending = sender.submit(send, _indexed(better))
            if task.done() and worker.wait():
                raise PlacementError(
                    f"HiGHS ended with status {worker.returncode}, perhaps for lack of memory. Use the search solver."
                )
        finally:
            worker.kill()


def as_arrays(lp: pulp.LpProblem) -> Program:
    """Variables get an `index` into the arrays."""
    variables = lp.variables()
    rows = lp.constraints()
    for index, variable in enumerate(variables):
        variable.index = index
    starts = []
    columns = list[int]()
    weights = list[float]()
    for row in rows:
        starts.append(len(columns))
        columns += [variable.index for variable in row.expr]
        weights += row.expr.values()

    def limits(values: list[float | None], absent: float) -> Any:
        return np.array([absent if value is None else value for value in values], float)

    return Program(
        len(variables), len(rows), len(columns),
        int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0,
        np.array([lp.objective.get(variable, 0.0) for variable in variables], float),
        limits([variable.lowBound for variable in variables], -inf),
        limits([variable.upBound for variable in variables], inf),
        limits([row.getLb() for row in rows], -inf),
        limits([row.getUb() for row in rows], inf),
        np.array(starts, np.int32), np.array(columns, np.int32), np.array(weights, float),
        np.array([variable.cat == pulp.LpInteger for variable in variables], np.int32),
    )  # fmt: skip
