"""Read the JSON answers to Prometheus range queries, saved or just fetched."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from forecasting.arrays import Floats
from forecasting.errors import FaultAt, ForecastError, count_notice
from forecasting.files import limits
from forecasting.files.documents import as_cell, parse_json
from forecasting.files.names import tidy
from forecasting.files.series_names import Labels
from forecasting.files.times import EARLIEST, LATEST
from forecasting.traces.counters import settle_counters
from forecasting.traces.monitors.records import partial_notices
from forecasting.traces.options import Options, given_unit
from forecasting.traces.prometheus.labels import series_names, series_unit
from forecasting.traces.samples import Samples

Span = tuple[int, int]  # where a list of points starts and ends in the text

STORED_FORMAT = 1
_REMEDY = "Save the whole answer of /api/v1/query_range."

_POINTS_START = re.compile(rb'"values"\s*:\s*(?=\[\s*\[)')
_POINTS_END = re.compile(rb"\]\s*\]")
_NUMBER_CHARACTERS = b'0123456789.+-eE"NaInf \t\r\n'
_BATCH = 2**24  # bytes
_SERIES_WEIGHT = 20  # A series takes about as much memory as this many plain values.
_PLACEHOLDER = "\0points"  # the key that stands for a list of points that was cut out
_PLACEHOLDER_IN_JSON = b"\\u0000points"


def samples_of_answers(answers: Sequence[Any], options: Options) -> Samples:
    """Return the samples of parsed answers, which may be for successive times.

    The answers that vnfcast stored follow a record of the query and its keys.
    """
    record, answers = _split_off_record(answers)
    options = _with_stored_keys(options, record["keys"])
    notices = warning_notices(answers, options)

    labels, points = _join_series(answers, options.key("id_column"))
    names, naming_notices = series_names(labels, options)
    seconds, values = np.concatenate(points).T
    notices += naming_notices
    notices += count_notice(np.isinf(values).sum(), "{} infinite values become gaps.")

    samples = Samples(
        names=names,
        units=tuple(series_unit(series, record["query"], options.unit) for series in labels),
        series=np.repeat(np.arange(len(points), dtype=np.int32), [len(series) for series in points]),
        times=np.rint(seconds * 1000).astype(np.int64) * 10**6,
        values=np.where(np.isinf(values), np.nan, values),
        zoned=True,
        notices=tuple(notices),
        format="Prometheus",
        from_prometheus=True,
        stamped_at_end=True,
        labels={name: own for name, own in zip(names, labels, strict=True) if own},
    )
    counter = record["keys"].get("counter")
    return samples if counter is None else settle_counters(samples, bool(counter))


def warning_notices(answers: Sequence[Any], options: Options) -> list[str]:
    """Return a notice if the server warned that data is missing, or refuse that unless `allow_partial` is set.

    A warning means that some store did not answer. A remark on the query's style does not.
    """
    warnings: list[str] = []
    for answer in answers:
        if not isinstance(answer, dict):
            continue
        stated = answer.get("warnings") or []
        warnings += map(as_cell, stated if isinstance(stated, list) else [stated])
        if answer.get("isPartial"):  # VictoriaMetrics
            warnings.append("some storage nodes did not answer")

    warnings = [warning for warning in dict.fromkeys(warnings) if not warning.startswith("PromQL info")]
    if not warnings:
        return []
    return partial_notices(f"the server warns: {'; '.join(warnings)}", options)


def results_of(answer: Any) -> list[Any]:
    """Return the series of a whole answer, or of the part of one that a user saved."""
    match answer:
        case {"status": "error"}:
            raise ForecastError(f"the query failed ({as_cell(answer.get('error'))[:200]}). Run it again.")
        case {"data": {"result": list(results)}} | {"result": list(results)} | ([{"metric": _}, *_] as results):
            return list(results)
        case {"metric": _}:
            return [answer]
    raise ForecastError(
        "is JSON, but not the answer to a Prometheus range query, nor an export of RRDtool, Zabbix, CloudWatch or "
        "Azure Monitor. Save the whole answer, or export a CSV file."
    )


def _split_off_record(documents: Sequence[Any]) -> tuple[dict[str, Any], Sequence[Any]]:
    """Return vnfcast's record of the query, which is empty if there is none, and the answers that follow it."""
    match documents:
        case [
            {"vnfcast": {"format": version, "query": str(), "keys": dict(), "answers": count} as record},
            *answers,
        ] if version == STORED_FORMAT:
            if count != len(answers):
                raise ForecastError(
                    f"is cut short: it has {len(answers)} of {as_cell(count)} answers. Fetch them again."
                )
            return record, answers
        case [{"vnfcast": _}, *_]:
            raise ForecastError("is damaged, or was stored by a newer vnfcast. Upgrade, or fetch the data again.")
    return {"query": "", "keys": {}}, documents


def _with_stored_keys(options: Options, keys: dict[str, Any]) -> Options:
    """Return the options, completed by the keys that the answers were fetched with."""
    stored = {key: as_cell(value) for key, value in keys.items() if value}
    if not (options.id_column or options.source_column or options.target_column):
        options = replace(
            options,
            id_column=stored.get("id_column"),
            source_column=stored.get("source_column"),
            target_column=stored.get("target_column"),
        )
    unit = options.unit or given_unit(stored.get("unit"))
    return replace(options, unit=unit, allow_partial=options.allow_partial or "allow_partial" in stored)


def _join_series(answers: Sequence[Any], id_key: str) -> tuple[list[Labels], list[Floats]]:
    """Return each series' labels and its points from all answers. Equal labels within one answer stay two series."""
    parts = defaultdict(list)
    for answer in answers:
        seen = Counter[Any]()
        for number, result in enumerate(results_of(answer), 1):
            labels, points = _labels_and_points(number, result)
            key = tuple(sorted(labels.items()))
            seen[key] += 1
            parts[key, seen[key]].append(points)
            limits.require_series(len(parts), id_key=id_key)
    if not parts:
        raise ForecastError(
            "the query matched no series. Check its metric, labels and time range, and that the range in a rate() "
            "spans two samples."
        )

    joined = [pieces[0] if len(pieces) == 1 else np.concatenate(pieces) for pieces in parts.values()]
    return [dict(key) for key, _ in parts], joined


def _labels_and_points(number: int, result: Any) -> tuple[Labels, Floats]:
    """Return the labels that are not empty and the points of the series with this `number` in its answer."""
    match result:
        case {"metric": labels, "values": list(values), "timestamps": list(times)}:  # VictoriaMetrics' export
            if len(values) != len(times):
                raise FaultAt(f"series {number}: has {len(values)} values for {len(times)} times. Export it again.")
            return _labels_and_points(number, {"metric": labels, "values": list(zip(times, values, strict=True))})
        case {"metric": dict(labels), "values": list() | np.ndarray() as pairs}:
            points = _checked_points(number, pairs)
            texts = {tidy(as_cell(key)): tidy(as_cell(value)) for key, value in labels.items()}
            return {key: value for key, value in texts.items() if value}, points
    raise FaultAt(f'series {number}: lacks "metric" or "values", as an instant query or a histogram does. {_REMEDY}')


def _checked_points(number: int, pairs: Any) -> Floats:
    """Return a series' pairs as an array (samples, 2) of seconds since 1970 and values."""
    try:
        points = np.asarray(pairs, float) if len(pairs) else np.empty((0, 2))
    except (ValueError, TypeError):
        points = np.empty(0)
    if points.shape[1:] != (2,):
        raise FaultAt(f"series {number}: its values are not all pairs of a time and a number. {_REMEDY}")

    times = points[:, 0]
    times[times > 10 * LATEST] /= 1000  # Some proxies answer in milliseconds.
    is_time = (times >= EARLIEST) & (times < LATEST)
    if not is_time.all():
        raise FaultAt(f"series {number}: {times[~is_time][0]:g} is not a time. {_REMEDY}")
    return points


def parse_answers(text: bytes) -> list[Any]:
    """Parse JSON documents like `parse_json`, but give each plain list of "values" as an array (samples, 2).

    The points are nearly all of an answer, and parse much faster as CSV than as JSON. So they are cut out, and only
    the outline that is left is parsed as JSON.
    """
    spans = _find_point_lists(text)
    outline = _outline(text, spans) if spans else b""
    if spans and outline.count(_PLACEHOLDER_IN_JSON) == len(spans):  # The text has no placeholder of its own.
        # If this fails, parsing the text whole shows the place of the error.
        with suppress(pa.ArrowInvalid, ForecastError):
            arrays = []
            for batch in _batches(spans):
                arrays += _parse_point_lists([text[start:end] for start, end in batch])
            return [_put_back(document, arrays) for document in parse_json(outline)]
    return parse_json(text)


def _find_point_lists(text: bytes) -> list[Span]:
    """Return where each series' list of points stands in the text."""
    limits.require_elements(text.count(b'"values"') * _SERIES_WEIGHT)
    spans = []
    position = 0
    while opening := _POINTS_START.search(text, position):
        closing = _POINTS_END.search(text, opening.end())
        if not closing:
            break
        position = closing.end()
        spans.append((opening.end(), position))
    return spans


def _batches(spans: list[Span]) -> Iterator[list[Span]]:
    """Yield the spans in groups of about `_BATCH` bytes."""
    batch: list[Span] = []
    for start, end in spans:
        batch.append((start, end))
        if end - batch[0][0] > _BATCH:
            yield batch
            batch = []
    if batch:
        yield batch


def _parse_point_lists(lists: list[bytes]) -> list[Floats]:
    """Parse lists such as `[[1,"2"],[3,"4"]]` as one CSV file, and return an array (samples, 2) for each."""
    counts = []
    for pairs in lists:
        punctuation = pairs.translate(None, _NUMBER_CHARACTERS)
        count = len(punctuation) // len(b"[,],")
        if punctuation != b"[" + b"[,]," * (count - 1) + b"[,]]":
            raise ForecastError("The points are not all pairs.")
        counts.append(count)

    rows = b",".join(pairs[1:-1] for pairs in lists)
    rows = rows.translate(None, b'[" \t\r\n').replace(b"],", b"\n")[:-1]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(rows),
        pyarrow.csv.ReadOptions(column_names=["time", "value"], use_threads=False),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types={"time": "float64", "value": "float64"}, null_values=[]
        ),
    )
    if len(table) != sum(counts):
        raise ForecastError("The points are not all pairs.")

    points = np.column_stack([column.to_numpy() for column in table.columns])
    return np.split(points, np.cumsum(counts)[:-1])


def _outline(text: bytes, spans: list[Span]) -> bytes:
    """Return the text with a numbered placeholder for each list of points."""
    pieces = []
    position = 0
    for number, (start, end) in enumerate(spans):
        pieces += [text[position:start], b'{"%s":%d}' % (_PLACEHOLDER_IN_JSON, number)]
        position = end
    return b"".join([*pieces, text[position:]])


def _put_back(part: Any, arrays: list[Floats]) -> Any:
    """Return a part of the parsed outline with the arrays in place of their placeholders."""
    if isinstance(part, list):
        return [_put_back(item, arrays) for item in part]
    if not isinstance(part, dict):
        return part
    if _PLACEHOLDER in part:
        return arrays[int(part[_PLACEHOLDER])]
    return {key: value if key == "metric" else _put_back(value, arrays) for key, value in part.items()}
