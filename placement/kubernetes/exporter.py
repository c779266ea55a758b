"""Turn a plan into the Kubernetes files that run it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Literal
from zoneinfo import available_timezones

from placement.errors import PlacementError, require_known
from placement.exporting import Export
from placement.kubernetes import refusals, review
from placement.kubernetes.base import assign, read_templates
from placement.kubernetes.cluster import Cluster, known_resources, may_scale, read_names
from placement.kubernetes.drafting import Drafter
from placement.kubernetes.naming import is_label_key, site_folders
from placement.kubernetes.needs import PodNeeds, read_needs
from placement.kubernetes.notices import notices
from placement.kubernetes.quantities import Units
from placement.kubernetes.resizing import with_few_restarts, with_nothing_lowered, with_own_sizes
from placement.kubernetes.rollout import Rollout, Room, roll_out
from placement.kubernetes.sites import Sites
from placement.kubernetes.templates import Template
from placement.kubernetes.text import HEADER
from placement.kubernetes.workloads import INDEX, PlannedWorkload, index_file, read_workloads
from placement.model.actions import Action
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Schedule
from placement.planning.autoscaler import LONGEST_WINDOW, Autoscaler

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
        base_dir: Your own Kustomize base, whose workloads are patched. None writes whole Deployments.
        names_file: A YAML file of what the cluster calls the servers, sites, workloads, images and resources.
        cluster_per_site: Whether each site is a cluster of its own, which gets the whole base.
        namespace: The namespace of every object.
        node_label: The label that names a server on its Kubernetes node.
        units: What an amount of 1 is in Kubernetes, by resource, as in `{"cpu": "1m"}`. By default it is a core of
            cpu and 1Gi of memory.
        autoscaler: "hpa" or "keda", to write one for each Deployment that is written whole.
        hand_over: Whether to drop `replicas` from the workloads that ran with it before they had an autoscaler.
        timezone: That of a schedule whose times have no zone, for KEDA's cron triggers.
        earlier: The folder of the export that runs now, whose Deployments keep their names. Without one, the current
            plan is taken to have been exported afresh.
        resize: A pod of the earlier export keeps its requests while they are within this share of its need.
        on_top: The window of the autoscalers that are written, and their target in pools: by default `fill`, up to 0.9.
    """

    base_dir: str | Path | None = None
    names_file: str | Path | None = None
    cluster_per_site: bool = False
    namespace: str | None = None
    node_label: str = "kubernetes.io/hostname"
    units: Mapping[str, str] | None = None
    autoscaler: Literal["hpa", "keda"] | None = None
    hand_over: bool = False
    timezone: str = "UTC"
    earlier: str | Path | None = None
    resize: float = 0.0
    on_top: Autoscaler = field(default_factory=Autoscaler)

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
        if self.autoscaler and self.on_top.window > LONGEST_WINDOW:
            raise PlacementError("Kubernetes takes a window of an hour at most. Lower autoscaler.window_minutes to 60.")

    def autoscaler_on_pools(self, problem: Problem) -> Autoscaler | None:
        """Return the autoscaler that the export writes, if every pool gets one that a schedule can count on.

        Args:
            problem: Has the functions and the rules.
        """
        rule = self.on_top.within(problem.rules.fill)
        are_scaled = all(
            name in problem.site_pools and "cpu" in pool.uses and may_scale(problem.function[name])
            for name, pool in problem.pools.items()
        )
        return rule if self.autoscaler and not self.base_dir and are_scaled and rule.grows_when_full else None

    def pod_needs(self, problem: Problem) -> PodNeeds:
        """Read the names file and the base, and return what the planner must know of the pods before it plans.

        That is the requests of the whole pod, pinned cores and huge pages in whole pieces, and host ports.

        Args:
            problem: A problem on the infrastructure that is to be exported, at any rates.

        Raises:
            PlacementError: If a file cannot be read, or names something that the problem does not have.
        """
        return read_needs(self._read_cluster(problem), problem)

    def export(
        self,
        problem: Problem,
        plan: Plan,
        folder: str | Path,
        *,
        current: Plan | None = None,
        actions: Sequence[Action] = (),
        schedule: Schedule | None = None,
        expires: datetime | None = None,
        may_shrink: bool = True,
    ) -> KubernetesExport:
        """Return the manifests that run a plan, without writing them.

        Args:
            problem: The problem that the plan solves, with the `pod_needs` on it: its amounts are of whole pods.
            plan: A plan that has passed the checker.
            folder: Where the files are going to lie. They lead to `base_dir` by a relative path.
            current: The plan that runs now, or None if nothing does.
            actions: The steps from the current plan to the new one. The files carry no routes, so the export's
                instructions count those that must be set by other means.
            schedule: The pools' counts in the steps ahead, which become their autoscalers' floors.
            expires: When the next export is due. By default, the whole schedule counts.
            may_shrink: False while the traffic data is in doubt, so that no request, count or floor is lowered.

        Raises:
            PlacementError: If `pod_needs` does, if the base has no workload for a function or cannot run the plan
                safely, or if `folder` lies in it.
        """
        folder = Path(folder)
        cluster = self._read_cluster(problem)
        drafter = Drafter(cluster, problem)
        room = Room.of(cluster, problem)
        earlier = None if self.earlier is None else read_workloads(Path(self.earlier))
        before: Sequence[PlannedWorkload] = drafter.assumed(current or Plan()) if earlier is None else earlier

        workloads = drafter.workloads(plan, before)
        refusals.check_workloads(cluster, workloads)
        refusals.check_selectors(cluster, workloads)
        refusals.check_room(room, workloads)
        if schedule is not None:
            workloads = drafter.scheduled(workloads, schedule, expires)
        if not may_shrink:
            workloads = with_nothing_lowered(before, workloads, room)
        workloads = with_own_sizes(drafter.with_replicas(workloads, before, hand_over=self.hand_over), room)
        not_resized: list[PlannedWorkload] = []
        if earlier is None:
            before = _with_new_requests(before, workloads)
        else:
            workloads, not_resized = with_few_restarts(earlier, workloads, room, self.resize)

        reroutes = current is None or set(current.routes) != set(plan.routes)
        rollout = roll_out(before, workloads, room, reroutes=reroutes)
        first = [workload for workload in rollout.start if drafter.can_write(workload)]
        refusals.check_workloads(cluster, first)

        # A site that has lost its servers keeps its folder once more, so that applying it deletes what ran there.
        nodes = {server.node for server in problem.network.servers} | {workload.site for workload in before}
        timezone = "UTC" if schedule is not None and schedule.start.tzinfo else self.timezone
        sites = Sites(cluster, problem, site_folders(nodes), workloads, timezone, folder)
        originals = _originals(sites, earlier)
        files = _files(sites, workloads)
        start_files = _files(replace(sites, workloads=first, spared=originals), workloads)
        start = None if start_files == files else Export(Path(f"{folder.resolve()}-start"), start_files)

        change = review.Change(sites, before, rollout, originals, schedule, self.earlier, is_assumed=earlier is None)
        return KubernetesExport(
            folder=folder,
            files=files,
            start=start,
            changes=tuple(change.by_workload()),
            is_first=not (before or current),
            notices=tuple(notices(sites, not_resized, may_shrink=may_shrink)),
            instructions=tuple(change.instructions(plan, actions, has_stages=start is not None)),
            warnings=tuple(change.warnings(lost=[workload for workload in rollout.start if workload not in first])),
            sites=sites,
            rollout=rollout,
        )

    def _read_cluster(self, problem: Problem) -> Cluster:
        """Read what the user has said about their cluster, and check it against the problem."""
        names_file = None if self.names_file is None else Path(self.names_file)
        names = read_names(names_file)
        names.check(problem, names_file)
        for resource in self.units or ():
            require_known(resource, known_resources(problem), "export.units has the resource")

        place = names_file or "export.names_file"
        base_dir = None if self.base_dir is None else Path(self.base_dir)
        if base_dir and names.images:
            raise PlacementError(f"{place}: your own Deployments name their images. Drop images.")
        if not base_dir and (names.deployments or any(value.release for value in names.helm.values())):
            raise PlacementError(f"{place}: deployments and releases need your manifests. Set export.base_dir.")
        templates = read_templates(base_dir, names.deployments, names.helm, list(problem.function), place)

        cluster = Cluster(
            on_top=self.on_top.within(problem.rules.fill),
            functions=problem.function,
            names=names,
            names_file=place,
            units=Units.of(self.units or {}, names.resources),
            base_dir=base_dir,
            assignments=assign(templates, problem, place, cluster_per_site=self.cluster_per_site),
            per_site=self.cluster_per_site,
            namespace=self.namespace,
            node_label=self.node_label,
            autoscaler=self.autoscaler,
        )
        refusals.check_assignments(cluster)
        return cluster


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


def _files(sites: Sites, workloads: Sequence[PlannedWorkload]) -> dict[str, bytes]:
    """Return a stage's files. Its index lists the plan's workloads, so the next export retires whatever else runs."""
    files = sites.files() | {INDEX: index_file(workloads)}
    return {name: text.encode() for name, text in files.items()}


def _originals(sites: Sites, earlier: Sequence[PlannedWorkload] | None) -> list[Template]:
    """Return the user's workloads that may still run as the base has them, and that this export stops."""
    cluster = sites.cluster
    entries = cluster.assignments.values()
    copied = [entry for entry in entries if not entry.homes]
    if earlier is None:
        stopped = [template for template, _ in sites.idle()]
    else:
        stopped = []
        new_functions = {workload.function for workload in sites.workloads} - {old.function for old in earlier}
        copied = [entry for entry in copied if entry.function in new_functions]
    in_place = {entry.template for entry in entries if entry.homes}
    return list(dict.fromkeys([*stopped, *(entry.template for entry in copied if entry.template not in in_place)]))


def _with_new_requests(
    assumed: Sequence[PlannedWorkload], workloads: Sequence[PlannedWorkload]
) -> list[PlannedWorkload]:
    """Give the pods of ours that stay their new requests, since those that they run with are not known."""
    requests = {(workload.name, workload.server): workload.requests for workload in workloads}
    return [
        old if old.keeps_pod else replace(old, requests=requests.get((old.name, old.server), old.requests))
        for old in assumed
    ]
