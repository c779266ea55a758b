"""What the lower bound charges for migrations and replicas, and the counts that it prices beside the capacities.

Priced capacities alone would let a server that is 5% over shed a twentieth of an instance. So each server has one more
row, for how many of its previous instances can stay whole. `max_moves` and each `max_instances` are rows too.
"""

from math import inf

import numpy as np

from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.tables import MOVES, Tables
from placement.solvers.search.relaxed_walks import NO_SERVER, new_visits


class Counts:
    """A slot costs at least what any one demand's choice of server implies. Its demands share that by their rates."""

    def __init__(self, tables: Tables, scale: Array) -> None:
        """`scale` is each capacity's share for a unit of load."""
        self._tables = tables
        self.visits = new_visits(tables)
        slots = tables.slots
        owners = tables.services[slots["service"]]
        sizes = _whole_sizes(tables)
        self._siblings = owners["end_demand"] - owners["first_demand"] - 1
        one_path = owners["end_segment"] - owners["first_segment"] == 1
        at_home = (slots["previous_count"] == 1) & (slots["end_previous"] - slots["first_previous"] == 1)
        at_home &= one_path & (self._siblings >= 0)
        self._home = np.full(len(slots), NO_SERVER)
        self._home[at_home] = tables.previous[slots["first_previous"][at_home]]
        # A slot can leave in part for the price of a replica, or for nothing if it has one anyway.
        splitting = tables.costs[0]["replications"] * (slots["min_instances"] == 1)
        self._dearest_stay = np.where(slots["replicable"] & (self._siblings > 0), splitting, inf)

        # A new slot that is too large for some server may need replicas that nothing else accounts for.
        servers = tables.graph.servers
        tightest = scale[len(tables.graph.links) :].reshape(len(servers), sizes.shape[1]).max(axis=0, initial=0.0)
        new = (slots["previous_count"] == 0) & (slots["min_instances"] == 1) & (slots["pool"] < 0)
        self._outgrowing = tables.costs[0]["replications"] * (new & (sizes * tightest > 1).any(axis=1))

        self.limits = np.concatenate([_most_stayers(tables, self._home, sizes, scale), tables.quotas])  # inf for none
        self._stay = np.zeros(len(slots))
        self._moving = np.zeros(len(slots), bool)

    def set_prices(self, prices: Array) -> None:
        """For one of each count."""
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
        """Each count, by the last walks."""
        slots = self._tables.slots
        visits = self.visits
        servers = len(self._tables.graph.servers)
        slot = visits["slot"]
        weight = visits["weight"]
        served = visits["server"] != NO_SERVER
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
        """(slots,): the least cost if a demand's server leaves this many previous ones, and whether it has a move."""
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
    """(slots, resources): of one instance that carries its whole service."""
    rates = np.bincount(tables.demands["service"], tables.demands["rate"], len(tables.services))
    sizes: Array = rates[tables.slots["service"], None] * tables.needs["per_rate"] + tables.needs["overhead"]
    return sizes


def _most_stayers(tables: Tables, home: Array, sizes: Array, scale: Array) -> Array:
    """(servers,): of the slots that ran only there, how many can keep all their traffic on it. It is inf if all can."""
    most = np.full(len(tables.graph.servers), inf)
    for server in np.unique(home[home >= 0]):
        own = sizes[home == server]
        first = tables.graph.servers["first_row"][server]
        shares = np.sort(own, axis=0).cumsum(axis=0) * scale[first : first + sizes.shape[1]]
        if (fitting := (shares <= FULL + 1e-6).all(axis=1).sum()) < len(own):
            most[server] = fitting
    return most
