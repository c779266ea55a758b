"""Events that add a rate. The panels begin on Monday 5 January 2026, so day 42 is 16 February."""

from dataclasses import replace

import numpy as np
import pytest

from forecasting import Calendar, Event, Forecaster, ForecastError, Fourier, Outlook, SeasonalNaive, read_events
from placement import busy_hour_rates
from placement.capacity.growth import project_growth
from tests.forecasting.panels import daily, panel

RATE = 5000.0


def customer(start="2026-02-16", series="*", end=None):
    return Calendar(events=(Event("Acme", start, end, series, rate=RATE),))


def history(days, arrives=None, rate=RATE):
    values = 100 * daily(days, noise=0.01)
    if arrives is not None:
        values[24 * arrives :] += rate
    return panel(values)


def fitted(traffic, calendar, model=None):
    return Forecaster.fit(traffic, model or Fourier(), horizon=24, calendar=calendar)


def rise(forecast, days):
    return forecast.mean.mean() - history(days).values.mean()


@pytest.mark.parametrize("model", [Fourier(), SeasonalNaive()], ids=type)
@pytest.mark.parametrize("days", [42, 43, 46, 49, 70])
def test_a_rate_counts_once_before_and_after_it_has_come(model, days):
    traffic = history(days, arrives=42)
    forecaster = fitted(traffic, customer(), model)
    scenarios = forecaster.scenarios(traffic)
    ordinary = history(days)

    assert rise(forecaster.forecast(traffic), days) == pytest.approx(RATE, rel=0.04)
    for chosen in (scenarios.leads >= 0, scenarios.leads < 0):
        expected = np.average(scenarios.rates[0, chosen], weights=scenarios.weights[chosen])
        assert expected - ordinary.values.mean() == pytest.approx(RATE, rel=0.1)
    peaks = forecaster.outlook(traffic, 3, growth=0.0).peak - ordinary.values.max()
    np.testing.assert_allclose(peaks, RATE, rtol=0.06)
    assert not forecaster.calendar_notices(traffic)


def test_a_model_from_before_the_date_counts_it_once_too(tmp_path):
    fitted(history(35), customer()).save(tmp_path / "model.npz")
    forecast = Forecaster.load(tmp_path / "model.npz").forecast(history(45, arrives=42))
    assert rise(forecast, 45) == pytest.approx(RATE, rel=0.04)


@pytest.mark.parametrize(("days", "expected", "words"), [(45, RATE, "is expected until"), (56, 0, "no longer")])
def test_a_late_customer_is_waited_for_a_week(days, expected, words):
    forecaster = fitted(history(days), customer())
    assert rise(forecaster.forecast(history(days)), days) == pytest.approx(expected, abs=200)
    assert words in forecaster.calendar_notices(history(days))[0]


def test_a_customer_who_came_two_days_late_counts_once():
    traffic = history(46, arrives=44)
    forecast = fitted(traffic, customer(), SeasonalNaive()).forecast(traffic)
    assert rise(forecast, 46) == pytest.approx(RATE, rel=0.04)


def test_a_demand_without_history_has_the_rate_from_its_hour():
    traffic = history(42)
    forecaster = fitted(traffic, customer("2026-02-16 18:00", "new>demand"))
    scenarios = forecaster.scenarios(traffic).select(["new>demand"])

    assert scenarios.mean[0].tolist() == pytest.approx([0] * 18 + [RATE] * 6)
    np.testing.assert_allclose(scenarios.rates[0], np.where(np.isin(scenarios.leads, range(18)), 0, RATE))
    assert "new>demand has no history" in forecaster.calendar_notices(traffic)[0]


def test_a_new_demand_is_labelled_like_the_others():
    labelled = replace(history(1), names=("Bern/voice",), labels={"Bern/voice": {"site": "Bern", "service": "voice"}})
    traffic = customer(series="Chur/video").with_new_demands(labelled)
    assert traffic.labels["Chur/video"] == {"site": "Chur", "service": "video"}


def test_series_share_a_rate_as_they_share_the_traffic():
    traffic = panel(np.full(24 * 42, 100.0), np.full(24 * 42, 300.0))
    forecast = fitted(traffic, customer()).forecast(traffic)
    assert forecast.mean[:, 0, 0].tolist() == pytest.approx([100 + RATE / 4, 300 + 3 * RATE / 4])


@pytest.mark.parametrize("stated", [None, 0.0])
@pytest.mark.parametrize("end", [None, "2026-03-18 23:00"])
def test_capacity_sees_the_rate_on_its_day(tmp_path, stated, end):
    traffic = panel(np.full(24 * 42, 100.0))
    fitted(traffic, customer("2026-03-18 20:00", "new>demand", end)).outlook(traffic, 3).save(tmp_path / "outlook.npz")
    outlook = Outlook.load(tmp_path)
    today = busy_hour_rates(outlook)

    curves, _ = project_growth({name: name for name in today}, np.array([*today.values()]), stated, outlook, 0.25)
    on_day = curves.path(curves.middle)
    assert [*on_day(29), *on_day(30)] == pytest.approx([100, 0, 100, RATE])
    assert outlook.yearly_growth == pytest.approx(0, abs=1e-9)


def test_capacity_does_not_add_what_todays_rates_hold_already():
    traffic = panel(np.full(24 * 42, 100.0))
    outlook = fitted(traffic, customer("2026-02-16 18:00")).outlook(traffic, 3).counting_until(1.0)
    curves, _ = project_growth({"d": traffic.names[0]}, np.array([100 + RATE]), None, outlook, 0.25)
    np.testing.assert_allclose(curves.middle, 100 + RATE)


def read_effect(tmp_path, effect):
    (tmp_path / "events.csv").write_text(f'name,start,end,effect\nAcme,2026-05-01,never,"{effect}"\n')
    return read_events(tmp_path / "events.csv")[0]


@pytest.mark.parametrize("effect", ["+5 Gbit/s", "5Gbps", "+ 5000 Mbit/s", "+625 MB/s", "0,005 Tbit/s", "+5G"])
def test_a_rate_is_read_with_its_unit(tmp_path, effect):
    assert read_effect(tmp_path, effect).rate == pytest.approx(RATE)


@pytest.mark.parametrize("effect", ["+5,000 Mbit/s", "-5 Gbit/s", "+5000", "+5 GB"])
def test_an_unclear_rate_is_refused(tmp_path, effect):
    with pytest.raises(ForecastError, match="line 2"):
        read_effect(tmp_path, effect)
