"""Planning without unreliable links and nodes (Liu et al., algorithm 1, line 10)."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import inf

from placement.model.network import Hop, Network
from placement.model.plan import Plan
from placement.model.problem import PRICED_TERMS, Problem
from placement.reliability.connectivity import restore_connectivity
from placement.reliability.signals import LinkSignals
from placement.solvers.base import Clock, Result, Solver, Stop, uninterrupted
from placement.solvers.search.solver import Search

_MOVES = 5  # for each demand, to find the links that cannot be spared


def unreliable(signals: LinkSignals, window: int, max_entropy: float, max_risk: float) -> dict[Hop, float]:
    """The risk of each link to prune. Entropy alone would keep a link that is always down."""
    risk = signals.risk(window)
    bad = (signals.entropy(window) > max_entropy) | (risk > max_risk)
    return {hop: float(chance) for hop, chance, pruned in zip(signals.hops, risk, bad, strict=True) if pruned}


def prune(
    problem: Problem, risks: dict[Hop, float], previous: Plan | None = None, spared: Collection[Hop] = ()
) -> Problem:
    """Close these links, and the servers of a node that has no others, but for those that a demand needs.

    The `spared` ones stay open like those, with a toll.
    """
    network = problem.network
    if not (risks := {hop: risk for hop, risk in risks.items() if hop in network.link}):
        return problem
    # A plan that minds nothing but the risk of those links shows which of them are needed.
    links = (replace(link, risk=risks[hop] + 0.01 if hop in risks else 0.0) for hop, link in network.link.items())
    weights = {term: float(term == "risk") for term in PRICED_TERMS}
    rates = sum(demand.rate for demand in problem.demand.values())
    weights["rejected"] = 1e3 * (1 + rates)
    probe = replace(problem, network=replace(network, links=tuple(links)), weights=weights, one_replica_per_path=False)
    routes = list(_lifelines(probe, previous).routes)
    # For what that plan rejects, any route will do. Failing one, so will a route that has no room now.
    for easier in (replace(probe, weights={**weights, "risk": 0.0}), _unlimited(probe)):
        if waiting := problem.demand.keys() - {route.demand for route in routes}:
            routes += [route for route in _lifelines(easier, previous).routes if route.demand in waiting]
    closed = set(risks).difference(spared, *(route.hops for route in routes))
    needed = {network.server[name].node for route in routes for name in route.servers}
    sound = {node for hop in network.link if hop not in risks or hop in spared for node in hop}
    network = _without(network, closed, {node for hop in closed for node in hop} - sound - needed)
    return _with_tolls(replace(problem, network=network), set(risks) - closed)


def _with_tolls(problem: Problem, hops: Collection[Hop]) -> Problem:
    """Links that stay open for some demands are too dear for the others, yet cheaper than a rejection."""
    heaviest = max(
        (d.rate * sum(problem.gains(problem.service_of[d.id]).legs) for d in problem.demand.values()), default=0
    )
    toll = problem.weight("rejected") / (4 * (heaviest or 1.0) * (len(hops) or 1))
    weight = problem.weight("risk")
    links = (replace(x, risk=weight * x.risk + toll * (hop in hops)) for hop, x in problem.network.link.items())
    return replace(
        problem, network=replace(problem.network, links=tuple(links)), weights={**problem.weights, "risk": 1.0}
    )


def _without(network: Network, hops: Collection[Hop], nodes: Collection[str]) -> Network:
    """The links stay, with no capacity, so that given paths and sync paths are still those of the whole network."""
    links = (replace(link, capacity=0.0) if hop in hops else link for hop, link in network.link.items())
    servers = (replace(server, functions=()) if server.node in nodes else server for server in network.servers)
    return Network(network.nodes, tuple(links), tuple(servers))


def _lifelines(problem: Problem, previous: Plan | None) -> Plan:
    result = Search(1, bound=False).solve(problem, previous, stop=Stop(iterations=_MOVES * len(problem.demand)))
    return uninterrupted(result).solved()[0]


def _unlimited(problem: Problem) -> Problem:
    network = problem.network
    links = tuple(replace(link, capacity=inf) for link in network.links)
    return replace(
        problem, network=Network(network.nodes, links, tuple(replace(s, capacity=None) for s in network.servers))
    )


@dataclass(frozen=True, slots=True)
class Pruned:
    """A solver that plans on the pruned network. Its plan is checked on the whole one."""

    solver: Solver
    risks: dict[Hop, float]
    spared: frozenset[Hop] = frozenset()  # of those links, the ones that are only tolled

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
        """Entropy and risk mark links. Connectivity then spares some of them, and marks all links of weak nodes."""
        risks = unreliable(signals, window, max_entropy, max_risk)
        weak_nodes, spared = restore_connectivity(signals.hops, risks, min_connectivity)
        for hop, risk in zip(signals.hops, signals.risk(window).tolist(), strict=True):
            if not weak_nodes.isdisjoint(hop):
                risks[hop] = risk
        return cls(solver, risks, spared)

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        clock = Clock(stop)
        result = self.solver.solve(prune(problem, self.risks, previous, self.spared), previous, stop=stop, seed=seed)
        clock.interrupted = result.interrupted
        return Result.checked(problem, previous, result.plan, clock)
