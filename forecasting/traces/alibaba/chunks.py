"""A trace file as a stream of tables, since the published ones are far larger than memory."""

import gzip
import io
import tarfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from forecasting.errors import FaultAt, ForecastError
from forecasting.files.content import shown_encoding, unpacking

CHUNK_ROWS = 1_000_000
_REMEDY = "Give the table as it was published."
_OPENING = 65_536  # characters


@contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    """The text of a plain file, a gzipped one, or the first CSV file in a tar archive."""
    with unpacking(), ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        if stream.peek(2).startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
        if stream.peek(512)[257:262] == b"ustar":
            archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))
            tables = (item for item in archive if item.isfile() and Path(item.name).match("[!.]*.csv"))
            if (table := next(tables, None)) is None:
                raise ForecastError("the archive holds no CSV file. Give one of the trace's tables.")
            stream = archive.extractfile(table)
        encoding = shown_encoding(stream.peek(400)) or "utf-8-sig"
        yield io.TextIOWrapper(stream, encoding, errors="replace")


def opening_lines(path: Path) -> list[str]:
    with _opened(path) as text:
        return text.read(_OPENING).split("\n")[:20]


def chunks(path: Path, skipped: int, separator: str, fields: int, wanted: Mapping[str, int]) -> Iterator[pd.DataFrame]:
    """The `wanted` fields below the first `skipped` lines. `time` and `value` are numbers, and the others text."""
    with _opened(path) as text:
        names = {position: name for name, position in wanted.items()}
        labels = {position: str for position, name in names.items() if name not in ("time", "value")}
        for chunk in pd.read_csv(
            text, sep=separator, header=None, names=range(fields + 1), index_col=False, dtype=labels, skiprows=skipped,
            skip_blank_lines=False, skipinitialspace=True, low_memory=False, chunksize=CHUNK_ROWS,
        ):  # fmt: skip
            if (spare := chunk[fields].notna()).any():
                raise FaultAt(f"line {spare.idxmax() + skipped + 1}: has more than {fields} fields. {_REMEDY}")
            rows = chunk.dropna(how="all")[list(names)].rename(columns=names)
            for name in {"time", "value"}.intersection(rows.columns):
                numbers = pd.to_numeric(rows[name], errors="coerce").astype(float)
                if (bad := numbers.isna() & rows[name].notna()).any():
                    cell = str(rows[name][bad].iloc[0])[:40]
                    raise FaultAt(f'line {bad.idxmax() + skipped + 1}: "{cell}" is not a number. {_REMEDY}')
                rows[name] = numbers
            if "time" in rows and (split := rows["time"].round() - rows["time"]).abs().max() > 0:
                raise FaultAt(f"line {split.abs().idxmax() + skipped + 1}: the time is not in whole seconds. {_REMEDY}")
            yield rows
