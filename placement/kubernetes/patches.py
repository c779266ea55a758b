"""Build the patches that make one of the user's workloads run a part of the plan, and change nothing else of it."""

from collections.abc import Iterable
from typing import Any

from placement.kubernetes import objects
from placement.kubernetes.floors import cron_triggers, least_pods
from placement.kubernetes.manifests import Manifest, field_at
from placement.kubernetes.objects import WORKLOAD
from placement.kubernetes.pods import Pod
from placement.kubernetes.quantities import Requests, needs_limit
from placement.kubernetes.templates import Template
from placement.kubernetes.workloads import PlannedWorkload
from placement.networks.suffixes import amount_of

# With a target, Kustomize takes no notice of the kind and name in a patch, but it needs them there.
_ANY = {"apiVersion": "v1", "kind": "Any", "metadata": {"name": "any"}}
_DELETE = {"$patch": "delete", **_ANY}
_KEDA_MAX_REPLICAS = 100  # by default


def for_workload(
    template: Template, workload: PlannedWorkload, site: str, placement: Manifest, timezone: str
) -> list[Manifest]:
    """Return the patches that give a Deployment or a StatefulSet, and its autoscaler, the workload's part."""
    assert template.manifest
    spec: Manifest = {}
    if workload.has_replicas or "replicas" in template.manifest["spec"]:
        spec["replicas"] = workload.pods if workload.has_replicas else None  # A null removes the field.
    if not workload.keeps_pod:
        pod = dict(placement)
        if resources := _resources(template.pod, workload.requests):
            pod["containers"] = [{"name": template.pod.container, "resources": resources}]
        spec["template"] = {"metadata": {"labels": objects.pod_labels(workload, site)}, "spec": pod}
    if workload.name != template.name:  # The selector of a Deployment that exists cannot change.
        spec["selector"] = {"matchLabels": {WORKLOAD: workload.name}}

    patches = [_merged(template.manifest, objects.metadata(workload, site), spec)]
    if template.autoscaler:
        patches += _for_autoscaler(template.autoscaler, workload, site, timezone)
    if workload.name != template.name:
        rename = {"op": "replace", "path": "/metadata/name", "value": workload.name}
        patches.append({"target": {"labelSelector": WORKLOAD}, "patch": [rename]})
    return patches


def for_count(template: Template, site: str, pods: int) -> list[Manifest]:
    """Return the patches that set only a count: a HelmRelease's value, or the 0 of a workload that is not needed."""
    assert template.manifest
    spec: Manifest = {"replicas": pods}
    if template.helm:
        spec = {"values": {}}
        template.helm.set_in(spec["values"], pods)
    return [_merged(template.manifest, _our_labels(site), spec), *without(template.objects[1:])]


def untouched(template: Template, site: str) -> list[Manifest]:
    """Return the patches that only mark a workload and its autoscaler as belonging to a site's folder."""
    return [_merged(manifest, _our_labels(site, manifest["kind"]), {}) for manifest in template.objects]


def without(manifests: Iterable[Manifest]) -> list[Manifest]:
    """Return the patches that leave these objects of the base out."""
    targets = {tuple(_target(manifest).items()) for manifest in manifests}
    return [{"target": dict(target), "patch": _DELETE} for target in sorted(targets)]


def nothing_else(owner: str) -> list[Manifest]:
    """Return the patches that leave out all but the patched objects, so that several folders can include the base.

    Kustomize must still see the ConfigMaps and Secrets, to put their hashes into the pods that use them. They are
    marked as not to be printed, and get an API group of the `owner`'s own, so that no two folders' are the same object.
    """
    unprinted = {"labels": {WORKLOAD: "none"}, "annotations": {"config.kubernetes.io/local-config": "true"}}
    regroup = {"op": "replace", "path": "/apiVersion", "value": f"{owner}.vnfcast/v1"}
    return [
        {"target": {"kind": "ConfigMap|Secret"}, "patch": _ANY | {"metadata": {"name": "any", **unprinted}}},
        {"target": {"kind": "ConfigMap|Secret"}, "patch": [regroup]},
        {"target": {"labelSelector": f"!{WORKLOAD}"}, "patch": _DELETE},
    ]


def raised_limits(pod: Pod, requests: Requests) -> dict[str, str]:
    """Return the requests that are above the container's limits, which the API server would refuse."""
    limited = (name for name in requests if name in pod.limits)
    return {name: requests[name] for name in limited if amount_of(pod.limits[name]) < amount_of(requests[name])}


def _resources(pod: Pod, requests: Requests) -> Manifest:
    """Return the requests that differ from the container's own, with the limits that must follow them."""
    own = pod.requests
    changed = {name: value for name, value in requests.items() if amount_of(own.get(name, 0)) != amount_of(value)}
    limits = {name: value for name, value in changed.items() if pod.is_guaranteed or needs_limit(name)}
    resources = {"requests": changed, "limits": limits | raised_limits(pod, changed)}
    return {key: quantities for key, quantities in resources.items() if quantities}


def _for_autoscaler(scaler: Manifest, workload: PlannedWorkload, site: str, timezone: str) -> list[Manifest]:
    """Return the patches that make the user's autoscaler keep the planned pods."""
    is_keda = scaler["kind"] == "ScaledObject"
    minimum, maximum = ("minReplicaCount", "maxReplicaCount") if is_keda else ("minReplicas", "maxReplicas")
    spec: Manifest = {minimum: least_pods(workload.floor, workload.pods)}
    ceiling = scaler["spec"].get(maximum, _KEDA_MAX_REPLICAS)
    if isinstance(ceiling, int) and ceiling < workload.pods:
        spec[maximum] = workload.pods

    if scaler["spec"]["scaleTargetRef"]["name"] != workload.name:
        spec["scaleTargetRef"] = {"name": workload.name}
        if field_at(scaler, "spec", "advanced", "horizontalPodAutoscalerConfig", "name"):
            spec["advanced"] = {"horizontalPodAutoscalerConfig": {"name": workload.name}}

    labels = objects.site_label(scaler["kind"], site) | {WORKLOAD: workload.name}
    patches = [_merged(scaler, {"labels": labels}, spec)]
    if triggers := cron_triggers(workload.floor, timezone):
        additions = [{"op": "add", "path": "/spec/triggers/-", "value": trigger} for trigger in triggers]
        patches.append({"target": _target(scaler), "patch": additions})
    return patches


def _our_labels(site: str, kind: str = "") -> Manifest:
    """Return the metadata of an object that is in a site's folder, and runs no one workload."""
    return {"labels": objects.site_label(kind, site) | {WORKLOAD: "none"}}


def _merged(manifest: Manifest, metadata: Manifest, spec: Manifest) -> Manifest:
    """Return a patch that merges these fields into an object."""
    content: dict[str, Any] = {
        "apiVersion": manifest.get("apiVersion"),
        "kind": manifest["kind"],
        "metadata": metadata | {"name": manifest["metadata"]["name"]},
    }
    if spec:
        content["spec"] = spec
    return {"target": _target(manifest), "patch": content}


def _target(manifest: Manifest) -> dict[str, str]:
    """Return what selects one object. Names are patterns there."""
    metadata = manifest["metadata"]
    target = {"kind": manifest["kind"], "name": str(metadata["name"]).replace(".", r"\.")}
    if metadata.get("namespace"):
        target["namespace"] = metadata["namespace"]
    return target
