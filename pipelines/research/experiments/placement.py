"""Generate one problem, and solve it once."""

from collections import Counter
from dataclasses import dataclass, replace
from math import nan
from random import Random
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from pipelines.inputs.infrastructure import load_topology
from pipelines.inputs.solver import load_solver
from pipelines.research.experiments.requests import workload_assumptions
from pipelines.research.experiments.timing import cpu_seconds
from pipelines.settings.simulate import Figures, TrialSettings
from placement import Keeping, Larac, Plan, Problem, Ranked, Result, Stop, check
from placement.model.terms import distances_moved
from placement.simulation.replay import for_many_plans
from placement.solvers.base import uninterrupted

_TIERS = ("core", "agg", "access")
_CROWD = 3  # Old requests were placed among this many times as many, which have left since.


@dataclass(frozen=True, slots=True)
class Placement:
    """This trial places a batch of generated requests, alone or around old ones.

    Attributes:
        requests: How many new requests there are.
        old: How many further requests were placed earlier, each on its cheapest route.
        migrate: The share of the old requests that may be placed again.
        blind_to: Cost terms that the solver does not see, and that the plan is scored by all the same.
        old_solver: What placed the old requests, if they are not on their cheapest routes.
    """

    requests: PositiveInt = 20
    old: NonNegativeInt = 0
    migrate: Annotated[float, Field(ge=0, le=1)] = 0.0
    blind_to: tuple[str, ...] = ()
    old_solver: Literal["min_min"] | None = None

    def check(self, settings: TrialSettings) -> None:
        """Accept any workload and solver."""

    def assumptions(self, settings: TrialSettings) -> list[str]:
        """Return what the trial assumes, for the report."""
        return workload_assumptions(settings)

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        """Generate and solve this seed's problem, and return one row of figures."""
        topology = load_topology(settings.network, seed)
        random = Random(seed)
        problem, previous = settings.workload().problem(topology, self.requests + _CROWD * self.old, random)
        solver = for_many_plans(load_solver(settings.solver))
        stop = settings.solver.stop
        if self.old:
            problem, previous = self._place_old_requests(problem, stop, random)
            solver = Keeping(solver, self.migrate)

        seen_problem = replace(problem, weights={**problem.weights, **dict.fromkeys(self.blind_to, 0.0)})
        began = cpu_seconds()
        result = uninterrupted(solver.solve(seen_problem, previous, stop=stop, seed=seed))
        seconds = cpu_seconds() - began
        return [_plan_figures(problem, previous or Plan(), result) | {"cpu_seconds": seconds}]

    def _place_old_requests(self, problem: Problem, stop: Stop, random: Random) -> tuple[Problem, Plan]:
        """Place all but the new requests. Return the problem with those that stay and the new ones, and that plan."""
        new = problem.services[: self.requests]
        earlier = problem.services[self.requests :]
        solver = Ranked("smallest") if self.old_solver else Larac()
        plan, _ = uninterrupted(solver.solve(replace(problem, services=earlier), stop=stop)).solved()

        served = [service for service in earlier if service.id in plan.route]
        staying = random.sample(served, min(self.old, len(served)))
        return replace(problem, services=(*staying, *new)), plan


def _plan_figures(problem: Problem, previous: Plan, result: Result) -> Figures:
    """Return the figures of a solver's plan. A solver that found no plan in time has rejected everything."""
    plan = result.plan or Plan.serving(problem, ())
    assessment = check(problem, plan, previous)
    terms = assessment.terms
    served = len(plan.routes) or nan
    return {
        "acceptance": len(plan.routes) / len(problem.demand),
        "objective": assessment.objective,
        "cost": assessment.objective - problem.weight("rejected") * terms["rejected"],
        "seconds": result.seconds,
        "gap": nan if result.gap is None else result.gap,
        **{term: terms[term] for term in ("max_link", "max_server", "relocation", "transmission")},
        "hops": terms["hops"] / served,
        "hops_moved": sum(distances_moved(problem, plan, previous).values()) / served,
        "stretch": sum(assessment.usage.link_load.values()) / (_shortest_path_load(problem, plan) or nan),
        "nodes": terms["nodes"] / served,
        "active_nodes": len(_nodes_on_routes(plan)) / len(problem.network.nodes),
        "busiest_host": max(Counter(instance.server for instance in plan.instances).values(), default=0),
        **{f"on_{tier}": _share_on_tier(plan, tier) for tier in _TIERS},
    }


def _shortest_path_load(problem: Problem, plan: Plan) -> float:
    """Return the load on all links together if each served demand took the fewest hops."""
    demands = [problem.demand[route.demand] for route in plan.routes]
    return sum(
        demand.rate * problem.network.hops_between(demand.source, demand.target)
        for demand in demands
        if demand.source and demand.target
    )


def _nodes_on_routes(plan: Plan) -> set[str]:
    """Return the nodes that any route passes."""
    nodes: set[str] = set()
    for route in plan.routes:
        nodes.update(*route.legs)
    return nodes


def _share_on_tier(plan: Plan, tier: str) -> float:
    """Return the share of the instances that run in one tier of a fabric."""
    on_tier = sum(instance.server.startswith(tier) for instance in plan.instances)
    return on_tier / (len(plan.instances) or nan)
