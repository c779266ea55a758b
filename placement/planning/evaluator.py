"""What a plan can be expected to cost over scenarios. It shares no code with the search that minimises this."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from placement.model.actions import moves
from placement.model.plan import Plan, PoolSite
from placement.model.problem import RUNNING_TERMS, Problem
from placement.model.terms import relocation_cost, score
from placement.model.usage import measure
from placement.planning.loads import (
    Floats,
    Loads,
    excess_of,
    fixed_cost,
    overload_chance,
    running_counts,
    servers_of,
)
from placement.planning.planner import Planner
from placement.planning.scenarios import WeightedScenarios

_MOVES_PER_REPAIR = 2  # for each overloaded server, as measured in replays


@dataclass(frozen=True, slots=True)
class ExpectedCost:
    """Over the cases' hours, if the plan is left alone."""

    running: float  # replicas, cloud, fixed costs and prices
    moves: float  # planned moves, with what they relocate, and new pooled instances
    overload: float  # traffic over capacity or not served
    forced_moves: float  # those of a repair for each hour in which a server is overloaded

    @property
    def total(self) -> float:
        return self.running + self.moves + self.overload + self.forced_moves


@dataclass(frozen=True, slots=True)
class Account:
    """What adds up over the services of a plan."""

    shares: Floats  # (rows, cases), like through
    through: Floats  # Mbit/s
    fixed: Floats  # (rows, 1)
    instances: Counter[str]  # by server
    hourly: float  # replicas, cloud and prices
    moves: float  # their cost
    served: float  # Mbit/s, on average

    def changed(self, old: "Account", new: "Account") -> "Account":
        """With the services of `old` run as in `new`."""
        names = ("shares", "through", "fixed", "instances", "hourly", "moves", "served")
        return Account(*(getattr(self, name) - getattr(old, name) + getattr(new, name) for name in names))


@dataclass(frozen=True)
class Evaluator:
    planner: Planner
    cases: WeightedScenarios
    current_plan: Plan | None
    pools: Mapping[PoolSite, int]  # the sizes in the plans that it appraises

    def loads(self, plan: Plan) -> Loads:
        return Loads(self.planner.rows, plan.routes, self.pools, plan.standby)

    def account(self, plan: Plan) -> Account:
        """Of a whole plan, or of one that has only some of its services."""
        costs = self.planner.costs
        problem = self.planner.rows.problem
        loads = self.loads(plan)
        replicas, cloud = running_counts(problem, plan)
        hourly = costs.replica_hour * replicas + costs.cloud_hour * cloud + self._prices(plan)
        moving = 0.0
        if self.current_plan is not None:
            grown = plan.pool_sizes - self.current_plan.pool_sizes
            moving = costs.planned_move * len(moves(self.current_plan, plan)) + relocation_cost(
                problem, plan, self.current_plan
            )
            moving += sum(problem.pools[function].deploy_cost * count for (function, _), count in grown.items())
        rates = self.cases.rates
        served = float(loads.served @ self.cases.mean)
        return Account(
            loads.shares(rates), loads.through(rates), loads.fixed, Counter(servers_of(plan)), hourly, moving, served
        )

    def cost(self, account: Account) -> ExpectedCost:
        costs = self.planner.costs
        span = self.cases.span
        lost = self.lost_by_row(account).sum() + max(0.0, float(self.cases.mean.sum()) - account.served) * span
        return ExpectedCost(
            running=(account.hourly + fixed_cost(self.planner.rows.problem, account.instances)) * span,
            moves=account.moves,
            overload=costs.overload * float(lost),
            forced_moves=server_hour_price(self.planner) * float(self.overloaded_hours(account).sum()),
        )

    def lost_by_row(self, account: Account) -> Floats:
        """(rows,): Mbit/s over capacity, times hours."""
        return (excess_of(account.shares) * account.through) @ self.cases.hours

    def overloaded_hours(self, account: Account) -> Floats:
        """(rows,): for the servers' rows, since a link needs only a new route and a pool only another instance."""
        rows = np.flatnonzero(self.planner.rows.on_server)
        hours = np.zeros(len(account.shares))
        hours[rows] = overload_chance(account.shares[rows], account.fixed[rows]) @ self.cases.hours
        return hours

    @cached_property
    def on_average(self) -> Problem:
        return self.planner.problem(self.cases.mean)

    def _prices(self, plan: Plan) -> float:
        if not self.planner.priced:
            return 0.0
        plan = replace(plan, rejected=())
        terms = score(self.on_average, plan, Plan(), measure(self.on_average, plan))
        return sum(terms[term] for term in RUNNING_TERMS if term != "servers")


def server_hour_price(planner: Planner) -> float:
    """Of an hour in which a server is overloaded. That forces a repair, but no more than one an hour or a step."""
    return planner.costs.forced_move * _MOVES_PER_REPAIR / max(1.0, planner.step_hours)


def weighed(cost: ExpectedCost, *, caution: float, markup: float = 1.0) -> float:
    """The total, with overloads taken to cost `caution` times as much, and moves `markup` times."""
    return cost.running + markup * cost.moves + caution * (cost.overload + cost.forced_moves)


def expected_cost(planner: Planner, cases: WeightedScenarios, current_plan: Plan | None, plan: Plan) -> ExpectedCost:
    evaluator = Evaluator(planner, cases, current_plan, plan.pool_sizes)
    return evaluator.cost(evaluator.account(plan))


def part_of(plan: Plan, services: set[str]) -> Plan:
    """Only these services' routes and standby instances."""
    routes = tuple(route for route in plan.routes if route.service in services)
    return Plan(routes, standby=tuple(spare for spare in plan.standby if spare.service in services))
