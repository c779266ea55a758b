"""What `capacity` says of today's own routes, of the rule that runs short, and of planning again in a what-if."""

from dataclasses import replace

import pytest

from placement import Instance, Plan, Rules, Search, Stop, WhatIf, check, plan_capacity
from placement.reliability.failures import try_what_ifs
from tests.placement.problems import along, line, random_problem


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


def test_in_a_what_if_a_rule_gives_way_before_the_traffic_and_is_reported():
    problem = ruled(line([70], link=1000), fill=0.8)
    grown = [WhatIf("case", f"at {rate}", problem.with_rates({"d0": rate}), sudden=False) for rate in (75, 90, 120)]
    analysis = try_what_ifs(grown, on_b(problem))
    assert [case.lost_after for case in analysis.failures] == pytest.approx([0, 0, 20])
    assert [[rule.amount for rule in case.unmet_rules] for case in analysis.failures] == [[], [0.9], [1.2]]
    assert 'In 2 of 3, a rule gives way to the traffic, as in "at 90": server b/0 is at 90.0%' in str(analysis)


def test_a_what_if_that_no_fallback_can_carry_is_served_all_the_same():
    problem = ruled(line([40], link=1000), survive="server")
    _, large, small = problem.network.servers
    servers = large, replace(small, capacity={"cpu": 60})
    problem = replace(problem, network=replace(problem.network, servers=servers))
    doubled = WhatIf("case", "doubled", problem.with_rates({"d0": 90}), sudden=False)
    (case,) = try_what_ifs([doubled], on_b(problem, standby=[Instance("web", 0, "c/0")])).failures
    assert case.lost_after == 0
    assert [(rule.rule, rule.failure, rule.amount) for rule in case.unmet_rules] == [("survive", "b/0", 1.5)]


@pytest.mark.parametrize("seed", range(12))
def test_planning_again_never_loses_more_than_doing_nothing(seed):
    problem, _ = random_problem(seed)
    plan = Search(1, bound=False).solve(problem, stop=Stop(iterations=200)).plan
    tripled = problem.with_rates({name: 3 * demand.rate for name, demand in problem.demand.items()})
    (case,) = try_what_ifs([WhatIf("case", "tripled", tripled, sudden=False)], plan).failures
    assert case.lost_after <= case.lost_at_once * (1 + 1e-6)


def test_what_ifs_start_from_todays_routes_even_if_those_are_overloaded():
    problem = line([60, 60], link=1000)
    same = WhatIf("case", "same", problem, sudden=False)
    (case,) = plan_capacity(problem, current=on_b(problem), what_if=[same], effort=0.1).what_ifs.failures
    assert (case.lost_at_once, case.lost_after) == pytest.approx((20, 0))
