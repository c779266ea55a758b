"""Recognise a published table, which has no header, and stream its rows, which may be far more than memory holds."""

import gzip
import io
import re
import tarfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd

from forecasting.errors import FaultAt, ForecastError
from forecasting.files.content import stream_encoding, unpacking
from forecasting.files.names import fold

CHUNK_ROWS = 1_000_000
_OPENING_CHARACTERS = 65_536
_OPENING_LINES = 20
_REMEDY = "Give the table as it was published."


@dataclass(frozen=True, slots=True)
class Schema:
    """The fields of one published table, by their position from 0.

    Attributes:
        year: The year of the trace.
        name: The table's name.
        fields: How many fields a row has.
        pattern: A regular expression for how a row begins.
        time: The field with the seconds since the trace began.
        metrics: The field of each metric. The first is the default, and None counts rows.
        machine: The field that names the machine.
        container: The field that names the container.
        arrivals: Whether a row is work that arrives, and not a measurement.
    """

    year: int
    name: str
    fields: int
    pattern: str
    time: int | None
    metrics: Mapping[str, int | None]
    machine: int | None = None
    container: int | None = None
    arrivals: bool = False

    def __str__(self) -> str:
        return f"{self.year} {self.name} table"

    def matches(self, cells: Sequence[str]) -> bool:
        """Return whether the cells are a row of this table. A spreadsheet may have added an empty column."""
        has_length = len(cells) == self.fields or list(cells[self.fields :]) == [""]
        return has_length and bool(re.match(self.pattern, ",".join(cells)))

    def field_names(self, metric: str) -> dict[int, str]:
        """Return "time", "value", "machine" and "container" by their positions, as far as the table has them."""
        positions = {
            "time": self.time,
            "value": self.metrics[metric],
            "machine": self.machine,
            "container": self.container,
        }
        return {position: name for name, position in positions.items() if position is not None}


class TraceFormat(NamedTuple):
    """Which table a file holds, and how it is written."""

    schema: Schema
    lines_above: int  # its first row
    separator: str


_ONLY_NUMBERS = r"[-+\d.eE,]+$"
_WITH_STATUS = r"(-?\d*,){5}[A-Za-z]+,"
_MACHINE_METRICS_2018 = {"cpu": 2, "memory": 3, "net_in": 6, "net_out": 7, "disk": 8}
_CONTAINER_METRICS_2018 = {"cpu": 3, "memory": 4, "net_in": 8, "net_out": 9, "disk": 10}
_METRICS_2017 = {"cpu": 2, "memory": 3, "disk": 4}
SCHEMAS = (
    Schema(2018, "machine_usage", 9, r"m_\d+,", 1, _MACHINE_METRICS_2018, machine=0),
    Schema(2018, "container_usage", 11, r"c_\d+,m_\d+,", 2, _CONTAINER_METRICS_2018, machine=1, container=0),
    Schema(2018, "batch_task", 9, r"[^,]+,[\d.]*,j_\d+,", 5, {"tasks": None, "instances": 1}, arrivals=True),
    Schema(2018, "batch_instance", 14, r"ins_\d+,", 5, {"instances": None}, machine=7, arrivals=True),
    Schema(2017, "server_usage", 8, _ONLY_NUMBERS, 0, _METRICS_2017, machine=1),
    Schema(2017, "container_usage", 12, _ONLY_NUMBERS, 0, _METRICS_2017, container=1),
    Schema(2017, "batch_task", 8, _WITH_STATUS, 0, {"tasks": None, "instances": 4}, arrivals=True),
    Schema(2017, "batch_instance", 12, _WITH_STATUS, 0, {"instances": None}, machine=4, arrivals=True),
)

# The whole cluster's means have no times, and a header with these names, punctuation aside.
_MEAN_COLUMNS = {
    "cpu": "cpuutilpercent",
    "memory": "memutilpercent",
    "net_in": "netin",
    "net_out": "netout",
    "disk": "diskiopercent",
}


def opening_lines(path: Path) -> list[str]:
    """Return the first few lines of a trace file."""
    with _open_text(path) as text:
        return text.read(_OPENING_CHARACTERS).split("\n")[:_OPENING_LINES]


def recognise(lines: Sequence[str]) -> TraceFormat:
    """Return which table a file holds, from its first lines.

    >>> print(*recognise(["m_1,600,41,92,,,43.04,33.08,5"]))
    2018 machine_usage table 0 ,
    """
    for (number, line), separator in product(enumerate(lines), ",;\t"):
        cells = [cell.strip('" \r') for cell in line.split(separator)]
        for schema in SCHEMAS:
            if schema.matches(cells):
                return TraceFormat(schema, number, separator)

        header = list(map(fold, cells))
        if _MEAN_COLUMNS["cpu"] in header and not {"machineid", "timestamp"}.intersection(header):
            metrics = {metric: header.index(name) for metric, name in _MEAN_COLUMNS.items() if name in header}
            return TraceFormat(Schema(2018, "cluster mean", len(header), "", None, metrics), number + 1, separator)
    raise ForecastError(
        "is not a usage or batch table of Alibaba's 2017 or 2018 trace. Give one as it was published "
        "(machine_usage.csv, say), or use data=file."
    )


def read_chunks(path: Path, format: TraceFormat, metric: str) -> Iterator[pd.DataFrame]:
    """Yield the rows in chunks, with `time` and `value` as numbers, and `machine` and `container` as text."""
    fields = format.schema.fields
    names = format.schema.field_names(metric)
    first_line = format.lines_above + 1
    with _open_text(path) as text:
        chunks = pd.read_csv(
            text,
            sep=format.separator,
            header=None,
            names=range(fields + 1),  # The spare column shows a row that is too long.
            index_col=False,
            dtype={position: str for position, name in names.items() if name not in ("time", "value")},
            skiprows=format.lines_above,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=CHUNK_ROWS,
        )
        for chunk in chunks:
            too_long = chunk[fields].notna()
            if too_long.any():
                raise FaultAt(f"line {too_long.idxmax() + first_line}: has more than {fields} fields. {_REMEDY}")
            rows = chunk.dropna(how="all")[list(names)].rename(columns=names)
            yield _with_numbers(rows, first_line)


def _with_numbers(rows: pd.DataFrame, first_line: int) -> pd.DataFrame:
    """Return the rows with their times and values as numbers. The row with index 0 is on `first_line`."""
    for name in rows.columns.intersection(["time", "value"]):
        numbers = pd.to_numeric(rows[name], errors="coerce").astype(float)
        unreadable = numbers.isna() & rows[name].notna()
        if unreadable.any():
            cell = str(rows[name][unreadable].iloc[0])[:40]
            raise FaultAt(f'line {unreadable.idxmax() + first_line}: "{cell}" is not a number. {_REMEDY}')
        rows[name] = numbers

    if "time" in rows:
        fractions = (rows["time"].round() - rows["time"]).abs()
        if fractions.max() > 0:
            raise FaultAt(f"line {fractions.idxmax() + first_line}: the time is not in whole seconds. {_REMEDY}")
    return rows


@contextmanager
def _open_text(path: Path) -> Iterator[IO[str]]:
    """Open the text of a plain file, of a gzipped one, or of the first CSV file in a tar archive."""
    with unpacking(), ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        if stream.peek(2).startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
        if stream.peek(512)[257:262] == b"ustar":
            archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))
            tables = (item for item in archive if item.isfile() and Path(item.name).match("[!.]*.csv"))
            table = next(tables, None)
            if table is None:
                raise ForecastError("the archive holds no CSV file. Give one of the trace's tables.")
            stream = archive.extractfile(table)
        encoding = stream_encoding(stream.peek(400)) or "utf-8-sig"
        yield io.TextIOWrapper(stream, encoding, errors="replace")
