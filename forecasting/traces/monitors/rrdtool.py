"""The output of `rrdtool fetch`, `xport` and `dump`. RRDtool stores no unit."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from forecasting.errors import ForecastError
from forecasting.files.documents import as_cell, xml_elements
from forecasting.traces.monitors.records import table_of
from forecasting.traces.monitors.rollups import within_step
from forecasting.traces.monitors.spaced import read_spaced
from forecasting.traces.options import Options
from forecasting.traces.samples import LATEST
from forecasting.traces.tables import Table

_FETCH = re.compile(rb"([\r\n]*)((?:[ \t]*[\w-]+\b)++)[ \t]*[\r\n]\s*\d{9,10}: ")


@dataclass
class _Archive:
    function: str = ""  # AVERAGE, MAX and so on
    steps: int = 1  # of the file's, in each row
    rows: list[list[str]] = field(default_factory=list)


def read_rrd_fetch(text: bytes, options: Options) -> Table | None:
    """The names of the data sources, and then lines such as "1773648000: 5.37e+06 -nan"."""
    if not (opening := _FETCH.match(text[:100_000])):
        return None
    return read_spaced(opening[1] + b"time " + text[opening.end(1) :].replace(b":", b" "), "RRDtool")


def read_rrd_json(documents: list[Any], options: Options) -> Table | None:
    match documents:
        case [{"meta": {"legend": list(legend)} as meta, "data": list(rows)}]:
            if not all(isinstance(row, list) for row in rows):
                raise ForecastError('its "data" is not a list of rows. Save the output of rrdtool xport, unchanged.')
            return _exported(meta, legend, rows)
    return None


def read_rrd_xml(text: bytes, options: Options) -> Table | None:
    if not (root := re.search(rb"<(xport|rrd)[\s>]", text[:2000])) or not text[:2000].lstrip().startswith(b"<"):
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
            archives[-1].steps = _whole({tag: content}, tag)
        elif tag == "rra":
            archives.append(_Archive())
    return _exported(meta, names, archives[0].rows) if root[1] == b"xport" else _dumped(meta, names, archives, options)


def _exported(meta: dict[str, Any], legend: list[Any], rows: list[list[Any]]) -> Table:
    """Rows have their times only with --showtime. Else the first is at `start`."""
    names = [as_cell(name).strip() or f"column {number}" for number, name in enumerate(legend, 1)]
    if rows and len(rows[0]) == len(names):
        start = _whole(meta, "start")
        step = _whole(meta, "step")
        rows = [[start + number * step, *row] for number, row in enumerate(rows)]
    return table_of("RRDtool", ["time", *names], rows)


def _dumped(meta: dict[str, Any], names: list[str], archives: list[_Archive], options: Options) -> Table:
    """Each time is taken from the finest archive of averages that reaches back to it."""
    step = _whole(meta, "step")
    updated = _whole(meta, "lastupdate")
    averages = sorted((archive for archive in archives if archive.function == "AVERAGE"), key=lambda own: own.steps)
    if not averages:
        raise ForecastError("has no archive of averages. Export another with rrdtool fetch.")
    rows = []
    spans = []
    covered_from = updated
    for archive in averages:
        span = min(step * archive.steps, LATEST)
        first = updated // span * span - (len(archive.rows) - 1) * span
        own: list[list[Any]] = [[first + number * span, *row] for number, row in enumerate(archive.rows)]
        own = [row for row in own if 0 < row[0] - span < covered_from]
        rows += own
        spans += [span] * len(own)
        covered_from = min(covered_from, first - span)
    table = table_of("RRDtool", ["time", *names], rows)
    return within_step(table, np.array([row[0] for row in rows]), np.array(spans), options.step)


def _whole(meta: dict[str, Any], key: str) -> int:
    text = as_cell(meta.get(key))
    if not re.fullmatch(r"[0-9]{1,10}", text) or not int(text):
        raise ForecastError(f'its {key} is "{text[:40]}", not a whole number. Save the output of rrdtool, unchanged.')
    return int(text)
