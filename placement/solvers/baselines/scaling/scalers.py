"""Scalers: size the pools for the problem's rates, choose where new instances go, and route the flows."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from random import Random
from typing import ClassVar, Literal

from placement.errors import PlacementError
from placement.model.network import Hop, Network
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.scaling import bandits
from placement.solvers.baselines.scaling.knowledge import Knowledge, OwnLoad
from placement.solvers.baselines.scaling.larac import Aim, Dispatcher, Larac, warm_up
from placement.solvers.baselines.scaling.siting import Placement, Siting
from placement.solvers.baselines.scaling.sizing import by_function, staying, wanted_sizes
from placement.solvers.support import absorb_fill_and_drain, refuse_unsupported

log = logging.getLogger(__name__)

Method = Literal["per_link", "discounted", "ucb1", "epsilon_greedy"]
MOST_ARMS = 2000


@dataclass(frozen=True, slots=True)
class Ucb:
    """Grows pools where it expects the links to be emptiest, and is hopeful about those that it has seldom seen.

    It keeps no memory: `decide` and `measured` return the scaler that knows more.
    """

    supports: ClassVar = Larac.supports
    method: Method = "per_link"
    hold_down: int = 6  # slots for which an instance stays after it was last needed
    fill: float = 0.95  # of an instance, at the problem's rates
    congestion: float = 1.0  # a link that is 10 points fuller weighs as much as a server that is 10% dearer
    discount: float = 0.95  # for `discounted`: what a measurement counts after one more slot
    exploration: float = 10.0  # for `epsilon_greedy`: slot t explores with the chance exploration / t
    keep_routes: bool = True  # a flow stays on a route that still fits; else each is routed anew, as in the paper
    knowledge: Knowledge = field(default_factory=Knowledge, repr=False)

    def __post_init__(self) -> None:
        if (
            not (0 < self.fill <= 1 and 0 < self.discount <= 1)
            or min(self.hold_down, self.congestion, self.exploration) < 0
        ):
            raise PlacementError(f"{self} cannot plan. Give a fill and a discount in (0, 1], and nothing below 0.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        return self.decide(problem, previous, stop=stop, seed=seed)[0]

    def decide(self, problem: Problem, previous: Plan | None, *, stop: Stop, seed: int = 0) -> tuple[Result, "Ucb"]:
        """The result, and the scaler that waits for its links to be measured."""
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        running = previous or Plan()
        wanted = wanted_sizes(problem, self.fill)
        # Until the hold-down has been watched in full, what runs counts as having been needed.
        recent: list[Mapping[str, int]] = [*[by_function(running.pool_sizes)] * self.hold_down, *self.knowledge.wanted]
        recent = recent[len(recent) - self.hold_down :]
        room = absorb_fill_and_drain(problem)
        kept = staying(room, running, {f: max(n.get(f, 0) for n in (*recent, wanted)) for f in problem.pools})
        placement: Placement = ()
        if new := Counter(wanted) - by_function(kept):
            placement = self.choose(Siting.around(room, kept, new), seed, first=not kept)
        sizes = kept + Counter(placement)

        estimate = bandits.RewardEstimate.of(self.knowledge, problem.network)
        shares = zip(problem.network.link.items(), estimate.mean + 2 * estimate.spread, estimate.seen, strict=True)
        reserved = {hop: share * link.capacity for (hop, link), share, n in shares if n and link.capacity < inf}
        routes = Dispatcher(problem, previous, sizes, Larac()).route(
            clock, reserved, previous if self.keep_routes else None
        )
        plan = Plan.serving(problem, routes, sizes)
        result = Result.checked(problem, previous, plan, clock)

        # A pool that had to grow for the flows to fit did need all of its instances.
        wanted |= {function: by_function(plan.pool_sizes)[function] for function, _ in plan.pool_sizes - sizes}
        loads = tuple(OwnLoad(*hop, load) for hop, load in result.solved()[1].usage.link_load.items())
        knowledge = replace(self.knowledge, wanted=(*recent[1:], wanted), placement=placement, planned=loads)
        return result, replace(self, knowledge=knowledge)

    def with_knowledge(self, knowledge: Knowledge) -> "Ucb":
        """Return the same scaler, going on from what an earlier run has learned."""
        return replace(self, knowledge=knowledge)

    def having_grown(self, before: Plan, after: Plan) -> "Ucb":
        """After a repair has grown the pools, so that the hold-down keeps what it added."""
        *earlier, last = self.knowledge.wanted or [dict[str, int]()]
        totals = by_function(after.pool_sizes)
        wanted = *earlier, {**last, **{name: totals[name] for name, _ in after.pool_sizes - before.pool_sizes}}
        return replace(self, knowledge=replace(self.knowledge, wanted=wanted))

    def measured(self, network: Network, loads: Mapping[Hop, float], own: Mapping[Hop, float] | None = None) -> "Ucb":
        """After these total link loads, in Mbit/s, were seen. Our `own` part of them is as planned unless given."""
        discount = self.discount if self.method == "discounted" else 1.0
        return replace(self, knowledge=self.knowledge.measuring(network, loads, own, discount))

    def choose(self, siting: Siting, seed: int = 0, *, first: bool = False) -> Placement:
        """Where the waiting instances go. The `first` placement on an empty network is not one to explore with."""
        knowledge = self.knowledge
        rounds = self.knowledge.rounds
        if self.method == "ucb1" and not first:
            if len(siting.waiting) <= 50 and (placements := siting.placements(MOST_ARMS)):
                return bandits.ucb1(placements, knowledge)
            log.info("UCB1 cannot list every placement of %d instances, so they go by link.", len(siting.waiting))
        estimate = bandits.RewardEstimate.of(knowledge, siting.geography.problem.network)
        if self.method == "epsilon_greedy":
            random = Random(f"{seed} {rounds}")
            if not first and random.random() * (rounds + 1) < self.exploration:
                return bandits.at_random(siting, random)
            return bandits.best_known(siting, knowledge) or bandits.by_links(siting, estimate.mean, self.congestion)
        if self.method == "discounted" and self.discount < 1:
            return bandits.by_links(siting, estimate.hopeful(min(rounds, 1 / (1 - self.discount))), self.congestion)
        return bandits.by_links(siting, estimate.hopeful(rounds), self.congestion)


@dataclass(frozen=True, slots=True)
class Packing:
    """CRPS, as Yao et al. describe it: resize the pools at once, fill whole servers, and route by spare capacity."""

    supports: ClassVar = Larac.supports
    fill: float = 0.95
    keep_idle: bool = False  # never stop an instance
    aim: Aim = "room"  # what a route minimises

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        wanted = wanted_sizes(problem, self.fill)
        room = absorb_fill_and_drain(problem)
        running = previous or Plan()
        sizes = staying(room, running, by_function(running.pool_sizes) if self.keep_idle else wanted)
        if new := Counter(wanted) - by_function(sizes):
            sizes += Counter(bandits.packed(Siting.around(room, sizes, new)))
        routes = Dispatcher(problem, previous, sizes, Larac(self.aim)).route(clock)
        return Result.checked(problem, previous, Plan.serving(problem, routes, sizes), clock)


@dataclass(frozen=True, slots=True)
class Elastic:
    """ESFC, as Yao et al. describe it: the quickest route through spare capacity, or else a new instance."""

    supports: ClassVar = Larac.supports
    keep_idle: bool = False  # never stop an instance

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        running = previous or Plan()
        sizes = staying(absorb_fill_and_drain(problem), running, by_function(running.pool_sizes))
        routes = Dispatcher(problem, previous, sizes, Larac("delay")).route(clock)
        plan = Plan.serving(problem, routes, sizes) if self.keep_idle else Plan.serving(problem, routes)
        return Result.checked(problem, previous, plan, clock)
