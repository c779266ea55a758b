"""The verdict on advice, when a plan may be called optimal, and amounts that would overflow."""

from dataclasses import replace

import pytest

from placement import (
    Auto,
    Costs,
    Demand,
    Greedy,
    Lookahead,
    Milp,
    Outcome,
    PlacementError,
    Plan,
    Route,
    Search,
    Status,
    Stop,
    judge,
    recommend_for_problem,
)
from placement.advice.asking import ask
from placement.model.distance import DistanceCost
from tests.placement.problems import line, random_problem
from tests.placement.test_asking import START, make_world
from tests.placement.test_heuristics import HEURISTICS

BRIEF = Stop(iterations=50)
NO_TIME = Stop(seconds=1e-4)


@pytest.fixture(scope="module")
def steady():
    """Advice to keep a plan that serves everything."""
    first = recommend_for_problem(line(), stop=BRIEF)
    return recommend_for_problem(line(), current=first.plan, stop=BRIEF, moves="needed")


@pytest.fixture(scope="module")
def hurried():
    """A policy's first plan, for which it had no time."""
    planner, recording = make_world(6)
    return ask(Lookahead(), replace(planner, stop=NO_TIME), recording.draw_scenarios(START))


def test_nothing_has_to_change_only_if_no_file_does(steady):
    assert (steady.outcome, steady.outcome.exit_status) == (Outcome.NOTHING_TO_DO, 0)
    verdict = judge(steady, changed_files=2)
    assert (verdict.outcome, verdict.outcome.exit_status) == (Outcome.CHANGES_PROPOSED, 3)
    assert verdict.headline == "The export changes 2 files, though the current plan stays."


def test_a_current_plan_that_is_only_assumed_is_a_change(steady):
    verdict = judge(steady, had_plan=False)
    assert verdict.headline == (
        "No current plan was given, so a first placement for the last observed traffic stands in for it. "
        "It needs no change, and runs 1 instance to serve the one demand."
    )


def test_traffic_that_is_not_served_comes_before_the_steps():
    verdict = judge(recommend_for_problem(line((60, 60)), stop=BRIEF))
    assert (verdict.outcome, verdict.outcome.exit_status) == (Outcome.TRAFFIC_AT_RISK, 4)
    assert verdict.headline.startswith("60 Mbit/s (50.0%) is not served")
    assert verdict.changes_proposed


def test_the_summary_gives_delay_and_backbone_load_before_and_after():
    detour = Route("d0", "web", ("c/0",), (("a", "b", "c"), ("c", "b")))
    problem = line(link=1000)
    demand = replace(problem.demand["d0"], target="b")
    problem = replace(problem, services=(replace(problem.services[0], demands=(demand,)),), weights={"hops": 1000})
    summary = recommend_for_problem(problem, current=Plan((detour,)), stop=BRIEF).summary
    assert "The mean delay goes from 3 ms to 1 ms, and the backbone's load goes from 120 Mbit/s to 40 Mbit/s" in summary


def test_an_overload_is_likely_above_max_chance(hurried):
    chance = hurried.risks[0].chance
    assert str(hurried.risks[0]) in judge(hurried, max_chance=chance / 2).summary
    assert "too likely" not in judge(hurried, max_chance=chance).summary


def test_the_plan_of_a_policy_is_never_called_optimal(hurried):
    assert (hurried.result.status, hurried.result.bound, hurried.result.gap) == (Status.FEASIBLE, None, None)
    assert any("time ran out" in notice for notice in hurried.notices)


@pytest.mark.parametrize("seed", range(3))
def test_no_solver_that_is_cut_short_claims_more_than_is_true(seed):
    problem, previous = random_problem(seed, services=2, demands=2)
    optimum = Milp().solve(problem, previous, stop=Stop(60)).objective

    answers = 0
    for solver in [Auto(1), Search(1), Milp(), Greedy(), *HEURISTICS]:
        try:
            result = solver.solve(problem, previous, stop=NO_TIME)
        except PlacementError:  # It does not support this problem.
            continue
        answers += 1
        assert (result.bound or 0.0) <= optimum + 1e-5, solver
        assert result.status is not Status.OPTIMAL or result.objective == pytest.approx(optimum), solver
    assert answers >= 4


@pytest.mark.parametrize(
    "make",
    [
        lambda amount: Costs(overload=amount),
        lambda amount: Lookahead(caution=amount),
        lambda amount: Lookahead(payback=amount),
        lambda amount: Demand("d", "a", "b", amount),
        lambda amount: DistanceCost(constant=amount),
        lambda amount: replace(line(), weights={"cloud": amount}),
    ],
)
def test_an_amount_that_would_overflow_is_refused(make):
    with pytest.raises(PlacementError, match="too large"):
        make(1e308)
