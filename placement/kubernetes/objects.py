"""Build the Kubernetes objects that vnfcast writes whole, and the parts that patches share with them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from placement.kubernetes.floors import Floor
from placement.kubernetes.naming import object_name
from placement.kubernetes.quantities import needs_limit
from placement.kubernetes.workloads import PlannedWorkload, Role
from placement.model.function import Function
from placement.model.network import Server
from placement.model.plan import Plan
from placement.model.problem import Problem

Manifest = dict[str, Any]

# The keys of our labels.
SITE = "vnfcast/site"
ROLE = "vnfcast/role"
WORKLOAD = "vnfcast/workload"

START_FIRST = {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0}}
_CPU_TARGET = 80  # percent of the request, above which an autoscaler adds pods
_MOST_GROWTH = 2  # the factor on the planned pods up to which it may


def role_label(role: Role) -> str:
    """Return the value of the label that all pods of a role share."""
    return object_name(f"{role.service} {role.function}", role)


def pod_labels(workload: PlannedWorkload, site: str) -> dict[str, str]:
    """Return the labels of a workload's pods. `site` is the name of its site's folder, here and below."""
    return {SITE: site, ROLE: role_label(workload.role), WORKLOAD: workload.name}


def metadata(workload: PlannedWorkload, site: str) -> Manifest:
    """Return a Deployment's metadata. The annotations hold the plan's ids as they are."""
    annotations = {
        "vnfcast/function": workload.role.key,
        "vnfcast/server": workload.server,
        "argocd.argoproj.io/sync-options": "PruneLast=true",  # Argo CD deletes it only once the new ones are healthy.
    }
    if workload.is_site_wide:
        del annotations["vnfcast/server"]
    return {"name": workload.name, "labels": pod_labels(workload, site), "annotations": annotations}


def resources(workload: PlannedWorkload) -> Manifest:
    """Return a container's requests, and limits for the resources that must have one."""
    limits = {name: quantity for name, quantity in workload.requests.items() if needs_limit(name)}
    if limits:
        return {"requests": dict(workload.requests), "limits": limits}
    return {"requests": dict(workload.requests)}


def deployment(workload: PlannedWorkload, site: str, placement: Manifest, image: str, *, scaled: bool) -> Manifest:
    """Return a whole Deployment. One that is `scaled` has no replicas, or each `apply` would undo its autoscaler."""
    container = {"name": "function", "image": image, "resources": resources(workload)}
    spec = {
        "selector": {"matchLabels": {WORKLOAD: workload.name}},
        "strategy": START_FIRST,
        "template": {
            "metadata": {"labels": pod_labels(workload, site)},
            "spec": placement | {"containers": [container]},
        },
    }
    replicas = {} if scaled else {"replicas": workload.pods}
    return {
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": metadata(workload, site),
        "spec": replicas | spec,
    }


def may_scale(function: Function) -> bool:
    """Tell whether an autoscaler may add pods, which would break `replicable` or `max_instances`."""
    return function.replicable and function.max_instances is None


def pod_autoscaler(workload: PlannedWorkload, site: str) -> Manifest:
    """Return a HorizontalPodAutoscaler that never goes below the planned pods."""
    target = {"type": "Utilization", "averageUtilization": _CPU_TARGET}
    spec = {
        "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": workload.name},
        "minReplicas": workload.pods,
        "maxReplicas": _MOST_GROWTH * workload.pods,
        "metrics": [{"type": "Resource", "resource": {"name": "cpu", "target": target}}],
    }
    return _object("autoscaling/v2", "HorizontalPodAutoscaler", workload.name, site, spec=spec)


def scaled_object(workload: PlannedWorkload, site: str, floor: Floor) -> Manifest:
    """Return a KEDA ScaledObject that scales on cpu, and never goes below the hour's floor."""
    on_cpu = {"type": "cpu", "metricType": "Utilization", "metadata": {"value": str(_CPU_TARGET)}}
    spec = {
        "scaleTargetRef": {"name": workload.name},
        "minReplicaCount": floor.least,
        "maxReplicaCount": _MOST_GROWTH * workload.pods,
        "triggers": [on_cpu, *floor.cron_triggers()],
    }
    return _object("keda.sh/v1alpha1", "ScaledObject", workload.name, site, spec=spec)


def site_marker(node: str, site: str) -> Manifest:
    """Return a ConfigMap that keeps a site's folder from being empty.

    kubectl refuses a folder without objects, and so would never delete a site's last Deployment.
    """
    return _object("v1", "ConfigMap", object_name(f"vnfcast {node}", node), site, data={"site": node})


def disruption_budget(role: Role, node: str, site: str, pods: int) -> Manifest:
    """Return a PodDisruptionBudget that keeps so many pods of a role at a site."""
    spec = {"minAvailable": pods, "selector": {"matchLabels": {SITE: site, ROLE: role_label(role)}}}
    name = object_name(f"{role.service} {role.function} {node}", [*role, node])
    return _object("policy/v1", "PodDisruptionBudget", name, site, spec=spec)


def budget_shares(problem: Problem, plan: Plan, workloads: Sequence[PlannedWorkload]) -> Counter[tuple[str, Role]]:
    """Return how many pods of each role each site must keep.

    No site sees another, so they share `min_instances` out.
    """
    sites = defaultdict[Role, dict[str, str]](dict)  # one for each server, node or zone that the rule tells apart
    for workload in workloads:
        function = problem.function[workload.function]
        if function.min_instances > 1:
            for server in _planned_servers(problem, plan, workload):
                sites[workload.role].setdefault(server.domain(function.spread), workload.site)

    shares = Counter[tuple[str, Role]]()
    for role, by_domain in sites.items():
        minimum = problem.function[role.function].min_instances
        shares.update((site, role) for site in list(by_domain.values())[:minimum])
    return shares


def _planned_servers(problem: Problem, plan: Plan, workload: PlannedWorkload) -> list[Server]:
    """Return the servers on which the plan has a workload's pods."""
    if not workload.is_site_wide:
        return [problem.network.server[workload.server]]
    at_site = problem.network.servers_at[workload.site]
    return [server for server in at_site if (workload.function, server.id) in plan.pool_sizes]


def _object(version: str, kind: str, name: str, site: str, **content: Any) -> Manifest:
    """Return an object with its site's label."""
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name, "labels": {SITE: site}}, **content}
