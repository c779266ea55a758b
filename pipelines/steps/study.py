"""The two-phase study over a grid of settings, for `replay experiment=...`."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from omegaconf import DictConfig
from pydantic import PositiveFloat, PositiveInt

from forecasting import Forecaster
from pipelines import inputs, settings, tables, terminal
from pipelines.errors import CommandError
from pipelines.posing import OVERPROVISIONED_SHARE
from pipelines.reports.study import StudyReport
from pipelines.sheets import read_sheet
from pipelines.tracking import tracked
from placement import FirstFit, Greedy, Milp, RandomFit, Search, Solver, Stop
from placement.kernel.warm_up import SAMPLE
from placement.model.problem import DEFAULT_WEIGHTS
from placement.networks.topology import Topology
from placement.solvers.base import uninterrupted
from placement.timeline.two_phase import two_phases

log = logging.getLogger(__name__)

GUESSES = ("observed", "overprovisioned", "predicted")
SOLVERS: Mapping[str, Solver] = {
    "milp": Milp(), "search": Search(threads=1), "greedy": Greedy(), "first_fit": FirstFit(), "random_fit": RandomFit(),
}  # fmt: skip
_Solver = Literal["milp", "search", "greedy", "first_fit", "random_fit"]


@dataclass(frozen=True, slots=True)
class Study:
    demands: Path | None
    shift: PositiveInt
    server_capacities: list[PositiveFloat]
    chain_lengths: list[PositiveInt | None]
    minimise: list[Literal["all", "migrations", "replications", "cloud"]]
    first_solver: _Solver
    solvers: list[_Solver]


def run(config: DictConfig) -> None:
    study, stop = settings.call(Study, "study", settings.plain(config.study)), inputs.stop_of(config)
    site = inputs.Site.of(config, inputs.load_topology(settings.plain(config.network)))
    seeds = inputs.seeds_of(config)
    if "nominal_rate" not in site.services or not all(
        (study.server_capacities, study.chain_lengths, study.minimise, study.solvers)
    ):
        raise CommandError("The study needs services=generated, and at least one value in each of its lists.")
    with tracked("replay", config) as record:
        with terminal.stage("Reading the demands" if study.demands else f"Forecasting with {settings.choice('model')}"):
            rates = (
                dict.fromkeys(seeds, _read_demands(study.demands, site.topology))
                if study.demands
                else _forecast_demands(config, study, seeds)
            )
        keys = ("server_capacity", "chain_length", "minimise", "guess", "seed")
        grid: list[dict[str, Any]] = [
            dict(zip(keys, point, strict=True))
            for point in product(study.server_capacities, study.chain_lengths, study.minimise, GUESSES, seeds)
        ]
        rows = []
        with terminal.stage(f"Placing twice for each of {len(grid)} settings"):
            for name in {study.first_solver, *study.solvers}:
                uninterrupted(
                    SOLVERS[name].solve(SAMPLE, stop=Stop(iterations=1))
                )  # Compile once, and not in every worker.
            parallel = Parallel(settings.value(config, "jobs", int) or 1, return_as="generator")
            for done, found in enumerate(
                parallel(delayed(_measure)(study, site, rates[point["seed"]], stop, point) for point in grid), 1
            ):
                rows += found
                log.debug("%d of %d done", done, len(grid))
        report = StudyReport(pd.DataFrame(rows))
        record.metrics = report.metrics
        record.facts["data_fingerprint"] = f"{pd.util.hash_pandas_object(pd.concat(rates)).sum():016x}"
        tables.write_for_programs(report.results, record.folder / "study.csv")
        report.write(record.folder / "report.html")
        report.show()


def _measure(
    study: Study, site: inputs.Site, rates: pd.DataFrame, stop: Stop, point: dict[str, Any]
) -> list[dict[str, Any]]:
    lengths = dict.fromkeys(("min_length", "max_length"), point["chain_length"]) if point["chain_length"] else {}
    equipment = replace(site.equipment, server_capacity=point["server_capacity"])
    scenario = replace(site, equipment=equipment, services={**site.services, **lengths}).scenario(
        rates["actual"].to_dict(), point["seed"]
    )
    if point["minimise"] != "all":
        # The other two terms together stay under 1, so they only break ties.
        most = 2 * sum(len(offering.chain) * len(offering.series) for offering in scenario.catalogue.offerings)
        scenario = replace(scenario, weights=dict.fromkeys(DEFAULT_WEIGHTS, 1 / (most + 1)) | {point["minimise"]: 1.0})
    solvers = {str(name): SOLVERS[name] for name in study.solvers}
    guess, actual = rates[point["guess"]].to_dict(), rates["actual"].to_dict()
    figures = two_phases(scenario, guess, actual, SOLVERS[study.first_solver], solvers, stop, point["seed"])
    return [{**point, "solver": name, **found} for name, found in figures.items()]


def _forecast_demands(config: DictConfig, study: Study, seeds: range) -> dict[int, pd.DataFrame]:
    """The model learns from all but the last day. Each seed takes its first placement at a random time of that day."""
    traffic = inputs.load_traffic(config)
    start = len(traffic) - max(traffic.day, study.shift + 1)
    if start < 1:
        raise CommandError(f"The study needs more than a day of traffic, and has {len(traffic)} steps. Give more.")
    forecaster = Forecaster.fit(
        traffic.until(start), settings.build(config, "model"), horizon=study.shift, seed=config.seed
    )
    rates = {}
    for seed in seeds:
        now = int(np.random.default_rng(seed).integers(start, len(traffic) - study.shift))
        history = inputs.summarise(past := traffic.until(now + 1))
        rates[seed] = pd.DataFrame(
            {
                "observed": history["last"],
                "overprovisioned": OVERPROVISIONED_SHARE * history["peak"],
                "predicted": forecaster.forecast(past).mean[:, 0, -1],
                "actual": inputs.summarise(traffic.until(now + 1 + study.shift))["last"],
            }
        )
    return rates


def _read_demands(path: Path, topology: Topology) -> pd.DataFrame:
    """Nodes go by name, or else by their position in the topology."""
    columns = {
        "observed_before": "observed",
        "overprovisioned": "overprovisioned",
        "predicted": "predicted",
        "observed_after": "actual",
    }
    table = read_sheet(path, ["source", "target"], list(columns))
    ends, names = table[["source", "target"]], [node.id for node in topology.nodes]
    if not ends.isin(names).all(axis=None):
        ends = ends.replace({str(number): name for number, name in enumerate(names)})
    pairs = ends["source"] + ">" + ends["target"]
    flows = pairs.groupby(pairs).cumcount().map(lambda number: f"#{number + 1}" if number else "")
    return table[list(columns)].rename(columns=columns).set_axis(pairs + flows)
