"""An operator's rules under lookahead and in a replay, and the repair that every policy shares."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import scenarios_for_table
from placement import Instance, Milp, Plan, Pool, Search, check
from placement.advice.asking import ask
from placement.model.rules import Rules
from placement.planning.loads import Loads
from placement.planning.repair import repair
from placement.policies.lookahead import Lookahead
from placement.policies.periodic import ForecastPeak, PastPeak
from placement.policies.threshold import Threshold
from placement.simulation.traffic import run_policy
from tests.placement.problems import along
from tests.placement.test_asking import START, Watched, make_world
from tests.placement.test_evidence import APART, TOGETHER, on_a_line
from tests.placement.test_timeline import recorded


@pytest.fixture(scope="module")
def world():
    """With a current plan that was made for a quiet hour."""
    planner, recording = make_world(12)
    return planner, recording, planner.propose(0.6 * recording.seen[:, START - 1], None).plan


def under(planner, **rules):
    return replace(planner, infrastructure=replace(planner.infrastructure, rules=Rules(**rules)))


def with_functions(planner, **fields):
    catalogue = planner.infrastructure.catalogue
    functions = tuple(replace(function, **fields) for function in catalogue.functions)
    return replace(
        planner, infrastructure=replace(planner.infrastructure, catalogue=replace(catalogue, functions=functions))
    )


@pytest.mark.parametrize("policy", [Lookahead(), ForecastPeak(upper=True)], ids=str)
def test_max_moves_holds_at_each_planning_time(world, policy):
    planner, recording, current_plan = world
    free, limited = (
        [
            step.planned_moves
            for step in run_policy(policy, under(planner, max_moves=most), recording, current_plan=current_plan).steps
        ]
        for most in (None, 2)
    )
    assert max(limited) <= 2 < free[0]


def test_max_moves_is_not_spent_twice_on_one_forecast(world):
    planner, recording, current_plan = world
    planner, known = under(planner, max_moves=1), recording.draw_scenarios(START)
    first = ask(Lookahead(), planner, known, current_plan)
    assert len(first.evidence.moves) == 1
    assert not ask(Lookahead(), planner, known, first.plan, first.state).changed


@pytest.mark.parametrize("policy", [Lookahead(), PastPeak(hours=0), Threshold(low=0, high=1)], ids=str)
def test_a_drained_server_and_a_pinned_service_stay_so_through_repairs(world, policy):
    planner, recording, current_plan = world
    drained = current_plan.instances[0].server
    pinned = next(route for route in current_plan.routes if drained not in route.servers)
    planner = under(planner, drain=(drained,), pin=(pinned.service,))
    outcome = run_policy(watched := Watched(replace(policy)), planner, recording, current_plan=current_plan)
    assert outcome.steps[0].planned_moves >= sum(instance.server == drained for instance in current_plan.instances)
    for plan in watched.seen[0][3], watched.seen[1][1], watched.seen[1][3]:
        assert all(instance.server != drained for instance in plan.instances)
        assert set(pinned.instances) <= set(plan.instances)


def test_fill_holds_at_every_step_of_the_forecast(world):
    planner, recording, current_plan = world
    advice = ask(Lookahead(), under(planner, fill=0.6), known := recording.draw_scenarios(START), current_plan)
    assert advice.problem.rules.fill == 0.6
    assert not advice.plan.rejected
    assert max(check(planner.problem(rates), advice.plan).terms["max_server"] for rates in known.mean.T) <= 0.6 + 1e-6


def test_standby_instances_are_kept_and_paid_for(world):
    planner, recording, _ = world
    outcome = run_policy(watched := Watched(Lookahead()), with_functions(planner, min_instances=2), recording)
    plan = watched.seen[-1][3]
    assert {len(servers) for servers in plan.hosts.values()} == {2}
    assert outcome.totals["replica_hours"] == 12 * len(plan.hosts)


@pytest.mark.parametrize("policy", [Lookahead(), ForecastPeak(payback=500)], ids=str)
def test_only_needed_moves_are_made_when_asked(world, policy):
    planner, recording, _ = world
    sparing, known = replace(planner, moves="needed"), recording.draw_scenarios(START)
    roomy = planner.propose(3 * known.upper.max(axis=1), None).plan  # most of it is in the cloud
    assert ask(policy, planner, known, roomy).evidence.moves
    assert not ask(policy, sparing, known, roomy).changed

    drained = next(instance.server for instance in roomy.instances if instance.server != "cloud/0")
    moves = ask(policy, under(sparing, drain=(drained,)), known, roomy).evidence.moves
    assert {move.reason for move in moves} == {f"{drained} is drained"}


def test_a_plan_in_force_for_another_estate_is_planned_from(world):
    planner, recording, current_plan = world
    first, *others = current_plan.routes
    old = Plan((replace(first, servers=("gone",) * len(first.servers)), *others[1:], replace(first, demand="left")))
    for policy in Lookahead(), Threshold():
        advice = ask(policy, planner, recording.draw_scenarios(START), old)
        assert not advice.plan.rejected
        assert {first.demand, others[0].demand} <= set(advice.evidence.unchanged.at_risk)


def test_fixed_costs_count_in_the_total_and_in_the_plan():
    recording, planner = recorded(np.full((2, 36), 20.0), 30), on_a_line({"fixed_cost": 3.0})
    totals = run_policy(Lookahead(), planner, recording, current_plan=APART).totals
    assert (totals["planned_moves"], totals["running_cost"], totals["total_cost"]) == (1, 6 * 3, 6 + 0.5 + 6 * 3)
    staying = run_policy(Lookahead(), replace(planner, moves="needed"), recording, current_plan=APART).totals
    assert staying["total_cost"] == 6 * 2 * 3


def test_a_standby_instance_takes_its_overhead():
    planner = on_a_line(overhead={"cpu": 7})
    loads = Loads.of(planner.rows, replace(TOGETHER, standby=(Instance("s0", 0, "c/0"),)))
    assert loads.shares(np.zeros((2, 1)))[planner.rows.on_server, 0] == pytest.approx([0.14, 0, 0.07])


@pytest.mark.parametrize("solver", [Search(1), Milp()], ids=["search", "milp"])
@pytest.mark.parametrize(
    ("others", "target"), [((45, 0), "c/0"), ((0, 45), "b/0"), ((95, 0), "c/0"), ((45, 95), "b/0")]
)
def test_a_repair_leaves_headroom_where_it_can_and_moves_nothing_else(solver, others, target):
    """One of two demands of 52 must leave a/0. Beside one of 45, it would fill a server to 97%."""
    planner = replace(on_a_line(count=4), solver=solver)
    bystanders = along("d2", "b", "s2"), along("d3", "c", "s3")
    plan = repair(planner, np.array([52.0, 52, *others]), Plan((*TOGETHER.routes, *bystanders)))
    assert plan.routes[2:] == bystanders
    assert {route.servers[0] for route in plan.routes[:2]} == {"a/0", target}


@pytest.mark.parametrize("later", [0, 6])
def test_a_plan_that_stays_still_has_its_fallbacks(world, later):
    planner, recording, current_plan = world
    planner, known = under(planner, survive="node"), recording.draw_scenarios(START + later)
    first = ask(Lookahead(), planner, known, current_plan)
    second = ask(Lookahead(), planner, known, replace(first.plan, fallbacks=()), first.state)
    assert not second.changed
    assert second.fallbacks
    assert second.problem.rules.survive == first.problem.rules.survive
    assert check(second.problem, second.plan, first.plan).valid


def test_a_demand_that_fits_nowhere_is_served_with_its_risk_shown():
    table = pd.DataFrame({"unique_id": ["d0", "d1"], "ds": "2026-01-05", "mean": [120.0, 40], "upper": [120.0, 40]})
    known = scenarios_for_table(table)
    advice = ask(Lookahead(), on_a_line(), known, TOGETHER)
    assert len({route.servers for route in advice.plan.routes}) == 2
    assert advice.evidence.plan.at_risk == pytest.approx({"d0": 20})
    assert advice.problem.demand["d0"].rate <= 100
    assert "d0" in advice.notices[0]


@pytest.mark.parametrize(("deploy_cost", "instances"), [(1, 2), (1e5, 1)])
def test_a_pool_keeps_a_spare_instance_where_that_pays(deploy_cost, instances):
    """60 Mbit/s, but for two hours a day of 150."""
    planner = on_a_line({"capacity": {"cpu": 1000}}, count=1, pool=Pool(100, deploy_cost=deploy_cost))
    actual = np.where(np.arange(78) % 24 >= 22, 150.0, 60.0)[None]
    current_plan = planner.propose(actual[:, 0], None).plan
    run_policy(watched := Watched(Lookahead()), planner, recorded(actual, 72), current_plan=current_plan)
    assert len(watched.seen[0][3].pooled) == instances
