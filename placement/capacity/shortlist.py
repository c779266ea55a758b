"""Find the cheapest purchase if demands could be split at will: a lower bound on the cost, and a list to try.

A small integer program chooses items that satisfy every cut so far, and the LP relaxation adds the cut that the choice
breaks (Benders).
"""

from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from placement.capacity.items import Item, server_of
from placement.capacity.lp_relaxation import LpRelaxation
from placement.capacity.needs import BOUND_MARGIN, Floats, ServerGroup
from placement.model.problem import Problem
from placement.solvers.base import Clock

_MOST_COPIES = 200  # of one offer in one place
_ROUNDS = 60
_NODES = 500  # of branch and bound
_NEARLY = 0.998  # of the wanted scale, at which a list counts as enough
_INFEASIBLE = 2  # SciPy's status


class RelaxedPurchase(NamedTuple):
    """The items that would do if demands could be split, and a lower bound on the cost of any purchase."""

    items: list[Item] | None  # None if the program found none
    bound: float  # infinite if no purchase is enough


class Shortlist:
    """Chooses and rates lists of items by the LP relaxation, without looking for a plan."""

    def __init__(self, problem: Problem, options: Sequence[Item]) -> None:
        """Prepare for lists that hold any number of each of the `options`."""
        self._options = options
        self._number = {(id(item.offer), item.place): number for number, item in enumerate(options)}
        self._costs = np.array([item.offer.cost for item in options])
        self._relaxation = LpRelaxation(problem, [server_of(problem, item) for item in options if item.is_server])
        self._added = self._capacity_added_by_options(problem)

    def cheapest(self, scale: float, clock: Clock) -> RelaxedPurchase:
        """Return the cheapest list whose relaxation carries the problem's rates times `scale`."""
        choice = RelaxedPurchase(None, 0.0)
        items: list[Item] = []
        for _ in range(_ROUNDS):
            if self.scale_bound(items, clock, scale) >= _NEARLY * scale or not clock.remaining:
                return RelaxedPurchase(items, choice.bound)
            choice = self._solve_master(scale, clock)
            if choice.items is None or choice.items == items:
                break
            items = choice.items
        return choice

    def scale_bound(self, items: Iterable[Item], clock: Clock, enough: float = inf) -> float:
        """Return a factor on the rates that no plan exceeds, once the items are bought."""
        capacity = self._capacity_with(items)
        return self._relaxation.tightest_cut(capacity, clock, enough).scale(capacity)

    def quick_scale_bounds(self, purchases: Sequence[Sequence[Item]]) -> Floats:
        """Return each list's `scale_bound` by the cuts known so far: at once, and so perhaps too high."""
        gains, spare, traffic = self._cut_coefficients()
        counts = np.array([self._counts(items) for items in purchases]).reshape(len(purchases), len(self._options))
        return ((counts @ gains.T + spare) / traffic).min(axis=1, initial=inf)

    def most_useful(self, bought: Iterable[Item], among: Sequence[Item], clock: Clock) -> Item:
        """Return the item that adds most to what is scarce after those that are `bought`."""
        prices = self._relaxation.tightest_cut(self._capacity_with(bought), clock).prices
        return max(among, key=lambda item: float(prices @ self._added @ self._counts([item])))

    def _capacity_added_by_options(self, problem: Problem) -> Floats:
        """Return (rows, options): what one of each option adds to each capacity, within the rule `fill`."""
        pricing = self._relaxation.pricing
        link_row = {hop: row for row, hop in enumerate(pricing.hops)}
        added = np.zeros((pricing.rows, len(self._options)))
        for number, item in enumerate(self._options):
            if item.is_server:
                group = ServerGroup(item.place[0], item.offer.functions)
                for resource in problem.resources:
                    added[pricing.row(group, resource), number] = item.offer.capacity.get(resource, 0.0)
            else:
                added[[link_row[hop] for hop in item.hops if hop in link_row], number] = item.offer.link_capacity
        return added * problem.rules.fill

    def _solve_master(self, scale: float, clock: Clock) -> RelaxedPurchase:
        """Return the cheapest list that satisfies every known cut at `scale`."""
        if any(cut.traffic == inf for cut in self._relaxation.cuts):
            return RelaxedPurchase(None, inf)

        gains, spare, traffic = self._cut_coefficients()
        needed = scale * traffic - spare
        short = needed > 0
        if not self._options:
            return RelaxedPurchase(None, inf if short.any() else 0.0)

        # An item that meets a cut alone counts for no more than that, which tightens the program.
        shares = np.minimum(1.0, gains[short] / needed[short, None])
        result = milp(
            self._costs,
            constraints=[LinearConstraint(shares, lb=1 - 1e-5)] if short.any() else [],
            integrality=np.ones(len(self._options)),
            bounds=Bounds(0, _MOST_COPIES),
            options={"node_limit": _NODES, "time_limit": max(0.1, clock.remaining), "mip_rel_gap": 1e-3},
        )
        if result.x is None:
            return RelaxedPurchase(None, inf if result.status == _INFEASIBLE else 0.0)

        items = []
        for item, value in zip(self._options, result.x, strict=True):
            copies = round(value)
            items += [item] * copies
        return RelaxedPurchase(items, max(0.0, result.mip_dual_bound or 0.0))

    def _cut_coefficients(self) -> tuple[Floats, Floats, Floats]:
        """Return, at each cut's prices, the value of each option, of the spare capacity, and of the traffic."""
        capacity = self._relaxation.capacity
        cuts = [cut for cut in self._relaxation.cuts if 0 < cut.traffic < inf]
        prices = np.array([cut.prices for cut in cuts]).reshape(len(cuts), len(self._added))

        owned = prices @ np.where(capacity < inf, capacity, 0.0) * BOUND_MARGIN
        spare = owned - [cut.overheads for cut in cuts]
        return prices @ self._added, spare, np.array([cut.traffic for cut in cuts])

    def _counts(self, items: Iterable[Item]) -> Floats:
        """Return how many of each option (options,) a list holds."""
        numbers = np.array([self._number[id(item.offer), item.place] for item in items], int)
        return np.bincount(numbers, minlength=len(self._options)).astype(float)

    def _capacity_with(self, items: Iterable[Item]) -> Floats:
        """Return the capacities (rows,) once the items are bought."""
        return self._relaxation.capacity + self._added @ self._counts(items)
