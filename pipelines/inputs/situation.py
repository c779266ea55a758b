"""Where planning starts: the infrastructure with its forecast, or a problem file, and the current plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import combinations
from pathlib import Path

import pandas as pd

from forecasting.scenarios.scenarios import Scenarios
from pipelines import terminal
from pipelines.inputs.current_plan import load_current_plan
from pipelines.inputs.estate import Estate
from pipelines.inputs.forecast import StoredForecast, load_forecast
from pipelines.inputs.mapping import map_series
from pipelines.runs.tracking import Run
from pipelines.settings.sources import Sources
from placement import Network, Plan, Problem, read_problem
from placement.planning.infrastructure import Infrastructure
from placement.simulation.state import PolicyState

PLANNED_FOR = {
    "upper": "the peak of each forecast's upper bound",
    "mean": "the peak of each forecast",
    "observed": "the last observed traffic",
    "overprovisioned": "80% of each series' past peak",
}


@dataclass(frozen=True, slots=True)
class ExpectedDemands:
    """A forecast, as the demands of an infrastructure."""

    forecast: StoredForecast
    infrastructure: Infrastructure
    scale: float  # Mbit/s for each unit of the forecast

    @property
    def rates(self) -> pd.DataFrame:
        """Mbit/s for each demand: `usual`, and each choice of `plan_for`."""
        return self.forecast.rates.loc[list(self.infrastructure.demands)] * self.scale

    def problem(self, plan_for: str) -> Problem:
        return self.infrastructure.problem(self.rates[plan_for].to_dict())

    def planned_for(self, plan_for: str) -> Problem:
        """The problem at the rates that the user chose, for which nothing may stand in."""
        if plan_for in ("observed", "overprovisioned"):
            self.forecast.require_history(f"plan_for={plan_for}")
        return self.problem(plan_for)

    def cases(self) -> Scenarios:
        return self.forecast.cases().select(list(self.infrastructure.demands)).scaled(self.scale)


@dataclass(frozen=True, slots=True)
class Situation:
    present: Problem  # a problem file, or the infrastructure at the last observed traffic
    expected: ExpectedDemands | None  # None for a problem file
    current_plan: Plan | None
    state: PolicyState | None  # of the policy that made the current plan
    assumptions: tuple[str, ...]
    origin: Path | None = None  # the folder that the current plan was read from

    def on(self, network: Network) -> "Situation":
        """The same, on a network with other prices."""
        expected = self.expected and replace(
            self.expected, infrastructure=replace(self.expected.infrastructure, network=network)
        )
        return replace(self, present=replace(self.present, network=network), expected=expected)


def load_situation(sources: Sources, seed: int, run: Run) -> Situation:
    if sources.problem is not None:
        expected = None
        assumptions = list[str]()
        present = sources.rules.on_problem(read_problem(sources.problem))
    else:
        expected, assumptions = _load_expected(sources, seed, run)
        present = expected.problem("observed")
    for doubt in _doubtful_resources(present):
        terminal.warn(doubt)
    current_plan = load_current_plan(sources.previous, present, seed, run)
    return Situation(
        present,
        expected,
        current_plan.plan,
        current_plan.state,
        (*assumptions, *current_plan.notices),
        current_plan.origin,
    )


def _load_expected(sources: Sources, seed: int, run: Run) -> tuple[ExpectedDemands, list[str]]:
    forecast = load_forecast(sources.forecast, run)
    estate = Estate.load(sources.network.following(forecast.network), sources.services, sources.rules)
    usual = forecast.rates["usual"]
    mapped = map_series(sources.mapping, usual.to_dict(), estate.topology, seed, forecast.cluster_load)
    infrastructure = estate.infrastructure((usual[list(mapped.ends)] * mapped.scale).to_dict(), seed, mapped.ends)
    assumptions = [*forecast.notices, *mapped.notices, *infrastructure.assumptions]
    if sources.services.are_random_chains and sources.services.paths is None:
        assumptions.append("Demands may take any walk. By default, each keeps to three paths (services.paths).")
    return ExpectedDemands(forecast, infrastructure, mapped.scale), assumptions


def _doubtful_resources(problem: Problem) -> Iterator[str]:
    """Resources may have any name, so a mistyped one can only be told by its likeness to another."""
    offered = {name for server in problem.network.servers for name in (*(server.capacity or ()), *server.price)}
    for first, second in combinations(sorted({*offered, *problem.resources}), 2):
        a = first.casefold()
        b = second.casefold()
        only_one_is_offered = (first in offered) != (second in offered)
        if a.rstrip("s") == b.rstrip("s") or (only_one_is_offered and SequenceMatcher(None, a, b).ratio() > 0.8):
            yield f'"{first}" and "{second}" are two resources. If they are meant to be one, spell them alike.'
