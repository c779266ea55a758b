"""Fourier regression with a logarithmic trend (Yao et al., equations 12 to 14)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.cleaning import from_log, to_log, typical_level
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.models.shifts import across_shifts, lasting_factor
from forecasting.traffic import Floats, Ints, Traffic, gather, targets

_REWEIGHTINGS = 6


@dataclass(frozen=True, slots=True)
class Fourier:
    """Daily and weekly harmonics and a trend in ln(t), fitted robustly to the log rate.

    Each series gets the order, and weekly terms or none, that best forecast the last fifth of its history. A period
    is used once the history holds two of it. `order` fixes the daily order instead. With it, or with
    `follow=False`, the forecast is the curve alone, as in the paper.
    """

    max_order: int = 6
    order: int | None = None
    half_life: float = 7.0  # days after which a value counts half as much in the fit
    correct: bool = False  # add the recent errors, fading with the steps ahead
    follow: bool | None = None  # follow a lasting change of level; None does so unless `order` is fixed

    def __post_init__(self) -> None:
        require_whole("The fourier model", 0, max_order=self.max_order, order=self.order or 0)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedFourier":
        require_history("fourier", history, 8)
        level = typical_level(history.values)
        steps = np.arange(len(history))
        logs = to_log(history.values, level)
        # A history of under two days has no daily period, so the paper's choice stands: the span is the period.
        days = history.days(steps)
        period = 1.0 if len(history) >= 2 * history.day else 2 * (days[-1] - days[0])
        daily = min(self.max_order if self.order is None else self.order, (history.day - 1) // 2, len(history) // 8)
        weekly = min(3, (history.week - 1) // 2) if len(history) >= 2 * history.week else 0
        basis = Basis(float(days[0]), float(days[1] - days[0]), period, daily, weekly)
        design = basis.design(days)
        orders = [(d, w) for d in (range(daily + 1) if self.order is None else [daily]) for w in sorted({0, weekly})]
        options = [basis.columns(*order) for order in orders]

        split = len(history) - max(2, len(history) // 5)
        recency = 0.5 ** ((days[-1] - days) / max(self.half_life, 7 * basis.step))
        errors = []
        for use in options:
            trial = _regress(design[:split, use], logs[:, :split], recency[:split])
            errors.append(np.nansum(np.abs(trial @ design[split:, use].T - logs[:, split:]), axis=1))
        choice = np.argmin(np.round(errors, 9), axis=0)
        weights = np.zeros((len(level), design.shape[1]))
        for number, use in enumerate(options):
            chosen = np.flatnonzero(choice == number)
            weights[np.ix_(chosen, use)] = _regress(design[:, use], logs[chosen], recency)
        weights[np.isnan(logs).all(axis=1)] = np.nan
        span = np.stack([np.fmin.reduce(logs, axis=1), np.fmax.reduce(logs, axis=1)])
        carry = _carry(logs - weights @ design.T, horizon) if self.correct else None
        follow = self.order is None if self.follow is None else self.follow
        return FittedFourier(basis, level, weights, span, np.array(orders)[choice, 0], carry, follow)


@dataclass(frozen=True, slots=True)
class Basis:
    first_day: float
    step: float  # days
    period: float  # days
    daily: int
    weekly: int

    def design(self, days: Floats) -> Floats:
        """(..., columns): a constant, the trend, and a cosine and sine for each harmonic."""
        rates = np.array([*(np.arange(1, self.daily + 1) / self.period), *(np.arange(1, self.weekly + 1) / 7)])
        angles = 2 * np.pi * days[..., None] * rates
        # Counting from a day before the start keeps the logarithm from bending to the very first steps.
        trend = np.log1p(np.maximum(0.0, days - self.first_day) / max(self.period, self.step))
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(*days.shape, -1)
        return np.concatenate([np.stack([np.ones_like(trend), trend], axis=-1), waves], axis=-1)

    def columns(self, daily: int, weekly: int) -> Ints:
        return np.r_[: 2 + 2 * daily, 2 + 2 * self.daily : 2 + 2 * (self.daily + weekly)]


@dataclass(frozen=True, slots=True)
class FittedFourier:
    basis: Basis
    level: Floats  # (series,)
    weights: Floats  # (series, columns)
    span: Floats  # (2, series): the lowest and highest log seen; the curve is held there, for hours never observed
    order: Ints  # (series,): daily harmonics
    carry: Floats | None  # (series, 2, horizon): how much of the last error, and of the recent ones, lasts
    follow: bool = False

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        curve = self.weights @ self.basis.design(traffic.days(np.arange(len(traffic) + horizon))).T
        curve = np.clip(curve, self.span[0][:, None], self.span[1][:, None] + 0.25 * np.diff(self.span, axis=0).T)
        logs = curve[:, targets(origins, horizon)]
        if self.carry is not None:
            errors = _recent(to_log(traffic.values, self.level) - curve[:, : len(traffic)])
            logs += errors[:, origins - 1] @ self.carry
        rates = from_log(logs, self.level)
        if self.follow and self.carry is None:
            expected = from_log(curve[:, : len(traffic)], self.level)
            rates *= lasting_factor(traffic, expected, self.level)[:, origins - 1, None]
        return across_shifts(rates, traffic, self.level, origins) if self.follow else rates


def _regress(design: Floats, logs: Floats, recency: Floats) -> Floats:
    """(series, columns): least absolute deviations for all series at once, by reweighted least squares."""
    seen = ~np.isnan(logs) * recency
    values = np.nan_to_num(logs)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    weight = seen
    columns = design.shape[1]
    for _ in range(_REWEIGHTINGS):
        # The ridge keeps harmonics small where gaps leave them undetermined.
        ridge = (1e-3 * weight.sum(axis=1) + 1e-9)[:, None, None] * np.diag([1e-9, *[1.0] * (columns - 1)])
        normal = (weight @ products).reshape(-1, columns, columns) + ridge
        solution = np.linalg.solve(normal, ((weight * values) @ design)[..., None])[..., 0]
        weight = seen / np.maximum(np.abs(values - solution @ design.T), 0.02)
    return solution


def _recent(errors: Floats) -> Floats:
    """(series, steps, 2): the latest error, and a slow average of errors."""
    frame = pd.DataFrame(errors.T)
    return np.nan_to_num(np.stack([frame.ffill().to_numpy().T, frame.ewm(alpha=0.1).mean().to_numpy().T], axis=2))


def _carry(errors: Floats, horizon: int) -> Floats:
    """Regress later errors on recent ones. What is not carried by the last error is left to the slow average."""
    last, slow = np.moveaxis(_recent(errors), 2, 0)
    shares = []
    for ahead in range(1, horizon + 1):
        later = gather(errors, np.arange(errors.shape[1]) + ahead)
        weight = ~np.isnan(later) / (0.05 + np.abs(last - slow))
        agreement = (weight * (last - slow) * np.nan_to_num(later - slow)).sum(axis=1)
        shares.append(np.clip(agreement / ((weight * (last - slow) ** 2).sum(axis=1) + 1e-9), 0.0, 1.0))
    share = np.stack(shares, axis=1)
    return np.stack([share, 1 - share], axis=1)
