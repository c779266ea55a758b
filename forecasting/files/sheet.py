"""Finding a small table in a CSV file or a workbook, with any separator, letter case, title rows and column order."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from forecasting.files import limits
from forecasting.files.decimals import decimal_of, is_blank, looks_numeric
from forecasting.files.names import fold, plain, split_remark, tidy
from forecasting.files.rows import Row, possible_headers, text_rows
from forecasting.files.source import Source
from forecasting.files.wording import counted, listed
from forecasting.files.workbook import Worksheet, cell_text, load_workbook

Columns = Mapping[str, int]  # the position of each column, by the name that its reader has for it
Titles = Mapping[str, Sequence[str]]  # for each column, the other titles that it may have, the likeliest first
Locate = Callable[[Sequence[str]], Columns | None]  # the columns that every row must fill, if these titles have them

_HEADER_WITHIN = 50  # rows that are not empty
_LINES_BELOW_SPACED = 5  # that must show no other separator
_MOST_IGNORED = 20  # columns that a notice lists
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Sheet:
    """A small table as rows of text.

    Attributes:
        source: The file that it is in.
        header: The row of titles.
        rows: The rows below it. Each has one cell for each title.
        columns: The position of each column that its reader knows, by that reader's name for it.
        preamble: The text of each row above the header.
        separator: What stands between the fields of a text file.
        tab: The name of a workbook's sheet.
    """

    source: Source
    header: Row
    rows: tuple[Row, ...]
    columns: Columns
    preamble: tuple[str, ...] = ()
    separator: str = ""
    tab: str | None = None

    @property
    def titles(self) -> list[str]:
        """Return the title of each column."""
        return self.header.cells

    @property
    def form(self) -> str:
        """Return the file's format in words for the user."""
        return f"xlsx, sheet {self.tab}" if self.tab else f"text separated by {self.separator!r}"

    @property
    def row_word(self) -> str:
        """Return what a message calls a row's place, before its number."""
        return f"sheet {self.tab}, row" if self.tab else "line"

    def place(self, row: Row) -> str:
        """Return where a row is in the file, such as "line 4"."""
        return f"{self.row_word} {row.number}"

    def error(self, row: Row, text: str) -> ValueError:
        """Return an error that names the file and a row's place."""
        return self.source.error(self.place(row), text)

    def cell(self, row: Row, column: str) -> str:
        """Return a row's cell in a column, or "" if the table has no such column."""
        return row.cells[self.columns[column]] if column in self.columns else ""

    def filled(self, row: Row, column: str) -> str:
        """Return a row's cell in a column, and refuse an empty one."""
        cell = self.cell(row, column)
        if not cell:
            raise self.error(row, f"lacks a {column}. Give one, or remove the line.")
        return cell

    def decimal(self, positions: Iterable[int]) -> str | None:
        """Return the decimal mark that the numbers in these columns show, or None if it is in doubt."""
        return decimal_of((row.cells[position] for position in positions for row in self.rows), self.separator)

    def label(self, position: int) -> str:
        """Return what a message calls a column: its title, or else its number."""
        return self.titles[position] or f"number {position + 1}"

    def others(self) -> list[int]:
        """Return the positions of the columns that its reader does not know, and that are not empty."""
        unknown = [position for position in range(len(self.titles)) if position not in self.columns.values()]
        return [
            position for position in unknown if self.titles[position] or any(row.cells[position] for row in self.rows)
        ]

    def note_ignored(self, positions: Iterable[int]) -> None:
        """Tell the user that the columns at these positions are left out."""
        labels = [self.label(position) for position in positions]
        self.source.readings.update(dict.fromkeys(labels, "left out"))
        if labels:
            self.source.note(f"ignored the columns {listed(labels, _MOST_IGNORED)}.")


def find_sheet(source: Source, kind: str, locate: Locate, *, may_be_empty: bool = False) -> Sheet | None:
    """Return the table below the first row that `locate` takes for a header, or None if there is no such row.

    Args:
        source: A text file or a workbook. What is dropped or assumed is added to its notes.
        kind: What the table lists, such as "links". Of several sheets with such a table, the one of this name is read.
        locate: Gives the columns that every row must fill, if a row of titles has them.
        may_be_empty: Whether a header without rows is allowed.
    """
    if source.workbook:
        sheet = _find_in_workbook(source, source.workbook, kind, locate)
    else:
        sheet = _find_in_text(source, locate)
    if sheet is None:
        return None
    if not sheet.rows and not may_be_empty:
        raise source.error(None, f"has a header but no {kind}. Check that it is the right file.")
    return _with_units_in_titles(sheet)


def find_titled_sheet(
    source: Source,
    kind: str,
    required: Titles,
    optional: Titles | None = None,
    *,
    may_be_empty: bool = False,
    chosen: Mapping[str, str] | None = None,
) -> Sheet | None:
    """Return the table that has the `required` columns, as `find_sheet` does, and locate the `optional` ones in it.

    Case, punctuation and a unit in a title do not matter. `chosen` has the titles that the user gave for columns.
    """
    chosen = chosen or {}

    def locate(titles: Sequence[str]) -> Columns | None:
        found = _positions(titles, required, chosen)
        return {column: found[column] for column in required} if found.keys() >= required.keys() else None

    sheet = find_sheet(source, kind, locate, may_be_empty=may_be_empty)
    if sheet is None:
        return None

    sheet = replace(sheet, columns=_positions(sheet.titles, {**required, **(optional or {})}, chosen))
    keys = [title_key(title) for title in sheet.titles]
    for column, position in sheet.columns.items():
        if keys.count(keys[position]) > 1 and column not in chosen:
            raise sheet.error(sheet.header, f"has two columns named {sheet.titles[position]}. Keep one.")
        source.readings[sheet.titles[position]] = column
    return sheet


def explain_no_header(source: Source, required: Titles) -> str:
    """Return the cause and the remedy for a file in which `find_titled_sheet` found no table."""
    if source.is_empty:
        return "is empty. Check that it is the right file."
    return f"has no header with the columns {', '.join(required)}. Add a first line such as {','.join(required)}."


def title_key(title: str) -> str:
    """Return the form in which titles are compared: without a unit, case or punctuation."""
    return fold(split_remark(title)[0])


def _positions(titles: Sequence[str], wanted: Titles, chosen: Mapping[str, str]) -> dict[str, int]:
    """Return the position of each chosen and each wanted column that the titles have.

    Only the user's choice makes one position serve two columns.
    """
    found = dict[str, int]()
    for column, title in chosen.items():
        for spell in (title_key, plain):  # The closer match comes last, and wins.
            spelled = list(map(spell, titles))
            if spell(title) in spelled:
                found[column] = spelled.index(spell(title))

    keys = [title_key(title) for title in titles]
    for column, other_titles in wanted.items():
        if column in chosen:
            continue
        for key in map(fold, (column, *other_titles)):
            if key in keys and keys.index(key) not in found.values():
                found[column] = keys.index(key)
                break
    return found


def _find_in_text(source: Source, locate: Locate) -> Sheet | None:
    for separator, header in possible_headers(source, _HEADER_WITHIN):
        columns = locate(header.cells)
        if columns and (separator != " " or _is_spaced_header(source, header, columns)):
            preamble = tuple(source.text.split("\n", header.number)[: header.number - 1])
            sheet = Sheet(source, header, (), columns, preamble, separator)
            return _with_rows(sheet, text_rows(source, separator, header.number))
    return None


def _is_spaced_header(source: Source, header: Row, columns: Columns) -> bool:
    """Return whether a line is a header with spaces between its fields, and no title such as "Links from A to B".

    The columns that are needed must come first, and no line just below may have another separator.
    """
    end = header.number + _LINES_BELOW_SPACED
    below = source.text.split("\n", end)[header.number : end]
    delimited = any(re.search(r"[;\t|]|\D,", line) for line in below if not line.startswith("#"))
    return sorted(columns.values()) == list(range(len(columns))) and not delimited


def _find_in_workbook(source: Source, raw: bytes, kind: str, locate: Locate) -> Sheet | None:
    with source.naming_errors():
        workbook = load_workbook(raw, limits.MAX_SOURCE_BYTES, limits.MAX_SOURCE_CELLS)
    if workbook.has_errors:
        source.note("has cells with errors such as #REF!, which count as blank.")

    found = {}
    for tab, worksheet in workbook.sheets.items():
        rows = _filled_rows(worksheet)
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
    if others := [tab for tab in workbook.sheets if tab != chosen[0]]:
        source.note(f"read the sheet {chosen[0]}, and left out {listed(others)}.")
    return _with_rows(*found[chosen[0]])


def _filled_rows(worksheet: Worksheet) -> list[Row]:
    """Return a worksheet's rows that are not empty, as tidy text.

    A cell that is merged downwards, such as a site beside its servers, holds for each of its rows.
    """
    grid = [[tidy(cell_text(value)) for value in row[: limits.MAX_COLUMNS]] for row in worksheet.rows]
    copied: set[tuple[int, int]] = set()
    for (top, left), (bottom, _) in worksheet.merged:
        for row in range(top + 1, min(bottom + 1, len(grid))):
            if left >= len(grid[row]) or (row, left) in copied:
                break
            grid[row][left] = grid[top][left]
            copied.add((row, left))
    return [Row(number, cells) for number, cells in enumerate(grid, 1) if any(cells)]


def _with_rows(sheet: Sheet, body: Iterable[Row]) -> Sheet:
    """Fill a sheet with the rows below its header, leaving out comments, totals and repeats of the header."""
    width = len(sheet.titles)
    lower_titles = [title.casefold() for title in sheet.titles]
    has_stray_quote = sheet.source.text.count('"') % 2 == 1
    rows = []
    comments = 0
    for row in body:
        cells = row.cells[:width] + [""] * (width - len(row.cells))
        needed = [cells[position] for position in sheet.columns.values()]
        single_line = row.cells if has_stray_quote else needed
        if not sheet.tab and any("\n" in cell for cell in single_line):
            raise sheet.error(row, "opens a quote that is not closed on that line. Close it.")

        if row.cells[0].startswith("```"):
            continue  # the fence round a table that was copied from a wiki
        if _is_comment(row):
            comments += 1
        elif any(row.cells[width:]):
            raise sheet.error(row, f"has more fields than the header. Quote values with {sheet.separator!r}.")
        elif _is_total(cells, needed):
            sheet.source.note(f"skipped the total on {sheet.place(row)}.")
        elif not any(needed) and all(map(is_blank, cells)):
            continue
        elif [cell.casefold() for cell in cells] != lower_titles:
            rows.append(Row(row.number, cells))
        if len(rows) > limits.MAX_ROWS:
            raise sheet.error(row, f"has more than the limit of {limits.MAX_ROWS:,} rows. Give a part of the table.")

    if comments:
        sheet.source.note(f"skipped {counted(comments, 'comment line')}.")
    return replace(sheet, rows=tuple(rows))


def _is_comment(row: Row) -> bool:
    """Return whether a row is a comment, and not one whose first cell is a name such as `#1`."""
    first = row.cells[0]
    return first.startswith("#") and (first[1:2] in ("", " ") or not any(row.cells[1:]))


def _is_total(cells: list[str], needed: list[str]) -> bool:
    """Return whether a row says "Total" or the like, and has nothing else in the cells that every row needs."""
    if all(needed) or not any(map(_TOTAL.fullmatch, cells)):
        return False
    return all(_TOTAL.fullmatch(cell) for cell in needed if cell)


def _with_units_in_titles(sheet: Sheet) -> Sheet:
    """Move a row of units below the header, if there is one, into the titles."""
    if len(sheet.rows) < 2:
        return sheet
    units = {position: cell for position, cell in enumerate(sheet.rows[0].cells) if not is_blank(cell)}
    below = [sheet.rows[1].cells[position] for position in units]
    is_above_numbers = all(looks_numeric(cell) or is_blank(cell) for cell in below)
    lacks_needed_cell = any(position not in units for position in sheet.columns.values())
    has_digits = any(re.search(r"\d", unit) for unit in units.values())
    if not units or not is_above_numbers or not lacks_needed_cell or has_digits:
        return sheet

    titles = list(sheet.titles)
    for position, unit in units.items():
        titles[position] += f" ({unit.strip('()[]')})"
    return replace(sheet, header=Row(sheet.header.number, titles), rows=sheet.rows[1:])
