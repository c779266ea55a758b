"""Put together the files of one stage: a folder for each site, and one for what the sites of a cluster share."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from placement.errors import PlacementError
from placement.kubernetes import objects, patches
from placement.kubernetes.cluster import Cluster
from placement.kubernetes.manifests import Manifest, field_at
from placement.kubernetes.naming import SHARED, object_name
from placement.kubernetes.scheduling import pod_placement
from placement.kubernetes.templates import Template
from placement.kubernetes.text import kustomization, manifest_file
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.problem import Problem

Files = dict[str, str]  # texts by their paths, which have forward slashes

_OWN = "_base/kustomization.yaml"  # in a folder: the user's objects, under their own names
_VALUES = ".values.yaml"


@dataclass(frozen=True, slots=True)
class Sites:
    """Every site's workloads, and all else that its manifests are made from.

    Attributes:
        cluster: The settings, and the user's own workloads.
        problem: Has the servers and the functions.
        folders: The name of each site's folder.
        workloads: All that run in this stage.
        timezone: That of the floors.
        destination: Where the files are going to lie, since they lead to the user's base by a relative path.
        spared: The user's workloads that the plan has no use for, and that this stage still leaves as they are.
    """

    cluster: Cluster
    problem: Problem
    folders: Mapping[str, str]
    workloads: Sequence[PlannedWorkload]
    timezone: str
    destination: Path
    spared: Sequence[Template] = ()

    def files(self) -> Files:
        """Return all files."""
        files: Files = {}
        for site, folder in self.folders.items():
            files |= self._folder(site, folder, self._site_files(site))
        if self.cluster.base_dir and not self.cluster.per_site:
            files |= self._folder(SHARED, SHARED, {_OWN: self._of_base(self._without_the_rest(None))})
        return files

    def idle(self) -> list[tuple[Template, str]]:
        """Return each workload of the user's that is patched in place and has no pod in the plan, with its site."""
        cluster = self.cluster

        def place(template: Template, site: str) -> tuple[Template, str]:
            return template, cluster.of_site(site) if template.manifest else site

        taken = {place(template, site) for template, site in self._in_place()}
        idle = []
        for entry in cluster.assignments.values():
            for site in entry.homes:
                if site in self.folders and place(entry.template, site) not in taken:
                    taken.add(place(entry.template, site))
                    idle.append((entry.template, site))
        return idle

    def _in_place(self) -> list[tuple[Template, str]]:
        """Return each workload of the user's that runs a part of the plan under its own name, with its site."""
        found = []
        for workload in self.workloads:
            template = self.cluster.template(workload)
            if template and self.cluster.is_in_place(workload):
                found.append((template, workload.site))
        return found

    def _folder(self, site: str, folder: str, files: Files) -> Files:
        """Return a folder with these files, its marker, and the kustomization that lists them."""
        files = files | {"site.yaml": manifest_file(objects.site_marker(site, folder))}
        resources = sorted(name.partition("/")[0] for name in files if not name.endswith(_VALUES))
        files["kustomization.yaml"] = kustomization(resources, namespace=self.cluster.namespace)
        return {f"{folder}/{name}": text for name, text in files.items()}

    def _site_files(self, site: str) -> Files:
        """Return the files of a site's workloads."""
        folder = self.folders[site]
        files: Files = {}
        in_place: list[Manifest] = []
        counts = [(template, 0) for template, home in self.idle() if home == site]
        for workload in (workload for workload in self.workloads if workload.site == site):
            template = self.cluster.template(workload)
            if template is None:
                files[f"{workload.name}.yaml"] = self._whole_deployment(workload)
            elif template.helm:
                counts.append((template, workload.pods))
            elif self.cluster.is_in_place(workload):
                in_place += self._patches(template, workload)
            else:
                copy = [*self._patches(template, workload), *patches.nothing_else(workload.name)]
                files[f"{workload.name}/kustomization.yaml"] = self._of_base(copy)
            files |= self._budget(workload, template)

        values = defaultdict[str, Manifest](dict)
        for template, pods in counts:
            is_spared = pods == 0 and template in self.spared
            if template.manifest:
                in_place += (
                    patches.untouched(template, folder) if is_spared else patches.for_count(template, folder, pods)
                )
            elif template.helm:
                template.helm.set_in({} if is_spared else values[template.name], pods)
                files[template.name] = manifest_file(values[template.name])

        if self.cluster.base_dir and self.cluster.per_site:
            files[_OWN] = self._of_base([*in_place, *self._without_the_rest(site)])
        elif in_place:
            files[_OWN] = self._of_base([*in_place, *patches.nothing_else(object_name(site, site))])
        return files

    def _without_the_rest(self, site: str | None) -> list[Manifest]:
        """Return the patches that take out of the base the workloads that another folder runs, or that copies replace.

        `site` is that of a cluster of its own, and None stands for the shared folder.
        """
        homes = [*self._in_place(), *self.idle()]
        kept = [item for template, home in homes if home == site for item in template.objects]
        # An original waits for its retirement without its autoscaler, which would count the pods of the copies too.
        kept += [template.objects[0] for template in self.spared if template not in dict(homes)]
        return patches.without(item for own in self.cluster.templates for item in own.objects if item not in kept)

    def _patches(self, template: Template, workload: PlannedWorkload) -> list[Manifest]:
        folder = self.folders[workload.site]
        placement = pod_placement(self.cluster, self.problem.network, workload, folder)
        return patches.for_workload(template, workload, folder, placement, self.timezone)

    def _whole_deployment(self, workload: PlannedWorkload) -> str:
        """Return the file with a workload's own Deployment and autoscaler."""
        folder = self.folders[workload.site]
        function = self.problem.function[workload.function]
        placement = pod_placement(self.cluster, self.problem.network, workload, folder)
        manifests = [objects.deployment(workload, folder, placement, self.cluster.names.image(function.id))]

        # A pod whose cpu grows with the traffic requests just its planned use. It has no limit, so it can pass 100%.
        rule = self.cluster.on_top
        cpu_target = 100 if function.load.get("cpu") else max(1, round(100 * rule.load_target))
        scaling = self.cluster.scaling(workload)
        if scaling == "hpa":
            manifests.append(objects.pod_autoscaler(workload, folder, cpu_target, rule.window))
        elif scaling == "keda":
            manifests.append(objects.scaled_object(workload, folder, cpu_target, rule.window, self.timezone))
        return manifest_file(*manifests)

    def _budget(self, workload: PlannedWorkload, template: Template | None) -> Files:
        """Return the file with the budget for a redundant function's pods, unless the user has or may have one."""
        if self.problem.function[workload.function].min_instances == 1:
            return {}
        if template and (template.budget or template.helm):
            return {}
        selector = field_at(template.manifest, "spec", "selector") if template and workload.keeps_pod else None
        budget = objects.disruption_budget(workload, self.folders[workload.site], selector)
        return {f"{budget['metadata']['name']}.budget.yaml": manifest_file(budget)}

    def _of_base(self, changes: list[Manifest]) -> str:
        """Return a kustomization that patches the base, for a folder that is two below the destination."""
        assert self.cluster.base_dir
        base = self.cluster.base_dir.resolve()
        destination = self.destination.resolve()
        if destination.is_relative_to(base):
            raise PlacementError(
                f"{destination} lies inside export.base_dir, which Kustomize refuses. Give the base its own folder."
            )
        return kustomization([f"../../{Path(os.path.relpath(base, destination)).as_posix()}"], changes)
