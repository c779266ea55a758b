"""A large operator with site-wide pools under `survive=server`: the time and memory of a plan with its evidence."""

import resource
from argparse import ArgumentParser
from collections import Counter
from math import dist
from random import Random
from time import perf_counter

import networkx as nx
import numpy as np
import pandas as pd

from forecasting import Forecaster, SeasonalNaive, Traffic
from placement import (
    Advice,
    Catalogue,
    Demand,
    Function,
    Infrastructure,
    Link,
    Network,
    Node,
    Pool,
    Rules,
    Server,
    recommend,
)
from placement.model.plan import pool_counts
from placement.solvers.search.solver import warm_up
from placement.workload.catalogue import Offering

CORES = {"upf": 8, "cgnat": 4, "firewall": 8, "dpi": 12}  # of an instance for 10 Gbit/s
CHAINS = {"mobile": ("upf", "cgnat"), "fixed": ("cgnat", "dpi"), "enterprise": ("firewall", "dpi"), "voice": ("upf",)}
SIZE = 10_000.0
DAYS = 15
SERVERS_A_SITE = 20
DEMANDS_A_SITE = 40
PEAK_INSTANCES_A_SERVER = 4.35  # that the traffic needs, before any spare


def evening_traffic(series: int, seed: int) -> Traffic:
    """Draw hourly series of unequal size that all peak in the evening, and that share a part of their noise."""
    random = np.random.default_rng(seed)
    hours = np.arange(DAYS * 24)
    peak_hours = random.normal(20, 1.5, (series, 1))
    wave = 1 + 0.5 * np.cos(2 * np.pi * (hours - peak_hours) / 24)
    noise = random.normal(0, 0.02, len(hours)) + random.normal(0, 0.08, wave.shape)
    values = random.lognormal(0, 0.7, (series, 1)) * wave * np.exp(noise)
    names = tuple(f"d{number}" for number in range(series))
    return Traffic(names, pd.Timestamp("2026-01-05"), pd.Timedelta(hours=1), values)


def operator(sites: int, seed: int, split: int = 1) -> tuple[Infrastructure, Traffic]:
    """Make up an operator whose sites have unequal traffic, so that the busy ones need the others' room."""
    random = Random(seed)
    places = {f"s{number}": (random.random(), random.random()) for number in range(sites)}
    distances = nx.complete_graph(places)
    nx.set_edge_attributes(distances, {(a, b): dist(places[a], places[b]) for a, b in distances.edges}, "weight")
    graph = nx.minimum_spanning_tree(distances)
    for site in places:
        graph.add_edges_from(
            (site, near) for near in sorted(distances[site], key=lambda other: distances[site][other]["weight"])[:3]
        )
    links = [Link(a, b, price=1e-5, delay=5 * dist(places[a], places[b])) for a, b in graph.to_directed().edges]
    servers = [
        Server(f"{site}-{number}", site, {"cpu": random.choice((32, 48, 64))}, price={"cpu": 0.02})
        for site in places
        for number in range(SERVERS_A_SITE)
    ]

    traffic = evening_traffic(sites * DEMANDS_A_SITE, seed)
    popularity = [random.lognormvariate(0, 0.5) for _ in places]
    sources = random.choices(list(places), popularity, k=len(traffic.names))
    services = random.choices(list(CHAINS), k=len(traffic.names))
    visits = np.array([len(CHAINS[service]) for service in services])
    scale = PEAK_INSTANCES_A_SERVER * len(servers) * SIZE / (visits @ traffic.values[:, -24:]).max()

    usual = traffic.values.mean(axis=1) * scale
    demands = {
        name: Demand(name, site, site, rate) for name, site, rate in zip(traffic.names, sources, usual, strict=True)
    }
    functions = [Function(name, pool=Pool(SIZE, {"cpu": cores}, 0.25, balance="node")) for name, cores in CORES.items()]
    series_of: dict[str, list[str]] = {service: [] for service in CHAINS}
    for name, service in zip(demands, services, strict=True):
        series_of[service].append(name)
    offerings = [Offering(name, chain, tuple(series_of[name]), 10.0, split=split) for name, chain in CHAINS.items()]
    network = Network(tuple(map(Node, places)), tuple(links), tuple(servers))
    ordered = {name: demands[name] for offering in offerings for name in offering.series}
    catalogue = Catalogue(tuple(functions), tuple(offerings))
    return Infrastructure(network, catalogue, ordered, rules=Rules(survive="server"), scale=scale), traffic


def report(title: str, advice: Advice, seconds: float) -> None:
    """Print one row: how tight the plan is, and what it took."""
    problem = advice.problem
    used = sum(CORES[instance.function] for instance in advice.plan.pooled)
    cores = sum(server.holds("cpu") for server in problem.network.servers)
    away = sum(bool(route.hops) for route in advice.plan.routes)
    pools = Counter(function for function, _ in pool_counts(problem, advice.plan.pool_sizes))
    assert advice.evidence is not None
    at_risk = advice.evidence.plan.total_at_risk / advice.evidence.plan.traffic
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"| {title} | {len(advice.plan.pooled):,} in {pools.total()} pools | {used / cores:.0%} | {away:,} | "
        f"{len(advice.plan.rejected)} | {at_risk:.2%} | {len(advice.steps):,} | {seconds:.1f} | {memory:.2f} |",
        flush=True,
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--split", type=int, default=1)
    parser.add_argument("--tiny", action="store_true")
    options = parser.parse_args()
    infrastructure, traffic = operator(2 if options.tiny else options.sites, options.seed, options.split)
    print(infrastructure)
    warm_up()

    print("| Plan | Instances | Cores in use | Demands served elsewhere | Rejected | At risk | Steps | Seconds | GB |")
    print("|---|---|---|---|---|---|---|---|---|")
    current = None
    for title, history in (("From nothing", traffic.until(len(traffic) - 24)), ("The next day", traffic)):
        scenarios = Forecaster.fit(history, SeasonalNaive(), horizon=24).scenarios(history)
        began = perf_counter()
        advice = recommend(infrastructure, scenarios, current=current, seed=options.seed)
        _ = advice.summary, advice.steps
        report(title, advice, perf_counter() - began)
        current = advice.plan


if __name__ == "__main__":
    main()
