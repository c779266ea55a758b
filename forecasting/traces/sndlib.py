"""A folder of SNDlib's demand matrices, one for each time, in its native text format or in XML."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forecasting.errors import FaultAt, ForecastError, counted, in_file, listed
from forecasting.files import limits
from forecasting.files.content import as_utf8, read_bytes, unpacking
from forecasting.files.documents import xml_elements
from forecasting.files.names import numbered, tidy
from forecasting.files.units import UNKNOWN, Unit, parse_unit
from forecasting.traces.options import Options
from forecasting.traces.samples import Samples

_TIME = re.compile(r"(?<!\d)(19[7-9]\d|2[01]\d\d)-?(\d\d)-?(\d\d)(?:[-_T ]?(\d\d):?(\d\d)(?::?(\d\d))?)?(?!\d)")
_DEMAND = re.compile(r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*\S+\s+(\S+)\s+\S+")  # id (ends) unit value hops


class _Matrix(NamedTuple):
    meta: Mapping[str, str]
    demands: list[tuple[str, str, str]]  # where it is in the file, its name, and its value


def is_sndlib(text: bytes) -> bool:
    opening = text[:20_000]
    return bool(
        re.search(rb"(?im)^\s*\?SNDlib native|<(\w+:)?network[\s>]|<!DOCTYPE network|^\s*DEMANDS\s*\(", opening)
    )


def read_matrices(folder: Path, options: Options) -> Samples:
    """A demand that a matrix leaves out is 0. A matrix with no demands at all is a gap."""
    names: dict[str, int] = {}
    times = []
    rows = []
    units = set()
    skipped = []
    for path in _files(folder):
        with in_file(path):
            text, _ = as_utf8(read_bytes(path), options.encoding)
            if not is_sndlib(text) and not _TIME.search(path.name):
                skipped.append(path.name)
                continue
            matrix = _parsed(text)
            times.append(_time(matrix.meta.get("time") or path.name))
            units.add(unit := options.unit or _unit(matrix.meta.get("unit")))
            if len(units) > 1:
                raise ForecastError(
                    f"has the unit {unit.name or 'unstated'}, unlike the files before it. Use one unit."
                )
            series = [names.setdefault(name, len(names)) for name in numbered(name for _, name, _ in matrix.demands)]
            rows.append((np.array(series, int), np.array([_value(place, cell) for place, _, cell in matrix.demands])))
            limits.require_fit(len(names), len(rows))
    if not names:
        raise ForecastError(f"{folder}: holds no SNDlib demand matrices. Give a folder of them, or one traffic file.")
    values = np.full((len(rows), len(names)), np.nan)
    for row, (listed_series, rates) in zip(values, rows, strict=True):
        row[:] = 0.0 if len(rates) else np.nan
        row[listed_series] = rates
    absent = sum(len(names) - len(rates) for _, rates in rows if len(rates))
    notices = counted(len(skipped), f"Skipped {{}} files that are not demand matrices: {listed(skipped)}.")
    notices += counted(absent, "{} demands that a matrix leaves out are 0.")
    stamps = np.repeat(np.array(times, "datetime64[ns]").astype(np.int64), len(names))
    every = np.tile(np.arange(len(names)), len(rows))
    each = (units.pop(),) * len(names)
    return Samples(tuple(names), each, every, stamps, values.ravel(), False, tuple(notices), format="SNDlib")


def _files(folder: Path) -> list[Path]:
    with in_file(folder), unpacking():
        files = (path for path in folder.rglob("*") if path.is_file())
        return sorted(path for path in files if not any(part[0] == "." for part in path.relative_to(folder).parts))


def _parsed(text: bytes) -> _Matrix:
    limits.require_size(len(text), limits.MAX_DOCUMENT_BYTES)
    if not is_sndlib(text):
        raise ForecastError("is not an SNDlib demand matrix. Move it out of the folder.")
    return _from_xml(text) if text.lstrip().startswith(b"<") else _from_native(text)


def _from_native(text: bytes) -> _Matrix:
    meta = {}
    demands = []
    for number, section, line in _records(text):
        if section == "META":
            key, _, value = line.partition("=")
            meta[key.strip().lower()] = value.strip()
        elif demand := _DEMAND.fullmatch(line):
            demands.append((f"line {number}", f"{demand[1]}>{demand[2]}", demand[3]))
        else:
            raise FaultAt(f'line {number}: is not a demand. Write it like "A_B ( A B ) 1 12.5 UNLIMITED".')
    return _Matrix(meta, demands)


def _records(text: bytes) -> Iterator[tuple[int, str, str]]:
    """The lines of the sections META and DEMANDS, each with its number and section."""
    section = None
    for number, whole in enumerate(text.splitlines(), 1):
        line = tidy(whole.decode().partition("#")[0])
        if section is None and (opening := re.fullmatch(r"(META|DEMANDS)\s*\(\s*(\))?", line.upper())):
            section = opening[1]
            line = opening[2] or ""
        if line == ")":
            if section == "DEMANDS":
                return
            section = None
        elif line and section:
            yield number, section, line
    raise ForecastError("has no whole DEMANDS section. Check that it is not cut short.")


def _from_xml(text: bytes) -> _Matrix:
    meta = {}
    demands = list[tuple[str, str, str]]()
    for tag, element in xml_elements(text):
        if tag not in ("meta", "demand"):
            continue
        fields = {child.tag.rpartition("}")[2]: tidy(child.text or "") for child in element}
        place = f"demand {element.get('id', len(demands) + 1)}"
        if tag == "meta":
            meta = fields
        elif fields.get("source") and fields.get("target"):
            demands.append((place, f"{fields['source']}>{fields['target']}", fields.get("demandValue", "")))
        else:
            raise FaultAt(f"{place}: lacks its source or target. Add it, or remove the demand.")
    return _Matrix(meta, demands)


def _time(text: str) -> datetime:
    try:
        if found := _TIME.search(text):
            year, month, day, hour, minute, second = map(int, found.groups("0"))
            return datetime(year, month, day, hour, minute, second)
    except ValueError:
        pass
    raise ForecastError(f'"{text[:60]}" gives no time. Put one like 20040301-0000 in its META section or its name.')


def _unit(text: str | None) -> Unit:
    if text and not (unit := parse_unit(text)):
        raise ForecastError(f'has the unknown unit "{text[:40]}". Set data.unit.')
    return Unit(text.upper(), unit.megabits, unit.kind, "the matrices") if text and unit else UNKNOWN


def _value(place: str, cell: str) -> float:
    try:
        if 0 <= (value := float(cell)) < np.inf:
            return value
    except ValueError:
        pass
    raise FaultAt(f'{place}: "{cell[:40]}" is not a rate. Give a number, 0 or more.')
