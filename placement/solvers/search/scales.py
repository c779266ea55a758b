"""The sizes of things in one problem."""

from dataclasses import dataclass

import numpy as np

from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.tables import Tables
from placement.solvers.search.removal import LARGEST_BUNDLE

_PEAK_STEP = 0.04  # one demand moves a smooth maximum by about this much of its own share
_PRICE_STEPS = 0.3, 0.1  # two plans near each other differ by about this much of one link's or function's price
_LEAST_PART = 1e-4  # of a server, that one demand takes


@dataclass(frozen=True, slots=True)
class Scales:
    """The sizes of things in one problem, from which temperatures and penalties follow."""

    least_step: float  # a typical change in the term that weighs least, rejection aside
    step: float  # in the one that weighs most
    rejection: float
    rent: float  # one demand's part of what it costs to keep a server or a much-used instance running
    item: Array  # (rows,): the share of each that a typical demand takes
    part: Array  # (servers,): the same, of the resource of which each is shortest
    usual_item: float

    @classmethod
    def of(cls, tables: Tables, scale: Array, slack: float = 0.0) -> "Scales":
        """`slack` is the least gain that matters, where costs change smoothly with the loads."""
        costs = tables.costs[0]
        links = len(tables.graph.links)
        servers = tables.graph.servers
        rate = float(tables.demands["rate"].mean())
        sizes = tables.services["end_demand"] - tables.services["first_demand"]
        sharers = np.where(sizes > LARGEST_BUNDLE, sizes, 1)[tables.slots["service"], None]  # of one overhead
        need = (tables.needs["load"] * rate + tables.needs["overhead"] / sharers).sum(axis=0) / max(1, len(sharers))
        item = np.minimum(1.0, np.concatenate([np.full(links, rate), np.tile(need, len(servers))]) * scale)
        # What many demands share, a move changes by about one demand's part of it.
        part = np.maximum(item[links:].reshape(len(servers), len(need)).max(axis=1, initial=0.0), _LEAST_PART)
        shared = np.median(sizes[tables.demands["service"]]) > LARGEST_BUNDLE
        rent = typical(part * (servers["fixed_cost"] + shared * _instance_costs(tables)))
        steps = [
            (costs["migrations"] + costs["move"]) * bool(len(tables.previous)),
            costs["replications"],
            costs["cloud"] * servers["cloud"].any(),
            costs["hops"],
            costs["nodes"],
            rent,
            *(step * price for price in _prices(tables, typical(part) if shared else 1.0) for step in _PRICE_STEPS),
            costs["max_link"] * typical(item[:links]) * _PEAK_STEP,
            costs["max_server"] * typical(item[links:]) * _PEAK_STEP,
            slack,
        ]
        binding = np.r_[item[:links], part[part > _LEAST_PART]]
        rejection = typical(tables.demands["rejection_cost"]) or 1.0
        steps = [float(step) for step in steps if step > 0] or [rejection]
        return cls(min(steps), max(steps), rejection, rent, item, part, typical(binding))


def typical(shares: Array) -> float:
    return float(np.median(shares[shares > 0])) if shares.any() else 0.0


def typical_price(tables: Tables) -> float:
    """Of one hop or one function, by the dearest of the priced terms. It is 0 only if they all are."""
    return max(_prices(tables))


def _instance_costs(tables: Tables) -> Array:
    """(servers,): of one more instance that carries nothing."""
    costs = tables.costs[0]
    overhead = tables.needs["overhead"].max(axis=0, initial=0.0)
    return costs["replications"] + costs["cloud"] * tables.graph.servers["cloud"] + tables.graph.fees @ overhead


def _prices(tables: Tables, part: float = 1.0) -> list[float]:
    """`part` is the share of an instance's overhead that one demand answers for."""
    links = tables.graph.links
    slots = tables.slots
    rate = float(tables.demands["rate"].mean()) or 1.0
    uses = (tables.needs["load"] * rate + part * tables.needs["overhead"]).max(axis=0, initial=0.0)
    duration = typical(tables.services["duration"]) or 1.0
    curves = tables.curves
    first_hop = curves["constant"] + curves["scale"] * curves["base"] + curves["linear"] + curves["root"]
    return [
        rate * typical(duration * links["price"] + links["risk"]),
        duration * typical(tables.graph.fees @ uses),
        rate * typical(slots["price"]),
        typical(slots["deploy_cost"]),
        typical(curves["weight"] * np.where(first_hop > 0, first_hop, np.abs(curves["scale"]))),
    ]
