"""The columns of flow records, as nfdump, pmacct, SiLK and the clouds' flow logs name them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.errors import ForecastError
from forecasting.files.names import fold
from forecasting.files.table import Table
from forecasting.files.times import parse_times
from forecasting.traces.samples import SECOND, Samples
from forecasting.traces.tables.header import columns_named
from forecasting.traffic import Floats, Ints

SOURCE_ADDRESSES = ("sa", "sip", "srcaddr", "srcip", "ipsrc", "sourceip", "sourceaddress", "ipv4srcaddr")
TARGET_ADDRESSES = ("da", "dip", "dstaddr", "dstip", "ipdst", "destinationip", "destinationaddress", "ipv4dstaddr")
BYTES = ("bytes", "octets", "ibyt", "inbytes", "byt", "doctets", "octetdeltacount")
_END = "(?:src|dst|dest|source|destination|s|d)"
_FLOW_KEY = re.compile(rf"(?:l4)?{_END}(?:transport)?port|port{_END}|[sd]p|pr|(?:ip)?proto(?:col)?|(?:tcp)?flags")
_STARTS = ("ts", "start", "starttime", "stime", "first", "firstseen", "timestampstart")
_ENDS = ("te", "end", "endtime", "etime", "last", "lastseen", "timestampend")
_DURATIONS = (
    "td",
    "dur",
    "duration",
    "durations",
    "durationsec",
    "durationseconds",
    "durationms",
    "interval",
    "period",
)
_LONGEST_USUAL = 3600  # seconds: exporters cut a longer flow into several records


def flow_keys(header: Sequence[str]) -> list[int]:
    """The columns that tell one flow from another between the same two ends: ports, protocol and flags."""
    return [column for column, name in enumerate(header) if _FLOW_KEY.fullmatch(fold(name))]


def durations(table: Table, time: int, starts: Ints, day_first: bool | None) -> tuple[int, Floats] | None:
    """The column that shows how long each row's flow took, and those seconds. They are 0 where it shows none."""
    if time in columns_named(table.header, _ENDS):
        return None
    for column in columns_named(table.header, _ENDS) if time in columns_named(table.header, _STARTS) else ():
        try:
            return column, np.maximum(parse_times(table, [column], day_first)[0] - starts, 0) / SECOND
        except ForecastError:
            continue
    for column in columns_named(table.header, _DURATIONS):
        codes, texts = table.labels(column)
        if texts.str.contains(":").any():
            seconds = pd.to_timedelta(texts.where(texts.str.len() < 20), errors="coerce").total_seconds().to_numpy()
        else:
            seconds = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)
        seconds = np.nan_to_num(seconds, posinf=0, neginf=0).clip(0, 1e9)[codes]
        seconds /= 1000 if fold(table.header[column]).endswith("ms") else 1
        if np.median(seconds) <= _LONGEST_USUAL:
            return column, seconds
    return None


def repeated_records(table: Table, samples: Samples) -> NDArray[np.bool_]:
    """(rows,): whether each is equal in every column to one above it, as where two exports overlap."""
    rows = len(table)
    keys = {"series": samples.series[:rows], "time": samples.times[:rows], "value": samples.values[:rows]}
    repeated = pd.DataFrame(keys).duplicated(keep=False).to_numpy(copy=True)
    if repeated.any():
        alike = table.where(repeated)
        cells = pd.DataFrame({column: alike.labels(column)[0] for column in range(len(table.header))})
        repeated[np.flatnonzero(repeated)] = cells.duplicated().to_numpy()
    return repeated
