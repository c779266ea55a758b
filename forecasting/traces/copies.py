"""Join the series that are one demand: copies from a monitor's replicas, and pieces under changing labels."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from forecasting.arrays import Floats
from forecasting.checks.findings import DataFinding, FindingKind
from forecasting.files.names import fold
from forecasting.files.series_names import SERVICE_LABELS, SHARED_NAMES, is_monitors_label, labels_in, stem
from forecasting.traces.grid import gap_notices
from forecasting.traffic import Traffic

_Rows = list[int]

_REPLICAS_DIFFER = 0.1  # of the traffic, at most: they scrape at other moments
_LOOKALIKES_DIFFER = 0.01
_FEWEST_COMPARED = 12  # steps
_MOST_COMPARED = 20  # series of one demand


def join_copies(traffic: Traffic) -> Traffic:
    """Return the traffic with one series for each demand, at the highest of its readings, and with findings of that.

    Series that merely look alike may be two halves of a balanced load. They stay, and get a finding too.
    """
    if not traffic.labels:
        return traffic
    replicas = [rows for rows in _alike_but_for(traffic, _is_replica_label) if _agree(traffic, rows, _REPLICAS_DIFFER)]
    joined = _join(traffic, replicas, FindingKind.REPLICAS)
    pieces = [chain for rows in _of_one_demand(joined) for chain in _successions(joined, rows)]
    joined = _join(joined, pieces, FindingKind.RELABELLED)

    lookalikes = []
    for rows in _of_one_demand(joined):
        pairs = [list(pair) for pair in combinations(rows[:_MOST_COMPARED], 2)]
        for pair in pairs:
            if _agree(joined, pair, _LOOKALIKES_DIFFER):
                lookalikes += [_finding(joined, FindingKind.LOOKALIKE, joined.names[row], pair) for row in pair]

    notices = traffic.notices if joined is traffic else _restated_notices(traffic, joined)
    return replace(joined, notices=notices, findings=(*joined.findings, *dict.fromkeys(lookalikes)))


def _restated_notices(apart: Traffic, joined: Traffic) -> tuple[str, ...]:
    """Count the gaps again, and drop the notice of shared names if none is shared any more."""
    outdated = gap_notices(apart.values)
    if len(set(map(stem, joined.names))) == len(joined.names):
        outdated += [notice for notice in apart.notices if SHARED_NAMES in notice]
    return (*(notice for notice in apart.notices if notice not in outdated), *gap_notices(joined.values))


def _is_replica_label(label: str) -> bool:
    return fold(label).endswith("replica") or fold(label) == "prometheus"


def _alike_but_for(traffic: Traffic, may_differ: Callable[[str], bool]) -> list[_Rows]:
    """Group the series that have the same ends and the same labels, but for those that may differ."""
    groups = defaultdict(list)
    for row, name in enumerate(traffic.names):
        if labels := traffic.labels.get(name):
            fixed = frozenset(item for item in labels.items() if not may_differ(item[0]))
            bare = _without_labels(traffic, name, [label for label in labels if may_differ(label)])
            groups[bare, fixed].append(row)
    return [rows for rows in groups.values() if len(rows) > 1 and _differing_labels(traffic, rows)]


def _of_one_demand(traffic: Traffic) -> list[_Rows]:
    """Group the series that may be one demand. Between two nodes, only a label such as `service` tells two apart."""
    if all(">" in stem(name) for name in traffic.names):
        return _alike_but_for(traffic, lambda label: fold(label) not in SERVICE_LABELS)
    return _alike_but_for(traffic, is_monitors_label)


def _agree(traffic: Traffic, rows: _Rows, tolerance: float) -> bool:
    """Return whether the series read nearly the same, in the steps in which several of them have a value."""
    values: Floats = traffic.values[rows]
    values = values[:, np.count_nonzero(~np.isnan(values), axis=0) > 1]
    if values.shape[1] < min(_FEWEST_COMPARED, len(traffic)):
        return False
    highest = np.nanmax(values, axis=0).sum()
    return bool(highest - np.nanmin(values, axis=0).sum() < tolerance * highest)


def _successions(traffic: Traffic, rows: _Rows) -> Iterator[_Rows]:
    """Yield each chain of series of which one takes over as another stops. They may overlap by an hour or two steps."""
    is_known = ~np.isnan(traffic.values[rows])
    firsts = dict(zip(rows, is_known.argmax(axis=1).tolist(), strict=True))
    ends = dict(zip(rows, (len(traffic) - is_known[:, ::-1].argmax(axis=1)).tolist(), strict=True))
    overlap = max(2, traffic.day // 24)

    chains: list[_Rows] = []
    for row in sorted(rows, key=firsts.__getitem__):
        stopped = [
            chain for chain in chains if firsts[chain[-1]] < firsts[row] and ends[chain[-1]] <= firsts[row] + overlap
        ]
        if stopped:
            max(stopped, key=lambda chain: ends[chain[-1]]).append(row)
        else:
            chains.append([row])
    return (chain for chain in chains if len(chain) > 1)


def _join(traffic: Traffic, groups: Sequence[_Rows], kind: FindingKind) -> Traffic:
    """Put each group's highest reading in its last row. Names lose the labels that differed, if they stay distinct."""
    if not groups:
        return traffic
    values = traffic.values.copy()
    for rows in groups:
        values[rows[-1]] = np.fmax.reduce(values[rows], axis=0)
    gone = {row for rows in groups for row in rows[:-1]}
    differing = sorted({label for rows in groups for label in _differing_labels(traffic, rows)})

    by_short_name = defaultdict(list)
    for row, name in enumerate(traffic.names):
        if row not in gone:
            by_short_name[_without_labels(traffic, name, differing)].append(row)
    names = {}
    labels = {}
    for short_name, rows in by_short_name.items():
        for row in rows:
            names[row] = short_name if len(rows) == 1 else traffic.names[row]
            labels[names[row]] = dict(traffic.labels.get(traffic.names[row], {}))
    for rows in groups:
        for label in _differing_labels(traffic, rows):
            if traffic.names[rows[-1]] != names[rows[-1]]:
                labels[names[rows[-1]]].pop(label, None)

    renamed = {traffic.names[row]: name for row, name in names.items()}
    renamed |= {traffic.names[row]: names[rows[-1]] for rows in groups for row in rows}
    findings = [replace(found, series=renamed.get(found.series, found.series)) for found in traffic.findings]
    findings += [_finding(traffic, kind, names[rows[-1]], rows) for rows in groups]
    order = sorted(names, key=names.__getitem__)
    return replace(
        traffic,
        names=tuple(names[row] for row in order),
        values=values[order],
        labels={name: own for name, own in labels.items() if own},
        findings=tuple(dict.fromkeys(findings)),
    )


def _differing_labels(traffic: Traffic, rows: _Rows) -> list[str]:
    labels = [traffic.labels.get(traffic.names[row], {}) for row in rows]
    return sorted(key for key in set[str]().union(*labels) if len({own.get(key) for own in labels}) > 1)


def _without_labels(traffic: Traffic, name: str, dropped: Sequence[str]) -> str:
    """Return a name such as `A>B#pod=x` or `x/eth0` without these labels. If nothing is left, the others name it."""
    labels = traffic.labels.get(name, {})
    if labels_in(name) or ">" in name:
        for label, value in labels_in(name).items():
            if label in dropped:
                name = name.replace(f"#{label}={value}", "", 1)
        return name

    parts = f"/{name}/"
    for label in dropped:
        parts = parts.replace(f"/{labels.get(label, '-')}/", "/", 1)
    others = [labels[label] for label in sorted(labels) if label not in dropped and not is_monitors_label(label)]
    return parts[1:-1] or "/".join(others) or "value"


def _finding(traffic: Traffic, kind: FindingKind, name: str, rows: _Rows) -> DataFinding:
    return DataFinding(kind, name, traffic.start, detail=", ".join(_differing_labels(traffic, rows)))
