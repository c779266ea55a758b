"""Find the demands that are too large for one server, and whether splitting demands would avoid a purchase."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from placement.capacity.headroom import HeadroomAnalysis, just_beyond
from placement.capacity.items import Item, enlarged
from placement.capacity.needs import largest_demand_bound
from placement.capacity.offers import Offer
from placement.capacity.purchases import Purchase, cheapest_purchase
from placement.capacity.study import CapacityStudy, Rates
from placement.explain.oversized import OversizedDemand, oversized_demands
from placement.model.plan import Plan
from placement.model.problem import Problem

_LARGE = 4  # A demand is worth splitting if this many of its size would not fit the largest server or link.
_SPLITS = (4, 16)  # the routes for each demand that are tried in turn


class TooLarge(NamedTuple):
    """The demands without `split` that are too large for one server, and from what traffic on."""

    demands: tuple[OversizedDemand, ...]  # the worst first
    scale: float | None  # the factor on today's rates: 1, or just beyond the headroom; None for the target's rates


@dataclass(frozen=True, slots=True)
class SplitAlternative:
    """A cheaper purchase, often of nothing, that does once some services have `split`.

    Attributes:
        splits: The `split` that each of those services needs, by its id.
        purchase: What is then left to buy, with the plan that was checked.
        problem: The problem that this plan solves: with those splits, at the target's rates, after the purchase.
    """

    splits: dict[str, int]
    purchase: Purchase
    problem: Problem

    def avoids(self, items: Sequence[Item]) -> list[bool]:
        """Tell for each item of the purchase without `split` whether this one does without it."""
        left = Counter((item.offer.model, item.place) for item in self.purchase.items)
        avoided = []
        for item in items:
            left[item.offer.model, item.place] -= 1
            avoided.append(left[item.offer.model, item.place] < 0)
        return avoided


def find_too_large(study: CapacityStudy, headroom: HeadroomAnalysis, target: Rates) -> TooLarge | None:
    """Return the demands that are too large for a server today, or else where the headroom ends, or at the target."""
    stages: dict[float | None, Rates] = {1.0: study.rates}
    carried = (headroom.without_cloud or headroom.with_moves).scale
    if 1 <= carried < inf:
        beyond = just_beyond(study.rates, carried)
        stages[float(beyond.sum() / study.rates.sum())] = beyond
    stages[None] = target

    for scale, rates in stages.items():
        if demands := oversized_demands(study.at(rates)):
            return TooLarge(tuple(demands), scale)
    return None


def has_large_demand(study: CapacityStudy, rates: Rates) -> bool:
    """Tell whether a demand without `split` takes so much of a server or link that splitting it may help."""
    if study.problem.one_replica_per_path:  # It cannot be combined with split.
        return False
    problem = study.at(rates * _LARGE)
    services = tuple(service if service.split == 1 else replace(service, demands=()) for service in problem.services)
    whole = replace(problem, services=services)
    return bool(oversized_demands(problem)) or largest_demand_bound(whole, timed=False).scale < 1


def try_splitting(
    study: CapacityStudy, offers: Sequence[Offer], rates: Rates, purchase: Purchase, start: Plan | None
) -> SplitAlternative | None:
    """Look for a checked plan with split demands that needs less than `purchase` to serve these rates.

    First it tries to buy nothing, by splitting the services whose demands are too large for a server, and then all.
    Only where there are such demands does it go on to look for a cheaper purchase.
    """

    def split_study(services: Iterable[str], split: int) -> CapacityStudy:
        return study.on(_with_splits(study.problem, dict.fromkeys(services, split)))

    too_large = {demand.service for demand in oversized_demands(study.at(rates))}
    whole = {service.id for service in study.problem.services if service.split == 1}
    all_split = [split_study(whole, split) for split in _SPLITS]
    few_split = [split_study(too_large, _SPLITS[0])] if too_large and too_large != whole else []
    for trial in (*few_split, *all_split):
        if plan := trial.serve(rates, study.clock(), start):
            return _alternative(study, rates, Purchase((), plan))

    if not offers or not too_large:
        return None
    fine_enough = (trial for trial in all_split if largest_demand_bound(trial.at(rates), timed=False).scale >= 1)
    cheaper = cheapest_purchase(next(fine_enough, all_split[-1]), offers, rates, start)
    return _alternative(study, rates, cheaper) if cheaper.cost < purchase.cost else None


def _alternative(study: CapacityStudy, rates: Rates, purchase: Purchase) -> SplitAlternative | None:
    """Return a purchase with just the splits that its plan uses, or None if it uses none that are new."""
    plan = purchase.plan
    assert plan is not None
    splits: dict[str, int] = {}
    for routes in (plan.routes, *(fallback.routes for fallback in plan.fallbacks)):
        for demand, count in Counter(route.demand for route in routes).items():
            service = study.problem.service_of[demand]
            if count > splits.get(service.id, service.split):
                splits[service.id] = count

    problem = enlarged(_with_splits(study.at(rates), splits), purchase.items)
    return SplitAlternative(splits, purchase, problem) if splits else None


def _with_splits(problem: Problem, splits: dict[str, int]) -> Problem:
    services = tuple(replace(service, split=splits.get(service.id, service.split)) for service in problem.services)
    return replace(problem, services=services)
