"""Reading the table that says which nodes each series joins, and in which shares."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from forecasting import ForecastError
from forecasting.files.decimals import is_blank, number_and_unit
from forecasting.files.rows import Row
from forecasting.files.series_names import Labels, labelled, shorter_names
from forecasting.files.sheet import Sheet, explain_no_header, find_titled_sheet
from forecasting.files.source import Source
from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Hop
from placement.workload.series import ANY_EXIT, site_label, spell_ends

_REQUIRED = {"series": (), "source": (), "target": ()}
_OPTIONAL = {"share": (), "service": ()}
_ROUNDING = 0.0015  # by which shares may miss 1, as three times 33.3% does


class SeriesPart(NamedTuple):
    """All or a share of a series, which becomes one demand.

    Attributes:
        series: The series' name.
        ends: Its source and target. The target is `ANY_EXIT` if its service's exits decide.
        share: Of the series' rate, from 0 to 1.
        service: Its own value of the label `service`, if it has one.
    """

    series: str
    ends: Hop
    share: float = 1.0
    service: str = ""

    @property
    def name(self) -> str:
        """The demand's name, which depends neither on the size of a share nor on the order of rows."""
        if self.share == 1:
            return self.series
        return labelled(self.series, {"part": spell_ends(self.ends), "service": self.service})


def read_mapping(
    path: Path, labels: Mapping[str, Labels], nodes: Collection[str]
) -> tuple[dict[str, list[SeriesPart]], list[str]]:
    """Read a table with the columns series, source and target, and perhaps share and service.

    Args:
        path: A CSV file or a workbook.
        labels: Those of each series of the traffic, by its name.
        nodes: The network's nodes.

    Returns:
        The parts of each series that the table names, and notices.

    Raises:
        PlacementError: If the table cannot be read, names what does not exist, or a series' shares are not 1 in all.
    """
    source = Source.open(path, PlacementError)
    sheet = find_titled_sheet(source, "rows", _REQUIRED, _OPTIONAL)
    if sheet is None:
        raise source.error(None, explain_no_header(source, _REQUIRED))

    groups = _series_by_group(labels)
    rows_by_name: dict[str, list[tuple[Row, SeriesPart]]] = defaultdict(list)
    for row in sheet.rows:
        name = sheet.filled(row, "series")
        if name not in labels and name not in groups:
            raise sheet.error(row, f'there is no series "{name}". {suggestion(name, labels)}')
        part = SeriesPart(name, _ends_at(sheet, row, nodes), _share_at(sheet, row), sheet.cell(row, "service"))
        rows_by_name[name].append((row, part))
    sheet.note_ignored(sheet.others())

    # The rows for a series itself go before those for a group that it is in.
    found: dict[str, list[SeriesPart]] = {}
    for name in sorted(rows_by_name, key=lambda name: (name not in labels, -len(name))):
        parts = _whole_series(sheet, rows_by_name[name])
        members = [name] if name in labels else groups[name]
        for series in members:
            found.setdefault(series, [part._replace(series=series) for part in parts])
    return found, list(source.notices)


def _series_by_group(labels: Mapping[str, Labels]) -> dict[str, list[str]]:
    """Return the labelled series of each pair of nodes or site, by its name."""
    groups = defaultdict(list)
    for name, own in labels.items():
        if own:
            for group in {*shorter_names(name), site_label(own)} - {name, ""}:
                groups[group].append(name)
    return dict(groups)


def _ends_at(sheet: Sheet, row: Row, nodes: Collection[str]) -> Hop:
    """Return a row's source, and its target or `ANY_EXIT` for a blank."""
    source = sheet.filled(row, "source")
    target = sheet.cell(row, "target")
    if target not in nodes and is_blank(target):
        target = ANY_EXIT
    for node in (source, target):
        if node != ANY_EXIT and node not in nodes:
            raise sheet.error(row, f'there is no node "{node}". {suggestion(node, nodes)}')
    return source, target


def _share_at(sheet: Sheet, row: Row) -> float:
    """Return a row's share from 0 to 1. A blank is the whole series."""
    cell = sheet.cell(row, "share")
    if is_blank(cell):
        return 1.0
    try:
        # No share reaches a thousand, so either mark is a decimal one.
        parsed = number_and_unit(cell.replace(",", "."), ".")
    except ForecastError:
        parsed = None

    if parsed is not None:
        share, unit = parsed
        if unit == "%" or "%" in sheet.titles[sheet.columns["share"]]:
            share /= 100
        if unit in ("", "%") and share <= 1:
            return share
    raise sheet.error(row, f'the share "{cell[:40]}" is not one from 0 to 1. Write it like 0.3 or 30%.')


def _whole_series(sheet: Sheet, rows: list[tuple[Row, SeriesPart]]) -> list[SeriesPart]:
    """Check that one series' rows are distinct parts that make up all of it, and return those that are not empty."""
    name = rows[0][1].series
    parts: dict[tuple[Hop, str], SeriesPart] = {}
    for row, part in rows:
        key = part.ends, part.service
        if "share" not in sheet.columns and parts and key not in parts:
            other = "another service" if part.ends == rows[0][1].ends else "other nodes"
            raise sheet.error(
                row, f'the series "{name}" has {other} further up. Keep one line, or add a column share to divide it.'
            )
        if key in parts and not part.share == parts[key].share == 1:
            raise sheet.error(row, f'the series "{name}" has these nodes further up. Give their share on one line.')
        parts[key] = part

    total = sum(part.share for part in parts.values())
    if abs(total - 1) > _ROUNDING:
        raise sheet.error(
            rows[-1][0],
            f'the shares of the series "{name}" add up to {100 * total:.4g}%. '
            "Give each of its lines a share, so that they add up to 100%.",
        )
    return [part._replace(share=part.share / total) for _, part in sorted(parts.items()) if part.share]
