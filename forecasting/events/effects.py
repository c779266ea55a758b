"""What holidays and events do to traffic. Any model forecasts with them taken out, and they are put back after."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecasting.arrays import Floats, Ints, Mask
from forecasting.events.additions import Addition
from forecasting.events.calendar import Calendar, Event
from forecasting.files.patterns import matching
from forecasting.traffic import Traffic

ANY_HOLIDAY = "holiday"  # the key of the effect of a holiday that has not been seen yet
LARGEST_EFFECT = np.log(30.0)  # that is learned, up or down
_OVERSHOOT = 1.2  # times the highest value so far


def holiday_key(name: str) -> str:
    """Return the key of a holiday in `Effects.learned`."""
    return f"holiday:{name}"


def event_key(event: Event) -> str:
    """Return the key in `Effects.learned` that all events of this name share."""
    return f"event:{event.name.casefold()}"


@dataclass(frozen=True, slots=True)
class Effects:
    """A calendar with what was learned of it, in log factors, for the series of one history.

    Attributes:
        calendar: The holidays and events.
        as_rest_day: (series, 7 × 24): what a holiday does at each hour of the week, from Monday.
        learned: (series,) for each event's name, and for each holiday on top of `as_rest_day`.
        additions: The events that add a rate.
    """

    calendar: Calendar
    as_rest_day: Floats
    learned: Mapping[str, Floats]
    additions: tuple[Addition, ...] = ()

    def added(self, traffic: Traffic, steps: Ints) -> Floats:
        """Return the Mbit/s that events add at these steps, as (series, steps), also past the traffic's end."""
        added = np.zeros((len(traffic.names), len(steps)))
        for addition in self.additions:
            added += addition.at(steps, self.calendar, traffic)
        return added

    def without_added(self, traffic: Traffic) -> Traffic:
        """Return the traffic without the rates that events add."""
        if not self.additions:
            return traffic
        return replace(traffic, values=np.maximum(0.0, traffic.values - self.added(traffic, np.arange(len(traffic)))))

    def factors(self, traffic: Traffic, steps: int) -> Floats:
        """Return what the calendar multiplies the traffic by, as (series, steps), also past the traffic's end."""
        factors = np.ones((len(traffic.names), steps))
        for name, during in self.calendar.holidays(traffic, steps).items():
            factors[:, during] = self.holiday_factors(name, traffic, during)
        for event in self.calendar.events:
            during = self.calendar.during(event, traffic, steps)
            factors[:, during] *= self.event_factors(event, traffic)[:, None]
        return factors

    def holiday_factors(self, name: str, traffic: Traffic, during: Mask) -> Floats:
        """Return a holiday's factor for each series at each of the steps that `during` marks."""
        usual = self.learned.get(ANY_HOLIDAY, np.zeros(len(traffic.names)))
        own = self.learned.get(holiday_key(name), usual)
        hours = hours_of_week(self.calendar, traffic, len(during))[during]
        logs = self.as_rest_day[:, hours] + own[:, None]
        return np.exp(np.clip(logs, -LARGEST_EFFECT, LARGEST_EFFECT))

    def event_factors(self, event: Event, traffic: Traffic) -> Floats:
        """Return an event's factor for each series, which is 1 where it has no effect, or none that is known."""
        factor: float | Floats
        if event.factor is not None:
            factor = event.factor
        elif event.is_learned:
            factor = np.exp(self.learned.get(event_key(event), 0.0))
        else:
            factor = 1.0
        return np.where(matching(traffic.names, event.series), factor, 1.0)


def hours_of_week(calendar: Calendar, traffic: Traffic, steps: int) -> Ints:
    """Return the local hour of the week of each step, where 0 is Monday's first."""
    clock = calendar.clock(traffic, steps)
    return np.asarray(24 * clock.day_of_week + clock.hour)


def affected_by(event: Event, calendar: Calendar, traffic: Traffic) -> Mask:
    """Mark the values that an event bears on, as (series, steps)."""
    return matching(traffic.names, event.series)[:, None] & calendar.during(event, traffic, len(traffic))


def without_left_out(traffic: Traffic, calendar: Calendar) -> Traffic:
    """Return the traffic with a gap wherever an event is to be left out."""
    values = traffic.values
    for event in calendar.events:
        if event.leave_out:
            values = np.where(affected_by(event, calendar, traffic), np.nan, values)
    return replace(traffic, values=values)


def on_ordinary_days(traffic: Traffic, effects: Effects) -> Traffic:
    """Return the traffic without what events add, and with the calendar's factors divided out."""
    factors = effects.factors(traffic, len(traffic))
    traffic = effects.without_added(traffic)
    ordinary = traffic.values / factors
    # A lull that did not come must not turn into a huge peak.
    ceiling = _OVERSHOOT * np.fmax.accumulate(traffic.values, axis=1)
    return replace(traffic, values=np.minimum(ordinary, ceiling))
