"""Count and price what happened in one step of a replay."""

from dataclasses import dataclass

from placement.model.changes import ChangeKind, Changes, price_changes
from placement.model.plan import Plan
from placement.model.terms import relocation_cost
from placement.planning.loads import Floats
from placement.planning.operating_cost import (
    count_cloud_instances,
    count_replicas,
    drain_usage,
)
from placement.planning.planner import Planner
from placement.simulation.fleet import Turnover
from placement.simulation.records import Step


@dataclass(frozen=True, slots=True, kw_only=True)
class StepEvents:
    """What happened in a step: the planned change, then the traffic, and then the repair.

    Attributes:
        change: The plan before the step, if there was one, and the one that the policy wanted for it.
        running: The plan that carried the traffic.
        repair: The plan as it had been ordered, and as the repair left it. Without a repair they are the same.
        turnover: The instances that became ready, and those that began to drain.
        paid_at_start: A first plan whose pooled instances are billed as deployments. Otherwise it is empty.
        lost: The Mbit/s that were over capacity or not served.
        hourly_prices: Of the plan that ran in the end.
        link_shares: How full each limited link was that the plan used, with the background.
        limited_links: How many limited links there are, used or not.
        detour: Gbit/s times the links that they crossed beyond the fewest, and the same for the ms on links.
        broke_rule: Whether the plan broke a rule of the operator's at the real traffic.
        outside_windows: Whether something was moved or rerouted outside the change windows.
    """

    change: tuple[Plan | None, Plan]
    running: Plan
    repair: tuple[Plan, Plan]
    turnover: Turnover
    paid_at_start: Plan
    lost: float
    hourly_prices: float
    link_shares: Floats
    limited_links: int
    detour: Floats
    broke_rule: bool
    outside_windows: bool


def score_step(events: StepEvents, planner: Planner) -> Step:
    """Count what a step took, all but its electricity, which depends on the steps that follow.

    A pooled instance is paid for from when it is ready. The whole time to drain is billed in the step of the stop.
    """
    problem = planner.rows.problem
    hours = planner.step_hours
    before, planned = events.change
    ordered, repaired = events.repair
    planning = price_changes(problem, planner.costs.change_prices, before, planned)
    repairing = price_changes(problem, planner.costs.change_prices, ordered, repaired)
    both = Changes(planning.items + repairing.items)
    own_steps = sum(change.steps for change in both.items if not change.is_pooled)

    turnover = events.turnover
    deployed = turnover.started + events.paid_at_start.pool_sizes
    drained = drain_usage(problem, turnover.stopped, turnover.retired)

    return Step(
        planned_moves=planning.count(ChangeKind.MOVE),
        forced_moves=repairing.count(ChangeKind.MOVE),
        scale_ins=_count_scale_ins(planning, planned) + _count_scale_ins(repairing, repaired),
        replica_hours=count_replicas(events.running) * hours + drained.replica_hours,
        cloud_hours=count_cloud_instances(problem, events.running) * hours + drained.cloud_hours,
        overload=events.lost * hours,
        violations=events.lost > 0,
        deployments=deployed.total(),
        deployment_cost=sum(problem.pools[function].deploy_cost * count for (function, _), count in deployed.items()),
        running_cost=events.hourly_prices * hours + drained.prices,
        reward=max(0.0, 1.0 - float(events.link_shares.max(initial=0.0))),
        links_used=len(events.link_shares) / max(1, events.limited_links),
        relocation_cost=sum(relocation_cost(problem, new, old) for old, new in (events.change, events.repair) if old),
        steps=own_steps + turnover.started.total() + turnover.stopped.total(),
        starts=both.count(ChangeKind.START),
        stops=both.count(ChangeKind.STOP),
        reroutes=both.count(ChangeKind.REROUTE),
        move_cost=planning.cost(ChangeKind.MOVE),
        start_cost=both.cost(ChangeKind.START),
        stop_cost=both.cost(ChangeKind.STOP),
        reroute_cost=both.cost(ChangeKind.REROUTE),
        detour_link_hours=float(events.detour[0]) * hours,
        detour_delay_hours=float(events.detour[1]) * hours,
        rule_hours=hours * events.broke_rule,
        outside_windows=int(events.outside_windows),
    )


def _count_scale_ins(changes: Changes, after: Plan) -> int:
    """Count the instances that stop with no successor, while their position is still served."""
    stopped = (change.subject for change in changes.items if change.kind is ChangeKind.STOP)
    return sum(instance[:2] in after.hosts for instance in stopped)
