"""Planning all requests together, at intervals: Liu et al.'s dual window, and the batches of Nguyen's chapter 4."""

from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Literal

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.online.methods import Admission
from placement.policies.immediate import Immediate
from placement.policies.periods import best_by_bracket, best_by_gradient, carried_by_period
from placement.reliability.pruning import Pruned
from placement.reliability.signals import LinkSignals
from placement.simulation.arrivals import Answer, RequestContext, RequestObservation, RequestPolicy
from placement.solvers.base import Solver, Stop, uninterrupted
from placement.solvers.baselines.constructive.keeping import Keeping

_FIRST_PERIOD = 10
_RISKS_TO_REJECT = 4  # a request is worth a route whose links' risks add up to this


@dataclass(slots=True, kw_only=True)
class Windows(RequestPolicy):
    """Plans all requests together at intervals, with what is known of the links.

    Attributes:
        solver: Makes each plan.
        stop: Limits each plan.
        admission: Routes the requests that come or are cut off between two plans. None makes them wait.
        period: The steps between two plans. None finds the best, and finds it again when the entropy drifts.
        tuner: How the best period is found.
        gain: Of the gradient rule: the steps of period for each unit of change in the share carried.
        longest: The longest period, and the steps of history that signals are estimated from. The paper's M.
        drift: The change in mean entropy, in bits, after which the period is found again.
        links: What a plan knows: nothing, which links are degraded now, or their signals, to prune or price by.
        max_entropy: In bits. A link above it is pruned.
        max_risk: A link that is likelier than this to degrade is pruned.
        min_connectivity: The share of the algebraic connectivity that pruning must leave.
        pause: Whether a new plan costs the step in which it is set up.
        migrate: The share of the served requests that a plan may change. None leaves that to the solver.
        patient: Whether a request that a plan rejects waits for the next.
    """

    solver: Solver
    stop: Stop
    admission: Admission | None = None
    period: int | None = None
    tuner: Literal["bracket", "gradient"] = "bracket"
    gain: float = 100.0
    longest: int = 100
    drift: float = 0.05
    links: Literal["ignore", "current", "prune", "price"] = "price"
    max_entropy: float = 0.5
    max_risk: float = 0.15
    min_connectivity: float = 0.0
    pause: bool = True
    migrate: float | None = None
    patient: bool = True
    _period: int = field(default=_FIRST_PERIOD, init=False, repr=False)
    _entropy: float | None = field(default=None, init=False, repr=False)  # when the period was found
    _due: int = field(default=0, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.longest < 2 or (self.period is not None and self.period < 1):
            raise PlacementError("The windows are too short. Give a period of 1 or more, and a longest of 2 or more.")
        if not self.gain > 0:
            raise PlacementError(f"The gradient rule's gain is {self.gain}. Give one above 0.")
        if not 0 <= self.min_connectivity <= 1:
            raise PlacementError(f"min_connectivity is {self.min_connectivity}. Give a share from 0 to 1.")
        self._period = self.period or min(_FIRST_PERIOD, self.longest)

    @property
    def last_period(self) -> int:
        """The period that was given, or else the latest that was found, in steps."""
        return self._period

    def decide(self, observation: RequestObservation, context: RequestContext) -> Answer | None:
        """Admit a single request, or plan all of them if a plan is due."""
        if observation.request is not None:
            return Immediate(self.admission).decide(observation, context) if self.admission else None

        signals = self._signals(observation, context)
        retune = signals is not None and self._note_drift(signals)
        is_due = retune or observation.step >= self._due
        if not (observation.present and is_due):
            return None

        problem = self._problem(observation, context)
        if any(service.split > 1 for service in problem.services):
            raise PlacementError("A request takes one route, so planning in windows does not support split. Drop it.")
        plan = self._plan(problem, Plan(tuple(observation.routes.values())), signals, context.seed)
        if retune and signals is not None:
            turnover = 0.0 if self.admission else observation.turnover
            carried = carried_by_period(problem, plan, signals, self.longest, context.degradation, turnover)
            if self.tuner == "bracket":
                self._period = best_by_bracket(carried.item, self.longest)
            else:
                self._period = best_by_gradient(carried.item, self.longest, gain=self.gain)
        self._due = observation.step + self._period

        rejected = dict.fromkeys(plan.rejected)
        if self.patient:
            return Answer({**plan.route, **rejected}, replans=True, pauses=self.pause)
        return Answer(plan.route, rejected, replans=True, pauses=self.pause)

    def _signals(self, observation: RequestObservation, context: RequestContext) -> LinkSignals | None:
        """Estimate the links' signals when a plan is due, and now and then to look for drift."""
        is_time = observation.step >= self._due or observation.step % _FIRST_PERIOD == 0
        if observation.up is None or not observation.present or not is_time:
            return None
        return LinkSignals.estimate(list(context.setting.network.link), observation.up[:, -self.longest - 1 :])

    def _note_drift(self, signals: LinkSignals) -> bool:
        """Say whether the period must be found again, and if so, note the entropy that it is found for."""
        if self.period is not None:
            return False
        entropy = float(signals.entropy(_FIRST_PERIOD).mean())
        has_drifted = self._entropy is None or abs(entropy - self._entropy) > self.drift
        if has_drifted:
            self._entropy = entropy
        return has_drifted

    def _problem(self, observation: RequestObservation, context: RequestContext) -> Problem:
        """Pose the problem of all present requests, with the delays that the live state counts."""
        network = context.setting.network
        if context.degradation < 1 and self.links != "ignore":
            network = context.state.problem.network  # A degraded link is planned with the capacity that it has now.
        functions = [replace(function, delay=function.delay.when_full()) for function in context.setting.functions]
        services = tuple(request.service for request in observation.present.values())
        return replace(context.setting, network=network, functions=tuple(functions), services=services)

    def _plan(self, problem: Problem, previous: Plan, signals: LinkSignals | None, seed: int) -> Plan:
        """Solve the problem with as much of the links' signals as `links` allows."""
        solver = self.solver if self.migrate is None else Keeping(self.solver, self.migrate)
        if signals is not None and self.links == "price":
            rate = fmean(demand.rate for demand in problem.demand.values()) or 1.0
            weights = {**problem.weights, "risk": problem.weight("rejected") / _RISKS_TO_REJECT / rate}
            problem = replace(problem, network=signals.priced(problem.network, self._period), weights=weights)
        elif signals is not None and self.links == "prune":
            solver = Pruned.by_signals(
                solver,
                signals,
                self._period,
                max_entropy=self.max_entropy,
                max_risk=self.max_risk,
                min_connectivity=self.min_connectivity,
            )
        elif signals is not None and self.links == "current":
            degraded = [hop for hop, up in zip(signals.hops, signals.up_now, strict=True) if not up]
            solver = Pruned(solver, dict.fromkeys(degraded, 1.0))
        return uninterrupted(solver.solve(problem, previous, stop=self.stop, seed=seed)).solved()[0]
