"""The effects of a calendar as a table, and what a planner should be told about them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.events.additions import addition_notices
from forecasting.events.effects import Effects, event_key, holiday_key
from forecasting.files.patterns import matching
from forecasting.files.wording import listed
from forecasting.traffic import Traffic


class _EffectRow(NamedTuple):
    """One holiday's day, or one event."""

    name: str
    start: pd.Timestamp  # local, without a zone
    series: str
    factor: float  # on the total of those series; NaN for an event that is left out or adds a rate
    basis: str  # where the factor comes from
    rate: float = np.nan  # the Mbit/s that an event adds


def list_effects(effects: Effects, traffic: Traffic, ahead: int) -> pd.DataFrame:
    """Tabulate each holiday until `ahead` steps past the traffic's end, and every event, in the order of time."""
    rows = [*_holiday_rows(effects, traffic, len(traffic) + ahead), *_event_rows(effects, traffic)]
    table = pd.DataFrame(rows, columns=list(_EffectRow._fields))
    return table.sort_values("start", kind="stable", ignore_index=True)


def calendar_notices(effects: Effects, traffic: Traffic) -> list[str]:
    """Return notices of events whose effect is not known or has not come, and of a time zone that had to be assumed."""
    calendar = effects.calendar
    notices = []
    unknown = [event.name for event in calendar.events if event.is_learned and event_key(event) not in effects.learned]
    if unknown:
        notices.append(
            f"These events change nothing, since the history has none of their name to learn from: "
            f"{listed(dict.fromkeys(unknown))}. Give each an effect, such as +30%."
        )
    for addition in effects.additions:
        notices += addition_notices(addition, calendar, traffic)
    if traffic.start.tz is not None and calendar.timezone is None:
        notices.append("Holidays, and events without a zone, are taken to be in UTC. Set calendar.timezone.")
    return notices


def _holiday_rows(effects: Effects, traffic: Traffic, steps: int) -> Iterator[_EffectRow]:
    """Yield a row for each day of a holiday, whose factor is weighted by each series' usual rate at each hour."""
    clock = effects.calendar.clock(traffic, steps)
    by_hour = traffic.to_wide().groupby(clock.hour[: len(traffic)]).mean()
    usual_rate = by_hour.reindex(range(24)).fillna(0.0).to_numpy().T + 1e-12

    for name, on_holiday in effects.calendar.holidays(traffic, steps).items():
        basis = "learned" if holiday_key(name) in effects.learned else "not seen yet: like other days of rest"
        for day in clock[on_holiday].normalize().unique():
            during = np.asarray(clock.normalize() == day)
            factors = effects.holiday_factors(name, traffic, during)
            factor = float(np.average(factors, weights=usual_rate[:, clock.hour[during]]))
            yield _EffectRow(name, day, "*", factor, basis)


def _event_rows(effects: Effects, traffic: Traffic) -> Iterator[_EffectRow]:
    """Yield a row for each event, whose factor is weighted by the mean rate of each series that it bears on."""
    mean_rate = traffic.to_wide().mean().fillna(0.0).to_numpy() + 1e-12
    for event in effects.calendar.events:
        affected = matching(traffic.names, event.series)
        factor = 1.0
        if affected.any():
            factor = float(np.average(effects.event_factors(event, traffic), weights=mean_rate * affected))

        if event.leave_out:
            factor = np.nan
            basis = "left out"
        elif event.rate is not None:
            factor = np.nan
            basis = "given"
        elif event.factor is not None:
            basis = "given"
        elif event_key(event) in effects.learned:
            basis = "learned"
        else:
            basis = "not known"

        start = pd.Timestamp(event.start)
        if start.tz is not None:
            start = start.tz_convert(effects.calendar.timezone or "UTC").tz_localize(None)
        yield _EffectRow(event.name, start, event.series, factor, basis, event.rate or np.nan)
