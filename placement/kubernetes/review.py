"""Say what an export changes, what its reviewer must do beside applying it, and what will go wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from forecasting.files.wording import listed
from placement.exporting import ExportedChange
from placement.kubernetes.floors import least_pods
from placement.kubernetes.naming import SHARED
from placement.kubernetes.rollout import Rollout
from placement.kubernetes.scheduling import barred_servers
from placement.kubernetes.sites import Sites
from placement.kubernetes.templates import Template
from placement.kubernetes.workloads import PlannedWorkload, by_identity
from placement.model.actions import Action
from placement.model.plan import Plan
from placement.model.rulebook import closed_servers
from placement.model.schedule import Schedule
from placement.wording import count


@dataclass(frozen=True, slots=True)
class Change:
    """The way from what runs to what an export describes.

    Attributes:
        sites: The export's last stage.
        before: The workloads that run now.
        rollout: How the pods follow.
        originals: The user's workloads that the export stops, if they still run.
        schedule: The pools' counts in the steps ahead.
        earlier: The folder of the earlier export.
        is_assumed: Whether there is no such export, so that `before` comes from the current plan.
    """

    sites: Sites
    before: Sequence[PlannedWorkload]
    rollout: Rollout
    originals: Sequence[Template]
    schedule: Schedule | None
    earlier: str | Path | None
    is_assumed: bool

    def by_workload(self) -> list[ExportedChange]:
        """Return each workload that is stopped, new or changed, sorted by site and name."""
        cluster = self.sites.cluster
        old = by_identity(self.before)
        new = by_identity(self.sites.workloads)

        changes = []
        for identity, workload in (old | new).items():
            if identity not in new:
                text = "scaled to 0" if cluster.is_in_place(workload) else f"deleted from {workload.pool[1]}"
            elif identity not in old:
                text = _describe_new(workload)
            else:
                text = "; ".join(_describe_change(old[identity], workload))
            if text:
                changes.append(ExportedChange(workload.site, self._name(workload), text))
        return sorted(changes)

    def instructions(self, plan: Plan, actions: Sequence[Action], *, has_stages: bool) -> Iterator[str]:
        """Yield what the user must do beside applying the files."""
        cluster = self.sites.cluster
        if has_stages:
            yield (
                "Apply this in two stages. The first (kubernetes-start/, or the checkout) starts what is new and stops "
                "nothing. The second (kubernetes/, or the checkout's retire.patch) follows once the routes are set."
            )
        if self.is_assumed and not all(map(cluster.is_in_place, self.before)):
            yield (
                "No earlier export was found, so what runs is taken to have these Deployments' names. "
                "If it has others, both sets run until you delete the old one, and need the room."
            )
        yield from _route_instructions(plan, actions)

        copied = self._replaced_by_copies()
        if names := [f"{item['kind'].lower()}/{item['metadata']['name']}" for own in copied for item in own.objects]:
            yield (
                "Copies take over from your own Deployments, which keep their room until you retire them. "
                f"No prune of kubectl's does that, so end with: kubectl delete {' '.join(names)}"
            )

        closed = closed_servers(self.sites.problem)
        unbound = (workload for workload in self.sites.workloads if workload.keeps_pod)
        barred = {server for pool in unbound for server in barred_servers(self.sites.problem.network, pool)}
        if nodes := sorted(cluster.names.node(server) for server in barred if server in closed):
            yield f"Your own pools' pods are not patched, so empty {listed(nodes)} with kubectl drain."

    def warnings(self, lost: Sequence[PlannedWorkload]) -> Iterator[str]:
        """Yield what will go wrong if the files are simply applied. The first stage cannot hold those `lost`."""
        yield from self._interruptions()
        yield from _room_warnings(self.rollout)
        yield from self._schedule_warnings()
        if blocking := [template.name for template in self._replaced_by_copies() if template.pod.exclusive]:
            yield (
                f"A copy of {listed(blocking)} cannot start on a server on which the original still runs. If one stays "
                "Pending, delete the original, which interrupts its traffic until the copy is ready."
            )
        if lost:
            yield (
                f"The first stage already lacks {_on_their_servers(lost)}, of which your files no longer say enough. "
                "Set the routes before anything is pruned."
            )
        cluster = self.sites.cluster
        had_shared_in_sites = self.earlier and any(Path(self.earlier).glob("*/_shared/kustomization.yaml"))
        if had_shared_in_sites and cluster.base_dir and not cluster.per_site:
            yield (
                f"Your Services and other shared objects move from each site's folder to {SHARED}/. Have that folder "
                "applied before a site's is pruned. If each site is a cluster, set export.cluster_per_site=true."
            )

    def _replaced_by_copies(self) -> list[Template]:
        idle = dict(self.sites.idle())
        return [template for template in self.originals if template not in idle]

    def _name(self, workload: PlannedWorkload) -> str:
        template = self.sites.cluster.template(workload)
        return f"{template.name}: {template.helm.key}" if template and template.helm else workload.name

    def _interruptions(self) -> Iterator[str]:
        """Yield each restart in which the user's own strategy stops pods too early, or runs two that clash."""
        old = by_identity(self.before)
        for workload in self.sites.workloads:
            earlier = old.get(workload.identity)
            template = self.sites.cluster.template(workload)
            if not (template and earlier and workload.restarts(earlier)):
                continue
            if down := template.pod.unavailable(workload.pods):
                harm = "Its traffic is interrupted" if down == workload.pods else f"It lacks {count(down, 'pod')}"
                yield (
                    f"{workload.name} {workload.place} restarts, and its own strategy stops pods first. "
                    f"{harm} until the new ones are ready."
                )
            elif template.identity:
                yield (
                    f"{workload.name} {workload.place} restarts, and its old and new pod will both have "
                    f"{template.identity}. Give it the strategy Recreate."
                )

    def _schedule_warnings(self) -> Iterator[str]:
        """Yield what the schedule promises and the files cannot carry out."""
        if self.schedule is None:
            return
        by_pool = self.schedule.by_pool(self.sites.problem)
        short = []
        for workload in self.sites.workloads:
            is_fixed = self.sites.cluster.scaling(workload) is None
            most = max(by_pool.get(workload.pool, ()), default=0)
            if is_fixed and most > workload.pods:
                short.append(f"{workload.function} {workload.place} ({most}, not {workload.pods})")
        if short:
            yield (
                f"The schedule has more pods at times than these files, for {listed(short, 3)}. Only an autoscaler "
                "can follow it: set export.autoscaler=keda, or add one to your base."
            )
        if self.schedule.stages:
            yield "The files lack the moves that are scheduled for later. Export again when those are due."


def _route_instructions(plan: Plan, actions: Sequence[Action]) -> Iterator[str]:
    """Yield how many routes the user must set."""
    demands = {action.demand for action in actions if action.demand is not None}
    route_counts = [len(plan.routes_of.get(demand, ())) or 1 for demand in demands]
    if route_counts:
        yield (
            f"These files carry no routes. Set {count(sum(route_counts), 'route')} from actions.csv once the new pods "
            "are ready, and before the old ones are deleted."
        )
    if split := sum(routes > 1 for routes in route_counts):
        yield (
            f"Among them are the routes of {count(split, 'split demand')}. Give each its weight, as the steps of "
            "actions.csv do."
        )


def _room_warnings(rollout: Rollout) -> Iterator[str]:
    """Yield a warning for the pods that cannot start at once."""
    if rollout.after_retiring:
        yield (
            f"There is no room for {_on_their_servers(rollout.after_retiring)} until others have retired. Those "
            "pods start in the second stage, so traffic that is routed to them waits until then."
        )
    if stuck := [workload for workload in rollout.stuck if not workload.is_site_wide]:
        yield (
            f"There is no room to start {_on_their_servers(stuck)} beside the pods that run. Each stays "
            "Pending until you scale a Deployment that changes on that server to 0 and apply again, which interrupts "
            "its traffic."
        )
    if pools := [workload for workload in rollout.stuck if workload.is_site_wide]:
        yield (
            f"Some pods of {_on_their_servers(pools)} may find no server with room beside the pods that run. If one "
            "stays Pending, delete one of the pool's old pods, or else another pool's pod on a server that the plan "
            "gives to this one."
        )
    if rollout.crowded_out:
        yield (
            f"A site-wide pool's pods may take the room of {_on_their_servers(rollout.crowded_out)}, since the cluster "
            "chooses their servers. If one of these stays Pending, delete the pool's pods on its server one at a "
            "time. The cluster starts each again where there is room."
        )


def _describe_new(workload: PlannedWorkload) -> str:
    """Say where a new Deployment runs."""
    if workload.is_site_wide:
        return f"new, with {count(workload.pods, 'pod')} on any of {count(len(workload.allowed), 'server')}"
    return f"new on {workload.server}"


def _describe_change(old: PlannedWorkload, new: PlannedWorkload) -> Iterator[str]:
    """Say how a workload that stays changes."""
    if old.server != new.server:
        anywhere = f"any server at {new.site}"
        yield f"moves from {old.server or anywhere} to {new.server or anywhere}"
    elif old.keeps_pod != new.keeps_pod:
        yield "restarts with your own pods" if new.keeps_pod else f"restarts to be bound {new.place}"
    elif new.is_site_wide and not new.keeps_pod:
        yield from _describe_spread_change(old, new)

    if _describe_pods(old) != _describe_pods(new):
        yield f"{_describe_pods(new)} {'pod' if new.pods == 1 else 'pods'}, from {_describe_pods(old)}"
    elif old.floor != new.floor:
        yield "scales at other times of day"
    if old.has_replicas and not new.has_replicas:
        yield "leaves replicas to its autoscaler"
    if old.requests != new.requests:
        requests = " and ".join(f"{name} {quantity}" for name, quantity in new.requests.items())
        yield f"restarts with {requests or 'no requests of the plan'}"


def _describe_pods(workload: PlannedWorkload) -> str:
    """Return a workload's count, or its range over the day."""
    least = least_pods(workload.floor, workload.pods)
    return str(least) if least == workload.pods else f"{least} to {workload.pods}"


def _describe_spread_change(old: PlannedWorkload, new: PlannedWorkload) -> Iterator[str]:
    """Say how the servers change that a site-wide pool may use."""
    if barred := [server for server in old.allowed if server not in new.allowed]:
        yield f"restarts to keep off {listed(barred)}"
    if opened := [server for server in new.allowed if server not in old.allowed]:
        yield f"restarts to use {listed(opened)} too"
    if old.across_zones != new.across_zones:
        yield "restarts to spread over zones" if new.across_zones else "restarts without its spread over zones"


def _on_their_servers(workloads: Sequence[PlannedWorkload]) -> str:
    return listed([f"{workload.name} {workload.place}" for workload in workloads])
