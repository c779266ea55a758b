"""A plan as a row of whole numbers, for the evolutionary solvers."""

from functools import lru_cache

import numpy as np

from placement.solvers.base import Clock
from placement.solvers.baselines.blackbox.attempt import Attempt
from placement.solvers.baselines.blackbox.choices import REMEMBERED, Choices, Servers
from placement.solvers.kernel.jit import Array


class Genome:
    """Each demand has a gene that admits it, and one for each function, which picks among the servers that run it.

    The demands of a service share the gene of a function that may not be replicated.
    """

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        problem = choices.problem
        self._hosts = {function: np.flatnonzero(runs).tolist() for function, runs in choices.runs.items()}
        self._servers = lru_cache(REMEMBERED)(self._find_servers)
        self._spans: dict[str, slice] = {}  # of each demand's genes
        sizes: list[int] = []
        leaders: list[int] = []
        for service in choices.services:
            first = len(sizes)
            for demand in service.demands:
                self._spans[demand.id] = slice(len(sizes), len(sizes) + 1 + len(service.chain))
                leaders.append(len(sizes))
                sizes.append(2)
                for position, function in enumerate(problem.chain(service)):
                    leaders.append(len(sizes) if function.replicable else first + 1 + position)
                    sizes.append(max(1, len(self._hosts[function.id])))
        self.sizes = np.array(sizes, int)  # (genes,): the number of values that each can take
        self._leaders = np.array(leaders, int)  # (genes,): the gene that is read in its place
        lengths = [span.stop - span.start for span in self._spans.values()]
        self.owners = np.repeat(np.arange(len(lengths)), lengths)  # (genes,): the number of each one's demand

    def first_population(self, count: int, random: np.random.Generator) -> Array:
        """(count, genes): every demand admitted, on random servers. The first row follows the current plan."""
        population = random.integers(self.sizes, size=(count, len(self.sizes)))
        population[:, [span.start for span in self._spans.values()]] = 1
        choices = self._choices
        for name, span in self._spans.items():
            route = choices.previous.route.get(name)
            chain = choices.problem.service_of[name].chain
            for position, (server, function) in enumerate(zip(route.servers if route else (), chain, strict=False)):
                if (number := choices.index.servers.get(server)) in self._hosts[function]:
                    population[0, span.start + 1 + position] = self._hosts[function].index(number)
        return population

    def express(self, genes: Array, attempt: Attempt, clock: Clock) -> None:
        """Make the attempt this row's plan. Services that the clock cuts off are rejected."""
        values = tuple(genes[self._leaders].tolist())
        attempt.clear()
        for service in self._choices.services:
            if not clock.remaining:
                return
            for demand in service.demands:
                servers = self._servers(demand.id, values[self._spans[demand.id]])
                if servers is not None:
                    attempt.offer(demand.id, servers)
            attempt.settle(service)

    def _find_servers(self, name: str, genes: tuple[int, ...]) -> Servers | None:
        """A gene whose server is out of reach picks among those that are not."""
        admitted, *picks = genes
        if not admitted:
            return None
        chosen: Servers = ()
        for function, pick in zip(self._choices.problem.service_of[name].chain, picks, strict=True):
            options = np.flatnonzero(self._choices.open_servers(name, chosen)).tolist()
            if not options:
                return None
            wanted = self._hosts[function][pick]
            chosen += (wanted if wanted in options else options[pick % len(options)],)
        return chosen
