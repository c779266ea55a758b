"""Describe one of the user's workloads: its pod, the objects that go with it, and whether it can run twice."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from placement.errors import PlacementError
from placement.kubernetes.helm import HelmValue
from placement.kubernetes.manifests import Manifest, field_at, selects
from placement.kubernetes.pods import Pod
from placement.model.network import EXCLUSIVE

_NETWORKS = "k8s.v1.cni.cncf.io/networks"
_DEFAULT_CPU_TARGET = 80  # percent, of a HorizontalPodAutoscaler that names no metric


@dataclass(frozen=True, slots=True, eq=False)
class Template:
    """The Deployment, StatefulSet or Helm value that runs a function.

    Attributes:
        name: Its own, or that of its HelmRelease or values file.
        manifest: The object of the base. A values file has none.
        pod: What is known of its pods, which is next to nothing for a chart.
        helm: Where the chart takes the count, if it is one.
        autoscaler: The base's HorizontalPodAutoscaler or ScaledObject for it.
        cpu_target: The share of the pod's cpu request at which that adds pods, or else 1.
        budget: The base's PodDisruptionBudget for its pods.
        identity: What only one pod can have, as in "the static address 10.0.3.1/24".
    """

    name: str
    manifest: Manifest | None = None
    pod: Pod = field(default_factory=Pod)
    helm: HelmValue | None = None
    autoscaler: Manifest | None = None
    cpu_target: float = 1.0
    budget: Manifest | None = None
    identity: str | None = None

    @classmethod
    def of(cls, workload: Manifest, base: Sequence[Manifest]) -> "Template":
        """Read a Deployment or a StatefulSet, among the objects of its base."""
        namespace = workload["metadata"].get("namespace")
        beside = [other for other in base if other["metadata"].get("namespace") == namespace]
        labels = field_at(workload, "spec", "template", "metadata", "labels") or {}
        budgets = (other for other in beside if other["kind"] == "PodDisruptionBudget")
        autoscaler = next((other for other in beside if _scales(other, workload)), None)
        if autoscaler:
            _require_a_minimum_that_holds(autoscaler)
        return cls(
            workload["metadata"]["name"],
            workload,
            Pod.of(workload),
            autoscaler=autoscaler,
            cpu_target=min(_cpu_targets(autoscaler), default=100) / 100 if autoscaler else 1.0,
            budget=next((budget for budget in budgets if selects(budget["spec"].get("selector"), labels)), None),
            identity=next(_identities(workload, base), None),
        )

    @classmethod
    def of_chart(cls, helm: HelmValue, release: Manifest | None) -> "Template":
        """Describe a chart's value, in a HelmRelease or else in a values file."""
        name = release["metadata"]["name"] if release else f"{helm.values}.values.yaml"
        if any(source.get("targetPath") == helm.key for source in field_at(release, "spec", "valuesFrom") or ()):
            raise PlacementError(f"{name} takes {helm.key} from valuesFrom, which would override the plan. Drop that.")
        exclusive = (f"{EXCLUSIVE}place for {name} {helm.key}",) if helm.one_per_server else ()
        return cls(name, release, Pod(exclusive=exclusive), helm)

    @property
    def objects(self) -> list[Manifest]:
        """The objects of the base that an export patches: itself and its autoscaler."""
        return [manifest for manifest in (self.manifest, self.autoscaler) if manifest]

    @property
    def why_not_copied(self) -> str | None:
        """The reason for which no copy of it may run, or None if one may."""
        if self.helm:
            return "is a Helm chart"
        if self.identity:
            return f"has {self.identity}"
        if field_at(self.manifest, "kind") == "StatefulSet":
            return "is a StatefulSet, whose pods have their own names and volumes"
        return None

    @property
    def scaling(self) -> str | None:
        """How its autoscaler takes a floor: "keda" by the time of day, or "hpa" as one minimum. None without one."""
        if self.autoscaler is None:
            return "hpa" if self.helm and self.helm.min_replicas else None
        return "keda" if self.autoscaler["kind"] == "ScaledObject" and not self.has_formula else "hpa"

    @property
    def has_formula(self) -> bool:
        """Whether KEDA replaces its triggers by a formula of the user's, which would leave ours out."""
        return bool(field_at(self.autoscaler, "spec", "advanced", "scalingModifiers", "formula"))


def _scales(autoscaler: Manifest, workload: Manifest) -> bool:
    if autoscaler["kind"] not in ("HorizontalPodAutoscaler", "ScaledObject"):
        return False
    target = autoscaler["spec"]["scaleTargetRef"]
    return (target.get("kind", "Deployment"), target["name"]) == (workload["kind"], workload["metadata"]["name"])


def _require_a_minimum_that_holds(autoscaler: Manifest) -> None:
    """Refuse a ScaledObject that is paused, or that goes below its minimum while it is idle."""
    annotations = autoscaler["metadata"].get("annotations") or {}
    causes = {
        "idleReplicaCount": "idleReplicaCount" in autoscaler["spec"],
        "paused-replicas": "autoscaling.keda.sh/paused-replicas" in annotations,
        "paused": annotations.get("autoscaling.keda.sh/paused") == "true",
    }
    for cause, is_there in causes.items():
        if is_there:
            name = autoscaler["metadata"]["name"]
            raise PlacementError(f"{name} has {cause}, so it would not keep the planned pods. Drop that.")


def _cpu_targets(autoscaler: Manifest) -> Iterator[int]:
    """Yield each percentage of the cpu request at which an autoscaler adds pods."""
    spec = autoscaler["spec"]
    if autoscaler["kind"] == "HorizontalPodAutoscaler" and not spec.get("metrics"):
        yield int(spec.get("targetCPUUtilizationPercentage") or _DEFAULT_CPU_TARGET)
    for metric in spec.get("metrics") or ():
        source = metric.get("resource") or metric.get("containerResource") or {}
        if source.get("name") == "cpu":
            yield int(field_at(source, "target", "averageUtilization") or 100)
    for trigger in spec.get("triggers") or ():
        kind = trigger.get("metricType") or field_at(trigger, "metadata", "type")
        if trigger["type"] == "cpu" and kind == "Utilization":
            yield max(1, int(trigger["metadata"]["value"]))


def _identities(workload: Manifest, base: Sequence[Manifest]) -> Iterator[str]:
    """Yield what the workload's pod has that a second pod cannot: static addresses, and volumes for one node."""
    named = {(other["kind"], other["metadata"]["name"]): other for other in base}
    template = workload["spec"]["template"]
    annotations = field_at(template, "metadata", "annotations") or {}

    addresses = list(json.loads(annotations.get("cni.projectcalico.org/ipAddrs") or "[]"))
    for network in _attached_networks(annotations.get(_NETWORKS) or ""):
        addresses += [*(network.get("ips") or ()), network.get("mac")]
        definition = named.get(("NetworkAttachmentDefinition", network["name"]))
        config = json.loads(field_at(definition, "spec", "config") or "{}")
        for plugin in config.get("plugins") or [config]:
            addresses += [entry["address"] for entry in field_at(plugin, "ipam", "addresses") or ()]
    yield from (f"the static address {address}" for address in addresses if address)

    for volume in template["spec"].get("volumes") or ():
        claim = field_at(volume, "persistentVolumeClaim", "claimName")
        modes = field_at(named.get(("PersistentVolumeClaim", claim)), "spec", "accessModes") or ()
        if modes and not any(mode.endswith("Many") for mode in modes):
            yield f"the volume {claim}, which only one node can mount"


def _attached_networks(annotation: str) -> Any:
    """Read Multus's annotation, which is JSON or else a list like "n3, core/n6@eth2"."""
    if annotation.lstrip().startswith("["):
        return json.loads(annotation)
    return [{"name": entry.partition("@")[0].rpartition("/")[2].strip()} for entry in annotation.split(",")]
