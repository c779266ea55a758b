from pathlib import Path

import pandas as pd
import pytest

from pipelines.cli.catalogue import CONF
from placement import write_problem
from tests.placement.problems import line

ONCE = ("seeds=1", "jobs=1", "output_dir=s")
SHORT = ("trial.steps=30", "trial.warm_up=5", "iterations=50")
EXPERIMENTS = sorted(path.stem for path in (CONF / "experiment").iterdir() if "title:" in path.read_text())
# What keeps each family's run short.
SMALLER = {
    "admission": ["trial.steps=8", "trial.warm_up=1"],
    "balance": ["iterations=20"],
    "balance_rounding": ["trial.requests=2", "iterations=20"],
    "balance_covers": ["trial.requests=3"],
    "balance_methods": ["trial.requests=2", "iterations=20"],
    "bandit": ["trial.rounds=20"],
    "links": ["trial.steps=12"],
    "links_interoute": ["iterations=1", "trial.requests=2"],
    "links_methods": ["iterations=1"],
    "links_methods_servers": ["iterations=1", "trial.requests=2"],
    "links_methods_speed": ["iterations=1", "trial.requests=2"],
    "links_static": [],
    "pools": ["network=fat_tree/4", "trial.flows=20", "trial.slots=2"],
    "pools_offline": ["trial.slots=2"],
    "priced": ["iterations=50"],
    "wireless": ["network.name=fat_tree/2", "iterations=50", "time_limit=20"],
    "wireless_size": ["~cases.lp_rounding"],
}


def test_a_simulation_reports_means_and_intervals_and_repeats(command, metrics, runs):
    assert "of the requests were admitted" in command("simulate", *SHORT, "seeds=2", "jobs=1", "output_dir=s")
    trials = pd.read_csv("s/trials.csv")
    assert metrics("s")["acceptance"] == pytest.approx(trials["acceptance"].mean())
    assert metrics("s")["served_ci95"] == pytest.approx(12.706 * trials["served"].sem(), rel=1e-3)
    assert runs()[0].data.metrics["acceptance"] == metrics("s")["acceptance"]
    command("simulate", *SHORT, "seed=1", *ONCE)
    assert metrics("s")["served"] == pytest.approx(trials["served"][1])


def test_batches_on_a_roomy_network_block_nothing_however_brief_the_requests(command, metrics):
    steady = ("links.stay_up=1", "links.flaky=0", "trial.standing=0", "trial.holding=0.5")
    command("simulate", "policy=batches", *steady, *SHORT, *ONCE)
    assert metrics("s")["blocking"] == 0


@pytest.mark.parametrize("solver", ["greedy", "auto", "larac", "ucb", "min_min"])
def test_any_solver_can_be_the_policy(command, metrics, solver):
    command("simulate", *SHORT, "trial.standing=4", "trial.rate=0.2", f"solver={solver}", "admission=none", *ONCE)
    assert metrics("s")["served"] > 0.3


def test_a_planners_own_problem_and_link_history(command, metrics):
    write_problem(line(rates=(1,)), "problem.json")
    history = (f"2026-01-01 00:{minute:02},b,a,{'down' if minute >= 30 else 'up'}\n" for minute in range(40))
    Path("history.csv").write_text("time,source,target,state\n" + "".join(history))
    own = "workload=file", "workload.path=problem.json", "links.path=history.csv", "policy=immediate"
    command("simulate", *own, "trial.rate=0", "trial.holding=null", "trial.steps=20", "trial.warm_up=0", *ONCE)
    assert (metrics("s")["acceptance"], metrics("s")["served"]) == (1, 0.5)


def test_a_case_can_choose_a_solver_from_the_users_own_folder(command, metrics):
    Path("mine/solver").mkdir(parents=True)
    Path("mine/solver/direct.yaml").write_text("_target_: placement.RouteFirst\npaths: 1\n")
    cases = "+cases.mine='solver=direct'", "+cases.same='solver=route_first solver.paths=1'"
    command("simulate", "--config-dir", "mine", "trial=placement", "workload=priced", *cases, *ONCE)
    assert metrics("s")["mine/cost"] == metrics("s")["same/cost"]


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_each_experiment_runs(command, experiment):
    smaller = SMALLER.get(experiment, SMALLER.get(experiment.partition("_")[0], []))
    command("simulate", f"experiment={experiment}", "points=1", *smaller, *ONCE)
    trials = pd.read_csv("s/trials.csv")
    assert len(trials) and trials.iloc[:, 4].notna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "experiment=n7_capacity"], "belongs to pipelines.replay"),
        (["replay", "experiment=links_static"], "simulate"),
        (["simulate", "policy=immediate", "solver=milp"], "uses no solver"),
        (["simulate", "network.link_capacity=5"], "the workload sizes the network"),
        (["simulate", "trial.steps=10"], "leaves none"),
        (["simulate", "workload=wireless"], "trial=placement"),
        (["simulate", "policy=packing"], "policy=windows"),
        (["simulate", "+cases.a='trial.rat=1'"], "trial.rate"),
        (["simulate", "+cases.a='solver=serach'"], "no solver serach. Did you mean search?"),
        (["simulate", "links.stay_up=2"], "outside 0 to 1"),
        (["simulate", "figures=[acceptence]"], 'Did you mean "acceptance"'),
    ],
    ids=str,
)
def test_bad_input_ends_with_a_short_message_and_no_results(command, arguments, message):
    assert message in command(*arguments, *ONCE, status=2)
    assert not Path("s").exists()
