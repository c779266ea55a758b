"""Settle what the export says of each workload: its name, its requests and its count."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from placement.errors import PlacementError
from placement.kubernetes.base import assignment_of
from placement.kubernetes.cluster import Cluster
from placement.kubernetes.floors import daily_floor, most_ordered
from placement.kubernetes.manifests import field_at
from placement.kubernetes.needs import container_requests
from placement.kubernetes.scheduling import finds_its_own_servers
from placement.kubernetes.workloads import PlannedWorkload, workloads_of
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Schedule


@dataclass(frozen=True, slots=True)
class Drafter:
    """Makes the workloads of one problem's plans, as they are to be in one cluster."""

    cluster: Cluster
    problem: Problem

    def workloads(self, plan: Plan, earlier: Sequence[PlannedWorkload] = ()) -> list[PlannedWorkload]:
        """Return a plan's workloads with their names and requests, and the plan's own counts."""
        cluster = self.cluster
        workloads = []
        for unnamed, uses in workloads_of(self.problem, plan, earlier):
            workload = self._with_own_name(unnamed)
            if workload.is_site_wide and cluster.is_in_place(workload):
                keeps_pod = finds_its_own_servers(cluster, self.problem.network, workload)
                workloads.append(replace(workload, keeps_pod=keeps_pod))
            else:
                function = self.problem.function[workload.function]
                requests = container_requests(function, cluster.pod(workload), uses, cluster.units)
                workloads.append(replace(workload, requests=requests))
        return workloads

    def assumed(self, current: Plan) -> list[PlannedWorkload]:
        """Return what is taken to run where no earlier export says: the user's own workloads, and no copy of them."""
        assumed = []
        for workload in self.workloads(left_alone(self.problem, current)):
            if self.cluster.is_in_place(workload):
                has_replicas = self._base_has_replicas(workload)
                assumed.append(replace(workload, requests={}, keeps_pod=True, has_replicas=has_replicas))
            elif self.cluster.template(workload) is None:
                assumed.append(workload)
        return assumed

    def scheduled(
        self, workloads: Sequence[PlannedWorkload], schedule: Schedule, expires: datetime | None
    ) -> list[PlannedWorkload]:
        """Give each pool that has an autoscaler its schedule: by the time of day, or else as one minimum."""
        by_pool = schedule.by_pool(self.problem)
        scheduled = []
        for workload in workloads:
            function = self.problem.function[workload.function]
            ready = by_pool.get(workload.pool)
            scaling = self.cluster.scaling(workload)
            if ready is None or scaling is None:
                scheduled.append(workload)
            elif scaling == "keda":
                floor = daily_floor(schedule, ready, function.start_minutes, expires, workload.pods)
                most = max(pods for _, pods in floor)
                scheduled.append(replace(workload, floor=floor if len(floor) > 1 else (), pods=most))
            else:
                scheduled.append(replace(workload, pods=most_ordered(schedule, ready, function.start_minutes, expires)))
        return scheduled

    def with_replicas(
        self, workloads: Sequence[PlannedWorkload], before: Sequence[PlannedWorkload], *, hand_over: bool
    ) -> list[PlannedWorkload]:
        """Leave `replicas` to each autoscaler, but where it has been applied: taking it away would leave one pod."""
        applied = {workload.identity: workload.has_replicas for workload in before}

        def has_replicas(workload: PlannedWorkload) -> bool:
            if self.cluster.scaling(workload) is None:
                return True
            template = self.cluster.template(workload)
            if hand_over or (template and template.helm):
                return False
            return applied.get(workload.identity, self._base_has_replicas(workload))

        return [replace(workload, has_replicas=has_replicas(workload)) for workload in workloads]

    def can_write(self, workload: PlannedWorkload) -> bool:
        """Tell whether the names and the base still have all that a workload of an earlier export was made from."""
        if workload.function not in self.problem.function:
            return False
        if self.cluster.template(workload) is None and self.cluster.base_dir:
            return False
        return workload.name == workload.generated_name or self.cluster.is_in_place(workload)

    def _base_has_replicas(self, workload: PlannedWorkload) -> bool:
        template = self.cluster.template(workload)
        manifest = template.manifest if template and self.cluster.is_in_place(workload) else None
        return field_at(manifest, "spec", "replicas") is not None

    def _with_own_name(self, workload: PlannedWorkload) -> PlannedWorkload:
        """Give the first workload at a site the name of the user's own, if that is patched where it stands."""
        cluster = self.cluster
        assignment = assignment_of(cluster.assignments, workload)
        if assignment is None and cluster.base_dir:
            raise PlacementError(
                f"{cluster.names_file}: no workload of {cluster.base_dir} is named for {workload.role.key} at "
                f"{workload.site}. Add `{workload.function}: NAME` under deployments."
            )
        if assignment and assignment.homes and workload.number == 1 and not assignment.template.helm:
            return replace(workload, name=assignment.template.name)
        return workload
