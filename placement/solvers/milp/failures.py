"""The rule `survive` in the MILP: a copy of the limits for each failure, tied to the plan where it is not hit."""

from collections.abc import Callable
from dataclasses import replace

from pulp import LpVariable

from placement.model.outages import demands_hit, failure_domains, fallback_with, in_emergency
from placement.model.plan import Instance, Plan
from placement.model.rules import Rules
from placement.solvers.milp.flows import Flow, Terms
from placement.solvers.milp.model import Formulation, scaled


def add_failures(model: Formulation) -> None:
    """Fills `model.failures`. The caller adds the limits to each."""
    posed = model.posed
    emergency = in_emergency(posed)
    idle: dict[Instance, Terms] = {}  # whether each instance stands by
    for instance in model.spares:
        in_use = model.any_of(list(model.users[instance].values()))
        idle[instance] = [(model.opened[instance.slot][instance.server], 1.0), (in_use, -1.0)]
    for failed, down in failure_domains(posed).items():
        problem = replace(emergency, weights={}, rules=Rules(drain=(*posed.rules.drain, *down)))
        spares = [instance for instance in model.spares if instance.server not in down]
        after = model.failures[failed] = model.variant(problem, spares)
        for flow, rerouted in zip(model.every_flow(), after.every_flow(), strict=True):
            _tie(model, flow, rerouted, down)
        for instance in spares:
            model.require([*idle[instance], (after.opened[instance.slot][instance.server], -1.0)], most=0.0)


def _tie(model: Formulation, flow: Flow, rerouted: Flow, down: list[str]) -> None:
    """A demand is served in both or in neither, and keeps its route unless that uses a server which is down."""
    model.require([(flow.rejected, 1.0), (rerouted.rejected, -1.0)], least=0.0, most=0.0)
    hit = [(model.any_of([[(visit.used, 1.0)] for visit in flow.visits if visit.server.id in down]), 1.0)]
    same = rerouted.choices()
    for choice, used in flow.choices().items():
        kept = [(same[choice], -1.0)] if choice in same else []
        model.require([(used, 1.0), *kept, *scaled(hit, -1.0)], most=0.0)


def with_its_fallbacks(model: Formulation, plan: Plan, value: Callable[[LpVariable], float]) -> Plan:
    """`plan` is that of the same solution."""
    posed = model.posed
    fallbacks = []
    for failed, demands in demands_hit(posed, plan).items():
        rerouted = model.failures[failed].plan(value).route
        fallbacks.append(fallback_with(posed, plan, failed, [rerouted[name] for name in demands]))
    return replace(plan, fallbacks=tuple(fallbacks))
