"""Let pods keep the requests that they have, since new ones restart them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from placement.kubernetes.pods import Pod
from placement.kubernetes.quantities import Requests, covers, rounded_up
from placement.kubernetes.rollout import Room, Servers, roll_out
from placement.kubernetes.workloads import Identity, PlannedWorkload, by_identity
from placement.networks.suffixes import amount_of


def with_nothing_lowered(
    before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload], room: Room
) -> list[PlannedWorkload]:
    """Keep each workload's count and floor, and as far as its server has room, each of its requests."""
    old = by_identity(before)
    held = []
    sizes = {}
    for workload in after:
        earlier = old.get(workload.identity, replace(workload, requests={}))
        held.append(workload.with_pods_of(earlier))
        if not workload.is_site_wide:
            sizes[workload.identity] = _at_least(workload.requests, {**room.pod(workload).requests, **earlier.requests})
    return _where_they_fit(held, sizes, room)


def with_own_sizes(workloads: Sequence[PlannedWorkload], room: Room) -> list[PlannedWorkload]:
    """Shrink a Guaranteed pod below the size that the user gave it only where its server needs the room."""
    sizes = {}
    for workload in workloads:
        pod = room.pod(workload)
        if pod.is_guaranteed and not workload.is_site_wide:
            sizes[workload.identity] = _at_least(workload.requests, pod.requests)
    return _where_they_fit(workloads, sizes, room)


def with_few_restarts(
    before: Sequence[PlannedWorkload], after: Sequence[PlannedWorkload], room: Room, tolerance: float
) -> tuple[list[PlannedWorkload], list[PlannedWorkload]]:
    """Let a pod that stays keep its old requests if they are near the new ones, or if its restart has no room.

    The old ones are kept only while all pods of the server fit.

    Returns:
        All workloads, and those of them that keep their requests for want of room.
    """
    old = by_identity(before)
    staying = {}
    near = {}
    for workload in after:
        earlier = old.get(workload.identity)
        # A site-wide pool's requests are its instances' size, which does not waver with the traffic.
        if earlier and earlier.server == workload.server and not workload.is_site_wide:
            staying[workload.identity] = earlier.requests
            if _will_do(room.pod(workload), earlier.requests, workload.requests, tolerance):
                near[workload.identity] = earlier.requests
    steady = _where_they_fit(after, near, room)

    rollout = roll_out(before, steady, room, reroutes=False)
    stuck = by_identity((*rollout.stuck, *rollout.crowded_out)).keys() & staying.keys()
    final = _where_they_fit(steady, {identity: staying[identity] for identity in stuck}, room)
    return final, [kept for kept, wanted in zip(final, steady, strict=True) if kept != wanted]


def _at_least(requests: Requests, least: Requests) -> Requests:
    return {name: max(least.get(name, "0"), quantity, key=amount_of) for name, quantity in requests.items()}


def _where_they_fit(
    workloads: Sequence[PlannedWorkload], preferred: Mapping[Identity, Requests], room: Room
) -> list[PlannedWorkload]:
    """Return the workloads, each with its preferred requests if all pods of its server then fit."""
    new = by_identity(workloads)
    servers = Servers(room, workloads)
    # Those that prefer less go first, which frees room for the others.
    for identity in sorted(preferred, key=lambda key: (not covers(new[key].requests, preferred[key]), key)):
        kept = replace(new[identity], requests=preferred[identity])
        servers.remove(identity)
        if servers.has_room_for(kept, kept.server, kept.pods):
            new[identity] = kept
        servers.add(new[identity])
    return list(new.values())


def _will_do(pod: Pod, old: Requests, new: Requests, tolerance: float) -> bool:
    """Tell whether the old requests are in whole pieces, and each within the share `tolerance` of the new.

    A Guaranteed pod cannot use more than it requests, so it never makes do with less.
    """
    if old.keys() != new.keys() or (pod.is_guaranteed and not covers(old, new)):
        return False
    for name, quantity in new.items():
        amount = amount_of(old[name])
        is_near = abs(amount - amount_of(quantity)) <= tolerance * amount_of(quantity)
        if not is_near or rounded_up(amount, pod.piece(name)) != amount:
            return False
    return True
