"""When a network may be changed, and when its servers are out of service."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pandas as pd

from placement.errors import PlacementError

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY = timedelta(days=1)
_LONGEST_WAIT = timedelta(days=16)  # for a weekly window, one of which a clock change may swallow
_WINDOW = re.compile(r"(?P<days>[a-z][a-z ,-]*?)? ?(?:(?P<start>\d\d?:\d\d) ?- ?(?P<end>\d\d?:\d\d))?")


class Span(NamedTuple):
    """A stretch of time. `end` is the first moment after it."""

    start: pd.Timestamp
    end: pd.Timestamp


@dataclass(frozen=True, slots=True)
class ChangeWindow:
    """The hours of some days of each week in which changes are allowed, by the local clock.

    Attributes:
        days: Those on which it opens, where Monday is 0.
        start: When it opens, as the time since midnight.
        end: When it closes, as the time since that same midnight. It is over a day if it closes on the next.
    """

    days: tuple[int, ...]
    start: timedelta
    end: timedelta

    @classmethod
    def parse(cls, text: str) -> "ChangeWindow":
        """Read a window from words.

        >>> window = ChangeWindow.parse("Fri-Sun 23:00-01:30")
        >>> window.days, str(window.end - window.start)
        ((4, 5, 6), '2:30:00')

        Args:
            text: Days, hours or both, as in "Mon-Fri 02:00-04:00", "Tue,Thu 23:00-01:00", "02:00-04:00" or "Sun".

        Raises:
            PlacementError: If the text is no such window.
        """
        found = _WINDOW.fullmatch(" ".join(text.lower().replace("\u2013", "-").split()))
        try:
            if found is None or not found[0]:
                raise ValueError(text)
            days = _read_days(found["days"] or "daily")
            start = _read_clock(found["start"] or "00:00")
            end = _read_clock(found["end"] or "24:00")
            if start in (end, _DAY):
                raise ValueError(text)
        except ValueError:
            raise PlacementError(
                f'The change window "{text[:60]}" cannot be read. Write it like "Mon-Fri 02:00-04:00".'
            ) from None
        return cls(days, start, end if end > start else end + _DAY)


@dataclass(frozen=True, slots=True)
class Maintenance:
    """A time in which a server must run nothing.

    Attributes:
        server: Its id.
        start: When that begins. Without a zone, it is local time.
        end: When it is back in service.
    """

    server: str
    start: pd.Timestamp
    end: pd.Timestamp

    def __post_init__(self) -> None:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise PlacementError(f"The maintenance of {self.server} has a zone on one time only. Give both or neither.")
        if self.start >= self.end:
            raise PlacementError(f"The maintenance of {self.server} does not end after it starts. Correct its times.")


@dataclass(frozen=True, slots=True)
class ChangeCalendar:
    """The change windows and the dated maintenance of a network.

    Times are asked and answered on the traffic's clock: in UTC, or else in local time without a zone.

    Attributes:
        windows: Outside these, nothing is moved or rerouted. With none, any time will do.
        maintenance: When servers must be empty.
        timezone: That of the local clock, such as "Europe/Berlin", for traffic in UTC. None is UTC.
        scaling_needs_window: Whether a pool, too, may grow and shrink only in a window.
    """

    windows: tuple[ChangeWindow, ...] = ()
    maintenance: tuple[Maintenance, ...] = ()
    timezone: str | None = None
    scaling_needs_window: bool = False

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise PlacementError(f'There is no time zone "{self.timezone}". Write it like Europe/Berlin.') from None

    def __bool__(self) -> bool:
        return bool(self.windows or self.maintenance)

    def openings(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Span]:
        """List the stretches of a span of time in which changes are allowed, in their order.

        Args:
            start: When the span begins.
            end: When it ends.
        """
        if not self.windows:
            return [Span(start, end)] if start < end else []

        merged: list[Span] = []
        for opens, closes in sorted(self._windows_around(start, end)):
            span = Span(max(opens, start), min(closes, end))
            if span.start >= span.end:
                continue
            if merged and span.start <= merged[-1].end:
                merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
            else:
                merged.append(span)
        return merged

    def next_opening(self, time: pd.Timestamp) -> Span:
        """Return what is left of the window that is open, or else the next one.

        Args:
            time: The moment from which to look.
        """
        return self.openings(time, time + _LONGEST_WAIT)[0]

    def drains(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Maintenance]:
        """List the maintenance that overlaps a span of time, with its times on the span's clock. The earliest is first.

        Args:
            start: When the span begins.
            end: When it ends.

        Raises:
            PlacementError: If the maintenance has a zone, and the span's cannot be told.
        """
        overlapping = []
        for work in self.maintenance:
            begins = self._on_clock_of(start, work.start)
            ends = self._on_clock_of(start, work.end, is_earliest=False)
            if begins < end and start < ends and begins < ends:
                overlapping.append(Maintenance(work.server, begins, ends))
        return sorted(overlapping, key=lambda work: work.start)

    def local(self, time: pd.Timestamp) -> pd.Timestamp:
        """Return what the local clock shows, without a zone.

        Args:
            time: A time on the traffic's clock.
        """
        return time if time.tzinfo is None else time.tz_convert(self.timezone or "UTC").tz_localize(None)

    def _windows_around(self, start: pd.Timestamp, end: pd.Timestamp) -> Iterator[Span]:
        """Yield each window that opens on a day from the one before `start` to that of `end`."""
        for day in pd.date_range(self.local(start).normalize() - _DAY, self.local(end).normalize()):
            for window in self.windows:
                if day.day_of_week in window.days:
                    yield Span(self._on_clock_of(start, day + window.start), self._on_clock_of(start, day + window.end))

    def _on_clock_of(self, reference: pd.Timestamp, time: pd.Timestamp, *, is_earliest: bool = True) -> pd.Timestamp:
        """Return a time with a zone if the reference has one, and else without.

        A local time that the clocks skip is the moment at which they jump. One that they show twice is the first, or
        the second unless `is_earliest`.
        """
        if reference.tzinfo is None:
            if time.tzinfo is not None and self.timezone is None:
                raise PlacementError(f"The maintenance at {time} has a zone, and the traffic has none. Drop the zone.")
            return self.local(time)
        if time.tzinfo is None:
            time = time.tz_localize(self.timezone or "UTC", ambiguous=is_earliest, nonexistent="shift_forward")
        return time.tz_convert(reference.tzinfo)


NO_CALENDAR = ChangeCalendar()


def _read_days(text: str) -> tuple[int, ...]:
    """Return the days that words such as "mon-wed, sat" name."""
    if text.strip() == "daily":
        return tuple(range(len(_DAYS)))
    days = set()
    for part in re.sub(" ?- ?", "-", text).replace(",", " ").split():
        first, is_range, last = part.partition("-")
        begin = _read_day(first)
        length = (_read_day(last) - begin) % len(_DAYS) if is_range else 0
        days |= {(begin + later) % len(_DAYS) for later in range(length + 1)}
    return tuple(sorted(days))


def _read_day(word: str) -> int:
    """Return the day whose name begins so. Unpacking raises a ValueError unless there is just one."""
    (day,) = (day for day, name in enumerate(_DAYS) if name.startswith(word))
    return day


def _read_clock(text: str) -> timedelta:
    """Return the time since midnight of a time from 00:00 to 24:00."""
    hours, minutes = map(int, text.split(":"))
    since_midnight = timedelta(hours=hours, minutes=minutes)
    if minutes >= 60 or since_midnight > _DAY:
        raise ValueError(text)
    return since_midnight
