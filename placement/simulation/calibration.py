"""Whether the chances of overload came true in a replay."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.planning.chances import chance_on_paths, rows_by_place
from placement.planning.loads import Floats, Loads, excess_of, overload_chance
from placement.simulation.records import ChanceBand, Recording

_BAND_EDGES = (0.0, 0.01, 0.05, 0.2, 0.5, 1.0)


class _Step(NamedTuple):
    """What was foreseen of one step's traffic, and what came. Rates are Mbit/s."""

    number: int  # from the start of the replay
    rates: Floats  # (demands, scenarios)
    weights: Floats  # (scenarios,)
    are_paths: bool  # of past errors
    actual: Floats  # (demands, 1)


class _Places:
    """The servers and pools of one plan."""

    def __init__(self, loads: Loads) -> None:
        groups = [rows for (kind, _, _), rows in rows_by_place(loads.index).items() if kind != "link"]
        self._loads = loads
        self._rows = np.array([row for rows in groups for row in rows], np.intp)
        self._firsts = np.cumsum([0, *map(len, groups)])[:-1]

    def outcomes(self, step: _Step) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the chance of overload of each one that carries traffic, and whether it was overloaded."""
        shares = self._loads.shares(step.rates)[self._rows]
        actual = self._loads.shares(step.actual)[self._rows]
        fixed = self._loads.fixed[self._rows]
        by_scenario = chance_on_paths(shares) if step.are_paths else overload_chance(shares, fixed)

        chances = self._highest(by_scenario) @ step.weights
        overloaded = self._highest(excess_of(actual))[:, 0] > 0
        in_use = overloaded | self._highest(shares > fixed).any(axis=1)
        return chances[in_use], overloaded[in_use]

    def _highest(self, values: NDArray[np.generic]) -> Floats:
        """Return the highest value among each place's rows."""
        highest: Floats = np.maximum.reduceat(values, self._firsts)
        return highest


def score_chances(runs: Sequence[Sequence[Loads]], recording: Recording, period: int) -> list[tuple[ChanceBand, ...]]:
    """Count the overloads of servers and pools that were expected and that were seen, by band of chance.

    A step's chances are those that the last planning time's scenarios give to the plan that carried it. All runs are
    scored together, since drawing those scenarios is the slow part.

    Args:
        runs: For each run, the loads of the plan that carried each step.
        recording: The traffic that was replayed.
        period: The number of steps between two planning times.
    """
    places = cache(_Places)
    band_count = len(_BAND_EDGES) - 1
    tallies = np.zeros((len(runs), band_count, 3))
    for step in _steps(recording, period):
        for tally, loads in zip(tallies, runs, strict=True):
            chances, overloaded = places(loads[step.number]).outcomes(step)
            bands = np.searchsorted(_BAND_EDGES[1:-1], chances, "right")
            np.add.at(tally, bands, np.column_stack([np.ones(len(chances)), chances, overloaded]))
    return [_bands(tally) for tally in tallies]


def _steps(recording: Recording, period: int) -> Iterator[_Step]:
    """Yield each step of the replay in which some traffic is known."""
    assert recording.draw_scenarios is not None
    for origin in range(recording.start, recording.actual.shape[1], period):
        drawn = recording.draw_scenarios(origin)
        rates, weights = drawn.by_step()
        for lead, actual in enumerate(recording.actual[:, origin : origin + period].T):
            if not np.isnan(actual).all():
                number = origin + lead - recording.start
                are_paths = drawn.errors is not None
                yield _Step(number, rates[:, lead], weights[lead], are_paths, np.nan_to_num(actual)[:, None])


def _bands(tally: Floats) -> tuple[ChanceBand, ...]:
    """Name the sums of each band, which are its steps, its chances and its overloads."""
    return tuple(
        ChanceBand(low, high, int(steps), float(expected), int(seen))
        for (low, high), (steps, expected, seen) in zip(pairwise(_BAND_EDGES), tally, strict=True)
    )
