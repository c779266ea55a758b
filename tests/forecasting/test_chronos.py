"""With the real Chronos-Bolt tiny, of 35 MB. Tests skip where it cannot be had."""

import shutil
from unittest.mock import patch

import numpy as np
import pytest

from forecasting import Blend, Chronos, Conformal, Forecaster, ForecastError, backtest, draw_scenarios, score
from forecasting.models import pretrained
from tests.forecasting.panels import daily, panel, with_values

TINY = "amazon/chronos-bolt-tiny"
MODEL = Chronos(TINY, context=128)
TRAFFIC = panel(daily(), with_values(daily(seed=1), slice(190, 203), np.nan), np.full(240, 7), np.full(240, np.nan))


@pytest.fixture(scope="module")
def folder():
    pytest.importorskip("chronos", reason="needs the chronos extra")
    try:
        return pretrained._from_hub(*pretrained.identify(TINY))
    except ForecastError as error:
        pytest.skip(str(error))


def test_the_forecast_is_the_makers_median(folder):
    import torch

    pipeline = pretrained.load(*pretrained.identify(TINY))
    theirs, _ = pipeline.predict_quantiles(torch.tensor(TRAFFIC.values[:2, -128:]), 6, [0.5])
    ours = Forecaster.fit(TRAFFIC, MODEL, horizon=6).forecast(TRAFFIC).mean[:, 0]
    np.testing.assert_allclose(ours[:2], theirs[..., 0], rtol=1e-3)
    assert ours[2:].tolist() == [[7] * 6, [0] * 6]


@pytest.mark.parametrize("margin", [None, Conformal()])
def test_its_bounds_hold_and_see_no_future(folder, margin):
    changed = panel(*np.where(np.arange(240) < 198, TRAFFIC.values, 3 * TRAFFIC.values))
    real, other = (backtest(traffic, MODEL, horizon=6, holdout=48, margin=margin) for traffic in (TRAFFIC, changed))
    np.testing.assert_array_equal(real.upper[:, :2], other.upper[:, :2])
    scores = score(real)
    assert scores["wape"] < 0.1
    assert scores["coverage"] > 0.95
    assert scores["headroom"] < 0.5


def test_auto_gives_it_half_and_is_saved_with_joint_cases(folder, tmp_path):
    Forecaster.fit(TRAFFIC, Blend(("last_value", "chronos"), TINY), horizon=6).save(tmp_path / "model.npz")
    rolled = Forecaster.load(tmp_path / "model.npz").roll(TRAFFIC, np.array([240]))
    alone = Chronos(TINY).fit(TRAFFIC, 6).predict(TRAFFIC, np.array([240]), 6)
    assert rolled.mean[0, -1] == pytest.approx((alone[0, 0] + TRAFFIC.values[0, -1]) / 2)
    assert draw_scenarios(rolled).notices == ()


def test_a_folder_serves_until_its_weights_change(folder, tmp_path):
    shutil.copytree(folder, own := tmp_path / "own")
    forecaster = Forecaster.fit(TRAFFIC, Chronos(str(own), context=128), horizon=6)
    assert forecaster.model.digest == pretrained.PINS[TINY].digest
    pretrained.load.cache_clear()
    (own / "model.safetensors").write_bytes(b"cut short")
    with pytest.raises(ForecastError, match="other weights"):
        forecaster.forecast(TRAFFIC)
    with pytest.raises(ForecastError, match="not a Chronos model"):
        Chronos(str(own)).fit(TRAFFIC, 6)


def test_pickled_weights_and_unknown_names_are_refused(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    (tmp_path / "pytorch_model.bin").write_bytes(b"")
    with pytest.raises(ForecastError, match=r"model\.safetensors: cannot be read"):
        Chronos(str(tmp_path)).fit(TRAFFIC, 6)
    with pytest.raises(ForecastError, match="neither a folder nor one of amazon/chronos-2"):
        Chronos("someone/chronos").fit(TRAFFIC, 6)


def test_a_missing_extra_names_the_remedy():
    pretrained.load.cache_clear()
    with patch.object(pretrained, "find_spec", return_value=None), pytest.raises(ForecastError, match="pip install"):
        MODEL.fit(TRAFFIC, 6)


def test_no_network_and_other_files_than_the_pinned_ones_name_the_remedy(tmp_path):
    hub = pytest.importorskip("huggingface_hub")
    for name in ("config.json", "model.safetensors"):
        (tmp_path / name).write_text("newer")
    answers = {"could not be reached": OSError, "not those of the pinned": lambda _, name, **__: tmp_path / name}
    for cause, answer in answers.items():
        with patch.object(hub, "hf_hub_download", side_effect=answer), pytest.raises(ForecastError) as refusal:
            pretrained._from_hub(*pretrained.identify(TINY))
        refusal.match(f"{cause}.*hf download")


def test_auto_does_not_use_it_unasked():
    assert "chronos" not in Blend().members
    with pytest.raises(ForecastError, match="Add chronos to its members"):
        Blend(source=TINY)
