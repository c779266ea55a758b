"""The rule `survive` in the MILP: a copy of the variables for each failure, tied to the plan where that is not hit."""

from dataclasses import replace
from functools import cache

from pulp import LpVariable

from placement.model.outages import failure_domains, in_emergency, rerouting_failures
from placement.model.plan import Instance
from placement.solvers.milp.flows import Flow, Visit
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.pools import outlast, sizes_left
from placement.solvers.milp.terms import Terms, scaled, sum_of

_EXPOSURE = 1e-3  # among the `changes`, of each failure that hits a split demand, so that no token share is left


def survive(model: Formulation) -> None:
    """Put a copy of the variables into `model.failures` for each failure that can change a route.

    The builder goes on to add the limits and the other rules to each copy.
    """
    posed = model.posed
    if not posed.rules.survive:
        return

    stands_by: dict[Instance, Terms] = {}
    for instance in model.spares:
        uses = list(model.users[instance].values())
        in_use = model.any_share(uses) if model.is_split(instance) else model.any_of(uses)
        stands_by[instance] = [(model.is_open(instance), 1.0), (in_use, -1.0)]

    emergency = in_emergency(posed)
    rerouting = rerouting_failures(posed)
    for failed, down in failure_domains(posed).items():
        if failed not in rerouting:
            outlast(model, down)
            continue
        rules = replace(emergency.rules, drain=(*emergency.rules.drain, *down))
        problem = replace(emergency, weights={}, rules=rules)
        spares = [instance for instance in model.spares if instance.server not in down]
        after = model.failures[failed] = model.variant(problem, spares)

        failure = _Failure(model, down)
        for flow, rerouted in zip(model.every_flow(), after.every_flow(), strict=True):
            failure.keep_routes_unless_hit(flow, rerouted)
        for instance in spares:
            model.require([*stands_by[instance], (after.is_open(instance), -1.0)], most=0.0)


class _Failure:
    """The loss of some servers, and the rows that say which demands it hits."""

    def __init__(self, model: Formulation, down: list[str]) -> None:
        self._model = model
        self._down = down
        self._nodes = {model.problem.network.server[server].node for server in down}
        self._is_wiped_out = cache(self._add_wiped_out)

    def keep_routes_unless_hit(self, flow: Flow, rerouted: Flow) -> None:
        """Serve a demand afterwards exactly if it was before, and in the same way unless the failure hits it."""
        model = self._model
        model.require([(flow.rejected, 1.0), (rerouted.rejected, -1.0)], least=0.0, most=0.0)
        losses = list(filter(None, (self._loss(flow, visit) for visit in flow.visits)))
        hit = model.any_share(losses) if flow.is_split else model.any_of(losses)
        if flow.is_split:
            model.changes.append((hit, _EXPOSURE))

        for before, after in dict.fromkeys([(flow, rerouted), *zip(flow.ways, rerouted.ways, strict=True)]):
            afterwards = after.choices_beside(before)
            for choice, used in before.choices_beside(after).items():
                model.require([*used, *scaled(afterwards.get(choice, []), -1.0), (hit, -1.0)], most=0.0)

    def _loss(self, flow: Flow, visit: Visit) -> Terms:
        """Return the share of a demand that loses its function at this visit. There are no terms if none can."""
        model = self._model
        function = flow.service.chain[visit.position]
        if function not in model.problem.site_pools:
            return [(visit.used, 1.0)] if visit.server.id in self._down else []

        node = visit.server.node
        if model.posed.rules.survive == "server" or node not in self._nodes:
            return []
        if not sizes_left(model, function, node, self._down):
            return [(visit.used, 1.0)]
        lost = model.variable(whole=not flow.is_split)
        for condition in (visit.used, self._is_wiped_out(function, node)):
            model.require([(lost, 1.0), (condition, -1.0)], most=0.0)
        return [(lost, 1.0)]

    def _add_wiped_out(self, function: str, node: str) -> LpVariable:
        """Add a binary variable that can be 1 only if a site-wide pool has no instance in the node's other zones."""
        model = self._model
        left = sizes_left(model, function, node, self._down)
        most = model.largest_pool(function) * len(left)
        wiped_out = model.variable()
        model.require([*sum_of(left), (wiped_out, most)], most=most)
        return wiped_out
