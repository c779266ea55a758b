"""What the tables of links, servers, offers and running instances share: statuses, resources and allowed functions."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from forecasting.files.cells import names_at, numbers_in
from forecasting.files.decimals import is_blank, looks_numeric
from forecasting.files.names import Names, fold, plain, split_remark
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet, Titles, explain_no_header, find_titled_sheet, title_key
from forecasting.files.source import Source
from forecasting.files.wording import counted, listed
from placement.errors import PlacementError

NODE_TITLES = ("site", "pop", "node name", "site name", "location")
FUNCTION_TITLES = ("allowed functions", "allowed", "vnfs")
COUNT_TITLES = ("count", "quantity", "qty")

# NetBox's words for circuits, cables, devices and virtual machines are among these.
_NOT_IN_SERVICE = frozenset({
    "planned", "provisioning", "staged", "inventory", "ordered", "offline", "failed", "down", "disabled", "inactive",
    "deprovisioning", "decommissioning", "decommissioned", "retired", "disconnected", "paused",
})  # fmt: skip
_IN_SERVICE = frozenset({"", "active", "connected", "up", "online", "enabled", "running", "live", "inservice", "ok"})
# A slip in one of these columns is an error. In any other, text shows that the column is no resource.
_SURELY_RESOURCES = re.compile(r"v?cpus?|cores?|memory|mem|ram|storage|disk|gpus?|(?:cpu|memory|ram|disk|storage)\w+b")
_LABELS = re.compile(r"(?:rack|asset|site|tenant|serial)?(?:id|no|number|tag)?|position|row|year|ip(?:v4|address)?")
_PRICE = re.compile(r"price_(?:per_)?(.+)|(.+)_price")

_Numbers = dict[str, list[float | None]]  # by name: one for each row, and None for a blank


class OtherKindError(PlacementError):
    """The file is not of the kind that was looked for."""

    @classmethod
    def about(cls, source: Source, cause: str) -> "OtherKindError":
        """Return the error with the file's name before its cause."""
        return cls(f"{source.path}: {cause}")


class RowAmounts(NamedTuple):
    """The numbers in one row of a table of servers or offers. Blanks are left out.

    Attributes:
        capacity: The amount of each resource.
        price: The price of each resource.
        named: The numbers in the further columns that were asked for by name.
    """

    capacity: dict[str, float]
    price: dict[str, float]
    named: dict[str, float]


def read_sheet(
    path: str | Path, kind: str, required: Titles, optional: Titles | None = None, *, may_be_empty: bool = False
) -> Sheet:
    """Read a CSV or xlsx table. What is dropped or assumed is in the result's `source.notices`.

    Args:
        path: The file.
        kind: What the table lists, such as "servers".
        required: The columns that it must have, each with the other titles that it may go by.
        optional: The columns that it may have, likewise.
        may_be_empty: Whether a header without rows is allowed.

    Raises:
        PlacementError: If the file cannot be read, or has no such table.
    """
    source = Source.open(path, PlacementError)
    sheet = find_titled_sheet(source, kind, required, optional, may_be_empty=may_be_empty)
    if sheet is None:
        raise OtherKindError.about(source, explain_no_header(source, required))
    return sheet


def in_service(sheet: Sheet, noun: str) -> Sheet:
    """Leave out the rows whose `status` says that they are only planned, or no longer in use.

    `noun` is what a row stands for, such as "link".
    """
    keys = [fold(title) for title in sheet.titles]
    if "status" not in keys or not sheet.rows:
        return sheet
    position = keys.index("status")
    source = sheet.source
    source.readings[sheet.titles[position]] = "whether it is in service"

    rows = tuple(row for row in sheet.rows if fold(row.cells[position]) not in _NOT_IN_SERVICE)
    statuses = dict.fromkeys(row.cells[position] for row in sheet.rows)
    idle = listed(status for status in statuses if fold(status) in _NOT_IN_SERVICE)
    if not rows:
        raise source.error(None, f"every {noun} has the status {idle}. Give those in service, or drop the column.")
    if idle:
        source.note(f"left out {counted(len(sheet.rows) - len(rows), noun)} with the status {idle}.")
    if unknown := listed(status for status in statuses if fold(status) not in _IN_SERVICE | _NOT_IN_SERVICE):
        source.note(f"took the status {unknown} to mean in service.")
    return replace(sheet, rows=rows, columns={**sheet.columns, "status": position})


def read_amounts(sheet: Sheet, resources: Collection[str], named: Iterable[str]) -> tuple[list[str], list[RowAmounts]]:
    """Read every column of numbers. One that the sheet does not know by name is a resource, or a resource's price.

    Args:
        sheet: A table of servers or offers.
        resources: Those that the services use. A title that differs only in case or punctuation takes their spelling.
        named: The known columns of numbers to read as well, where the table has them.

    Returns:
        The resources that have a column, and the numbers of each row.
    """
    spellings = {fold(resource): resource for resource in resources}
    numeric = [position for position in sheet.others() if _holds_amounts(sheet, position, spellings)]
    named_positions = {column: sheet.columns[column] for column in named if column in sheet.columns}
    decimal = sheet.decimal([*numeric, *named_positions.values()])

    capacities: _Numbers = {}
    prices: _Numbers = {}
    for position in numeric:
        title = sheet.titles[position]
        name, is_price = _resource_of(title, spellings)
        columns = prices if is_price else capacities
        if name in columns:
            raise sheet.error(sheet.header, f"has two columns for {name}. Keep one.")
        columns[name] = numbers_in(sheet, position, decimal, unlimited=not is_price)

        sheet.source.readings[title] = f"the price of {name}" if is_price else f"the resource {name}"
        unit = split_remark(title)[1]
        if unit and not is_price:
            sheet.source.note(f"{name} is in {unit}. Nothing is converted, so the services must give it in {unit} too.")
    sheet.note_ignored(position for position in sheet.others() if position not in numeric)

    further = {column: numbers_in(sheet, position, decimal) for column, position in named_positions.items()}
    rows = [
        RowAmounts(_at_row(capacities, index), _at_row(prices, index), _at_row(further, index))
        for index in range(len(sheet.rows))
    ]
    return list(capacities), rows


def functions_at(sheet: Sheet, row: Row, known: Names | None) -> tuple[str, ...] | None:
    """Return the functions that a row allows, matched to the `known` ones if those are given. None allows any."""
    cell = sheet.cell(row, "functions")
    if cell.casefold() == "none":
        return ()
    if is_blank(cell) or cell.casefold() in ("*", "all", "any"):
        return None
    names = names_at(sheet, row, "functions")
    if known is None:
        return tuple(names)

    words = []
    for name in names:  # Spaces separate names too, unless they are part of one.
        words += [name] if known.find(name) else name.split()
    return tuple(dict.fromkeys(known.require(word, sheet.source, sheet.place(row)) for word in words))


def _resource_of(title: str, spellings: Mapping[str, str]) -> tuple[str, bool]:
    """Return the resource that a column is about, and whether it gives its price."""
    name = "_".join(plain(split_remark(title)[0]).split())
    price = _PRICE.fullmatch(name)
    if price:
        name = price[1] or price[2]
    return spellings.get(fold(title)) or spellings.get(fold(name), name), price is not None


def _holds_amounts(sheet: Sheet, position: int, used: Collection[str]) -> bool:
    """Return whether a column is a resource or a price: by its title, or because it has only plain numbers."""
    key = title_key(sheet.titles[position])
    if key in used or _SURELY_RESOURCES.fullmatch(key):
        return True
    if _LABELS.fullmatch(key) or key in COUNT_TITLES:
        return False
    cells = [row.cells[position] for row in sheet.rows if not is_blank(row.cells[position])]
    return bool(cells) and all(cell.casefold() == "unlimited" or _is_plain_number(cell) for cell in cells)


def _is_plain_number(cell: str) -> bool:
    """Return whether a cell is a number, and not a date, an address, a coordinate below 0 or a model such as 750xs."""
    return looks_numeric(cell) and cell[0].isdigit() and cell[-1].isdigit() and not re.search(r"\.\d{1,2}\.", cell)


def _at_row(columns: _Numbers, index: int) -> dict[str, float]:
    """Return one row's number in each column where it is not blank."""
    numbers = {name: column[index] for name, column in columns.items()}
    return {name: number for name, number in numbers.items() if number is not None}
