"""pymoo's genetic algorithm and NSGA-II, with operators for a `Genome`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from placement.solvers.baselines.blackbox.genome import Genome
from placement.solvers.kernel.jit import Array

Aims = Callable[[Array], list[float]]  # what to minimise, for a row of genes
_TRIES = 3  # to breed children that are not yet in the population
_MUTATIONS = 3  # genes of a child that are drawn again, on average


def evolve(genome: Genome, aims: Aims, population: int, seed: int, *, pareto: bool) -> Iterator[None]:
    """Score one generation at each step, until no new child can be bred. `pareto` has two aims, not one."""
    seed %= 2**32
    first = genome.first_population(population, np.random.default_rng([seed, 1]))
    kind = NSGA2 if pareto else GA
    algorithm = kind(population, sampling=first, crossover=_SwapDemands(genome), mutation=_Redraw(genome))
    algorithm.mating.n_max_iterations = _TRIES
    algorithm.setup(_Scored(genome, aims, pareto), termination=NoTermination(), seed=seed)
    while algorithm.has_next():
        algorithm.next()
        yield


class _Scored(Problem):
    def __init__(self, genome: Genome, aims: Aims, pareto: bool) -> None:
        super().__init__(n_var=len(genome.sizes), n_obj=2 if pareto else 1, xl=0, xu=genome.sizes - 1, vtype=int)
        self._aims = aims

    def _evaluate(self, rows: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = np.array([self._aims(row) for row in rows])


class _SwapDemands(Crossover):
    """Uniform crossover that keeps a demand's genes together, since its servers are good only as a set."""

    def __init__(self, genome: Genome) -> None:
        super().__init__(n_parents=2, n_offsprings=2, prob=0.9)
        self._owners = genome.owners

    def _do(self, _: Problem, parents: Array, *, random_state: np.random.Generator, **__: Any) -> Array:
        """`parents` is (2, pairs, genes)."""
        swapped = random_state.random((parents.shape[1], self._owners[-1] + 1)) < 0.5
        return np.where(swapped[:, self._owners], parents[::-1], parents)


class _Redraw(Mutation):
    """Draw a few genes of each child again."""

    def __init__(self, genome: Genome) -> None:
        super().__init__()
        self._sizes = genome.sizes

    def _do(self, _: Problem, children: Array, *, random_state: np.random.Generator, **__: Any) -> Array:
        mutated = random_state.random(children.shape) < min(0.5, _MUTATIONS / len(self._sizes))
        return np.where(mutated, random_state.integers(self._sizes, size=children.shape), children)
