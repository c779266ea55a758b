"""One generated problem, solved once."""

from collections import Counter
from dataclasses import dataclass, replace
from math import nan
from random import Random
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from pipelines.inputs.estate import load_topology
from pipelines.inputs.solver import load_solver
from pipelines.research.experiments.requests import workload_assumptions
from pipelines.research.experiments.timing import cpu_seconds
from pipelines.settings.simulate import Figures, TrialSettings
from placement import Keeping, Larac, Plan, Problem, Ranked, Result, check
from placement.model.terms import distances_moved
from placement.simulation.replay import for_many_plans
from placement.solvers.base import uninterrupted

_TIERS = ("core", "agg", "access")
_CROWD = 3  # old requests were placed among this many times as many, which have left since


@dataclass(frozen=True, slots=True)
class Placement:
    requests: PositiveInt = 20
    old: NonNegativeInt = 0  # further requests, that were placed earlier, each on its cheapest route
    migrate: Annotated[float, Field(ge=0, le=1)] = 0.0  # the share of those that may be placed again
    blind_to: tuple[str, ...] = ()  # terms that the solver does not see, and that the plan is scored by all the same
    old_solver: Literal["min_min"] | None = None  # what placed the old requests, if not their cheapest routes

    def check(self, settings: TrialSettings) -> None:
        """Any workload and solver will do."""

    def assumptions(self, settings: TrialSettings) -> list[str]:
        return workload_assumptions(settings)

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        topology = load_topology(settings.network, seed)
        random = Random(seed)
        problem, previous = settings.workload().problem(topology, self.requests + _CROWD * self.old, random)
        solver = for_many_plans(load_solver(settings.solver))
        stop = settings.solver.stop
        if self.old:
            new = problem.services[: self.requests]
            earlier = problem.services[self.requests :]
            old_solver = Ranked("smallest") if self.old_solver else Larac()
            previous, _ = uninterrupted(old_solver.solve(replace(problem, services=earlier), stop=stop)).solved()
            served = [service for service in earlier if service.id in previous.route]
            old = random.sample(served, min(self.old, len(served)))
            problem = replace(problem, services=(*old, *new))
            solver = Keeping(solver, self.migrate)
        seen = replace(problem, weights={**problem.weights, **dict.fromkeys(self.blind_to, 0.0)})
        began = cpu_seconds()
        result = uninterrupted(solver.solve(seen, previous, stop=stop, seed=seed))
        spent = cpu_seconds() - began
        return [_figures(problem, previous or Plan(), result) | {"cpu_seconds": spent}]


def _figures(problem: Problem, previous: Plan, result: Result) -> Figures:
    """A solver that found no plan in time has rejected everything."""
    plan = result.plan or Plan.serving(problem, ())
    network = problem.network
    terms = (assessment := check(problem, plan, previous)).terms
    objective = assessment.objective
    served = len(plan.routes) or nan
    demands = [problem.demand[route.demand] for route in plan.routes]
    direct = sum(d.rate * network.hops_between(d.source, d.target) for d in demands if d.source and d.target)
    tiers = Counter(tier for item in plan.instances for tier in _TIERS if item.server.startswith(tier))
    return {
        "acceptance": len(plan.routes) / len(problem.demand),
        "objective": objective,
        "cost": objective - problem.weight("rejected") * terms["rejected"],
        "seconds": result.seconds,
        "gap": nan if result.gap is None else result.gap,
        **{term: terms[term] for term in ("max_link", "max_server", "relocation", "transmission")},
        "hops": terms["hops"] / served,
        "hops_moved": sum(distances_moved(problem, plan, previous).values()) / served,
        "stretch": sum(assessment.usage.link_load.values()) / (direct or nan),
        "nodes": terms["nodes"] / served,
        "active_nodes": len({node for route in plan.routes for leg in route.legs for node in leg}) / len(network.nodes),
        "busiest_host": max(Counter(item.server for item in plan.instances).values(), default=0),
        **{f"on_{tier}": tiers[tier] / (len(plan.instances) or nan) for tier in _TIERS},
    }
