"""Change a load state only where every limit holds, for heuristics that choose their routes in Python."""

from placement.solvers.kernel.booking import book_standby, release, serve
from placement.solvers.kernel.deadlines import update_exposed_lateness, update_lateness
from placement.solvers.kernel.jit import Array, helper, kernel
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.load_state import LoadState, over_quota
from placement.solvers.kernel.reference import reference
from placement.solvers.kernel.tables import Tables


@kernel
def try_walk(all_tables: Tables, whole: LoadState, demand: int, steps: Array, wanted: bool, timed: bool) -> bool:
    """Release a demand, put it on a new walk if that breaks no limit, and return whether it is served.

    Args:
        all_tables: The problem.
        whole: The load state to change.
        demand: The demand's number.
        steps: The walk, as int32.
        wanted: False only releases the demand.
        timed: Whether delay limits are enforced. Lateness is accounted either way.
    """
    tables = reference(all_tables)
    load_state = reference(whole)
    release(tables, load_state, demand)
    if wanted:
        serve(tables, load_state, demand, steps)
    while True:  # A second pass brings lateness up to date after the walk is taken back.
        if _keeps_limits(tables, load_state, tables.demands[demand].service, timed) or not wanted:
            return wanted
        release(tables, load_state, demand)
        wanted = False


@kernel
def try_standby(all_tables: Tables, whole: LoadState, slot: int, server: int, held: bool) -> bool:
    """Hold an instance open with no traffic if that breaks no limit, or let go of one that is held.

    Returns whether it is held. The caller sees to the instance's own delay limit.
    """
    tables = reference(all_tables)
    load_state = reference(whole)
    while True:  # A second pass lets go of an instance that breaks a limit.
        book_standby(tables, load_state, slot, server, 1 if held else -1)
        if _keeps_limits(tables, load_state, tables.slots[slot].service, True) or not held:
            return held
        held = False


@helper
def _keeps_limits(tables: Tables, load_state: LoadState, changed_service: int, timed: bool) -> bool:
    """Bring lateness up to date after a change to one service, and return whether every limit holds."""
    update_lateness(tables, load_state, changed_service)
    update_exposed_lateness(tables, load_state)
    fits = not (load_state.totals[0].broken or (timed and load_state.totals[0].late) or over_quota(tables, load_state))
    for row in load_state.rows:
        fits &= row.load * row.scale <= FULL
    return fits
