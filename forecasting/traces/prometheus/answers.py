"""The JSON answers to Prometheus range queries, saved or just fetched."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from forecasting.errors import FaultAt, ForecastError, counted
from forecasting.files import limits
from forecasting.files.documents import as_cell
from forecasting.files.names import tidy
from forecasting.files.units import UNKNOWN, Unit, unit_in
from forecasting.traces.counters import settle_counters
from forecasting.traces.monitors.records import partial_notices
from forecasting.traces.options import Options, given_unit
from forecasting.traces.prometheus.labels import Labels, series_names
from forecasting.traces.prometheus.points import parse_answers
from forecasting.traces.prometheus.queries import query_unit
from forecasting.traces.samples import EARLIEST, LATEST, Samples
from forecasting.traffic import Floats

STORED_FORMAT = 1
_REMEDY = "Save the whole answer of /api/v1/query_range."


def read_prometheus(text: bytes, options: Options) -> Samples:
    return samples_of_answers(parse_answers(text), options)


def samples_of_answers(answers: Sequence[Any], options: Options) -> Samples:
    """The answers may be for successive times. Those that vnfcast stored follow a record of the query."""
    record, answers = _record_and_answers(answers)
    options = _with_stored_keys(options, record["keys"])
    notices = warning_notices(answers, options)
    labels, points = _joined(answers)
    names, naming = series_names(labels, options)
    seconds, values = np.concatenate(points).T
    notices += naming + counted(np.isinf(values).sum(), "{} infinite values become gaps.")
    samples = Samples(
        names,
        tuple(_unit(own.get("__name__", ""), record["query"], options.unit) for own in labels),
        np.repeat(np.arange(len(points), dtype=np.int32), [len(own) for own in points]),
        np.rint(seconds * 1000).astype(np.int64) * 10**6,
        np.where(np.isinf(values), np.nan, values),
        zoned=True,
        notices=tuple(notices),
        format="Prometheus",
        from_prometheus=True,
    )
    counter = record["keys"].get("counter")
    return samples if counter is None else settle_counters(samples, bool(counter))


def _record_and_answers(documents: Sequence[Any]) -> tuple[dict[str, Any], Sequence[Any]]:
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
    """Those that the answers were fetched with hold, unless others are given now."""
    texts = {key: as_cell(value) for key, value in keys.items() if value}
    if not (options.id_column or options.source_column or options.target_column):
        options = replace(
            options,
            id_column=texts.get("id_column"),
            source_column=texts.get("source_column"),
            target_column=texts.get("target_column"),
        )
    unit = options.unit or given_unit(texts.get("unit"))
    return replace(options, unit=unit, allow_partial=options.allow_partial or "allow_partial" in texts)


def warning_notices(answers: Sequence[Any], options: Options) -> list[str]:
    """A warning means that some store did not answer. A remark on the query's style does not."""
    warnings: list[str] = []
    for answer in answers:
        if isinstance(answer, dict):
            own = answer.get("warnings") or []
            warnings += map(as_cell, own if isinstance(own, list) else [own])
            if answer.get("isPartial"):  # VictoriaMetrics
                warnings.append("some storage nodes did not answer")
    warnings = [warning for warning in dict.fromkeys(warnings) if not warning.startswith("PromQL info")]
    return partial_notices(f"the server warns: {'; '.join(warnings)}" if warnings else None, options)


def _joined(answers: Sequence[Any]) -> tuple[list[Labels], list[Floats]]:
    """Each series' labels and points. Two series with equal labels in one answer stay two."""
    parts = defaultdict(list)
    for answer in answers:
        seen = Counter[Any]()
        for number, result in enumerate(results_of(answer), 1):
            labels, points = _series(number, result)
            seen[key := tuple(sorted(labels.items()))] += 1
            parts[key, seen[key]].append(points)
            limits.require_series(len(parts))
    if not parts:
        raise ForecastError(
            "the query matched no series. Check its metric, labels and time range, and that the range in a rate() "
            "spans two samples."
        )
    return [dict(key) for key, _ in parts], [own[0] if len(own) == 1 else np.concatenate(own) for own in parts.values()]


def results_of(answer: Any) -> list[Any]:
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


def _series(number: int, result: Any) -> tuple[Labels, Floats]:
    """The labels, and (samples, 2): seconds since 1970 and values."""
    match result:
        case {"metric": dict(labels), "values": list() | np.ndarray() as pairs}:
            try:
                points = np.asarray(pairs, float) if len(pairs) else np.empty((0, 2))
            except (ValueError, TypeError):
                points = np.empty(0)
            if points.shape[1:] != (2,):
                raise FaultAt(f"series {number}: its values are not all pairs of a time and a number. {_REMEDY}")
            points[points[:, 0] > 10 * LATEST, 0] /= 1000  # Some proxies answer in milliseconds.
            if (odd := ~((points[:, 0] >= EARLIEST) & (points[:, 0] < LATEST))).any():
                raise FaultAt(f"series {number}: {points[odd, 0][0]:g} is not a time. {_REMEDY}")
            texts = {tidy(as_cell(key)): tidy(as_cell(value)) for key, value in labels.items()}
            return {key: value for key, value in texts.items() if value}, points
    raise FaultAt(f'series {number}: lacks "metric" or "values", as an instant query or a histogram does. {_REMEDY}')


def _unit(metric: str, query: str, given: Unit | None) -> Unit:
    """By Prometheus's convention, a name that ends in _total is a counter."""
    if not metric:
        return query_unit(query, given)
    if ":" in metric and "rate" in metric.rpartition(":")[2]:  # a recording rule, such as site:bytes_total:rate5m
        return given or UNKNOWN
    unit = unit_in(metric, given)
    return replace(unit, kind="counter") if metric.endswith("_total") else unit
