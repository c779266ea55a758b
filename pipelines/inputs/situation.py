"""Where planning starts: the infrastructure with its forecast, or a problem file, and the current plan."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import combinations
from pathlib import Path

import pandas as pd

from forecasting import DataFinding, FindingKind
from pipelines import terminal
from pipelines.inputs.current_plan import CurrentPlan, load_current_plan
from pipelines.inputs.forecast import StoredForecast, load_forecast
from pipelines.inputs.infrastructure import build_infrastructure, load_topology
from pipelines.inputs.missing import with_missing_series
from pipelines.inputs.operations import with_operations
from pipelines.runs.tracking import Run
from pipelines.settings.sources import Sources
from placement import (
    ForbiddenSteps,
    Infrastructure,
    Network,
    PlacementError,
    Plan,
    PolicyState,
    Problem,
    RunningTable,
    read_problem,
    review_data,
    unforecast_demands,
    with_present_names,
)

PLANNED_FOR = {
    "upper": "the peak of each forecast's upper bound",
    "mean": "the peak of each forecast",
    "observed": "the last observed traffic",
    "overprovisioned": "80% of each series' past peak",
}
_ALIKE = 0.8  # the likeness of two names, from 0 to 1, above which one may be a typing error


@dataclass(frozen=True, slots=True)
class ExpectedDemands:
    """A stored forecast, with the infrastructure whose demands its series are."""

    forecast: StoredForecast
    infrastructure: Infrastructure

    @property
    def rates(self) -> pd.DataFrame:
        """The Mbit/s of each demand, with a column `usual` and one for each choice of `plan_for`."""
        by_series = self.forecast.rates
        rows = self.infrastructure.demand_rows(list(by_series.index), by_series.to_numpy(float))
        return pd.DataFrame(rows, list(self.infrastructure.demands), by_series.columns)

    def problem(self, plan_for: str) -> Problem:
        """Pose the problem at one column of the rates, or at what stands in for it where there is no history."""
        return self.infrastructure.problem(self.rates[plan_for].to_dict())

    def planned_for(self, plan_for: str) -> Problem:
        """Pose the problem at the rates that the user chose, for which nothing may stand in."""
        if plan_for in ("observed", "overprovisioned"):
            self.forecast.require_history(f"plan_for={plan_for}")
        return self.problem(plan_for)


@dataclass(frozen=True, slots=True)
class Situation:
    """All that `place` and `capacity` start from.

    Attributes:
        present: A problem file, or the infrastructure at the last observed traffic.
        expected: The forecast and the infrastructure. None for a problem file.
        current_plan: What runs now, if that is known.
        state: Of the policy that made the current plan.
        assumptions: What the files did not say.
        origin: The folder that the current plan was read from.
        held: The stops that doubt about the data forbids.
    """

    present: Problem
    expected: ExpectedDemands | None
    current_plan: Plan | None
    state: PolicyState | None
    assumptions: tuple[str, ...]
    origin: Path | None = None
    held: tuple[ForbiddenSteps, ...] = ()

    @property
    def findings(self) -> tuple[DataFinding, ...]:
        """What the data checks found. A problem file has no data to check."""
        return self.expected.forecast.findings if self.expected else ()

    def with_network(self, network: Network) -> "Situation":
        """Return the same situation on a network with other prices."""
        expected = self.expected
        if expected:
            expected = replace(expected, infrastructure=replace(expected.infrastructure, network=network))
        return replace(self, present=replace(self.present, network=network), expected=expected)


def load_situation(sources: Sources, seed: int, run: Run, *, keeps_missing: bool = False) -> Situation:
    """Read the forecast and the infrastructure, or the problem file, and then the current plan.

    With `keeps_missing`, the demands that this plan serves and the forecast lacks are put back.
    """
    expected = None
    assumptions = []
    if sources.problem is not None:
        present = sources.rules.on_problem(read_problem(sources.problem))
    else:
        expected = _expected_for(load_forecast(sources.forecast, run), sources, seed)
        present = expected.problem("observed")
        assumptions += [*expected.forecast.notices, *expected.infrastructure.assumptions]
        if sources.services.are_random_chains and sources.services.paths is None:
            assumptions.append("Demands may take any walk. By default, each keeps to three paths (services.paths).")
    for warning in _resources_spelled_alike(present):
        terminal.warn(warning)

    current = load_current_plan(sources.previous, expected.infrastructure if expected else present, run)
    whole = _with_missing_demands(expected, current, sources, seed) if expected and keeps_missing else None
    if whole:
        expected = whole
        present = expected.problem("observed")
        if isinstance(current.plan, RunningTable):  # It has left out the routes of those demands.
            current = load_current_plan(sources.previous, expected.infrastructure, run)
    assumptions += current.notices
    plan = current.plan
    held: tuple[ForbiddenSteps, ...] = ()
    if expected:
        expected, held = _reviewed(expected, plan)
    if isinstance(plan, RunningTable):
        fitted = plan.fit_routes(present, seed=seed)
        plan = fitted.plan
        assumptions += fitted.notices
    elif plan is not None:
        plan = with_present_names(present, plan)
    if expected:
        present = expected.problem("observed")
    return Situation(present, expected, plan, current.state, tuple(assumptions), current.origin, held)


def _reviewed(
    expected: ExpectedDemands, current: Plan | RunningTable | None
) -> tuple[ExpectedDemands, tuple[ForbiddenSteps, ...]]:
    """Return what is expected without the services that have ended, and the stops that doubt forbids."""
    forecast = expected.forecast
    series = set(forecast.rates.index)
    findings = list(forecast.findings)
    if forecast.is_users_own and current is not None:
        routed = current.routes_of if isinstance(current, Plan) else current.gone_demands
        absent = sorted(set(routed) - series - set(expected.infrastructure.demands))
        detail = f"{forecast.file.name} has none"
        findings += [DataFinding(FindingKind.ENDED, name, forecast.start, detail=detail) for name in absent]

    review = review_data(expected.infrastructure, findings, series, forecast.start, current)
    return ExpectedDemands(replace(forecast, findings=review.findings), review.infrastructure), review.forbidden


def _with_missing_demands(
    expected: ExpectedDemands, current: CurrentPlan, sources: Sources, seed: int
) -> ExpectedDemands | None:
    """Put back the demands that the forecast lacks. Return None if it lacks none, or if their names do not map them."""
    forecast = expected.forecast
    names = unforecast_demands(expected.infrastructure, forecast.findings, set(forecast.rates.index), current.plan)
    if not names or forecast.is_users_own:
        return None
    with suppress(PlacementError):
        forecast = with_missing_series(forecast, names, current.origin, expected.infrastructure.scale)
        whole = _expected_for(forecast, sources, seed)
        services = whole.problem("observed").service_of
        routes = current.plan.routes if isinstance(current.plan, Plan) else ()
        own = (route for route in routes if route.demand in forecast.stand_ins)
        are_mapped = forecast.stand_ins.keys() <= services.keys()
        if are_mapped and all(services[route.demand].id == route.service for route in own):
            return whole
    return None


def _expected_for(forecast: StoredForecast, sources: Sources, seed: int) -> ExpectedDemands:
    """Build the infrastructure for a forecast's series. The network is the train run's unless one is given."""
    network = sources.network.following(forecast.network)
    infrastructure = build_infrastructure(
        load_topology(network),
        network,
        sources.services,
        forecast.rates["usual"].to_dict(),
        seed,
        sources.rules,
        replace(sources.mapping, cluster_load=forecast.cluster_load, seed=seed, labels=forecast.labels),
    )
    return ExpectedDemands(forecast, with_operations(infrastructure, sources.operations))


def _resources_spelled_alike(problem: Problem) -> Iterator[str]:
    """Yield a warning for each two resources that may be meant as one.

    Resources may have any name, so a mistyped one can only be told by its likeness to another.
    """
    offered: set[str] = set()
    for server in problem.network.servers:
        offered.update(server.capacity or (), server.price)

    for first, second in combinations(sorted({*offered, *problem.resources}), 2):
        differ_in_plural = first.casefold().rstrip("s") == second.casefold().rstrip("s")
        only_one_is_offered = (first in offered) != (second in offered)
        are_alike = SequenceMatcher(None, first.casefold(), second.casefold()).ratio() > _ALIKE
        if differ_in_plural or (only_one_is_offered and are_alike):
            yield f'"{first}" and "{second}" are two resources. If they are meant to be one, spell them alike.'
