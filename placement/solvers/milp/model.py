"""The MILP's variables for flows and instances, and the means to add rows and costs over them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from math import inf

from pulp import LpConstraint, LpConstraintEQ, LpConstraintGE, LpConstraintLE, LpProblem, LpVariable

from placement.model.changes import move_price
from placement.model.checker import check, route_violation
from placement.model.function import Function
from placement.model.network import Hop
from placement.model.plan import Instance, Plan, PoolId, PoolSite, Route, Slot
from placement.model.problem import Problem
from placement.model.rulebook import held_pools
from placement.model.service import Service
from placement.solvers.base import Clock
from placement.solvers.conflicts import required_standby
from placement.solvers.milp.flows import Flow, Strand
from placement.solvers.milp.reach import Reachability, count_strands, needs_strands
from placement.solvers.milp.shares import Value, read_routes, start_values, strand_rows
from placement.solvers.milp.terms import Terms, as_expression, scaled
from placement.solvers.standby import standby_options
from placement.solvers.support import absorb_fill_and_drain

_MANY_DEMANDS = 9  # an instance that this many could share is worth branching on first
_LEAST_SHARE = 1e-4  # of a split demand, where it matters to a fallback whether it uses a server at all


class OutOfTime(Exception):
    """The clock ran out while a program was being built, or its relaxation solved."""


class Formulation:
    """The variables of one time slot, in a program that other slots may share.

    Attributes:
        lp: The whole program.
        cost: The terms of its objective. They take effect with `minimise`.
        changes: Terms that grow as shares and pools leave the previous plan's. They only break ties.
        posed: The slot's problem as it was given.
        problem: The same problem with `fill` and `drain` absorbed into its capacities. The rows are about this one.
        previous: The plan before the first slot. It is empty in later slots.
        previous_routes: By split demand, its previous routes if they are all still possible.
        earlier: The slot before this one, if any.
        normal: The variables of the plan itself, if these are for the plan after a failure.
        flows: By service, the flow of each demand.
        relaxed_demands: The split demands that have no strands.
        opened: By chain position and server, whether an instance runs there.
        running: By chain position, whether it has any instance of its own.
        users: By instance and flow, whether the flow uses the instance.
        spares: The instances that may stand by.
        sized_pools: The pooled functions whose numbers of instances do not follow from the routes.
        pool_load: By function and load balancer, the Mbit/s that enter a pool.
        pool_size: By function and server, the number of pooled instances.
        pool_gain: By function and server, a variable that is at least the number of new instances.
        pool_grows: By function and load balancer, whether a pool grows. It is there only if that delays traffic.
        link_load: By link, the Mbit/s that cross it.
        utilisation: By limited server, a variable that is at least its utilisation, where that causes delay.
        switches: The yes-or-no choices that many demands share: whether a server runs, or an instance with many users.
        failures: By failed server, node or zone, the variables of the plan after that failure.
    """

    def __init__(
        self,
        slots: Sequence[Problem],
        previous: Plan | None,
        clock: Clock,
        earlier: "Formulation | None",
        stranded: Collection[str] = (),
    ) -> None:
        """Add the variables of the first time slot to a new program, or those of the next to `earlier`'s.

        The split demands in `stranded` get strands, as do those that always need them.
        """
        self._slots = slots
        self._clock = clock
        self.previous = previous or Plan()
        self.earlier = earlier
        self.normal: Formulation | None = None
        self._stranded = stranded
        self._strand_counts: dict[str, int] = {}  # by demand; a flow has as many after each failure
        if earlier is None:
            self.lp = LpProblem("placement")
            self.cost: Terms = []
            self._names: Iterator[int] = count()
            self._slot_number: int = 0
        else:
            self.lp = earlier.lp
            self.cost = earlier.cost
            self._names = earlier._names
            self._slot_number = earlier._slot_number + 1

        problem = slots[self._slot_number]
        self.sized_pools = _sized_pools(problem, self.previous)
        self._add_variables(problem, standby_options(problem, self.previous))

    def variant(self, problem: Problem, spares: Sequence[Instance]) -> "Formulation":
        """Add a second set of variables to the same program, for a problem with no previous plan and no costs."""
        other = copy(self)
        other.previous = Plan()
        other.cost = []
        other.normal = self
        other._add_variables(problem, spares)
        return other

    def variable(self, *, whole: bool = True, most: float | None = 1.0) -> LpVariable:
        """Add a variable from 0 to `most`, or without a limit if that is None. By default it is binary."""
        name = f"v{next(self._names)}"  # A number, because PuLP makes different names equal.
        return self.lp.add_variable(name, 0, most, "Integer" if whole else "Continuous")

    def require(self, terms: Terms, least: float = -inf, most: float = inf) -> None:
        """Add the rows that keep a sum of terms from `least` to `most`.

        Raises:
            OutOfTime: If the clock has run out.
        """
        if not self._clock.remaining:
            raise OutOfTime

        sides = [(LpConstraintEQ, most)] if least == most else [(LpConstraintGE, least), (LpConstraintLE, most)]
        for sense, limit in sides:
            if abs(limit) < inf:
                self.lp.addConstraint(LpConstraint(as_expression(terms), sense, rhs=limit))

    def any_of(self, conditions: list[Terms]) -> LpVariable:
        """Return a binary variable that is 1 exactly when one of these sums is. Each sum must be 0 or 1."""
        match conditions:
            case [[(only, 1.0)]] if only.cat == "Integer":
                return only

        result = self.variable()
        if len(conditions) > 1:
            for terms in conditions:
                self.require([*terms, (result, -1.0)], most=0.0)
        together = [term for terms in conditions for term in terms]
        self.require([*together, (result, -1.0)], least=0.0, most=0.0 if len(conditions) == 1 else inf)
        return result

    def any_share(self, shares: list[Terms]) -> LpVariable:
        """Return a binary variable that is 1 exactly when one of these shares is above 0.

        Together they are then at least `_LEAST_SHARE`, since no program can tell ever smaller ones from none.
        """
        result = self.variable()
        for terms in shares:
            self.require([*terms, (result, -1.0)], most=0.0)
        together = [term for terms in shares for term in terms]
        self.require([*together, (result, -_LEAST_SHARE)], least=0.0)
        return result

    def rounded_up(self, share: LpVariable) -> LpVariable:
        """Return a binary variable that is at least this share, which is itself if it is whole."""
        if share.cat == "Integer":
            return share
        result = self.variable()
        self.require([(share, 1.0), (result, -1.0)], most=0.0)
        return result

    def minimise(self) -> None:
        """Make the terms that are now in `cost` the program's objective."""
        self.lp.setObjective(as_expression(self.cost))

    def every_flow(self) -> Iterator[Flow]:
        """Yield the flow of each demand, service by service."""
        for flows in self.flows.values():
            yield from flows

    def every_way(self) -> Iterator[Flow]:
        """Yield each flow for which the limits on single routes are stated."""
        for flow in self.every_flow():
            yield from flow.ways

    def function(self, service: str, position: int) -> Function:
        """Return the function at a position of a service's chain."""
        return self.problem.function[self.problem.service[service].chain[position]]

    def is_open(self, instance: Instance) -> LpVariable:
        """Return the variable that says whether an instance runs."""
        return self.opened[instance.slot][instance.server]

    def rate(self, instance: Instance) -> Terms:
        """Return the terms for the Mbit/s that enter an instance."""
        rate: Terms = []
        for flow, uses in self.users[instance].items():
            rate += scaled(uses, flow.intakes[instance.position])
        return rate

    def migrated_from(self, slot: Slot) -> Terms:
        """Return the terms that count a position's previous instances that no longer run, while any other does."""
        before = self.previous.hosts.get(slot, [])
        opened = self.opened[slot]
        kept = [(opened[server], -1.0) for server in before if server in opened]
        return [(self.running[slot], len(before)), *kept]

    def migrations(self, service: str) -> Terms:
        """Return the terms that count a service's migrations."""
        migrations: Terms = []
        for position in range(len(self.problem.service[service].chain)):
            if (service, position) in self.running:
                migrations += self.migrated_from((service, position))
        return migrations

    def largest_pool(self, function: str) -> int:
        """Return the most instances of a function that one server could need, in any time slot of the program."""
        rates = []
        for problem in self._slots:
            for service in problem.services:
                for name, gain in zip(service.chain, problem.gains(service).intakes, strict=True):
                    if name == function:
                        rates.append(gain * sum(demand.rate for demand in service.demands))
        needed = self.problem.pools[function].needed(sum(rates))
        if function not in self.sized_pools:
            return needed
        return max([needed, *(size for (name, _), size in self.previous.pool_sizes.items() if name == function)])

    @cached_property
    def cost_of_nothing(self) -> float:
        """The objective of a valid plan that serves nothing."""
        held = held_pools(self.posed, self.previous)
        nothing = Plan.serving(self.posed, (), held, standby=required_standby(self.posed, self.previous))
        return check(self.posed, nothing, self.previous).objective

    def plan(self, value: Value, *, idle: bool = False) -> Plan:
        """Read the plan from a solution, without checking it. A demand that has too many routes is rejected.

        Args:
            value: Gives each variable's value in the solution.
            idle: Whether all pools keep the instances that the solution has, and not only the `sized_pools`.
        """
        routes = []
        for name, own in self.routes(value).items():
            if len(own) <= self.problem.service_of[name].split:
                routes += own
        return self.plan_with(routes, value, idle=idle)

    def routes(self, value: Value) -> dict[str, list[Route]]:
        """Read each served demand's routes from a solution. One of the `relaxed_demands` can have too many."""
        routes = {}
        for flow in self.every_flow():
            name = flow.demand.id
            if own := read_routes(flow, value, self.previous_routes.get(name, ())):
                pooled = self.problem.pooled_positions(flow.service)
                routes[name] = [replace(route, pooled=pooled) for route in own]
        return routes

    def plan_with(self, routes: Iterable[Route], value: Value, *, idle: bool = False) -> Plan:
        """Return the plan that has these routes, and a solution's pools and standby instances. See `plan`."""
        sizes = {
            site: round(value(size)) for site, size in self.pool_size.items() if idle or site[0] in self.sized_pools
        }
        standby = [spare for spare in self.spares if value(self.is_open(spare)) > 0.5]
        return Plan.serving(self.problem, routes, sizes, standby=standby)

    def start_values(self, plan: Plan) -> Terms:
        """Return the values that stand for a plan's routes, and for the instances that those do not settle.

        HiGHS works out the others.
        """
        values: Terms = []
        for flow in self.every_flow():
            values += start_values(flow, plan.routes_of.get(flow.demand.id, ()))

        running = set(plan.instances)
        unsettled = dict.fromkeys([*self.spares, *filter(self.is_split, self.users)])
        values += [(self.is_open(instance), instance in running) for instance in unsettled]
        for site, size in self.pool_size.items():
            if site[0] in self.sized_pools:
                values.append((size, min(size.upBound, plan.pool_sizes[site])))
        return values

    def is_split(self, instance: Instance) -> bool:
        """Return whether an instance's service has split demands."""
        return self.problem.service[instance.service].split > 1

    def _add_variables(self, posed: Problem, spares: Sequence[Instance]) -> None:
        """Start every table afresh, and add the variables of the flows and the instances."""
        self.posed = posed
        self.problem = absorb_fill_and_drain(posed)
        self.spares = dict.fromkeys(spares)
        self.changes: Terms = []
        self.previous_routes: dict[str, Sequence[Route]] = {}
        self.flows: dict[str, list[Flow]] = {}
        self.opened: dict[Slot, dict[str, LpVariable]] = defaultdict(dict)
        self.running: dict[Slot, LpVariable] = {}
        self.users: dict[Instance, dict[Flow, Terms]] = defaultdict(lambda: defaultdict(list))
        self.pool_load: dict[PoolId, Terms] = defaultdict(list)
        self.pool_size: dict[PoolSite, LpVariable] = {}
        self.pool_gain: dict[PoolSite, LpVariable] = {}
        self.pool_grows: dict[PoolId, LpVariable] = {}
        self.link_load: dict[Hop, Terms] = defaultdict(list)
        self.utilisation: dict[str, LpVariable] = {}
        self.switches: list[LpVariable] = []
        self.failures: dict[str, Formulation] = {}

        reachability = Reachability(self.problem)
        for service in self.problem.services:
            self._add_service(service, reachability)
        for instance in dict.fromkeys([*self.users, *spares]):
            self._add_instance(instance)
        self.relaxed_demands = frozenset(flow.demand.id for flow in self.every_flow() if flow.is_relaxed)

        # A position that may stand by can run while its service serves nothing.
        for slot in dict.fromkeys(instance.slot for instance in spares):
            serving = self.running[slot]
            self.running[slot] = self.any_of([[(runs, 1.0)] for runs in self.opened[slot].values()])
            self.require([(serving, 1.0), (self.running[slot], -1.0)], most=0.0)  # implied, but it tightens the bound

    def _add_service(self, service: Service, reachability: Reachability) -> None:
        """Add a flow for each of its demands. Its positions run when any of those is served."""
        flows = []
        for demand in service.demands:
            variable = partial(self.variable, whole=service.split == 1)
            flow = Flow(self.problem, demand, reachability, self.variable(), variable)
            for row in flow.conservation():
                self.require(*row)
            self._record_loads(flow)
            if demand.id in self._stranded or needs_strands(self._slots[self._slot_number], service):
                self._add_strands(flow, reachability)
            if flow.is_split:
                self._note_shifts(flow)
            flows.append(flow)
        self.flows[service.id] = flows

        serving = self.any_of([flow.served() for flow in flows])
        for position in range(len(service.chain)):
            if self.problem.has_slot((service.id, position)):
                self.running[service.id, position] = serving

    def _add_strands(self, flow: Flow, reachability: Reachability) -> None:
        """Make a split demand's flow the sum of as many whole routes as it may take, each with a share."""
        demand = flow.demand
        share = partial(self.variable, whole=False)
        for _ in range(self._strand_counts.setdefault(demand.id, count_strands(flow.service, len(flow.choices())))):
            way = Flow(self.problem, demand, reachability, self.variable(), self.variable)
            flow.strands.append(Strand(way, Flow(self.problem, demand, reachability, share(), share)))
        for row in strand_rows(flow):
            self.require(*row)

    def _note_shifts(self, flow: Flow) -> None:
        """Count among the `changes` the shares of a split demand that leave its previous servers and links."""
        routes = self.previous.routes_of.get(flow.demand.id, ())
        possible = [route for route in routes if route_violation(self.problem, route) is None]
        if not possible:
            return
        if len(possible) == len(routes) <= flow.service.split:
            pooled = self.problem.pooled_positions(flow.service)
            self.previous_routes[flow.demand.id] = [replace(route, pooled=pooled) for route in routes]

        for used, before in flow.start_values(possible):
            if before and used is not flow.rejected:
                shifted = self.variable(whole=False)
                self.require([(used, 1.0), (shifted, 1.0)], least=before)
                self.changes.append((shifted, 1.0))

    def _record_loads(self, flow: Flow) -> None:
        """Note what a flow may put on each link, pool and instance."""
        for crossing in flow.crossings:
            hop = (crossing.link.source, crossing.link.target)
            self.link_load[hop].append((crossing.used, flow.rates[crossing.leg]))
        for visit in flow.visits:
            function = flow.service.chain[visit.position]
            if function in self.problem.pools:
                self.pool_load[function, visit.server.id].append((visit.used, flow.intakes[visit.position]))
            else:
                instance = Instance(flow.service.id, visit.position, visit.server.id)
                self.users[instance][flow].append((visit.used, 1.0))

    def _add_instance(self, instance: Instance) -> None:
        """Add the variable for whether an instance runs: exactly when it has a user, unless it may stand by.

        With split demands it may run for nothing, too. That gains nothing unless it may stand by, and is not read.
        """
        uses = list(self.users[instance].values())
        if instance in self.spares or self.is_split(instance):
            runs = self.variable()
            for terms in uses:
                self.require([*terms, (runs, -1.0)], most=0.0)
        else:
            runs = self.any_of(uses)

        self.opened[instance.slot][instance.server] = runs
        if len(uses) >= _MANY_DEMANDS:
            self.switches.append(runs)


def _sized_pools(problem: Problem, previous: Plan) -> frozenset[str]:
    """Return the pooled functions that are site-wide, or for which a rule or a price can call for idle instances."""
    if problem.rules.survive or problem.rules.max_moves is not None or move_price(problem):
        return frozenset(problem.pools)
    spread = {name for name in problem.pools if problem.function[name].min_instances > 1}
    return problem.site_pools | spread | {name for name, _ in held_pools(problem, previous)}
