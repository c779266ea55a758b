"""One annealing cycle: the scales of a problem, and the schedule from hot and lenient to cold and strict."""

from collections.abc import Callable
from math import inf

import numpy as np

from placement.solvers.base import Clock
from placement.solvers.kernel.jit import Array, Table
from placement.solvers.search.annealer import OFF, Annealer
from placement.solvers.search.engine import anneal, load, make_valid
from placement.solvers.search.scales import Scales

_HOT, _COLD = 0.25, 0.06  # temperatures, in steps of the objective
_LENIENCY = 0.25, 0.05  # from the start of a cycle to its end
_CLOSING = 0.88  # the part of a cycle after which penalties only rise
_SWITCHING = 0.1, 4.0  # the least and the most demands that moves of whole servers route, for each that others do
_SWITCHING_GAINS = 0.005  # the share of those moves that must gain for them to get the most
_SWITCHING_HEAT = 25.0  # times the temperature: such a move is judged before the plan has settled round it
_RENT_FLOOR = 1.3  # times the rent: to overload a server is never cheaper than to switch on another
_LEAST_OVERLOAD = 0.3, 0.05  # that a penalty charges for, in typical demands; the second where there is rent
_GUIDANCE = 1.0, 0.85  # the share of the guiding prices that the rows charge, from the start of a cycle to its closing
_CLOCK_GRACE = 0.05  # the share of its time that a cycle may lose at first, without being hurried
_SETTLED_STEP = 3.0  # times the least step
_SHARPNESS = 3, 5  # of the smooth maxima: from the 8-norm to the 32-norm


def reset_penalties(annealer: Annealer, scales: Scales, step: float) -> None:
    """Set the penalties so that overloading a row by one typical demand costs about `step`."""
    state = annealer.state
    rows = annealer.load_state.rows
    tables = annealer.tables
    excess = step / (scales.usual_item or 1.0)
    hard = ~rows["soft"]
    rent = np.r_[np.zeros(len(tables.graph.links)), np.repeat(scales.rent / scales.part, tables.needs.shape[1])]
    settled = state["settled"][0]
    annealer.least_excess[:] = np.maximum(0.005 * excess, 0.0 if settled else _RENT_FLOOR * rent)
    rows["excess"][hard] = np.maximum(excess, annealer.least_excess)[hard]
    rows["step"][hard] = (np.where(rent > 0, _LEAST_OVERLOAD[1], _LEAST_OVERLOAD[0]) * scales.item)[hard]
    annealer.load_state.services["urgency"] = 0.1 * step
    state["least_urgency"] = 0.05 * step
    annealer.load_state.quotas["price"] = step
    state["least_quota_price"] = 0.05 * step
    rows["price"] = 0.0
    state["tie"] = 1e-5 * min(scales.least_step, scales.rejection)
    state["moves"] = 0
    annealer.room[:] = 1 / scales.part
    annealer.router.request["sharpness"] = _SHARPNESS[0]
    state["switching_share"] = _SWITCHING[1] if scales.rent and not settled else 0.0
    state["switching_heat"] = _SWITCHING_HEAT
    state["rented"] = bool(scales.rent or tables.costs[0]["fixed_costs"])
    state["switches_tried"] = state["switches_gained"] = state["credit"] = 0


def _adapt_switching(state: Table) -> None:
    """Moves of whole servers get more time while they gain, and less when they have stopped."""
    tried = state["switches_tried"][0]
    gained = state["switches_gained"][0]
    if tried >= 30:
        factor = 2.0 if gained >= _SWITCHING_GAINS * tried else 0.7
        state["switching_share"] = np.clip(factor * state["switching_share"], *_SWITCHING)
        state["switches_tried"] = state["switches_gained"] = 0


def run_settled(
    annealer: Annealer, start: Array, scales: Scales, moves: float, clock: Clock, report: Callable[[float], bool]
) -> None:
    """A cycle on the servers that `start` uses. No rent can be saved then, so small overloads may be cheap."""
    load(annealer, start)
    annealer.switches[annealer.load_state.hosted == 0] = OFF
    annealer.state["settled"] = True
    no_prices = np.zeros(len(annealer.load_state.rows))
    step = min(scales.step, _SETTLED_STEP * scales.least_step)
    run_cycle(annealer, start, scales, step, no_prices, moves, clock, report)
    annealer.switches[:] = 0
    annealer.state["settled"] = False


def run_cycle(
    annealer: Annealer,
    start: Array,
    scales: Scales,
    step: float,
    prices: Array,
    moves: float,
    clock: Clock,
    report: Callable[[float], bool],
    share: float = 1.0,
) -> None:
    """Anneal from `start` for this many moves, or faster to end within a `share` of the time that is left.

    `report` returns whether to go on.
    """
    state = annealer.state
    demands = len(annealer.tables.demands)
    reset_penalties(annealer, scales, step)
    load(annealer, start)
    # A short cycle cannot cool from far up, and would only melt the plan that it was given.
    hot = max(_COLD, _HOT * min(1.0, moves / demands / 100) ** 0.5) * step
    cold = _COLD * scales.least_step
    seconds = clock.remaining
    done = 0
    batch = int(np.clip(moves / 50, 20, 500))
    while True:
        by_clock = 0.0 if seconds == inf else (1 - clock.remaining / seconds) / share if seconds else 1.0
        if moves < inf and by_clock < _CLOCK_GRACE:
            by_clock = 0.0  # So a time limit that is ample changes nothing.
        if (progress := max(done / moves, by_clock)) >= 1:
            break
        expected = done / progress if progress else moves
        closing = progress > _CLOSING
        state["temperature"] = hot * (cold / hot) ** progress
        state["leniency"] = 0.0 if closing else np.interp(progress, (0, 1), _LENIENCY)
        state["period"] = max(1, min(max(10, demands / 6), expected / (600 if closing else 100)))
        annealer.router.request["sharpness"] = int(np.interp(progress, (0, 1), (_SHARPNESS[0], _SHARPNESS[1] + 1)))
        annealer.load_state.rows["price"] = prices * np.interp(progress, (0, _CLOSING), _GUIDANCE)
        anneal(annealer, int(min(batch, np.ceil(moves - done))))
        _adapt_switching(state)
        done += batch
        if not report(float(state["best"][0])):
            return
    if not clock.interrupted:
        annealer.load_state.rows["price"] = 0.0
        make_valid(annealer)
        report(float(state["best"][0]))
