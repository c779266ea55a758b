"""Build the patches that make one of the user's Deployments run one workload."""

from collections.abc import Iterable
from typing import Any

from placement.kubernetes import objects
from placement.kubernetes.base import Template
from placement.kubernetes.floors import Floor
from placement.kubernetes.objects import SITE, WORKLOAD, Manifest
from placement.kubernetes.quantities import amount_of
from placement.kubernetes.workloads import PlannedWorkload

# With a target, Kustomize takes no notice of the kind and name in a patch, but it needs them there.
_DELETE = {"$patch": "delete", "apiVersion": "v1", "kind": "Any", "metadata": {"name": "any"}}


def for_workload(
    template: Template, workload: PlannedWorkload, site: str, placement: Manifest, floor: Floor
) -> list[Manifest]:
    """Return the patches that make the template run the workload.

    They leave nothing of the base but this Deployment and its autoscaler, so each workload can include the base.
    """
    patches = [_patch("Deployment", template.name, _deployment_patch(template, workload, site, placement))]
    if scaler := template.autoscaler:
        kind = scaler["kind"]
        name = scaler["metadata"]["name"]
        patches.append(_patch(kind, name, _autoscaler_patch(scaler, workload, site, floor)))
        additions = [{"op": "add", "path": "/spec/triggers/-", "value": cron} for cron in floor.cron_triggers()]
        if kind == "ScaledObject" and additions:
            patches.append(_patch(kind, name, additions))

    if workload.name != template.name:
        patches.append(_patch_labelled(WORKLOAD, [{"op": "replace", "path": "/metadata/name", "value": workload.name}]))
    return [*patches, _patch_labelled(f"!{WORKLOAD}", _DELETE)]


def without(templates: Iterable[Template]) -> list[Manifest]:
    """Return the patches that delete these Deployments and their autoscalers.

    They leave the rest of the base, such as Services and ConfigMaps, which a site needs once.
    """
    originals = set()
    for template in templates:
        originals.add(("Deployment", template.name))
        if template.autoscaler:
            originals.add((template.autoscaler["kind"], template.autoscaler["metadata"]["name"]))
    return [_patch(kind, name, _DELETE) for kind, name in sorted(originals)]


def limits_too_low(template: Template, workload: PlannedWorkload) -> dict[str, str]:
    """Return the requests that are above the template's limits, which the API server would refuse."""
    limits = (template.container.get("resources") or {}).get("limits") or {}
    return {
        name: quantity
        for name, quantity in workload.requests.items()
        if name in limits and amount_of(limits[name]) < amount_of(quantity)
    }


def _deployment_patch(template: Template, workload: PlannedWorkload, site: str, placement: Manifest) -> Manifest:
    """Return the patch that gives a Deployment the workload's place, pods and requests, and limits to match."""
    resources = objects.resources(workload)
    if raised := limits_too_low(template, workload):
        resources["limits"] = resources.get("limits", {}) | raised

    pod = placement | {"containers": [{"name": template.container["name"], "resources": resources}]}
    spec: Manifest = {
        "replicas": None if template.autoscaler else workload.pods,  # A null removes the field.
        "strategy": objects.START_FIRST,
        "template": {"metadata": {"labels": objects.pod_labels(workload, site)}, "spec": pod},
    }
    if workload.name != template.name:  # The selector of a Deployment that exists cannot change.
        spec["selector"] = {"matchLabels": {WORKLOAD: workload.name}}

    metadata = objects.metadata(workload, site) | {"name": template.name}
    return {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": spec}


def _autoscaler_patch(scaler: Manifest, workload: PlannedWorkload, site: str, floor: Floor) -> Manifest:
    """Return the patch that points the user's autoscaler at the workload, and makes it keep the planned pods."""
    spec: Manifest = {"scaleTargetRef": {"name": workload.name}}
    if scaler["kind"] == "ScaledObject":
        spec["minReplicaCount"] = floor.least
        ceiling_key = "maxReplicaCount"
    else:
        spec["minReplicas"] = workload.pods
        ceiling_key = "maxReplicas"

    ceiling = scaler["spec"].get(ceiling_key)
    if isinstance(ceiling, int) and ceiling < workload.pods:
        spec[ceiling_key] = workload.pods

    metadata = {"name": scaler["metadata"]["name"], "labels": {SITE: site, WORKLOAD: workload.name}}
    return {"apiVersion": scaler.get("apiVersion"), "kind": scaler["kind"], "metadata": metadata, "spec": spec}


def _patch(kind: str, name: str, content: Any) -> Manifest:
    """Return a patch for the object of this kind and name."""
    return {"target": {"kind": kind, "name": name.replace(".", r"\.")}, "patch": content}  # The name is a pattern.


def _patch_labelled(selector: str, content: Any) -> Manifest:
    """Return a patch for every object that the label selector matches."""
    return {"target": {"labelSelector": selector}, "patch": content}
