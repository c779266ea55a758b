"""What each move saves of the expected cost, and why. Both are found by taking the move back."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from placement.explain.move_reasons import Move
from placement.explain.risks import ScenariosByStep, name_of
from placement.model.actions import moves
from placement.model.checker import instance_violation, operator_violations
from placement.model.current_plan import left_alone
from placement.model.footprint import Row
from placement.model.network import EXCLUSIVE
from placement.model.plan import Instance, Plan
from placement.model.rulebook import closed_servers
from placement.model.usage import measure
from placement.planning.evaluator import Evaluator, Totals, only_services, overloaded_hour_price

_NOISE = 1e-9


def explain_savings(evaluator: Evaluator, steps: ScenariosByStep, current: Plan, plan: Plan) -> tuple[Move, ...]:
    """Return each move with its reason, and the expected cost that it saves before its own price. The best is first.

    Each is taken back with the other changes left in place, so the savings need not add up to that of the plan.
    Moves that carry the same demands are taken back together, and share their saving.
    """
    by_service = defaultdict(list)
    for instance, source in moves(current, plan).items():
        by_service[instance.service].append((instance, source))
    if not by_service:
        return ()

    unchanged = left_alone(evaluator.planner.rows.problem, current)
    totals = evaluator.totals(plan)
    rows = list(evaluator.loads(Plan()).index)
    rates = measure(evaluator.mean_problem, plan).instance_rate

    explained = []
    for service, own_moves in by_service.items():
        before = only_services(unchanged, {service})
        after = only_services(plan, {service})
        loads = evaluator.loads(after)
        for instance, source in own_moves:
            old = instance._replace(server=source)
            undone = _take_back(before, after, instance, old)
            undone_loads = evaluator.loads(undone)

            changed = loads.rows_unlike(undone_loads)  # Among thousands of capacities, a move touches a few.
            moved = totals.on_rows(changed)
            undone_totals = evaluator.totals(undone, undone_loads, changed)
            without = moved.swapped(evaluator.totals(after, loads, changed), undone_totals)
            cost = evaluator.cost(moved)
            cost_without = evaluator.cost(without)

            together = max(1, len(own_moves) - len(moves(current, undone)))
            saving = (cost_without.total - cost_without.moves - cost.total + cost.moves) / together
            comparison = _WithAndWithout(evaluator, steps, [rows[row] for row in changed], moved, without)
            reason = (
                _why_forced(evaluator, old, after, undone) or comparison.why_safer() or comparison.why_cheaper(source)
            )
            explained.append(Move(instance, source, reason, saving, rates[instance]))
    return tuple(sorted(explained, key=lambda move: -(move.worth or 0.0)))


def _take_back(before: Plan, after: Plan, new: Instance, old: Instance) -> Plan:
    """Return a service's part of the plan, in which the demands that use either instance have their old routes."""
    touched = {route.demand for route in after.routes if new in route.instances}
    touched |= {route.demand for route in before.routes if old in route.instances}
    routes = [route for route in after.routes if route.demand not in touched]
    routes += [route for route in before.routes if route.demand in touched]

    standby = set(after.standby) - {new}
    if old in before.standby:
        standby.add(old)
    in_use = Plan(tuple(routes)).instances
    return Plan(tuple(routes), standby=tuple(sorted(standby.difference(in_use))))


def _why_forced(evaluator: Evaluator, old: Instance, after: Plan, undone: Plan) -> str | None:
    """Name the rule, or the change in the infrastructure, that leaves no choice but to move."""
    problem = evaluator.planner.rows.problem
    if rule := closed_servers(problem).get(old.server):
        return f"{old.server} is {rule.participle}"
    if violation := instance_violation(problem, old):
        return violation
    if len(undone.routes_of) < len(after.routes_of):
        return "some of its traffic would have no route"
    violation = next(map(str, operator_violations(problem, undone, undone)), None)
    return f"without it, {violation}" if violation else None


@dataclass(frozen=True, slots=True)
class _WithAndWithout:
    """The whole plan's totals with a move, and with that move taken back, on the rows that this changes."""

    evaluator: Evaluator
    steps: ScenariosByStep
    rows: list[Row]
    moved: Totals
    without: Totals

    def why_safer(self) -> str | None:
        """Name the server or link that the move relieves most, unless it saves more in running costs."""
        if not self.rows:
            return None
        evaluator = self.evaluator
        overload = evaluator.overload_by_row(self.without) - evaluator.overload_by_row(self.moved)
        hours = evaluator.overloaded_hours(self.without) - evaluator.overloaded_hours(self.moved)
        relief = evaluator.planner.costs.overload * overload + overloaded_hour_price(evaluator.planner) * hours

        row = int(relief.argmax())
        risk = self.steps.risk(self.rows[row], self.without.shares[[row]], self.without.fixed[[row]])
        kind, name, resource = self.rows[row]
        if kind == "server" and resource.startswith(EXCLUSIVE) and risk.share > 1:
            return f"without it, two pods on server {name} would need its {resource}"
        if relief[row] > 0 and risk.share > 1:
            return f"without it, {risk}"
        if reason := self._why_above_fill():
            return reason
        running = evaluator.cost(self.without).running - evaluator.cost(self.moved).running
        return f"without it, {risk}" if relief[row] > max(_NOISE, running) else None

    def why_cheaper(self, source: str) -> str:
        """Name the running cost that the move away from the server `source` saves."""
        server = self.evaluator.planner.rows.problem.network.server[source]
        if self.without.cloud > self.moved.cloud:
            return "it leaves the cloud, which costs by the hour"
        if server.fixed_cost and source not in self.moved.instances:
            return f"{source} can be switched off"
        if self.without.replicas > self.moved.replicas:
            return "it saves a replica"
        on_same_servers = replace(self.without, instances=self.moved.instances)
        if self.evaluator.cost(on_same_servers).running > self.evaluator.cost(self.moved).running + _NOISE:
            return "it runs at a lower price"
        return self._what_it_relieves() or f"it goes with the other moves, and saves nothing alone by leaving {source}"

    def _what_it_relieves(self) -> str | None:
        """Name the fullest server, link or pool that the move takes load off, with that load and its time."""
        relieved = np.flatnonzero((self.without.shares - self.moved.shares).max(axis=1) > _NOISE)
        peaks = [(*self.steps.fullest_step(self.without.shares[row]), row) for row in relieved]
        if not peaks:
            return None
        share, when, row = max(peaks)
        name = name_of(self.rows[row], self.evaluator.planner.rows.problem.site_pools)
        return f"it relieves {self.rows[row][0]} {name}, which would be at {share:.0%} {when}"

    def _why_above_fill(self) -> str | None:
        """Name the fullest server, link or site-wide pool that would be above the rule `fill` without the move."""
        site_pools = self.evaluator.planner.rows.problem.site_pools
        fill = self.evaluator.planner.rules.fill
        if fill == 1:
            return None
        relieved = np.flatnonzero((self.without.shares - self.moved.shares).max(axis=1) > _NOISE)
        under_fill = [row for row in relieved if self.rows[row][0] != "pool" or self.rows[row][1] in site_pools]
        peaks = [(*self.steps.fullest_step(self.without.shares[row]), row) for row in under_fill]
        share, when, row = max(peaks, default=(0.0, "", 0))
        if share <= fill:
            return None
        place = f"{self.rows[row][0]} {name_of(self.rows[row], site_pools)}"
        return f"without it, {place} would be at {share:.0%} {when}, above fill {fill:g}"
