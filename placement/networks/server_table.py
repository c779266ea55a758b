"""Finding the servers that are in service in an inventory, whatever its columns are called."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from forecasting.files.names import fold
from forecasting.files.sheet import Sheet, explain_no_header, find_titled_sheet
from forecasting.files.source import Source
from forecasting.files.wording import listed, suggestion
from placement.errors import PlacementError
from placement.networks.inventory import FUNCTION_TITLES, NODE_TITLES, OtherKindError
from placement.networks.kubernetes_nodes import lists_nodes, node_sheet
from placement.networks.resources import COUNT_TITLES
from placement.networks.statuses import divide_by_status, note_unknown

MAX_SERVERS = 100_000
POWER_TITLES = {
    "idle_watts": ("idle power", "idle w", "watts idle", "power idle"),
    "full_watts": ("full power", "max watts", "max power", "peak watts", "peak power", "watts full", "watts max"),
    "wake_minutes": ("wake time", "wake", "boot minutes"),
}
_REQUIRED = {
    "server": ("server name", "server id", "hostname", "host", "name", "device", "id", "hypervisor hostname"),
    "node": NODE_TITLES,
}
_OPTIONAL = {
    "zone": ("availability zone", "az"),
    "functions": FUNCTION_TITLES,
    "fixed_cost": (),
    "cloud": (),
    **POWER_TITLES,
}
_NO_RESOURCES = {*_REQUIRED, *_OPTIONAL, "status"}


@dataclass(frozen=True, slots=True)
class ServerKeys:
    """What settles a reading that a file of servers leaves open. Each field is a `network.` key of the commands.

    Attributes:
        server_columns: The title that a column or a resource has in the file, as in `{"node": "Cluster"}`.
            For Kubernetes nodes it is a label, or the name of an allocatable resource.
        in_service: Further words in a column of status that mean "in service".
    """

    server_columns: Mapping[str, str] = field(default_factory=dict)
    in_service: tuple[str, ...] = ()


class ServerTable(NamedTuple):
    """The rows of a file of servers.

    Attributes:
        sheet: Those of the servers that are in service.
        resource_columns: The position of each resource whose column the user has named.
        out_of_service: The names of the other servers.
    """

    sheet: Sheet
    resource_columns: dict[str, int]
    out_of_service: tuple[str, ...]


def read_server_table(path: str | Path, keys: ServerKeys, nodes: Collection[str] | None = None) -> ServerTable:
    """Read the rows of the servers that are in service, and check that each row is one server.

    `nodes` are the network's, if they are known.
    """
    sheet = _find_servers(Source.open(path, PlacementError), keys.server_columns, nodes)
    if len(sheet.rows) > MAX_SERVERS:
        cause = f"has more than the limit of {MAX_SERVERS:,} servers. Give a part of the infrastructure."
        raise sheet.source.error(None, cause)

    remedy = "Give some that are in service, or list the words that mean so in network.in_service."
    statuses = divide_by_status(sheet, "server", keys.in_service, remedy)
    if statuses.unknown and not statuses.is_uniform:
        word, row = next(iter(statuses.unknown.items()))
        raise sheet.error(
            row,
            f'the status "{word[:40]}" is not known. If it means in service, list it in network.in_service. '
            "If not, change it to offline.",
        )
    note_unknown(statuses)
    sheet = statuses.sheet
    out_of_service = tuple(sheet.cell(row, "server") for row in statuses.left_out)
    if out_of_service:
        sheet.source.note(f"nothing is planned on {listed(out_of_service)} (network.in_service).")

    for position in sheet.others():
        title = sheet.titles[position]
        if fold(title) in COUNT_TITLES and any(row.cells[position] != "1" for row in sheet.rows):
            raise sheet.error(sheet.header, f"has a column {title}. Give each server a row of its own.")
    resource_columns = {name: sheet.columns[name] for name in keys.server_columns if name not in _NO_RESOURCES}
    return ServerTable(sheet, resource_columns, out_of_service)


def _find_servers(source: Source, chosen: Mapping[str, str], nodes: Collection[str] | None) -> Sheet:
    """Return the table in a file, with each `chosen` column located by its title."""
    if lists_nodes(source):
        sheet: Sheet | None = node_sheet(source, chosen, nodes)
    else:
        sheet = find_titled_sheet(source, "servers", _REQUIRED, _OPTIONAL, chosen=chosen)
    if sheet is None:
        cause = explain_no_header(source, {chosen.get(column, column): () for column in _REQUIRED})
        if not source.is_empty:
            cause += " Or give their titles, as in network.server_columns={server:Asset,node:Cluster}."
        raise OtherKindError.about(source, cause)

    for column, title in chosen.items():
        if column not in sheet.columns:
            cause = f'has no "{title[:60]}", which network.server_columns gives for {column}.'
            raise source.error(None, f"{cause} {suggestion(title, sheet.titles)}")
    return sheet
