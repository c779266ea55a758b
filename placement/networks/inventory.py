"""What the tables of links, servers, offers and running instances share: their titles, and allowed functions."""

from pathlib import Path

from forecasting.files.cells import names_at
from forecasting.files.decimals import is_blank
from forecasting.files.names import Names
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet, Titles, explain_no_header, find_titled_sheet
from forecasting.files.source import Source
from placement.errors import PlacementError

NODE_TITLES = ("site", "pop", "node name", "site name", "location", "datacenter", "datacentre", "dc")
FUNCTION_TITLES = ("allowed functions", "allowed", "vnfs")


class OtherKindError(PlacementError):
    """The file is not of the kind that was looked for."""

    @classmethod
    def about(cls, source: Source, cause: str) -> "OtherKindError":
        """Return the error with the file's name before its cause."""
        return cls(f"{source.path}: {cause}")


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
