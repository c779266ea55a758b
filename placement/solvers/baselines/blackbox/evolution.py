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

Objectives = Callable[[Array], list[float]]  # gives what to minimise, for a row of genes

_BREEDING_TRIES = 3  # to find children that are not yet in the population
_CROSSOVER_CHANCE = 0.9
_MUTATIONS = 3  # genes of a child that are drawn again, on average
_MOST_MUTATED = 0.5  # the share of them, in a short genome


def evolve(genome: Genome, objectives: Objectives, population: int, seed: int, *, pareto: bool) -> Iterator[None]:
    """Score one generation at each step, until no new child can be bred.

    With `pareto` it runs NSGA-II on two objectives, and else the genetic algorithm on one.
    """
    seed %= 2**32
    first = genome.first_population(population, np.random.default_rng([seed, 1]))
    kind = NSGA2 if pareto else GA
    algorithm = kind(population, sampling=first, crossover=_SwapDemands(genome), mutation=_RedrawGenes(genome))
    algorithm.mating.n_max_iterations = _BREEDING_TRIES
    algorithm.setup(_GenomeProblem(genome, objectives, pareto), termination=NoTermination(), seed=seed)

    while algorithm.has_next():
        algorithm.next()
        yield


class _GenomeProblem(Problem):
    """The genes and their objectives, as pymoo takes them."""

    def __init__(self, genome: Genome, objectives: Objectives, pareto: bool) -> None:
        super().__init__(n_var=len(genome.sizes), n_obj=2 if pareto else 1, xl=0, xu=genome.sizes - 1, vtype=int)
        self._objectives = objectives

    def _evaluate(self, rows: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = np.array([self._objectives(genes) for genes in rows])


class _SwapDemands(Crossover):
    """Uniform crossover that keeps a demand's genes together, since its servers are good only as a set."""

    def __init__(self, genome: Genome) -> None:
        super().__init__(n_parents=2, n_offsprings=2, prob=_CROSSOVER_CHANCE)
        self._owners = genome.owners

    def _do(self, _: Problem, parents: Array, *, random_state: np.random.Generator, **__: Any) -> Array:
        """Return two children for each pair of parents. Both are (2, pairs, genes)."""
        pairs = parents.shape[1]
        demands = self._owners[-1] + 1
        swapped = random_state.random((pairs, demands)) < 0.5
        return np.where(swapped[:, self._owners], parents[::-1], parents)


class _RedrawGenes(Mutation):
    """Mutation that draws a few genes of each child again."""

    def __init__(self, genome: Genome) -> None:
        super().__init__()
        self._sizes = genome.sizes

    def _do(self, _: Problem, children: Array, *, random_state: np.random.Generator, **__: Any) -> Array:
        """Return the mutated children, as (children, genes)."""
        mutated = random_state.random(children.shape) < min(_MOST_MUTATED, _MUTATIONS / len(self._sizes))
        return np.where(mutated, random_state.integers(self._sizes, size=children.shape), children)
