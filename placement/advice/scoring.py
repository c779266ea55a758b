"""Score an earlier plan on the traffic that then came, by replaying it beside changing nothing and an autoscaler."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from placement.advice.track_record import PlanScore
from placement.errors import PlacementError
from placement.explain.risks import name_of
from placement.model.checker import pool_can_run
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Schedule, Stage
from placement.planning.autoscaler import Autoscaler
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import Floats, Loads, excess_of
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.simulation.observation import Observation, RecordedForecasts, TrafficPolicy
from placement.simulation.reactive import Reactive
from placement.simulation.records import Recording
from placement.simulation.replay import POLICY_SOLVER, POLICY_STOP
from placement.simulation.static import Static
from placement.simulation.traffic import run_policy

if TYPE_CHECKING:
    from forecasting import Scenarios, Traffic

_CHANGED = "The last plan is not scored, because the demands or the infrastructure have changed."


@dataclass(frozen=True, slots=True)
class PlanReview:
    """How an earlier plan fared.

    Attributes:
        score: Its bill and its rivals', and the traffic that it lost.
        loads: The table `ds, kind, name, load, overloaded`, with the share in use of each server, link and pool whose
            load follows the traffic.
    """

    score: PlanScore
    loads: pd.DataFrame


@dataclass(frozen=True, slots=True)
class _Following(TrafficPolicy):
    """Carries out one plan and its schedule, or its stages."""

    plan: Plan
    counts: Schedule | None
    turns: tuple[Stage, ...]

    def decide(self, observation: Observation, planner: Planner) -> Plan | None:
        """Return the plan at the first step, and None ever after."""
        return self.plan if observation.inherited else None

    def schedule(self, observation: Observation, planner: Planner, plan: Plan) -> Schedule | None:
        """Return the schedule as it was made."""
        return self.counts

    def stages(self, observation: Observation, planner: Planner, plan: Plan) -> tuple[Stage, ...]:
        """Return the stages as they were made."""
        return self.turns


def score_last_plan(
    infrastructure: Infrastructure,
    traffic: "Traffic",
    forecast: "Scenarios",
    plan: Plan,
    *,
    schedule: Schedule | None = None,
    stages: Iterable[tuple[float, Plan]] = (),
    previous: Plan | None = None,
    costs: Costs | None = None,
    autoscaler: Autoscaler | None = None,
) -> PlanReview:
    """Replay a plan on the steps of its forecast that have passed. Nobody repairs an overload, for it or for a rival.

    Args:
        infrastructure: The network, servers, services and rules.
        traffic: A history that reaches into the forecast's steps. A collapsed reading counts as the usual traffic.
        forecast: The one that the plan was made for.
        plan: The plan.
        schedule: Its schedule, if it had one.
        stages: Its stages, as its `PolicyState` has them.
        previous: What ran before it, and so what the rivals start from. Without one, each starts from nothing.
        costs: The prices. By default `Costs()`.
        autoscaler: One that ran on top of the plan.

    Raises:
        PlacementError: If no step has passed, or the plan does not fit the infrastructure or the traffic any more.
    """
    recording = _recording(infrastructure, traffic, forecast)
    steps = recording.actual.shape[1] - recording.start
    step_hours = traffic.step / timedelta(hours=1)
    planner = Planner(infrastructure, POLICY_SOLVER, POLICY_STOP, costs or Costs(), step_hours, period=steps)
    problem = planner.rows.problem
    _require_fit(problem, plan, schedule)

    run = partial(run_policy, planner=planner, recording=recording, current_plan=previous, repairs=False)
    underway = schedule.underway if schedule and previous else None
    first_hour = forecast.start.timestamp() / 3600
    turns = tuple(Stage(round((hour - first_hour) / step_hours), own) for hour, own in stages)
    for turn in turns:
        _require_fit(problem, turn.plan, None)
    followed = run(_Following(plan, schedule, turns), underway=underway, autoscaler=autoscaler, keep_loads=True)
    own = followed.totals
    rates = np.nan_to_num(recording.actual[:, recording.start :])
    table = _loads_frame(problem, followed.loads, rates, forecast)

    score = PlanScore(
        forecast.start.to_pydatetime(),
        hours=steps * step_hours,
        cost=own["total_cost"],
        static_cost=run(Static()).totals["total_cost"],
        autoscaler_cost=run(Reactive(), underway=underway).totals["total_cost"] if plan.pooled else None,
        overloaded_hours=own["violations"] * step_hours,
        lost=own["overload"],
        traffic=float(rates.sum()) * step_hours,
        highest_load=float(max(table["load"], default=0.0)),
        currency=planner.costs.currency,
    )
    return PlanReview(score, table)


def _recording(infrastructure: Infrastructure, traffic: "Traffic", forecast: "Scenarios") -> Recording:
    """Return the demands' traffic up to the end of the forecast, to be replayed from its first step."""
    if forecast.step != traffic.step or (forecast.start.tz is None) != (traffic.start.tz is None):
        raise PlacementError("The last plan is not scored, because the data's step or time zone has changed.")
    start, offset = divmod(forecast.start - traffic.start, traffic.step)
    own = traffic.until(max(0, start + forecast.mean.shape[1])).select(infrastructure.series)
    if start < 1 or offset or np.isnan(own.values[:, start:]).all():
        raise PlacementError("The last plan is not scored, because the data has no value for any of its steps.")
    if not set(infrastructure.series) <= set(forecast.names):
        raise PlacementError(_CHANGED)

    cleaned = own.cleaned_rates(start)
    actual = infrastructure.demand_rows(own.names, np.where(own.set_aside(), cleaned, own.values))
    seen = infrastructure.demand_rows(own.names, cleaned)
    expected = infrastructure.demand_scenarios(forecast)  # It decided whether the steps could wait for a window.
    forecasts = RecordedForecasts(np.array([start]), expected.mean[:, None], expected.upper[:, None])
    return Recording(actual, seen, start, forecasts, first_time=traffic.start)


def _require_fit(problem: Problem, plan: Plan, schedule: Schedule | None) -> None:
    """Refuse a plan that was made for other demands, or for servers or links that are gone."""
    has_same_demands = {*plan.routes_of, *plan.rejected} == set(problem.demand)
    sites = schedule.sites if schedule else plan.pool_sizes
    pools_can_run = all(pool_can_run(problem, site) for site in sites)
    if not (has_same_demands and pools_can_run and set(left_alone(problem, plan).routes) == set(plan.routes)):
        raise PlacementError(_CHANGED)


def _loads_frame(problem: Problem, by_step: Sequence[Loads], rates: Floats, forecast: "Scenarios") -> pd.DataFrame:
    """Tabulate each step's loads at the rates (demands, steps). A server counts with its fullest resource."""
    rows = []
    for step, loads in enumerate(by_step):
        time = forecast.time_of(step)
        shares = loads.shares(rates[:, [step]])
        for row, number in loads.index.items():
            if shares[number, 0] > loads.fixed[number, 0]:
                rows.append((time, row[0], name_of(row, problem.site_pools), shares[number, 0]))
    table = pd.DataFrame(rows, columns=["ds", "kind", "name", "load"]).astype({"load": float})
    table = table.groupby(["ds", "kind", "name"], as_index=False).max()
    return table.assign(overloaded=excess_of(table["load"].to_numpy()) > 0)
