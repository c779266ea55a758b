"""Work out each series' name and unit from its labels, and from the text of the query."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from forecasting.errors import ForecastError, count_notice
from forecasting.files import limits
from forecasting.files.names import SOURCES, TARGETS, fold, numbered
from forecasting.files.series_names import SERVICE_LABELS, SITE_LABELS, Labels, labelled
from forecasting.files.units import UNKNOWN, Unit, parse_unit
from forecasting.files.wording import listed
from forecasting.traces.options import Options
from forecasting.traces.unit_names import unit_in

_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`""")
_MODIFIERS = re.compile(r"\{[^{}]*\}|\[[^\[\]]*\]|\b(?:by|without)\s*\([^()]*\)|\boffset\s+\w+")
_UNIT_PRESERVING = {"sum", "avg", "min", "max", "label_replace", "label_join"}
_TIMES_EIGHT = re.compile(r"^\s*8\s*\*|\*\s*8\s*$")
_MEGABITS_IN_A_BYTE = 8e-6


def series_names(labels: Sequence[Labels], options: Options) -> tuple[tuple[str, ...], list[str]]:
    """Return a distinct name for each series, and notices of how they were chosen."""
    source = _common_label(labels, options.source_column, SOURCES)
    target = _common_label(labels, options.target_column, TARGETS)
    id_key = options.key("id_column")
    notices = []
    if key := _common_label(labels, options.id_column, ["uniqueid"]):
        names = [series[key] for series in labels]
    elif source and target:
        names = [labelled(f"{series[source]}>{series[target]}", _service_labels(series)) for series in labels]
    elif of_sites := _names_by_site(labels, source):
        names = of_sites
    elif keys := _distinguishing_labels(labels, id_key):
        names = ["/".join(series.get(key, "-") for key in keys) for series in labels]
        notices.append(f"The series are named by the labels {'/'.join(keys)}. Set {id_key} to choose another.")
    else:
        names = [series.get("__name__", "value") for series in labels]

    notices += count_notice(
        len(names) - len(set(names)),
        "{} series share a name with another, and are told apart by further labels, or else numbered. "
        "To add them up, use sum by in the query.",
    )
    return numbered(_with_differing_labels(names, labels)), notices


def _service_labels(labels: Labels) -> dict[str, str]:
    """Return the labels that say what kind of traffic a series is. They are always part of its name."""
    return {key: value for key, value in labels.items() if fold(key) in SERVICE_LABELS}


def _names_by_site(labels: Sequence[Labels], source: str | None) -> list[str]:
    """Name each series by its site and its service. Return nothing unless those tell all series apart."""
    site = _common_label(labels, None, SITE_LABELS) or source
    if site is None:
        return []
    names = []
    for series in labels:
        own = {site: series[site], **_service_labels(series)}
        names.append("/".join(own[key] for key in sorted(own)))
    return names if len(set(names)) == len(names) else []


def _with_differing_labels(names: Sequence[str], labels: Sequence[Labels]) -> list[str]:
    """Add to each name that several series share the labels in which they differ."""
    sharing = defaultdict(list)
    for name, series in zip(names, labels, strict=True):
        sharing[name].append(series)

    differing = {}
    for name, group in sharing.items():
        differing[name] = [key for key in set().union(*group) if len({series.get(key) for series in group}) > 1]
    return [
        labelled(name, {key: series.get(key, "") for key in differing[name]})
        for name, series in zip(names, labels, strict=True)
    ]


def _common_label(labels: Sequence[Labels], given: str | None, usual: Sequence[str]) -> str | None:
    """Return the label that the user gave, or else the first of the `usual` ones that every series has."""
    common = sorted(set.intersection(*map(set, labels)))
    wanted = [fold(given)] if given else usual
    for name in wanted:
        for key in common:
            if fold(key) == name:
                return key
    if given:
        raise ForecastError(f'not every series has the label "{given}". Choose from {listed(common, 12)}.')
    return None


def _distinguishing_labels(labels: Sequence[Labels], id_key: str) -> list[str]:
    """Return a few short labels that tell the series apart as well as all of them do."""

    def count_groups(keys: Sequence[str]) -> int:
        return len({tuple(series.get(key) for key in keys) for series in labels})

    def longest_value(key: str) -> int:
        return max(len(series.get(key, "")) for series in labels)

    keys = sorted(set().union(*labels))
    if len(keys) > limits.MAX_LABELS:
        raise ForecastError(f"has more than {limits.MAX_LABELS} different labels. Set {id_key} to one of them.")

    all_groups = count_groups(keys)
    for key in sorted(keys, key=longest_value, reverse=True):
        others = [other for other in keys if other != key]
        if count_groups(others) == all_groups:
            keys = others
    return keys


def series_unit(labels: Labels, query: str, given: Unit | None) -> Unit:
    """Return a series' unit. By Prometheus's convention, a metric whose name ends in _total is a counter."""
    metric = labels.get("__name__", "")
    if not metric:  # A function or a sum drops the name.
        return query_unit(query, given)
    if ":" in metric and "rate" in metric.rpartition(":")[2]:  # a recording rule, such as site:bytes_total:rate5m
        return given or UNKNOWN
    unit = unit_in(metric, given)
    return replace(unit, kind="counter") if metric.endswith("_total") else unit


@lru_cache(maxsize=8)
def query_unit(query: str, given: Unit | None) -> Unit:
    """Return the unit of a query's result, if it is one counter, its rate, or that times 8, also under sums.

    Other arithmetic leaves the unit unknown, unless it is `given`.

    >>> query_unit("sum by (site) (rate(ifHCInOctets[5m])) * 8", None).name
    'bit/s'
    >>> query_unit("rate(sent_bytes_total[5m]) / 2", None).name
    ''
    """
    bare = _MODIFIERS.sub(" ", _QUOTED.sub(" ", query))
    bare, eights = _TIMES_EIGHT.subn("", bare)
    tokens = [token for token in re.findall(r"[\w:]+|[^\s(),]", bare) if token not in _UNIT_PRESERVING]

    match tokens:
        case ["rate" | "irate", metric] if not given:
            return _rate_unit(unit_in(metric), eights)
        case [metric] if unit_in(metric).kind == "counter" or metric.endswith("_total"):
            shown = UNKNOWN if eights else unit_in(metric)
            return replace(given or shown, kind="counter")
    return given or UNKNOWN


def _rate_unit(counter: Unit, eights: int) -> Unit:
    """Return the unit of a counter's rate, after it was multiplied by 8 as often as `eights` says."""
    counts_bytes = counter.megabits == _MEGABITS_IN_A_BYTE
    most_eights = 1 if counts_bytes else 0
    if counter.kind != "counter" or eights > most_eights:
        return UNKNOWN
    name = "B/s" if counts_bytes and not eights else "bit/s"
    return (parse_unit(name) or UNKNOWN).shown_by("the query")
