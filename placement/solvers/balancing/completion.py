"""From routes to a valid plan: pools and fallbacks are added, and traffic is given up where there is no room."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

from placement.model.checker import check
from placement.model.outages import after_failure, demands_hit
from placement.model.plan import Fallback, Plan, PoolId, PoolSite, pool_counts, pool_rates
from placement.model.problem import Problem
from placement.model.rule_types import Violation
from placement.model.rulebook import held_pools
from placement.solvers.balancing.fallbacks import find_fallbacks
from placement.solvers.balancing.packing import Need, Packing, pool_needs
from placement.solvers.balancing.risk import at_peak_rates, best_sizes
from placement.solvers.conflicts import required_standby
from placement.solvers.search.uncertainty import Uncertainty
from placement.solvers.standby import without_needless_standby
from placement.solvers.support import may_stand_by

_SPARE_SHARES = (0.0, 0.1, 0.2, 0.35, 0.6)  # of a pool's need, that are tried in turn as its room for failures
_MOST_TIGHTENINGS = 8
_HAIR = 1e-9


@dataclass
class Completion:
    """Makes a valid plan from routes, and notes what stood in the way.

    Attributes:
        problem: The problem. With scenarios, its rates are lowered where a pool cannot get the instances that it needs.
        previous: The current plan.
        uncertainty: The scenarios for which pools get spare instances, if there are any.
        running: Pooled instances that the plan has in any case, by function and server.
        short: For each pool that lacked room at first, the Mbit/s that it could carry.
        lacks_fallbacks: Whether demands were given up because a failure left them no route.
        violations: What else the first complete plan broke.
    """

    problem: Problem
    previous: Plan
    uncertainty: Uncertainty | None = None
    running: Mapping[PoolSite, int] = field(default_factory=dict)
    short: dict[PoolId, float] = field(default_factory=dict)
    lacks_fallbacks: bool = False
    violations: Sequence[Violation] = ()

    def complete(self, draft: Plan) -> Plan:
        """Return a valid plan with as many of the draft's routes as could be kept."""
        while True:
            plan, given_up = self._try(draft)
            if plan is not None:
                return plan
            if not draft.routes:
                problem = self.problem
                held = held_pools(problem, self.previous)
                return Plan.serving(problem, (), held, standby=required_standby(problem, self.previous))
            draft = self._without(draft, given_up)

    def complete_whole(self, draft: Plan) -> Plan | None:
        """Return a valid plan with all of the draft's routes at the problem's rates, or None if none is found."""
        return self._try(draft)[0]

    def _try(self, draft: Plan) -> tuple[Plan | None, Collection[str]]:
        """Return the complete plan, or else None and the demands to give up before trying again."""
        packing = self.pack(draft)
        if packing.short:
            self.short = self.short or packing.short
            return None, self._relieve(draft, packing.short)

        fallbacks: Sequence[Fallback] = ()
        if self.problem.rules.survive and demands_hit(self.problem, self._plan(draft, packing, ())):
            packing, fallbacks, given_up = self._with_fallbacks(draft, packing)
            if given_up:
                self.lacks_fallbacks = True
                return None, given_up

        candidates = [self._plan(draft, packing, fallbacks)]
        if self.uncertainty is not None and self.problem.pools:
            if draft.instances:
                packing.leave_room_for(at_peak_rates(self.problem, self.uncertainty))
            packing.add_spares(best_sizes(self.problem, self.previous, draft, self.uncertainty))
            candidates.insert(0, self._plan(draft, packing, fallbacks))
        for plan in candidates:
            violations = check(self.problem, plan, self.previous).violations
            if not violations:
                return plan, ()
        self.violations = self.violations or violations
        return None, self._culprits(plan, violations[0])

    def pack(self, draft: Plan, fallbacks: Sequence[Fallback] = ()) -> Packing:
        """Pack the pools for a draft's routes and fallbacks: spread out, or else tightly, or else in turns.

        If they can, they leave the services' own instances the room that those need at the peak.
        """
        problem = self.problem
        emergencies = [after_failure(problem, draft, fallback) for fallback in fallbacks]
        needs = pool_needs(problem, draft, emergencies)
        price = self.uncertainty.move if self.uncertainty else 0.0

        def packed(*, tightly: bool = False, peak: Problem | None = None, contested: Collection[str] = ()) -> Packing:
            packing = Packing(problem, self.previous, draft, emergencies, change_price=price, tightly=tightly)
            packing.include(self.running)
            if peak:
                packing.leave_room_for(peak)
            packing.provide(needs, contested)
            return packing

        if self.uncertainty and draft.instances:
            peak = at_peak_rates(problem, self.uncertainty)
            for tightly in (False, True):
                packing = packed(tightly=tightly, peak=peak)
                if not packing.short:
                    return packing

        spread = packed()
        if not spread.short:
            return spread
        tight = packed(tightly=True)
        if not tight.short:
            return tight
        in_turns = packed(contested={problem.node_of(*pool) for pool in spread.short})
        if not in_turns.short:
            return in_turns
        return min(spread, tight, in_turns, key=lambda packing: self._shortfall(needs, packing.short))

    def _shortfall(self, needs: Mapping[PoolId, Need], short: Mapping[PoolId, float]) -> float:
        """Add up the squares of the shares that pools lack. A chain carries only as much as its shortest pool."""
        wanted = {pool: needs[pool].running * self.problem.pools[pool[0]].size for pool in short}
        return sum((1 - short[pool] / wanted[pool]) ** 2 for pool in short if wanted[pool])

    def _plan(self, draft: Plan, packing: Packing, fallbacks: Sequence[Fallback]) -> Plan:
        plan = Plan.serving(self.problem, draft.routes, packing.sizes, standby=draft.standby)
        return replace(plan, fallbacks=tuple(fallbacks))

    def _with_fallbacks(self, draft: Plan, first: Packing) -> tuple[Packing, Sequence[Fallback], Collection[str]]:
        """Find fallbacks that need few further instances, and pack those. Also returns the demands that have none."""
        plan = self._plan(draft, first, ())
        for most in self._frugal_limits(draft):
            fallbacks, given_up = find_fallbacks(self.problem, plan, most)
            if not given_up:
                packing = self.pack(draft, fallbacks)
                if not packing.short:
                    return packing, fallbacks, ()

        rates = pool_rates(self.problem, draft.routes)
        most = {}
        for _ in range(_MOST_TIGHTENINGS):
            fallbacks, given_up = find_fallbacks(self.problem, plan, most)
            if given_up:
                return first, (), given_up
            packing = self.pack(draft, fallbacks)
            if not packing.short:
                return packing, fallbacks, ()
            most |= {pool: max(carried, rates.get(pool, 0.0)) for pool, carried in packing.short.items()}
        return first, (), self._least_valuable([route.demand for fallback in fallbacks for route in fallback.routes])

    def _frugal_limits(self, draft: Plan) -> Iterator[dict[PoolId, float]]:
        """Yield ever wider limits on the pools, so that failures share their spare instances and what runs is used."""
        problem = self.problem
        running = pool_counts(problem, self.running or self.previous.pool_sizes)
        needs = Counter({pool: need.running for pool, need in pool_needs(problem, draft).items()})
        closed = {
            (name, problem.pool_host(name, server)): 0 for name in problem.pools for server in problem.network.server
        }
        tried = [closed]
        for share in _SPARE_SHARES:
            most = closed | {pool: max(running[pool], ceil(needs[pool] * (1 + share))) for pool in needs | running}
            if most not in tried:
                tried.append(most)
                yield {pool: count * problem.pools[pool[0]].size for pool, count in most.items()}

    def _relieve(self, draft: Plan, short: Mapping[PoolId, float]) -> set[str]:
        """Lower the rates of short pools' traffic if there are scenarios. Else return the demands to reject."""
        problem = self.problem
        rates = pool_rates(problem, draft.routes)
        loads = {name: pool_rates(problem, routes) for name, routes in draft.routes_of.items()}
        lowered: dict[str, float] = {}
        given_up = set[str]()
        for pool, capacity in short.items():
            users = [name for name in loads if pool in loads[name]]
            if self.uncertainty is not None and 0 < capacity < rates[pool]:
                for name in users:
                    rate = problem.demand[name].rate * capacity / rates[pool]
                    lowered[name] = min(rate, lowered.get(name, rate))
                continue

            left = rates[pool]
            for name in sorted(users, key=self._value_a_mbit):
                given_up.add(name)
                left -= loads[name][pool]
                if capacity and left <= capacity:
                    break
        self.problem = problem.with_rates(lowered)
        return given_up

    def _culprits(self, plan: Plan, violation: Violation) -> list[str]:
        """Choose demands to give up for a violation that packing did not foresee, such as a delay."""
        if violation.kind == "demand":
            return [violation.name]
        users = [route.demand for route in plan.routes if violation.name in route.servers]
        changed = [name for name, routes in plan.routes_of.items() if self.previous.routes_of.get(name) != routes]
        return self._least_valuable(users or changed or list(plan.routes_of))

    def _least_valuable(self, demands: Collection[str]) -> list[str]:
        """Return the tenth of some demands that costs least to reject for its traffic, and at least one."""
        ranked = sorted(set(demands), key=self._value_a_mbit)
        return ranked[: ceil(len(ranked) / 10)]

    def _value_a_mbit(self, name: str) -> tuple[float, str]:
        """Return a sort key: the cost of rejecting a demand for each Mbit/s, and then its name."""
        demand = self.problem.demand[name]
        return self.problem.rejection_cost(demand) / max(demand.rate, _HAIR), name

    def _without(self, draft: Plan, demands: Collection[str]) -> Plan:
        """Return the draft without these demands. Instances that they leave empty stop, unless a rule needs them."""
        problem = self.problem
        routes = [route for route in draft.routes if route.demand not in demands]
        standby = [instance for instance in draft.instances if may_stand_by(problem, self.previous, instance)]
        return without_needless_standby(problem, Plan.serving(problem, routes, standby=standby), self.previous)


def with_spares_and_fallbacks(problem: Problem, plan: Plan, previous: Plan | None) -> Plan:
    """Return a plan with what the rule `survive` needs: further pooled instances, and the routes after each failure."""
    return Completion(problem, previous or Plan(), running=plan.pool_sizes).complete(plan)
