"""The MILP's variables: flows, instances and utilisations. Rules and costs are added to it by `rules`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import count
from math import inf

from pulp import LpAffineExpression, LpConstraint, LpConstraintEQ, LpConstraintGE, LpConstraintLE, LpProblem, LpVariable

from placement.model.checker import check
from placement.model.function import Function
from placement.model.network import Hop
from placement.model.plan import Instance, Plan, PoolSite, Slot
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.conflicts import required_standby
from placement.solvers.milp.flows import Flow, Terms
from placement.solvers.milp.reach import Reach
from placement.solvers.standby import standby_options
from placement.solvers.support import absorb_fill_and_drain

_MANY = 9  # demands


class OutOfTime(Exception):
    """The clock ran out while the model was being built."""


def scaled(terms: Terms, factor: float) -> Terms:
    return [(variable, factor * weight) for variable, weight in terms]


def summed(terms: Terms) -> LpAffineExpression:
    weights: dict[LpVariable, float] = defaultdict(float)
    for variable, weight in terms:
        weights[variable] += weight
    return LpAffineExpression([term for term in weights.items() if term[1]])


class Formulation:
    def __init__(
        self, slots: Sequence[Problem], previous: Plan | None, clock: Clock, earlier: "Formulation | None"
    ) -> None:
        """The variables of one time slot: the first, or the one after `earlier`, in the same program."""
        self.number: int = earlier.number + 1 if earlier else 0
        self.slots = slots
        self.previous = previous or Plan()
        self.earlier = earlier
        self._clock = clock
        self.lp: LpProblem = earlier.lp if earlier else LpProblem("placement")
        self._names: Iterator[int] = earlier._names if earlier else count()
        self.cost: Terms = earlier.cost if earlier else []
        self._add_variables(slots[self.number], standby_options(slots[self.number], self.previous))

    def variant(self, problem: Problem, spares: Sequence[Instance]) -> "Formulation":
        """Variables of their own, in the same program, for a problem with no previous plan and no costs."""
        other = copy(self)
        other.previous = Plan()
        other.cost = []
        other._add_variables(problem, spares)
        return other

    def _add_variables(self, posed: Problem, spares: Sequence[Instance]) -> None:
        self.posed = posed
        self.problem = problem = absorb_fill_and_drain(posed)
        self.spares = dict.fromkeys(spares)  # the instances that may stand by
        self.failures: dict[str, Formulation] = {}  # by the server, node or zone that has failed
        self.flows: dict[str, list[Flow]] = {}  # by service
        self.running: dict[Slot, LpVariable] = {}  # whether a position has any instance of its own
        self.opened: dict[Slot, dict[str, LpVariable]] = defaultdict(dict)  # by server
        self.users: dict[Instance, dict[Flow, Terms]] = defaultdict(lambda: defaultdict(list))
        self.pool_load: dict[PoolSite, Terms] = defaultdict(list)
        self.pool_size: dict[PoolSite, LpVariable] = {}
        self.pool_grows: dict[PoolSite, LpVariable] = {}  # only where that delays traffic
        self.switches: list[LpVariable] = []  # whether a server runs, or an instance that many demands could share
        self.link_load: dict[Hop, Terms] = defaultdict(list)
        self.utilisation: dict[str, LpVariable] = {}  # at least each limited server's
        reach = Reach(problem)
        for service in problem.services:
            flows = [self._flow(Flow(problem, demand, reach, self.variable)) for demand in service.demands]
            self.flows[service.id], active = flows, self.any_of([flow.served() for flow in flows])
            slots = [(service.id, position) for position in range(len(service.chain))]
            self.running |= dict.fromkeys(filter(problem.has_slot, slots), active)
        for instance in dict.fromkeys([*self.users, *spares]):
            self.opened[instance.slot][instance.server] = runs = self._instance(instance)
            if len(self.users[instance]) >= _MANY:
                self.switches.append(runs)
        for slot in dict.fromkeys(instance.slot for instance in spares):
            active = self.running[slot]
            self.running[slot] = self.any_of([[(variable, 1.0)] for variable in self.opened[slot].values()])
            self.require([(active, 1.0), (self.running[slot], -1.0)], most=0.0)  # implied, but it tightens the bound

    def variable(self, *, whole: bool = True, most: float | None = 1.0) -> LpVariable:
        """Named by number, because PuLP makes different names equal."""
        return self.lp.add_variable(f"v{next(self._names)}", 0, most, "Integer" if whole else "Continuous")

    def any_of(self, conditions: list[Terms]) -> LpVariable:
        """A variable that is 1 exactly when one of these sums is. Each sum is 0 or 1."""
        match conditions:
            case [[(only, 1.0)]] if only.cat == "Integer":
                return only
        result = self.variable()
        for terms in conditions if len(conditions) > 1 else ():
            self.require([*terms, (result, -1.0)], most=0.0)
        together = [term for terms in conditions for term in terms]
        self.require([*together, (result, -1.0)], least=0.0, most=0.0 if len(conditions) == 1 else inf)
        return result

    def require(self, terms: Terms, least: float = -inf, most: float = inf) -> None:
        if not self._clock.remaining:
            raise OutOfTime
        sides = [(LpConstraintEQ, most)] if least == most else [(LpConstraintGE, least), (LpConstraintLE, most)]
        for sense, limit in sides:
            if abs(limit) < inf:
                self.lp.addConstraint(LpConstraint(summed(terms), sense, rhs=limit))

    def minimise(self) -> None:
        self.lp.setObjective(summed(self.cost))

    def rate(self, instance: Instance) -> Terms:
        """The traffic that enters an instance."""
        users = self.users[instance].items()
        return [term for flow, terms in users for term in scaled(terms, flow.intakes[instance.position])]

    def function(self, service: str, position: int) -> Function:
        return self.problem.function[self.problem.service[service].chain[position]]

    def largest_pool(self, function: str) -> int:
        """No plan needs more instances in any slot of the program."""
        rates = [
            gain * sum(demand.rate for demand in service.demands)
            for slot in self.slots
            for service in slot.services
            for name, gain in zip(service.chain, slot.gains(service).intakes, strict=True)
            if name == function
        ]
        return self.problem.pools[function].needed(sum(rates))

    @cached_property
    def cost_of_nothing(self) -> float:
        """The objective of a valid plan that serves nothing."""
        nothing = Plan.serving(self.posed, (), standby=required_standby(self.posed, self.previous))
        return check(self.posed, nothing, self.previous).objective

    def every_flow(self) -> Iterator[Flow]:
        return (flow for flows in self.flows.values() for flow in flows)

    def gone(self, slot: Slot) -> Terms:
        """The previous instances of a position that no longer run, while any other does."""
        before = self.previous.hosts.get(slot, [])
        opened = self.opened[slot]
        return [(self.running[slot], len(before)), *((opened[name], -1.0) for name in before if name in opened)]

    def migrations(self, service: str) -> Terms:
        slots = [(service, position) for position in range(len(self.problem.service[service].chain))]
        return [term for slot in slots if slot in self.running for term in self.gone(slot)]

    def plan(self, value: Callable[[LpVariable], float], *, idle: bool = False) -> Plan:
        """The plan of a solution. With `idle`, pools keep the instances that it does not need."""
        routes = (flow.route(lambda variable: value(variable) > 0.5) for flow in self.every_flow())
        sizes = {site: round(value(size)) for site, size in self.pool_size.items() if idle}
        standby = [spare for spare in self.spares if value(self.opened[spare.slot][spare.server]) > 0.5]
        return Plan.serving(self.problem, filter(None, routes), sizes, standby=standby)

    def start_values(self, plan: Plan) -> Terms:
        routes = [term for flow in self.every_flow() for term in flow.start_values(plan.route.get(flow.demand.id))]
        running = set(plan.instances)
        return [*routes, *((self.opened[spare.slot][spare.server], spare in running) for spare in self.spares)]

    def _instance(self, instance: Instance) -> LpVariable:
        """Whether it runs: exactly when it has a user, unless it may stand by."""
        uses = list(self.users[instance].values())
        if instance not in self.spares:
            return self.any_of(uses)
        runs = self.variable()
        for terms in uses:
            self.require([*terms, (runs, -1.0)], most=0.0)
        return runs

    def _flow(self, flow: Flow) -> Flow:
        for row in flow.conservation():
            self.require(*row)
        for crossing in flow.crossings:
            self.link_load[crossing.link.source, crossing.link.target].append((crossing.used, flow.rates[crossing.leg]))
        for visit in flow.visits:
            if (name := flow.service.chain[visit.position]) in self.problem.pools:
                self.pool_load[name, visit.server.id].append((visit.used, flow.intakes[visit.position]))
            else:
                self.users[Instance(flow.service.id, visit.position, visit.server.id)][flow].append((visit.used, 1.0))
        return flow
