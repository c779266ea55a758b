"""`place` with a policy, on a planner's own infrastructure and under their rules."""

import json
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecasting import generate_traffic
from placement import apply_actions, check, read_actions, read_plan, read_problem
from placement.policies.lookahead import Lookahead

CITIES = ("Bern", "Chur", "Genf")
SITE = """
data: {path: traffic.csv}
model: fourier
network: {path: links.csv, servers: servers.csv}
services: {path: services.yaml}
"""
FILES = {
    "site.yaml": SITE,
    "links.csv": "source,target,capacity,delay\nBern,Chur,2000,2\nChur,Genf,2000,3\nGenf,Bern,2000,2\n",
    "servers.csv": "Server;Node;Zone;CPU\nbern-1;Bern;west;30\nbern-2;Bern;west;30\n"
    "chur-1;Chur;east;30\ngenf-1;Genf;south;30\n",
    "services.yaml": "functions: [{id: fw, load: {cpu: 0.05}, overhead: {cpu: 2}}, {id: nat, load: {cpu: 0.05}}]\n"
    "services: [{id: voice, chain: [fw], sources: [Bern]}, {id: web, chain: [nat, fw]}]\n",
    "running.csv": "service,function,server\nvoice,fw,bern-1\nweb,nat,bern-1\nweb,fw,bern-1\n",
}


@pytest.fixture
def place(command):
    """After a train run. Today all runs on bern-1, which cannot carry the peak."""
    pairs = [(a, b) for a in CITIES for b in CITIES if a != b]
    generate_traffic(pairs, days=10, max_flows=1, max_rate=200).to_frame().to_csv("traffic.csv", index=False)
    for name, text in FILES.items():
        Path(name).write_text(text)
    command("train", "site=site.yaml", "horizon=24", "output_dir=forecast")
    return lambda *keys, **options: command("place", "site=site.yaml", *keys, **options)


def checked(folder):
    fallbacks = Path(folder, "fallbacks.json")
    plan = read_plan(f"{folder}/plan.json", fallbacks=fallbacks if fallbacks.exists() else None)
    problem, previous = read_problem(f"{folder}/problem.json"), read_plan(f"{folder}/previous.json")
    assert check(problem, plan, previous).valid
    assert set(apply_actions(problem, previous, read_actions(f"{folder}/actions.json")).routes) == set(plan.routes)
    return problem, plan, previous


def test_one_days_result_is_the_next_days_input_and_moves_nothing_more(place, metrics):
    printed = place("previous=running.csv", "output_dir=one")
    problem, plan, previous = checked("one")
    assert "routes were fitted" in printed
    assert {instance.server for instance in previous.instances} == {"bern-1"}
    assert not plan.rejected and not any(server.cloud for server in problem.network.servers)
    found = metrics("one")
    assert found["policy"] == "lookahead"
    assert found["expected_saving"] == pytest.approx(found["expected_cost_unchanged"] - found["expected_cost"])
    assert found["expected_saving"] > 0 and found["interruptions"] == 0
    risks = pd.read_csv("one/risks.csv").set_index("name")
    assert found["overload_chance/server/bern-1"] == pytest.approx(risks["chance"]["bern-1"], abs=1e-6)
    assert risks["chance"]["bern-1"] < 0.5 < risks["chance_unchanged"]["bern-1"]
    assert len(pd.read_csv("one/running.csv")) == len(plan.instances)

    for reference in ("one/running.csv", "last"):
        assert "the current plan stays" in place(f"previous={reference}", "output_dir=two")
        assert (read_plan("two/plan.json"), metrics("two")["steps"]) == (plan, 0)


def test_rules_hold_under_the_policy_and_each_move_says_why(place, metrics, second_opinion):
    rules = (
        "rules.drain=bern-1",
        "rules.fill=0.9",
        "rules.max_moves=3",
        "rules.min_instances={nat:2}",
        "rules.spread=zone",
    )
    place("previous=running.csv", *rules, "output_dir=p")
    problem, plan, _ = checked("p")
    assert (problem.rules.fill, problem.function["nat"].min_instances, problem.function["fw"].min_instances) == (
        0.9,
        2,
        1,
    )
    assert set(pd.read_csv("p/moves.csv")["why"]) == {"bern-1 is drained"}
    assert not plan.rejected and metrics("p")["moves"] == 3
    files = (second_opinion.read(f"p/{name}.json") for name in ("problem", "plan", "previous"))
    assert second_opinion.check(*files)[1] == []


def test_a_plan_that_must_survive_comes_with_its_fallbacks(place):
    place("previous=running.csv", "rules.survive=server", "output_dir=p")
    _, plan, _ = checked("p")
    assert {fallback.failed for fallback in plan.fallbacks} == {name for route in plan.routes for name in route.servers}


def test_rules_that_conflict_and_unknown_names_are_refused(place):
    refusals = {
        ("rules.drain=bern-1", "rules.pin=voice"): "pin and drain",
        ("rules.drain=bern-1", "rules.max_moves=1"): "max_moves",
        ("rules.drain=bern1",): 'Did you mean "bern-1"',
        ("rules.priority={voise:2}",): 'Did you mean "voice"',
        ("policy=lookahed",): 'Did you mean "lookahead"',
        ("policy=oracle",): "only replay",
        ("policy=observed", "plan_for=mean"): "plan_for has no effect",
        ("solver=greedy", "policy.lookahead.caution=2"): "has no effect",
    }
    for keys, message in refusals.items():
        assert message in place("previous=running.csv", *keys, status=2)


def test_what_is_not_served_is_given_in_mbits_with_what_ran_short(place, command, metrics):
    keys = "rules.fill=0.2", "solver=search", "iterations=300"
    assert "The rule fill is not met" in place("plan_for=upper", *keys, "output_dir=served")
    assert metrics("served")["unserved_rate"] == 0

    printed = command("place", "problem=served/problem.json", "previous=served/plan.json", *keys, "output_dir=p")
    problem, plan, _ = checked("p")
    lost = sum(problem.demand[name].rate for name in plan.rejected)
    assert metrics("p")["unserved_rate"] == pytest.approx(lost) and lost > 0
    assert metrics("p")["unserved_share"] == pytest.approx(lost / sum(x.rate for x in problem.demand.values()))
    assert "is short of" in printed and "is short of" in metrics("p")["short_of"]
    assert "policy" not in metrics("p")


def test_place_makes_the_plan_that_replay_made_from_the_same_knowledge(place, command, monkeypatch):
    plans, propose = [], Lookahead.propose
    monkeypatch.setattr(Lookahead, "propose", lambda *given: plans.append(propose(*given)) or plans[-1])
    command(
        "replay", "site=site.yaml", "previous=running.csv", "policies=[lookahead]", "holdout=6", "seeds=1", "jobs=1"
    )
    replayed = plans[0].plan
    traffic = pd.read_csv("traffic.csv")
    traffic[traffic["ds"] < np.unique(traffic["ds"])[-6]].to_csv("traffic.csv", index=False)
    command("train", "site=site.yaml")
    place("previous=running.csv", "output_dir=p")
    assert set(read_plan("p/plan.json").routes) == set(replayed.routes)
    assert set(replayed.instances) != set(read_plan("p/previous.json").instances)


def test_a_forecast_that_is_cut_off_is_refused_and_one_that_is_edited_is_noted(place):
    lines = (file := Path("forecast/forecast.csv")).read_text().splitlines(keepends=True)
    for end in (1 + 2 * 24, 60, len(lines) - 1):
        file.write_text("".join(lines[:end]))
        assert "seems cut off" in place("forecast=forecast", status=2)
    table = pd.read_csv(StringIO("".join(lines)))
    table[table["unique_id"] != "Bern>Genf"].assign(mean=lambda x: x["mean"] / 2).to_csv(file, index=False)
    printed = place("forecast=forecast", "output_dir=p")
    assert "has been edited" in printed and "not planned: Bern>Genf" in printed
    assert "drawn from its bounds" in place(f"forecast={Path('forecast/forecast.csv').rename('own.csv')}")

    Path("p/running.csv").write_text("".join(Path("p/running.csv").read_text().splitlines(keepends=True)[:-1]))
    assert "seems cut off" in place("forecast=own.csv", "previous=p/running.csv", status=2)


def test_results_beside_their_forecast_keep_the_train_runs_record(place, command):
    train_run, figures = (
        json.loads(Path("forecast/run.json").read_text())["run_id"],
        Path("forecast/metrics.json").read_text(),
    )
    for _ in range(2):
        command("place", "forecast=forecast", "services=file", "services.path=services.yaml", "output_dir=forecast")
        assert json.loads(Path("forecast/run.json").read_text())["train_run"] == train_run
        assert Path("forecast/train.metrics.json").read_text() == figures
    command("train", "site=site.yaml", "output_dir=forecast")
    assert sorted(path.name for path in Path("forecast").glob("*.metrics.json")) == ["place.metrics.json"]
    assert "the current plan" in place("forecast=forecast", "previous=forecast", "output_dir=forecast").lower()
