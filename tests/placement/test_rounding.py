"""A²VF against examples worked by hand from Quang et al.'s algorithms 1 to 3.

Nodes a, b, c and d lie on a line, and the functions ran on d. Moving 1, 2 or 3 hops costs 120, 136 or 148.8, so the
steps cost 120, 16 and 12.8. For one function that moves x hops, equation 18 relaxes them to x / 3, (x - 1) / 2 and
x - 2. The relaxed cost of moving thus rises by 40, 48 and 60.8 a hop.
"""

from itertools import pairwise

import pytest

from placement import (
    Demand,
    DistanceCost,
    Function,
    Link,
    LpRounding,
    Milp,
    Network,
    Node,
    Plan,
    Problem,
    Route,
    Server,
    Service,
    Stop,
)
from placement.solvers.base import Clock
from placement.solvers.baselines.rounding.hop_counts import build_with_hop_counts
from placement.solvers.milp.relaxation import Relaxation

STOP = Stop(60)


def on_a_line(prices, *chains, capacity=10.0):
    """A service for each chain, from d to d. A function uses 1 cpu at its server's price, and is named by a letter."""
    links = tuple(Link(*ends) for a, b in pairwise("abcd") for ends in ((a, b), (b, a)))
    servers = tuple(Server(name, name, {"cpu": capacity}, price={"cpu": price}) for name, price in prices.items())
    problem = Problem(
        Network(tuple(map(Node, "abcd")), links, servers),
        tuple(Function(name, overhead={"cpu": 1}) for name in sorted(set("".join(chains)))),
        tuple(Service(chain, tuple(chain), (Demand(chain, "d", "d", 1),)) for chain in chains),
        weights={"relocation": 1},
        relocation=DistanceCost(200, -100, 0.8),
    )
    return problem, Plan(tuple(Route(c, c, ("d",) * len(c), (("d",),) * (len(c) + 1)) for c in chains))


def rounded(problem, previous, bound=None):
    result = LpRounding(bound).solve(problem, previous, stop=STOP)
    return {route.demand: "".join(route.servers) for route in result.plan.routes}, round(result.objective, 6)


def test_the_least_fractional_step_is_the_last_that_the_relaxation_uses():
    # The hops save 70, 55 and 40 of the server's price, so the relaxation moves two.
    problem, previous = on_a_line({"d": 200, "c": 130, "b": 75, "a": 35}, "f")
    model, counts = build_with_hop_counts(problem, previous, None, clock := Clock(STOP))
    ((moved,),), lp = counts.values(), Relaxation(model, clock)
    assert lp.solve()
    assert [lp.value(step) for step in moved.steps] == pytest.approx([2 / 3, 1 / 2, 0])
    assert (moved.last_step(lp), lp.objective) == (2, pytest.approx(75 + 40 + 48))


def test_meda_shortens_the_move_for_as_long_as_that_gains():
    # Forbid step 2: c costs 130 + 120. Step 1 is now 1 / 3, so forbid it: d costs 200. No step is left.
    example = on_a_line({"d": 200, "c": 130, "b": 75, "a": 35}, "f")
    assert rounded(*example) == ({"f": "d"}, 200)
    assert Milp().solve(*example, stop=STOP).objective == pytest.approx(35 + 148.8)


def test_meda_ends_at_the_first_step_that_gains_nothing():
    # Forbid step 2: c costs 250. Forbid step 1: d costs 300, so require it. b, at 211, was never tried.
    assert rounded(*on_a_line({"d": 300, "c": 130, "b": 75, "a": 35}, "f")) == ({"f": "c"}, 250)


def test_a_service_with_no_fractional_step_stays_where_it_is():
    assert rounded(*on_a_line(dict.fromkeys("dcba", 5), "f")) == ({"f": "d"}, 5)


def test_meda_widens_the_range_until_a_route_fits():
    # d holds 1.5 of the 2 functions, so x = 0.5. Step 1 cannot be forbidden, and once it is required none is
    # fractional. One hop is then allowed.
    routes, cost = rounded(*on_a_line({"d": 1, "c": 2, "b": 4, "a": 8}, "fg", capacity=1.5))
    assert (sorted(routes["fg"]), cost) == (["c", "d"], 1 + 2 + 120)


@pytest.mark.parametrize(("bound", "served"), [(0, {}), (1, {"f": "c"})])
def test_the_distance_bound_ends_the_widening(bound, served):
    # The nearest server is a hop away, so the two edges need two hops.
    assert rounded(*on_a_line({"c": 100, "a": 1}, "f"), bound)[0] == served


def test_the_cheaper_service_is_rounded_first_and_the_other_is_not_held_to_its_cost():
    # f stays on d, and leaves no room there. So g and h move 1 and 2 hops.
    routes, cost = rounded(*on_a_line({"d": 1, "c": 2, "b": 4, "a": 8}, "gh", "f", capacity=1))
    assert (routes["f"], sorted(routes["gh"]), cost) == ("d", ["b", "c"], pytest.approx(1 + 2 + 4 + 148.8))


@pytest.mark.parametrize("capacity", [1.25, 1.75])
def test_nola_rounds_the_largest_fraction_up_and_down_only_if_it_must(capacity):
    # Without a previous plan only NOLA acts. Both functions want d, and only one fits there whole.
    problem, _ = on_a_line({"d": 1, "c": 2, "b": 4}, "fg", capacity=capacity)
    routes, cost = rounded(problem, None)
    assert (sorted(routes["fg"]), cost) == (["c", "d"], 3)
