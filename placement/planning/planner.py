"""A solver, set up to plan one scenario at the costs of a replay."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from placement.errors import PlacementError
from placement.model.footprint import with_capacities
from placement.model.network import Network
from placement.model.plan import Plan
from placement.model.problem import RUNNING_TERMS, Problem
from placement.model.rules import Rules
from placement.planning.costs import Costs
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import CapacityRows, Floats
from placement.planning.proposal import Proposal
from placement.solvers.auto import Auto
from placement.solvers.base import Result, Solver, Stop, uninterrupted
from placement.solvers.search.solver import Search

Moves = Literal["worthwhile", "needed"]

_FIRST_EFFORT = 10  # times the usual, for a plan from nothing
_MOVES_TO_SERVE = 100  # the most moves that one demand is worth


@dataclass(frozen=True)
class Planner:
    """Rates are arrays in the order of `infrastructure.demands`."""

    infrastructure: Infrastructure
    solver: Solver
    stop: Stop
    costs: Costs
    step_hours: float
    period: int  # steps between two planning times
    seed: int = 0
    headroom: float = 0.1  # the share of a capacity that a repair tries to leave free
    moves: Moves = "worthwhile"  # needed: only those that rules and overloads demand

    def __post_init__(self) -> None:
        if not 0 <= self.headroom < 1:
            raise PlacementError(f"The headroom is {self.headroom}. Give a share from 0 to below 1, such as 0.1.")
        if self.moves not in ("worthwhile", "needed"):
            raise PlacementError(f'moves is "{self.moves}". Give worthwhile or needed.')

    @property
    def rules(self) -> Rules:
        return self.rows.problem.rules

    @property
    def search(self) -> Search | None:
        """The solver as one that can minimise an expected cost, if it is."""
        return Search(self.solver.threads) if isinstance(self.solver, Search | Auto) else None

    @cached_property
    def rows(self) -> CapacityRows:
        return CapacityRows(self.problem(np.zeros(len(self.infrastructure.demands))))

    @cached_property
    def priced(self) -> bool:
        problem = self.rows.problem
        links = problem.network.links
        servers = problem.network.servers
        prices = [
            *(x.price + x.risk for x in links),
            *(x.price for x in servers),
            *(x.price for x in problem.functions),
        ]
        return any(prices) or problem.transmission is not None

    @property
    def period_hours(self) -> float:
        return self.period * self.step_hours

    def problem(
        self, rates: Floats, *, move_cost: float = 0.0, hours: float = 1.0, fill: Floats | float = 1.0
    ) -> Problem:
        """Running costs count for `hours`. Only the share `fill` of each row's capacity may be used."""
        costs = self.costs
        infrastructure = self.infrastructure
        weights = {
            "migrations": move_cost,
            "replications": costs.replica_hour * hours,
            "cloud": costs.cloud_hour * hours,
            **dict.fromkeys(RUNNING_TERMS, hours),
        }
        network = infrastructure.network if np.all(np.equal(fill, 1.0)) else self._derated(fill)
        rates_by_name = dict(zip(infrastructure.demands, rates.tolist(), strict=True))
        problem = replace(infrastructure, network=network, weights=weights).problem(rates_by_name)
        if not problem.pools or not isinstance(fill, int | float):
            return problem
        functions = (
            replace(f, pool=replace(f.pool, size=f.pool.size * fill)) if f.pool else f for f in problem.functions
        )
        return replace(problem, functions=tuple(functions))

    def propose(
        self, rates: Floats, previous: Plan | None, *, hours: float | None = None, fill: Floats | float = 1.0
    ) -> Proposal:
        """A planned change, whose moves must pay for themselves within `hours`: by default, one period."""
        if isinstance(fill, int | float):
            fill = min(1.0, fill / self.rules.fill)  # The stricter of the two holds.
        problem = self.problem(rates, move_cost=self.costs.planned_move, hours=hours or self.period_hours, fill=fill)
        return self.answer(problem, previous)

    def answer(self, problem: Problem, previous: Plan | None) -> Proposal:
        """Solve for a planned change."""
        problem, kept = restrain_moves(problem, previous, self.moves)
        return kept or Proposal(problem, self.solve(problem, previous))

    def stop_from(self, previous: Plan | None) -> Stop:
        """A plan from nothing takes longer."""
        if previous is None and self.stop.iterations:
            return replace(self.stop, iterations=self.stop.iterations * _FIRST_EFFORT)
        return self.stop

    def solve(self, problem: Problem, previous: Plan | None) -> Result:
        return uninterrupted(self.solver.solve(problem, previous, stop=self.stop_from(previous), seed=self.seed))

    def _derated(self, fill: Floats | float) -> Network:
        capacities = zip(self.rows.index, (self.rows.capacity * fill).tolist(), strict=True)
        return with_capacities(self.infrastructure.network, dict(capacities))


def restrain_moves(problem: Problem, previous: Plan | None, moves: Moves) -> tuple[Problem, Proposal | None]:
    """The problem to solve, and the answer if there is nothing to solve.

    With only the `needed` moves, a current plan that holds is kept. If it does not, a move is worth making only to
    serve a demand.
    """
    if moves != "needed" or previous is None:
        return problem, None
    if kept := Proposal.keeping(problem, previous):
        return problem, kept
    price = max(problem.weight("migrations"), problem.weight("rejected") / _MOVES_TO_SERVE)
    return replace(problem, weights={**problem.weights, "migrations": price}), None
