"""The last passes over the best plan."""

from collections.abc import Iterator

from placement.solvers.base import Clock
from placement.solvers.kernel.jit import Array
from placement.solvers.search.annealer import Annealer
from placement.solvers.search.engine import load, sweep, tidy
from placement.solvers.search.scales import Scales
from placement.solvers.search.schedule import reset_penalties

_BATCH = 500  # demands between two looks at the clock
_TURNS = 10
_SETTLED = 0.0015  # the share of demands that may still change in the last sweep


def swept(annealer: Annealer, walks: Array, clock: Clock, turns: int) -> None:
    """Give each demand in turn its best walk, until hardly any changes."""
    load(annealer, walks)
    deadline = clock.elapsed + clock.remaining
    for _ in range(turns):
        changed = sum(sweep(annealer, first, end) for first, end in _batches(annealer, clock, deadline))
        if changed <= _SETTLED * len(annealer.tables.demands):
            return


def tidied(annealer: Annealer, walks: Array, previous: Array, scales: Scales, clock: Clock, extra: float) -> Array:
    """The walks with every change from the previous ones undone that gains nothing. It may take `extra` seconds."""
    annealer.random[:] = 0x9E3779B97F4A7C15  # The same walks give the same plan, whichever annealer tidies them.
    reset_penalties(annealer, scales, scales.step)
    annealer.load_state.rows["crowd"] = 0.0  # A quicker walk is welcome on any row that it does not make the fullest.
    load(annealer, walks)
    deadline = clock.elapsed + clock.remaining + extra
    for turn in range(_TURNS):
        batches = _batches(annealer, clock, deadline)
        if not sum(tidy(annealer, previous, first, end, relink=turn == 1) for first, end in batches) and turn:
            break
    return annealer.load_state.walks.copy()


def _batches(annealer: Annealer, clock: Clock, deadline: float) -> Iterator[tuple[int, int]]:
    demands = len(annealer.tables.demands)
    for first in range(0, demands, _BATCH):
        if clock.elapsed < deadline:
            yield first, min(demands, first + _BATCH)
