"""Measure the sizes of a problem's costs and loads, and set an annealer's penalties by them."""

from dataclasses import dataclass

import numpy as np

from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.tables import Tables
from placement.solvers.search.annealer import LARGEST_BUNDLE, Annealer

SHARPNESS = (3, 5)  # of the smooth maxima, from the start of a cycle to its end: from the 8-norm to the 32-norm
SWITCHING_SHARE = (0.1, 4.0)  # the least and the most demands routed by switching servers, for each that others route

_PEAK_STEP = 0.04  # one demand shifts a smooth maximum by about this much of its own share
_PRICE_STEPS = (0.3, 0.1)  # two plans near each other differ by about this much of one link's or function's price
_LEAST_PART = 1e-4  # of a server, that one demand takes

_LEAST_EXCESS = 0.005  # of the first penalty for an overload
_RENT_FLOOR = 1.3  # times the rent: to overload a server is never cheaper than to switch on another
_LEAST_OVERLOAD = 0.3  # that a penalty charges for, in typical demands
_LEAST_RENTED_OVERLOAD = 0.05  # the same where there is rent
_FIRST_URGENCY = 0.1  # in steps of the objective
_LEAST_PENALTY = 0.05  # for lateness or a quota, in steps of the objective
_TIE = 1e-5  # of the least step
_SWITCHING_HEAT = 25.0  # times the temperature: a switch of servers is judged before the plan has settled round it


@dataclass(frozen=True, slots=True)
class Scales:
    """The sizes of things in one problem, from which temperatures and penalties follow.

    Attributes:
        least_step: A typical change in the term that weighs least, rejection aside.
        step: A typical change in the term that weighs most.
        rejection: The typical cost of rejecting a demand.
        rent: One demand's part of what it costs to keep a server or a much-used instance running.
        item: (rows,): the share of each that a typical demand takes.
        part: (servers,): the same, of the resource of which each is shortest.
        usual_item: The typical one of those shares.
    """

    least_step: float
    step: float
    rejection: float
    rent: float
    item: Array
    part: Array
    usual_item: float

    @classmethod
    def of(cls, tables: Tables, scale: Array, slack: float = 0.0) -> "Scales":
        """Measure a problem whose rows have this `scale`, the share for each unit of load.

        `slack` is the least gain that matters, where costs change smoothly with the loads.
        """
        costs = tables.costs[0]
        links = len(tables.graph.links)
        servers = tables.graph.servers

        rate = float(tables.demands["rate"].mean())
        sizes = tables.services["end_demand"] - tables.services["first_demand"]
        sharers = np.where(sizes > LARGEST_BUNDLE, sizes, 1)[tables.slots["service"], None]  # of one overhead
        need = (tables.needs["load"] * rate + tables.needs["overhead"] / sharers).sum(axis=0) / max(1, len(sharers))
        item = np.minimum(1.0, np.concatenate([np.full(links, rate), np.tile(need, len(servers))]) * scale)

        # What many demands share, an iteration changes by about one demand's part of it.
        part = np.maximum(item[links:].reshape(len(servers), len(need)).max(axis=1, initial=0.0), _LEAST_PART)
        shared = np.median(sizes[tables.demands["service"]]) > LARGEST_BUNDLE
        rent = _typical(part * (servers["fixed_cost"] + shared * _instance_costs(tables)))

        prices = _prices(tables, _typical(part) if shared else 1.0)
        steps = [
            (costs["migrations"] + costs["move"] + _typical(tables.slots["move_price"])) * bool(len(tables.previous)),
            costs["replications"],
            costs["cloud"] * servers["cloud"].any(),
            costs["hops"],
            costs["nodes"],
            rent,
            *(step * price for price in prices for step in _PRICE_STEPS),
            costs["max_link"] * _typical(item[:links]) * _PEAK_STEP,
            costs["max_server"] * _typical(item[links:]) * _PEAK_STEP,
            slack,
        ]
        binding = np.r_[item[:links], part[part > _LEAST_PART]]
        rejection = _typical(tables.demands["rejection_cost"]) or 1.0
        steps = [float(step) for step in steps if step > 0]
        if not steps:
            steps = [rejection]
        return cls(min(steps), max(steps), rejection, rent, item, part, _typical(binding))


def reset_penalties(annealer: Annealer, scales: Scales, step: float) -> None:
    """Set the penalties for a new cycle, so that overloading a row by one typical demand costs about `step`."""
    tables = annealer.tables
    state = annealer.state
    rows = annealer.load_state.rows
    settled = state["settled"][0]

    hard = ~rows["soft"]
    excess = step / (scales.usual_item or 1.0)
    rent = np.r_[np.zeros(len(tables.graph.links)), np.repeat(scales.rent / scales.part, tables.needs.shape[1])]
    annealer.least_excess[:] = np.maximum(_LEAST_EXCESS * excess, 0.0 if settled else _RENT_FLOOR * rent)
    rows["excess"][hard] = np.maximum(excess, annealer.least_excess)[hard]
    rows["step"][hard] = (np.where(rent > 0, _LEAST_RENTED_OVERLOAD, _LEAST_OVERLOAD) * scales.item)[hard]
    rows["price"] = 0.0

    annealer.load_state.services["urgency"] = _FIRST_URGENCY * step
    annealer.load_state.quotas["price"] = step
    state["least_urgency"] = _LEAST_PENALTY * step
    state["least_quota_price"] = _LEAST_PENALTY * step
    state["tie"] = _TIE * min(scales.least_step, scales.rejection)
    state["iterations"] = 0
    annealer.router.request["sharpness"] = SHARPNESS[0]

    annealer.room[:] = 1 / scales.part
    state["switching_share"] = SWITCHING_SHARE[1] if scales.rent and not settled else 0.0
    state["switching_heat"] = _SWITCHING_HEAT
    state["rented"] = bool(scales.rent or tables.costs[0]["fixed_costs"])
    state["switches_tried"] = state["switches_gained"] = state["credit"] = 0


def typical_price(tables: Tables) -> float:
    """Return the price of one hop or one function, by the dearest priced term. It is 0 only if they all are."""
    return max(_prices(tables))


def _typical(values: Array) -> float:
    """Return the median of the positive values, or 0."""
    return float(np.median(values[values > 0])) if values.any() else 0.0


def _instance_costs(tables: Tables) -> Array:
    """Return, for each server, the cost of one more instance that carries nothing."""
    costs = tables.costs[0]
    overhead = tables.needs["overhead"].max(axis=0, initial=0.0)
    return costs["replications"] + costs["cloud"] * tables.graph.servers["cloud"] + tables.graph.fees @ overhead


def _prices(tables: Tables, part: float = 1.0) -> list[float]:
    """Return what each priced term typically charges for one hop or one function.

    `part` is the share of an instance's overhead that one demand answers for.
    """
    links = tables.graph.links
    slots = tables.slots
    rate = float(tables.demands["rate"].mean()) or 1.0
    uses = (tables.needs["load"] * rate + part * tables.needs["overhead"]).max(axis=0, initial=0.0)
    duration = _typical(tables.services["duration"]) or 1.0
    curves = tables.curves
    first_hop = curves["constant"] + curves["scale"] * curves["base"] + curves["linear"] + curves["root"]
    return [
        rate * _typical(duration * links["price"] + links["risk"]),
        duration * _typical(tables.graph.fees @ uses),
        rate * _typical(slots["price"]),
        _typical(slots["deploy_cost"]),
        _typical(np.r_[slots["move_price"], slots["start_price"], slots["stop_price"]]),
        float(tables.costs[0]["reroute"]),
        _typical(curves["weight"] * np.where(first_hop > 0, first_hop, np.abs(curves["scale"]))),
    ]
