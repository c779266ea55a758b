"""Describe traffic that is not known yet, and turn that into the scenario loads of the kernel."""

from collections import defaultdict
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from placement.errors import PlacementError, require_amounts
from placement.model.function import Pool
from placement.model.plan import Plan, PoolId
from placement.model.problem import Problem
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import new_rows
from placement.solvers.kernel.scenarios import ScenarioLoads, new_scenario_loads
from placement.solvers.kernel.tables import Tables
from placement.solvers.search.session import Encoding

MOST_SPARES = 1000  # in one pool


@dataclass(frozen=True, slots=True, eq=False)
class Uncertainty:
    """Scenarios of all demands' rates, and the prices of what can go wrong in them.

    Prices are in the unit of the problem's objective.

    Attributes:
        rates: (demands, scenarios), in Mbit/s, in the order of `problem.demand`.
        hours: (scenarios,): for how long each is expected.
        overload: The price of each Mbit/s over capacity, for an hour.
        server_hour: The price of each hour in which a server is overloaded.
        link_hour: The same for a link.
        move: The price of each instance that replaces another. A scale-in is free.
        ramp: The shares of capacity between which the chance of an overload rises from 0 to 1.
        crowding: The price of an hour on a full server or link.
        crowding_from: The share of capacity from which that price grows, with the square of the share above it.
        reroute: What a change of a demand's route must gain.
        least_gain: The share of its cost that a new plan must save, or the current plan stays.

    Raises:
        PlacementError: If the shapes do not match, or an amount is out of range.
    """

    rates: NDArray[np.floating]
    hours: NDArray[np.floating]
    overload: float = 1.0
    server_hour: float = 30.0
    link_hour: float = 0.0
    move: float = 12.0
    ramp: tuple[float, float] = (0.95, 1.05)
    crowding: float = 0.0
    crowding_from: float = 0.6
    reroute: float = 0.5
    least_gain: float = 0.01

    def __post_init__(self) -> None:
        prices = ("overload", "server_hour", "link_hour", "move", "crowding", "reroute", "least_gain")
        require_amounts("The uncertainty", **{name: getattr(self, name) for name in prices})

        rates = np.asarray(self.rates)
        hours = np.asarray(self.hours)
        if rates.ndim != 2 or hours.shape != rates.shape[1:] or not len(hours):
            raise PlacementError(
                f"The scenarios have rates of shape {rates.shape} and hours of shape {hours.shape}. "
                "Give (demands, scenarios) and (scenarios,), with at least one scenario."
            )
        if not all(np.isfinite(values).all() and (values >= 0).all() for values in (rates, hours)):
            raise PlacementError("The scenarios have a rate or hours that are negative or not finite. Give 0 or more.")
        if not 0 <= self.ramp[0] < self.ramp[1]:
            raise PlacementError(f"The ramp is {self.ramp}. Give two rising shares, such as (0.95, 1.05).")
        if not 0 <= self.crowding_from < 1:
            raise PlacementError(f"crowding_from is {self.crowding_from}. Give a share from 0 to below 1.")


def pool_scenarios(problem: Problem, plan: Plan, uncertainty: Uncertainty) -> dict[PoolId, Array]:
    """Return the Mbit/s that enter each pool in use, in each scenario."""
    rates = defaultdict[PoolId, Array](lambda: np.zeros(len(uncertainty.hours)))
    scenarios = dict(zip(problem.demand, uncertainty.rates, strict=True))
    for route in plan.routes:
        service = problem.service[route.service]
        for position in route.pooled:
            gain = route.share * problem.gains(service).intakes[position]
            rates[service.chain[position], route.servers[position]] += gain * scenarios[route.demand]
    return rates


def pool_size_risks(pool: Pool, rates: Array, least: int, also: int, uncertainty: Uncertainty) -> tuple[Array, Array]:
    """Return the sizes of a pool from `least` up to one that is safe, and the expected cost of overload at each.

    Args:
        pool: The size of its instances.
        rates: The Mbit/s that enter it in each scenario.
        least: The smallest size to look at.
        also: A size that is looked at even if a smaller one is safe.
        uncertainty: The hours and the prices.
    """
    low, high = uncertainty.ramp
    enough = max(also, ceil(rates.max() / pool.size / max(0.1, min(1.0, low))))
    sizes = least + np.arange(1 + min(MOST_SPARES, max(0, enough - least)))

    capacity = pool.size * sizes[:, None]
    chance = np.clip((rates / capacity - low) / (high - low), 0, 1)
    hourly = uncertainty.overload * np.maximum(rates - capacity, 0) + uncertainty.server_hour * chance
    return sizes, hourly @ uncertainty.hours


def tabulate_scenarios(uncertainty: Uncertainty, encoding: Encoding) -> ScenarioLoads:
    """Return empty scenario loads with the uncertainty's rates and prices.

    Risk is measured against the whole of each capacity, whatever the rule `fill` says.
    """
    problem = encoding.problem
    tables = encoding.tables
    if len(uncertainty.rates) != len(problem.demand):
        raise PlacementError(
            f"The scenarios have {len(uncertainty.rates)} demands, and the problem has {len(problem.demand)}. "
            "Give one row of rates for each, in the problem's order."
        )
    given = {name: number for number, name in enumerate(problem.demand)}
    rates = np.asarray(uncertainty.rates, float)[[given[name] for name in encoding.index.demands]]

    # A resource that only overheads use is as full in one scenario as in any other, so it has no risk.
    links = len(tables.graph.links)
    capacity = capacities(problem, encoding.index)
    varies = np.r_[np.ones(links, bool), np.tile(tables.needs["per_rate"].any(axis=0), len(tables.graph.servers))]
    varies[tables.graph.relays["row"]] = True
    watched = varies & np.isfinite(capacity)
    syncing = len(tables.services) if tables.slots["sync_ratio"].any() else 0
    scenarios = new_scenario_loads(rates, uncertainty.hours, watched, links=links, syncing_services=syncing)

    rows = scenarios.rows
    scale = new_rows(capacity)["scale"]
    mean_rates = rates @ scenarios.hours / (scenarios.hours.sum() or 1.0)
    rows["scale"] = scale
    rows["per_share"] = uncertainty.overload * _traffic_per_unit(tables, mean_rates) / np.where(scale > 0, scale, 1.0)
    rows["per_hour"][:links] = uncertainty.link_hour
    rows["per_hour"][links:] = uncertainty.server_hour

    curve = scenarios.curve
    low, high = uncertainty.ramp
    curve["ramp_from"] = low
    curve["ramp_slope"] = 1 / (high - low)
    curve["crowding"] = uncertainty.crowding
    curve["crowd_from"] = uncertainty.crowding_from
    curve["crowd_slope"] = 1 / (1 - uncertainty.crowding_from)
    curve["onset"] = min(1.0, low, uncertainty.crowding_from if uncertainty.crowding else 1.0)
    return scenarios


def _traffic_per_unit(tables: Tables, mean_rates: Array) -> Array:
    """Return the Mbit/s that one unit of each row carries, if servers run the usual mix of whole services."""
    rates = np.bincount(tables.demands["service"], mean_rates + 1e-9, len(tables.services))
    overheads = np.where(tables.slots["pool"][:, None] < 0, tables.needs["overhead"], 0.0)
    uses = rates[tables.slots["service"]] @ tables.needs["per_rate"] + overheads.sum(axis=0)
    by_resource = np.divide(rates.sum(), uses, out=np.zeros(len(uses)), where=uses > 0)

    carried = np.r_[np.ones(len(tables.graph.links)), np.tile(by_resource, len(tables.graph.servers))]
    for row, amount in tables.graph.relays[["row", "amount"]].tolist():
        if not carried[row]:  # Only forwarding uses this resource.
            carried[row] = 1 / (amount or 1.0)
    return carried
