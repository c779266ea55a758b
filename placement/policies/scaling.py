"""Policies that resize pools slot by slot (Yao et al., algorithm 3, and its baselines).

Each repairs an overload by its own method, whose `fill` is its headroom.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.function import Function
from placement.model.network import Network
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.planning.loads import Floats
from placement.planning.planner import Planner, Proposal
from placement.planning.repair import repair
from placement.simulation.observation import MeasuredLoads, Observation, PolicyState, TrafficPolicy
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.baselines.scaling.knowledge import Knowledge
from placement.solvers.baselines.scaling.offline import plan_offline
from placement.solvers.baselines.scaling.scalers import Elastic, Method, Packing, Ucb


@dataclass(slots=True, kw_only=True)
class Learning(TrafficPolicy):
    """Runs the UCB scaler on the forecast's upper bound. It starts from the planner's solver, if that is one.

    Attributes:
        method: How the scaler explores. None keeps the solver's.
    """

    method: Method | None = None
    _scaler: Ucb = field(default_factory=Ucb, init=False, repr=False)
    _recalled: Knowledge | None = field(default=None, init=False, repr=False)
    _network: Network | None = field(default=None, init=False, repr=False)

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        """Resize the pools for the forecast's upper bound, at each planning time."""
        if self._network is None:
            self._start(planner)
        if planner.moves == "needed":
            raise PlacementError("A learning scaler does not support moves=needed. Drop it, or choose another policy.")
        if not observation.scheduled:
            return None
        problem = _ordered_ahead(planner, observation.forecasts.latest_peak(planner.period, upper=True))
        scalers = {}  # that await the measurements of each plan, by its routes

        def decide(posed: Problem, stop: Stop) -> Proposal:
            result, scaler = self._scaler.decide(posed, observation.plan, stop=stop, seed=planner.seed)
            proposal = Proposal(posed, uninterrupted(result))
            scalers[proposal.plan.routes] = scaler
            return proposal

        proposal = planner.serve(problem, observation.plan, decide, observation.forecasts.mean[:, -1, : planner.period])
        self._scaler = scalers.get(proposal.plan.routes, self._scaler)
        return proposal

    def repair(self, rates: Floats, plan: Plan, planner: Planner) -> Plan:
        """Grow the pools for the rates that overloaded them, and hold the new instances as if they were planned."""
        repaired = repair(replace(planner, solver=self._scaler, headroom=0.0), rates, plan)
        self._scaler = self._scaler.having_grown(plan, repaired)
        return repaired

    def observe(self, feedback: MeasuredLoads) -> None:
        """Learn the load that others put on the links that the plan used."""
        assert self._network is not None
        self._scaler = self._scaler.measured(self._network, feedback.total, feedback.own)

    @property
    def learned(self) -> Knowledge:
        """What the scaler knows of the links and of its own placements."""
        return self._scaler.knowledge

    def remember(self) -> PolicyState:
        """Return what the scaler has learned."""
        return PolicyState(knowledge=self.learned)

    def recall(self, state: PolicyState) -> None:
        """Go on from what an earlier run has learned, unless the planner's solver knows something itself."""
        self._recalled = state.knowledge

    def _start(self, planner: Planner) -> None:
        """Set up the scaler before the first decision."""
        scaler = planner.solver if isinstance(planner.solver, Ucb) else self._scaler
        if self._recalled is not None and scaler.knowledge == Knowledge():
            scaler = scaler.with_knowledge(self._recalled)
        self._scaler = replace(scaler, method=self.method or scaler.method)
        self._network = planner.infrastructure.network


@dataclass(frozen=True, slots=True, kw_only=True)
class Resizing(TrafficPolicy):
    """Runs one of the scaler's two baselines. It uses the planner's solver, if that is the one for its method.

    Attributes:
        forecast: True is CRPS, which packs the pools for the forecast's upper bound.
            False is ESFC, which stretches them to the last traffic.
    """

    forecast: bool = True

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        """Resize the pools at each planning time."""
        if not observation.scheduled:
            return None
        if self.forecast:
            rates = observation.forecasts.latest_peak(planner.period, upper=True)
        else:
            rates = observation.past[:, -1]
        own = replace(planner, solver=self._solver(planner), headroom=0.0)
        return own.propose_for(_ordered_ahead(planner, rates), observation.plan)

    def repair(self, rates: Floats, plan: Plan, planner: Planner) -> Plan:
        """Grow the pools for the rates that overloaded them."""
        solver = self._solver(planner)
        if self.forecast:  # To shrink to the real rates would only make it deploy the forecast's margin again.
            solver = replace(solver, keep_idle=True)
        return repair(replace(planner, solver=solver, headroom=0.0), rates, plan)

    def _solver(self, planner: Planner) -> Packing | Elastic:
        default = Packing() if self.forecast else Elastic()
        return planner.solver if isinstance(planner.solver, type(default)) else default


@dataclass(slots=True, kw_only=True)
class Offline(TrafficPolicy):
    """Solves the MILP over all steps at once, knowing their traffic. It is the yardstick for small replays."""

    foresees: ClassVar[bool] = True
    _plans: list[Plan] = field(default_factory=list, init=False, repr=False)

    def decide(self, observation: Observation, planner: Planner) -> Plan | None:
        """Return the next of the plans, all of which are made at the first step."""
        if planner.infrastructure.rules.max_steps is not None:
            raise PlacementError("The offline policy does not support max_steps. Drop it, or choose another policy.")
        if observation.timetable is not None:
            raise PlacementError("The offline policy keeps no windows or maintenance. Drop them, or that policy.")
        if not self._plans and observation.future is not None:
            every_step = replace(planner, period=1)
            slots = [_ordered_ahead(every_step, rates) for rates in observation.future.T]
            results, _ = plan_offline(slots, observation.plan, stop=planner.stop)
            self._plans = [result.solved()[0] for result in results]
        return self._plans.pop(0)


def _ordered_ahead(planner: Planner, rates: Floats) -> Problem:
    """Pose the problem for instances that are ordered before their slot, and so delay nothing."""
    problem = planner.problem(rates, move_cost=planner.costs.planned_move, hours=planner.period_hours)
    return replace(problem, functions=tuple(map(_without_deploy_delay, problem.functions)))


def _without_deploy_delay(function: Function) -> Function:
    if function.pool is None:
        return function
    return replace(function, pool=replace(function.pool, deploy_delay=0.0))
