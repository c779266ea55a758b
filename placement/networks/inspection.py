"""How a network or server file would be read."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from placement.networks.files import topology_in
from placement.networks.link_values import LinkKeys
from placement.networks.servers import server_sheet, servers_in
from placement.reading.names import listed
from placement.reading.sheet import open_source
from placement.reading.source import OtherKindError


@dataclass(frozen=True, slots=True)
class Inspection:
    kind: str  # network or servers
    format: str
    columns: tuple[tuple[str, str], ...]  # each column or link attribute, and what it is read as, or "left out"
    facts: tuple[tuple[str, str], ...]  # counts and ranges, each with its label
    notices: tuple[str, ...]


def inspect_estate_file(path: str | Path, keys: LinkKeys | None = None) -> list[Inspection]:
    """One result for the network and one for the servers that the file holds, and none if it holds neither.

    A file that is of either kind, but has a fault, raises PlacementError.
    """
    found = []
    with suppress(OtherKindError):
        found.append(inspect_network(path, keys))
    # A table of links may have a name and a site too, so only a workbook can hold both.
    if not found or "xlsx" in found[0].format:
        try:
            servers = inspect_servers(path)
        except OtherKindError:
            return found
        if not found or not found[0].format.endswith(servers.format):
            found.append(servers)
    return found


def inspect_network(path: str | Path, keys: LinkKeys | None = None) -> Inspection:
    source = open_source(path)
    form, topology = topology_in(source, keys or LinkKeys())
    nodes = topology.nodes
    spans = topology.spans
    facts = [
        ("Nodes", f"{len(nodes):,}: {listed(node.id for node in nodes)}"),
        ("With coordinates", f"{sum(node.lat is not None for node in nodes):,}"),
        ("Directed links", f"{len(spans):,}"),
        ("Capacity", _range((span.capacity for span in spans), " Mbit/s")),
        ("Delay", _range((span.delay for span in spans), " ms")),
    ]
    if topology.servers:
        facts.append(("Servers", f"{len(topology.servers):,}: {listed(server.id for server in topology.servers)}"))
    return Inspection("network", form, tuple(source.readings.items()), tuple(facts), topology.notices)


def inspect_servers(path: str | Path) -> Inspection:
    sheet = server_sheet(path)
    servers = servers_in(sheet, None, (), None)
    facts = [("Servers", f"{len(servers):,}: {listed(server.id for server in servers)}")]
    nodes = dict.fromkeys(s.node for s in servers)
    zones = dict.fromkeys(s.domain("zone") for s in servers)
    for label, names in (("Nodes", nodes), ("Zones", zones)):
        facts.append((label, f"{len(names):,}: {listed(names)}"))
    limited = [server for server in servers if server.capacity]
    for resource in dict.fromkeys(name for server in limited for name in server.capacity or ()):
        amounts = [server.holds(resource) for server in limited]
        facts.append((resource, f"{_range(amounts)}, {_number(sum(amounts))} in all"))
    facts.append(("Fixed cost", _range(server.fixed_cost for server in servers)))
    return Inspection("servers", sheet.form, tuple(sheet.source.readings.items()), tuple(facts), sheet.source.notices)


def _range(values: Iterable[float | None], unit: str = "") -> str:
    given = list(values)
    known = [value for value in given if value is not None]
    if not known:
        return "not given"
    ends = " to ".join(dict.fromkeys([_number(min(known)), _number(max(known))]))
    return f"{ends}{unit}" if len(known) == len(given) else f"{ends}{unit}; not given for {len(given) - len(known):,}"


def _number(value: float) -> str:
    return "unlimited" if value == inf else f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
