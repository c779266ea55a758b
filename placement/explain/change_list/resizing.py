"""How pools grow and shrink on the way from one plan to the next."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from math import ceil

from placement.model.actions import Action, Verb
from placement.model.checker import pool_can_run
from placement.model.footprint import Row, pool_footprint
from placement.model.plan import Plan, PooledInstance, PoolId, PoolSite
from placement.model.problem import Problem
from placement.model.rulebook import MINIMUM_RULES, closed_servers, missing_instances

Resizing = dict[PoolSite, int]  # the number of instances of each function that each server starts (above 0) or stops

_ROUNDING = 1e-7  # of an instance


class PoolResizing:
    """The instances of each pool, on their way from the previous plan's to the new one's.

    A pool is what one load balancer serves. A server's own pool only grows or only shrinks, but a site-wide one can
    start instances on some servers and stop them on others.

    Attributes:
        sizes: The instances of each function on each server now.
        counts: The instances behind each load balancer now. One that can no longer run is behind none.
        final_counts: The same, in the new plan.
        minimums: How near to its minimum each function is, where the changes could take it below.
    """

    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self._problem = problem
        self.sizes = previous.pool_sizes.copy()
        self.counts = self._count(previous.pool_sizes)
        self.final_counts = self._count(plan.pool_sizes)
        self._largest_counts = self._count(previous.pool_sizes | plan.pool_sizes)
        self.minimums = _Minimums(problem, previous.pool_sizes, plan.pool_sizes)

        before = set(previous.pooled)
        after = set(plan.continuing(previous).pooled)
        self._taken_ids = {instance.id for instance in before | after}
        self._temporary: set[PooledInstance] = set()
        self._to_start: dict[PoolSite, list[PooledInstance]] = {}
        self._to_stop: dict[PoolSite, list[PooledInstance]] = {}
        self._changing_sites: dict[PoolId, list[PoolSite]] = defaultdict(list)
        self._sites_loading: dict[Row, list[PoolSite]] = defaultdict(list)
        for instance in sorted(before ^ after):
            self._note_site(instance.site)
            pending = self._to_stop if instance in before else self._to_start
            pending[instance.site].append(instance)

        closed = closed_servers(problem)
        for sites in self._changing_sites.values():
            sites.sort(key=lambda site: site[1] not in closed)  # so that a drained server is the first to be left

    def pool_of(self, site: PoolSite) -> PoolId | None:
        """Return the pool of a function's instances on a server, or None if they can no longer run."""
        function, server = site
        return (function, self._problem.pool_host(function, server)) if pool_can_run(self._problem, site) else None

    def capacity(self, pool: PoolId) -> float:
        """Return the Mbit/s that a pool can be made to take now."""
        function, _ = pool
        return self._largest_counts[pool] * self._problem.pools[function].size

    def needed(self, pool: PoolId, rate: float | None) -> int:
        """Return the instances that carry these Mbit/s. A rate of None stands for a pool that nothing uses."""
        function, _ = pool
        return 0 if rate is None else self._problem.pools[function].needed(rate)

    def to_keep(self, pool: PoolId, rate: float | None, leaving_rate: float) -> int:
        """Return the instances that a pool keeps while nothing needs their room.

        A site-wide pool keeps those of the new plan, and more for the Mbit/s that have still to leave it.
        """
        function, _ = pool
        keep = self.final_counts[pool]
        if function in self._problem.site_pools:
            keep += ceil(leaving_rate / self._problem.pools[function].size - _ROUNDING)
        return max(keep, self.needed(pool, rate))

    def count_after(self, pool: PoolId, resizing: Resizing) -> int:
        """Return the instances that a pool has after a resizing."""
        return self.counts[pool] + sum(change for site, change in resizing.items() if self.pool_of(site) == pool)

    def starts_left(self, site: PoolSite, resizing: Resizing) -> int:
        """Return how many instances have still to start on a server after a resizing."""
        return len(self._to_start.get(site, ())) - max(0, resizing.get(site, 0))

    def stops_left(self, site: PoolSite, resizing: Resizing) -> int:
        """Return how many instances have still to stop on a server after a resizing."""
        return len(self._to_stop.get(site, ())) - max(0, -resizing.get(site, 0))

    def growing_sites(self, pool: PoolId) -> list[PoolSite]:
        """List where a pool has still to start instances."""
        return [site for site in self._changing_sites[pool] if self._to_start[site]]

    def shrinking_sites(self, pool: PoolId) -> list[PoolSite]:
        """List where a pool has still to stop instances."""
        return [site for site in self._changing_sites[pool] if self._to_stop[site]]

    def stopping_on(self, rows: Iterable[Row]) -> list[PoolSite]:
        """List where instances that have still to stop load any of these rows."""
        return sorted({site for row in rows for site in self._sites_loading.get(row, ()) if self._to_stop[site]})

    def is_interwoven(self, site: PoolSite) -> bool:
        """Return whether the starts and stops on a server depend on those on others, and not just on its traffic."""
        function, _ = site
        return function in self._problem.site_pools or function in self.minimums

    def next_stop_is_temporary(self, site: PoolSite) -> bool:
        """Return whether the next instance to stop on a server is one that only made room."""
        return self._to_stop[site][0] in self._temporary

    def remaining(self) -> Resizing:
        """Return the resizing that takes every pool to its final size."""
        changes = {site: len(starts) - len(self._to_stop[site]) for site, starts in self._to_start.items()}
        return {site: change for site, change in changes.items() if change}

    def footprint(self, counts: Mapping[PoolSite, int]) -> Iterator[tuple[Row, float]]:
        """List what these numbers of instances use of their servers. A pool that can no longer run uses nothing."""
        for site, number in counts.items():
            if pool_can_run(self._problem, site):
                for row, amount in pool_footprint(self._problem, site):
                    yield row, number * amount

    def apply(self, resizing: Resizing) -> list[Action]:
        """Carry out a resizing, and return a step for each instance that starts or stops.

        A start that the new plan does not have is temporary, and that instance has then to stop again.
        """
        actions = []
        for site, change in resizing.items():
            function, server = site
            verb = Verb.START if change > 0 else Verb.STOP
            for _ in range(abs(change)):
                instance = self._next_to_start(site) if change > 0 else self._to_stop[site].pop(0)
                is_temporary = change > 0 and instance in self._temporary
                actions.append(
                    Action(0, verb, "", function=function, server=server, instance=instance.id, temporary=is_temporary)
                )

            self.sizes[site] += change
            if pool := self.pool_of(site):
                self.counts[pool] += change
                self._largest_counts[pool] += min(0, change)
                self.minimums.apply(site, change)
        return actions

    def _next_to_start(self, site: PoolSite) -> PooledInstance:
        """Take the next instance that the new plan starts on a server, or else make a temporary one."""
        if self._to_start.get(site):
            return self._to_start[site].pop(0)

        function, server = site
        names = (f"{function}@{server}#{number}" for number in count(1))
        instance = PooledInstance(next(name for name in names if name not in self._taken_ids), function, server)
        self._taken_ids.add(instance.id)
        self._temporary.add(instance)
        self._note_site(site)
        self._to_stop[site].append(instance)
        self._largest_counts.update(self._count({site: 1}))
        return instance

    def _note_site(self, site: PoolSite) -> None:
        """Enter a server on which a function's instances start or stop, unless it is known."""
        if site in self._to_start:
            return
        self._to_start[site] = []
        self._to_stop[site] = []
        if pool := self.pool_of(site):
            self._changing_sites[pool].append(site)
        for row, amount in self.footprint({site: 1}):
            if amount:
                self._sites_loading[row].append(site)

    def _count(self, sizes: Mapping[PoolSite, int]) -> Counter[PoolId]:
        counts = Counter[PoolId]()
        for site, size in sizes.items():
            if pool := self.pool_of(site):
                counts[pool] += size
        return counts


class _Minimums:
    """The instances that pooled functions have in each server, node or zone.

    It follows only the functions whose minimum is at stake, because the instances that stay do not keep it alone.
    """

    def __init__(self, problem: Problem, sizes: Counter[PoolSite], final_sizes: Counter[PoolSite]) -> None:
        self._problem = problem
        self._counts: dict[str, list[Counter[str]]] = {}  # for each rule that sets a minimum
        staying = sizes & final_sizes
        for name in problem.pools:
            function = problem.function[name]
            has_minimum = any(rule.spread(problem, function).least > 1 for rule in MINIMUM_RULES)
            servers = [server for pooled, server in staying if pooled == name]
            if has_minimum and missing_instances(problem, function, servers):
                self._counts[name] = [Counter() for _ in MINIMUM_RULES]

        for site, size in sizes.items():
            if pool_can_run(problem, site):
                self.apply(site, size)

    def __contains__(self, function: object) -> bool:
        return function in self._counts

    def missing(self, function: str, resizing: Resizing) -> int:
        """Return how many instances a function is below its minimum after a resizing."""
        if function not in self._counts:
            return 0

        missing = 0
        for rule, counts in zip(MINIMUM_RULES, self._counts[function], strict=True):
            kind, least = rule.spread(self._problem, self._problem.function[function])
            changes = Counter[str]()
            for (name, server), change in resizing.items():
                if name == function:
                    changes[self._problem.network.server[server].domain(kind)] += change
            gained = sum((counts[domain] + change > 0) - (domain in counts) for domain, change in changes.items())
            missing = max(missing, least - len(counts) - gained)
        return missing

    def apply(self, site: PoolSite, change: int) -> None:
        """Count the instances that start or stop on a server."""
        function, server = site
        if function not in self._counts:
            return

        for rule, counts in zip(MINIMUM_RULES, self._counts[function], strict=True):
            kind, _ = rule.spread(self._problem, self._problem.function[function])
            domain = self._problem.network.server[server].domain(kind)
            counts[domain] += change
            if not counts[domain]:
                del counts[domain]


def with_one_more(resizing: Resizing, site: PoolSite, change: int) -> Resizing:
    """Return a resizing with one more start (+1) or stop (-1) on a server."""
    return {**resizing, site: resizing.get(site, 0) + change}
