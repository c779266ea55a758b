"""Series that begin, pause, end or step, and clocks that change."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Calendar, DataChecks, Forecaster, Fourier, Lstm, SeasonalNaive, Traffic, forecast_growth
from tests.forecasting.panels import MODELS, daily, panel, with_values

WEEK = 168
GAPS = {
    "young": slice(0, -120),
    "paused": slice(-240, -72),
    "back for a day": slice(100, -30),
    "silent for hours": slice(-6, None),
    "ended": slice(-72, None),
    "ended long ago": slice(-400, None),
}
# The paper's LSTM learns too little in the few epochs of a test, and the last value has no daily shape.
FLAT = ("last_value", "lstm_paper")


@pytest.mark.parametrize("name", MODELS)
def test_young_paused_and_ended_series_keep_their_daily_wave(name):
    whole = daily(26)
    history, truth = whole[:-24], whole[-24:]
    traffic = panel(history, *(with_values(history, gap, np.nan) for gap in GAPS.values()))
    traffic = replace(traffic, checks=DataChecks(believe_after_hours=1000))  # So no series counts as ended yet.
    model = replace(MODELS[name], members=("last_value", "fourier", "ets")) if name == "auto" else MODELS[name]

    mean = Forecaster.fit(traffic, model, horizon=24).forecast(traffic).mean[:, 0]

    errors = np.abs(mean - truth).sum(axis=1) / truth.sum()
    assert errors.max() < (0.65 if name in FLAT else 0.15), dict(zip(["whole", *GAPS], errors, strict=True))


def weeks_at(*levels, seed=0):
    return np.repeat(levels, WEEK) * daily(7 * len(levels), level=1, noise=0.02, seed=seed)


@pytest.mark.parametrize("factor", [1.3, 2, 10, 0.5])
@pytest.mark.parametrize("weeks_ago", [3, 6, 10, 17])
def test_a_step_sets_the_level_and_is_no_growth(factor, weeks_ago):
    stepped = weeks_at(*[100] * (20 - weeks_ago), *[100 * factor] * weeks_ago)
    outlook = forecast_growth(panel(stepped, weeks_at(*[100] * 20, seed=1)), 26)

    assert outlook.now[:2] == pytest.approx([155 * factor, 155], rel=0.04)
    assert np.abs(outlook.yearly_growth).max() < 0.12


def test_a_demand_that_was_zero_has_its_new_level_and_one_that_is_zero_now_has_none():
    outlook = forecast_growth(panel(weeks_at(*[0] * 9, 100, 100), weeks_at(*[100] * 8, 0, 0, 0)), 4)
    assert outlook.peak[:2, 0] == pytest.approx([155, 0], rel=0.04)


def test_growth_goes_on_across_a_step_and_lifts_no_flat_neighbour():
    growing = 100 * 1.5 ** (np.arange(40) / 52) * np.where(np.arange(40) < 30, 1, 2)
    outlook = forecast_growth(panel(weeks_at(*growing), weeks_at(*[100] * 40, seed=1)), 52)
    assert outlook.yearly_growth[:2] == pytest.approx([0.42, 0], abs=0.08)


def test_a_staircase_is_growth():
    outlook = forecast_growth(panel(weeks_at(*np.repeat([100, 120, 140, 160, 180], 8))), 26)
    assert outlook.peak[0, -1] > 1.15 * outlook.now[0]


def test_two_quiet_weeks_do_not_lower_the_outlook_and_are_told():
    outlook = forecast_growth(panel(weeks_at(*[100] * 10, 40, 40)), 4)
    assert outlook.now[0] == pytest.approx(155, rel=0.04)
    assert "below the level that the outlook starts from" in outlook.notices[0]


def test_todays_busy_hour_is_at_least_the_forecasts(tmp_path):
    history = weeks_at(*[100] * 8)
    history[-72:] *= 2
    traffic = panel(history)
    forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=24)
    tomorrow = forecaster.forecast(traffic)

    outlook = forecaster.outlook(traffic, 3, forecast=tomorrow)

    assert outlook.now == pytest.approx([tomorrow.mean.max()] * 2)
    assert outlook.reforecast(4, growth=0.2).now == pytest.approx(outlook.now)


def office_hours(end, days=21):
    times = pd.date_range(end=end, periods=24 * days, freq="h", tz="UTC")
    hours = times.tz_convert("Europe/Berlin").hour
    return Traffic(("a>b",), times[0], pd.Timedelta("1h"), np.where((hours >= 8) & (hours < 18), 900.0, 100.0)[None])


@pytest.mark.parametrize("model", [SeasonalNaive(), Fourier(), Lstm(max_epochs=2)], ids=type)
@pytest.mark.parametrize("end", ["2026-03-29 12:00", "2026-03-30 23:00", "2026-10-25 12:00", "2026-10-26 23:00"])
def test_the_morning_comes_by_the_local_clock_after_it_changes(model, end, tmp_path):
    whole = office_hours(end)
    history = whole.until(len(whole) - 24)
    Forecaster.fit(history, model, horizon=24, calendar=Calendar(timezone="Europe/Berlin")).save(tmp_path / "model")

    mean = Forecaster.load(tmp_path / "model").forecast(history).mean[0, 0]

    assert (mean > 400).tolist() == (whole.values[0, -24:] > 400).tolist()
