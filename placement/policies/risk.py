"""What a plan can be expected to cost, over joint cases of the traffic ahead."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from placement.model.actions import moves
from placement.model.plan import Plan, Route
from placement.timeline.loads import Floats, Loads, excess_of, running_counts
from placement.timeline.loop import Moment
from placement.timeline.planner import Planner

_ERROR_PATHS = 56
_PAST_STEPS = 336
_MEMORY = 14 * 24  # hours of the past that cases are drawn from
_HALF_LIFE = 96  # hours after which a case weighs half as much


@dataclass(frozen=True, slots=True)
class Cases:
    """Rates that may come, each for all demands together, so that peaks and errors coincide only as they really do."""

    rates: Floats  # (demands, cases)
    hours: Floats  # (cases,): for how long each is expected

    @classmethod
    def ahead(cls, moment: Moment, step_hours: float, hours: float) -> "Cases":
        """Within the horizon, the forecast plus whole paths of its past errors. Beyond it, recent steps as they were."""
        outlook, past = moment.outlook, moment.past
        horizon, oldest = outlook.mean.shape[2], max(0, moment.step - round(_MEMORY / step_hours))
        judged = np.flatnonzero((outlook.origins >= oldest) & (outlook.origins + horizon <= moment.step))[::-1]
        judged = judged[:: (len(judged) // _ERROR_PATHS) | 1]
        errors = past[:, outlook.origins[judged, None] + np.arange(horizon)] - outlook.mean[:, judged]
        near = np.maximum(0.0, outlook.mean[:, -1:] + (errors if len(judged) else 0.0)).reshape(len(past), -1)
        steps = np.arange(moment.step - 1, oldest - 1, -(((moment.step - oldest) // _PAST_STEPS) | 1))
        recency, near_hours = 0.5 ** ((moment.step - steps) * step_hours / _HALF_LIFE), horizon * step_hours
        weights = (
            np.full(near.shape[1], near_hours / near.shape[1]),
            max(0, hours - near_hours) * recency / recency.sum(),
        )
        return cls(np.concatenate([near, past[:, steps]], axis=1), np.concatenate(weights))

    def quantile(self, values: Floats, level: float) -> Floats:
        """Of each row of `values`, which has a column for each case."""
        return np.quantile(
            values, level, axis=1, weights=np.broadcast_to(self.hours, values.shape), method="inverted_cdf"
        )


@dataclass(frozen=True, slots=True)
class Account:
    """The part of the expected cost that adds up over services."""

    shares: Floats  # (rows, cases), like through
    through: Floats
    cost: float  # moves and running costs

    def plus(self, other: "Account", sign: int = 1) -> "Account":
        return Account(
            self.shares + sign * other.shares, self.through + sign * other.through, self.cost + sign * other.cost
        )


@dataclass(frozen=True, slots=True)
class Appraiser:
    planner: Planner
    cases: Cases
    in_force: Plan | None
    caution: float

    def account(self, routes: Collection[Route]) -> Account:
        planner, costs, part = self.planner, self.planner.costs, Plan(tuple(routes))
        loads, (replicas, cloud) = Loads(planner.rows, routes), running_counts(planner.rows.problem, part)
        running = (costs.replica_hour * replicas + costs.cloud_hour * cloud) * self.cases.hours.sum()
        moving = costs.planned_move * len(moves(self.in_force, part)) if self.in_force else 0.0
        return Account(loads.shares(self.cases.rates), loads.through(self.cases.rates), running + moving)

    def total(self, account: Account) -> float:
        """An overloaded server costs its lost traffic and a forced move. A link needs only a new route."""
        costs, excess = self.planner.costs, excess_of(account.shares)
        hourly = costs.overload * (excess * account.through).sum(axis=0)
        hourly += costs.forced_move / self.planner.step_hours * (excess[self.planner.rows.on_server] > 0).sum(axis=0)
        return account.cost + self.caution * float(hourly @ self.cases.hours)

    def expected(self, plan: Plan) -> float:
        unserved = self.cases.rates[[self.planner.rows.demands[name] for name in plan.rejected]].sum(axis=0)
        return self.total(self.account(plan.routes)) + self.planner.costs.overload * float(unserved @ self.cases.hours)
