from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import assume, given

from placement import (
    Demand,
    Elastic,
    Function,
    Knowledge,
    Larac,
    Link,
    Network,
    Node,
    Packing,
    PlacementError,
    Plan,
    Pool,
    Problem,
    Route,
    Server,
    Service,
    Stop,
    Ucb,
    apply_actions,
    check,
    list_actions,
    plan_offline,
    read_plan,
    write_plan,
)
from placement.networks.generated import fat_tree, inter_dc, vl2
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.policies.scaling import Learning
from placement.simulation.background import BackgroundTraffic
from placement.simulation.observation import RecordedForecasts
from placement.simulation.records import Recording
from placement.simulation.traffic import run_policy
from placement.solvers.baselines.scaling.siting import Siting
from placement.workload.catalogue import Catalogue, Offering
from tests.placement.problems import line, random_problem, rich_problem, routes_of, seeds, star

BRIEF = Stop(iterations=100)


def pooled(*rates, size=10, cpu=100, **pool):
    problem = line(rates, cpu=cpu, link=1000)
    return replace(problem, functions=(Function("fw", pool=Pool(size, {"cpu": 10}, **pool)),))


def fork(rate=30):
    """Three equal ways from s to t, each by one server."""
    links = [Link(*hop, 100) for name in "xyz" for hop in (("s", name), (name, "t"))]
    network = Network(tuple(map(Node, "stxyz")), tuple(links), tuple(Server(name, name) for name in "xyz"))
    return Problem(
        network, (Function("fw", pool=Pool(50)),), (Service("web", ("fw",), (Demand("d", "s", "t", rate),)),)
    )


def test_the_rates_of_figure_1():
    functions = tuple(Function(f"vnf{n}", rate_ratio=x, pool=Pool(100)) for n, x in ((1, 0.6), (3, 1), (2, 0.9)))
    links = tuple(Link(*hop) for hop in ("12", "24", "46", "65"))
    servers = (Server("dc1", "2", functions=("vnf1", "vnf3")), Server("dc2", "6", functions=("vnf2",)))
    service = Service("chain2", ("vnf1", "vnf3", "vnf2"), (Demand("flow", "1", "5", 20),))
    result = Ucb().solve(Problem(Network(tuple(map(Node, "12465")), links, servers), functions, (service,)), stop=BRIEF)
    assert list(result.assessment.usage.link_load.values()) == pytest.approx([20, 12, 12, 10.8])


def test_services_share_a_pool_whose_idle_instances_count(tmp_path):
    problem = pooled(deploy_cost=5, deploy_delay=7)
    problem = replace(problem, services=tuple(Service(n, ("fw",), (Demand(n, "a", "c", 7),)) for n in "xy"))
    routes = [Route(name, name, ("a/0",), (("a",), ("a", "b", "c"))) for name in "xy"]
    before, plan = Plan.serving(problem, routes[:1]), Plan.serving(problem, routes, {("fw", "b/0"): 1})
    assessment = check(problem, plan, before)
    assert plan.pool_sizes == {("fw", "a/0"): 2, ("fw", "b/0"): 1}
    assert (assessment.terms["deployment"], assessment.terms["replications"], assessment.delays["x"]) == (10, 0, 9)
    assert assessment.usage.server_share == {"a/0": 0.2, "b/0": 0.1}
    assert check(problem, plan, plan).delays["x"] == 2
    assert "pool of fw on a/0 is at 140" in check(problem, replace(plan, pooled=before.pooled)).faults[0]
    with pytest.raises(PlacementError, match="where none runs"):
        check(problem, replace(plan, pooled=()))
    write_plan(plan, tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json") == plan
    assert [str(action.action) for action in list_actions(problem, before, plan)] == ["start", "reroute", "start"]


def test_a_pool_moves_between_full_servers_by_stopping_what_is_idle_first():
    problem = pooled(5, cpu=10)
    before = Plan.serving(problem, [Route("d0", "web", ("a/0",), (("a",), ("a", "b", "c")))], {("fw", "c/0"): 1})
    plan = Plan.serving(problem, [Route("d0", "web", ("b/0",), (("a", "b"), ("b", "c")))])
    actions = list_actions(problem, before, plan)
    assert [(str(a.action), a.server) for a in actions] == [
        ("stop", "c/0"),
        ("start", "b/0"),
        ("reroute", None),
        ("stop", "a/0"),
    ]
    assert apply_actions(problem, before, actions) == plan


def test_pools_grow_at_once_and_shrink_after_the_hold_down(tmp_path):
    scaler, plan, sizes = Ucb(hold_down=2, fill=1), None, []
    for flows in (1, 3, 1, 3, 1, 1, 1, 1):
        result, scaler = scaler.decide(pooled(*[10] * flows), plan, stop=BRIEF)
        scaler.knowledge.save(tmp_path / "learned.json")
        scaler, plan = replace(scaler, knowledge=Knowledge.load(tmp_path / "learned.json")), result.plan
        sizes.append(len(plan.pooled))
    assert sizes == [1, 3, 3, 3, 3, 3, 1, 1]
    for baseline in (Packing(fill=1), Elastic()):
        assert (
            len(baseline.solve(pooled(10), baseline.solve(pooled(10, 10), stop=BRIEF).plan, stop=BRIEF).plan.pooled)
            == 1
        )


def test_the_offline_program_keeps_an_idle_instance_if_deploying_again_costs_more():
    def sizes(deploy_cost):
        slots = [pooled(*[10] * flows, deploy_cost=deploy_cost) for flows in (2, 1, 2)]
        servers = tuple(replace(server, price={"cpu": 0.1}) for server in slots[0].network.servers)
        slots = [replace(slot, network=replace(slot.network, servers=servers)) for slot in slots]
        results, bound = plan_offline(slots, None, stop=Stop(60))
        assert sum(result.objective for result in results) == pytest.approx(bound)
        return [len(result.plan.pooled) for result in results], round(bound, 6)

    assert sizes(5) == ([2, 2, 2], 2 * 5 + 6)
    assert sizes(0.5) == ([2, 1, 2], 3 * 0.5 + 5)


def play(scaler, busy, rounds, seed):
    """The server chosen in each round, where `busy(round)` is the mean load of others on the way to each."""
    problem, random, chosen = fork(), Random(seed), []
    siting = Siting.around(problem, {}, {"fw": 1})
    for number in range(rounds):
        ((_, server),) = placement = scaler.choose(siting, seed)
        own = {("s", server): 30, (server, "t"): 30}
        loads = own | {("s", server): 30 + busy(number)[server] * random.uniform(0.6, 1.4)}
        scaler = replace(scaler, knowledge=replace(scaler.knowledge, placement=placement)).measured(
            problem.network, loads, own
        )
        chosen.append(server)
    return chosen


def test_ucb1_stays_under_theorem_3_and_learning_by_link_halves_its_regret():
    from pipelines.trials.bandit import regret_bound

    busy, rounds = {"x": 50, "y": 2, "z": 45}, 600
    bound = regret_bound(np.array([0.7 - load / 100 for load in busy.values()]), rounds)

    def regrets(method, seeds):
        return [
            sum(busy[s] - 2 for s in play(Ucb(method), lambda _: busy, rounds, seed)) / 100 for seed in range(seeds)
        ]

    assert max(whole := regrets("ucb1", 30)) < bound < rounds * 0.43  # Always choosing badly would break the bound.
    assert max(regrets("per_link", 5)) < min(whole) / 2


@pytest.mark.parametrize(("method", "follows"), [("discounted", True), ("per_link", False)])
def test_only_the_discounted_form_finds_a_link_that_has_emptied(method, follows):
    chosen = play(Ucb(method), lambda number: {"x": 50 if number < 200 else 2, "y": 20, "z": 45}, 400, 0)
    assert (chosen[-100:].count("x") > 70) == follows


def test_epsilon_greedy_explores_and_then_settles():
    chosen = play(Ucb("epsilon_greedy"), lambda _: {"x": 50, "y": 2, "z": 45}, 200, 0)
    assert set(chosen[:20]) == set("xyz")
    assert chosen[-100:].count("y") > 85


@pytest.mark.parametrize("keep", [True, False])
def test_a_flow_keeps_a_dearer_route_that_still_fits_only_if_asked(keep):
    problem = fork()
    links = tuple(replace(link, price=float("z" in link.id)) for link in problem.network.links)
    problem = replace(problem, network=replace(problem.network, links=links))
    previous = Plan.serving(problem, [Route("d", "web", ("z",), (("s", "z"), ("z", "t")))])
    assert (Ucb(keep_routes=keep).solve(problem, previous, stop=BRIEF).plan == previous) == keep


def test_flows_keep_off_links_that_were_measured_full():
    problem = replace(fork(), functions=(Function("fw"),))
    for free in "xyz":
        scaler = Ucb().measured(problem.network, {("s", name): 0 if name == free else 90 for name in "xyz"})
        assert scaler.solve(problem, stop=BRIEF).plan.routes[0].servers == (free,)
    everywhere = Ucb().measured(problem.network, {("s", name): 100 for name in "xyz"})
    assert not everywhere.solve(problem, stop=BRIEF).plan.rejected


@given(seeds)
def test_larac_serves_a_demand_that_has_a_route_with_no_repeats(seed):
    problem, _ = (rich_problem if seed % 2 else random_problem)(seed, services=1, demands=1)
    assume(not problem.services[0].edges)
    routes = routes_of(problem, *problem.demand.values())
    simple = (r for r in routes if len(set(r.hops)) == len(r.hops) and len(set(r.servers)) == len(r.servers))
    if any(check(problem, Plan.serving(problem, [route])).valid for route in simple):
        assert Larac().solve(problem, stop=BRIEF).plan.routes


def test_larac_takes_a_detour_where_the_cheapest_walk_crosses_a_narrow_link_twice():
    links = [Link(*hop, 15, price=1) for hop in ("o1", "12", "23", "31", "24", "4d")] + [Link("3", "4", 15, price=9)]
    servers = (Server("3", "3", functions=("f1",)), Server("4", "4", functions=("f2",)))
    service = Service("s", ("f1", "f2"), (Demand("d", "o", "d", 10),))
    problem = Problem(
        Network(tuple(map(Node, "o1234d")), tuple(links), servers), (Function("f1"), Function("f2")), (service,)
    )
    assert "".join(Larac().solve(problem, stop=BRIEF).plan.routes[0].walk) == "o1234d"
    assert Larac(detours=0).solve(problem, stop=BRIEF).plan.rejected


@pytest.mark.parametrize(("limit", "way"), [(100, "x"), (9, "y"), (3, "z"), (1, None)])
def test_larac_pays_for_just_the_speed_that_it_needs(limit, way):
    problem, terms = fork(), {"x": (10, 1), "y": (4, 2), "z": (1, 5)}
    links = tuple(Link(*hop, 100, *terms[name]) for name in terms for hop in (("s", name), (name, "t")))
    problem = replace(
        problem,
        network=replace(problem.network, links=links),
        services=(replace(problem.services[0], max_delay=limit),),
    )
    assert [route.servers[0] for route in Larac().solve(problem, stop=BRIEF).plan.routes] == [way] * bool(way)


def test_the_fabrics_have_the_papers_sizes():
    backbone = inter_dc()
    assert [len(topology.hosts) for topology in (fat_tree(), vl2(), backbone)] == [128, 128, 20]
    assert (len(backbone.nodes), len(backbone.spans)) == (100, 300)
    assert all(2.5 <= span.delay <= 5.01 for span in backbone.spans)


def test_background_traffic_has_its_mean_on_its_links():
    shares = BackgroundTraffic(links=0.25).draw(40, 3000, 0)
    busy = shares[shares.any(axis=1)]
    assert (len(busy), busy.min() >= 0.1, busy.max() <= 0.5) == (10, True, True)
    assert busy.mean() == pytest.approx(0.2, abs=0.003)


@pytest.mark.parametrize(("hold_down", "deployments"), [(0, 8), (20, 1)])
def test_the_hold_down_keeps_what_a_repair_added(hold_down, deployments):
    catalogue = Catalogue((Function("fw", pool=Pool(100)),), (Offering("web", ("fw",), ("d",)),))
    infrastructure = Infrastructure(line(link=1000).network, catalogue, {"d": Demand("d", "a", "c", 90)})
    actual, forecast = np.array([[80.0, 150.0] * 8]), np.full((1, 15, 1), 90.0)
    recording = Recording(actual, actual, 1, RecordedForecasts(np.arange(1, 16), forecast, forecast))
    planner = Planner(infrastructure, Ucb(hold_down=hold_down), BRIEF, Costs(), 1.0, 1)
    assert run_policy(Learning(), planner, recording).totals["deployments"] == deployments


@pytest.mark.parametrize("room", [1, 4])
@pytest.mark.parametrize("aim", ["cost", "delay", "room"])
def test_a_chain_that_no_server_holds_is_spread_over_many_that_tie(aim, room):
    assert not Larac(aim).solve(star(room), stop=BRIEF).plan.rejected
