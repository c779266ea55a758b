"""What the user has said about their cluster. It is read and checked before any planning."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from pipelines.errors import CommandError
from pipelines.settings.export import KubernetesSettings
from placement import Problem
from placement.errors import require_known
from placement.kubernetes.base import Base, read_base
from placement.kubernetes.cluster_names import ClusterNames, read_names
from placement.kubernetes.quantities import Units
from placement.kubernetes.workloads import PlannedWorkload


@dataclass(frozen=True, slots=True)
class Cluster:
    settings: KubernetesSettings
    names: ClusterNames
    units: Units
    base: Base | None

    @classmethod
    def read(cls, settings: KubernetesSettings, problem: Problem) -> "Cluster":
        names = read_names(settings.names_file)
        base = None
        names.check(problem, settings.names_file)
        for resource in settings.units or ():
            require_known(resource, problem.resources, "export.units has the resource")
        if settings.base_dir is not None:
            if names.images:
                raise CommandError(f"{settings.names_file}: your own Deployments name their images. Drop images.")
            base = read_base(settings.base_dir, names.deployments, settings.names_file, list(problem.function))
            base.check(problem)
        elif names.deployments:
            raise CommandError(f"{settings.names_file}: deployments needs your manifests. Set export.base_dir.")
        return cls(settings, names, Units.of(settings.units or {}, names.resources), base)

    def with_own_names(self, workloads: Iterable[PlannedWorkload]) -> list[PlannedWorkload]:
        """The user's Deployments that are patched where they stand keep their names."""
        base = self.base
        return [replace(own, name=base.own_name(own) or own.name) if base else own for own in workloads]

    def node_selector(self, workload: PlannedWorkload) -> dict[str, str]:
        return {self.settings.node_label: self.names.node(workload.server)}
