"""The files of each site's folder."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pipelines.errors import CommandError
from placement import Problem
from placement.kubernetes import objects, patches
from placement.kubernetes.base import Base
from placement.kubernetes.cluster import Cluster
from placement.kubernetes.floors import Floor
from placement.kubernetes.text import kustomization, manifest_file
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.plan import PoolSite

Files = dict[str, str]  # texts by their paths, which have forward slashes


@dataclass(frozen=True, slots=True)
class Sites:
    cluster: Cluster
    problem: Problem
    folders: Mapping[str, str]  # by node
    workloads: Sequence[PlannedWorkload]
    floors: Mapping[PoolSite, Floor]

    @property
    def base(self) -> Base | None:
        return self.cluster.base

    def files(self, destination: Path) -> Files:
        """They lead to the user's base by a relative path, and so hold only at their `destination`."""
        by_site: dict[str, Files] = defaultdict(dict)
        way = self._way_to_base(destination)
        for workload in self.workloads:
            by_site[workload.site] |= self._patched(self.base, workload, way) if self.base else self._whole(workload)
        for (node, role), pods in objects.budget_shares(self.problem, self.workloads).items():
            budget = objects.disruption_budget(role, node, self.folders[node], pods)
            by_site[node][f"{budget['metadata']['name']}.budget.yaml"] = manifest_file(budget)

        files: Files = {}
        in_use = {workload.site for workload in self.workloads}
        for node, folder in self.folders.items():
            own = by_site[node] | {"site.yaml": manifest_file(objects.site_marker(node, folder))}
            if self.base and node in in_use:
                own["_shared/kustomization.yaml"] = kustomization([way], patches.without(self.base.templates.values()))
            resources = sorted(name.partition("/")[0] for name in own)
            own["kustomization.yaml"] = kustomization(resources, namespace=self.cluster.settings.namespace)
            files |= {f"{folder}/{name}": text for name, text in own.items()}
        return files

    def floor(self, workload: PlannedWorkload) -> Floor:
        return self.floors.get((workload.function, workload.server)) or Floor.constant(workload.pods)

    def autoscaler(self, workload: PlannedWorkload) -> str | None:
        """What scales it: "hpa", "keda" or nothing."""
        if self.base:
            scaler = self.base.template(workload).autoscaler
            return None if scaler is None else "keda" if scaler["kind"] == "ScaledObject" else "hpa"
        is_possible = "cpu" in workload.requests and objects.may_scale(self.problem.function[workload.function])
        return self.cluster.settings.autoscaler if is_possible else None

    def _whole(self, workload: PlannedWorkload) -> Files:
        site = self.folders[workload.site]
        scaler = self.autoscaler(workload)
        image = self.cluster.names.image(workload.function)
        manifests = [
            objects.deployment(workload, site, self.cluster.node_selector(workload), image, scaled=bool(scaler))
        ]
        if scaler == "hpa":
            manifests.append(objects.pod_autoscaler(workload, site))
        if scaler == "keda":
            manifests.append(objects.scaled_object(workload, site, self.floor(workload)))
        return {f"{workload.name}.yaml": manifest_file(*manifests)}

    def _patched(self, base: Base, workload: PlannedWorkload, way: str) -> Files:
        site = self.folders[workload.site]
        node = self.cluster.node_selector(workload)
        own = patches.for_workload(base.template(workload), workload, site, node, self.floor(workload))
        return {f"{workload.name}/kustomization.yaml": kustomization([way], own)}

    def _way_to_base(self, destination: Path) -> str:
        """From a workload's folder, which is two below the destination."""
        if self.base is None:
            return ""
        base = self.base.folder.resolve()
        destination = destination.resolve()
        if destination.is_relative_to(base):
            raise CommandError(
                f"{destination} lies inside export.base_dir, which Kustomize refuses. Give the base its own folder."
            )
        return f"../../{Path(os.path.relpath(base, destination)).as_posix()}"
