"""The one step that checks a history. Models, backtests and replays all take it by themselves."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from math import ceil

import numpy as np
import pandas as pd

from forecasting.arrays import Ints, Mask
from forecasting.checks.collapses import find_collapses
from forecasting.checks.findings import DataChecks, DataFinding, FindingKind
from forecasting.checks.silences import find_silences
from forecasting.checks.vanished import with_vanished_series
from forecasting.events.calendar import Calendar
from forecasting.events.effects import affected_by
from forecasting.files.patterns import matching
from forecasting.files.wording import listed
from forecasting.scenarios.scenarios import Scenarios
from forecasting.traffic import Traffic

_Kind = FindingKind
_FROM_READING = (_Kind.STRAY, _Kind.PARTIAL_STEP, _Kind.REPLICAS, _Kind.RELABELLED, _Kind.LOOKALIKE)
_OPEN_QUESTIONS = (_Kind.VANISHED, _Kind.MISSING, _Kind.COLLAPSE)
_PAST_FALLS = (_Kind.OUTAGE, _Kind.LOWER_LEVEL)
_NOTABLE_SHARE = 0.02  # of all traffic
_LARGE_SHARE = 0.3
_BEYOND_USUAL = 3  # times the share that is often down
_HIGH_QUANTILE = 0.9
_RECENT_WEEKS = 2


def check_traffic(
    traffic: Traffic,
    checks: DataChecks | None = None,
    *,
    last: Scenarios | None = None,
    calendar: Calendar | None = None,
    known: int | None = None,
) -> Traffic:
    """Look for collapses, and for series that begin, go missing or end.

    The values stay as they are, so that forecasts are scored against them. Models see `Traffic.without_faults`.

    >>> values = np.r_[np.full(100, 50.0), np.zeros(6)][None]
    >>> checked = check_traffic(Traffic(("a>b",), pd.Timestamp("2026-01-05"), pd.Timedelta("1h"), values))
    >>> [(str(found.kind), str(found.start), found.doubtful) for found in checked.findings]
    [('collapse', '2026-01-09 04:00:00', True)]

    Args:
        traffic: The history.
        checks: When a fall is believed. By default, as when this traffic was last checked, or else `DataChecks()`.
        last: The last run's scenarios. A series that they have and the traffic lacks is put back from them.
        calendar: Its holidays and events explain low traffic.
        known: So that a backtest does not look ahead, a step after so many is judged only by those before it.

    Returns:
        The traffic with its `findings`, those from reading it among them, and with these `checks`.
    """
    checks = checks or traffic.checks
    known = len(traffic) if known is None else known
    if last is not None:
        traffic = with_vanished_series(traffic, last)

    kept = [found for found in traffic.findings if found.kind in (*_FROM_READING, _Kind.VANISHED)]
    vanished = {found.series: found.start for found in kept if found.kind is _Kind.VANISHED}
    declared = list(_declared_ends(traffic, checks.ended, vanished))
    wait = pd.Timedelta(hours=checks.believe_after_hours)
    now = traffic.time_of(len(traffic))
    found = [DataFinding(_Kind.ENDED, name, since) for name, since in vanished.items() if now - since >= wait]
    if wait:
        patience = max(2, ceil(wait / traffic.step))
        excused = _excused(traffic, calendar)
        seen = [*find_collapses(traffic, excused, patience, known), *find_silences(traffic, excused, patience, known)]
        found += [finding for finding in seen if finding.series not in vanished]

    findings = _settled(traffic, [*kept, *found, *declared], checks)
    notices = dict.fromkeys((*traffic.notices, *_notice_of_live_series(traffic, checks, findings)))
    return replace(traffic, findings=findings, checks=checks, notices=tuple(notices))


def doubts_at(checked: Traffic, origins: Ints, calendar: Calendar | None = None) -> dict[int, frozenset[str]]:
    """Return the series that a check of the steps before each origin would have left in doubt, where there are any.

    That check is made only where the findings of the whole history, or its gaps, show a notable fall.

    Args:
        checked: The whole history, from `check_traffic`.
        origins: Step numbers, above 0.
        calendar: Its holidays and events explain low traffic.
    """
    falls = [found for found in checked.findings if found.kind in (*_OPEN_QUESTIONS, *_PAST_FALLS, _Kind.ENDED)]
    has_begun = np.logical_or.accumulate(checked.values > 0, axis=1)
    is_down = has_begun & (checked.covered_by(falls) | np.isnan(checked.values))

    doubts = {}
    for origin in origins.tolist():
        history = checked.until(origin)
        if _stand_out(history, set(compress(checked.names, is_down[:, origin - 1])), falls):
            findings = check_traffic(history, calendar=calendar).findings
            doubts[origin] = frozenset(found.series for found in findings if found.doubtful)
    return {origin: names for origin, names in doubts.items() if names}


def _excused(traffic: Traffic, calendar: Calendar | None) -> Mask:
    """Mark the values that a holiday or an event explains. Only an event that is said to lower them explains a 0."""
    excused = np.zeros(traffic.values.shape, bool)
    if calendar is None:
        return excused
    has_traffic = traffic.values > 0
    for during in calendar.holidays(traffic, len(traffic)).values():
        excused |= has_traffic & during
    for event in calendar.events:
        affected = affected_by(event, calendar, traffic)
        if event.end is None:  # After a week, its level is the usual one.
            affected &= np.cumsum(affected, axis=1) <= traffic.week
        lowers = event.leave_out or (event.factor is not None and event.factor < 1) or (event.rate or 0) < 0
        excused |= affected if lowers else affected & has_traffic
    return excused


def _declared_ends(
    traffic: Traffic, patterns: Iterable[str], vanished: Mapping[str, pd.Timestamp]
) -> Iterator[DataFinding]:
    """Yield the end of each silent series that the user names. A pattern that matches none is passed on as it is."""
    last_step = traffic.time_of(len(traffic) - 1)
    for pattern in patterns:
        rows = np.flatnonzero(matching(traffic.names, pattern)).tolist()
        if not rows:
            yield DataFinding(_Kind.ENDED, pattern, last_step, detail="checks.ended says so, and the data has none")
        for row in rows:
            name = traffic.names[row]
            silent_from = traffic.time_of(int(np.flatnonzero(traffic.values[row] > 0).max(initial=-1)) + 1)
            if name in vanished or silent_from <= last_step:
                yield DataFinding(_Kind.ENDED, name, min(silent_from, last_step), detail="checks.ended says so")


def _settled(traffic: Traffic, findings: Sequence[DataFinding], checks: DataChecks) -> tuple[DataFinding, ...]:
    """Give each finding its waiting time, close the questions that an end answers, and mark the doubtful ones."""
    ends = {found.series: found for found in findings if found.is_end}  # The user's word comes last, and counts.
    answered = {*ends, *_named(traffic, checks)}
    last_step = traffic.time_of(len(traffic) - 1)
    wait = f"{checks.believe_after_hours:g} hours (checks.believe_after_hours)"

    open_series = {found.series for found in findings if found.kind in _OPEN_QUESTIONS} - answered
    are_notable = _stand_out(traffic, open_series, findings)
    settled = []
    for found in findings:
        if found.is_end and found is ends[found.series]:
            silent_for = f"there has been none for {wait} or more"
            settled.append(replace(found, start=min(found.start, last_step), detail=found.detail or silent_for))
        elif found.kind is _Kind.VANISHED:
            settled.append(replace(found, doubtful=found.series in open_series, detail=wait))
        elif found.kind in _OPEN_QUESTIONS:
            if found.series in open_series:
                settled.append(replace(found, doubtful=are_notable, detail=wait))
        elif not found.is_end:
            settled.append(replace(found, detail=wait) if found.kind is _Kind.LOWER_LEVEL else found)
    return tuple(settled)


def _named(traffic: Traffic, checks: DataChecks) -> set[str]:
    """Return the series that `checks.ended` names."""
    masks = (matching(traffic.names, pattern) for pattern in checks.ended)
    return {name for mask in masks for name in compress(traffic.names, mask)}


def _stand_out(traffic: Traffic, names: Collection[str], findings: Sequence[DataFinding]) -> bool:
    """Return whether the fall of these series is more than this network's usual coming and going.

    Among hundreds of demands, a few have always just been rerouted. Where none ever fell, any one stands out.
    """
    if not names:
        return False
    recent = slice(-_RECENT_WEEKS * traffic.week, None)
    busy_rates = np.quantile(np.nan_to_num(traffic.values[:, recent]), _HIGH_QUANTILE, axis=1)
    shares = busy_rates / (busy_rates.sum() or 1.0)

    past_falls = [found for found in findings if found.kind in _PAST_FALLS]
    usual_share = np.quantile(shares @ traffic.covered_by(past_falls)[:, recent], _HIGH_QUANTILE)
    others_fell = any(found.series not in names for found in past_falls)
    least = np.clip(_BEYOND_USUAL * usual_share, _NOTABLE_SHARE, _LARGE_SHARE) if others_fell else 0.0
    is_down = np.array([name in names for name in traffic.names])
    is_silent = is_down & ~(traffic.values[:, -1] > 0)  # A rerouted demand leaves a trickle.
    return bool(shares[is_down].sum() >= least or shares[is_silent].sum() >= _NOTABLE_SHARE)


def _notice_of_live_series(traffic: Traffic, checks: DataChecks, findings: Iterable[DataFinding]) -> list[str]:
    """Return a notice if a series that is said to have ended still has traffic."""
    live = sorted(_named(traffic, checks) - {found.series for found in findings if found.is_end})
    return [f"checks.ended names {listed(live)}, where traffic goes on. It is planned for as it reads."] if live else []
