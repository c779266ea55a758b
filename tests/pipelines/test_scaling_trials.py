import pandas as pd
import pytest

ONCE = ("seeds=1", "jobs=1", "output_dir=s")


def test_repricing_gives_the_cost_of_a_run_at_that_price(command):
    small = "network=fat_tree/4", "trial.flows=10", "trial.slots=3", "trial.bursts=0.3"
    cases = "+cases.repriced='trial.deploy_costs=[500]'", "+cases.run='services.deploy_cost=500'"
    command("simulate", "experiment=pools_paper", *small, *cases, *ONCE)
    repriced, run = pd.read_csv("s/trials.csv")["cost"]
    assert repriced == pytest.approx(run)


def test_without_noise_algorithm_1_settles_sooner_than_ucb1_alone(command):
    steady = "background.low=0.5 background.mean=0.5 background.high=0.5 background.links=0.1"
    cases = [f"~cases.{name}" for name in ("epsilon_10", "epsilon_50", "per_link", "discounted")]
    small = "network=inter_dc/12/18/5", "trial.flows=3", "trial.rounds=20", "points=1"
    command("simulate", "experiment=bandit_reward", f"settings.uniform='{steady}'", *cases, *small, *ONCE)
    last = pd.read_csv("s/trials.csv").query("x == 20").set_index("case")
    assert last.loc["algorithm_1", "regret"] < last.loc["ucb1", "regret"]
    assert (last["random_reward"] < last["best_reward"]).all()


def test_algorithm_1_gives_up_where_placements_tie(command, monkeypatch):
    monkeypatch.setattr("pipelines.research.experiments.bandit._MOST_TRIES", 50)
    full = "background.low=1", "background.mean=1", "background.high=1"
    bandit = "trial=bandit", "solver=ucb", "solver.method=ucb1", "trial.rehearse=true", "trial.flows=3"
    small = "network=inter_dc/12/18/5", "services.chains=1", "services.min_length=1", "services.max_length=1"
    assert "does not settle" in command("simulate", *bandit, *small, *full, *ONCE, status=2)
