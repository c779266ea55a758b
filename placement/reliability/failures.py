"""Find what a failure, or any other change to its problem, would do to a plan."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.current_plan import left_alone
from placement.model.limit import SLACK
from placement.model.network import Hop
from placement.model.outages import in_emergency
from placement.model.plan import Plan, pool_counts, pool_rates
from placement.model.problem import PRICED_TERMS, Problem, without_survive
from placement.model.rule_types import Violation
from placement.model.service import Demand
from placement.model.terms import count_moves
from placement.networks.exits import exit_nodes
from placement.planning.giving_way.promises import broken_fallbacks, broken_promises
from placement.planning.giving_way.traffic_first import serve_first, solving
from placement.planning.loads import CapacityRows, Loads
from placement.planning.sites import site_shares
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.search.solver import Search, warm_up
from placement.wording import bit_rate, count

_ITERATIONS_PER_DEMAND = 50  # that may need a new route
_FEWEST_ITERATIONS = 1_000


class WhatIf(NamedTuple):
    """A change to try on a plan, given as the problem that it leads to.

    Attributes:
        kind: "link", "server", "node" or "zone" for a single failure, and "case" for a change of the planner's own.
        element: The name of what fails, or of the case.
        problem: The problem after the change.
        sudden: Whether the next plan need keep only what a fallback must. Otherwise it keeps every rule but
            `max_moves`. Either way, a rule gives way before traffic does.
    """

    kind: str
    element: str
    problem: Problem
    sudden: bool = True


@dataclass(frozen=True, slots=True)
class Failure:
    """What one failure or what-if does to a plan, at once and after re-planning.

    Attributes:
        kind: As in `WhatIf`.
        element: The name of what fails, or of the case.
        hit: The demands that it leaves without any route.
        lost: The demands that still lose some or all of their traffic after re-planning.
        migrations: The migrations that it takes to serve the rest.
        lost_at_once: The Mbit/s without a route, or over a capacity. A split demand's other routes take its traffic,
            and so does what is left of a site-wide pool.
        lost_after: The same after re-planning. It is never more, since changing nothing is a plan too.
        moves: The instances that the new plan moves.
        started: The new instances, those that moved among them.
        link_share: The share of each link's capacity in use after re-planning.
        site_share: The same for the fullest resource of the servers that are left at each site.
        unmet_rules: Where the new plan breaks a rule in order to carry the traffic, and by how much.
    """

    kind: str
    element: str
    hit: tuple[str, ...]
    lost: tuple[str, ...]
    migrations: int
    lost_at_once: float = 0.0
    lost_after: float = 0.0
    moves: int = 0
    started: int = 0
    link_share: Mapping[Hop, float] = field(default_factory=dict)
    site_share: Mapping[str, float] = field(default_factory=dict)
    unmet_rules: tuple[Violation, ...] = ()

    @property
    def name(self) -> str:
        """Return what fails, as in "zone west", or the name of the case."""
        return self.element if self.kind == "case" else f"{self.kind} {self.element}"


class WorstCase(NamedTuple):
    """The failure that leaves one link or site fullest after re-planning."""

    kind: str  # link or site
    name: str
    share: float  # of its capacity
    cause: Failure


@dataclass(frozen=True, slots=True, repr=False)
class FailureAnalysis:
    """What each of several failures or what-ifs would do to a plan. It prints as a sentence on the worst.

    Attributes:
        failures: The effect of each. Single failures come the worst first, and what-ifs in the order given.
        are_what_ifs: Whether they are changes of the planner's own, and not all single failures.
    """

    failures: tuple[Failure, ...]
    are_what_ifs: bool = False

    def __repr__(self) -> str:
        bending = self.with_unmet_rules
        if not bending:
            return self._about_traffic()
        first = bending[0]
        return (
            f"{self._about_traffic()} In {len(bending):,} of {len(self.failures):,}, a rule gives way to the traffic, "
            f'as in "{first.name}": {first.unmet_rules[0]}.'
        )

    def _about_traffic(self) -> str:
        """Say how many of the failures lose traffic after re-planning, and which loses most."""
        total = count(len(self.failures), "what-if case" if self.are_what_ifs else "single failure")
        losing = self.with_loss
        if not losing and self.are_what_ifs:
            return "In every what-if case, everything is served after re-planning."
        if not losing:
            return f"After any of the {total}, everything is placed again."

        worst = max(losing, key=lambda failure: failure.lost_after)
        name = f'"{worst.element}"' if self.are_what_ifs else worst.name
        return (
            f"{len(losing):,} of {total} would leave traffic unserved after re-planning. "
            f"The worst is {name}, with {bit_rate(worst.lost_after)}."
        )

    @property
    def with_loss(self) -> list[Failure]:
        """Return the failures after which some traffic is lost, even with a new plan."""
        return [failure for failure in self.failures if failure.lost]

    @property
    def with_unmet_rules(self) -> list[Failure]:
        """Return the failures after which the new plan breaks a rule."""
        return [failure for failure in self.failures if failure.unmet_rules]

    @property
    def worst_cases(self) -> list[WorstCase]:
        """Return the failure that leaves each link and site fullest after re-planning. The fullest come first."""
        worst: dict[tuple[str, str], WorstCase] = {}
        for failure in self.failures:
            shares = {("link", ">".join(hop)): share for hop, share in failure.link_share.items()}
            shares |= {("site", node): share for node, share in failure.site_share.items()}
            for place, share in shares.items():
                highest = worst[place].share if place in worst else 0.0
                if share > highest:
                    worst[place] = WorstCase(*place, share, failure)
        return sorted(worst.values(), key=lambda case: (-case.share, case.name))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each failure: the demands that are hit and lost, their Mbit/s, and the changes it takes."""
        columns = ["kind", "element", "hit", "lost", "migrations", "lost_at_once", "lost_after", "moves", "started"]
        rows = [
            (
                failure.kind,
                failure.element,
                "; ".join(failure.hit),
                "; ".join(failure.lost),
                failure.migrations,
                round(failure.lost_at_once, 6),
                round(failure.lost_after, 6),
                failure.moves,
                failure.started,
                "; ".join(map(str, failure.unmet_rules)),
            )
            for failure in self.failures
        ]
        return pd.DataFrame(rows, columns=[*columns, "unmet_rules"])

    def worst_case_frame(self) -> pd.DataFrame:
        """Return a row for each link and site: its highest share in use after re-planning, and the cause."""
        rows = [(case.kind, case.name, round(case.share, 6), case.cause.name) for case in self.worst_cases]
        return pd.DataFrame(rows, columns=["kind", "name", "share", "cause"])


class _SingleFailure(NamedTuple):
    """One thing that can fail, and the servers and links that go with it."""

    kind: str
    name: str
    servers: list[str]
    links: list[Hop]


def single_failures(problem: Problem, plan: Plan, *, jobs: int | None = 1, seed: int = 0) -> FailureAnalysis:
    """Fail each link, server, node and zone that a plan uses, one at a time, and plan again after each.

    A link fails both ways. A node or a zone loses its servers, and still forwards traffic.

    Args:
        problem: The problem that the plan solves.
        plan: The plan to try. Only the demands that it serves count.
        jobs: How many failures to try at once. As in joblib, -1 uses every core, and None the backend in use.
        seed: The seed of each search.

    Returns:
        The effect of each failure, the worst first.
    """
    services = []
    for service in problem.services:
        served = tuple(demand for demand in service.demands if demand.id in plan.route)
        services.append(replace(service, demands=served))
    problem = replace(problem, services=tuple(services))

    warm_up()
    failures = Parallel(jobs)(delayed(_fail)(problem, plan, failing, seed) for failing in _what_can_fail(problem, plan))
    failures.sort(key=lambda failure: (-failure.lost_after, -failure.lost_at_once, failure.element))
    return FailureAnalysis(tuple(failures))


def try_what_ifs(changes: Iterable[WhatIf], plan: Plan, *, jobs: int | None = 1, seed: int = 0) -> FailureAnalysis:
    """Try each change on the plan, and plan again after each. `jobs` and `seed` are as in `single_failures`."""
    warm_up()
    effects = Parallel(jobs)(delayed(_effect_of)(change, plan, seed) for change in changes)
    return FailureAnalysis(tuple(effects), are_what_ifs=True)


def without(problem: Problem, servers: Collection[str], links: Collection[Hop]) -> Problem:
    """Return the problem without these servers and links.

    Sync traffic goes round a link that is gone, and a demand with listed paths keeps to those that are left.
    """
    network = replace(
        problem.network,
        links=tuple(link for hop, link in problem.network.link.items() if hop not in links),
        servers=tuple(server for server in problem.network.servers if server.id not in servers),
    )
    services = tuple(
        replace(service, demands=tuple(_avoiding(demand, links) for demand in service.demands))
        for service in problem.services
    )
    rules = problem.rules.among(network.server, problem.service)
    return replace(problem, network=network, services=services, rules=rules)


def _avoiding(demand: Demand, links: Collection[Hop]) -> Demand:
    """Return the demand without those of its listed paths that use one of the links."""
    if not demand.paths:
        return demand
    paths = tuple(path for path in demand.paths if not any(hop in links for hop in pairwise(path)))
    return replace(demand, paths=paths)


def _what_can_fail(problem: Problem, plan: Plan) -> Iterator[_SingleFailure]:
    """Yield each link, server, node and zone in use. A node or zone that is just one server or node comes only once."""
    exits = exit_nodes(problem.network)
    hops = {hop for route in plan.routes for hop in route.hops if hop[1] not in exits}
    for first, second in sorted({tuple(sorted(hop)) for hop in hops}):
        yield _SingleFailure("link", f"{first} - {second}", [], [(first, second), (second, first)])

    in_use = {instance.server for route in plan.routes for instance in route.instances}
    pools = pool_rates(problem, plan.routes)
    in_use |= {server for name, server in plan.pool_sizes if (name, problem.pool_host(name, server)) in pools}
    seen: list[list[str]] = []
    for kind in ("server", "node", "zone"):
        domains = defaultdict(list)
        for server in problem.network.servers:
            domains[server.domain(kind)].append(server.id)
        for name, servers in domains.items():
            if not in_use.isdisjoint(servers) and servers not in seen:
                seen.append(servers)
                yield _SingleFailure(kind, name, servers, [])


def _fail(problem: Problem, plan: Plan, failing: _SingleFailure, seed: int) -> Failure:
    """Return the effect of one single failure on the plan."""
    change = WhatIf(failing.kind, failing.name, without(problem, failing.servers, failing.links))
    return _effect_of(change, plan, seed)


def _effect_of(change: WhatIf, plan: Plan, seed: int) -> Failure:
    """Return what the plan loses at once by a change, and what is still lost after a short search."""
    problem = _replanning_problem(change)
    surviving = tuple(instance for instance in plan.pooled if instance.server in problem.network.server)
    left = replace(left_alone(problem, plan), pooled=surviving)

    to_reroute = len(problem.demand) if change.kind == "case" else _count_disturbed(problem, plan, left)
    stop = Stop(iterations=max(_FEWEST_ITERATIONS, _ITERATIONS_PER_DEMAND * to_reroute))
    try:
        proposal = serve_first(problem, plan, solving(Search(1, bound=False), plan, seed), stop, brief=True)
    except PlacementError as error:
        raise PlacementError(f'In the {change.kind} "{change.element}": {error}') from None
    after, _ = uninterrupted(proposal.result).solved()

    at_once = _losses(problem, left)
    afterwards = _losses(problem, after)
    if sum(afterwards.values()) > sum(at_once.values()) * (1 + SLACK):  # as when a priority outweighs more traffic
        after = left
        afterwards = at_once

    assessment = check(without_survive(problem), after, plan)
    return Failure(
        kind=change.kind,
        element=change.element,
        hit=left.rejected,
        lost=tuple(afterwards),
        migrations=int(assessment.terms["migrations"]),
        lost_at_once=sum(at_once.values()),
        lost_after=sum(afterwards.values()),
        moves=count_moves(after, plan),
        started=len(set(after.instances) - set(plan.instances)) + (after.pool_sizes - plan.pool_sizes).total(),
        link_share=assessment.usage.link_share,
        site_share=site_shares(problem, assessment.usage),
        unmet_rules=(*broken_fallbacks(problem, after), *broken_promises(problem, after, plan)),
    )


def _losses(problem: Problem, plan: Plan) -> dict[str, float]:
    """Return the Mbit/s that are lost of each demand that has no route, or that passes an overload."""
    rates = np.array([demand.rate for demand in problem.demand.values()])[:, None]
    loads = Loads.of(CapacityRows(problem), plan)
    lost = loads.losses(rates, loads.shares(rates))[:, 0].tolist()
    return {name: rate for name, rate in zip(problem.demand, lost, strict=True) if rate > 0 or name in plan.rejected}


def _count_disturbed(problem: Problem, plan: Plan, left: Plan) -> int:
    """Count the demands that have lost a route, or that pass a site-wide pool with fewer instances than it needs."""
    running = pool_counts(problem, plan.pool_sizes)
    short = set()
    for pool, rate in pool_rates(problem, left.routes).items():
        if pool[0] in problem.site_pools and running[pool] < problem.pools[pool[0]].needed(rate):
            short.add(pool)

    disturbed = {name for name, routes in plan.routes_of.items() if len(left.routes_of.get(name, ())) < len(routes)}
    for route in left.routes:
        if not short.isdisjoint(zip(problem.service[route.service].chain, route.servers, strict=True)):
            disturbed.add(route.demand)
    return len(disturbed)


def _replanning_problem(change: WhatIf) -> Problem:
    """Return the problem of serving as many Mbit/s as can be, and then with as few changes as that takes."""
    problem = change.problem
    total_rate = sum(demand.rate for demand in problem.demand.values())
    weights = dict.fromkeys(PRICED_TERMS, 0.0)
    weights |= {"unserved": 1e8 / (total_rate or 1.0), "rejected": 100.0, "migrations": 1.0, "replications": 0.5}
    problem = replace(problem, weights=weights, one_replica_per_path=False)

    if change.sudden:
        return in_emergency(problem)
    return replace(problem, rules=replace(problem.rules, max_moves=None))
