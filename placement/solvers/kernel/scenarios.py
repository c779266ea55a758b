"""Each capacity's load in many scenarios of the traffic, and what its overloads are expected to cost.

A row's *risk* is a sum over the cases, each weighted by its hours, of three things: the traffic that is over capacity,
a price for being overloaded at all, and a price for being crowded.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined, table, vectorised


class ScenarioLoads(NamedTuple):
    rates: Array  # (demands, cases)
    peaks: Array  # (demands,)
    hours: Array  # (cases,); there are none where the traffic is certain
    curve: Table  # (1,)
    rows: Table
    loads: Array  # (watched rows, cases): the part that varies, in double precision so that it can be taken off again
    shares: Array  # the same with the fixed part, as shares of capacity, in single precision for speed
    service_rates: Array  # (services, cases) of the served demands, if there is sync traffic
    sync: Array  # (links,), to work in
    request: Array  # (cases,): the rate that is being routed


def new_cases(rates: Array, hours: Array, watched: Array, *, links: int, syncing_services: int) -> ScenarioLoads:
    """`watched` marks the rows that have a limit and a load that varies. The caller sets the prices."""
    # The chance of an overload rises from 0 at the share `ramp_from`, and the price of crowding from `crowd_from`.
    # No share below `onset` costs anything. `caution` multiplies the risk that a request sees.
    shape = dict.fromkeys(("ramp_from", "ramp_slope", "crowd_from", "crowd_slope", "crowding", "onset"), float)
    rows = table(
        len(watched),
        line=int,  # in loads and shares, or -1
        scale=float,  # share for each unit of load
        per_share=float,  # the price of an hour, for each share above capacity
        per_hour=float,  # and for being above it at all
        stale=bool,  # whether the loads have changed since the next three were worked out
        fixed=float,
        peak=float,
        risk=float,
        pending_fixed=float,  # what the request's earlier functions put here
        pending_per_rate=float,
    )
    rows["line"] = np.where(watched, np.cumsum(watched) - 1, -1)
    size = int(watched.sum()), len(hours)
    return ScenarioLoads(
        np.ascontiguousarray(rates, float),
        np.max(rates, axis=1, initial=0.0).astype(float),
        np.array(hours, float32),
        table(1, **shape, request_peak=float, caution=float),
        rows,
        np.zeros(size),
        np.zeros(size, float32),
        np.zeros((syncing_services, len(hours))),
        np.zeros(links),
        np.zeros(len(hours), float32),
    )


def no_cases() -> ScenarioLoads:
    return new_cases(np.zeros((0, 0)), np.zeros(0), np.zeros(0, bool), links=0, syncing_services=0)


@helper
def clear_loads(cases: ScenarioLoads) -> None:
    for row in cases.rows:
        row.stale = True
    for case in range(len(cases.hours)):
        for line in range(len(cases.loads)):
            cases.loads[line, case] = 0.0
        for line in range(len(cases.service_rates)):
            cases.service_rates[line, case] = 0.0


@helper
def add_load(cases: ScenarioLoads, row: int, factor: float, rates: Array) -> None:
    if factor and cases.rows[row].line >= 0:
        cases.rows[row].stale = True
        add_multiple(cases.loads[cases.rows[row].line], factor, rates)


@helper
def add_multiple(total: Array, factor: float, rates: Array) -> None:
    for case in range(len(total)):
        total[case] += factor * rates[case]


@helper
def add_to_request(cases: ScenarioLoads, demand: int, first: bool) -> float:
    """Returns the demand's highest rate."""
    request = cases.request
    rates = cases.rates[demand]
    for case in range(len(request)):
        request[case] = rates[case] if first else request[case] + rates[case]
    return cases.peaks[demand]


@helper
def total_risk(cases: ScenarioLoads, rows: Table) -> float:
    """Also brings the shares up to date. `rows` are the load state's."""
    total = 0.0
    for number in range(len(cases.rows)):
        row = cases.rows[number]
        fixed = rows[number].idle - rows[number].idle_pools
        if row.line >= 0 and (row.stale or row.fixed != fixed):
            row.stale = False
            row.fixed = fixed
            _score(cases, row)
        total += row.risk
    return total


@vectorised
def _score(cases: ScenarioLoads, row: Record) -> None:
    loads = cases.loads[row.line]
    shares = cases.shares[row.line]
    hours = cases.hours
    curve = cases.curve[0]
    fixed = row.fixed
    scale = row.scale
    peak = float32(0)
    for case in range(len(shares)):
        share = float32((fixed + loads[case]) * scale)
        shares[case] = share
        peak = share if share > peak else peak
    prices = _prices(curve, row)
    lost = 0.0
    strain = float32(0)
    for case in range(len(shares) if peak > curve.onset else 0):
        strain += hours[case] * _strain(shares[case], prices)
    # One freak case can outweigh all the others, so single precision would not do here.
    for case in range(len(shares) if peak > 1.0 else 0):
        over = (fixed + loads[case]) * scale - 1.0
        lost += hours[case] * (over if over > 0.0 else 0.0)
    row.peak, row.risk = peak, row.per_share * lost + strain


@vectorised
def added_risk(cases: ScenarioLoads, number: int, per_rate: float, fixed: float) -> float:
    """Of more load on a row: `fixed`, and `per_rate` for each Mbit/s of the request."""
    row = cases.rows[number]
    curve = cases.curve[0]
    if row.line < 0:
        return 0.0
    most = fixed + row.pending_fixed + (per_rate + row.pending_per_rate) * curve.request_peak
    if row.peak + most * row.scale <= curve.onset:
        return 0.0
    shares = cases.shares[row.line]
    request = cases.request
    hours = cases.hours
    prices = _prices(curve, row)
    pending_fixed = float32(row.pending_fixed * row.scale)
    pending_per_rate = float32(row.pending_per_rate * row.scale)
    more_fixed = float32(fixed * row.scale)
    more_per_rate = float32(per_rate * row.scale)
    per_share = float32(row.per_share)
    total = float32(0)
    for case in range(len(shares)):
        low = shares[case] + pending_fixed + pending_per_rate * request[case]
        more = more_fixed + more_per_rate * request[case]
        over = _clipped(low + more - float32(1), more)
        total += hours[case] * (per_share * over + (_strain(low + more, prices) - _strain(low, prices)))
    return curve.caution * max(0.0, float(total))


@inlined
def _prices(curve: Record, row: Record) -> tuple[float32, ...]:
    ramp = float32(curve.ramp_from), float32(curve.ramp_slope), float32(row.per_hour)
    return (*ramp, float32(curve.crowd_from), float32(curve.crowd_slope), float32(curve.crowding))


@inlined
def _strain(share: float32, prices: tuple[float32, ...]) -> float32:
    """The price of an hour at this share, apart from the traffic that is lost."""
    ramp_from, ramp_slope, per_hour, crowd_from, crowd_slope, crowding = prices
    chance = _clipped((share - ramp_from) * ramp_slope, float32(1))
    crowded = _clipped((share - crowd_from) * crowd_slope, float32(1))
    return per_hour * chance + crowding * crowded * crowded


@inlined
def _clipped(value: float32, most: float32) -> float32:
    value = value if value > float32(0) else float32(0)
    return value if value < most else most
