"""Change the sizes of a plan's pools and keep its routes, which takes no search."""

from collections.abc import Collection, Mapping
from math import inf

from placement.model.plan import Plan, PoolId, pool_rates
from placement.model.problem import Problem
from placement.model.service import Demand
from placement.planning.proposal import Proposal
from placement.solvers.balancing.completion import Completion
from placement.solvers.balancing.packing import Need, Packing


def resized(problem: Problem, plan: Plan) -> Proposal | None:
    """Propose the same routes with the pools that a problem's rates need, or return None if those do not fit.

    Traffic that is too much for its site and can go to no other is planned for as far as it fits.
    """
    if plan.rejected:
        return None
    draft = Plan.serving(problem, plan.routes, standby=plan.standby)
    completion = Completion(problem, plan)
    complete = completion.complete_whole(draft)
    if complete is None and completion.short:
        problem = _with_full_sites(problem, draft, completion.short)
        complete = Completion(problem, plan).complete_whole(draft)
    return None if complete is None else Proposal.checked(problem, complete.continuing(plan), plan)


def _with_full_sites(problem: Problem, plan: Plan, carried: Mapping[PoolId, float]) -> Problem:
    """Lower the rates of the demands that cannot leave their site, until their pools take only so many Mbit/s."""
    intakes = pool_rates(problem, plan.routes)
    rates: dict[str, float] = {}
    for route in plan.routes:
        demand = problem.demand[route.demand]
        for pool in zip(problem.service[route.service].chain, route.servers, strict=True):
            if pool in carried and intakes[pool] > carried[pool] and cannot_leave(problem, demand):
                fitting = demand.rate * carried[pool] / intakes[pool]
                rates[demand.id] = min(fitting, rates.get(demand.id, fitting))
    return problem.with_rates(rates)


def cannot_leave(problem: Problem, demand: Demand) -> bool:
    """Say whether every link out of a demand's source takes longer than its service allows."""
    delays = (link.delay for link in problem.network.links if link.source == demand.source)
    return bool(demand.source) and min(delays, default=inf) > problem.service_of[demand.id].max_delay


def grown(problem: Problem, plan: Plan, pools: Collection[PoolId], fill: float) -> Plan | None:
    """Return the plan in which these pools are at most so full at a problem's rates, or None if they cannot grow so."""
    rates = pool_rates(problem, plan.routes)
    needs = {}
    for pool in pools:
        spec = problem.pools[pool[0]]
        needs[pool] = Need(spec.needed(rates[pool] / fill), spec.needed(rates[pool]))

    packing = Packing(problem, plan, plan)
    packing.include(plan.pool_sizes)
    packing.provide(needs)
    return None if packing.short else plan.with_pool_sizes(packing.sizes)
