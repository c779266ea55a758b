"""A CSV or Parquet file as three named columns, each row with its place in the file."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from forecasting.errors import ForecastError

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # lines


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    rows: pd.DataFrame  # the index counts lines, or Parquet rows, from 1
    unit: str  # "line" or "row"

    def error(self, row: object, message: str) -> ForecastError:
        return ForecastError(f"{self.path}, {self.unit} {row}: {message}")


def read_table(path: Path, columns: Mapping[str, str], encoding: str | None) -> Table:
    """`columns` maps each wanted name to its header in the file, where case and spaces do not matter."""
    try:
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise ForecastError(f"{path}: cannot be read ({cause}). Check the path and the file.") from None
    if raw.startswith(b"PAR1"):
        return Table(path, _from_parquet(path, raw, columns), "row")
    if raw.startswith(b"PK\x03\x04"):
        raise ForecastError(f"{path}: is a workbook or a zip archive. Save the table as CSV or Parquet.")
    return Table(path, _from_text(path, _decode(path, raw, encoding), columns), "line")


def _from_parquet(path: Path, raw: bytes, columns: Mapping[str, str]) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(io.BytesIO(raw))
    except (OSError, ValueError, KeyError, NotImplementedError):
        raise ForecastError(f"{path}: the Parquet file is damaged or cut short. Export it again.") from None
    frame = frame.reset_index(drop=not any(frame.index.names))
    if (positions := _positions(list(frame.columns), columns)) is None:
        raise _missing(path, list(frame.columns), columns)
    return frame.iloc[:, positions].set_axis(list(columns), axis=1).set_axis(frame.index + 1)


def _decode(path: Path, raw: bytes, encoding: str | None) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise ForecastError(f'{path}: there is no encoding "{encoding}". Try utf-8, cp1252 or latin-1.') from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ForecastError(
            f"{path}, line {line}: the text is not {encoding or 'UTF-8'}. Set data.encoding, for example to cp1252."
        ) from None


def _from_text(path: Path, text: str, columns: Mapping[str, str]) -> pd.DataFrame:
    stream = io.StringIO(text, newline=None)
    skipped, separator, header = _find_header(path, list(islice(stream, _HEADER_WITHIN)), columns)
    stream.seek(0)
    for _ in range(skipped + 1):
        stream.readline()
    try:
        # One spare column shows rows that have more fields than the header.
        frame = pd.read_csv(
            stream, sep=separator, header=None, names=range(len(header) + 1), index_col=False, dtype=str,
            na_filter=False, skip_blank_lines=False, skipinitialspace=True,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        cause = str(error).partition("error: ")[2].strip()
        raise ForecastError(f"{path}: {cause}, counted from the header. Check that line's quotes and fields.") from None
    frame.index += skipped + 2
    if (spare := frame[len(header)].fillna("").str.strip() != "").any():
        raise ForecastError(
            f"{path}, line {spare.idxmax()}: has more fields than the header. Quote values that contain {separator!r}."
        )
    frame = frame[_positions(header, columns)].set_axis(list(columns), axis=1).fillna("")
    frame = pd.DataFrame({name: column.str.replace("\u00a0", " ").str.strip(" \t\0") for name, column in frame.items()})
    repeated_header = (frame == [header[position].strip() for position in _positions(header, columns) or ()]).all(
        axis=1
    )
    return frame[(frame != "").any(axis=1) & ~repeated_header]


def _find_header(path: Path, lines: list[str], columns: Mapping[str, str]) -> tuple[int, str, list[str]]:
    """The number of lines above the header, the separator, and the header's fields."""
    splits = [
        (
            number,
            separator,
            next(csv.reader([line[:100_000].replace("\0", "")], delimiter=separator, skipinitialspace=True), []),
        )
        for number, line in enumerate(lines)
        for separator in _SEPARATORS
    ]
    for number, separator, fields in splits:
        if _positions(fields, columns):
            return number, separator, fields
    raise _missing(path, max((fields for *_, fields in splits), key=len, default=[]), columns)


def _positions(header: Sequence[object], columns: Mapping[str, str]) -> list[int] | None:
    def fold(name: object) -> str:
        return "".join(filter(str.isalnum, str(name))).casefold()

    folded, wanted = [fold(name) for name in header], [fold(name) for name in columns.values()]
    return [folded.index(name) for name in wanted] if all(folded.count(name) == 1 for name in wanted) else None


def _missing(path: Path, header: Sequence[object], columns: Mapping[str, str]) -> ForecastError:
    found = ", ".join(str(name)[:30] for name in header[:8]) or "nothing"
    return ForecastError(
        f"{path}: needs one each of the columns {', '.join(columns.values())}, and its header has {found}. "
        "Rename them, or set data.id_column, data.time_column and data.value_column."
    )
