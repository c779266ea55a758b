"""Lookahead knows that there will be another plan, and runs replicas only in the hours that need them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, SeasonalNaive, read_traffic
from placement import (
    Costs,
    Lookahead,
    PastPeak,
    Plan,
    PolicyState,
    Route,
    Rules,
    Server,
    Stop,
    load_infrastructure,
    read_running,
    recommend,
    replay,
    score_last_plan,
)
from placement.model.actions import apply_actions
from placement.planning.next_plan import payback_hours
from placement.simulation.observation import Observation, RecordedForecasts
from tests.placement.test_lower_bound import CLOUD, FIREWALL, planner_for

QUICK = Stop(iterations=50)
TWO_SERVERS = [Server("a", "A", {"cpu": 100}), Server("b", "A", {"cpu": 100})]
TWO_SERVICES = [(("fw",), ("x",)), (("fw",), ("y",))]


def servers_chosen(planner, hosts, forecast):
    """Ask lookahead where x and y should run, if each is sure to have the forecast, and its last rate ever after."""
    legs = ("A",), ("A", "B")
    routes = [Route("x", "s0", (hosts[0],), legs), Route("y", "s1", (hosts[1],), legs)]
    mean = np.tile(np.array(forecast, float), (2, 1, 1))
    current = Plan.serving(planner.rows.problem, routes)
    observation = Observation(mean[:, 0, -1:], RecordedForecasts(np.array([1]), mean, mean), current, scheduled=True)
    return sorted(instance.server for instance in Lookahead().decide(observation, planner).instances)


@pytest.mark.parametrize(("busy_step", "servers"), [(1, ["a", "b"]), (2, ["a", "a"])])
def test_a_move_that_the_next_plan_can_make_waits_for_it(busy_step, servers):
    forecast = np.where(np.arange(6) == busy_step, 90, 10)
    assert servers_chosen(planner_for(TWO_SERVERS, [FIREWALL], TWO_SERVICES), "aa", forecast) == servers


def test_a_move_does_not_wait_if_its_instance_would_then_start_too_late():
    planner = planner_for(TWO_SERVERS, [replace(FIREWALL, start_minutes=120)], TWO_SERVICES)
    assert servers_chosen(planner, "aa", [10, 10, 90, 10]) == ["a", "b"]


@pytest.mark.parametrize(("move", "hours"), [(1, 24), (6, 24), (30, 120), (80, 168)])
def test_an_instance_comes_back_from_the_cloud_also_where_moves_are_dear(move, hours):
    planner = planner_for([TWO_SERVERS[0], CLOUD], [FIREWALL], TWO_SERVICES, Costs(planned_move=move))
    assert payback_hours(planner) == hours
    assert servers_chosen(planner, ["a", "cloud"], [10, 10]) == ["a", "a"]


def test_moves_too_dear_to_pay_in_a_week_leave_the_payback_at_a_day():
    assert payback_hours(planner_for([CLOUD], [FIREWALL], TWO_SERVICES, Costs(planned_move=400))) == 24


@pytest.fixture
def site(tmp_path):
    """One service whose two demands need a second server from 18:00 to 22:00. The history ends at noon."""
    files = {
        "links.csv": "source,target,capacity\nA,B,1000\n",
        "servers.csv": "server,node,cpu\na,A,100\nb,A,100\n",
        "services.yaml": "functions: [{id: fw, load: {cpu: 1}}]\nservices: [{id: web, chain: [fw]}]\n",
        "running.csv": "service,function,server\nweb,fw,a\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    times = pd.date_range("2026-03-02 12:00", periods=23 * 24, freq="h")
    rates = np.where((times.hour >= 18) & (times.hour < 22), 70.0, 10.0)
    table = pd.concat(pd.DataFrame({"unique_id": name, "ds": times, "y": rates}) for name in ("A>B", "B>A"))
    table.to_csv(tmp_path / "traffic.csv", index=False)
    traffic = read_traffic(tmp_path / "traffic.csv")
    infrastructure = load_infrastructure(
        tmp_path / "links.csv", traffic=traffic, services=tmp_path / "services.yaml", servers=tmp_path / "servers.csv"
    )
    return infrastructure, traffic, read_running(tmp_path / "running.csv", infrastructure.problem())


def scenarios_after(traffic):
    forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=24)
    return forecaster.scenarios(traffic)


def test_a_replica_is_started_for_the_evening_and_stopped_after_it(site):
    infrastructure, traffic, running = site
    advice = recommend(infrastructure, scenarios_after(traffic), current=running, stop=QUICK)
    later = [step.action for step in advice.later_steps]
    timed = [(action.step, action.action, action.not_before.hour) for action in (*advice.actions, *later)]
    assert timed == [(1, "start", 18), (2, "reroute", 18), (3, "reroute", 22), (4, "stop", 22)]
    assert apply_actions(advice.problem, advice.plan, later).instances == advice.current.instances
    assert "then 1 replica from Wed 18:00, then no replica from Wed 22:00: that is 20 replica-hours" in advice.summary


def test_the_next_day_starts_from_what_the_stages_left_running(site, tmp_path):
    infrastructure, traffic, running = site
    yesterday = recommend(infrastructure, scenarios_after(traffic.until(22 * 24)), current=running, stop=QUICK)
    yesterday.state.save(tmp_path / "state.json")
    state = PolicyState.load(tmp_path / "state.json")
    today = recommend(infrastructure, scenarios_after(traffic), current=yesterday.plan, state=state, stop=QUICK)
    assert len(today.current.instances) == 1
    assert [(action.action, action.not_before.hour) for action in today.actions] == [("start", 18), ("reroute", 18)]


def test_yesterday_is_scored_with_its_stages(site):
    infrastructure, traffic, running = site
    forecast = scenarios_after(traffic.until(22 * 24))
    advice = recommend(infrastructure, forecast, current=running, stop=QUICK)
    followed = {"stages": advice.state.stages, "previous": advice.current}
    assert score_last_plan(infrastructure, traffic, forecast, advice.plan, **followed).score.cost == 3 + 4 + 3 + 2 * 0.5


def test_a_replica_stays_if_stopping_it_for_the_night_does_not_pay(site):
    infrastructure, traffic, running = site
    advice = recommend(infrastructure, scenarios_after(traffic), current=running, costs=Costs(planned_move=20))
    assert len(advice.plan.instances) == 2
    assert not advice.later_steps


def test_a_limit_on_steps_keeps_replicas_running_and_says_so(site):
    infrastructure, traffic, running = site
    limited = replace(infrastructure, rules=Rules(max_steps=2))
    advice = recommend(limited, scenarios_after(traffic), current=running, stop=QUICK)
    assert not advice.stages
    assert any("does not work with rules.max_steps" in notice for notice in advice.notices)


@pytest.mark.parametrize("period", [3, 6, 24])
def test_in_a_replay_each_evening_costs_what_it_must_however_often_the_plan_is_made(site, period):
    infrastructure, traffic, running = site
    policies = {"by hour": Lookahead(), "all day": Lookahead(replicas_by_hour=False), "peak": PastPeak(hours=24)}
    result = replay(
        infrastructure, traffic, policies, model=SeasonalNaive(), holdout=48, period=period, current=running, stop=QUICK
    )
    costs = result.to_frame()["total_cost"]
    assert costs["by hour"] == pytest.approx(2 * (3 + 4 + 3 + 2 * 0.5))  # a start, four hours, a stop, two reroutes
    assert costs["by hour"] < costs.drop("by hour").min()
    assert result.lower_bound == pytest.approx(2 * 4)
    assert "no policy costs under 8" in result.summary
