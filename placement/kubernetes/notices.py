"""Say what an export's files assume, or could not express."""

from collections.abc import Iterator, Sequence

from forecasting.files.wording import listed
from placement.kubernetes.floors import is_within_tolerance, least_pods
from placement.kubernetes.manifests import Manifest
from placement.kubernetes.patches import raised_limits
from placement.kubernetes.refusals import sharing_a_selector
from placement.kubernetes.sites import Sites
from placement.kubernetes.templates import Template
from placement.kubernetes.workloads import PlannedWorkload


def notices(sites: Sites, not_resized: Sequence[PlannedWorkload], *, may_shrink: bool) -> Iterator[str]:
    """Yield every notice on an export's last stage."""
    yield from _naming_notices(sites)
    yield from _scaling_notices(sites)
    yield from _site_pool_notices(sites)
    for template in sites.cluster.templates:
        yield from _template_notices(sites, template)
    if not may_shrink:
        yield "While the data is in doubt, each workload that stays keeps its pods and requests, whatever the plan has."
    if not_resized:
        names = listed([workload.name for workload in not_resized], 3)
        yield f"These keep their old requests, since their servers have no room to restart them: {names}."


def _naming_notices(sites: Sites) -> Iterator[str]:
    """Yield notices of missing images, of renamed servers, and of resources without a name."""
    cluster = sites.cluster
    names = cluster.names

    whole = {workload.function for workload in sites.workloads if not cluster.template(workload)}
    if imageless := sorted(whole - names.images.keys()):
        yield f"No image is known for {listed(imageless)}, so their pods cannot start yet (export.names_file)."

    named = {server for workload in sites.workloads if not workload.keeps_pod for server in workload.servers}
    servers = sorted(named - names.servers.keys())
    if renamed := [f"{server} as {names.node(server)}" for server in servers if names.node(server) != server]:
        yield (
            f"Some servers' ids cannot be values of {cluster.node_label}, and are written otherwise: "
            f"{listed(renamed, 3)}. Name their nodes in export.names_file."
        )

    if unrequested := sorted(set(sites.problem.resources) - cluster.units.names.keys() - cluster.exclusive):
        yield f"No pod requests {listed(unrequested)}, for which Kubernetes has no name (export.names_file)."


def _scaling_notices(sites: Sites) -> Iterator[str]:
    """Yield where an autoscaler does less, or more, than the user may expect."""
    cluster = sites.cluster
    scaled = [workload for workload in sites.workloads if cluster.scaling(workload)]
    whole = [workload for workload in sites.workloads if not cluster.template(workload)]
    unscaled = sorted({workload.function for workload in whole if workload not in scaled})
    if cluster.autoscaler and unscaled:
        yield f"No autoscaler is written for {listed(unscaled)}: it needs cpu, replicable and no max_instances."
    if cluster.autoscaler == "keda" and not any(workload.floor for workload in whole):
        yield "KEDA gets no cron trigger, since no pool is scheduled over 10% more pods at some times than at others."

    if cluster.autoscaler and not cluster.on_top.grows_when_full:
        yield "At a target above 90%, a full pool is within Kubernetes's tolerance and never grows (autoscaler.target)."

    timed = (workload for workload in scaled if cluster.scaling(workload) == "keda")
    if large := sorted({own.function for own in timed if is_within_tolerance(own.pods, own.pods - 1)}):
        yield (
            f"Kubernetes ignores a rise of 10% or less, so the triggers of {listed(large)} leave such steps out, and "
            "keep the higher count. None asks for more than its schedule's peak."
        )
    if kept := sorted({workload.function for workload in scaled if workload.has_replicas}):
        yield (
            f"The files keep replicas beside the autoscalers of {listed(kept)}, since taking it away would leave one "
            "pod. Each apply resets the count to it, until you hand the field over (export.hand_over)."
        )


def _site_pool_notices(sites: Sites) -> Iterator[str]:
    """Yield what the files leave to the cluster's scheduler, and what that needs of the nodes."""
    pools = [workload for workload in sites.workloads if workload.is_site_wide]
    if pools:
        yield (
            f"The cluster chooses the servers of {listed(sorted({pool.function for pool in pools}))} at each site, and "
            "spreads the pods as evenly as there is room for. The plan's servers show one way in which they fit."
        )
    pools = [pool for pool in pools if not pool.keeps_pod]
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


def _template_notices(sites: Sites, template: Template) -> Iterator[str]:
    """Yield what follows from leaving one of the user's workloads as it is."""
    cluster = sites.cluster
    name = template.name
    workloads = [workload for workload in sites.workloads if cluster.template(workload) is template]
    if template.helm and template.helm.min_replicas and template in dict(sites.idle()):
        yield f"The plan has a site without pods of {name}, but {template.helm.key} cannot be below 1."
    if not workloads:
        return

    if template.helm:
        yield f"The chart of {name} is not read. It must keep its pods at their site, and pool.uses be a whole pod."
    elif any(workload.keeps_pod for workload in workloads):
        yield f"Only the count of {name} is set. Its own rules must keep its pods at their site, and spread them there."
    if any(raised_limits(template.pod, workload.requests) for workload in workloads):
        yield f"The limits of {name} were below the plan's requests, and are raised to them."
    if template.has_formula:
        yield f"KEDA would ignore cron triggers under the scalingModifiers of {name}, so its minimum is the peak's."
    if template.autoscaler and any(workload.is_site_wide for workload in workloads):
        yield from _target_notices(template, sites.problem.rules.fill)
    if template in sharing_a_selector(cluster, workloads):
        yield f"The selector of {name} also matches the pods of its copies, so it cannot be given an autoscaler."

    pods = sum(least_pods(workload.floor, workload.pods) for workload in workloads)
    if template.budget and _blocks_drains(template.budget, pods):
        yield f"Your budget for {name} allows no eviction at the planned count, so its nodes cannot be drained."


def _target_notices(template: Template, fill: float) -> Iterator[str]:
    """Yield a notice if the user's autoscaler would add pods to a pool that is no fuller than the plan allows."""
    target = template.cpu_target
    if not is_within_tolerance(fill, target):
        yield (
            f"The autoscaler of {template.name} aims at {target:.0%} cpu, but the plan may fill it to {fill:.0%}. "
            f"So it may add pods for which there is no room. Raise its target, or set rules.fill={target:g}."
        )


def _blocks_drains(budget: Manifest, pods: int) -> bool:
    """Tell whether a PodDisruptionBudget lets none of so many pods be evicted."""
    spec = budget["spec"]
    least = str(spec.get("minAvailable", 0))
    if least.removesuffix("%").isdigit():
        needed = pods * int(least[:-1]) / 100 if least.endswith("%") else int(least)
        if needed > pods - 1:
            return True
    return str(spec.get("maxUnavailable")) in ("0", "0%")
