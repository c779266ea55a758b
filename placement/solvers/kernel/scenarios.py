"""Keep each capacity's load in many scenarios of the traffic, and price its overloads.

A row's *risk* is a sum over the scenarios, each weighted by its hours, of three things: the traffic that is over
capacity, a price for being overloaded at all, and a price for being crowded.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined, table, vectorised


class ScenarioLoads(NamedTuple):
    """The loads of a plan in every scenario.

    Attributes:
        rates: (demands, scenarios), in Mbit/s.
        peaks: (demands,): each one's highest rate.
        hours: (scenarios,). There are none where the traffic is certain.
        curve: (1,): how the price of an hour rises with a row's share. See `new_scenario_loads`.
        rows: Each row's prices and risk. See `new_scenario_loads`.
        loads: (watched rows, scenarios): the part that varies, in double precision so that it can be taken off again.
        shares: The same with the fixed part, as shares of capacity, in single precision for speed.
        service_rates: (services, scenarios): of the served demands, if there is sync traffic.
        sync: (links,): scratch space.
        request: (scenarios,): the rate that is being routed.
    """

    rates: Array
    peaks: Array
    hours: Array
    curve: Table
    rows: Table
    loads: Array
    shares: Array
    service_rates: Array
    sync: Array
    request: Array


def new_scenario_loads(
    rates: Array, hours: Array, watched: Array, *, links: int, syncing_services: int
) -> ScenarioLoads:
    """Return the scenario loads of a plan that serves nothing. The caller sets the prices.

    Args:
        rates: (demands, scenarios), in Mbit/s.
        hours: (scenarios,).
        watched: (rows,): whether each has a limit and a load that varies.
        links: The number of links.
        syncing_services: The number of services if there is any sync traffic, and else 0.
    """
    curve = table(
        1,
        ramp_from=float,  # the share from which the chance of an overload rises
        ramp_slope=float,
        crowd_from=float,  # the share from which the price of crowding rises
        crowd_slope=float,
        crowding=float,  # that price, for an hour on a full row
        onset=float,  # no share below this costs anything
        request_peak=float,  # no scenario of the request has a higher rate
        caution=float,  # multiplies the risk that a request sees
    )
    rows = table(
        len(watched),
        line=int,  # in loads and shares, or -1
        scale=float,  # share for each unit of load
        per_share=float,  # the price of an hour, for each share above capacity
        per_hour=float,  # and for being above it at all
        stale=bool,  # whether the loads have changed since the next three were worked out
        fixed=float,  # the load that is the same in every scenario
        peak=float,  # the highest share
        risk=float,
        pending_fixed=float,  # what the request's earlier functions put here
        pending_per_rate=float,
    )
    rows["line"] = np.where(watched, np.cumsum(watched) - 1, -1)
    shape = (int(watched.sum()), len(hours))
    return ScenarioLoads(
        rates=np.ascontiguousarray(rates, float),
        peaks=np.max(rates, axis=1, initial=0.0).astype(float),
        hours=np.array(hours, float32),
        curve=curve,
        rows=rows,
        loads=np.zeros(shape),
        shares=np.zeros(shape, float32),
        service_rates=np.zeros((syncing_services, len(hours))),
        sync=np.zeros(links),
        request=np.zeros(len(hours), float32),
    )


def no_scenarios() -> ScenarioLoads:
    """Return the empty scenario loads of a problem whose traffic is certain."""
    return new_scenario_loads(np.zeros((0, 0)), np.zeros(0), np.zeros(0, bool), links=0, syncing_services=0)


@helper
def clear_loads(scenarios: ScenarioLoads) -> None:
    """Set every load to zero."""
    for row in scenarios.rows:
        row.stale = True
    for scenario in range(len(scenarios.hours)):
        for line in range(len(scenarios.loads)):
            scenarios.loads[line, scenario] = 0.0
        for line in range(len(scenarios.service_rates)):
            scenarios.service_rates[line, scenario] = 0.0


@helper
def add_load(scenarios: ScenarioLoads, row: int, factor: float, rates: Array) -> None:
    """Add `factor` times these rates to a row's load in each scenario, if the row is watched."""
    if factor and scenarios.rows[row].line >= 0:
        scenarios.rows[row].stale = True
        add_multiple(scenarios.loads[scenarios.rows[row].line], factor, rates)


@helper
def add_multiple(total: Array, factor: float, rates: Array) -> None:
    """Add `factor` times `rates` to `total`."""
    for scenario in range(len(total)):
        total[scenario] += factor * rates[scenario]


@helper
def add_to_request(scenarios: ScenarioLoads, demand: int, first: bool) -> float:
    """Add a demand's rates to the request, or start it with the `first`. Return the demand's highest rate."""
    request = scenarios.request
    rates = scenarios.rates[demand]
    for scenario in range(len(request)):
        request[scenario] = rates[scenario] if first else request[scenario] + rates[scenario]
    return scenarios.peaks[demand]


@helper
def total_risk(scenarios: ScenarioLoads, rows: Table) -> float:
    """Bring each row's shares and risk up to date, and return the sum of the risks. `rows` are the load state's."""
    total = 0.0
    for number in range(len(scenarios.rows)):
        row = scenarios.rows[number]
        fixed = rows[number].idle - rows[number].idle_pools
        if row.line >= 0 and (row.stale or row.fixed != fixed):
            row.stale = False
            row.fixed = fixed
            _update_risk(scenarios, row)
        total += row.risk
    return total


@vectorised
def _update_risk(scenarios: ScenarioLoads, row: Record) -> None:
    """Work out one row's shares, peak and risk from its loads."""
    loads = scenarios.loads[row.line]
    shares = scenarios.shares[row.line]
    hours = scenarios.hours
    curve = scenarios.curve[0]
    fixed = row.fixed
    scale = row.scale
    peak = float32(0)
    for scenario in range(len(shares)):
        share = float32((fixed + loads[scenario]) * scale)
        shares[scenario] = share
        peak = share if share > peak else peak

    prices = _prices(curve, row)
    lost = 0.0
    strain = float32(0)
    if peak > curve.onset:
        for scenario in range(len(shares)):
            strain += hours[scenario] * _strain(shares[scenario], prices)
    # One freak scenario can outweigh all the others, so single precision would not do here.
    if peak > 1.0:
        for scenario in range(len(shares)):
            over = (fixed + loads[scenario]) * scale - 1.0
            lost += hours[scenario] * (over if over > 0.0 else 0.0)

    row.peak = peak
    row.risk = row.per_share * lost + strain


@vectorised
def added_risk(scenarios: ScenarioLoads, number: int, per_rate: float, fixed: float) -> float:
    """Return the risk of more load on a row: `fixed`, and `per_rate` for each Mbit/s of the request."""
    row = scenarios.rows[number]
    curve = scenarios.curve[0]
    if row.line < 0:
        return 0.0
    most = fixed + row.pending_fixed + (per_rate + row.pending_per_rate) * curve.request_peak
    if row.peak + most * row.scale <= curve.onset:
        return 0.0

    shares = scenarios.shares[row.line]
    request = scenarios.request
    hours = scenarios.hours
    prices = _prices(curve, row)
    pending_fixed = float32(row.pending_fixed * row.scale)
    pending_per_rate = float32(row.pending_per_rate * row.scale)
    more_fixed = float32(fixed * row.scale)
    more_per_rate = float32(per_rate * row.scale)
    per_share = float32(row.per_share)

    total = float32(0)
    for scenario in range(len(shares)):
        low = shares[scenario] + pending_fixed + pending_per_rate * request[scenario]
        more = more_fixed + more_per_rate * request[scenario]
        over = _clipped(low + more - float32(1), more)
        total += hours[scenario] * (per_share * over + (_strain(low + more, prices) - _strain(low, prices)))
    return curve.caution * max(0.0, float(total))


@inlined
def _prices(curve: Record, row: Record) -> tuple[float32, ...]:
    """Return what `_strain` needs to know of a row, in single precision."""
    ramp = float32(curve.ramp_from), float32(curve.ramp_slope), float32(row.per_hour)
    return (*ramp, float32(curve.crowd_from), float32(curve.crowd_slope), float32(curve.crowding))


@inlined
def _strain(share: float32, prices: tuple[float32, ...]) -> float32:
    """Return the price of an hour at this share, apart from the traffic that is lost."""
    ramp_from, ramp_slope, per_hour, crowd_from, crowd_slope, crowding = prices
    chance = _clipped((share - ramp_from) * ramp_slope, float32(1))
    crowded = _clipped((share - crowd_from) * crowd_slope, float32(1))
    return per_hour * chance + crowding * crowded * crowded


@inlined
def _clipped(value: float32, most: float32) -> float32:
    """Return the value, kept between 0 and `most`."""
    value = value if value > float32(0) else float32(0)
    return value if value < most else most
