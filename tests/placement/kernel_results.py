"""Prints what every kernel makes of some seeded problems, so that a test can compare ways of running them."""

import json
import sys
from contextlib import suppress
from dataclasses import replace
from random import Random

import numpy as np

from benchmarks._problems import packing, sites
from placement import Larac, LiveState, Request, RuleConflictError, Search, Stop
from placement.model.checker import route_violation
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.load_state import new_load_state
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import encode_route
from placement.solvers.search.expected import Uncertainty
from tests.placement.problems import random_problem, random_route, rich_problem, ruled_problem, without_rules

BRIEF = Stop(iterations=40)


def outline(result):
    return [f"{result.objective:.9g}", f"{result.bound or 0:.6g}", repr(result.plan)]


def load_state():
    """The lateness after each random route, under a limit that every route passes, so that each delay shows."""
    for seed in range(150):
        (problem, previous), random = rich_problem(seed), Random(seed)
        problem = replace(problem, services=tuple(replace(service, max_delay=0.01) for service in problem.services))
        tables, index = tabulate(problem, previous)
        account = new_load_state(tables, capacities(problem, index))
        for demand in problem.demand.values():
            route = random_route(problem, demand, random)
            if route and route_violation(problem, route) is None:
                steps = np.array(encode_route(route, problem.service_of[demand.id], index), np.int32)
                try_walk(tables, account, index.demands[demand.id], steps, True, False)
                yield account.services["lateness"].round(9).tolist()


def search():
    for seed in range(12):
        yield outline(Search(1).solve(*rich_problem(seed, nodes=5), stop=BRIEF, seed=seed))


def rules():
    for seed in range(12):
        problem, previous = ruled_problem(seed, rich_problem)
        with suppress(RuleConflictError):
            yield outline(Search(1).solve(without_rules(problem, ["survive"]), previous, stop=BRIEF, seed=seed))


def switching():
    for problem in (sites(0, 18), sites(1, 18), packing(1, 12)):
        yield outline(Search(1, bound=False).solve(*problem, stop=BRIEF))


def expected_cost():
    """The sums over the cases depend on the processor in their last digits, so the plans are not compared."""
    for seed in range(8):
        problem, previous = rich_problem(seed)
        rates = np.outer([demand.rate for demand in problem.demand.values()], np.linspace(0.5, 2, 19))
        found = Search(1).minimise_expected_cost(
            problem, previous, Uncertainty(rates, np.ones(19), crowding=1), stop=BRIEF
        )
        yield f"{found.cost:.3g}"


def larac():
    for seed in range(12):
        yield outline(Larac().solve(*random_problem(seed), stop=BRIEF))


def admission():
    for seed in range(12):
        problem, _ = random_problem(seed)
        state = LiveState(problem.network, problem.functions)
        for name, demand in problem.demand.items():
            yield repr(state.admit(Request(name, demand.source, demand.target, 3, problem.service_of[name].chain)))


PARTS = {part.__name__: part for part in (load_state, search, rules, switching, expected_cost, larac, admission)}


def results(names=PARTS):
    return {name: list(PARTS[name]()) for name in names}


if __name__ == "__main__":
    json.dump(results(sys.argv[1:] or PARTS), sys.stdout)
