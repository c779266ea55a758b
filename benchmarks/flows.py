"""LARAC beside the exact route and a plain networkx version, and the time that the scaler takes to decide."""

import argparse
import sys
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from math import inf
from random import Random
from statistics import fmean, median
from time import process_time

import networkx as nx

from placement import Demand, Larac, Milp, Network, Plan, Problem, Service, Stop, Ucb, check
from placement.model.plan import PoolSite
from placement.networks.equipment import Equipment
from placement.networks.generated import inter_dc
from placement.planning.infrastructure import Infrastructure
from placement.solvers.base import Clock
from placement.solvers.baselines.scaling.larac import Aim, Dispatcher, warm_up
from placement.solvers.baselines.scaling.siting import Siting
from placement.solvers.baselines.scaling.sizing import instances_to_keep, totals_by_function
from placement.workload.pooled import MACHINE, pooled_catalogue

ENOUGH = Stop(seconds=600)
AIMS: tuple[Aim, ...] = ("delay", "cost")


def slot(flows: int, max_delay: float, seed: int) -> Problem:
    """Between 20 datacentres. Links differ in price, so that the cheapest route is often not the quickest."""
    topology = inter_dc(seed=seed)
    random = Random(seed)
    pairs = {f"f{number}": random.sample(topology.nodes, 2) for number in range(flows)}
    ends = {name: (a.id, b.id) for name, (a, b) in pairs.items()}
    rates = {n: random.uniform(10, 15) for n in pairs}
    catalogue = pooled_catalogue(ends, size=3000, max_delay=max_delay, deploy_delay=0, seed=seed)
    equipment = Equipment(server_capacity={name: 12 * amount for name, amount in MACHINE.items()}, cloud=False)
    problem = Infrastructure.assemble(topology, equipment, catalogue, ends, rates).problem(rates)
    links = tuple(replace(link, price=link.price * random.uniform(0.2, 2)) for link in problem.network.links)
    return replace(problem, network=replace(problem.network, links=links))


def plain_larac(problem: Problem, sizes: Counter[PoolSite], demand: Demand) -> float:
    """The cost of one flow's links on an empty network. It neither tracks capacity nor writes a route."""
    service = problem.service_of[demand.id]
    layers = nx.DiGraph()
    for leg, gain in enumerate(problem.gains(service).legs):
        for (tail, head), link in problem.network.link.items():
            layers.add_edge((leg, tail), (leg, head), cost=link.price * gain * demand.rate, delay=link.delay)
        for function, server in (site for site in sizes if site[:1] == service.chain[leg : leg + 1]):
            node = problem.network.server[server].node
            layers.add_edge((leg, node), (leg + 1, node), cost=0.0, delay=problem.function[function].delay.base)

    def best(money: float, time: float) -> tuple[float, float]:
        ends = (0, demand.source), (len(service.chain), demand.target)
        path = nx.dijkstra_path(layers, *ends, lambda _, __, edge: money * edge["cost"] + time * edge["delay"])
        return sum(layers.edges[e]["cost"] for e in pairwise(path)), sum(
            layers.edges[e]["delay"] for e in pairwise(path)
        )

    if (cheap := best(1, 0))[1] <= service.max_delay:
        return cheap[0]
    if (quick := best(0, 1))[1] > service.max_delay:
        return inf
    while True:
        price = (quick[0] - cheap[0]) / (cheap[1] - quick[1])
        found = best(1, price)
        if found[0] + price * found[1] >= cheap[0] + price * cheap[1] - 1e-9:
            return quick[0]
        cheap, quick = (cheap, found) if found[1] <= service.max_delay else (found, quick)


def speed(problem: Problem, plan: Plan, sample: int) -> None:
    def route() -> float:
        began = process_time()
        Dispatcher(problem, plan, plan.pool_sizes, Larac()).route(Clock(ENOUGH))
        return process_time() - began

    ours = median(route() for _ in range(3))
    began = process_time()
    for demand in Random(0).sample(list(problem.demand.values()), sample):
        plain_larac(problem, plan.pool_sizes, demand)
    plain = (process_time() - began) / sample * len(problem.demand)
    print(f"{len(problem.demand):,} flows ({len(plan.rejected)} too slow for the limit): {ours:.2f} s.")
    print(f"networkx, from {sample} of them: {plain:.1f} s, {plain / ours:.0f} times as long.")


def decision(problem: Problem, plan: Plan) -> None:
    new = Counter(function for function, _ in zip(2 * list(problem.pools), range(10), strict=False))
    running = instances_to_keep(problem, plan, totals_by_function(plan.pool_sizes) - new)
    scaler = Ucb().measured(problem.network, dict.fromkeys(problem.network.link, 500.0))

    def choose() -> float:
        began = process_time()
        assert len(scaler.choose(Siting.around(problem, running, new))) == 10
        return process_time() - began

    print(f"Siting 10 new instances beside {running.total()}: {1e3 * median(choose() for _ in range(5)):.0f} ms.")


def quality(problem: Problem, plan: Plan, sample: int) -> None:
    """Each flow alone on the plan's hosts, with a limit between the delays of its quickest and its cheapest route."""
    hosted = {s.id: tuple(f for f, server in plan.pool_sizes if server == s.id) for s in problem.network.servers}
    servers = tuple(replace(server, functions=hosted[server.id], price={}) for server in problem.network.servers)
    functions = tuple(replace(function, pool=None, price=0.0) for function in problem.functions)
    network = Network(problem.network.nodes, problem.network.links, servers)
    random = Random(1)
    gaps = []
    missed = 0

    def alone(demand: Demand, limit: float) -> Problem:
        service = Service("s", problem.service_of[demand.id].chain, (demand,), limit)
        return Problem(network, functions, (service,), weights={})

    for number, demand in enumerate(random.sample(list(problem.demand.values()), sample)):
        if number % 10 == 0:
            print(f"Exact routes: {number} of {sample}", file=sys.stderr, flush=True)
        free = alone(demand, inf)
        ends = (check(free, Larac(aim).solve(free, stop=ENOUGH).solved()[0]).delays for aim in AIMS)
        bounded = alone(demand, random.uniform(*(delays[demand.id] for delays in ends)))
        ours, exact = (solver.solve(bounded, stop=ENOUGH) for solver in (Larac(), Milp()))
        missed += len(ours.solved()[0].rejected) - len(exact.solved()[0].rejected)
        gaps.append(ours.objective / exact.objective - 1)
    print(
        f"Over {sample} flows with a tight limit: {fmean(gaps):.2%} above the MILP on average, {max(gaps):.1%} at most."
    )
    print(f"Flows that only the MILP served: {missed}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flows", type=int, default=4000)
    parser.add_argument("--max-delay", type=float, default=40)
    parser.add_argument("--sample", type=int, default=100, help="flows for networkx and for the MILP")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tiny", action="store_true", help="a few flows")
    options = parser.parse_args()
    if options.tiny:
        options.flows = 400
        options.sample = 2
    print(f"Planning {options.flows:,} flows.", file=sys.stderr, flush=True)
    warm_up()
    problem = slot(options.flows, options.max_delay, options.seed)
    plan, _ = Ucb().solve(problem, stop=ENOUGH).solved()
    speed(problem, plan, options.sample)
    decision(problem, plan)
    quality(problem, plan, options.sample)


if __name__ == "__main__":
    main()
