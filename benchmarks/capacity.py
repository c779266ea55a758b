"""How close and how quick the capacity answers are, and how often real traffic crosses a capacity when they say."""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import islice, permutations
from pathlib import Path
from time import process_time
from typing import TypeVar

import numpy as np

from benchmarks._replays import infrastructure_for, progress
from forecasting import Traffic, generate_traffic, read_traffic
from forecasting.growth.outlook import forecast_growth
from placement import Demand, Link, Network, Node, Problem, Service
from placement.capacity.growth import GrowthCurves, busy_hour_rates
from placement.capacity.headroom import analyse_headroom, headroom_with_moves
from placement.capacity.offers import Offer
from placement.capacity.runway import find_runway
from placement.capacity.schedule import plan_purchases
from placement.capacity.study import CapacityStudy
from placement.model.rules import Rules
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.networks.named import named_topology
from placement.planning.current.running import read_running
from placement.planning.infrastructure import Infrastructure
from placement.reliability.failures import single_failures
from placement.solvers.search.solver import warm_up
from placement.workload.catalogue import read_catalogue
from placement.workload.series import endpoints

T = TypeVar("T")

OFFERS = (
    Offer("small", 6_000, {"cpu": 32, "memory": 128}),
    Offer("medium", 8_500, {"cpu": 48, "memory": 192}),
    Offer("large", 10_500, {"cpu": 64, "memory": 256}),
    Offer("wave", 15_000, link_capacity=10_000),
)
SECONDS = 120  # for each answer, as in the command
HEADROOMS = (1.1, 1.2, 1.3, 1.5)  # the capacity, over the busy hour at the cut


def timed(work: Callable[[], T]) -> tuple[T, float]:
    began = process_time()
    return work(), process_time() - began


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def estate(traffic: Traffic, links: Path, folder: Path, scales: list[float]) -> None:
    """The three answers and every single failure, at the busy hour and with fill 0.8."""
    outlook = forecast_growth(traffic)
    topology = read_topology(links)
    busy = busy_hour_rates(outlook)
    usual = dict(zip(traffic.names, np.nan_to_num(np.nanmedian(traffic.values, axis=1)), strict=True))
    ends = endpoints(traffic.names, topology)
    equipment = Equipment(servers=folder / "servers.csv")
    catalogue = read_catalogue(folder / "services.yaml", ends)
    problem = Infrastructure.assemble(topology, equipment, catalogue, ends, usual, rules=Rules(fill=0.8)).problem(busy)
    running = read_running(folder / "running.csv", problem).fit_routes(problem)
    study = CapacityStudy(problem, running.plan, seconds=SECONDS)
    growth = GrowthCurves.steady(study.rates, 0.45, 0.6, 0.75)

    analysis, seconds = timed(lambda: analyse_headroom(study))
    for name, headroom, time in (
        ("as placed", analysis.as_placed, ""),
        ("with moves", analysis.with_moves, f"{seconds:.1f}"),
    ):
        if headroom:
            row(
                f"Headroom {name}",
                headroom.scale,
                f"{headroom.bound:.4g}",
                f"{1 - headroom.scale / headroom.bound:.1%}",
                time,
            )
    days, seconds = timed(lambda: find_runway(study, growth, [analysis.with_moves.plan]))
    row("Runway at 60% a year", f"{days.middle} days", "", "", f"{seconds:.1f}")
    for scale in scales:
        purchases, seconds = timed(partial(plan_purchases, study, analysis, OFFERS, study.rates * scale, growth))
        cost = purchases.purchase.cost
        bound = purchases.purchase.bound
        row(
            f"Purchase for scale {scale:g}",
            f"{cost:,.0f}",
            f"{bound:,.0f}",
            f"{1 - bound / cost:.1%}",
            f"{seconds:.1f}",
        )
    failures, seconds = timed(lambda: single_failures(problem, analysis.todays_plan))
    row("Single failures", len(failures.failures), "", "", f"{seconds:.1f}")


def generated(network: str, demands: int) -> None:
    """A chain of up to ten functions for each pair of nodes, and no cloud."""
    topology = named_topology(network)
    pairs = list(islice(permutations((node.id for node in topology.nodes), 2), demands))
    traffic = generate_traffic(pairs, days=2, max_flows=2 * (demands // len(pairs)) + 1)
    traffic = traffic.select(traffic.names[:demands])
    infrastructure = infrastructure_for(topology, traffic, Equipment(cloud=False, capacity_factor=2.5))
    problem = infrastructure.problem({name: demand.rate for name, demand in infrastructure.demands.items()})
    headroom, seconds = timed(lambda: headroom_with_moves(CapacityStudy(problem, elastic=True, seconds=SECONDS)))
    name = f"Headroom, {len(topology.nodes)} nodes and {len(problem.demand):,} demands"
    row(name, headroom.scale, f"{headroom.bound:.4g}", f"{1 - headroom.scale / headroom.bound:.1%}", f"{seconds:.1f}")


def crossings(traffic: Traffic, every: int, weeks_left: int) -> None:
    """Cut the history every few weeks, put its total on one link, and see when that really fills."""
    per_day = traffic.day
    total = np.nansum(traffic.values, axis=0)
    verdicts: dict[float, list[str]] = {headroom: [] for headroom in HEADROOMS}
    widths = []
    errors = []
    for cut in range(8 * traffic.week, len(traffic) - weeks_left * traffic.week + 1, every * traffic.week):
        outlook = forecast_growth(traffic.until(cut), weeks=260)
        peaks = outlook.peak[-1:]
        growth = GrowthCurves.weekly(
            outlook.now[-1:], outlook.now[-1:], peaks, outlook.low[-1] / peaks[0], outlook.high[-1] / peaks[0]
        )
        for headroom in HEADROOMS:
            capacity = headroom * outlook.now[-1]
            network = Network((Node("a"), Node("b")), (Link("a", "b", capacity),))
            problem = Problem(network, (), (Service("all", (), (Demand("a>b", "a", "b", outlook.now[-1]),)),))
            early, middle, late = (
                np.inf if day is None else day for day in find_runway(CapacityStudy(problem), growth)
            )
            over = np.flatnonzero(total[cut:] > capacity)
            if len(over):
                day = over[0] // per_day
                verdicts[headroom].append("before" if day < early else "after" if day > late else "between")
                widths.append(late - early)
                errors.append(middle - day)
            else:  # Past the end of the data, only a late date that has gone by is known to be wrong.
                verdicts[headroom].append("after" if late < (len(traffic) - cut) / per_day else "open")
    kinds = ("between", "before", "after", "open")
    print("\n| Capacity over the busy hour | Between the dates | Before the early | After the late | Not yet known |")
    print("|---" * 5 + "|")
    for headroom, own in verdicts.items():
        row(headroom, *(own.count(kind) for kind in kinds))
    if widths:
        print(f"\nThe median range is {np.median(widths):.0f} days; {np.mean(np.isinf(widths)):.0%} have no late date.")
        print(f"The middle date is {np.quantile(errors, [0.25, 0.5, 0.75], method='nearest')} days late (quartiles).")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--estate", nargs=3, type=Path, metavar=("TRAFFIC", "LINKS", "FOLDER"))
    parser.add_argument("--scales", type=float, nargs="+", default=[2])
    parser.add_argument("--demands", type=int, nargs="*", default=[4000], help="on 45 nodes")
    parser.add_argument("--growing", type=Path, help="traffic that grows, to cut early")
    parser.add_argument("--tiny", action="store_true", help="12 demands on 7 nodes, and two cuts of generated traffic")
    options = parser.parse_args()
    warm_up()
    print("| Question | Answer | Bound | Gap | CPU s |\n" + "|---" * 5 + "|")
    if options.estate:
        progress("the infrastructure")
        traffic, links, folder = options.estate
        estate(read_traffic(traffic), links, folder, options.scales)
    for demands in [12] if options.tiny else options.demands:
        progress(f"{demands:,} demands")
        generated("n7" if options.tiny else "topozoo/Palmetto", demands)
    if options.growing or options.tiny:
        progress("cuts")
        growing = generate_traffic([("a", "b")], days=77) if options.tiny else read_traffic(options.growing)
        crossings(growing, every=2, weeks_left=1 if options.tiny else 8)


if __name__ == "__main__":
    main()
