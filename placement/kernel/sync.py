"""The ledger's account of sync traffic between replicas."""

from placement.kernel.jit import helper
from placement.kernel.ledger import Ledger, first_at_node
from placement.kernel.tables import Tables


@helper
def book_sync(tables: Tables, ledger: Ledger, owner: int, sign: int) -> None:
    servers, instances = tables.graph.servers, ledger.instances
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
        volume = tables.slots[slot].sync_ratio * ledger.services[owner].rate
        first = tables.slots[slot].first_instance
        end = first + ledger.open_count[slot]
        for sender in range(first, end if volume > 0.0 and end - first > 1 else first):
            start = first_at_node(servers, instances, first, sender)
            for receiver in range(first, end if start >= 0 else first):
                node = first_at_node(servers, instances, first, receiver)
                while node >= 0 and node != start:
                    link = tables.toward[start, node]
                    if link < 0:
                        ledger.totals[0].broken += sign
                        break
                    ledger.rows[link].load += sign * volume
                    node = tables.graph.links[link].tail
