"""The three methods that Liu et al. compare theirs with (section VI-D), as solvers."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import islice
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.blackbox.attempt import Attempt, Best, compiled_try_walk
from placement.solvers.baselines.blackbox.choices import SUPPORTED, Choices
from placement.solvers.baselines.blackbox.genome import Genome
from placement.solvers.kernel.jit import Array
from placement.solvers.support import refuse_unsupported

Rounds = Callable[[Choices, Best, Clock], Iterator[None]]  # each step tries some plans, and shows them to `Best`


@dataclass(frozen=True, slots=True)
class Genetic:
    """A genetic algorithm over the server of each function. An iteration is a generation."""

    supports: ClassVar = SUPPORTED
    _pareto: ClassVar = False
    population: int = 100
    generations: int = 100
    paths: int = 3  # to try for each leg of a demand that gives none; 1 pays the load no heed

    def __post_init__(self) -> None:
        _require_counts(self, population=2, generations=1, paths=1)

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        from placement.solvers.baselines.blackbox.evolution import evolve

        def generations(choices: Choices, best: Best, clock: Clock) -> Iterator[None]:
            genome = Genome(choices)
            attempt = Attempt(choices)

            def aims(genes: Array) -> list[float]:
                genome.express(genes, attempt, clock)
                rejections, rest = best.consider(attempt)
                # As a total, the second aim would fill the front with plans that serve next to nothing.
                return [rejections, rest / max(1, attempt.served)] if self._pareto else [rejections + rest]

            return evolve(genome, aims, self.population, seed, pareto=self._pareto)

        return _solve(problem, previous, stop, self.paths, generations, self.generations)


@dataclass(frozen=True, slots=True)
class Nsga2(Genetic):
    """The same genes, bred for two aims: few rejections, and little cost for each demand served.

    Of all plans that it tried, it returns the one with the lowest objective.
    """

    _pareto: ClassVar = True


@dataclass(frozen=True, slots=True)
class Modrl:
    """Deep reinforcement learning on the sum of the objective's terms. An iteration is a round of episodes.

    It learns on the problem at hand, from nothing, and returns the best plan of any episode.
    """

    supports: ClassVar = SUPPORTED
    episodes: int = 16  # plans in each round
    rounds: int = 30
    paths: int = 3

    def __post_init__(self) -> None:
        _require_counts(self, episodes=3, rounds=1, paths=1)

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        from placement.solvers.baselines.blackbox.learning import PolicyNetwork, learn

        policy = PolicyNetwork(seed % 2**32)  # PyTorch loads much of itself here, which is before the clock starts.
        rounds = partial(learn, policy=policy, episodes=self.episodes)
        return _solve(problem, previous, stop, self.paths, rounds, self.rounds)


def _solve(problem: Problem, previous: Plan | None, stop: Stop, paths: int, rounds: Rounds, most: int) -> Result:
    compiled_try_walk()
    clock = Clock(stop)
    choices = Choices(problem, previous, paths)
    best = Best(choices, clock)
    clock.reserve(1.5 * clock.elapsed)  # for the check
    if stop.iterations is not None:
        most = min(most, max(1, stop.iterations))
    try:
        for _ in islice(rounds(choices, best, clock), most) if problem.demand else ():
            if not clock.remaining:
                break
    except KeyboardInterrupt:
        clock.interrupted = True
    return Result.checked(problem, previous, best.plan(), clock, progress=best.progress)


def _require_counts(solver: Genetic | Modrl, **least: int) -> None:
    for name, count in asdict(solver).items():
        if count < least[name]:
            raise PlacementError(f"The {type(solver).__name__} solver has {name}={count}. Give {least[name]} or more.")
