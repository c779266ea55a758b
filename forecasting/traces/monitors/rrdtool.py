"""Read the output of `rrdtool fetch`, `xport` and `dump`, and the log of its forerunner MRTG.

Both tools keep recent rates finely, and older ones as averages over ever longer times. RRDtool stores no unit.
A row's time is the end of what it averages over.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.arrays import Ints
from forecasting.errors import ForecastError
from forecasting.files.documents import as_cell, xml_elements
from forecasting.files.table import Table
from forecasting.files.times import LATEST, SECOND, parse_times
from forecasting.traces.monitors.records import table_of
from forecasting.traces.options import Options
from forecasting.traces.samples import spell_step
from forecasting.traces.tables.margins import without_filler, without_footer
from forecasting.traces.tables.reading import read_delimited

_FETCH_OPENING = re.compile(rb"([\r\n]*)((?:[ \t]*[\w-]+\b)++)[ \t]*[\r\n]\s*\d{9,10}: ")
_MRTG_OPENING = re.compile(rb"(\s*)\d{9,10}(?:[ \t]+-?\d+){2}[ \t]*(?=[\r\n]\s*\d{9,10}(?:[ \t]+\d+){4}\s)")
_MRTG_HEADER = b"time in out max_in max_out"
_MRTG_SPANS = np.array([300, 1800, 7200, 86_400])  # seconds, of the daily, weekly, monthly and yearly graph


@dataclass
class _Archive:
    """One round-robin archive of a dump."""

    function: str = ""  # AVERAGE, MAX and so on
    steps: int = 1  # of the file's, in each row
    rows: list[list[str]] = field(default_factory=list)


def read_rrd_fetch(text: bytes, options: Options) -> Table | None:
    """Read the output of `rrdtool fetch`, or return None for other text.

    It has the names of the data sources, and then lines such as "1773648000: 5.37e+06 -nan".
    """
    opening = _FETCH_OPENING.match(text[:100_000])
    if not opening:
        return None
    return _read_space_separated(opening[1] + b"time " + text[opening.end(1) :].replace(b":", b" "), "RRDtool")


def read_rrd_json(documents: list[Any], options: Options) -> Table | None:
    """Read the output of `rrdtool xport --json`, or return None for other JSON."""
    match documents:
        case [{"meta": {"legend": list(legend)} as meta, "data": list(rows)}]:
            if not all(isinstance(row, list) for row in rows):
                raise ForecastError('its "data" is not a list of rows. Save the output of rrdtool xport, unchanged.')
            return _xport_table(meta, legend, rows)
    return None


def read_rrd_xml(text: bytes, options: Options) -> Table | None:
    """Read the XML of `rrdtool xport` or `rrdtool dump`, or return None for other text."""
    opening = text[:2000]
    root = re.search(rb"<(xport|rrd)[\s>]", opening)
    if not root or not opening.lstrip().startswith(b"<"):
        return None

    meta = {}
    names = []
    archives = [_Archive()]
    for tag, element in xml_elements(text):
        content = (element.text or "").strip()
        if tag == "row":
            archives[-1].rows.append([(cell.text or "").strip() for cell in element])
            element.clear()
        elif tag in ("entry", "name"):
            names.append(content)
        elif tag in ("start", "end", "step", "lastupdate"):
            meta[tag] = content
        elif tag == "cf":
            archives[-1].function = content
        elif tag == "pdp_per_row":
            archives[-1].steps = _positive_integer({tag: content}, tag)
        elif tag == "rra":
            archives.append(_Archive())

    if root[1] == b"xport":
        return _xport_table(meta, names, archives[0].rows)
    return _dump_table(meta, names, archives, options)


def _xport_table(meta: dict[str, Any], legend: list[Any], rows: list[list[Any]]) -> Table:
    """Return an export's rows as a table. They have times only with --showtime, and else begin at `start`."""
    names = [as_cell(name).strip() or f"column {number}" for number, name in enumerate(legend, 1)]
    if rows and len(rows[0]) == len(names):
        start = _positive_integer(meta, "start")
        step = _positive_integer(meta, "step")
        rows = [[start + number * step, *row] for number, row in enumerate(rows)]
    return replace(table_of("RRDtool", ["time", *names], rows), stamped_at_end=True)


def _dump_table(meta: dict[str, Any], names: list[str], archives: list[_Archive], options: Options) -> Table:
    """Return a dump as a table, with each time from the finest archive of averages that reaches back to it."""
    step = _positive_integer(meta, "step")
    updated = _positive_integer(meta, "lastupdate")
    averages = [archive for archive in archives if archive.function == "AVERAGE"]
    if not averages:
        raise ForecastError("has no archive of averages. Export another with rrdtool fetch.")

    rows: list[list[Any]] = []
    spans = []
    covered_from = updated
    for archive in sorted(averages, key=lambda archive: archive.steps):
        span = min(step * archive.steps, LATEST)
        first_end = updated // span * span - (len(archive.rows) - 1) * span
        for number, values in enumerate(archive.rows):
            end = first_end + number * span
            if 0 < end - span < covered_from:
                rows.append([end, *values])
                spans.append(span)
        covered_from = min(covered_from, first_end - span)

    table = table_of("RRDtool", ["time", *names], rows)
    return _drop_coarse_rows(table, np.array([row[0] for row in rows]), np.array(spans), options)


def _positive_integer(meta: dict[str, Any], key: str) -> int:
    """Return the whole number above 0 under a key, or refuse the file."""
    text = as_cell(meta.get(key))
    if not re.fullmatch(r"[0-9]{1,10}", text) or not int(text):
        raise ForecastError(f'its {key} is "{text[:40]}", not a whole number. Save the output of rrdtool, unchanged.')
    return int(text)


def read_mrtg(text: bytes, options: Options) -> Table | None:
    """Read MRTG's log, or return None for other text.

    It has a line of counters, and then, newest first, the mean and the highest bytes a second in and out.
    """
    opening = _MRTG_OPENING.match(text[:1000])
    if not opening:
        return None
    table = _read_space_separated(opening[1] + _MRTG_HEADER + text[opening.end() :], "MRTG")
    table = replace(table, remarks=("bytes per second",))
    ends = parse_times(table, [0], None)[0] // SECOND
    distinct_ends, end_of_row = np.unique(ends, return_inverse=True)
    if len(distinct_ends) < 3:
        return table

    # A new log is filled with zeros back to its oldest row.
    value_columns = [table.labels(column) for column in range(1, len(table.header))]
    measured = np.any([(texts != "0")[codes] for codes, texts in value_columns], axis=0)
    kept = ends >= ends[measured].min() if measured.any() else ends > 0

    # The two newest rows are stamped with the times of the polls, and the older of them may cover a few seconds.
    distances = np.diff(distinct_ends, prepend=2 * distinct_ends[0] - distinct_ends[1])
    kept &= distances[end_of_row] >= min(_MRTG_SPANS[0], np.median(distances)) / 2
    if not kept.any():
        return table

    unmeasured = np.count_nonzero(~kept & ~measured)
    if unmeasured > 1:
        table = table.noting([f"Left out {unmeasured:,} rows of zeros from before the first measurement."])
    spans = _mrtg_spans(distances)[end_of_row]
    return _drop_coarse_rows(table.where(kept), ends[kept], spans[kept], options)


def _mrtg_spans(distances: Ints) -> Ints:
    """Return the seconds that each row averages over, from the distances around it, so that a missing row is a gap."""
    around = pd.Series(distances).rolling(3, center=True, min_periods=1).median().to_numpy()
    return _MRTG_SPANS[np.abs(np.log(around[:, None] / _MRTG_SPANS)).argmin(axis=1)]


def _read_space_separated(text: bytes, format: str) -> Table:
    """Read text with spaces between its fields, whose first column is `time`. The lines keep their numbers."""
    text = text.replace(b"\t", b" ").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    text = text.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")

    table = read_delimited(text.replace(b" ", b"\t"), Options(time_column="time"))
    return replace(without_filler(without_footer(table), 0), format=format, stamped_at_end=True)


def _drop_coarse_rows(table: Table, ends: Ints, spans: Ints, options: Options) -> Table:
    """Keep the rows that are no coarser than the step, or else the finest: a day's average says nothing of an hour.

    Args:
        table: The rows, with their times in the first column.
        ends: (rows,), those times in seconds since 1970.
        spans: (rows,), the seconds up to its time that each row is the mean of.
        options: They hold the step that the user asked for.
    """
    finest = int(spans.min())
    kept = spans <= max(finest, (options.step or 0) // SECOND)

    # A longer row is moved to the first of the finest rows that it stands for, and so into the step that it covers.
    times = pa.chunked_array([ends - spans + finest])
    table = replace(table, columns=[times, *table.columns[1:]], stamped_at_end=True, finest_step=finest * SECOND)
    table = table.where(kept)
    if kept.all():
        return table

    longer = spell_step(int(spans[~kept].min()) * SECOND)
    notice = f"Left out {np.count_nonzero(~kept):,} older rows, which are averages over {longer} or more."
    return table.noting([f"{notice} Set {options.key('step')}={longer} for a longer history."])
