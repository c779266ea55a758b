"""Traffic comes before rules, and promises are judged in each step of the forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Scenarios
from placement import (
    Costs,
    ForecastPeak,
    Greedy,
    Lookahead,
    PastPeak,
    Plan,
    Planner,
    Route,
    Rules,
    Search,
    Stop,
    check,
    load_infrastructure,
    recommend,
    recommend_for_problem,
)
from placement.planning.giving_way.promises import RuleWatch
from placement.planning.repair import repair

START = pd.Timestamp("2026-03-02")
HOUR = pd.Timedelta("1h")
STOP = Stop(iterations=100)
EVENING = [[10, 20, 40, 45], [10, 20, 40, 45]]
POLICIES = [Lookahead(), ForecastPeak()]


@pytest.fixture
def build(tmp_path):
    """Two demands from A to B and back, and servers on which each Mbit/s takes a core, and each instance two."""

    def infrastructure(cores=(60, 60), function="", service="", **rules):
        servers = [f"s{number},{'AB'[number % 2]},{cpu}" for number, cpu in enumerate(cores)]
        (tmp_path / "links.csv").write_text("source,target,capacity,delay\nA,B,1000,1\n")
        (tmp_path / "servers.csv").write_text("\n".join(["server,node,cpu", *servers]))
        (tmp_path / "services.yaml").write_text(
            f"functions: [{{id: fw, load: {{cpu: 1}}, overhead: {{cpu: 2}}, {function}}}]\n"
            f"services: [{{id: net, chain: [fw], {service}}}]"
        )
        loaded = load_infrastructure(
            tmp_path / "links.csv",
            traffic={"A>B": 20.0, "B>A": 20.0},
            services=tmp_path / "services.yaml",
            servers=tmp_path / "servers.csv",
        )
        return replace(loaded, rules=Rules(**rules))

    return infrastructure


def forecast(steps, past_peak=0.0):
    mean = np.array(steps, float)
    horizon = mean.shape[1]
    peak = np.maximum(mean[:, 0], [past_peak, 0.0])
    return Scenarios(
        ("A>B", "B>A"), START, HOUR, mean, np.ones(horizon), np.arange(horizon), mean, mean, mean[:, :1], peak
    )


def running(there, back):
    def route(source, target, server):
        node = "AB"[int(server[1]) % 2]
        legs = tuple(dict.fromkeys((source, node))), tuple(dict.fromkeys((node, target)))
        return Route(f"{source}>{target}", "net", (server,), legs)

    return Plan((route("A", "B", there), route("B", "A", back)))


def advise(infrastructure, scenarios, stop=STOP, **options):
    advice = recommend(infrastructure, scenarios, stop=stop, **options)
    assert not advice.plan.rejected
    assert check(advice.problem, advice.plan, advice.current).valid
    return advice


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("fill", [1.0, 0.9])
def test_an_evening_that_one_server_cannot_carry_is_served_and_reported(build, policy, fill):
    advice = advise(build(survive="server", fill=fill), forecast(EVENING), current=running("s0", "s1"), policy=policy)
    assert not advice.actions
    assert advice.problem.rules == Rules(fill=fill)
    assert [(rule.rule, rule.where, rule.since, rule.cure) for rule in advice.unmet_rules] == [
        ("survive", "server s0", START + 2 * HOUR, "add 32 cpu to server s1 at B"),
        ("survive", "server s1", START + 2 * HOUR, "add 32 cpu to server s0 at A"),
    ]
    assert advice.unmet_rules[0].amount == pytest.approx(92 / 60)


def test_the_cure_is_enough_and_the_rule_is_then_certified_at_the_peak(build):
    advice = advise(build((92, 92), survive="server"), forecast(EVENING), current=running("s0", "s1"))
    assert (advice.unmet_rules, advice.problem.rules.survive) == ((), "server")
    assert [demand.rate for demand in advice.problem.demand.values()] == [45, 45]


def test_peaks_that_never_coincide_break_no_rule(build):
    advice = advise(build(survive="server"), forecast([[45, 10], [10, 44]]), current=running("s0", "s1"))
    assert (advice.unmet_rules, advice.problem.rules.survive) == ((), "server")
    assert advice.peak.usage(running("s0", "s1")).server_share == pytest.approx({"s0": 47 / 60, "s1": 46 / 60})


@pytest.mark.parametrize("options", [{}, {"policy": ForecastPeak()}, {"solver": Greedy()}])
def test_fill_gives_way_as_little_as_it_must(build, options):
    advice = advise(build(fill=0.7), forecast(EVENING), current=running("s0", "s0"), **options)
    assert max(advice.peak_usage.server_share.values()) == pytest.approx(47 / 60)
    assert advice.unmet_rules[0].since == START + 3 * HOUR
    assert advice.unmet_rules[0].cure.startswith("add 8 cpu to server s")
    assert advice.unmet_rules[0].cure.endswith("or set fill to 0.79")


@pytest.mark.parametrize("policy", POLICIES)
def test_only_the_drained_server_that_is_needed_stays_in_use(build, policy):
    infrastructure = build((60, 60, 60), drain=("s1", "s2"))
    advice = advise(infrastructure, forecast(EVENING), current=running("s1", "s2"), policy=policy)
    assert [rule.rule for rule in advice.unmet_rules] == ["drain"]
    assert len(advice.problem.rules.drain) == 1
    assert max(advice.peak_usage.server_share.values()) < 1


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"function": "max_instances: 1"}, "set max_instances to 2"),
        ({"service": "max_delay: 0.5"}, "set max_delay to 1"),
        ({"cores": (60, 100), "function": "replicable: false", "max_moves": 0}, "set max_moves to 1"),
    ],
)
def test_other_rules_give_way_too(build, policy, keys, cure):
    stop = Stop(iterations=2000) if "max_moves" in keys else STOP  # Both demands must move at once.
    advice = advise(build(**keys), forecast(EVENING), stop, current=running("s0", "s0"), policy=policy)
    assert {rule.cure for rule in advice.unmet_rules} == {cure}
    assert max(advice.peak_usage.server_share.values()) < 1


def test_a_margin_gives_way_before_any_rule(build):
    infrastructure = build((60, 60, 100), drain=("s2",))
    advice = advise(infrastructure, forecast([[20, 20], [20, 20]], past_peak=70), policy=PastPeak())
    assert advice.unmet_rules == ()
    assert 50 < advice.problem.demand["A>B"].rate <= 58


def test_a_repair_keeps_serving_what_no_server_can_carry(build):
    planner = Planner(build(), Search(1, bound=False), STOP, Costs(), 1.0, 1)
    assert repair(planner, np.array([70.0, 30.0]), running("s0", "s1")).routes == running("s0", "s1").routes


def test_a_problem_stays_strict_unless_it_comes_with_a_forecast(build):
    problem = build(fill=0.7).problem({"A>B": 45, "B>A": 45})
    options = {"solver": Search(1, bound=False), "stop": STOP}
    assert len(recommend_for_problem(problem, **options).plan.rejected) == 2
    assert not recommend_for_problem(problem, expected={"A>B": 45, "B>A": 45}, **options).plan.rejected


def test_a_plan_ends_with_its_forecast(build):
    advice = advise(build(), forecast(EVENING), period=168)
    assert advice.expires == START + 4 * HOUR
    assert any("period=168 is cut" in notice for notice in advice.notices)


@pytest.mark.parametrize(
    ("rules", "broken"),
    [
        ({}, [False, False, False]),
        ({"survive": "server"}, [False, True, False]),
        ({"fill": 0.7}, [False, True, False]),
        ({"drain": ("s0",)}, [True, True, True]),
    ],
)
def test_a_replay_sees_when_a_rule_is_broken(build, rules, broken):
    planner = Planner(build(**rules), Greedy(), STOP, Costs(), 1.0, 1)
    watch = RuleWatch(planner.rows, running("s0", "s1"))
    assert [watch.is_broken(np.full(2, rate)) for rate in (20.0, 45.0, 25.0)] == broken
