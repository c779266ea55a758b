from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from forecasting import Traffic, generate_traffic
from placement import Knowledge, check, read_plan, read_problem, write_problem
from tests.placement.problems import line

BRIEF = ("solver=search", "iterations=300")
RING = ("network=file", "network.path=links.csv", "network.cloud=false", "network.capacity_factor=4")


@pytest.fixture
def ring(command):
    """Traffic from a to b, whose own link loses packets a third of the time."""
    generate_traffic([("a", "b")], days=5, max_flows=1).to_frame().to_csv("traffic.csv", index=False)
    Path("links.csv").write_text("source,target,capacity\na,b,900\nb,c,900\nc,a,900\n")
    rows = [
        (f"2026-01-01 00:{minute:02}", *hop, 9 * (hop == "ba" and minute % 6 < 2))
        for minute in range(60)
        for hop in ("ba", "bc", "ca")
    ]
    pd.DataFrame(rows, columns=["time", "source", "target", "loss"]).to_csv("history.csv", index=False)
    return ("train", "data=file", "data.path=traffic.csv", "model=fourier", *RING, "links.path=history.csv")


def test_train_logs_a_link_historys_signals_and_place_plans_with_them(command, metrics, ring):
    assert "links.threshold" in command(*ring, status=2)
    command(*ring, "links.threshold=1", "links.below=true", "output_dir=f")
    signals = pd.read_csv("f/links.csv").set_index(["source", "target"])
    assert signals.loc["a", "b"]["risk"] == pytest.approx(1 / 3, abs=0.06)
    assert metrics("f")["link_entropy"] == pytest.approx(signals["entropy"].mean())
    assert metrics("f")["algebraic_connectivity"] == pytest.approx(
        nx.algebraic_connectivity(nx.cycle_graph(3), normalized=True)
    )
    assert metrics("f")["algebraic_connectivity_seen"] == pytest.approx(1.5 * 2 / 3 + 1 / 3)
    for use, avoided in (("auto", True), ("prune", True), ("ignore", False)):
        command("place", *BRIEF, f"links.use={use}", "weights.hops=0.1", "failures=true", "output_dir=p")
        assert (("a", "b") not in read_plan("p/plan.json").routes[0].hops) == avoided
    assert "a - b" in set(pd.read_csv("p/failures.csv")["element"])
    assert metrics("p")["failures_with_loss"] == 0


def test_a_generated_link_history_is_drawn_but_not_planned_with(command, metrics):
    command("train", "model=last_value", "data.days=3", "output_dir=f")
    assert 0 < metrics("f")["link_entropy"] < 1
    command("place", "solver=greedy", "output_dir=p")
    assert "only drawn" in Path("p/report.html").read_text(encoding="utf-8")
    assert metrics("p")["risk"] == 0
    assert "Link reliability" in Path("p/report.html").read_text(encoding="utf-8")


def test_no_made_up_risk_is_shown_for_the_user_s_own_links(command, metrics):
    Path("links.csv").write_text("source,target\na,b\nb,c\n")
    own = "network=file", "network.path=links.csv"
    assert "history, a link" not in command("train", "model=last_value", "data.days=3", *own, "output_dir=f")
    assert 0 < metrics("f")["link_entropy"] < 1
    command("place", "solver=greedy", "output_dir=p")
    assert "Link reliability" not in Path("p/report.html").read_text(encoding="utf-8")


def test_a_demand_between_islands_is_rejected_also_with_a_cloud(command):
    generate_traffic([("a", "b"), ("a", "y")], days=3, max_flows=1).to_frame().to_csv("traffic.csv", index=False)
    Path("links.csv").write_text("source,target\na,b\nx,y\n")
    command("train", "data=file", "data.path=traffic.csv", "model=last_value", *RING[:2])
    assert "islands" in command("place", *BRIEF, "output_dir=p")
    assert read_plan("p/plan.json").rejected == ("a>y",)


def test_cluster_load_is_mapped_scaled_and_planned_and_the_next_run_learns(command):
    command("train", "data=alibaba", "data.days=3", "model=fourier")
    assert "drew a pair" in command("place", "solver=ucb", "output_dir=one")
    problem, plan = read_problem("one/problem.json"), read_plan("one/plan.json")
    assessment = check(problem, plan, read_plan("one/previous.json"))
    assert assessment.valid and plan.pooled and not plan.rejected

    (source, target), own = next(iter(assessment.usage.link_load.items()))
    Path("loads.csv").write_text(f"source,target,load\n{source},{target},{own + 70}\n")
    Path("nodes.csv").write_text("series,source,target\nm_1,3,7\n")
    again = "solver=ucb", "previous=one", "solver.state=one", "solver.measured=loads.csv", "mapping.path=nodes.csv"
    assert "9 series are not in nodes.csv" in command("place", *again)
    command("place", *again, "mapping.random=true", "mapping.scale=1", "output_dir=two")
    (learned,) = Knowledge.load("two/learned.json").links
    assert (learned.source, learned.target, learned.total) == (source, target, pytest.approx(70))
    assert (demand := read_problem("two/problem.json").demand["m_1"]).source + demand.target == "37"
    assert demand.rate < problem.demand["m_1"].rate / 2


def test_replay_runs_the_scalers_and_goes_on_from_what_they_learned(command, metrics):
    brief = "data=alibaba", "data.days=3", "model=fourier", "solver=ucb", "period=1", "holdout=6", "seeds=1", "jobs=1"
    command("replay", *brief, "output_dir=one")
    assert metrics("one")["ucb/total_cost"] >= metrics("one")["ucb/running_cost"] > 0
    assert metrics("one")["elastic/overload"] > metrics("one")["ucb/overload"]
    command("replay", *brief, "policies=[ucb1]", "solver.state=one", "output_dir=two")
    assert [Knowledge.load(f"{run}/learned.json").rounds for run in ("one", "two")] == [6, 12]


def test_the_real_cluster_excerpt_gives_a_checked_plan(command, shared):
    command("train", "data=alibaba", f"data.path={shared}/data/alibaba/2018_machine_usage.csv", "model=fourier")
    command("place", "solver=ucb", "output_dir=p")
    assert check(read_problem("p/problem.json"), plan := read_plan("p/plan.json"), read_plan("p/previous.json")).valid
    assert len(plan.routes) == 10


def test_a_services_file_may_branch_and_pool(command, metrics):
    Path("services.yaml").write_text("""
functions: [{id: fw, pool: {size: 300, uses: {cpu: 1}, deploy_cost: 2}}, {id: tap, load: {cpu: 0.01}}]
services: [{id: web, edges: [{target: fw}, {source: fw}, {source: fw, target: tap, share: 0.1}], distinct_nodes: true}]
prices: {link: 0.01}
""")
    command("train", "model=last_value", "data.days=3")
    command(
        "place", "services=file", "services.path=services.yaml", "network.link_capacity=5000", *BRIEF, "output_dir=p"
    )
    assert metrics("p")["rejected"] == 0 < metrics("p")["bandwidth"]
    assert "does not support edges" in command(
        "place", "services=file", "services.path=services.yaml", "solver=greedy", status=2
    )


def test_a_resource_that_is_spelled_two_ways_is_pointed_out(command):
    write_problem(line(cloud=True), "problem.json")
    assert "Warning" not in command("place", "problem=problem.json", *BRIEF)
    Path("problem.json").write_text(
        Path("problem.json").read_text().replace('"capacity": {"cpu"', '"capacity": {"CPU"')
    )
    assert '"CPU" and "cpu" are two resources' in command("place", "problem=problem.json", *BRIEF)


def test_one_bursty_series_does_not_shrink_the_usual_rate_of_a_steady_one():
    values = np.array([[30.0] * 100, [1e5 * (step // 10 % 3 == 0) + 1 for step in range(100)]])
    traffic = Traffic(("steady", "bursty"), pd.Timestamp("2026"), pd.Timedelta("1h"), values)
    assert traffic.summary()["usual"]["steady"] == 30
