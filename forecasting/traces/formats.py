"""Any file or folder as samples. The format is told from the content, never from the name."""

import re
from pathlib import Path

from forecasting.errors import ForecastError, in_file
from forecasting.traces.content import as_utf8, read_bytes
from forecasting.traces.options import Options
from forecasting.traces.prometheus import read_prometheus
from forecasting.traces.samples import Samples
from forecasting.traces.sndlib import is_sndlib, read_matrices
from forecasting.traces.spellings import merge_spellings
from forecasting.traces.tables import Table, read_delimited, read_parquet, read_workbook, samples_of
from forecasting.traces.zones import in_utc


def read_samples(path: Path, options: Options) -> Samples:
    matrices = read_matrices(path, options) if path.is_dir() else None
    with in_file(path):
        found = matrices or _parsed(path, options)
        found = merge_spellings(samples_of(found, options) if isinstance(found, Table) else found)
        return in_utc(found, options.timezone) if options.timezone else found


def _parsed(path: Path, options: Options) -> Table | Samples:
    """The file's bytes do not outlive this call."""
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        return read_parquet(content)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ForecastError("is an old or password-protected workbook. Save it as xlsx or CSV.")
    if content[257:262] == b"ustar":
        raise ForecastError("is an archive. Unpack it, and give the table or the folder of demand matrices.")
    content, notices = as_utf8(content, options.encoding)
    if re.match(rb'\s*(\[\s*)?\{\s*["}]|\s*\[\s*[\[\]]', content[:1000]):
        return read_prometheus(content, options).noting(notices)
    if is_sndlib(content):
        raise ForecastError("is one SNDlib matrix, which has no history. Give the folder that holds them all.")
    if re.match(rb"\s*<[?!a-z]", content[:1000]):
        raise ForecastError("is a web page or other markup, not a table. Export the data as CSV.")
    return read_delimited(content, options).noting(notices)
