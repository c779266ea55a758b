"""What `capacity` says of today's own routes, of the rule that runs short, and of planning again in a what-if."""

from dataclasses import replace

import pytest

from placement import Instance, Plan, Rules, check, plan_capacity
from tests.placement.problems import along, line


def ruled(problem, **rules):
    return replace(problem, rules=Rules(**rules))


def on_b(problem, **options):
    return Plan.serving(problem, [along(name, "b") for name in problem.demand], **options)


def test_a_spare_adds_nothing_to_the_headroom_on_todays_routes():
    problem = ruled(line([20, 20], cpu=100, link=1000), fill=0.8)
    result = plan_capacity(problem, current=on_b(problem, standby=[Instance("web", 0, "c/0")]), effort=0.1)
    assert [result.metrics[name] for name in ("max_scale_unchanged", "max_scale_kept")] == [2, 4]
    assert "the rule fill (at 2.1 times today's traffic, server b/0 is at 84.0%" in result.answers["Headroom"]
    assert "nothing kept as a spare, it carries 4 times today's traffic." in result.answers["Headroom"]


def test_survive_counts_on_todays_routes_and_says_where_and_by_how_much_it_runs_short():
    problem = ruled(line([20, 20], link=1000), survive="server")
    _, large, small = problem.network.servers
    servers = large, replace(small, capacity={"cpu": 60})
    problem = replace(problem, network=replace(problem.network, servers=servers))
    result = plan_capacity(problem, current=on_b(problem, standby=[Instance("web", 0, "c/0")]), effort=0.1)

    for headroom in (result.headroom.on_todays_routes, result.headroom.with_moves):
        assert headroom.scale == pytest.approx(1.5, rel=0.01)
        assert headroom.short_of.startswith("the rule survive (at 1.5")
        assert "without server b/0, server c/0 is at 10" in headroom.short_of
        assert check(result.problem_at(headroom.scale), headroom.plan).valid


def test_routes_that_break_a_rule_have_no_headroom():
    problem = ruled(line([20, 20]), drain=("b/0",))
    result = plan_capacity(problem, current=on_b(problem), effort=0.1)
    assert "breaks a limit or rule at any rate, held back by the rule drain" in result.answers["Headroom"]
