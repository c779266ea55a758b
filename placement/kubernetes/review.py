"""Say what an export changes, and what its reviewer must know before applying it."""

from collections.abc import Iterator, Sequence

from forecasting.files.wording import listed
from placement.exporting import ExportedChange
from placement.kubernetes.patches import limits_too_low
from placement.kubernetes.rollout import Rollout
from placement.kubernetes.sites import Sites
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.actions import Action
from placement.wording import count


def deployment_changes(before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload]) -> list[ExportedChange]:
    """Return each Deployment that is deleted, new or changed, sorted by site and name."""
    old = {workload.identity: workload for workload in before}
    new = {workload.identity: workload for workload in after}

    changes = []
    for identity, workload in old.items():
        if identity not in new:
            changes.append(ExportedChange(*identity, f"deleted from {workload.server}"))
    for identity, workload in new.items():
        if identity not in old:
            changes.append(ExportedChange(*identity, f"new on {workload.server}"))
        elif old[identity] != workload:
            changes.append(ExportedChange(*identity, _describe_change(old[identity], workload)))
    return sorted(changes)


def notices(sites: Sites, not_resized: Sequence[PlannedWorkload]) -> Iterator[str]:
    """Yield what the files assume, or could not express."""
    yield from _naming_notices(sites)
    yield from _scaling_notices(sites)
    if not_resized:
        names = listed([workload.name for workload in not_resized], 3)
        yield f"These keep their old requests, since their servers have no room to restart them: {names}."


def instructions(actions: Sequence[Action], *, names_are_assumed: bool) -> Iterator[str]:
    """Yield what the user must do beside applying the files."""
    if names_are_assumed:
        yield (
            "No earlier export was found, so what runs is taken to have these Deployments' names. "
            "If it has others, both sets run until you delete the old one, and need the room."
        )
    if routes := sum(action.demand is not None for action in actions):
        yield (
            f"These files carry no routes. Set {count(routes, 'route')} from actions.csv once the new pods are ready, "
            "and before the old ones are deleted."
        )


def rollout_warnings(rollout: Rollout) -> Iterator[str]:
    """Yield a warning for the pods that cannot start at once."""
    if rollout.after_pruning:
        yield (
            f"There is no room for {_on_their_servers(rollout.after_pruning)} until the deleted Deployments are gone. "
            "Prune before you wait."
        )
    if rollout.stuck:
        yield (
            f"There is no room to start {_on_their_servers(rollout.stuck)} beside the pods that run. Each stays "
            "Pending until you scale a Deployment that changes on that server to 0 and apply again, which interrupts "
            "its traffic."
        )


def _describe_change(old: PlannedWorkload, new: PlannedWorkload) -> str:
    """Say how a Deployment that stays changes."""
    parts = []
    if old.server != new.server:
        parts.append(f"moves from {old.server} to {new.server}")
    if old.pods != new.pods:
        parts.append(f"{count(new.pods, 'pod')}, from {old.pods}")
    if old.requests != new.requests:
        requests = " and ".join(f"{name} {quantity}" for name, quantity in new.requests.items())
        parts.append(f"restarts with {requests or 'no requests'}")
    return "; ".join(parts)


def _naming_notices(sites: Sites) -> Iterator[str]:
    """Yield notices of missing images, of renamed servers, of resources without a name, and of raised limits."""
    cluster = sites.cluster
    names = cluster.names

    imageless = sorted({workload.function for workload in sites.workloads} - names.images.keys())
    if imageless and not cluster.base:
        yield f"No image is known for {listed(imageless)}, so their pods cannot start yet (export.names_file)."

    servers = sorted({workload.server for workload in sites.workloads} - names.servers.keys())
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
    return listed([f"{workload.name} on {workload.server}" for workload in workloads])
