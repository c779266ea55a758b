"""Change the sizes of a plan's pools and keep its routes, which takes no search."""

from collections.abc import Collection

from placement.model.plan import Plan, PoolId, pool_rates
from placement.model.problem import Problem
from placement.planning.proposal import Proposal
from placement.solvers.balancing.completion import Completion
from placement.solvers.balancing.packing import Need, Packing


def resized(problem: Problem, plan: Plan) -> Proposal | None:
    """Propose the same routes with the pools that a problem's rates need, or return None if those do not fit."""
    if plan.rejected:
        return None
    draft = Plan.serving(problem, plan.routes, standby=plan.standby)
    complete = Completion(problem, plan).complete_whole(draft)
    return None if complete is None else Proposal.checked(problem, complete.continuing(plan), plan)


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
