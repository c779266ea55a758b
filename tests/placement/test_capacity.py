"""Headroom, runway, purchases and what-if cases, against brute force and closed forms."""

from dataclasses import replace
from itertools import combinations_with_replacement, product
from math import inf, log, prod

import numpy as np
import pytest
from hypothesis import assume, given, settings

from placement import Delay, Link, Milp, PlacementError, Plan, Result, Server, Stop, check
from placement.capacity.growth import YEAR, GrowthCurves
from placement.capacity.headroom import headroom_as_placed, headroom_with_moves, without_cloud
from placement.capacity.items import enlarged, items_on_offer, with_server_names
from placement.capacity.lp_relaxation import LpRelaxation
from placement.capacity.offers import Offer, read_offers
from placement.capacity.purchases import cheapest_purchase
from placement.capacity.runway import find_runway, load_trends
from placement.capacity.schedule import in_order_of_need, needless_servers
from placement.capacity.study import CapacityStudy, serving_all
from placement.capacity.what_if import read_what_ifs
from placement.model.rules import Rules
from placement.reliability.failures import single_failures, try_what_ifs
from placement.solvers.base import Clock
from tests.placement.infrastructure_samples import CASES, OFFERS
from tests.placement.problems import (
    along,
    brute_force,
    line,
    random_problem,
    rich_problem,
    routes_of,
    ruled_problem,
    seeds,
)

fewer = settings(max_examples=settings().max_examples // 8)
SMALL, LARGE = Offer("small", 3, {"cpu": 40}), Offer("large", 5, {"cpu": 120})
WAVE = Offer("wave", 2, link_capacity=100)


def ruled(problem, **rules):
    return replace(problem, rules=Rules(**rules))


def with_delay_limit(problem, limit):
    return replace(problem, services=tuple(replace(service, max_delay=limit) for service in problem.services))


def can_serve(problem):
    """By trying every combination of routes. None if there are too many."""
    options = [list(routes_of(problem, demand)) for demand in problem.demand.values()]
    if prod(map(len, options)) > 400:
        return None
    return any(check(problem, Plan.serving(problem, routes)).valid for routes in product(*options))


@fewer
@given(seeds)
@pytest.mark.parametrize("pose", [random_problem, rich_problem])
def test_the_headroom_is_within_two_percent_of_brute_force_and_under_its_bound(pose, seed):
    study = CapacityStudy(pose(seed, nodes=3, services=2, demands=2, length=2)[0], effort=0.25)
    assume(can_serve(study.problem) is not None)
    headroom = headroom_with_moves(study)
    if headroom.plan:
        assert not headroom.plan.rejected
        assert check(study.at(study.rates * min(headroom.scale, 1e6)), headroom.plan).valid
    if headroom.scale < inf:
        assert not can_serve(study.at(study.rates * max(0.001, 1.02 * headroom.scale)))
        assert headroom.bound == inf or not can_serve(study.at(study.rates * max(1e-6, 1.0001 * headroom.bound)))
        assert headroom.bottlenecks


@settings(max_examples=settings().max_examples // 10)
@given(seeds)
def test_the_headroom_and_the_purchase_keep_every_rule(seed):
    problem, previous = ruled_problem(seed, nodes=3, services=2, demands=2, length=2)
    study = CapacityStudy(problem, previous, effort=0.1)
    headroom = headroom_with_moves(study)
    if 0 < headroom.scale < 1000:
        assert check(study.at(study.rates * headroom.scale), headroom.plan, previous).valid
        beyond = study.at(study.rates * headroom.scale * 1.02)
        assert Milp().solve(serving_all(beyond), previous, stop=Stop(iterations=10_000)).plan.rejected
        offers = [
            Offer("box", 3, dict.fromkeys(problem.resources or ["cpu"], 500)),
            Offer("wave", 2, link_capacity=500),
        ]
        purchase = cheapest_purchase(study, offers, study.rates * headroom.scale * 1.02)
        assert purchase.plan is None or check(enlarged(beyond, purchase.items), purchase.plan, previous).valid


def test_the_lp_bound_is_the_total_capacity_over_the_total_need():
    study = CapacityStudy(ruled(line([10] * 12, cpu=100, link=1000), fill=0.8))
    relaxation = LpRelaxation(study.problem)
    assert relaxation.tightest_cut(relaxation.capacity, study.clock()).scale(relaxation.capacity) == pytest.approx(
        2, rel=1e-4
    )


def test_the_headroom_as_placed_and_with_moves():
    problem = line([10, 10, 10], link=1000, overhead={"cpu": 10})
    study = CapacityStudy(problem, placed := Plan.serving(problem, [along(name, "b") for name in problem.demand]))
    kept, moved = headroom_as_placed(study, placed), headroom_with_moves(study)
    assert (kept.scale, str(kept.bottlenecks[0])) == (3, "cpu on b/0")
    assert kept.plan.instances == placed.instances
    assert (moved.scale, moved.bound) == (9, pytest.approx(9, rel=1e-4))


def test_a_placement_that_breaks_a_rule_has_no_headroom():
    problem = ruled(line(), drain=("b/0",))
    headroom = headroom_as_placed(CapacityStudy(problem), Plan((along("d0", "b"),)))
    assert headroom.scale == 0
    assert "drain" in str(headroom.bottlenecks[0])


@pytest.mark.parametrize(
    ("problem", "scale", "short"),
    [
        (line([10] * 4, link=60), 1.5, "link capacity on "),
        (line([10] * 6, cpu=30, link=1000), 1.5, "cpu at every site"),
        (line([50, 1, 1], link=1000), 2, "a server large enough for the fw of demand d0"),
        (line([10] * 4, link=1000, max_instances=1), 2.5, "the max_instances (licences) of fw"),
        (with_delay_limit(line([10], link=1000, delay=Delay(queue=1, queue_rate=10)), 5), 3, "the max_delay of web"),
    ],
)
def test_what_runs_short_first_is_named(problem, scale, short):
    headroom = headroom_with_moves(CapacityStudy(problem))
    assert scale == headroom.scale <= headroom.bound < inf
    assert str(headroom.bottlenecks[0]).startswith(short)


def test_a_cloud_makes_the_headroom_unlimited_and_is_first_needed_when_the_rest_is_full():
    problem = line([40], cloud=True)
    assert headroom_with_moves(CapacityStudy(problem)).scale == inf
    assert headroom_with_moves(without_cloud(CapacityStudy(problem))).scale == 2.5


def test_the_runway_of_steady_growth_has_a_closed_form():
    study = CapacityStudy(line([25, 25], link=1000))  # Each fills a server at four times its rate.
    found = find_runway(study, GrowthCurves.steady(study.rates, 0.1, 0.5, 1.0))
    assert found[:2] == pytest.approx([YEAR * log(4) / log(2), YEAR * log(4) / log(1.5)], abs=5)
    assert found.late is None


def test_each_demand_grows_at_its_own_rate_and_each_site_and_link_has_its_date():
    study = CapacityStudy(line([20, 60], link=170))
    rates = np.array([[20.0, 220.0], [60.0, 10.0]])  # The second shrinks, but its peak has to be carried.
    growth = GrowthCurves(np.array([0.0, 200.0]), rates, rates, rates)
    assert find_runway(study, growth).middle == 81
    found = load_trends(study, Plan((along("d0", "a"), along("d1", "c"))), growth)
    assert [(item.name, item.runway.middle) for item in found[:4]] == [
        ("a", 81), ("a>b", 91), ("b>c", 91), ("c", None),
    ]  # fmt: skip


def cheapest_by_brute_force(problem, offers, most=3):
    options = items_on_offer(problem, offers)
    lists = [items for size in range(most + 1) for items in combinations_with_replacement(options, size)]
    for items in sorted(lists, key=lambda items: sum(item.offer.cost for item in items)):
        if brute_force(serving_all(enlarged(problem, with_server_names(problem, items))), None, 10**5) == 0:
            return sum(item.offer.cost for item in items)
    return None


@pytest.mark.parametrize(
    ("problem", "cost"),
    [
        (line([30, 30], cpu=50, link=100), 0),
        (line([35, 35], cpu=30, link=100), 5),  # One large server is cheaper than two small ones.
        (line([35, 20], cpu=30, link=100), 3),
        (line([60, 60], cpu=70, link=100), 4),  # Both links need a wave.
        (line([45, 45], cpu=30, link=100, overhead={"cpu": 31}), 10),
        (ruled(line([50, 45], cpu=60, link=100), fill=0.8), 9),
        (ruled(line([35], cpu=30), survive="node"), 6),  # The fallback needs a server too.
        (line([20], cpu=30, min_instances=4), 3),
    ],
)
def test_the_purchase_is_the_optimum_and_serves_everything(problem, cost):
    study = CapacityStudy(problem)
    purchase = cheapest_purchase(study, [SMALL, LARGE, WAVE], study.rates)
    assert (purchase.cost, purchase.bound) == pytest.approx((cost, cost), abs=1e-3)
    assert check(enlarged(problem, purchase.items), purchase.plan).valid
    assert not purchase.plan.rejected


@settings(max_examples=settings().max_examples // 10)
@given(seeds)
def test_the_purchase_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    cpu, link, overhead, *rates = random.integers([10, 60, 0, 10, 10], [50, 120, 15, 55, 55]).tolist()
    problem = line(rates, cpu, link, overhead={"cpu": overhead})
    offers = [replace(offer, nodes=("b",)) for offer in (SMALL, LARGE)] + [WAVE]
    study = CapacityStudy(problem)
    assert cheapest_purchase(study, offers, study.rates).cost == cheapest_by_brute_force(problem, offers, 4)


@pytest.mark.parametrize(
    ("problem", "offers", "obstacle"),
    [
        (with_delay_limit(line(), 1), [LARGE, WAVE], "the max_delay of web"),
        (line([70, 70], link=1000, max_instances=1), [LARGE], "the max_instances (licences) of fw"),
        (line([60, 60]), [LARGE], "link capacity"),
        (line([130], link=1000), [LARGE], "cpu"),
    ],
)
def test_when_no_offer_helps_the_obstacle_is_named(problem, offers, obstacle):
    study = CapacityStudy(problem)
    purchase = cheapest_purchase(study, offers, study.rates)
    assert (purchase.plan, str(purchase.obstacles[0])) == (None, obstacle)


def test_a_new_site_is_opened_only_where_nothing_else_helps():
    problem = line([40], cpu=10)
    detour = (Link("b", "x", 100, 5), Link("x", "b", 100, 5))
    nodes = (*problem.network.nodes, replace(problem.network.nodes[0], id="x"))
    network = replace(
        problem.network, nodes=nodes, links=problem.network.links + detour, servers=(Server("s", "x", {"cpu": 1}),)
    )
    for limit, places in ((inf, {"x"}), (3, {"a", "b", "c"})):
        study = CapacityStudy(with_delay_limit(replace(problem, network=network), limit))
        (item,) = cheapest_purchase(study, [SMALL], study.rates).items
        assert item.place[0] in places


def test_each_item_is_needed_when_the_ones_before_it_run_out():
    study = CapacityStudy(line([1] * 30, cpu=10, link=1000))
    rates = np.outer(study.rates, [1, 3])
    growth = GrowthCurves(np.array([0.0, 200.0]), rates, rates, rates)
    purchase = cheapest_purchase(study, [SMALL], rates[:, -1])
    order = in_order_of_need(study, purchase, rates[:, -1], growth.path(rates), 200)
    # With one more server of 40, eighteen demands fit on it and four on each of the others, up to a rate of 2.22.
    assert [day for _, day in order] == pytest.approx([0, 122], abs=2)


def test_the_dearest_servers_that_are_not_needed_can_be_switched_off():
    problem = line([60, 30, 30], link=1000)
    servers = tuple(replace(s, fixed_cost=cost) for s, cost in zip(problem.network.servers, (1, 3, 2), strict=True))
    study = CapacityStudy(replace(problem, network=replace(problem.network, servers=servers)))
    spread = Plan.serving(problem, map(along, problem.demand, "abc"))
    assert needless_servers(study, study.rates, spread)[0] == ["b/0"]


def test_offers_as_planners_keep_them(tmp_path):
    (tmp_path / "offers.csv").write_text(OFFERS)
    assert read_offers(tmp_path / "offers.csv", line())[0] == (
        Offer("small", 3.5, {"cpu": 40}, nodes=("a", "b"), lead_days=14),
        Offer("wave", 2, link_capacity=100, link=("b", "a")),
    )


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("3,5", "", "line 2: lacks a cost"),
        ("3,5", "-3", 'line 2: the Cost "-3" is not a number of 0 or more'),
        (";40;", ";;", "line 2: small must be a server or a link"),
        ("a, B", "a, bb", 'line 2: there is no node "bb"'),
        ("b;a", "c;a", "line 3: there is no link between c and a"),
        ("CPU", "cpus", 'no column "cpu", which the services use. Did you mean "cpus"'),
        ("weeks", "years", "Give days, weeks or months"),
    ],
)
def test_a_bad_offer(tmp_path, right, wrong, message):
    (tmp_path / "offers.csv").write_text(OFFERS.replace(right, wrong))
    with pytest.raises(PlacementError, match=f"offers.csv.*{message}"):
        read_offers(tmp_path / "offers.csv", line())


def test_what_each_case_loses_at_once_and_after_replanning(tmp_path):
    problem = line([45, 30], link=200)
    plan = Plan.serving(problem, [along(name, "b") for name in problem.demand])
    (tmp_path / "cases.yaml").write_text(CASES)
    found = try_what_ifs(read_what_ifs(tmp_path / "cases.yaml", problem), plan).failures
    assert {x.element: (round(x.lost_at_once), round(x.lost_after), x.moves, x.started) for x in found} == {
        "server": (75, 0, 1, 1),
        "link": (75, 75, 0, 0),
        "router": (75, 25, 1, 1),
        "growth": (20, 0, 0, 1),
        "customer": (70, 0, 0, 1),
        "closing": (75, 40, 1, 1),
    }


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("b/0", "b/1", 'case "server": names the server "b/1", which does not exist. Did you mean "b/0"'),
        ("c>b", "c>a", 'case "link": names the link "c>a"'),
        ("series: d0", "sources: b", 'case "growth": no series starts at "b"'),
        ("factor: 2", "factor: -2", "factor -2"),
        ("service: web", "service: wbe", 'Did you mean "web"'),
        ("cpu: 35", "cpus: 35", 'Did you mean "cpu"'),
        ("routers", "router", 'unknown key "router". Did you mean "routers"'),
        (", fail: {servers: b/0}", "", "changes nothing"),
    ],
)
def test_a_bad_case(tmp_path, right, wrong, message):
    (tmp_path / "cases.yaml").write_text(CASES.replace(right, wrong))
    with pytest.raises(PlacementError, match=f"cases.yaml.*{message}"):
        read_what_ifs(tmp_path / "cases.yaml", line([45, 30]))


def test_the_sweep_takes_sites_too_and_gives_each_ones_worst_case():
    problem = line([40, 30], link=200)
    servers = (Server("a1", "a", {"cpu": 50}), Server("a2", "a", {"cpu": 50}), Server("c/0", "c", {"cpu": 60}))
    problem = replace(problem, network=replace(problem.network, servers=servers))
    plan = Plan.serving(problem, [replace(along(d, "a"), servers=(s,)) for d, s in (("d0", "a1"), ("d1", "a2"))])
    analysis = single_failures(problem, plan)
    assert {x.element: (x.lost_at_once, round(x.lost_after)) for x in analysis.failures if x.kind != "link"} == {
        "a": (70, 10),
        "a1": (40, 0),
        "a2": (30, 0),
    }
    worst = next(case for case in analysis.worst_cases if case.name == "c")
    assert (worst.share, worst.cause.element) == (pytest.approx(70 / 60), "a")


def test_a_milp_that_has_settled_nothing_is_not_asked_again(monkeypatch):
    calls = []

    def undecided(self, problem, previous, *, stop, seed):
        calls.append(problem)
        return Result.checked(problem, previous, Plan(rejected=tuple(problem.demand)), Clock(stop), bound=0.0)

    monkeypatch.setattr(Milp, "solve", undecided)
    study = CapacityStudy(
        line([20, 20, 20, 20], cpu=50, link=1000)
    )  # One of the three servers has to take two demands.
    assert headroom_with_moves(study).scale == pytest.approx(1.25, rel=0.01)
    assert cheapest_purchase(study, [SMALL, LARGE], study.rates * 1.5).plan
    assert len(calls) == 1
