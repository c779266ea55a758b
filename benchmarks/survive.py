"""How long `survive` takes on a large problem, and what it costs, beside the same search without the rule.

python -m benchmarks.survive [PROBLEM] [--survive node] [--seconds 30] [--scale 1] [--tiny]
"""

import argparse
from dataclasses import replace
from itertools import permutations
from random import Random
from time import process_time

from placement import Problem, Search, Stop, read_problem, shortfall
from placement.networks.equipment import Equipment
from placement.networks.named import named_topology
from placement.planning.infrastructure import Infrastructure
from placement.solvers.search.solver import warm_up as warm_up_search
from placement.solvers.survival.layer import warm_up
from placement.workload.catalogue import generate_catalogue


def generated(network: str) -> Problem:
    """Two demands between each two nodes, on free routes."""
    topology = named_topology(network)
    random = Random(0)
    ends = {f"{a.id}>{b.id}#{n}": (a.id, b.id) for a, b in permutations(topology.nodes, 2) for n in (1, 2)}
    rates = {name: random.uniform(0.2, 4) for name in ends}
    return Infrastructure.assemble(topology, Equipment(), generate_catalogue(ends), ends, rates).problem(rates)


def scaled(problem: Problem, factor: float) -> Problem:
    services = (
        replace(service, demands=tuple(replace(demand, rate=demand.rate * factor) for demand in service.demands))
        for service in problem.services
    )
    return replace(problem, services=tuple(services))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", nargs="?", help="a problem file; without one, 3,960 demands on 45 nodes")
    parser.add_argument("--survive", default="node", choices=["server", "node", "zone"])
    parser.add_argument("--seconds", type=float, default=30.0, help="the time limit")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on all rates")
    parser.add_argument("--tiny", action="store_true")
    args = parser.parse_args()
    problem = read_problem(args.problem) if args.problem else generated("n7" if args.tiny else "n45")
    problem = scaled(problem, args.scale)
    stop = Stop(0.5 if args.tiny else args.seconds)
    warm_up_search()
    warm_up()
    print(f"{len(problem.network.nodes)} nodes, {len(problem.demand):,} demands, one thread")
    print(
        "| survive | Seconds | CPU seconds | Objective | Fallbacks | Their routes | Not served |\n" + "|---" * 7 + "|"
    )
    for survive in (None, args.survive):
        posed = replace(problem, rules=replace(problem.rules, survive=survive))
        began = process_time()
        result = Search(threads=1).solve(posed, stop=stop)
        cpu = process_time() - began
        (plan, _) = result.solved()
        routes = sum(len(fallback.routes) for fallback in plan.fallbacks)
        cells = [survive or "none", f"{result.seconds:.1f}", f"{cpu:.1f}", f"{result.objective:,.6g}"]
        print(
            "|",
            " | ".join([*cells, str(len(plan.fallbacks)), f"{routes:,}", str(shortfall(posed, plan))]),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
