"""What a failure, or any other change to its problem, would do to a plan."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from placement.errors import PlacementError
from placement.model.checker import route_violation
from placement.model.network import Hop
from placement.model.outages import in_emergency
from placement.model.plan import Plan
from placement.model.problem import PRICED_TERMS, Problem
from placement.model.service import Demand
from placement.model.terms import count_moves
from placement.planning.loads import CapacityRows, Loads
from placement.planning.sites import site_shares
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.search.solver import Search, warm_up

_MOVES = 50  # for each demand that is hit
_FEWEST_MOVES = 1_000


class WhatIf(NamedTuple):
    kind: str  # link, server, node, zone, or case for one of the planner's own
    element: str
    problem: Problem  # after it
    sudden: bool = True  # Then the next plan need keep only what a fallback must, and otherwise all but `max_moves`.


@dataclass(frozen=True, slots=True)
class Failure:
    kind: str
    element: str
    hit: tuple[str, ...]  # the demands that it leaves without a route
    lost: tuple[str, ...]  # those that the search could not serve afterwards
    migrations: int  # to serve the rest
    lost_at_once: float = 0.0  # Mbit/s without a route, or over a capacity
    lost_after: float = 0.0  # Mbit/s of the `lost` demands
    moves: int = 0
    started: int = 0  # new instances, those that moved among them
    link_share: Mapping[Hop, float] = field(default_factory=dict)  # of capacity, after re-planning
    site_share: Mapping[str, float] = field(
        default_factory=dict
    )  # of the fullest resource of the servers that are left


class WorstCase(NamedTuple):
    kind: str  # link or site
    name: str
    share: float
    cause: Failure


def single_failures(problem: Problem, plan: Plan, *, jobs: int | None = 1, seed: int = 0) -> list[Failure]:
    """For each link (both ways), server, node and zone in use, the worst first. Only served demands count.

    A node or a zone loses its servers, and still forwards traffic.
    """
    services = (replace(s, demands=tuple(d for d in s.demands if d.id in plan.route)) for s in problem.services)
    served = replace(problem, services=tuple(services))
    warm_up()
    failures = Parallel(jobs)(delayed(_fail)(served, plan, seed, *outage) for outage in _outages(problem, plan))
    return sorted(failures, key=lambda failure: (-failure.lost_after, -failure.lost_at_once, failure.element))


def what_if(changes: Iterable[WhatIf], plan: Plan, *, jobs: int | None = 1, seed: int = 0) -> list[Failure]:
    """In the order given. `jobs` is as in joblib, where None takes the backend in use."""
    warm_up()
    return list(Parallel(jobs)(delayed(_effect)(change, plan, seed) for change in changes))


def worst_cases(failures: Iterable[Failure]) -> list[WorstCase]:
    """For each link and site, the failure that leaves it fullest after re-planning. The fullest come first."""
    worst: dict[tuple[str, str], WorstCase] = {}
    for failure in failures:
        shares = [("link", f"{a}>{b}", share) for (a, b), share in failure.link_share.items()]
        for kind, name, share in (*shares, *(("site", *item) for item in failure.site_share.items())):
            if share > (worst[kind, name].share if (kind, name) in worst else 0.0):
                worst[kind, name] = WorstCase(kind, name, share, failure)
    return sorted(worst.values(), key=lambda case: (-case.share, case.name))


def without(problem: Problem, servers: Collection[str], links: Collection[Hop]) -> Problem:
    """Sync traffic goes round a link that is gone, and a demand with paths keeps to those that are left."""

    def spared(demand: Demand) -> Demand:
        paths = demand.paths and tuple(path for path in demand.paths if not any(hop in links for hop in pairwise(path)))
        return demand if paths == demand.paths else replace(demand, paths=paths)

    network = replace(
        problem.network,
        links=tuple(link for hop, link in problem.network.link.items() if hop not in links),
        servers=tuple(server for server in problem.network.servers if server.id not in servers),
    )
    services = tuple(replace(service, demands=tuple(map(spared, service.demands))) for service in problem.services)
    return replace(
        problem, network=network, services=services, rules=problem.rules.among(network.server, problem.service)
    )


def _outages(problem: Problem, plan: Plan) -> Iterator[tuple[str, str, list[str], list[Hop]]]:
    """The kind, the name, the servers and the links. A node or zone that is just one server or node comes only once."""
    for first, second in sorted({tuple(sorted(hop)) for route in plan.routes for hop in route.hops}):
        yield "link", f"{first} - {second}", [], [(first, second), (second, first)]
    in_use = {server for route in plan.routes for server in route.servers}
    seen = list[list[str]]()
    for kind in ("server", "node", "zone"):
        domains = defaultdict(list)
        for server in problem.network.servers:
            domains[server.domain(kind)].append(server.id)
        for name, servers in domains.items():
            if not in_use.isdisjoint(servers) and servers not in seen:
                seen.append(servers)
                yield kind, name, servers, []


def _fail(
    problem: Problem, plan: Plan, seed: int, kind: str, name: str, servers: list[str], links: list[Hop]
) -> Failure:
    return _effect(WhatIf(kind, name, without(problem, servers, links)), plan, seed)


def _effect(change: WhatIf, plan: Plan, seed: int) -> Failure:
    problem = _to_replan(change)
    rates = np.array([demand.rate for demand in problem.demand.values()])
    intact = {route.demand: route for route in plan.routes if route_violation(problem, route) is None}
    hit = tuple(name for name in problem.demand if name not in intact)
    pools = {site: size for site, size in plan.pool_sizes.items() if site[1] in problem.network.server}
    at_once = Loads(CapacityRows(problem), intact.values(), pools).lost(rates)
    moves = _MOVES * (len(hit) if change.kind != "case" else len(problem.demand))
    try:
        result = Search(1, bound=False).solve(problem, plan, stop=Stop(iterations=max(_FEWEST_MOVES, moves)), seed=seed)
    except PlacementError as error:
        raise PlacementError(f'In the {change.kind} "{change.element}": {error}') from None
    after, assessment = uninterrupted(result).solved()
    return Failure(
        change.kind,
        change.element,
        hit,
        after.rejected,
        int(assessment.terms["migrations"]),
        at_once,
        sum(problem.demand[name].rate for name in after.rejected),
        count_moves(after, plan),
        len(set(after.instances) - set(plan.instances)) + (after.pool_sizes - plan.pool_sizes).total(),
        assessment.usage.link_share,
        site_shares(problem, assessment.usage),
    )


def _to_replan(change: WhatIf) -> Problem:
    """First as many Mbit/s as can be served, and then as few changes as that takes."""
    problem = change.problem
    total = sum(demand.rate for demand in problem.demand.values())
    weights = {"unserved": 1e8 / (total or 1.0), "rejected": 100.0, "migrations": 1.0, "replications": 0.5}
    problem = replace(problem, weights={**dict.fromkeys(PRICED_TERMS, 0.0), **weights}, one_replica_per_path=False)
    return in_emergency(problem) if change.sudden else replace(problem, rules=replace(problem.rules, max_moves=None))
