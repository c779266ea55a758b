"""Public holidays and the planner's events, and the steps that they fall on."""

from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecasting.arrays import Mask
from forecasting.errors import ForecastError
from forecasting.files.patterns import matching
from forecasting.files.series_names import labels_in
from forecasting.traffic import Traffic


@dataclass(frozen=True, slots=True)
class Event:
    """Something that the planner knows to change the traffic for a while, or for good.

    Without a factor, a rate or `leave_out`, its effect is learned from the earlier events of its name.

    Attributes:
        name: What it is called. Events of one name, in any letter case, share a learned effect.
        start: When it begins, such as "2026-05-30 20:00".
        end: The first time after it, or None if it lasts.
        series: The name of the series that it bears on, in which * stands for any text.
        factor: What it multiplies the traffic by, from 0.01 to 100.
        leave_out: Whether its values are neither learned from nor scored.
        rate: The Mbit/s that it adds to its series together. One full name may be that of a demand with no history.
    """

    name: str
    start: str
    end: str | None
    series: str = "*"
    factor: float | None = None
    leave_out: bool = False
    rate: float | None = None

    def __post_init__(self) -> None:
        try:
            start = pd.Timestamp(self.start)
            backwards = self.end is not None and start >= pd.Timestamp(self.end)
        except (ValueError, TypeError):
            raise ForecastError(f'"{self.name}" needs times like 2026-05-30 20:00, both or neither zoned.') from None

        if backwards:
            raise ForecastError(f'"{self.name}" does not end after it starts. Correct its times.')
        if self.factor is not None and (self.leave_out or not 0.01 <= self.factor <= 100):
            raise ForecastError(f'"{self.name}" has the factor {self.factor:g}. Give 0.01 to 100, or leave it out.')
        if self.leave_out and self.end is None:
            raise ForecastError(f'"{self.name}" would leave out everything after its start. Give it an end.')
        if self.rate is not None and (self.leave_out or self.factor is not None):
            raise ForecastError(f'"{self.name}" has a rate and another effect. Make two events of it.')
        if self.rate is not None and not 0 < self.rate < np.inf:
            raise ForecastError(f'"{self.name}" adds {self.rate:g} Mbit/s. Give a rate above 0, or a fall like -20%.')

    @property
    def is_learned(self) -> bool:
        """Whether its effect is not given, and so has to be learned."""
        return self.factor is None and self.rate is None and not self.leave_out


@dataclass(frozen=True, slots=True)
class Calendar:
    """A country's public holidays, and the planner's own events.

    Attributes:
        country: An ISO 3166 code such as "DE", or one with a region such as "DE-BY". None means no holidays.
        events: The planner's events, past and coming.
        timezone: For traffic in UTC, where days begin, and how to read events that have no zone.
    """

    country: str | None = None
    events: tuple[Event, ...] = ()
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.country is not None:
            self._look_up_holidays([])  # so that an unknown country is refused now
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise ForecastError(f'There is no time zone "{self.timezone}". Write it like Europe/Berlin.') from None

    def clock(self, traffic: Traffic, steps: int) -> pd.DatetimeIndex:
        """Return the local time of each step, without a zone.

        Args:
            traffic: What gives the start and the length of the steps.
            steps: How many steps to cover. They may reach past the traffic's end.

        Raises:
            ForecastError: The calendar has a time zone, and the traffic has none.
        """
        times = traffic.times(np.arange(steps))
        if times.tz is not None:
            return times.tz_convert(self.timezone or "UTC").tz_localize(None)
        if self.timezone is not None:
            raise ForecastError(
                f"The traffic's times have no zone, so they cannot be moved to {self.timezone}. "
                "Drop calendar.timezone if they are local times. If they are UTC, set data.timezone=UTC."
            )
        return times

    def holidays(self, traffic: Traffic, steps: int) -> dict[str, Mask]:
        """Mark the steps of each public holiday.

        Args:
            traffic: What gives the start and the length of the steps.
            steps: How many steps to cover.

        Returns:
            A mask (steps,) under the name of each holiday that falls on any of them.
        """
        if self.country is None:
            return {}
        days = self.clock(traffic, steps).normalize()
        years = sorted(set(days.year))

        masks: dict[str, Mask] = {}
        for day, name in sorted(self._look_up_holidays(years).items()):
            on_that_day = np.asarray(days == pd.Timestamp(day))
            if on_that_day.any():
                masks[name] = masks.get(name, False) | on_that_day
        return masks

    @property
    def rest_day(self) -> int:
        """The last day of the country's weekend, where Monday is 0."""
        return max(self._look_up_holidays([]).weekend)

    def during(self, event: Event, traffic: Traffic, steps: int) -> Mask:
        """Mark the steps that overlap an event.

        Args:
            event: The event.
            traffic: What gives the start and the length of the steps.
            steps: How many steps to cover.

        Returns:
            A mask (steps,).
        """
        first, end = self.span(event, traffic)
        return (np.arange(steps) >= first) & (np.arange(steps) < end)

    def span(self, event: Event, traffic: Traffic) -> tuple[float, float]:
        """Return the first step that overlaps an event, and the first after it, which is inf if it lasts.

        Args:
            event: The event.
            traffic: What gives the start and the length of the steps.
        """
        first = np.floor(self.position(event.start, traffic))
        end = np.inf if event.end is None else np.ceil(self.position(event.end, traffic))
        return first, end

    def scaled(self, factor: float) -> "Calendar":
        """Return the calendar for traffic that has been multiplied, with the rates of its events multiplied too.

        Args:
            factor: The multiplier, above 0.
        """
        events = (replace(event, rate=event.rate * factor) if event.rate else event for event in self.events)
        return replace(self, events=tuple(events))

    def with_new_demands(self, traffic: Traffic) -> Traffic:
        """Return the traffic with a series of gaps for each demand that only an event with a rate names.

        Args:
            traffic: The history.
        """
        for event in self.events:
            name = event.series.strip()
            if event.rate is None or "*" in name or matching(traffic.names, name).any():
                continue
            traffic = traffic.select([*traffic.names, name])
            if labels := labels_in(name) or _labels_like_others(name, traffic):
                traffic = replace(traffic, labels={**traffic.labels, name: labels})
        return traffic

    def position(self, text: str, traffic: Traffic) -> float:
        """Convert a time to the number of steps since the traffic's start, with a fraction.

        Args:
            text: A time such as "2026-05-30 20:00". Without a zone, it is in the calendar's.
            traffic: What gives the start and the length of the steps.

        Raises:
            ForecastError: The time has a zone, and the traffic has none.
        """
        time = pd.Timestamp(text)
        if traffic.start.tz is None and time.tz is not None:
            raise ForecastError(f"An event at {text} has a zone, and the traffic has none. Set data.timezone.")
        if traffic.start.tz is not None and time.tz is None:
            time = time.tz_localize(self.timezone or "UTC", ambiguous=True, nonexistent="shift_forward")
        return (time - traffic.start) / traffic.step

    def _look_up_holidays(self, years: list[int]) -> Any:
        """Return the `holidays` package's mapping from date to name, for the country in these years."""
        import holidays

        country, _, region = str(self.country).upper().partition("-")
        supported = holidays.list_supported_countries()
        if country not in supported:
            raise ForecastError(f'No holidays are known for "{self.country}". Give a code such as DE, US or DE-BY.')
        regions = {code.upper(): code for code in supported[country]}
        if region and region not in regions:
            raise ForecastError(f'{country} has no region "{region}". It has {", ".join(regions) or "none"}.')

        # In one language, so that a saved model finds its holidays again under any locale.
        national = holidays.country_holidays(country)
        language = "en_US" if "en_US" in national.supported_languages else national.default_language
        return holidays.country_holidays(country, regions.get(region), years, language=language)


def _labels_like_others(name: str, traffic: Traffic) -> dict[str, str]:
    """Return the labels of a name such as Chur/voice, where the traffic's own names join its labels' values so."""
    parts = name.split("/")
    for other, labels in traffic.labels.items():
        label_of = {value: label for label, value in labels.items()}
        own_parts = other.split("/")
        if len(own_parts) == len(parts) and set(own_parts) <= label_of.keys():
            return {label_of[own]: part for own, part in zip(own_parts, parts, strict=True)}
    return {}
