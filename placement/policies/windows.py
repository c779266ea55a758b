"""Planning all requests together, at intervals: Liu et al.'s dual window, and the batches of Nguyen's chapter 4."""

from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Literal

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.online.methods import Admission
from placement.policies.immediate import Immediate
from placement.policies.periods import by_bracket, by_gradient, worth_by_period
from placement.reliability.pruning import Pruned
from placement.reliability.signals import LinkSignals
from placement.simulation.arrivals import Answer, RequestContext, RequestObservation, RequestPolicy
from placement.solvers.base import Solver, Stop, uninterrupted
from placement.solvers.baselines.constructive.keeping import Keeping

_FIRST_PERIOD = 10
_RISKS_TO_REJECT = 4  # a request is worth a route whose links' risks add up to this


@dataclass(slots=True, kw_only=True)
class Windows(RequestPolicy):
    """`links` says what a plan knows: nothing, which links are degraded now, or their signals, to prune or price by."""

    solver: Solver
    stop: Stop
    admission: Admission | None = None  # for requests that come or are cut off between two plans; None makes them wait
    period: int | None = None  # steps between two plans; None finds the best, and again when entropy drifts
    tuner: Literal["bracket", "gradient"] = "bracket"
    gain: float = 100.0  # of the gradient rule: steps of period for each unit of change in the share carried
    longest: int = 100  # M: the longest period, and the steps of history that signals are estimated from
    drift: float = 0.05  # bits
    links: Literal["ignore", "current", "prune", "price"] = "price"
    max_entropy: float = 0.5
    max_risk: float = 0.15
    min_connectivity: float = 0.0  # the share of the algebraic connectivity that pruning must leave
    pause: bool = True  # a new plan costs the step in which it is set up
    migrate: float | None = None  # the share of served requests that a plan may change; None is all, as it sees fit
    patient: bool = True  # a request that a plan rejects waits for the next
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
        """The one that was given, or else the latest that was found."""
        return self._period

    def decide(self, observation: RequestObservation, context: RequestContext) -> Answer | None:
        if observation.request is not None:
            return Immediate(self.admission).decide(observation, context) if self.admission else None
        signals = self._signals(observation, context)
        retune = False
        if self.period is None and signals is not None:
            entropy = float(signals.entropy(_FIRST_PERIOD).mean())
            if retune := self._entropy is None or abs(entropy - self._entropy) > self.drift:
                self._entropy = entropy
        if not (observation.present and (retune or observation.step >= self._due)):
            return None
        # A link that keeps some capacity is planned with what it has now. Delays are those that the live state counts.
        network = (
            context.state.problem.network
            if context.degradation < 1 and self.links != "ignore"
            else context.setting.network
        )
        functions = tuple(replace(f, delay=f.delay.when_full()) for f in context.setting.functions)
        services = tuple(request.service for request in observation.present.values())
        problem = replace(context.setting, network=network, functions=functions, services=services)
        plan = self._plan(problem, Plan(tuple(observation.routes.values())), signals, context.seed)
        if retune and signals is not None:
            turnover = 0.0 if self.admission else observation.turnover
            worth = worth_by_period(problem, plan, signals, self.longest, context.degradation, turnover)
            if self.tuner == "bracket":
                self._period = by_bracket(worth.item, self.longest)
            else:
                self._period = by_gradient(worth.item, self.longest, gain=self.gain)
        self._due = observation.step + self._period
        if self.patient:
            return Answer({**plan.route, **dict.fromkeys(plan.rejected)}, replans=True, pauses=self.pause)
        return Answer(plan.route, dict.fromkeys(plan.rejected), replans=True, pauses=self.pause)

    def _signals(self, observation: RequestObservation, context: RequestContext) -> LinkSignals | None:
        """They are needed at each plan, and looked at for drift now and then."""
        if (
            observation.up is None
            or not observation.present
            or (observation.step < self._due and observation.step % _FIRST_PERIOD)
        ):
            return None
        return LinkSignals.estimate(list(context.setting.network.link), observation.up[:, -self.longest - 1 :])

    def _plan(self, problem: Problem, previous: Plan, signals: LinkSignals | None, seed: int) -> Plan:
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
            solver = Pruned(solver, {hop: 1.0 for hop, up in zip(signals.hops, signals.up_now, strict=True) if not up})
        return uninterrupted(solver.solve(problem, previous, stop=self.stop, seed=seed)).solved()[0]
