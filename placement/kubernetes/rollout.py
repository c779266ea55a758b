"""Divide a change into its two stages, and find whether each new pod has room to start while the old ones run."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

from placement.kubernetes.cluster import Cluster, known_resources
from placement.kubernetes.pods import Pod
from placement.kubernetes.quantities import Amounts, covers
from placement.kubernetes.workloads import Identity, PlannedWorkload, by_identity
from placement.model.problem import Problem


@dataclass(frozen=True, slots=True)
class Room:
    """What each server has, by Kubernetes's names, and how to find a workload's pod."""

    capacities: Mapping[str, Amounts]
    pod: Callable[[PlannedWorkload], Pod]

    @classmethod
    def of(cls, cluster: Cluster, problem: Problem) -> "Room":
        """Return the room on a problem's servers. Each has one of every host port."""
        resources = known_resources(problem)
        ports = dict.fromkeys(cluster.exclusive, 1.0)
        capacities = {
            server.id: cluster.units.converted({resource: server.holds(resource) for resource in resources}) | ports
            for server in problem.network.servers
        }
        return cls(capacities, cluster.pod)

    def holds(self, workload: PlannedWorkload) -> Amounts:
        """Return what each whole pod of a workload holds."""
        return self.pod(workload).holds(workload.requests)

    def has(self, server: str, resource: str, amount: float) -> bool:
        """Tell whether a server has so much. What the plan does not count is taken to be there."""
        return amount <= self.capacities.get(server, {}).get(resource, inf) * (1 + 1e-9)


@dataclass(frozen=True, slots=True)
class Rollout:
    """The first stage of a change, and the workloads whose pods cannot start in it.

    Attributes:
        start: What runs until the routes are set: all that is new and has room, beside all that is to retire.
        after_retiring: Those that have room only in the second stage, and so are left as they were in the first.
        stuck: Those that have room only once a pod that is to be replaced has been stopped by hand.
        crowded_out: Those that have no room on a server on which the cluster may have put a site-wide pool's pods.
    """

    start: tuple[PlannedWorkload, ...]
    after_retiring: tuple[PlannedWorkload, ...]
    stuck: tuple[PlannedWorkload, ...]
    crowded_out: tuple[PlannedWorkload, ...]


def roll_out(
    before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload], room: Room, *, reroutes: bool
) -> Rollout:
    """Follow Kubernetes through both stages. Nothing shrinks in the first if any traffic or workload shifts."""
    old = by_identity(before)
    new = by_identity(after)
    first = dict(new)
    if reroutes or old.keys() != new.keys():
        first = {identity: _not_shrunk(workload, old.get(identity)) for identity, workload in new.items()}

    servers = Servers(room, before)
    waiting = by_identity(servers.roll_all(list(first.values())))
    for identity in old.keys() - new.keys():
        servers.remove(identity)
    stuck = servers.roll_all(after)

    postponed = waiting.keys() - by_identity(stuck).keys()
    start = old | {identity: workload for identity, workload in first.items() if identity not in postponed}
    crowded_out = tuple(workload for workload in stuck if servers.has_a_pool_on(workload.server))
    return Rollout(
        start=tuple(sorted(start.values(), key=lambda workload: workload.order)),
        after_retiring=tuple(workload for workload in after if workload.identity in postponed),
        stuck=tuple(workload for workload in stuck if workload not in crowded_out),
        crowded_out=crowded_out,
    )


class Servers:
    """The pods on each server. A site-wide pool's are where the scheduler puts them: as evenly spread as they fit."""

    def __init__(self, room: Room, running: Iterable[PlannedWorkload]) -> None:
        self._room = room
        self._used: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._running: dict[Identity, tuple[PlannedWorkload, Counter[str]]] = {}  # with its pods by server
        for workload in sorted(running, key=lambda workload: workload.is_site_wide):
            self.add(workload)

    def add(self, workload: PlannedWorkload) -> None:
        """Count all of a workload's pods. Those of a site-wide pool count only as far as they find room."""
        pods = Counter[str]()
        self._running[workload.identity] = workload, pods
        if workload.is_site_wide:
            self._start_pods(workload, pods, workload.pods)
        else:
            self._change(workload, pods, workload.server, workload.pods)

    def remove(self, identity: Identity) -> None:
        """Stop counting a workload's pods."""
        workload, pods = self._running.pop(identity)
        for server, count in list(pods.items()):
            self._change(workload, pods, server, -count)

    def has_room_for(self, workload: PlannedWorkload, server: str, pods: int) -> bool:
        """Tell whether so many further pods of a workload fit on a server."""
        used = self._used[server]
        amounts = self._room.holds(workload).items()
        return all(self._room.has(server, resource, used[resource] + pods * amount) for resource, amount in amounts)

    def has_a_pool_on(self, server: str) -> bool:
        """Tell whether a site-wide pool has a pod on a server."""
        return any(workload.is_site_wide and pods[server] for workload, pods in self._running.values())

    def roll_all(self, workloads: Sequence[PlannedWorkload]) -> list[PlannedWorkload]:
        """Roll workloads out for as long as any has room, and return those that still wait."""
        while True:
            waiting = [workload for workload in workloads if not self._roll(workload)]
            if len(waiting) == len(workloads):
                return waiting
            workloads = waiting

    def _roll(self, workload: PlannedWorkload) -> bool:
        """Scale a workload, and replace its pods one at a time if they change. Undo all if one has no room."""
        earlier, running = self._running.get(workload.identity, (workload, Counter[str]()))
        if running and earlier == workload:
            return True
        used = {server: self._used[server].copy() for server in (*workload.servers, *running)}
        old_pods = running.copy()
        pods = Counter[str]() if workload.restarts(earlier) else old_pods

        while old_pods.total() > workload.pods:
            self._stop_pod(earlier, old_pods)
        stops_first = self._room.pod(workload).unavailable(workload.pods) > 0
        has_room = self._start_pods(workload, pods, workload.pods - old_pods.total())
        while has_room and pods.total() < workload.pods:
            if stops_first:
                self._stop_pod(earlier, old_pods)
            has_room = self._start_pods(workload, pods, 1)
            if not stops_first:
                self._stop_pod(earlier, old_pods)

        if has_room:
            self._running[workload.identity] = workload, pods
        else:
            self._used.update(used)
        return has_room

    def _start_pods(self, workload: PlannedWorkload, pods: Counter[str], count: int) -> bool:
        """Start pods, each on the server with room that has fewest. Tell whether all found one."""
        for _ in range(count):
            servers = sorted(workload.servers, key=pods.__getitem__)
            server = next((server for server in servers if self.has_room_for(workload, server, 1)), None)
            if server is None:
                return False
            self._change(workload, pods, server, 1)
        return True

    def _stop_pod(self, workload: PlannedWorkload, pods: Counter[str]) -> None:
        """Stop a pod on the server that has most, as a ReplicaSet does."""
        self._change(workload, pods, max(pods, key=pods.__getitem__), -1)

    def _change(self, workload: PlannedWorkload, pods: Counter[str], server: str, count: int) -> None:
        """Put so many more pods of a workload on a server, and count them in `pods`."""
        pods[server] += count
        for resource, amount in self._room.holds(workload).items():
            self._used[server][resource] += count * amount


def _not_shrunk(workload: PlannedWorkload, earlier: PlannedWorkload | None) -> PlannedWorkload:
    """Return a workload with at least the pods of its earlier self at every time of day, and no smaller ones."""
    if earlier is None:
        return workload
    is_same_pod = not replace(workload, requests=earlier.requests).restarts(earlier)
    if is_same_pod and covers(earlier.requests, workload.requests):
        workload = replace(workload, requests=earlier.requests)
    return workload.with_pods_of(earlier)
