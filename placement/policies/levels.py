"""The least expected cost with a solver that takes one rate for each demand: plans at several levels of safety."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.planning.evaluator import Evaluator, expected_cost
from placement.planning.loads import Floats, Loads
from placement.planning.operating_cost import OperatingCost
from placement.planning.planner import Planner, Proposal
from placement.planning.scenarios import WeightedScenarios, quantile
from placement.policies.undoing import without_unprofitable_changes

_LEVELS = (0.8, 0.93, 0.99)  # the chances, for one link or server, of not being overloaded
_MOVE_MARKUP = 3  # Such plans are coarse, so a move has to gain this many times its price.
_CAPACITY_FACTORS = (0.3, 3.0)  # the least and the greatest by which a capacity is scaled


@dataclass(frozen=True, slots=True)
class SafetyLevels:
    """Makes a plan for each level of safety, and picks the one with the least expected cost.

    A level plans each demand for a high rate of its own. Those never come all at once, so each capacity is scaled
    to make the current plan look just as full as it is in the scenarios at that level.

    Attributes:
        planner: Makes the plans.
        scenarios: The traffic that may come.
        current: The current plan, if there is one.
        caution: Multiplies the cost of overloads.
    """

    planner: Planner
    scenarios: WeightedScenarios
    current: Plan | None
    caution: float

    def cheapest(self, rates: Floats, traffic: Floats) -> Proposal:
        """Propose the cheapest of the candidates that keep every limit and rule at these rates.

        Rules give way to the `traffic`, in Mbit/s as (demands, steps).
        """
        plain = self.planner.propose(rates, self.current, hours=self._payback, traffic=traffic)
        if self.planner.moves == "needed" and self.current is not None:
            return plain

        for plan in sorted(self._candidates(plain.plan), key=self._cost_of_plan):
            if plan is plain.plan:
                break
            proposal = Proposal.checked(plain.problem, plan, self.current)
            if proposal and len(plan.rejected) <= len(plain.plan.rejected):
                return replace(proposal, result=replace(proposal.result, seconds=plain.result.seconds))
        return plain

    @property
    def _payback(self) -> float:
        """The hours within which a move must pay for itself."""
        return self.scenarios.span / _MOVE_MARKUP

    def _candidates(self, plain: Plan) -> Iterator[Plan]:
        """Yield the current plan, the plain one, and those of each level. Of two that cost the same, the first wins."""
        problem = self.planner.rows.problem
        base = plain
        if self.current is not None:
            base = left_alone(problem, self.current)
            is_intact = set(base.routes) == set(self.current.routes) and base.standby == self.current.standby
            yield self.current if is_intact else base
        yield plain

        loads = Loads(self.planner.rows, base.routes, standby=base.standby)
        strict = replace(self.planner, strict=True)  # No rule gives way to a level of safety.
        for level in _LEVELS:
            rates, fill = self._rates_and_fill(loads, level)
            plan = strict.propose(rates, self.current or base, hours=self._payback, fill=fill).plan
            yield plan
            if self.current is not None and not problem.pools:
                evaluator = Evaluator(self.planner, self.scenarios, self.current, {})
                yield without_unprofitable_changes(evaluator, base, plan, self._weighted)
            if problem.site_pools:  # No factor applies to a pool, which is sized for the rates themselves.
                high = np.maximum(rates, quantile(self.scenarios.rates, self.scenarios.hours, level))
                yield strict.propose(high, self.current or base, hours=self._payback).plan

    def _rates_and_fill(self, loads: Loads, level: float) -> tuple[Floats, Floats]:
        """Return a level's rate for each demand, and its factor on each capacity."""
        scenarios = self.scenarios
        own_quantile = quantile(scenarios.rates, scenarios.hours, level)
        rates = (scenarios.mean + np.maximum(scenarios.mean, own_quantile)) / 2
        joint_share = quantile(loads.shares(scenarios.rates), scenarios.hours, level)
        share_at_rates = loads.shares(rates[:, None])[:, 0]
        return rates, np.clip(1 + share_at_rates - joint_share, *_CAPACITY_FACTORS)

    def _cost_of_plan(self, plan: Plan) -> float:
        return self._weighted(expected_cost(self.planner, self.scenarios, self.current, plan))

    def _weighted(self, cost: OperatingCost) -> float:
        return cost.weighted_total(caution=self.caution, move_markup=_MOVE_MARKUP)
