"""The evidence for a plan, against cases worked by hand and against what then happened."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from placement import Instance, Plan, Search, Stop, check
from placement.advice.asking import ask
from placement.explain.evidence import gather_evidence
from placement.model.rules import Rules
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.planning.scenarios import LATER, WeightedScenarios
from placement.policies.periodic import ForecastPeak
from placement.simulation.traffic import run_policy
from placement.workload.catalogue import Catalogue, Offering
from tests.placement.problems import along, line
from tests.placement.test_asking import Watched, make_world

EVENING = datetime(2026, 1, 5, 18)
TOGETHER = Plan((along("d0", "a", "s0"), along("d1", "a", "s1")))
APART = Plan((along("d0", "a", "s0"), along("d1", "b", "s1")))


def on_a_line(server=None, rules=None, count=2, **function):
    """Servers of 100 on a line of wide links, and a service for each demand."""
    problem = line((0,) * count, link=1000, **function)
    network = replace(problem.network, servers=tuple(replace(s, **server or {}) for s in problem.network.servers))
    offerings = tuple(Offering(f"s{number}", ("fw",), (f"d{number}",)) for number in range(count))
    infrastructure = Infrastructure(
        network, Catalogue(problem.functions, offerings), problem.demand, rules=rules or Rules()
    )
    return Planner(infrastructure, Search(1, bound=False), Stop(iterations=100), Costs(), 1.0, 2)


def evening(at_seven=56.0):
    """Each demand has 30 at 18:00, and mostly more at 19:00. In a tenth of the next ten hours, both have 62.5."""
    rates = np.array([[30, at_seven, 30, 30, 62.5]] * 2)
    return WeightedScenarios(rates, np.array([1, 0.75, 0.25, 9, 1]), np.array([0, 1, 1, LATER, LATER]))


def parts(cost):
    return cost.running, cost.moves, cost.overload, cost.forced_moves


def test_evidence_worked_by_hand():
    evidence = gather_evidence(on_a_line(), evening(), TOGETHER, APART, EVENING)
    lost = 0.75 * 12 + 1 * 25
    later = 0.4  # of what follows the next plan
    assert parts(evidence.unchanged.cost) == pytest.approx((0, 0, 0.75 * 12 + later * 25, 2 * 30 * (0.75 + later)))
    assert parts(evidence.plan.cost) == pytest.approx((0, 6 + 0.5, 0, 0))  # a move and a reroute
    assert evidence.unchanged.at_risk == pytest.approx({"d0": lost / 24, "d1": lost / 24})
    assert (evidence.hours, evidence.plan.total_at_risk) == (12, 0)

    risk = evidence.unchanged.risks[0]
    assert (risk.kind, risk.name, risk.time.hour) == ("server", "a/0", 19)
    assert (risk.chance, risk.share, risk.hours) == pytest.approx((0.75, 1.12, 1.75))
    assert list(risk.chances.values()) == pytest.approx([0, 0.75, 0.1])

    (move,) = evidence.moves
    assert (move.instance, move.from_server) == (Instance("s1", 0, "b/0"), "a/0")
    assert move.reason == "without it, server a/0 would be at 112% at 19:00"
    assert move.worth == pytest.approx(evidence.unchanged.cost.total) == evidence.saving + 6.5


@pytest.mark.parametrize(
    ("planner", "plans", "reason"),
    [
        (on_a_line(), (TOGETHER, APART), "without it, server a/0 would be overloaded in 10% of the hours after 19:00"),
        (
            on_a_line(rules=Rules(fill=0.7)),
            (TOGETHER, APART),
            "without it, server a/0 would be at 82% at 19:00, above fill 0.7",
        ),
        (on_a_line(rules=Rules(drain=("b/0",))), (APART, TOGETHER), "b/0 is drained"),
        (on_a_line({"fixed_cost": 20.0}), (APART, TOGETHER), "b/0 can be switched off"),
        (
            on_a_line(),
            (Plan((APART.routes[0], replace(APART.routes[1], servers=("old",)))), APART),
            "server old is gone",
        ),
    ],
)
def test_each_move_has_its_reason(planner, plans, reason):
    assert [move.reason for move in gather_evidence(planner, evening(45), *plans, EVENING).moves] == [reason]


def test_fixed_costs_prices_and_standby_instances_are_counted():
    planner = on_a_line({"fixed_cost": 2.0, "price": {"cpu": 0.1}}, overhead={"cpu": 5})
    plan, cases = replace(APART, standby=(Instance("s0", 0, "c/0"),)), evening()
    cost = gather_evidence(planner, cases, None, plan, EVENING).plan.cost
    traffic = 2 * (30 * 10.25 + 56 * 0.75 + 62.5)
    assert cost.running == pytest.approx(12 * (3 * 2.0 + 1 + 0.1 * 3 * 5) + 0.1 * traffic)


def test_a_resource_that_overheads_fill_is_at_no_risk():
    planner = on_a_line({"capacity": {"cpu": 1000, "memory": 64}}, overhead={"memory": 32})
    risk = gather_evidence(planner, evening(), None, TOGETHER, EVENING).plan.risks[0]
    assert (risk.name, risk.share, risk.chance) == ("a/0", 1, 0)


def test_servers_overload_about_as_often_as_their_chances_say():
    planner, recording = make_world(24 * 10)
    policy, given, overloaded = ForecastPeak(payback=200), [], []
    run_policy(watched := Watched(policy), planner, recording)
    for step, current_plan, _, _ in watched.seen:
        advice = ask(policy, planner, known := recording.draw_scenarios(step), current_plan)
        for lead in range(6):
            shares = check(planner.problem(recording.actual[:, step + lead]), advice.plan).usage.server_share
            for risk in (risk for risk in advice.evidence.plan.risks if risk.kind == "server"):
                given.append(risk.chances[known.time_of(lead)])
                overloaded.append(shares[risk.name] > 1)
    given, overloaded = np.array(given), np.array(overloaded)
    for low, high in (0, 0.03), (0.03, 0.2), (0.2, 1):
        alike = (low <= given) & (given <= high)
        assert alike.sum() > 30
        assert overloaded[alike].mean() == pytest.approx(given[alike].mean(), rel=0.35, abs=0.01)
