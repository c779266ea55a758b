"""Find whether each new pod has room to start while the old ones still run."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from placement.kubernetes.quantities import Requests, amount_of
from placement.kubernetes.workloads import Identity, PlannedWorkload

Capacities = Mapping[str, Mapping[str, float]]  # by server and by Kubernetes's resource


@dataclass(frozen=True, slots=True)
class Rollout:
    """The workloads whose pods cannot start at once.

    Attributes:
        after_pruning: Those that have room only once the stopped Deployments are deleted.
        stuck: Those that have room only once a pod that is to be replaced has been stopped by hand.
        crowded_out: Those that have no room on a server on which the cluster may have put a site-wide pool's pods.
    """

    after_pruning: tuple[PlannedWorkload, ...]
    stuck: tuple[PlannedWorkload, ...]
    crowded_out: tuple[PlannedWorkload, ...] = ()


def roll_out(before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload], capacities: Capacities) -> Rollout:
    """Follow Kubernetes through the change: a pod starts when it has room, and then the one it replaces stops."""
    old = _by_identity(before)
    requested = _RequestedResources(capacities, before)
    waiting = _start_what_fits(after, old, requested)

    for identity in old.keys() - _by_identity(after).keys():
        requested.remove(old[identity])
    stuck = _start_what_fits(waiting, old, requested)

    still_waiting = _by_identity(stuck)
    after_pruning = tuple(workload for workload in waiting if workload.identity not in still_waiting)

    pools = {workload.identity for workload in after if workload.is_site_wide}
    crowded_out = tuple(workload for workload in stuck if pools & requested.workloads_on(workload.server))
    return Rollout(after_pruning, tuple(workload for workload in stuck if workload not in crowded_out), crowded_out)


def restarts(old: PlannedWorkload, new: PlannedWorkload) -> bool:
    """Tell whether a Deployment's pods are replaced, as they are by any change but that of their number."""
    return replace(old, pods=new.pods) != new


def with_few_restarts(
    before: Sequence[PlannedWorkload],
    after: Sequence[PlannedWorkload],
    capacities: Capacities,
    tolerance: float,
    may_shrink: bool = True,
) -> tuple[list[PlannedWorkload], list[PlannedWorkload]]:
    """Let a pod that stays keep its old requests if they are near the new ones, or if its restart has no room.

    New requests restart a pod. The old ones are kept only while all pods of the server fit. Unless pods
    `may_shrink`, so are those that would fall.

    Returns:
        All workloads, and those of them that keep their requests for want of room.
    """
    old = _by_identity(before)
    requested = _RequestedResources(capacities, after)

    near = set()
    for workload in after:
        earlier = old.get(workload.identity)
        if earlier is None:
            continue
        is_held = not may_shrink and _has_grown(workload, earlier)
        if is_held or _is_near(earlier.requests, workload.requests, tolerance):
            near.add(workload.identity)
    steady = _keep_requests(after, near, old, requested)

    rollout = roll_out(before, steady, capacities)
    stuck = _by_identity((*rollout.stuck, *rollout.crowded_out)).keys() & old.keys()
    final = _keep_requests(steady, stuck, old, requested)
    return final, [kept for kept, wanted in zip(final, steady, strict=True) if kept != wanted]


class _RequestedResources:
    """The sum of the pods' requests on each server, beside its capacity.

    A site-wide pool's pods are taken to be where the scheduler puts them: as evenly spread as there is room for.
    """

    def __init__(self, capacities: Capacities, running: Iterable[PlannedWorkload]) -> None:
        self._capacities = capacities
        self._used: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._pods: dict[Identity, Counter[str]] = {}  # of each workload that runs, by server
        for workload in sorted(running, key=lambda workload: workload.is_site_wide):
            self.add(workload)

    def add(self, workload: PlannedWorkload) -> None:
        """Count all of a workload's pods. Those of a site-wide pool count only as far as they find room."""
        pods = self._pods[workload.identity] = Counter()
        if workload.is_site_wide:
            self._start_pods(workload, pods, workload.pods)
        else:
            self._change(workload, pods, workload.server, workload.pods)

    def remove(self, workload: PlannedWorkload) -> None:
        """Stop counting a workload's pods."""
        pods = self._pods.pop(workload.identity)
        for server, count in list(pods.items()):
            self._change(workload, pods, server, -count)

    def has_room_for(self, workload: PlannedWorkload, server: str, pods: int) -> bool:
        """Tell whether so many further pods of a workload fit on a server."""
        used = self._used[server]
        capacity = self._capacities.get(server, {})
        return pods == 0 or all(
            used[resource] + pods * amount_of(quantity) <= capacity.get(resource, 0.0) * (1 + 1e-9)
            for resource, quantity in workload.requests.items()
        )

    def roll(self, earlier: PlannedWorkload | None, workload: PlannedWorkload) -> bool:
        """Put a workload in the place of its `earlier` self if its pods find room, and tell whether they do."""
        if workload.is_site_wide:
            return self._roll_pool(earlier, workload)
        if not self.has_room_for(workload, workload.server, _further_pods(earlier, workload)):
            return False
        if earlier:
            self.remove(earlier)
        self.add(workload)
        return True

    def workloads_on(self, server: str) -> set[Identity]:
        """Return the workloads that have a pod on a server."""
        return {identity for identity, pods in self._pods.items() if pods[server]}

    def _roll_pool(self, earlier: PlannedWorkload | None, workload: PlannedWorkload) -> bool:
        """Scale a site-wide pool, and replace its pods one at a time if they change. Undo all if one has no room."""
        used = {server: self._used[server].copy() for server in workload.allowed}
        old_pods = self._pods[workload.identity].copy() if earlier else Counter[str]()
        used |= {server: self._used[server].copy() for server in old_pods}

        pods = Counter[str]()
        if earlier and not restarts(earlier, workload):
            pods = old_pods
        while earlier and old_pods.total() > workload.pods:
            self._stop_pod(earlier, old_pods)

        has_room = self._start_pods(workload, pods, workload.pods - old_pods.total())
        while earlier and has_room and pods.total() < workload.pods:
            has_room = self._start_pods(workload, pods, 1)
            self._stop_pod(earlier, old_pods)

        if has_room:
            self._pods[workload.identity] = pods
        else:
            self._used.update(used)
        return has_room

    def _start_pods(self, workload: PlannedWorkload, pods: Counter[str], count: int) -> bool:
        """Start pods of a site-wide pool, each on the server with room that has fewest. Tell whether all found one."""
        for _ in range(count):
            servers = sorted(workload.allowed, key=pods.__getitem__)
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
        for resource, quantity in workload.requests.items():
            self._used[server][resource] += count * amount_of(quantity)


def _keep_requests(
    workloads: Sequence[PlannedWorkload],
    chosen: Collection[Identity],
    old: Mapping[Identity, PlannedWorkload],
    requested: _RequestedResources,
) -> list[PlannedWorkload]:
    """Return the workloads, with their old requests for the `chosen` ones that stay on their server and then fit."""
    new = _by_identity(workloads)
    # Those that have grown go first: keeping their old requests frees room for the others.
    for identity in sorted(chosen, key=lambda identity: (not _has_grown(old[identity], new[identity]), identity)):
        workload = new[identity]
        # A site-wide pool's requests are its instances' size, which does not waver with the traffic.
        if workload.is_site_wide or old[identity].server != workload.server:
            continue
        kept = replace(workload, requests=old[identity].requests)
        requested.remove(workload)
        if requested.has_room_for(kept, kept.server, kept.pods):
            new[identity] = kept
        requested.add(new[identity])
    return list(new.values())


def _start_what_fits(
    workloads: Sequence[PlannedWorkload], old: Mapping[Identity, PlannedWorkload], requested: _RequestedResources
) -> list[PlannedWorkload]:
    """Start workloads for as long as any has room, and return those that still wait."""
    while True:
        waiting = []
        for workload in workloads:
            if not requested.roll(old.get(workload.identity), workload):
                waiting.append(workload)
        if len(waiting) == len(workloads):
            return waiting
        workloads = waiting


def _further_pods(earlier: PlannedWorkload | None, workload: PlannedWorkload) -> int:
    """Return how many pods its server must hold beside those that run there. Pods are replaced one at a time."""
    if earlier is None or earlier.server != workload.server:
        return workload.pods
    surge = 1 if earlier.requests != workload.requests else 0
    return max(0, workload.pods - earlier.pods + surge)


def _by_identity(workloads: Iterable[PlannedWorkload]) -> dict[Identity, PlannedWorkload]:
    return {workload.identity: workload for workload in workloads}


def _has_grown(old: PlannedWorkload, new: PlannedWorkload) -> bool:
    """Tell whether no request has fallen."""
    return all(amount_of(new.requests.get(name, 0)) >= amount_of(amount) for name, amount in old.requests.items())


def _is_near(old: Requests, new: Requests, tolerance: float) -> bool:
    """Tell whether the same resources are requested, each within the share `tolerance` of its new amount."""
    return old.keys() == new.keys() and all(
        abs(amount_of(old[name]) - amount_of(new[name])) <= tolerance * amount_of(new[name]) for name in new
    )
