"""Traffic from a running server."""

import gzip
import json
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, TooLarge, counted, in_file, listed, require_whole
from forecasting.files import limits
from forecasting.traces.formats import tidied
from forecasting.traces.grid import on_grid
from forecasting.traces.options import Options, given_unit
from forecasting.traces.prometheus.access import TENANT_HEADER, access_to
from forecasting.traces.prometheus.answers import STORED_FORMAT, results_of, samples_of_answers, warning_notices
from forecasting.traces.prometheus.client import Client, is_loopback
from forecasting.traces.prometheus.periods import Period, period_of, seconds_in
from forecasting.traces.prometheus.points import parse_answers
from forecasting.traces.rates import as_rates
from forecasting.traffic import Traffic

Progress = Callable[[int, int], None]  # steps fetched, and steps in all
_FIRST_CHUNK, _LARGEST_CHUNK = 500, 11_000  # steps; Prometheus allows no more
_CHUNK_POINTS = 1_000_000  # of all series together, which take about 30 MB as text
_NEWLINE = gzip.compress(b"\n", mtime=0)


@dataclass(frozen=True, eq=False)
class Fetched:
    traffic: Traffic
    answers: bytes = field(repr=False)  # a gzip file without secrets, from which `read_traffic` gives the same traffic
    stale: bool  # the data ends long before the time that was asked for, as the traffic's first notice says


def fetch_prometheus(
    url: str,
    query: str,
    *,
    history: str = "14d",
    end: str | float | datetime | None = None,
    step: str = "1h",
    unit: str | None = None,
    counter: bool | None = None,
    id_column: str | None = None,
    source_column: str | None = None,
    target_column: str | None = None,
    allow_partial: bool = False,
    token_file: str | Path | None = None,
    user: str | None = None,
    password_file: str | Path | None = None,
    tenant: str | None = None,
    tenant_header: str = TENANT_HEADER,
    ca_file: str | Path | None = None,
    timeout: float = 60.0,
    retries: int = 3,
    progress: Progress | None = None,
) -> Fetched:
    """The value of a PromQL `query` at each `step` of the `history` up to `end`, which is now unless given.

    `unit` to `allow_partial` are as in `read_traffic`, with labels for columns. Without a file, a token comes from
    VNFCAST_PROMETHEUS_TOKEN, and a password from VNFCAST_PROMETHEUS_PASSWORD. `timeout` is seconds for each request.
    """
    require_whole("Prometheus's data", 0, retries=retries)
    if not 0 < timeout < 10**6:
        raise ForecastError(f"data.timeout={timeout} is not allowed. Give a number of seconds above 0.")
    if not query.strip():
        raise ForecastError("data.query is empty. Give a PromQL query, such as rate(flow_bytes_total[1h]).")
    given_unit(unit)
    now = time.time()
    period = period_of(history, end, step, now)
    access = access_to(url, token_file, user, password_file, tenant, tenant_header)
    client = Client(access, ca_file, timeout, retries)
    options = Options(allow_partial=allow_partial)
    keys = {
        "unit": unit, "counter": counter, "id_column": id_column, "source_column": source_column,
        "target_column": target_column, "allow_partial": allow_partial,
    }  # fmt: skip
    with in_file(access.address):
        answers, packed = zip(*_chunks(client, query, period, options, progress), strict=True)
        record = {"format": STORED_FORMAT, "url": access.address, "query": query, **asdict(period)}
        opening = {"vnfcast": record | {"keys": keys, "answers": len(answers)}}
        samples = samples_of_answers([opening, *answers], options)
        del answers
        traffic = on_grid(as_rates(tidied(samples, options), counter), None, "mean")
    stale, notices = _staleness(traffic, now if end in (None, "now") else min(now, period.end))
    notices += _coverage_notices(query, period, traffic)
    if access.secrets and access.address.startswith("http:") and not is_loopback(access.address):
        notices.append("The credentials went over plain HTTP. Use https in data.url.")
    stored = _NEWLINE.join([gzip.compress(json.dumps(opening).encode(), mtime=0), *packed, b""])
    return Fetched(replace(traffic, notices=(*notices, *traffic.notices)), stored, stale)


def _chunks(
    client: Client, query: str, period: Period, options: Options, progress: Progress | None
) -> Iterator[tuple[Any, bytes]]:
    """The answers for successive times, each parsed and in gzip. One starts a step after the end of the last."""
    done = 0
    steps = _FIRST_CHUNK
    most = _LARGEST_CHUNK
    size = 0
    while done < len(period):
        if progress:
            progress(done, len(period))
        steps = min(steps, len(period) - done)
        start = period.start + done * period.step
        try:
            text, packed = client.query_range(query, start, start + (steps - 1) * period.step, period.step)
        except TooLarge:
            if steps == 1:
                raise
            most = steps = steps // 2
            continue
        limits.require_size(size := size + len(text), limits.MAX_BYTES)
        answer, packed = _checked(text, packed, client)
        warning_notices([answer], options)
        series = len(results_of(answer))
        limits.require_fit(series, len(period))
        yield answer, packed
        done += steps
        steps = max(1, min(most, _CHUNK_POINTS // series if series else 4 * steps))
    if progress:
        progress(done, len(period))


def _checked(text: bytes, packed: bytes, client: Client) -> tuple[Any, bytes]:
    """One answer, without the secrets that the server's remarks may quote."""
    answer, *further = parse_answers(text)
    if further:
        raise ForecastError("gives several answers to one query. Give the address that /api/v1 lies under.")
    remarks = {key: value for key, value in answer.items() if key not in ("status", "data") and value}
    quoting = [key for key, value in remarks.items() if client.access.scrubbed(str(value)) != str(value)]
    for key in quoting:
        texts = remarks[key] if isinstance(remarks[key], list) else [remarks[key]]
        answer[key] = [client.access.scrubbed(str(text)) for text in texts]
    if quoting:
        packed = gzip.compress(json.dumps(answer, default=np.ndarray.tolist).encode(), 1, mtime=0)
    return answer, packed


def _staleness(traffic: Traffic, asked: float) -> tuple[bool, list[str]]:
    """Whether all the data ends long before the time `asked`; and a notice of that, or of the series that do."""
    lasts = traffic.times(len(traffic) - 1 - np.argmax(~np.isnan(traffic.values[:, ::-1]), axis=1))
    ages = pd.Timestamp(asked, unit="s", tz="UTC") - lasts
    stale = np.asarray(ages > max(2 * traffic.step + pd.Timedelta("2min"), pd.Timedelta("1h")))
    if stale.all():
        hours = ages.min() / pd.Timedelta("1h")
        return True, [
            f"The data is stale: it ends at {lasts.max():%Y-%m-%d %H:%M} UTC, {hours:,.0f} h early, and a forecast "
            "starts from there. Check that the metric is still collected."
        ]
    names = listed(name for name, is_stale in zip(traffic.names, stale, strict=True) if is_stale)
    return False, counted(stale.sum(), f"{{}} series are stale, and end long before the others: {names}.")


def _coverage_notices(query: str, period: Period, traffic: Traffic) -> list[str]:
    notices = []
    late = traffic.start.timestamp() - period.start
    if late > max(2 * period.step, (period.end - period.start) / 10):
        notices.append(f"The server has this data only from {traffic.start:%Y-%m-%d %H:%M} UTC on.")
    windows = [seconds_in(window) or period.step for window in re.findall(r"\[(\w+)(?::\w*)?\]", query)]
    if windows and max(windows) < period.step:
        notices.append(
            f"The query looks at {max(windows)} s of each step of {period.step} s, and misses the rest. "
            f"For the step's mean, write [{period.step}s] in it."
        )
    return notices
