"""Bound the traffic that an infrastructure carries by the most that would fit if demands could be split at will.

At any prices for the capacities, what the traffic has to pay cannot exceed the value of all capacity. The best prices
are those of a linear program, which is solved by adding the cheapest routes as columns (Dantzig and Wolfe).
"""

from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from placement.capacity.needs import BOUND_MARGIN, Floats, ServerGroup
from placement.capacity.pricing import Pricing
from placement.model.network import Server
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.support import absorb_fill_and_drain

_BLOCKS = 24  # of demands, each with its own columns
_ROUNDS = 80
_TIME_SHARE = 0.25  # of what is left on the clock
_GAP = 0.002  # between the program's value and the bound, at which the bound is good enough
_PLAINLY_SHORT = 0.98  # A bound below this share of the scale in question settles that question.
_SMOOTHING = 0.6  # the weight of the best prices so far, without which the program's own swing widely
_UNSMOOTHED_EVERY = 4  # rounds
_LEAST_PRICE = 1e-7  # A trace of a price everywhere keeps the routes short, and off what is limited.
_HUGE = 1e7  # stands for a scale without limit


class Cut(NamedTuple):
    """An inequality that holds for all capacities that carry `scale` times the rates.

    It reads: prices @ capacity >= scale * traffic + overheads.
    """

    prices: Floats  # (rows,)
    traffic: float  # what the cheapest routes pay at these prices
    overheads: float  # what the fewest instances pay

    def scale(self, capacity: Floats) -> float:
        """Return the largest factor on the rates that this cut allows with these capacities (rows,)."""
        if (self.prices[capacity == inf] > 0).any():
            return inf
        limited = capacity < inf
        spare = float(self.prices[limited] @ capacity[limited]) * BOUND_MARGIN - self.overheads
        if spare < 0 or self.traffic == inf:
            return 0.0
        return spare / self.traffic if self.traffic > 0 else inf


class LpRelaxation:
    """The linear program of one problem. It keeps its columns and cuts, so it is quick to ask with other capacities.

    Attributes:
        pricing: Gives the meaning of the rows.
        capacity: (rows,), of the problem's own infrastructure, within the rule `fill`.
        cuts: All that have been found so far.
    """

    def __init__(self, problem: Problem, candidates: Iterable[Server] = ()) -> None:
        """Set the program up, with rows for `candidates` too: servers that could be added.

        The bound is tightest near the problem's own rates.
        """
        candidates = [_within_fill(server, problem.rules.fill) for server in candidates]
        problem = absorb_fill_and_drain(problem)
        self.pricing = Pricing(problem, _BLOCKS, candidates)
        self.capacity = self._own_capacity(problem)
        self.cuts: list[Cut] = []

        links = len(self.pricing.hops)
        resources = len(self.pricing.resources)
        self._rows_by_kind = [np.arange(links)]
        self._rows_by_kind += [np.arange(links + first, self.pricing.rows, resources) for first in range(resources)]

        # Rows are measured in a usual capacity of their kind, so that the program is well scaled in any unit.
        self._unit = np.ones(self.pricing.rows)
        for rows in self._rows_by_kind:
            usual = [amount for amount in self.capacity[rows] if 0 < amount < inf]
            self._unit[rows] = np.median(usual) if usual else 1.0
        self._program = self._empty_program()

    def tightest_cut(self, capacity: Floats, clock: Clock, enough: float = inf, rounds: int = _ROUNDS) -> Cut:
        """Return the cut that allows the least scale with these capacities (rows,), by column generation.

        It stops early once it is plain whether the scale `enough` fits.
        """
        limited = capacity < inf
        if not self.cuts:
            for rows in self._rows_by_kind:
                self._add_columns(np.isin(np.arange(len(capacity)), rows) / self._unit, limited)
        best = min(self.cuts, key=lambda cut: cut.scale(capacity))

        for row, most in enumerate((capacity / self._unit).tolist()):
            self._program.changeRowBounds(row, -inf, most)

        seconds_kept_back = clock.remaining * (1 - _TIME_SHARE) if clock.remaining < inf else 0.0
        for turn in range(rounds):
            bound = best.scale(capacity)
            if not bound or bound < _PLAINLY_SHORT * enough < inf or clock.remaining <= seconds_kept_back:
                break

            self._program.run()
            solution = self._program.getSolution()
            if solution.col_value[0] >= min(enough, _HUGE / 2, (1 - _GAP) * bound):
                break

            prices = np.abs(solution.row_dual[: len(capacity)]) / self._unit
            if turn % _UNSMOOTHED_EVERY and best.prices.any() and prices.any():
                prices = _SMOOTHING * self._normalised(best.prices) + (1 - _SMOOTHING) * self._normalised(prices)
            cut = self._add_columns(prices, limited)
            if cut.scale(capacity) < bound:
                best = cut
        return best

    def _own_capacity(self, problem: Problem) -> Floats:
        """Return the capacity (rows,) of the problem's links and groups of servers."""
        pricing = self.pricing
        capacity = np.zeros(pricing.rows)
        capacity[: len(pricing.hops)] = [link.capacity for link in problem.network.links]
        for server in problem.network.servers:
            for resource in pricing.resources:
                capacity[pricing.row(ServerGroup.of(server), resource)] += server.holds(resource)
        return capacity

    def _normalised(self, prices: Floats) -> Floats:
        """Scale prices so that one usual capacity of every row costs 1 in all."""
        return prices / (prices @ self._unit)

    def _add_columns(self, prices: Floats, limited: NDArray[np.bool_]) -> Cut:
        """Add the cheapest routes at these prices to the program, and return the cut that they prove."""
        if prices.any():
            prices = self._normalised(prices)
        prices = (prices + _LEAST_PRICE / self._unit) * limited

        traffic = self.pricing.traffic_loads(prices)
        overheads = self.pricing.overhead_loads(prices)
        paid = inf if traffic is None else float(traffic.sum(axis=0) @ prices)
        cut = Cut(prices, paid, float(overheads @ prices))
        self.cuts.append(cut)
        if traffic is None:
            return cut

        for block, loads in enumerate((*traffic, overheads)):
            loaded = np.flatnonzero(loads)
            rows = np.r_[loaded, len(loads) + block].astype(np.int32)
            entries = np.r_[loads[loaded] / self._unit[loaded], 1.0]
            self._program.addCol(0.0, 0.0, inf, len(entries), rows, entries)
        return cut

    def _empty_program(self) -> highspy.Highs:
        """Return a program that maximises the scale. Each block's columns add up to it, and the overheads' to 1."""
        rows = self.pricing.rows
        blocks = self.pricing.blocks
        program = highspy.Highs()
        program.silent()

        no_columns = np.zeros(0, np.int32)
        for least, most in [(-inf, inf)] * rows + [(0.0, 0.0)] * blocks + [(1.0, 1.0)]:
            program.addRow(least, most, 0, no_columns, np.zeros(0))

        program.addCol(-1.0, 0.0, _HUGE, blocks, np.arange(rows, rows + blocks, dtype=np.int32), -np.ones(blocks))
        # Until the overheads fit anywhere, they may be dropped at a price.
        program.addCol(100 * _HUGE, 0.0, inf, 1, np.array([rows + blocks], np.int32), np.ones(1))
        return program


def _within_fill(server: Server, fill: float) -> Server:
    """Return the server with only the share of its capacity that may be used."""
    return replace(server, capacity={name: amount * fill for name, amount in (server.capacity or {}).items()})
