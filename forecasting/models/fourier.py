"""Fourier regression with a logarithmic trend (Yao et al., equations 12 to 14)."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask, count_known, filled, gather, targets
from forecasting.errors import require_whole
from forecasting.log_scale import from_log, to_log, typical_level
from forecasting.models.base import require_history
from forecasting.models.shifts import follow_shifts, lasting_factor
from forecasting.traffic import Traffic

_STEPS_A_HARMONIC = 8  # of history
_WEEKLY_ORDER = 3
_REWEIGHTINGS = 6
_RIDGE = 1e-3
_LEAST_RESIDUAL = 0.02  # in the log rate; a smaller one would get too much weight
_OVERSHOOT = 0.25  # of the range of the logs seen, by which the curve may rise above them
_SLOW_WEIGHT = 0.1  # of the latest error, in the slow average of errors


@dataclass(frozen=True, slots=True)
class Fourier:
    """A model of daily and weekly harmonics and a trend in ln(t), fitted robustly to the log rate.

    Each series gets the order, and weekly terms or none, that best forecast the last fifth of its own history. A
    period is used once that history holds two of it. With `order`, or with `follow=False`, the forecast is the curve
    alone, as in the paper.

    Attributes:
        max_order: The most daily harmonics to try.
        order: A fixed number of daily harmonics, in place of that choice.
        half_life: The days after which a value counts half as much in the fit.
        correct: Whether to add the recent errors, fading with the steps ahead.
        follow: Whether to follow a lasting change of level. None does so unless `order` is fixed.
    """

    max_order: int = 6
    order: int | None = None
    half_life: float = 7.0
    correct: bool = False
    follow: bool | None = None

    def __post_init__(self) -> None:
        require_whole("The fourier model", 0, max_order=self.max_order, order=self.order or 0)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedFourier":
        """Choose each series' harmonics and fit its curve. The arguments are those of `Model.fit`."""
        require_history("fourier", history, _STEPS_A_HARMONIC)
        level = typical_level(history.values)
        logs = to_log(history.values, level)
        days = history.days(np.arange(len(history)))
        basis = self._widest_basis(history, days)
        design = basis.design(days)
        known = ~np.isnan(logs)
        recency = 0.5 ** (_days_before_the_end(known, days) / max(self.half_life, 7 * basis.step))

        daily_orders = range(basis.daily + 1) if self.order is None else [basis.daily]
        orders = list(product(daily_orders, sorted({0, basis.weekly})))
        candidates = [basis.columns(daily, weekly) for daily, weekly in orders]
        errors = _validation_errors(candidates, design, logs, recency)
        has_weekly_terms = np.array(orders)[:, 1] > 0
        is_young = count_known(filled(logs), axis=1) < 2 * history.week
        errors[np.ix_(has_weekly_terms, is_young)] = np.inf
        choice = errors.argmin(axis=0)

        weights = np.zeros((len(level), design.shape[1]))
        for number, columns in enumerate(candidates):
            rows = np.flatnonzero(choice == number)
            weights[np.ix_(rows, columns)] = _regress(design[:, columns], logs[rows], recency[rows])
        weights[~known.any(axis=1)] = np.nan

        return FittedFourier(
            basis=basis,
            level=level,
            weights=weights,
            span=np.stack([np.fmin.reduce(logs, axis=1), np.fmax.reduce(logs, axis=1)]),
            order=np.array(orders)[choice, 0],
            carry=_fit_carry(logs - weights @ design.T, horizon) if self.correct else None,
            follow=self.order is None if self.follow is None else self.follow,
        )

    def _widest_basis(self, history: Traffic, days: Floats) -> "Basis":
        """Return the basis with as many harmonics as the settings, the step and the history's length allow."""
        # A history of under two days has no daily period, so the paper's choice stands: the span is the period.
        period = 1.0 if len(history) >= 2 * history.day else 2 * (days[-1] - days[0])

        wanted = self.max_order if self.order is None else self.order
        daily = min(wanted, (history.day - 1) // 2, len(history) // _STEPS_A_HARMONIC)
        weekly = min(_WEEKLY_ORDER, (history.week - 1) // 2) if len(history) >= 2 * history.week else 0
        return Basis(float(days[0]), float(days[1] - days[0]), period, daily, weekly)


@dataclass(frozen=True, slots=True)
class Basis:
    """The functions of time of which each series' curve is a weighted sum."""

    first_day: float  # since 1970
    step: float  # days
    period: float  # days
    daily: int  # harmonics, like weekly
    weekly: int

    def design(self, days: Floats) -> Floats:
        """Return the design matrix (..., columns): a constant, the trend, and a cosine and sine for each harmonic."""
        daily = np.arange(1, self.daily + 1) / self.period
        weekly = np.arange(1, self.weekly + 1) / 7
        angles = 2 * np.pi * days[..., None] * np.concatenate([daily, weekly])
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(*days.shape, -1)

        # Counting from a day before the start keeps the logarithm from bending to the very first steps.
        trend = np.log1p(np.maximum(0.0, days - self.first_day) / max(self.period, self.step))
        return np.concatenate([np.stack([np.ones_like(trend), trend], axis=-1), waves], axis=-1)

    def columns(self, daily: int, weekly: int) -> Ints:
        """Return the design's columns for the constant, the trend, and only so many harmonics of each period."""
        first_weekly = 2 + 2 * self.daily
        return np.concatenate([np.arange(2 + 2 * daily), first_weekly + np.arange(2 * weekly)])


@dataclass(frozen=True, slots=True)
class FittedFourier:
    """The fitted curve of each series."""

    basis: Basis
    level: Floats  # (series,): of the log scale
    weights: Floats  # (series, columns)
    span: Floats  # (2, series): the lowest and highest log seen; the curve is held there, for hours never observed
    order: Ints  # (series,): daily harmonics
    carry: Floats | None  # (series, 2, horizon): how much of the last error, and of the recent ones, lasts
    follow: bool = False

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Read the curve after each origin, corrected by recent errors or a lasting change if it was fitted so."""
        curve = self.weights @ self.basis.design(traffic.days(np.arange(len(traffic) + horizon))).T
        lowest, highest = self.span[..., None]
        curve = np.clip(curve, lowest, highest + _OVERSHOOT * (highest - lowest))
        past_curve = curve[:, : len(traffic)]

        logs = curve[:, targets(origins, horizon)]
        if self.carry is not None:
            errors = _recent_errors(to_log(traffic.values, self.level) - past_curve)
            logs += errors[:, origins - 1] @ self.carry
        rates = from_log(logs, self.level)
        if not self.follow:
            return rates

        if self.carry is None:
            expected = from_log(past_curve, self.level)
            rates *= lasting_factor(traffic, expected, self.level)[:, origins - 1, None]
        return follow_shifts(rates, traffic, self.level, origins)


def _days_before_the_end(known: Mask, days: Floats) -> Floats:
    """Return how long before its series' last value each step lies, as (series, steps)."""
    last_day = np.where(known, days, days[0]).max(axis=1, keepdims=True)
    return np.maximum(0.0, last_day - days)


def _validation_errors(candidates: list[Ints], design: Floats, logs: Floats, recency: Floats) -> Floats:
    """Return how far each set of columns errs on the last fifth of each series' values, as (candidates, series)."""
    values_left = np.cumsum(~np.isnan(logs[:, ::-1]), axis=1)[:, ::-1]
    is_held_out = values_left <= np.maximum(2, values_left[:, :1] // 5)
    earlier = np.where(is_held_out, np.nan, logs)
    held_out = np.where(is_held_out, logs, np.nan)

    errors = []
    for columns in candidates:
        weights = _regress(design[:, columns], earlier, recency)
        errors.append(np.nansum(np.abs(weights @ design[:, columns].T - held_out), axis=1))
    return np.round(errors, 9)


def _regress(design: Floats, logs: Floats, recency: Floats) -> Floats:
    """Fit least absolute deviations to all series at once, by reweighted least squares, giving (series, columns)."""
    columns = design.shape[1]
    values = np.nan_to_num(logs)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    # The ridge keeps harmonics small where gaps leave them undetermined. The constant is all but free of it.
    penalty = np.eye(columns)
    penalty[0, 0] = 1e-9

    base_weight = np.where(np.isnan(logs), 0.0, recency)
    weight = base_weight
    for _ in range(_REWEIGHTINGS):
        ridge = (_RIDGE * weight.sum(axis=1) + 1e-9)[:, None, None] * penalty
        normal_matrix = (weight @ products).reshape(-1, columns, columns) + ridge
        solution = np.linalg.solve(normal_matrix, ((weight * values) @ design)[..., None])[..., 0]
        weight = base_weight / np.maximum(np.abs(values - solution @ design.T), _LEAST_RESIDUAL)
    return solution


def _recent_errors(errors: Floats) -> Floats:
    """Return the latest error and a slow average of errors at each step, as (series, steps, 2)."""
    frame = pd.DataFrame(errors.T)
    latest = frame.ffill().to_numpy().T
    slow = frame.ewm(alpha=_SLOW_WEIGHT).mean().to_numpy().T
    return np.nan_to_num(np.stack([latest, slow], axis=2))


def _fit_carry(errors: Floats, horizon: int) -> Floats:
    """Regress later errors on recent ones. What is not carried by the last error is left to the slow average."""
    latest, slow = np.moveaxis(_recent_errors(errors), 2, 0)
    surprise = latest - slow

    shares = []
    for ahead in range(1, horizon + 1):
        later = gather(errors, np.arange(errors.shape[1]) + ahead)
        weight = ~np.isnan(later) / (0.05 + np.abs(surprise))
        covariance = (weight * surprise * np.nan_to_num(later - slow)).sum(axis=1)
        variance = (weight * surprise**2).sum(axis=1) + 1e-9
        shares.append(np.clip(covariance / variance, 0.0, 1.0))

    share = np.stack(shares, axis=1)
    return np.stack([share, 1 - share], axis=1)
