"""Runs in MLflow's store, and the lock between processes."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import sleep

import psutil
import pytest

from pipelines import CommandError
from pipelines.runs.folder import locked
from pipelines.runs.store import COMMAND_TAG, JOB_TAG, Store


@pytest.fixture
def store(command):
    return Store.open("own")


def record(store, status="FINISHED", **tags):
    Path("files/model").mkdir(parents=True, exist_ok=True)
    Path("files/model/a.txt").write_text("ü")
    run = store.start("place rules.fill='0.8'", {COMMAND_TAG: "place", **tags})
    store.log(run, params={"seed": 0, "growth.Zürich>*": None, "long": "x" * 9000}, tags={"note": "first"})
    store.log(run, metrics={"a/cost": 1.5, "moves": 3}, tags={"note": "second"})
    store.log_files(run, Path("files"))
    store.end(run, status)
    return run


def test_a_run_keeps_its_keys_figures_and_files(store):
    run = record(store)
    data = store.client.get_run(run).data
    assert data.params == {"seed": "0", "growth.Zürich__": "None", "long": "x" * 6000}
    assert (data.metrics, data.tags["note"]) == ({"a/cost": 1.5, "moves": 3}, "second")
    assert (store.results_of("place", run, Path()) / "model/a.txt").read_text() == "ü"


def test_the_latest_run_is_the_last_that_finished(store):
    assert store.latest("place") is None
    plain = record(store)
    in_sweep = record(store, **{JOB_TAG: "0"})
    store.client.delete_run(record(store))
    failed = record(store, "FAILED")
    assert (store.latest("place"), store.latest("place", in_sweeps=False)) == (in_sweep, plain)
    assert store.latest("train") is None
    with pytest.raises(CommandError, match="is failed, not finished"):
        store.results_of("place", failed, Path())


def test_a_deleted_experiment_is_restored(store):
    store.client.delete_experiment(store.experiment)
    assert Store.open("own").experiment == store.experiment != Store.open("new").experiment
    assert store.client.get_experiment(store.experiment).lifecycle_stage == "active"


def test_a_database_that_has_gone_is_a_short_error(store):
    Path("mlflow.db").unlink()
    with pytest.raises(CommandError, match="cannot be written"), store.explaining():
        record(store)


def test_a_copied_folder_reads_and_writes_its_own_files(store, tmp_path_factory, monkeypatch):
    earlier = record(store)
    original = Path.cwd()
    copy = shutil.copytree(original, tmp_path_factory.mktemp("workspace") / "a copy")
    shutil.rmtree(original / "mlruns")
    monkeypatch.chdir(copy)

    copied = Store.open("own")
    assert copied.client.get_run(earlier).info.artifact_uri == (copy / "mlruns" / earlier / "artifacts").as_uri()
    assert (copy / "mlruns" / record(copied) / "artifacts/model/a.txt").exists()
    assert not (original / "mlruns").exists()
    assert store.client.get_experiment(store.experiment).artifact_location == (original / "mlruns").as_uri()


def test_a_new_database_is_closed_when_it_is_renamed_in_a_folder_with_a_space(tmp_path, monkeypatch):
    rename = Path.replace

    def as_on_windows(path, target):
        if str(path.resolve()) in [file.path for file in psutil.Process().open_files()]:
            raise PermissionError(path)
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    (folder := tmp_path / "my plans").mkdir()
    monkeypatch.chdir(folder)
    store = Store.open("own")
    assert [path.name for path in tmp_path.rglob("*")] == ["my plans", "mlflow.db"]
    assert record(store) == store.latest("place")


def test_a_lock_admits_one_at_a_time_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    counter = [0]

    def count(_):
        with locked("one name"):
            seen = counter[0]
            sleep(0.002)
            counter[0] = seen + 1

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(count, range(200)))
    assert counter == [200]
    assert not list(tmp_path.iterdir())
