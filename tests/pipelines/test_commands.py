import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

from forecasting import Forecaster, generate_traffic, read_traffic
from pipelines.cli.catalogue import CONF
from pipelines.cli.defaults import USUAL_VALUES
from pipelines.settings.checks import build
from pipelines.settings.keys import Keys
from placement import (
    Plan,
    Route,
    apply_actions,
    check,
    read_actions,
    read_plan,
    read_problem,
    write_plan,
    write_problem,
)
from tests.placement.problems import line

QUICK = ("model=fourier", "data.days=8")
GROUPS = ("model", "margin", "solver", "admission", "workload", "trial")
VARIANTS = (
    "max_min",
    "random_nodes",
    "viterbi",
    "none",
    "file",
    "bandit",
    "auto_chronos",
)  # options that are not their class's default
BRIEF = ("solver=search", "iterations=500")


def write_traffic(path, pairs, days=8):
    generate_traffic(pairs, days=days).to_frame().to_csv(path, index=False)


def test_train_then_place_with_their_files_and_runs(command, metrics, runs):
    command("train", "data.days=8", "model.max_epochs=2", "holdout=20", "output_dir=f")
    forecast, backtest = pd.read_csv("f/forecast.csv"), pd.read_csv("f/backtest.csv")
    assert list(forecast) == ["unique_id", "ds", "mean", "upper"]
    assert list(backtest) == ["unique_id", "cutoff", "ds", "y", "mean", "upper"]
    assert (len(forecast), len(backtest)) == (6 * metrics("f")["series"], 20 * metrics("f")["series"])
    assert metrics("f")["wape"] == pytest.approx((backtest["y"] - backtest["mean"]).abs().sum() / backtest["y"].sum())
    assert metrics("f")["coverage"] == pytest.approx((backtest["y"] <= backtest["upper"]).mean())

    assert "Fullest server" in command("place", *BRIEF, "plan_for=upper", "output_dir=p")
    problem, plan, previous = read_problem("p/problem.json"), read_plan("p/plan.json"), read_plan("p/previous.json")
    assessment = check(problem, plan, previous)
    assert (assessment.valid, plan.rejected) == (True, ())
    assert metrics("p").items() >= {**assessment.terms, "objective": assessment.objective}.items()
    assert {name: d.rate for name, d in problem.demand.items()} == pytest.approx(
        forecast.groupby("unique_id")["upper"].max().to_dict()
    )
    assert apply_actions(problem, previous, read_actions("p/actions.json")) == plan

    train, place = runs()
    assert (train.info.status, train.data.params["model"], train.data.params["seed"]) == ("FINISHED", "lstm", "0")
    assert place.data.tags["vnfcast.train_run"] == train.info.run_id
    assert place.data.metrics["objective"] == assessment.objective
    assert "vnfcast.data_fingerprint" in train.data.tags

    command("place", *BRIEF, "plan_for=upper", "output_dir=again")
    assert read_plan("again/plan.json") == plan
    assert "Nothing has to change" in command(
        "place", "solver=search", "iterations=0", "plan_for=upper", "previous=p/plan.json"
    )


def test_a_planners_own_files_under_awkward_names(command, metrics):
    write_traffic(name := "my traffic (1), é=2.csv", [("007", "=1"), ("=1", "007"), ("007", "far")])
    Path("links.csv").write_text("source,target\n007,=1\nfar,away\n")
    Path("services.yaml").write_text("functions: [{id: fw, load: {cpu: 1}}]\nservices: [{id: '@web', chain: [fw]}]\n")
    command("train", "data=file", f"data.path={name}", "model=last_value", "output_dir=2024")
    assert "no network is chosen" in command("place", status=2)
    assert "match no pair of nodes" in command("place", "network=polska", status=2)
    own = (
        "network=file",
        "network.path=links.csv",
        "network.cloud=false",
        "services=file",
        "services.path=services.yaml",
    )
    printed = command(
        "place", "forecast=2024", *own, "network.server_capacity=900", "plan_for=mean", *BRIEF, "output_dir=p"
    )
    assert "Mbit/s on 4 links" in printed
    assert "islands" in printed
    assert all(">far" in demand for demand in read_plan("p/plan.json").rejected)
    assert any(name.startswith("'=1") for name in pd.read_csv("2024/series.csv")["unique_id"])


def test_place_uses_the_network_that_train_had(command):
    command("train", *QUICK, "network=topozoo/Nsfnet", "network.link_capacity=777")
    command("place", "solver=greedy", "plan_for=overprovisioned", "weights.hops=0.5", "output_dir=p")
    problem = read_problem("p/problem.json")
    assert (len(problem.network.nodes), problem.network.links[0].capacity, problem.weight("hops")) == (14, 777, 0.5)


@pytest.mark.parametrize("solver", sorted(path.stem for path in (CONF / "solver").glob("*.yaml")))
def test_each_solver_goes_on_from_a_plan_whose_server_is_gone(command, metrics, solver):
    write_problem(line(), "problem.json")
    write_plan(
        Plan((Route("d0", "web", ("old/0",), (("a",), ("a", "b", "c"))), Route("x", "gone", (), (("a",),)))), "old.json"
    )
    printed = command("place", "problem=problem.json", "previous=old.json", f"solver={solver}", "output_dir=p")
    assert "server old/0 is gone" in printed
    assert (metrics("p")["migrations"], metrics("p")["rejected"]) == (1, 0)


def test_a_saved_model_forecasts_new_data_by_command_api_and_mlflow(command, metrics, runs, monkeypatch, tmp_path):
    import mlflow

    for name, days in (("old.csv", 8), ("new.csv", 9)):
        write_traffic(name, [("a", "b")], days)
    command("train", "data=file", "data.path=old.csv", "model=fourier", "margin=conformal", "output_dir=old")
    run_id = runs()[0].info.run_id
    assert "Fitting" not in command(
        "train", "data=file", "data.path=new.csv", f"from_run={run_id}", "holdout=48", "output_dir=new"
    )
    assert pd.read_csv("new/backtest.csv")["ds"].nunique() == 24  # only what the model has not learned from
    expected = pd.read_csv("new/forecast.csv")["upper"].tolist()
    assert Forecaster.load("old").forecast(read_traffic("new.csv")).upper.ravel() == pytest.approx(expected)
    monkeypatch.setattr(mlflow.tracking._tracking_service.utils, "_tracking_uri", f"sqlite:///{tmp_path}/mlflow.db")
    loaded = mlflow.pyfunc.load_model(f"runs:/{run_id}/model")
    for name in ("requirements.txt", "conda.yaml", "python_env.yaml"):  # MLflow would install it from PyPI.
        assert "vnfcast" not in Path("old/model", name).read_text()
    assert loaded.predict(pd.read_csv("new.csv", parse_dates=["ds"]))["upper"].tolist() == pytest.approx(expected)


def test_a_margin_that_falls_short_is_warned_of(command):
    assert "well under the 99.87% that it would" in command(
        "train", "model=fourier", "model.order=0", "data.days=8", "data.noise=1.5"
    )
    assert "Warning" not in command("train", *QUICK, "margin=conformal")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "horizn=6"], "Did you mean horizon?"),
        (["train", "horizon=abc"], "horizon='abc' is not allowed"),
        (["train", "model.hidden=0"], "hidden=0"),
        (["train", "model=lstn"], "lstm_paper"),
        (["train", "data=file"], "data.path is needed"),
        (["train", "data.path=x.csv"], "data=file"),
        (["train", "data=file", "data.path=none.csv"], "none.csv: cannot be read"),
        (["train", "data.days=1", "holdout=24"], "leaves nothing"),
        (["train", "network=abilen"], 'Did you mean "abilene"'),
        (["train", "traffic.csv"], "key=value"),
        (["place"], "No train run has finished"),
        (["place", "forecast=nowhere"], "neither a folder nor a train run"),
        (["place", "time_limit=-1"], "time_limit=-1 is not allowed"),
        (["place", "problem=p.json", "network=n45"], "Drop network"),
        (["replay", "policies=[lookahed]"], 'Did you mean "lookahead"'),
        (["replay", "costs.overload=-1"], "overload -1"),
    ],
    ids=str,
)
def test_bad_input_ends_with_a_short_message_and_no_results(command, arguments, message):
    printed = command(*arguments, "output_dir=out", status=2)
    assert message in printed
    assert printed.count("Error") == 1
    assert not Path("out").exists()


def test_a_failed_run_leaves_earlier_results_whole_and_is_not_the_latest(command, metrics, runs):
    command("train", *QUICK, "output_dir=f")
    before = {path.name: path.read_bytes() for path in Path("f").iterdir() if path.is_file()}
    command("train", "data.days=1", "horizon=12", "output_dir=f", status=2)
    assert {path.name: path.read_bytes() for path in Path("f").iterdir() if path.name != "model"} == before
    command("place", "solver=greedy")
    assert [run.info.status for run in runs()] == ["FINISHED", "FAILED", "FINISHED"]


def test_replay_reports_every_policy_with_intervals(command, metrics):
    command("replay", *QUICK, "holdout=12", "seeds=2", "jobs=1", "iterations=200", "output_dir=r")
    found, timeline = metrics("r"), pd.read_csv("r/timeline.csv")
    for policy in {*USUAL_VALUES["policies"], "static"} - {"autoscaler"}:  # which needs pools
        own = timeline[timeline["policy"] == policy]
        assert found[f"{policy}/total_cost"] == pytest.approx(own["cost"].sum() / 2)
        assert found[f"{policy}/migrations"] == (own["planned_moves"] + own["forced_moves"]).sum() / 2
        assert found[f"{policy}/total_cost_ci95"] >= 0
    assert found["oracle/overload"] == 0 < found["observed/overload"]


@pytest.mark.parametrize("experiment", sorted(path.stem for path in (CONF / "experiment").glob("n[0-9]*")))
def test_each_experiment_runs(command, experiment):
    small = (
        "network=n7",
        "seeds=1",
        "jobs=1",
        "iterations=50",
        "study.server_capacities=[1000]",
        "study.chain_lengths=[1]",
    )
    command("replay", f"experiment={experiment}", *QUICK, *small, "output_dir=s")
    assert set(pd.read_csv("s/study.csv")["guess"]) == {"observed", "overprovisioned", "predicted"}


def test_a_study_on_given_demands_needs_no_migration_after_a_perfect_guess(command):
    Path("demands.csv").write_text(
        "source,target,observed_before,observed_after,predicted,overprovisioned\n"
        + "".join(f"1,{target},1,90,90,5\n" for target in range(2, 8))
    )
    own = "study.demands=demands.csv", "study.server_capacities=[300]", "study.solvers=[search]"
    command("replay", "experiment=n7_capacity", *own, "seeds=1", "jobs=1", "iterations=2000", "output_dir=s")
    migrations = pd.read_csv("s/study.csv").set_index("guess")["migrations"]
    assert migrations["predicted"] == 0 < migrations["observed"]


@pytest.mark.parametrize(
    "path",
    [path for group in GROUPS for path in sorted((CONF / group).glob("*.yaml")) if path.stem not in VARIANTS],
    ids=lambda path: path.stem,
)
def test_config_defaults_are_the_librarys(path):
    config = OmegaConf.to_container(OmegaConf.load(path))
    built = build(Keys("", {"group": config.get("solver", config)}, {}), "group", without=["state", "measured"])
    assert built == type(built)()


def test_a_parallel_sweep_on_a_new_store_is_grouped_and_survives_a_bad_job(tmp_path, runs):
    sweep = [
        "-m",
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
        "model=last_value",
        "horizon=0,2,3",
        "output_dir=out",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "pipelines.train", *sweep], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 2), done.stderr  # the cause, and which job
    jobs = [run for run in runs() if "mlflow.parentRunId" in run.data.tags]
    assert sorted(run.info.status for run in jobs) == ["FINISHED", "FINISHED"]  # the bad job never starts
    assert len({run.data.tags["mlflow.parentRunId"] for run in jobs}) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mlflow.db", "mlruns", "out"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["1", "2"]


@pytest.mark.parametrize(
    ("imports", "slow"),
    [
        ("import pipelines.commands.place; from forecasting import *", {"torch", "mlflow"}),
        ("import pipelines.commands.inspect, placement.networks.inspection", {"numba", "scipy", "pulp"}),
    ],
    ids=["place", "inspect"],
)
def test_a_command_does_not_load_slow_libraries_that_it_has_no_use_for(imports, slow):
    done = subprocess.run([sys.executable, "-c", f"import sys; {imports}; print(*sys.modules)"], capture_output=True)
    loaded = set(done.stdout.decode().split())
    assert "numpy" in loaded
    assert not loaded & slow


@pytest.mark.parametrize(
    ("name", "network"), [("abilene", ["network=abilene"]), ("geant", ["network=file", "network.path={}"])]
)
def test_a_real_backbone_is_served_in_full(command, shared, second_opinion, name, network):
    command("train", "data=file", f"data.path={shared}/data/traffic/{name}_hourly.parquet", "model=fourier")
    command(
        "place", *(item.format(shared / "data/networks/geant_links.csv") for item in network), *BRIEF, "output_dir=p"
    )
    terms, faults = second_opinion.check(
        *(second_opinion.read(f"p/{file}.json") for file in ("problem", "plan", "previous"))
    )
    assert (faults, terms["rejected"]) == ([], 0)
