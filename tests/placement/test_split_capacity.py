"""Capacity, failures and what-ifs with split traffic, site-wide pools and exits, on cases with a known answer."""

from dataclasses import replace

import numpy as np
import pytest

from placement import (
    Demand,
    Function,
    Link,
    Network,
    Node,
    Offer,
    PlacementError,
    Plan,
    Pool,
    Problem,
    Route,
    Rules,
    Server,
    Service,
    check,
    plan_capacity,
    single_failures,
)
from placement.capacity.exact import buy_exactly
from placement.capacity.growth import YEAR, project_growth
from placement.capacity.items import enlarged, items_on_offer, total_cost
from placement.capacity.needs import largest_demand_bound
from placement.capacity.pools import with_pools_resized
from placement.capacity.study import CapacityStudy
from placement.capacity.what_if import read_what_ifs
from placement.networks.exits import with_exits
from placement.reliability.failures import try_what_ifs
from tests.placement.test_plan_capacity import outlook_of

OWN = Function("dpi", load={"cpu": 1})
POOLED = Function("dpi", pool=Pool(10, {"cpu": 10}, balance="node"))
SMALL = Offer("small", 9, {"cpu": 60})
LARGE = Offer("large", 30, {"cpu": 130})
STAYING = (("A",), ("A",))


def one_site(rate=80, function=OWN, split=1, servers=4, **rules):
    """One demand, and servers that each take 60 Mbit/s."""
    network = Network((Node("A"),), (), tuple(Server(f"a{number}", "A", {"cpu": 60}) for number in range(servers)))
    service = Service("net", ("dpi",), (Demand("d", "A", "A", rate),), split=split)
    return Problem(network, (function,), (service,), rules=Rules(**rules))


def pool_plan(problem, *sizes):
    by_server = {("dpi", f"a{number}"): size for number, size in enumerate(sizes)}
    return Plan.serving(problem, [Route("d", "net", ("A",), STAYING)], by_server)


@pytest.mark.parametrize(
    ("problem", "scale"),
    [
        (one_site(split=2), 1.5),
        (one_site(split=4), 3),
        (one_site(function=POOLED), 3),
        (one_site(function=POOLED, survive="server"), 2.25),
    ],
)
def test_a_demand_that_is_divided_need_not_fit_one_server(problem, scale):
    result = plan_capacity(problem, offers=[SMALL], effort=0.1)
    found = result.headroom.with_moves
    assert found.scale == pytest.approx(scale, rel=0.02)
    assert found.bound >= scale
    assert check(result.problem_at(found.scale), found.plan).valid
    assert (result.purchase.cost, result.too_large) == (0, None)
    assert len(result.idle_servers) == (1 if problem.rules.survive else 2)


def test_a_split_demand_may_use_as_many_links_as_it_has_routes():
    links = tuple(Link("A", end, capacity) for end, capacity in (("B", 30), ("C", 20), ("D", 10)))
    service = Service("net", (), (Demand("d", "A", "B", 10),), split=2)
    problem = Problem(Network(tuple(map(Node, "ABCD")), links), (), (service,))
    assert largest_demand_bound(problem).scale == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize("problem", [one_site(split=4, servers=1), one_site(function=POOLED, servers=1)])
def test_divided_traffic_is_bought_the_cheapest_servers(problem):
    result = plan_capacity(problem, offers=[SMALL, LARGE], scale=2, effort=0.1)
    assert (result.purchase.cost, result.purchase_gap) == (18, 0)
    assert check(result.target_problem, result.purchase.plan).valid


@pytest.mark.parametrize(
    ("problem", "cost"),
    [(one_site(160, split=2, servers=1), 30), (one_site(function=POOLED, servers=1, survive="server"), 18)],
)
def test_the_milp_buys_for_the_routes_that_are_allowed_and_for_a_pools_spares(problem, cost):
    study = CapacityStudy(problem)
    exact = buy_exactly(study, problem, items_on_offer(problem, [SMALL, LARGE]), 40, study.clock())
    assert (total_cost(exact.items), exact.bound) == (cost, pytest.approx(cost))
    assert check(enlarged(problem, exact.items), exact.plan).valid


def test_a_demand_that_is_too_large_is_named_first_and_a_purchase_that_split_avoids_is_marked():
    result = plan_capacity(one_site(), offers=[SMALL, LARGE], effort=0.1)
    first = str(result).splitlines()[0]
    assert all(words in first for words in ("Demand d is too large", "133%", "split", "pool.balance: node"))
    assert "splitting would do: with split: 2 on net" in result.answers["Buy"]
    assert result.purchase_frame()[["model", "avoided_by_split"]].values.tolist() == [["large", True]]
    assert (result.metrics["purchases_avoided_by_split"], result.metrics["purchase_cost_with_split"]) == (1, 0)
    assert check(result.with_split.problem, result.with_split.purchase.plan).valid


def test_a_demand_that_limits_the_headroom_is_named_and_split_can_make_a_purchase_cheaper():
    result = plan_capacity(one_site(50, servers=1), offers=[SMALL, LARGE], scale=2, effort=0.1)
    assert result.answers["Too large"].startswith("At 1.26 times today's traffic, just beyond the headroom, demand d")
    assert "But with split: 2 on net, 1 server for 9 would do." in result.answers["Buy"]


def test_splitting_is_not_tried_where_every_demand_is_small(monkeypatch):
    monkeypatch.delattr("placement.capacity.planning.try_splitting")
    problem = one_site(servers=1)
    demands = tuple(Demand(f"d{number}", "A", "A", 10) for number in range(7))
    problem = replace(problem, services=(Service("net", ("dpi",), demands),))
    assert plan_capacity(problem, offers=[SMALL], effort=0.1).avoided_by_split == [False]


def test_todays_load_is_that_of_todays_routes_even_if_others_would_do_better():
    links = (Link("A", "B", 50), Link("A", "C", 100), Link("C", "B", 100))
    service = Service("net", (), (Demand("d", "A", "B", 60),))
    problem = Problem(Network(tuple(map(Node, "ABC")), links), (), (service,))
    direct = Plan.serving(problem, [Route("d", "net", (), (("A", "B"),))])
    loads = plan_capacity(problem, current=direct, effort=0.1).runway_frame().set_index("name")["load"]
    assert loads.to_dict() == {"A>B": 60, "A>C": 0, "C>B": 0}


def test_a_site_wide_pool_as_placed_carries_what_its_instances_do():
    problem = one_site(40, POOLED, fill=0.8)
    result = plan_capacity(problem, current=pool_plan(problem, 4, 4), effort=0.1)
    assert result.headroom.as_placed.scale == pytest.approx(1.6, rel=0.01)
    rows = result.runway_frame()[["kind", "name", "load", "capacity"]].values.tolist()
    assert rows == [["pool", "dpi at A", 40, 80], ["site", "A", 80, 240]]


def test_a_site_wide_pool_grows_so_that_it_survives_a_server():
    problem = one_site(90, POOLED, survive="server")
    grown = with_pools_resized(problem, pool_plan(problem, 2, 2))
    assert sorted(grown.pool_sizes.values()) == [3, 3, 3, 3]


def test_a_split_demands_other_routes_take_its_traffic():
    problem = one_site(split=2)
    plan = Plan.serving(problem, [Route("d", "net", (server,), STAYING, share=0.5) for server in ("a0", "a1")])
    failure = next(failure for failure in single_failures(problem, plan).failures if failure.element == "a0")
    assert (failure.hit, failure.lost_after, failure.started) == ((), 0, 1)
    assert failure.lost_at_once == pytest.approx(20)


def test_what_is_left_of_a_site_wide_pool_carries_on():
    problem = one_site(function=POOLED)
    failures = {failure.element: failure for failure in single_failures(problem, pool_plan(problem, 4, 4, 2)).failures}
    assert {name: round(failure.lost_at_once) for name, failure in failures.items()} == {
        "a0": 20,
        "a1": 20,
        "a2": 0,
        "A": 80,
    }
    assert [(failures[name].lost_after, failures[name].started) for name in ("a0", "a2")] == [(0, 2), (0, 0)]


def test_the_other_exit_is_used_when_one_is_lost_and_the_exit_node_is_no_site(tmp_path):
    links = (Link("A", "F", 100), Link("A", "B", 100))
    network = with_exits(replace(one_site().network, nodes=tuple(map(Node, "AFB")), links=links), [("F", "B")])
    problem = Problem(network, (OWN,), (Service("net", ("dpi",), (Demand("d", "A", "exit B/F", 10),)),))
    plan = Plan.serving(problem, [Route("d", "net", ("a0",), (("A",), ("A", "F", "exit B/F")))])

    lost = {failure.element: failure.lost_after for failure in single_failures(problem, plan).failures}
    assert lost == {"A - F": 0, "a0": 0, "A": 10}
    assert {item.place for item in items_on_offer(problem, [SMALL], new_sites=True)} == {("A",), ("F",), ("B",)}

    path = tmp_path / "cases.yaml"
    path.write_text("cases: [{name: x, fail: {routers: F}, add: {demands: [{service: net, source: A, rate: 5}]}}]")
    (failure,) = try_what_ifs(read_what_ifs(path, problem), plan).failures
    assert (failure.lost_after, failure.link_share["A", "B"]) == (0, pytest.approx(0.15))

    path.write_text("cases: [{name: x, fail: {routers: exit B/F}}]")
    with pytest.raises(PlacementError, match="names the node"):
        read_what_ifs(path, problem)


def test_the_parts_of_a_series_grow_with_it_unless_one_is_named():
    series_of = {"north": "d0", "south": "d0", "d1": "d1"}
    outlook = outlook_of(("d0", "d1"), 1.0)
    for stated, factors in ((None, [2, 2, 2]), ({"d*": 0.5}, [1.5, 1.5, 1.5]), ({"south": 3}, [2, 4, 2])):
        curves, _ = project_growth(series_of, np.ones(3), stated, outlook, 0.25)
        assert curves.path(curves.middle)(YEAR) == pytest.approx(factors, rel=0.03)
