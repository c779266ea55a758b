"""Any file or folder as samples. The format is told from the content, never from the name."""

import re
from pathlib import Path

from forecasting.errors import ForecastError, in_file
from forecasting.files.content import as_utf8, read_bytes
from forecasting.files.documents import is_json
from forecasting.files.zones import in_utc
from forecasting.traces import monitors
from forecasting.traces.options import Options
from forecasting.traces.prometheus.answers import samples_of_answers
from forecasting.traces.prometheus.points import parse_answers
from forecasting.traces.samples import Samples
from forecasting.traces.sndlib import is_sndlib, read_matrices
from forecasting.traces.spellings import merge_spellings
from forecasting.traces.tables import Table, read_delimited, read_parquet, read_workbook, samples_of
from forecasting.traces.totals import without_total


def read_samples(path: Path, options: Options) -> Samples:
    matrices = read_matrices(path, options) if path.is_dir() else None
    with in_file(path):
        found = matrices or parse_file(path, options)
        found = samples_of(found, options) if isinstance(found, Table) else found
        return tidied(found, options)


def tidied(samples: Samples, options: Options) -> Samples:
    """What the samples of every source go through."""
    samples = merge_spellings(samples)
    if options.traffic and not options.value_columns:
        samples = without_total(samples)
    return in_utc(samples, options.timezone) if options.timezone else samples


def parse_file(path: Path, options: Options) -> Table | Samples:
    """The file's bytes do not outlive this call."""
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
    content, notices = as_utf8(content, options.encoding)
    return (_from_json if is_json(content) else _from_text)(content, options).noting(notices)


def _from_json(text: bytes, options: Options) -> Table | Samples:
    documents = parse_answers(text)
    for adapter in monitors.FROM_JSON:
        if (table := adapter(documents, options)) is not None:
            return table
    return samples_of_answers(documents, options)


def _from_text(text: bytes, options: Options) -> Table:
    for adapter in monitors.FROM_TEXT:
        if (table := adapter(text, options)) is not None:
            return table
    if is_sndlib(text):
        raise ForecastError("is one SNDlib matrix, which has no history. Give the folder that holds them all.")
    if re.match(rb"\s*<[?!a-z]", text[:1000]):
        raise ForecastError("is a web page or other markup, not a table. Export the data as CSV.")
    if re.match(rb'(?:[^\n{]*\n){1,5}\s*\{\s*"[^"]*"\s*:', text[:2000]):
        raise ForecastError("has text above its JSON. Remove that.")
    return read_delimited(text, options)
