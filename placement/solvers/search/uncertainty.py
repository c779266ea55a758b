"""What the search is told about traffic that is not known yet."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placement.errors import PlacementError, require_amounts
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import new_rows
from placement.solvers.kernel.scenarios import ScenarioLoads, new_cases
from placement.solvers.search.encoding import Encoding


@dataclass(frozen=True, slots=True, eq=False)
class Uncertainty:
    """Scenarios of all demands' rates, and the prices of what can go wrong in them."""

    rates: NDArray[np.floating]  # (demands, cases): Mbit/s, in the order of `problem.demand`
    hours: NDArray[np.floating]  # (cases,): for how long each is expected
    overload: float = 1.0  # for each Mbit/s over capacity, an hour
    server_hour: float = 30.0  # for each hour in which a server is overloaded
    link_hour: float = 0.0
    move: float = 12.0  # for each instance that replaces another; a scale-in is free
    ramp: tuple[float, float] = (0.95, 1.05)  # the shares between which the chance of an overload rises from 0 to 1
    crowding: float = 0.0  # an hour, for a full server or link; it grows with the square of the share above the next
    crowding_from: float = 0.6
    reroute: float = 0.5  # what a change of a demand's route must gain
    least_gain: float = 0.01  # the share of its cost that a new plan must save, or the current plan stays

    def __post_init__(self) -> None:
        prices = ("overload", "server_hour", "link_hour", "move", "crowding", "reroute", "least_gain")
        require_amounts("The uncertainty", **{name: getattr(self, name) for name in prices})
        rates = np.asarray(self.rates)
        hours = np.asarray(self.hours)
        if rates.ndim != 2 or hours.shape != rates.shape[1:] or not len(hours):
            raise PlacementError(
                f"The cases have rates of shape {rates.shape} and hours of shape {hours.shape}. "
                "Give (demands, cases) and (cases,), with at least one case."
            )
        if not all(np.isfinite(values).all() and (values >= 0).all() for values in (rates, hours)):
            raise PlacementError("The cases have a rate or hours that are negative or not finite. Give 0 or more.")
        if not 0 <= self.ramp[0] < self.ramp[1]:
            raise PlacementError(f"The ramp is {self.ramp}. Give two rising shares, such as (0.95, 1.05).")
        if not 0 <= self.crowding_from < 1:
            raise PlacementError(f"crowding_from is {self.crowding_from}. Give a share from 0 to below 1.")


def tabulate_cases(uncertainty: Uncertainty, encoding: Encoding) -> ScenarioLoads:
    """Risk is measured against the whole of each capacity, whatever the rule `fill` says."""
    problem = encoding.problem
    tables = encoding.tables
    links = len(encoding.tables.graph.links)
    if len(uncertainty.rates) != len(problem.demand):
        raise PlacementError(
            f"The cases have {len(uncertainty.rates)} demands, and the problem has {len(problem.demand)}. "
            "Give one row of rates for each, in the problem's order."
        )
    given = {name: number for number, name in enumerate(problem.demand)}
    rates = np.asarray(uncertainty.rates, float)[[given[name] for name in encoding.index.demands]]
    capacity = capacities(problem, encoding.index)
    servers = len(tables.graph.servers)
    # A resource that only overheads use is as full in one case as in any other, so it has no risk.
    varies = np.r_[np.ones(links, bool), np.tile(tables.needs["per_rate"].any(axis=0), servers)]
    varies[tables.graph.relays["row"]] = True
    syncing = len(tables.services) if tables.slots["sync_ratio"].any() else 0
    cases = new_cases(rates, uncertainty.hours, varies & np.isfinite(capacity), links=links, syncing_services=syncing)

    rows = cases.rows
    curve = cases.curve
    (low, high) = uncertainty.ramp
    rows["scale"] = scale = new_rows(capacity)["scale"]
    mean = rates @ cases.hours / (cases.hours.sum() or 1.0)
    carried = np.r_[np.ones(links), np.tile(_traffic_per_unit(encoding, mean), servers)]
    for row, amount in tables.graph.relays[["row", "amount"]].tolist():
        carried[row] = carried[row] or 1 / (amount or 1.0)
    rows["per_share"] = uncertainty.overload * carried / np.where(scale > 0, scale, 1.0)
    rows["per_hour"][:links] = uncertainty.link_hour
    rows["per_hour"][links:] = uncertainty.server_hour
    curve["ramp_from"] = low
    curve["ramp_slope"] = 1 / (high - low)
    curve["crowding"] = uncertainty.crowding
    curve["crowd_from"] = uncertainty.crowding_from
    curve["crowd_slope"] = 1 / (1 - uncertainty.crowding_from)
    curve["onset"] = min(1.0, low, uncertainty.crowding_from if uncertainty.crowding else 1.0)
    return cases


def _traffic_per_unit(encoding: Encoding, mean: Array) -> Array:
    """(resources,): the Mbit/s that one unit carries, on a server that runs the usual mix of whole services."""
    tables = encoding.tables
    rates = np.bincount(tables.demands["service"], mean + 1e-9, len(tables.services))
    overheads = np.where(tables.slots["pool"][:, None] < 0, tables.needs["overhead"], 0.0)
    uses = rates[tables.slots["service"]] @ tables.needs["per_rate"] + overheads.sum(axis=0)
    return np.divide(rates.sum(), uses, out=np.zeros(len(uses)), where=uses > 0)
