"""The records of the rules and of the cost terms agree with the checker, the config and the manual."""

from dataclasses import fields, replace

import pytest
import yaml
from hypothesis import given

from placement import Instance, Plan, Rules, check, left_alone
from placement.model.problem import COUNTED_TERMS, PRICED_TERMS, RUNNING_TERMS, TERMS
from placement.model.rules import ALL_RULES
from placement.model.terms import COST_TERMS
from placement.planning.rule_changes import RuleChanges
from tests.placement.problems import along, any_problem, line, ruled_problem, seeds
from tests.test_docs import ROOT

ON_A = Plan((along("d0", "a"),))


@pytest.mark.parametrize(
    ("problem", "place", "excess"),
    [
        (line(link=500, cpu=32), ("capacity", "server", "b/0"), 0.25),
        (replace(line(link=500), rules=Rules(fill=0.3)), ("fill", "server", "b/0"), 0.1),
        (replace(line(), rules=Rules(drain=["c/0"])), ("drain", "server", "c/0"), 1),
        (replace(line(), rules=Rules(pin=["web"])), ("pin", "position", "fw of web"), None),
        (replace(line(), rules=Rules(max_moves=0)), ("max_moves", "plan", ""), 1),
        (replace(line(), rules=Rules(survive="node")), ("survive", "node", "b"), None),
        (line(min_instances=5), ("min_instances", "position", "fw of web"), 3),
        (line(max_instances=0), ("max_instances", "function", "fw"), 2),
        (line(replicable=False), ("replicable", "position", "fw of web"), 1),
    ],
)
def test_a_violation_says_where_and_by_how_much(problem, place, excess):
    plan = Plan.serving(problem, [along("d0", "b")], standby=[Instance("web", 0, "c/0")])
    assessment = check(problem, plan, ON_A)
    (violation,) = assessment.violations
    assert (violation.rule, violation.kind, violation.name) == place
    assert violation.excess == pytest.approx(excess)
    assert assessment.faults == (str(violation),)


@given(any_problem, seeds)
def test_a_rule_that_is_relaxed_is_neither_in_use_nor_violated(pose, seed):
    problem, previous = ruled_problem(seed, pose)
    plan = left_alone(problem, previous or Plan())
    violated = {violation.rule for violation in check(problem, plan).violations}
    assert violated <= {rule.name for rule in problem.rules_in_use}

    for rule in problem.rules_in_use:
        if rule.diagnosis_rank is None and rule.holds_in_emergency:
            continue  # Nothing ever relaxes it.
        relaxed = rule.relaxed(problem)
        assert not rule.in_use(relaxed)
        kept = left_alone(relaxed, plan)  # Only a listed path may pass a node that allows no transit.
        assert rule.name not in {violation.rule for violation in check(relaxed, kept).violations}


def test_each_setting_has_a_record_and_a_key():
    assert {field.name for field in fields(Rules)} <= {rule.name for rule in ALL_RULES}
    keys = yaml.safe_load((ROOT / "conf/command/rules.yaml").read_text())["rules"]
    assert set(keys) == {field.name for field in fields(RuleChanges)}


def test_each_record_has_a_name_of_its_own_and_a_description():
    for records in (ALL_RULES, COST_TERMS):
        assert len({record.name for record in records}) == len(records)
        assert all(record.description for record in records)


def test_the_checker_scores_each_term_and_the_manual_lists_it():
    assert set(check(line(), ON_A).terms) == set(TERMS)
    assert set(RUNNING_TERMS) < set(PRICED_TERMS) <= set(TERMS) - set(COUNTED_TERMS)
    manual = (ROOT / "docs/reference/formats.md").read_text()
    assert [term for term in TERMS if f"`{term}`" not in manual] == []
