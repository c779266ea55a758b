"""One search from start to finish: a first plan, rounds of annealing on every core, and the bound beside them."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain
from math import inf

import numpy as np

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.solvers.base import Clock, FailedCheckError, Result, meets, warn_of_failed_check
from placement.solvers.conflicts import required_standby
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.scenarios import ScenarioLoads, no_cases
from placement.solvers.search.annealer import Annealer, new_annealer
from placement.solvers.search.bound import LagrangianRelaxation
from placement.solvers.search.encoding import Encoding
from placement.solvers.search.engine import load, make_valid
from placement.solvers.search.finishing import tidied
from placement.solvers.search.scales import Scales
from placement.solvers.search.schedule import reset_penalties, run_cycle, run_settled

log = logging.getLogger(__name__)

_FIRST_CYCLE, _LONGEST_CYCLE = 4, 3000  # moves for each demand
_GROWTH = 2.5
_FINISHING = 100  # moves for each demand, on a draft
_EXPLORING = 0.7  # the share of a round in which servers may be switched, where they have a rent
_MILESTONES = 4  # the best plans of so many rounds are kept, in case the last fails the checker
_BOUND_SHARE = 0.3, 1.0  # of one core until the bound settles: if that is the only one, and if there are more
_DOUBT, _DISCOUNT = 5.0, (0.03, 0.3)  # on the bound's prices: so many times the gap, within these limits
_ROUTES_A_MOVE = 3  # about


class Session:
    """Holds a valid plan from the moment that it is built.

    In each round every annealer anneals once from the best plan, for longer than in the round before. They meet only
    between rounds, so a run that no clock cuts short can be repeated.
    """

    def __init__(
        self,
        encoding: Encoding,
        clock: Clock,
        *,
        seed: int,
        threads: int,
        cases: Callable[[], ScenarioLoads] = no_cases,
        slack: float = 0.0,
    ) -> None:
        """Each annealer gets `cases` of its own. A change of route that gains less than `slack` is undone."""
        self.encoding = encoding
        self._clock = clock
        tables = encoding.tables
        self.previous_walks = encoding.walks(encoding.previous)
        self._bare_walks = encoding.walks(Plan(standby=required_standby(encoding.problem, encoding.previous)))
        seeds = np.random.SeedSequence(seed).spawn(max(1, threads))
        self.annealers = [new_annealer(tables, encoding.capacity, cases(), own) for own in seeds]
        self._scales = Scales.of(tables, self.annealers[0].load_state.rows["scale"], slack)
        self._relaxation = LagrangianRelaxation(tables, encoding.capacity)
        self._round = 0
        self._halted = False
        self._proved = 0.0
        self.progress: list[tuple[float, float]] = []
        self._offer: tuple[float, Array] | None = None
        self._milestones: deque[Array] = deque(maxlen=_MILESTONES)
        for annealer in self.annealers:
            annealer.state["slack"] = slack
        self.start_from(self.previous_walks)
        self._tidying = 1.2 * clock.elapsed + 0.02  # seconds; decoding and checking take over twice that
        clock.reserve(min(3.5 * self._tidying, max(self._tidying, clock.remaining / 2)))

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
        self._note(self.leader)

    @property
    def objective(self) -> float:
        return float(self.leader.state["best"][0])

    @property
    def bound(self) -> float:
        return max(self._relaxation.bound, self._proved)

    @property
    def solved(self) -> bool:
        return meets(self.objective, self.bound)

    @property
    def finished(self) -> bool:
        return self._halted or self.solved or not self._clock.remaining

    @property
    def leader(self) -> Annealer:
        return min(self.annealers, key=lambda annealer: annealer.state["best"][0])

    def run(self, moves: float, *, with_bound: bool = True, spare_cores: int = 0) -> None:
        """Search until each annealer has made this many moves, the clock runs out, or plan and bound meet."""
        threads = max(1, len(self.annealers) - spare_cores)
        shares = [0.0] * (threads - 1) + [with_bound * _BOUND_SHARE[threads > 1]]
        with ThreadPoolExecutor(threads) as pool:
            try:
                self._run_rounds(pool, moves, shares)
            except KeyboardInterrupt:
                self._clock.interrupted = True

    def _run_rounds(self, pool: ThreadPoolExecutor, moves: float, shares: list[float]) -> None:
        """`shares` has, for each annealer, the part of its time that the bound may take."""
        demands = len(self.encoding.tables.demands)
        pace = 0.0
        while moves > 0 and not self.finished:
            if self._offer:
                self._take_offer(*self._offer)
                continue
            length: float = demands * min(_LONGEST_CYCLE, int(_FIRST_CYCLE * _GROWTH**self._round))
            # Where no longer round would fit after this one, this one takes all that is left.
            last = min(moves, self._clock.remaining / pace if pace else inf) < (1 + _GROWTH) * length
            length = moves if last else length
            began = self._clock.elapsed
            start = self.leader.best.copy()
            goal = self.objective, self.bound, self._guiding_prices()
            self._milestones.append(start)
            for task in [pool.submit(self._work, n, start, length, share, goal) for n, share in enumerate(shares)]:
                task.result()
            if not self._is_beaten():
                moves = 0 if last else moves - length
                pace = (self._clock.elapsed - began) / length
                self._round = min(self._round + 1, 100)

    @contextmanager
    def running_aside(self, moves: float) -> Iterator[None]:
        """Search on all cores but one while the caller works."""
        with ThreadPoolExecutor(1) as pool:
            task = pool.submit(self.run, moves, spare_cores=1)
            try:
                yield
            finally:
                self._halted = True
            task.result()

    def offer(self, plan: Plan, objective: float) -> None:
        """Another solver's plan or draft, from any thread. If it is better, the round ends, and the search takes it."""
        self._offer = objective, self.encoding.walks(plan)

    def _is_beaten(self) -> bool:
        return self._offer is not None and self._offer[0] < self.objective - 1e-6 * (1 + self.objective)

    def _take_offer(self, objective: float, walks: Array) -> None:
        first = self.annealers[0]
        self._offer = None
        load(first, walks)
        if objective < self.objective * (1 - 1e-6):  # It is a draft.
            moves = _FINISHING * len(self.encoding.tables.demands)
            run_settled(first, walks, self._scales, moves, self._clock, lambda _: not (self._halted or self._offer))
        self._note(first)

    def tidied(self, walks: Array) -> Array:
        """With every change from the previous plan undone that gains nothing."""
        return tidied(self.leader, walks, self.previous_walks, self._scales, self._clock, self._tidying)

    def plan(self) -> Plan:
        return self.encoding.plan(self.tidied(self.leader.best.copy()))

    def result(self, rival: Plan | None = None, bound: float | None = None) -> Result:
        """The checked result. Another solver's plan wins unless it is worse, and its bound counts."""
        problem = self.encoding.problem
        previous = self.encoding.previous
        walks = self.leader.best.copy()
        self._milestones.append(walks)
        objective = inf
        if rival:
            try:
                objective = Result.checked(problem, previous, rival, self._clock).objective
            except (FailedCheckError, PlacementError) as error:
                warn_of_failed_check(str(error))
                bound = None
        self._proved = bound or 0.0
        known = self.bound if self._relaxation.iterations or bound is not None else None
        if rival and objective <= self.objective + 1e-9:
            load(self.leader, walks := self.encoding.walks(rival))
            state = self.leader.state[0]
            held = state["valid"] and state["objective"] <= objective * (1 + 1e-9) + 1e-6
            if not held:  # The search has no form for this plan, so it cannot tidy it.
                return Result.checked(problem, previous, rival, self._clock, bound=known, progress=self.progress)
        plans = map(self.encoding.plan, chain([self.tidied(walks)], self.earlier_walks()))
        return Result.first_that_passes(problem, previous, plans, self._clock, bound=known, progress=self.progress)

    def earlier_walks(self) -> Iterator[Array]:
        """What to fall back on, from the last to the first."""
        yield from reversed(self._milestones)
        yield self.previous_walks
        yield self._bare_walks

    def _work(self, number: int, start: Array, moves: float, share: float, goal: tuple[float, float, Array]) -> None:
        """One annealer's round, of which the bound may take this share."""
        (objective, bound, prices) = goal
        annealer = self.annealers[number]
        if share and not self._relaxation.converged:
            moves_a_step = len(self.encoding.tables.demands) / _ROUTES_A_MOVE
            steps = self._tighten(objective, share * moves / moves_a_step, share)
            moves = np.ceil(moves - steps * moves_a_step)
            bound = self.bound
            if moves <= 0 or meets(objective, bound):
                return

        def report(best: float) -> bool:
            self._note(annealer)
            return not (meets(best, bound) or self._halted or self._is_beaten())

        # While demands are rejected, every other cycle is hot enough to trade them against each other.
        trading = self.encoding.rejections(start) > 0 and (number + self._round) % 2
        step = max(self._scales.step, 0.3 * self._scales.rejection * trading)
        free = _EXPLORING if self._scales.rent else 1.0
        run_cycle(annealer, start, self._scales, step, prices, free * moves, self._clock, report, free)
        if free < 1 and report(annealer.state["best"][0]):
            run_settled(annealer, annealer.best.copy(), self._scales, (1 - free) * moves, self._clock, report)

    def _guiding_prices(self) -> Array:
        """What the bound has found each capacity to be worth, less the further it is from the plan."""
        costs = self.encoding.tables.costs[0]
        prices = self._relaxation.row_prices
        if costs["max_link"] or costs["max_server"] or self._scales.rent:  # Those have prices of their own.
            return 0 * prices
        gap = 1 - self.bound / (self.objective or 1.0)
        return prices * (1 - np.clip(_DOUBT * gap, *_DISCOUNT))

    def _tighten(self, objective: float, steps: float, share: float) -> int:
        """Up to this many steps of the bound, in this share of the time that is left. Returns how many it made."""
        relaxation = self._relaxation
        made = 0
        deadline = self._clock.elapsed + share * self._clock.remaining
        while made < steps and not (relaxation.converged or self._halted or meets(objective, relaxation.bound)):
            relaxation.improve()
            made += 1
            if self._clock.elapsed > deadline or not self._clock.remaining:
                break
        return made

    def _note(self, annealer: Annealer) -> None:
        """To be called on the annealer's own thread, so that its best plan is whole."""
        objective = float(annealer.state["best"][0])
        if not self.progress or objective < self.progress[-1][1]:
            self.latest = objective, annealer.best.copy()
            self.progress.append((self._clock.elapsed, objective))
            log.debug("best %.6g, bound %.6g", objective, self.bound)
