"""Split demands as several whole ones, which the search can route, and whose routes are joined again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, inf
from statistics import median
from typing import NamedTuple

import numpy as np

from placement.model.current_plan import usable_routes
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.service import Service
from placement.solvers.search.uncertainty import Uncertainty

_FINEST = 20  # parts of one demand
_SMALL = 0.05  # A part that takes this share of a usual server or link need not be cut further.
_PARTS_IN_ANY_CASE = 500  # Beyond these, a problem gets at most two parts for each demand.


class Part(NamedTuple):
    """A share of a demand, and the route that it takes now, if it has one."""

    share: float
    route: Route | None


Parts = Mapping[str, tuple[Part, ...]]  # by demand


def useful_part_counts(problem: Problem, rates: Mapping[str, float]) -> dict[str, int]:
    """Say into how many parts it is worth cutting each split demand, by its size beside what it must fit into."""
    sizes: dict[str, float] = {}
    for service in problem.services:
        if service.split > 1:
            share_a_mbit = _largest_share_a_mbit(problem, service)
            sizes |= {demand.id: share_a_mbit * rates[demand.id] for demand in service.demands}

    small = _SMALL
    while True:
        counts = {name: min(_FINEST, max(1, ceil(size / small))) for name, size in sizes.items()}
        if sum(counts.values()) <= max(_PARTS_IN_ANY_CASE, 2 * len(sizes)):
            return counts
        small *= 1.5


def _largest_share_a_mbit(problem: Problem, service: Service) -> float:
    """Return the largest share that one Mbit/s of a service takes of a usual link, or of a server that may run it."""
    gains = problem.gains(service)
    needs = [(max(gains.legs), [link.capacity for link in problem.network.links])]
    for function, gain in zip(problem.chain(service), gains.intakes, strict=True):
        servers = [server for server in problem.network.servers if server.runs(function.id)]
        uses = dict(function.load)
        if function.pool:
            for resource, amount in function.pool.uses.items():
                uses[resource] = uses.get(resource, 0.0) + amount / function.pool.size
        needs += [(gain * amount, [server.holds(resource) for server in servers]) for resource, amount in uses.items()]

    shares = [0.0]
    for amount, capacities in needs:
        if limited := [capacity for capacity in capacities if 0 < capacity < inf]:
            shares.append(amount / median(limited))
    # A queue that grows with the rate can make a demand too slow for one instance, whatever the capacities.
    for function, gain in zip(problem.chain(service), gains.intakes, strict=True):
        limit = min(service.max_delay, function.delay.max)
        if limit:
            shares.append(gain * function.delay.per_rate / limit)
    return max(shares)


def cut_into_parts(problem: Problem, plan: Plan | None, counts: Mapping[str, int]) -> Parts:
    """Cut each split demand into at least its routes in a plan, and further into as many parts as `counts` gives."""
    usable = usable_routes(problem, plan, plan.pool_sizes) if plan else []
    routes_of = Plan(tuple(usable)).routes_of
    parts = {}
    for service in problem.services:
        if service.split > 1:
            for demand in service.demands:
                current = [Part(route.share, route) for route in routes_of.get(demand.id, ())] or [Part(1, None)]
                parts[demand.id] = _subdivide(current, counts.get(demand.id, 1))
    return parts


def _subdivide(parts: Sequence[Part], count: int) -> tuple[Part, ...]:
    """Cut some parts into `count` pieces that are as equal as whole percents allow."""
    pieces = [1] * len(parts)
    for _ in range(count - len(parts)):
        largest = max(range(len(parts)), key=lambda number: parts[number].share / pieces[number])
        pieces[largest] += 1

    finer = []
    for part, own in zip(parts, pieces, strict=True):
        ends = [round(part.share * number / own, 2) for number in range(own)]
        shares = np.diff([*ends, part.share]).round(12).tolist()
        finer += [Part(share, part.route) for share in shares if share > 0]
    return tuple(finer)


class CutProblem:
    """A problem in which each part of a split demand is a whole demand.

    Attributes:
        problem: The restated problem, in which no service has `split`.
    """

    def __init__(self, whole: Problem, parts: Parts) -> None:
        self._whole = whole
        self._parts = parts
        self._origin: dict[str, tuple[str, float]] = {}  # each part's demand and share, by the part's id

        services = []
        for service in whole.services:
            demands = []
            for demand in service.demands:
                for number, part in enumerate(parts.get(demand.id, [Part(1, None)])):
                    name = _part_id(demand.id, number)
                    self._origin[name] = (demand.id, part.share)
                    demands.append(replace(demand, id=name, rate=demand.rate * part.share))
            services.append(replace(service, demands=tuple(demands), split=1))
        self.problem = replace(whole, services=tuple(services))

    def cut_plan(self, plan: Plan) -> Plan:
        """Restate the plan that the parts were cut from. Instances that no part uses stand by."""
        routes = [
            replace(route, demand=_part_id(route.demand, 0), share=1)
            for route in plan.route.values()
            if route.demand not in self._parts
        ]
        for name, parts in self._parts.items():
            for number, part in enumerate(parts):
                if part.route is not None:
                    routes.append(replace(part.route, demand=_part_id(name, number), share=1))

        in_use = set(Plan(tuple(routes)).instances)
        standby = tuple(instance for instance in plan.instances if instance not in in_use)
        return Plan(tuple(routes), (), plan.sync, plan.pooled, standby)

    def cut_uncertainty(self, uncertainty: Uncertainty) -> Uncertainty:
        """Give each part its share of its demand's rates in each scenario."""
        row_of = {name: row for row, name in enumerate(self._whole.demand)}
        rows = [row_of[name] for name, _ in self._origin.values()]
        shares = np.array([share for _, share in self._origin.values()])
        return replace(uncertainty, rates=np.asarray(uncertainty.rates)[rows] * shares[:, None])

    def demand_of(self, part: str) -> str:
        """Return the id of the demand that a part is of."""
        return self._origin[part][0]

    def joined(self, routes: Sequence[Route]) -> list[Route]:
        """Return the routes of parts as routes of their demands, each with the share of its part."""
        return [
            replace(route, demand=self._origin[route.demand][0], share=self._origin[route.demand][1])
            for route in routes
        ]

    def whole_rates(self, lowered: Problem) -> dict[str, float]:
        """Return the rate of each demand at which none of its parts is above its rate in a problem with lower rates."""
        rates: dict[str, float] = {}
        for part, (name, share) in self._origin.items():
            if lowered.demand[part].rate < self.problem.demand[part].rate:
                rates[name] = min(rates.get(name, inf), lowered.demand[part].rate / share)
        return rates


def _part_id(demand: str, number: int) -> str:
    return f"{demand}/{number}"
