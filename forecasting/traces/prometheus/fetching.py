"""Fetch traffic from a running server, in as many range queries as it takes."""

import gzip
import json
import re
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, TooLarge, count_notice, in_file, require_whole
from forecasting.files import limits
from forecasting.files.times import LATEST
from forecasting.files.wording import listed
from forecasting.traces.copies import join_copies
from forecasting.traces.grid import on_grid
from forecasting.traces.options import Options, given_unit
from forecasting.traces.prometheus.access import TENANT_HEADER, Access, resolve_access
from forecasting.traces.prometheus.answers import (
    STORED_FORMAT,
    parse_answers,
    results_of,
    samples_of_answers,
    warning_notices,
)
from forecasting.traces.prometheus.client import TOO_LARGE, AnswerBody, Client
from forecasting.traces.rates import as_rates
from forecasting.traces.series import clean_series
from forecasting.traffic import Traffic

Progress = Callable[[int, int], None]  # steps fetched, and steps in all

_FIRST_CHUNK = 500  # steps
_LARGEST_CHUNK = 11_000  # steps; Prometheus allows no more
_CHUNK_POINTS = 1_000_000  # of all series together, which take about 30 MB as text
_INGESTION_DELAY = 60  # seconds that a server may need to take in the newest samples
_GZIPPED_NEWLINE = gzip.compress(b"\n", mtime=0)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400, "y": 365 * 86_400}
_DURATION_PART = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?) ?(min|[smhHdDwWy])")


@dataclass(frozen=True, eq=False)
class Fetched:
    """The traffic that a server gave, and its answers for repeating the run offline.

    Attributes:
        traffic: The rates in Mbit/s.
        answers: A gzip file without secrets, from which `read_traffic` gives the same traffic.
        stale: Whether the data ends long before the time that was asked for. The traffic's first notice then says so.
    """

    traffic: Traffic
    answers: bytes = field(repr=False)
    stale: bool


@dataclass(frozen=True, slots=True)
class QueryRange:
    """The times to ask a server for, in seconds since 1970.

    Both ends count, and are multiples of the step, so that daily runs share one grid.
    """

    start: int
    end: int
    step: int

    def __len__(self) -> int:
        return (self.end - self.start) // self.step + 1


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
    """Fetch traffic from Prometheus, or from a server that speaks its API.

    Args:
        url: The server's address. It may hold a login, parameters or a key in its path. None is shown or stored.
        query: The PromQL query, whose value at the end of each step is taken for that step.
        history: How far to go back from `end`, such as "14d".
        end: The last time, in ISO 8601 (UTC unless it has a zone) or in seconds since 1970. None is now.
        step: The time between values, such as "1h".
        unit: The values' unit, such as "bit/s", where the query does not show it.
        counter: Whether the values are running totals. None leaves that to the metric's name.
        id_column: The label that names each series.
        source_column: The label with each series' source node.
        target_column: The label with each series' target node.
        allow_partial: Whether to accept an answer that says that it lacks some of the data.
        token_file: A file with a bearer token. Without one, the token comes from VNFCAST_PROMETHEUS_TOKEN.
        user: The user for basic authentication. Without one, it comes from VNFCAST_PROMETHEUS_USER.
        password_file: A file with the password. Without one, it comes from VNFCAST_PROMETHEUS_PASSWORD.
        tenant: The tenant, for a server that has several.
        tenant_header: The header that carries the tenant.
        ca_file: A private CA's certificates, in PEM.
        timeout: Seconds for each request.
        retries: How often to repeat a request that fails for a passing reason.
        progress: Called with the steps fetched so far and the steps in all.

    Returns:
        The traffic in Mbit/s, with the server's answers.

    Raises:
        ForecastError: If an argument is wrong, or the server cannot be reached, refuses, or has no such data.
    """
    require_whole("Prometheus's data", 0, retries=retries)
    if not 0 < timeout < 10**6:
        raise ForecastError(f"data.timeout={timeout} is not allowed. Give a number of seconds above 0.")
    if not query.strip():
        raise ForecastError("data.query is empty. Give a PromQL query, such as rate(flow_bytes_total[1h]).")
    given_unit(unit)  # Refuse an unknown unit before any request.

    now = time.time()
    times = query_range(history, end, step, now)
    access = resolve_access(url, token_file, user, password_file, tenant, tenant_header)
    options = Options(allow_partial=allow_partial)
    keys = {
        "unit": unit,
        "counter": counter,
        "id_column": id_column,
        "source_column": source_column,
        "target_column": target_column,
        "allow_partial": allow_partial,
    }

    with Client(access, ca_file, timeout, retries) as client, in_file(access.shown):
        answers, gzipped = _fetch_in_chunks(client, query, times, options, progress)
        record = {"format": STORED_FORMAT, "url": access.shown, "query": query, **asdict(times)}
        opening = {"vnfcast": record | {"keys": keys, "answers": len(answers)}}
        samples = samples_of_answers([opening, *answers], options)
        del answers
        traffic = join_copies(on_grid(as_rates(clean_series(samples, options), counter), None, "mean"))

    expected_end = now if end in (None, "now") else min(now, times.end)
    stale, notices = _check_staleness(traffic, expected_end)
    notices += _coverage_notices(query, times, traffic)
    if access.has_credentials and access.address.startswith("http:") and not access.is_loopback:
        notices.append("The credentials went over plain HTTP. Use https in data.url.")

    stored = _GZIPPED_NEWLINE.join([gzip.compress(json.dumps(opening).encode(), mtime=0), *gzipped, b""])
    return Fetched(replace(traffic, notices=(*notices, *traffic.notices)), stored, stale)


def query_range(history: str, end: str | float | datetime | None, step: str, now: float) -> QueryRange:
    """Return the times to ask for: every `step` of the `history` up to `end`, or up to `now` in seconds since 1970.

    >>> times = query_range("2d", "2026-03-16 10:20", "1h", now=0)
    >>> len(times), times.end % 86_400 / 3600
    (49, 10.0)
    """
    history_seconds = _require_duration(history, "history")
    step_seconds = _require_duration(step, "step")
    end_seconds = now - _INGESTION_DELAY if end in (None, "now") else _parse_end(str(end))

    last = int(end_seconds) // step_seconds * step_seconds
    steps = history_seconds // step_seconds
    if not 2 <= steps <= limits.MAX_STEPS or history_seconds > last:
        raise ForecastError(
            f"data.history={history} is not allowed with data.step={step}. Give from 2 to {limits.MAX_STEPS:,} steps, "
            "after 1970."
        )
    return QueryRange(last - steps * step_seconds, last, step_seconds)


def duration_seconds(text: str) -> int | None:
    """Return the seconds in a duration as Prometheus or `data=file` spells it, or None if the text is none.

    >>> duration_seconds("1h30m"), duration_seconds("5min"), duration_seconds("300")
    (5400, 300, None)
    """
    if _DURATION_PART.sub("", text).strip():
        return None
    seconds = sum(float(count) * _SECONDS[unit.lower()] for count, unit in _DURATION_PART.findall(text))
    return round(seconds) if seconds >= 1 else None


def _require_duration(text: str, key: str) -> int:
    """Return the seconds that `data.<key>` gives, or refuse it."""
    seconds = duration_seconds(str(text))
    if seconds is None:
        raise ForecastError(f'data.{key}="{text}" is not a length of time. Write it like 5m, 1h, 14d or 4w.')
    return seconds


def _parse_end(text: str) -> float:
    """Return `data.end` in seconds since 1970, or refuse it."""
    try:
        if re.fullmatch(r"[0-9]{9,}(\.[0-9]*)?", text):
            seconds = float(text)
        else:
            moment = datetime.fromisoformat(text)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        seconds = -1
    if not 0 < seconds < LATEST:
        raise ForecastError(
            f'data.end="{text}" is not a time. Write it like 2026-01-31T14:00Z, or as seconds since 1970.'
        )
    return seconds


def _fetch_in_chunks(
    client: Client, query: str, times: QueryRange, options: Options, progress: Progress | None
) -> tuple[list[Any], list[bytes]]:
    """Return the answers for successive parts of the range, both parsed and in gzip.

    Each chunk starts a step after the end of the last. Its length follows the number of series, and is halved when
    the server refuses it as too large, cuts it short for that reason, or needs too long.
    """
    answers = []
    gzipped = []
    steps_done = 0
    bytes_done = 0
    steps = _FIRST_CHUNK
    most_steps = _LARGEST_CHUNK
    while steps_done < len(times):
        if progress:
            progress(steps_done, len(times))
        steps = min(steps, len(times) - steps_done)
        start = times.start + steps_done * times.step
        try:
            body = client.query_range(query, start, start + (steps - 1) * times.step, times.step)
            answer, to_store = _parse_and_scrub(body, client.access)
            if steps > 1 and TOO_LARGE.search(str(answer.get("warnings"))):
                raise TooLarge("Thanos only warns of a limit where partial answers are on.")
        except TooLarge:
            if steps == 1:
                raise
            steps //= 2
            most_steps = steps
            continue

        bytes_done += len(body.text)
        limits.require_size(bytes_done, limits.MAX_BYTES)
        warning_notices([answer], options)  # Refuse a partial answer before fetching more.
        series = len(results_of(answer))
        limits.require_fit(series, len(times))
        answers.append(answer)
        gzipped.append(to_store)

        steps_done += steps
        wanted_steps = _CHUNK_POINTS // series if series else 4 * steps
        steps = max(1, min(most_steps, wanted_steps))

    if progress:
        progress(steps_done, len(times))
    return answers, gzipped


def _parse_and_scrub(body: AnswerBody, access: Access) -> tuple[Any, bytes]:
    """Return one answer, parsed and in gzip, without the secrets that the server's remarks may quote."""
    answer, *further = parse_answers(body.text)
    if further:
        raise ForecastError("gives several answers to one query. Give the address that /api/v1 lies under.")

    remarks = {key: value for key, value in answer.items() if key not in ("status", "data") and value}
    quoting = {key: value for key, value in remarks.items() if access.scrub(str(value)) != str(value)}
    if not quoting:
        return answer, body.gzipped

    for key, value in quoting.items():
        texts = value if isinstance(value, list) else [value]
        answer[key] = [access.scrub(str(text)) for text in texts]
    return answer, gzip.compress(json.dumps(answer, default=np.ndarray.tolist).encode(), 1, mtime=0)


def _check_staleness(traffic: Traffic, expected_end: float) -> tuple[bool, list[str]]:
    """Return whether all the data ends long before `expected_end`, and a notice of that or of the series that do."""
    trailing_gaps = np.argmax(~np.isnan(traffic.values[:, ::-1]), axis=1)
    last_times = traffic.times(len(traffic) - trailing_gaps)
    ages = pd.Timestamp(expected_end, unit="s", tz="UTC") - last_times
    stale = np.asarray(ages > max(2 * traffic.step + pd.Timedelta("2min"), pd.Timedelta("1h")))
    if stale.all():
        hours = ages.min() / pd.Timedelta("1h")
        return True, [
            f"The data is stale: it ends at {last_times.max():%Y-%m-%d %H:%M} UTC, {hours:,.0f} h early, and a "
            "forecast starts from there. Check that the metric is still collected."
        ]

    names = listed(name for name, is_stale in zip(traffic.names, stale, strict=True) if is_stale)
    return False, count_notice(stale.sum(), f"{{}} series are stale, and end long before the others: {names}.")


def _coverage_notices(query: str, times: QueryRange, traffic: Traffic) -> list[str]:
    """Return notices if the data begins late, or if the query looks at only a part of each step."""
    notices = []
    seconds_late = traffic.time_of(1).timestamp() - times.start
    if seconds_late > max(2 * times.step, (times.end - times.start) / 10):
        notices.append(f"The server has this data only from {traffic.start:%Y-%m-%d %H:%M} UTC on.")

    windows = [duration_seconds(window) or times.step for window in re.findall(r"\[(\w+)(?::\w*)?\]", query)]
    if windows and max(windows) < times.step:
        notices.append(
            f"The query looks at {max(windows)} s of each step of {times.step} s, and misses the rest. "
            f"For the step's mean, write [{times.step}s] in it."
        )
    return notices
