"""A plan as a row of whole numbers, for the evolutionary solvers."""

from functools import lru_cache

import numpy as np

from placement.solvers.base import Clock
from placement.solvers.baselines.blackbox.attempt import Attempt
from placement.solvers.baselines.blackbox.choices import CACHE_SIZE, Choices, ServerNumbers
from placement.solvers.kernel.jit import Array


class Genome:
    """The layout of a problem's genes, and the way from a row of them to a plan.

    Each demand has a gene that admits it, and one for each function, which picks among the servers that run it. The
    demands of a service share the gene of a function that may not be replicated.

    Attributes:
        sizes: (genes,) The number of values that each gene can take.
        owners: (genes,) The number of each gene's demand.
    """

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._hosts = {function: np.flatnonzero(runs).tolist() for function, runs in choices.runs.items()}
        self._servers = lru_cache(CACHE_SIZE)(self._find_servers)

        self._spans: dict[str, slice] = {}  # of each demand's genes
        sizes: list[int] = []
        read_from: list[int] = []  # for each gene, the one that is read in its place
        for service in choices.services:
            first_of_service = len(sizes)
            for demand in service.demands:
                self._spans[demand.id] = slice(len(sizes), len(sizes) + 1 + len(service.chain))
                read_from.append(len(sizes))
                sizes.append(2)  # rejected or admitted
                for position, function in enumerate(choices.problem.chain(service)):
                    read_from.append(len(sizes) if function.replicable else first_of_service + 1 + position)
                    sizes.append(max(1, len(self._hosts[function.id])))

        self.sizes = np.array(sizes, int)
        self._read_from = np.array(read_from, int)
        lengths = [span.stop - span.start for span in self._spans.values()]
        self.owners = np.repeat(np.arange(len(lengths)), lengths)

    def first_population(self, count: int, random: np.random.Generator) -> Array:
        """Return (count, genes) that admit every demand, on random servers. The first row follows the current plan."""
        choices = self._choices
        population = random.integers(self.sizes, size=(count, len(self.sizes)))
        population[:, [span.start for span in self._spans.values()]] = 1

        for name, span in self._spans.items():
            route = choices.previous.route.get(name)
            if route is None:
                continue
            chain = choices.problem.service_of[name].chain
            for position, (server, function) in enumerate(zip(route.servers, chain, strict=False)):
                number = choices.index.servers.get(server)
                if number in self._hosts[function]:
                    population[0, span.start + 1 + position] = self._hosts[function].index(number)
        return population

    def decode_into(self, genes: Array, attempt: Attempt, clock: Clock) -> None:
        """Make the attempt the plan of this row of genes. Services that the clock cuts off are rejected."""
        values = tuple(genes[self._read_from].tolist())
        attempt.clear()
        for service in self._choices.services:
            if not clock.remaining:
                return
            for demand in service.demands:
                servers = self._servers(demand.id, values[self._spans[demand.id]])
                if servers is not None:
                    attempt.offer(demand.id, servers)
            attempt.reject_late(service)

    def _find_servers(self, demand: str, genes: tuple[int, ...]) -> ServerNumbers | None:
        """Return the servers that a demand's genes pick, or None if they reject it or no server is open.

        A gene whose server is out of reach picks among those that are not.
        """
        admitted, *picks = genes
        if not admitted:
            return None

        chosen: ServerNumbers = ()
        for function, pick in zip(self._choices.problem.service_of[demand].chain, picks, strict=True):
            open_servers = np.flatnonzero(self._choices.open_servers(demand, chosen)).tolist()
            if not open_servers:
                return None
            server = self._hosts[function][pick]
            if server not in open_servers:
                server = open_servers[pick % len(open_servers)]
            chosen = (*chosen, server)
        return chosen
