"""Turn a plan into the Kubernetes files that run it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from zoneinfo import available_timezones

from forecasting import Scenarios
from placement.errors import PlacementError, require_known
from placement.exporting import Export
from placement.kubernetes import review
from placement.kubernetes.base import read_base
from placement.kubernetes.cluster import Cluster, read_names
from placement.kubernetes.floors import pool_floors
from placement.kubernetes.naming import is_label_key, site_folders
from placement.kubernetes.quantities import Units
from placement.kubernetes.rollout import Rollout, roll_out, with_few_restarts
from placement.kubernetes.sites import Sites
from placement.kubernetes.text import HEADER
from placement.kubernetes.workloads import INDEX, PlannedWorkload, index_file, read_workloads, workloads_of
from placement.model.actions import Action
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem

_NAMESPACE = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?")


@dataclass(frozen=True, repr=False, kw_only=True)
class KubernetesExport(Export):
    """An export with the Deployments that its files describe, and how they roll out."""

    sites: Sites
    rollout: Rollout


@dataclass(frozen=True, slots=True, kw_only=True)
class KubernetesExporter:
    """Exports a plan as a Kustomize folder for each site. Its errors name the arguments as the keys `export.*`.

    Attributes:
        base_dir: Your own Kustomize base, whose Deployments are patched. None writes whole Deployments.
        names_file: A YAML file of what the cluster calls the servers, sites, Deployments, images and resources.
        namespace: The namespace of every object.
        node_label: The label that names a server on its Kubernetes node.
        units: What an amount of 1 is in Kubernetes, by resource, as in `{"cpu": "1m"}`. By default it is a core of
            cpu and 1Gi of memory.
        autoscaler: "hpa" or "keda", to write one for each Deployment in place of its replicas.
        timezone: That of scenarios whose times have no zone, for KEDA's cron triggers.
        earlier: The folder of the export that runs now, whose Deployments keep their names. Without one, the current
            plan is taken to have been exported afresh.
        resize: A pod of the earlier export keeps its requests while they are within this share of its need.
    """

    base_dir: str | Path | None = None
    names_file: str | Path | None = None
    namespace: str | None = None
    node_label: str = "kubernetes.io/hostname"
    units: Mapping[str, str] | None = None
    autoscaler: Literal["hpa", "keda"] | None = None
    timezone: str = "UTC"
    earlier: str | Path | None = None
    resize: float = 0.0

    def __post_init__(self) -> None:
        if self.namespace is not None and not _NAMESPACE.fullmatch(self.namespace):
            raise PlacementError(
                f"export.namespace={self.namespace} is not allowed. Use up to 63 small letters, digits and hyphens."
            )
        if not is_label_key(self.node_label):
            raise PlacementError(
                f"export.node_label={self.node_label} is not a label's key. Write it like acme.io/server."
            )
        if self.autoscaler not in (None, "hpa", "keda"):
            raise PlacementError(f"export.autoscaler={self.autoscaler} is not known. Give hpa or keda.")
        if self.timezone != "UTC" and self.timezone not in available_timezones():
            raise PlacementError(f"export.timezone={self.timezone} is not a time zone. Write it like Europe/Zurich.")
        if not 0 <= self.resize <= 1:
            raise PlacementError(f"export.resize={self.resize} is not a share. Give a number from 0 to 1.")

    def check(self, problem: Problem) -> None:
        """Read the names file and the base, so that a mistake in them shows before any planning.

        Args:
            problem: A problem on the infrastructure that is to be exported, at any rates.

        Raises:
            PlacementError: If a file cannot be read, or names something that the problem does not have.
        """
        self._read_cluster(problem)

    def export(
        self,
        problem: Problem,
        plan: Plan,
        folder: str | Path,
        *,
        current: Plan | None = None,
        actions: Sequence[Action] = (),
        scenarios: Scenarios | None = None,
    ) -> KubernetesExport:
        """Return the manifests that run a plan, without writing them.

        Args:
            problem: The problem that the plan solves.
            plan: A plan that has passed the checker.
            folder: Where the files are going to lie. They lead to `base_dir` by a relative path.
            current: The plan that runs now, or None if nothing does.
            actions: The steps from the current plan to the new one. The files carry no routes, so the export's
                instructions count those that must be set by other means.
            scenarios: The traffic that is expected in the hours ahead, which sets each pool's floor under KEDA.
                While their findings hold a doubt, no pod's requests are lowered.

        Raises:
            PlacementError: If `check` does, if the base has no Deployment for a function, or if `folder` lies in it.
        """
        cluster = self._read_cluster(problem)
        capacities = {server.id: cluster.units.capacity(server) for server in problem.network.servers}
        earlier = None if self.earlier is None else read_workloads(Path(self.earlier))

        not_resized: list[PlannedWorkload] = []
        before: Sequence[PlannedWorkload]
        if earlier is None:
            assumed = _workloads(cluster, problem, left_alone(problem, current or Plan()))
            workloads = _workloads(cluster, problem, plan, assumed)
            before = _with_new_requests(assumed, workloads)
        else:
            before = earlier
            wanted = _workloads(cluster, problem, plan, earlier)
            is_doubtful = scenarios is not None and any(found.doubtful for found in scenarios.findings)
            workloads, not_resized = with_few_restarts(earlier, wanted, capacities, self.resize, not is_doubtful)

        # A site that has lost its servers keeps its folder once more, so that applying it deletes what ran there.
        nodes = {server.node for server in problem.network.servers} | {workload.site for workload in before}
        floors = pool_floors(problem, plan, scenarios, self.timezone) if scenarios and plan.pooled else {}
        sites = Sites(cluster, problem, plan, site_folders(nodes), workloads, floors)
        rollout = roll_out(before, workloads, capacities)

        files = {name: text.encode() for name, text in sites.files(Path(folder)).items()}
        return KubernetesExport(
            folder=Path(folder),
            files=files | {INDEX: index_file(workloads).encode()},
            changes=tuple(review.deployment_changes(before, workloads)),
            is_first=not before,
            notices=tuple(review.notices(sites, not_resized)),
            instructions=tuple(review.instructions(plan, actions, names_are_assumed=bool(before) and earlier is None)),
            warnings=tuple(review.rollout_warnings(rollout)),
            sites=sites,
            rollout=rollout,
        )

    def _read_cluster(self, problem: Problem) -> Cluster:
        """Read what the user has said about their cluster, and check it against the problem."""
        names_file = None if self.names_file is None else Path(self.names_file)
        names = read_names(names_file)
        names.check(problem, names_file)
        for resource in self.units or ():
            require_known(resource, problem.resources, "export.units has the resource")

        base = None
        if self.base_dir is not None:
            if names.images:
                raise PlacementError(f"{names_file}: your own Deployments name their images. Drop images.")
            base = read_base(Path(self.base_dir), names.deployments, names_file, list(problem.function))
            base.check(problem)
        elif names.deployments:
            raise PlacementError(f"{names_file}: deployments needs your manifests. Set export.base_dir.")

        units = Units.of(self.units or {}, names.resources)
        return Cluster(names, units, base, self.namespace, self.node_label, self.autoscaler)


def exported_files(folder: str | Path) -> set[str]:
    """Return the files in a folder that an export wrote. A manifest is known by its first line.

    Args:
        folder: A folder that may hold an export among the user's own files.

    Returns:
        Paths in that folder, with forward slashes. There are none unless it has the file `INDEX`.
    """
    folder = Path(folder)
    if not (folder / INDEX).is_file():
        return set()

    found = {INDEX}
    for path in (*folder.glob("*/*.yaml"), *folder.glob("*/*/kustomization.yaml")):
        # Git may have changed the line ends.
        if path.is_file() and path.read_bytes().replace(b"\r\n", b"\n").startswith(HEADER.encode()):
            found.add(path.relative_to(folder).as_posix())
    return found


def _workloads(
    cluster: Cluster, problem: Problem, plan: Plan, earlier: Sequence[PlannedWorkload] = ()
) -> list[PlannedWorkload]:
    """Return the plan's Deployments, under the names that they have in this cluster."""
    return cluster.with_own_names(workloads_of(problem, plan, cluster.units, earlier))


def _with_new_requests(
    assumed: Sequence[PlannedWorkload], workloads: Sequence[PlannedWorkload]
) -> list[PlannedWorkload]:
    """Give the pods that stay their new requests, since those that they run with are not known."""
    requests = {(workload.name, workload.server): workload.requests for workload in workloads}
    return [replace(old, requests=requests.get((old.name, old.server), old.requests)) for old in assumed]
