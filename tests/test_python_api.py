"""The manual's script does with public names what the commands do."""

import ast
import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import placement
from placement import (
    Lookahead,
    Oracle,
    PlacementError,
    SeriesMapping,
    load_infrastructure,
    read_plan,
    recommend,
    replay,
)
from tests.test_docs import ROOT, blocks

SCRIPT = blocks("python-api.md", "python")[0]


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    from pipelines.cli.example import example

    example([str(tmp_path / "demo")])
    monkeypatch.chdir(tmp_path)

    def run(script=SCRIPT):
        with monkeypatch.context() as inside:
            inside.chdir(tmp_path / "demo")
            exec(script, names := {})
        return SimpleNamespace(**names)

    return run


def test_the_script_is_short_and_imports_only_public_names():
    assert len(SCRIPT.splitlines()) <= 22
    imports = [node for node in ast.walk(ast.parse(SCRIPT)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {node.module for node in imports} == {"forecasting", "placement"}


def test_the_script_gives_the_plan_and_the_bills_of_the_commands(notebook, command, capsys):
    found = notebook()
    printed = capsys.readouterr().out
    assert found.advice.summary in printed
    assert found.last_week.summary in printed

    site = "site=demo/site.yaml"
    command("train", site, "outlook.months=0", "output_dir=forecast")
    assert found.advice.summary in command("place", site, "output_dir=plan").replace("\n", " ")
    assert found.advice.plan == read_plan("plan/plan.json")
    assert list(found.advice.to_frame()["why"]) == list(pd.read_csv("plan/actions.csv")["why"])
    assert found.advice.expected_cost == pytest.approx(
        json.loads(Path("plan/metrics.json").read_text())["expected_cost"]
    )

    policies = "policies=[recent_peak,lookahead]"
    command("replay", site, policies, "holdout=168", "seeds=1", "jobs=1", "cautions=[]", "output_dir=replay")
    bills = pd.read_csv("replay/policies.csv", index_col="policy")["total_cost"]
    assert found.last_week.to_frame()["total_cost"].to_dict() == pytest.approx(bills.to_dict())
    assert found.last_week.bills.sum(axis=1).to_dict() == pytest.approx(bills.to_dict())


def test_the_manual_goes_on_to_capacity_and_the_export(notebook, tmp_path):
    found = notebook("\n".join([SCRIPT.partition("policies =")[0], *blocks("python-api.md", "python")[1:3]]))
    assert found.orders["cost"].sum() == found.capacity.purchase.cost > 0
    assert list((tmp_path / "demo" / "deploy").glob("*/kustomization.yaml"))


def test_advice_goes_on_from_its_own_plan_and_refuses_what_it_cannot_do(notebook):
    found = notebook(SCRIPT.partition("policies =")[0])
    again = recommend(found.infrastructure, found.scenarios, current=found.advice.plan, state=found.advice.state)
    assert (again.changed, again.actions) == (False, ())
    with pytest.raises(PlacementError, match="can only be replayed"):
        recommend(found.infrastructure, found.scenarios, policy=Oracle())
    with pytest.raises(PlacementError, match="horizon=2 ends before"):
        replay(found.infrastructure, found.traffic, {"a": Lookahead()}, model=found.model, holdout=12, horizon=2)


def test_series_in_another_unit_are_planned_in_mbit_per_second():
    mapping = SeriesMapping(ends={"web": ("1", "2")}, scale=8)
    infrastructure = load_infrastructure(
        "n7", traffic={"web": 10}, services=placement.generate_catalogue, mapping=mapping
    )
    demand = infrastructure.problem().demand["web"]
    assert (demand.source, demand.target, demand.rate) == ("1", "2", 80)


def test_the_api_reference_is_up_to_date():
    generator = runpy.run_path(ROOT / "docs" / "make_api.py")
    for package in generator["PACKAGES"]:
        stored = (generator["FOLDER"] / f"{package}.md").read_text(encoding="utf-8")
        assert generator["page"](package) == stored, "Run python docs/make_api.py"
