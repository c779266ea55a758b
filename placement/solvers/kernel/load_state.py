"""The running account of a plan under construction: loads, instances, sync traffic and counted terms."""

from typing import NamedTuple

import numpy as np

from placement.model.problem import COUNTED_TERMS
from placement.solvers.kernel.jit import Array, Record, Table, helper, table
from placement.solvers.kernel.load_prices import new_rows
from placement.solvers.kernel.scenarios import ScenarioLoads, no_cases
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import contains, new_walks


class LoadState(NamedTuple):
    walks: Array
    rows: Table
    instances: Table  # each slot's open instances come first in its range
    open_count: Array  # (slots,)
    kept_count: Array  # (slots,): those of the open instances that the previous plan had
    hosted: Array  # (servers,): instances
    quotas: Table  # `price` is that of each one too many
    pools: Table  # (pools, servers); no pool shrinks below its floor
    services: Table
    totals: Table  # (1,); `priced` is the weighted sum of the priced terms
    seen: Array  # (nodes,), to work in
    times: Array  # (2, legs), to work in
    cases: ScenarioLoads


def new_ledger(tables: Tables, capacity: Array, cases: ScenarioLoads | None = None) -> LoadState:
    """A load state in which nothing is served."""
    # gone: previous instances that are not open. broken: replicas that are forbidden, or cannot sync.
    # moved: hops from the previous instances to the open ones.
    # The module `deadlines` keeps lateness and exposure up to date; urgency is the price of lateness.
    services = table(
        len(tables.services),
        served=int,
        gone=int,
        replicas=int,
        moved=int,
        rate=float,
        lateness=float,
        urgency=float,
        exposed=bool,
    )
    # missing: instances that `min_instances` or `pin` calls for. delay: of the links of all walks.
    counts = dict.fromkeys((*COUNTED_TERMS, "unplaced", "missing", "broken", "late", "exposed"), int)
    sums = dict.fromkeys(("rejected", "unserved", "lateness", "priced", "delay"), float)
    load_state = LoadState(
        new_walks(tables),
        new_rows(capacity),
        table(int(tables.slots["end_instance"].max(initial=0)), server=int, users=int, rate=float),
        np.zeros(len(tables.slots), np.int32),
        np.zeros(len(tables.slots), np.int32),
        np.zeros(len(tables.graph.servers), np.int32),
        table(len(tables.quotas), used=int, price=float),
        table(tables.pools_before.shape, users=int, instances=int, floor=int, rate=float),
        services,
        table(1, **(counts | sums)),
        np.zeros(len(tables.graph.nodes), np.bool_),
        np.zeros((2, int((tables.services["end_leg"] - tables.services["first_leg"]).max(initial=0)))),
        cases or no_cases(),
    )
    totals = load_state.totals
    priorities = tables.services["priority"][tables.demands["service"]]
    totals["unplaced"] = len(priorities)
    totals["rejected"] = priorities.sum()
    totals["unserved"] = priorities @ tables.demands["rate"]
    totals["missing"] = tables.slots["previous_count"][tables.slots["pinned"]].sum()
    return load_state


@helper
def find_instance(instances: Table, first: int, end: int, server: int) -> int:
    """The index of the open instance on this server, or `end`."""
    while first < end and instances[first].server != server:
        first += 1
    return first


@helper
def over_quota(tables: Tables, load_state: LoadState) -> bool:
    over = False
    for quota in range(len(tables.quotas)):
        over |= load_state.quotas[quota].used > tables.quotas[quota]
    return over


@helper
def was_host(previous: Array, slot: Record, server: int) -> bool:
    return contains(previous[slot.first_previous : slot.end_previous], server)


@helper
def first_at_node(servers: Table, instances: Table, first: int, instance: int) -> int:
    """The instance's node, or -1 if an earlier instance of its slot stands there too: sync runs between nodes."""
    node = servers[instances[instance].server].node
    for earlier in range(first, instance):
        if servers[instances[earlier].server].node == node:
            return -1
    return node
