"""Fetching from a real Prometheus on loopback: vnfcast's CPU time and memory, beside the server's CPU time."""

import argparse
import os
import resource
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import _servers as servers
from forecasting.traces.prometheus.fetching import fetch_prometheus
from forecasting.traffic import Ints

STEP = 300  # seconds
END = 1_773_360_000
QUERIES = ("flow_bytes_total", "sum by (source, target) (irate(flow_bytes_total[10m]))")


def rises(series: int, days: int) -> Ints:
    """(series, steps): the bytes of each step."""
    return np.random.default_rng(0).integers(10**9, 10**10, (series, days * 86_400 // STEP))


def fill(folder: Path, series: int, days: int) -> None:
    times = range(END - days * 86_400, END + 1, STEP)
    totals = np.pad(rises(series, days).cumsum(axis=1), ((0, 0), (1, 0)))
    names = [f'flow_bytes_total{{source="n{number:06}",target="hub"}}' for number in range(series)]
    servers.backfill(folder, {name: (times, own.tolist()) for name, own in zip(names, totals, strict=True)})


def measure(address: str, query: str, series: int, days: int) -> tuple[float, float, float]:
    """CPU seconds, the process's peak memory in GB, and the MB that a run would store."""
    began = time.process_time()
    fetched = fetch_prometheus(f"http://{address}", query, history=f"{days}d", end=END, step=f"{STEP}s", timeout=600)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    if not np.allclose(fetched.traffic.values, rises(series, days) * 8e-6 / STEP, rtol=1e-12):
        raise SystemExit("The fetched rates are not the known ones.")
    return seconds, peak, len(fetched.answers) / 1e6


def cpu_seconds(process: int) -> float:
    user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=500)
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--tiny", action="store_true")
    options = parser.parse_args()
    size = (5, 2) if options.tiny else (options.series, options.days)
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        print("Skipped: prometheus and promtool must be on the path. .ci/programs fetches them.")
        return
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        print(f"Filling the server with {size[0]} counters over {size[1]} days ...", flush=True)
        pool.submit(fill, Path(folder), *size).result()
        print("| query | server CPU s | vnfcast CPU s | ratio | vnfcast GB | stored MB |\n" + "|---" * 6 + "|")
        with servers.prometheus(Path(folder)) as (address, server):
            for query in QUERIES:
                before = cpu_seconds(server)
                ours, peak, stored = pool.submit(measure, address, query, *size).result()
                theirs = max(cpu_seconds(server) - before, 0.01)
                figures = " | ".join(f"{figure:.2f}" for figure in (theirs, ours, ours / theirs, peak, stored))
                print(f"| `{query}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
