"""Find the cheapest set of offers with which everything is served."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import ceil, inf

import numpy as np

from placement.capacity.exact import buy_exactly
from placement.capacity.items import Item, enlarged, items_on_offer, total_cost, with_server_names
from placement.capacity.needs import most_site_pool_instances
from placement.capacity.obstacles import Bottleneck, find_obstacles
from placement.capacity.offers import Offer
from placement.capacity.shortlist import Shortlist
from placement.capacity.study import CapacityStudy, Rates, serving_all
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.usage import measure

_MARGINS = (1.02, 1.03, 1.05, 1.1, 1.2)  # Each list that fails is followed by one with this much more headroom.
_HOPELESS_HEADROOM = 100  # A list that fails with this much headroom lacks something other than capacity.
_PATIENCE = 3  # cheaper lists in a row that fail
_AMPLE_SERVERS = 400  # in all
_AMPLE_UPGRADES = 100  # of one offer on one link
_MOST_NEIGHBOURS = 20_000
_AT_BOUND = 1 + 1e-6  # A cost within this factor of its bound is the least.


@dataclass(frozen=True, slots=True)
class Purchase:
    """What to buy so that some rates are served, with the plan that proves it.

    Attributes:
        items: The offers to buy, each in its place.
        plan: A plan that was checked on the enlarged infrastructure. None if no purchase was found to be enough.
        bound: No purchase costs less.
        obstacles: Why no purchase is enough, if none is.
    """

    items: tuple[Item, ...]
    plan: Plan | None
    bound: float = 0.0
    obstacles: tuple[Bottleneck, ...] = ()

    @property
    def cost(self) -> float:
        """Return the price of all items, or infinity if they are not enough."""
        return total_cost(self.items) if self.plan else inf


def cheapest_purchase(
    study: CapacityStudy, offers: Sequence[Offer], rates: Rates, start: Plan | None = None
) -> Purchase:
    """Return the cheapest purchase that is found to serve these rates. `start` is any plan to begin from.

    Servers go to sites that have some already, unless only a new site helps.
    """
    if plan := study.serve(rates, study.clock(), start):
        return Purchase((), plan)

    at_sites = items_on_offer(study.problem, offers)
    anywhere = items_on_offer(study.problem, offers, new_sites=True)
    search = _PurchaseSearch(study, at_sites, rates, start)
    purchase = search.cheapest()
    if purchase.plan is None and anywhere != at_sites:
        search = _PurchaseSearch(study, anywhere, rates, start)
        purchase = search.cheapest()
    if purchase.plan:
        return purchase

    ample = study.on(enlarged(study.problem, search.ample_items()))
    return Purchase((), None, inf, tuple(find_obstacles(ample, rates, study.clock(), start)))


def servers_in_use(plan: Plan) -> set[str]:
    """Return the servers that the plan or one of its fallbacks needs."""
    in_use = {instance.server for instance in plan.instances} | {instance.server for instance in plan.pooled}
    for fallback in plan.fallbacks:
        for route in fallback.routes:
            in_use.update(instance.server for instance in route.instances)  # No pool grows in a fallback.
    return in_use


def with_fixed_costs(problem: Problem, costs: dict[str, float]) -> Problem:
    """Return the problem in which running each server costs what `costs` says, or else nothing."""
    servers = tuple(replace(server, fixed_cost=costs.get(server.id, 0.0)) for server in problem.network.servers)
    return replace(problem, network=replace(problem.network, servers=servers))


class _PurchaseSearch:
    """Tries the shortlist with more and more margin, trims what works, and has the MILP settle a small problem."""

    def __init__(self, study: CapacityStudy, options: Sequence[Item], rates: Rates, start: Plan | None) -> None:
        self._study = study
        self._options = options
        self._rates = rates
        self._start = start
        self._problem = study.at(rates)
        self._clock = study.clock()
        self._shortlist = Shortlist(self._problem, options)
        self._too_tight = 0.0  # the most headroom in the LP relaxation with which a list has failed

    def cheapest(self) -> Purchase:
        """Return the cheapest purchase that is found, with a bound on the cost of any."""
        items, bound = self._shortlist.cheapest(1.0, self._clock)
        if bound == inf:
            return Purchase((), None, inf)

        best = self._with_margin(items)
        if best.plan is None:
            self._too_tight = 0.0  # Headroom was not what those lists lacked.
            best = self._from_ample()

        if best.plan and best.cost > bound * _AT_BOUND:
            best = self._trimmed(best)

        if best.cost > bound * _AT_BOUND:
            exact = buy_exactly(self._study, self._problem, self._options, best.cost, self._study.clock())
            bound = max(bound, exact.bound)
            if exact.plan and total_cost(exact.items) < best.cost:
                best = _cheaper(best, self._try_items(exact.items, exact.plan))
        return replace(best, bound=min(bound, best.cost))

    def ample_items(self) -> tuple[Item, ...]:
        """Return so much of every offer in every place that more would hardly help."""
        problem = self._problem
        server_options = sum(item.is_server for item in self._options)
        most_instances = most_site_pool_instances(problem)
        for service in problem.services:
            most_instances += len(service.demands) * service.split * len(service.chain) + 1
        server_copies = min(max(2, _AMPLE_SERVERS // max(1, server_options)), most_instances)
        ample_rate = 2 * self._rates.sum() / problem.rules.fill

        items = []
        for item in self._options:
            if item.is_server:
                items += [item] * server_copies
            else:
                items += [item] * min(_AMPLE_UPGRADES, ceil(ample_rate / item.offer.link_capacity))
        return with_server_names(problem, items)

    def _with_margin(self, items: Sequence[Item] | None) -> Purchase:
        """Try the list, and then lists with more and more headroom, until one has a plan."""
        for next_margin in (*_MARGINS, None):
            if items is None:
                break
            if items:
                purchase = self._try_items(items, self._start)
                if purchase.plan:
                    return purchase

            headroom = self._shortlist.scale_bound(items, self._clock)
            if next_margin is None or not headroom < _HOPELESS_HEADROOM or not self._clock.remaining:
                break
            self._too_tight = max(self._too_tight, headroom)
            items = self._shortlist.cheapest(max(1.0, headroom) * next_margin, self._clock).items
        return Purchase((), None)

    def _from_ample(self) -> Purchase:
        """Return what a plan uses of an ample infrastructure, when each new server costs its price."""
        self._clock = self._study.clock()
        ample = self._try_items(self.ample_items(), self._start)
        if ample.plan is None:
            return ample

        problem = enlarged(self._problem, ample.items)
        priced = with_fixed_costs(problem, {item.server: item.offer.cost for item in ample.items})
        weight = 0.5 / (total_cost(ample.items) or 1.0)  # All servers together count less than one rejection.
        study = self._study.on(problem)
        thrifty = study.search(serving_all(priced, servers=weight), self._clock, ample.plan)
        plan = study.checked(thrifty, self._rates) or ample.plan

        in_use = servers_in_use(plan)
        servers = [item for item in ample.items if item.server in in_use]
        upgrades = self._needed_upgrades(problem, plan, ample.items)
        return _cheaper(ample, self._try_items([*servers, *upgrades], plan))

    def _needed_upgrades(self, problem: Problem, plan: Plan, items: Sequence[Item]) -> list[Item]:
        """Return the link upgrades among the items that the plan's loads need, the cheapest for each Mbit/s first."""
        loads = measure(problem, plan).link_load
        capacity = {hop: link.capacity for hop, link in self._problem.network.link.items()}
        upgrades = [item for item in items if not item.is_server]

        needed = []
        for item in sorted(upgrades, key=lambda item: item.offer.cost / item.offer.link_capacity):
            hops = [hop for hop in item.hops if hop in capacity]
            if any(loads.get(hop, 0.0) > problem.rules.fill * capacity[hop] for hop in hops):
                needed.append(item)
                capacity.update({hop: capacity[hop] + item.offer.link_capacity for hop in hops})
        return needed

    def _trimmed(self, best: Purchase) -> Purchase:
        """Go on to cheaper lists nearby for as long as they have plans, the one with most headroom first."""
        failures = 0
        tried: set[str] = set()
        while failures < _PATIENCE and self._clock.remaining:
            nearby = [items for items in self._neighbours(best.items) if total_cost(items) < best.cost - 1e-9]
            headrooms = self._shortlist.quick_scale_bounds(nearby)
            least = max(1.0, self._too_tight * 1.001)
            hopeful = (nearby[index] for index in np.argsort(-headrooms, kind="stable") if headrooms[index] >= least)
            items = next((items for items in hopeful if _fingerprint(items) not in tried), None)
            if items is None:
                break

            tried.add(_fingerprint(items))
            if self._shortlist.scale_bound(items, self._clock, least) >= least:
                cheaper = self._try_items(items, best.plan)
                if cheaper.plan:
                    best = cheaper
                    failures = 0
                else:
                    failures += 1
        return best

    def _neighbours(self, items: tuple[Item, ...]) -> Iterator[list[Item]]:
        """Yield the lists with one or two items dropped, or swapped for another, as far as they are not too many."""
        may_swap = len(items) * len(self._options) <= _MOST_NEIGHBOURS
        may_drop_two = len(items) ** 2 * len(self._options) <= _MOST_NEIGHBOURS
        sizes = (1, 2) if may_drop_two else (1,)
        for size in sizes:
            for dropped in combinations(range(len(items)), size):
                rest = [item for number, item in enumerate(items) if number not in dropped]
                yield rest
                if may_swap:
                    yield from ([*rest, option] for option in self._options)

    def _try_items(self, items: Sequence[Item], start: Plan | None) -> Purchase:
        """Return the purchase of these items, with a plan if one is found."""
        bought = with_server_names(self._problem, items)
        study = self._study.on(enlarged(self._study.problem, bought))
        return Purchase(bought, study.serve(self._rates, self._clock, start))


def _cheaper(first: Purchase, second: Purchase) -> Purchase:
    """Return the cheaper of two purchases, or the first if they cost the same."""
    return second if second.cost < first.cost else first


def _fingerprint(items: Sequence[Item]) -> str:
    """Return a text that is the same for all lists of the same models in the same places."""
    return str(sorted((item.offer.model, item.place) for item in items))
