"""Patches that make one of the user's Deployments run one workload."""

from collections.abc import Iterable, Mapping
from typing import Any

from placement.kubernetes import objects
from placement.kubernetes.base import Template
from placement.kubernetes.floors import Floor
from placement.kubernetes.objects import SITE, WORKLOAD, Manifest
from placement.kubernetes.quantities import amount_of
from placement.kubernetes.workloads import PlannedWorkload


def for_workload(
    template: Template, workload: PlannedWorkload, site: str, node: Mapping[str, str], floor: Floor
) -> list[Manifest]:
    """They leave nothing of the base but this Deployment and its autoscaler, so each workload can include the base."""
    patches = [_patch("Deployment", template.name, _placed(template, workload, site, node))]
    if scaler := template.autoscaler:
        kind = scaler["kind"]
        name = scaler["metadata"]["name"]
        patches.append(_patch(kind, name, _with_floor(scaler, workload, site, floor)))
        if kind == "ScaledObject" and (triggers := list(floor.cron_triggers())):
            patches.append(
                _patch(kind, name, [{"op": "add", "path": "/spec/triggers/-", "value": x} for x in triggers])
            )
    if workload.name != template.name:
        patches.append(_patch_labelled(WORKLOAD, [{"op": "replace", "path": "/metadata/name", "value": workload.name}]))
    return [*patches, _patch_labelled(f"!{WORKLOAD}", _DELETE)]


def without(templates: Iterable[Template]) -> list[Manifest]:
    """They leave the rest of the base, such as Services and ConfigMaps, which a site needs once."""
    originals = set()
    for template in templates:
        originals.add(("Deployment", template.name))
        if template.autoscaler:
            originals.add((template.autoscaler["kind"], template.autoscaler["metadata"]["name"]))
    return [_patch(kind, name, _DELETE) for kind, name in sorted(originals)]


def limits_too_low(template: Template, workload: PlannedWorkload) -> dict[str, str]:
    """The API server refuses a request above its limit, so these limits are raised to the requests."""
    limits = (template.container.get("resources") or {}).get("limits") or {}
    return {
        name: quantity
        for name, quantity in workload.requests.items()
        if name in limits and amount_of(limits[name]) < amount_of(quantity)
    }


# With a target, Kustomize takes no notice of the kind and name in a patch, but it needs them there.
_DELETE = {"$patch": "delete", "apiVersion": "v1", "kind": "Any", "metadata": {"name": "any"}}


def _placed(template: Template, workload: PlannedWorkload, site: str, node: Mapping[str, str]) -> Manifest:
    resources = objects.resources(workload)
    if raised := limits_too_low(template, workload):
        resources["limits"] = resources.get("limits", {}) | raised
    pod = {"nodeSelector": dict(node), "containers": [{"name": template.container["name"], "resources": resources}]}
    spec: Manifest = {
        "replicas": None if template.autoscaler else workload.pods,  # A null removes the field.
        "strategy": objects.START_FIRST,
        "template": {"metadata": {"labels": objects.pod_labels(workload, site)}, "spec": pod},
    }
    if workload.name != template.name:  # The selector of a Deployment that exists cannot change.
        spec["selector"] = {"matchLabels": {WORKLOAD: workload.name}}
    metadata = objects.metadata(workload, site) | {"name": template.name}
    return {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": spec}


def _with_floor(scaler: Manifest, workload: PlannedWorkload, site: str, floor: Floor) -> Manifest:
    is_keda = scaler["kind"] == "ScaledObject"
    least, most = ("minReplicaCount", "maxReplicaCount") if is_keda else ("minReplicas", "maxReplicas")
    spec = {"scaleTargetRef": {"name": workload.name}, least: floor.least if is_keda else workload.pods}
    if isinstance(ceiling := scaler["spec"].get(most), int) and ceiling < workload.pods:
        spec[most] = workload.pods
    metadata = {"name": scaler["metadata"]["name"], "labels": {SITE: site, WORKLOAD: workload.name}}
    return {"apiVersion": scaler.get("apiVersion"), "kind": scaler["kind"], "metadata": metadata, "spec": spec}


def _patch(kind: str, name: str, content: Any) -> Manifest:
    return {"target": {"kind": kind, "name": name.replace(".", r"\.")}, "patch": content}  # The name is a pattern.


def _patch_labelled(selector: str, content: Any) -> Manifest:
    return {"target": {"labelSelector": selector}, "patch": content}
