"""The cheapest purchase if demands could be split at will: a lower bound on the cost, and a list worth trying.

A small integer program chooses items that satisfy every cut so far, and the fluid bound adds the cut that the choice
breaks (Benders).
"""

from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from placement.capacity.fluid import LpRelaxation
from placement.capacity.items import Item, server_of
from placement.capacity.needs import Floats, Group
from placement.model.problem import Problem
from placement.solvers.base import Clock

MOST_OF_ONE = 200  # of one offer in one place
_ROUNDS = 60
_NODES = 500
_INFEASIBLE = 2  # SciPy's status


class Choice(NamedTuple):
    items: list[Item] | None  # None if the program found none
    bound: float  # no purchase is cheaper; infinite if none is enough


class Shortlist:
    def __init__(self, problem: Problem, options: Sequence[Item]) -> None:
        self._options = options
        self._number = {(id(item.offer), item.place): number for number, item in enumerate(options)}
        self._fluid = fluid = LpRelaxation(problem, [server_of(problem, item) for item in options if not item.hops])
        self._costs = np.array([item.offer.cost for item in options])
        self._adds = np.zeros((fluid.pricing.rows, len(options)))
        link_row = {hop: row for row, hop in enumerate(fluid.pricing.hops)}
        for number, item in enumerate(options):
            self._adds[[link_row[hop] for hop in item.hops if hop in link_row], number] = item.offer.link_capacity
            for resource in () if item.hops else problem.resources:
                row = fluid.pricing.row(Group(item.place[0], item.offer.functions), resource)
                self._adds[row, number] = item.offer.capacity.get(resource, 0.0)
        self._adds *= problem.rules.fill

    def cheapest(self, scale: float, clock: Clock) -> Choice:
        """For the problem's rates times `scale`."""
        choice = Choice(None, 0.0)
        items = list[Item]()
        for _ in range(_ROUNDS):
            if self.scale(items, clock, scale) >= 0.998 * scale or not clock.remaining:
                return Choice(items, choice.bound)
            choice = self._choose(scale, clock)
            if choice.items is None or choice.items == items:
                break
            items = choice.items
        return choice

    def scale(self, items: Iterable[Item], clock: Clock, enough: float = inf) -> float:
        """No plan carries more than the rates times this, once the items are bought."""
        capacity = self._capacity(items)
        return self._fluid.bound(capacity, clock, enough).scale(capacity)

    def scales_by_known_cuts(self, purchases: Sequence[Sequence[Item]]) -> Floats:
        """As `scale`, but at once, and so perhaps too high."""
        gains, spare, traffic = self._cuts()
        counts = np.array([self._counts(items) for items in purchases]).reshape(len(purchases), len(self._options))
        return ((counts @ gains.T + spare) / traffic).min(axis=1, initial=inf)

    def most_useful(self, bought: Iterable[Item], among: Sequence[Item], clock: Clock) -> Item:
        """The one that adds most to what is scarce."""
        prices = self._fluid.bound(self._capacity(bought), clock).prices
        return max(among, key=lambda item: float(prices @ self._adds @ self._counts([item])))

    def _choose(self, scale: float, clock: Clock) -> Choice:
        if any(cut.traffic == inf for cut in self._fluid.cuts):
            return Choice(None, inf)
        gains, spare, traffic = self._cuts()
        needed = scale * traffic - spare
        short = needed > 0
        if not self._options:
            return Choice(None, inf if short.any() else 0.0)
        # An item that meets a cut alone counts for no more than that, which tightens the program.
        shares = np.minimum(1.0, gains[short] / needed[short, None])
        result = milp(
            self._costs,
            constraints=[LinearConstraint(shares, lb=1 - 1e-5)] if short.any() else [],
            integrality=np.ones(len(self._options)),
            bounds=Bounds(0, MOST_OF_ONE),
            options={"node_limit": _NODES, "time_limit": max(0.1, clock.remaining), "mip_rel_gap": 1e-3},
        )
        if result.x is None:
            return Choice(None, inf if result.status == _INFEASIBLE else 0.0)
        items = [item for item, count in zip(self._options, result.x, strict=True) for _ in range(round(count))]
        return Choice(items, max(0.0, result.mip_dual_bound or 0.0))

    def _cuts(self) -> tuple[Floats, Floats, Floats]:
        """At each cut's prices: what the options are worth, what the infrastructure has to spare, and what the traffic pays."""
        cuts = [cut for cut in self._fluid.cuts if 0 < cut.traffic < inf]
        prices = np.array([cut.prices for cut in cuts]).reshape(len(cuts), len(self._adds))
        owned = prices @ np.where(self._fluid.capacity < inf, self._fluid.capacity, 0.0) * (1 + 2e-6)
        return prices @ self._adds, owned - [cut.overheads for cut in cuts], np.array([cut.traffic for cut in cuts])

    def _counts(self, items: Iterable[Item]) -> Floats:
        numbers = np.array([self._number[id(item.offer), item.place] for item in items], int)
        return np.bincount(numbers, minlength=len(self._options)).astype(float)

    def _capacity(self, items: Iterable[Item]) -> Floats:
        return self._fluid.capacity + self._adds @ self._counts(items)
