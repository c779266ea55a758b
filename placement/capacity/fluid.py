"""An upper bound on the traffic that an infrastructure carries: the most that would fit if demands could be split at will.

At any prices for the capacities, what the traffic has to pay cannot exceed what all capacity is worth. The best prices
are those of a linear program, which is solved by adding the cheapest ways as columns (Dantzig and Wolfe).
"""

from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from placement.capacity.needs import Floats, Group
from placement.capacity.pricing import Pricing
from placement.model.network import Server
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.support import absorb_fill_and_drain

_BLOCKS = 24
_ROUNDS = 80
_TIME_SHARE = 0.25  # of what is left on the clock
_GAP = 0.002
_SMOOTHING = 0.6  # the weight of the best prices so far, without which the program's own swing widely
_HUGE = 1e7  # stands for a scale without limit


class Cut(NamedTuple):
    """Every infrastructure that carries the rates times `scale` has prices @ capacity >= scale * traffic + overheads."""

    prices: Floats  # (rows,)
    traffic: float
    overheads: float

    def scale(self, capacity: Floats) -> float:
        if (self.prices[capacity == inf] > 0).any():
            return inf
        spare = float(self.prices[capacity < inf] @ capacity[capacity < inf]) * (1 + 2e-6) - self.overheads
        if spare < 0 or self.traffic == inf:
            return 0.0
        return spare / self.traffic if self.traffic > 0 else inf


class LpRelaxation:
    """Remembers its columns and cuts, so that it is quick to ask again with other capacities."""

    def __init__(self, problem: Problem, more: Iterable[Server] = ()) -> None:
        """`more` are servers that could be added. The bound is tightest near the problem's own rates."""
        self.fill = problem.rules.fill
        problem = absorb_fill_and_drain(problem)
        more = [replace(s, capacity={name: x * self.fill for name, x in (s.capacity or {}).items()}) for s in more]
        self.pricing = pricing = Pricing(problem, _BLOCKS, more)
        self.capacity = np.zeros(pricing.rows)  # of the problem's own infrastructure, within `fill`
        self.capacity[: len(pricing.hops)] = [link.capacity for link in problem.network.links]
        for server in problem.network.servers:
            for resource in pricing.resources:
                self.capacity[pricing.row(Group.of(server), resource)] += server.holds(resource)
        self.cuts: list[Cut] = []
        # Rows are measured in a usual capacity of their kind, so that the program is well scaled in any unit.
        self._unit = np.ones(pricing.rows)
        self._kinds = [np.arange(len(pricing.hops))]
        self._kinds += [
            np.arange(len(pricing.hops) + n, pricing.rows, len(pricing.resources))
            for n in range(len(pricing.resources))
        ]
        for rows in self._kinds:
            usual = [amount for amount in self.capacity[rows] if 0 < amount < inf]
            self._unit[rows] = np.median(usual) if usual else 1.0
        self._program = self._empty_program()

    def bound(self, capacity: Floats, clock: Clock, enough: float = inf, rounds: int = _ROUNDS) -> Cut:
        """The cut that allows the least scale with these capacities. Stops once it is plainly not about `enough`."""
        limited = capacity < inf
        for rows in self._kinds if not self.cuts else ():
            self._evaluate(np.isin(np.arange(len(capacity)), rows) / self._unit, limited)
        best = min(self.cuts, key=lambda cut: cut.scale(capacity))
        for row, most in enumerate((capacity / self._unit).tolist()):
            self._program.changeRowBounds(row, -inf, most)
        kept_back = clock.remaining * (1 - _TIME_SHARE) if clock.remaining < inf else 0.0
        for turn in range(rounds):
            if not best.scale(capacity) or best.scale(capacity) < 0.98 * enough < inf or clock.remaining <= kept_back:
                break
            self._program.run()
            solution = self._program.getSolution()
            if solution.col_value[0] >= min(enough, _HUGE / 2, (1 - _GAP) * best.scale(capacity)):
                break
            prices = np.abs(solution.row_dual[: len(capacity)]) / self._unit
            if turn % 4 and best.prices.any() and prices.any():
                prices = _SMOOTHING * self._normal(best.prices) + (1 - _SMOOTHING) * self._normal(prices)
            best = min(best, self._evaluate(prices, limited), key=lambda cut: cut.scale(capacity))
        return best

    def _normal(self, prices: Floats) -> Floats:
        return prices / (prices @ self._unit)

    def _evaluate(self, prices: Floats, limited: NDArray[np.bool_]) -> Cut:
        """Adds the cheapest ways at these prices to the program."""
        # A trace of a price everywhere keeps the ways short, and off what is limited.
        prices = ((self._normal(prices) if prices.any() else prices) + 1e-7 / self._unit) * limited
        traffic = self.pricing.traffic(prices)
        overheads = self.pricing.overheads(prices)
        paid = inf if traffic is None else float(traffic.sum(axis=0) @ prices)
        self.cuts.append(Cut(prices, paid, float(overheads @ prices)))
        for block, loads in enumerate(() if traffic is None else (*traffic, overheads)):
            rows = np.flatnonzero(loads)
            entries = np.r_[loads[rows] / self._unit[rows], 1.0]
            self._program.addCol(0.0, 0.0, inf, len(entries), np.r_[rows, len(loads) + block].astype(np.int32), entries)
        return self.cuts[-1]

    def _empty_program(self) -> highspy.Highs:
        """Maximise the scale. Each block's columns add up to it, and the overheads' to 1."""
        rows = self.pricing.rows
        blocks = self.pricing.blocks
        program = highspy.Highs()
        program.silent()
        nothing = np.zeros(0, np.int32)
        for least, most in [(-inf, inf)] * rows + [(0.0, 0.0)] * blocks + [(1.0, 1.0)]:
            program.addRow(least, most, 0, nothing, np.zeros(0))
        program.addCol(-1.0, 0.0, _HUGE, blocks, np.arange(rows, rows + blocks, dtype=np.int32), -np.ones(blocks))
        # Until the overheads fit anywhere, they may be dropped at a price.
        program.addCol(100 * _HUGE, 0.0, inf, 1, np.array([rows + blocks], np.int32), np.ones(1))
        return program
