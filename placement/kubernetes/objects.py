"""The Kubernetes objects that vnfcast writes whole, and the parts that patches share with them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from placement import Function, Problem
from placement.kubernetes.floors import Floor
from placement.kubernetes.naming import object_name
from placement.kubernetes.quantities import needs_limit
from placement.kubernetes.workloads import PlannedWorkload, Role

Manifest = dict[str, Any]

SITE, ROLE, WORKLOAD = "vnfcast/site", "vnfcast/role", "vnfcast/workload"  # labels
START_FIRST = {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0}}
_CPU_TARGET = 80  # percent of the request, above which an autoscaler adds pods


def role_label(role: Role) -> str:
    return object_name(f"{role.service} {role.function}", role)


def pod_labels(workload: PlannedWorkload, site: str) -> dict[str, str]:
    return {SITE: site, ROLE: role_label(workload.role), WORKLOAD: workload.name}


def metadata(workload: PlannedWorkload, site: str) -> Manifest:
    """Of a Deployment. The annotations hold the plan's ids as they are."""
    annotations = {
        "vnfcast/function": workload.role.key,
        "vnfcast/server": workload.server,
        "argocd.argoproj.io/sync-options": "PruneLast=true",  # Argo CD deletes it only once the new ones are healthy.
    }
    return {"name": workload.name, "labels": pod_labels(workload, site), "annotations": annotations}


def resources(workload: PlannedWorkload) -> Manifest:
    limits = {name: quantity for name, quantity in workload.requests.items() if needs_limit(name)}
    return {"requests": dict(workload.requests)} | ({"limits": limits} if limits else {})


def deployment(workload: PlannedWorkload, site: str, node: Mapping[str, str], image: str, *, scaled: bool) -> Manifest:
    """One that is `scaled` has no replicas, or each `apply` would undo its autoscaler's work."""
    container = {"name": "function", "image": image, "resources": resources(workload)}
    spec = {
        "selector": {"matchLabels": {WORKLOAD: workload.name}},
        "strategy": START_FIRST,
        "template": {
            "metadata": {"labels": pod_labels(workload, site)},
            "spec": {"nodeSelector": dict(node), "containers": [container]},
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
    """Further pods would break either rule."""
    return function.replicable and function.max_instances is None


def pod_autoscaler(workload: PlannedWorkload, site: str) -> Manifest:
    target = {"type": "Utilization", "averageUtilization": _CPU_TARGET}
    spec = {
        "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": workload.name},
        "minReplicas": workload.pods,
        "maxReplicas": 2 * workload.pods,
        "metrics": [{"type": "Resource", "resource": {"name": "cpu", "target": target}}],
    }
    return _object("autoscaling/v2", "HorizontalPodAutoscaler", workload.name, site, spec=spec)


def scaled_object(workload: PlannedWorkload, site: str, floor: Floor) -> Manifest:
    on_cpu = {"type": "cpu", "metricType": "Utilization", "metadata": {"value": str(_CPU_TARGET)}}
    spec = {
        "scaleTargetRef": {"name": workload.name},
        "minReplicaCount": floor.least,
        "maxReplicaCount": 2 * workload.pods,
        "triggers": [on_cpu, *floor.cron_triggers()],
    }
    return _object("keda.sh/v1alpha1", "ScaledObject", workload.name, site, spec=spec)


def site_marker(node: str, site: str) -> Manifest:
    """kubectl refuses a folder without objects, and so would never delete a site's last Deployment."""
    return _object("v1", "ConfigMap", object_name(f"vnfcast {node}", node), site, data={"site": node})


def disruption_budget(role: Role, node: str, site: str, pods: int) -> Manifest:
    spec = {"minAvailable": pods, "selector": {"matchLabels": {SITE: site, ROLE: role_label(role)}}}
    name = object_name(f"{role.service} {role.function} {node}", [*role, node])
    return _object("policy/v1", "PodDisruptionBudget", name, site, spec=spec)


def budget_shares(problem: Problem, workloads: Sequence[PlannedWorkload]) -> Counter[tuple[str, Role]]:
    """How many pods of each role each site must keep. No site sees another, so they share `min_instances` out."""
    sites = defaultdict[Role, dict[str, str]](dict)  # one for each server, node or zone that the rule tells apart
    for workload in workloads:
        function = problem.function[workload.function]
        if function.min_instances > 1:
            domain = problem.network.server[workload.server].domain(function.spread)
            sites[workload.role].setdefault(domain, workload.site)
    shares = Counter[tuple[str, Role]]()
    for role, by_domain in sites.items():
        minimum = problem.function[role.function].min_instances
        shares.update((site, role) for site in list(by_domain.values())[:minimum])
    return shares


def _object(version: str, kind: str, name: str, site: str, **content: Any) -> Manifest:
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name, "labels": {SITE: site}}, **content}
