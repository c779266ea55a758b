import numpy as np
import pytest

from forecasting import Conformal, Ets, Forecast, Fourier, LastValue, SeasonalNaive, Sigma, backtest, score
from forecasting.margins import Record
from forecasting.released.second_conformal import SecondConformal
from tests.forecasting.panels import panel


def record(errors):
    return Record(np.arange(1, errors.shape[1] + 1), np.full(errors.shape, 100.0), 100 + errors, 24)


def coverage(margin, errors, since):
    return (errors <= margin.headroom(record(errors)))[:, since:].mean()


def test_sigma_is_three_deviations_of_each_series_and_step():
    deviations = np.array([[1, 2, 3], [5, 5, 20]])
    errors = np.random.default_rng(0).normal(size=(2, 400, 3)) * deviations[:, None]
    assert Sigma().headroom(record(errors))[:, -1] == pytest.approx(3 * deviations, rel=0.12)


def test_an_error_counts_only_once_its_value_has_come():
    errors = np.zeros((1, 10, 3))
    errors[0, 4, 2] = 8  # made at origin 5, for step 7
    assert np.flatnonzero(Sigma().headroom(record(errors))[0, 3:, 2])[0] + 3 == 7  # origin 8


@pytest.mark.parametrize("level", [0.9, 0.99])
def test_conformal_holds_its_level_on_heavy_tails(level):
    random = np.random.default_rng(0)
    errors = random.standard_t(2.5, (80, 600, 2)) * random.lognormal(0, 1, (80, 1, 1))
    assert 1 - coverage(Conformal(level), errors, 200) == pytest.approx(1 - level, rel=0.15)


def test_conformal_adapts_when_errors_grow():
    errors = np.random.default_rng(0).normal(size=(60, 600, 1)) * np.where(np.arange(600) < 400, 1, 4)[:, None]
    assert coverage(Conformal(), errors, 424) > 0.985 > 0.97 > coverage(Sigma(2.33), errors, 424)


@pytest.mark.parametrize(("draw", "arguments"), [("normal", ()), ("standard_t", (2,))])
def test_conformal_follows_a_light_or_a_heavy_tail_with_few_series(draw, arguments):
    errors = getattr(np.random.default_rng(0), draw)(*arguments, size=(3, 3000, 1))
    assert 0.985 < coverage(Conformal(), errors, 336) < 0.995


def test_one_bad_day_widens_a_smooth_bound_less_than_the_plain_quantile_does():
    errors = np.random.default_rng(0).normal(size=(1, 700, 1))
    errors[:, 400:424:4] += 12
    steady, plain = (margin.headroom(record(errors))[:, 600:].mean() for margin in (Conformal(), SecondConformal()))
    assert 2.33 < steady < 0.8 * plain


def test_the_bound_allows_for_a_return_to_the_level_of_last_week():
    errors = np.random.default_rng(0).normal(size=(1, 400, 1))
    steady = record(errors)._replace(past=np.full((1, 401), 100.0))
    fallen = steady._replace(past=np.where(np.arange(401) == 400 - 168, 200.0, steady.past))
    further = Conformal().headroom(fallen) - Conformal().headroom(steady)
    assert not further[:, :-1].any()
    assert further[0, -1, 0] > 10


def test_scores_worked_by_hand():
    traffic = panel([1, 3, 2, 10, np.nan, 20])
    scores = score(Forecast(traffic, np.array([3]), np.array([[[12.0, 99, 16]]]), np.array([[[15.0, 99, 19]]])))
    expected = {"wape": 0.2, "mae": 3, "rmse": 10**0.5, "mase": 2, "r2": 0.6, "coverage": 0.5, "headroom": 0.2}
    expected["pinball"] = (0.01 * 5 + 0.99 * 1) / 30
    assert scores == pytest.approx(expected)


def test_backtest_windows_tile_the_holdout():
    table = backtest(panel(np.arange(40)), LastValue(), horizon=4, holdout=10).to_frame().dropna()
    assert table["y"].tolist() == list(range(30, 40))
    assert table["mean"].tolist() == [29] * 4 + [33] * 4 + [37] * 2
    assert (table["ds"] - table["cutoff"]).dt.components.hours.tolist() == [1, 2, 3, 4] * 2 + [1, 2]


def test_lags_go_by_time_and_not_by_row():
    series = np.where((np.arange(96) >= 50) & (np.arange(96) < 60), np.nan, np.arange(96) % 24 + 1.0)
    assert backtest(panel(series), SeasonalNaive(), horizon=6, holdout=12).mean.ravel().tolist() == list(range(13, 25))


def test_the_bound_is_wide_only_at_the_hours_and_steps_that_err():
    steps = np.arange(1, 601)[:, None] + np.arange(4)
    deviation = np.where(steps % 24 < 12, 1, 8) * np.array([1, 1, 2, 2])
    headroom = Conformal().headroom(record(np.random.default_rng(0).normal(size=(20, 600, 4)) * deviation))[:, 400:]
    quiet, busy = (headroom[:, steps[400:] % 24 == hour].mean() for hour in (8, 20))
    assert busy > 1.5 * quiet
    assert headroom[..., 3].mean() == pytest.approx(2 * headroom[..., 0].mean(), rel=0.2)


@pytest.mark.parametrize("rest", [0, 1e-6, 2])
@pytest.mark.parametrize("model", [Fourier(), Ets(), SeasonalNaive()])
@pytest.mark.parametrize("margin", [Conformal(), Conformal(0.999), Sigma()])
def test_a_series_that_rests_near_zero_gets_no_absurd_bound(rest, model, margin):
    hours = np.arange(24 * 19)
    at_work = (hours // 24 % 7 < 5) & (hours % 24 >= 8) & (hours % 24 < 18)
    traffic = panel(np.where(at_work, 800, rest) * np.random.default_rng(0).lognormal(0, 0.2, len(hours)))
    tested = backtest(traffic, model, horizon=24, holdout=168, margin=margin)
    assert tested.upper.max() < (1.31 if margin == Conformal() else 2.6) * traffic.values.max()
