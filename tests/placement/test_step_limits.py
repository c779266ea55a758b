"""The cap on the change list, and steps that are turned down."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from placement import (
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
    Search,
    Server,
    Service,
    Stop,
    TurnedDown,
    check,
    recommend_for_problem,
    step_name,
    turn_down,
)
from placement.advice.asking import ask
from placement.model.rules import Rules
from placement.policies.lookahead import Lookahead
from placement.policies.periodic import ForecastPeak
from placement.simulation.traffic import run_policy
from tests.placement.problems import balanced_problem, ruled_problem
from tests.placement.test_asking import START, make_world
from tests.placement.test_replay_rules import under

NOW = datetime(2030, 1, 1, tzinfo=UTC)
DRAINED = "7/0"
FIREWALL = Function("fw", load={"cpu": 1.0})


def one_site(rents, rates, function=FIREWALL, **rules):
    """A site whose servers have these fixed costs, and a service with one demand for each of the rates."""
    servers = tuple(Server(name, "a", {"cpu": 100}, fixed_cost=rent) for name, rent in rents.items())
    network = Network((Node("a"), Node("b")), (Link("a", "b", 1e6, 1.0),), servers)
    services = tuple(Service(name, ("fw",), (Demand(name, "a", "b", rate),)) for name, rate in rates.items())
    return Problem(network, (function,), services, weights={"migrations": 1}, rules=Rules(**rules))


def running(problem, sizes=None, **hosts):
    routes = [Route(name, name, (host,), (("a",), ("a", "b"))) for name, host in hosts.items()]
    return Plan.serving(problem, routes, sizes)


def advise(problem, current, *entries):
    forbidden = turn_down(entries, problem, current, NOW).forbidden
    solver = Search(1, bound=False)
    return recommend_for_problem(
        problem, current=current, solver=solver, stop=Stop(iterations=200), forbidden=forbidden
    )


def names(advice):
    return [step_name(advice.problem, action) for action in advice.actions]


def test_the_most_valuable_move_comes_first_and_the_other_follows():
    problem = one_site({"dear": 50, "dearer": 90, "free": 0}, {"x": 10, "y": 10}, max_steps=4)
    first = advise(problem, running(problem, x="dear", y="dearer"))
    assert names(first) == ["migrate fw of y from dearer to free", "reroute y", "stop fw of y on dearer"]
    assert names(advise(problem, first.plan))[0] == "migrate fw of x from dear to free"


def test_a_problem_whose_rules_need_more_steps_is_refused_by_name():
    problem = one_site({"old": 0, "new": 0}, {"x": 10}, drain=["old"], max_steps=1)
    with pytest.raises(PlacementError, match="set max_steps to 3"):
        advise(problem, running(problem, x="old"))
    with pytest.raises(PlacementError, match="does not support max_steps"):
        Search().solve(problem, stop=Stop(iterations=1))


@pytest.mark.parametrize(
    ("entry", "host"),
    [
        ("start fw of x on free", "cheap"),
        ("migrate fw of x from dear to free for 2d", "cheap"),
        ("stop fw of x on dear", "dear"),
        ("move fw", "dear"),
        ("reroute x until 2030-01-02", "dear"),
        ("reroute x until 2029-12-31", "free"),
    ],
)
def test_the_best_plan_without_a_step_does_not_get_around_it(entry, host):
    problem = one_site({"dear": 90, "cheap": 10, "free": 0}, {"x": 10})
    assert advise(problem, running(problem, x="dear"), entry).plan.instances == (Instance("x", 0, host),)


def test_another_instance_makes_room_where_the_first_may_not():
    problem = one_site({"full": 0, "spare": 0}, {"x": 60, "y": 60})
    for stays, leaves in ("xy", "yx"):
        plan = advise(problem, running(problem, x="full", y="full"), f"stop fw of {stays} on full").plan
        assert (plan.route[stays].servers, plan.route[leaves].servers) == (("full",), ("spare",))


def test_a_pool_shrinks_step_by_step_and_not_at_all_where_that_is_turned_down():
    pooled = Function("fw", pool=Pool(10, {"cpu": 1}, balance="node"))
    problem = one_site({"s1": 5, "s2": 6, "s3": 7, "s4": 8}, {"x": 5}, pooled)
    current = running(problem, {("fw", name): 1 for name in problem.network.server}, x="a")
    capped = replace(problem, rules=Rules(max_steps=2))
    assert sorted(names(advise(capped, current))) == ["stop fw on s3", "stop fw on s4"]
    assert len(advise(problem, current, "stop fw on s4").plan.pooled) == 4


@pytest.mark.parametrize("pose", [ruled_problem, balanced_problem])
def test_random_problems_keep_the_cap_and_never_have_a_step_that_is_turned_down(pose):
    limited = 0
    for seed in range(8):
        problem, current = pose(seed)
        try:
            free = advise(problem, current)
        except PlacementError:
            continue
        most = len(free.actions) // 2
        capped = replace(problem, rules=replace(problem.rules, max_steps=most))
        for posed, entries in ((capped, []), (problem, names(free)[-1:])):
            try:
                advice = advise(posed, current, *entries)
            except PlacementError as error:
                assert "max_steps" in str(error) or "turn_down" in str(error)
                continue
            limited += 1
            assert check(posed, advice.plan, current).valid
            assert set(entries).isdisjoint(names(advice))
            assert posed is problem or len(advice.actions) <= most
    assert limited >= 5


def test_a_duration_runs_from_its_first_run_and_lapses_with_a_note(tmp_path):
    problem = one_site({"s": 0}, {"x": 10})
    entry = ["reroute x for 2d"]
    turn_down(entry, problem, None, NOW).save(tmp_path / "ends.json")
    ends = TurnedDown.read_ends(tmp_path / "ends.json")

    assert turn_down([], problem, None, NOW + timedelta(days=1), ends).forbidden
    assert not turn_down(["reroute x for 0h"], problem, None, NOW, ends).forbidden
    lapsed = turn_down(entry, problem, None, NOW + timedelta(days=2), ends)
    assert "lapsed" in lapsed.notices[0]
    assert not turn_down(entry, problem, None, NOW + timedelta(days=3), lapsed.ends).forbidden


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("stop fw of x on t", 'server "t"'),
        ("stop nat of x on s", '"nat"'),
        ("reroute z", 'demand "z"'),
        ("3", "no step"),
        ("reroute x for 3", "time cannot be read"),
        ("reroute x until 31.01.", "time cannot be read"),
    ],
)
def test_an_entry_that_names_nothing_is_refused(entry, message):
    with pytest.raises(PlacementError, match=message):
        turn_down([entry], one_site({"s": 0}, {"x": 10}), None, NOW)


def test_an_entry_that_matches_no_instance_is_noted():
    found = turn_down(["stop fw of x on s"], one_site({"s": 0}, {"x": 10}), None, NOW)
    assert "no such instance runs there" in found.notices[0]


@pytest.fixture(scope="module")
def world():
    """With a current plan that has room for the traffic."""
    planner, recording = make_world(12)
    return planner, recording, planner.propose(recording.seen.max(axis=1), None).plan


@pytest.mark.parametrize("policy", [Lookahead(), ForecastPeak()], ids=str)
def test_a_drain_goes_on_from_day_to_day_within_the_cap(world, policy):
    planner, recording, plan = world
    drained = DRAINED
    planner = under(planner, drain=[drained], max_steps=4)
    unmet = []
    while not unmet or unmet[-1]:
        advice = ask(policy, planner, recording.draw_scenarios(START), plan)
        assert 0 < len(advice.actions) <= 4
        assert not advice.plan.rejected
        unmet.append([rule.rule for rule in advice.unmet_rules])
        assert all("later plan" in rule.cure for rule in advice.unmet_rules)
        plan = advice.plan
        assert len(unmet) < 12
    assert set(unmet[0]) == {"drain"}


def test_the_cap_gives_way_to_traffic_and_says_so(world):
    planner, recording, plan = world
    lacking = Plan.serving(planner.rows.problem, plan.routes[1:], standby=plan.instances)
    advice = ask(Lookahead(), under(planner, max_steps=0), recording.draw_scenarios(START), lacking)
    assert not advice.plan.rejected
    assert [(rule.rule, rule.amount) for rule in advice.unmet_rules] == [("max_steps", len(advice.actions))]


def test_only_the_turned_down_step_that_traffic_needs_gives_way(world):
    planner, recording, plan = world
    problem = planner.rows.problem
    lacking = Plan.serving(problem, plan.routes[1:], standby=plan.instances)
    forbidden = turn_down([f"reroute {name}" for name in problem.demand], problem, lacking, NOW).forbidden
    advice = ask(Lookahead(), planner, recording.draw_scenarios(START), lacking, forbidden=forbidden)
    assert not advice.plan.rejected
    assert [rule.cure for rule in advice.unmet_rules] == [f'allow "reroute {plan.routes[0].demand}"']


def test_a_replay_keeps_the_cap(world):
    planner, recording, plan = world
    free, capped = (
        run_policy(
            ForecastPeak(),
            under(planner, drain=[DRAINED], max_steps=most),
            recording,
            current_plan=plan,
        ).steps[0]
        for most in (None, 3)
    )
    assert 0 < capped.planned_moves + capped.scale_ins <= 1 < free.planned_moves + free.scale_ins
