"""Each step says what it does, and has a reason of its own with figures. The figures are worked by hand."""

from dataclasses import replace

import pytest

from placement.explain.change_list import list_actions
from placement.explain.evidence import gather_evidence
from placement.explain.step_reasons import explain_steps
from placement.model.plan import Instance, Plan
from placement.planning.operating_cost import Costs
from tests.placement.test_evidence import APART, EVENING, TOGETHER, evening, on_a_line


def explained(planner, scenarios, current, plan):
    """Return the steps from one plan to another, with the evidence of these scenarios."""
    problem = planner.problem(scenarios.mean)
    evidence = gather_evidence(planner, scenarios, current, plan, EVENING)
    actions = list_actions(problem, current, plan)
    return explain_steps(problem, current, plan, actions, moves=evidence.moves, rejections={}, evidence=evidence)


def test_a_move_its_reroute_and_its_stop_each_have_their_own_reason():
    planner = replace(on_a_line(overhead={"memory": 0}), costs=Costs(currency="EUR"))
    steps = explained(planner, evening(), TOGETHER, APART)
    assert [step.instruction for step in steps] == [
        "Move function fw (service s1) from server a/0 to server b/0",
        "Reroute demand d1",
        "Stop function fw (service s1) on server a/0",
    ]
    move, reroute, stop = (step.reason for step in steps)
    assert move.startswith("without it, server a/0 would be at 112% at 19:00; the move saves 88")
    assert move.endswith(" EUR over 12 hours")
    assert reroute == "takes its traffic to fw on b/0 (step 1): server a/0 would be at 112% at 19:00"
    assert stop.startswith("it is replaced by the one on b/0 (step 1)")


def test_a_stop_says_what_it_saves():
    planner = replace(on_a_line({"fixed_cost": 2.0}), costs=Costs(replica_hour=1.5, currency="€"))
    with_spare = replace(APART, standby=(Instance("s0", 0, "c/0"),))
    (stop,) = explained(planner, evening(), with_spare, APART)
    saving = 12 * (1.5 + 2.0)
    assert stop.reason == (
        f"it carries nothing, and stopping it saves €{saving:.0f} over 12 hours, with server c/0 switched off"
    )


def test_a_load_has_a_range_in_each_step_of_the_forecast():
    risk = gather_evidence(on_a_line(), evening(), None, TOGETHER, EVENING).plan.risks[0]
    at_six, at_seven = risk.loads
    assert (at_six.time.hour, at_seven.time.hour) == (18, 19)
    assert at_six[1:] == pytest.approx((0.6, 0.6, 0.6))
    assert at_seven[1:] == pytest.approx((0.6, 1.12, 1.12))
    assert (risk.peak, risk.peak_when) == (at_seven, "at 19:00")


def test_the_hours_after_the_forecast_are_named_by_a_time():
    risk = gather_evidence(on_a_line(), evening(45), Plan(), TOGETHER, EVENING).plan.risks[0]
    assert (risk.time, risk.when) == (None, "after 19:00")
