"""The effects of a calendar as a table, and what a planner should be told about them."""

import numpy as np
import pandas as pd

from forecasting.errors import listed
from forecasting.events.effects import Effects, event_key, holiday_key
from forecasting.patterns import matching
from forecasting.traffic import Traffic


def list_effects(effects: Effects, traffic: Traffic, ahead: int) -> pd.DataFrame:
    """`name, start, series, factor, basis` for each holiday until `ahead` steps past the end, and for every event.

    `factor` is on the total of the series that it bears on, and NaN for an event that is left out.
    """
    calendar = effects.calendar
    steps = len(traffic) + ahead
    rows = []
    clock = calendar.clock(traffic, steps)
    usual = traffic.to_wide()
    sizes = usual.mean().fillna(0.0).to_numpy() + 1e-12
    by_hour = usual.groupby(clock.hour[: len(traffic)]).mean().reindex(range(24)).fillna(0.0).to_numpy().T + 1e-12
    for name, on_it in calendar.holidays(traffic, steps).items():
        basis = "learned" if holiday_key(name) in effects.learned else "not seen yet: like other days of rest"
        for day in clock[on_it].normalize().unique():
            during = np.asarray(clock.normalize() == day)
            factors = effects.of_holiday(name, traffic, during)
            factor = float(np.average(factors, weights=by_hour[:, clock.hour[during]]))
            rows.append((name, day, "*", factor, basis))
    for event in calendar.events:
        chosen = matching(traffic.names, event.series)
        factor = float(np.average(effects.of_event(event, traffic), weights=sizes * chosen)) if chosen.any() else 1.0
        if event.leave_out:
            factor = np.nan
            basis = "left out"
        elif event.factor is not None:
            basis = "given"
        else:
            basis = "learned" if event_key(event) in effects.learned else "not known"
        start = pd.Timestamp(event.start)
        local = start if start.tz is None else start.tz_convert(calendar.timezone or "UTC").tz_localize(None)
        rows.append((event.name, local, event.series, factor, basis))
    table = pd.DataFrame(rows, columns=["name", "start", "series", "factor", "basis"])
    return table.sort_values("start", kind="stable", ignore_index=True)


def calendar_notices(effects: Effects, traffic: Traffic) -> list[str]:
    calendar = effects.calendar
    notices = []
    unknown = [
        event.name
        for event in calendar.events
        if event.factor is None and not event.leave_out and event_key(event) not in effects.learned
    ]
    if unknown:
        notices.append(
            f"These events change nothing, since the history has none of their name to learn from: "
            f"{listed(dict.fromkeys(unknown))}. Give each an effect, such as +30%."
        )
    if traffic.start.tz is not None and calendar.timezone is None:
        notices.append("Holidays, and events without a zone, are taken to be in UTC. Set calendar.timezone.")
    return notices
