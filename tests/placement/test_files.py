import json

import pytest
from hypothesis import given

from placement import PlacementError, Plan, read_plan, read_problem, write_plan, write_problem
from tests.placement.problems import line, random_problem, seeds

YAML = """
format: 1
nodes: [{id: 007}, {id: no, transit: false}]
links: [{source: 007, target: no, capacity: 1e3}, {source: no, target: 007, capacity: null}]
servers: [{id: 1, node: 007, capacity: {cpu: 10}}]
functions: [{id: fw, load: {cpu: 0.5}}]
services: [{id: web, chain: [fw], demands: [{id: d, source: 007, target: no, rate: 8}]}]
"""


@given(seeds)
def test_problems_and_plans_come_back_as_written(tmp_path, seed):
    problem, plan = random_problem(seed)
    write_problem(problem, tmp_path / "problem.json.gz")
    write_plan(plan or Plan(), tmp_path / "plan.json")
    assert read_problem(tmp_path / "problem.json.gz") == problem
    assert read_plan(tmp_path / "plan.json") == (plan or Plan())


def test_an_empty_plan_has_every_key(tmp_path):
    write_plan(Plan(), tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text()) == {"format": 1, "routes": [], "rejected": [], "sync": []}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_keeps_names_as_text_and_applies_the_defaults(tmp_path, encoding):
    (tmp_path / "problem.yaml").write_text(YAML, encoding)
    problem = read_problem(tmp_path / "problem.yaml")
    assert [(node.id, node.transit) for node in problem.network.nodes] == [("007", True), ("no", False)]
    assert [link.capacity for link in problem.network.links] == [1000, float("inf")]
    assert [problem.weight(term) for term in ("cloud", "hops", "rejected")] == [1, 0, 1e6]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("capacity: 1e3", "capcity: 1e3", r'links\[0\]: unknown key "capcity". Did you mean "capacity"'),
        ("rate: 8", "rate: fast", r"services\[0\].demands\[0\].rate: 'fast' is not a number"),
        ("rate: 8", "rate: -8", r"demands\[0\]: Demand d has rate -8"),
        ("rate: 8", "rate: nan", r"Demand d has rate nan"),
        (", rate: 8", "", 'the key "rate" is missing'),
        ("chain: [fw]", "chain: [fww]", 'uses the function "fww", which does not exist. Did you mean "fw"'),
        ("format: 1", "format: 2", "Upgrade vnfcast"),
        ("format: 1", "weights: {migration: 1}", 'Did you mean "migrations"'),
        ("format: 1", "a: b: c", "line 2: not valid YAML"),
        ("format: 1", "x: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("{id: no, transit: false}", "{id: 007}", 'Node "007" appears 2 times'),
    ],
)
def test_a_bad_file_is_named_with_place_and_cause(tmp_path, right, wrong, message):
    (tmp_path / "problem.yaml").write_text(YAML.replace(right, wrong))
    with pytest.raises(PlacementError, match=rf"problem\.yaml.*{message}"):
        read_problem(tmp_path / "problem.yaml")


def test_a_missing_or_cut_file_is_an_error(tmp_path):
    with pytest.raises(PlacementError, match="No such file"):
        read_plan(tmp_path / "plan.json")
    write_problem(line(), path := tmp_path / "problem.json.gz")
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(PlacementError, match="cannot be read"):
        read_problem(path)
