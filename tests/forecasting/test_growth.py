from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import (
    Calendar,
    Event,
    Forecaster,
    ForecastError,
    LastValue,
    Outlook,
    forecast_growth,
    score_growth,
)
from forecasting.growth.backtest import straight_line
from tests.forecasting.panels import panel, with_values

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def with_peaks(peaks, hour=20):
    """Half of each week's peak all week, and the peak at one hour."""
    return np.outer(peaks, with_values(np.full(168, 0.5), hour, 1)).ravel()


def test_each_series_grows_at_its_own_pace_whatever_one_week_did():
    weeks = np.arange(43)
    lines = np.array([100 + 2 * weeks, 200 + 0.5 * weeks, 300 - 3 * weeks, 7 + 0 * weeks, 0 * weeks], float)
    past = with_values(lines[:, :30], (0, 28), 20)
    outlook = forecast_growth(panel(*map(with_peaks, past)), 13)
    np.testing.assert_allclose(outlook.peak[:-1], lines[:, 30:], rtol=0.04)
    assert outlook.weeks[0] == pd.Timestamp("2026-01-05") + pd.Timedelta(weeks=30)


def test_the_busy_hour_is_an_hours_mean_and_the_totals_is_not_the_sum():
    quarters = np.array([with_values(np.ones(4 * 168), 50, 9), with_values(np.ones(4 * 168), slice(300, 304), 5)])
    traffic = replace(panel(*quarters), step=pd.Timedelta("15min"))
    assert forecast_growth(traffic, 1, growth=0).past.ravel().tolist() == [3, 5, 6]


def test_the_range_holds_about_eight_weeks_in_ten():
    random = np.random.default_rng(0)
    logs = random.normal(0, 0.15, (40, 45)) + random.normal(0, 0.02, (40, 45)).cumsum(axis=1) + 0.01 * np.arange(45)
    scores = score_growth(forecast_growth(panel(*map(with_peaks, np.exp(logs)))))
    assert 0.74 < scores["coverage"] < 0.9
    assert scores["wape"] < scores["line_wape"]


def test_the_straight_line_is_least_squares():
    past = with_values(np.random.default_rng(0).random(12) + np.arange(12), 4, np.nan)
    seen = np.flatnonzero(~np.isnan(past))
    assert straight_line(past[None], 3)[0] == pytest.approx(np.polyval(np.polyfit(seen, past[seen], 1), [12, 13, 14]))


def test_a_given_growth_compounds_for_the_series_that_it_names(tmp_path):
    forecast_growth(panel(with_peaks([100] * 8), with_peaks([300] * 8)), 4).save(tmp_path / "outlook.npz")
    outlook = Outlook.load(tmp_path).reforecast(104, {"*N0": 0.5})
    assert outlook.peak[:, -1] == pytest.approx([225, 300, 525], rel=0.005)
    with pytest.raises(ForecastError, match="matches none"):
        outlook.again(4, {"b>*": 0.5})
    with pytest.raises(ForecastError, match=r"0\.3 for 30%"):
        outlook.again(4, 30)


def test_a_short_history_is_said():
    assert "too short to see 26 weeks" in forecast_growth(panel(with_peaks([9] * 8)), 26).notices[0]
    assert forecast_growth(panel(with_peaks([9] * 8)), 8).notices == ()
    with pytest.raises(ForecastError, match="needs 4 weeks of history, and there are 3"):
        forecast_growth(panel(with_peaks([9] * 3)))


def test_series_that_start_late_end_early_or_are_empty():
    steady = with_peaks([50] * 12)
    late, early = with_values(steady, slice(168 * 11), np.nan), with_values(steady, slice(168 * 2, None), np.nan)
    outlook = forecast_growth(panel(steady, late, early, steady * np.nan), 4)
    assert outlook.peak[:-1, -1] == pytest.approx([50, 50, 0, 0])
    assert np.isfinite(outlook.high).all()


def test_a_past_launch_is_not_growth_and_coming_events_lift_their_weeks():
    events = (
        Event("Launch", "2026-02-02", None, factor=2),
        Event("Final", "2026-03-10 20:00", "2026-03-10 22:00", factor=1.5),
        Event("New site", "2026-03-23", None, factor=1.1),
    )
    traffic = panel(with_peaks([50] * 4 + [100] * 4))
    effects = Forecaster.fit(traffic, LastValue(), horizon=1, calendar=Calendar(events=events)).effects
    assert forecast_growth(traffic, 7, effects=effects).peak[0] == pytest.approx([100, 150, 100, 110, 110, 110, 110])
