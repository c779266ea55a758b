"""Time to a first plan and peak memory of the search, on a problem and on one with several times its demands."""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from placement import Network, Problem, Search, Stop, read_problem


def multiplied(problem: Problem, times: int) -> Problem:
    """Copies of every service and every server, on links that are as many times wider."""
    network, copies = problem.network, [f"~{number}" for number in range(times)]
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


def measure(path: Path, times: int, seconds: float) -> tuple[int, float, float, float]:
    problem = multiplied(read_problem(path), times)
    result = Search().solve(problem, stop=Stop(seconds))
    return (
        len(problem.demand),
        result.progress[0][0],
        result.seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--times", type=int, default=10)
    parser.add_argument("--time-limit", type=float, default=30)
    options = parser.parse_args()
    print("| demands | s to a plan | s in all | peak memory, MB |\n" + "|---" * 4 + "|")
    for times in (1, options.times):
        with ProcessPoolExecutor(1) as fresh:  # so that each has a peak of its own
            demands, first, total, memory = fresh.submit(measure, options.problem, times, options.time_limit).result()
        print(f"| {demands:,} | {first:.2f} | {total:.1f} | {memory / 1e3:.0f} |", flush=True)


if __name__ == "__main__":
    main()
