"""How far a plan carries its traffic, and how much of that way is a detour."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from placement.model.checker import Assessment
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.networks.exits import exit_nodes
from placement.planning.loads import Floats

MBIT_PER_GBIT = 1000.0


class RouteLengths(NamedTuple):
    """What a plan's routes mean for the users and for the backbone.

    Attributes:
        delay: The mean ms over all traffic that is served. A split demand counts with its slowest route.
        backbone: The Mbit/s on all links together.
    """

    delay: float
    backbone: float

    @classmethod
    def of(cls, problem: Problem, assessment: Assessment) -> "RouteLengths":
        """Read them from the checker's account of a plan for this problem."""
        rates = {name: problem.demand[name].rate for name in assessment.delays}
        delay = sum(rate * assessment.delays[name] for name, rate in rates.items()) / (sum(rates.values()) or 1.0)
        exits = exit_nodes(problem.network)
        loads = assessment.usage.link_load
        return cls(delay, sum(load for (_, target), load in loads.items() if target not in exits))


def detours(problem: Problem, plan: Plan, column: dict[str, int]) -> Floats:
    """Tabulate by how much each demand's routes are longer than the shortest way between its ends.

    Args:
        problem: The network and the services.
        plan: The routes.
        column: The number of each demand.

    Returns:
        An array of shape (2, demands). Times the demands' Mbit/s, it gives Gbit/s times further links, and Gbit/s
        times further ms on links.
    """
    extra = np.zeros((2, len(column)))
    for route in plan.routes:
        extra[:, column[route.demand]] += route.share * (sum(_legs(problem, route)) - _shortest_way(problem, route))
    return np.maximum(extra, 0.0) / MBIT_PER_GBIT


def _legs(problem: Problem, route: Route) -> Iterator[Floats]:
    """Yield the links and the ms of each leg, times the share of the demand's rate that the leg carries."""
    gains = problem.gains(problem.service[route.service]).legs
    for leg, gain in zip(route.legs, gains, strict=True):
        yield gain * np.array([len(leg) - 1, problem.network.delay_of(leg)])


def _shortest_way(problem: Problem, route: Route) -> Floats:
    """Return the fewest links and the fewest ms between a demand's ends, at the lowest rate along its service."""
    network = problem.network
    demand = problem.demand[route.demand]
    quickest = network.quickest_from(demand.source).get(demand.target) if demand.source else None
    if not quickest:
        return np.zeros(2)
    gain = min(problem.gains(problem.service[route.service]).legs)
    return gain * np.array([network.hops_between(demand.source, demand.target), network.delay_of(quickest)])
