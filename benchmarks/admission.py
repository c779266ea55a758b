"""Time and blocking of admission on the thesis's 200-node network, with the exact integer program beside it."""

import argparse
import sys
from dataclasses import dataclass, field
from itertools import product
from random import Random
from statistics import fmean
from time import process_time

from placement import Decision, ExactRoute, Request, Subgradient
from placement.networks.generated import random_directed
from placement.online.expanded import ExpandedNetwork
from placement.policies.immediate import Immediate
from placement.simulation.arrivals import Script, poisson_arrivals
from placement.simulation.requests import simulate
from placement.workload.connections import Copies

_LINKS_PER_NODE = 6.4


@dataclass
class Sampled:
    """The exact route. The MILP is timed now and then, and else skipped where the shortest path is its optimum."""

    every: int
    total: int  # requests, to show progress
    seconds: list[float] = field(default_factory=list)
    asked: int = 0

    def decide(self, network: ExpandedNetwork, request: Request) -> Decision:
        self.asked += 1
        if self.asked % 25 == 0:
            print(f"Exact routes: {self.asked} of {self.total}", file=sys.stderr, flush=True)
        if self.asked % self.every:
            return ExactRoute(shortcut=True).decide(network, request)
        began = process_time()
        decision = ExactRoute().decide(network, request)
        self.seconds.append(process_time() - began)
        return decision


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=22)
    parser.add_argument("--steps", type=int, default=70)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--every", type=int, default=150, help="requests between two that time the MILP")
    parser.add_argument("--nodes", type=int, default=200)
    parser.add_argument("--tiny", action="store_true", help="a few requests on a small network")
    options = parser.parse_args()
    if options.tiny:
        options.nodes = 20
        options.rate = 1
        options.steps = 7
        options.every = 3
    print("| limit | seed | ms a request | exact, ms | ratio | blocking | exact's |\n" + "|---" * 7 + "|", flush=True)
    for workload, seed in product((Copies("both"), Copies("bandwidth"), Copies("node")), range(options.seeds)):
        topology = random_directed(options.nodes, _LINKS_PER_NODE / options.nodes, seed=seed)
        setting, draw = workload.source(topology, random := Random(seed))
        arrivals = poisson_arrivals(draw, options.steps, rate=options.rate, holding=10, standing=0, random=random)
        script = Script(setting, arrivals, options.steps, warm_up=options.steps * 3 // 7)
        exact = Sampled(options.every, len(arrivals))
        simulate(Immediate(Subgradient()), Script(setting, arrivals[:1], 1))
        began = process_time()
        ours = simulate(Immediate(Subgradient()), script)["blocking"]
        each = (process_time() - began) / len(arrivals)  # with booking, releasing and the loop around them
        theirs = simulate(Immediate(exact), script)["blocking"]
        slow = fmean(exact.seconds)
        cells = f"{1e3 * each:.2f} | {1e3 * slow:.0f} | {slow / each:.0f} | {ours:.1%} | {theirs:.1%}"
        print(f"| {workload.limit} | {seed} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
