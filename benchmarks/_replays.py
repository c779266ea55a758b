"""What the benchmarks of policies share: traffic on a network, set up as `replay` does by default."""

import argparse
import gc
import sys
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np
from joblib import Memory

from forecasting import (
    Forecast,
    Forecaster,
    Fourier,
    Lstm,
    Scenarios,
    Traffic,
    draw_scenarios,
    generate_traffic,
    read_traffic,
)
from placement import Search, Stop
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.networks.named import named_topology
from placement.networks.topology import Topology
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.simulation.records import Recording
from placement.simulation.replay import record_traffic
from placement.workload.catalogue import generate_catalogue
from placement.workload.series import endpoints

PERIOD = 6
ITERATIONS = 2000


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("traffic", nargs="?", help="a long table in CSV or Parquet")
    parser.add_argument("network", nargs="?", help="a name, or a network file")
    parser.add_argument("--holdout", type=int, default=168, help="steps to judge on")
    parser.add_argument("--earlier", type=int, default=0, help="steps to drop from the end first")
    parser.add_argument("--cache", help="a folder that keeps the forecasts for the next run")
    parser.add_argument("--tiny", action="store_true", help="a few hours of generated traffic")
    return parser


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Setting:
    topology: Topology
    forecast: Forecast  # from every step of the holdout, by a model that saw none of it
    start: int  # of the holdout
    iterations: int
    period: int = PERIOD
    drawn: dict[int, Scenarios] = field(
        default_factory=dict, init=False
    )  # by origin; all capacities and seeds share them

    @classmethod
    def of(cls, parser: argparse.ArgumentParser, horizon: int = PERIOD) -> "Setting":
        options = parser.parse_args()
        gc.set_threshold(100_000)  # as the commands do
        if options.tiny:
            topology = replace(named_topology("n7"), server_capacity=None)
            traffic = generate_traffic(list(permutations("1234", 2)), days=8, max_flows=1)
            return cls(topology, rolled(traffic, 24, horizon, quick=True), len(traffic) - 24, 100)
        if options.network is None:
            parser.error("give traffic and a network, or --tiny")
        traffic = read_traffic(options.traffic)
        network = options.network
        traffic = traffic.until(len(traffic) - options.earlier)
        topology = read_topology(network) if Path(network).is_file() else named_topology(network)
        progress("Forecasting")
        forecast = Memory(options.cache, verbose=0).cache(rolled)(traffic, options.holdout, horizon)
        return cls(topology, forecast, len(traffic) - options.holdout, ITERATIONS)

    def planner(self, factor: float, seed: int = 0) -> Planner:
        """`factor` is the capacity of all servers over the usual load."""
        history = self.forecast.traffic.until(self.start)
        infrastructure = infrastructure_for(self.topology, history, Equipment(capacity_factor=factor), seed)
        search = Search(1, bound=False)
        hours = history.step.total_seconds() / 3600
        return Planner(infrastructure, search, Stop(iterations=self.iterations), Costs(), hours, self.period, seed)

    def recording(self, planner: Planner) -> Recording:
        recording = record_traffic(self.forecast, self.start, planner.infrastructure)
        return replace(recording, draw_scenarios=partial(self._scenarios, planner.infrastructure))

    def _scenarios(self, infrastructure: Infrastructure, origin: int) -> Scenarios:
        if origin not in self.drawn:
            self.drawn[origin] = draw_scenarios(self.forecast, origin)
        return infrastructure.demand_scenarios(self.drawn[origin])


def rolled(traffic: Traffic, holdout: int, horizon: int, *, quick: bool = False) -> Forecast:
    start = len(traffic) - holdout
    forecaster = Forecaster.fit(traffic.until(start), Fourier() if quick else Lstm(), horizon=horizon)
    return forecaster.roll(traffic, np.arange(start, len(traffic)))


def infrastructure_for(topology: Topology, history: Traffic, equipment: Equipment, seed: int = 0) -> Infrastructure:
    usual = history.summary()["usual"].to_dict()
    ends = endpoints(usual, topology)
    return Infrastructure.assemble(
        topology, equipment, generate_catalogue(ends, seed=seed), ends, usual, paths=3, downtime=27.5
    )
