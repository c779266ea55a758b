"""Build the Kubernetes objects that vnfcast writes whole, and the parts that patches share with them."""

from datetime import timedelta
from typing import Any

from placement.kubernetes.floors import cron_triggers, least_pods
from placement.kubernetes.manifests import Manifest
from placement.kubernetes.naming import object_name
from placement.kubernetes.quantities import needs_limit
from placement.kubernetes.workloads import PlannedWorkload, Role
from placement.planning.autoscaler import Autoscaler

# The keys of our labels.
SITE = "vnfcast/site"
ROLE = "vnfcast/role"
WORKLOAD = "vnfcast/workload"
# A ScaledObject has this in place of SITE. KEDA copies its labels to an autoscaler that no prune of ours may delete.
KEDA_SITE = "vnfcast/keda-site"

_START_FIRST = {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0}}
_MOST_GROWTH = 2  # the factor on the planned pods up to which an autoscaler may add more


def role_label(role: Role) -> str:
    """Return the value of the label that all pods of a role share."""
    return object_name(f"{role.service} {role.function}", role)


def pod_labels(workload: PlannedWorkload, site: str) -> dict[str, str]:
    """Return the labels of a workload's pods. `site` is the name of its site's folder, here and below."""
    return {SITE: site, ROLE: role_label(workload.role), WORKLOAD: workload.name}


def metadata(workload: PlannedWorkload, site: str) -> Manifest:
    """Return a Deployment's metadata. The annotations hold the plan's ids as they are."""
    annotations = {"vnfcast/function": workload.role.key}
    if not workload.is_site_wide:
        annotations["vnfcast/server"] = workload.server
    return {"name": workload.name, "labels": pod_labels(workload, site), "annotations": annotations}


def deployment(workload: PlannedWorkload, site: str, placement: Manifest, image: str) -> Manifest:
    """Return a whole Deployment."""
    resources = {"requests": dict(workload.requests)}
    if limits := {name: quantity for name, quantity in workload.requests.items() if needs_limit(name)}:
        resources["limits"] = limits
    container = {"name": "function", "image": image, "resources": resources}
    spec = {
        "selector": {"matchLabels": {WORKLOAD: workload.name}},
        "strategy": _START_FIRST,
        "template": {
            "metadata": {"labels": pod_labels(workload, site)},
            "spec": placement | {"containers": [container]},
        },
    }
    replicas = {"replicas": workload.pods} if workload.has_replicas else {}
    return {
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": metadata(workload, site),
        "spec": replicas | spec,
    }


def pod_autoscaler(workload: PlannedWorkload, site: str, cpu_target: int, window: timedelta) -> Manifest:
    """Return a HorizontalPodAutoscaler that keeps the planned pods, and adds more above a percentage of their cpu."""
    target = {"type": "Utilization", "averageUtilization": cpu_target}
    spec = {
        "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": workload.name},
        "minReplicas": workload.pods,
        "maxReplicas": _MOST_GROWTH * workload.pods,
        "metrics": [{"type": "Resource", "resource": {"name": "cpu", "target": target}}],
        **_behavior(window),
    }
    return _object("autoscaling/v2", "HorizontalPodAutoscaler", workload.name, site, spec=spec)


def scaled_object(workload: PlannedWorkload, site: str, cpu_target: int, window: timedelta, timezone: str) -> Manifest:
    """Return a KEDA ScaledObject that scales on cpu, and never goes below the floor for the time of day."""
    on_cpu = {"type": "cpu", "metricType": "Utilization", "metadata": {"value": str(cpu_target)}}
    spec = {
        "scaleTargetRef": {"name": workload.name},
        "minReplicaCount": least_pods(workload.floor, workload.pods),
        "maxReplicaCount": _MOST_GROWTH * workload.pods,
        "triggers": [on_cpu, *cron_triggers(workload.floor, timezone)],
    }
    if behavior := _behavior(window):
        spec["advanced"] = {"horizontalPodAutoscalerConfig": behavior}
    return _object("keda.sh/v1alpha1", "ScaledObject", workload.name, site, spec=spec)


def _behavior(window: timedelta) -> Manifest:
    """Return the field that sets an autoscaler's scale-down window, or nothing for Kubernetes' default."""
    if window == Autoscaler().window:
        return {}
    return {"behavior": {"scaleDown": {"stabilizationWindowSeconds": round(window.total_seconds())}}}


def site_marker(node: str, site: str) -> Manifest:
    """Return a ConfigMap that keeps a site's folder from being empty under either label.

    kubectl refuses a folder without objects, and so would never delete a site's last Deployment.
    """
    marker = _object("v1", "ConfigMap", object_name(f"vnfcast {node}", node), site, data={"site": node})
    marker["metadata"]["labels"][KEDA_SITE] = site
    return marker


def disruption_budget(workload: PlannedWorkload, site: str, selector: Manifest | None) -> Manifest:
    """Return a PodDisruptionBudget by which the pods of a workload's role at its site are evicted one at a time.

    Pods that lack our labels need the `selector` of their own workload.
    """
    role = workload.role
    spec = {"maxUnavailable": 1, "selector": selector or {"matchLabels": {SITE: site, ROLE: role_label(role)}}}
    name = object_name(f"{role.service} {role.function} {workload.site}", [*role, workload.site])
    return _object("policy/v1", "PodDisruptionBudget", name, site, spec=spec)


def site_label(kind: str, site: str) -> dict[str, str]:
    """Return the label by which an object of this kind is pruned."""
    return {KEDA_SITE if kind == "ScaledObject" else SITE: site}


def _object(version: str, kind: str, name: str, site: str, **content: Any) -> Manifest:
    """Return an object with its site's label."""
    metadata = {"name": name, "labels": site_label(kind, site)}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **content}
