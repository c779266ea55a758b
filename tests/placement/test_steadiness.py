"""Under a schedule, advice has few steps, and each is worth its price."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, SeasonalNaive, Traffic, check_traffic
from placement import (
    Autoscaler,
    ChangeCalendar,
    ChangeWindow,
    Lookahead,
    Maintenance,
    Stop,
    load_infrastructure,
    recommend,
    replay,
    score_last_plan,
)
from placement.limiting.limits import ForbiddenSteps
from placement.model.actions import Verb

HOUR = pd.Timedelta("1h")
STOP = Stop(iterations=200)
PEAKS = {"A>B": 9000, "B>A": 6000, "C>A": 2500, "A>C": 1500}
SERVICES = """
functions:
  - {id: upf, pool: {size: 1000, uses: {cpu: 2}, balance: node, deploy_cost: 0.05}, drain_minutes: 30}
  - {id: fw, load: {cpu: 0.002}, overhead: {cpu: 1}}
services:
  - {id: corp, chain: [fw], series: ["A>C"]}
  - {id: mobile, chain: [upf]}
"""
HOURS = np.arange(24 * 22 + 5)
NOISE = 1 + 0.04 * np.random.default_rng(3).standard_normal((len(PEAKS), len(HOURS)))
RATES = np.outer(list(PEAKS.values()), 0.62 + 0.38 * np.cos((HOURS - 19) * np.pi / 12)) * NOISE
TRAFFIC = Traffic(tuple(PEAKS), pd.Timestamp("2026-03-02"), HOUR, RATES)
WINDOWS = ChangeCalendar((ChangeWindow.parse("01:00-03:00"),))


def forecast_of(traffic=TRAFFIC, days_ago=0):
    known = traffic.until(len(traffic) - 24 * days_ago)
    return Forecaster.fit(known, SeasonalNaive(), horizon=24).scenarios(known)


def collapsed(hours):
    values = RATES.copy()
    values[1, -hours:] = 0.3
    return check_traffic(replace(TRAFFIC, values=values))


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    servers = [f"{name},{name[0]},32,0.05" for name in ("A1", "A2", "A3", "B1", "B2")]
    (folder / "servers.csv").write_text("\n".join(["server,node,cpu,price_cpu", *servers]))
    (folder / "links.csv").write_text("source,target,delay\nA,B,4\nA,C,12\nB,C,13\n")
    (folder / "services.yaml").write_text(SERVICES)
    files = {"servers": folder / "servers.csv", "services": folder / "services.yaml"}
    return load_infrastructure(folder / "links.csv", traffic=TRAFFIC, rules={"fill": 0.9, "survive": "server"}, **files)


@pytest.fixture(scope="module")
def current(sites):
    """A plan with one instance to spare on each server of a pool."""
    plan = recommend(sites, forecast_of(days_ago=3), stop=STOP).plan
    return plan.with_pool_sizes({site: size + 1 for site, size in plan.pool_sizes.items()})


@pytest.mark.parametrize("autoscaler", [None, Autoscaler(target=0.8, window_minutes=5)])
def test_standing_counts_do_not_follow_the_noise_of_daily_forecasts(sites, current, autoscaler):
    for days_ago in (2, 1, 0):
        advice = recommend(sites, forecast_of(days_ago=days_ago), current=current, stop=STOP, autoscaler=autoscaler)
        assert advice.actions == ()


def test_a_replay_keeps_the_standing_counts_that_advice_keeps(sites, current):
    seen = []

    class Watched(Lookahead):
        def schedule(self, observation, planner, plan):
            seen.append(observation.plan.pool_sizes)
            return super().schedule(observation, planner, plan)

    replay(
        sites,
        TRAFFIC,
        {"ours": Watched()},
        model=SeasonalNaive(),
        holdout=48,
        horizon=24,
        period=24,
        stop=STOP,
        current=current,
    )
    assert seen and all(sizes == current.pool_sizes for sizes in seen)


@pytest.mark.parametrize("factor", [0.5, 1.8])
def test_standing_counts_that_are_far_off_are_put_right(sites, current, factor):
    far_off = current.with_pool_sizes({site: round(size * factor) for site, size in current.pool_sizes.items()})
    advice = recommend(sites, forecast_of(), current=far_off, stop=STOP)
    assert len(advice.plan.pooled) == pytest.approx(len(current.pooled), rel=0.25)
    assert not advice.unmet_rules


def test_a_short_maintenance_moves_only_what_no_schedule_can(sites, current):
    (firewall,) = current.instances
    forecast = forecast_of()
    night = forecast.start + 22 * HOUR
    calendar = replace(WINDOWS, maintenance=(Maintenance(firewall.server, night, night + 2 * HOUR),))
    advice = recommend(replace(sites, calendar=calendar), forecast, current=current, stop=STOP)

    assert [action.action for action in advice.actions] == ["migrate", "reroute", "stop"]
    assert advice.summary.startswith("To serve all 4 demands within the rules, move 1 instance")
    assert advice.schedule.held[advice.schedule.sites.index(("upf", firewall.server)), 22:].tolist() == [0, 0]
    assert not advice.unmet_rules and not advice.schedule_violations


def test_a_stop_that_is_turned_down_does_not_draw_the_traffic_to_its_pool(sites, current):
    forbidden = (ForbiddenSteps("turn_down", "stop upf on A2", Verb.STOP, function="upf", server="A2"),)
    advice = recommend(replace(sites, calendar=WINDOWS), forecast_of(), current=current, stop=STOP, forbidden=forbidden)
    staying = recommend(sites, forecast_of(), current=current, stop=STOP, forbidden=forbidden, moves="needed")
    assert staying.actions == ()
    assert advice.actions == () or advice.evidence.plan.cost.total < staying.evidence.plan.cost.total


def test_a_schedule_follows_the_usual_day_while_a_series_is_in_doubt(sites, current):
    advice = recommend(sites, forecast_of(collapsed(9)), current=current, stop=STOP)
    usual = recommend(sites, forecast_of(), current=current, stop=STOP)
    assert (advice.outcome, advice.actions) == ("doubtful data", ())
    assert advice.schedule.ready.sum(axis=0) == pytest.approx(usual.schedule.ready.sum(axis=0), abs=3)


def test_collapsed_readings_are_not_scored_as_real_traffic(sites, current):
    forecast = forecast_of(days_ago=1)
    real, doubted = (score_last_plan(sites, own, forecast, current).score for own in (TRAFFIC, collapsed(20)))
    assert doubted.traffic == pytest.approx(real.traffic, rel=0.02)
