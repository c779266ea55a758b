"""Plan without unreliable links and nodes (Liu et al., algorithm 1, line 10)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import inf

from placement.model.network import Hop, Network
from placement.model.plan import Plan, Route
from placement.model.problem import PRICED_TERMS, Problem
from placement.networks.exits import without_exits
from placement.reliability.connectivity import restore_connectivity
from placement.reliability.signals import LinkSignals
from placement.solvers.base import Clock, Result, Solver, Stop, uninterrupted
from placement.solvers.search.solver import Search

_ITERATIONS_PER_DEMAND = 5  # to find the links that cannot be done without
_LEAST_RISK = 0.01  # is added to each unreliable link's, so that none is free to use


@dataclass(frozen=True, slots=True)
class Pruned:
    """A solver that plans on the pruned network. Its plan is checked on the whole one.

    Attributes:
        solver: The solver that does the planning.
        risks: The links to prune, each with its risk from 0 to 1.
        spared: Those of them that stay open, with a toll.
    """

    solver: Solver
    risks: dict[Hop, float]
    spared: frozenset[Hop] = frozenset()

    @classmethod
    def by_signals(
        cls,
        solver: Solver,
        signals: LinkSignals,
        window: int,
        *,
        max_entropy: float,
        max_risk: float,
        min_connectivity: float,
    ) -> "Pruned":
        """Wrap a solver so that it avoids the links whose entropy or risk is too high.

        Args:
            solver: The solver that does the planning.
            signals: Each link's chances of degrading.
            window: The number of steps over which entropy and risk are taken.
            max_entropy: The bits above which a link is pruned.
            max_risk: The share of degraded steps above which a link is pruned.
            min_connectivity: The share of the algebraic connectivity to keep, by sparing some of those links and by
                pruning all links of weak nodes.
        """
        risks = unreliable_links(signals, window, max_entropy, max_risk)
        weak_nodes, spared = restore_connectivity(signals.hops, risks, min_connectivity)
        for hop, risk in zip(signals.hops, signals.risk(window).tolist(), strict=True):
            if not weak_nodes.isdisjoint(hop):
                risks[hop] = risk
        return cls(solver, risks, spared)

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Solve the pruned problem, and check the plan on the whole one. The arguments are those of any `Solver`."""
        clock = Clock(stop)
        result = self.solver.solve(prune(problem, self.risks, previous, self.spared), previous, stop=stop, seed=seed)
        clock.interrupted = result.interrupted
        return Result.checked(problem, previous, result.plan, clock)


def unreliable_links(signals: LinkSignals, window: int, max_entropy: float, max_risk: float) -> dict[Hop, float]:
    """Return the links to prune, with their risks. Entropy alone would keep a link that is always down."""
    risks = signals.risk(window)
    too_high = (signals.entropy(window) > max_entropy) | (risks > max_risk)
    return {hop: float(risk) for hop, risk, pruned in zip(signals.hops, risks, too_high, strict=True) if pruned}


def prune(
    problem: Problem, risks: dict[Hop, float], previous: Plan | None = None, spared: Collection[Hop] = ()
) -> Problem:
    """Close these links, and the servers of a node that has no others, but for those that a demand needs.

    The needed links and the `spared` ones stay open, with a toll.
    """
    network = problem.network
    risks = {hop: risk for hop, risk in risks.items() if hop in network.link}
    if not risks:
        return problem

    routes = _least_risky_routes(problem, risks, previous)
    closed = set(risks).difference(spared, *(route.hops for route in routes))

    needed_nodes: set[str] = set()
    for route in routes:
        needed_nodes.update(map(problem.node_of, problem.service[route.service].chain, route.servers))
    sound_nodes: set[str] = set()
    for hop in without_exits(network).link:
        if hop not in risks or hop in spared:
            sound_nodes.update(hop)
    cut_off = {node for hop in closed for node in hop} - sound_nodes - needed_nodes

    pruned = replace(problem, network=_with_closed(network, closed, cut_off))
    return _with_tolls(pruned, set(risks) - closed)


def _least_risky_routes(problem: Problem, risks: Mapping[Hop, float], previous: Plan | None) -> list[Route]:
    """Return routes that mind nothing but the risk of these links, and so show which of them are needed."""
    links = tuple(
        replace(link, risk=risks[hop] + _LEAST_RISK if hop in risks else 0.0)
        for hop, link in problem.network.link.items()
    )
    weights = {term: float(term == "risk") for term in PRICED_TERMS}
    weights["rejected"] = 1e3 * (1 + sum(demand.rate for demand in problem.demand.values()))
    probe = replace(problem, network=replace(problem.network, links=links), weights=weights, one_replica_per_path=False)
    routes = list(_quick_plan(probe, previous).routes)

    # For what that plan rejects, any route will do. Failing one, so will a route that has no capacity left now.
    for easier in (replace(probe, weights={**weights, "risk": 0.0}), _without_capacities(probe)):
        if waiting := problem.demand.keys() - {route.demand for route in routes}:
            routes += [route for route in _quick_plan(easier, previous).routes if route.demand in waiting]
    return routes


def _with_tolls(problem: Problem, hops: Collection[Hop]) -> Problem:
    """Make links that stay open for some demands too dear for the others, yet cheaper than a rejection."""
    loads = [demand.rate * sum(problem.gains(problem.service_of[demand.id]).legs) for demand in problem.demand.values()]
    heaviest = max(loads, default=0) or 1.0
    toll = problem.weight("rejected") / (4 * heaviest * (len(hops) or 1))

    weight = problem.weight("risk")
    links = tuple(
        replace(link, risk=weight * link.risk + (toll if hop in hops else 0.0))
        for hop, link in problem.network.link.items()
    )
    return replace(problem, network=replace(problem.network, links=links), weights={**problem.weights, "risk": 1.0})


def _with_closed(network: Network, hops: Collection[Hop], nodes: Collection[str]) -> Network:
    """Return the network in which these links carry nothing, and the servers at these nodes run nothing.

    The links stay, with no capacity, so that given paths and sync paths are still those of the whole network.
    """
    links = tuple(replace(link, capacity=0.0) if hop in hops else link for hop, link in network.link.items())
    servers = tuple(replace(server, functions=()) if server.node in nodes else server for server in network.servers)
    return Network(network.nodes, links, servers)


def _quick_plan(problem: Problem, previous: Plan | None) -> Plan:
    """Return the plan of a very short search."""
    stop = Stop(iterations=_ITERATIONS_PER_DEMAND * len(problem.demand))
    plan, _ = uninterrupted(Search(1, bound=False).solve(problem, previous, stop=stop)).solved()
    return plan


def _without_capacities(problem: Problem) -> Problem:
    """Return the problem with unlimited links and servers."""
    network = problem.network
    links = tuple(replace(link, capacity=inf) for link in network.links)
    servers = tuple(replace(server, capacity=None) for server in network.servers)
    return replace(problem, network=Network(network.nodes, links, servers))
