"""Reading a long CSV file, beside pandas' pyarrow reader and a pivot. Each reading has a fresh process."""

import argparse
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

ORDERS = ("series", "time", "shuffled")
KINDS: dict[str, dict[str, object]] = {
    "rates": {},
    "amounts": {"unit": "bytes"},
    "counters": {"unit": "bytes", "counter": True},
}
HERE = Path(__file__).parents[1]


def write(path: Path, series: int, steps: int, order: str, kind: str) -> None:
    random = np.random.default_rng(0)
    rows = np.arange(series * steps)
    rows = random.permutation(rows) if order == "shuffled" else rows
    name, step = np.divmod(rows, series)[::-1] if order == "time" else np.divmod(rows, steps)
    values = random.lognormal(3, 1, (series, steps))
    table = {
        "unique_id": pa.array([f"node{number // 50}>node{number % 50}" for number in range(series)]).take(name),
        "ds": pa.array(pd.date_range("2026-01-05", periods=steps, freq="5min").astype(str)).take(step),
        "y": (values.cumsum(axis=1) if kind == "counters" else values)[name, step],
    }
    pyarrow.csv.write_csv(pa.table(table), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def measure(checkout: Path | None, path: Path, kind: str) -> tuple[float, float, float]:
    """CPU seconds, the process's peak memory in GB, and a checksum. Without a checkout of vnfcast, pandas reads."""
    if checkout:
        sys.path.insert(0, str(checkout))
        read_traffic = import_module("forecasting").read_traffic
        began = process_time()
        values = read_traffic(path, **KINDS[kind]).values
    else:
        began = process_time()
        values = pd.read_csv(path, engine="pyarrow").pivot(index="unique_id", columns="ds", values="y").to_numpy()
        values = np.diff(values) if kind == "counters" else values
        values = values if kind == "rates" else values * 8e-6 / 300
    seconds = process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return seconds, peak, float(np.arange(len(values)) @ values @ np.arange(values.shape[1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--steps", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    parser.add_argument("--orders", nargs="+", choices=ORDERS, default=ORDERS)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=["rates"])
    parser.add_argument("--against", type=Path, help="another checkout of vnfcast, to read in place of pandas")
    parser.add_argument("--tiny", action="store_true")
    options = parser.parse_args()
    if options.tiny:
        options.series = 10
        options.steps = [100]
        options.repeats = 1
        options.orders = ORDERS[:1]
    peer = "other" if options.against else "pandas"
    print(f"| rows | of | in order of | {peer} CPU s | vnfcast CPU s | ratio | {peer} GB | vnfcast GB |")
    print("|---" * 8 + "|")
    cases = [(steps, kind, order) for steps in options.steps for kind in options.kinds for order in options.orders]
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for steps, kind, order in cases:
            pool.submit(write, path := Path(folder, "traffic.csv"), options.series, steps, order, kind).result()
            readers = [options.against, HERE] * options.repeats
            runs = np.array([pool.submit(measure, reader, path, kind).result() for reader in readers])
            if not np.allclose(runs[:, 2], runs[0, 2], rtol=1e-9, atol=0):
                raise SystemExit("The readers disagree.")
            theirs = runs[::2].min(axis=0)
            ours = runs[1::2].min(axis=0)
            figures = " | ".join(f"{x:.2f}" for x in (theirs[0], ours[0], ours[0] / theirs[0], theirs[1], ours[1]))
            print(f"| {options.series * steps:,} | {kind} | {order} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
