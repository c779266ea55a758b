"""Run an annealer's compiled code from Python. All goes through one kernel, so that what tasks share compiles once."""

from placement.solvers.base import Clock
from placement.solvers.kernel.jit import Array, kernel
from placement.solvers.kernel.reference import reference
from placement.solvers.search.annealer import Annealer, save_best
from placement.solvers.search.energy import evaluate
from placement.solvers.search.iteration import run_iterations
from placement.solvers.search.postprocess import reroute_demands, undo_changes
from placement.solvers.search.repair import load_walks, repair
from placement.solvers.search.scales import Scales, reset_penalties

_LOAD, _REPAIR, _ANNEAL, _REROUTE, _UNDO, _UNDO_AND_RELINK = range(6)

_BATCH = 500  # demands between two looks at the clock
_SETTLED = 0.0015  # the share of demands that may still change in the last sweep
_MOST_PASSES = 10  # of post-processing
_POSTPROCESS_SEED = 0x9E3779B97F4A7C15  # The same walks give the same plan, whichever annealer works on them.


def load(annealer: Annealer, walks: Array) -> None:
    """Make these walks the annealer's plan in hand."""
    _run(annealer, _LOAD, walks, 0, 0)


def make_valid(annealer: Annealer) -> None:
    """Drop demands until every limit holds, then serve each unserved one that fits."""
    _run(annealer, _REPAIR, annealer.best, 0, 0)


def anneal(annealer: Annealer, iterations: int) -> None:
    """Run this many iterations at the annealer's temperature."""
    _run(annealer, _ANNEAL, annealer.best, 0, iterations)


def sweep(annealer: Annealer, walks: Array, clock: Clock, most_passes: int) -> None:
    """Load these walks, and give each demand in turn its best walk until hardly any changes."""
    load(annealer, walks)
    deadline = clock.elapsed + clock.remaining
    for _ in range(most_passes):
        changed = _run_on_all_demands(annealer, _REROUTE, annealer.best, clock, deadline)
        if changed <= _SETTLED * len(annealer.tables.demands):
            return


def postprocess(
    annealer: Annealer, walks: Array, previous: Array, scales: Scales, clock: Clock, extra_seconds: float
) -> Array:
    """Return the walks with each change from the previous ones undone that gains nothing, and ties broken by delay.

    It may take `extra_seconds` beyond the clock's limit.
    """
    annealer.random[:] = _POSTPROCESS_SEED
    reset_penalties(annealer, scales, scales.step)
    annealer.load_state.rows["crowd"] = 0.0  # A quicker walk is welcome on any row that it does not make the fullest.
    load(annealer, walks)

    deadline = clock.elapsed + clock.remaining + extra_seconds
    for number in range(_MOST_PASSES):
        task = _UNDO_AND_RELINK if number == 1 else _UNDO
        changed = _run_on_all_demands(annealer, task, previous, clock, deadline)
        if number > 0 and not changed:
            break
    return annealer.load_state.walks.copy()


def _run_on_all_demands(annealer: Annealer, task: int, walks: Array, clock: Clock, deadline: float) -> int:
    """Run a task on batch after batch of demands until the deadline, and return how many changed."""
    demands = len(annealer.tables.demands)
    changed = 0
    for first in range(0, demands, _BATCH):
        if clock.elapsed < deadline:
            changed += _run(annealer, task, walks, first, min(demands, first + _BATCH))
    return changed


@kernel
def _run(whole: Annealer, task: int, walks: Array, first: int, end: int) -> int:
    """Run one task, evaluate the plan, and save it if it is the best. Return how many demands a pass changed.

    A task ignores the arguments that it does not need, but they must have the same types for all.
    """
    annealer = reference(whole)
    changed = 0
    if task == _LOAD:
        load_walks(annealer, walks)
    elif task == _REPAIR:
        repair(annealer)
    elif task == _ANNEAL:
        run_iterations(annealer, end)
    elif task == _REROUTE:
        changed = reroute_demands(annealer, first, end)
    else:
        changed = undo_changes(annealer, walks, first, end, task == _UNDO_AND_RELINK)

    state = annealer.state[0]
    evaluate(annealer)
    if state.valid and state.objective < state.best - state.tie:
        save_best(annealer)
    return changed
