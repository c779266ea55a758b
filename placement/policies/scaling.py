"""Policies that resize pools slot by slot (Yao et al., algorithm 3, and its baselines).

Each repairs an overload by its own method, whose `fill` is its headroom.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.network import Network
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.proposal import Proposal
from placement.planning.repair import repair
from placement.simulation.recording import Measured, Observation, TrafficPolicy
from placement.simulation.state import PolicyState
from placement.solvers.base import uninterrupted
from placement.solvers.baselines.scaling.knowledge import Knowledge
from placement.solvers.baselines.scaling.scalers import Elastic, Method, Packing, Ucb
from placement.solvers.milp.offline import plan_offline


def _in_advance(planner: Planner, rates: Floats) -> Problem:
    """Instances that are ordered before their slot are ready for it, so they delay nothing."""
    problem = planner.problem(rates, move_cost=planner.costs.planned_move, hours=planner.period_hours)
    functions = (replace(f, pool=replace(f.pool, deploy_delay=0.0)) if f.pool else f for f in problem.functions)
    return replace(problem, functions=tuple(functions))


def _upper_bound(observation: Observation, planner: Planner) -> Floats:
    return observation.outlook.upper[:, -1, : planner.period].max(axis=1)


@dataclass(slots=True, kw_only=True)
class Learning(TrafficPolicy):
    """The UCB scaler on the forecast's upper bound. It starts from the planner's solver, if that is one."""

    method: Method | None = None  # None keeps the solver's
    _scaler: Ucb = field(default_factory=Ucb, init=False, repr=False)
    _recalled: Knowledge | None = field(default=None, init=False, repr=False)  # unless the solver knows better
    _network: Network | None = field(default=None, init=False, repr=False)

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        if self._network is None:
            given = planner.solver if isinstance(planner.solver, Ucb) else self._scaler
            if self._recalled is not None and given.knowledge == Knowledge():
                given = replace(given, knowledge=self._recalled)
            self._scaler = replace(given, method=self.method or given.method)
            self._network = planner.infrastructure.network
        if planner.moves == "needed":
            raise PlacementError("A learning scaler does not support moves=needed. Drop it, or choose another policy.")
        if not observation.scheduled:
            return None
        problem = _in_advance(planner, _upper_bound(observation, planner))
        result, self._scaler = self._scaler.decide(problem, observation.plan, stop=planner.stop, seed=planner.seed)
        return Proposal(problem, uninterrupted(result))

    def repair(self, rates: Floats, plan: Plan, planner: Planner) -> Plan:
        repaired = repair(replace(planner, solver=self._scaler, headroom=0.0), rates, plan)
        self._scaler = self._scaler.having_grown(plan, repaired)
        return repaired

    def observe(self, feedback: Measured) -> None:
        assert self._network is not None
        self._scaler = self._scaler.measured(self._network, feedback.total, feedback.own)

    @property
    def learned(self) -> Knowledge:
        return self._scaler.knowledge

    def remember(self) -> PolicyState:
        return PolicyState(knowledge=self.learned)

    def recall(self, state: PolicyState) -> None:
        self._recalled = state.knowledge


@dataclass(frozen=True, slots=True, kw_only=True)
class Resizing(TrafficPolicy):
    """CRPS with a forecast: pack the pools for its upper bound. ESFC without: stretch them to the last traffic.

    It uses the planner's solver, if that is the one for its method.
    """

    forecast: bool = True

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        if not observation.scheduled:
            return None
        rates = _upper_bound(observation, planner) if self.forecast else observation.past[:, -1]
        own = replace(planner, solver=self._solver(planner), headroom=0.0)
        return own.answer(_in_advance(planner, rates), observation.plan)

    def repair(self, rates: Floats, plan: Plan, planner: Planner) -> Plan:
        solver = self._solver(planner)
        if self.forecast:  # To shrink to the real rates would only make it deploy the forecast's margin again.
            solver = replace(solver, keep_idle=True)
        return repair(replace(planner, solver=solver, headroom=0.0), rates, plan)

    def _solver(self, planner: Planner) -> Packing | Elastic:
        default = Packing() if self.forecast else Elastic()
        return planner.solver if isinstance(planner.solver, type(default)) else default


@dataclass(slots=True, kw_only=True)
class Offline(TrafficPolicy):
    """The yardstick for small cases: the MILP over all steps at once, knowing their traffic."""

    foresees: ClassVar[bool] = True
    _plans: list[Plan] = field(default_factory=list, init=False, repr=False)

    def decide(self, observation: Observation, planner: Planner) -> Plan | None:
        if not self._plans and observation.future is not None:
            slots = [_in_advance(replace(planner, period=1), rates) for rates in observation.future.T]
            self._plans = [result.solved()[0] for result in plan_offline(slots, observation.plan, stop=planner.stop)[0]]
        return self._plans.pop(0)
