"""Showing how a file of links or servers would be read."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from forecasting.files.source import Source
from forecasting.files.wording import listed
from placement.errors import PlacementError
from placement.networks.files import topology_in
from placement.networks.inventory import OtherKindError
from placement.networks.link_values import LinkKeys
from placement.networks.server_table import ServerKeys, read_server_table
from placement.networks.servers import servers_in


@dataclass(frozen=True, slots=True)
class Inspection:
    """How a file of links or servers is read.

    Attributes:
        kind: "network" or "servers".
        format: The file's format, in words for the user.
        columns: Each column or link attribute, and what it is read as, or "left out".
        facts: Counts and ranges, each after its label.
        notices: What was dropped, merged or assumed.
    """

    kind: str
    format: str
    columns: tuple[tuple[str, str], ...]
    facts: tuple[tuple[str, str], ...]
    notices: tuple[str, ...]


def inspect_infrastructure(
    path: str | Path, keys: LinkKeys | None = None, kind: str | None = None, server_keys: ServerKeys | None = None
) -> list[Inspection]:
    """Show how a file would be read, whether it holds a network, servers or both.

    Args:
        path: The file.
        keys: The columns and units of its links, where it leaves them open.
        kind: "network" or "servers", to read it as that. None tells it from the content.
        server_keys: The titles and statuses of its servers, where it has its own.

    Returns:
        One result for the network and one for the servers that it holds, and none if it holds neither.

    Raises:
        PlacementError: If it is of either kind, but cannot be read, or is not of the `kind` that is given.
    """
    if kind == "network":
        return [inspect_network(path, keys)]
    if kind == "servers":
        return [inspect_servers(path, server_keys)]
    if kind is not None:
        raise PlacementError(f'There is no kind of file "{kind}". Choose network or servers.')

    network = None
    with suppress(OtherKindError):
        network = inspect_network(path, keys)
    # A table of links may have a name and a site too, so only a workbook can hold both, on two sheets.
    if network and "xlsx" not in network.format:
        return [network]

    found = [network] if network else []
    with suppress(OtherKindError):
        servers = inspect_servers(path, server_keys)
        if network is None or not network.format.endswith(servers.format):
            found.append(servers)
    return found


def inspect_network(path: str | Path, keys: LinkKeys | None = None) -> Inspection:
    """Show how a network file would be read."""
    source = Source.open(path, PlacementError)
    form, topology = topology_in(source, keys or LinkKeys())
    facts = [
        ("Nodes", _count_and_list([node.id for node in topology.nodes])),
        ("With coordinates", f"{sum(node.lat is not None for node in topology.nodes):,}"),
        ("Directed links", f"{len(topology.spans):,}"),
        ("Capacity", _spell_range((span.capacity for span in topology.spans), " Mbit/s")),
        ("Delay", _spell_range((span.delay for span in topology.spans), " ms")),
    ]
    if topology.servers:
        facts.append(("Servers", _count_and_list([server.id for server in topology.servers])))
    return Inspection("network", form, tuple(source.readings.items()), tuple(facts), topology.notices)


def inspect_servers(path: str | Path, keys: ServerKeys | None = None) -> Inspection:
    """Show how a table of servers would be read."""
    table = read_server_table(path, keys or ServerKeys())
    sheet = table.sheet
    servers = servers_in(table, None, (), None)
    facts = [
        ("Servers", _count_and_list([server.id for server in servers])),
        ("Nodes", _count_and_list(dict.fromkeys(server.node for server in servers))),
        ("Zones", _count_and_list(dict.fromkeys(server.domain("zone") for server in servers))),
    ]
    limited = [server for server in servers if server.capacity]
    for resource in dict.fromkeys(name for server in limited for name in server.capacity or ()):
        amounts = [server.holds(resource) for server in limited]
        facts.append((resource, f"{_spell_range(amounts)}, {_spell_number(sum(amounts))} in all"))
    facts.append(("Fixed cost", _spell_range(server.fixed_cost for server in servers)))
    return Inspection("servers", sheet.form, tuple(sheet.source.readings.items()), tuple(facts), sheet.source.notices)


def _count_and_list(names: Collection[str]) -> str:
    return f"{len(names):,}: {listed(names)}"


def _spell_range(values: Iterable[float | None], unit: str = "") -> str:
    """Return the least and the greatest value, and how many are not given."""
    given = list(values)
    known = [value for value in given if value is not None]
    if not known:
        return "not given"
    text = " to ".join(dict.fromkeys([_spell_number(min(known)), _spell_number(max(known))])) + unit
    if len(known) < len(given):
        text += f"; not given for {len(given) - len(known):,}"
    return text


def _spell_number(value: float) -> str:
    if value == inf:
        return "unlimited"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
