"""Reading a long CSV file, beside pandas' pyarrow reader and a pivot. Each reading has a fresh process."""

import argparse
import resource
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from forecasting import read_traffic
from forecasting.traffic import Floats

ORDERS = ("series", "time", "shuffled")


def write(path: Path, series: int, steps: int, order: str) -> None:
    random, rows = np.random.default_rng(0), np.arange(series * steps)
    rows = random.permutation(rows) if order == "shuffled" else rows
    name, step = np.divmod(rows, series)[::-1] if order == "time" else np.divmod(rows, steps)
    table = {
        "unique_id": pa.array([f"node{number // 50}>node{number % 50}" for number in range(series)]).take(name),
        "ds": pa.array(pd.date_range("2026-01-05", periods=steps, freq="5min").astype(str)).take(step),
        "y": random.lognormal(3, 1, len(rows)),
    }
    pyarrow.csv.write_csv(pa.table(table), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def with_pandas(path: Path) -> Floats:
    return pd.read_csv(path, engine="pyarrow").pivot(index="unique_id", columns="ds", values="y").to_numpy()


def with_vnfcast(path: Path) -> Floats:
    return read_traffic(path).values


def measure(read: Callable[[Path], Floats], path: Path) -> tuple[float, float, float, float]:
    """Seconds, CPU seconds, the process's peak memory in GB, and a checksum."""
    began, used = perf_counter(), process_time()
    values = read(path)
    seconds = perf_counter() - began, process_time() - used
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return *seconds, peak, float(np.arange(len(values)) @ values @ np.arange(values.shape[1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    parser.add_argument("--orders", nargs="+", choices=ORDERS, default=ORDERS)
    options = parser.parse_args()
    print("| rows in order of | pandas s | vnfcast s | ratio | ratio of CPU time | pandas GB | vnfcast GB |")
    print("|---" * 7 + "|")
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for order in options.orders:
            pool.submit(write, path := Path(folder, "traffic.csv"), options.series, options.steps, order).result()
            runs = np.array(list(pool.map(measure, [with_pandas, with_vnfcast] * options.repeats, repeat(path))))
            if not np.allclose(runs[:, 3], runs[0, 3], rtol=1e-9):
                raise SystemExit("The readers disagree.")
            theirs, ours = runs[::2].min(axis=0), runs[1::2].min(axis=0)
            figures = theirs[0], ours[0], *(ours[:2] / theirs[:2]), runs[::2, 2].max(), runs[1::2, 2].max()
            print(f"| {order} | {' | '.join(f'{figure:.2f}' for figure in figures)} |", flush=True)


if __name__ == "__main__":
    main()
