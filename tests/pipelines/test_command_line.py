"""Keys, paths, help and sweeps."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import hydra
import pandas as pd
import pytest
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from hypothesis import example, given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from pipelines.cli.arguments import quoted, register_networks, spelled_out
from pipelines.cli.catalogue import CONF
from pipelines.commands import train
from pipelines.runs import tables
from pipelines.runs.tracking import tracked

COMMANDS = sorted(path.stem for path in CONF.glob("*.yaml"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "modle=ets"], "Did you mean model?"),
        (["train", "model.hiden=4"], "Did you mean model.hidden?"),
        (["train", "days=4"], "Did you mean data.days?"),
        (["train", "model=ets", "model.hidden=4"], "model.hidden needs model=gated or model=lstm"),
        (["train", "time_limit=4"], "a key of place"),
        (["train", "+horizn=4"], "Did you mean horizon?"),
        (["train", "++mlflow.experimnt=x"], "Did you mean mlflow.experiment?"),
        (["train", "+network.clod=false"], "Did you mean network.cloud?"),
        (["train", "+data.dayz=4"], "Did you mean data.days?"),
        (["train", "horizon=${nowhere}"], "horizon cannot be read"),
        (["place", "weights.migration=2"], "Did you mean weights.migrations?"),
        (["place", "services=file", "services.path=s.yaml", "+services.max_length=2"], "needs services=generated"),
        (["replay", "policy.lookahead.cauton=2"], "Did you mean policy.lookahead.caution?"),
    ],
    ids=str,
)
def test_a_mistyped_key_is_an_error_with_a_suggestion(command, arguments, message):
    assert message in command(*arguments, status=2)


def test_an_added_key_that_is_used_is_allowed(command, metrics):
    command("train", "model=last_value", "+span=3", "data.days=${span}", "output_dir=out")
    assert metrics("out")["steps"] == 3 * 24


@pytest.mark.parametrize("key", ["data.path", "+links.path", "solver.state", "solver.measured", "state", "output_dir"])
@given(st.text(" ,=é\\'\"()[]{}:*>#a1.", min_size=1).filter(lambda path: path[0] not in "'\""))
@example("my data, é=1 (2).csv")
def test_a_path_arrives_as_typed(key, path):
    assert OverridesParser.create().parse_override(quoted(f"{key}={path}", sweep=False)).value() == path


def test_in_a_sweep_commas_split_paths_but_not_the_output_folder():
    parse = OverridesParser.create().parse_override
    assert [path.text for path in parse(quoted("data.path=a é.csv,b=1.csv", True)).value().list] == [
        "a é.csv",
        "b=1.csv",
    ]
    assert parse(quoted("output_dir=a,b", True)).value() == "a,b"


def test_formulas_stay_text_for_spreadsheets(tmp_path):
    tables.write_for_spreadsheets(pd.DataFrame({"=a": ["=1+1", " @x", "a=b"], "n": [-1, 2, 3]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines() == ["'=a,n", "'=1+1,-1", "' @x,2", "a=b,3"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_loads_no_heavy_library_and_its_examples_compose(name):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", f"pipelines.{name}", "--help"], capture_output=True, text=True
    )
    assert not re.search(r"\| +(numpy|pandas|pydantic|mlflow|rich|joblib)$", done.stderr, re.MULTILINE)
    examples = re.findall(rf"^  python -m pipelines\.{name}(.*)", done.stdout, re.MULTILINE)
    assert len(examples) >= 2
    for words in map(shlex.split, examples):
        overrides = [
            quoted(spelled_out(word, name), sweep=True)
            for word in words
            if "=" in word and not word.startswith("site=")
        ]
        register_networks(overrides)
        GlobalHydra.instance().clear()
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            GlobalHydra.instance().config_loader().load_configuration(name, overrides, RunMode.MULTIRUN)


def test_a_sweep_outlives_any_exception_and_closes_with_the_best_first(command, metrics, runs, monkeypatch):
    run, faults = train.run, {2: ZeroDivisionError("by zero"), 3: SystemExit(1)}

    def faulty(settings):
        if settings.horizon in faults:
            raise faults[settings.horizon]
        return run(settings)

    monkeypatch.setattr(train, "run", faulty)
    printed = command("train", "model=last_value", "-m", "data.days=4", "horizon=2,6,3,1", "output_dir=out", status=2)
    assert metrics("out/3")["wape"] < metrics("out/1")["wape"]
    closing = printed.partition("Best first")[2]
    assert re.findall(r"horizon=(\d)", closing) == ["1", "6", "2", "3"]
    assert "ZeroDivisionError: by zero" in closing
    assert "2 of 4 jobs failed" in closing
    assert [run.info.status for run in runs() if "vnfcast.sweep" in run.data.tags] == ["FAILED"]


@pytest.mark.parametrize(
    ("name", "figures", "order"),
    [
        ("place", [{"objective": 3}, {"objective": 0}, {}, {"objective": 2}], "1302"),
        ("replay", [{"a/total_cost": 5, "b/total_cost": 4}, {"a/total_cost": 9, "b/total_cost": 3}], "10"),
        ("simulate", [{"acceptance": 0.2}, {}, {"acceptance": 0.9}], "201"),
    ],
)
def test_each_command_is_ranked_by_its_own_measure(command, monkeypatch, name, figures, order):
    def run(settings):
        with tracked(settings.run) as record:
            record.metrics = figures[settings.run.seed]
        return record.results

    monkeypatch.setattr(f"pipelines.commands.{name}.run", run)
    closing = command(name, "-m", f"seed=range({len(figures)})").partition("Best first")[2]
    assert "".join(re.findall(r"seed=(\d)", closing)) == order
    assert len(list(Path("outputs", name).iterdir())) == len(figures)


def test_a_sweep_that_changes_its_folder_keeps_its_results(command):
    printed = command("train", "-m", "model=last_value,seasonal_naive", "data.days=4", "hydra.job.chdir=true")
    folders = re.findall(r"^Results: (\S+)", printed, re.MULTILINE)
    assert [Path(folder, "forecast.csv").exists() for folder in folders] == [True, True]


def test_optunas_sweeper_gets_each_jobs_figure(command, metrics):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    sweeper = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=1", "hydra.sweep.dir=study"
    command("train", "-m", *sweeper, "model=last_value", "data.days=4", "horizon=range(1,6)", "output_dir=out")
    best = OmegaConf.load("study/optimization_results.yaml").best_value
    assert best == min(metrics(f"out/{job}")["wape"] for job in range(3))
