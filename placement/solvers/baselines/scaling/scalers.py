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
from placement.solvers.baselines.scaling.bandits import BackgroundEstimate
from placement.solvers.baselines.scaling.knowledge import Knowledge, OwnLoad
from placement.solvers.baselines.scaling.larac import Aim, Dispatcher, Larac, warm_up
from placement.solvers.baselines.scaling.siting import Placement, Siting
from placement.solvers.baselines.scaling.sizing import instances_to_keep, totals_by_function, wanted_sizes
from placement.solvers.support import absorb_fill_and_drain, refuse_unsupported

log = logging.getLogger(__name__)

Method = Literal["per_link", "discounted", "ucb1", "epsilon_greedy"]

# UCB1 lists every placement, so it takes no more of them than this, and no more new instances.
MOST_ARMS = 2000
MOST_LISTED_INSTANCES = 50
_RESERVED_DEVIATIONS = 2  # above a link's mean background load, that routes leave free if they can


@dataclass(frozen=True, slots=True)
class Ucb:
    """Grows pools where it expects the links to be emptiest, and is hopeful about those that it has seldom seen.

    This is the scaler of Yao et al. (algorithm 3). It keeps no memory: `decide` and `measured` return the scaler that
    knows more.

    Attributes:
        method: How new instances are placed. "per_link" learns each link's load, and "discounted" also forgets old
            measurements. "ucb1", the paper's, and "epsilon_greedy" learn the reward of each whole placement.
        hold_down: The time slots for which an instance stays after it was last needed.
        fill: The share of an instance that the problem's rates may fill.
        congestion: The weight of link load. At 1, a link that is 10 points fuller weighs as much as a server that is
            10% dearer.
        discount: For "discounted", what a measurement counts after one more slot.
        exploration: For "epsilon_greedy". Slot t explores with the chance `exploration` / t.
        keep_routes: Whether a flow stays on a route that still fits. If not, each is routed anew, as in the paper.
        knowledge: What it has learned so far.
    """

    supports: ClassVar = Larac.supports
    method: Method = "per_link"
    hold_down: int = 6
    fill: float = 0.95
    congestion: float = 1.0
    discount: float = 0.95
    exploration: float = 10.0
    keep_routes: bool = True
    knowledge: Knowledge = field(default_factory=Knowledge, repr=False)

    def __post_init__(self) -> None:
        shares_in_range = 0 < self.fill <= 1 and 0 < self.discount <= 1
        if not shares_in_range or min(self.hold_down, self.congestion, self.exploration) < 0:
            raise PlacementError(f"{self} cannot plan. Give a fill and a discount in (0, 1], and nothing below 0.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan for one time slot, and learn nothing from it. See `Solver.solve`."""
        result, _ = self.decide(problem, previous, stop=stop, seed=seed)
        return result

    def decide(self, problem: Problem, previous: Plan | None, *, stop: Stop, seed: int = 0) -> tuple[Result, "Ucb"]:
        """Resize the pools and route the flows for one time slot.

        Args:
            problem: The slot's network and rates.
            previous: The plan of the slot before, if any.
            stop: The time limit. Demands that it cuts off are rejected.
            seed: The seed with which "epsilon_greedy" explores.

        Returns:
            The result, and the scaler that waits for its links to be `measured`.
        """
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        running = previous or Plan()
        usable = absorb_fill_and_drain(problem)

        wanted = wanted_sizes(problem, self.fill)
        recent = self._recently_wanted(running)
        held = {function: max(slot.get(function, 0) for slot in (*recent, wanted)) for function in problem.pools}
        kept = instances_to_keep(usable, running, held)
        placement: Placement = ()
        if new := Counter(wanted) - totals_by_function(kept):
            placement = self.choose(Siting.around(usable, kept, new), seed, first=not kept)
        sizes = kept + Counter(placement)

        dispatcher = Dispatcher(problem, previous, sizes, Larac())
        routes = dispatcher.route(clock, self._reserved_rates(problem.network), previous if self.keep_routes else None)
        plan = Plan.serving(problem, routes, sizes)
        result = Result.checked(problem, previous, plan, clock)

        # A pool that had to grow for the flows to fit did need all of its instances.
        totals = totals_by_function(plan.pool_sizes)
        wanted |= {function: totals[function] for function, _ in plan.pool_sizes - sizes}
        _, assessment = result.solved()
        loads = tuple(OwnLoad(*hop, load) for hop, load in assessment.usage.link_load.items())
        knowledge = replace(self.knowledge, wanted=(*recent[1:], wanted), placement=placement, planned=loads)
        return result, self.with_knowledge(knowledge)

    def with_knowledge(self, knowledge: Knowledge) -> "Ucb":
        """Return the same scaler, going on from what an earlier run has learned."""
        return replace(self, knowledge=knowledge)

    def having_grown(self, before: Plan, after: Plan) -> "Ucb":
        """Return the scaler whose hold-down keeps the instances that a repair has added.

        Args:
            before: The plan of its last decision.
            after: That plan after the repair.
        """
        earlier = self.knowledge.wanted[:-1]
        latest = dict(self.knowledge.wanted[-1]) if self.knowledge.wanted else {}
        totals = totals_by_function(after.pool_sizes)
        for function, _ in after.pool_sizes - before.pool_sizes:
            latest[function] = totals[function]
        return self.with_knowledge(replace(self.knowledge, wanted=(*earlier, latest)))

    def measured(self, network: Network, loads: Mapping[Hop, float], own: Mapping[Hop, float] | None = None) -> "Ucb":
        """Return the scaler that has seen the link loads after its last decision.

        Args:
            network: The network that was measured.
            loads: The total Mbit/s on each link that was measured, by its source and target.
            own: Our own part of those, in Mbit/s. By default it is as planned.
        """
        discount = self.discount if self.method == "discounted" else 1.0
        return self.with_knowledge(self.knowledge.measuring(network, loads, own, discount))

    def choose(self, siting: Siting, seed: int = 0, *, first: bool = False) -> Placement:
        """Choose the servers of new instances, by this scaler's `method`.

        Args:
            siting: The instances that wait to be placed, and what runs already.
            seed: The seed with which "epsilon_greedy" explores.
            first: Whether this is the first placement on an empty network, which is not one to explore with.

        Returns:
            The function and server of each new instance that fits, sorted.
        """
        knowledge = self.knowledge
        if self.method == "ucb1" and not first:
            placements = siting.placements(MOST_ARMS) if len(siting.waiting) <= MOST_LISTED_INSTANCES else None
            if placements:
                return bandits.choose_by_ucb1(placements, knowledge)
            log.info("UCB1 cannot list every placement of %d instances, so they go by link.", len(siting.waiting))

        background = BackgroundEstimate.of(knowledge, siting.geography.problem.network)
        if self.method == "epsilon_greedy":
            random = Random(f"{seed} {knowledge.rounds}")
            if not first and random.random() * (knowledge.rounds + 1) < self.exploration:
                return bandits.place_at_random(siting, random)
            if best := bandits.choose_best_known(siting, knowledge):
                return best
            return bandits.place_by_links(siting, background.mean, self.congestion)

        remembered_rounds: float = knowledge.rounds
        if self.method == "discounted" and self.discount < 1:
            remembered_rounds = min(remembered_rounds, 1 / (1 - self.discount))
        return bandits.place_by_links(siting, background.lower_bound(remembered_rounds), self.congestion)

    def _recently_wanted(self, running: Plan) -> list[Mapping[str, int]]:
        """Return the instances that each function needed in each slot of the hold-down, the oldest first.

        Until the hold-down has been watched in full, what runs counts as having been needed.
        """
        unwatched = [totals_by_function(running.pool_sizes)] * self.hold_down
        slots = [*unwatched, *self.knowledge.wanted]
        return slots[len(slots) - self.hold_down :]

    def _reserved_rates(self, network: Network) -> dict[Hop, float]:
        """Return the Mbit/s to leave to other traffic, on each limited link that has been measured."""
        background = BackgroundEstimate.of(self.knowledge, network)
        shares = background.mean + _RESERVED_DEVIATIONS * background.spread
        reserved = {}
        for (hop, link), share, seen in zip(network.link.items(), shares, background.seen, strict=True):
            if seen and link.capacity < inf:
                reserved[hop] = share * link.capacity
        return reserved


@dataclass(frozen=True, slots=True)
class Packing:
    """Resizes the pools at once, fills whole servers, and routes by spare capacity.

    This is CRPS, as Yao et al. describe it.

    Attributes:
        fill: The share of an instance that the problem's rates may fill.
        keep_idle: Whether an instance is never stopped.
        aim: What a route minimises, as for `Larac`.
    """

    supports: ClassVar = Larac.supports
    fill: float = 0.95
    keep_idle: bool = False
    aim: Aim = "room"

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        running = previous or Plan()
        usable = absorb_fill_and_drain(problem)

        wanted = wanted_sizes(problem, self.fill)
        sizes = instances_to_keep(usable, running, totals_by_function(running.pool_sizes) if self.keep_idle else wanted)
        if new := Counter(wanted) - totals_by_function(sizes):
            sizes += Counter(bandits.place_on_fullest(Siting.around(usable, sizes, new)))

        routes = Dispatcher(problem, previous, sizes, Larac(self.aim)).route(clock)
        return Result.checked(problem, previous, Plan.serving(problem, routes, sizes), clock)


@dataclass(frozen=True, slots=True)
class Elastic:
    """Gives each flow the quickest route through spare capacity, or else a new instance.

    This is ESFC, as Yao et al. describe it.

    Attributes:
        keep_idle: Whether an instance is never stopped.
    """

    supports: ClassVar = Larac.supports
    keep_idle: bool = False

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        running = previous or Plan()
        sizes = instances_to_keep(absorb_fill_and_drain(problem), running, totals_by_function(running.pool_sizes))

        routes = Dispatcher(problem, previous, sizes, Larac("delay")).route(clock)
        plan = Plan.serving(problem, routes, sizes) if self.keep_idle else Plan.serving(problem, routes)
        return Result.checked(problem, previous, plan, clock)
