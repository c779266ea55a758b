"""Measuring holidays and events against the same hours of the weeks around them."""

import numpy as np

from forecasting.cleaning import typical_level
from forecasting.events.calendar import Calendar, Mask
from forecasting.events.effects import (
    ANY_HOLIDAY,
    LARGEST,
    Effects,
    covered,
    event_key,
    holiday_key,
    hours_of_week,
    require_known_series,
)
from forecasting.models.features import nan_median
from forecasting.models.profiles import smoothed
from forecasting.traffic import Floats, Traffic, gather

_FLOOR = 0.02  # of the typical level; it keeps the log of an idle hour finite
_WEEKS_AROUND = (-3, -2, -1, 1, 2, 3)
_REST_WEEKS = 8  # of recent history, to measure the rest day on
_USUAL_EFFECT = 0.3  # the size of a log effect before anything is known; it is weighed against a series' noise


def learn_effects(calendar: Calendar, history: Traffic) -> Effects:
    """A holiday is taken for the weekend's last day, as far as past holidays were like one. Each then gets a factor."""
    require_known_series(calendar, history)
    holidays = calendar.holidays(history, len(history))
    floor = _FLOOR * typical_level(history.values)[:, None]
    on_holiday = np.any([np.zeros(len(history), bool), *holidays.values()], axis=0)
    values = history.values
    in_event = np.zeros(history.values.shape, bool)
    unknown: dict[str, Mask] = {}
    for event in calendar.events:
        where = covered(calendar, event, history)
        if event.factor is not None:
            values = np.where(where, values / event.factor, values)
        elif not event.leave_out:
            unknown[event_key(event)] = unknown.get(event_key(event), False) | where
        if event.end is not None:
            in_event |= where
    logs = np.log(values + floor)
    ordinary = np.where(on_holiday | np.any([in_event, *unknown.values()], axis=0), np.nan, logs)
    steps = np.arange(len(history))
    expected = nan_median(np.stack([gather(ordinary, steps + weeks * history.week) for weeks in _WEEKS_AROUND]))
    # Traffic often drifts for days before a holiday. A model follows that by itself, so only the rest is the effect.
    drift = np.nan_to_num(smoothed(ordinary - expected, 1 / (1 + history.day)))
    departure = logs - expected - drift
    weight = np.nan_to_num(np.exp(expected))
    noise = _daily_noise(ordinary - expected, weight, history.day)

    as_rest_day: Floats = np.zeros((len(values), 7 * 24))
    learned = {}
    if calendar.country is not None:
        hours = hours_of_week(calendar, history, len(history))
        as_rest_day = _rest_day(np.where(on_holiday | in_event, np.nan, logs), hours, calendar.rest_day, history.week)
        on_their_own = on_holiday & ~in_event
        as_rest_day *= _likeness(np.where(on_their_own, departure, np.nan), as_rest_day, hours, history.day)
        departure = departure - on_holiday * as_rest_day[:, hours]
        usual = learned[ANY_HOLIDAY] = _effect(departure, weight * on_their_own, noise, history.day)
        for name, during in holidays.items():
            own = _effect(departure - usual[:, None], weight * (during & ~in_event), noise, history.day)
            learned[holiday_key(name)] = usual + own
    for key, where in unknown.items():
        if (where & ~np.isnan(departure)).any():
            learned[key] = _effect(departure, weight * where, noise, min(history.day, _longest_run(where)))
    return Effects(calendar, as_rest_day, learned)


def _rest_day(logs: Floats, hours: np.ndarray, rest_day: int, week: int) -> Floats:
    """(series, 7 × 24): the rest day's log rate less each day's, hour by hour."""
    logs = logs[:, -_REST_WEEKS * week :]
    hours = hours[-_REST_WEEKS * week :]
    usual = np.full((len(logs), 7 * 24), np.nan)
    for hour in np.unique(hours):
        usual[:, hour] = nan_median(logs[:, hours == hour].T)
    by_day = usual.reshape(len(logs), 7, 24)
    return np.nan_to_num(by_day[:, [rest_day]] - by_day).reshape(len(logs), -1)


def _likeness(departure: Floats, as_rest_day: Floats, hours: np.ndarray, day: int) -> Floats:
    """(series, 1): from 0 to 1, how far past holidays went toward the rest day. That they do counts as half a day."""
    toward = np.where(np.isnan(departure), 0.0, as_rest_day[:, hours])
    prior = day / 2 * np.square(as_rest_day).mean(axis=1) + 1e-12
    share = (np.nansum(toward * departure, axis=1) + prior) / (np.square(toward).sum(axis=1) + prior)
    return np.clip(share, 0.0, 1.0)[:, None]


def _daily_noise(departure: Floats, weight: Floats, day: int) -> Floats:
    """(series,): the standard deviation of an ordinary day's mean departure, from the median one."""
    whole = departure.shape[1] // day * day
    if not whole:
        return np.full(len(departure), _USUAL_EFFECT)
    days = [part[:, :whole].reshape(len(departure), -1, day) for part in (departure, weight)]
    return np.nan_to_num(1.48 * nan_median(np.abs(_mean(*days)).T), nan=_USUAL_EFFECT)


def _effect(departure: Floats, weight: Floats, noise: Floats, steps_each: int) -> Floats:
    """(series,): the weighted mean departure, drawn toward that of all series as far as it may be noise."""
    own = _mean(departure, weight)
    times = np.count_nonzero((weight > 0) & ~np.isnan(departure), axis=1) / steps_each
    if np.isnan(own).all():
        return np.zeros(len(own))
    trust = times / (times + (noise / _USUAL_EFFECT) ** 2 + 1e-9)
    shared = np.nansum(trust * own) / (trust.sum() + 1 - trust.max())
    return np.clip(trust * np.nan_to_num(own) + (1 - trust) * shared, -LARGEST, LARGEST)


def _mean(values: Floats, weight: Floats) -> Floats:
    """Along the last axis, and NaN where nothing has weight."""
    total = (weight * ~np.isnan(values)).sum(axis=-1)
    return np.nansum(values * weight, axis=-1) / np.where(total > 0, total, np.nan)


def _longest_run(where: Mask) -> int:
    edges = np.flatnonzero(np.diff(where.any(axis=0), prepend=False, append=False))
    return int(np.diff(edges)[::2].max())
