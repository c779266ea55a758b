"""Why each pooled instance starts or stops."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from placement.explain.gains import Gains
from placement.model.actions import Action, Verb
from placement.model.checker import pool_can_run
from placement.model.core_rules import pool_name
from placement.model.plan import Plan, PoolId, PoolSite, pool_rates
from placement.model.problem import Problem
from placement.model.rulebook import MINIMUM_RULE_NAMES, fewest_instances, missing_instances
from placement.wording import bit_rate


class PoolReasons:
    """The reasons for the steps of one change list that start or stop pooled instances."""

    def __init__(
        self,
        problem: Problem,
        current_plan: Plan,
        plan: Plan,
        actions: Iterable[Action],
        *,
        reason_to_leave: Callable[[str], str | None],
        gains: Gains,
    ) -> None:
        """Pair each site-wide pool's starts with its stops.

        Args:
            problem: The problem that the new plan answers.
            current_plan: What runs now.
            plan: The new plan.
            actions: The whole change list.
            reason_to_leave: What is wrong with staying on a server, if anything is.
            gains: What the steps gain that no rule or limit demands.
        """
        self._problem = problem
        self._current_plan = current_plan
        self._plan = plan
        self._reason_to_leave = reason_to_leave
        self._gains = gains

        able = {site: size for site, size in current_plan.pool_sizes.items() if pool_can_run(problem, site)}
        self._sizes_before = _by_pool(problem, able)
        self._sizes_after = _by_pool(problem, plan.pool_sizes)
        self._rates = pool_rates(problem, plan.routes)

        steps_of = defaultdict(list)
        for action in actions:
            function, server = _site_of(action)
            if action.instance and function in problem.site_pools and pool_can_run(problem, (function, server)):
                steps_of[function, problem.pool_host(function, server)].append(action)

        self._reasons: dict[Action, str] = {}
        for pool, steps in steps_of.items():
            self._explain_site_pool(pool, steps)

    def reason_for(self, action: Action) -> str:
        """Return why a pooled instance starts or stops, with its id."""
        function, server = site = _site_of(action)
        if function in self._problem.site_pools:
            unable = f"cannot run {function}" if server in self._problem.network.server else "is gone"
            reason = self._reasons.get(action, f"server {server} {unable}")
            return f"{reason} ({action.instance})"

        sizes = f"from {self._current_plan.pool_sizes[site]} to {self._plan.pool_sizes[site]}"
        load = bit_rate(self._rates.get(site, 0.0))
        if action.action is Verb.STOP:
            gain = self._reason_to_leave(server)
            if gain is None and pool_can_run(self._problem, site):
                gain = f"the stop {self._gains.saving(action)}"
            return f"its pool shrinks {sizes}: it carries {load}, and {gain or 'cannot run there'} ({action.instance})"
        if site not in self._rates and self._keeps_minimum(site):
            return f"stands by, for {MINIMUM_RULE_NAMES}: {action.instance}"
        return f"its pool grows {sizes}: to carry {load} ({action.instance})"

    def _explain_site_pool(self, pool: PoolId, steps: Sequence[Action]) -> None:
        """Give each step of one pool its reason. Its first starts are growth, and the others replace its stops."""
        temporary = {step.instance for step in steps if step.temporary}
        lasting = []
        for step in steps:
            if step.instance not in temporary:
                lasting.append(step)
            elif step.temporary:
                self._reasons[step] = "stands in on spare room, so that its pool keeps carrying its load"
            else:
                self._reasons[step] = "only stood in while others made room"

        starts = [step for step in lasting if step.action is Verb.START]
        stops = [step for step in lasting if step.action is Verb.STOP]
        before = self._sizes_before[pool].total()
        after = self._sizes_after[pool].total()
        name = f"the pool of {pool_name(pool, self._problem.site_pools)}"

        growth = max(0, after - before)
        for number, step in enumerate(starts[:growth], start=before + 1):
            need = self._need_for(pool, number, _site_of(step))
            self._reasons[step] = f"{name} grows from {before} to {after}: {need}"

        shrinkage = max(0, before - after)
        for step in stops[:shrinkage]:
            load = f"it carries {bit_rate(self._rates[pool])}" if pool in self._rates else "it carries nothing"
            gain = self._reason_to_leave(step.server or "") or f"the stop {self._gains.saving(step)}"
            self._reasons[step] = f"{name} shrinks from {before} to {after}: {load}, and {gain}"

        for start, stop in zip(starts[growth:], stops[shrinkage:], strict=False):
            why = self._reason_to_replace(pool, _site_of(stop))
            self._reasons[start] = f"replaces one on {stop.server}: {why}"
            if start.step < stop.step:
                self._reasons[stop] = f"replaced by one on {start.server}: {why}"
            else:
                self._reasons[stop] = (
                    f"stops before its replacement on {start.server} starts, to make room; "
                    "the rest of its pool takes its traffic"
                )

    def _need_for(self, pool: PoolId, number: int, site: PoolSite) -> str:
        """Say what a pool needs its instance with this number for: the first need that fewer would not meet."""
        function, _ = pool
        rules = self._problem.rules
        needed = self._problem.pools[function].needed
        if pool in self._rates:
            rate = self._rates[pool]
            if number <= needed(rate):
                return f"to carry {bit_rate(rate)}"
            if number <= needed(rate / rules.fill):
                return f"to carry {bit_rate(rate)} within fill {rules.fill:g}"
            if number <= needed(rate) + self._largest_loss(self._sizes_after[pool]):
                return f"a spare for the loss of a {rules.survive}, at {bit_rate(rate)}"

        if pool in self._worst_failures:
            rate, failed = self._worst_failures[pool]
            if number <= needed(rate):
                return f"room for the traffic that comes if {rules.survive} {failed} is lost"
        if self._keeps_minimum(site):
            return f"to keep {MINIMUM_RULE_NAMES} {fewest_instances(self._problem, self._problem.function[function])}"
        relief = self._gains.relief([f"pool {pool_name(pool, self._problem.site_pools)}"])
        headroom = f"headroom above the {bit_rate(self._rates.get(pool, 0.0))} planned for"
        return f"{headroom}, which {relief}" if relief else headroom

    def _reason_to_replace(self, pool: PoolId, old_site: PoolSite) -> str:
        """Say why an instance leaves its server for another at the same site."""
        function, server = old_site
        if reason := self._reason_to_leave(server):
            return reason

        sizes = self._sizes_before[pool]
        loss = self._largest_loss(sizes)
        if pool in self._rates and loss > self._largest_loss(self._sizes_after[pool]):
            left = self._sizes_after[pool].total() - loss
            if left < self._problem.pools[function].needed(self._rates[pool]):
                return f"spreads the pool, so that it survives the loss of a {self._problem.rules.survive}"
        if function in self._below_minimum:
            return f"spreads the pool, to keep {MINIMUM_RULE_NAMES}"
        if server not in self._servers_in_use:
            return f"empties {server}"
        return self._gains.relief([f"server {server}"]) or f"leaves the room on {server} to other functions"

    def _largest_loss(self, sizes: Counter[str]) -> int:
        """Return the most instances that a pool on these servers loses in a failure that it must itself survive."""
        kind = self._problem.rules.survive
        if kind is None:
            return 0
        by_domain = Counter[str]()
        for server, size in sizes.items():
            by_domain[self._problem.network.server[server].domain(kind)] += size
        return max(by_domain.values(), default=0) if kind == "server" or len(by_domain) > 1 else 0

    def _keeps_minimum(self, site: PoolSite) -> bool:
        """Return whether the new plan would be below a function's minimum without its instances on this server."""
        name, server = site
        function = self._problem.function[name]
        if fewest_instances(self._problem, function) == 1 or self._current_plan.pool_sizes[site]:
            return False
        others = [host for pooled, host in self._plan.pool_sizes if pooled == name and host != server]
        return missing_instances(self._problem, function, others) > 0

    @cached_property
    def _below_minimum(self) -> set[str]:
        """Return the site-wide functions that the current plan runs in too few places."""
        below = set()
        for name in self._problem.site_pools:
            servers = [server for pooled, server in self._current_plan.pool_sizes if pooled == name]
            if missing_instances(self._problem, self._problem.function[name], servers):
                below.add(name)
        return below

    @cached_property
    def _servers_in_use(self) -> set[str]:
        return {instance.server for instance in self._plan.instances} | {server for _, server in self._plan.pool_sizes}

    @cached_property
    def _worst_failures(self) -> dict[PoolId, tuple[float, str]]:
        """Return the most Mbit/s that a fallback brings to each pool, with the failure that does so."""
        worst: dict[PoolId, tuple[float, str]] = {}
        for fallback in self._plan.fallbacks:
            demands = dict.fromkeys(route.demand for route in fallback.routes)
            left = pool_rates(self._problem, (route for name in demands for route in self._plan.routes_of[name]))
            for pool, rate in pool_rates(self._problem, fallback.routes).items():
                total = self._rates.get(pool, 0.0) - left.get(pool, 0.0) + rate
                if pool not in worst or total > worst[pool][0]:
                    worst[pool] = (total, fallback.failed)
        return worst


def _site_of(action: Action) -> PoolSite:
    return action.function or "", action.server or ""


def _by_pool(problem: Problem, sizes: dict[PoolSite, int]) -> dict[PoolId, Counter[str]]:
    """Count each pool's instances on each server."""
    by_pool: dict[PoolId, Counter[str]] = defaultdict(Counter)
    for (function, server), size in sizes.items():
        by_pool[function, problem.pool_host(function, server)][server] = size
    return by_pool
