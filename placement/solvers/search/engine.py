"""What Python can ask of an annealer. All goes through one kernel, so that what the tasks share is compiled once."""

from placement.solvers.kernel.jit import Array, kernel
from placement.solvers.kernel.reference import reference
from placement.solvers.search import moves, repair, tidying
from placement.solvers.search.annealer import Annealer, save_best
from placement.solvers.search.energy import evaluate

_LOAD, _REPAIR, _ANNEAL, _SWEEP, _TIDY, _RELINK = range(6)


def load(annealer: Annealer, walks: Array) -> None:
    """Make these walks the current plan."""
    _run(annealer, _LOAD, walks, 0, 0)


def make_valid(annealer: Annealer) -> None:
    """Drop demands until every limit holds, then serve each unserved one that fits."""
    _run(annealer, _REPAIR, annealer.best, 0, 0)


def anneal(annealer: Annealer, count: int) -> None:
    _run(annealer, _ANNEAL, annealer.best, 0, count)


def sweep(annealer: Annealer, first: int, end: int) -> int:
    return _run(annealer, _SWEEP, annealer.best, first, end)


def tidy(annealer: Annealer, previous: Array, first: int, end: int, *, relink: bool) -> int:
    return _run(annealer, _RELINK if relink else _TIDY, previous, first, end)


@kernel
def _run(whole: Annealer, task: int, walks: Array, first: int, end: int) -> int:
    """Each task ends with the current plan evaluated, and saved if it is the best."""
    annealer = reference(whole)
    changed = 0
    if task == _LOAD:
        repair.load(annealer, walks)
    elif task == _REPAIR:
        repair.repair(annealer)
    elif task == _ANNEAL:
        moves.anneal(annealer, end)
    elif task == _SWEEP:
        changed = moves.sweep(annealer, first, end)
    else:
        changed = tidying.tidy(annealer, walks, first, end, task == _RELINK)
    state = annealer.state[0]
    evaluate(annealer)
    if state.valid and state.objective < state.best - state.tie:
        save_best(annealer)
    return changed
