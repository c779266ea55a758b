"""The load state's account of sync traffic between replicas."""

from placement.solvers.kernel.jit import helper
from placement.solvers.kernel.load_state import LoadState, first_at_node
from placement.solvers.kernel.scenarios import add_load
from placement.solvers.kernel.tables import Tables


@helper
def book_sync(tables: Tables, load_state: LoadState, owner: int, sign: int) -> None:
    servers = tables.graph.servers
    instances = load_state.instances
    cases = load_state.cases
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
        volume = tables.slots[slot].sync_ratio * load_state.services[owner].rate
        first = tables.slots[slot].first_instance
        end = first + load_state.open_count[slot]
        if end - first < 2 or not (volume > 0.0 or (len(cases.service_rates) and tables.slots[slot].sync_ratio)):
            continue
        for sender in range(first, end):
            start = first_at_node(servers, instances, first, sender)
            for receiver in range(first, end if start >= 0 else first):
                node = first_at_node(servers, instances, first, receiver)
                while node >= 0 and node != start:
                    link = tables.toward[start, node]
                    if link < 0:
                        load_state.totals[0].broken += sign if volume > 0.0 else 0
                        break
                    load_state.rows[link].load += sign * volume
                    if len(cases.service_rates):
                        cases.sync[link] += tables.slots[slot].sync_ratio
                    node = tables.graph.links[link].tail
    for link in range(len(cases.sync) if len(cases.service_rates) else 0):
        add_load(cases, link, sign * cases.sync[link], cases.service_rates[owner])
        cases.sync[link] = 0.0
