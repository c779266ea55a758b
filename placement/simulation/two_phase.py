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
    """Place once for a guess, and then with each solver for the actual traffic. Return each solver's figures.

    Args:
        infrastructure: Its weights are those of the second placement. The first weighs replicas and cloud alike.
        guess: The Mbit/s of each demand in the first placement.
        actual: The Mbit/s of each demand in the second.
        first_solver: Makes the first placement.
        solvers: Each makes the second, by name.
        stop: Limits each placement.
        seed: For the solvers.
    """

    def solve(solver: Solver, problem: Problem, previous: Plan | None) -> Result:
        return uninterrupted(solver.solve(_as_seen_by(solver, problem), previous, stop=stop, seed=seed))

    guessed = replace(infrastructure.problem(guess), weights=DEFAULT_WEIGHTS)
    first, _ = solve(first_solver, guessed, None).solved()
    problem = infrastructure.problem(actual)
    return {name: _figures(problem, first, solve(solver, problem, first)) for name, solver in solvers.items()}


def _as_seen_by(solver: Solver, problem: Problem) -> Problem:
    """Drop the delay limits for algorithms 1 and 2, which never look at them.

    Held to the limits, those would reject the services that migrate much.
    """
    if isinstance(solver, Greedy | FirstFit | RandomFit):
        return replace(problem, services=tuple(replace(service, max_delay=inf) for service in problem.services))
    return problem


def _figures(problem: Problem, first: Plan, result: Result) -> dict[str, float]:
    """Measure a second placement as the paper does."""
    plan, assessment = result.solved()
    network = problem.network
    usage = assessment.usage
    link_shares = [usage.link_share.get(hop, 0) for hop, link in network.link.items() if link.capacity < inf]
    server_shares = [usage.server_share.get(server.id, 0) for server in network.servers if server.capacity]
    return {
        "objective": assessment.objective,
        **{term: assessment.terms[term] for term in ("migrations", "replications", "cloud", "rejected")},
        "late": sum(delay > problem.service_of[name].max_delay for name, delay in assessment.delays.items()),
        "moves": len(moves(first, plan)),
        "link_use": fmean(link_shares or [0]),
        "server_use": fmean(server_shares or [0]),
        "delay": fmean(assessment.delays.values() or [0]),
        "gap": nan if result.gap is None else result.gap,
        "seconds": result.seconds,
    }
