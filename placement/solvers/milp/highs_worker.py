"""One run of HiGHS on a program given as arrays.

HiGHS cannot be stopped during some phases, which last long on a large program. For those, this file runs as a script
in a process that can be ended. It imports nothing of the project, so that it starts quickly.
"""

import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from math import isfinite
from threading import Thread
from typing import Any

import highspy
import numpy as np

Reporter = Callable[[str, float, Any], None]  # "solution", objective and values; or "bound", the bound and None
WarmStart = tuple[Any, Any]  # the indices and values of some variables, enough to settle the rest


def solve(job: Mapping[str, Any], report: Reporter, should_stop: Callable[[], bool], hints: deque[WarmStart]) -> None:
    """Run HiGHS on a job, and report each better solution and bound as it is found.

    Args:
        job: The arguments of `passModel` as "program", HiGHS's "options", and a "start", which may be empty.
        report: Receives the solutions and bounds.
        should_stop: Is asked whenever HiGHS can be interrupted.
        hints: Better starts, which another thread may add while HiGHS runs.
    """
    highs = highspy.Highs()
    for option, value in job["options"].items():
        highs.setOptionValue(option, value)
    highs.passModel(*job["program"])
    indices, values = job["start"]
    if len(indices):
        highs.setSolution(len(indices), indices, values)
    bound = -np.inf

    def on_solution(event: Any) -> None:
        report("solution", event.data_out.objective_function_value, np.array(event.data_out.mip_solution))

    def on_chance_to_stop(event: Any) -> None:
        nonlocal bound
        if bound < event.data_out.mip_dual_bound < np.inf:
            bound = event.data_out.mip_dual_bound
            report("bound", bound, None)
        if should_stop():
            event.interrupt()

    def on_chance_to_hint(event: Any) -> None:
        if hints:
            event.data_in.setSolution(*hints.pop())
            event.data_in.repairSolution()

    highs.cbMipUserSolution.subscribe(on_chance_to_hint)
    highs.cbMipImprovingSolution.subscribe(on_solution)
    highs.cbMipInterrupt.subscribe(on_chance_to_stop)
    highs.run()

    info = highs.getInfo()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        report("solution", info.objective_function_value, np.array(highs.getSolution().col_value))
    if isfinite(info.mip_dual_bound):
        report("bound", info.mip_dual_bound, None)


def _serve() -> None:
    """Read a job and then hints from standard input, and write reports to standard output."""
    job = pickle.load(sys.stdin.buffer)
    hints = deque[WarmStart](maxlen=1)

    def report(*message: object) -> None:
        pickle.dump(message, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    def listen_until_parent_ends() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                hints.append(pickle.load(sys.stdin.buffer))
        os._exit(0)

    Thread(target=listen_until_parent_ends, daemon=True).start()
    solve(job, report, lambda: False, hints)
    os._exit(0)


if __name__ == "__main__":
    _serve()
