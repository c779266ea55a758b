"""A bill that no policy can get under, even with all the traffic known in advance.

It is the Lagrangian bound of `Relaxation`. With a price on each resource in each step, each unit's cheapest course is a
shortest path through step and state. Any prices give a valid bound, and good ones a high one.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from placement.model.plan import Plan
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import Floats
from placement.planning.operations.power import KILO
from placement.planning.planner import Planner
from placement.planning.scenarios import Ints
from placement.simulation.relaxation import Relaxation, Unit

# The states of a unit, and whether each has an instance on the own servers and one in the cloud.
_OWN, _OFF, _CLOUD, _BOTH = range(4)
_INSTANCES = np.array([[1, 0], [0, 0], [0, 1], [1, 1]])

_ROUNDS = 60
_FIRST_STRIDE = 1e-3  # of the price at which it pays to lose all traffic
_LONGER = 1.5  # the factor on a price's stride while it keeps its direction
_SHORTER = 0.5  # and when it turns
_TINY = 1e-12


def lower_bound(planner: Planner, rates: Floats, current: Plan | None = None) -> float:
    """Return a total cost that no replay of this traffic can be below, unless a repair leaves a demand unserved.

    Electricity and the fixed costs of servers count as free.

    Args:
        planner: Gives the infrastructure and the prices.
        rates: The Mbit/s that came, as (demands, steps). It is NaN in a gap.
        current: What runs at the start, if anything.
    """
    relaxation = Relaxation(planner, np.nan_to_num(rates).astype(float), current)
    units = list(relaxation.units())
    if not units:
        return relaxation.traffic_cost
    standby = planner.costs.replica_hour * planner.step_hours
    return relaxation.traffic_cost + _highest_value(_Units(units, standby), relaxation.capacity)


def electricity_credit(infrastructure: Infrastructure, times: pd.DatetimeIndex, step: pd.Timedelta) -> float:
    """Return the most that the servers can earn in these steps where electricity has a price below 0."""
    servers = [server for server in infrastructure.network.servers if server.full_watts]
    if not servers:
        return 0.0
    prices = infrastructure.electricity.prices([server.node for server in servers], times, step)
    kwh = np.array([server.full_watts for server in servers]) / KILO * (step / pd.Timedelta(hours=1))
    return float(kwh @ np.maximum(0.0, -prices).sum(axis=1))


class _Table(SimpleNamespace):
    """The fields of `Unit`, each as an array with a row for each unit."""


class _Answer(NamedTuple):
    """What the units do at some prices: the cost of that, and their use of each resource as (steps, resources)."""

    cost: float
    use: Floats


class _Units:
    """All units side by side. `standby` is the price of a step of a second instance."""

    def __init__(self, units: list[Unit], standby: float) -> None:
        table = _Table(**dict(zip(Unit._fields, map(np.array, zip(*units, strict=True)), strict=True)))
        self._table = table
        self._standby = standby
        self._switching = _switching_prices(table)
        self._share, self._spreading = _beyond_one_server(table)

    @property
    def steps(self) -> int:
        """The number of steps."""
        return int(self._table.rates.shape[1])

    @property
    def worth(self) -> float:
        """What it costs if nothing is carried."""
        return float(self._table.worth.sum())

    def answer(self, prices: Floats) -> _Answer:
        """Find each unit's cheapest course at these prices for the resources, which are (steps, resources)."""
        table = self._table
        rent = table.fixed @ prices.T + table.rates * (table.per_rate @ prices.T)
        carrying = self._share * rent + self._spreading
        is_carried = carrying < table.worth
        own = np.minimum(carrying, table.worth) + table.running[:, None]
        in_cloud = (table.running + table.cloud)[:, None]

        # Most units are best off on the own servers in every step, and need no search.
        is_torn = ((own > table.worth) | (own > in_cloud)).any(axis=1)
        cost = own.sum(axis=1)
        if is_torn.any():
            rented = in_cloud[is_torn]
            by_state = np.broadcast_arrays(own[is_torn], table.worth[is_torn], rented, rented + self._standby)
            cost[is_torn], states = _cheapest_paths(np.array(by_state).T, self._switching[is_torn])
            is_carried[is_torn] &= states.T == _OWN

        carried = self._share * is_carried
        return _Answer(float(cost.sum()), carried.T @ table.fixed + (carried * table.rates).T @ table.per_rate)


def _highest_value(units: _Units, capacity: Floats) -> float:
    """Raise each price while its resource is short, and lower it while there is room. Return the best bound met.

    Each price has a stride of its own (Riedmiller and Braun, 1993), since a burst's can be a hundred times another's.
    """
    is_limited = np.isfinite(capacity)
    limit = np.where(is_limited, capacity, 0.0)
    prices = np.zeros((units.steps, len(capacity)))
    answer = units.answer(prices)
    best = answer.cost
    strides = prices + _FIRST_STRIDE * units.worth / np.maximum(answer.use.sum(axis=0), _TINY)
    last_direction = prices

    for _ in range(_ROUNDS):
        direction = np.where(answer.use > capacity, 1.0, -1.0 * (prices > 0))
        if not direction.any():
            break
        turn = direction * last_direction
        strides *= np.select([turn > 0, turn < 0], [_LONGER, _SHORTER], 1.0)
        prices = np.maximum(0.0, prices + direction * strides)
        last_direction = direction
        answer = units.answer(prices)
        best = max(best, answer.cost - float((prices @ limit).sum()))
    return best


def _cheapest_paths(costs: Floats, switching: Floats) -> tuple[Floats, Ints]:
    """Return each unit's least cost, and its state in each step as (steps, units). It may begin in any state.

    Args:
        costs: Of each state, as (steps, units, states).
        switching: Of each change of state, as (units, to, from).
    """
    totals = np.empty(costs.shape)
    totals[0] = costs[0]
    for step in range(1, len(costs)):
        totals[step] = costs[step] + (totals[step - 1][:, None] + switching).min(axis=2)

    units = np.arange(costs.shape[1])
    states = np.empty(costs.shape[:2], int)
    states[-1] = totals[-1].argmin(axis=1)
    for step in reversed(range(len(costs) - 1)):
        states[step] = (totals[step] + switching[units, states[step + 1]]).argmin(axis=1)
    return totals[-1].min(axis=1), states


def _switching_prices(table: _Table) -> Floats:
    """Return what it costs each unit to change its state, as (units, to, from)."""
    change = _INSTANCES[:, None] - _INSTANCES[None, :]
    starts = (change > 0).sum(axis=2)
    stops = (change < 0).sum(axis=2)
    moves = np.minimum(starts, stops)
    counts = np.array([starts - moves, stops - moves, moves])
    prices: Floats = np.einsum("ku,ktf->utf", np.array([table.start, table.stop, table.move]), counts)
    return prices


def _beyond_one_server(table: _Table) -> tuple[Floats, Floats]:
    """Return the share of each unit that its largest server carries, and the least that the rest costs.

    The rest goes to replicas, or is lost. Both arrays are (units, steps).
    """
    servers = np.ones(table.rates.shape)  # that the unit would fill
    for fixed, per_rate, largest in zip(table.fixed.T, table.per_rate.T, table.largest.T, strict=True):
        load = fixed[:, None] + per_rate[:, None] * table.rates
        servers = np.maximum(servers, load / np.maximum(largest, _TINY)[:, None])

    rest = table.worth * (1 - 1 / servers)
    can_share = np.isfinite(table.replica)
    for count in (np.floor(servers[can_share]), np.ceil(servers[can_share])):
        lost = table.worth[can_share] * np.maximum(0.0, 1 - count / servers[can_share])
        rest[can_share] = np.minimum(rest[can_share], lost + (count - 1) * table.replica[can_share, None])
    return 1 / servers, rest
