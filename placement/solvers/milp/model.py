"""The MILP's variables: flows, instances and utilisations. Rules and costs are added to it by `rules`."""

from collections import defaultdict
from collections.abc import Callable
from itertools import count
from math import inf

from pulp import LpAffineExpression, LpConstraint, LpConstraintEQ, LpConstraintGE, LpConstraintLE, LpProblem, LpVariable

from placement.model.network import Hop
from placement.model.plan import Instance, Plan, Slot
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.milp.flows import Flow, Terms


class OutOfTime(Exception):
    """The clock ran out while the model was being built."""


def scaled(terms: Terms, factor: float) -> Terms:
    return [(variable, factor * weight) for variable, weight in terms]


def _summed(terms: Terms) -> LpAffineExpression:
    weights: dict[LpVariable, float] = defaultdict(float)
    for variable, weight in terms:
        weights[variable] += weight
    return LpAffineExpression([term for term in weights.items() if term[1]])


class Model:
    def __init__(self, problem: Problem, previous: Plan | None, clock: Clock) -> None:
        self.problem, self.previous, self._clock = problem, previous or Plan(), clock
        self.lp, self._names = LpProblem("placement"), count()
        self.flows: dict[str, list[Flow]] = {}  # by service
        self.active: dict[str, LpVariable] = {}  # whether a service serves any demand
        self.opened: dict[Slot, dict[str, LpVariable]] = defaultdict(dict)  # by server
        self.users: dict[Instance, dict[Flow, Terms]] = defaultdict(lambda: defaultdict(list))
        self.link_load: dict[Hop, Terms] = defaultdict(list)
        self.utilisation: dict[str, LpVariable] = {}  # at least each limited server's
        self.cost: Terms = []
        for service in problem.services:
            self.flows[service.id] = [self._flow(Flow(problem, demand, self.variable)) for demand in service.demands]
            self.active[service.id] = self.any_of(
                [[(chosen, 1.0) for *_, chosen in flow.options] for flow in self.flows[service.id]]
            )
        for instance, users in self.users.items():
            self.opened[instance.slot][instance.server] = self.any_of(list(users.values()))

    def variable(self, *, whole: bool = True, most: float | None = 1.0) -> LpVariable:
        """Named by number, because PuLP makes different names equal."""
        return self.lp.add_variable(f"v{next(self._names)}", 0, most, "Integer" if whole else "Continuous")

    def any_of(self, conditions: list[Terms]) -> LpVariable:
        """A variable that is 1 exactly when one of these sums is. Each sum is 0 or 1."""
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
                self.lp.addConstraint(LpConstraint(_summed(terms), sense, rhs=limit))

    def minimise(self) -> None:
        self.lp.setObjective(_summed(self.cost))

    def rate(self, instance: Instance) -> Terms:
        """The traffic that enters an instance."""
        return [t for flow, terms in self.users[instance].items() for t in scaled(terms, flow.rates[instance.position])]

    def migrations(self, service: str) -> Terms:
        terms: Terms = []
        for position in range(len(self.problem.service[service].chain)):
            before, opened = self.previous.hosts.get((service, position), []), self.opened[service, position]
            terms += [(self.active[service], len(before)), *((opened[name], -1.0) for name in before if name in opened)]
        return terms

    def plan(self, is_set: Callable[[LpVariable], bool]) -> Plan:
        routes = (flow.route(is_set) for flows in self.flows.values() for flow in flows)
        return Plan.serving(self.problem, filter(None, routes))

    def start_values(self, plan: Plan) -> Terms:
        flows = (flow for flows in self.flows.values() for flow in flows)
        return [term for flow in flows for term in flow.start_values(plan.route.get(flow.demand.id))]

    def _flow(self, flow: Flow) -> Flow:
        for row in flow.conservation():
            self.require(*row)
        for crossing in flow.crossings:
            self.link_load[crossing.link.source, crossing.link.target].append((crossing.used, flow.rates[crossing.leg]))
        for visit in flow.visits:
            self.users[Instance(flow.service.id, visit.position, visit.server.id)][flow].append((visit.used, 1.0))
        return flow
