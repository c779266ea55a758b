"""Why each move is made, and what it buys: found by taking it back."""

from collections import defaultdict

import numpy as np

from placement.explain.move_reasons import Move
from placement.explain.risks import Steps, name_of
from placement.model.actions import moves
from placement.model.checker import instance_misfit
from placement.model.current_plan import left_alone
from placement.model.footprint import Row
from placement.model.plan import Instance, Plan
from placement.model.rule_faults import rule_faults
from placement.model.usage import measure
from placement.planning.evaluator import Account, Evaluator, part_of, server_hour_price
from placement.planning.loads import running_counts


def worth_of_moves(evaluator: Evaluator, steps: Steps, current_plan: Plan, plan: Plan) -> tuple[Move, ...]:
    """A move's worth is the expected cost that it saves, before its own price. Its rate is the expected one.

    Each is taken back with the other changes left in place, so the worths need not add up to the saving. Moves that
    carry the same demands are taken back together, and share their worth.
    """
    by_service = defaultdict(list)
    for instance, source in moves(current_plan, plan).items():
        by_service[instance.service].append((instance, source))
    if not by_service:
        return ()
    staying = left_alone(evaluator.planner.rows.problem, current_plan)
    whole = evaluator.account(plan)
    cost = evaluator.cost(whole)
    rows = list(evaluator.loads(Plan()).index)
    found = []
    rates = measure(evaluator.on_average, plan).instance_rate
    for service, own in by_service.items():
        before = part_of(staying, {service})
        after = part_of(plan, {service})
        account = evaluator.account(after)
        for instance, source in own:
            undone = _taken_back(before, after, instance, instance._replace(server=source))
            without = whole.changed(account, evaluator.account(undone))
            other = evaluator.cost(without)
            together = max(1, len(own) - len(moves(current_plan, undone)))
            worth = (other.total - other.moves - cost.total + cost.moves) / together
            reason = _demanded(evaluator, instance._replace(server=source), after, undone)
            reason = reason or _relieved(evaluator, steps, rows, whole, without)
            reason = reason or _saved(evaluator, source, whole, without, after, undone)
            found.append(Move(instance, source, reason, worth, rates[instance]))
    return tuple(sorted(found, key=lambda move: -(move.worth or 0.0)))


def _taken_back(before: Plan, after: Plan, new: Instance, old: Instance) -> Plan:
    """A service's part of the plan, in which the demands that use either instance have their old routes."""
    touched = {route.demand for route in after.routes if new in route.instances}
    touched |= {route.demand for route in before.routes if old in route.instances}
    routes = [route for route in after.routes if route.demand not in touched]
    routes += [route for route in before.routes if route.demand in touched]
    standby = {*after.standby, *(spare for spare in before.standby if spare == old)} - {new}
    return Plan(tuple(routes), standby=tuple(sorted(standby.difference(Plan(tuple(routes)).instances))))


def _demanded(evaluator: Evaluator, old: Instance, after: Plan, undone: Plan) -> str | None:
    """The rule or the change in the infrastructure that leaves no choice."""
    problem = evaluator.planner.rows.problem
    if old.server in problem.rules.drain:
        return f"{old.server} is drained"
    if misfit := instance_misfit(problem, old):
        return misfit
    if len(undone.routes) < len(after.routes):
        return "some of its traffic would have no route"
    return next(rule_faults(problem, undone, undone), None)


def _relieved(evaluator: Evaluator, steps: Steps, rows: list[Row], whole: Account, without: Account) -> str | None:
    """The server or link that gains most, unless the move saves more in running costs."""
    planner = evaluator.planner
    if not rows:
        return None
    relief = planner.costs.overload * (evaluator.lost_by_row(without) - evaluator.lost_by_row(whole))
    relief += server_hour_price(planner) * (evaluator.overloaded_hours(without) - evaluator.overloaded_hours(whole))
    row = int(relief.argmax())
    risk = steps.risk(rows[row], without.shares[[row]], without.fixed[[row]])
    if relief[row] > 0 and risk.share > 1:
        return str(risk)
    if planner.rules.fill < 1:
        added = np.flatnonzero((without.shares - whole.shares).max(axis=1) > 1e-9)
        peaks = [(*steps.fullest(without.shares[other]), other) for other in added if rows[other][0] != "pool"]
        share, when, fullest = max(peaks, default=(0.0, "", 0))
        if share > planner.rules.fill:
            return f"{name_of(rows[fullest])} would be at {share:.0%} {when}, above fill {planner.rules.fill:g}"
    running = evaluator.cost(without).running - evaluator.cost(whole).running
    return str(risk) if relief[row] > max(1e-9, running) else None


def _saved(evaluator: Evaluator, source: str, whole: Account, without: Account, after: Plan, undone: Plan) -> str:
    problem = evaluator.planner.rows.problem
    (replicas, cloud) = running_counts(problem, after)
    (more_replicas, more_cloud) = running_counts(problem, undone)
    if more_cloud > cloud:
        return "it leaves the cloud, which costs by the hour"
    if problem.network.server[source].fixed_cost and source not in whole.instances:
        return f"{source} can be switched off"
    if more_replicas > replicas:
        return "it saves a replica"
    if without.hourly > whole.hourly + 1e-9:
        return "it runs at a lower price"
    return f"{source} would be too full or too slow at the rates planned for"
