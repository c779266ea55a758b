"""Run one annealing cycle, from hot and lenient to cold and strict."""

from collections.abc import Callable
from math import inf

import numpy as np

from placement.solvers.base import Clock
from placement.solvers.kernel.jit import Array, Table
from placement.solvers.search.annealer import OFF, Annealer
from placement.solvers.search.engine import anneal, load, make_valid
from placement.solvers.search.scales import SHARPNESS, SWITCHING_SHARE, Scales, reset_penalties

_HOT = 0.25  # temperatures, in steps of the objective
_COLD = 0.06
_FULL_HEAT = 100  # iterations for each demand; a shorter cycle starts cooler
_LENIENCY = (0.25, 0.05)  # from the start of a cycle to its end
_CLOSING = 0.88  # the part of a cycle after which penalties only rise
_GUIDANCE = (
    1.0,
    0.85,
)  # the share of the guiding prices that the rows charge, from the start of a cycle to its closing
_CLOCK_GRACE = 0.05  # the share of its time that a cycle may lose at first, without being hurried
_SETTLED_STEP = 3.0  # times the least step

_BATCHES = 50  # in a cycle, if the next allows
_BATCH_SIZES = (20, 500)  # the least and the most iterations between two looks at the clock
_ADAPTATIONS = 100  # of the penalties in a cycle, at least
_CLOSING_ADAPTATIONS = 600  # the same, at the pace of its closing

_SWITCHING_SAMPLE = 30  # switches of servers, by which their worth is judged
_SWITCHING_GAINS = 0.005  # the share of those that must gain for switching to get more time
_SWITCHING_RISE = 2.0
_SWITCHING_FALL = 0.7

Report = Callable[[float], bool]  # is told the best objective after each batch, and returns whether to go on


def run_cycle(
    annealer: Annealer,
    start: Array,
    scales: Scales,
    *,
    step: float,
    prices: Array,
    iterations: float,
    clock: Clock,
    report: Report,
    time_share: float = 1.0,
) -> None:
    """Anneal once from the walks `start`, and make the plan valid at the end.

    Args:
        annealer: It keeps the best plan that the cycle finds.
        start: The walks to begin from.
        scales: The problem's scales.
        step: The change in the objective by which the first temperature and the penalties are set.
        prices: (rows,): guiding prices, each for the whole of a capacity.
        iterations: The length of the cycle, or inf to go by the clock alone.
        clock: The cycle cools faster if it would not end in time.
        report: Called after each batch of iterations.
        time_share: The share of the time that is left which the cycle may take.
    """
    state = annealer.state
    reset_penalties(annealer, scales, step)
    load(annealer, start)

    # A short cycle cannot cool from far up, and would only melt the plan that it was given.
    length = min(1.0, iterations / len(annealer.tables.demands) / _FULL_HEAT)
    hot = max(_COLD, _HOT * length**0.5) * step
    cold = _COLD * scales.least_step
    batch = int(np.clip(iterations / _BATCHES, *_BATCH_SIZES))
    seconds = clock.remaining
    done = 0
    while True:
        by_clock = _progress_by_clock(clock, seconds, time_share)
        if iterations < inf and by_clock < _CLOCK_GRACE:
            by_clock = 0.0  # So a time limit that is ample changes nothing.
        progress = max(done / iterations, by_clock)
        if progress >= 1:
            break

        state["temperature"] = hot * (cold / hot) ** progress
        _tighten_limits(annealer, progress, expected_iterations=done / progress if progress else iterations)
        annealer.load_state.rows["price"] = prices * np.interp(progress, (0, _CLOSING), _GUIDANCE)
        anneal(annealer, int(min(batch, np.ceil(iterations - done))))
        _adapt_switching(state)
        done += batch
        if not report(float(state["best"][0])):
            return

    if not clock.interrupted:
        annealer.load_state.rows["price"] = 0.0
        make_valid(annealer)
        report(float(state["best"][0]))


def run_settled_cycle(
    annealer: Annealer, start: Array, scales: Scales, *, iterations: float, clock: Clock, report: Report
) -> None:
    """Run a cycle on only the servers that `start` uses. No rent can be saved then, so small overloads may be cheap."""
    load(annealer, start)
    annealer.switches[annealer.load_state.hosted == 0] = OFF
    annealer.state["settled"] = True

    no_prices = np.zeros(len(annealer.load_state.rows))
    step = min(scales.step, _SETTLED_STEP * scales.least_step)
    run_cycle(annealer, start, scales, step=step, prices=no_prices, iterations=iterations, clock=clock, report=report)

    annealer.switches[:] = 0
    annealer.state["settled"] = False


def _progress_by_clock(clock: Clock, seconds: float, time_share: float) -> float:
    """Return the part of its time that a cycle has used, if `seconds` were left when it began."""
    if seconds == inf:
        return 0.0
    if not seconds:
        return 1.0
    return (1 - clock.remaining / seconds) / time_share


def _tighten_limits(annealer: Annealer, progress: float, expected_iterations: float) -> None:
    """Set how often limits may be broken, how often penalties adapt, and how sharp the maxima are by now."""
    state = annealer.state
    closing = progress > _CLOSING
    state["leniency"] = 0.0 if closing else np.interp(progress, (0, 1), _LENIENCY)

    longest_period = max(10, len(annealer.tables.demands) / 6)
    adaptations = _CLOSING_ADAPTATIONS if closing else _ADAPTATIONS
    state["period"] = max(1, min(longest_period, expected_iterations / adaptations))
    annealer.router.request["sharpness"] = int(np.interp(progress, (0, 1), (SHARPNESS[0], SHARPNESS[1] + 1)))


def _adapt_switching(state: Table) -> None:
    """Give the switching of servers more time while it gains, and less when it has stopped gaining."""
    tried = state["switches_tried"][0]
    gained = state["switches_gained"][0]
    if tried >= _SWITCHING_SAMPLE:
        factor = _SWITCHING_RISE if gained >= _SWITCHING_GAINS * tried else _SWITCHING_FALL
        state["switching_share"] = np.clip(factor * state["switching_share"], *SWITCHING_SHARE)
        state["switches_tried"] = state["switches_gained"] = 0
