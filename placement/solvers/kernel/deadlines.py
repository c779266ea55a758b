"""The load state's account of delay limits.

A service's *lateness* is the ms by which its demands and instances pass their limits. Delay grows with a server's
utilisation and when a pool grows, so one service can make another late. Only a service that would be late in the worst
case is *exposed* to that, and only those are audited again after a change elsewhere.
"""

from placement.solvers.kernel.jit import helper
from placement.solvers.kernel.load_prices import utilisation
from placement.solvers.kernel.load_state import LoadState, find_instance
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import NEXT_SEGMENT, UNSERVED, steps_of

GRACE = 1e-7  # ms; the checker allows a little more


@helper
def audit(tables: Tables, load_state: LoadState, owner: int) -> None:
    """Bring one service's lateness up to date."""
    service = tables.services[owner]
    account = load_state.services[owner]
    totals = load_state.totals[0]
    if not service.timed:
        return
    lateness = 0.0
    exposed = False
    for demand in range(service.first_demand, service.end_demand):
        if load_state.walks[demand, 0] == UNSERVED:
            continue
        delay = 0.0
        reserve = 0.0
        slot = service.first_slot
        for step in steps_of(load_state.walks, demand):
            if step >= 0:
                delay += tables.graph.links[step].delay
                continue
            if step == NEXT_SEGMENT:
                continue
            spec = tables.slots[slot]
            first_row = tables.graph.servers[~step].first_row
            own = spec.base_delay
            rise = 0.0
            if spec.rate_delay:
                found = find_instance(load_state.instances, spec.first_instance, spec.end_instance, ~step)
                own += spec.rate_delay * load_state.instances[found].rate
            if spec.server_delay:
                # An overload is charged as such, and not again as delay.
                busy = min(1.0, utilisation(load_state.rows, first_row, tables.needs.shape[1]))
                own = own + spec.server_delay * busy
                rise = spec.server_delay * (1.0 - busy)
            lateness += _beyond(own, spec.max_delay)
            exposed |= spec.server_delay > 0.0 and own + rise > spec.max_delay + GRACE
            if spec.deploy_delay:
                growing = load_state.pools[spec.pool, ~step].instances > tables.pools_before[spec.pool, ~step]
                own = own + spec.deploy_delay * growing
                rise = rise + spec.deploy_delay * (not growing)
            load_state.times[0, slot - service.first_slot] = own
            delay = delay + own
            reserve = reserve + rise
            slot = slot + 1
        if service.branched:
            delay = _slowest_branch(tables, load_state, demand)
        delay += tables.costs[0].downtime * account.gone
        lateness += _beyond(delay, service.max_delay)
        exposed |= delay + reserve > service.max_delay + GRACE
    for slot in range(service.first_slot, service.end_slot):
        spec = tables.slots[slot]
        if spec.standby_line < 0:
            continue
        for step in steps_of(load_state.walks, spec.standby_line):
            busy = min(1.0, utilisation(load_state.rows, tables.graph.servers[~step].first_row, tables.needs.shape[1]))
            lateness += _beyond(spec.base_delay + spec.server_delay * busy, spec.max_delay)
            exposed |= spec.base_delay + spec.server_delay > spec.max_delay + GRACE
    totals.late += int(lateness > 0.0) - int(account.lateness > 0.0)
    totals.exposed += int(exposed) - int(account.exposed)
    totals.lateness += account.urgency * (lateness - account.lateness)
    account.lateness = lateness
    account.exposed = exposed


@helper
def audit_exposed(tables: Tables, load_state: LoadState) -> None:
    for owner in range(len(load_state.services) if load_state.totals[0].exposed else 0):
        if load_state.services[owner].exposed:
            audit(tables, load_state, owner)


@helper
def _slowest_branch(tables: Tables, load_state: LoadState, demand: int) -> float:
    """The load state's first line of times holds each slot's own delay. The second gets the time at which it is done."""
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
            time += tables.graph.links[step].delay if step >= 0 and passed == turn else 0.0
            passed += int(step < 0)
        if leg.head >= 0:
            time += times[0, leg.head]
            times[1, leg.head] = max(times[1, leg.head], time)
        latest = max(latest, time)
    return latest


@helper
def _beyond(delay: float, limit: float) -> float:
    """Any lateness counts as at least 1 ms, so that a near miss is not nearly free."""
    return 1.0 + delay - limit if delay > limit + GRACE else 0.0
