"""The two distances of a service as Quang et al. relax them (equations 18 and 19), which MEDA rounds."""

from dataclasses import dataclass, replace
from math import ceil

from pulp import LpVariable

from placement.model.distance import DistanceCost
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.milp.builder import build
from placement.solvers.milp.costs import hops_moved
from placement.solvers.milp.flows import Flow, Terms
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.relaxation import TOLERANCE, Relaxation


@dataclass(frozen=True, slots=True)
class HopCount:
    hops: LpVariable  # the paper's x
    steps: tuple[LpVariable, ...]  # its η: step k, counted from 1, says whether there are k hops or more
    limit: int  # the most hops that a rounded solution may have

    def last_step(self, lp: Relaxation) -> int:
        """The last step above 0, which is also the least.

        With X steps, the relaxation sets step k to (x - k + 1) / (X - k + 1). That falls with k, so steps never tie.
        """
        return ceil(lp.value(self.hops) - TOLERANCE)

    def fix(self, lp: Relaxation, hops: int) -> None:
        for number, step in enumerate(self.steps, 1):
            lp.fix(step, float(number <= hops))


def build_with_hop_counts(
    problem: Problem, previous: Plan | None, distance_bound: int | None, clock: Clock
) -> tuple[Formulation, dict[Flow, list[HopCount]]]:
    """The MILP with the paper's rows for distance costs. Each flow gets the hops moved, and then the hops of traffic.

    The MILP's own rows are tighter, but they relax a cost that levels off into equal steps, of which none is the least.
    """
    by_service = problem.relocation is not None and not problem.relocation.per_function
    weights = {**problem.weights, "transmission": 0.0}
    if by_service:
        weights["relocation"] = 0.0
    (model,) = build([replace(problem, weights=weights)], previous, clock)

    counts: dict[Flow, list[HopCount]] = {flow: [] for flow in model.every_flow()}
    if by_service and problem.relocation and (weight := problem.weight("relocation")):
        for service in problem.services:
            slots = [hops_moved(model, service, position) for position in range(len(service.chain))]
            farthest = [max((hops for _, hops in terms), default=0) for terms in slots]
            every = [term for terms in slots for term in terms]
            flows = model.flows[service.id]
            if len(flows) == 1:
                counts[flows[0]].append(_count(model, every, int(sum(farthest)), problem.relocation, weight))
            else:  # No single demand settles this distance, so it is only priced.
                _count(model, every, int(sum(hops for _, hops in every)), problem.relocation, weight)

    weight = problem.weight("transmission") if problem.transmission else 0.0
    for flow in counts if weight or distance_bound is not None else ():
        edges = len(flow.service.graph.arcs)
        longest = max(map(len, flow.paths), default=edges * (len(problem.network.nodes) - 1))
        crossings = [(crossing.used, 1.0) for crossing in flow.crossings]
        count = _count(model, crossings, longest, problem.transmission or DistanceCost(), weight)
        if distance_bound is not None:
            count = replace(count, limit=min(count.limit, distance_bound * edges))
        counts[flow].append(count)
    model.minimise()
    return model, counts


def _count(model: Formulation, terms: Terms, most: int, cost: DistanceCost, weight: float) -> HopCount:
    while weight * cost.at(most) > model.cost_of_nothing:  # That far, serving nothing is cheaper.
        most -= 1
    hops = model.variable(whole=False, most=most)
    steps = tuple(model.variable() for _ in range(most))
    model.require([*terms, (hops, -1.0)], least=0.0, most=0.0)
    for number, step in enumerate(steps, 1):
        model.cost.append((step, weight * (cost.at(number) - cost.at(number - 1))))
        model.require([(step, number), (hops, -1.0)], most=0.0)
        model.require([(hops, 1.0), (step, number - 1 - most)], most=number - 1)
    return HopCount(hops, steps, most)
