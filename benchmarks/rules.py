"""The search under random mixes of all rules: beside HiGHS, and before an independent checker.

    python -m benchmarks.rules [--checker check_plan.py] [--checked 10000] [--compared 20] [--tiny]

The checker is a Python file with `read`, `check` and `check_fallbacks`. Without one, only our own checks the plans.
"""

import argparse
import runpy
import sys
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from math import isclose
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from placement import (
    Demand,
    Function,
    Link,
    Milp,
    Network,
    Node,
    Plan,
    Problem,
    Result,
    RuleConflictError,
    Rules,
    Search,
    Server,
    Service,
    Status,
    Stop,
    refuse_conflicts,
    write_fallbacks,
    write_plan,
    write_problem,
)
from placement.solvers.support import OPERATOR_RULES, OPTIONAL_RULES
from tests.placement.problems import ruled_problem

SEARCH = Search(threads=1)


def disagreements(checker: dict[str, Any], folder: Path, problem: Problem, previous: Plan, result: Result) -> list[str]:
    """The faults that the checker finds in the files, and the terms that it counts otherwise."""
    plan, assessment = result.solved()
    files = [folder / f"{name}.json" for name in ("problem", "plan", "previous", "fallbacks")]
    write_problem(problem, files[0])
    write_plan(plan, files[1])
    write_plan(previous, files[2])
    write_fallbacks(plan, files[3])
    *posed, fallbacks = map(checker["read"], files)
    terms, faults = checker["check"](*posed)
    if problem.rules.survive:
        faults += checker["check_fallbacks"](*posed[:2], fallbacks)
    ours = {**assessment.terms, "objective": assessment.objective}
    return [
        *faults,
        *(term for term in terms.keys() & ours.keys() if not isclose(terms[term], ours[term], abs_tol=1e-6)),
    ]


def check_many(count: int, path: str | None) -> int:
    """Returns the number of plans that the checker disputes."""
    checker = runpy.run_path(path) if path else None
    seen = Counter[str]()
    with TemporaryDirectory() as folder:
        for seed in range(count):
            if seed % 500 == 0:
                print(f"checking {seed:,} of {count:,}", file=sys.stderr, flush=True)
            problem, previous = ruled_problem(seed)
            try:
                result = SEARCH.solve(problem, previous, stop=Stop(iterations=100), seed=seed)
            except RuleConflictError:
                seen["conflicts"] += 1
                continue
            seen.update(["plans", *(rule for rule in OPERATOR_RULES if OPTIONAL_RULES[rule](problem))])
            if checker and (found := disagreements(checker, Path(folder), problem, previous or Plan(), result)):
                seen["disputed"] += 1
                print(f"seed {seed}: {found[0]}")
    verdict = f"The independent checker disputes {seen['disputed']}." if checker else "No other checker was given."
    print(f"{count:,} problems: {seen['plans']:,} plans, and {seen['conflicts']:,} conflicts of rules. {verdict}")
    print("Plans under each rule:", ", ".join(f"{rule} {seen[rule]:,}" for rule in sorted(OPERATOR_RULES)))
    return seen["disputed"]


def estate(seed: int, services: int) -> tuple[Problem, Plan]:
    """Unequal servers on seven nodes, a plan for less traffic and no rules, and then a random mix of rules."""
    random = Random(seed)
    nodes = [f"n{number}" for number in range(7)]
    pairs = [*pairwise([*nodes, nodes[0]]), (nodes[0], nodes[3]), (nodes[2], nodes[5])]  # a ring with two chords
    links = tuple(Link(*ends, capacity=150, delay=1) for pair in pairs for ends in (pair, pair[::-1]))
    servers = tuple(
        Server(
            f"s{n}",
            node,
            {"cpu": random.choice([40, 60, 90])},
            zone=f"z{nodes.index(node) % 3}",
            fixed_cost=random.choice([0.6, 1]),
        )
        for n, node in enumerate(random.choices(nodes, k=8))
    )
    network = Network(tuple(map(Node, nodes)), links, servers)
    functions = [Function(f"f{n}", {"cpu": random.uniform(0.1, 0.4)}, {"cpu": random.randint(1, 4)}) for n in range(4)]
    offered = []
    for number in range(services):
        demands = []
        for n in range(3):
            source, target = random.sample(nodes, 2)
            demands.append(Demand(f"d{number}.{n}", source, target, random.uniform(5, 40)))
        offered.append(Service(f"v{number}", tuple(f.id for f in random.sample(functions, 2)), tuple(demands)))
    previous = SEARCH.solve(Problem(network, tuple(functions), tuple(offered)), stop=Stop(iterations=2000)).solved()[0]

    def maybe(value: Any, otherwise: Any, chance: float = 0.5) -> Any:
        return value if random.random() < chance else otherwise

    grown = (
        replace(
            s,
            priority=maybe(3, 1),
            demands=tuple(replace(d, rate=d.rate * random.uniform(0.9, 1.4)) for d in s.demands),
        )
        for s in offered
    )
    functions[0] = replace(functions[0], min_instances=maybe(2, 1), spread=random.choice(["server", "node", "zone"]))
    functions[1] = replace(functions[1], max_instances=maybe(services, None))
    rules = Rules(
        fill=maybe(0.8, 1.0),
        max_moves=maybe(random.randint(2, 5), None),
        drain=maybe((random.choice(previous.instances).server,), ()),
        pin=maybe(("v0",), ()),
        survive=maybe("zone", None, 0.2),
    )
    return Problem(network, tuple(functions), tuple(grown), rules=rules), previous


def compare(count: int, services: int, limit: float) -> None:
    """The search gets a tenth of the time that HiGHS took for its proof."""
    print("\n| Seed | Rules | Optimum | HiGHS, s | Search | Above | Search, s |\n" + "|---" * 7 + "|")
    gaps = []
    ratios = []
    skipped = Counter[str]()
    for seed in range(count):
        problem, previous = estate(seed, services)
        try:
            refuse_conflicts(problem, previous)
        except RuleConflictError:
            skipped["conflicts of rules"] += 1
            continue
        exact = Milp(least_delay=False).solve(problem, previous, stop=Stop(limit))
        if exact.status is not Status.OPTIMAL:
            skipped[f"not proved in {limit:g} s"] += 1
            continue
        found = SEARCH.solve(problem, previous, stop=Stop(exact.seconds / 10), seed=seed)
        gaps.append(found.objective / exact.objective - 1)
        ratios.append(found.seconds / exact.seconds)
        rules = ", ".join(rule for rule in sorted(OPERATOR_RULES) if OPTIONAL_RULES[rule](problem))
        print(
            f"| {seed} | {rules} | {exact.objective:,.6g} | {exact.seconds:.2f} | {found.objective:,.6g} "
            f"| {gaps[-1]:.1%} | {found.seconds:.2f} |",
            flush=True,
        )
    if gaps:
        within = sum(gap <= 0.02 for gap in gaps)
        print(f"\nWithin 2% on {within} of {len(gaps)}, in a median {median(ratios):.0%} of HiGHS's time.")
    print("Left out:", ", ".join(f"{number} {why}" for why, number in skipped.items()) or "none")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--checker", help="the independent checker")
    parser.add_argument("--checked", type=int, default=10_000, help="tiny problems to check")
    parser.add_argument("--compared", type=int, default=20, help="problems to solve with HiGHS too")
    parser.add_argument("--time-limit", type=float, default=20.0, help="HiGHS's seconds for each")
    parser.add_argument("--tiny", action="store_true")
    args = parser.parse_args()
    disputed = check_many(20 if args.tiny else args.checked, args.checker)
    if args.compared:
        compare(2 if args.tiny else args.compared, 2 if args.tiny else 5, 2 if args.tiny else args.time_limit)
    sys.exit(bool(disputed))


if __name__ == "__main__":
    main()
