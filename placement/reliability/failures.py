"""What each single failure would do to a plan."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

from joblib import Parallel, delayed

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.service import Demand
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.search.solver import Search, warm_up

_MOVES = 50  # for each demand that is hit


@dataclass(frozen=True, slots=True)
class Failure:
    kind: str  # link or server
    element: str
    hit: tuple[str, ...]  # the demands whose routes use it
    lost: tuple[str, ...]  # those that the search could not serve afterwards, of all that were served
    migrations: int  # to serve the rest


def single_failures(problem: Problem, plan: Plan, *, jobs: int = 1) -> list[Failure]:
    """For each link (both ways) and server in use, the worst first. One that is not in use hits nothing."""
    users: dict[tuple[str, ...], dict[str, None]] = defaultdict(dict)
    for route in plan.routes:
        for element in (*(tuple(sorted(hop)) for hop in route.hops), *((server,) for server in route.servers)):
            users[element][route.demand] = None
    services = (replace(s, demands=tuple(d for d in s.demands if d.id in plan.route)) for s in problem.services)
    served = replace(
        problem, services=tuple(services), weights={"migrations": 1.0, "rejected": 1e12}, one_replica_per_path=False
    )
    warm_up()
    failures = Parallel(jobs)(delayed(_fail)(served, plan, element, tuple(hit)) for element, hit in users.items())
    return sorted(failures, key=lambda failure: (-len(failure.lost), -len(failure.hit), failure.element))


def _fail(problem: Problem, plan: Plan, element: tuple[str, ...], hit: tuple[str, ...]) -> Failure:
    network = problem.network
    if len(element) == 1:
        servers = tuple(server for server in network.servers if server.id != element[0])
        kind, damaged = "server", replace(problem, network=replace(network, servers=servers))
    else:
        kind, damaged = "link", _cut(problem, set(element))
    result = Search(1, bound=False).solve(damaged, plan, stop=Stop(iterations=_MOVES * len(hit)))
    after, assessment = uninterrupted(result).solved()
    return Failure(kind, " - ".join(element), hit, after.rejected, int(assessment.terms["migrations"]))


def _cut(problem: Problem, ends: set[str]) -> Problem:
    """The link is gone, so sync traffic finds another way, and a demand with paths keeps to those that are left."""

    def spared(demand: Demand) -> Demand:
        paths = demand.paths and tuple(path for path in demand.paths if ends not in map(set, pairwise(path)))
        return demand if paths == demand.paths else replace(demand, paths=paths)

    links = tuple(link for hop, link in problem.network.link.items() if set(hop) != ends)
    services = tuple(replace(service, demands=tuple(map(spared, service.demands))) for service in problem.services)
    return replace(problem, network=replace(problem.network, links=links), services=services)
