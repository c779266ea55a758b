"""Refuse an export that would break the user's functions, and say why."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from forecasting.files.wording import listed
from placement.errors import PlacementError
from placement.kubernetes.cluster import Cluster
from placement.kubernetes.manifests import field_at
from placement.kubernetes.rollout import Room
from placement.kubernetes.templates import Template
from placement.kubernetes.workloads import PlannedWorkload

_Use = tuple[Template, str, str]  # a workload of the user's that is patched in place, the site, and what it runs there


def check_assignments(cluster: Cluster) -> None:
    """Refuse keys that give one workload two jobs, before there is a plan."""
    uses = []
    for entry in cluster.assignments.values():
        if entry.site or entry.template.helm:
            uses += [(entry.template, site, entry.key if entry.site else f"{entry.key}@{site}") for site in entry.homes]
    _require_one_job_each(cluster, uses)


def check_workloads(cluster: Cluster, workloads: Sequence[PlannedWorkload]) -> None:
    """Refuse workloads that cannot all run at once, or whose pods cannot be patched."""
    by_template = defaultdict(list)
    uses = []
    for workload in workloads:
        if template := cluster.template(workload):
            by_template[template].append(workload)
            if cluster.is_in_place(workload):
                uses.append((template, workload.site, f"{workload.role.key}@{workload.site}"))

    for template, own in by_template.items():
        _check_copies(cluster, template, own)
        _check_patches(template, own)
    _require_one_job_each(cluster, uses)


def check_room(room: Room, workloads: Sequence[PlannedWorkload]) -> None:
    """Refuse pods that are bound to a server which cannot hold them whole."""
    held = defaultdict[tuple[str, str], float](float)
    for workload in workloads:
        if workload.is_site_wide:
            continue
        for resource, amount in room.holds(workload).items():
            held[workload.server, resource] += workload.pods * amount
            if not room.has(workload.server, resource, held[workload.server, resource]):
                raise PlacementError(
                    f"The pods on {workload.server}, with {workload.name}, need more of {resource} than it has. Give "
                    "that server a capacity, and plan with the exporter's pod_needs, as place does."
                )


def sharing_a_selector(cluster: Cluster, workloads: Sequence[PlannedWorkload]) -> list[Template]:
    """Return the user's workloads that run beside their own copies, whose pods their selectors match too."""
    kinds = defaultdict(set)
    for workload in workloads:
        kinds[cluster.template(workload), cluster.of_site(workload.site)].add(cluster.is_in_place(workload))
    return [template for (template, _), found in kinds.items() if template and len(found) > 1]


def check_selectors(cluster: Cluster, workloads: Sequence[PlannedWorkload]) -> None:
    """Refuse an autoscaler that would also count the pods of its workload's copies. A selector cannot be changed."""
    for template in sharing_a_selector(cluster, workloads):
        if template.autoscaler:
            raise PlacementError(
                f"{cluster.names_file}: {template.name} would run beside its copies, whose pods its selector matches, "
                "so their autoscalers would stop with AmbiguousSelector. Name it without @SITE, so that only copies "
                "run, or make its function a pool with balance node."
            )


def _require_one_job_each(cluster: Cluster, uses: Iterable[_Use]) -> None:
    """Refuse one object at two sites of a cluster, and one count for two roles."""
    sites: dict[object, tuple[str, str]] = {}
    counts: dict[object, str] = {}
    for template, site, job in uses:
        target = id(template.manifest) if template.manifest else (template.name, site)
        other_site, other = sites.setdefault((target, cluster.of_site(site)), (site, job))
        if other_site != site:
            raise PlacementError(
                f"{cluster.names_file}: {other} and {job} are both {template.name}, so in one cluster each would undo "
                "the other. Give each its own, or set export.cluster_per_site=true."
            )
        other = counts.setdefault((target, site, template.helm and template.helm.key), job)
        if other != job:
            raise PlacementError(
                f"{cluster.names_file}: {other} and {job} are both {template.name}. Give each its own."
            )


def _check_copies(cluster: Cluster, template: Template, workloads: Sequence[PlannedWorkload]) -> None:
    """Refuse a copy, or a second pod, of what can exist only once."""
    places = listed([workload.place for workload in workloads], 3)
    pods = sum(workload.pods for workload in workloads)
    if template.identity and pods > 1:
        raise PlacementError(
            f"{template.name} has {template.identity}, but the plan runs {pods} pods of it, {places}. Let each pod get "
            f"its own, or name a workload for each service and site in {cluster.names_file}, or set max_instances."
        )
    if template.why_not_copied and not all(map(cluster.is_in_place, workloads)):
        raise PlacementError(
            f"{template.name} {template.why_not_copied}, so it cannot be copied to run {places}. Make its function a "
            "pool with balance node, or set replicable to false."
        )


def _check_patches(template: Template, workloads: Sequence[PlannedWorkload]) -> None:
    """Refuse to patch a pod on which the patch would not take effect."""
    if all(workload.keeps_pod for workload in workloads):
        return
    obstacles = {
        "nodeName": template.pod.spec.get("nodeName"),
        "updateStrategy OnDelete": field_at(template.manifest, "spec", "updateStrategy", "type") == "OnDelete",
        "resources for the whole pod": template.pod.spec.get("resources") and any(own.requests for own in workloads),
    }
    for obstacle, is_there in obstacles.items():
        if is_there:
            raise PlacementError(
                f"{template.name} has {obstacle}, so its pods would not follow the plan's servers and sizes. Drop that."
            )
