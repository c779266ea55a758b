"""Read a folder of SNDlib's demand matrices, one for each time, in its native text format or in XML."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.errors import FaultAt, ForecastError, count_notice, in_file
from forecasting.files import limits
from forecasting.files.content import as_utf8, read_bytes, unpacking
from forecasting.files.documents import xml_elements
from forecasting.files.names import numbered, tidy
from forecasting.files.units import UNKNOWN, Unit, parse_unit
from forecasting.files.wording import listed
from forecasting.traces.options import Options
from forecasting.traces.samples import Samples

_SIGNATURE = re.compile(rb"(?im)^\s*\?SNDlib native|<(\w+:)?network[\s>]|<!DOCTYPE network|^\s*DEMANDS\s*\(")
_TIME = re.compile(r"(?<!\d)(19[7-9]\d|2[01]\d\d)-?(\d\d)-?(\d\d)(?:[-_T ]?(\d\d):?(\d\d)(?::?(\d\d))?)?(?!\d)")
_DEMAND = re.compile(r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*\S+\s+(\S+)\s+\S+")  # id (ends) unit value hops


class _Entry(NamedTuple):
    """One demand of a matrix, as it is written."""

    place: str
    name: str
    cell: str


class _Matrix(NamedTuple):
    """One file's META section and demands."""

    meta: Mapping[str, str]
    entries: list[_Entry]


def is_sndlib(text: bytes) -> bool:
    """Return whether a text begins like an SNDlib file."""
    return bool(_SIGNATURE.search(text[:20_000]))


def read_matrices(folder: Path, options: Options) -> Samples:
    """Read all the matrices in a folder. A demand that one leaves out is 0, and one with no demands is a gap."""
    index_of_name: dict[str, int] = {}
    times = []
    rows = []
    units = set()
    skipped = []
    for path in _visible_files(folder):
        with in_file(path):
            text, _ = as_utf8(read_bytes(path), options.encoding, key=options.key("encoding"))
            if not is_sndlib(text) and not _TIME.search(path.name):
                skipped.append(path.name)
                continue
            matrix = _parse_matrix(text)
            times.append(_parse_time(matrix.meta.get("time") or path.name))

            unit = options.unit or _stated_unit(matrix.meta.get("unit"))
            units.add(unit)
            if len(units) > 1:
                raise ForecastError(
                    f"has the unit {unit.name or 'unstated'}, unlike the files before it. Use one unit."
                )

            names = numbered(entry.name for entry in matrix.entries)
            series = [index_of_name.setdefault(name, len(index_of_name)) for name in names]
            rows.append((np.array(series, int), np.array([_parse_rate(entry) for entry in matrix.entries])))
            limits.require_fit(len(index_of_name), len(rows), options.key("step"), options.key("id_column"))
    if not index_of_name:
        raise ForecastError(f"{folder}: holds no SNDlib demand matrices. Give a folder of them, or one traffic file.")

    count = len(index_of_name)
    absent = sum(count - len(rates) for _, rates in rows if len(rates))
    notices = count_notice(len(skipped), f"Skipped {{}} files that are not demand matrices: {listed(skipped)}.")
    notices += count_notice(absent, "{} demands that a matrix leaves out are 0.")
    return Samples(
        names=tuple(index_of_name),
        units=(units.pop(),) * count,
        series=np.tile(np.arange(count), len(rows)),
        times=np.repeat(np.array(times, "datetime64[ns]").astype(np.int64), count),
        values=_stack(rows, count).ravel(),
        zoned=False,
        notices=tuple(notices),
        format="SNDlib",
    )


def _stack(rows: list[tuple[Ints, Floats]], count: int) -> Floats:
    """Return (matrices, demands), from the indices and rates of the demands that each matrix lists."""
    values = np.zeros((len(rows), count))
    for row, (series, rates) in zip(values, rows, strict=True):
        if len(rates):
            row[series] = rates
        else:
            row[:] = np.nan
    return values


def _visible_files(folder: Path) -> list[Path]:
    """Return the files at any depth in a folder, in order, but for hidden ones and those in hidden folders."""
    with in_file(folder), unpacking():
        files = (path for path in folder.rglob("*") if path.is_file())
        return sorted(path for path in files if not any(part[0] == "." for part in path.relative_to(folder).parts))


def _parse_matrix(text: bytes) -> _Matrix:
    """Parse one matrix in either format."""
    limits.require_size(len(text), limits.MAX_DOCUMENT_BYTES)
    if not is_sndlib(text):
        raise ForecastError("is not an SNDlib demand matrix. Move it out of the folder.")
    return _parse_xml(text) if text.lstrip().startswith(b"<") else _parse_native(text)


def _parse_native(text: bytes) -> _Matrix:
    """Parse a matrix in SNDlib's own text format."""
    meta = {}
    entries = []
    for number, section, line in _section_lines(text):
        if section == "META":
            key, _, value = line.partition("=")
            meta[key.strip().lower()] = value.strip()
        elif demand := _DEMAND.fullmatch(line):
            entries.append(_Entry(f"line {number}", f"{demand[1]}>{demand[2]}", demand[3]))
        else:
            raise FaultAt(f'line {number}: is not a demand. Write it like "A_B ( A B ) 1 12.5 UNLIMITED".')
    return _Matrix(meta, entries)


def _section_lines(text: bytes) -> Iterator[tuple[int, str, str]]:
    """Yield the number, section and text of each line in the sections META and DEMANDS, without comments."""
    section = None
    for number, raw in enumerate(text.splitlines(), 1):
        line = tidy(raw.decode().partition("#")[0])
        if section is None:
            opening = re.fullmatch(r"(META|DEMANDS)\s*\(\s*(\))?", line.upper())
            if not opening:
                continue
            section = opening[1]
            line = opening[2] or ""  # An empty section may close on the same line.

        if line == ")":
            if section == "DEMANDS":
                return
            section = None
        elif line:
            yield number, section, line
    raise ForecastError("has no whole DEMANDS section. Check that it is not cut short.")


def _parse_xml(text: bytes) -> _Matrix:
    """Parse a matrix in SNDlib's XML."""
    meta = {}
    entries: list[_Entry] = []
    for tag, element in xml_elements(text):
        if tag not in ("meta", "demand"):
            continue
        fields = {child.tag.rpartition("}")[2]: tidy(child.text or "") for child in element}
        place = f"demand {element.get('id', len(entries) + 1)}"
        if tag == "meta":
            meta = fields
        elif fields.get("source") and fields.get("target"):
            entries.append(_Entry(place, f"{fields['source']}>{fields['target']}", fields.get("demandValue", "")))
        else:
            raise FaultAt(f"{place}: lacks its source or target. Add it, or remove the demand.")
    return _Matrix(meta, entries)


def _parse_time(text: str) -> datetime:
    """Return the time, such as 20040301-0000, that stands somewhere in a text."""
    if found := _TIME.search(text):
        year, month, day, hour, minute, second = map(int, found.groups("0"))
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, second)
    raise ForecastError(f'"{text[:60]}" gives no time. Put one like 20040301-0000 in its META section or its name.')


def _stated_unit(text: str | None) -> Unit:
    """Return the unit that a META section states, which is unknown if it states none."""
    if not text:
        return UNKNOWN
    unit = parse_unit(text)
    if not unit:
        raise ForecastError(f'has the unknown unit "{text[:40]}". Set data.unit.')
    return Unit(text.upper(), unit.megabits, unit.kind, "the matrices")


def _parse_rate(entry: _Entry) -> float:
    """Return a demand's value, and refuse one that is negative or no finite number."""
    with suppress(ValueError):
        rate = float(entry.cell)
        if 0 <= rate < np.inf:
            return rate
    raise FaultAt(f'{entry.place}: "{entry.cell[:40]}" is not a rate. Give a number, 0 or more.')
