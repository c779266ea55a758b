"""Whether there is room to start each new pod while the old ones still run."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from placement.kubernetes.quantities import Requests, amount_of
from placement.kubernetes.workloads import PlannedWorkload

Capacities = Mapping[str, Mapping[str, float]]  # by server and by Kubernetes's resource


@dataclass(frozen=True, slots=True)
class Rollout:
    after_pruning: tuple[PlannedWorkload, ...]  # these have room only once the stopped Deployments are deleted
    stuck: tuple[
        PlannedWorkload, ...
    ]  # these have room only once a pod that is to be replaced has been stopped by hand


def roll_out(before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload], capacities: Capacities) -> Rollout:
    """Follows Kubernetes: a pod starts when its server has room, and then the pod that it replaces stops."""
    old = {_identity(workload): workload for workload in before}
    room = _Room(capacities, before)
    waiting = _start_what_fits(after, old, room)
    for identity in old.keys() - set(map(_identity, after)):
        room.take(old[identity], -old[identity].pods)
    stuck = _start_what_fits(waiting, old, room)
    still_waiting = set(map(_identity, stuck))
    return Rollout(tuple(own for own in waiting if _identity(own) not in still_waiting), tuple(stuck))


def with_few_restarts(
    before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload], capacities: Capacities, tolerance: float
) -> tuple[list[PlannedWorkload], list[PlannedWorkload]]:
    """New requests restart a pod. One that stays keeps its old ones if they are near, or if a restart has no room.

    The old requests are kept only while all pods of the server fit. Returns all workloads, and those that keep their
    requests for want of room.
    """
    old = {_identity(workload): workload for workload in before}
    room = _Room(capacities, after)

    def with_old_requests(workload: PlannedWorkload) -> PlannedWorkload:
        earlier = old.get(_identity(workload))
        if earlier is None or earlier.server != workload.server:
            return workload
        kept = replace(workload, requests=earlier.requests)
        room.take(workload, -workload.pods)
        chosen = kept if room.holds(kept, kept.pods) else workload
        room.take(chosen, chosen.pods)
        return chosen

    def keeping(workloads: Sequence[PlannedWorkload], wanted: set[tuple[str, str]]) -> list[PlannedWorkload]:
        chosen = {_identity(workload): workload for workload in workloads}
        # Those that have grown go first: keeping their old requests frees room for the others.
        for identity in sorted(wanted, key=lambda own: (not _has_grown(old[own], chosen[own]), own)):
            chosen[identity] = with_old_requests(chosen[identity])
        return list(chosen.values())

    known = [workload for workload in after if _identity(workload) in old]
    near = {_identity(own) for own in known if _is_near(old[_identity(own)].requests, own.requests, tolerance)}
    steady = keeping(after, near)
    final = keeping(steady, set(map(_identity, roll_out(before, steady, capacities).stuck)) & old.keys())
    return final, [kept for kept, wanted in zip(final, steady, strict=True) if kept != wanted]


class _Room:
    def __init__(self, capacities: Capacities, running: Iterable[PlannedWorkload]) -> None:
        self._capacities = capacities
        self._used: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for workload in running:
            self.take(workload, workload.pods)

    def take(self, workload: PlannedWorkload, pods: int) -> None:
        for resource, quantity in workload.requests.items():
            self._used[workload.server][resource] += pods * amount_of(quantity)

    def holds(self, workload: PlannedWorkload, pods: int) -> bool:
        used = self._used[workload.server]
        capacity = self._capacities[workload.server]
        return pods == 0 or all(
            used[resource] + pods * amount_of(quantity) <= capacity.get(resource, 0.0) * (1 + 1e-9)
            for resource, quantity in workload.requests.items()
        )


def _start_what_fits(
    workloads: Sequence[PlannedWorkload], old: Mapping[tuple[str, str], PlannedWorkload], room: _Room
) -> list[PlannedWorkload]:
    """Returns those that still wait."""
    while True:
        waiting = []
        for workload in workloads:
            earlier = old.get(_identity(workload))
            if not room.holds(workload, _further_pods(earlier, workload)):
                waiting.append(workload)
                continue
            room.take(workload, workload.pods)
            if earlier:
                room.take(earlier, -earlier.pods)
        if len(waiting) == len(workloads):
            return waiting
        workloads = waiting


def _further_pods(earlier: PlannedWorkload | None, workload: PlannedWorkload) -> int:
    """How many pods its server must hold beside those that run there. Pods are replaced one at a time."""
    if earlier is None or earlier.server != workload.server:
        return workload.pods
    return max(0, workload.pods - earlier.pods + (earlier.requests != workload.requests))


def _identity(workload: PlannedWorkload) -> tuple[str, str]:
    """Two sites may each have a Deployment of the user's with the same name."""
    return workload.site, workload.name


def _has_grown(old: PlannedWorkload, new: PlannedWorkload) -> bool:
    return all(amount_of(new.requests.get(name, 0)) >= amount_of(amount) for name, amount in old.requests.items())


def _is_near(old: Requests, new: Requests, tolerance: float) -> bool:
    return old.keys() == new.keys() and all(
        abs(amount_of(old[name]) - amount_of(new[name])) <= tolerance * amount_of(new[name]) for name in new
    )
