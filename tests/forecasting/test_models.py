from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.ensemble import HistGradientBoostingRegressor
from statsmodels.tsa.holtwinters import SimpleExpSmoothing

from forecasting import (
    Blend,
    Conformal,
    DataChecks,
    Forecaster,
    ForecastError,
    Fourier,
    LastValue,
    Lstm,
    PaperLstm,
    SeasonalNaive,
    Sigma,
    backtest,
    score,
    score_series,
)
from forecasting.models.ets import FittedEts
from forecasting.models.lstm_cell import forward, initial_weights
from forecasting.models.trees import Forest
from tests.forecasting.panels import MODELS, daily, panel, with_values

every_model = pytest.mark.parametrize("name", MODELS)
HOURS = np.arange(240)


@every_model
def test_changing_the_future_leaves_earlier_windows_alone(name):
    gappy = with_values(daily(seed=1), slice(195, 208), np.nan)
    traffic = panel(
        daily(), gappy, with_values(daily(seed=2), slice(200), np.nan), with_values(daily(seed=3), 203, 1e6)
    )
    for cut, windows in ((192, 1), (204, 3)):
        other = replace(traffic, values=np.where(cut > HOURS, traffic.values, np.nan_to_num(traffic.values) * 500 + 9))
        margin = Sigma() if windows == 1 else Conformal()
        real, changed = (backtest(t, MODELS[name], horizon=6, holdout=48, margin=margin) for t in (traffic, other))
        np.testing.assert_array_equal(real.mean[:, :windows], changed.mean[:, :windows])
        np.testing.assert_array_equal(real.upper[:, :windows], changed.upper[:, :windows])
        assert not np.array_equal(real.upper, changed.upper)


@every_model
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_series_beside_normal_ones(name):
    sparse = daily() * (np.random.default_rng(0).random(240) < 0.1)
    nightly_gaps = with_values(daily(), HOURS % 24 < 8, np.nan)
    late, early = with_values(daily(), slice(230), np.nan), with_values(daily(), slice(100, None), np.nan)
    traffic = panel(np.full(240, 7), np.zeros(240), sparse, nightly_gaps, late, early, daily())
    tested = backtest(traffic, MODELS[name], horizon=6, holdout=48)
    assert np.isfinite(tested.upper).all()
    assert (tested.mean >= 0).all()
    assert (tested.upper >= tested.mean).all()
    assert tested.mean[0] == pytest.approx(7, rel=1e-4)
    assert tested.upper[0] == pytest.approx(7, rel=1e-3)
    assert tested.upper[1].max() < 1e-3
    assert tested.mean[3:].max() < 1.6 * daily().max()
    scores = score_series(tested)
    assert scores["coverage"].iloc[:2].tolist() == [1, 1]
    assert scores[["mase", "r2"]].iloc[:2].isna().all(axis=None)
    assert np.isfinite(list(score(tested).values())).all()


@every_model
def test_one_false_spike_barely_changes_forecast_or_margin(name):
    others = [daily(seed=seed) for seed in range(1, 4)]
    clean, spiked = (
        backtest(panel(series, *others), MODELS[name], horizon=6, holdout=24)
        for series in (daily(), with_values(daily(), [2, 90], 500_000))
    )
    assert np.abs(spiked.mean[0] / clean.mean[0] - 1).mean() < 0.03
    assert np.abs(spiked.upper[0] / clean.upper[0] - 1).mean() < 0.03


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("last_value", "lstm_paper")])
def test_a_rate_that_doubles_is_followed_within_a_day(name):
    series = daily(16) * np.where(np.arange(384) < 312, 1, 2)
    tested = backtest(panel(series, daily(16, seed=1)), MODELS[name], horizon=6, holdout=72).at(np.arange(336, 384))
    assert tested.mean[0].sum() == pytest.approx(tested.actual[0].sum(), rel=0.15)
    assert (tested.actual[0] <= tested.upper[0]).mean() >= 0.95


@pytest.mark.parametrize("name", ["fourier", "fourier_corrected", "boosted", "lstm"])
@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_shift_is_followed_for_weeks_with_the_quiet_days_kept(name, factor):
    hours = np.arange(24 * 34)
    shape = np.where(hours // 24 % 7 > 4, 0.5, 1) * np.where(hours < 24 * 22, 1, factor)
    # By default, the checks would keep a fall from the model for three days.
    believed = replace(panel(daily(34, noise=0.02) * shape), checks=DataChecks(believe_after_hours=0))
    tested = backtest(believed, MODELS[name], horizon=6, holdout=24 * 12)
    assert np.abs(tested.mean / tested.actual - 1).reshape(12, 24)[1:].mean(axis=1).max() < 0.06


@pytest.mark.parametrize("model", [Fourier(order=2), Fourier(follow=False)])
def test_the_papers_fourier_is_its_curve_whatever_came_since(model):
    traffic = panel(daily(12))
    forecaster, doubled = (
        Forecaster.fit(traffic.until(240), model, horizon=6),
        panel(daily(12) * np.repeat([1, 2], [240, 48])),
    )
    np.testing.assert_array_equal(forecaster.forecast(doubled).mean, forecaster.forecast(traffic).mean)


def test_spikes_are_those_of_the_plain_rule():
    random = np.random.default_rng(0)
    values = np.where(random.random((5, 600)) < 0.1, np.nan, random.pareto(0.25, (5, 600)))
    pasts = (np.nan_to_num(values[:, max(0, step // 168 - 1) * 168 : step]) for step in range(12, 600))
    expected = values[:, 12:] > 30 * np.array([np.sort(past)[:, -3] for past in pasts]).T
    assert expected.sum() > 10
    np.testing.assert_array_equal(panel(*values).spikes(600)[:, 12:], expected)


@pytest.mark.parametrize("name", ["fourier", "fourier_corrected", "ets", "boosted", "lstm", "auto"])
def test_learned_models_beat_both_baselines_on_a_noisy_day(name):
    traffic = panel(*(daily(14, noise=0.15, seed=seed) for seed in range(6)))
    model = Lstm() if name == "lstm" else MODELS[name]
    own, *baselines = (
        score(backtest(traffic, m, horizon=6, holdout=48))["wape"] for m in (model, LastValue(), SeasonalNaive())
    )
    assert own < min(baselines)


@every_model
def test_a_saved_forecaster_forecasts_the_same_from_new_data(tmp_path, name):
    traffic = panel(daily(6), daily(6, seed=1))
    forecaster = Forecaster.fit(traffic.until(100), MODELS[name], horizon=3, margin=Conformal(0.9))
    forecaster.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(
        Forecaster.load(tmp_path / "model.npz").forecast(traffic).upper, forecaster.forecast(traffic).upper
    )


@pytest.mark.parametrize(
    "model", [Lstm(patience=2), PaperLstm(patience=2, batch_size=16, learning_rate=0.02)], ids=["default", "paper"]
)
def test_a_series_in_the_bank_matches_the_same_series_alone(model):
    traffic = panel(*(daily(6, level=10**seed, noise=0.02 + seed / 10, seed=seed) for seed in range(3)))
    together = Forecaster.fit(traffic, model, horizon=4).forecast(traffic).mean
    for row, name in enumerate(traffic.names):
        alone = traffic.select([name])
        assert Forecaster.fit(alone, model, horizon=4).forecast(alone).mean[0] == pytest.approx(together[row], rel=1e-3)


def test_the_bank_steps_like_torchs_lstm():
    weights = {name: torch.tensor(x) for name, x in initial_weights(["a", "b"], 0, 3, 4, 2, neutral=False).items()}
    sequence, order = torch.randn(5, 2, 3, 7, generator=torch.Generator().manual_seed(0)), np.r_[:8, 12:16, 8:12]
    for series, found in enumerate(forward(weights, sequence, None, relu=False)):
        own = {name: values[series] for name, values in weights.items()}
        gates = {"weight_ih_l0": own["input"], "weight_hh_l0": own["recurrent"], "bias_ih_l0": own["gate_bias"][:, 0]}
        lstm = torch.nn.LSTM(3, 4)
        lstm.load_state_dict({name: values[order] for name, values in gates.items()} | {"bias_hh_l0": torch.zeros(16)})
        torch.testing.assert_close(found, own["output"] @ lstm(sequence[:, series].transpose(1, 2))[0][-1].T)


def test_exported_trees_predict_like_scikit_learn():
    random = np.random.default_rng(0)
    rows = np.where(random.random((700, 4)) < 0.1, np.nan, random.normal(size=(700, 4))).astype(np.float32)
    regressor = HistGradientBoostingRegressor(max_iter=20).fit(rows, np.nan_to_num(rows, nan=2).prod(axis=1))
    assert Forest.of(regressor).predict(rows) == pytest.approx(regressor.predict(rows))


def test_smoothing_matches_statsmodels():
    logs = np.log1p(daily(3))
    theirs = SimpleExpSmoothing(logs, "known", logs[0]).fit(0.3, optimized=False).forecast(1)
    ours = FittedEts(np.ones(1), np.array([0.3]), np.array([np.nan])).predict(panel(daily(3)), np.array([72]), 1)
    assert ours.item() == pytest.approx(np.expm1(theirs.item()))


def test_fourier_finds_each_series_order_and_the_week():
    hours, noise = np.arange(24 * 28), np.random.default_rng(0).lognormal(0, 0.005, 24 * 28)
    simple, sharp, weekly = (50 * np.exp(0.2 * np.sin(2 * np.pi * hours / period)) * noise for period in (24, 4.8, 168))
    traffic = panel(simple, sharp, weekly)
    assert Fourier().fit(traffic, 6).order[1] >= 5
    assert score_series(backtest(traffic, Fourier(), horizon=6, holdout=96))["wape"].max() < 0.015


def test_auto_weighs_each_series_better_model_more():
    walk = 50 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.05, 480)))
    fitted = Blend(("last_value", "seasonal_naive")).fit(panel(walk, daily(20)), 6)
    assert fitted.weights[0, 0].mean() > 0.8 > 0.2 > fitted.weights[0, 1].mean()


def test_too_little_history_names_the_steps_and_a_way_out():
    short = panel(daily()[:7])
    with pytest.raises(ForecastError, match=r"needs 20 steps.* has 7.*last_value"):
        Forecaster.fit(short, Lstm(), horizon=6)
    for model in (Blend(), LastValue(), SeasonalNaive()):
        assert Forecaster.fit(short, model, horizon=6).forecast(short).mean == pytest.approx(daily()[6])


def test_a_forecaster_skips_series_that_it_does_not_know_and_refuses_another_step():
    traffic = panel(daily(), daily(seed=1), daily(seed=2))
    forecaster = Forecaster.fit(traffic.select(traffic.names[:2]), Fourier(), horizon=2)
    forecast = forecaster.forecast(traffic.select(traffic.names[1:]))
    assert forecast.traffic.names == ("a>n1",)
    assert "a>n2" in forecast.traffic.notices[0]
    np.testing.assert_allclose(forecast.mean[0], forecaster.forecast(traffic).mean[1])
    with pytest.raises(ForecastError, match="60min"):
        forecaster.forecast(replace(traffic, step=traffic.step / 4))


def test_a_damaged_model_file_is_an_error(tmp_path):
    (tmp_path / "model.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ForecastError, match=r"model\.npz: cannot be loaded"):
        Forecaster.load(tmp_path / "model.npz")


@pytest.mark.parametrize("model", [Lstm(), MODELS["gated"]], ids=["lstm", "gated"])
def test_smooth_growing_traffic_is_forecast_far_better_than_by_yesterday(model):
    hours = np.arange(24 * 56)
    shape = np.exp(np.sin(2 * np.pi * hours / 24)) * np.where(hours // 24 % 7 > 4, 1.3, 1) * 1.02 ** (hours / 24)
    traffic = panel(shape * np.random.default_rng(0).lognormal(0, 0.02, len(hours)))
    own, naive = (score(backtest(traffic, m, horizon=24, holdout=168))["wape"] for m in (model, SeasonalNaive()))
    assert own < 0.5 * naive
