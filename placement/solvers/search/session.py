"""Run one search from start to finish: a first plan, rounds of annealing on every core, and the bound beside them."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from math import inf
from typing import NamedTuple

import numpy as np

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, FailedCheckError, Result, meets_bound, warn_of_failed_check
from placement.solvers.conflicts import required_standby
from placement.solvers.kernel.graph import Index, capacities
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.scenarios import ScenarioLoads, no_scenarios
from placement.solvers.kernel.tables import Tables, tabulate
from placement.solvers.kernel.walks import UNSERVED, decode_plan, encode
from placement.solvers.search.annealer import Annealer, new_annealer
from placement.solvers.search.engine import load, make_valid, postprocess
from placement.solvers.search.lower_bound import LagrangianRelaxation
from placement.solvers.search.scales import Scales, reset_penalties
from placement.solvers.search.schedule import run_cycle, run_settled_cycle
from placement.solvers.support import absorb_fill_and_drain, may_stand_by

log = logging.getLogger(__name__)

_FIRST_CYCLE = 4  # iterations for each demand
_LONGEST_CYCLE = 3000
_DRAFT_CYCLE = 100  # to finish another solver's draft
_GROWTH = 2.5  # of the cycles, from round to round
_LAST_COUNTED_ROUND = 100
_EXPLORING = 0.7  # the share of a round in which servers may be switched, where they have a rent
_TRADING_STEP = 0.3  # of the cost of a rejection
_MILESTONES = 4  # the best plans of so many rounds are kept, in case the last fails the checker

_BOUND_SHARE_OF_ONLY_CORE = 0.3  # until the bound settles; of several cores it takes a whole one
_ROUTES_AN_ITERATION = 3  # about
_DOUBT = 5.0  # the bound's prices guide the search at a discount of so many times the gap
_DISCOUNT_LIMITS = (0.03, 0.3)


@dataclass(frozen=True, slots=True)
class Encoding:
    """A problem and its previous plan, in the form that the search works on.

    Attributes:
        problem: The problem as it was given.
        previous: The plan that migrations are counted from.
        narrowed: The problem with the rules `fill` and `drain` made part of the network.
        tables: The tables of the narrowed problem.
        index: The number of each named thing in those.
        capacity: (rows,): the narrowed problem's capacities.
    """

    problem: Problem
    previous: Plan | None
    narrowed: Problem
    tables: Tables
    index: Index
    capacity: Array

    @classmethod
    def of(cls, problem: Problem, previous: Plan | None) -> "Encoding":
        """Tabulate a problem and its previous plan."""
        narrowed = absorb_fill_and_drain(problem)
        tables, index = tabulate(narrowed, previous, partial(may_stand_by, problem, previous or Plan()))
        tables = tables._replace(previous_walks=encode(previous, narrowed, tables, index))
        return cls(problem, previous, narrowed, tables, index, capacities(narrowed, index))

    def walks(self, plan: Plan | None) -> Array:
        """Return the walks of as much of a plan as is still possible."""
        return encode(plan, self.narrowed, self.tables, self.index)

    def plan(self, walks: Array, problem: Problem | None = None) -> Plan:
        """Return the plan of these walks, with pools sized for `problem` if one with other rates is given."""
        return decode_plan(walks, problem or self.problem, self.tables, self.index)

    def rejections(self, walks: Array) -> int:
        """Return how many demands these walks leave unserved."""
        return int((walks[: len(self.tables.demands), 0] == UNSERVED).sum())


class _Round(NamedTuple):
    """What every annealer begins a round with."""

    start: Array  # the best walks so far
    objective: float  # of those
    bound: float
    prices: Array  # (rows,), to guide the search
    iterations: float


class Session:
    """One run of the search, which holds a valid plan from the moment that it is built.

    In each round every annealer anneals once from the best plan, for longer than in the round before. They meet only
    between rounds, so a run that no clock cuts short can be repeated.

    Attributes:
        encoding: The problem.
        annealers: One for each thread.
        previous_walks: As much of the previous plan as is still possible.
        progress: The seconds and the objective of each better plan.
        latest: The objective and the walks of the best plan, which any thread may read.
    """

    def __init__(
        self,
        encoding: Encoding,
        clock: Clock,
        *,
        seed: int,
        threads: int,
        new_scenarios: Callable[[], ScenarioLoads] = no_scenarios,
        slack: float = 0.0,
    ) -> None:
        """Make the previous plan valid, and keep back the time that the result will need.

        Args:
            encoding: The problem.
            clock: The time limit.
            seed: Each annealer's seed is spawned from it.
            threads: The number of annealers.
            new_scenarios: Called once for each annealer, which needs scenario loads of its own.
            slack: A change of route that gains less than this is undone in the end.
        """
        tables = encoding.tables
        self.encoding = encoding
        self._clock = clock
        self.previous_walks = tables.previous_walks
        self._bare_walks = encoding.walks(Plan(standby=required_standby(encoding.problem, encoding.previous)))

        seeds = np.random.SeedSequence(seed).spawn(max(1, threads))
        self.annealers = [new_annealer(tables, encoding.capacity, new_scenarios(), own) for own in seeds]
        for annealer in self.annealers:
            annealer.state["slack"] = slack
        self._scales = Scales.of(tables, self.annealers[0].load_state.rows["scale"], slack)
        self._relaxation = LagrangianRelaxation(tables, encoding.capacity)

        self._round = 0
        self._halted = False
        self._proved = 0.0  # another solver's bound
        self._offer: tuple[float, Array] | None = None  # another solver's objective and walks
        self._milestones: deque[Array] = deque(maxlen=_MILESTONES)
        self.progress: list[tuple[float, float]] = []
        self.start_from(self.previous_walks)

        # Post-processing takes about as long as the first plan did. Decoding and checking take over twice that.
        self._postprocess_seconds = 1.2 * clock.elapsed + 0.02
        clock.reserve(min(3.5 * self._postprocess_seconds, max(self._postprocess_seconds, clock.remaining / 2)))

    @property
    def objective(self) -> float:
        """The objective of the best plan so far."""
        return float(self.leader.state["best"][0])

    @property
    def bound(self) -> float:
        """The best lower bound so far, which may be another solver's."""
        return max(self._relaxation.bound, self._proved)

    @property
    def solved(self) -> bool:
        """Whether the best plan is proved optimal."""
        return meets_bound(self.objective, self.bound)

    @property
    def finished(self) -> bool:
        """Whether there is no reason or no time to search on."""
        return self._halted or self.solved or not self._clock.remaining

    @property
    def leader(self) -> Annealer:
        """The annealer that holds the best plan."""
        return min(self.annealers, key=lambda annealer: annealer.state["best"][0])

    def start_from(self, walks: Array) -> None:
        """Forget the best plan, and make these walks valid in its place."""
        for annealer in self.annealers:
            annealer.state["best"] = inf
        self.progress.clear()

        first = self.annealers[0]
        reset_penalties(first, self._scales, self._scales.step)
        for start in (walks, self._bare_walks):
            if self.objective == inf:
                load(first, start)
                make_valid(first)
        if self.objective == inf:
            raise FailedCheckError("The search found no valid plan, not even one that serves nothing.")
        self._note_progress(self.leader)

    def run(self, iterations: float, *, with_bound: bool = True, spare_cores: int = 0) -> None:
        """Search until each annealer has run this many iterations, the clock runs out, or plan and bound meet."""
        threads = max(1, len(self.annealers) - spare_cores)
        bound_shares = [0.0] * threads
        if with_bound:
            bound_shares[-1] = 1.0 if threads > 1 else _BOUND_SHARE_OF_ONLY_CORE

        with ThreadPoolExecutor(threads) as pool:
            try:
                self._run_rounds(pool, iterations, bound_shares)
            except KeyboardInterrupt:
                self._clock.interrupted = True

    @contextmanager
    def running_aside(self, iterations: float) -> Iterator[None]:
        """Search on all cores but one while the caller works."""
        with ThreadPoolExecutor(1) as pool:
            task = pool.submit(self.run, iterations, spare_cores=1)
            try:
                yield
            finally:
                self._halted = True
            task.result()

    def offer(self, plan: Plan, objective: float) -> None:
        """Hand over another solver's plan or draft, from any thread. A better one ends the round, and is taken."""
        self._offer = objective, self.encoding.walks(plan)

    def postprocessed(self, walks: Array) -> Array:
        """Return the walks with every change from the previous plan undone that gains nothing."""
        seconds = self._postprocess_seconds
        return postprocess(self.leader, walks, self.previous_walks, self._scales, self._clock, seconds)

    def plan(self) -> Plan:
        """Return the best plan so far, post-processed but not checked."""
        return self.encoding.plan(self.postprocessed(self.leader.best.copy()))

    def result(self, rival: Plan | None = None, bound: float | None = None) -> Result:
        """Return the checked result. Another solver's plan wins unless it is worse, and its bound counts."""
        problem = self.encoding.problem
        previous = self.encoding.previous
        walks = self.leader.best.copy()
        self._milestones.append(walks)

        rival_objective = inf
        if rival:
            try:
                rival_objective = Result.checked(problem, previous, rival, self._clock).objective
            except (FailedCheckError, PlacementError) as error:
                warn_of_failed_check(str(error))
                bound = None
        self._proved = bound or 0.0
        known = self.bound if self._relaxation.iterations or bound is not None else None

        if rival and rival_objective <= self.objective + 1e-9:
            walks = self.encoding.walks(rival)
            if self.evaluate(walks) > rival_objective * (1 + 1e-9) + 1e-6:
                # The search has no form for this plan, so it cannot post-process it.
                return Result.checked(problem, previous, rival, self._clock, bound=known, progress=self.progress)

        plans = map(self.encoding.plan, chain([self.postprocessed(walks)], self.earlier_walks()))
        return Result.first_that_passes(problem, previous, plans, self._clock, bound=known, progress=self.progress)

    def evaluate(self, walks: Array) -> float:
        """Load these walks into the leader, and return their objective, or inf if they break a limit."""
        annealer = self.leader
        load(annealer, walks)
        return float(annealer.state["objective"][0]) if annealer.state["valid"][0] else inf

    def earlier_walks(self) -> Iterator[Array]:
        """Yield the plans to fall back on if the best fails the checker, from the last to the first."""
        yield from reversed(self._milestones)
        yield self.previous_walks
        yield self._bare_walks

    def _run_rounds(self, pool: ThreadPoolExecutor, iterations: float, bound_shares: list[float]) -> None:
        """Run ever longer rounds. `bound_shares` has, for each annealer, the part of its time that the bound takes."""
        demands = len(self.encoding.tables.demands)
        pace = 0.0  # seconds for each iteration
        while iterations > 0 and not self.finished:
            if self._offer:
                self._take_offer(*self._offer)
                continue

            length: float = demands * min(_LONGEST_CYCLE, int(_FIRST_CYCLE * _GROWTH**self._round))
            # Where no longer round would fit after this one, this one takes all that is left.
            affordable = self._clock.remaining / pace if pace else inf
            last = min(iterations, affordable) < (1 + _GROWTH) * length
            if last:
                length = iterations

            began = self._clock.elapsed
            this_round = _Round(self.leader.best.copy(), self.objective, self.bound, self._guiding_prices(), length)
            self._milestones.append(this_round.start)
            tasks = [pool.submit(self._work, number, this_round, share) for number, share in enumerate(bound_shares)]
            for task in tasks:
                task.result()

            if not self._is_beaten():
                iterations = 0 if last else iterations - length
                pace = (self._clock.elapsed - began) / length
                self._round = min(self._round + 1, _LAST_COUNTED_ROUND)

    def _work(self, number: int, this_round: _Round, bound_share: float) -> None:
        """Run one annealer's round, of which the bound may take this share."""
        annealer = self.annealers[number]
        scales = self._scales
        iterations = this_round.iterations
        bound = this_round.bound
        if bound_share and not self._relaxation.converged:
            iterations_a_step = len(self.encoding.tables.demands) / _ROUTES_AN_ITERATION
            steps = self._improve_bound(this_round.objective, bound_share * iterations / iterations_a_step, bound_share)
            iterations = np.ceil(iterations - steps * iterations_a_step)
            bound = self.bound
            if iterations <= 0 or meets_bound(this_round.objective, bound):
                return

        def report(best: float) -> bool:
            self._note_progress(annealer)
            return not (meets_bound(best, bound) or self._halted or self._is_beaten())

        # While demands are rejected, every other cycle is hot enough to trade them against each other.
        step = scales.step
        if self.encoding.rejections(this_round.start) > 0 and (number + self._round) % 2:
            step = max(step, _TRADING_STEP * scales.rejection)

        exploring = _EXPLORING if scales.rent else 1.0
        run_cycle(
            annealer,
            this_round.start,
            scales,
            step=step,
            prices=this_round.prices,
            iterations=exploring * iterations,
            clock=self._clock,
            report=report,
            time_share=exploring,
        )
        if exploring < 1 and report(annealer.state["best"][0]):
            rest = (1 - exploring) * iterations
            run_settled_cycle(annealer, annealer.best.copy(), scales, iterations=rest, clock=self._clock, report=report)

    def _guiding_prices(self) -> Array:
        """Return what the bound has found each capacity to be worth, discounted by the gap to the plan."""
        costs = self.encoding.tables.costs[0]
        prices = self._relaxation.row_prices
        if costs["max_link"] or costs["max_server"] or self._scales.rent:  # Those have prices of their own.
            return 0 * prices
        gap = 1 - self.bound / (self.objective or 1.0)
        return prices * (1 - np.clip(_DOUBT * gap, *_DISCOUNT_LIMITS))

    def _improve_bound(self, objective: float, steps: float, share: float) -> int:
        """Make up to this many steps of the bound, in this share of the time that is left. Return their number."""
        relaxation = self._relaxation
        made = 0
        deadline = self._clock.elapsed + share * self._clock.remaining
        while made < steps and not (relaxation.converged or self._halted or meets_bound(objective, relaxation.bound)):
            relaxation.improve()
            made += 1
            if self._clock.elapsed > deadline or not self._clock.remaining:
                break
        return made

    def _is_beaten(self) -> bool:
        """Return whether another solver has offered something better than the best plan."""
        return self._offer is not None and self._offer[0] < self.objective - 1e-6 * (1 + self.objective)

    def _take_offer(self, objective: float, walks: Array) -> None:
        """Load another solver's walks. If they fall short of its objective, they are a draft: anneal them briefly."""
        first = self.annealers[0]
        self._offer = None
        load(first, walks)
        if objective < self.objective * (1 - 1e-6):
            run_settled_cycle(
                first,
                walks,
                self._scales,
                iterations=_DRAFT_CYCLE * len(self.encoding.tables.demands),
                clock=self._clock,
                report=lambda _: not (self._halted or self._offer),
            )
        self._note_progress(first)

    def _note_progress(self, annealer: Annealer) -> None:
        """Record an annealer's best plan if it is the best yet. Call this on its thread, so the plan is whole."""
        objective = float(annealer.state["best"][0])
        if not self.progress or objective < self.progress[-1][1]:
            self.latest = objective, annealer.best.copy()
            self.progress.append((self._clock.elapsed, objective))
            log.debug("best %.6g, bound %.6g", objective, self.bound)
