import logging
import pickle

import joblib
import numpy as np
import pytest

from forecasting import Boosted, Ets, Forecaster, Lstm, PaperLstm, checkpointing
from forecasting.checkpoints import Checkpoint
from forecasting.models import ets, lstm
from tests.forecasting.panels import daily, interrupt_after, panel

TRAFFIC = panel(*(daily(6, noise=0.2, seed=seed) for seed in range(3)))
LSTM = Lstm(max_epochs=4)


@pytest.fixture(autouse=True)
def small_shards(monkeypatch, caplog):
    monkeypatch.setattr(lstm, "SHARD", 2)
    monkeypatch.setattr(ets, "_SHARD_VALUES", 1)
    monkeypatch.setattr(logging.getLogger("forecasting"), "propagate", True)
    caplog.set_level(logging.DEBUG, "forecasting")


def forecast(model, traffic=TRAFFIC):
    return Forecaster.fit(traffic, model, horizon=3).forecast(traffic).mean


def interrupted(folder, model, saves):
    with interrupt_after(saves), pytest.raises(KeyboardInterrupt), checkpointing(folder):
        forecast(model)


@pytest.mark.parametrize(
    ("model", "saves", "said"),
    [
        (LSTM, 2, "0 of 2 shards are finished, and 1 go on"),
        (LSTM, 4, "0 of 2 shards are finished, and 1 go on"),
        (LSTM, 6, "1 of 2 shards are finished, and 1 go on"),
        (PaperLstm(max_epochs=5, patience=2, batch_size=32, learning_rate=0.05), 2, "0 of 1 shards"),
        (Ets(), 2, "2 of 3 shards are finished"),
        (Boosted(trees=5), 1, "1 of 1 shards are finished"),
    ],
)
def test_an_interrupted_fit_goes_on_to_the_same_result(tmp_path, caplog, model, saves, said):
    def epochs():
        return sum(message.startswith("Epoch") for message in caplog.messages)

    expected, whole = forecast(model), epochs()
    interrupted(tmp_path / "progress", model, saves)
    assert "Resuming" not in caplog.text
    with checkpointing(tmp_path / "progress"):
        np.testing.assert_array_equal(forecast(model), expected)
    assert said in caplog.text
    assert epochs() == 2 * whole
    assert not any(tmp_path.iterdir())


def test_other_data_or_settings_start_afresh(tmp_path, caplog):
    interrupted(tmp_path, Ets(), 2)
    with checkpointing(tmp_path):
        forecast(Ets(days=3))
        forecast(Ets(), TRAFFIC.until(100))
    assert "Resuming" not in caplog.text


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 cut short", pickle.dumps({"epochs": 1})])
def test_a_damaged_or_pickled_checkpoint_is_not_used(tmp_path, content):
    (tmp_path / "progress.npz").write_bytes(content)
    assert Checkpoint(tmp_path / "progress.npz").load() is None


def test_arrays_of_objects_are_not_unpickled(tmp_path):
    np.savez(tmp_path / "progress.npz", weights=np.array([{}], object))
    assert Checkpoint(tmp_path / "progress.npz").load() is None


def test_two_runs_at_once_keep_their_own_progress(tmp_path):
    with checkpointing(tmp_path / "progress"):
        Checkpoint.of("work").save({"epochs": 3})
        with checkpointing(tmp_path / "progress"):
            assert Checkpoint.of("work").load() is None
        assert Checkpoint.of("work").load() == {"epochs": 3}


def test_shards_on_a_cluster_give_the_local_result():
    distributed = pytest.importorskip("distributed")
    expected = [forecast(model) for model in (LSTM, Ets())]
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **on_loopback) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask", n_jobs=-1),
    ):
        np.testing.assert_array_equal([forecast(model) for model in (LSTM, Ets())], expected)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 4
