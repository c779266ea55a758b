import _thread
import gc
import logging
import signal
from dataclasses import replace
from itertools import permutations
from math import inf

import pytest
from hypothesis import assume, given, settings

from placement import (
    Auto,
    FirstFit,
    Greedy,
    Link,
    Milp,
    PlacementError,
    Plan,
    RandomFit,
    Search,
    Server,
    Status,
    Stop,
    check,
    read_plan,
    read_problem,
    write_plan,
)
from placement.model.checker import route_violation
from placement.model.terms import count_moves
from placement.networks.equipment import Equipment
from placement.networks.named import named_topology
from placement.planning.infrastructure import Infrastructure
from placement.solvers.search.session import Session
from placement.workload.catalogue import generate_catalogue
from tests.placement.problems import along, any_problem, brute_force, in_unit, line, random_problem, rich_problem, seeds

SOLVERS = [Auto(2), Search(2), Milp(), Greedy(), FirstFit(), RandomFit()]
BRIEF = Stop(iterations=1500)
AMPLE = Stop(seconds=600)
every_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)


@pytest.fixture(scope="module")
def crowded():
    """Seven nodes whose traffic has grown past what the servers hold, and the plan from before."""
    topology = named_topology("n7")
    ends = {f"{a.id}>{b.id}#{n}": (a.id, b.id) for a, b in permutations(topology.nodes, 2) for n in (1, 2)}
    rates = {name: 5.0 + 37 * number % 60 for number, name in enumerate(ends)}
    infrastructure = Infrastructure.assemble(
        topology, Equipment(), generate_catalogue(ends), ends, rates, paths=3, downtime=27.5
    )
    previous = Greedy().solve(infrastructure.problem(rates), stop=BRIEF).plan
    return infrastructure.problem(
        {name: rate * (0.8 + number % 3 * 0.3) for number, (name, rate) in enumerate(rates.items())}
    ), previous


@settings(max_examples=200)
@given(any_problem, seeds)
def test_the_milp_agrees_with_brute_force(pose, seed):
    problem, previous = pose(seed, nodes=3, services=2, demands=2, length=2)
    assume((best := brute_force(problem, previous)) is not None)
    result = Milp().solve(problem, previous, stop=AMPLE)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(best, abs=1e-5)


@given(seeds)
def test_no_plan_is_below_the_optimum_and_no_bound_above_it(seed):
    problem, previous = random_problem(seed)
    exact = Milp().solve(problem, previous, stop=AMPLE)
    assert exact.status is Status.OPTIMAL
    for solver in (Search(2), Greedy(), FirstFit(), RandomFit()):
        result = solver.solve(problem, previous, stop=BRIEF, seed=seed)
        assert check(problem, result.plan, previous).valid
        assert result.objective >= exact.objective - 1e-5
        assert (result.bound or 0) <= exact.objective + 1e-5


@given(any_problem, seeds)
def test_auto_proves_the_optimum_of_a_small_problem(pose, seed):
    problem, previous = pose(seed)
    result = Auto(2).solve(problem, previous, stop=AMPLE)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(Milp().solve(problem, previous, stop=AMPLE).objective, abs=1e-5)


@pytest.mark.parametrize(("pose", "least"), [(random_problem, 56), (rich_problem, 50)])
def test_the_search_alone_nearly_always_finds_the_optimum(pose, least):
    problems = [pose(seed) for seed in range(60)]
    search = [Search(2).solve(*posed, stop=Stop(iterations=5000)).objective for posed in problems]
    exact = [Milp().solve(*posed, stop=AMPLE).objective for posed in problems]
    assert sum(found <= best + 1e-5 for found, best in zip(search, exact, strict=True)) >= least


@given(seeds)
def test_no_demand_changes_its_route_for_nothing(seed):
    problem, previous = random_problem(seed)
    assume(previous)
    result = Search(1).solve(problem, previous, stop=BRIEF)
    for old in previous.routes:
        if route_violation(problem, old) is None and result.plan.route.get(old.demand) != old:
            undone = check(problem, Plan.serving(problem, [*result.plan.routes, old]), previous)
            assert not undone.valid or undone.objective > result.objective


def test_a_demand_that_has_to_change_server_keeps_its_links():
    problem = line(cpu=50, link=500)
    shortcut = replace(problem.network, links=(*problem.network.links, Link("a", "c", 500, 0.1)))
    problem = replace(
        problem, network=replace(shortcut, servers=(Server("b/0", "b", {"cpu": 1}), *shortcut.servers[::2]))
    )
    for seed in range(5):
        result = Search(1).solve(problem, Plan((along("d0", "b"),)), stop=BRIEF, seed=seed)
        assert result.plan.routes[0].walk == ("a", "b", "c")


@every_solver
def test_two_demands_too_large_for_one_server_get_a_replica(solver):
    result = solver.solve(line(rates=(40, 40), cpu=50, sync_ratio=0.1), stop=BRIEF)
    assert (result.assessment.terms["replications"], result.plan.rejected) == (1, ())
    assert len(result.plan.sync) == 2


@every_solver
def test_what_no_server_holds_goes_to_the_cloud(solver):
    result = solver.solve(line(rates=(90,), cpu=50, cloud=True), stop=BRIEF)
    assert result.plan.routes[0].servers == ("dc/0",)


@pytest.mark.parametrize("solver", [Auto(2), Search(2), Milp(), Greedy()], ids=str)
def test_a_plan_that_still_fits_is_kept(solver):
    previous = Plan((along("d0", "b"),))
    assert solver.solve(line(), previous, stop=BRIEF).plan == previous


@every_solver
@pytest.mark.parametrize("problem", [replace(line(), services=()), line(rates=()), line(rates=(0,)), line(chain=())])
def test_empty_things_are_planned(solver, problem):
    result = solver.solve(problem, stop=BRIEF)
    assert (result.status, result.objective) == (Status.OPTIMAL, 0)


@pytest.mark.parametrize("solver", SOLVERS[1:], ids=lambda solver: type(solver).__name__)
@pytest.mark.parametrize("seed", range(5))
def test_the_unit_of_rates_does_not_matter(solver, seed):
    problem, previous = random_problem(seed)
    megabits, bits = (solver.solve(posed, previous, stop=BRIEF) for posed in (problem, in_unit(problem, 2.0**30)))
    assert bits.plan == megabits.plan


def test_the_search_repeats_for_a_seed_and_beats_greedy(crowded):
    first, again, other = (Search(2).solve(*crowded, stop=Stop(iterations=8000), seed=seed) for seed in (1, 1, 2))
    assert (first.plan, first.bound) == (again.plan, again.bound)
    assert first.plan != other.plan
    assert 0.7 * first.objective < first.bound < first.objective < Greedy().solve(*crowded, stop=BRIEF).objective


def test_ctrl_c_keeps_the_best_plan(crowded, caplog):
    class Interrupter(logging.Handler):
        seen = 0

        def emit(self, record):
            self.seen += 1
            if self.seen == 2:  # the first plan that annealing improved
                _thread.interrupt_main()

    Search().solve(line(), stop=BRIEF)
    caplog.set_level(logging.DEBUG, "placement")
    logging.getLogger("placement").addHandler(handler := Interrupter())
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.
    gc.collect()  # An interrupt that lands in another test's finaliser is lost.
    try:
        result = Search(2).solve(*crowded, stop=Stop(seconds=60))
    finally:
        signal.signal(signal.SIGINT, inherited)
        logging.getLogger("placement").removeHandler(handler)
    assert result.interrupted
    assert result.objective < result.progress[0][1]


def test_the_milp_says_when_it_is_out_of_time_or_too_large(crowded):
    result = Milp().solve(*crowded, stop=Stop(seconds=1e-6))
    assert (result.status, result.plan) == (Status.OUT_OF_TIME, None)
    with pytest.raises(PlacementError, match="no plan"):
        result.solved()
    with pytest.raises(PlacementError, match="Use the search solver"):
        Milp(max_variables=100).solve(*crowded, stop=AMPLE)


def test_one_replica_per_path_is_kept_or_refused_by_name():
    free = replace(line(rates=(40, 40), cpu=50), one_replica_per_path=True)
    demands = tuple(replace(demand, paths=(("a", "b", "c"),)) for demand in free.demand.values())
    problem = replace(free, services=(replace(free.services[0], demands=demands),))
    assert len(Auto().solve(problem, stop=AMPLE).plan.rejected) == 1
    for solver, posed in ((Search(), problem), (Greedy(), problem), (Milp(), free)):
        with pytest.raises(PlacementError, match="does not support one_replica_per_path"):
            solver.solve(posed, stop=BRIEF)


@pytest.mark.parametrize("limits", [{}, {"seconds": 0}, {"seconds": -inf}, {"iterations": -1}])
def test_a_stopping_rule_needs_a_limit(limits):
    with pytest.raises(PlacementError):
        Stop(**limits)


@pytest.mark.parametrize("name", ["n7-short-tight", "abilene-deadline", "balance-germany"])
@pytest.mark.parametrize("solver", [Search(2), Greedy(), FirstFit(), RandomFit()], ids=str)
def test_benchmark_plans_pass_the_independent_checker(shared, second_opinion, tmp_path, name, solver):
    files = sorted((shared / "instances" / name).glob("pr*.json.gz"), reverse=True)
    result = solver.solve(read_problem(files[0]), *map(read_plan, files[1:]), stop=BRIEF)
    write_plan(result.plan, tmp_path / "plan.json")
    terms, faults = second_opinion.check(*map(second_opinion.read, [files[0], tmp_path / "plan.json", *files[1:]]))
    assert not faults
    ours = {**result.assessment.terms, "objective": result.objective}
    ours["moves"] = count_moves(result.plan, read_plan(files[1]) if files[1:] else Plan())
    assert terms == pytest.approx({term: ours[term] for term in terms})


def test_a_search_plan_that_fails_the_checker_gives_way_to_the_last_that_passes(monkeypatch):
    problem, overloaded = line(rates=(40, 40), cpu=50), Plan((along("d0", "b"), along("d1", "b")))
    monkeypatch.setattr(Session, "postprocessed", lambda session, _: session.encoding.walks(overloaded))
    with pytest.warns(RuntimeWarning, match="server b/0 is at 160.0% of capacity. The last plan that passes"):
        result = Search(1).solve(problem, stop=BRIEF)
    assert (result.plan.rejected, result.objective, result.bound) == ((), 1, None)


def test_auto_trusts_neither_plan_nor_bound_of_a_milp_that_fails_the_checker(monkeypatch):
    problem, overloaded = line(rates=(40, 40), cpu=50), Plan((along("d0", "b"), along("d1", "b")))
    monkeypatch.setattr("placement.solvers.auto.solve_exactly", lambda *_, **__: (overloaded, 1.0, None))
    # The search's own bound would prove its plan before the MILP is asked.
    monkeypatch.setattr("placement.solvers.auto.Session.bound", property(lambda session: session._proved))
    with pytest.warns(RuntimeWarning, match="fails the check"):
        result = Auto(1).solve(problem, stop=BRIEF)
    assert (result.status, result.plan.rejected, result.objective) == (Status.FEASIBLE, (), 1)
