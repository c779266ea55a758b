"""The examples of docs/architecture.md work."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from forecasting import Forecaster, generate_traffic, read_traffic
from forecasting.traces import monitors
from placement import Demand, Function, Milp, Network, Node, Problem, Rules, Search, Server, Service, Stop, check
from placement.simulation.traffic import run_policy
from tests.placement.problems import brute_force, rich_problem
from tests.placement.test_asking import make_world
from tests.test_docs import ROOT, blocks


@pytest.fixture(scope="module")
def example():
    exec("\n".join(blocks("architecture.md", "python")), names := {"__name__": "builtins"})
    return SimpleNamespace(**names)


def room_for(instances):
    """One server, and two services whose chains take one and two instances."""
    network = Network((Node("a"),), (), (Server("a/0", "a", {"cpu": instances}),))
    short = Service("short", ("fw",), (Demand("x", "a", "a", 1),))
    long = Service("long", ("fw", "fw"), (Demand("y", "a", "a", 1),))
    return Problem(network, (Function("fw", {"cpu": 1}),), (short, long))


def test_the_solver_serves_the_longest_chain_first(example):
    assert example.LongestFirst().solve(room_for(2), stop=Stop(60)).plan.rejected == ("x",)


def test_the_model_repeats_last_week(example):
    traffic = generate_traffic([("a", "b")], days=21, max_flows=1)
    forecast = Forecaster.fit(traffic, example.LastWeek(), horizon=6).forecast(traffic)
    assert forecast.to_frame()["mean"].to_numpy() == pytest.approx(traffic.values[0, -168:-162])


def test_the_policy_plans_for_the_same_hours_of_yesterday(example):
    planner, recording = make_world(6)
    two_days = SimpleNamespace(past=np.arange(48.0)[None])
    assert example.LikeYesterday().rates(two_days, planner) == [24 + planner.period - 1]
    assert len(run_policy(example.LikeYesterday(), planner, recording).steps) == 6


@pytest.mark.parametrize("solver", [Search(1), Milp()], ids=["search", "milp"])
def test_the_rule_is_checked_and_kept(solver):
    problem = room_for(3)
    ruled = replace(problem, rules=Rules(max_per_server=1))
    unruled = solver.solve(problem, stop=Stop(iterations=300)).plan
    assert check(ruled, unruled).faults == ("server a/0 runs 3 instances, above max_per_server 1",)
    assert solver.solve(ruled, stop=Stop(iterations=300)).plan.rejected == ("y",)


def test_the_search_and_the_milp_keep_the_rule_as_well_as_brute_force():
    compared = binding = matched = 0
    for seed in range(60):
        problem, previous = rich_problem(seed, nodes=3, services=2, demands=2, length=2)
        ruled = replace(problem, rules=Rules(max_per_server=1))
        least = brute_force(ruled, previous, most=600)
        if least is None or problem.one_replica_per_path:
            continue
        assert Milp().solve(ruled, previous, stop=Stop(60)).objective == pytest.approx(least, abs=1e-4)
        found = Search(1).solve(ruled, previous, stop=Stop(iterations=1000))
        assert found.objective >= least - 1e-4
        compared += 1
        matched += found.objective <= least + 1e-4
        binding += least > brute_force(problem, previous) + 1e-4
    assert binding >= 3
    assert matched >= 0.9 * compared


def test_the_rule_is_shown_as_it_stands_in_the_source():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "placement").rglob("rules.py"))
    (record,) = blocks("architecture.md", "py")
    assert record in source


def test_the_format_is_read(example, monkeypatch, tmp_path):
    monkeypatch.setattr(monitors, "FROM_JSON", (*monitors.FROM_JSON, example.read_acme))
    points = [{"at": f"2026-03-13 {hour}:00", "port": "xe0", "bps": 2_000_000} for hour in (10, 11, 12)]
    (tmp_path / "acme.json").write_text(json.dumps({"acme": points}))
    traffic = read_traffic(tmp_path / "acme.json")
    assert (traffic.names, traffic.values.tolist()) == (("xe0",), [[2, 2, 2]])
