"""A trace file as a stream of tables, since the published ones are far larger than memory."""

import codecs
import csv
import gzip
import io
import tarfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from forecasting.errors import ForecastError

CHUNK_ROWS = 1_000_000
_OPENING = 65_536  # characters


@contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    """The text of a plain file, a gzipped one, or the first CSV file in a tar archive."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            if stream.peek(512)[257:262] == b"ustar":
                archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))
                tables = (item for item in archive if item.isfile() and Path(item.name).match("[!.]*.csv"))
                if (table := next(tables, None)) is None:
                    raise ForecastError(f"{path}: the archive holds no CSV file. Give one of the trace's tables.")
                stream = archive.extractfile(table)
            wide = stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            yield io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace")
    except (OSError, EOFError, UnicodeError, zlib.error, tarfile.TarError, pd.errors.ParserError) as error:
        cause = getattr(error, "strerror", None) or str(error).strip()
        raise ForecastError(f"{path}: cannot be read ({cause}). Check the path and the file.") from None


def opening_lines(path: Path) -> list[str]:
    with _opened(path) as text:
        return text.read(_OPENING).split("\n")[:20]


def chunks(path: Path, skipped: int, fields: int, wanted: Mapping[str, int]) -> Iterator[pd.DataFrame]:
    """The `wanted` fields below the first `skipped` lines. `time` and `value` are numbers, and the others text."""
    with _opened(path) as text:
        names = {position: name for name, position in wanted.items()}
        labels = {position: str for position, name in names.items() if name not in ("time", "value")}
        for chunk in pd.read_csv(
            text, header=None, names=range(fields), index_col=False, dtype=labels, skiprows=skipped,
            skip_blank_lines=False, quoting=csv.QUOTE_NONE, low_memory=False, chunksize=CHUNK_ROWS,
        ):  # fmt: skip
            rows = chunk.dropna(how="all")[list(names)].rename(columns=names)
            for name in {"time", "value"}.intersection(rows.columns):
                numbers = pd.to_numeric(rows[name], errors="coerce").astype(float)
                if (bad := numbers.isna() & rows[name].notna()).any():
                    raise ForecastError(
                        f'{path}, line {bad.idxmax() + skipped + 1}: "{str(rows[name][bad].iloc[0])[:40]}" is not a '
                        "number. Give the table as it was published."
                    )
                rows[name] = numbers
            yield rows
