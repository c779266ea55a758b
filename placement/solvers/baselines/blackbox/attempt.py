"""One of the many plans that a solver tries, on the kernel's load state, and the best of them so far."""

from collections.abc import Callable
from functools import cache
from math import inf

import numba
import numpy as np

from placement.model.plan import Plan
from placement.model.service import Service
from placement.solvers.base import Clock
from placement.solvers.baselines.blackbox.choices import Choices, Servers
from placement.solvers.baselines.constructive.partial_solution import warm_up
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_state import new_ledger
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import UNSERVED, decode
from placement.solvers.kernel.warm_up import SAMPLE

_COUNTED = ("migrations", "replications", "cloud", "hops", "nodes")
_NO_STEPS = np.zeros(0, np.int32)


class Attempt:
    """Demands are offered service by service. One that would break a limit is rejected."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._tables = choices.tables
        self._try_walk = compiled_try_walk()
        self.capacity = capacities(choices.problem, choices.index)  # (rows,): the links, then the servers' resources
        self._ledger = new_ledger(choices.tables, self.capacity)
        self.walks, self.load, self._totals = self._ledger.walks, self._ledger.rows["load"], self._ledger.totals
        self.scale = self._ledger.rows["scale"]  # a row's share for each unit of load
        self.hosted = self._ledger.hosted  # (servers,): instances
        self._links = len(choices.index.links)
        self._weights = [choices.problem.weight(term) for term in _COUNTED]
        # As bytes, a table is copied many times faster than field by field.
        self._memory = [part.reshape(-1).view(np.uint8) for part in self._ledger if isinstance(part, np.ndarray)]
        self._empty = [part.copy() for part in self._memory]

    def clear(self) -> None:
        for part, empty in zip(self._memory, self._empty, strict=True):
            part[:] = empty

    def offer(self, name: str, servers: Servers) -> bool:
        """Serve the demand on these servers, if it fits. `settle` must follow the last demand of its service."""
        choices = self._choices
        # A demand alone counts its service's other instances as migrated, so their downtime waits for `settle`.
        timed = not choices.problem.downtime
        for steps in choices.walks(name, servers):
            if self._try(name, steps, timed):
                return True
        if choices.paths == 1 or choices.problem.demand[name].paths is not None:
            return False
        steps = choices.detour(name, servers, (self.capacity - self.load)[: self._links].tolist())
        return steps is not None and self._try(name, steps, timed)

    def settle(self, service: Service) -> None:
        """Reject those of its demands that make any demand late."""
        if not (self._choices.problem.downtime and self._totals["late"][0]):
            return
        served = {}
        for demand in service.demands:
            line = self.walks[number := self._choices.index.demands[demand.id]]
            if line[0] != UNSERVED:
                served[demand.id] = line[1 : 1 + line[0]].copy()
                self._try_walk(self._tables, self._ledger, number, _NO_STEPS, False, False)
        for name, steps in served.items():
            self._try(name, steps, True)

    @property
    def served(self) -> int:
        return len(self._tables.demands) - int(self._totals["unplaced"][0])

    def costs(self) -> tuple[float, float]:
        """The objective in two parts: what the rejections cost, and all the rest."""
        weight = self._choices.problem.weight
        totals = self._totals[0]
        rejections = weight("rejected") * totals["rejected"] + weight("unserved") * totals["unserved"]
        rest = totals["priced"] + sum(x * totals[term] for term, x in zip(_COUNTED, self._weights, strict=True) if x)
        if weight("max_link") or weight("max_server"):
            shares = self.load * self.scale
            rest += weight("max_link") * shares[: self._links].max(initial=0.0)
            rest += weight("max_server") * shares[self._links :].max(initial=0.0)
        return float(rejections), float(rest)

    def _try(self, name: str, steps: Array, timed: bool) -> bool:
        number = self._choices.index.demands[name]
        fits = len(steps) < self.walks.shape[1]
        return self._try_walk(self._tables, self._ledger, number, steps, fits, timed)


class Best:
    """It starts as the plan that rejects every demand."""

    def __init__(self, choices: Choices, clock: Clock) -> None:
        self._choices = choices
        self._clock = clock
        self._objective = inf
        self.progress: list[tuple[float, float]] = []
        self.consider(Attempt(choices))

    def consider(self, attempt: Attempt) -> tuple[float, float]:
        """Keep it if it is better. Returns its costs."""
        costs = attempt.costs()
        if sum(costs) < self._objective:
            self._walks = attempt.walks.copy()
            self._objective = sum(costs)
            self.progress.append((self._clock.elapsed, self._objective))
        return costs

    def plan(self) -> Plan:
        problem = self._choices.problem
        return Plan.serving(problem, decode(self._walks, problem, self._choices.index))


@cache
def compiled_try_walk() -> Callable[..., bool]:
    """`try_walk` without numba's look at the type of every table, which takes nine tenths of each call."""
    warm_up()
    if numba.config.DISABLE_JIT:
        return try_walk
    sample = Choices(SAMPLE, None, 1)
    load_state = new_ledger(sample.tables, capacities(SAMPLE, sample.index))
    arguments = (sample.tables, load_state, 0, _NO_STEPS, True, True)
    return try_walk.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
