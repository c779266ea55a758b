"""Reading and writing a planner's table of servers."""

import csv
from collections.abc import Collection, Iterable
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from forecasting.files.cells import flag_at, numbers_in
from forecasting.files.decimals import is_blank, looks_numeric, number_and_unit
from forecasting.files.names import Names, plain, split_remark
from forecasting.files.rows import Row, escape_cell
from forecasting.files.sheet import Sheet
from forecasting.files.wording import counted, listed, suggestion
from placement.errors import PlacementError
from placement.model.network import Server
from placement.networks.inventory import functions_at
from placement.networks.resources import read_amounts
from placement.networks.server_table import POWER_TITLES, ServerKeys, ServerTable, read_server_table

_POWER_UNITS = {"idle_watts": ("w", "watts"), "full_watts": ("w", "watts"), "wake_minutes": ("min", "minutes")}


def read_servers(
    path: str | Path,
    nodes: Iterable[str] | None = None,
    *,
    resources: Collection[str] = (),
    functions: Iterable[str] | None = None,
    keys: ServerKeys | None = None,
) -> tuple[tuple[Server, ...], tuple[str, ...]]:
    """Read a table with one server a row.

    Args:
        path: A CSV or xlsx file with the columns `server` and `node`, or what `kubectl get nodes -o json` prints.
        nodes: The network's nodes, to which the table's are matched. None takes them as they are written.
        resources: Those that the services use. If none is given, each further column of numbers is a resource.
        functions: The services' functions, to which the allowed ones are matched. None takes them as they are written.
        keys: The titles and statuses, where the file has its own.

    Returns:
        The servers, and notices of what was dropped or assumed.

    Raises:
        PlacementError: If the file cannot be read, or names a node or a function that is not known.
    """
    known_nodes = None if nodes is None else list(nodes)
    table = read_server_table(path, keys or ServerKeys(), known_nodes)
    return servers_in(table, known_nodes, resources, functions), table.sheet.source.notices


def servers_in(
    table: ServerTable,
    nodes: Iterable[str] | None,
    resources: Collection[str],
    functions: Iterable[str] | None,
    needed: Iterable[str] = (),
) -> tuple[Server, ...]:
    """Return the server in each row of a table, which must have a column for each `needed` resource.

    The other arguments are those of `read_servers`.
    """
    sheet = table.sheet
    offered, amounts = read_amounts(sheet, resources, ("fixed_cost",), table.resource_columns)
    _require_columns(table, [resource for resource in needed if resource not in offered], offered)
    known_nodes = None if nodes is None else Names("node", nodes)
    known_functions = None if functions is None else Names("function", functions)

    servers: dict[str, Server] = {}
    zones: dict[str, str] = {}
    for row, (capacity, price, named), power in zip(sheet.rows, amounts, _read_power(sheet), strict=True):
        name = sheet.filled(row, "server")
        node = sheet.filled(row, "node")
        if plain(name) in servers:
            raise sheet.error(row, f'the server "{name[:60]}" is listed further up too. Give each its own name.')
        cloud = flag_at(sheet, row, "cloud")
        if not capacity and not cloud and any(looks_numeric(row.cells[position]) for position in sheet.others()):
            capacity = dict.fromkeys(offered or resources, 0.0)  # It has only what no service uses.
        if not capacity and not cloud:
            raise sheet.error(row, f"{name[:60]} has no amount of any resource. Give one, in a column such as cpu.")
        if cloud and capacity:
            capacity = {resource: capacity.get(resource, inf) for resource in offered}

        zone = _zone_at(sheet, row, zones)
        if known_nodes:
            node = known_nodes.require(node, sheet.source, sheet.place(row))
        allowed = functions_at(sheet, row, known_functions)
        fixed_cost = named.get("fixed_cost", 0.0)
        server = Server(name, node, capacity or None, allowed, cloud, price, zone=zone, fixed_cost=fixed_cost)
        try:
            servers[plain(name)] = replace(server, **power)
        except PlacementError as error:
            raise sheet.error(row, str(error)) from None

    _note_blanks(sheet, list(servers.values()), offered)
    return tuple(servers.values())


def write_servers(servers: Iterable[Server], path: str | Path) -> None:
    """Write servers as a table that `read_servers` reads back.

    Args:
        servers: The servers. The table has no room for their forwarding loads or a radio's throughput.
        path: The CSV file to write.
    """
    rows = [_cells_of(server) for server in servers]
    titles: dict[str, None] = {}
    for row in rows:
        titles |= dict.fromkeys(title for title, cell in row.items() if cell)
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(escape_cell, titles))
        writer.writerows([escape_cell(row.get(title, "")) for title in titles] for row in rows)


def _require_columns(table: ServerTable, missing: list[str], offered: list[str]) -> None:
    """Refuse a table that lacks the column of a resource in use, unless it lists only clouds without limits."""
    sheet = table.sheet
    if missing and (offered or not all(flag_at(sheet, row, "cloud") for row in sheet.rows)):
        titles = [sheet.titles[position] for position in (*sheet.others(), *table.resource_columns.values())]
        raise sheet.source.error(
            None,
            f'has no column "{missing[0]}", which the services use. Add it, or give its title, as in '
            f"network.server_columns={{{missing[0]}:TITLE}}. {suggestion(missing[0], titles)}",
        )


def _read_power(sheet: Sheet) -> list[dict[str, Any]]:
    """Return each row's watts and time to wake, by the fields of `Server`. Blanks are left out."""
    columns = {name: sheet.columns[name] for name in POWER_TITLES if name in sheet.columns}
    decimal = sheet.decimal(columns.values())
    by_row: list[dict[str, Any]] = [{} for _ in sheet.rows]
    for name, position in columns.items():
        title = sheet.titles[position]
        numbers = numbers_in(sheet, position, decimal, unlimited=name == "wake_minutes")
        for row, power, number in zip(sheet.rows, by_row, numbers, strict=True):
            if number is None:
                continue
            _, own_unit = number_and_unit(row.cells[position], decimal) or (number, "")
            if (own_unit or split_remark(title)[1]).casefold() not in ("", *_POWER_UNITS[name]):
                raise sheet.error(row, f"the {title} is not in {_POWER_UNITS[name][-1]}. Convert it.")
            power[name] = number

    for row, power in zip(sheet.rows, by_row, strict=True):
        if ("idle_watts" in power) != ("full_watts" in power):
            raise sheet.error(row, "has only one of idle_watts and full_watts. Give both, or neither.")
    return by_row


def _zone_at(sheet: Sheet, row: Row, first_spellings: dict[str, str]) -> str | None:
    """Return a row's zone as it was first spelled, or None for a blank.

    West and west as two zones would let a service that must be spread run in one.
    """
    written = sheet.cell(row, "zone")
    zone = first_spellings.setdefault(plain(written), written)
    if zone != written:
        sheet.source.respelled[written] = zone
    return None if is_blank(written) else zone


def _note_blanks(sheet: Sheet, servers: list[Server], resources: Iterable[str]) -> None:
    """Tell the user what the blank resources, fixed costs and zones were taken to mean."""
    source = sheet.source
    for resource in resources:
        without = [server.id for server in servers if server.capacity is not None and resource not in server.capacity]
        if without:
            source.note(f"took {counted(len(without), 'blank')} for no {resource}: {listed(without)}.")

    free = [sheet.cell(row, "server") for row in sheet.rows if is_blank(sheet.cell(row, "fixed_cost"))]
    if free and "fixed_cost" in sheet.columns:
        source.note(f"took {counted(len(free), 'blank')} for no fixed cost: {listed(free)}.")

    unmetered = [server.id for server in servers if not server.full_watts and not server.cloud]
    if unmetered and not POWER_TITLES.keys().isdisjoint(sheet.columns):
        source.note(f"has no watts for {listed(unmetered)}, whose electricity is not counted.")

    sleepers = {server.id for server in servers if server.can_sleep}
    untimed = [sheet.cell(row, "server") for row in sheet.rows if is_blank(sheet.cell(row, "wake_minutes"))]
    if instant := [name for name in untimed if name in sleepers]:
        source.note(f"has no wake_minutes for {listed(instant)}, so they are taken to wake at once.")

    unzoned = [server.id for server in servers if server.zone is None]
    if unzoned and "zone" in sheet.columns:
        source.note(f"took the node for the zone of {listed(unzoned)}.")


def _cells_of(server: Server) -> dict[str, str]:
    """Return a server's cells by their titles."""
    functions = ""
    if server.functions is not None:
        functions = "; ".join(server.functions) or "none"
    return {
        "server": server.id,
        "node": server.node,
        "zone": server.zone or "",
        **{resource: _spell_amount(amount) for resource, amount in (server.capacity or {}).items()},
        **{f"price_{resource}": _spell_amount(price) for resource, price in server.price.items()},
        "fixed_cost": _spell_amount(server.fixed_cost) if server.fixed_cost else "",
        **{name: _spell_amount(getattr(server, name)) for name in POWER_TITLES if server.full_watts},
        "functions": functions,
        "cloud": "yes" if server.cloud else "",
    }


def _spell_amount(amount: float) -> str:
    return "unlimited" if amount == inf else repr(float(amount)).removesuffix(".0")
