"""A planner's table of servers."""

import csv
import re
from collections.abc import Collection, Iterable, Mapping
from math import inf
from pathlib import Path

from placement.model.network import Server
from placement.reading.columns import flag_at, names_at, numbers_in, read_sheet, split_unit
from placement.reading.names import Names, counted, fold, listed, plain
from placement.reading.numbers import is_blank, looks_numeric
from placement.reading.rows import Row, as_text
from placement.reading.sheet import Sheet
from placement.reading.status import in_service

Amounts = Mapping[str, list[float | None]]  # by resource: one for each row, and None for a blank

MAX_SERVERS = 100_000
NODE_TITLES = ("site", "pop", "node name", "site name", "location")
FUNCTION_TITLES = ("allowed functions", "allowed", "vnfs")
_REQUIRED = {"server": ("server name", "server id", "hostname", "host", "name", "device", "id"), "node": NODE_TITLES}
_OPTIONAL = {"zone": ("availability zone", "az"), "functions": FUNCTION_TITLES, "fixed_cost": (), "cloud": ()}
# A slip in one of these columns is an error. In any other, text shows that the column is no resource.
_SURELY_RESOURCES = re.compile(r"v?cpus?|cores?|memory|mem|ram|storage|disk|gpus?|(?:cpu|memory|ram|disk|storage)\w+b")
_LABELS = re.compile(r"(?:rack|asset|site|tenant|serial)?(?:id|no|number|tag)?|position|row|year|ip(?:v4|address)?")
_COUNTS = ("count", "quantity", "qty")
_PRICE = re.compile(r"price_(?:per_)?(.+)|(.+)_price")


def read_servers(
    path: str | Path,
    nodes: Iterable[str] | None = None,
    *,
    resources: Collection[str] = (),
    functions: Iterable[str] | None = None,
) -> tuple[tuple[Server, ...], tuple[str, ...]]:
    """The servers in a CSV or xlsx table, and the notices. Each further column of numbers is a resource.

    Names are matched to the `nodes` and `functions` that are given. `resources` are those that the services use.
    """
    sheet = server_sheet(path)
    return servers_in(sheet, nodes, resources, functions), sheet.source.notices


def server_sheet(path: str | Path) -> Sheet:
    sheet = in_service(read_sheet(path, "servers", _REQUIRED, _OPTIONAL), "server")
    if len(sheet.rows) > MAX_SERVERS:
        raise sheet.source.error(
            None, f"has more than the limit of {MAX_SERVERS:,} servers. Give a part of the infrastructure."
        )
    for position in sheet.others():
        if fold(sheet.titles[position]) in _COUNTS and any(row.cells[position] != "1" for row in sheet.rows):
            raise sheet.error(
                sheet.header, f"has a column {sheet.titles[position]}. Give each server a row of its own."
            )
    return sheet


def servers_in(
    sheet: Sheet, nodes: Iterable[str] | None, resources: Collection[str], functions: Iterable[str] | None
) -> tuple[Server, ...]:
    amounts, prices, costs = amounts_in(sheet, resources, ("fixed_cost",))
    known_nodes = None if nodes is None else Names("node", nodes)
    known_functions = None if functions is None else Names("function", functions)
    servers: dict[str, Server] = {}
    zones: dict[str, str] = {}
    for index, row in enumerate(sheet.rows):
        name = sheet.filled(row, "server")
        node = sheet.filled(row, "node")
        zone = sheet.cell(row, "zone")
        if plain(name) in servers:
            raise sheet.error(row, f'the server "{name[:60]}" is listed further up too. Give each its own name.')
        capacity = at_row(amounts, index)
        cloud = flag_at(sheet, row, "cloud")
        if not capacity and not cloud:
            raise sheet.error(row, f"{name[:60]} has no amount of any resource. Give one, in a column such as cpu.")
        # West and west as two zones would let a service that must be spread run in one.
        if zone and zones.setdefault(plain(zone), zone) != zone:
            sheet.source.respelled[zone] = zones[plain(zone)]
        if cloud and capacity:
            capacity = {resource: capacity.get(resource, inf) for resource in amounts}
        servers[plain(name)] = Server(
            name,
            known_nodes.require(node, sheet.source, sheet.place(row)) if known_nodes else node,
            capacity or None,
            functions_at(sheet, row, known_functions),
            cloud,
            at_row(prices, index),
            zone=None if is_blank(zone) else zones[plain(zone)],
            fixed_cost=at_row(costs, index).get("fixed_cost", 0.0),
        )
    _note_blanks(sheet, list(servers.values()), amounts)
    return tuple(servers.values())


def amounts_in(sheet: Sheet, resources: Collection[str], named: Iterable[str]) -> tuple[Amounts, Amounts, Amounts]:
    """The resources, their prices, and those of the `named` columns that the table has."""
    spelling = {fold(resource): resource for resource in resources}
    numeric = [position for position in sheet.others() if _holds_amounts(sheet, position, spelling)]
    others = {column: sheet.columns[column] for column in named if column in sheet.columns}
    decimal = sheet.decimal([*numeric, *others.values()])
    amounts: dict[str, list[float | None]] = {}
    prices: dict[str, list[float | None]] = {}
    for position in numeric:
        title = sheet.titles[position]
        name = "_".join(plain(split_unit(title)[0]).split())
        priced = _PRICE.fullmatch(name)
        name = priced[1] or priced[2] if priced else name
        name = spelling.get(fold(title)) or spelling.get(fold(name), name)
        target = prices if priced else amounts
        if name in target:
            raise sheet.error(sheet.header, f"has two columns for {name}. Keep one.")
        target[name] = numbers_in(sheet, position, decimal, unlimited=not priced)
        sheet.source.readings[title] = f"the price of {name}" if priced else f"the resource {name}"
        if (unit := split_unit(title)[1]) and not priced:
            sheet.source.note(f"{name} is in {unit}. Nothing is converted, so the services must give it in {unit} too.")
    sheet.note_ignored(position for position in sheet.others() if position not in numeric)
    return amounts, prices, {column: numbers_in(sheet, position, decimal) for column, position in others.items()}


def at_row(amounts: Amounts, index: int) -> dict[str, float]:
    return {name: amount for name, column in amounts.items() if (amount := column[index]) is not None}


def functions_at(sheet: Sheet, row: Row, known: Names | None) -> tuple[str, ...] | None:
    """None allows any."""
    cell = sheet.cell(row, "functions")
    if cell.casefold() == "none":
        return ()
    if is_blank(cell) or cell.casefold() in ("*", "all", "any"):
        return None
    names = names_at(sheet, row, "functions")
    if known is None:
        return tuple(names)
    # Spaces separate names too, unless they are part of one.
    words = [word for name in names for word in ([name] if known.find(name) else name.split())]
    return tuple(dict.fromkeys(known.require(word, sheet.source, sheet.place(row)) for word in words))


def write_servers(servers: Iterable[Server], path: str | Path) -> None:
    """As a table that `read_servers` reads back. It has no room for forwarding loads or a radio's throughput."""
    rows = [_as_row(server) for server in servers]
    titles = dict.fromkeys(title for row in rows for title, cell in row.items() if cell)
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, titles))
        writer.writerows([as_text(row.get(title, "")) for title in titles] for row in rows)


def _as_row(server: Server) -> dict[str, str]:
    def number(amount: float) -> str:
        return "unlimited" if amount == inf else repr(float(amount)).removesuffix(".0")

    return {
        "server": server.id,
        "node": server.node,
        "zone": server.zone or "",
        **{resource: number(amount) for resource, amount in (server.capacity or {}).items()},
        **{f"price_{resource}": number(price) for resource, price in server.price.items()},
        "fixed_cost": number(server.fixed_cost) if server.fixed_cost else "",
        "functions": "" if server.functions is None else "; ".join(server.functions) or "none",
        "cloud": "yes" if server.cloud else "",
    }


def _holds_amounts(sheet: Sheet, position: int, wanted: Collection[str]) -> bool:
    key = fold(split_unit(sheet.titles[position])[0])
    if key in wanted or _SURELY_RESOURCES.fullmatch(key):
        return True
    cells = [row.cells[position] for row in sheet.rows if not is_blank(row.cells[position])]
    numbers = [cell for cell in cells if cell.casefold() == "unlimited" or _is_plain_number(cell)]
    return bool(cells) and len(numbers) == len(cells) and not _LABELS.fullmatch(key) and key not in _COUNTS


def _is_plain_number(cell: str) -> bool:
    """Not a date, an address, a coordinate below 0 or a model such as 750xs."""
    return looks_numeric(cell) and cell[0].isdigit() and cell[-1].isdigit() and not re.search(r"\.\d{1,2}\.", cell)


def _note_blanks(sheet: Sheet, servers: list[Server], amounts: Amounts) -> None:
    for resource in amounts:
        if without := [s.id for s in servers if s.capacity is not None and resource not in s.capacity]:
            sheet.source.note(f"took {counted(len(without), 'blank')} for no {resource}: {listed(without)}.")
    costs = [sheet.cell(row, "fixed_cost") for row in sheet.rows]
    if "fixed_cost" in sheet.columns and (free := [s.id for s, c in zip(servers, costs, strict=True) if is_blank(c)]):
        sheet.source.note(f"took {counted(len(free), 'blank')} for no fixed cost: {listed(free)}.")
    if "zone" in sheet.columns and (unzoned := [server.id for server in servers if server.zone is None]):
        sheet.source.note(f"took the node for the zone of {listed(unzoned)}.")
