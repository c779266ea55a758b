"""Choosing the demands that a move takes out."""

from placement.kernel.jit import Record, helper
from placement.kernel.tariff import FULL
from placement.kernel.walks import NEXT_EAR, UNSERVED, contains, same_walk, server_at, steps_of
from placement.solvers.search.chain import Chain, between, take, uniform

NOWHERE = 1 << 30  # in place of a step
_LARGEST_BUNDLE = 8


@helper
def pick_seed(chain: Chain) -> int:
    """A demand to build a move around: often one on the fullest of a few resources, or one that costs something."""
    ledger, random, costs = chain.ledger, chain.random, chain.tables.costs[0]
    draw = uniform(random)
    if draw < 0.3 and (costs.max_link or costs.max_server or not chain.state[0].valid) and len(ledger.rows):
        demand = row_tenant(chain, _hot_row(chain))
        if demand >= 0:
            return demand
    demand = between(random, 0, len(ledger.walks))
    for _ in range(8 if draw > 0.6 else 0):
        account = ledger.services[chain.tables.demands[demand].service]
        if ledger.walks[demand, 0] == UNSERVED or account.gone or account.replicas or account.lateness:
            break
        demand = between(random, 0, len(ledger.walks))
    return demand


@helper
def take_group(chain: Chain, demand: int) -> None:
    """Take a demand alone, with its bundle, with the siblings on its walk, or with an instance's other users."""
    spec, state, walks = chain.tables.demands[demand], chain.state[0], chain.ledger.walks
    service, first = chain.tables.services[spec.service], state.taken
    draw = uniform(chain.random)
    if chain.marks[demand].taken:
        return
    take(chain, demand)
    if service.end_demand - service.first_demand > spec.end_sibling - spec.first_sibling and draw > 0.7:
        _take_fellow_users(chain, demand)
    elif draw > 0.15 and uniform(chain.random) * (spec.end_sibling - spec.first_sibling) < _LARGEST_BUNDLE:
        for sibling in range(spec.first_sibling, spec.end_sibling):
            if draw > 0.3 or same_walk(walks[sibling], chain.saved[demand]):
                take(chain, sibling)
        if draw < 0.3 or uniform(chain.random) < 0.6:
            chain.journal[first].party = state.taken - first


@helper
def rival(chain: Chain, demand: int) -> int:
    """A demand that holds something which this taken one had or could use, or -1."""
    tables, random = chain.tables, chain.random
    spec, draw = tables.demands[demand], uniform(chain.random)
    service = tables.services[spec.service]
    if draw < 0.4 and chain.saved[demand, 0] > 0:
        return tenant(chain, chain.saved[demand, between(random, 1, 1 + chain.saved[demand, 0])])
    if draw < 0.7 and service.end_slot > service.first_slot:
        slot = tables.slots[between(random, service.first_slot, service.end_slot)]
        if slot.end_previous > slot.first_previous:
            return tenant(chain, ~tables.previous[between(random, slot.first_previous, slot.end_previous)])
    if spec.end_reach > spec.first_reach:
        return tenant(chain, ~tables.reach[between(random, spec.first_reach, spec.end_reach)])
    return -1


@helper
def tenant(chain: Chain, step: int) -> int:
    """A random demand, not yet taken, whose walk has this step, or -1."""
    walks, count = chain.ledger.walks, len(chain.ledger.walks)
    demand = between(chain.random, 0, count)
    # A prime stride visits every demand once, in an order that differs from call to call.
    stride = (1_000_003, 1_299_709, 2_750_159, 7_368_787)[between(chain.random, 0, 4)] % count
    for _ in range(count):
        if contains(steps_of(walks, demand), step) and not chain.marks[demand].taken:
            return demand
        demand = demand + stride - (count if demand + stride >= count else 0)
    return -1


@helper
def overloaded_step(chain: Chain, demand: int) -> int:
    """A random step of the demand's walk that is over capacity, or NOWHERE."""
    rows, found, seen = chain.ledger.rows, NOWHERE, 0
    for step in steps_of(chain.ledger.walks, demand):
        if step == NEXT_EAR:
            continue
        first = step if step >= 0 else chain.tables.graph.servers[~step].first_row
        for row in range(first, first + (1 if step >= 0 else chain.tables.needs.shape[1])):
            if _share(rows[row]) > FULL:
                seen += 1
                found = step if uniform(chain.random) * seen < 1.0 else found
    return found


@helper
def row_tenant(chain: Chain, row: int) -> int:
    """A demand, not yet taken, that loads this row with a function or else by passing through, or -1."""
    graph = chain.tables.graph
    if row < len(graph.links):
        return tenant(chain, row)
    demand = tenant(chain, ~((row - len(graph.links)) // chain.tables.needs.shape[1]))
    for link in range(len(graph.links) if len(graph.relays) else 0):
        for relay in graph.relays[graph.links[link].first_relay : graph.links[link].end_relay]:
            if demand < 0 and relay.row == row:
                demand = tenant(chain, link)
    return demand


@helper
def _hot_row(chain: Chain) -> int:
    """An overloaded row if there is one, and else the fullest of a random half of the links or of the servers."""
    rows, links, costs = chain.ledger.rows, len(chain.tables.graph.links), chain.tables.costs[0]
    on_links = uniform(chain.random) * (costs.max_link + costs.max_server) < costs.max_link
    found, top = 0, -1.0
    for row in range(len(rows)):
        share = _share(rows[row])
        if share > FULL:
            share = 2.0 + uniform(chain.random)
        elif share <= top or (row < links) != on_links or uniform(chain.random) < 0.5:
            continue
        if share > top:
            found, top = row, share
    return found


@helper
def _take_fellow_users(chain: Chain, demand: int) -> None:
    """Empty one of the demand's instances, so that it can close or move. Crowded ones are emptied more rarely."""
    service, walks = chain.tables.services[chain.tables.demands[demand].service], chain.ledger.walks
    if chain.saved[demand, 0] == UNSERVED or service.end_slot == service.first_slot:
        return
    position = between(chain.random, 0, service.end_slot - service.first_slot)
    server = server_at(steps_of(chain.saved, demand), position)
    slot = service.first_slot + position
    if chain.tables.slots[slot].pool >= 0:
        for _ in range(between(chain.random, 1, _LARGEST_BUNDLE)):
            other = tenant(chain, ~server)
            if other >= 0:
                take(chain, other)
    first = chain.tables.slots[slot].first_instance
    for instance in chain.ledger.instances[first : first + chain.ledger.open_count[slot]]:
        if instance.server == server and uniform(chain.random) * instance.users < _LARGEST_BUNDLE:
            for other in range(service.first_demand, service.end_demand):
                if server_at(steps_of(walks, other), position) == server:
                    take(chain, other)
            return


@helper
def _share(row: Record) -> float:
    return row.load * row.scale
