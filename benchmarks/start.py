"""Seconds on the clock for `place`, with MLflow: the first time, when it compiles, and later."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks._problems import sites
from placement import write_problem

BARE_START = "import numba, pandas"  # what any such program pays


def seconds(arguments: list[str], folder: str, environment: dict[str, str]) -> float:
    began = perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    return perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="one warm run, to show that the benchmark runs")
    tiny = parser.parse_args().tiny
    with tempfile.TemporaryDirectory() as folder:
        write_problem(sites(0, 6)[0], Path(folder, "small.json"))
        small = ["-m", "pipelines.place", "problem=small.json"]
        usual = ["-m", "pipelines.place"]
        runs = [("a small problem", small, 1)]
        environment = dict(os.environ)
        if not tiny:
            environment["NUMBA_CACHE_DIR"] = folder
            seconds(["-m", "pipelines.train"], folder, environment)
            runs = [("the first, after `train`", usual, 1), ("the same again", usual, 3), ("a small problem", small, 5)]
        bare = median(seconds(["-c", BARE_START], folder, environment) for _ in range(1 if tiny else 3))
        print(f"| `place` | s | over `{BARE_START}` |\n|---|---|---|")
        for name, arguments, repeats in runs:
            taken = median(seconds(arguments, folder, environment) for _ in range(repeats))
            print(f"| {name} | {taken:.1f} | {taken / bare:.1f} |", flush=True)


if __name__ == "__main__":
    main()
