"""The largest factor on all rates at which everything is served within the rules."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from placement.capacity.fluid import Cut, LpRelaxation
from placement.capacity.frontier import LAST_SCALE_STEP, furthest, scale_at, step_of
from placement.capacity.needs import Group, largest_demand_bound
from placement.capacity.obstacles import LINKS, Bottleneck, obstacles
from placement.capacity.study import CapacityStudy, KeptStudy, fits
from placement.model.checker import check
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.model.usage import measure
from placement.planning.fitting import fit_routes
from placement.solvers.base import Clock

_NEAR = 1.15  # A bound within this factor of the room tells what runs short.
_BEYOND = 1.05  # Otherwise limits are lifted at this factor.


@dataclass(frozen=True, slots=True)
class Room:
    scale: float  # infinite if a plan holds at a million times the rates; 0 if none holds at a thousandth
    bound: float  # no plan carries more
    plan: Plan | None  # checked at `scale`
    shortages: tuple[Bottleneck, ...]  # what runs short first


def room_with_moves(study: CapacityStudy, plans: Iterable[Plan | None] = ()) -> Room:
    """`plans` are any that may be worth starting from."""
    clock = study.clock()
    size_bound, too_large = largest_demand_bound(study.problem, timed=not study.elastic)
    fluid = LpRelaxation(study.problem)
    cut = fluid.bound(fluid.capacity, clock)
    bound = cut.scale(fluid.capacity)
    scale, plan = _largest(study, min(bound, size_bound), (study.previous, *plans), clock)
    if scale == inf:
        return Room(inf, inf, plan, ())
    clock = study.clock()
    if scale:  # At the rates that were reached, more is known of how many instances it takes.
        closer = LpRelaxation(study.at(study.rates * scale))
        closer_cut = closer.bound(closer.capacity, clock)
        if scale * closer_cut.scale(closer.capacity) < bound:
            fluid = closer
            cut = closer_cut
            bound = scale * closer_cut.scale(closer.capacity)

    if scale and size_bound <= min(bound, _NEAR * scale):
        shortages = [Bottleneck(too_large)]
    elif scale and bound <= _NEAR * scale:
        shortages = _priced(study.problem, fluid, cut)
    else:
        found = obstacles(study, study.rates * max(_BEYOND * scale, scale_at(0)), clock, plan)
        shortages = [_located(study.at(study.rates * scale), plan, item) if plan else item for item in found]
        if plan and not shortages:
            shortages = _priced(study.problem, fluid, cut)
    proved = (rates.sum() / study.rates.sum() for rates in study.impossible if _is_multiple(rates, study.rates))
    return Room(scale, float(max(scale, min(bound, size_bound, *proved))), plan, tuple(shortages))


def room_as_placed(study: CapacityStudy, placed: Plan) -> Room:
    """On exactly the instances of `placed`, with any routes. Fallbacks start instances, so `survive` does not count."""
    problem = without_survive(study.problem)
    placed = left_alone(problem, placed)
    kept = KeptStudy(problem, placed, study.elastic, study.effort, study.seconds, study.seed)
    clock = kept.clock()
    routing = kept.confined(kept.rates)
    # Limits on delay are a little stricter in the confined problem, which a bound must not rest on.
    untimed = replace(routing, services=tuple(replace(service, max_delay=inf) for service in routing.services))
    fluid = LpRelaxation(untimed)
    cut = fluid.bound(fluid.capacity, clock)
    bound = min(cut.scale(fluid.capacity), largest_demand_bound(untimed, timed=False)[0])
    scale, plan = _largest(kept, bound, [placed], clock)
    if scale == inf:
        return Room(inf, inf, plan, ())
    if scale and cut.scale(fluid.capacity) <= _NEAR * scale:
        shortages = _priced(untimed, fluid, cut, by_server=True)
    else:
        beyond = kept.at(kept.rates * max(_BEYOND * scale, scale_at(0)))
        shortages = _faults(beyond, plan or fit_routes(beyond, placed))
    return Room(scale, float(max(scale, bound)), plan, tuple(shortages))


def without_cloud(study: CapacityStudy) -> CapacityStudy:
    """Its servers are gone, and the links to a node that is only there for them carry nothing.

    The current plan may be in the cloud, so what it would take to leave does not count.
    """
    problem = study.problem
    network = study.problem.network
    ends = {end for demand in problem.demand.values() for end in (demand.source, demand.target)}
    clouds = {
        name
        for name, servers in network.servers_at.items()
        if servers and all(server.cloud for server in servers) and not network.node[name].transit and name not in ends
    }
    links = tuple(link if clouds.isdisjoint(hop) else replace(link, capacity=0.0) for hop, link in network.link.items())
    servers = tuple(server for server in network.servers if not server.cloud)
    rules = problem.rules.among([server.id for server in servers], problem.service)
    problem = replace(problem, network=replace(network, links=links, servers=servers), rules=rules)
    return replace(study, problem=problem, previous=None)


def _largest(
    study: CapacityStudy, bound: float, plans: Iterable[Plan | None], clock: Clock
) -> tuple[float, Plan | None]:
    last = step_of(bound)
    known = list(plans)
    if last == LAST_SCALE_STEP:
        known.insert(0, study.serve(study.rates * scale_at(last), clock))
    step, plan = furthest(study, lambda step: study.rates * scale_at(step), last, known, clock)
    if plan is None:
        return 0.0, None
    return inf if step == LAST_SCALE_STEP else scale_at(step), plan


def _is_multiple(rates: np.ndarray, usual: np.ndarray) -> bool:
    return bool(usual.any() and np.allclose(rates * usual.sum(), usual * rates.sum(), atol=0))


def _priced(problem: Problem, fluid: LpRelaxation, cut: Cut, *, by_server: bool = False) -> list[Bottleneck]:
    """The capacities that have a price in the bound, the kind that is worth most first."""
    pricing = fluid.pricing
    worth = cut.prices * np.where(cut.prices > 0, fluid.capacity, 0.0)
    scarce = worth > 0.05 * worth.max(initial=0.0)
    links = [row for row in np.argsort(-worth, kind="stable") if row < len(pricing.hops) and scarce[row]]
    found = [(worth[links].sum(), Bottleneck(LINKS, links=tuple(pricing.hops[row] for row in links)))]
    for resource in pricing.resources:
        groups = [group for group in pricing.groups if scarce[pricing.row(group, resource)]]
        nodes = tuple(dict.fromkeys(group.node for group in groups))
        everywhere = 1 < len(nodes) == len({server.node for server in problem.network.servers})
        servers = tuple(s.id for s in problem.network.servers if by_server and Group.of(s) in groups)
        found.append(
            (
                sum(worth[pricing.row(group, resource)] for group in groups),
                Bottleneck(resource, nodes, (), servers, everywhere),
            )
        )
    return [shortage for value, shortage in sorted(found, key=lambda item: -item[0]) if value > 0.02 * worth.sum()]


def _located(problem: Problem, plan: Plan, shortage: Bottleneck) -> Bottleneck:
    """With the places where the plan has least of it left."""
    usage = measure(problem, plan)
    servers = problem.network.server
    if shortage.what == LINKS:
        top = max(usage.link_share.values(), default=0.0)
        return replace(shortage, links=tuple(hop for hop, x in usage.link_share.items() if x > 0.95 * top))
    shares = {
        name: loads[shortage.what] / servers[name].holds(shortage.what)
        for name, loads in usage.server_load.items()
        if loads.get(shortage.what)
    }
    fullest = tuple(name for name, share in shares.items() if share > 0.95 * max(shares.values()))
    return replace(shortage, servers=fullest, nodes=tuple(dict.fromkeys(servers[name].node for name in fullest)))


def _faults(problem: Problem, plan: Plan) -> list[Bottleneck]:
    """In the checker's words."""
    if plan.rejected or not fits(problem, plan):
        services = sorted({problem.service_of[name].id for name in plan.rejected})
        return [Bottleneck(f"a route through the instances of {name}") for name in services[:3]]
    return [Bottleneck(f"the limit by which {fault}") for fault in check(problem, plan, plan).faults[:2]]
