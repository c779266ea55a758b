"""From a plan to the Kubernetes files that run it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.scenarios.scenarios import Scenarios
from placement import Plan, Problem, left_alone
from placement.kubernetes.cluster import Cluster
from placement.kubernetes.floors import pool_floors
from placement.kubernetes.naming import site_folders
from placement.kubernetes.patches import limits_too_low
from placement.kubernetes.rollout import Rollout, roll_out, with_few_restarts
from placement.kubernetes.sites import Sites
from placement.kubernetes.workloads import PlannedWorkload, workloads_of, write_workloads
from placement.reading.names import listed


@dataclass(frozen=True, slots=True)
class Export:
    sites: Sites
    before: Sequence[PlannedWorkload]  # what is taken to run now
    is_before_assumed: bool  # from the current plan, for want of an earlier export
    not_resized: Sequence[PlannedWorkload]  # these keep their old requests, for want of room to restart
    rollout: Rollout

    def write(self, folder: Path, destination: Path | None = None) -> None:
        """Into an empty folder, whose files may be moved to a `destination` afterwards."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in self.sites.files(destination or folder).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode())
        write_workloads(self.sites.workloads, folder)

    @property
    def notices(self) -> list[str]:
        """What the user must know before they apply the files."""
        found = [*_on_names(self.sites), *_on_scaling(self.sites)]
        if self.not_resized:
            names = listed([workload.name for workload in self.not_resized], 3)
            found.append(f"These keep their old requests, since their servers have no room to restart them: {names}.")
        return found


def export_plan(
    cluster: Cluster,
    problem: Problem,
    plan: Plan,
    current_plan: Plan | None = None,
    earlier: Sequence[PlannedWorkload] | None = None,
    cases: Scenarios | None = None,
) -> Export:
    """`earlier` is the last export. Without it, the current plan is taken to have been exported afresh."""
    network = problem.network
    settings = cluster.settings
    capacities = {server.id: cluster.units.capacity(server) for server in network.servers}
    if earlier is None:
        assumed = cluster.with_own_names(
            workloads_of(problem, left_alone(problem, current_plan or Plan()), cluster.units)
        )
        workloads = cluster.with_own_names(workloads_of(problem, plan, cluster.units, assumed))
        before = _without_restarts(assumed, workloads)
        not_resized: list[PlannedWorkload] = []
    else:
        before = earlier
        wanted = cluster.with_own_names(workloads_of(problem, plan, cluster.units, earlier))
        tolerance = settings.resize if settings.checkout_dir else 0.0
        workloads, not_resized = with_few_restarts(earlier, wanted, capacities, tolerance)

    # A site that has lost its servers keeps its folder once more, so that applying it deletes what ran there.
    folders = site_folders({server.node for server in network.servers} | {workload.site for workload in before})
    floors = pool_floors(problem, plan, _upper(cases), cases.step, settings.timezone) if cases and plan.pooled else {}
    sites = Sites(cluster, problem, folders, workloads, floors)
    return Export(sites, before, earlier is None, not_resized, roll_out(before, workloads, capacities))


def _without_restarts(
    assumed: Sequence[PlannedWorkload], workloads: Sequence[PlannedWorkload]
) -> Sequence[PlannedWorkload]:
    """The requests of the pods that run are not known. Those that stay are taken to have the new ones."""
    requests = {(workload.name, workload.server): workload.requests for workload in workloads}
    return [replace(own, requests=requests.get((own.name, own.server), own.requests)) for own in assumed]


def _upper(cases: Scenarios) -> pd.DataFrame:
    times = cases.start + cases.step * np.arange(cases.upper.shape[1])
    return pd.DataFrame(cases.upper.T, pd.DatetimeIndex(times), list(cases.names))


def _on_names(sites: Sites) -> Iterator[str]:
    cluster = sites.cluster
    names = sites.cluster.names
    functions = sorted({workload.function for workload in sites.workloads})
    if not cluster.base and (imageless := [name for name in functions if name not in names.images]):
        yield f"No image is known for {listed(imageless)}, so their pods cannot start yet (export.names_file)."
    servers = sorted({workload.server for workload in sites.workloads} - names.servers.keys())
    if renamed := [f"{server} as {names.node(server)}" for server in servers if names.node(server) != server]:
        yield (
            f"Some servers' ids cannot be values of {cluster.settings.node_label}, and are written otherwise: "
            f"{listed(renamed, 3)}. Name their nodes in export.names_file."
        )
    if unrequested := [name for name in sites.problem.resources if name not in cluster.units.names]:
        yield f"No pod requests {listed(unrequested)}, for which Kubernetes has no name (export.names_file)."
    patched = [(cluster.base.template(workload), workload) for workload in sites.workloads if cluster.base]
    if raised := sorted({template.name for template, workload in patched if limits_too_low(template, workload)}):
        yield f"The limits of {listed(raised)} were below the plan's requests, and are raised to them."


def _on_scaling(sites: Sites) -> Iterator[str]:
    unscaled = sorted({workload.function for workload in sites.workloads if not sites.autoscaler(workload)})
    if sites.cluster.settings.autoscaler and unscaled:
        yield f"No autoscaler is written for {listed(unscaled)}: it needs cpu, replicable and no max_instances."
    floors = [sites.floor(workload) for workload in sites.workloads if sites.autoscaler(workload) == "keda"]
    if floors and not any(list(floor.cron_triggers()) for floor in floors):
        yield "KEDA gets no cron trigger, since no pool needs more pods in some hours of a forecast than in others."
