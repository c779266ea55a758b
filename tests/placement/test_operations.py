"""Change windows, maintenance and sleeping servers, in advice and in a replay."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, SeasonalNaive, Traffic
from placement import (
    ChangeCalendar,
    ChangeWindow,
    Costs,
    Electricity,
    Lookahead,
    Maintenance,
    Stop,
    load_infrastructure,
    plan_capacity,
    recommend,
    replay,
)
from placement.model.sleep import SleepTime, check_sleep

HOUR = pd.Timedelta(hours=1)
NOW = pd.Timestamp("2026-01-19 12:00")  # a Monday
NIGHT = pd.Timestamp("2026-01-20 02:00")
STOP = Stop(iterations=100)
OWN = "{id: fw, load: {cpu: 0.01}, overhead: {cpu: 1}}"
POOL = "{id: fw, pool: {size: 200, uses: {cpu: 2}, balance: node, deploy_cost: 0.001}}"
EVENING = np.where(np.arange(24) >= 18, 1500.0, 300.0)  # by the hour of the day


def traffic_of(day, days=21.5):
    values = np.resize(np.broadcast_to(day, 24), round(24 * days)).astype(float)
    return Traffic(("A>B",), pd.Timestamp("2025-12-29"), HOUR, values[None])


def site(tmp_path, function, *, watts=",,", nodes="AAA", **rules):
    prices = "prices: {server: {cpu: 0.01}}" if function == POOL else ""
    rows = [f"s{number},{node},10,{watts}" for number, node in enumerate(nodes)]
    (tmp_path / "servers.csv").write_text("\n".join(["server,node,cpu,idle_watts,full_watts,wake_minutes", *rows]))
    (tmp_path / "links.csv").write_text("source,target,capacity,delay\nA,B,100000,1\n")
    (tmp_path / "services.yaml").write_text(f"functions: [{function}]\nservices: [{{id: web, chain: [fw]}}]\n{prices}")
    files = {"services": tmp_path / "services.yaml", "servers": tmp_path / "servers.csv"}
    return load_infrastructure(tmp_path / "links.csv", traffic={"A>B": 300.0}, rules=rules, **files)


def advise(infrastructure, day=300.0, current=None, **options):
    traffic = traffic_of(day)
    scenarios = Forecaster.fit(traffic, SeasonalNaive(), horizon=24).scenarios(traffic)
    return recommend(infrastructure, scenarios, current=current, stop=STOP, **options)


def with_calendar(infrastructure, *windows, drained=None, start=NIGHT, **options):
    maintenance = (Maintenance(drained, start, start + 2 * HOUR),) if drained else ()
    calendar = ChangeCalendar(tuple(map(ChangeWindow.parse, windows)), maintenance, **options)
    return replace(infrastructure, calendar=calendar)


def running_on(server, infrastructure):
    others = tuple(name for name in infrastructure.network.server if name != server)
    return advise(replace(infrastructure, rules=replace(infrastructure.rules, drain=others, survive=None))).plan


def hosts(plan):
    return {instance.server for instance in (*plan.instances, *plan.pooled)}


def test_a_server_is_emptied_in_the_last_window_before_its_maintenance(tmp_path):
    plain = site(tmp_path, OWN)
    advice = advise(with_calendar(plain, "14:00-15:00", "22:00-23:00", drained="s0"), current=running_on("s0", plain))

    assert "s0" not in hosts(advice.plan)
    assert {(action.not_before.hour, action.at_latest.hour) for action in advice.actions} == {(22, 23)}
    assert not advice.unmet_rules
    assert "from Mon 22:00 to Mon 23:00" in advice.summary
    assert [move.reason for move in advice.moves] == ["s0 is drained"]


@pytest.mark.parametrize("minutes", [0, 40, 90])
def test_a_pooled_instance_that_is_stopped_at_the_latest_has_drained_before_the_maintenance(tmp_path, minutes):
    mixed = site(tmp_path, POOL.replace("id: fw", f"id: fw, drain_minutes: {minutes}"), nodes="AB")
    advice = advise(with_calendar(mixed, "01:00-02:00", "23:00-23:30", drained="s0"), current=running_on("s0", mixed))
    stops = [action.at_latest for action in advice.actions if action.action == "stop"]
    assert max(stops) + pd.Timedelta(minutes=minutes) <= NIGHT


@pytest.mark.parametrize(("hours_later", "moves"), [(24, True), (24.5, False)])
def test_a_move_that_is_needed_before_the_next_window_is_made_in_this_one(tmp_path, hours_later, moves):
    plain = site(tmp_path, OWN)
    infrastructure = with_calendar(plain, "02:00-04:00", drained="s0", start=NIGHT + hours_later * HOUR)
    assert advise(infrastructure, current=running_on("s0", plain)).changed == moves


def test_the_route_of_a_demand_that_has_ended_goes_without_a_window(tmp_path):
    plain = site(tmp_path, OWN)
    current = running_on("s0", plain)
    ended = replace(current.routes[0], demand="gone")
    advice = advise(with_calendar(plain, "Sun"), current=replace(current, routes=(*current.routes, ended)))
    assert [action.demand for action in advice.actions] == ["gone"]
    assert advice.unmet_rules == ()


def test_maintenance_with_no_window_before_it_is_an_unmet_rule(tmp_path):
    plain = site(tmp_path, OWN)
    advice = advise(with_calendar(plain, "Sun", drained="s0"), current=running_on("s0", plain))

    assert "s0" in hosts(advice.plan)
    assert [(rule.rule, rule.since) for rule in advice.unmet_rules] == [("maintenance", NIGHT)]


@pytest.mark.parametrize(("window", "unmet"), [("15:00-17:00", []), ("02:00-04:00", ["windows"]), ("Sun", ["windows"])])
def test_traffic_comes_before_a_window(tmp_path, window, unmet):
    plain = site(tmp_path, OWN)
    current = running_on("s0", plain)
    small, *others = plain.network.servers
    servers = small, *(replace(server, capacity={"cpu": 40}) for server in others)
    uneven = replace(plain, network=replace(plain.network, servers=servers))
    advice = advise(with_calendar(uneven, window), EVENING, current)

    assert "s0" not in advice.plan.route["A>B"].servers
    assert [rule.rule for rule in advice.unmet_rules] == unmet


def test_pools_scale_without_a_window_unless_told_otherwise(tmp_path):
    plain = site(tmp_path, POOL)
    current = advise(plain, EVENING).plan
    counts = advise(with_calendar(plain, "Sun"), EVENING, current).schedule.ready.sum(axis=0)
    assert (counts.min(), counts.max()) == (2, 8)

    frozen = advise(with_calendar(plain, "Sun", scaling_needs_window=True), current=current)
    assert (frozen.schedule, frozen.actions) == (None, ())


@pytest.mark.parametrize(("windows", "empty_from"), [((), 14), (("15:00-17:00",), 4)])
def test_the_schedule_keeps_a_drained_server_empty(tmp_path, windows, empty_from):
    plain = site(tmp_path, POOL)
    advice = advise(with_calendar(plain, *windows, drained="s0"), EVENING, running_on("s0", plain))
    on_server = advice.schedule.held[advice.schedule.sites.index(("fw", "s0"))]

    assert on_server[0] and not on_server[empty_from:16].any()
    assert not advice.unmet_rules and not advice.schedule_violations


def test_a_server_that_the_peak_needs_is_emptied_after_it(tmp_path):
    plain = site(tmp_path, POOL, nodes="AA")
    advice = advise(with_calendar(plain, "15:00-17:00", drained="s0"), EVENING, running_on("s0", plain))
    on_server = advice.schedule.held[advice.schedule.sites.index(("fw", "s0"))]

    assert on_server[6:12].all() and not on_server[14:16].any()
    assert not advice.unmet_rules and not advice.schedule_violations


def test_pools_serve_the_old_routes_until_the_window(tmp_path):
    plain = site(tmp_path, POOL, nodes="ABB")
    current = running_on("s0", plain)
    advice = advise(with_calendar(plain, "22:00-23:00", drained="s0"), current=current)
    by_pool = advice.schedule.by_pool(advice.problem)

    assert by_pool["fw", "A"].tolist() == [2] * 11 + [0] * 13
    assert by_pool["fw", "B"].tolist() == [0] * 10 + [2] * 14
    assert [action.not_before.hour for action in advice.actions if action.demand] == [22]
    assert not advice.unmet_rules and not advice.schedule_violations


@pytest.mark.parametrize("is_kept", [True, False])
def test_a_replay_moves_only_in_a_window(tmp_path, is_kept):
    plain = site(tmp_path, OWN)
    infrastructure = with_calendar(plain, "22:00-23:00" if is_kept else "Sun", drained="s0")
    options = {"model": SeasonalNaive(), "holdout": 24, "stop": STOP, "current": running_on("s0", plain)}
    timeline = replay(infrastructure, traffic_of(300.0, 22.5), {"ours": Lookahead()}, **options).timeline
    ours = timeline[timeline["policy"] == "ours"]

    assert ours["ds"][ours["steps"] > 0].dt.hour.tolist() == ([22] if is_kept else [])
    assert ours[["rule_hours", "outside_windows"]].sum().tolist() == [0 if is_kept else 2, 0]


def metered(tmp_path, function, **rules):
    infrastructure = site(tmp_path, function, watts="100,500,30", **rules)
    return replace(infrastructure, electricity=Electricity({"*": 0.25}, {"*": 400.0}))


def test_servers_sleep_outside_the_evening_and_wake_in_time(tmp_path):
    infrastructure = metered(tmp_path, POOL)
    advice = advise(infrastructure, EVENING, running_on("s0", infrastructure))
    totals = advice.energy.totals

    instances_kwh = (18 * 2 + 6 * 8) * 0.08
    assert totals["kwh_always_on"] == pytest.approx(instances_kwh + 3 * 24 * 0.1)
    assert totals["kwh"] == pytest.approx(instances_kwh + (24 + 6.5) * 0.1)
    assert (totals["electricity_cost"], totals["co2_kg"]) == pytest.approx((totals["kwh"] / 4, totals["kwh"] * 0.4))
    assert advice.evidence.plan.cost.electricity == pytest.approx(totals["electricity_cost"], rel=0.02)
    assert [sleep.wake_at for sleep in advice.energy.sleeps if sleep.wake_at] == [NOW + 5.5 * HOUR]


def test_the_spares_of_survive_stay_awake(tmp_path):
    infrastructure = metered(tmp_path, POOL, nodes="AAAAA", survive="server")
    day = np.where(np.arange(24) >= 18, 2500.0, 150.0)
    advice = advise(infrastructure, day, advise(replace(infrastructure, electricity=Electricity()), day).plan)

    assert len(hosts(advice.schedule.plan_at(16, advice.plan))) == 2
    assert not advice.schedule_violations


def test_a_server_that_only_a_fallback_uses_stays_awake(tmp_path):
    advice = advise(metered(tmp_path, OWN, survive="server"))
    assert sum(sleep.wake_at is None for sleep in advice.energy.sleeps) == 1


def test_electricity_draws_a_function_to_the_cheaper_site(tmp_path):
    plain = site(tmp_path, OWN, watts="100,500,30", nodes="AB")
    current = running_on("s0", plain)
    priced = replace(plain, electricity=Electricity({"A": 1.0, "B": 0.1}))
    assert hosts(advise(priced, current=current, costs=Costs(planned_move=0.1)).plan) == {"s1"}


@pytest.mark.parametrize(("wake_minutes_before", "is_valid"), [(30, True), (29, False), (-60, False)])
def test_the_checker_finds_an_instance_on_a_sleeping_server(tmp_path, wake_minutes_before, is_valid):
    infrastructure = metered(tmp_path, OWN)
    sleep = SleepTime("s0", None, NOW - pd.Timedelta(minutes=wake_minutes_before), NOW)
    violations = check_sleep(infrastructure.problem(), [running_on("s0", infrastructure)], NOW, HOUR, [sleep])
    assert (not violations) == is_valid


def test_capacity_takes_servers_with_watts(tmp_path):
    headroom = plan_capacity(metered(tmp_path, OWN), effort=0.05).headroom
    assert headroom.with_moves.scale == pytest.approx(3, rel=0.01)


def test_a_replay_bills_electricity(tmp_path):
    infrastructure = metered(tmp_path, OWN)
    options = {"model": SeasonalNaive(), "holdout": 24, "stop": STOP, "current": running_on("s0", infrastructure)}
    result = replay(infrastructure, traffic_of(300.0), {"ours": Lookahead()}, **options)
    ours = result.to_frame().loc["ours"]

    kwh = 24 * (0.1 + 0.4 * 0.4)
    assert ours[["kwh", "kwh_always_on", "total_cost"]].tolist() == pytest.approx([kwh, kwh + 2 * 24 * 0.1, kwh / 4])
    assert "always on" in result.summary
