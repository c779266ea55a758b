"""The two promises: what a release offered keeps working, and what it stored still opens. See make.py."""

import importlib
import json
import sqlite3
import tarfile
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest
from hydra.utils import get_object

from forecasting import Forecaster, read_traffic
from pipelines.cli.catalogue import COMMANDS, CONF, keys_of
from placement import Knowledge, LiveState, apply_actions, check, read_actions, read_plan, read_problem
from tests.released.make import parameters

pytestmark = pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("format_*")), ids=lambda x: x.name)


def surface(release, part):
    return json.loads((release / "surface.json").read_text())[part]


def test_each_public_name_takes_its_arguments_in_their_places(release):
    for name, released in surface(release, "names").items():
        package, *path = name.split(".")
        assert path[0] in importlib.import_module(package).__all__
        now = parameters(reduce(getattr, path, importlib.import_module(package)))
        positional = [item for item in released if "POSITIONAL" in item]
        assert now[: len(positional)] == positional, name
        assert {item.partition(":")[0] for item in released} <= {item.partition(":")[0] for item in now}, name


def test_each_config_and_key_is_still_there(release):
    known = {key for name in COMMANDS for key in keys_of(name)}
    for name, keys in surface(release, "keys").items():
        assert (CONF / f"{name}.yaml").exists()
        group = name.partition("/")[0]
        for key in keys if group != "experiment" else ():  # An experiment only sets the keys of other files.
            if name in COMMANDS:
                assert key in keys_of(name), f"{name}: {key}"
            elif group == "command" or "@package" in (CONF / f"{name}.yaml").read_text():
                assert key in known, f"{name}: {key}"
            else:
                owners = [choice for other in COMMANDS for choice in keys_of(other).get(f"{group}.{key}", ())]
                assert name.replace("/", "=") in owners, f"{name}: {key}"


def test_each_target_imports(release):
    for target in surface(release, "targets"):
        assert callable(get_object(target))
        assert importlib.import_module(target.rpartition(".")[0])


def test_each_saved_model_forecasts_as_it_did(release):
    traffic = read_traffic(release / "traffic.csv")
    for model, (mean, upper) in json.loads((release / "models" / "forecasts.json").read_text()).items():
        forecast = Forecaster.load(release / "models" / f"{model}.npz").forecast(traffic)
        assert forecast.mean.ravel() == pytest.approx(mean, rel=1e-4), model
        assert forecast.upper.ravel() == pytest.approx(upper, rel=1e-4), model


@pytest.fixture
def stored(release, command, tmp_path):
    """The release's runs, in the folder in which `command` works."""
    with tarfile.open(release / "runs.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    (tmp_path / "mlflow.db").unlink()
    with sqlite3.connect(tmp_path / "mlflow.db") as database:
        database.executescript(Path("mlflow.sql").read_text().replace("file://ROOT", tmp_path.resolve().as_uri()))
    return command


@pytest.mark.parametrize("run", ["place", "scaler"])
def test_a_stored_plan_opens_and_keeps_its_figures(stored, run):
    problem, plan, previous = (
        read_problem(f"{run}/problem.json"),
        *map(read_plan, (f"{run}/plan.json", f"{run}/previous.json")),
    )
    assessment = check(problem, plan, previous)
    assert assessment.valid
    assert assessment.objective == pytest.approx(json.loads(Path(run, "metrics.json").read_text())["objective"])
    assert apply_actions(problem, previous, read_actions(f"{run}/actions.json")) == plan


def test_stored_states_open(stored):
    assert Knowledge.load("scaler/learned.json").planned
    assert [route.demand for route in LiveState.load("live_state.json").plan.routes] == ["call"]


def test_a_stored_config_runs_again(stored):
    stored("place", "--config-dir", "place", "--config-name", "config", "network.name=n7")
    assert read_plan("place/plan.json").routes


def test_the_commands_go_on_from_stored_runs(stored, tmp_path, monkeypatch):
    import mlflow

    assert "latest train run" in stored(
        "place", "solver=greedy", "services.max_length=2", "previous=place", "output_dir=place"
    )
    assert read_problem("place/problem.json").network.links[0].capacity == 777
    stored("place", "forecast=train", "solver=ucb", "solver.state=scaler", "previous=scaler")
    expected = pd.read_csv("train/forecast.csv")["upper"].tolist()
    run_id = json.loads(Path("train/run.json").read_text())["run_id"]
    stored("train", "data=file", "data.path=traffic.csv", f"from_run={run_id}", "output_dir=again")
    assert pd.read_csv("again/forecast.csv")["upper"].tolist() == pytest.approx(expected)
    monkeypatch.setattr(mlflow.tracking._tracking_service.utils, "_tracking_uri", f"sqlite:///{tmp_path}/mlflow.db")
    model = mlflow.pyfunc.load_model(f"runs:/{run_id}/model")
    assert model.predict(pd.read_csv("traffic.csv", parse_dates=["ds"]))["upper"].tolist() == pytest.approx(expected)
