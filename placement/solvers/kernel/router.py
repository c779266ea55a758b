"""One request for a route, and the space to answer it."""

from typing import NamedTuple

import numpy as np

from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Array, Record, Table, helper, table
from placement.solvers.kernel.scenarios import ScenarioLoads, no_cases
from placement.solvers.kernel.tables import Tables

MOST_BANS = 32
UNKNOWN = -1.0  # an offer's risk, until a walk reaches it


class Router(NamedTuple):
    request: Table  # (1,)
    rates: Array  # (legs,)
    gains: Array  # (legs,): the same for each Mbit/s that the request brings
    needs: Table  # (positions, resources): load at this rate, and overhead; for the cases, per_rate and fixed
    switching_on: Array  # (servers,): the price of running anything there, paid once by a walk; inf forbids
    visited: Array  # (servers,), to work in
    offers: Table  # (positions, servers): price (inf forbids), whether the overhead is still to pay, and risk
    quotes: Table  # (positions, servers): the price and the delay from which `larac` makes offers
    bans: Table  # the links that a leg may not cross
    labels: Table  # (legs, stations); a station is a node, or a place on a given path
    stops: Array  # the nodes that have a server or allow transit, and room for the request's two ends
    link_cost: Array
    priced: Array  # (nodes,): whether `link_cost` is up to date for the links that leave each
    pending: Array  # (rows,)
    queue: Array
    walk: Array  # the answer; request.steps says how long it is
    spare: Array  # another walk
    cases: ScenarioLoads


def router_for(tables: Tables, cases: ScenarioLoads | None = None) -> Router:
    lengths = tables.segments["end_slot"] - tables.segments["first_slot"]
    return new_router(tables.graph, int(lengths.max(initial=0)), cases)


def new_router(graph: Graph, length: int, cases: ScenarioLoads | None = None) -> Router:
    """For chains of up to `length` functions."""
    stations = max(len(graph.nodes), int(np.diff(graph.path_start).max(initial=0)) + 1)
    # start: cost on entering the layer through `server`, after a leg from `parent` that ended on the link `via`.
    # cost: on arriving, by `link`, on a leg from `origin`.
    links = dict.fromkeys(("server", "parent", "via", "link", "origin"), int)
    request = table(
        1,
        length=int,  # of the chain
        steps=int,  # of the answer
        hop_price=float,
        delay_price=float,  # for each ms
        duration=float,  # multiplies the links' prices
        strictness=float,  # see `load_prices`, also for sharpness
        sharpness=int,
        bans=int,  # how many are in force
        least_rate=float,  # of any leg
        least_offers=float,  # at most the sum of each position's lowest offer
        distinct=bool,  # whether each function needs a node of its own
        forgetful=bool,  # whether a label ignores what its earlier functions put on a server
    )
    return Router(
        request,
        np.zeros(length + 1),
        np.zeros(length + 1),
        table((length, graph.fees.shape[1]), load=float, overhead=float, per_rate=float, fixed=float),
        np.zeros(len(graph.servers)),
        np.zeros(len(graph.servers), np.bool_),
        table((length, len(graph.servers)), price=float, fresh=bool, risk=float),
        table((length, len(graph.servers)), price=float, delay=float),
        table(MOST_BANS, leg=int, link=int),
        table((length + 1, stations), start=float, cost=float, **links, queued=bool),
        np.r_[np.flatnonzero(graph.nodes["inner"]), 0, 0],
        np.zeros(max(len(graph.links), stations)),
        np.zeros(len(graph.nodes), np.bool_),
        np.zeros(len(graph.links) + graph.fees.size),
        np.zeros(stations + 1, np.int32),
        np.zeros((length + 1) * (stations + 1), np.int32),
        np.zeros((length + 1) * (stations + 1), np.int32),
        cases or no_cases(),
    )


@helper
def describe(tables: Tables, router: Router, owner: int, segment: Record, rate: float, overhead_share: float) -> None:
    """Ask for a route along a segment of a service at this rate.

    The caller then makes the offers, and adds any negative ones to `least_offers`.
    """
    request = router.request[0]
    request.length = segment.end_slot - segment.first_slot
    request.least_rate = rate
    request.least_offers = 0.0
    request.duration = tables.services[owner].duration
    request.distinct = tables.services[owner].distinct
    for leg in range(request.length + 1):
        router.gains[leg] = tables.legs[segment.first_leg + leg].gain
        router.rates[leg] = rate * router.gains[leg]
        request.least_rate = min(request.least_rate, router.rates[leg])
    for position in range(request.length):
        slot = segment.first_slot + position
        for server in range(len(router.visited) if len(router.cases.hours) else 0):
            router.offers[position, server].risk = UNKNOWN
        for resource in range(tables.needs.shape[1]):
            need = tables.needs[slot, resource]
            asked = router.needs[position, resource]
            asked.load = need.load * rate * tables.slots[slot].gain
            asked.overhead = need.overhead * overhead_share
            asked.per_rate = need.per_rate
            asked.fixed = need.overhead if tables.slots[slot].pool < 0 else 0.0


@helper
def amount_of(need: Record, offer: Record) -> float:
    return need.load + need.overhead if offer.fresh else need.load


@helper
def charge(graph: Graph, router: Router, load: Array) -> None:
    """Add what the router's walk puts on each row to `load`."""
    position = 0
    for step in router.walk[: router.request[0].steps]:
        if step >= 0:
            load[step] += router.rates[position]
            for relay in graph.relays[graph.links[step].first_relay : graph.links[step].end_relay]:
                load[relay.row] += router.rates[position] * relay.amount
            continue
        for resource in range(router.needs.shape[1]):
            amount = amount_of(router.needs[position, resource], router.offers[position, ~step])
            load[graph.servers[~step].first_row + resource] += amount
        position += 1
