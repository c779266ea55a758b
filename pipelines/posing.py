"""The problem that `place` is to solve: from a file, or from a forecast."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from difflib import SequenceMatcher
from itertools import combinations
from pathlib import Path
from typing import Literal

import pandas as pd
from omegaconf import DictConfig
from pydantic import NonNegativeFloat

from pipelines import inputs, links, settings, tables, terminal
from pipelines.errors import CommandError
from pipelines.mapping import map_series
from pipelines.reports.page import number
from pipelines.tracking import Run, read_facts
from placement import Problem, read_problem
from placement.reliability.changes import LinkChanges
from placement.reliability.signals import LinkSignals

OVERPROVISIONED_SHARE = 0.8  # of the past peak
_FAR_ABOVE = 10
_TARGETS = {
    "upper": "the peak of each forecast's upper bound",
    "mean": "the peak of each forecast",
    "observed": "the last observed traffic",
    "overprovisioned": "80% of each series' past peak",
}


@dataclass(frozen=True, slots=True)
class Posed:
    problem: Problem
    present: Problem | None  # the same, for the last observed traffic
    assumptions: list[str]
    signals: LinkSignals | None = None
    measured: bool = False  # whether the signals come from a real history


def pose(config: DictConfig, record: Run) -> Posed:
    posed = _from_file(config) if config.problem is not None else _from_forecast(config, record)
    for doubt in _doubtful_resources(posed.problem):
        terminal.warn(doubt)
    redrawn = any(settings.was_given(f"links.{item.name}") for item in fields(LinkChanges))
    if config.links.path is None and not redrawn and (posed.signals or config.links.use in ("auto", "ignore")):
        return posed
    network = posed.problem.network
    clouds = {server.node for server in network.servers if server.cloud and not network.node[server.node].transit}
    history = links.LinkHistory.of(config, [hop for hop in network.link if clouds.isdisjoint(hop)], config.seed)
    assumptions = [*posed.assumptions, *history.notices]
    return replace(posed, assumptions=assumptions, signals=history.signals, measured=history.measured)


def _doubtful_resources(problem: Problem) -> Iterator[str]:
    """Resources may have any name, so a mistyped one can only be told by its likeness to another."""
    offered = {name for server in problem.network.servers for name in (*(server.capacity or ()), *server.price)}
    for first, second in combinations(sorted({*offered, *problem.resources}), 2):
        a, b = first.casefold(), second.casefold()
        if a.rstrip("s") == b.rstrip("s") or (
            SequenceMatcher(None, a, b).ratio() > 0.8 and (first in offered) != (second in offered)
        ):
            yield f'"{first}" and "{second}" are two resources. If they are meant to be one, spell them alike.'


def _from_file(config: DictConfig) -> Posed:
    if unused := [key for key in ("forecast", "network", "services", "mapping", "plan_for") if settings.was_given(key)]:
        raise CommandError(f"A problem file holds its own network, services and rates. Drop {unused[0]}, or problem.")
    return Posed(_with_objective(config, read_problem(settings.value(config, "problem", Path))), None, [])


def _from_forecast(config: DictConfig, record: Run) -> Posed:
    plan_for = settings.value(config, "plan_for", Literal["upper", "mean", "observed", "overprovisioned"])
    source = record.store.train_folder(settings.value(config, "forecast", str | None), record.scratch)
    file = source / "forecast.csv" if source.is_dir() else source
    rates, notices = _rates(file, plan_for)
    facts = read_facts(file.parent)
    record.facts["train_run"] = facts.get("run_id")
    if facts.get("run_id"):
        record.store.client.set_tag(
            record.id, "mlflow.note.content", f"[Its train run]({record.store.link(facts['run_id'])})"
        )
    if settings.choice("network") == "trained":
        for key, item in (facts.get("network") or {}).items():
            if not settings.was_given(f"network.{key}") and not (key == "path" and settings.was_given("network.name")):
                config.network[key] = item
    site = inputs.Site.of(config, inputs.load_topology(settings.plain(config.network)))
    mapped = map_series(config, rates["usual"].to_dict(), site.topology, cluster_load=bool(facts.get("cluster_load")))
    rates = rates.loc[list(mapped.ends)] * mapped.scale
    if (total := rates[plan_for].sum()) > _FAR_ABOVE * rates["mean"].sum():
        terminal.warn(
            f"The plan is for over {_FAR_ABOVE} times the forecast, most of all for {rates[plan_for].idxmax()}. "
            "Check that series, or use plan_for=mean."
        )
    if config.forecast is None and facts.get("run_id"):
        notices.append(
            f"Took the latest train run, {facts['run_id']}: {facts.get('model')} on {facts.get('data')} (forecast)."
        )
    if site.paths is None and "nominal_rate" in site.services and not settings.was_given("services.paths"):
        notices.append("This solver finds its own paths. For the others, each demand keeps to three (services.paths).")
    scenario = site.scenario(rates["usual"].to_dict(), config.seed, mapped.ends)
    problem, present = (
        _with_objective(config, scenario.problem(rates[key].to_dict())) for key in (plan_for, "observed")
    )
    notices = [
        f"Planned for {_TARGETS[plan_for]}: {number(total)} Mbit/s in all (plan_for).",
        *notices,
        *mapped.notices,
        *scenario.assumptions,
    ]
    signals = (
        links.read_signals(beside) if (beside := file.with_name("links.csv")).exists() and facts.get("links") else None
    )
    if signals and not all(hop in problem.network.link for hop in signals.hops):
        signals = None
        notices += ["The train run's link history is for another network (links.path)."] * (
            facts["links"] == "measured"
        )
    return Posed(problem, present, notices, signals, facts.get("links") == "measured")


def _rates(file: Path, plan_for: str) -> tuple[pd.DataFrame, list[str]]:
    """For each series: its usual rate, and its rate under each choice of `plan_for`."""
    forecast = tables.read_rates(file, ["unique_id", "ds"], ["mean", "upper"]).sort_values("ds", kind="stable")
    by_series = forecast.groupby("unique_id")
    rates = by_series[["mean", "upper"]].max()
    if (beside := file.with_name("history.csv")).exists():
        history = tables.read_rates(beside, ["unique_id"], ["last", "usual", "peak"]).groupby("unique_id").last()
        if rates.index.isin(history.index).all():
            history["overprovisioned"] = OVERPROVISIONED_SHARE * history["peak"]
            return rates.join(history.rename(columns={"last": "observed"})), []
    if plan_for in ("observed", "overprovisioned"):
        raise CommandError(
            f"plan_for={plan_for} needs these series in {beside}. Use a train run's folder, or plan_for=upper."
        )
    notice = f"No history.csv covers {file.name}, so its first step stands in for the last observed traffic."
    return rates.assign(observed=by_series["mean"].first(), usual=by_series["mean"].mean()), [notice]


def _with_objective(config: DictConfig, problem: Problem) -> Problem:
    given = settings.value(config, "weights", dict[str, NonNegativeFloat | None])
    weights = {**problem.weights, **{term: weight for term, weight in given.items() if weight is not None}}
    limited = problem.one_replica_per_path or settings.value(config, "one_replica_per_path", bool)
    return replace(problem, weights=weights, one_replica_per_path=limited)
