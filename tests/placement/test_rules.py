"""An operator's rules: the checker, the solvers, and the messages when rules conflict."""

from dataclasses import replace
from math import inf
from pathlib import Path

import pytest
from hypothesis import assume, given, settings

from placement import (
    Auto,
    Demand,
    Elastic,
    FirstFit,
    Function,
    Genetic,
    Greedy,
    Instance,
    Keeping,
    Larac,
    LpRounding,
    Milp,
    Modrl,
    Packing,
    PlacementError,
    Plan,
    ProgressiveRounding,
    RandomFit,
    Ranked,
    RouteFirst,
    RuleConflictError,
    Rules,
    Search,
    Service,
    Status,
    Stop,
    Ucb,
    WidestPath,
    check,
    refuse_conflicts,
)
from placement.solvers.conflicts import required_standby
from placement.solvers.support import OPERATOR_RULES, OPTIONAL_RULES, absorb_fill_and_drain
from tests.placement.problems import along, any_problem, brute_force, line, ruled_problem, seeds, without_rules
from tests.test_docs import blocks

BRIEF, AMPLE = Stop(iterations=300), Stop(seconds=600)
TINY = {"nodes": 3, "services": 2, "demands": 2, "length": 2}
SOLVERS = [
    Auto(1), Search(1), Greedy(), FirstFit(), RandomFit(), RouteFirst(), WidestPath(), Ranked(), Keeping(Milp()),
    Larac(), Ucb(), Packing(), Elastic(), LpRounding(), ProgressiveRounding(), Genetic(4, 2), Modrl(3, 1),
]  # fmt: skip
ON_A = Plan((along("d0", "a"),))


def ruled(problem=None, **rules):
    return replace(problem or line(), rules=Rules(**rules))


def spare(node):
    return Instance("web", 0, f"{node}/0")


def in_one_zone(problem):
    servers = tuple(replace(server, zone="west") for server in problem.network.servers)
    return replace(problem, network=replace(problem.network, servers=servers))


@pytest.mark.parametrize(
    ("problem", "faults"),
    [
        (ruled(line(link=500), fill=0.3), ["server b/0 is at 40.0% of capacity, above fill 0.3"]),
        (ruled(drain=["c/0"]), ["server c/0 runs fw of web, against drain"]),
        (ruled(pin=["web"]), ["fw of web has left a/0, against pin"]),
        (ruled(max_moves=0), ["the number of moves is 1, above max_moves 0"]),
        (line(min_instances=3), ["fw of web runs on 2 servers, below min_instances 3"]),
        (in_one_zone(line(min_instances=2, spread="zone")), ["fw of web runs on 1 zone, below min_instances 2"]),
        (line(max_instances=1), ["the number of fw instances is 2, above max_instances 1"]),
        (ruled(line(min_instances=2, spread="zone", max_instances=2), fill=0.4, max_moves=1, drain=["a/0"]), []),
    ],
)
def test_the_checker_names_each_broken_rule(problem, faults):
    plan = Plan.serving(problem, [along("d0", "b")], standby=[spare("c")])
    assert list(check(problem, plan, ON_A).faults) == faults


@settings(max_examples=120)
@given(any_problem, seeds)
def test_the_milp_agrees_with_brute_force_under_any_mix_of_rules(pose, seed):
    problem, previous = ruled_problem(seed, pose, **TINY)
    assume((best := brute_force(problem, previous, most=800)) is not None)
    if best == inf:
        with pytest.raises(RuleConflictError, match="pin"):
            Milp().solve(problem, previous, stop=AMPLE)
        return
    result = Milp().solve(problem, previous, stop=AMPLE)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(best, abs=1e-5)


@given(any_problem, seeds)
def test_each_solver_keeps_a_rule_or_refuses_it_by_name(pose, seed):
    posed, previous = ruled_problem(seed, pose, **TINY)
    for solver in SOLVERS:
        if refused := [
            rule for rule, in_use in OPTIONAL_RULES.items() if in_use(posed) and rule not in solver.supports
        ]:
            with pytest.raises(PlacementError, match=f"does not support {refused[0]}"):
                solver.solve(posed, previous, stop=BRIEF)
        if not OPERATOR_RULES.issuperset(refused):
            continue
        problem = without_rules(posed, refused)
        try:
            required_standby(problem, previous)
        except RuleConflictError:
            with pytest.raises(RuleConflictError):
                solver.solve(problem, previous, stop=BRIEF)
            continue
        result = solver.solve(problem, previous, stop=BRIEF, seed=seed)
        assert check(problem, result.plan, previous).valid


@given(any_problem, seeds)
def test_absorbing_fill_and_drain_changes_no_cost_or_delay(pose, seed):
    problem, previous = ruled_problem(seed, pose, **TINY)
    problem = without_rules(problem, ["pin", "survive"])
    plan = Milp().solve(problem, previous, stop=AMPLE).plan
    posed, absorbed = (check(form, plan, previous) for form in (problem, absorb_fill_and_drain(problem)))
    assert absorbed.valid
    assert absorbed.objective == pytest.approx(posed.objective)
    assert absorbed.delays == pytest.approx(posed.delays)


@pytest.mark.parametrize("solver", [Milp(), Greedy(), FirstFit()], ids=lambda solver: type(solver).__name__)
def test_scarce_room_goes_to_the_higher_priority(solver):
    services = (
        Service("web", ("fw",), (Demand("page", "a", "c", 60),)),
        Service("voice", ("fw",), (Demand("call", "a", "c", 70),), priority=10),
    )
    result = solver.solve(replace(line(), services=services), stop=BRIEF)
    assert result.plan.rejected == ("page",)
    assert (result.assessment.terms["rejected"], result.assessment.terms["unserved"]) == (1, 60)


def test_among_plans_of_equal_cost_the_milp_takes_the_quicker():
    for node in "abc":
        home = replace(line(), services=(Service("web", ("fw",), (Demand("d", node, node, 1),)),))
        assert Milp().solve(home, stop=AMPLE).assessment.delays == {"d": 0}


@pytest.mark.parametrize(
    ("problem", "message", "mended"),
    [
        (ruled(pin=["web"], drain=["a/0"]), "pin and drain .* Take a/0 out of drain", ruled(pin=["web"])),
        (
            ruled(drain=["a/0"], max_moves=0),
            "drain and max_moves .* fw of web must move.* at least 1",
            ruled(drain=["a/0"], max_moves=1),
        ),
        (
            ruled(line(overhead={"cpu": 55}, rates=(0,)), pin=["web"], fill=0.5),
            "pin and fill .* Raise fill to 0.55",
            ruled(line(overhead={"cpu": 55}, rates=(0,)), pin=["web"], fill=0.55),
        ),
        (
            line(min_instances=3, max_instances=2),
            "min_instances and max_instances .* Raise max_instances to 3",
            line(min_instances=3, max_instances=3),
        ),
        (line(min_instances=4), "needs 4 servers, and 3 can .* lower min_instances to 3", line(min_instances=3)),
        (
            ruled(line(min_instances=2), drain=["b/0", "c/0"]),
            "min_instances and drain .* Take b/0 out of drain",
            ruled(line(min_instances=2), drain=["c/0"]),
        ),
        (ruled(in_one_zone(line()), survive="zone"), "survive cannot .* Let 1 more run it", ruled(survive="zone")),
    ],
)
def test_a_conflict_names_its_rules_and_a_change_that_does(problem, message, mended):
    with pytest.raises(RuleConflictError, match=message):
        refuse_conflicts(problem, ON_A)
    refuse_conflicts(mended, ON_A)
    assert not Milp().solve(mended, ON_A, stop=AMPLE).plan.rejected


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Rules(fill=80), "such as 0.8"),
        (lambda: Rules(max_moves=-1), "whole number"),
        (lambda: Rules(drain="a/0"), "Give a list"),
        (lambda: Rules(survive="site"), "server, node or zone"),
        (lambda: ruled(drain=["a/1"]), 'Did you mean "a/0"'),
        (lambda: ruled(pin=["wbe"]), 'Did you mean "web"'),
        (lambda: Function("fw", min_instances=2, replicable=False), "min_instances 2 and replicable false"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(PlacementError, match=message):
        make()


def test_the_manual_s_example_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("problem.yaml").write_text(blocks("rules.md", "yaml")[0])
    exec(blocks("rules.md", "python")[0], names := {})
    conflicts, *_, output = blocks("rules.md", "text")
    assert capsys.readouterr().out == output
    with pytest.raises(RuleConflictError) as raised:
        refuse_conflicts(ruled(names["problem"], drain=["west-1"], pin=["web"], max_moves=0), names["today"])
    assert f"{raised.value}\n" == conflicts
