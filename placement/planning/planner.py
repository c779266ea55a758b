"""A solver, set up to plan one infrastructure at given costs. Policies make their plans with it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from placement.errors import PlacementError
from placement.model.footprint import with_capacities
from placement.model.network import Network
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.rules import Rules
from placement.model.schedule import Timing
from placement.planning.giving_way.traffic_first import Solve, serve_first
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import CapacityRows, Floats
from placement.planning.operating_cost import Costs
from placement.planning.operations.power import mean_kwh_prices, with_electricity
from placement.planning.pricing import restated, with_prices
from placement.planning.proposal import Proposal as Proposal
from placement.planning.resizing import resized
from placement.solvers.base import Result, Solver, Stop, uninterrupted
from placement.solvers.protocols import ScenarioSolver
from placement.solvers.search.expected import ExpectedCostResult, Uncertainty

Moves = Literal["worthwhile", "needed"]

_FIRST_PLAN_EFFORT = 10  # times the usual number of iterations
_MOVES_TO_SERVE = 100  # the most moves that one demand is worth


@dataclass(frozen=True)
class Planner:
    """What a policy plans with. Rates are arrays of Mbit/s, in the order of `infrastructure.demands`.

    Attributes:
        infrastructure: The network, services and rules.
        solver: Makes each plan.
        stop: Limits each call of the solver.
        costs: The prices of running and changing a plan.
        step_hours: The length of a step of the traffic.
        period: The number of steps between two planning times.
        seed: For the solver.
        headroom: The share of a capacity that the repair after an overload tries to leave free.
        moves: "worthwhile" makes each move that pays, and "needed" only those that rules and overloads demand.
        strict: Whether a demand that does not fit is left out, as in the papers. Otherwise traffic comes first.
        routes_stand: Whether the current routes are kept, with no search, if their pools can be given the right sizes.
        kwh_prices: The mean price of a kWh, for each server that has watts and pays for them.
    """

    infrastructure: Infrastructure
    solver: Solver
    stop: Stop
    costs: Costs
    step_hours: float
    period: int
    seed: int = 0
    headroom: float = 0.1
    moves: Moves = "worthwhile"
    strict: bool = False
    routes_stand: bool = False
    kwh_prices: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 0 <= self.headroom < 1:
            raise PlacementError(f"The headroom is {self.headroom}. Give a share from 0 to below 1, such as 0.1.")
        require_moves(self.moves)

    @property
    def rules(self) -> Rules:
        """The rules that every plan keeps."""
        return self.rows.problem.rules

    @property
    def period_hours(self) -> float:
        """The hours between two planning times."""
        return self.period * self.step_hours

    @cached_property
    def steps_in_force(self) -> int:
        """The steps until the next plan can carry the traffic: a period, and the start of services' own instances."""
        step = timedelta(hours=self.step_hours)
        own = (function for function in self.rows.problem.functions if function.pool is None)
        return self.period + max((Timing.of(function, step).wait for function in own), default=0)

    @cached_property
    def rows(self) -> CapacityRows:
        """The numbering of capacities and demands that loads are tabulated by."""
        return CapacityRows(self.problem(np.zeros(len(self.infrastructure.demands))))

    @cached_property
    def has_prices(self) -> bool:
        """Whether carrying traffic costs anything, by the prices of links, servers and functions."""
        problem = self.rows.problem
        return (
            any(link.price + link.risk for link in problem.network.links)
            or any(server.price for server in problem.network.servers)
            or any(function.price for function in problem.functions)
            or problem.transmission is not None
        )

    def problem(
        self, rates: Floats, *, move_cost: float = 0.0, hours: float = 1.0, fill: Floats | float = 1.0
    ) -> Problem:
        """Pose the problem for these rates, with the planner's costs as its weights.

        Args:
            rates: Mbit/s, as (demands,).
            move_cost: The weight of a migration.
            hours: For how long the running costs count.
            fill: The share of each capacity that may be used: one for all, or one for each of `rows`.
        """
        weights = {"migrations": move_cost, **self.costs.running_weights(hours)}
        infrastructure = replace(self.infrastructure, network=self._derated_network(fill), weights=weights)
        problem = infrastructure.problem(dict(zip(infrastructure.demands, rates.tolist(), strict=True)))
        if problem.pools:
            problem = replace(problem, functions=tuple(map(self.costs.with_deploy_cost, problem.functions)))
        if problem.pools and isinstance(fill, int | float):
            return with_derated_pools(problem, problem.pools, fill)
        return problem

    def propose(
        self,
        rates: Floats,
        previous: Plan | None,
        *,
        hours: float | None = None,
        fill: Floats | float = 1.0,
        traffic: Floats | None = None,
    ) -> Proposal:
        """Plan for one rate for each demand.

        Args:
            rates: Mbit/s, as (demands,).
            previous: The current plan, if there is one.
            hours: The time within which a move must pay for itself. By default, one period.
            fill: The share of each capacity that may be used. If the rule `fill` is stricter, that holds.
            traffic: The Mbit/s that a rule gives way to, as (demands, steps). By default, the rates.
        """
        if isinstance(fill, int | float):
            fill = min(1.0, fill / self.rules.fill)
        problem = self.problem(rates, move_cost=self.costs.planned_move, hours=hours or self.period_hours, fill=fill)
        return self.propose_for(problem, previous, traffic)

    def propose_for(self, problem: Problem, previous: Plan | None, traffic: Floats | None = None) -> Proposal:
        """Plan for a problem that the policy has posed itself, with the moves that `moves` allows."""

        def solve(posed: Problem, stop: Stop) -> Proposal:
            posed, kept = restrain_moves(posed, previous, self.moves)
            if kept is None and self.routes_stand and previous is not None:
                kept = resized(posed, previous)
            return kept or Proposal(posed, self.within(stop).solve(posed, previous))

        return self.serve(problem, previous, solve, traffic)

    def serve(self, problem: Problem, previous: Plan | None, solve: Solve, traffic: Floats | None = None) -> Proposal:
        """Plan by `solve`, and give way on rates and rules if that would lose traffic that could be carried.

        Args:
            problem: With every rule.
            previous: The current plan, if there is one.
            solve: Plans for a problem within a limit.
            traffic: The Mbit/s that a rule gives way to, as (demands, steps). By default, the problem's rates.
        """
        if self.strict:
            return solve(problem, self.stop)
        return serve_first(problem, previous, solve, self.stop, traffic=traffic, rows=self.rows)

    def during(self, start: datetime, steps: int) -> "Planner":
        """Return the planner that weighs plans by the mean price of electricity over some steps.

        Args:
            start: When the first step begins.
            steps: Their number.
        """
        own = self.infrastructure
        prices = mean_kwh_prices(own.network, own.electricity, start, timedelta(hours=self.step_hours), steps)
        return replace(self, kwh_prices=prices)

    def within(self, stop: Stop) -> "Planner":
        """Return the planner with this limit on each call of its solver."""
        return self if stop == self.stop else replace(self, stop=stop)

    def solve(self, problem: Problem, previous: Plan | None) -> Result:
        """Run the solver on a problem, with the prices of steps and of long routes."""
        priced = with_prices(with_electricity(problem, self.kwh_prices), self.costs)
        result = self.solver.solve(priced, previous, stop=self.stop_from(previous), seed=self.seed)
        return restated(uninterrupted(result), problem, previous)

    def minimise_expected_cost(
        self,
        problem: Problem,
        previous: Plan | None,
        uncertainty: Uncertainty,
        move_markup: float = 1.0,
        reroute_markup: float = 1.0,
    ) -> ExpectedCostResult:
        """Do as `solve`, for a `ScenarioSolver` and uncertain traffic.

        Args:
            problem: What to place.
            previous: The current plan, if there is one.
            uncertainty: The scenarios, and the prices of overloads. The planner's costs replace its prices of changes.
            move_markup: Each move, start and stop counts as this many times its price.
            reroute_markup: The same for a reroute.
        """
        assert isinstance(self.solver, ScenarioSolver)
        priced = with_prices(with_electricity(problem, self.kwh_prices), self.costs, move_markup, reroute_markup)
        risks = replace(uncertainty, move=0.0, reroute=0.0, least_gain=0.0)
        found = self.solver.minimise_expected_cost(
            priced, previous, risks, stop=self.stop_from(previous), seed=self.seed
        )
        kept = problem.with_rates({name: found.problem.demand[name].rate for name in found.lowered})
        return replace(found, problem=kept, result=restated(uninterrupted(found.result), kept, previous))

    def stop_from(self, previous: Plan | None) -> Stop:
        """Return the solver's limit, which is higher for a plan from nothing."""
        if previous is None and self.stop.iterations:
            return replace(self.stop, iterations=self.stop.iterations * _FIRST_PLAN_EFFORT)
        return self.stop

    def _derated_network(self, fill: Floats | float) -> Network:
        """Return the network with only this share of each capacity."""
        if np.all(np.equal(fill, 1.0)):
            return self.infrastructure.network
        capacities = zip(self.rows.index, (self.rows.capacity * fill).tolist(), strict=True)
        return with_capacities(self.infrastructure.network, dict(capacities))


def with_derated_pools(problem: Problem, pooled: Collection[str], fill: float) -> Problem:
    """Return the problem in which each instance of these pooled functions takes in only this share of its size."""
    functions = []
    for function in problem.functions:
        if function.pool and function.id in pooled:
            functions.append(replace(function, pool=replace(function.pool, size=function.pool.size * fill)))
        else:
            functions.append(function)
    return replace(problem, functions=tuple(functions))


def require_moves(moves: str) -> None:
    """Refuse a choice of `moves` that does not exist."""
    if moves not in ("worthwhile", "needed"):
        raise PlacementError(f'moves is "{moves}". Give worthwhile or needed.')


def restrain_moves(problem: Problem, previous: Plan | None, moves: Moves) -> tuple[Problem, Proposal | None]:
    """Apply `moves` to a problem. Return the problem to solve, and the answer if there is nothing to solve.

    With only the "needed" moves, a current plan that holds is kept.
    If it does not hold, a move is worth making only to serve a demand.
    """
    if moves != "needed" or previous is None:
        return problem, None
    if kept := Proposal.keeping(problem, previous):
        return problem, kept
    price = max(problem.weight("migrations"), problem.weight("rejected") / _MOVES_TO_SERVE)
    return replace(problem, weights={**problem.weights, "migrations": price}), None
