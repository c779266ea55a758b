from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given

from placement import (
    Demand,
    Function,
    Genetic,
    Link,
    Milp,
    Modrl,
    Network,
    Node,
    Nsga2,
    PlacementError,
    Plan,
    Problem,
    Server,
    Service,
    Stop,
    check,
)
from placement.networks.named import named_topology
from placement.solvers.base import Clock
from placement.solvers.baselines.blackbox.attempt import Attempt, BestAttempt
from placement.solvers.baselines.blackbox.choices import SUPPORTED, Choices
from placement.solvers.baselines.blackbox.genome import Genome
from placement.solvers.support import OPERATOR_RULES
from placement.workload.appliances import Appliances
from tests.placement.problems import along, brute_force, line, ruled_problem, seeds, without_rules

AMPLE = Stop(iterations=1000)
SMALL = [Genetic(20, 15), Nsga2(20, 15), Modrl(8, 12)]
each_solver = pytest.mark.parametrize("solver", SMALL, ids=lambda solver: type(solver).__name__)


def requests(count):
    return Appliances().problem(named_topology("topozoo/Abilene"), count, Random(0))[0]


@given(seeds)
def test_any_genes_give_a_valid_plan_that_costs_what_the_checker_says(seed):
    problem, previous = ruled_problem(seed)
    problem = without_rules(problem, OPERATOR_RULES - SUPPORTED)
    choices, clock = Choices(problem, previous, paths=3), Clock(AMPLE)
    genome, attempt, best = Genome(choices), Attempt(choices), BestAttempt(choices, clock)
    for genes in genome.first_population(5, np.random.default_rng(seed)):
        genome.decode_into(genes, attempt, clock)
        best.consider(attempt)
        assessment = check(problem, best.plan(), previous)
        assert assessment.valid
        assert best.progress[-1][1] == pytest.approx(assessment.objective, abs=1e-6)


@each_solver
@pytest.mark.parametrize(
    ("problem", "previous"),
    [
        (line((60, 50, 40), link=500), None),
        (line((60, 50, 40), link=500), Plan((along("d0", "c"), along("d1", "c"), along("d2", "c")))),
        (line((70, 20, 20, 20), link=75), None),  # Only a solver that turns the first away serves the other three.
        (line((30, 30, 30), replicable=False), None),
        (replace(line((30, 20)), weights={"max_server": 1}), None),
    ],
    ids=["packing", "moving", "refusing", "one instance", "spreading"],
)
def test_a_tiny_problem_is_solved_as_well_as_by_brute_force(solver, problem, previous):
    assert solver.solve(problem, previous, stop=AMPLE).objective == pytest.approx(brute_force(problem, previous))


@each_solver
def test_more_iterations_close_most_of_the_gap_to_the_milp(solver):
    problem = requests(8)
    optimum = Milp(least_delay=False).solve(problem, stop=Stop(120)).objective
    first, last = (solver.solve(problem, stop=stop).objective for stop in (Stop(iterations=1), AMPLE))
    assert 0 <= last - optimum < (first - optimum) / 2


@each_solver
def test_the_seed_decides_the_plan(solver):
    plans = [solver.solve(requests(8), stop=Stop(iterations=2), seed=seed).plan for seed in (1, 1, 2)]
    assert plans[0] == plans[1] != plans[2]


@each_solver
def test_further_paths_lead_round_a_full_link(solver):
    links = (Link("a", "c", 10, 1), Link("a", "b", 10, 1), Link("b", "c", 10, 1))
    network = Network(tuple(map(Node, "abc")), links, (Server("a/0", "a"),))
    demands = (Demand("x", "a", "c", 10), Demand("y", "a", "c", 10))
    problem = Problem(network, (Function("fw"),), (Service("s", ("fw",), demands),))
    results = [replace(solver, paths=paths).solve(problem, stop=Stop(iterations=2)) for paths in (1, 2)]
    assert [len(result.plan.rejected) for result in results] == [1, 0]


@each_solver
def test_ctrl_c_keeps_the_best_plan_so_far(solver, monkeypatch):
    calls, clear = iter(range(1000)), Attempt.clear

    def interrupted(attempt):
        if next(calls) == 10:
            raise KeyboardInterrupt
        clear(attempt)

    monkeypatch.setattr(Attempt, "clear", interrupted)
    result = solver.solve(requests(3), stop=AMPLE)
    assert result.interrupted
    assert not result.plan.rejected


@each_solver
def test_with_no_time_every_demand_is_rejected(solver):
    assert not solver.solve(requests(3), stop=Stop(seconds=1e-9)).plan.routes


def test_a_count_that_is_too_small_is_refused():
    with pytest.raises(PlacementError, match=r"population=1\. Give 2 or more"):
        Nsga2(population=1)
