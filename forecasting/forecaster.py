"""A fitted model with its margin: the thing that forecasts, and that is saved."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting import storage
from forecasting.arrays import Floats, Ints, gather, odd_stride, targets
from forecasting.checks.checking import check_traffic
from forecasting.errors import ForecastError, require_whole
from forecasting.events.calendar import Calendar
from forecasting.events.effects import Effects, on_ordinary_days, without_left_out
from forecasting.events.ordinary import ordinary_hours_ahead, separate_effects, with_effects
from forecasting.events.summary import calendar_notices, list_effects
from forecasting.files.patterns import matching
from forecasting.files.series_names import reordered
from forecasting.files.wording import listed
from forecasting.forecast import Forecast
from forecasting.growth.outlook import Growth, Outlook, forecast_growth
from forecasting.growth.trend import WEEKS_A_YEAR
from forecasting.local_clock import LocalHistory
from forecasting.margins import Margin, Sigma
from forecasting.models.base import FittedModel, Model, Pretrained
from forecasting.models.baselines import complete
from forecasting.models.blend import FittedBlend
from forecasting.models.fourier import FittedFourier
from forecasting.record import Record
from forecasting.renaming import labelled_successors
from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.scenarios import Scenarios
from forecasting.threads import thread_limit
from forecasting.traffic import Traffic, describe_steps

# A margin learns from the forecasts of so many days, from about so many origins.
_PAST_DAYS = 14
_PAST_ORIGINS = 336
# A pretrained model is slow, so it makes about so many past forecasts over all series, but at least so many for each.
_PRETRAINED_FORECASTS = 100
_FEWEST_ORIGINS = 14

_CEILING = 2.5  # No bound exceeds this many times the highest value of its series so far.
_ROUNDING_ROOM = 1e-6  # keeps a constant series under its bound
_LISTED_WEEKS = 4  # of coming holidays


@dataclass(frozen=True, slots=True)
class Forecaster:
    """A fitted model that forecasts from any history of its series, at its step, without training again.

    >>> from forecasting import SeasonalNaive, generate_traffic
    >>> traffic = generate_traffic([("a", "b")], days=4, max_flows=1)
    >>> forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=6)
    >>> forecaster
    <Forecaster: SeasonalNaive with Sigma(sigmas=3.0, days=14.0), 1 series, 6 steps of 60min ahead>
    >>> forecaster.forecast(traffic).upper.shape
    (1, 1, 6)

    Attributes:
        model: What makes the central forecast.
        margin: The rule for the upper bound.
        names: The series that the model knows.
        step_seconds: The length of a step.
        horizon: How many steps each forecast reaches ahead.
        fitted_until: The time of the last step that it learned from, in ISO 8601.
        effects: What holidays and events do to the traffic, if it was given a calendar.
        timezone: The zone by whose clock the model learned its daily patterns. None is the traffic's own times.
        times_are_starts: False if version 0.1 fitted it. That left the times of some sources at the ends of steps.
    """

    model: FittedModel
    margin: Margin
    names: tuple[str, ...]
    step_seconds: float
    horizon: int
    fitted_until: str
    effects: Effects | None = None
    timezone: str | None = None
    times_are_starts: bool = False

    def __repr__(self) -> str:
        steps = describe_steps(self.horizon, pd.Timedelta(seconds=self.step_seconds))
        return (
            f"<Forecaster: {type(self.model).__name__} with {self.margin}, {len(self.names):,} series, {steps} ahead>"
        )

    @classmethod
    def fit(
        cls,
        history: Traffic,
        model: Model,
        *,
        horizon: int,
        margin: Margin | None = None,
        seed: int = 0,
        calendar: Calendar | None = None,
    ) -> "Forecaster":
        """Fit a model to a history, once that is checked, and its faults and the calendar's effects are taken out.

        Args:
            history: What to learn from.
            model: What to fit, such as `Fourier()`.
            horizon: How many steps each forecast reaches ahead.
            margin: The rule for the upper bound, by default `Sigma()`.
            seed: For the model's random draws.
            calendar: Holidays and events, whose effects are learned from the history. If it has a time zone, daily
                patterns follow that clock.

        Raises:
            ShortHistory: The model needs more steps than the history has.
        """
        require_whole("The forecast", horizon=horizon)
        require_whole("The forecast", 0, seed=seed)
        if calendar is not None:
            history = calendar.with_new_demands(history)
        clean, effects = separate_effects(history, calendar)
        timezone = calendar.timezone if calendar else None
        with thread_limit(1):
            fitted = model.fit(LocalHistory.of(clean, timezone, horizon).traffic, horizon, seed=seed)
        last_time = history.times([len(history) - 1])[0].isoformat()
        seconds = history.step.total_seconds()
        margin = margin or Sigma()
        return cls(fitted, margin, history.names, seconds, horizon, last_time, effects, timezone, times_are_starts=True)

    def forecast(self, traffic: Traffic) -> Forecast:
        """Forecast the `horizon` steps after the traffic's end.

        Args:
            traffic: A history at the model's step. Series that the model does not know are skipped, with a notice.

        Raises:
            ForecastError: The traffic has another step, or none of the model's series.
        """
        end = np.array([len(traffic)])
        return self.roll(traffic, end).at(end)

    def scenarios(self, traffic: Traffic) -> Scenarios:
        """Draw the scenarios of what may come after the traffic's end, as `train` stores them in cases.npz.

        Args:
            traffic: As for `forecast`.
        """
        return draw_scenarios(self.roll(traffic, np.array([len(traffic)])))

    def outlook(
        self, traffic: Traffic, months: int = 12, *, growth: Growth = None, forecast: Forecast | None = None
    ) -> Outlook:
        """Forecast the busy hour of each week in the months ahead, as `train` stores it in outlook.npz.

        This is `forecast_growth` with the forecaster's calendar.

        Args:
            traffic: The history.
            months: How far to look ahead.
            growth: As for `forecast_growth`.
            forecast: That of the hours after this traffic. Today's busy hour is at least its busiest.

        Raises:
            ShortHistory: Growth has to be measured, and there are fewer than four weeks to measure it from.
        """
        if self.effects is not None:  # They have a row for each series of the model.
            traffic = traffic.select(self.named_as_in(traffic).names)
        expected = None if forecast is None else ordinary_hours_ahead(forecast, traffic, self.effects)
        weeks = round(months * WEEKS_A_YEAR / 12)
        return forecast_growth(traffic, weeks, growth=growth, effects=self.effects, expected=expected)

    def roll(self, traffic: Traffic, origins: Ints) -> Forecast:
        """Forecast from several points of a history, each time from the steps before that point alone.

        Args:
            traffic: As for `forecast`.
            origins: (origins,), ascending: the first step that each forecast is for.

        Returns:
            The forecasts from these origins, and from earlier ones and ones between, which the margin learns from.
            `Forecast.at(origins)` leaves those out.
        """
        renamed = self.named_as_in(traffic)
        if renamed is not self:
            return renamed.roll(replace(traffic, notices=(*traffic.notices, self._renaming_notice(renamed))), origins)

        traffic = self._select_known_series(traffic)
        calendar = self.effects.calendar if self.effects else None
        if calendar is not None:
            traffic = without_left_out(self._select_known_series(calendar.with_new_demands(traffic)), calendar)
        traffic = check_traffic(traffic, calendar=calendar, known=int(origins[0]))
        clean = traffic.select(self.names).without_faults(int(origins[0]))

        origins = self._add_past_origins(origins, traffic.day)
        ordinary = clean
        if self.effects is not None:
            ordinary = on_ordinary_days(clean, self.effects)

        rows = pd.Index(self.names).get_indexer(traffic.names)
        with thread_limit(1):  # The arrays are too small to gain from more. Models ask for what they can use.
            mean, upper = self._predict_with_bound(ordinary, rows, origins)

        is_live = ~traffic.ended()[:, origins - 1, None]
        forecast = Forecast(traffic, origins, mean * is_live, upper * is_live)
        return forecast if self.effects is None else with_effects(forecast, clean, self.effects)

    def with_calendar(self, calendar: Calendar, history: Traffic) -> "Forecaster":
        """Return the same fitted model with another calendar.

        Args:
            calendar: The holidays and events.
            history: What their effects are learned from.
        """
        renamed = replace(self, effects=None).named_as_in(history)
        history = renamed._select_known_series(history).select(renamed.names)
        _, effects = separate_effects(history, calendar)
        return replace(renamed, effects=effects)

    knowing = with_calendar  # its name in version 0.1

    def named_as_in(self, traffic: Traffic) -> "Forecaster":
        """Return the forecaster with the traffic's names for the series that it knows by number, such as `A>B#2`.

        A model of version 0.1 knows them so, where the traffic now has `A>B#service=voice`. Any other is returned as
        it is.

        Args:
            traffic: The history that is forecast from.

        Raises:
            ForecastError: The numbers cannot be told, as when a pair has gained a series.
        """
        successors = labelled_successors(self.names, traffic)
        if not successors:
            return self
        names = tuple(successors.get(name, name) for name in self.names)
        events = self.effects.calendar.events if self.effects else ()
        for event in events:
            if (matching(self.names, event.series) != matching(names, event.series)).any():
                raise ForecastError(
                    f'The event "{event.name}" is for "{event.series}", but series with labels are not numbered. '
                    f"Give it a name such as {next(iter(successors.values()))}, and train again."
                )
        return replace(self, names=names)

    def calendar_effects(self, traffic: Traffic) -> pd.DataFrame | None:
        """List what each holiday and event does to the traffic, as `train` stores it in calendar.csv.

        Args:
            traffic: The history. Holidays are listed from its start until four weeks or a horizon past its end.

        Returns:
            The table `name, start, series, factor, basis, rate`, or None without holidays or events. `factor` is on the
            total of the series that it bears on. It is NaN for an event that is left out, or that adds a `rate` in
            Mbit/s.
        """
        if self.effects is None or not (self.effects.calendar.country or self.effects.calendar.events):
            return None
        steps_ahead = max(self.horizon, _LISTED_WEEKS * traffic.week)
        return list_effects(self.effects, traffic.select(self.named_as_in(traffic).names), steps_ahead)

    def calendar_notices(self, traffic: Traffic) -> list[str]:
        """Return notices of events whose effect is not known and of an assumed time zone, if there are any.

        Args:
            traffic: The history that is forecast from.
        """
        if self.effects is None:
            return []
        notices = calendar_notices(self.effects, traffic.select(self.named_as_in(traffic).names))
        timezone = self.effects.calendar.timezone
        if timezone not in (None, self.timezone):
            notices.append(f"The saved model's daily patterns do not follow the clock of {timezone}. Train again.")
        return notices

    def unseen_steps(self, traffic: Traffic) -> int:
        """Count the steps of a history that came after those which the model learned from.

        Args:
            traffic: From the source that the model was fitted to.
        """
        times = traffic.times(np.arange(len(traffic))).tz_localize(None) + self._lateness(traffic)
        return int((times > pd.Timestamp(self.fitted_until).tz_localize(None)).sum())

    def choices(self) -> pd.DataFrame:
        """Tabulate what the model chose for each series.

        Returns:
            A row for each series. A blend has the column `weight/NAME` for each member, as a mean over the steps
            ahead, and a Fourier model has its daily `order`. Other models have no columns.
        """
        columns = {}
        if isinstance(self.model, FittedBlend):
            for name, weights in zip(self.model.members, self.model.weights.mean(axis=2), strict=True):
                columns[f"weight/{name}"] = weights
        elif isinstance(self.model, FittedFourier):
            columns["order"] = self.model.order
        return pd.DataFrame(columns, self.names)

    @property
    def is_pretrained(self) -> bool:
        """Whether the model is or includes a pretrained one, which needs the `chronos` extra."""
        return isinstance(self.model, Pretrained)

    def save(self, path: str | Path) -> None:
        """Write the forecaster as a zip file of JSON and NumPy arrays. Nothing in it is pickled.

        Args:
            path: The file to write.

        Raises:
            ForecastError: The type of its model or margin is not listed in `forecasting.storage`.
        """
        storage.save(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> "Forecaster":
        """Read a saved forecaster.

        Args:
            path: A file that `save` wrote, or a training run's output folder.

        Raises:
            ForecastError: The file is missing, damaged, or of a later format.
        """
        path = Path(path)
        if path.is_dir():
            path = path / "model" / "data" / "forecaster.npz"
        return storage.load(cls, path)

    def _lateness(self, traffic: Traffic) -> pd.Timedelta:
        """Return how much later than now the times of this traffic's source were read when the model was fitted."""
        return traffic.step if traffic.restamped and not self.times_are_starts else pd.Timedelta(0)

    def _add_past_origins(self, origins: Ints, day: int) -> Ints:
        """Return the origins together with earlier ones and ones between, for the margin to learn from."""
        span = min(origins[0], _PAST_DAYS * day)
        if self.is_pretrained:
            count = int(np.clip(_PRETRAINED_FORECASTS // len(self.names), _FEWEST_ORIGINS, _PAST_ORIGINS))
            # A multiple of the horizon meets the backtest's origins, whose forecasts are kept.
            stride = self.horizon * odd_stride(span // self.horizon, count)
        else:
            count = _PAST_ORIGINS
            stride = odd_stride(span, count)

        first = origins[0] - stride * min(count, (origins[0] - 1) // stride)
        return np.union1d(origins, np.arange(first, origins[-1], stride))

    def _predict_with_bound(self, clean: Traffic, rows: Ints, origins: Ints) -> tuple[Floats, Floats]:
        """Return the central forecast and its upper bound, for these rows of the model's series."""
        as_learned = replace(clean, start=clean.start + self._lateness(clean))
        local = LocalHistory.of(as_learned, self.timezone, self.horizon)
        if isinstance(self.model, Pretrained):
            mean, all_spreads = self.model.predict_with_spread(local.traffic, local.origins(origins), self.horizon)
            spread = local.in_real_time(all_spreads[rows], origins)
        else:
            mean = self.model.predict(local.traffic, local.origins(origins), self.horizon)
            spread = None
        mean = complete(local.in_real_time(mean, origins), clean, origins)[rows]

        values = clean.values[rows]
        highest = np.fmax.accumulate(values, axis=1)[:, origins - 1, None]
        # Before a series' first value there is nothing to forecast from, and so no error to learn from.
        actual = np.where(np.isnan(highest), np.nan, gather(values, targets(origins, self.horizon)))
        headroom = self.margin.headroom(Record(origins, mean, actual, clean.day, spread, values))

        ceiling = np.maximum(mean, _CEILING * highest)
        return mean, np.fmin(mean + headroom, ceiling) * (1 + _ROUNDING_ROOM)

    def _renaming_notice(self, renamed: "Forecaster") -> str:
        """Say which of the traffic's series each numbered one is taken to be."""
        pairs = [f"{old} as {new}" for old, new in zip(self.names, renamed.names, strict=True) if old != new]
        how = "by other names" if reordered(self.names, renamed.names) else "without their labels"
        return (
            f"The model knows {len(pairs)} series {how}, and takes {listed(pairs)}. "
            "Train again if a service has come or gone since."
        )

    def _select_known_series(self, traffic: Traffic) -> Traffic:
        """Drop the series that the model was not trained on, with a notice, and refuse traffic at another step."""
        if traffic.step.total_seconds() != self.step_seconds:
            raise ForecastError(
                f"The model was fitted to steps of {self.step_seconds / 60:g}min, and the traffic has steps of "
                f"{traffic.step.total_seconds() / 60:g}min. Resample it with data.step, or train again."
            )

        trained_on = set(self.names)
        known = [name for name in traffic.names if name in trained_on]
        unknown = [name for name in traffic.names if name not in trained_on]
        if not unknown:
            return traffic
        if not known:
            raise ForecastError(
                f"The model knows none of these series: it has {self.names[0]}, not {unknown[0]}. Train again."
            )
        notice = f"Skipped {len(unknown)} series that the model was not trained on: {', '.join(unknown[:5])}."
        return replace(traffic, notices=(*traffic.notices, notice)).select(known)
