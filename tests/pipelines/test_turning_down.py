"""How a step that is turned down gets from the command line, or from an edited table, to the next plan."""

import json

import pandas as pd
import pytest

from pipelines.cli.arguments import quoted
from placement import Plan, write_plan, write_problem
from tests.placement.test_step_limits import one_site, running


@pytest.mark.parametrize(
    ("typed", "passed"),
    [
        ("turn_down=reroute Zürich>Bern for 2d", "turn_down=['reroute Zürich>Bern for 2d']"),
        ("turn_down=[stop fw#2 of web on a/0, reroute x]", "turn_down=['stop fw#2 of web on a/0','reroute x']"),
        ("turn_down=['reroute a,b']", "turn_down=['reroute a,b']"),
    ],
)
def test_a_name_arrives_as_it_was_copied(typed, passed):
    assert quoted(typed, sweep=False) == passed


def test_a_stop_that_is_undone_in_the_table_is_not_proposed_again(command, metrics, tmp_path):
    problem = one_site({"dear": 90, "free": 0}, {"x": 10})
    current = Plan.serving(problem, running(problem, x="free").routes, standby=running(problem, x="dear").instances)
    write_problem(problem, tmp_path / "problem.json")
    write_plan(current, tmp_path / "today.json")
    keys = "problem=problem.json", "solver=search", "iterations=50"

    command("place", *keys, "previous=today.json", "output_dir=first")
    assert list(pd.read_csv(tmp_path / "first/actions.csv")["name"]) == ["stop fw of x on dear"]
    with (tmp_path / "first/running.csv").open("a") as table:
        table.write("x,fw,dear\n")

    command("place", *keys, "previous=first/running.csv", "output_dir=second")
    command("place", *keys, "previous=second", "output_dir=third")
    assert metrics("second")["steps"] == metrics("third")["steps"] == 0
    assert list(json.loads((tmp_path / "third/turned_down.json").read_text())["ends"]) == ["stop fw of x on dear"]
