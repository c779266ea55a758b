"""Time and peak memory of the search: on a problem's expected cost, and beside greedy on one many times its size."""

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from time import process_time

import numpy as np

from benchmarks._problems import packing
from placement import Greedy, Network, Problem, Search, Stop, read_problem
from placement.solvers.search.expected import Uncertainty
from placement.solvers.search.solver import warm_up


def multiplied(problem: Problem, times: int) -> Problem:
    """Copies of every service and every server, on links that are as many times wider."""
    network = problem.network
    copies = [f"~{number}" for number in range(times)]
    links = tuple(replace(link, capacity=link.capacity * times) for link in network.links)
    servers = [
        replace(server, id=server.id + copy)
        for server in network.servers
        for copy in copies[: 1 if server.cloud else None]
    ]
    services = [
        replace(service, id=service.id + copy, demands=tuple(replace(d, id=d.id + copy) for d in service.demands))
        for service in problem.services
        for copy in copies
    ]
    return replace(problem, network=Network(network.nodes, links, tuple(servers)), services=tuple(services))


def uncertain(problem: Problem, cases: int) -> Uncertainty:
    """A day of cases: all rates rise and fall together, and each has bursts of its own."""
    random = np.random.default_rng(0)
    rates = np.array([demand.rate for demand in problem.demand.values()])
    factors = random.uniform(0.6, 1.1, cases) * random.lognormal(0, 0.25, (len(rates), cases))
    return Uncertainty(rates[:, None] * factors, np.full(cases, 24 / cases))


def measure(options: argparse.Namespace, times: int, method: str) -> str:
    problem = multiplied(read_problem(options.problem) if options.problem else packing(0, 12)[0], times)
    stop = Stop(iterations=options.iterations) if options.iterations else Stop(options.time_limit)
    warm_up()
    began = process_time()
    if method == "expected cost":
        found = Search(options.threads).minimise_expected_cost(
            problem, None, uncertain(problem, options.cases), stop=stop
        )
        result = found.result
        objective = found.cost
    else:
        result = (Search(options.threads, bound=False) if method == "search" else Greedy()).solve(problem, stop=stop)
        objective = result.objective
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    times_taken = f"{result.progress[0][0]:.1f} | {result.seconds:.1f} | {process_time() - began:.1f}"
    return f"| {len(problem.demand):,} | {method} | {objective:,.0f} | {times_taken} | {memory:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path, nargs="?")
    parser.add_argument("--tiny", action="store_true", help="a small generated problem")
    parser.add_argument("--times", type=int, default=10)
    parser.add_argument("--cases", type=int, default=670, help="for the expected cost, at the problem's own size")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--time-limit", type=float, default=55)
    parser.add_argument("--iterations", type=int, help="in place of the time limit, for a result that repeats")
    options = parser.parse_args()
    if options.tiny:
        options.times = 2
        options.cases = 10
        options.iterations = 100
    elif not options.problem:
        parser.error("give a problem file, or --tiny")
    print("| demands | method | objective | s to a plan | s in all | CPU s | peak memory, MB |\n" + "|---" * 7 + "|")
    for times, method in ((1, "expected cost"), (options.times, "search"), (options.times, "greedy")):
        print(f"{method}, on {times} times the problem", file=sys.stderr, flush=True)
        with ProcessPoolExecutor(1) as fresh:  # so that each has a peak of its own
            print(fresh.submit(measure, options, times, method).result(), flush=True)


if __name__ == "__main__":
    main()
