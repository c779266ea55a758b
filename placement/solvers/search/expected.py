"""Search for the plan with the least expected cost over scenarios of the traffic."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from math import inf

import numpy as np

from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.plan import Plan, PoolSite
from placement.model.problem import Problem
from placement.model.usage import measure
from placement.solvers.base import Clock, FailedCheckError, Result, Stop, warn_of_failed_check
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.search.engine import sweep
from placement.solvers.search.session import Encoding, Session
from placement.solvers.search.uncertainty import (
    MOST_SPARES,
    Uncertainty,
    pool_scenarios,
    pool_size_risks,
    tabulate_scenarios,
)

__all__ = ["ExpectedCostResult", "Uncertainty", "minimise_expected_cost"]

_SWEEPS = 3  # at most, before annealing and again after it
_TRIAL = 0.3  # of the effort goes into fitting every demand, before capacities turn soft
_ANNEALING = 0.85  # of the time that is left then; the last sweeps get the rest
_MARGINS = (1e-9, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # Overheads do not shrink, so one cut may not be enough.


@dataclass(frozen=True, slots=True)
class ExpectedCostResult:
    """The plan with the least expected cost that was found.

    Attributes:
        problem: The problem, with rates that the plan keeps. They are lower than those given for the `lowered` demands.
        result: The checked plan for that problem.
        cost: What the search minimised: the problem's terms, the moves and the risk.
        lowered: The ids of the demands that are served although their own rates do not fit.
    """

    problem: Problem
    result: Result
    cost: float
    lowered: tuple[str, ...] = ()


def minimise_expected_cost(
    problem: Problem, previous: Plan | None, uncertainty: Uncertainty, *, stop: Stop, seed: int, threads: int
) -> ExpectedCostResult:
    """Do the work of `Search.minimise_expected_cost`, for a problem that has demands and no rule `survive`."""
    clock = Clock(stop)
    encoding = Encoding.of(problem, previous)
    encoding.tables.costs["move"] = uncertainty.move
    scenarios = partial(tabulate_scenarios, uncertainty, encoding)
    session = Session(encoding, clock, seed=seed, threads=threads, new_scenarios=scenarios, slack=uncertainty.reroute)

    iterations = inf if stop.iterations is None else stop.iterations
    soft = False
    if encoding.rejections(session.leader.best):
        with clock.shortened(_TRIAL):
            session.run(_TRIAL * iterations, with_bound=False)
        iterations *= 1 - _TRIAL
        soft = _soften_if_that_serves_more(session)

    sweep(session.leader, session.leader.best.copy(), clock, _SWEEPS)
    with clock.shortened(_ANNEALING):
        session.run(iterations, with_bound=False)
    sweep(session.leader, session.leader.best.copy(), clock, _SWEEPS)
    return _checked_result(session, uncertainty, clock, soft=soft)


def _soften_if_that_serves_more(session: Session) -> bool:
    """Let the problem's own rates pass capacities if that serves more demands, and return whether it does.

    Such an overload is priced as one that is certain.
    """
    strict = session.leader.best.copy()
    rejected = session.encoding.rejections(strict)
    if not rejected:
        return False

    for annealer in session.annealers:
        rows = annealer.load_state.rows
        scenarios = annealer.load_state.scenarios
        rows["soft"] = scenarios.rows["line"] >= 0
        rows["step"] = 0.0
        rows["excess"] = scenarios.rows["per_share"] * scenarios.hours.sum() * session.encoding.problem.rules.fill

    session.start_from(session.previous_walks)
    if session.encoding.rejections(session.leader.best) < rejected:
        return True

    for annealer in session.annealers:
        annealer.load_state.rows["soft"] = False
    session.start_from(strict)
    return False


def _checked_result(session: Session, uncertainty: Uncertainty, clock: Clock, *, soft: bool) -> ExpectedCostResult:
    """Return the result for the final walks, or with a warning for the last earlier ones that pass the checker."""
    encoding = session.encoding
    problem = encoding.problem
    failures: list[Exception] = []
    for walks in chain([_final_walks(session, uncertainty.least_gain)], session.earlier_walks()):
        try:
            kept = _lowered_to_fit(problem, encoding.plan(walks)) if soft else problem
            plan = _with_spare_instances(kept, encoding.plan(walks, kept), encoding.previous, uncertainty)
            result = Result.checked(kept, encoding.previous, plan, clock)
        except (FailedCheckError, PlacementError) as error:
            failures.append(error)
            continue

        if failures:
            warn_of_failed_check(str(failures[0]))
        lowered = tuple(name for name, demand in problem.demand.items() if kept.demand[name].rate < demand.rate)
        return ExpectedCostResult(kept, result, session.evaluate(walks), lowered)
    raise failures[0]


def _final_walks(session: Session, least_gain: float) -> Array:
    """Return the best plan's walks, or the current plan's if that is valid and nearly as good."""
    walks = session.postprocessed(session.leader.best.copy())
    cost = session.evaluate(walks)
    current_cost = session.evaluate(session.previous_walks)
    if session.encoding.previous is None or current_cost == inf:
        return walks

    # The cost of rejections would dwarf any gain.
    rejection = session.encoding.tables.costs[0]["rejected"] * session.leader.load_state.totals[0]["rejected"]
    if current_cost - cost <= least_gain * (current_cost - rejection):
        return session.previous_walks
    return walks


# The rates that a plan can keep, where it serves more than fits


def _lowered_to_fit(problem: Problem, plan: Plan) -> Problem:
    """Return the problem with each demand on an overfull link or server slowed in proportion, until none is."""
    for margin in _MARGINS:
        factors = _fitting_shares(problem, Plan.serving(problem, plan.routes, standby=plan.standby))
        if not factors:
            break
        rates = {name: problem.demand[name].rate * factor * (1 - margin) for name, factor in factors.items()}
        problem = problem.with_rates(rates)
    return problem


def _fitting_shares(problem: Problem, plan: Plan) -> dict[str, float]:
    """Return, for each demand that loads something overfull, the share of its rate that fits on the fullest."""
    usage = measure(problem, plan)
    fill = problem.rules.fill
    relays = problem.network.relays

    synced: dict[str, float] = {}  # by service: the share of the fullest link that its sync traffic crosses
    for sync in plan.sync:
        fullest = max(usage.link_share[hop] for hop in pairwise(sync.path))
        synced[sync.service] = max(fullest, synced.get(sync.service, 0.0))

    factors = {}
    for route in plan.routes:
        servers = list(route.servers)
        for _, node in route.hops:
            servers += [server for server, *_ in relays.get(node, ())]
        shares = [usage.server_share.get(name, 0.0) for name in servers] + [usage.link_share[hop] for hop in route.hops]
        fullest = max([synced.get(route.service, 0.0), *shares])
        if fullest > fill * FULL:
            factors[route.demand] = fill / fullest
    return factors


# Spare instances for pools


def _with_spare_instances(problem: Problem, plan: Plan, previous: Plan | None, uncertainty: Uncertainty) -> Plan:
    """Return the plan with spare instances in each pool where the traffic that they may save is worth their price.

    The search sizes each pool for the problem's own rates, and sees to it that its server has room to grow. A growing
    pool and a fuller server both add delay. If that breaks a limit, fewer spares are added.
    """
    if not plan.pooled:
        return plan
    before = previous.pool_sizes if previous else Counter[PoolSite]()
    wanted = _best_pool_sizes(problem, plan, before, uncertainty)
    quick = Counter({site: size for site, size in wanted.items() if not problem.pools[site[0]].deploy_delay})
    for sizes in (wanted, quick | (wanted & before), wanted & before):
        larger = Plan.serving(problem, plan.routes, sizes, standby=plan.standby)
        if check(problem, larger, previous).valid:
            return larger
    return plan


def _best_pool_sizes(
    problem: Problem, plan: Plan, before: Counter[PoolSite], uncertainty: Uncertainty
) -> Counter[PoolSite]:
    """Return the size of least expected cost that fits for each pool. The one that stands to gain most goes first."""
    sizes = Counter(plan.pool_sizes)
    used = {server: Counter(amounts) for server, amounts in measure(problem, plan).server_load.items()}
    costs = {
        site: _costs_by_spares(problem, site, rates, sizes[site], before[site], uncertainty)
        for site, rates in pool_scenarios(problem, plan, uncertainty).items()
    }

    for site in sorted(costs, key=lambda site: costs[site].min() - costs[site][0]):
        function = problem.function[site[0]]
        server = problem.network.server[site[1]]
        uses = problem.pools[function.id].uses
        load = used.setdefault(server.id, Counter())

        room: float = MOST_SPARES
        for resource, amount in uses.items():
            if amount:
                room = min(room, (problem.rules.fill * server.holds(resource) - load[resource]) / amount)
        if function.max_instances is not None:
            running = sum(size for (name, _), size in sizes.items() if name == function.id)
            room = min(room, function.max_instances - running)

        most_spares = int(max(0, room) + 1e-9)
        spares = int(costs[site][: 1 + most_spares].argmin())
        sizes[site] += spares
        load.update({resource: spares * amount for resource, amount in uses.items()})
    return sizes


def _costs_by_spares(
    problem: Problem, site: PoolSite, rates: Array, size: int, before: int, uncertainty: Uncertainty
) -> Array:
    """Return the expected cost of a pool of this `size` with 0, 1, 2... spare instances."""
    pool = problem.pools[site[0]]
    server = problem.network.server[site[1]]
    sizes, risk = pool_size_risks(pool, rates, size, 0, uncertainty)
    running = problem.weight("resources") * server.charges(pool.uses) + problem.weight("cloud") * server.cloud
    return risk + running * sizes + problem.weight("deployment") * pool.deploy_cost * np.maximum(sizes - before, 0)
