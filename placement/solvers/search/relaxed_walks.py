"""The compiled part of the lower bound: every demand's cheapest walk, when capacities have prices and no limits."""

from math import inf

import numpy as np

from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined, kernel, table_of
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.load_state import was_host
from placement.solvers.kernel.priced_terms import running_cost
from placement.solvers.kernel.reference import reference
from placement.solvers.kernel.router import Router, charge, describe
from placement.solvers.kernel.routing import cheapest_walk
from placement.solvers.kernel.segments import OWN_END
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import contains

NO_SERVER = -1


def new_visits(tables: Tables) -> Table:
    """One for each demand and function of its chain, demand by demand. A service that branches has none.

    weight    the demand's part of its service's traffic
    kept      the price of using a server that ran the slot before
    away      the price of using any other
    instance  the price of an instance, for the part of one that the demand fills beyond its weight
    refund    what the visit's price may overcharge the others of its service, if this demand is rejected
    server    the server that the last walk used
    was_host  whether that one ran the slot before
    part      the demand's part of an instance there
    """
    demands = tables.demands
    services = tables.services[demands["service"]]
    plain = services["end_segment"] - services["first_segment"] == 1
    lengths = plain * (services["end_slot"] - services["first_slot"])
    demand = np.repeat(np.arange(len(demands)), lengths)
    position = np.arange(len(demand)) - (np.cumsum(lengths) - lengths)[demand]
    zeros = np.zeros(len(demand))
    return table_of(
        slot=(int, services["first_slot"][demand] + position),
        weight=(float, _weights(tables)[demand]),
        server=(int, zeros + NO_SERVER),
        was_host=(bool, zeros),
        **dict.fromkeys(("kept", "away", "instance", "refund", "part"), (float, zeros)),
    )


def _weights(tables: Tables) -> Array:
    """(demands,): each one's part of its service's traffic."""
    rates = tables.demands["rate"]
    owners = tables.demands["service"]
    weights = rates + 1e-9 * (rates.max(initial=0.0) or 1.0)
    parts: Array = weights / np.bincount(owners, weights)[owners]
    return parts


@kernel
def route_all(all_tables: Tables, rows: Table, own_router: Router, visits: Table, load: Array) -> float:
    """The sum of every demand's least costs at the prices of the rows and of their visits.

    Adds the walks' loads to `load`, and notes each visit's server.
    """
    tables = reference(all_tables)
    router = reference(own_router)
    total = 0.0
    request = router.request[0]
    visit = 0
    request.hop_price = tables.costs[0].hops
    request.forgetful = True
    for demand in tables.demands:
        service = tables.services[demand.service]
        if service.end_segment - service.first_segment > 1:
            continue
        segment = tables.segments[service.first_segment]
        own = visits[visit:]
        length = service.end_slot - service.first_slot
        visit += length
        describe(tables, router, demand.service, segment, demand.rate, own[0].weight if length else 1.0)
        request.distinct = False
        rejection = demand.rejection_cost
        for position in range(length):
            _make_offers(tables, rows, router, demand, own[position], position)
            rejection -= own[position].refund
            own[position].server = NO_SERVER
        source = demand.source if segment.start == OWN_END else segment.start
        target = demand.target if segment.end == OWN_END else segment.end
        cost = cheapest_walk(tables.graph, rows, router, demand, source, target)
        total += min(cost, rejection)
        if cost < rejection:
            charge(tables.graph, router, load)
            _note_servers(tables, rows, router, own)
    return total


@helper
def _note_servers(tables: Tables, rows: Table, router: Router, visits: Table) -> None:
    position = 0
    for step in router.walk[: router.request[0].steps]:
        if step < 0:
            visit = visits[position]
            filled = _part_of_instance(tables, rows, router, visit.slot, position, ~step)
            visit.server, visit.part = ~step, max(visit.weight, filled)
            visit.was_host = was_host(tables.previous, tables.slots[visit.slot], ~step)
            position += 1


@helper
def _make_offers(tables: Tables, rows: Table, router: Router, demand: Record, visit: Record, position: int) -> None:
    """The demand's share of the least that its service pays for the slot, if the demand uses each server for it."""
    costs = tables.costs[0]
    slot = visit.slot
    spec = tables.slots[visit.slot]
    service = tables.services[demand.service]
    rate = demand.rate * spec.gain
    factor = service.sla * service.duration
    servers = tables.graph.servers
    offers = router.offers[position]
    allowed = tables.allowed[slot]
    previous = tables.previous[spec.first_previous : spec.end_previous]
    for server in tables.reach[demand.first_reach : demand.end_reach]:
        offer = offers[server]
        filled = _part_of_instance(tables, rows, router, slot, position, server)
        if filled == inf or not allowed[servers[server].kind]:
            offer.price = inf
        elif spec.pool >= 0:
            offer.price = running_cost(tables, slot, server, rate, 0, 1.0)
            offer.fresh = False
        else:
            # No instance carries more than its whole service, or more than its server holds.
            part = max(visit.weight, filled)
            price = visit.kept if contains(previous, server) else visit.away
            price += (part - visit.weight) * visit.instance + part * costs.cloud * servers[server].cloud
            if costs.priced:
                price += running_cost(tables, slot, server, rate, 0, factor)
                price += part * running_cost(tables, slot, server, 0.0, 1, factor)
            offer.price = price
            offer.fresh = True


@inlined
def _part_of_instance(tables: Tables, rows: Table, router: Router, slot: int, position: int, server: int) -> float:
    """The demand's part of the most traffic that an instance on this server can carry, or inf if it does not fit."""
    part = 0.0
    first_row = tables.graph.servers[server].first_row
    for resource in range(tables.needs.shape[1]):
        scale = rows[first_row + resource].scale
        load = router.needs[position, resource].load * scale
        room = FULL + 1e-6 - tables.needs[slot, resource].overhead * scale
        if load > room:
            return inf
        if load > part * room:
            part = load / room
    return part
