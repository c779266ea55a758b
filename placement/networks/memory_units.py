"""Telling from the numbers alone that an inventory gives memory in MiB, as RVTools does, and the services in GiB."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from forecasting.files.names import split_remark
from forecasting.files.sheet import Sheet
from placement.model.network import Server
from placement.networks.resources import is_memory

_MIB_IN_GIB = 1024
_LEAST_MIB_OF_SERVER = 8192  # which is more than a server has in GiB
_LEAST_MIB_OF_CHAIN = 128  # with less of which hardly a chain runs


def with_memory_in_gib(sheet: Sheet, servers: tuple[Server, ...], one_chain: Mapping[str, float]) -> tuple[Server, ...]:
    """Convert the servers' memory if its title has no unit, and it can only be in MiB beside services in GiB.

    Args:
        sheet: The table that the servers were read from, which gets a note.
        servers: With the amounts that it gives.
        one_chain: What one whole chain needs, by resource.
    """
    readings = sheet.source.readings
    without_unit = {reading for title, reading in readings.items() if not split_remark(title)[1]}
    for resource in filter(is_memory, one_chain):
        need = one_chain[resource]
        amounts = [server.holds(resource) for server in servers if 0 < server.holds(resource) < inf]
        if not (amounts and f"the resource {resource}" in without_unit and 0 < need < _LEAST_MIB_OF_CHAIN):
            continue
        if min(amounts) >= _LEAST_MIB_OF_SERVER and max(amounts) >= _MIB_IN_GIB * need:
            servers = tuple(_in_gib(server, resource) for server in servers)
            sheet.source.note(
                f"took {resource} to be in MiB, and the services' to be in GiB, so {min(amounts):,.0f} is "
                f"{min(amounts) / _MIB_IN_GIB:,.4g}. If both are in one unit, put it in the column's title."
            )
    return servers


def _in_gib(server: Server, resource: str) -> Server:
    if server.capacity is None or resource not in server.capacity:
        return server
    return replace(server, capacity={**server.capacity, resource: server.capacity[resource] / _MIB_IN_GIB})
