"""Seeded operators of a few sites, with every kind of function and rule: each plan checks, and its steps lead to it."""

from dataclasses import replace
from itertools import permutations
from math import inf
from random import Random

import numpy as np
import pytest

from placement import (
    Advice,
    Demand,
    Function,
    Link,
    Network,
    Node,
    Pool,
    Problem,
    RuleConflictError,
    Rules,
    Search,
    Server,
    Service,
    Stop,
    Uncertainty,
    apply_actions,
    check,
)

SEARCH = Search(1, bound=False)
BRIEF = Stop(iterations=100)


def operator(random):
    def maybe(value, otherwise, chance=0.25):
        return value if random.random() < chance else otherwise

    def function(name):
        kind = random.choice(["own", "server", "node", "node"])
        rules = {"min_instances": maybe(2, 1), "spread": random.choice(["server", "node"])}
        rules["max_instances"] = maybe(random.randint(4, 12), None, 0.15)
        if kind == "own":
            return Function(name, {"cpu": 0.5}, {"cpu": 2}, sync_ratio=maybe(0.05, 0), **rules)
        pool = Pool(random.choice([10, 20]), {"cpu": random.choice([4, 8])}, maybe(1, 0), balance=kind)
        return Function(name, pool=pool, **rules)

    nodes = "abcd"[: random.randint(2, 4)]
    links = [Link(*hop, maybe(60, inf), random.choice([1, 2])) for hop in permutations(nodes, 2)]
    servers = [
        Server(f"{node}{number}", node, {"cpu": random.choice([16, 32])}, price={"cpu": 0.1}, zone=random.choice("xy"))
        for node in nodes
        for number in range(random.randint(1, 3))
    ]
    services = []
    for name in "st":
        demands = [Demand(f"{name}{n}", *random.choices(nodes, k=2), random.uniform(2, 25)) for n in range(3)]
        chain = tuple(random.sample("fgh", random.randint(1, 2)))
        services.append(Service(name, chain, tuple(demands), maybe(3, inf), split=random.choice([1, 2, 3])))
    rules = Rules(
        fill=maybe(0.8, 1),
        survive=maybe(random.choice(["server", "server", "node", "zone"]), None, 0.5),
        max_moves=maybe(random.randint(0, 2), None),
        pin=maybe(("s",), (), 0.1),
        max_per_server=maybe(3, None, 0.1),
    )
    network = Network(tuple(map(Node, nodes)), tuple(links), tuple(servers))
    weights = {"resources": 1, "migrations": 1, "rejected": 1000}
    return Problem(network, tuple(map(function, "fgh")), tuple(services), weights=weights, rules=rules)


def next_day(problem, random):
    """Other rates, and perhaps a server that is drained or gone."""
    problem = problem.with_rates({name: own.rate * random.uniform(0.5, 1.8) for name, own in problem.demand.items()})
    first, *others = problem.network.servers
    change = random.choice(["none", "drained", "gone"])
    if change == "drained":
        return replace(problem, rules=replace(problem.rules, drain=(first.id,)))
    if change == "gone":
        return replace(problem, network=replace(problem.network, servers=tuple(others)))
    return problem


def plan_two_days(seed):
    random = Random(seed)
    today = operator(random)
    current = SEARCH.solve(today, stop=BRIEF).plan
    problem = next_day(today, random)
    if seed % 2:
        result = SEARCH.solve(problem, current, stop=BRIEF)
    else:
        rates = np.array([demand.rate for demand in problem.demand.values()])
        scenarios = Uncertainty(np.outer(rates, [0.8, 1.4]), np.array([20, 4]))
        found = SEARCH.minimise_expected_cost(problem, current, scenarios, stop=BRIEF)
        problem = found.problem
        result = found.result
    return Advice(problem, result, current)


@pytest.mark.parametrize("seed", range(16))
def test_a_plan_from_yesterdays_checks_and_its_steps_lead_to_it(seed):
    try:
        advice = plan_two_days(seed)
    except RuleConflictError as conflict:
        assert "pin" in str(conflict)
        return
    assert check(advice.problem, advice.plan, advice.current).valid
    assert len(advice.steps) == len(advice.actions)
    reached = apply_actions(advice.problem, advice.current, advice.actions)
    assert (set(reached.routes), reached.pool_sizes) == (set(advice.plan.routes), advice.plan.pool_sizes)
