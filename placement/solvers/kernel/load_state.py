"""Hold the running account of a plan under construction: loads, instances, sync traffic and counted terms."""

from typing import NamedTuple

import numpy as np

from placement.model.problem import COUNTED_TERMS
from placement.solvers.kernel.jit import Array, Record, Table, helper, table
from placement.solvers.kernel.load_prices import new_rows
from placement.solvers.kernel.scenarios import ScenarioLoads, no_scenarios
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import contains, new_walks


class LoadState(NamedTuple):
    """A plan under construction, with all that follows from it. The module `booking` changes it.

    Attributes:
        walks: The plan. See `new_walks`.
        rows: Each capacity's load and prices. See `new_rows`.
        instances: Each instance's `server`, its number of `users`, and their `rate`. A slot's open instances come
            first in its range.
        open_count: (slots,): the instances that are open.
        kept_count: (slots,): those of the open instances that the previous plan had.
        hosted: (servers,): the instances on each.
        quotas: How much of each is `used`, and the `price` of each one too many.
        pools: (pools, servers): the `users`, their `rate`, the `instances`, and a `floor` that those never go below.
        services: Each service's account. See `_new_accounts`.
        totals: (1,): the sums over the whole plan. See `_new_totals`.
        seen: (nodes,): scratch space.
        times: (2, legs): scratch space.
        scenarios: The loads in each scenario, if the traffic is uncertain.
    """

    walks: Array
    rows: Table
    instances: Table
    open_count: Array
    kept_count: Array
    hosted: Array
    quotas: Table
    pools: Table
    services: Table
    totals: Table
    seen: Array
    times: Array
    scenarios: ScenarioLoads


def new_load_state(tables: Tables, capacity: Array, scenarios: ScenarioLoads | None = None) -> LoadState:
    """Return a load state in which nothing is served.

    Args:
        tables: The problem.
        capacity: (rows,), as `capacities` gives it.
        scenarios: Empty scenario loads, if the traffic is uncertain.
    """
    most_instances = int(tables.slots["end_instance"].max(initial=0))
    most_legs = int((tables.services["end_leg"] - tables.services["first_leg"]).max(initial=0))
    return LoadState(
        walks=new_walks(tables),
        rows=new_rows(capacity),
        instances=table(most_instances, server=int, users=int, rate=float),
        open_count=np.zeros(len(tables.slots), np.int32),
        kept_count=np.zeros(len(tables.slots), np.int32),
        hosted=np.zeros(len(tables.graph.servers), np.int32),
        quotas=table(len(tables.quotas), used=int, price=float),
        pools=table(tables.pools_before.shape, users=int, instances=int, floor=int, rate=float),
        services=_new_accounts(tables),
        totals=_new_totals(tables),
        seen=np.zeros(len(tables.graph.nodes), np.bool_),
        times=np.zeros((2, most_legs)),
        scenarios=scenarios or no_scenarios(),
    )


def _new_accounts(tables: Tables) -> Table:
    """Return an empty account for each service."""
    return table(
        len(tables.services),
        served=int,  # demands
        gone=int,  # previous instances that are not open
        replicas=int,
        moved=int,  # hops from the previous instances to the open ones
        rate=float,  # of the served demands
        lateness=float,  # the module `deadlines` keeps this and `exposed` up to date
        urgency=float,  # the price of lateness
        exposed=bool,
    )


def _new_totals(tables: Tables) -> Table:
    """Return the totals of a plan that serves nothing. Each counted term has a column under its name."""
    columns = dict.fromkeys(COUNTED_TERMS, int) | {
        "unplaced": int,  # demands
        "missing": int,  # instances that `min_instances` or `pin` calls for
        "broken": int,  # replicas that are forbidden, or cannot sync
        "late": int,  # services
        "exposed": int,  # services
        "rejected": float,  # the priorities of the unplaced demands
        "unserved": float,  # their rates, times their priorities
        "lateness": float,  # of all services, times their urgency
        "priced": float,  # the weighted sum of the priced terms
        "delay": float,  # of the links of all walks
    }
    totals = table(1, **columns)
    priorities = tables.services["priority"][tables.demands["service"]]
    totals["unplaced"] = len(priorities)
    totals["rejected"] = priorities.sum()
    totals["unserved"] = priorities @ tables.demands["rate"]
    totals["priced"] = tables.costs["clearing"]
    totals["missing"] = tables.slots["previous_count"][tables.slots["pinned"]].sum()
    return totals


@helper
def find_instance(instances: Table, first: int, end: int, server: int) -> int:
    """Return the instance between `first` and `end` that is on this server, or `end` if there is none."""
    while first < end and instances[first].server != server:
        first += 1
    return first


@helper
def server_quota(tables: Tables, server: int) -> int:
    """Return the number of the quota that limits a server's instances, or -1 if there is none."""
    if not tables.costs[0].server_quotas:
        return -1
    return len(tables.quotas) - len(tables.graph.servers) + server


@helper
def over_quota(tables: Tables, load_state: LoadState) -> bool:
    """Return whether the plan passes `max_moves` or any `max_instances`."""
    over = False
    for quota in range(len(tables.quotas)):
        over |= load_state.quotas[quota].used > tables.quotas[quota]
    return over


@helper
def was_host(previous: Array, slot: Record, server: int) -> bool:
    """Return whether this server ran the slot in the previous plan."""
    return contains(previous[slot.first_previous : slot.end_previous], server)


@helper
def first_at_node(servers: Table, instances: Table, first: int, instance: int) -> int:
    """Return an instance's node, or -1 if an earlier one of its slot is there too, since sync runs between nodes."""
    node = servers[instances[instance].server].node
    for earlier in range(first, instance):
        if servers[instances[earlier].server].node == node:
            return -1
    return node
