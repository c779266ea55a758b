"""Loads, and routes through what runs, with split traffic and site-wide pools."""

from dataclasses import replace

import numpy as np
import pytest

from placement import (
    Advice,
    Demand,
    Function,
    Instance,
    Link,
    Network,
    Node,
    Plan,
    Pool,
    Problem,
    Result,
    Route,
    Server,
    Service,
    Status,
    Stop,
    check,
    recommend_for_problem,
)
from placement.planning.current.fitting import confined, confined_routes, fit_routes, with_routes
from placement.planning.current.sharing import shared_evenly
from placement.planning.loads import CapacityRows, Loads

DPI = Function("dpi", {"cpu": 1.0})
UPF = Function("upf", pool=Pool(10, {"cpu": 4}, balance="node"))


def two_sites(function, rate, split=1, sizes=(60, 60, 60)):
    servers = [Server(f"a{number}", "A", {"cpu": size}) for number, size in enumerate(sizes, 1)]
    network = Network(
        (Node("A"), Node("B")),
        (Link("A", "B", 1000, 1), Link("B", "A", 1000, 1)),
        (*servers, Server("b1", "B", {"cpu": 60})),
    )
    return Problem(network, (function,), (Service("net", (function.id,), (Demand("d", "A", "B", rate),), split=split),))


def via(host, share=1):
    legs = (("A",), ("A", "B")) if host.lower().startswith("a") else (("A", "B"), ("B",))
    return Route("d", "net", (host,), legs, share=share)


def shares_by_host(routes):
    return {route.servers[0]: route.share for route in routes}


def test_a_split_demand_loses_only_the_excess_of_each_route():
    problem = two_sites(DPI, 100, split=2)
    loads = Loads(CapacityRows(problem), [via("a1", 0.75), via("a2", 0.25)])
    rates = np.array([[100.0]])
    assert loads.lost(rates[:, 0]) == pytest.approx(15)
    assert loads.through(rates)[loads.index["server", "a1", "cpu"]] == pytest.approx(75)
    assert loads.through(rates)[loads.index["link", "A", "B"]] == pytest.approx(100)


def test_the_share_of_a_missing_route_is_lost():
    loads = Loads(CapacityRows(two_sites(DPI, 100, split=2)), [via("a2", 0.25)])
    assert loads.lost(np.array([100.0])) == pytest.approx(75)


def test_sync_traffic_counts_a_split_demand_once():
    problem = two_sites(replace(DPI, sync_ratio=0.1), 100, split=2)
    plan = Plan.serving(problem, [via("a1", 0.5), via("b1", 0.5)])
    loads = Loads.of(CapacityRows(problem), plan)
    assert loads.shares(np.array([[100.0]]))[loads.index["link", "B", "A"]] == pytest.approx(0.01)


def test_a_site_wide_pool_has_one_row_for_all_its_servers():
    problem = two_sites(UPF, 60)
    loads = Loads.of(CapacityRows(problem), Plan.serving(problem, [via("A")], {("upf", "a1"): 3, ("upf", "a2"): 2}))
    shares = loads.shares(np.array([[60.0]]))[:, 0]
    assert [row for row in loads.index if row[0] == "pool"] == [("pool", "upf", "A")]
    assert shares[loads.index["pool", "upf", "A"]] == pytest.approx(1.2)
    assert shares[loads.index["server", "a1", "cpu"]] == pytest.approx(0.2)
    assert loads.lost(np.array([60.0])) == pytest.approx(10)


@pytest.mark.parametrize(
    ("split", "sizes", "expected"),
    [
        (4, (60, 60, 60), {"a1": 1 / 3, "a2": 1 / 3, "a3": 1 / 3}),
        (2, (60, 60, 60), {"a1": 0.5, "a2": 0.5}),
        (3, (60, 60, 5), {"a1": 1}),
    ],
)
def test_the_instances_at_a_site_share_evenly_unless_that_overloads_one(split, sizes, expected):
    problem = two_sites(DPI, 30, split, sizes)
    plan = Plan.serving(problem, [via("a1")], standby=[Instance("net", 0, name) for name in ("a2", "a3", "b1")])
    assert shares_by_host(shared_evenly(problem, plan, ["d"])) == pytest.approx(expected)


@pytest.mark.parametrize("last_server", ["b1", "A"])
def test_routes_are_fitted_to_the_site_whose_pool_has_room(last_server):
    problem = two_sites(UPF, 45)
    *servers, last = problem.network.servers
    problem = replace(problem, network=replace(problem.network, servers=(*servers, replace(last, id=last_server))))
    running = Plan.serving(problem, (), {("upf", "a1"): 3, ("upf", "a2"): 2, ("upf", last_server): 4})
    plan = fit_routes(problem, running)
    assert (shares_by_host(plan.routes), plan.pooled) == ({"A": 1}, running.pooled)
    assert check(problem, plan).valid

    restated = confined_routes(problem, plan.routes)
    assert check(confined(problem, running), Plan(restated)).usage.server_share == {restated[0].servers[0]: 0.9}
    assert with_routes(problem, running, restated) == plan


def test_three_instances_share_a_demand_that_none_could_carry():
    problem = two_sites(DPI, 80, split=3)
    running = Plan(standby=tuple(Instance("net", 0, name) for name in ("a1", "a2", "a3")))
    plan = fit_routes(problem, running)
    assert shares_by_host(plan.routes) == pytest.approx(dict.fromkeys(("a1", "a2", "a3"), 1 / 3))
    assert recommend_for_problem(problem, current=plan, moves="needed").summary.startswith("Nothing has to change")


def advice_for(problem, current, plan):
    plan = plan.continuing(current)
    return Advice(problem, Result(Status.FEASIBLE, plan, check(problem, plan, current), None, 0.0), current)


def test_new_shares_are_one_reroute_and_stand_beside_the_old():
    problem = two_sites(DPI, 80, split=2)
    current = Plan.serving(problem, [via("a1", 0.9), via("a2", 0.1)])
    advice = advice_for(problem, current, Plan.serving(problem, [via("a1", 0.6), via("a2", 0.4)]))
    assert advice.summary.startswith("To serve the one demand, reroute 1 demand.")
    shares = advice.routes_frame()[["servers", "share_before", "share", "rate"]]
    assert shares.to_numpy().tolist() == [["a1", 0.9, 0.6, 48], ["a2", 0.1, 0.4, 32]]


def test_pooled_instances_move_as_max_moves_counts_them():
    problem = two_sites(UPF, 40)
    current = Plan.serving(problem, [via("A")], {("upf", "a1"): 3, ("upf", "a2"): 1})
    advice = advice_for(problem, current, Plan.serving(problem, [via("A")], {("upf", "a1"): 2, ("upf", "a2"): 3}))
    assert (advice.counts.moves, advice.counts.started, advice.counts.stopped) == (1, 1, 0)
    assert "In the pools, that is 2 starts and 1 stop: upf at A goes from 4 to 5." in advice.summary
    counts = advice.pools_frame()[["pool", "server", "before", "after", "load"]]
    assert counts.to_numpy().tolist() == [["upf at A", "a1", 3, 2, 0.8], ["upf at A", "a2", 1, 3, 0.8]]


def test_a_demand_that_the_cloud_takes_is_not_called_too_large():
    problem = two_sites(DPI, 80)
    assert advice_for(problem, Plan(), Plan(rejected=("d",))).summary.startswith("Demand d is too large for one server")

    servers = (*problem.network.servers, Server("b2", "B", cloud=True))
    problem = replace(problem, network=replace(problem.network, servers=servers))
    assert advice_for(problem, Plan(), Plan.serving(problem, [via("b2")])).oversized == ()


def test_giving_up_a_demand_is_not_called_no_change():
    problem = two_sites(UPF, 20)
    current = recommend_for_problem(problem, stop=Stop(iterations=50)).plan
    summary = advice_for(problem, current, Plan.serving(problem, (), current.pool_sizes)).summary
    assert summary.startswith("20 Mbit/s (100.0%) is not served, in 1 demand. To serve 0 of 1 demand, stop serving 1")
