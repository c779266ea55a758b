"""The cheapest set of offers that serves everything."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import ceil, inf

import numpy as np

from placement.capacity.exact import buy_exactly
from placement.capacity.items import Item, enlarged, items_on_offer, named
from placement.capacity.obstacles import Bottleneck, obstacles
from placement.capacity.offers import Offer
from placement.capacity.shortlist import Shortlist
from placement.capacity.study import CapacityStudy, Rates, serving_all
from placement.model.plan import Plan
from placement.model.usage import measure

_MARGINS = (1.02, 1.03, 1.05, 1.1, 1.2)  # Each list that fails is followed by one that has this much more room.
_PATIENCE = 3  # cheaper lists in a row that fail
_AMPLE_SERVERS = 400
_MOST_NEIGHBOURS = 20_000


@dataclass(frozen=True, slots=True)
class Purchase:
    items: tuple[Item, ...]
    plan: Plan | None  # checked on the enlarged infrastructure; None if no purchase was found to be enough
    bound: float = 0.0  # no purchase costs less
    obstacles: tuple[Bottleneck, ...] = ()  # why none is enough

    @property
    def cost(self) -> float:
        return _cost(self.items) if self.plan else inf


def cheapest_purchase(
    study: CapacityStudy, offers: Sequence[Offer], rates: Rates, start: Plan | None = None
) -> Purchase:
    """Servers go to sites that have some already, unless only a new site helps. `start` is any plan to begin from."""
    if plan := study.serve(rates, study.clock(), start):
        return Purchase((), plan)
    at_sites, anywhere = (items_on_offer(study.problem, offers, new_sites=new) for new in (False, True))
    for options in [at_sites] if at_sites == anywhere else [at_sites, anywhere]:
        buyer = _Buyer(study, options, rates, start)
        if (purchase := buyer.cheapest()).plan:
            return purchase
    ample = study.on(enlarged(study.problem, buyer.ample()))
    return Purchase((), None, inf, tuple(obstacles(ample, rates, study.clock(), start)))


class _Buyer:
    """Tries the shortlist with more and more margin, trims what works, and has the MILP settle a small problem."""

    def __init__(self, study: CapacityStudy, options: Sequence[Item], rates: Rates, start: Plan | None) -> None:
        self._study = study
        self._options = options
        self._rates = rates
        self._start = start
        self._problem = study.at(rates)
        self._clock = study.clock()
        self._shortlist = Shortlist(self._problem, options)
        self._too_tight = 0.0  # the most fluid room with which a list has failed

    def cheapest(self) -> Purchase:
        items, bound = self._shortlist.cheapest(1.0, self._clock)
        if bound == inf:
            return Purchase((), None, inf)
        best = self._with_margin(items)
        if best.plan is None:
            self._too_tight = 0.0  # Room was not what those lists lacked.
            best = self._from_ample()
        if best.plan and best.cost > bound * (1 + 1e-6):
            best = self._trimmed(best)
        if best.cost > bound * (1 + 1e-6):
            exact = buy_exactly(self._study, self._problem, self._options, best.cost, self._study.clock())
            bound = max(bound, exact.bound)
            if exact.plan and _cost(exact.items) < best.cost:
                best = min(best, self._tried(exact.items, exact.plan), key=lambda purchase: purchase.cost)
        return replace(best, bound=min(bound, best.cost))

    def ample(self) -> tuple[Item, ...]:
        """So much of every offer in every place that more would hardly help."""
        problem = self._problem
        items = list[Item]()
        most_servers = max(2, _AMPLE_SERVERS // max(1, sum(not item.hops for item in self._options)))
        for item in self._options:
            if item.hops:
                total = 2 * self._rates.sum() / problem.rules.fill
                items += [item] * min(100, ceil(total / item.offer.link_capacity))
            else:
                items += [item] * min(most_servers, sum(len(s.demands) * len(s.chain) + 1 for s in problem.services))
        return named(problem, items)

    def _with_margin(self, items: Sequence[Item] | None) -> Purchase:
        for margin in (*_MARGINS, None):
            if items is None:
                break
            if items and (purchase := self._tried(items, self._start)).plan:
                return purchase
            room = self._shortlist.scale(items, self._clock)
            if margin is None or not room < 100 or not self._clock.remaining:
                break
            self._too_tight = max(self._too_tight, room)
            items = self._shortlist.cheapest(max(1.0, room) * margin, self._clock).items
        return Purchase((), None)

    def _from_ample(self) -> Purchase:
        """What a plan uses of an ample infrastructure, when each new server costs its price."""
        self._clock = self._study.clock()
        ample = self._tried(self.ample(), self._start)
        if ample.plan is None:
            return ample
        problem = enlarged(self._problem, ample.items)
        prices = {item.server: item.offer.cost for item in ample.items}
        servers = tuple(replace(server, fixed_cost=prices.get(server.id, 0.0)) for server in problem.network.servers)
        priced = replace(problem, network=replace(problem.network, servers=servers))
        study = self._study.on(problem)
        each = 0.5 / (_cost(ample.items) or 1.0)
        plan = study.carried(study.search(serving_all(priced, servers=each), self._clock, ample.plan), self._rates)
        plan = plan or ample.plan
        used = servers_in_use(plan)
        usage = measure(problem, plan)
        room = {hop: link.capacity for hop, link in self._problem.network.link.items()}
        items = [item for item in ample.items if item.server in used]
        upgrades = [item for item in ample.items if item.hops]
        for item in sorted(upgrades, key=lambda item: item.offer.cost / item.offer.link_capacity):
            hops = [hop for hop in item.hops if hop in room]
            if any(usage.link_load.get(hop, 0.0) > problem.rules.fill * room[hop] for hop in hops):
                items.append(item)
                room.update({hop: room[hop] + item.offer.link_capacity for hop in hops})
        return min(ample, self._tried(items, plan), key=lambda purchase: purchase.cost)

    def _trimmed(self, best: Purchase) -> Purchase:
        """Go on to a cheaper list nearby, the one with most room first."""
        failures = 0
        tried = set[str]()
        while failures < _PATIENCE and self._clock.remaining:
            nearby = [items for items in self._neighbours(best.items) if _cost(items) < best.cost - 1e-9]
            rooms = self._shortlist.scales_by_known_cuts(nearby)
            least = max(1.0, self._too_tight * 1.001)
            hopeful = (nearby[n] for n in np.argsort(-rooms, kind="stable") if rooms[n] >= least)
            items = next((items for items in hopeful if _key(items) not in tried), None)
            if items is None:
                break
            tried.add(_key(items))
            if self._shortlist.scale(items, self._clock, least) >= least:
                cheaper = self._tried(items, best.plan)
                best, failures = (cheaper, 0) if cheaper.plan else (best, failures + 1)
        return best

    def _neighbours(self, items: tuple[Item, ...]) -> Iterator[list[Item]]:
        """One item dropped, or one or two swapped for another."""
        pairs = len(items) ** 2 * len(self._options) <= _MOST_NEIGHBOURS
        for size in (1, 2) if pairs else (1,):
            for gone in combinations(range(len(items)), size):
                rest = [item for number, item in enumerate(items) if number not in gone]
                yield rest
                if len(items) * len(self._options) <= _MOST_NEIGHBOURS:
                    yield from ([*rest, option] for option in self._options)

    def _tried(self, items: Sequence[Item], start: Plan | None) -> Purchase:
        bought = named(self._problem, items)
        study = self._study.on(enlarged(self._study.problem, bought))
        return Purchase(bought, study.serve(self._rates, self._clock, start))


def _cost(items: Sequence[Item]) -> float:
    return sum(item.offer.cost for item in items)


def _key(items: Sequence[Item]) -> str:
    return str(sorted((item.offer.model, item.place) for item in items))


def servers_in_use(plan: Plan) -> set[str]:
    """Fallbacks need their servers too."""
    routes = (route for fallback in plan.fallbacks for route in fallback.routes)
    in_use = {instance.server for instance in plan.instances} | {instance.server for instance in plan.pooled}
    return in_use.union(*(route.servers for route in routes))
