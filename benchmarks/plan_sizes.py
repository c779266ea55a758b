"""The time and memory of one lookahead plan with its evidence, beside a plan for the forecast's peak."""

import argparse
import resource
from itertools import islice, permutations
from time import process_time

import numpy as np

from benchmarks._replays import ITERATIONS, PERIOD, infrastructure_for, progress
from forecasting import Forecaster, SeasonalNaive, generate_traffic
from forecasting.scenarios.building import draw_scenarios
from placement import Search, Stop
from placement.advice.asking import ask
from placement.networks.equipment import Equipment
from placement.networks.named import named_topology
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.policies.lookahead import Lookahead
from placement.policies.periodic import ForecastPeak, PastPeak
from placement.solvers.search.solver import warm_up


def measure(demands: int) -> None:
    """Generated traffic on 45 nodes, with servers and links sized for it."""
    topology = named_topology("topozoo/Palmetto")
    pairs = list(islice(permutations((node.id for node in topology.nodes), 2), demands))
    traffic = generate_traffic(pairs, days=15, max_flows=2 * (demands // len(pairs)) + 1)
    traffic = traffic.select(traffic.names[:demands])
    infrastructure = infrastructure_for(topology, traffic, Equipment())
    forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=PERIOD)
    known = draw_scenarios(forecaster.roll(traffic, np.array([len(traffic)])), names=list(infrastructure.demands))
    planner = Planner(infrastructure, Search(1, bound=False), Stop(iterations=ITERATIONS), Costs(), 1.0, PERIOD)
    current_plan = ask(PastPeak(hours=0), planner, known).plan
    for name, policy in ("forecast_mean", ForecastPeak()), ("lookahead", Lookahead()):
        began = process_time()
        advice = ask(policy, planner, known, current_plan)
        seconds = process_time() - began
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        figures = f"{len(advice.moves)} | {advice.expected_cost:,.0f} | {seconds:.1f} | {memory:.2f}"
        print(f"| {len(infrastructure.demands):,} | {name} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demands", type=int, nargs="+", default=[506, 4000])
    parser.add_argument("--tiny", action="store_true", help="20 demands")
    options = parser.parse_args()
    warm_up()
    print("| demands | policy | moves | expected cost | CPU s | peak GB so far |\n" + "|---" * 6 + "|")
    for demands in [20] if options.tiny else options.demands:
        progress(f"{demands:,} demands")
        measure(demands)


if __name__ == "__main__":
    main()
