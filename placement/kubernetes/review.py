"""Say what an export changes, and what its reviewer must know before applying it."""

from collections.abc import Iterator, Sequence

from forecasting.files.wording import listed
from placement.exporting import ExportedChange
from placement.kubernetes.patches import limits_too_low
from placement.kubernetes.rollout import Rollout
from placement.kubernetes.sites import Sites
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.actions import Action
from placement.model.plan import Plan
from placement.wording import count


def deployment_changes(before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload]) -> list[ExportedChange]:
    """Return each Deployment that is deleted, new or changed, sorted by site and name."""
    old = {workload.identity: workload for workload in before}
    new = {workload.identity: workload for workload in after}

    changes = []
    for identity, workload in old.items():
        if identity not in new:
            changes.append(ExportedChange(*identity, f"deleted from {workload.server or workload.site}"))
    for identity, workload in new.items():
        if identity not in old:
            changes.append(ExportedChange(*identity, _describe_new(workload)))
        elif old[identity] != workload:
            changes.append(ExportedChange(*identity, _describe_change(old[identity], workload)))
    return sorted(changes)


def notices(sites: Sites, not_resized: Sequence[PlannedWorkload]) -> Iterator[str]:
    """Yield what the files assume, or could not express."""
    yield from _naming_notices(sites)
    yield from _scaling_notices(sites)
    yield from _site_pool_notices(sites)
    if not_resized:
        names = listed([workload.name for workload in not_resized], 3)
        yield f"These keep their old requests, since their servers have no room to restart them: {names}."


def instructions(plan: Plan, actions: Sequence[Action], *, names_are_assumed: bool) -> Iterator[str]:
    """Yield what the user must do beside applying the files."""
    if names_are_assumed:
        yield (
            "No earlier export was found, so what runs is taken to have these Deployments' names. "
            "If it has others, both sets run until you delete the old one, and need the room."
        )
    demands = {action.demand for action in actions if action.demand is not None}
    route_counts = [len(plan.routes_of.get(demand, ())) or 1 for demand in demands]
    if route_counts:
        yield (
            f"These files carry no routes. Set {count(sum(route_counts), 'route')} from actions.csv once the new pods "
            "are ready, and before the old ones are deleted."
        )
    if split := sum(routes > 1 for routes in route_counts):
        yield (
            f"Among them are the routes of {count(split, 'split demand')}. Give each its weight, as the steps of "
            "actions.csv do."
        )


def rollout_warnings(rollout: Rollout) -> Iterator[str]:
    """Yield a warning for the pods that cannot start at once."""
    if rollout.after_pruning:
        yield (
            f"There is no room for {_on_their_servers(rollout.after_pruning)} until the deleted Deployments are gone. "
            "Prune before you wait."
        )
    if stuck := [workload for workload in rollout.stuck if not workload.is_site_wide]:
        yield (
            f"There is no room to start {_on_their_servers(stuck)} beside the pods that run. Each stays "
            "Pending until you scale a Deployment that changes on that server to 0 and apply again, which interrupts "
            "its traffic."
        )
    if pools := [workload for workload in rollout.stuck if workload.is_site_wide]:
        yield (
            f"Some pods of {_on_their_servers(pools)} may find no server with room beside the pods that run. If one "
            "stays Pending, delete one of the pool's old pods, or else another pool's pod on a server that the plan "
            "gives to this one."
        )
    if rollout.crowded_out:
        yield (
            f"A site-wide pool's pods may take the room of {_on_their_servers(rollout.crowded_out)}, since the cluster "
            "chooses their servers. If one of these stays Pending, delete the pool's pods on its server one at a "
            "time. The cluster starts each again where there is room."
        )


def _describe_new(workload: PlannedWorkload) -> str:
    """Say where a new Deployment runs."""
    if workload.is_site_wide:
        return f"new, with {count(workload.pods, 'pod')} on any of {count(len(workload.allowed), 'server')}"
    return f"new on {workload.server}"


def _describe_change(old: PlannedWorkload, new: PlannedWorkload) -> str:
    """Say how a Deployment that stays changes."""
    parts = []
    if old.server != new.server:
        anywhere = f"any server at {new.site}"
        parts.append(f"moves from {old.server or anywhere} to {new.server or anywhere}")
    elif new.is_site_wide:
        parts += _describe_spread_change(old, new)
    if old.pods != new.pods:
        parts.append(f"{count(new.pods, 'pod')}, from {old.pods}")
    if old.requests != new.requests:
        requests = " and ".join(f"{name} {quantity}" for name, quantity in new.requests.items())
        parts.append(f"restarts with {requests or 'no requests'}")
    return "; ".join(parts)


def _describe_spread_change(old: PlannedWorkload, new: PlannedWorkload) -> Iterator[str]:
    """Say how the servers change that a site-wide pool may use."""
    if barred := [server for server in old.allowed if server not in new.allowed]:
        yield f"restarts to keep off {listed(barred)}"
    if opened := [server for server in new.allowed if server not in old.allowed]:
        yield f"restarts to use {listed(opened)} too"
    if old.across_zones != new.across_zones:
        yield "restarts to spread over zones" if new.across_zones else "restarts without its spread over zones"


def _site_pool_notices(sites: Sites) -> Iterator[str]:
    """Yield what the files leave to the cluster's scheduler, and what that needs of the nodes."""
    pools = [workload for workload in sites.workloads if workload.is_site_wide]
    if pools:
        yield (
            f"The cluster chooses the servers of {listed(sorted({pool.function for pool in pools}))} at each site, and "
            "spreads the pods as evenly as there is room for. The plan's servers show one way in which they fit."
        )
    if unlabelled := sorted({pool.site for pool in pools}.difference(sites.cluster.names.sites)):
        yield (
            f"The pools at {listed(unlabelled)} are kept at their site by a list of its servers. So that they use any "
            "node there, give each site's label (sites in export.names_file)."
        )
    if zoned := sorted({pool.site for pool in pools if pool.across_zones}):
        yield (
            f"The nodes at {listed(zoned)} need the label {sites.cluster.names.zone_label}, or the pools there are not "
            "spread (zone_label in export.names_file)."
        )


def _naming_notices(sites: Sites) -> Iterator[str]:
    """Yield notices of missing images, of renamed servers, of resources without a name, and of raised limits."""
    cluster = sites.cluster
    names = cluster.names

    imageless = sorted({workload.function for workload in sites.workloads} - names.images.keys())
    if imageless and not cluster.base:
        yield f"No image is known for {listed(imageless)}, so their pods cannot start yet (export.names_file)."

    named = {server for workload in sites.workloads for server in workload.allowed or (workload.server,)}
    servers = sorted(named - names.servers.keys())
    if renamed := [f"{server} as {names.node(server)}" for server in servers if names.node(server) != server]:
        yield (
            f"Some servers' ids cannot be values of {cluster.node_label}, and are written otherwise: "
            f"{listed(renamed, 3)}. Name their nodes in export.names_file."
        )

    if unrequested := [name for name in sites.problem.resources if name not in cluster.units.names]:
        yield f"No pod requests {listed(unrequested)}, for which Kubernetes has no name (export.names_file)."

    if cluster.base:
        patched = [(cluster.base.template(workload), workload) for workload in sites.workloads]
        if raised := sorted({template.name for template, workload in patched if limits_too_low(template, workload)}):
            yield f"The limits of {listed(raised)} were below the plan's requests, and are raised to them."


def _scaling_notices(sites: Sites) -> Iterator[str]:
    """Yield notices of where an autoscaler was asked for, and does nothing."""
    unscaled = sorted({workload.function for workload in sites.workloads if not sites.autoscaler(workload)})
    if sites.cluster.autoscaler and unscaled:
        yield f"No autoscaler is written for {listed(unscaled)}: it needs cpu, replicable and no max_instances."

    floors = [sites.floor(workload) for workload in sites.workloads if sites.autoscaler(workload) == "keda"]
    if floors and not any(floor.cron_triggers() for floor in floors):
        yield "KEDA gets no cron trigger, since no pool needs more pods in some hours of a forecast than in others."


def _on_their_servers(workloads: Sequence[PlannedWorkload]) -> str:
    return listed([f"{workload.name} {workload.place}" for workload in workloads])
