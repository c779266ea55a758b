"""The JSON answer to a Prometheus range query."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from forecasting.errors import FaultAt, ForecastError, counted, listed
from forecasting.traces import limits
from forecasting.traces.names import SOURCES, TARGETS, fold, numbered, tidy
from forecasting.traces.options import Options
from forecasting.traces.samples import EARLIEST, LATEST, Samples
from forecasting.traces.units import Unit, unit_in
from forecasting.traffic import Floats

Labels = Mapping[str, str]
_REMEDY = "Save the whole answer of /api/v1/query_range."
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_prometheus(text: bytes, options: Options) -> Samples:
    results = _results(_parsed(text))
    limits.require_series(len(results))
    labels, points = zip(*(_series(number, result) for number, result in enumerate(results, 1)), strict=True)
    names, notices = _names(labels, options)
    seconds, values = np.concatenate(points).T
    notices += counted(np.isinf(values).sum(), "{} infinite values become gaps.")
    return Samples(
        names,
        tuple(_unit(own.get("__name__", ""), options.unit) for own in labels),
        np.repeat(np.arange(len(points)), [len(own) for own in points]),
        np.rint(seconds * 1000).astype(np.int64) * 10**6,
        np.where(np.isinf(values), np.nan, values),
        zoned=True,
        notices=tuple(notices),
    )


def _parsed(text: bytes) -> Any:
    limits.require_size(len(text), limits.MAX_DOCUMENT_BYTES)
    outside_strings = b"".join(re.sub(rb"\\.", b"", text).split(b'"')[::2])
    brackets = np.frombuffer(outside_strings.translate(None, _NOT_BRACKETS), np.uint8)
    limits.require_nesting(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))
    try:
        return json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise FaultAt(f"line {error.lineno}, column {error.colno}: is not JSON ({error.msg}). {_REMEDY}") from None


def _results(answer: Any) -> list[Any]:
    match answer:
        case {"status": "error"}:
            raise ForecastError(f"the query failed ({str(answer.get('error'))[:200]}). Run it again.")
        case {"data": {"result": []}}:
            raise ForecastError("the query matched no series. Check it, and its time range.")
        case {"data": {"result": list(results)}} | {"result": list(results)} | list(results) if results:
            return results
    raise ForecastError(f"is JSON, but not the answer to a Prometheus range query. {_REMEDY} Or export a CSV file.")


def _series(number: int, result: Any) -> tuple[Labels, Floats]:
    """The labels, and (samples, 2): seconds since 1970 and values."""
    match result:
        case {"metric": dict(labels), "values": list(pairs)}:
            try:
                points = np.array(pairs or np.empty((0, 2)), float)
            except (ValueError, TypeError):
                points = np.empty(0)
            if points.shape[1:] != (2,):
                raise FaultAt(f"series {number}: its values are not all pairs of a time and a number. {_REMEDY}")
            points[points[:, 0] > 10 * LATEST, 0] /= 1000  # Some proxies answer in milliseconds.
            if (odd := ~((points[:, 0] >= EARLIEST) & (points[:, 0] < LATEST))).any():
                raise FaultAt(f"series {number}: {points[odd, 0][0]:g} is not a time. {_REMEDY}")
            return {_text(key): _text(value) for key, value in labels.items() if value not in (None, "")}, points
    raise FaultAt(f'series {number}: lacks "metric" or "values", as an instant query or a histogram does. {_REMEDY}')


def _text(label: object) -> str:
    return tidy(f"{label:.15g}" if isinstance(label, float) else str(label).encode(errors="replace").decode())


def _unit(metric: str, given: Unit | None) -> Unit:
    """By Prometheus's convention, a name that ends in _total is a counter."""
    unit = unit_in(metric, given)
    return replace(unit, kind="counter") if metric.endswith("_total") else unit


def _names(labels: Sequence[Labels], options: Options) -> tuple[tuple[str, ...], list[str]]:
    def common(given: str | None, usual: Sequence[str]) -> str | None:
        keys = sorted(set.intersection(*map(set, labels)))
        found = [key for name in ([fold(given)] if given else usual) for key in keys if fold(key) == name]
        if given and not found:
            raise ForecastError(f'not every series has the label "{given}". Choose from {listed(keys, 12)}.')
        return found[0] if found else None

    source, target = common(options.source_column, SOURCES), common(options.target_column, TARGETS)
    notices = []
    if key := common(options.id_column, ["uniqueid"]):
        names = [own[key] for own in labels]
    elif source and target:
        names = [f"{own[source]}>{own[target]}" for own in labels]
    elif keys := _telling(labels):
        names = ["/".join(own.get(key, "-") for key in keys) for own in labels]
        notices.append(f"The series are named by the labels {'/'.join(keys)}. Set data.id_column to choose another.")
    else:
        names = [own.get("__name__", "value") for own in labels]
    # Series of one name are numbered in the order of their labels, which is the same in every export.
    order = sorted(range(len(labels)), key=lambda index: sorted(labels[index].items()))
    distinct = dict(zip(order, numbered(names[index] for index in order), strict=True))
    notices += counted(len(names) - len(set(names)), "{} series share a name with another, and are numbered #2 and on.")
    return tuple(distinct[index] for index in range(len(names))), notices


def _telling(labels: Sequence[Labels]) -> list[str]:
    """A few short labels that tell the series apart as well as all of them do."""

    def groups(keys: Sequence[str]) -> int:
        return len({tuple(own.get(key) for key in keys) for own in labels})

    keys = sorted(set().union(*labels))
    if len(keys) > limits.MAX_LABELS:
        raise ForecastError(f"has more than {limits.MAX_LABELS} different labels. Set data.id_column to one of them.")
    most = groups(keys)
    for key in sorted(keys, key=lambda key: -max(len(own.get(key, "")) for own in labels)):
        if groups(others := [other for other in keys if other != key]) == most:
            keys = others
    return keys
