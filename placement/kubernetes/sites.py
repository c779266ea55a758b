"""Put together the files of each site's folder."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from placement.errors import PlacementError
from placement.kubernetes import objects, patches
from placement.kubernetes.base import KustomizeBase
from placement.kubernetes.cluster import Cluster
from placement.kubernetes.floors import Floor
from placement.kubernetes.scheduling import pod_placement
from placement.kubernetes.text import kustomization, manifest_file
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.plan import Plan, PoolId
from placement.model.problem import Problem

Files = dict[str, str]  # texts by their paths, which have forward slashes


@dataclass(frozen=True, slots=True)
class Sites:
    """Every site's workloads, and all else that its manifests are made from."""

    cluster: Cluster
    problem: Problem
    plan: Plan
    folders: Mapping[str, str]  # by node
    workloads: Sequence[PlannedWorkload]
    floors: Mapping[PoolId, Floor]

    def files(self, destination: Path) -> Files:
        """Return all files. They lead to the user's base by a relative path, so hold only at their `destination`."""
        base = self.cluster.base
        by_site: dict[str, Files] = defaultdict(dict)
        if base:
            path_to_base = _path_to_base(base, destination)
            shared = kustomization([path_to_base], patches.without(base.templates.values()))
            for workload in self.workloads:
                by_site[workload.site] |= self._patched_deployment(base, workload, path_to_base)
                by_site[workload.site]["_shared/kustomization.yaml"] = shared
        else:
            for workload in self.workloads:
                by_site[workload.site] |= self._whole_deployment(workload)

        for (node, role), pods in objects.budget_shares(self.problem, self.plan, self.workloads).items():
            budget = objects.disruption_budget(role, node, self.folders[node], pods)
            by_site[node][f"{budget['metadata']['name']}.budget.yaml"] = manifest_file(budget)

        files: Files = {}
        for node, folder in self.folders.items():
            site_files = by_site[node] | {"site.yaml": manifest_file(objects.site_marker(node, folder))}
            resources = sorted(name.partition("/")[0] for name in site_files)
            site_files["kustomization.yaml"] = kustomization(resources, namespace=self.cluster.namespace)
            files |= {f"{folder}/{name}": text for name, text in site_files.items()}
        return files

    def floor(self, workload: PlannedWorkload) -> Floor:
        """Return the fewest pods that the workload may have: by the hour for a pool with a forecast, and else all."""
        host = workload.site if workload.is_site_wide else workload.server
        return self.floors.get((workload.function, host)) or Floor.constant(workload.pods)

    def autoscaler(self, workload: PlannedWorkload) -> str | None:
        """Return what scales the workload: "hpa", "keda" or None."""
        if self.cluster.base:
            scaler = self.cluster.base.template(workload).autoscaler
            if scaler is None:
                return None
            return "keda" if scaler["kind"] == "ScaledObject" else "hpa"

        can_scale = "cpu" in workload.requests and objects.may_scale(self.problem.function[workload.function])
        return self.cluster.autoscaler if can_scale else None

    def _whole_deployment(self, workload: PlannedWorkload) -> Files:
        """Return the file with a workload's own Deployment and autoscaler."""
        site = self.folders[workload.site]
        placement = pod_placement(self.cluster, self.problem.network, workload, site)
        image = self.cluster.names.image(workload.function)
        scaler = self.autoscaler(workload)

        manifests = [objects.deployment(workload, site, placement, image, scaled=bool(scaler))]
        if scaler == "hpa":
            manifests.append(objects.pod_autoscaler(workload, site))
        elif scaler == "keda":
            manifests.append(objects.scaled_object(workload, site, self.floor(workload)))
        return {f"{workload.name}.yaml": manifest_file(*manifests)}

    def _patched_deployment(self, base: KustomizeBase, workload: PlannedWorkload, path_to_base: str) -> Files:
        """Return the kustomization that makes one of the user's Deployments run a workload."""
        site = self.folders[workload.site]
        placement = pod_placement(self.cluster, self.problem.network, workload, site)
        changes = patches.for_workload(base.template(workload), workload, site, placement, self.floor(workload))
        return {f"{workload.name}/kustomization.yaml": kustomization([path_to_base], changes)}


def _path_to_base(base: KustomizeBase, destination: Path) -> str:
    """Return the path to the base from a workload's folder, which is two below the destination."""
    base_folder = base.folder.resolve()
    destination = destination.resolve()
    if destination.is_relative_to(base_folder):
        raise PlacementError(
            f"{destination} lies inside export.base_dir, which Kustomize refuses. Give the base its own folder."
        )
    return f"../../{Path(os.path.relpath(base_folder, destination)).as_posix()}"
