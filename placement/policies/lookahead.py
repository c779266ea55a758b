"""Planning for the least expected cost."""

from dataclasses import dataclass

import numpy as np

from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.plan import Plan, Route
from placement.policies.risk import Appraiser, Cases
from placement.timeline.loads import Floats, Loads
from placement.timeline.loop import Moment
from placement.timeline.planner import Planner

_LEVELS = (0.9, 0.97, 0.99, 0.997)  # the chances, for one link or server, of holding
_FIRST_ROUNDS = 4


@dataclass(frozen=True, slots=True, kw_only=True)
class Lookahead:
    """Proposes plans at several levels of safety, and takes only the changes that lower the expected cost.

    A proposal plans each demand for a high rate of its own. Those never come all at once, so each capacity is scaled
    to make the plan in force look just as full as it is in the joint cases at that level.
    """

    caution: float = 1.0  # multiplies the expected cost of overloads: higher is safer and dearer
    payback: float = 48.0  # hours over which a plan's costs and risks are counted

    def __post_init__(self) -> None:
        if not (self.caution >= 0 and self.payback > 0):
            raise PlacementError(f"{self} cannot plan. Give a caution of 0 or more, and a payback above 0.")

    def decide(self, moment: Moment, planner: Planner) -> Plan | None:
        if not moment.scheduled:
            return None
        cases = Cases.ahead(moment, planner.step_hours, self.payback)
        appraiser = Appraiser(planner, cases, moment.plan, self.caution)
        if moment.plan is None:
            return min((plan for level in _LEVELS for plan in _from_nothing(appraiser, level)), key=appraiser.expected)
        turn = moment.step // planner.period
        options = [moment.plan]
        for level in _LEVELS[turn % 2 :: 2]:
            rates, fill = _sized(appraiser, moment.plan, level)
            options.append(
                _worthwhile(appraiser, moment.plan, planner.plan(rates, moment.plan, hours=self.payback, fill=fill))
            )
        return min(options, key=appraiser.expected)


def _sized(appraiser: Appraiser, plan: Plan | None, level: float) -> tuple[Floats, Floats | float]:
    """A rate for each demand, and the factor on each capacity."""
    cases = appraiser.cases
    mean = cases.rates @ cases.hours / cases.hours.sum()
    rates = (mean + np.maximum(mean, cases.quantile(cases.rates, level))) / 2
    if plan is None:
        return rates, 1.0
    loads = Loads(appraiser.planner.rows, plan.routes)
    planned, joint = loads.shares(rates[:, None])[:, 0], cases.quantile(loads.shares(cases.rates), level)
    return rates, np.clip(1 + planned - joint, 0.3, 3.0)


def _from_nothing(appraiser: Appraiser, level: float) -> list[Plan]:
    """Moves are still free, so the plan and its scaled capacities can be fitted to each other."""
    planner, plans, hours = appraiser.planner, list[Plan](), float(appraiser.cases.hours.sum())
    for _ in range(_FIRST_ROUNDS):
        rates, fill = _sized(appraiser, plans[-1] if plans else None, level)
        plans.append(
            planner.solve(
                planner.problem(rates, move_cost=hours / 20, hours=hours, fill=fill), plans[-1] if plans else None
            )
        )
    return plans


def _worthwhile(appraiser: Appraiser, in_force: Plan, proposal: Plan) -> Plan:
    """The proposal, less the changes of each service whose moves do not pay for themselves."""
    problem, planner = appraiser.planner.rows.problem, appraiser.planner
    undone: dict[str, list[Route]] = {}
    differences = {}
    for service in problem.services:
        old, new = ([plan.route[d.id] for d in service.demands if d.id in plan.route] for plan in (in_force, proposal))
        if old != new and len(old) >= len(new):
            differences[service.id] = old, appraiser.account(old).plus(appraiser.account(new), -1), len(old) > len(new)
    account = appraiser.account(proposal.routes)
    cost = appraiser.total(account)
    for name in [*differences] * 2:
        old, difference, serves_more = differences[name]
        if name not in undone and (
            (lower := appraiser.total(trial := account.plus(difference))) <= cost or serves_more
        ):
            undone[name], account, cost = old, trial, lower
    kept = [route for route in proposal.routes if route.service not in undone]
    plan = Plan.serving(problem, [*kept, *(route for old in undone.values() for route in old)])
    # The mixture is no solver's plan, so it has to pass the checker at rates that it is meant to carry.
    typical = planner.problem(appraiser.cases.quantile(appraiser.cases.rates, 0.25))
    return plan if check(typical, plan, in_force).valid else proposal
