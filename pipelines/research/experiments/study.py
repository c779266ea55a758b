"""Run the two-phase study over a grid of settings, for `replay experiment=...`."""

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
from forecasting.files import read_rates
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.infrastructure import build_infrastructure, load_topology
from pipelines.inputs.traffic import OVERPROVISIONED_SHARE, History, load_history
from pipelines.reports.study import StudyReport
from pipelines.runs import tables
from pipelines.runs.tracking import Results, tracked
from pipelines.settings.infrastructure import NetworkSettings, ServiceSettings
from pipelines.settings.replay import ReplaySettings, Study
from placement import (
    Demand,
    FirstFit,
    Greedy,
    Infrastructure,
    Milp,
    PlacementError,
    RandomFit,
    RuleChanges,
    Search,
    Solver,
    Stop,
    Topology,
)
from placement.model.problem import DEFAULT_WEIGHTS
from placement.simulation.replay import for_many_plans
from placement.simulation.two_phase import two_phases

log = logging.getLogger(__name__)

GUESSES = ("observed", "overprovisioned", "predicted")
SOLVERS: Mapping[str, Solver] = {
    "milp": Milp(),
    "search": Search(threads=1),
    "greedy": Greedy(),
    "first_fit": FirstFit(),
    "random_fit": RandomFit(),
}
# The columns of a file of demands, and the guess or actual rate that each gives.
_RATE_COLUMNS = {
    "observed_before": "observed",
    "overprovisioned": "overprovisioned",
    "predicted": "predicted",
    "observed_after": "actual",
}


class StudyInputs(NamedTuple):
    """Every point of a study starts from these inputs."""

    topology: Topology
    network: NetworkSettings
    services: ServiceSettings
    rules: RuleChanges
    rates: dict[int, pd.DataFrame]  # by seed: for each demand, a column for each guess and one for the actual rate
    demands: Mapping[str, Demand]  # with their paths, which take as long to find as two placements


# Several studies of one network share a model, which takes a minute to train on 45 nodes.
_last_trained: dict[str, Forecaster] = {}


def run_study(settings: ReplaySettings, study: Study) -> Results:
    """Measure every point of the study, and write its table and report."""
    points = grid_points(study, settings.seeds)
    with tracked(settings.run) as record:
        with terminal.stage("Reading the demands" if study.demands else f"Forecasting with {settings.model_name}"):
            inputs, history = load_inputs(settings, study)
        with terminal.stage(f"Placing twice for each of {len(points)} settings"):
            rows = _measure_points(study, inputs, settings.solver.stop, points, settings.jobs or 1)

        report = StudyReport(pd.DataFrame(rows))
        record.metrics = report.metrics
        if history:
            history.record(record)
        record.facts["data_fingerprint"] = f"{pd.util.hash_pandas_object(pd.concat(inputs.rates)).sum():016x}"
        tables.write_for_programs(report.results, record.folder / "study.csv")
        report.write(record.folder / "report.html")
        report.show()
    return record.results


def _measure_points(
    study: Study, inputs: StudyInputs, stop: Stop, points: list[dict[str, Any]], processes: int
) -> list[dict[str, Any]]:
    """Measure every point, and return all their rows in order."""
    calls = (delayed(measure_point)(study, inputs, stop, point) for point in points)
    rows = []
    for done, point_rows in enumerate(Parallel(processes, return_as="generator")(calls), 1):
        rows += point_rows
        log.debug("%d of %d done", done, len(points))
    return rows


def grid_points(study: Study, seeds: range) -> list[dict[str, Any]]:
    """Return every combination of server capacity, chain length, goal, guess and seed."""
    axes = ("server_capacity", "chain_length", "minimise", "guess", "seed")
    points = product(study.server_capacities, study.chain_lengths, study.minimise, GUESSES, seeds)
    return [dict(zip(axes, point, strict=True)) for point in points]


def load_inputs(settings: ReplaySettings, study: Study) -> tuple[StudyInputs, History | None]:
    """Load the network and each seed's rates. Return them, and the traffic history unless a file gives the rates."""
    topology = load_topology(settings.network)
    for name in {study.first_solver, *study.solvers}:
        for_many_plans(SOLVERS[name])  # compiles its kernels here, and not in every worker

    history = None
    if study.demands:
        rates = dict.fromkeys(settings.seeds, _read_demands(study.demands, topology))
    else:
        history = load_history(settings.data, settings.network)
        rates = _forecast_demands(settings, study, history.traffic)

    actual = rates[settings.seeds[0]]["actual"].to_dict()
    infrastructure = build_infrastructure(
        topology, settings.network, settings.services, actual, settings.run.seed, settings.rules
    )
    services = replace(settings.services, paths=None)
    inputs = StudyInputs(topology, settings.network, services, settings.rules, rates, infrastructure.demands)
    return inputs, history


def measure_point(study: Study, inputs: StudyInputs, stop: Stop, point: dict[str, Any]) -> list[dict[str, Any]]:
    """Place for the point's guess and then for the actual rates. Return a row for each solver of the second phase."""
    rates = inputs.rates[point["seed"]]
    guess = rates[point["guess"]].to_dict()
    actual = rates["actual"].to_dict()
    infrastructure = _infrastructure_at(point, inputs, actual)

    solvers = {str(name): SOLVERS[name] for name in study.solvers}
    by_solver = two_phases(infrastructure, guess, actual, SOLVERS[study.first_solver], solvers, stop, point["seed"])
    return [{**point, "solver": name, **figures} for name, figures in by_solver.items()]


def _infrastructure_at(point: dict[str, Any], inputs: StudyInputs, rates: dict[str, float]) -> Infrastructure:
    """Return the infrastructure with the point's server capacity, chain length and goal."""
    equipment = replace(inputs.network.equipment, server_capacity=point["server_capacity"])
    network = replace(inputs.network, equipment=equipment)
    services = inputs.services
    length = point["chain_length"]
    if length and services.generate:
        arguments = {**services.generate.arguments, "min_length": length, "max_length": length}
        services = replace(services, generate=replace(services.generate, arguments=arguments))

    infrastructure = build_infrastructure(inputs.topology, network, services, rates, point["seed"], inputs.rules)
    infrastructure = replace(infrastructure, demands=inputs.demands)
    if point["minimise"] == "all":
        return infrastructure

    # The other two terms together stay under 1, so they only break ties.
    most_instances = sum(len(offering.chain) * len(offering.series) for offering in infrastructure.catalogue.offerings)
    weights = dict.fromkeys(DEFAULT_WEIGHTS, 1 / (2 * most_instances + 1))
    weights[point["minimise"]] = 1.0
    return replace(infrastructure, weights=weights)


def _forecast_demands(settings: ReplaySettings, study: Study, traffic: Traffic) -> dict[int, pd.DataFrame]:
    """Return each seed's guesses and actual rates, from the traffic.

    The model learns from all but the last day. Each seed takes its first placement at a random time of that day.
    """
    start = len(traffic) - max(traffic.day, study.shift + 1)
    if start < 1:
        raise CommandError(f"The study needs more than a day of traffic, and has {len(traffic)} steps. Give more.")
    forecaster = _train_or_reuse(traffic.until(start), settings, study.shift)

    rates = {}
    for seed in settings.seeds:
        now = int(np.random.default_rng(seed).integers(start, len(traffic) - study.shift))
        past = traffic.until(now + 1)
        summary = past.summary()
        rates[seed] = pd.DataFrame(
            {
                "observed": summary["last"],
                "overprovisioned": OVERPROVISIONED_SHARE * summary["peak"],
                "predicted": forecaster.forecast(past).mean[:, 0, -1],
                "actual": traffic.until(now + 1 + study.shift).summary()["last"],
            }
        )
    return rates


def _train_or_reuse(history: Traffic, settings: ReplaySettings, horizon: int) -> Forecaster:
    """Return a forecaster for this history, which is the last one if nothing has changed."""
    key = repr((history.fingerprint, settings.model, horizon, settings.run.seed))
    if key not in _last_trained:
        _last_trained.clear()
        _last_trained[key] = Forecaster.fit(history, settings.model, horizon=horizon, seed=settings.run.seed)
    return _last_trained[key]


def _read_demands(path: Path, topology: Topology) -> pd.DataFrame:
    """Read each demand's guesses and actual rate. Nodes go by name, or else by their position in the topology."""
    table, notices = read_rates(path, ["source", "target"], list(_RATE_COLUMNS), PlacementError)
    terminal.notices(notices)

    ends = table[["source", "target"]]
    names = [node.id for node in topology.nodes]
    if not ends.isin(names).all(axis=None):
        ends = ends.replace({str(position): name for position, name in enumerate(names)})

    pairs = ends["source"] + ">" + ends["target"]
    suffixes = pairs.groupby(pairs).cumcount().map(lambda earlier: f"#{earlier + 1}" if earlier else "")
    return table[list(_RATE_COLUMNS)].rename(columns=_RATE_COLUMNS).set_axis(pairs + suffixes)
