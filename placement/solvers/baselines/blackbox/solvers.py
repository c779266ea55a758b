"""The three methods that Liu et al. compare theirs with, as solvers."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import islice
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.blackbox.attempt import Attempt, BestAttempt, compiled_try_walk
from placement.solvers.baselines.blackbox.choices import SUPPORTED, Choices
from placement.solvers.baselines.blackbox.genome import Genome
from placement.solvers.baselines.constructive.partial_solution import CHECK_TIME
from placement.solvers.kernel.jit import Array
from placement.solvers.support import refuse_unsupported

# Each step of the iterator tries some plans, and shows them to the best attempt.
Rounds = Callable[[Choices, BestAttempt, Clock], Iterator[None]]


@dataclass(frozen=True, slots=True)
class Genetic:
    """Breeds plans by a genetic algorithm over the server of each function (Liu et al., section VI-D).

    Attributes:
        population: The number of plans in each generation.
        generations: The most generations.
        paths: How many paths to try for each leg of a demand that gives none. With 1, routes pay the load no heed.
    """

    supports: ClassVar = SUPPORTED
    _pareto: ClassVar = False
    population: int = 100
    generations: int = 100
    paths: int = 3

    def __post_init__(self) -> None:
        _require_at_least(self, population=2, generations=1, paths=1)

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return the cheapest plan of any generation, checked. An iteration is a generation. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        from placement.solvers.baselines.blackbox.evolution import evolve

        def generations(choices: Choices, best: BestAttempt, clock: Clock) -> Iterator[None]:
            genome = Genome(choices)
            attempt = Attempt(choices)

            def objectives(genes: Array) -> list[float]:
                genome.decode_into(genes, attempt, clock)
                rejections, rest = best.consider(attempt)
                if not self._pareto:
                    return [rejections + rest]
                # As a total, the second objective would fill the front with plans that serve next to nothing.
                return [rejections, rest / max(1, attempt.served)]

            return evolve(genome, objectives, self.population, seed, pareto=self._pareto)

        return _run_rounds(problem, previous, stop, self.paths, generations, self.generations)


@dataclass(frozen=True, slots=True)
class Nsga2(Genetic):
    """Breeds the genes of `Genetic` for two objectives: few rejections, and little cost for each demand served.

    This is the NSGA-II of Liu et al. (section VI-D). It has the attributes of `Genetic`. Of all plans that it tried,
    it returns the one with the lowest objective.
    """

    _pareto: ClassVar = True


@dataclass(frozen=True, slots=True)
class Modrl:
    """Places functions by deep reinforcement learning on the sum of the objective's terms (Liu et al., section VI-D).

    It learns on the problem at hand, from nothing.

    Attributes:
        episodes: The number of plans in each round.
        rounds: The most rounds.
        paths: How many paths to try for each leg of a demand that gives none. With 1, routes pay the load no heed.
    """

    supports: ClassVar = SUPPORTED
    episodes: int = 16
    rounds: int = 30
    paths: int = 3

    def __post_init__(self) -> None:
        _require_at_least(self, episodes=3, rounds=1, paths=1)

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return the cheapest plan of any episode, checked. An iteration is a round. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        from placement.solvers.baselines.blackbox.learning import PolicyNetwork, learn

        policy = PolicyNetwork(seed % 2**32)  # PyTorch loads much of itself here, which is before the clock starts.
        rounds = partial(learn, policy=policy, episodes=self.episodes)
        return _run_rounds(problem, previous, stop, self.paths, rounds, self.rounds)


def _run_rounds(
    problem: Problem, previous: Plan | None, stop: Stop, paths: int, rounds: Rounds, most_rounds: int
) -> Result:
    """Run rounds until a limit or Ctrl-C ends them, and check the best plan that any has tried."""
    compiled_try_walk()  # before the clock starts
    clock = Clock(stop)
    choices = Choices(problem, previous, paths)
    best = BestAttempt(choices, clock)
    clock.reserve(CHECK_TIME * clock.elapsed)
    if stop.iterations is not None:
        most_rounds = min(most_rounds, max(1, stop.iterations))

    if problem.demand:
        try:
            for _ in islice(rounds(choices, best, clock), most_rounds):
                if not clock.remaining:
                    break
        except KeyboardInterrupt:
            clock.interrupted = True
    return Result.checked(problem, previous, best.plan(), clock, progress=best.progress)


def _require_at_least(solver: Genetic | Modrl, **least: int) -> None:
    """Raise PlacementError if a field of the solver is below the value that is given for it."""
    for name, count in asdict(solver).items():
        if count < least[name]:
            raise PlacementError(f"The {type(solver).__name__} solver has {name}={count}. Give {least[name]} or more.")
