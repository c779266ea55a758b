"""The one reader of small tables: CSV or xlsx, with any separator, letter case, title rows and column order."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from placement.errors import PlacementError
from placement.reading.names import counted, fold, listed
from placement.reading.numbers import decimal_of, is_blank, looks_numeric
from placement.reading.rows import MAX_ROWS, Row, possible_headers, text_rows
from placement.reading.source import Source
from placement.reading.workbook import is_workbook, workbook_rows

Columns = Mapping[str, int]  # the position of each column, by the name that its reader has for it
Locate = Callable[[Sequence[str]], Columns | None]  # the columns that every row must fill, if these titles have them

_HEADER_WITHIN = 50  # rows that are not empty
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Sheet:
    """Each row has one cell for each title."""

    source: Source
    header: Row
    rows: tuple[Row, ...]
    columns: Columns
    preamble: tuple[str, ...] = ()  # the text above the header
    separator: str = ""
    tab: str | None = None  # the name of a workbook's sheet

    @property
    def titles(self) -> list[str]:
        return self.header.cells

    @property
    def form(self) -> str:
        return f"xlsx, sheet {self.tab}" if self.tab else f"text separated by {self.separator!r}"

    def place(self, row: Row) -> str:
        return f"sheet {self.tab}, row {row.number}" if self.tab else f"line {row.number}"

    def error(self, row: Row, text: str) -> PlacementError:
        return self.source.error(self.place(row), text)

    def cell(self, row: Row, column: str) -> str:
        """Empty where the table has no such column."""
        return row.cells[self.columns[column]] if column in self.columns else ""

    def filled(self, row: Row, column: str) -> str:
        if not (cell := self.cell(row, column)):
            raise self.error(row, f"lacks a {column}. Give one, or remove the line.")
        return cell

    def decimal(self, positions: Iterable[int]) -> str | None:
        """The decimal mark that the numbers in these columns show, or None if it is in doubt."""
        return decimal_of((row.cells[position] for position in positions for row in self.rows), self.separator)

    def others(self) -> list[int]:
        """The positions of the columns that have not been named, and are not empty."""
        unnamed = (position for position in range(len(self.titles)) if position not in self.columns.values())
        return [position for position in unnamed if self.titles[position] or any(r.cells[position] for r in self.rows)]

    def note_ignored(self, positions: Iterable[int], advice: str = "") -> None:
        titles = [self.titles[position] or f"number {position + 1}" for position in positions]
        self.source.readings.update(dict.fromkeys(titles, "left out"))
        if titles:
            self.source.note(f"ignored the columns {listed(titles, 20)}.{advice}")


def open_source(path: str | Path) -> Source:
    """A workbook's text is empty."""
    return Source(Path(path), "") if is_workbook(Path(path)) else Source.open(path)


def find_sheet(source: Source, kind: str, locate: Locate, no_header: str, *, may_be_empty: bool = False) -> Sheet:
    """The table below the first row that `locate` takes for a header. `kind` is what it lists, such as "links"."""
    in_workbook = not source.text and is_workbook(source.path)
    found = _in_workbook(source, kind, locate) if in_workbook else _in_text(source, locate)
    if found is None:
        cause = no_header if in_workbook or source.text.strip() else "is empty. Check that it is the right file."
        raise source.other_kind(cause)
    sheet = _with_units(_with_rows(*found))
    if not sheet.rows and not may_be_empty:
        raise source.error(None, f"has a header but no {kind}. Check that it is the right file.")
    return sheet


def _in_text(source: Source, locate: Locate) -> tuple[Sheet, Iterable[Row]] | None:
    for separator, header in possible_headers(source, _HEADER_WITHIN):
        columns = locate(header.cells)
        # A title such as "Links from A to B" must not pass for a header with spaces between its fields.
        if columns and (separator != " " or _is_spaced_header(source, header, columns)):
            preamble = tuple(source.text.split("\n", header.number)[: header.number - 1])
            return Sheet(source, header, (), columns, preamble, separator), text_rows(source, separator, header.number)
    return None


def _is_spaced_header(source: Source, header: Row, columns: Columns) -> bool:
    """The columns that are needed come first, and no later line is a header with another separator."""
    below = source.text.split("\n", header.number + 5)[header.number : header.number + 5]
    delimited = any(re.search(r"[;\t|]|\D,", line) for line in below if not line.startswith("#"))
    return sorted(columns.values()) == list(range(len(columns))) and not delimited


def _in_workbook(source: Source, kind: str, locate: Locate) -> tuple[Sheet, Iterable[Row]] | None:
    tabs = workbook_rows(source)
    found = {}
    for tab, rows in tabs.items():
        for index, row in enumerate(rows[:_HEADER_WITHIN]):
            header = Row(row.number, [" ".join(cell.split()) for cell in row.cells])
            if columns := locate(header.cells):
                preamble = tuple(" ".join(above.cells) for above in rows[:index])
                found[tab] = Sheet(source, header, (), columns, preamble, tab=tab), rows[index + 1 :]
                break
    if not found:
        return None
    chosen = [tab for tab in found if len(found) == 1 or fold(tab) == fold(kind)]
    if len(chosen) != 1:
        raise source.error(None, f'has such tables on the sheets {listed(found)}. Name the one to read "{kind}".')
    if len(tabs) > 1:
        source.note(f"read the sheet {chosen[0]}, and left out {listed(tab for tab in tabs if tab != chosen[0])}.")
    return found[chosen[0]]


def _with_rows(sheet: Sheet, body: Iterable[Row]) -> Sheet:
    """Without comments, totals and repeats of the header."""
    rows = []
    comments = 0
    width = len(sheet.titles)
    stray_quote = sheet.source.text.count('"') % 2
    for row in body:
        cells = row.cells[:width] + [""] * (width - len(row.cells))
        needed = [cells[position] for position in sheet.columns.values()]
        if not sheet.tab and any("\n" in cell for cell in (row.cells if stray_quote else needed)):
            raise sheet.error(row, "opens a quote that is not closed on that line. Close it.")
        if row.cells[0].startswith("```"):
            continue  # the fence round a table that was copied from a wiki
        if row.cells[0].startswith("#") and (row.cells[0][1:2] in ("", " ") or not any(row.cells[1:])):
            comments += 1
        elif any(row.cells[width:]):
            raise sheet.error(row, f"has more fields than the header. Quote values with {sheet.separator!r}.")
        elif _is_total(cells, needed):
            sheet.source.note(f"skipped the total on {sheet.place(row)}.")
        elif not any(needed) and all(map(is_blank, cells)):
            continue
        elif [cell.casefold() for cell in cells] != [title.casefold() for title in sheet.titles]:
            rows.append(Row(row.number, cells))
        if len(rows) > MAX_ROWS:
            raise sheet.error(row, f"has more than the limit of {MAX_ROWS:,} rows. Give a part of the table.")
    if comments:
        sheet.source.note(f"skipped {counted(comments, 'comment line')}.")
    return replace(sheet, rows=tuple(rows))


def _is_total(cells: list[str], needed: list[str]) -> bool:
    return not all(needed) and any(map(_TOTAL.fullmatch, cells)) and all(not c or _TOTAL.fullmatch(c) for c in needed)


def _with_units(sheet: Sheet) -> Sheet:
    """A row of units below the header becomes part of it."""
    if len(sheet.rows) < 2:
        return sheet
    first = sheet.rows[0].cells
    second = sheet.rows[1].cells
    units = {position: cell for position, cell in enumerate(first) if not is_blank(cell)}
    above_numbers = all(looks_numeric(second[position]) or is_blank(second[position]) for position in units)
    names_nothing = any(position not in units for position in sheet.columns.values())
    if not (units and above_numbers and names_nothing) or any(re.search(r"\d", unit) for unit in units.values()):
        return sheet
    titles = [f"{title} ({units[n].strip('()[]')})" if n in units else title for n, title in enumerate(sheet.titles)]
    return replace(sheet, header=Row(sheet.header.number, titles), rows=sheet.rows[1:])
