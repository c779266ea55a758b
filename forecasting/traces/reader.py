"""Read traffic from a file or folder as it was exported. The format is told from the content, never from the name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from forecasting.errors import ForecastError, in_file
from forecasting.files.content import as_utf8, read_bytes
from forecasting.files.documents import is_json
from forecasting.files.parquet import read_parquet
from forecasting.files.table import Table
from forecasting.traces import monitors
from forecasting.traces.copies import join_copies
from forecasting.traces.grid import Aggregate, on_grid, parse_step, require_aggregate
from forecasting.traces.options import Options, given_unit
from forecasting.traces.prometheus.answers import parse_answers, samples_of_answers
from forecasting.traces.rates import as_rates
from forecasting.traces.samples import Samples
from forecasting.traces.series import clean_series
from forecasting.traces.sndlib import is_sndlib, read_matrices
from forecasting.traces.tables.reading import read_delimited, read_workbook
from forecasting.traces.tables.sampling import samples_of
from forecasting.traces.zones import in_utc
from forecasting.traffic import Traffic

_MARKUP = re.compile(rb"\s*<[?!a-z]")
_TEXT_ABOVE_JSON = re.compile(rb'(?:[^\n{]*\n){1,5}\s*\{\s*"[^"]*"\s*:')


def read_traffic(
    path: str | Path,
    *,
    step: str | None = None,
    aggregate: Aggregate = "mean",
    unit: str | None = None,
    counter: bool | None = None,
    id_column: str | None = None,
    source_column: str | None = None,
    target_column: str | None = None,
    time_column: str | None = None,
    value_column: str | Sequence[str] | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    allow_partial: bool = False,
    stamped: str | None = None,
) -> Traffic:
    """Read a long or wide table (CSV, Parquet, xlsx), a monitoring system's export, or a folder of SNDlib matrices.

    The arguments from `unit` on are needed only where the file does not show them.

    Args:
        path: The file, which may be compressed, or the folder.
        step: The step of the result, such as "1h". None keeps the data's own.
        aggregate: "mean", "peak" or "sum": how several values become one, as in `to_grid`.
        unit: A rate such as "bit/s", or an amount for each step such as "bytes".
        counter: Whether the values are running totals.
        id_column: The column that names each row's series.
        source_column: The column with each row's source node.
        target_column: The column with each row's target node.
        time_column: The column of times.
        value_column: The column of values, or a list of several.
        timezone: The zone of times that have none, such as "Europe/Berlin".
        day_first: Whether 12/03/2024 is 12 March.
        decimal: The decimal mark, "point" or "comma".
        encoding: The text's encoding, such as "cp1250".
        sheet: The sheet of a workbook.
        allow_partial: Whether to accept an answer that says that it lacks some of the data.
        stamped: Whether the file's times are the "start" or the "end" of their steps. The result's are the starts.

    Returns:
        Rates in Mbit/s, (series, steps), with NaN for gaps. Its notices say what was assumed or left out.

    Raises:
        ForecastError: If the file cannot be read, or could be read in two ways.
    """
    options = Options(
        id_column=id_column,
        source_column=source_column,
        target_column=target_column,
        time_column=time_column,
        value_column=value_column,
        unit=given_unit(unit),
        timezone=timezone,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        allow_partial=allow_partial,
        stamped=stamped,
    )
    traffic, _ = read_traffic_and_samples(Path(path), options, step, aggregate, counter)
    return traffic


def read_traffic_and_samples(
    path: Path, options: Options, step: str | None, aggregate: Aggregate, counter: bool | None
) -> tuple[Traffic, Samples]:
    """Return a file's traffic, and the samples that it is made of."""
    with in_file(path):
        require_aggregate(aggregate)
        options = replace(options, step=None if step is None else parse_step(step))
    samples = read_samples(path, options)
    with in_file(path):
        samples = as_rates(samples, counter, options.step, aggregate)
        return join_copies(on_grid(samples, step, aggregate)), samples


def read_samples(path: Path, options: Options) -> Samples:
    """Return the samples of a file or folder, still in their own units, and in UTC if a zone is given."""
    matrices = read_matrices(path, options) if path.is_dir() else None  # Its errors name the file in the folder.
    with in_file(path):
        found = matrices or parse_file(path, options)
        if isinstance(found, Table):
            found = samples_of(found, options)
        samples = clean_series(found, options)
        if options.stamped:
            samples = replace(samples, stamped_at_end=options.stamped == "end")
        if options.timezone:
            samples = in_utc(samples, options.timezone, key=options.key("timezone"))
        return samples


def parse_file(path: Path, options: Options) -> Table | Samples:
    """Return a file's table, or for Prometheus's answers their samples. The file's bytes do not outlive this call."""
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        return read_parquet(content)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ForecastError("is an old or password-protected workbook. Save it as xlsx or CSV.")
    if content.startswith(b"RRD\0"):
        raise ForecastError("is RRDtool's own database. Give the output of rrdtool dump, fetch or xport.")
    if content[257:262] == b"ustar":
        raise ForecastError("is an archive. Unpack it, and give the table or the folder of demand matrices.")

    content, notices = as_utf8(content, options.encoding, key=options.key("encoding"))
    found = _parse_json(content, options) if is_json(content) else _parse_text(content, options)
    return found.noting(notices)


def _parse_json(text: bytes, options: Options) -> Table | Samples:
    """Return the table of the first adapter that knows the JSON, or else read it as Prometheus's answers."""
    documents = parse_answers(text)
    for adapter in monitors.FROM_JSON:
        table = adapter(documents, options)
        if table is not None:
            return table
    return samples_of_answers(documents, options)


def _parse_text(text: bytes, options: Options) -> Table:
    """Return the table of the first adapter that knows the text, or else read it as CSV."""
    for adapter in monitors.FROM_TEXT:
        table = adapter(text, options)
        if table is not None:
            return table

    if is_sndlib(text):
        raise ForecastError("is one SNDlib matrix, which has no history. Give the folder that holds them all.")
    if _MARKUP.match(text[:1000]):
        raise ForecastError("is a web page or other markup, not a table. Export the data as CSV.")
    if _TEXT_ABOVE_JSON.match(text[:2000]):
        raise ForecastError("has text above its JSON. Remove that.")
    return read_delimited(text, options)
