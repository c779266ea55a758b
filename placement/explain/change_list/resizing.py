"""How pools grow and shrink on the way from one plan to the next."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from placement.model.actions import Action, Verb
from placement.model.checker import pool_can_run
from placement.model.footprint import Row, pool_footprint
from placement.model.plan import Plan, PooledInstance, PoolSite
from placement.model.problem import Problem


class PoolResizing:
    """A new instance starts when traffic first needs it, and a surplus one stops as soon as none does."""

    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self._problem = problem
        self._final = plan.pool_sizes
        self._running = previous.pool_sizes.copy()
        self._pending: dict[PoolSite, list[PooledInstance]] = defaultdict(list)
        for instance in sorted(set(previous.pooled) ^ set(plan.continuing(previous).pooled)):
            self._pending[instance.site].append(instance)

    def most(self, site: PoolSite) -> float:
        """The Mbit/s that the pool can be made to take now."""
        return max(self._running[site], self._final[site]) * self._problem.pools[site[0]].size

    def changes(self, rates: Mapping[PoolSite, float | None]) -> dict[PoolSite, int]:
        """The instances to start (above 0) or stop for these rates. None is a pool that nothing uses."""
        found = {}
        for site, rate in rates.items():
            low, high = sorted((self._running[site], self._final[site]))
            needed = 0 if rate is None else self._problem.pools[site[0]].needed(rate)
            if change := min(max(needed, low), high) - self._running[site]:
                found[site] = change
        return found

    def remaining(self) -> dict[PoolSite, int]:
        return {site: self._final[site] - self._running[site] for site, left in self._pending.items() if left}

    def footprint(self, changes: Mapping[PoolSite, int]) -> Iterator[tuple[Row, float]]:
        for site, change in changes.items():
            if pool_can_run(self._problem, site):
                yield from ((row, change * amount) for row, amount in pool_footprint(self._problem, site))

    def apply(self, changes: Mapping[PoolSite, int]) -> Iterator[Action]:
        for site, change in changes.items():
            self._running[site] += change
            for verb in [Verb.START if change > 0 else Verb.STOP] * abs(change):
                yield Action(0, verb, "", function=site[0], server=site[1], instance=self._pending[site].pop(0).id)
