"""Bound the objective from below, by Lagrangian relaxation of every capacity and count.

With limits priced instead of enforced, and each instance's fixed cost shared among its service's demands by their
rates, every demand is one shortest path. Any prices give a valid bound, and a subgradient ascent looks for the best.
Left out, which can only lower the bound: delay limits, sync traffic, distinct nodes, the term `nodes`, distance costs,
pooled instances, and services that need more than one path. A server's fixed cost is paid by the share that is used.

`LagrangianRelaxation` is the ascent, `_CountPricing` turns the prices of counts into those of single visits, and the
kernel `route_all` finds the shortest paths.
"""

from fractions import Fraction
from math import ceil, gcd, inf

import numpy as np

from placement.model.problem import COUNTED_TERMS
from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined, kernel, table_of
from placement.solvers.kernel.load_prices import FULL, close_when_full, new_rows
from placement.solvers.kernel.load_state import was_host
from placement.solvers.kernel.priced_terms import running_cost
from placement.solvers.kernel.reference import reference
from placement.solvers.kernel.router import Router, add_walk_load, router_for, set_request
from placement.solvers.kernel.routing import cheapest_walk
from placement.solvers.kernel.segments import OWN_END
from placement.solvers.kernel.tables import MOVES, Tables
from placement.solvers.kernel.walks import contains
from placement.solvers.search.scales import Scales, typical_price

_NO_SERVER = -1

_FIRST_STEP = 0.08  # of what a typical demand would pay for a limit
_OWN_STEP = 0.04  # of a price itself
_OWN_STEP_IN_MAXIMUM = 0.2
_MEAN_MEMORY = 0.8  # of the mean slope
_SQUARE_MEMORY = 0.95  # of its mean square
_PACE_AFTER_GAIN = 1.06  # factors on all steps
_PACE_AFTER_LOSS = 0.945
_LEAP_EVERY = 12  # steps
_PACE_AFTER_LEAP = 0.1  # at least
_SETTLED = 1e-3  # the pace at which the ascent ends


class LagrangianRelaxation:
    """The subgradient ascent to good prices. `improve` may be called again and again.

    Each price steps by the mean of its own slope over that slope's spread, as in Adam. A limit that is broken a little
    then gains its price as quickly as one that is broken much.

    The prices are one array in three parts: of the whole of each capacity, of each row's part in a maximum, and of one
    of each count.
    """

    def __init__(self, tables: Tables, capacity: Array) -> None:
        """Start with no capacity priced. `capacity` has the shape (rows,)."""
        links = len(tables.graph.links)
        rows = len(capacity)
        self._tables = tables
        self._rows = new_rows(capacity)
        self._router = router_for(tables)
        # A link that a demand would overload alone is closed to it. Servers are closed by their offers.
        close_when_full(self._rows[:links])
        self._router.request["strictness"] = 1.0

        scale = self._rows["scale"]
        self._counts = _CountPricing(tables, scale)
        self._rent = _rent(tables, scale)
        self._unit = objective_unit(tables)
        counted = np.isfinite(self._counts.limits)
        self._limits = np.r_[scale > 0, np.zeros(rows), np.where(counted, self._counts.limits, 0.0)]
        self._prices = np.zeros_like(self._limits)
        self._best_prices = np.zeros_like(self._limits)

        self._links_and_servers = (np.arange(links), np.arange(links, rows))
        self._maxima = []  # for each: where its rows' prices are, and its weight
        for own_rows, term in zip(self._links_and_servers, ("max_link", "max_server"), strict=True):
            weight = tables.costs[0][term]
            parts = rows + own_rows[scale[own_rows] > 0]
            if weight and len(parts):
                self._maxima.append((parts, weight))
                self._prices[parts] = weight / len(parts)

        scales = Scales.of(tables, scale)
        capacity_value = scales.step / np.maximum(scales.item, scales.usual_item or 1.0)
        typical_prices = np.r_[capacity_value * (scale > 0), np.zeros(rows), scales.step * counted]
        self._steps = _FIRST_STEP * (typical_prices + self._prices)
        self._growth = np.where(self._prices > 0, _OWN_STEP_IN_MAXIMUM, _OWN_STEP)
        self._mean = np.zeros_like(self._limits)
        self._square = np.zeros_like(self._limits)
        self._value = -inf
        self._pace = 1.0
        self._leap_due = False
        self.iterations = 0

    @property
    def bound(self) -> float:
        """The best bound so far, which is safe from rounding errors."""
        rounding = 1e-12 * (abs(self._value) + self._best_prices @ self._limits)
        return rounded_up(max(0.0, self._value - rounding), self._unit)

    @property
    def row_prices(self) -> Array:
        """The best prices so far, each for the whole of a row's capacity."""
        return self._best_prices[: len(self._rows)]

    @property
    def converged(self) -> bool:
        """Whether further steps would hardly change the prices."""
        return self._pace < _SETTLED

    def improve(self) -> None:
        """Try one more set of prices."""
        if self._leap_due:
            self._leap()
            return
        gained, use = self._try(self._prices)
        self._pace = min(1.0, self._pace * (_PACE_AFTER_GAIN if gained else _PACE_AFTER_LOSS))
        self.iterations += 1
        self._step(use)
        self._leap_due = self.iterations % _LEAP_EVERY == 0

    def _leap(self) -> None:
        """Double all links' or all servers' prices while that gains: where not all demands fit, they must rise far."""
        rows = self._links_and_servers[self.iterations // _LEAP_EVERY % 2]
        prices = self._best_prices.copy()
        prices[rows] += prices[rows] + prices[len(self._rows) + rows] + self._steps[rows]
        self._leap_due, _ = self._try(prices)
        if self._leap_due:
            self._prices = prices
            self._pace = max(self._pace, _PACE_AFTER_LEAP)

    def _try(self, prices: Array) -> tuple[bool, Array]:
        """Return whether these prices raise the bound, and how much their walks use of what each price is for."""
        rows = len(self._rows)
        capacity_prices, peak_prices, count_prices = np.split(prices, [rows, 2 * rows])
        self._rows["price"] = capacity_prices + peak_prices + self._rent
        self._counts.set_prices(count_prices)

        load = np.zeros(rows)
        value = route_all(self._tables, self._rows, self._router, self._counts.visits, load)
        value -= prices @ self._limits
        gained = value > self._value + 1e-7 * abs(value)
        shares = load * self._rows["scale"]
        if value > self._value:
            self._value = value
            self._best_prices = prices.copy()
        return gained, np.r_[shares, shares, self._counts.use()]

    def _step(self, use: Array) -> None:
        """Raise the price of each limit that this use passes, and lower the others."""
        slope = (use - self._limits) * (self._steps > 0)
        # A maximum is at least any weighted mean of its rows. So they share its weight, and the fuller ones gain.
        for parts, weight in self._maxima:
            slope[parts] -= self._prices[parts] @ use[parts] / weight

        self._mean += (1 - _MEAN_MEMORY) * (slope - self._mean)
        self._square += (1 - _SQUARE_MEMORY) * (slope**2 - self._square)
        mean = self._mean / (1 - _MEAN_MEMORY**self.iterations)
        spread = np.sqrt(self._square / (1 - _SQUARE_MEMORY**self.iterations)) + 1e-9
        steps = self._pace * (self._steps + self._growth * self._prices)
        self._prices = np.maximum(0.0, self._prices + steps * mean / spread)

        for parts, weight in self._maxima:
            shares = self._prices[parts] + 1e-12 * weight
            self._prices[parts] = weight * shares / shares.sum()


def rounded_up(bound: float, unit: float) -> float:
    """Raise a lower bound to the next multiple of `unit`, which is the next value that an objective can have."""
    return ceil(bound / unit - 1e-9) * unit if unit else bound


def objective_unit(tables: Tables) -> float:
    """Return a number of which every plan's objective is a whole multiple, or 0 if there is none."""
    costs = tables.costs[0]
    if costs["max_link"] or costs["max_server"] or typical_price(tables):
        return 0.0
    amounts = {costs[term] for term in COUNTED_TERMS if term != "rejected"}
    amounts.update(tables.demands["rejection_cost"], tables.graph.servers["fixed_cost"])
    millionths = [Fraction(repr(float(amount))) * 10**6 for amount in amounts]
    if any(amount.denominator > 1 for amount in millionths):
        return 0.0
    return gcd(*map(int, millionths)) / 10**6


def _rent(tables: Tables, scale: Array) -> Array:
    """Return each row's rent: a server's fixed cost is the price of the resource of which it is shortest."""
    servers = tables.graph.servers
    rent = np.zeros(len(scale))
    if tables.needs.size and len(servers):
        rates = np.bincount(tables.demands["service"], tables.demands["rate"], len(tables.services))
        uses = rates[tables.slots["service"]] @ tables.needs["per_rate"] + tables.needs["overhead"].sum(axis=0)
        shares = scale[len(tables.graph.links) :].reshape(len(servers), -1) * uses
        rent[servers["first_row"] + shares.argmax(axis=1)] = servers["fixed_cost"]
    return rent


# Migrations, replicas and counts


class _CountPricing:
    """What the bound charges for migrations and replicas, and the counts that it prices beside the capacities.

    A slot costs at least what any one demand's choice of server implies. Its demands share that by their rates.

    Priced capacities alone would let a server that is 5% over shed a twentieth of an instance. So each server has a
    count too, of how many of its previous instances can stay whole. `max_moves` and each `max_instances` follow those.
    """

    def __init__(self, tables: Tables, scale: Array) -> None:
        """Find the limit of each count. `scale` is each row's share for a unit of load."""
        self._tables = tables
        self.visits = new_visits(tables)
        slots = tables.slots
        owners = tables.services[slots["service"]]
        sizes = _whole_sizes(tables)

        # A slot's home is its one previous server, if it had just one.
        self._siblings = owners["end_demand"] - owners["first_demand"] - 1
        one_path = owners["end_segment"] - owners["first_segment"] == 1
        at_home = (slots["previous_count"] == 1) & (slots["end_previous"] - slots["first_previous"] == 1)
        at_home &= one_path & (self._siblings >= 0)
        self._home = np.full(len(slots), _NO_SERVER)
        self._home[at_home] = tables.previous[slots["first_previous"][at_home]]

        # A slot can leave in part for the price of a replica, or for nothing if it has one anyway.
        splitting = tables.costs[0]["replications"] * (slots["min_instances"] == 1)
        self._dearest_stay = np.where(slots["replicable"] & (self._siblings > 0), splitting, inf)

        # A new slot that is too large for some server may need replicas that nothing else accounts for.
        servers = tables.graph.servers
        tightest = scale[len(tables.graph.links) :].reshape(len(servers), sizes.shape[1]).max(axis=0, initial=0.0)
        new = (slots["previous_count"] == 0) & (slots["min_instances"] == 1) & (slots["pool"] < 0)
        self._outgrowing = tables.costs[0]["replications"] * (new & (sizes * tightest > 1).any(axis=1))

        self.limits = np.concatenate([_most_staying(tables, self._home, sizes, scale), tables.quotas])  # inf for none
        self._stay = np.zeros(len(slots))
        self._moving = np.zeros(len(slots), bool)

    def set_prices(self, prices: Array) -> None:
        """Price every visit, from the price of one of each count."""
        slots = self._tables.slots
        visits = self.visits
        servers = len(self._tables.graph.servers)
        stay = np.append(prices[:servers], 0.0)
        quotas = prices[servers:]

        self._stay = np.minimum(stay[self._home], self._dearest_stay)
        kept, _ = self._least_change(np.maximum(slots["previous_count"] - 1, 0), 0.0)
        away, self._moving = self._least_change(slots["previous_count"], quotas[MOVES])
        licence = np.where(slots["quota"] >= 0, quotas[slots["quota"]], 0.0)

        slot = visits["slot"]
        weight = visits["weight"]
        licences = licence * slots["min_instances"]
        visits["kept"] = weight * (kept + self._stay + licences)[slot]
        visits["away"] = weight * (away + licences)[slot]
        visits["instance"] = (self._outgrowing + licence * (slots["min_instances"] == 1))[slot]
        visits["refund"] = (self._siblings > 0)[slot] * (self._stay[slot] + weight * self._outgrowing[slot])

    def use(self) -> Array:
        """Return how much of each count the last walks use."""
        slots = self._tables.slots
        visits = self.visits
        servers = len(self._tables.graph.servers)
        slot = visits["slot"]
        weight = visits["weight"]
        served = visits["server"] != _NO_SERVER
        kept = served & visits["was_host"]

        # Where staying is as dear as it may be, a higher price would change nothing.
        staying = kept & (self._home >= 0)[slot] & (self._stay < self._dearest_stay)[slot]
        stayers = np.bincount(visits["server"][staying], weight[staying], servers)

        least = slots["min_instances"][slot]
        licensed = served & (slots["quota"] >= 0)[slot] & (slots["pool"] < 0)[slot]
        instances = np.where(least == 1, visits["part"], least * weight)
        quotas = np.zeros(len(self._tables.quotas))
        np.add.at(quotas, slots["quota"][slot][licensed], instances[licensed])
        quotas[MOVES] = weight[served & ~kept & self._moving[slot]].sum()
        return np.concatenate([stayers, quotas])

    def _least_change(self, missed: Array, move_price: float) -> tuple[Array, Array]:
        """Return each slot's least cost if a demand's server misses this many previous ones, and whether it moves."""
        slots = self._tables.slots
        costs = self._tables.costs[0]
        fewest = np.maximum(slots["min_instances"] - 1, slots["pinned"] * missed)
        # Each other demand, or standby, may keep one more previous instance open: a replica in place of a migration.
        others = slots["replicable"] * np.where(slots["standby_line"] < 0, self._siblings, missed)
        options = np.array([fewest, np.maximum(fewest, np.minimum(missed, others))])

        gone = np.maximum(missed - options, 0)
        prices = costs["replications"] * options + costs["migrations"] * gone + move_price * (gone > 0)
        least = np.where(slots["replicable"] | (fewest == 0), prices.min(axis=0), inf)
        return least, np.where(prices[0] < prices[1], gone[0], gone[1]) > 0


def _whole_sizes(tables: Tables) -> Array:
    """Return the load of one instance that carries its whole service, of shape (slots, resources)."""
    rates = np.bincount(tables.demands["service"], tables.demands["rate"], len(tables.services))
    sizes: Array = rates[tables.slots["service"], None] * tables.needs["per_rate"] + tables.needs["overhead"]
    return sizes


def _most_staying(tables: Tables, home: Array, sizes: Array, scale: Array) -> Array:
    """Return how many of the slots at home on each server can keep all their traffic there, or inf if all can."""
    most = np.full(len(tables.graph.servers), inf)
    for server in np.unique(home[home >= 0]):
        own = sizes[home == server]
        first = tables.graph.servers["first_row"][server]
        shares = np.sort(own, axis=0).cumsum(axis=0) * scale[first : first + sizes.shape[1]]
        fitting = (shares <= FULL + 1e-6).all(axis=1).sum()
        if fitting < len(own):
            most[server] = fitting
    return most


# Every demand's cheapest walk, when capacities have prices and no limits


def new_visits(tables: Tables) -> Table:
    """Return a *visit* for each demand and function of its chain, demand by demand. A service that branches has none.

    slot      the function's slot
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
        server=(int, zeros + _NO_SERVER),
        was_host=(bool, zeros),
        **dict.fromkeys(("kept", "away", "instance", "refund", "part"), (float, zeros)),
    )


def _weights(tables: Tables) -> Array:
    """Return each demand's part of its service's traffic."""
    rates = tables.demands["rate"]
    owners = tables.demands["service"]
    weights = rates + 1e-9 * (rates.max(initial=0.0) or 1.0)
    parts: Array = weights / np.bincount(owners, weights)[owners]
    return parts


@kernel
def route_all(all_tables: Tables, rows: Table, own_router: Router, visits: Table, load: Array) -> float:
    """Return the sum of every demand's least cost, at the prices of the rows and of its visits.

    Adds the walks' loads to `load`, and notes each visit's server.
    """
    tables = reference(all_tables)
    router = reference(own_router)
    request = router.request[0]
    request.hop_price = tables.costs[0].hops
    request.forgetful = True

    total = 0.0
    visit = 0
    for demand in tables.demands:
        service = tables.services[demand.service]
        if service.end_segment - service.first_segment > 1:
            continue
        segment = tables.segments[service.first_segment]
        own = visits[visit:]
        length = service.end_slot - service.first_slot
        visit += length

        set_request(tables, router, demand.service, segment, demand.rate, own[0].weight if length else 1.0)
        request.distinct = False
        rejection = demand.rejection_cost
        for position in range(length):
            _make_relaxed_offers(tables, rows, router, demand, own[position], position)
            rejection -= own[position].refund
            own[position].server = _NO_SERVER

        source = demand.source if segment.start == OWN_END else segment.start
        target = demand.target if segment.end == OWN_END else segment.end
        cost = cheapest_walk(tables.graph, rows, router, demand, source, target)
        total += min(cost, rejection)
        if cost < rejection:
            add_walk_load(tables.graph, router, load)
            _note_servers(tables, rows, router, own)
    return total


@helper
def _note_servers(tables: Tables, rows: Table, router: Router, visits: Table) -> None:
    """Note in a demand's visits which servers the router's walk uses."""
    position = 0
    for step in router.walk[: router.request[0].steps]:
        if step < 0:
            visit = visits[position]
            filled = _part_of_instance(tables, rows, router, visit.slot, position, ~step)
            visit.server = ~step
            visit.part = max(visit.weight, filled)
            visit.was_host = was_host(tables.previous, tables.slots[visit.slot], ~step)
            position += 1


@helper
def _make_relaxed_offers(
    tables: Tables, rows: Table, router: Router, demand: Record, visit: Record, position: int
) -> None:
    """Set each server's offer to the demand's share of the least that its service would pay for the slot there."""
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
    """Return the demand's part of the most that an instance on this server can carry, or inf if it does not fit."""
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
