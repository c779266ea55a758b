"""A lower bound on the objective, by Lagrangian relaxation of every capacity and count.

With limits priced instead of enforced, and each instance's fixed cost shared among its service's demands by their
rates, every demand is one shortest path. Any prices give a valid bound, and a subgradient ascent looks for the best.
Left out, which can only lower the bound: delay limits, sync traffic, distinct nodes, the term `nodes`, distance costs,
pooled instances, and services that need more than one path. A server's fixed cost is paid by the share that is used.
"""

from fractions import Fraction
from math import ceil, gcd, inf

import numpy as np

from placement.model.problem import COUNTED_TERMS
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import close_when_full, new_rows
from placement.solvers.kernel.router import router_for
from placement.solvers.kernel.tables import Tables
from placement.solvers.search.counts import Counts
from placement.solvers.search.relaxed_walks import route_all
from placement.solvers.search.scales import Scales, typical_price

_FIRST_STEP = 0.08  # of what a typical demand would pay for a limit
_OWN_STEP = 0.04, 0.2  # of a price itself; the second in a maximum
_MEMORY = 0.8, 0.95  # of the mean slope, and of its mean square
_PACE = 1.06, 0.945  # factors on all steps, after a gain and after a loss
_LEAP_EVERY = 12  # steps
_SETTLED = 1e-3  # the pace at which the ascent ends


class LagrangianRelaxation:
    """The search for good prices. `improve` may be called again and again.

    Each price steps by the mean of its own slope over that slope's spread, as in Adam. A limit that is broken a little
    then gains its price as quickly as one that is broken much.
    """

    def __init__(self, tables: Tables, capacity: Array) -> None:
        self._tables = tables
        self._rows = new_rows(capacity)
        self._router = router_for(tables)
        links = len(tables.graph.links)
        costs = tables.costs[0]
        scale = self._rows["scale"]
        # A link that a demand would overload alone is closed to it. Servers are closed by their offers.
        close_when_full(self._rows[:links])
        self._router.request["strictness"] = 1.0
        self._counts = Counts(tables, scale)
        self._rent = _rent(tables, scale)
        self._unit = objective_unit(tables)

        # The prices: of the whole of each capacity, of each row's part in a maximum, and of one of each count.
        rows = len(capacity)
        scales = Scales.of(tables, scale)
        counted = np.isfinite(self._counts.limits)
        self._limits = np.r_[scale > 0, np.zeros(rows), np.where(counted, self._counts.limits, 0.0)]
        self._prices, self._best_prices, self._mean, self._square = np.zeros((4, len(self._limits)))
        worth = scales.step / np.maximum(scales.item, scales.usual_item or 1.0)
        self._kinds = (np.arange(links), np.arange(links, rows))
        self._peaks = []
        for own, weight in zip(self._kinds, (costs["max_link"], costs["max_server"]), strict=True):
            if weight and len(own := rows + own[scale[own] > 0]):
                self._peaks.append((own, weight))
                self._prices[own] = weight / len(own)
        self._steps = _FIRST_STEP * (np.r_[worth * (scale > 0), np.zeros(rows), scales.step * counted] + self._prices)
        self._growth = np.where(self._prices > 0, _OWN_STEP[1], _OWN_STEP[0])
        self._value = -inf
        self._pace = 1.0
        self.iterations = 0
        self._leap_due = False

    @property
    def bound(self) -> float:
        rounding = 1e-12 * (abs(self._value) + self._best_prices @ self._limits)
        return rounded_up(max(0.0, self._value - rounding), self._unit)

    @property
    def row_prices(self) -> Array:
        """(rows,): the best prices so far, each for the whole of a capacity."""
        return self._best_prices[: len(self._rows)]

    @property
    def converged(self) -> bool:
        return self._pace < _SETTLED

    def improve(self) -> None:
        """Try one more set of prices."""
        if self._leap_due:
            self._leap()
            return
        gained, use = self._try(self._prices)
        self._pace = min(1.0, self._pace * _PACE[0 if gained else 1])
        self.iterations += 1
        self._step(use)
        self._leap_due = self.iterations % _LEAP_EVERY == 0

    def _leap(self) -> None:
        """Where not all demands fit, all servers' or all links' prices must rise far. Double them while that gains."""
        rows = self._kinds[self.iterations // _LEAP_EVERY % 2]
        prices = self._best_prices.copy()
        prices[rows] += prices[rows] + prices[len(self._rows) + rows] + self._steps[rows]
        self._leap_due, _ = self._try(prices)
        if self._leap_due:
            self._prices, self._pace = prices, max(self._pace, 0.1)

    def _try(self, prices: Array) -> tuple[bool, Array]:
        """Whether these prices raise the bound, and how much their walks use of what each price is for."""
        rows = len(self._rows)
        capacity_prices, peak_prices, count_prices = np.split(prices, [rows, 2 * rows])
        self._rows["price"] = capacity_prices + peak_prices + self._rent
        load = np.zeros(rows)
        self._counts.set_prices(count_prices)
        value = route_all(self._tables, self._rows, self._router, self._counts.visits, load)
        value -= prices @ self._limits
        gained = value > self._value + 1e-7 * abs(value)
        shares = load * self._rows["scale"]
        if value > self._value:
            self._value = value
            self._best_prices = prices.copy()
        return gained, np.r_[shares, shares, self._counts.use()]

    def _step(self, use: Array) -> None:
        """A maximum is at least any weighted mean of its rows. So they share its weight, and the fuller ones gain."""
        slope = (use - self._limits) * (self._steps > 0)
        for own, weight in self._peaks:
            slope[own] -= self._prices[own] @ use[own] / weight
        self._mean += (1 - _MEMORY[0]) * (slope - self._mean)
        self._square += (1 - _MEMORY[1]) * (slope**2 - self._square)
        mean = self._mean / (1 - _MEMORY[0] ** self.iterations)
        spread = np.sqrt(self._square / (1 - _MEMORY[1] ** self.iterations)) + 1e-9
        steps = self._pace * (self._steps + self._growth * self._prices)
        self._prices = np.maximum(0.0, self._prices + steps * mean / spread)
        for own, weight in self._peaks:
            parts = self._prices[own] + 1e-12 * weight
            self._prices[own] = weight * parts / parts.sum()


def _rent(tables: Tables, scale: Array) -> Array:
    """(rows,): each server's fixed cost, as the price of the resource of which it is shortest."""
    servers = tables.graph.servers
    rent = np.zeros(len(scale))
    if tables.needs.size and len(servers):
        rates = np.bincount(tables.demands["service"], tables.demands["rate"], len(tables.services))
        uses = rates[tables.slots["service"]] @ tables.needs["per_rate"] + tables.needs["overhead"].sum(axis=0)
        shares = scale[len(tables.graph.links) :].reshape(len(servers), -1) * uses
        rent[servers["first_row"] + shares.argmax(axis=1)] = servers["fixed_cost"]
    return rent


def rounded_up(bound: float, unit: float) -> float:
    """A lower bound, raised to the next value that an objective can have."""
    return ceil(bound / unit - 1e-9) * unit if unit else bound


def objective_unit(tables: Tables) -> float:
    """A number of which every plan's objective is a whole multiple, or 0."""
    costs = tables.costs[0]
    if costs["max_link"] or costs["max_server"] or typical_price(tables):
        return 0.0
    amounts = {costs[term] for term in COUNTED_TERMS if term != "rejected"}
    amounts.update(tables.demands["rejection_cost"], tables.graph.servers["fixed_cost"])
    millionths = [Fraction(repr(float(amount))) * 10**6 for amount in amounts]
    if any(amount.denominator > 1 for amount in millionths):
        return 0.0
    return gcd(*map(int, millionths)) / 10**6
