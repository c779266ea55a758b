from dataclasses import replace
from math import cos, log2, pi
from random import Random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from placement import (
    Delay,
    Demand,
    FirstFit,
    Function,
    Link,
    Milp,
    Network,
    Node,
    Plan,
    Problem,
    Request,
    Search,
    Server,
    Service,
    Stop,
)
from placement.networks.named import named_topology
from placement.policies.periods import best_by_bracket, best_by_gradient, carried_by_period
from placement.policies.windows import Windows
from placement.reliability.connectivity import algebraic_connectivity, restore_connectivity
from placement.reliability.failures import single_failures
from placement.reliability.pruning import Pruned, prune, unreliable_links
from placement.reliability.signals import LinkSignals
from placement.reliability.states import LinkChanges
from placement.simulation.arrivals import Arrival, Script, poisson_arrivals
from placement.simulation.requests import simulate
from placement.workload.appliances import Appliances
from tests.placement.problems import along, line, random_problem, seeds

BRIEF = Stop(iterations=200)
chances = st.floats(0, 1).map(lambda chance: round(chance, 3))


def chain(p, q, up=1.0, hops=(("a", "b"),)):
    return LinkSignals(hops, *(np.full(len(hops), float(x)) for x in (p, q, up)))


def triangle():
    """From a to c: directly, or by way of b."""
    problem = line()
    return replace(
        problem,
        network=replace(problem.network, links=(*problem.network.links, Link("a", "c", 100, 1))),
        weights={"hops": 1},
    )


def scripted(seed, changes, steps):
    random = Random(seed)
    setting, draw = Appliances().source(named_topology("topozoo/Nsfnet"), random)
    arrivals = poisson_arrivals(draw, steps, rate=0, holding=None, standing=15, random=random)
    return Script(setting, arrivals, steps, 0, changes.draw(list(setting.network.link), 100 + steps, seed))


@given(chances, chances, st.integers(0, 40), st.booleans())
def test_the_chance_of_being_up_is_the_matrix_power(p, q, steps, up):
    power = np.linalg.matrix_power(np.array([[p, 1 - p], [1 - q, q]]), steps)
    assert chain(p, q, up).up_after(steps)[0] == pytest.approx(power[0 if up else 1, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("p", "q", "bits"), [(0.9, 0.1, -0.9 * log2(0.9) - 0.1 * log2(0.1)), (1, 0.3, 0), (0, 1, 0), (0, 0, 0)]
)
def test_entropy_has_its_closed_form(p, q, bits):
    assert chain(p, q).entropy(25)[0] == pytest.approx(bits)


def test_connectivity_matches_a_ring_and_networkx():
    assert algebraic_connectivity(range(9), nx.cycle_graph(9).edges) == pytest.approx(1 - cos(2 * pi / 9))
    graph = nx.connected_watts_strogatz_graph(30, 4, 0.3, seed=1)
    expected = nx.algebraic_connectivity(graph, normalized=True, tol=1e-10, seed=0)
    assert algebraic_connectivity(list(graph), graph.edges) == pytest.approx(expected)
    assert algebraic_connectivity([*graph, "island"], graph.edges) == 0


def test_estimates_converge_also_across_gaps():
    hops = [(str(number), "z") for number in range(20)]
    states = LinkChanges(0.9, 0.6, flaky=0).draw(hops, 20_000, 0)
    states[np.random.default_rng(0).random(states.shape) < 0.2] = np.nan
    errors = [LinkSignals.estimate(hops, states[:, :steps]) for steps in (200, 20_000)]
    early, late = (max(abs(signals.stay_up - 0.9).max(), abs(signals.stay_down - 0.6).max()) for signals in errors)
    assert late < 0.03 < early


def test_a_link_that_was_only_lucky_is_not_taken_for_a_better_one():
    hops = [(str(number), "z") for number in range(60)]
    alike, unequal = (LinkSignals.estimate(hops, LinkChanges(0.99, flaky=x).draw(hops, 100, 0)) for x in (0, 0.3))
    assert alike.stay_up.max() < 0.996
    assert np.ptp(alike.stay_up) < 0.02 < 0.06 < np.ptp(unequal.stay_up)


def test_links_that_never_failed_were_never_seen_or_are_dead():
    states = np.array([[1] * 100, [np.nan] * 100, [0] * 100, [1, 1, 1, 0] * 25])
    signals = LinkSignals.estimate([(name, "z") for name in ("sound", "unseen", "dead", "flaky")], states)
    sound, unseen, dead, _ = signals.risk(10)
    assert 0 < sound < 0.05 < unseen < 0.9 < dead
    assert unreliable_links(chain(0, 1, 0), 10, 0.5, 0.2) == {("a", "b"): 1}
    assert chain(0, 1, 0).entropy(10) == 0


def test_pricing_and_pruning_both_avoid_a_flaky_link_and_pruning_keeps_a_bridge():
    problem, flaky = triangle(), chain(0.7, 0.7, hops=(("a", "c"),))
    assert Search(1).solve(problem, stop=BRIEF).plan.routes[0].walk == ("a", "c")
    priced = Search(1).solve(replace(problem, network=flaky.priced(problem.network, 5)), stop=BRIEF)
    pruned = Pruned(Search(1), unreliable_links(flaky, 5, 0.5, 0.2)).solve(problem, stop=BRIEF)
    assert priced.plan.routes[0].walk == pruned.plan.routes[0].walk == ("a", "b", "c")
    network = prune(problem, {("a", "c"): 0.3, ("a", "b"): 0.9, ("b", "a"): 0.9, ("b", "c"): 1, ("c", "b"): 1}).network
    assert [hop for hop, link in network.link.items() if link.capacity] == [("a", "c")]
    assert not network.server["b/0"].runs("fw")


@given(seeds)
def test_pruning_every_link_cuts_no_demand_off(seed):
    problem = random_problem(seed, services=1, demands=1)[0]
    problem = replace(problem, weights={})
    whole, pruned = (
        Milp().solve(p, stop=Stop(60)).plan for p in (problem, prune(problem, dict.fromkeys(problem.network.link, 1.0)))
    )
    assert pruned.rejected == whole.rejected


def test_the_node_term_counts_a_node_once_for_each_request():
    links = tuple(Link(*hop) for hop in ("ab", "bx", "xb", "bd", "ap", "pq", "qr", "rd"))
    network = Network(tuple(map(Node, "abxdpqr")), links, (Server("x", "x"), Server("q", "q")))
    problem = Problem(
        network, (Function("fw"),), (Service("s", ("fw",), (Demand("d", "a", "d", 1),)),), weights={"nodes": 1}
    )
    for solver in (Milp(), Search(1)):
        assert solver.solve(problem, stop=Stop(60, 2000)).objective == 4


def test_each_failure_says_what_it_hits_and_what_is_lost():
    problem = triangle()
    problem = replace(problem, network=replace(problem.network, servers=problem.network.servers[1:2]))
    found = {
        failure.element: (failure.hit, failure.lost)
        for failure in single_failures(problem, Plan((along("d0", "b"),))).failures
    }
    assert found == {"b/0": (("d0",), ("d0",)), "a - b": (("d0",), ()), "b - c": (("d0",), ())}


def test_the_worth_of_a_period_is_what_the_simulation_gives():
    problem, signals = line(chain=()), chain(0.95, 0.9, hops=(("a", "b"), ("b", "c")))
    plan = Search(1).solve(problem, stop=BRIEF).plan
    worth = carried_by_period(problem, plan, signals, 100, 1.0, 0.0)
    runs = LinkChanges(0.95, 0.9, flaky=0).draw([(str(number), "z") for number in range(8000)], 12, 0)
    assert worth[12] == pytest.approx((runs[::2] * runs[1::2])[:, 1:].sum(axis=1).mean() / 12, abs=0.015)
    assert best_by_bracket(worth.item, 100) == worth.argmax()
    assert 2 <= best_by_gradient(worth.item, 100) <= 100
    assert carried_by_period(problem, plan, signals, 100, 0.5, 0.0)[100] == pytest.approx(0.99)  # 40 of 100 still fits


def test_a_period_of_two_loses_every_other_step():
    policy = Windows(solver=Search(1, bound=False), stop=BRIEF, period=2)
    assert simulate(policy, scripted(0, LinkChanges(1, flaky=0), 10))["availability"] == 0.5


def test_the_period_is_found_again_when_the_links_get_worse():
    def period(decline):
        policy = Windows(solver=Search(1, bound=False), stop=BRIEF)
        return simulate(policy, scripted(0, LinkChanges(1, 0.95, flaky=0, decline=decline), 300))["period"]

    assert period(0.04) < 50 < period(0)


def test_signals_serve_more_traffic():
    def served(links):
        policies = (Windows(solver=Search(1, bound=False), stop=BRIEF, period=20, links=links) for _ in range(6))
        return sum(
            simulate(policy, scripted(seed, LinkChanges(), 100))["served"] for seed, policy in enumerate(policies)
        )

    assert min(served("price"), served("prune")) > max(served("current"), served("ignore"))


def test_a_link_that_one_demand_needs_stays_closed_to_the_others():
    services = (
        Service("s", (), (Demand("far", "a", "c", 60), Demand("other", "a", "c", 60), Demand("small", "a", "c", 5))),
    )
    plan = Pruned(Search(1), {("a", "c"): 1.0}).solve(replace(triangle(), services=services), stop=BRIEF).plan
    assert (plan.rejected, plan.route["small"].walk) == ((), ("a", "b", "c"))


def test_pruning_keeps_the_way_to_an_instance_that_cannot_move_in_time():
    problem = triangle()
    problem = replace(problem, services=(replace(problem.services[0], max_delay=10),), downtime=30)
    previous = Plan((along("d0", "b"),))
    plan = Pruned(Search(1), {("a", "b"): 1.0, ("b", "c"): 1.0}).solve(problem, previous, stop=BRIEF).plan
    assert plan.route["d0"].servers == ("b/0",)


def test_a_heuristics_paths_go_round_closed_links():
    assert Pruned(FirstFit(1), {("a", "c"): 1.0}).solve(triangle(), stop=BRIEF).plan.routes[0].walk == ("a", "b", "c")


def test_a_window_plans_for_the_capacity_that_degraded_links_keep():
    setting = replace(triangle(), services=(), functions=(Function("fw", delay=Delay(server=5)),))
    arrivals = tuple(Arrival(0, 99, Request(f"r{number}", "a", "c", 10, ("fw",), 8)) for number in range(10))
    policy = Windows(solver=Search(1, bound=False), stop=BRIEF, period=50, pause=False)
    assert simulate(policy, Script(setting, arrivals, 5, 0, np.zeros((5, 5)), 0.5))["served"] == 1


def both_ways(edges):
    return [hop for a, b in edges for hop in ((str(a), str(b)), (str(b), str(a)))]


@given(seeds, st.sampled_from([0.2, 0.5, 0.9]))
def test_what_pruning_leaves_is_connected_and_keeps_its_share_unless_it_loses_nodes(seed, share):
    graph, random = nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=seed), Random(seed)
    risks = {hop: random.random() for hop in both_ways(random.sample(list(graph.edges), random.randint(1, 24)))}
    weak_nodes, spared = restore_connectivity(both_ways(graph.edges), risks, share)
    rest = nx.Graph(hop for hop in both_ways(graph.edges) if hop not in risks or hop in spared)
    rest.remove_nodes_from(weak_nodes)
    assert nx.is_connected(rest)
    assert len(rest) + len(weak_nodes) == 12
    assert (
        weak_nodes
        or nx.normalized_laplacian_spectrum(rest)[1] >= share * nx.normalized_laplacian_spectrum(graph)[1] - 1e-6
    )


def test_the_safer_bridge_between_two_halves_is_spared_and_a_chord_is_not():
    hops = both_ways([*nx.barbell_graph(4, 0).edges, (0, 7)])
    risks = dict.fromkeys(both_ways([(0, 7)]), 0.6) | dict.fromkeys(both_ways([(3, 4), (1, 2)]), 0.3)
    assert restore_connectivity(hops, risks, 0.3) == (set(), {("3", "4"), ("4", "3")})
    assert restore_connectivity(hops, risks, 0) == (set(), set())


@pytest.mark.parametrize(("share", "server"), [(0, "x"), (0.9, "3")])
def test_a_server_on_a_weakly_connected_part_is_pruned_though_its_own_links_are_sound(share, server):
    """Without the flaky links, the pair x, y hangs on the rest by one link."""
    flaky = both_ways(("y", node) for node in range(1, 6))
    hops = [*both_ways([*nx.complete_graph(6).edges, (0, "x"), ("x", "y")]), *flaky]
    signals = LinkSignals(tuple(hops), np.where([hop in flaky for hop in hops], 0.5, 1), *np.ones((2, len(hops))))
    servers = (Server("x", "x"), Server("3", "3", price={"cpu": 1}))
    network = Network(tuple(map(Node, "012345xy")), tuple(Link(*hop) for hop in hops), servers)
    problem = Problem(network, (Function("fw", {"cpu": 1}),), (Service("s", ("fw",), (Demand("d", "0", "1", 1),)),))
    solver = Pruned.by_signals(Milp(), signals, 10, max_entropy=0.2, max_risk=0.5, min_connectivity=share)
    assert solver.solve(problem, stop=Stop(60)).plan.route["d"].servers == (server,)
