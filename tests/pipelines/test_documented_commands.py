"""The tutorial runs as printed. The other pages' commands run briefly, in the tutorial's folder."""

import os
import re
import shlex
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from hydra.core.global_hydra import GlobalHydra

from pipelines import load_settings, run_train
from pipelines.cli.catalogue import COMMANDS
from pipelines.cli.inspect import inspect
from pipelines.cli.main import main
from pipelines.example import write_example
from tests.test_docs import PAGES, blocks, text_of, write_files_of

TESTED_APART = ("tutorial.md", "daily.md", "kubernetes.md", "prometheus.md")
# What makes each command brief, unless the page says otherwise.
BRIEF = {
    "train": ["model=fourier", "holdout=0"],
    "place": ["iterations=200"],
    "replay": ["model=fourier", "seeds=1", "jobs=1", "iterations=20", "cautions=[]"],
    "capacity": ["effort=0.01", "time_limit=1", "jobs=1"],
    "simulate": ["seeds=1", "jobs=1", "iterations=20"],
}


@pytest.fixture
def vnfcast(monkeypatch, capsys):
    def run(*arguments):
        GlobalHydra.instance().clear()
        monkeypatch.setattr(sys, "argv", ["vnfcast", *arguments])
        main()
        return capsys.readouterr().out

    return run


def wording(text):
    """Without the figures and spacing, which may differ from one machine to the next."""
    return " ".join(re.sub(r"\d+ [A-Z][a-z]{2} \d{4}|-?\d[\d,.]*", "#", text).split())


def test_the_tutorial_runs_as_printed(vnfcast, metrics, tmp_path, monkeypatch, empty_store):
    monkeypatch.chdir(tmp_path)
    Path("demo").mkdir()
    Path("demo/mlflow.db").write_bytes(empty_store)
    printed = ""
    for line in "".join(blocks("tutorial.md", "sh")).replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            os.chdir(*arguments)
        else:
            printed += vnfcast(*arguments)

    for line in "".join(blocks("tutorial.md", "text")).splitlines():
        assert wording(line) in wording(printed)
    for name in re.findall(r"`([\w/]+(?:/|\.csv|\.yaml|\.html|\.md))`", text_of("tutorial.md")):
        assert Path(name).exists(), name
    costs = [metrics("replay")[f"{policy}/total_cost"] for policy in ("lookahead", "full_peak", "observed")]
    assert costs == sorted(costs)
    assert list(pd.read_csv("plan/actions.csv")["action"]) == ["start"] * 5 + ["reroute"] * 2
    assert len(pd.read_csv("capacity/purchases.csv")) > 0
    assert "bern-1" not in Path("maintenance/running.csv").read_text()


def test_the_example_replaces_no_file(vnfcast, tmp_path, capsys):
    (tmp_path / "site.yaml").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        vnfcast("example", str(tmp_path))
    assert "site.yaml exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.fixture(scope="module")
def tutorial_folder(tmp_path_factory, empty_store):
    """After `train`, and with the exports that the reference names."""
    write_example(folder := tmp_path_factory.mktemp("demo"))
    with chdir(folder):
        Path("mlflow.db").write_bytes(empty_store)
        GlobalHydra.instance().clear()
        run_train(load_settings("train", "holdout=0", "output_dir=forecast", site="site.yaml"))

        times = pd.date_range("2026-03-13", periods=900, freq="97s")
        pd.DataFrame({"ts": times, "sa": "a", "da": "b", "pr": "TCP", "ibyt": 9000}).to_csv("nfdump.csv", index=False)
        pd.DataFrame({"time": times, "xe0": range(0, 9_000_000, 10_000)}).to_excel("snmp.xlsx", index=False)
        usage = (f"m_1,{slot * 1200},{30 + slot % 72 // 4},90,,,1.0,5,3\n" for slot in range(4 * 72))
        Path("machine_usage.csv").write_text("".join(usage))
    return folder


def commands(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    names = "|".join([*COMMANDS, "inspect"])
    lines = re.findall(rf"(?:^ *|&& )(?:python -m pipelines\.|vnfcast )((?:{names})\b[^&\n]*)", text, re.M)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) and page.name not in TESTED_APART], ids=lambda page: page.name
)
def test_the_commands_of_a_page_run_in_order(command, tutorial_folder, page):
    """Those that need a cluster or a download are only checked here, and are run by tests of their own."""
    shutil.copytree(tutorial_folder, ".", ignore=shutil.ignore_patterns("mlflow.db*", "mlruns"), dirs_exist_ok=True)
    write_files_of(page.read_text(encoding="utf-8"))
    for name, *arguments in commands(page):
        if name == "inspect":
            inspect(arguments)
        elif any(argument.startswith("cluster=") or "chronos" in argument for argument in arguments):
            keys = [item.partition(",")[0] for item in arguments if "=" in item and item != "site=site.yaml"]
            assert load_settings(name, *keys)
        else:
            given = {argument.partition("=")[0] for argument in arguments}
            brief = [x for x in BRIEF.get(name, []) if x.partition("=")[0] not in given and "from_run" not in given]
            if name in ("place", "capacity") and "site" in given:
                brief.append("forecast=forecast")  # The copy has no MLflow store that knows the latest.
            assert "Results:" in command(name, *arguments, *brief)
