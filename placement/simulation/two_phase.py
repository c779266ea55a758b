"""Carpio et al.'s two-phase study: place for some guess of the traffic, and then again for what came (section 6.1)."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf, nan
from statistics import fmean

from placement.model.actions import moves
from placement.model.plan import Plan
from placement.model.problem import DEFAULT_WEIGHTS, Problem
from placement.planning.infrastructure import Infrastructure
from placement.solvers.base import Result, Solver, Stop, uninterrupted
from placement.solvers.baselines.constructive.solvers import FirstFit, Greedy, RandomFit


def two_phases(
    infrastructure: Infrastructure,
    guess: Mapping[str, float],
    actual: Mapping[str, float],
    first_solver: Solver,
    solvers: Mapping[str, Solver],
    stop: Stop,
    seed: int,
) -> dict[str, dict[str, float]]:
    """The figures of the second placement, by each of `solvers`, after the same first placement.

    The scenario's weights are the second placement's. The first always minimises replicas and cloud instances alike.
    """

    def solve(solver: Solver, problem: Problem, previous: Plan | None) -> Result:
        return uninterrupted(solver.solve(_as_seen_by(solver, problem), previous, stop=stop, seed=seed))

    first, _ = solve(first_solver, replace(infrastructure.problem(guess), weights=DEFAULT_WEIGHTS), None).solved()
    problem = infrastructure.problem(actual)
    return {name: _figures(problem, first, solve(solver, problem, first)) for name, solver in solvers.items()}


def _as_seen_by(solver: Solver, problem: Problem) -> Problem:
    """Algorithms 1 and 2 never look at a service's delay. Held to it, they would reject services that migrate much."""
    if isinstance(solver, Greedy | FirstFit | RandomFit):
        return replace(problem, services=tuple(replace(service, max_delay=inf) for service in problem.services))
    return problem


def _figures(problem: Problem, first: Plan, result: Result) -> dict[str, float]:
    plan, assessment = result.solved()
    network = problem.network
    usage = assessment.usage
    terms = assessment.terms
    links = [usage.link_share.get(hop, 0) for hop, link in network.link.items() if link.capacity < inf]
    servers = [usage.server_share.get(server.id, 0) for server in network.servers if server.capacity]
    return {
        "objective": assessment.objective,
        **{term: terms[term] for term in ("migrations", "replications", "cloud", "rejected")},
        "late": sum(delay > problem.service_of[name].max_delay for name, delay in assessment.delays.items()),
        "moves": len(moves(first, plan)),
        "link_use": fmean(links or [0]),
        "server_use": fmean(servers or [0]),
        "delay": fmean(assessment.delays.values() or [0]),
        "gap": nan if result.gap is None else result.gap,
        "seconds": result.seconds,
    }
