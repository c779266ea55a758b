"""How pools grow and shrink on the way from one plan to the next."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from placement.model.actions import Action, Verb
from placement.model.checker import pool_can_run
from placement.model.footprint import Row, pool_footprint
from placement.model.plan import Plan, PooledInstance, PoolSite
from placement.model.problem import Problem

Resizing = dict[PoolSite, int]  # the number of instances that each pool starts (above 0) or stops


class PoolResizing:
    """The size of each pool, on its way from the previous plan's to the new one's.

    A new instance starts when traffic first needs it, and a surplus one stops as soon as none does.
    """

    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self._problem = problem
        self._final_sizes = plan.pool_sizes
        self._sizes = previous.pool_sizes.copy()
        self._pending: dict[PoolSite, list[PooledInstance]] = defaultdict(list)  # still to start, or to stop
        for instance in sorted(set(previous.pooled) ^ set(plan.continuing(previous).pooled)):
            self._pending[instance.site].append(instance)

    def capacity(self, site: PoolSite) -> float:
        """Return the Mbit/s that a pool can be made to take now."""
        function, _ = site
        return max(self._sizes[site], self._final_sizes[site]) * self._problem.pools[function].size

    def resizing_for(self, rates: Mapping[PoolSite, float | None]) -> Resizing:
        """Return the resizing that suits these Mbit/s, without leaving the way to the final sizes.

        A rate of None stands for a pool that nothing uses.
        """
        resizing = {}
        for site, rate in rates.items():
            function, _ = site
            needed = 0 if rate is None else self._problem.pools[function].needed(rate)
            smallest, largest = sorted((self._sizes[site], self._final_sizes[site]))
            size = min(max(needed, smallest), largest)
            if size != self._sizes[site]:
                resizing[site] = size - self._sizes[site]
        return resizing

    def remaining(self) -> Resizing:
        """Return the resizing that takes every pool to its final size."""
        return {site: self._final_sizes[site] - self._sizes[site] for site, left in self._pending.items() if left}

    def footprint(self, counts: Mapping[PoolSite, int]) -> Iterator[tuple[Row, float]]:
        """List what these numbers of instances use of their servers. A pool that can no longer run uses nothing."""
        for site, count in counts.items():
            if pool_can_run(self._problem, site):
                for row, amount in pool_footprint(self._problem, site):
                    yield row, count * amount

    def apply(self, resizing: Resizing) -> list[Action]:
        """Carry out a resizing, and return a step for each instance that starts or stops."""
        actions = []
        for site, count in resizing.items():
            function, server = site
            verb = Verb.START if count > 0 else Verb.STOP
            self._sizes[site] += count
            for _ in range(abs(count)):
                instance = self._pending[site].pop(0)
                actions.append(Action(0, verb, "", function=function, server=server, instance=instance.id))
        return actions
