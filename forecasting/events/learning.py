"""Measuring holidays and events against the same hours of the weeks around them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, Mask, gather, nan_median, ratio, smoothed
from forecasting.errors import ForecastError
from forecasting.events.additions import measure_additions
from forecasting.events.calendar import Calendar
from forecasting.events.effects import (
    ANY_HOLIDAY,
    LARGEST_EFFECT,
    Effects,
    affected_by,
    event_key,
    holiday_key,
    hours_of_week,
)
from forecasting.files.patterns import matching
from forecasting.files.wording import listed
from forecasting.log_scale import typical_level
from forecasting.traffic import Traffic

_FLOOR = 0.02  # of the typical level; it keeps the log of an idle hour finite
_WEEKS_AROUND = (-3, -2, -1, 1, 2, 3)
_REST_WEEKS = 8  # of recent history, to measure the rest day on
_USUAL_EFFECT = 0.3  # the size of a log effect before anything is known; it is weighed against a series' noise
_DEVIATION_PER_MEDIAN = 1.48  # a normal distribution's standard deviation over its median absolute deviation
_HOURS_A_WEEK = 7 * 24


class _PastEvents(NamedTuple):
    """Where the planner's events lie in a history. Every array is (series, steps)."""

    values: Floats  # the history, with the factors that are given divided out
    in_passing_event: Mask  # within an event that has an end
    to_learn: dict[str, Mask]  # for each key of events whose effect has to be learned


def learn_effects(calendar: Calendar, history: Traffic) -> Effects:
    """Learn what each holiday and each kind of event does to each series of the history.

    A holiday is taken for the weekend's last day, as far as past holidays were like one. Each then gets a factor.
    """
    _require_known_series(calendar, history)
    of_rates = Effects(calendar, np.zeros((0, _HOURS_A_WEEK)), {}, measure_additions(calendar, history))
    history = of_rates.without_added(history)

    holidays = calendar.holidays(history, len(history))
    on_holiday = np.zeros(len(history), bool)
    for during in holidays.values():
        on_holiday |= during

    values, in_event, to_learn = _locate_events(calendar, history)
    logs = np.log(values + _FLOOR * typical_level(history.values)[:, None])
    is_special = on_holiday | np.any([in_event, *to_learn.values()], axis=0)
    departure, weight, noise = _compare_with_weeks_around(logs, is_special, history)

    as_rest_day: Floats = np.zeros((len(values), _HOURS_A_WEEK))
    learned = {}
    if calendar.country is not None:
        hours = hours_of_week(calendar, history, len(history))
        plain_holiday = on_holiday & ~in_event
        ordinary = np.where(on_holiday | in_event, np.nan, logs)
        as_rest_day = _difference_to_rest_day(ordinary, hours, calendar.rest_day, history.week)
        as_rest_day *= _rest_day_share(np.where(plain_holiday, departure, np.nan), as_rest_day, hours, history.day)
        departure = departure - np.where(on_holiday, as_rest_day[:, hours], 0.0)

        usual = _estimate_effect(departure, weight * plain_holiday, noise, history.day)
        learned[ANY_HOLIDAY] = usual
        for name, during in holidays.items():
            own = _estimate_effect(departure - usual[:, None], weight * (during & ~in_event), noise, history.day)
            learned[holiday_key(name)] = usual + own

    for key, affected in to_learn.items():
        if (affected & ~np.isnan(departure)).any():
            steps_each_time = min(history.day, _longest_run(affected))
            learned[key] = _estimate_effect(departure, weight * affected, noise, steps_each_time)
    return replace(of_rates, as_rest_day=as_rest_day, learned=learned)


def _require_known_series(calendar: Calendar, traffic: Traffic) -> None:
    """Refuse an event that bears on none of the traffic's series."""
    for event in calendar.events:
        if not matching(traffic.names, event.series).any():
            for_new_demand = "" if event.rate is None else " A new demand needs its full name, and a new model."
            raise ForecastError(
                f'The event "{event.name}" is for "{event.series}", which matches none of {listed(traffic.names)}. '
                f"Correct it; * stands for any text.{for_new_demand}"
            )


def _locate_events(calendar: Calendar, history: Traffic) -> _PastEvents:
    """Find the values that events bear on, and divide out the factors that the planner gave."""
    values = history.values
    in_passing_event = np.zeros(values.shape, bool)
    to_learn: dict[str, Mask] = {}
    for event in calendar.events:
        affected = affected_by(event, calendar, history)
        if event.factor is not None:
            values = np.where(affected, values / event.factor, values)
        elif event.is_learned:
            key = event_key(event)
            to_learn[key] = to_learn.get(key, False) | affected
        if event.end is not None:
            in_passing_event |= affected
    return _PastEvents(values, in_passing_event, to_learn)


def _compare_with_weeks_around(logs: Floats, is_special: Mask, history: Traffic) -> tuple[Floats, Floats, Floats]:
    """Compare each log rate with the ordinary ones at the same hour of the weeks around it.

    Returns:
        The departure from those and its weight, which is the expected rate, both as (series, steps). Then the noise
        of an ordinary day's departure, as (series,).
    """
    ordinary = np.where(is_special, np.nan, logs)
    steps = np.arange(len(history))
    expected = nan_median(np.stack([gather(ordinary, steps + weeks * history.week) for weeks in _WEEKS_AROUND]))

    # Traffic often drifts for days before a holiday. A model follows that by itself, so only the rest is the effect.
    drift = np.nan_to_num(smoothed(ordinary - expected, 1 / (1 + history.day)))
    weight = np.nan_to_num(np.exp(expected))
    return logs - expected - drift, weight, _daily_noise(ordinary - expected, weight, history.day)


def _daily_noise(departure: Floats, weight: Floats, day: int) -> Floats:
    """Estimate, for each series, the standard deviation of an ordinary day's mean departure from the median one."""
    steps_in_whole_days = departure.shape[1] // day * day
    if not steps_in_whole_days:
        return np.full(len(departure), _USUAL_EFFECT)

    def by_day(values: Floats) -> Floats:
        return values[:, :steps_in_whole_days].reshape(len(values), -1, day)

    daily = np.abs(_weighted_mean(by_day(departure), by_day(weight)))
    return np.nan_to_num(_DEVIATION_PER_MEDIAN * nan_median(daily.T), nan=_USUAL_EFFECT)


def _difference_to_rest_day(logs: Floats, hours: Ints, rest_day: int, week: int) -> Floats:
    """Return the rest day's usual log rate less each day's, hour by hour, as (series, 7 × 24)."""
    logs = logs[:, -_REST_WEEKS * week :]
    hours = hours[-_REST_WEEKS * week :]
    usual = np.full((len(logs), _HOURS_A_WEEK), np.nan)
    for hour in np.unique(hours):
        usual[:, hour] = nan_median(logs[:, hours == hour].T)

    by_day = usual.reshape(len(logs), 7, 24)
    return np.nan_to_num(by_day[:, [rest_day]] - by_day).reshape(len(logs), -1)


def _rest_day_share(departure: Floats, as_rest_day: Floats, hours: Ints, day: int) -> Floats:
    """Estimate how far past holidays went toward the rest day, from 0 to 1, as (series, 1).

    The prior belief that they go all the way counts as half a day of data.
    """
    full_way = np.where(np.isnan(departure), 0.0, as_rest_day[:, hours])
    prior = day / 2 * np.square(as_rest_day).mean(axis=1) + 1e-12
    share = (np.nansum(full_way * departure, axis=1) + prior) / (np.square(full_way).sum(axis=1) + prior)
    return np.clip(share, 0.0, 1.0)[:, None]


def _estimate_effect(departure: Floats, weight: Floats, noise: Floats, steps_each_time: int) -> Floats:
    """Return each series' weighted mean departure, shrunk toward that of all series as far as it may be noise."""
    own = _weighted_mean(departure, weight)
    if np.isnan(own).all():
        return np.zeros(len(own))

    occurrences = np.count_nonzero((weight > 0) & ~np.isnan(departure), axis=1) / steps_each_time
    trust = occurrences / (occurrences + (noise / _USUAL_EFFECT) ** 2 + 1e-9)
    shared = np.nansum(trust * own) / (trust.sum() + 1 - trust.max())
    return np.clip(trust * np.nan_to_num(own) + (1 - trust) * shared, -LARGEST_EFFECT, LARGEST_EFFECT)


def _weighted_mean(values: Floats, weight: Floats) -> Floats:
    """Return the weighted mean along the last axis, or NaN where no known value has weight."""
    known_weight = (weight * ~np.isnan(values)).sum(axis=-1)
    return ratio(np.nansum(values * weight, axis=-1), known_weight)


def _longest_run(affected: Mask) -> int:
    """Return the most steps in a row at which any series is affected."""
    edges = np.flatnonzero(np.diff(affected.any(axis=0), prepend=False, append=False))
    return int(np.diff(edges)[::2].max())
