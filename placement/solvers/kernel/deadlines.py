"""Keep the load state's account of delay limits.

A service's *lateness* is the ms by which its demands and instances pass their limits. Delay grows with a server's
utilisation and when a pool grows, so one service can make another late. Only a service that would be late in the worst
case is *exposed* to that, and only those are looked at again after a change elsewhere.
"""

from placement.solvers.kernel.jit import helper, inlined
from placement.solvers.kernel.load_prices import utilisation
from placement.solvers.kernel.load_state import LoadState, find_instance
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import NEXT_SEGMENT, UNSERVED, steps_of

DELAY_TOLERANCE = 1e-7  # ms; the checker allows a little more


@helper
def update_lateness(tables: Tables, load_state: LoadState, owner: int) -> None:
    """Bring one service's lateness and exposure up to date."""
    service = tables.services[owner]
    if not service.timed:
        return

    lateness = 0.0
    exposed = False
    for demand in range(service.first_demand, service.end_demand):
        if load_state.walks[demand, 0] != UNSERVED:
            lateness, demand_exposed = _add_walk_lateness(tables, load_state, demand, lateness)
            exposed |= demand_exposed

    for slot in range(service.first_slot, service.end_slot):
        spec = tables.slots[slot]
        if spec.standby_line < 0:
            continue
        for step in steps_of(load_state.walks, spec.standby_line):
            busy = min(1.0, utilisation(load_state.rows, tables.graph.servers[~step].first_row, tables.needs.shape[1]))
            lateness += _lateness(spec.base_delay + spec.server_delay * busy, spec.max_delay)
            exposed |= spec.base_delay + spec.server_delay > spec.max_delay + DELAY_TOLERANCE

    account = load_state.services[owner]
    totals = load_state.totals[0]
    totals.late += int(lateness > 0.0) - int(account.lateness > 0.0)
    totals.exposed += int(exposed) - int(account.exposed)
    totals.lateness += account.urgency * (lateness - account.lateness)
    account.lateness = lateness
    account.exposed = exposed


@helper
def update_exposed_lateness(tables: Tables, load_state: LoadState) -> None:
    """Bring the lateness of every exposed service up to date."""
    if load_state.totals[0].exposed:
        for owner in range(len(load_state.services)):
            if load_state.services[owner].exposed:
                update_lateness(tables, load_state, owner)


@inlined
def _add_walk_lateness(tables: Tables, load_state: LoadState, demand: int, lateness: float) -> tuple[float, bool]:
    """Return `lateness` plus that of a served demand and its functions, and whether they are exposed."""
    owner = tables.demands[demand].service
    service = tables.services[owner]
    exposed = False
    delay = 0.0
    total_rise = 0.0  # by which other services could still raise the delay
    slot = service.first_slot
    for step in steps_of(load_state.walks, demand):
        if step >= 0:
            delay += tables.graph.links[step].delay
            continue
        if step == NEXT_SEGMENT:
            continue

        spec = tables.slots[slot]
        processing = spec.base_delay
        rise = 0.0
        if spec.rate_delay:
            found = find_instance(load_state.instances, spec.first_instance, spec.end_instance, ~step)
            processing += spec.rate_delay * load_state.instances[found].rate
        if spec.server_delay:
            # An overload is charged as such, and not again as delay.
            busy = min(1.0, utilisation(load_state.rows, tables.graph.servers[~step].first_row, tables.needs.shape[1]))
            processing += spec.server_delay * busy
            rise = spec.server_delay * (1.0 - busy)
        lateness += _lateness(processing, spec.max_delay)
        exposed |= spec.server_delay > 0.0 and processing + rise > spec.max_delay + DELAY_TOLERANCE

        if spec.deploy_delay:
            if load_state.pools[spec.pool, ~step].instances > tables.pools_before[spec.pool, ~step]:
                processing += spec.deploy_delay
            else:
                rise += spec.deploy_delay
        load_state.times[0, slot - service.first_slot] = processing
        delay += processing
        total_rise += rise
        slot += 1

    if service.branched:
        delay = _slowest_branch(tables, load_state, demand)
    delay += tables.costs[0].downtime * load_state.services[owner].gone
    exposed |= delay + total_rise > service.max_delay + DELAY_TOLERANCE
    return lateness + _lateness(delay, service.max_delay), exposed


@helper
def _slowest_branch(tables: Tables, load_state: LoadState, demand: int) -> float:
    """Return the delay along the slowest branch of a demand's forwarding graph.

    The load state's `times[0]` holds each slot's own delay. `times[1]` gets the time at which the slot is done.
    """
    service = tables.services[tables.demands[demand].service]
    times = load_state.times
    latest = 0.0
    for slot in range(service.end_slot - service.first_slot):
        times[1, slot] = times[0, slot]
        latest = max(latest, times[0, slot])
    for number in range(service.first_leg, service.end_leg):
        turn = tables.legs[number].turn
        passed = 0
        leg = tables.legs[service.first_leg + turn]
        time = times[1, leg.tail] if leg.tail >= 0 else 0.0
        for step in steps_of(load_state.walks, demand):
            if step < 0:
                passed += 1
            elif passed == turn:
                time += tables.graph.links[step].delay
        if leg.head >= 0:
            time += times[0, leg.head]
            times[1, leg.head] = max(times[1, leg.head], time)
        latest = max(latest, time)
    return latest


@helper
def _lateness(delay: float, limit: float) -> float:
    """Return the ms by which a delay passes its limit, plus 1 so that a near miss is not nearly free, or 0."""
    return 1.0 + delay - limit if delay > limit + DELAY_TOLERANCE else 0.0
