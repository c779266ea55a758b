"""A daily plan does not take back the last week's changes without a reason."""

from dataclasses import replace

import numpy as np
import pytest

from placement import Function, Lookahead, Plan, PolicyState, Pool, Route, Rules, Server
from placement.simulation.observation import Observation, RecordedForecasts
from tests.placement.test_lower_bound import FIREWALL, planner_for

LEGS = ("A",), ("A", "B")
POOLED = Function("fw", pool=Pool(100, {"cpu": 50}))


def planner_with(cheap, period=24, size=100, function=FIREWALL, **rules):
    """One demand, and two servers of which one is far cheaper. The cheap one has this size."""
    dear = "b" if cheap == "a" else "a"
    servers = [Server(cheap, "A", {"cpu": size}), Server(dear, "A", {"cpu": 100}, price={"cpu": 1})]
    planner = planner_for(servers, [function], [(("fw",), ("x",))])
    return replace(planner, infrastructure=replace(planner.infrastructure, rules=Rules(**rules)), period=period)


def server_chosen(policy, planner, server, day, rate=50.0):
    current = Plan.serving(planner.problem(np.array([rate])), [Route("x", "s0", (server,), LEGS)])
    mean = np.full((1, 1, 24), rate)
    forecasts = RecordedForecasts(np.array([1]), mean, mean)
    observation = Observation(mean[:, 0, :1], forecasts, current, scheduled=True, hour=24.0 * day)
    return policy.decide(observation, planner).route["x"].servers[0]


def after_a_move_to_b(period=24, **rules):
    policy = Lookahead()
    assert server_chosen(policy, planner_with("b", period, **rules), "a", day=0) == "b"
    return policy


@pytest.mark.parametrize(("day", "rate", "server"), [(1, 50, "b"), (7, 54, "b"), (8, 50, "a"), (1, 30, "a")])
def test_a_move_is_taken_back_only_after_a_week_or_at_other_traffic(day, rate, server):
    assert server_chosen(after_a_move_to_b(), planner_with("a"), "b", day, rate) == server


def test_a_move_is_taken_back_if_a_rule_needs_it():
    assert server_chosen(after_a_move_to_b(), planner_with("a", drain=("b",)), "b", day=1) == "a"


def test_a_move_is_taken_back_if_an_overload_needs_it():
    assert server_chosen(after_a_move_to_b(), planner_with("b", size=45), "b", day=1) == "a"


def test_what_left_a_drained_server_may_return():
    assert server_chosen(after_a_move_to_b(drain=("a",)), planner_with("a"), "b", day=1) == "a"


def test_plans_for_less_than_a_day_stay_free():
    assert server_chosen(after_a_move_to_b(period=6), planner_with("a", period=6), "b", day=1) == "a"


def test_the_memory_goes_from_one_run_to_the_next(tmp_path):
    after_a_move_to_b().remember().save(tmp_path / "state.json")
    policy = Lookahead()
    policy.recall(PolicyState.load(tmp_path / "state.json"))
    assert server_chosen(policy, planner_with("a"), "b", day=1) == "b"


def test_a_state_from_before_the_memory_opens(tmp_path):
    (tmp_path / "state.json").write_text('{"format": 1, "policy": "Lookahead"}')
    policy = after_a_move_to_b()
    policy.recall(PolicyState.load(tmp_path / "state.json"))
    assert server_chosen(policy, planner_with("a"), "b", day=1) == "a"


def test_a_demand_does_not_return_to_the_pool_that_it_left():
    policy = Lookahead()
    assert server_chosen(policy, planner_with("b", function=POOLED), "a", day=0) == "b"
    assert server_chosen(policy, planner_with("a", function=POOLED), "b", day=1) == "b"
    assert server_chosen(Lookahead(), planner_with("a", function=POOLED), "b", day=1) == "a"
