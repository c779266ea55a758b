"""A forecast's past errors, each restated as it would be if it were made now."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecasting.arrays import Floats, Ints, otherwise, ratio, smoothed, smoothed_across_periods

# These were chosen by the cost of scaling pools on five sets of traffic, in weeks before those that are published.
_LEVEL_POWER = 0.25  # with which errors grow with the forecast, beside what the time of day explains
_LEVEL_FLOOR = 0.3  # of the usual rate; it keeps the errors of a quiet hour from being scaled up without limit
_AT_THIS_HOUR = 0.4  # the share of an error's size that follows the errors at its time of day
_LATEST_ERROR = 0.4  # the weight of the last step among the latest errors
_MOST_FROM_LATEST = 0.5  # of an error's size
_RESPONSE = 0.8  # A large error foretells the usual size of the next better than its tail.
_YESTERDAY = (0.15, 0.7)  # its weight among the earlier days, in a slow and a quick daily profile
_PROFILE_FLOOR = 0.1  # of the level's floor
_PROFILE_TRUST = 0.9  # the power with which the last step's departure from the daily profile lasts

_PRIOR_PATHS = 20  # What is learned from so many paths counts half.
_USUAL_GAP = 0.98  # A forecast that is further from a simple rule than this quantile of them knows of an event.
_LARGEST_SIZE = 5.0  # times the usual; one burst must not decide how the sizes of errors follow each other
_TINY = 1e-12


@dataclass(frozen=True)
class PastErrors:
    """Recent forecasts beside the traffic that came. The last forecast is the present one.

    Attributes:
        observed: The recent traffic, as (series, steps). The present forecast begins where it ends.
        origins: The first step of each forecast, ascending and above 0, as (origins,).
        forecasts: For the `leads`, as (series, origins, leads).
        leads: The steps ahead, ascending from 0.
        day: The number of steps in a day.
    """

    observed: Floats
    origins: Ints
    forecasts: Floats
    leads: Ints
    day: int

    def restated(self, chosen: Ints) -> Floats:
        """Return what the present forecast would be short by, if it erred as each of the `chosen` ones did.

        Where a simple rule would have done better than the forecasts, the errors lean toward that rule. They are scaled
        to the present level of the traffic, to the time of day, and to how large the latest errors were.

        Args:
            chosen: The numbers of some forecasts that have met all of their actual values.

        Returns:
            (series, chosen, leads), in the unit of the traffic.
        """
        picked = np.r_[chosen, len(self.origins) - 1]
        targets = self.origins[picked, None] + self.leads
        forecasts = self.forecasts[:, picked]
        errors = self.observed[:, targets[:-1]] - forecasts[:, :-1]

        gaps: list[Floats] = [rule - forecasts for rule in self._simple_rules(self.origins[picked], targets)]
        correction = _correction(errors, gaps, 1 / (forecasts[:, :-1] + self._floor[:, None, None]))
        errors = errors - correction[:, :-1]

        level = (np.maximum(forecasts + correction, 0) + self._floor[:, None, None]) ** _LEVEL_POWER
        size = level * self._relative_size(errors / level[:, :-1], self.origins[picked], targets)
        return correction[:, -1:] + errors * size[:, -1:] / size[:, :-1]

    @cached_property
    def _floor(self) -> Floats:
        """A small rate for each series, which is added to whatever divides."""
        return _LEVEL_FLOOR * self.observed.mean(axis=1) + _TINY

    def _simple_rules(self, origins: Ints, targets: Ints) -> list[Floats]:
        """Forecast by the last value, as an autoscaler does, and by the shape of earlier days from that value on."""
        last = self.observed[:, origins - 1, None]
        floor = _PROFILE_FLOOR * self._floor[:, None, None]
        rules = [last]
        for weight in _YESTERDAY:
            by_day = smoothed_across_periods(self.observed, self.day, weight)
            profile = np.pad(by_day, ((0, 0), (self.day, 0)), constant_values=np.nan)
            departure = (last + floor) / (profile[:, origins - 1, None] + floor)
            rules.append(otherwise(profile[:, targets] * departure**_PROFILE_TRUST, last))
        return rules

    def _relative_size(self, errors: Floats, origins: Ints, targets: Ints) -> Floats:
        """Return how many times the usual size each error was expected to have, and the present forecast's are.

        How far it follows the latest errors is learned for each lead, from all series together.
        """
        first = self._first_errors()
        at_this_hour = np.nan_to_num(_on_other_days(first, self.day)[:, targets], nan=1.0)
        latest = np.nan_to_num(smoothed(first, _LATEST_ERROR)[:, origins - 1, None], nan=1.0)

        sizes = np.minimum(_over_their_mean(np.abs(errors)), _LARGEST_SIZE)
        known = np.minimum(latest[:, :-1], _LARGEST_SIZE)
        known = known - known.mean(axis=1, keepdims=True)
        slope = np.nansum(known * sizes, axis=(0, 1)) / (np.sum(known**2) + _PRIOR_PATHS)
        from_latest = np.clip(_RESPONSE * slope, 0, _MOST_FROM_LATEST)

        by_hour = 1 - _AT_THIS_HOUR + _AT_THIS_HOUR * at_this_hour
        return (1 - from_latest) * by_hour + from_latest * latest

    def _first_errors(self) -> Floats:
        """Return the size of the error one step ahead over its usual size, as (series, steps). NaN where none is."""
        steps = self.origins[:-1]
        forecasts = self.forecasts[:, :-1, 0]
        sizes = np.abs(self.observed[:, steps] - forecasts) / (forecasts + self._floor[:, None]) ** _LEVEL_POWER
        by_step = np.full(self.observed.shape, np.nan)
        by_step[:, steps] = _over_their_mean(sizes)
        return by_step


def _correction(errors: Floats, gaps: list[Floats], weights: Floats) -> Floats:
    """Return what to add to each forecast: of its gap to each simple rule, the share that would have erred least.

    `errors` and `weights` are (series, paths, leads). Each gap has one more path, for the present forecast.
    """
    paths = errors.shape[1]
    stacked = np.stack(gaps, axis=-1)
    past = stacked[:, :-1]
    usual = np.quantile(np.abs(past), _USUAL_GAP, axis=1)
    stacked[:, -1] = np.clip(stacked[:, -1], -usual, usual)

    weighted = np.moveaxis(past * weights[..., None], 1, -1)  # (series, leads, rules, paths)
    squares = weighted @ np.moveaxis(past, 1, 2)
    products = weighted @ np.moveaxis(errors, 1, 2)[..., None]
    ridge = np.eye(len(gaps)) * (squares * _PRIOR_PATHS / paths + _TINY)
    shares = np.clip(np.linalg.solve(squares + ridge, products)[..., 0], 0, 1)
    shares /= np.maximum(1, shares.sum(axis=-1, keepdims=True))
    correction: Floats = np.einsum("splr,slr->spl", stacked, shares)
    return correction


def _over_their_mean(sizes: Floats) -> Floats:
    """Divide sizes by their mean along the second axis. They are NaN for a series that has never erred."""
    return ratio(sizes, np.broadcast_to(sizes.mean(axis=1, keepdims=True), sizes.shape))


def _on_other_days(values: Floats, day: int) -> Floats:
    """Return the mean within an hour of each step's time on all other days, and so for one more day too.

    `values` is (series, steps), with NaN for a gap. The result is NaN where no other day has a value.
    """
    from scipy.ndimage import convolve1d

    series_count, steps = values.shape
    padded = np.pad(values, ((0, 0), (0, day + -steps % day)), constant_values=np.nan)

    def sum_of_others(terms: Floats) -> Floats:
        by_day = convolve1d(terms, np.ones(2 * (day // 24) + 1), axis=1, mode="constant").reshape(series_count, -1, day)
        others: Floats = by_day.sum(axis=1, keepdims=True) - by_day
        return others.reshape(series_count, -1)

    return ratio(sum_of_others(np.nan_to_num(padded)), sum_of_others(1.0 - np.isnan(padded)))
