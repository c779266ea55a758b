"""What servers draw under a run of plans: when they can sleep, and the kWh, money and CO2 beside always-on."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pandas as pd

from placement.model.checker import instance_violation
from placement.model.function import Function
from placement.model.network import Network, Server
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.sleep import SleepTime
from placement.planning.loads import CapacityRows, Floats, Loads
from placement.planning.operations.electricity import Electricity

KILO = 1000.0
_HOUR = timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class EnergyUse:
    """The electricity of the servers that have watts, with the sleep times that it counts on.

    Attributes:
        by_step: A row for each step, with its `kwh`, `electricity_cost` and `co2_kg`. The columns of these names with
            `_always_on` are for the same instances, if no server sleeps.
        sleeps: When each server may sleep.
    """

    by_step: pd.DataFrame
    sleeps: tuple[SleepTime, ...]

    @property
    def totals(self) -> dict[str, float]:
        """The sum of each column over all steps."""
        return {name: float(total) for name, total in self.by_step.sum().items()}


def mean_kwh_prices(
    network: Network, electricity: Electricity, start: datetime, step: timedelta, steps: int
) -> dict[str, float]:
    """Return the mean price of a kWh over some steps, for each server that has watts and whose price is above 0."""
    servers = [server for server in network.servers if server.full_watts]
    times = pd.date_range(start, periods=steps, freq=step)
    prices = electricity.prices([server.node for server in servers], times, pd.Timedelta(step)).mean(axis=1)
    return {server.id: price for server, price in zip(servers, prices.tolist(), strict=True) if price > 0}


def with_electricity(problem: Problem, kwh_prices: Mapping[str, float]) -> Problem:
    """Return the problem in which electricity is part of each server's fixed cost and of the price of its cpu."""
    if not kwh_prices:
        return problem
    servers = []
    for server in problem.network.servers:
        watt_hour = kwh_prices.get(server.id, 0.0) / KILO
        unit_price = server.price.get(server.main_resource, 0.0) + watt_hour * server.watts_per_unit
        price = {**server.price, server.main_resource: unit_price} if unit_price else server.price
        fixed_cost = server.fixed_cost + watt_hour * server.idle_watts * server.can_sleep
        servers.append(replace(server, price=price, fixed_cost=fixed_cost))
    return replace(problem, network=replace(problem.network, servers=tuple(servers)))


def instance_watts(server: Server, uses: Mapping[str, float]) -> float:
    """Return what a pooled instance that uses these resources adds to a server's draw."""
    return server.watts_per_unit * uses.get(server.main_resource, 0.0)


def load_watts(rows: CapacityRows, shares: Floats) -> Floats:
    """Return what each server draws above idle as (servers, scenarios), from the shares of its capacities in use."""
    servers = rows.problem.network.servers
    watts = np.zeros((len(servers), shares.shape[1]))
    for number, server in enumerate(servers):
        row = rows.index.get(("server", server.id, server.main_resource))
        if row is not None:
            watts[number] = (server.full_watts - server.idle_watts) * shares[row]
    return watts


def functions_by_server(problem: Problem, plan: Plan) -> dict[str, list[Function]]:
    """Return the functions for which a plan needs each server: to run them, or to take them over after a failure."""
    spares = (instance for fallback in plan.fallbacks for route in fallback.routes for instance in route.instances)
    functions = defaultdict(list)
    for instance in {*plan.instances, *spares}:
        if instance_violation(problem, instance) is None:
            functions[instance.server].append(problem.function_at(instance.slot))
    for name, server in plan.pool_sizes:
        if name in problem.function:
            functions[server].append(problem.function[name])
    return functions


def measure_energy(
    rows: CapacityRows,
    electricity: Electricity,
    plans: Sequence[Plan],
    rates: Floats,
    start: datetime,
    step: timedelta,
    leaving: Mapping[str, datetime],
) -> EnergyUse | None:
    """Work out when servers can sleep, and what they then draw. Return None if no server has watts.

    Args:
        rows: The infrastructure's capacities and demands.
        electricity: What a kWh costs and emits.
        plans: What runs in each step.
        rates: The Mbit/s in each step, as (demands, steps).
        start: When the first step begins.
        step: The length of a step.
        leaving: The servers that are in use before the first step, each with the time until which it is so at least.
    """
    servers = rows.problem.network.servers
    if not any(server.full_watts for server in servers):
        return None

    shares = []
    needs: dict[str, list[tuple[datetime, datetime]]] = defaultdict(list)
    for plan, run in groupby(range(len(plans)), plans.__getitem__):
        steps = list(run)
        shares.append(np.minimum(1.0, Loads.of(rows, plan).shares(rates[:, steps])[: len(rows.index)]))
        for name, functions in functions_by_server(rows.problem, plan).items():
            starting = timedelta(minutes=max(function.start_minutes for function in functions))
            draining = timedelta(minutes=max(function.drain_minutes for function in functions))
            needs[name].append((start + steps[0] * step - starting, start + (steps[-1] + 1) * step + draining))

    end = start + len(plans) * step
    sleeps = []
    asleep = np.zeros((len(servers), len(plans)))
    for number, server in enumerate(servers):
        for sleep in _sleep_times(server, needs[server.id], leaving.get(server.id), end):
            sleeps.append(sleep)
            edges = [(time - start) / step for time in (sleep.sleep_at or start, sleep.wake_at or end)]
            asleep[number] += np.diff(np.clip(np.arange(len(plans) + 1), edges[0], max(edges)))

    idle_watts = np.array([server.idle_watts for server in servers])[:, None]
    always_on = (idle_watts + load_watts(rows, np.hstack(shares))) * (step / _HOUR) / KILO
    kwh = always_on - idle_watts * asleep * (step / _HOUR) / KILO

    times = pd.date_range(start, periods=len(plans), freq=step)
    sites = [server.node for server in servers]
    prices = electricity.prices(sites, times, pd.Timedelta(step))
    intensities = electricity.intensities(sites, times, pd.Timedelta(step)) / KILO
    columns = {}
    for ending, drawn in (("", kwh), ("_always_on", always_on)):
        for name, for_each_kwh in (("kwh", 1.0), ("electricity_cost", prices), ("co2_kg", intensities)):
            columns[name + ending] = (drawn * for_each_kwh).sum(axis=0)
    return EnergyUse(pd.DataFrame(columns, times), tuple(sleeps))


def _sleep_times(
    server: Server, needs: list[tuple[datetime, datetime]], in_use_until: datetime | None, end: datetime
) -> Iterator[SleepTime]:
    """Yield the gaps between the times in which a server is needed, where they are longer than it takes to wake."""
    if not server.can_sleep:
        return
    waking = timedelta(minutes=server.wake_minutes)
    empty_from = in_use_until
    for needed_from, needed_until in sorted(needs):
        if empty_from is None or empty_from < needed_from - waking:
            yield SleepTime(server.id, empty_from, needed_from - waking, needed_from)
        empty_from = max(empty_from or needed_until, needed_until)
    if empty_from is None or empty_from < end:
        yield SleepTime(server.id, empty_from, None, None)


def in_use_until(problem: Problem, plan: Plan | None, time: datetime) -> dict[str, datetime]:
    """Return when each of a plan's servers has drained, if the plan ends at this time."""
    return {
        server: time + timedelta(minutes=max(function.drain_minutes for function in functions))
        for server, functions in functions_by_server(problem, plan or Plan()).items()
    }
