"""What an autoscaler would do along the scenarios of a forecast, and how its instances find room."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from placement.model.plan import Plan, PoolId
from placement.model.schedule import Counts, Schedule, Timing
from placement.planning.autoscaler import Autoscaler
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.scenarios import LATER, WeightedScenarios
from placement.scheduling.pools import PlannedPools
from placement.scheduling.seating import Seating

if TYPE_CHECKING:
    from forecasting import Scenarios


def reactions(autoscaler: Autoscaler, pools: PlannedPools, forecast: "Scenarios", loads: Floats) -> Floats:
    """Return the counts of an autoscaler alone, as it goes on from the forecast's past along each path of `loads`.

    The loads are in instances. Both they and the result are (pools, steps, paths).
    """
    rule = autoscaler.rule(forecast.step)
    waits = np.array([[Timing.of(pools.problem.function[name], forecast.step).wait] for name, _ in pools.ids])
    past = pools.loads(forecast.past[:, -(rule.window + waits.max() + 1) :])
    paths = np.concatenate([past[:, :, None].repeat(loads.shape[2], axis=2), loads], axis=1).swapaxes(0, 1)
    counts = rule.follow(paths, np.ceil(paths[0]), waits, np.ones(len(paths)))
    return counts[past.shape[1] :].swapaxes(0, 1)


def added_on_top(
    autoscaler: Autoscaler,
    planner: Planner,
    plan: Plan,
    schedule: Schedule,
    forecast: "Scenarios",
    scenarios: WeightedScenarios,
) -> dict[PoolId, Floats]:
    """Return the instances that an autoscaler adds to each scheduled pool in each of the scenarios, as (scenarios,).

    The pools share the room and the licences that the schedule leaves free, as if their bursts came at the same time.
    """
    pools = PlannedPools(planner.rows, plan)
    leads = np.unique(scenarios.leads[(scenarios.leads != LATER) & (scenarios.leads < schedule.steps)])
    # The scenarios of each step are in the order of their paths.
    columns = [np.flatnonzero(scenarios.leads == lead) for lead in leads]
    table = np.array([np.resize(own, max(map(len, columns))) for own in columns])
    by_step = table[np.searchsorted(leads, np.arange(leads[-1] + 1), "right") - 1]
    counts = reactions(autoscaler, pools, forecast, pools.loads(scenarios.rates)[:, by_step])

    scheduled = schedule.by_pool(pools.problem)
    floors = {pool: scheduled[pool] for pool in pools.ids if pool in scheduled}
    wanted = {pool: own for pool, own in zip(pools.ids, counts, strict=True) if pool in floors}
    seating = Seating(pools, schedule.underway, schedule.step, pools.room(forecast.mean), planner)
    highest = {pool: np.maximum(floors[pool], int(own.max())) for pool, own in wanted.items()}
    seat_above_floors(seating, floors, highest)

    added: dict[PoolId, Floats] = {}
    for pool, own in wanted.items():
        ready = np.minimum(own[leads], seating.total(pool)[leads, None])
        added[pool] = np.zeros(len(scenarios.leads))
        added[pool][table] = np.maximum(0, ready - floors[pool][leads, None])
    return added


def seat_above_floors(
    seating: Seating, floors: Mapping[PoolId, Counts], counts: Mapping[PoolId, Counts]
) -> set[PoolId]:
    """Give each pool its floor, and then its count. Return the pools that found no room."""
    seating.keep(counts)
    return _grow(seating, floors) | _grow(seating, counts)


def _grow(seating: Seating, counts: Mapping[PoolId, Counts]) -> set[PoolId]:
    """Add instances to the pools in turns until they have these counts. Return the pools that found no room."""
    cramped = set()
    growing = list(counts)
    while growing:
        pool = growing.pop(0)
        lacking = seating.total(pool) < counts[pool]
        lacking[: seating.timing[pool[0]].wait] = False
        if not lacking.any():
            continue
        if seating.add(pool, lacking):
            growing.append(pool)
        else:
            cramped.add(pool)
    return cramped
