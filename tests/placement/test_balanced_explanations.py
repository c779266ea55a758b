"""Rejections, shortages, move reasons and rule conflicts with split traffic and site-wide pools."""

from dataclasses import replace

import pytest

from placement import (
    Plan,
    RuleConflictError,
    Shortage,
    check,
    explain_moves,
    explain_rejections,
    refuse_conflicts,
    shortfall,
)
from placement.solvers.conflicts import required_standby
from tests.placement.test_balanced_actions import DPI, UPF, planned, posed, sites

OWN_POOL = replace(UPF, pool=replace(UPF.pool, balance="server"))


def reason_for_x(problem, plan=None):
    plan = plan or planned(problem)
    return explain_rejections(problem, plan, check(problem, plan))["x"]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (posed({"a1": 60, "a2": 60}, {"x": 80}, split=2), "each function fits alone"),
        (posed({"a1": 30, "a2": 30, "a3": 30}, {"x": 80}, split=2), "no 2 servers together are large enough"),
        (posed({"a1": 30, "a2": 30}, {"x": 80}, split=4), "all servers together are too small for dpi"),
        (posed({"a1": 60, "a2": 60}, {"x": 80}, [replace(DPI, replicable=False)], split=2), "make it replicable"),
        (posed({"a1": 4, "a2": 4}, {"x": 80}, [OWN_POOL], split=2), "each function fits alone"),
        (posed({"a1": 4, "a2": 4}, {"x": 80}, [UPF]), "each function fits alone"),
        (posed({"a1": 4, "b1": 4}, {"x": 80}, [UPF]), "no site is large enough for upf"),
        (posed({"a1": 4, "b1": 4}, {"x": 80}, [UPF], split=2), "each function fits alone"),
        (posed({"a1": 4, "a2": 4}, {"x": 50}, [UPF], survive="server"), "at this rate and a spare server"),
        (posed({"a1": 4, "b1": 4}, {"x": 5}, [UPF], survive="server"), "no site has two servers"),
        (posed({"a1": 9}, {"x": 80}, [replace(UPF, max_instances=7)]), "at least 8 instances with it: raise its max_"),
        (replace(posed({"b1": 99}, {"x": 80}, split=2), network=sites({"b1": 99}, link=30)), "narrower than 1/2"),
    ],
)
def test_a_rejection_allows_for_what_divides_the_demand(problem, words):
    assert words in reason_for_x(problem)


@pytest.mark.parametrize(("size", "words"), [(35, "each function fits alone"), (45, "servers on its routes are full")])
def test_a_site_wide_pool_has_its_own_slack_and_the_free_room_of_its_site(size, words):
    problem = posed({"a1": 4, "a2": 4}, {"x": size, "y": 45}, [UPF])
    assert words in reason_for_x(problem, planned(problem, {"a1": 3, "a2": 2}, y={"a": 1}))


def test_room_in_too_many_places_asks_for_a_higher_split():
    problem = posed({"a1": 90, "a2": 30, "a3": 30}, {"x": 80, "y": 45}, split=2)
    assert "in more than 2 places: raise split" in reason_for_x(problem, planned(problem, y={"a1": 1}))


@pytest.mark.parametrize(
    ("problem", "lacking"),
    [
        (posed({"a1": 60, "a2": 30}, {"x": 100}, split=2), 10),
        (posed({"a1": 4, "a2": 4}, {"x": 100}, [UPF]), 2),
        (posed({"a1": 4, "b1": 4}, {"x": 100}, [UPF], split=2), 2),
        (posed({"a1": 4, "a2": 4}, {"x": 100}, [OWN_POOL], split=2), 2),
        (posed({"a1": 4, "a2": 4}, {"x": 50}, [UPF], survive="server"), 2),
    ],
)
def test_only_what_all_servers_together_lack_is_short(problem, lacking):
    shortages = shortfall(problem, planned(problem)).shortages
    assert sum(shortage.amount for shortage in shortages) == pytest.approx(lacking)


def test_a_site_wide_pool_can_be_short_of_licences():
    problem = posed({"a1": 9}, {"x": 80}, [replace(UPF, max_instances=7)])
    assert shortfall(problem, planned(problem)).shortages == (Shortage("function", "upf", "max_instances", 1),)


def test_a_move_is_undone_with_its_share_and_its_site_wide_pool():
    problem = posed({"a1": 60, "a2": 60, "a3": 45, "b1": 8}, {"x": 80}, [UPF, DPI], split=2)
    previous = planned(problem, {"b1": 8}, x={"b a1": 0.5, "b a3": 0.5})
    plan = planned(problem, {"b1": 8}, x={"b a1": 0.25, "b a2": 0.75})
    (move,) = explain_moves(problem, previous, plan)
    assert (move.rate, move.reason) == (60, "makes room for others: a3 would be at 133%")


@pytest.mark.parametrize(
    ("function", "rules", "words"),
    [
        (UPF, {"pin": ["web"], "drain": ["a1"]}, "pin and drain conflict: the drained server a1 runs the pinned web"),
        (OWN_POOL, {"pin": ["web"], "drain": ["a1"]}, "pin and drain conflict"),
        (UPF, {"pin": ["web"], "fill": 0.5}, "take 75% of it. Raise fill to 0.75, or unpin web"),
        (UPF, {"pin": ["web"], "max_per_server": 2}, "need 3 instances on a1"),
        (replace(UPF, max_instances=2), {"pin": ["web"]}, "need 3 instances of upf"),
        (replace(UPF, max_instances=3, min_instances=2), {"pin": ["web"]}, "pin, min_instances and max_instances"),
        (replace(UPF, max_instances=1), {"survive": "node"}, "survive and max_instances conflict"),
        (UPF, {"survive": "server", "drain": ["a2"]}, "needs 2 servers at one site.*Take a2 out of drain"),
        (replace(UPF, min_instances=4), {}, "upf needs 4 servers, and 3 can run it"),
        (UPF, {"drain": ["a1"], "max_moves": 0}, "the pooled upf must move.*Raise max_moves to at least 1"),
    ],
)
def test_rules_on_pools_that_conflict_are_named(function, rules, words):
    problem = posed({"a1": 4, "a2": 4, "b1": 4}, {"x": 20}, [function], **rules)
    with pytest.raises(RuleConflictError, match=words):
        refuse_conflicts(problem, Plan.serving(problem, (), {("upf", "a1"): 3}))


def test_solvers_refuse_pinned_pooled_instances_that_cannot_stay():
    problem = posed({"a2": 4}, {"x": 20}, [UPF], pin=["web"])
    with pytest.raises(RuleConflictError, match="pin cannot keep the pooled upf on a1: server a1 is gone"):
        required_standby(problem, Plan.serving(problem, (), {("upf", "a1"): 3}))


def test_rules_on_pools_that_can_be_kept_pass():
    function = replace(UPF, min_instances=2, max_instances=4)
    problem = posed({"a1": 4, "a2": 4}, {"x": 10}, [function], pin=["web"], survive="server", max_moves=0)
    refuse_conflicts(problem, Plan.serving(problem, (), {("upf", "a1"): 3}))
