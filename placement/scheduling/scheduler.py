"""Plan each pool's count in each step of a forecast, at the least expected cost."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from placement.limiting.limits import ForbiddenSteps
from placement.model.actions import Action, Verb
from placement.model.checker import pool_can_run
from placement.model.plan import Plan, PoolId
from placement.model.schedule import Counts, Schedule, Stage, Underway
from placement.planning.autoscaler import Autoscaler
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.scheduling.closing import Closing
from placement.scheduling.counts import CountPrices, cheapest_counts, expected_use, savings_of_floor, without_lulls
from placement.scheduling.pools import PlannedPools
from placement.scheduling.reactions import reactions
from placement.scheduling.seating import Seat, Seating
from placement.scheduling.spans import spans
from placement.scheduling.staged import StagedPools
from placement.scheduling.timetable import Changeover

if TYPE_CHECKING:
    from forecasting import Scenarios

_TIE = 1e-9  # the price of a step of an instance that is free, so that it does not run for nothing


@dataclass(frozen=True, slots=True)
class _Wish:
    """What one pool would run in each step, if it had its servers to itself.

    Attributes:
        firm: The count that the rules demand at the forecast.
        after_loss: Those of them that must be left after any failure.
        best: The count of least expected cost.
        savings: What the first, second and each further instance saves beyond its price, as (steps, instances).
    """

    firm: Counts
    after_loss: Counts
    best: Counts
    savings: Floats


def plan_schedule(
    planner: Planner,
    plan: Plan,
    scenarios: "Scenarios",
    underway: Iterable[Underway] | None = None,
    *,
    caution: float = 1.0,
    changeover: Changeover | None = None,
    autoscaler: Autoscaler | None = None,
    forbidden: Sequence[ForbiddenSteps] = (),
) -> Schedule | None:
    """Plan the pooled instances for each step of a forecast, with a plan's routes. Return None if it has no pools.

    The cost is that of running, starting and draining instances, and of the overload that the scenarios expect. Every
    rule is kept at each step's forecast, as far as there is room and time. Where pools compete for servers or licences,
    what the rules demand comes first, and then the instances that save most.

    Servers are empty for their maintenance, and are packed so that others can sleep. There is no schedule where the
    calendar lets pools scale only in a change window.

    Args:
        planner: Gives the infrastructure and the prices.
        plan: Has the routes.
        scenarios: In Mbit/s, with a row for each of the planner's demands.
        underway: What runs and what has been ordered. By default the plan's own instances run.
        caution: Multiplies the expected cost of overloads.
        changeover: When the plan's routes take over from the current ones. By default they do so at once.
        autoscaler: One that runs on top. The schedule is then its floor, and leaves to it what it will catch in time.
        forbidden: A pool that may not stop an instance keeps the plan's count. One that may not start any passes that
            count only as far as its traffic and the rules demand.
    """
    if not plan.pooled or planner.infrastructure.calendar.scaling_needs_window:
        return None
    pools = PlannedPools(planner.rows, plan)
    stages: tuple[Stage, ...] = ()
    if changeover and changeover.end:
        pools = StagedPools.of(planner.rows, plan, changeover)
    if changeover and 0 < changeover.first < scenarios.mean.shape[1]:
        stages = Stage(0, changeover.before), Stage(changeover.first, plan)
    problem = pools.problem
    states = Underway.of(plan) if underway is None else underway
    states = tuple(state for state in states if pool_can_run(problem, state.site))

    firm_room = pools.room(scenarios.mean)
    seating = Seating(pools, states, scenarios.step, firm_room, planner)
    wishes = _wishes(planner, pools, seating, scenarios, caution * planner.costs.overload, autoscaler, forbidden)

    # Spare instances leave the services' own ones room for a burst.
    spare_room = np.minimum(firm_room, pools.room(scenarios.upper))

    def seat() -> None:
        seating.use_room(spare_room)
        if not _seat_all(seating, wishes):
            seating.use_room(firm_room, traffic_first=True)
            _seat_firm(seating, wishes)
            seating.use_room(spare_room)
            _seat_spares(seating, wishes)

    times = pd.date_range(scenarios.start, periods=firm_room.shape[1], freq=scenarios.step)
    closing = Closing(planner, pools, seating, seat, times, scenarios.mean)
    closing.settle()
    if fewer := _without_dear_spares(planner, plan, seating, wishes):
        wishes.update(fewer)
        closing.settle()

    ready = seating.ready or {site: np.zeros(firm_room.shape[1], np.int64) for site in plan.pool_sizes}
    return replace(Schedule.of(problem, scenarios.start, scenarios.step, ready, states), stages=stages)


def count_prices(planner: Planner, seating: Seating, pool: PoolId) -> CountPrices:
    """Return what an instance of a pool costs, on the dearest server that the plan gives it."""
    problem = planner.rows.problem
    hourly = max(seat.price for seat in seating.seats[pool] if seat.planned)
    drain_hours = timedelta(minutes=problem.function[pool[0]].drain_minutes) / timedelta(hours=1)
    return CountPrices(hourly * planner.step_hours + _TIE, problem.pools[pool[0]].deploy_cost, hourly * drain_hours)


def _wishes(
    planner: Planner,
    pools: PlannedPools,
    seating: Seating,
    scenarios: "Scenarios",
    overload_price: float,
    autoscaler: Autoscaler | None,
    forbidden: Sequence[ForbiddenSteps],
) -> dict[PoolId, _Wish]:
    """Find each pool's cheapest counts, from the scenarios of its total traffic."""
    loads, chances = pools.scenarios(scenarios)
    firm, after_loss = pools.needs(scenarios.mean)
    reacting = reactions(autoscaler, pools, scenarios, loads) if autoscaler else None

    wishes = {}
    for row, pool in enumerate(pools.ids):
        seats = seating.seats[pool]
        prices = count_prices(planner, seating, pool)
        shortage = overload_price * planner.step_hours * pools.problem.pools[pool[0]].size

        running = sum(seat.underway.ready for seat in seats)
        fewest = np.maximum(firm[row], sum(seat.anchored for seat in seats))
        planned = sum(seat.planned for seat in seats)
        if _is_forbidden(Verb.STOP, seats, forbidden):
            fewest = np.maximum(fewest, planned)
        useful = planned if _is_forbidden(Verb.START, seats, forbidden) else max(ceil(loads[row].max()), running)
        most = np.minimum(seating.most(pool), max(useful, int(fewest.max()))).astype(np.int64)
        for step in range(min(seating.timing[pool[0]].wait, len(most))):
            most[step] = running + sum(sum(seat.underway.ordered[: step + 1]) for seat in seats)
        retired = pools.retired_from(pool)
        if retired is not None:
            most[retired:] = np.minimum(most, fewest)[retired:]

        if reacting is None:
            savings = shortage * expected_use(loads[row], chances, int(most.max()))
        else:
            step_prices = prices.running - _TIE, shortage
            savings = savings_of_floor(loads[row], reacting[row], chances, int(most.max()), step_prices)
        best = cheapest_counts(savings, prices, running, fewest, most)
        wishes[pool] = _Wish(np.minimum(fewest, best), after_loss[row], best, savings - prices.running)
    return wishes


def _without_dear_spares(
    planner: Planner, plan: Plan, seating: Seating, wishes: Mapping[PoolId, _Wish]
) -> dict[PoolId, _Wish]:
    """Return the wishes that change, if no server is used only for spares that save less than its fixed cost."""
    problem = planner.rows.problem
    in_use = {instance.server for instance in plan.instances}
    fewer: dict[PoolId, _Wish] = {}
    for server in reversed(problem.network.servers):
        if not server.fixed_cost or server.id in in_use:
            continue
        on_server = {pool: seat.ready for pool in wishes for seat in seating.seats[pool] if seat.server.id == server.id}
        saved = np.zeros(1)  # in each step, by all that the server runs
        left = {}
        for pool, ready in on_server.items():
            wish = fewer.get(pool, wishes[pool])
            count = np.minimum(seating.total(pool), wish.best)
            left[pool] = count - ready
            numbers = np.arange(wish.savings.shape[1])
            is_dropped = (numbers >= left[pool][:, None]) & (numbers < count[:, None])
            worth = ((wish.savings + problem.pools[pool[0]].deploy_cost) * is_dropped).sum(axis=1)
            is_needed = (ready > 0) & ((left[pool] < wish.firm) | (wish.after_loss > 0))
            saved = saved + np.where(is_needed, np.inf, worth)

        for pool, ready in on_server.items():
            wish = fewer.get(pool, wishes[pool])
            is_dear = (ready > 0) & (saved < server.fixed_cost * planner.step_hours)
            if is_dear.any():
                fewer[pool] = replace(wish, best=np.where(is_dear, left[pool], wish.best))
    return fewer


def _is_forbidden(verb: Verb, seats: list[Seat], forbidden: Sequence[ForbiddenSteps]) -> bool:
    """Say whether a pool may not start an instance, or stop one, on any of its servers."""
    steps = (Action(0, verb, "", function=seat.underway.function, server=seat.server.id) for seat in seats)
    return bool(forbidden) and any(pattern.matches(step) for step in steps for pattern in forbidden)


def _seat_all(seating: Seating, wishes: Mapping[PoolId, _Wish]) -> bool:
    """Give each pool its best counts, and say whether there was room for all."""
    seating.keep({pool: wish.best for pool, wish in wishes.items()})
    if seating.is_overfull:
        return False
    for pool, wish in wishes.items():
        total = seating.total(pool)
        for number in range(total.min() + 1, wish.best.max() + 1):
            lacking = (total < number) & (number <= wish.best)
            if lacking.any() and not seating.add(pool, lacking):
                return False
        if seating.cover_losses(pool, wish.after_loss):
            return False
    return True


def _seat_firm(seating: Seating, wishes: Mapping[PoolId, _Wish]) -> None:
    """Start again with only what the rules demand, or with steadier counts if those come nearer to it.

    An instance that drains while its successor starts takes room twice. So where room is short, a pool does better to
    run through a short lull, or even to keep the plan's count.
    """
    exact = {pool: wish.firm for pool, wish in wishes.items()}
    bridged = {}
    steady = {}
    for pool, firm in exact.items():
        seats = seating.seats[pool]
        bridged[pool] = without_lulls(firm, sum(seat.underway.ready for seat in seats), sum(seating.timing[pool[0]]))
        steady[pool] = np.maximum(firm, sum(seat.planned for seat in seats))

    attempts = (exact, bridged, steady)
    shortfalls = []
    for counts in attempts:
        shortfalls.append(_seat_in_turns(seating, wishes, counts))
        if not shortfalls[-1]:
            return
    _seat_in_turns(seating, wishes, attempts[shortfalls.index(min(shortfalls))])


def _seat_in_turns(seating: Seating, wishes: Mapping[PoolId, _Wish], counts: Mapping[PoolId, Counts]) -> int:
    """Give the pools these counts in turns, so that each gets a like share. Return what the rules then lack."""
    kept = {}
    for pool, wish in wishes.items():
        is_late = np.arange(len(wish.best)) < seating.timing[pool[0]].wait
        kept[pool] = np.where(is_late, np.maximum(wish.best, counts[pool]), counts[pool])
    seating.keep(kept)

    turns = []
    for pool, wanted in counts.items():
        most = int(wanted.max())
        turns += [((number - 1) / most, pool, number) for number in range(seating.total(pool).min() + 1, most + 1)]
    for _, pool, number in sorted(turns):
        seating.add(pool, (seating.total(pool) < number) & (number <= counts[pool]))

    shortfall = 0
    for pool, wish in wishes.items():
        shortfall += seating.cover_losses(pool, wish.after_loss)
        shortfall += int(np.maximum(wish.firm - seating.total(pool), 0).sum())
    return shortfall


def _seat_spares(seating: Seating, wishes: Mapping[PoolId, _Wish]) -> None:
    """Add the instances beyond those, as far as they fit. Those that save most in a step come first."""
    offers = []
    for pool, wish in wishes.items():
        total = seating.total(pool)
        for number in range(total.min() + 1, wish.best.max() + 1):
            steps = (total < number) & (number <= wish.best)
            for first, end in spans(steps):
                offers.append((-wish.savings[first:end, number - 1].mean(), number, pool, first, end))

    for _, _, pool, first, end in sorted(offers):
        steps = seating.total(pool) < wishes[pool].best
        steps[:first] = False
        steps[end:] = False
        seating.add(pool, steps)
