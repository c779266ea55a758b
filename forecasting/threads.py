"""Thread pools sized to the work, and to the cores that are free for it.

OpenMP's threads spin while they wait for each other. When one of them has no core, a fit takes many times longer than
it would on one thread.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import joblib
from threadpoolctl import threadpool_limits

_LOAD = Path("/proc/loadavg")


def free_cores() -> int:
    """Count the cores that this process may use, within its share of a sweep and what others leave idle."""
    cores = joblib.cpu_count(only_physical_cores=True)  # It knows affinity masks and container quotas.
    # The workers of joblib and Dask are told their share through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdecimal():
        cores = min(cores, int(share))

    idle = (os.cpu_count() or 1) - _others_running()
    return max(1, min(cores, idle))


def threads_for(work: float, work_per_thread: float) -> int:
    """Return how many threads this much work is worth, as far as cores are free."""
    wanted = int(work // work_per_thread)
    if wanted < 2:
        return 1
    return min(free_cores(), wanted)


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Size the thread pools of OpenMP, BLAS and PyTorch within the block, as far as those are already imported."""
    torch = sys.modules.get("torch")
    before = torch.get_num_threads() if torch else 0
    with threadpool_limits(threads):
        try:
            if torch:
                torch.set_num_threads(threads)
            yield
        finally:
            if torch:
                torch.set_num_threads(before)


def _others_running() -> int:
    """Count the other threads on this machine that want a core now. Only Linux tells; elsewhere it is 0."""
    try:
        running, _ = _LOAD.read_text().split()[3].split("/")
        return max(0, int(running) - 1)
    except (OSError, ValueError, IndexError):
        return 0
