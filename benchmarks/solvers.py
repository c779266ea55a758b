"""Objective, gap and time of every solver on a folder of problems or on generated ones, with HiGHS beside them.

Each subfolder holds `problem.json[.gz]`, and may hold `previous.json[.gz]` and `known.json` (with `best`). One with
`earlier-problem.json[.gz]` gets its previous plan by solving that first. The "known" objective is that
file's, or else the one that `milp` ends with.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from itertools import product
from math import inf
from pathlib import Path
from typing import NamedTuple

from joblib import cpu_count

from benchmarks._problems import FAMILIES, redrawn
from benchmarks._textbook import solve_textbook
from placement import (
    Auto,
    FirstFit,
    Greedy,
    Milp,
    PlacementError,
    Plan,
    Problem,
    RandomFit,
    Search,
    Solver,
    Stop,
    read_plan,
    read_problem,
)
from placement.solvers.search.solver import warm_up

COLUMNS = (
    "problem", "solver", "best", "median", "worst", "median to known", "worst to known",
    "lowest bound", "widest gap", "longest s",
)  # fmt: skip
NAMES = ("milp", "textbook", "search", "auto", "greedy", "first_fit", "random_fit")


class Run(NamedTuple):
    objective: float
    bound: float | None
    seconds: float


class Case(NamedTuple):
    name: str
    problem: Problem
    previous: Plan | None
    best: float | None = None


def solvers(threads: int | None) -> dict[str, Solver]:
    return {
        "milp": Milp(least_delay=False), "search": Search(threads), "auto": Auto(threads),
        "greedy": Greedy(), "first_fit": FirstFit(), "random_fit": RandomFit(),
    }  # fmt: skip


def find(folder: Path, name: str) -> Path | None:
    return next(folder.glob(f"{name}.json*"), None)


def stored(options: argparse.Namespace) -> Iterator[Case]:
    for folder in sorted({path for pattern in options.only for path in options.folder.glob(pattern)}):
        if problem := find(folder, "problem"):
            previous = read_plan(path) if (path := find(folder, "previous")) else None
            if earlier := find(folder, "earlier-problem"):
                previous = Search(options.threads).solve(read_problem(earlier), stop=limit(options)).plan
            best = json.loads(known.read_text())["best"] if (known := find(folder, "known")) else None
            if not options.redraws:
                yield Case(folder.name, read_problem(problem), previous, best)
            for draw in range(options.redraws):
                yield Case(f"{folder.name}/{draw}", redrawn(read_problem(problem), draw), previous)


def generated(options: argparse.Namespace) -> Iterator[Case]:
    for family, draw in product(FAMILIES, range(options.generated)):
        if any(fnmatch(family, pattern) for pattern in options.only):
            yield Case(f"{family}-{draw}", *FAMILIES[family](draw, *[options.size] if options.size else []))


def limit(options: argparse.Namespace, highs: Run | None = None) -> Stop:
    if options.share and highs:
        return Stop(options.share * highs.seconds)
    return Stop(iterations=options.iterations) if options.iterations else Stop(options.time_limit)


def run(name: str, case: Case, stop: Stop, seed: int, threads: int | None) -> Run:
    if name == "textbook":
        return Run(*solve_textbook(case.problem, stop.seconds or inf, seed, threads or cpu_count()))
    result = solvers(threads)[name].solve(case.problem, case.previous, stop=stop, seed=seed)
    return Run(result.objective, result.bound, result.seconds)


def compare(case: Case, options: argparse.Namespace) -> None:
    """Print a row for each solver."""
    highs = None
    best = case.best
    for name in filter(options.solvers.__contains__, NAMES):
        print(f"{case.name}: {name}", file=sys.stderr, flush=True)
        stop = Stop(options.highs_limit) if name == "milp" else limit(options, highs)
        seeds = range(1 if name in ("milp", "greedy", "first_fit") else options.seeds)
        try:
            runs = sorted((run(name, case, stop, seed, options.threads) for seed in seeds), key=lambda r: r.objective)
        except PlacementError as error:
            print(f"| {case.name} | {name} | {error} |", flush=True)
            continue
        middle = runs[len(runs) // 2]
        worst = runs[-1]
        if name == "milp":
            highs = middle
            best = best or middle.objective
        bounds = [(one.bound, 1 - one.bound / (one.objective or inf)) for one in runs if one.bound is not None]
        cells = [f"{one.objective:.6g}" for one in (runs[0], middle, worst)]
        cells += [f"{one.objective / best - 1:+.2%}" if best else "" for one in (middle, worst)]
        cells += [f"{min(bounds)[0]:.6g}", f"{max(gap for _, gap in bounds):.1%}"] if bounds else ["", ""]
        print(f"| {case.name} | {name} | {' | '.join(cells)} | {max(one.seconds for one in runs):.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--generated", type=int, metavar="DRAWS", help=f"of each of {', '.join(FAMILIES)}")
    parser.add_argument("--redraws", type=int, default=0, help="of each stored problem's rates, in its place")
    parser.add_argument("--size", type=int, help="demands in a generated problem")
    parser.add_argument("--tiny", action="store_true", help="one small generated problem of each family")
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns for the subfolders or families")
    parser.add_argument("--solvers", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--time-limit", type=float, default=9)
    parser.add_argument("--iterations", type=int, help="in place of the time limit, for a result that repeats")
    parser.add_argument("--share", type=float, help="of the time that HiGHS took, in place of the time limit")
    parser.add_argument("--highs-limit", type=float, default=90)
    options = parser.parse_args()
    if options.tiny:
        options.generated = 1
        options.size = 6
        options.seeds = 1
        options.time_limit = 0.2
        options.highs_limit = 2
    if not (options.folder or options.generated):
        parser.error("give a folder of problems, --generated or --tiny")
    warm_up()
    print(f"| {' | '.join(COLUMNS)} |\n" + "|---" * len(COLUMNS) + "|")
    for case in (generated if options.generated else stored)(options):
        compare(case, options)


if __name__ == "__main__":
    main()
