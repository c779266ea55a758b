"""The expected cost of a plan over scenarios. It shares no code with the search that minimises this cost."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from placement.model.changes import ChangeKind, price_changes
from placement.model.plan import Plan, PoolSite
from placement.model.problem import RUNNING_TERMS, Problem
from placement.model.terms import relocation_cost, score
from placement.model.usage import measure
from placement.planning.loads import ALL_ROWS, Floats, Loads, RowChoice, excess_of, overload_chance
from placement.planning.next_plan import hours_at_risk
from placement.planning.operating_cost import (
    OperatingCost,
    count_cloud_instances,
    count_replicas,
    fixed_cost,
    operating_cost,
    servers_of,
)
from placement.planning.operations.power import KILO, load_watts
from placement.planning.planner import Planner
from placement.planning.route_lengths import detours
from placement.planning.scenarios import WeightedScenarios

_MOVES_PER_REPAIR = 2  # for each overloaded server, as measured in replays


@dataclass(frozen=True, slots=True)
class Totals:
    """The quantities of a plan that add up over its services, so that one service can be swapped cheaply.

    Attributes:
        shares: The share of each capacity in use, as (rows, scenarios).
        through: The Mbit/s that use each capacity, as (rows, scenarios).
        fixed: The part of `shares` that does not depend on the rates, as (rows, 1).
        instances: The number of instances on each server.
        replicas: The number of replicas.
        cloud: The number of instances in the cloud.
        prices: What an hour comes to by the prices of servers, functions and links.
        power: What an hour of the servers' draw above idle comes to.
        detours: The Gbit/s times further links, and times further ms, as (2,).
        moves: What the moves from the current plan come to.
        starts: What its starts come to.
        stops: What its stops come to.
        reroutes: What its reroutes come to.
        one_off: What deployments and relocations come to.
        served: The Mbit/s that have a route, on average.
        rows: The capacities that the arrays are for. To compare two plans, those in which they differ are enough.
    """

    shares: Floats
    through: Floats
    fixed: Floats
    instances: Counter[str]
    replicas: int
    cloud: float
    prices: float
    power: float
    detours: Floats
    moves: float
    starts: float
    stops: float
    reroutes: float
    one_off: float
    served: float
    rows: RowChoice

    def swapped(self, old: "Totals", new: "Totals") -> "Totals":
        """Return the totals after the services in `old` are run as in `new`."""
        names = [field.name for field in fields(self) if field.name != "rows"]
        sums = {name: getattr(self, name) - getattr(old, name) + getattr(new, name) for name in names}
        return Totals(**sums, rows=self.rows)

    def on_rows(self, rows: RowChoice) -> "Totals":
        """Cut the totals for all capacities down to these."""
        return replace(self, shares=self.shares[rows], through=self.through[rows], fixed=self.fixed[rows], rows=rows)


@dataclass(frozen=True)
class Evaluator:
    """Works out what plans can be expected to cost over the span of the scenarios.

    An overload counts in full until the next plan, and only in part after that.

    Attributes:
        planner: Gives the infrastructure and the prices.
        scenarios: The traffic that may come.
        current: The plan that moves are counted from, if any.
        pools: The number of pooled instances of each function on each server, in the plans that are evaluated.
        risk_hours: For how long an overload in each scenario counts, if these are only a part of a longer span.
    """

    planner: Planner
    scenarios: WeightedScenarios
    current: Plan | None
    pools: Mapping[PoolSite, int]
    risk_hours: Floats | None = None

    @cached_property
    def mean_problem(self) -> Problem:
        """The problem at each demand's mean rate."""
        return self.planner.problem(self.scenarios.mean)

    def loads(self, plan: Plan) -> Loads:
        """Tabulate a plan's loads, with a row for each of the evaluator's pools."""
        return Loads(self.planner.rows, plan.routes, self.pools, plan.standby)

    def totals(self, plan: Plan, loads: Loads | None = None, rows: RowChoice = ALL_ROWS) -> Totals:
        """Add up a whole plan, or one that has only some of its services. `loads` are its own, if they are at hand."""
        problem = self.planner.rows.problem
        loads = loads or self.loads(plan)

        current = self._current_beside(plan)
        changes = price_changes(problem, self.planner.costs.change_prices, current, plan)
        one_off = changes.cost(ChangeKind.SCALE_UP)
        if current is not None:
            one_off += relocation_cost(problem, plan, current)

        return Totals(
            shares=loads.shares(self.scenarios.rates, rows),
            through=loads.through(self.scenarios.rates, rows),
            fixed=loads.fixed[rows],
            instances=Counter(servers_of(plan)),
            replicas=count_replicas(plan),
            cloud=count_cloud_instances(problem, plan),
            prices=self._hourly_prices(plan),
            power=self._load_power(loads),
            detours=detours(problem, plan, self.planner.rows.demands) @ self.scenarios.mean,
            moves=changes.cost(ChangeKind.MOVE),
            starts=changes.cost(ChangeKind.START),
            stops=changes.cost(ChangeKind.STOP),
            reroutes=changes.cost(ChangeKind.REROUTE),
            one_off=one_off,
            served=float(loads.served @ self.scenarios.mean),
            rows=rows,
        )

    def cost(self, totals: Totals) -> OperatingCost:
        """Return the expected cost of the plan that has these totals."""
        planner = self.planner
        span = self.scenarios.span
        unserved = max(0.0, float(self.scenarios.mean.sum()) - totals.served)
        return operating_cost(
            planner.costs,
            replica_hours=totals.replicas * span,
            cloud_hours=totals.cloud * span,
            prices=(totals.prices + fixed_cost(planner.rows.problem, totals.instances)) * span,
            planned_moves=totals.moves,
            one_off=totals.one_off,
            overload=float(self.overload_by_row(totals).sum() + unserved * span),
            forced_moves=_moves_per_overloaded_hour(planner) * float(self.overloaded_hours(totals).sum()),
            starts=totals.starts,
            stops=totals.stops,
            reroutes=totals.reroutes,
            detour_link_hours=float(totals.detours[0]) * span,
            detour_delay_hours=float(totals.detours[1]) * span,
            electricity=(totals.power + self._idle_power(totals)) * span,
        )

    def overload_by_row(self, totals: Totals) -> Floats:
        """Return the expected Mbit/s over each capacity, times hours, as (rows,)."""
        return (excess_of(totals.shares) * totals.through) @ self._hours_at_risk

    def overloaded_hours(self, totals: Totals) -> Floats:
        """Return the expected hours of overload on each server's rows, and 0 on the others, as (rows,).

        Only a server forces moves: a link needs a new route, and a pool another instance.
        """
        on_server = np.r_[self.planner.rows.on_server, np.zeros(len(self.pools), bool)]
        rows = np.flatnonzero(on_server[totals.rows])
        hours = np.zeros(len(totals.shares))
        hours[rows] = overload_chance(totals.shares[rows], totals.fixed[rows]) @ self._hours_at_risk
        return hours

    @cached_property
    def _hours_at_risk(self) -> Floats:
        return hours_at_risk(self.planner, self.scenarios) if self.risk_hours is None else self.risk_hours

    def _current_beside(self, plan: Plan) -> Plan | None:
        """Return the current plan, or for a plan that has only some services, those services' part of it."""
        is_whole = len(plan.routes_of) + len(plan.rejected) == len(self.planner.rows.demands)
        if self.current is None or (is_whole and self.pools == plan.pool_sizes):
            return self.current
        services = {route.service for route in plan.routes} | {spare.service for spare in plan.standby}
        return only_services(self.current, services)

    def _load_power(self, loads: Loads) -> float:
        """Price an hour of what the servers draw above idle, at the mean rates."""
        planner = self.planner
        if not planner.kwh_prices:
            return 0.0
        watts = load_watts(planner.rows, loads.shares(self.scenarios.mean[:, None]))[:, 0]
        prices = [planner.kwh_prices.get(server.id, 0.0) for server in planner.rows.problem.network.servers]
        return float(watts @ prices) / KILO

    def _idle_power(self, totals: Totals) -> float:
        """Price an hour of the idle draw of the servers that run something, or that never sleep."""
        servers = self.planner.rows.problem.network.server
        prices = self.planner.kwh_prices
        awake = (name for name in prices if totals.instances[name] or not servers[name].can_sleep)
        return sum(prices[name] * servers[name].idle_watts for name in awake) / KILO

    def _hourly_prices(self, plan: Plan) -> float:
        """Add up the terms that are paid by the hour, but for the servers' fixed costs, which services share."""
        if not self.planner.has_prices:
            return 0.0
        plan = replace(plan, rejected=())
        terms = score(self.mean_problem, plan, Plan(), measure(self.mean_problem, plan))
        return sum(terms[term] for term in RUNNING_TERMS if term != "servers")


def expected_cost(planner: Planner, scenarios: WeightedScenarios, current: Plan | None, plan: Plan) -> OperatingCost:
    """Return the expected cost of changing to a plan, and running it for the span of the scenarios."""
    evaluator = Evaluator(planner, scenarios, current, plan.pool_sizes)
    return evaluator.cost(evaluator.totals(plan))


def overloaded_hour_price(planner: Planner) -> float:
    """Return the price of the forced moves that follow an hour in which a server is overloaded."""
    return planner.costs.forced_move * _moves_per_overloaded_hour(planner)


def _moves_per_overloaded_hour(planner: Planner) -> float:
    """Return the moves that an hour of overload forces. There is at most one repair an hour, and one a step."""
    return _MOVES_PER_REPAIR / max(1.0, planner.step_hours)


def only_services(plan: Plan, services: set[str]) -> Plan:
    """Return the routes and standby instances of these services, as a plan."""
    routes = tuple(route for route in plan.routes if route.service in services)
    standby = tuple(instance for instance in plan.standby if instance.service in services)
    return Plan(routes, standby=standby)
