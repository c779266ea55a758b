"""Load a plan into an annealer, and repair one that breaks a limit."""

from math import inf

from placement.solvers.kernel.booking import assign, missing_domains
from placement.solvers.kernel.deadlines import update_lateness
from placement.solvers.kernel.jit import Array, helper
from placement.solvers.kernel.load_prices import breaks_limit
from placement.solvers.kernel.load_state import over_quota, server_quota
from placement.solvers.kernel.scenarios import clear_loads
from placement.solvers.kernel.tables import MOVES
from placement.solvers.kernel.walks import UNSERVED, owner_of
from placement.solvers.search.annealer import (
    LARGEST_BUNDLE,
    STRICT,
    Annealer,
    end_iteration,
    random_int,
    random_uniform,
    refresh_lateness,
    take_out,
)
from placement.solvers.search.energy import evaluate, price_crowding
from placement.solvers.search.insertion import insert_party
from placement.solvers.search.removal import pick_user_of_row
from placement.solvers.search.standby import complete_standby

_ATTEMPTS = 4  # to serve one demand
_PATIENCE = 30  # rounds that drop no demand, before a plan counts as beyond repair
_LARGEST_PARTY = 4 * LARGEST_BUNDLE  # siblings that are tried on one walk
_PRIORITY_SAMPLES = 8  # further users of an overloaded row, of which the least important is dropped
_RETRY_NOISE = 100  # times the least urgency
_RETRY_DELAY_PRICE = 1e3  # times the least urgency


@helper
def load_walks(annealer: Annealer, walks: Array) -> None:
    """Make these walks the plan in hand. Adding it up from nothing also clears rounding errors."""
    load_state = annealer.load_state
    for line in range(len(walks)):
        take_out(annealer, line)
    end_iteration(annealer, True)

    for row in load_state.rows:
        row.load = 0.0
        row.idle = 0.0
        row.idle_pools = 0.0
    load_state.totals[0].priced = annealer.tables.costs[0].clearing
    load_state.totals[0].delay = 0.0
    clear_loads(load_state.scenarios)

    for line in range(len(walks)):
        assign(annealer.tables, load_state, line, walks)
    for owner in range(len(load_state.services)):
        update_lateness(annealer.tables, load_state, owner)


@helper
def repair(annealer: Annealer) -> None:
    """Drop demands until every limit holds, then serve each unserved one that fits."""
    tables = annealer.tables
    load_state = annealer.load_state
    state = annealer.state[0]
    idle_rounds = 0
    evaluate(annealer)
    while not state.valid:
        unplaced = load_state.totals[0].unplaced
        if load_state.totals[0].missing and idle_rounds == 0:
            _take_incomplete(annealer)
        else:
            _drop_offenders(annealer)

        annealer.router.request[0].strictness = STRICT
        state.noise = state.least_urgency * idle_rounds
        complete_standby(annealer)
        refresh_lateness(annealer)
        end_iteration(annealer, True)
        evaluate(annealer)
        idle_rounds = idle_rounds + 1 if load_state.totals[0].unplaced == unplaced else 0
        if idle_rounds > _PATIENCE:
            return

    for demand in annealer.order:
        spec = tables.demands[demand]
        if load_state.walks[demand, 0] == UNSERVED and 1 < spec.end_sibling - spec.first_sibling <= _LARGEST_PARTY:
            _serve_strictly(annealer, spec.first_sibling, spec.end_sibling)
        if load_state.walks[demand, 0] == UNSERVED:
            _serve_strictly(annealer, demand, demand + 1)


@helper
def _take_incomplete(annealer: Annealer) -> None:
    """Take out the standby instances of each slot that breaks `pin` or `min_instances`, to choose them anew."""
    for slot in annealer.tables.standby:
        if _is_incomplete(annealer, slot):
            take_out(annealer, annealer.tables.slots[slot].standby_line)


@helper
def _is_incomplete(annealer: Annealer, slot: int) -> bool:
    """Return whether a slot lacks an instance that `pin` or `min_instances` calls for."""
    spec = annealer.tables.slots[slot]
    unpinned = spec.pinned and annealer.load_state.kept_count[slot] < spec.previous_count
    return unpinned or missing_domains(annealer.tables, annealer.load_state, slot) > 0


@helper
def _drop_offenders(annealer: Annealer) -> None:
    """Take out the demands behind the first kind of violation that has any: capacity, delay, counts, replicas."""
    tables = annealer.tables
    load_state = annealer.load_state
    state = annealer.state[0]
    for row in range(len(load_state.rows)):
        _relieve_row(annealer, row)

    if state.taken == 0:
        for owner in range(len(load_state.services)):
            if load_state.services[owner].lateness > 0.0:
                _take_service(annealer, owner)

    start = random_int(annealer.random, 0, len(tables.slots)) if over_quota(tables, load_state) else 0
    if state.taken == 0:
        for number in range(len(tables.slots)):
            slot = (start + number) % len(tables.slots)
            if _is_incomplete(annealer, slot) or _passes_quota(annealer, slot):
                _take_service(annealer, tables.slots[slot].service)

    # What is left is the doing of replicas: forbidden ones, or sync traffic on a link with no other user.
    if state.taken == 0:
        for owner in range(len(load_state.services)):
            if load_state.services[owner].replicas:
                _take_service(annealer, owner)


@helper
def _relieve_row(annealer: Annealer, row: int) -> None:
    """Take out a row's users, bundle by bundle, until its limit holds or it has none."""
    tables = annealer.tables
    while breaks_limit(annealer.load_state.rows[row]):
        line = _least_important_user(annealer, row)
        if line < 0:
            return
        if line < len(tables.demands):
            for sibling in range(tables.demands[line].first_sibling, tables.demands[line].end_sibling):
                take_out(annealer, sibling)
        elif random_uniform(annealer.random) < 0.5:  # Standby instances go elsewhere, or go with their service.
            take_out(annealer, line)
        else:
            _take_service(annealer, owner_of(tables, line))


@helper
def _least_important_user(annealer: Annealer, row: int) -> int:
    """Return the line with the lowest priority of a few that load a row, or -1."""
    tables = annealer.tables
    found = pick_user_of_row(annealer, row)
    if found >= 0 and tables.costs[0].prioritised:
        for _ in range(_PRIORITY_SAMPLES):
            other = pick_user_of_row(annealer, row)
            if tables.services[owner_of(tables, other)].priority < tables.services[owner_of(tables, found)].priority:
                found = other
    return found


@helper
def _passes_quota(annealer: Annealer, slot: int) -> bool:
    """Return whether this slot adds to a count that is too high."""
    tables = annealer.tables
    load_state = annealer.load_state
    spec = annealer.tables.slots[slot]
    if spec.quota >= 0 and load_state.quotas[spec.quota].used > tables.quotas[spec.quota]:
        return True
    if tables.costs[0].server_quotas and _runs_on_crowded_server(annealer, slot):
        return True
    has_moved = load_state.kept_count[slot] < min(spec.previous_count, load_state.open_count[slot])
    return has_moved and load_state.quotas[MOVES].used > tables.quotas[MOVES]


@helper
def _runs_on_crowded_server(annealer: Annealer, slot: int) -> bool:
    """Return whether this slot, or its pool, runs on a server that has too many instances."""
    tables = annealer.tables
    load_state = annealer.load_state
    spec = tables.slots[slot]
    first = spec.first_instance
    for server in range(len(tables.graph.servers)):
        quota = server_quota(tables, server)
        if load_state.quotas[quota].used <= tables.quotas[quota]:
            continue
        if spec.pool >= 0 and load_state.pools[spec.pool, server].instances:
            return True
        for instance in range(first, first + load_state.open_count[slot]):
            if load_state.instances[instance].server == server:
                return True
    return False


@helper
def _take_service(annealer: Annealer, owner: int) -> None:
    """Take out all of a service's demands and standby instances."""
    service = annealer.tables.services[owner]
    for demand in range(service.first_demand, service.end_demand):
        take_out(annealer, demand)
    for slot in range(service.first_slot, service.end_slot):
        if annealer.tables.slots[slot].standby_line >= 0:
            take_out(annealer, annealer.tables.slots[slot].standby_line)


@helper
def _serve_strictly(annealer: Annealer, first: int, end: int) -> None:
    """Serve the unserved demands of this range on one walk that breaks no limit, if one can be found."""
    state = annealer.state[0]
    request = annealer.router.request[0]
    price_crowding(annealer)
    for attempt in range(_ATTEMPTS):
        for demand in range(first, end):
            if annealer.load_state.walks[demand, 0] == UNSERVED:
                take_out(annealer, demand)
        annealer.journal[0].party = state.taken

        # Every other attempt looks for a quick walk, and the later ones look further afield.
        request.strictness = STRICT
        state.noise = state.least_urgency * _RETRY_NOISE * max(0, attempt - 1)
        delay_price = state.least_urgency * _RETRY_DELAY_PRICE if attempt % 2 else 0.0
        served = insert_party(annealer, 0, inf, delay_price)

        complete_standby(annealer)
        refresh_lateness(annealer)
        evaluate(annealer)
        end_iteration(annealer, state.valid)
        if state.valid or not served:
            return
