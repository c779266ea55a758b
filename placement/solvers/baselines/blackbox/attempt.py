"""One of the many plans that a solver tries, on the kernel's load state, and the best of them so far."""

from collections.abc import Callable
from functools import cache
from math import inf
from typing import NamedTuple

import numba
import numpy as np

from placement.model.plan import Plan
from placement.model.service import Service
from placement.solvers.base import Clock
from placement.solvers.baselines.blackbox.choices import Choices, ServerNumbers
from placement.solvers.baselines.constructive.partial_solution import warm_up
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_state import new_load_state
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import UNSERVED, decode
from placement.solvers.kernel.warm_up import SAMPLE

_COUNTED_TERMS = ("migrations", "replications", "cloud", "hops", "nodes")
_NO_STEPS = np.zeros(0, np.int32)


class AttemptCosts(NamedTuple):
    """The objective of an attempt, in two parts that add up to it."""

    rejections: float
    rest: float


class Attempt:
    """A plan that is built by offering demands, service by service. One that would break a limit is rejected.

    Its rows are the links, and then each resource of each server.

    Attributes:
        capacity: (rows,) What each row can hold.
        load: (rows,) What it holds now.
        scale: (rows,) Its utilisation for each unit of load.
        hosted: (servers,) The number of instances on each server.
        walks: The kernel's table of each demand's steps.
    """

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._tables = choices.tables
        self._try_walk = compiled_try_walk()
        self._link_count = len(choices.index.links)
        weights = {term: choices.problem.weight(term) for term in _COUNTED_TERMS}
        self._weights = {term: weight for term, weight in weights.items() if weight}

        self.capacity = capacities(choices.problem, choices.index)
        self._load_state = new_load_state(choices.tables, self.capacity)
        self.load = self._load_state.rows["load"]
        self.scale = self._load_state.rows["scale"]
        self.hosted = self._load_state.hosted
        self.walks = self._load_state.walks
        self._totals = self._load_state.totals

        # As bytes, a table is copied many times faster than field by field.
        self._bytes = [table.reshape(-1).view(np.uint8) for table in self._load_state if isinstance(table, np.ndarray)]
        self._bytes_when_empty = [table.copy() for table in self._bytes]

    def clear(self) -> None:
        """Go back to the plan that serves nothing."""
        for table, empty in zip(self._bytes, self._bytes_when_empty, strict=True):
            table[:] = empty

    def offer(self, demand: str, servers: ServerNumbers) -> bool:
        """Serve a demand on these servers if it fits, and return whether it did.

        `reject_late` must follow the last demand of its service.
        """
        choices = self._choices
        # A demand alone counts its service's other instances as migrated, so their downtime waits for `reject_late`.
        check_delays = not choices.problem.downtime
        for steps in choices.walks(demand, servers):
            if self._try_steps(demand, steps, check_delays):
                return True

        if choices.paths == 1 or choices.problem.demand[demand].paths is not None:
            return False
        link_room = (self.capacity - self.load)[: self._link_count].tolist()
        steps = choices.detour(demand, servers, link_room)
        return steps is not None and self._try_steps(demand, steps, check_delays)

    def reject_late(self, service: Service) -> None:
        """Reject those demands of a service whose downtime makes any demand late."""
        if not (self._choices.problem.downtime and self._totals["late"][0]):
            return

        released = {}
        for demand in service.demands:
            number = self._choices.index.demands[demand.id]
            length = self.walks[number, 0]
            if length != UNSERVED:
                released[demand.id] = self.walks[number, 1 : 1 + length].copy()
                self._try_walk(self._tables, self._load_state, number, _NO_STEPS, False, False)
        for name, steps in released.items():
            self._try_steps(name, steps, check_delays=True)

    @property
    def served(self) -> int:
        """The number of demands that are served."""
        return len(self._tables.demands) - int(self._totals["unplaced"][0])

    def costs(self) -> AttemptCosts:
        """Return what the rejections cost, and what all the rest does."""
        weight = self._choices.problem.weight
        totals = self._totals[0]
        rejections = weight("rejected") * totals["rejected"] + weight("unserved") * totals["unserved"]
        rest = totals["priced"] + sum(factor * totals[term] for term, factor in self._weights.items())
        if weight("max_link") or weight("max_server"):
            utilisations = self.load * self.scale
            rest += weight("max_link") * utilisations[: self._link_count].max(initial=0.0)
            rest += weight("max_server") * utilisations[self._link_count :].max(initial=0.0)
        return AttemptCosts(float(rejections), float(rest))

    def _try_steps(self, demand: str, steps: Array, check_delays: bool) -> bool:
        """Put a demand on a walk if that breaks no limit, and return whether it is served."""
        number = self._choices.index.demands[demand]
        storable = len(steps) < self.walks.shape[1]
        return self._try_walk(self._tables, self._load_state, number, steps, storable, check_delays)


class BestAttempt:
    """The cheapest attempt so far. It starts as the plan that rejects every demand.

    Attributes:
        progress: The seconds and objective of each better attempt.
    """

    def __init__(self, choices: Choices, clock: Clock) -> None:
        self._choices = choices
        self._clock = clock
        self._objective = inf
        self.progress: list[tuple[float, float]] = []
        self.consider(Attempt(choices))

    def consider(self, attempt: Attempt) -> AttemptCosts:
        """Keep a copy of the attempt if it is better, and return its costs."""
        costs = attempt.costs()
        if sum(costs) < self._objective:
            self._walks = attempt.walks.copy()
            self._objective = sum(costs)
            self.progress.append((self._clock.elapsed, self._objective))
        return costs

    def plan(self) -> Plan:
        """Return the best attempt as a plan."""
        problem = self._choices.problem
        return Plan.serving(problem, decode(self._walks, problem, self._choices.index))


@cache
def compiled_try_walk() -> Callable[..., bool]:
    """Return `try_walk` without numba's look at the type of every table, which takes nine tenths of each call."""
    warm_up()
    if numba.config.DISABLE_JIT:
        return try_walk
    sample = Choices(SAMPLE, None, 1)
    load_state = new_load_state(sample.tables, capacities(SAMPLE, sample.index))
    arguments = (sample.tables, load_state, 0, _NO_STEPS, True, True)
    return try_walk.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
