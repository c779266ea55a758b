"""The two distances of a service as Quang et al. relax them (equations 18 and 19), which MEDA rounds."""

from dataclasses import dataclass, replace
from math import ceil

from pulp import LpVariable

from placement.model.distance import DistanceCost
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.milp.builder import build
from placement.solvers.milp.costs import farthest_move, hops_moved
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.relaxation import TOLERANCE, Relaxation
from placement.solvers.milp.terms import Terms


@dataclass(frozen=True, slots=True)
class HopCount:
    """A distance in the program, with a binary step for each hop.

    Attributes:
        hops: The distance, which is the paper's x.
        steps: The paper's η. Step k, counted from 1, says whether there are k hops or more.
        limit: The most hops that a rounded solution may have.
    """

    hops: LpVariable
    steps: tuple[LpVariable, ...]
    limit: int

    def last_step(self, relaxation: Relaxation) -> int:
        """Return the number of the last step above 0, which is also the least of those.

        With X steps, the relaxation sets step k to (x - k + 1) / (X - k + 1). That falls with k, so steps never tie.
        """
        return ceil(relaxation.value(self.hops) - TOLERANCE)

    def fix(self, relaxation: Relaxation, hops: int) -> None:
        """Fix every step to what it is at this distance."""
        for number, step in enumerate(self.steps, 1):
            relaxation.fix(step, float(number <= hops))


def build_with_hop_counts(
    problem: Problem, previous: Plan | None, distance_bound: int | None, clock: Clock
) -> tuple[Formulation, dict[Flow, list[HopCount]]]:
    """Build the MILP with the paper's rows for distance costs in place of its own.

    Its own are tighter, but they relax a cost that levels off into equal steps, of which none is the least.

    Returns:
        The model, and the distances that each flow has: first the hops moved, and then the hops of its traffic.
    """
    by_service = problem.relocation is not None and not problem.relocation.per_function
    weights = {**problem.weights, "transmission": 0.0}
    if by_service:
        weights["relocation"] = 0.0
    (model,) = build([replace(problem, weights=weights)], previous, clock)

    moved = _count_hops_moved(model, problem) if by_service else {}
    routed = _count_hops_routed(model, problem, distance_bound)
    model.minimise()

    counts = {}
    for flow in model.every_flow():
        counts[flow] = [distances[flow] for distances in (moved, routed) if flow in distances]
    return model, counts


def _count_hops_moved(model: Formulation, problem: Problem) -> dict[Flow, HopCount]:
    """Charge each service's relocation, and return the counts of the services that have one demand."""
    cost = problem.relocation
    weight = problem.weight("relocation")
    if not cost or not weight:
        return {}

    counts = {}
    for service in problem.services:
        distances = hops_moved(model, service)
        every_instance = [term for terms in distances for term in terms]
        flows = model.flows[service.id]
        if len(flows) == 1:
            counts[flows[0]] = _add_count(model, every_instance, farthest_move(distances), cost, weight)
        else:  # No single demand settles this distance, so it is only priced.
            _add_count(model, every_instance, int(sum(hops for _, hops in every_instance)), cost, weight)
    return counts


def _count_hops_routed(model: Formulation, problem: Problem, distance_bound: int | None) -> dict[Flow, HopCount]:
    """Charge each demand's transmission, and return its count. There are none if hops are free and unlimited."""
    weight = problem.weight("transmission") if problem.transmission else 0.0
    if not weight and distance_bound is None:
        return {}

    cost = problem.transmission or DistanceCost()
    counts = {}
    for flow in model.every_flow():
        count = _add_count(model, flow.hops(), flow.most_hops(problem.network), cost, weight)
        if distance_bound is not None:
            count = replace(count, limit=min(count.limit, distance_bound * len(flow.service.graph.arcs)))
        counts[flow] = count
    return counts


def _add_count(model: Formulation, distance: Terms, most: int, cost: DistanceCost, weight: float) -> HopCount:
    """Add the variables, rows and cost of a distance of up to `most` hops."""
    while weight * cost.at(most) > model.cost_of_nothing:  # That far, serving nothing is cheaper.
        most -= 1

    hops = model.variable(whole=False, most=most)
    steps = tuple(model.variable() for _ in range(most))
    model.require([*distance, (hops, -1.0)], least=0.0, most=0.0)
    for number, step in enumerate(steps, 1):
        model.cost.append((step, weight * (cost.at(number) - cost.at(number - 1))))
        model.require([(step, number), (hops, -1.0)], most=0.0)
        model.require([(hops, 1.0), (step, number - 1 - most)], most=number - 1)
    return HopCount(hops, steps, most)
