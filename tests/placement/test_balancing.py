"""Split traffic and site-wide pools in the checker and the search."""

from collections import Counter
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from placement import (
    Auto,
    Demand,
    Function,
    Instance,
    Link,
    Network,
    Node,
    PlacementError,
    Plan,
    Pool,
    Problem,
    Route,
    RuleConflictError,
    Rules,
    Search,
    Server,
    Service,
    Stop,
    Uncertainty,
    check,
    read_plan,
    read_problem,
    write_plan,
    write_problem,
)
from placement.model.current_plan import left_alone
from placement.model.plan import pool_counts
from placement.solvers.balancing.descent import Descent
from placement.solvers.balancing.packing import Packing, pool_needs
from placement.solvers.balancing.shares import tidy_shares
from placement.solvers.base import Clock
from placement.solvers.conflicts import required_standby
from tests.placement.problems import balanced_brute_force, balanced_problem

BRIEF = Stop(iterations=300)
SEARCH = Search(1, bound=False)  # so that no proof follows
DPI = Function("dpi", {"cpu": 1}, {"cpu": 2})
UPF = Function("upf", pool=Pool(10, {"cpu": 10}, balance="node"))


def one_site(function, rate, cpus=(60, 60, 60), *, split=1, **rules):
    servers = tuple(Server(f"a{number}", "a", {"cpu": cpu}) for number, cpu in enumerate(cpus))
    service = Service("net", (function.id,), (Demand("d", "a", "a", rate),), split=split)
    return Problem(Network((Node("a"),), (), servers), (function,), (service,), rules=Rules(**rules))


def sites(count, rate, function=UPF, **rules):
    """Sites with two servers of 60 each, all joined. Each has a demand, whose hops have a price."""
    names = "abcdef"[:count]
    links = tuple(Link(start, end) for start in names for end in names if start != end)
    servers = tuple(Server(f"{node}{number}", node, {"cpu": 60}) for node in names for number in (0, 1))
    service = Service("net", (function.id,), tuple(Demand(node, node, node, rate) for node in names))
    network = Network(tuple(map(Node, names)), links, servers)
    return Problem(network, (function,), (service,), weights={"hops": 1}, rules=Rules(**rules))


def via(host, share=1):
    return Route("d", "net", (host,), (("a",), ("a",)), share=share)


def pooled(problem, **counts):
    return Plan.serving(problem, [via("a")], {("upf", server): count for server, count in counts.items()})


def solved(problem, previous=None):
    return SEARCH.solve(problem, previous, stop=BRIEF).plan


def counts(plan):
    return {server: size for (_, server), size in plan.pool_sizes.items()}


def test_each_route_counts_as_a_demand_of_its_share():
    usage = check(one_site(DPI, 80, split=2), Plan((via("a0", 0.7), via("a1", 0.3)))).usage
    assert usage.server_share == pytest.approx({"a0": 58 / 60, "a1": 26 / 60})


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ((0.5, 0.4), "do not add up to 1"),
        ((1.2, -0.2), "not all above 0"),
        ((0.4, 0.3, 0.3), "3 routes, above split 2"),
    ],
)
def test_wrong_shares_are_no_plan(shares, message):
    with pytest.raises(PlacementError, match=message):
        check(one_site(DPI, 80, split=2), Plan(tuple(via(f"a{n}", share) for n, share in enumerate(shares))))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"rate": 90}, "the pool of upf at a is at 112.5% of capacity"),
        ({"fill": 0.85}, "the pool of upf at a is at 87.5% of capacity, above fill 0.85"),
        ({"survive": "server"}, "without server a0, under survive, the pool of upf at a is at 233.3% of capacity"),
        ({"drain": ["a1"]}, "server a1 runs upf, against drain"),
        ({"pin": ["net"]}, "upf has lost 2 instances on a2, against pin"),
        ({"max_moves": 1}, "the number of moves is 2, above max_moves 1"),
        ({"function": replace(UPF, min_instances=3)}, "upf runs on 2 servers, below min_instances 3"),
        ({"function": replace(UPF, max_instances=7)}, "the number of upf instances is 8, above max_instances 7"),
    ],
)
def test_the_checker_holds_a_site_wide_pool_to_every_rule(changes, fault):
    plain = one_site(UPF, 70)
    plan, previous = pooled(plain, a0=5, a1=3), pooled(plain, a0=5, a2=2)
    assert check(plain, plan, previous).valid
    assert check(one_site(**{"function": UPF, "rate": 70, **changes}), plan, previous).faults == (fault,)


def test_a_site_wide_pool_refuses_a_load_for_each_mbit():
    with pytest.raises(PlacementError, match=r"cannot have load or delay\.server"):
        replace(UPF, load={"cpu": 1})


def test_the_new_fields_come_back_from_their_files(tmp_path):
    for problem in one_site(DPI, 80, split=2), one_site(UPF, 80):
        plan = solved(problem)
        write_problem(problem, tmp_path / "problem.json")
        write_plan(plan, tmp_path / "plan.json")
        assert (read_problem(tmp_path / "problem.json"), read_plan(tmp_path / "plan.json")) == (problem, plan)


def test_a_demand_takes_as_few_routes_as_will_do():
    assert [len(solved(one_site(DPI, rate, split=4)).routes) for rate in (50, 80, 150, 175)] == [1, 2, 3, 0]


@pytest.mark.parametrize(("rate", "shares"), [(80, None), (86, [58 / 86, 28 / 86])])
def test_shares_follow_servers_of_different_sizes(rate, shares):
    plan = solved(one_site(DPI, rate, (60, 30), split=2))
    assert [route.servers for route in plan.routes] == [("a0",), ("a1",)]
    found = [route.share for route in plan.routes]
    assert found == pytest.approx(shares or np.round(found, 2))


def test_shares_stay_unless_a_change_pays():
    previous = Plan((via("a0", 0.63), via("a1", 0.37)))
    assert solved(one_site(DPI, 80, split=4), previous).routes == previous.routes
    scenarios = Uncertainty(np.array([[60.0, 80]]), np.array([12, 12]))
    found = SEARCH.minimise_expected_cost(one_site(DPI, 70, split=4), previous, scenarios, stop=BRIEF)
    assert found.result.plan.routes == previous.routes


def test_a_peak_that_one_server_cannot_carry_is_split_ahead_of_time():
    scenarios = Uncertainty(np.array([[20.0, 80]]), np.array([20, 4]))
    found = SEARCH.minimise_expected_cost(one_site(DPI, 30, split=4), Plan((via("a0"),)), scenarios, stop=BRIEF)
    assert len(found.result.plan.routes) == 2
    assert check(one_site(DPI, 80, split=4), found.result.plan).valid


def test_a_share_too_small_to_configure_is_dropped_or_raised():
    problem = replace(one_site(DPI, 58.2, split=2), weights={})
    tidied = tidy_shares(problem, None, Plan((via("a0", 0.9965), via("a1", 0.0035))))
    assert [route.share for route in tidied.routes] == [0.99, 0.01]


def test_a_site_wide_pool_carries_more_than_any_one_server():
    assert sum(counts(solved(one_site(UPF, 80))).values()) == 8
    assert sum(counts(solved(one_site(UPF, 80, fill=0.8))).values()) == 10
    assert solved(one_site(UPF, 181)).rejected == ("d",)


def test_what_is_left_of_a_pool_carries_its_load():
    plan = solved(one_site(UPF, 80, survive="server"))
    assert (counts(plan), plan.fallbacks) == ({"a0": 4, "a1": 4, "a2": 4}, ())
    assert solved(one_site(UPF, 121, survive="server")).rejected == ("d",)


def test_other_sites_have_room_for_a_lost_one_and_share_their_spares():
    problem = sites(3, 40, survive="node")
    plan = solved(problem)
    assert (plan.rejected, [fallback.failed for fallback in plan.fallbacks]) == ((), ["a", "b", "c"])
    split = replace(problem, services=(replace(problem.services[0], split=2),))
    assert pool_counts(split, solved(split).pool_sizes) == Counter({("upf", node): 6 for node in "abc"})


def test_a_servers_own_pool_keeps_min_instances_and_survives():
    function = Function("upf", pool=Pool(10, {"cpu": 10}), min_instances=3)
    assert len(counts(solved(one_site(function, 30)))) == 3
    assert sorted(counts(solved(one_site(replace(function, min_instances=1), 30, survive="server"))).values()) == [3, 3]


def test_instances_stay_where_they_run_and_leave_a_drained_server():
    previous = pooled(one_site(UPF, 80), a1=3, a2=5)
    assert counts(solved(one_site(UPF, 80), previous)) == {"a1": 3, "a2": 5}
    assert counts(solved(one_site(UPF, 80, drain=["a1"]), previous)) == {"a0": 3, "a2": 5}
    assert solved(one_site(UPF, 80, drain=["a1"], max_moves=2), previous).rejected == ("d",)
    assert counts(solved(one_site(UPF, 20, pin=["net"]), previous)) == {"a1": 3, "a2": 5}


def test_pools_and_a_services_own_instances_share_the_servers():
    problem = one_site(UPF, 45, (50, 55))
    service = replace(problem.services[0], chain=("upf", "dpi"))
    plan = solved(replace(problem, functions=(UPF, DPI), services=(service,)))
    assert (plan.rejected, len(plan.pooled)) == ((), 5)


def test_a_pool_gets_the_spares_that_its_peak_needs_and_overload_is_served():
    scenarios = Uncertainty(np.array([[20.0, 80]]), np.array([20, 4]))
    found = SEARCH.minimise_expected_cost(one_site(UPF, 30), None, scenarios, stop=BRIEF)
    assert len(found.result.plan.pooled) == 9  # A scenario stands for up to 5% more.
    scenarios = Uncertainty(np.array([[200.0]]), np.array([24]))
    found = SEARCH.minimise_expected_cost(one_site(UPF, 200), None, scenarios, stop=BRIEF)
    assert (found.lowered, len(found.result.plan.pooled)) == (("d",), 18)


@pytest.mark.parametrize("first", [0, 20])
def test_the_search_alone_is_never_below_brute_force_and_mostly_level(first):
    gaps = []
    for seed in range(first, first + 20):
        problem, previous = balanced_problem(seed)
        least = balanced_brute_force(problem, previous)
        if least == inf:
            with pytest.raises(RuleConflictError):
                solved(problem, previous)
        elif least is not None:
            gaps.append(SEARCH.solve(problem, previous, stop=BRIEF).objective - least)
    assert min(gaps) > -1e-4
    assert np.mean(np.array(gaps) < 1e-4) >= 0.7


@pytest.mark.parametrize("solver", [Search(1), Auto(1)], ids=["search", "auto"])
def test_with_its_proof_the_search_agrees_with_brute_force(solver):
    for seed in range(40, 56):
        problem, previous = balanced_problem(seed)
        least = balanced_brute_force(problem, previous)
        if least == inf:
            with pytest.raises(RuleConflictError):
                solver.solve(problem, previous, stop=Stop(30))
        elif least is not None:
            assert solver.solve(problem, previous, stop=Stop(30)).objective == pytest.approx(least, abs=1e-4), seed


def test_shares_that_change_anyway_load_equal_servers_evenly():
    scenarios = Uncertainty(np.array([[20.0, 70]]), np.array([20, 4]))
    previous = Plan((via("a0"),))
    found = SEARCH.minimise_expected_cost(one_site(DPI, 30, split=3), previous, scenarios, stop=BRIEF)
    assert [route.share for route in found.result.plan.routes] == [0.5, 0.5]


def test_pinned_pooled_instances_keep_their_room_from_the_spares_of_a_pinned_service():
    problem = one_site(UPF, 10, (60, 60, 4), pin=["net"])
    service = replace(problem.services[0], chain=("upf", "dpi"))
    problem = replace(problem, functions=(UPF, replace(DPI, min_instances=2)), services=(service,))
    previous = replace(pooled(one_site(UPF, 10), a1=6), routes=(), standby=(Instance("net", 1, "a0"),))
    assert required_standby(problem, previous) == (Instance("net", 1, "a0"), Instance("net", 1, "a2"))


def test_a_short_pool_grows_and_no_traffic_moves_into_another_sites_spares():
    problem = replace(sites(2, 20, survive="server"), weights={"resources": 1})
    previous = solved(replace(problem, weights={"hops": 1}))
    scenarios = Uncertainty(np.array([[35.0], [20]]), np.array([24]))
    plan = SEARCH.minimise_expected_cost(problem.with_rates({"a": 35}), previous, scenarios, stop=BRIEF).result.plan
    assert plan.routes == previous.routes
    assert pool_counts(problem, plan.pool_sizes)["upf", "a"] == 8


def test_pools_that_lack_room_at_a_site_each_get_a_like_share():
    problem = one_site(UPF, 100, (60, 60))
    service = replace(problem.services[0], chain=("upf", "nat"))
    problem = replace(problem, functions=(UPF, replace(UPF, id="nat")), services=(service,))
    draft = Plan.serving(problem, [Route("d", "net", ("a", "a"), (("a",),) * 3, (0, 1))])
    packing = Packing(problem, Plan(), draft)
    packing.provide(pool_needs(problem, draft), contested={"a"})
    assert packing.short == {("upf", "a"): 60, ("nat", "a"): 60}


def test_routes_to_a_server_go_on_when_its_pool_becomes_site_wide():
    own = one_site(replace(UPF, pool=replace(UPF.pool, balance="server")), 30)
    previous = solved(own)
    assert left_alone(one_site(UPF, 30), previous).routes == (replace(previous.routes[0], servers=("a",)),)


def test_previous_shares_on_a_server_that_is_gone_are_not_tried():
    syncing = replace(DPI, sync_ratio=0.1)
    previous = Plan.serving(one_site(syncing, 80, split=3), (via("a0", 0.5), via("a2", 0.5)))
    assert solved(one_site(syncing, 80, (60, 60), split=3), previous).rejected == ()


def test_a_site_that_is_too_full_sheds_just_the_share_that_does_not_fit():
    problem = sites(3, 20, survive="server")
    problem = replace(problem, services=(replace(problem.services[0], split=2),))
    previous = solved(problem)
    fuller = problem.with_rates({"a": 75})
    plan = Descent(fuller, previous, None, BRIEF, Clock(BRIEF)).from_current_routes(previous)
    assert [(route.share, route.servers) for route in plan.routes_of["a"]] == [(0.8, ("a",)), (0.2, ("b",))]
    assert plan.routes_of["b"] == previous.routes_of["b"]


def test_room_that_pools_and_own_instances_both_want_is_given_to_one():
    problem = sites(3, 28, fill=0.9)
    service = replace(problem.services[0], chain=("upf", "dpi"))
    problem = replace(problem, functions=(UPF, DPI), services=(service,)).with_rates({"a": 50, "b": 40, "c": 10})
    assert solved(problem).rejected == ()


def test_pools_leave_a_services_own_instance_the_room_for_its_peak():
    problem = one_site(UPF, 20, (60, 60))
    service = replace(problem.services[0], chain=("upf", "dpi"))
    problem = replace(problem, functions=(UPF, DPI), services=(service,))
    scenarios = Uncertainty(np.array([[10.0, 45]]), np.array([18, 6]))
    plan = SEARCH.minimise_expected_cost(problem, None, scenarios, stop=BRIEF).result.plan
    assert len(plan.pooled) == 5
    assert check(problem.with_rates({"d": 45}), plan).valid


def test_a_fallback_takes_one_route_where_that_will_do():
    problem = sites(3, 12, DPI, survive="node")
    plan = solved(replace(problem, services=(replace(problem.services[0], split=4),)))
    routes = Counter((fallback.failed, route.demand) for fallback in plan.fallbacks for route in fallback.routes)
    assert set(routes.values()) == {1}
