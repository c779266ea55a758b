"""The keys under `calendar`: public holidays, and the planner's own events."""

from dataclasses import dataclass
from pathlib import Path

from forecasting import Calendar, read_events
from pipelines.errors import CommandError
from pipelines.settings.checks import fill
from pipelines.settings.keys import Keys


@dataclass(frozen=True, slots=True)
class _CalendarKeys:
    """The keys as they are given, before the events file is read."""

    country: str | None
    events_file: Path | None
    timezone: str | None


def read_calendar(keys: Keys) -> Calendar | None:
    """Build the calendar from its keys, or return None if none of them is given."""
    if keys["calendar.country"] is False:
        raise CommandError('calendar.country reads as false, as YAML has it for NO. For Norway, write "NO" in quotes.')

    given = fill(_CalendarKeys, keys, "calendar.")
    if given.country is None and given.events_file is None and given.timezone is None:
        return None
    events = read_events(given.events_file) if given.events_file else ()
    return Calendar(given.country, events, given.timezone)
