"""The least expected cost with a solver that takes one rate a demand: plans at several levels of safety."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.planning.evaluator import Evaluator, ExpectedCost, expected_cost, part_of, weighed
from placement.planning.loads import Floats, Loads
from placement.planning.planner import Planner
from placement.planning.proposal import Proposal
from placement.planning.scenarios import WeightedScenarios, quantile

_LEVELS = (0.8, 0.93, 0.99)  # the chances, for one link or server, of holding
_MOVE_MARKUP = 3  # such plans are coarse, so a move has to gain this many times its price


@dataclass(frozen=True, slots=True)
class Levels:
    """A level plans each demand for a high rate of its own. Those never come all at once, so each capacity is scaled
    to make the current plan look just as full as it is in the scenarios at that level.
    """

    planner: Planner
    cases: WeightedScenarios
    current_plan: Plan | None
    caution: float  # multiplies the cost of overloads

    def cheapest(self, rates: Floats) -> Proposal:
        """Of the plans that hold at these rates."""
        plain = self.planner.propose(rates, self.current_plan, hours=self.cases.span / _MOVE_MARKUP)
        if self.planner.moves == "needed" and self.current_plan is not None:
            return plain
        for plan in sorted(self._options(plain.plan), key=self._cost_of):
            if plan is plain.plan:
                break
            proposal = Proposal.checked(plain.problem, plan, self.current_plan)
            if proposal and len(plan.rejected) <= len(plain.plan.rejected):
                return replace(proposal, result=replace(proposal.result, seconds=plain.result.seconds))
        return plain

    def _options(self, plain: Plan) -> Iterator[Plan]:
        """Of two that cost the same, the earlier wins."""
        planner = self.planner
        base = plain if self.current_plan is None else left_alone(planner.rows.problem, self.current_plan)
        if self.current_plan is not None:
            yield (
                self.current_plan
                if base.route == self.current_plan.route and base.standby == self.current_plan.standby
                else base
            )
        yield plain
        loads = Loads(planner.rows, base.routes, standby=base.standby)
        for level in _LEVELS:
            rates, fill = self._sized(loads, level)
            plan = planner.propose(
                rates, self.current_plan or base, hours=self.cases.span / _MOVE_MARKUP, fill=fill
            ).plan
            yield plan
            if self.current_plan is not None and not planner.rows.problem.pools:
                yield self._worthwhile(base, plan)

    def _sized(self, loads: Loads, level: float) -> tuple[Floats, Floats]:
        """A rate for each demand, and the factor on each capacity."""
        cases = self.cases
        rates = (cases.mean + np.maximum(cases.mean, quantile(cases.rates, cases.hours, level))) / 2
        joint = quantile(loads.shares(cases.rates), cases.hours, level)
        return rates, np.clip(1 + loads.shares(rates[:, None])[:, 0] - joint, 0.3, 3.0)

    def _worthwhile(self, staying: Plan, plan: Plan) -> Plan:
        """The plan, less the changes of each service whose moves do not pay for themselves."""
        evaluator = Evaluator(self.planner, self.cases, self.current_plan, {})
        changes = {}
        for name in dict.fromkeys(route.service for route in plan.routes if staying.route.get(route.demand) != route):
            changes[name] = evaluator.account(part_of(plan, {name})), evaluator.account(part_of(staying, {name}))
        account = evaluator.account(plan)
        cost = self._weighed(evaluator.cost(account))
        undone = set()
        for name in [*changes, *changes]:  # Undoing one can make another needless.
            if name not in undone:
                trial = account.changed(*changes[name])
                if (lower := self._weighed(evaluator.cost(trial))) <= cost:
                    account = trial
                    cost = lower
                    undone.add(name)
        old = part_of(staying, undone)
        new = part_of(plan, self.planner.rows.problem.service.keys() - undone)
        return Plan.serving(self.planner.rows.problem, old.routes + new.routes, standby=old.standby + new.standby)

    def _cost_of(self, plan: Plan) -> float:
        return self._weighed(expected_cost(self.planner, self.cases, self.current_plan, plan))

    def _weighed(self, cost: ExpectedCost) -> float:
        return weighed(cost, caution=self.caution, markup=_MOVE_MARKUP)
