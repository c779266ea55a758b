"""Capacitated warehouse location with split demands: our solvers beside HiGHS on the textbook model.

Each subfolder of the folder holds `problem.json[.gz]`, and may hold `known.json` (with `best`). Without one, and for
generated problems, the "known" objective is the textbook model's. That model has no limit on a demand's routes, so
with a small `--split` it may be out of reach.
"""

import argparse
import json
from collections.abc import Iterator
from math import dist, sqrt
from pathlib import Path
from random import Random
from typing import NamedTuple

from joblib import cpu_count

from benchmarks._textbook import solve_textbook
from placement import (
    Auto,
    Demand,
    Function,
    Link,
    Milp,
    Network,
    Node,
    Problem,
    Search,
    Server,
    Service,
    Solver,
    Stop,
    read_problem,
)
from placement.solvers.search.solver import warm_up

COLUMNS = ("problem", "solver", "objective", "to known", "gap", "routes", "smallest share", "seconds")
NAMES = ("auto", "search", "milp")
ROOMS = (1.5, 3.0, 5.0)  # all warehouses' capacity over all demand


class Case(NamedTuple):
    """A problem, and its published optimum if it has one."""

    name: str
    problem: Problem
    best: float | None = None


def warehouses(seed: int, customers: int, sites: int, room: float, split: int) -> Problem:
    """Customers and warehouses in a unit square. A few customers are large, and a warehouse's size pays off."""
    random = Random(seed)
    places = {f"c{number}": (random.random(), random.random()) for number in range(customers)}
    depots = {f"n{number}": (random.random(), random.random()) for number in range(sites)}
    rates = {name: round(random.lognormvariate(3, 1)) + 1 for name in places}
    sizes = {name: random.uniform(10, 160) for name in depots}
    scale = room * sum(rates.values()) / sum(sizes.values())

    servers = []
    for name, size in sizes.items():
        cost = random.uniform(0, 90) + random.uniform(100, 110) * sqrt(size)
        servers.append(Server(f"{name}/0", name, {"cpu": round(size * scale)}, fixed_cost=round(cost)))
    links = [Link(a, b, price=round(10 * dist(places[a], depots[b]), 3)) for a in places for b in depots]
    links += [Link(name, "sink") for name in depots]
    nodes = tuple(Node(name, transit=False) for name in (*places, *depots, "sink"))

    demands = tuple(Demand(name, name, "sink", rate) for name, rate in rates.items())
    service = Service("all", ("f",), demands, split=split)
    return Problem(Network(nodes, tuple(links), tuple(servers)), (Function("f", {"cpu": 1}),), (service,), weights={})


def stored(folder: Path) -> Iterator[Case]:
    """Read the problem in each subfolder."""
    for path in sorted(folder.glob("*/problem.json*")):
        known = path.with_name("known.json")
        yield Case(
            path.parent.name, read_problem(path), json.loads(known.read_text())["best"] if known.exists() else None
        )


def generated(options: argparse.Namespace) -> Iterator[Case]:
    """Draw problems with ever more room."""
    for draw in range(options.generated):
        room = ROOMS[draw % len(ROOMS)]
        problem = warehouses(draw, options.customers, options.sites, room, options.split)
        yield Case(f"{options.customers}x{options.sites}-room{room:g}-{draw}", problem)


def compare(case: Case, options: argparse.Namespace) -> None:
    """Print a row for the textbook model, and one for each solver."""
    objective, bound, seconds = solve_textbook(
        case.problem, options.time_limit, options.seed, options.threads or cpu_count()
    )
    best = case.best or objective

    def show(solver: str, objective: float, gap: float | None, *others: str) -> None:
        cells = [f"{objective:,.2f}", f"{objective / best - 1:+.3%}", "" if gap is None else f"{max(gap, 0):.3%}"]
        print(f"| {' | '.join([case.name, solver, *cells, *others])} |", flush=True)

    show("HiGHS, textbook", objective, 1 - bound / objective, "", "", f"{seconds:.1f}")
    solvers: dict[str, Solver] = {"auto": Auto(options.threads), "search": Search(options.threads), "milp": Milp()}
    for name in options.solvers:
        result = solvers[name].solve(case.problem, stop=Stop(options.time_limit), seed=options.seed)
        shares = [route.share for route in result.plan.routes] if result.plan else []
        show(
            name,
            result.objective,
            result.gap,
            str(len(shares)),
            f"{min(shares, default=1):.2%}",
            f"{result.seconds:.1f}",
        )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--generated", type=int, default=0, metavar="DRAWS")
    parser.add_argument("--customers", type=int, default=50, help="in a generated problem")
    parser.add_argument("--sites", type=int, default=25, help="in a generated problem")
    parser.add_argument("--split", type=int, default=8, help="in a generated problem")
    parser.add_argument("--tiny", action="store_true", help="one small generated problem")
    parser.add_argument("--solvers", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--time-limit", type=float, default=10)
    options = parser.parse_args()
    if options.tiny:
        options.generated = 1
        options.customers = 6
        options.sites = 3
        options.time_limit = 0.5
    if not (options.folder or options.generated):
        parser.error("give a folder of problems, --generated or --tiny")
    cases = list(stored(options.folder)) if options.folder else []
    if options.folder and not cases:
        parser.error(f"{options.folder} has no subfolder with a problem.json")

    if set(options.solvers) != {"milp"}:
        warm_up()
    print(f"| {' | '.join(COLUMNS)} |\n" + "|---" * len(COLUMNS) + "|")
    for case in (*cases, *generated(options)):
        compare(case, options)


if __name__ == "__main__":
    main()
