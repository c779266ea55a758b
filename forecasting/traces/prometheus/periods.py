"""The times to ask a server for."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from forecasting.errors import ForecastError
from forecasting.files import limits
from forecasting.traces.samples import LATEST

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400, "y": 365 * 86_400}
_PART = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?) ?(min|[smhHdDwWy])")
_SETTLING = 60  # seconds that a server may need to take in the newest samples


@dataclass(frozen=True, slots=True)
class Period:
    """In seconds since 1970. Both ends count, and are multiples of the step, so that daily runs share one grid."""

    start: int
    end: int
    step: int

    def __len__(self) -> int:
        return (self.end - self.start) // self.step + 1


def period_of(history: str, end: str | float | datetime | None, step: str, now: float) -> Period:
    """
    >>> period = period_of("2d", "2026-03-16 10:20", "1h", now=0)
    >>> len(period), period.end % 86_400 / 3600
    (49, 10.0)
    """
    length = _required(history, "history")
    size = _required(step, "step")
    last = int(now - _SETTLING if end in (None, "now") else _moment(str(end))) // size * size
    if not 2 <= length // size <= limits.MAX_STEPS or length > last:
        raise ForecastError(
            f"data.history={history} is not allowed with data.step={step}. Give from 2 to {limits.MAX_STEPS:,} steps, "
            "after 1970."
        )
    return Period(last - length // size * size, last, size)


def seconds_in(text: str) -> int | None:
    """Of a length as Prometheus writes it. The spellings of `data=file` will do too.

    >>> seconds_in("1h30m"), seconds_in("5min"), seconds_in("300")
    (5400, 300, None)
    """
    if _PART.sub("", text).strip():
        return None
    seconds = sum(float(count) * _SECONDS[unit.lower()] for count, unit in _PART.findall(text))
    return round(seconds) if seconds >= 1 else None


def _required(text: str, key: str) -> int:
    if (seconds := seconds_in(str(text))) is None:
        raise ForecastError(f'data.{key}="{text}" is not a length of time. Write it like 5m, 1h, 14d or 4w.')
    return seconds


def _moment(text: str) -> float:
    try:
        if re.fullmatch(r"[0-9]{9,}(\.[0-9]*)?", text):
            seconds = float(text)
        else:
            moment = datetime.fromisoformat(text)
            seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        seconds = -1
    if not 0 < seconds < LATEST:
        raise ForecastError(
            f'data.end="{text}" is not a time. Write it like 2026-01-31T14:00Z, or as seconds since 1970.'
        )
    return seconds
