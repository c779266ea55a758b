"""Find whether each new pod has room to start while the old ones still run."""

from collections import defaultdict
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
    """

    after_pruning: tuple[PlannedWorkload, ...]
    stuck: tuple[PlannedWorkload, ...]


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
    return Rollout(after_pruning, tuple(stuck))


def with_few_restarts(
    before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload], capacities: Capacities, tolerance: float
) -> tuple[list[PlannedWorkload], list[PlannedWorkload]]:
    """Let a pod that stays keep its old requests if they are near the new ones, or if its restart has no room.

    New requests restart a pod. The old ones are kept only while all pods of the server fit.

    Returns:
        All workloads, and those of them that keep their requests for want of room.
    """
    old = _by_identity(before)
    requested = _RequestedResources(capacities, after)

    near = set()
    for workload in after:
        if workload.identity in old and _is_near(old[workload.identity].requests, workload.requests, tolerance):
            near.add(workload.identity)
    steady = _keep_requests(after, near, old, requested)

    stuck = _by_identity(roll_out(before, steady, capacities).stuck).keys() & old.keys()
    final = _keep_requests(steady, stuck, old, requested)
    return final, [kept for kept, wanted in zip(final, steady, strict=True) if kept != wanted]


class _RequestedResources:
    """The sum of the pods' requests on each server, beside its capacity."""

    def __init__(self, capacities: Capacities, running: Iterable[PlannedWorkload]) -> None:
        self._capacities = capacities
        self._used: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for workload in running:
            self.add(workload)

    def add(self, workload: PlannedWorkload) -> None:
        """Count all of a workload's pods."""
        for resource, quantity in workload.requests.items():
            self._used[workload.server][resource] += workload.pods * amount_of(quantity)

    def remove(self, workload: PlannedWorkload) -> None:
        """Stop counting a workload's pods."""
        for resource, quantity in workload.requests.items():
            self._used[workload.server][resource] -= workload.pods * amount_of(quantity)

    def has_room_for(self, workload: PlannedWorkload, pods: int) -> bool:
        """Tell whether so many further pods of a workload fit on its server."""
        used = self._used[workload.server]
        capacity = self._capacities[workload.server]
        return pods == 0 or all(
            used[resource] + pods * amount_of(quantity) <= capacity.get(resource, 0.0) * (1 + 1e-9)
            for resource, quantity in workload.requests.items()
        )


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
        if old[identity].server != workload.server:
            continue
        kept = replace(workload, requests=old[identity].requests)
        requested.remove(workload)
        if requested.has_room_for(kept, kept.pods):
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
            earlier = old.get(workload.identity)
            if not requested.has_room_for(workload, _further_pods(earlier, workload)):
                waiting.append(workload)
                continue
            requested.add(workload)
            if earlier:
                requested.remove(earlier)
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
