"""The two-phase study over a grid of settings, for `replay experiment=...`."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from forecasting import Forecaster, Traffic
from forecasting.scenarios.history import summarise
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.estate import build_infrastructure, load_topology
from pipelines.inputs.sheets import read_sheet
from pipelines.inputs.traffic import OVERPROVISIONED_SHARE, History, load_history
from pipelines.reports.study import StudyReport
from pipelines.runs import tables
from pipelines.runs.tracking import Results, tracked
from pipelines.settings.estate import NetworkSettings, ServiceSettings
from pipelines.settings.replay import ReplaySettings, Study
from placement import Demand, FirstFit, Greedy, Milp, RandomFit, RuleChanges, Search, Solver, Stop
from placement.model.problem import DEFAULT_WEIGHTS
from placement.networks.topology import Topology
from placement.simulation.replay import for_many_plans
from placement.simulation.two_phase import two_phases

log = logging.getLogger(__name__)

GUESSES = ("observed", "overprovisioned", "predicted")
SOLVERS: Mapping[str, Solver] = {
    "milp": Milp(), "search": Search(threads=1), "greedy": Greedy(), "first_fit": FirstFit(), "random_fit": RandomFit(),
}  # fmt: skip


class StudyInputs(NamedTuple):
    topology: Topology
    network: NetworkSettings
    services: ServiceSettings
    rules: RuleChanges
    rates: dict[int, pd.DataFrame]  # by seed: for each demand, a column for each guess and one for the actual rate
    demands: Mapping[str, Demand]  # with their paths, which take as long to find as two placements


# Several studies of one network share a model, which takes a minute to train on 45 nodes.
_last_trained: dict[str, Forecaster] = {}


def run_study(settings: ReplaySettings, study: Study) -> Results:
    points = grid(study, settings.seeds)
    with tracked(settings.run) as record:
        with terminal.stage("Reading the demands" if study.demands else f"Forecasting with {settings.model_name}"):
            inputs, history = load_inputs(settings, study)
        with terminal.stage(f"Placing twice for each of {len(points)} settings"):
            calls = (delayed(measure)(study, inputs, settings.solver.stop, x) for x in points)
            rows = []
            for done, found in enumerate(Parallel(settings.jobs or 1, return_as="generator")(calls), 1):
                rows += found
                log.debug("%d of %d done", done, len(points))
        report = StudyReport(pd.DataFrame(rows))
        record.metrics = report.metrics
        if history:
            history.record(record)
        record.facts["data_fingerprint"] = f"{pd.util.hash_pandas_object(pd.concat(inputs.rates)).sum():016x}"
        tables.write_for_programs(report.results, record.folder / "study.csv")
        report.write(record.folder / "report.html")
        report.show()
    return record.results


def grid(study: Study, seeds: range) -> list[dict[str, Any]]:
    axes = ("server_capacity", "chain_length", "minimise", "guess", "seed")
    points = product(study.server_capacities, study.chain_lengths, study.minimise, GUESSES, seeds)
    return [dict(zip(axes, point, strict=True)) for point in points]


def load_inputs(settings: ReplaySettings, study: Study) -> tuple[StudyInputs, History | None]:
    """There is no history where a file gives the rates."""
    topology = load_topology(settings.network)
    history = None
    for name in {study.first_solver, *study.solvers}:
        for_many_plans(SOLVERS[name])  # compiles its kernels here, and not in every worker
    if study.demands:
        rates = dict.fromkeys(settings.seeds, _read_demands(study.demands, topology))
    else:
        history = load_history(settings.data, settings.network)
        rates = _forecast_demands(settings, study, history.traffic)
    actual = rates[settings.seeds[0]]["actual"].to_dict()
    first = build_infrastructure(
        topology, settings.network, settings.services, actual, settings.run.seed, settings.rules
    )
    services = replace(settings.services, paths=None)
    return StudyInputs(topology, settings.network, services, settings.rules, rates, first.demands), history


def measure(study: Study, inputs: StudyInputs, stop: Stop, point: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each solver of the second placement."""
    services = inputs.services
    rates = inputs.rates[point["seed"]]
    equipment = replace(inputs.network.equipment, server_capacity=point["server_capacity"])
    network = replace(inputs.network, equipment=equipment)
    if (length := point["chain_length"]) and (generate := services.generate):
        fixed = replace(generate, arguments={**generate.arguments, "min_length": length, "max_length": length})
        services = replace(services, generate=fixed)
    actual = rates["actual"].to_dict()
    infrastructure = build_infrastructure(inputs.topology, network, services, actual, point["seed"], inputs.rules)
    infrastructure = replace(infrastructure, demands=inputs.demands)
    if point["minimise"] != "all":
        # The other two terms together stay under 1, so they only break ties.
        most = 2 * sum(len(offering.chain) * len(offering.series) for offering in infrastructure.catalogue.offerings)
        infrastructure = replace(
            infrastructure, weights=dict.fromkeys(DEFAULT_WEIGHTS, 1 / (most + 1)) | {point["minimise"]: 1.0}
        )
    solvers = {str(name): SOLVERS[name] for name in study.solvers}
    guess = rates[point["guess"]].to_dict()
    actual = rates["actual"].to_dict()
    figures = two_phases(infrastructure, guess, actual, SOLVERS[study.first_solver], solvers, stop, point["seed"])
    return [{**point, "solver": name, **found} for name, found in figures.items()]


def _forecast_demands(settings: ReplaySettings, study: Study, traffic: Traffic) -> dict[int, pd.DataFrame]:
    """The model learns from all but the last day. Each seed takes its first placement at a random time of that day."""
    start = len(traffic) - max(traffic.day, study.shift + 1)
    if start < 1:
        raise CommandError(f"The study needs more than a day of traffic, and has {len(traffic)} steps. Give more.")
    forecaster = _trained(traffic.until(start), settings, study.shift)
    rates = {}
    for seed in settings.seeds:
        now = int(np.random.default_rng(seed).integers(start, len(traffic) - study.shift))
        history = summarise(past := traffic.until(now + 1))
        rates[seed] = pd.DataFrame(
            {
                "observed": history["last"],
                "overprovisioned": OVERPROVISIONED_SHARE * history["peak"],
                "predicted": forecaster.forecast(past).mean[:, 0, -1],
                "actual": summarise(traffic.until(now + 1 + study.shift))["last"],
            }
        )
    return rates


def _trained(history: Traffic, settings: ReplaySettings, horizon: int) -> Forecaster:
    key = repr((history.fingerprint, settings.model, horizon, settings.run.seed))
    if key not in _last_trained:
        _last_trained.clear()
        _last_trained[key] = Forecaster.fit(history, settings.model, horizon=horizon, seed=settings.run.seed)
    return _last_trained[key]


def _read_demands(path: Path, topology: Topology) -> pd.DataFrame:
    """Nodes go by name, or else by their position in the topology."""
    columns = {
        "observed_before": "observed",
        "overprovisioned": "overprovisioned",
        "predicted": "predicted",
        "observed_after": "actual",
    }
    table = read_sheet(path, ["source", "target"], list(columns))
    ends = table[["source", "target"]]
    names = [node.id for node in topology.nodes]
    if not ends.isin(names).all(axis=None):
        ends = ends.replace({str(number): name for number, name in enumerate(names)})
    pairs = ends["source"] + ">" + ends["target"]
    flows = pairs.groupby(pairs).cumcount().map(lambda number: f"#{number + 1}" if number else "")
    return table[list(columns)].rename(columns=columns).set_axis(pairs + flows)
