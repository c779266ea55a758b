from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, ForecastError, LastValue, SeasonalNaive, Traffic, backtest
from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.scenarios import LATER, Scenarios
from forecasting.scenarios.tables import scenarios_for_table

NAMES = ("a>b", "a>c", "b>c")


def noisy(steps=24 * 21, step="1h", zone=None):
    """Around 100 Mbit/s. The first two series rise and fall together, and the third the other way."""
    shared = np.random.default_rng(0).normal(0, 10, steps)
    return Traffic(NAMES, pd.Timestamp("2026-01-05", tz=zone), pd.Timedelta(step), 100 + np.outer([1, 1, -1], shared))


def trained(traffic, horizon=6, model=None):
    """The forecast's table, and its scenarios."""
    forecaster = Forecaster.fit(traffic, model or SeasonalNaive(), horizon=horizon)
    table = forecaster.forecast(traffic).to_frame()[["unique_id", "ds", "mean", "upper"]]
    return table, draw_scenarios(forecaster.roll(traffic, np.array([len(traffic)])))


def spread(values, weights):
    return np.sqrt(np.cov(values, aweights=weights))


def assert_same(first, second):
    assert (first.names, first.start, first.step) == (second.names, second.start, second.step)
    for name in ("rates", "weights", "leads", "mean", "upper", "past", "peak"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_series_that_move_together_do_so_in_the_scenarios():
    _, scenarios = trained(noisy())
    first = scenarios.leads == 0
    together = np.corrcoef(scenarios.rates[:, first])
    assert together[0, 1] > 0.99
    assert together[0, 2] < -0.95
    # Yesterday's value is wrong by the difference of two draws.
    assert spread(scenarios.rates[0, first], scenarios.weights[first]) == pytest.approx(10 * 2**0.5, rel=0.25)


@pytest.mark.parametrize(("step", "horizon", "covered"), [("1h", 6, 6), ("1h", 72, 24), ("5min", 100, 100)])
def test_the_weights_add_up_to_the_steps_covered(step, horizon, covered):
    _, scenarios = trained(noisy(1000, step), horizon, LastValue())
    assert scenarios.weights[scenarios.leads != LATER].sum() == pytest.approx(covered)
    assert scenarios.weights[scenarios.leads == LATER].sum() == pytest.approx(1)
    assert len(scenarios.weights) < 1500


def test_some_scenarios_lie_beyond_anything_seen():
    _, scenarios = trained(traffic := noisy())
    assert 0 < scenarios.weights[scenarios.rates[0] > 1.3 * traffic.values.max()].sum() < 0.03


def test_changing_the_future_changes_no_case():
    traffic, origins = noisy(), np.arange(400, 504, 6)
    changed = replace(traffic, values=traffic.values * np.where(np.arange(len(traffic)) < 430, 1, 50))
    forecaster = Forecaster.fit(traffic.until(400), SeasonalNaive(), horizon=6)
    assert_same(*(draw_scenarios(forecaster.roll(each, origins), 430) for each in (traffic, changed)))


def test_a_replay_has_the_scenarios_that_training_at_its_start_would_store():
    traffic = noisy()
    forecaster = Forecaster.fit(traffic.until(400), SeasonalNaive(), horizon=6)
    assert_same(draw_scenarios(forecaster.roll(traffic, np.arange(400, 504, 6)), 400), trained(traffic.until(400))[1])


def test_a_false_spike_and_gaps_stay_out_of_the_scenarios():
    values = noisy().values
    values[0, -50], values[1, -30:-20], values[2] = 1e7, np.nan, 0
    _, scenarios = trained(replace(noisy(), values=values))
    assert scenarios.rates.max() < 400
    assert not scenarios.rates[2].any()


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_saved_scenarios_load_as_they_were(tmp_path, zone):
    _, scenarios = trained(noisy(zone=zone))
    scenarios.save(tmp_path / "cases.npz")
    assert_same(Scenarios.load(tmp_path), scenarios)


def test_a_cut_file_and_a_newer_format_are_refused(tmp_path):
    trained(noisy())[1].save(path := tmp_path / "cases.npz")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ForecastError, match="damaged"):
        Scenarios.load(path)
    np.savez(path, description='{"format": 2}')
    with pytest.raises(ForecastError, match="Upgrade"):
        Scenarios.load(path)


def test_stored_scenarios_serve_their_own_table_and_follow_an_edit():
    table, stored = trained(noisy())
    assert_same(scenarios_for_table(table.round({"mean": 7, "upper": 7}).astype({"ds": str}), stored=stored), stored)

    table.loc[table["unique_id"] == "a>c", "mean"] *= 2
    edited = scenarios_for_table(table, stored=stored)
    assert "edited" in edited.notices[0]
    np.testing.assert_array_equal(edited.rates[0], stored.rates[0])
    for part in (edited.leads == LATER, edited.leads != LATER):
        assert edited.rates[1, part].mean() == pytest.approx(2 * stored.rates[1, part].mean(), rel=0.05)


def test_a_backtest_gives_scenarios_where_none_are_stored():
    table, _ = trained(traffic := noisy())
    tested = backtest(traffic, SeasonalNaive(), horizon=6, holdout=168).to_frame().drop(index=[3, 200])
    scenarios = scenarios_for_table(table, backtest=tested)
    assert "28 windows of its backtest" in scenarios.notices[0]
    assert np.corrcoef(scenarios.rates[:, scenarios.leads == 0])[0, 2] < -0.9
    np.testing.assert_allclose(scenarios.past[:, -100:], traffic.values[:, -100:])

    of_another_year = tested.assign(ds=tested["ds"] - pd.Timedelta(days=365))
    assert "bounds" in scenarios_for_table(table, backtest=of_another_year).notices[0]


def test_bare_bounds_hold_for_99_in_100_of_their_scenarios():
    table, _ = trained(noisy())
    history = pd.DataFrame({"unique_id": NAMES, "last": 7.0, "peak": 300.0})
    scenarios = scenarios_for_table(table, history=history)
    assert (scenarios.rates <= scenarios.upper[:, scenarios.leads]).mean() == pytest.approx(0.99, abs=0.01)
    assert (scenarios.past[:, -1].tolist(), scenarios.peak.tolist()) == ([7] * 3, [300] * 3)


@pytest.mark.parametrize(
    ("times", "cause"),
    [(["2026-01-05", "noon"], '"noon"'), (["2026-01-05 01:00", "2026-01-05 02:00", "2026-01-05 03:40"], "regular")],
)
def test_times_that_cannot_be_read_are_refused(times, cause):
    with pytest.raises(ForecastError, match=cause):
        scenarios_for_table(pd.DataFrame({"unique_id": "a>b", "ds": times, "mean": 1.0, "upper": 2.0}))


def test_a_forecaster_draws_scenarios_in_one_call():
    traffic = noisy()
    assert_same(Forecaster.fit(traffic, SeasonalNaive(), horizon=6).scenarios(traffic), trained(traffic)[1])


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_the_table_of_scenarios_has_a_row_for_each_series_in_each(zone):
    _, scenarios = trained(noisy(zone=zone))
    table = scenarios.to_frame()
    np.testing.assert_array_equal(table.pivot(index="unique_id", columns="scenario", values="rate"), scenarios.rates)
    assert table.query("unique_id == 'a>c'")["weight"].tolist() == scenarios.weights.tolist()
    assert set(table.query("lead == 2")["ds"]) == {scenarios.time_of(2)}
    assert table["ds"].isna().equals(table["lead"] == LATER)


def test_results_print_in_one_line():
    traffic = noisy()
    forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=6)
    scenarios = forecaster.scenarios(traffic)
    ahead = "3 series, 6 steps of 60min from 2026-01-26 00:00:00>"
    assert repr(forecaster.forecast(traffic)) == f"<Forecast: {ahead}"
    assert repr(scenarios) == f"<Scenarios: {len(scenarios.weights)} for {ahead}"
    assert "each of 4 origins" in str(backtest(traffic, LastValue(), horizon=6, holdout=24))
