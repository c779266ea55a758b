"""The usual store is written without MLflow's client, which is the oracle here."""

import re
import sqlite3
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from time import sleep

import pytest

from pipelines import CommandError
from pipelines.runs.local_store import LocalStore, open_store
from pipelines.runs.locks import locked
from pipelines.runs.store import COMMAND_TAG, JOB_TAG, Store


@pytest.fixture
def stores(command):
    by_client, local = Store.open("own"), open_store("own")
    assert isinstance(local, LocalStore), "MLflow has a new schema. Compare its tables, and then update SCHEMA."
    return by_client, local


def record(store, status="FINISHED", **tags):
    Path("files/model").mkdir(parents=True, exist_ok=True)
    Path("files/model/a.txt").write_text("ü")
    run = store.start("place rules.fill='0.8'", {COMMAND_TAG: "place", **tags})
    store.log(run, params={"seed": 0, "growth.Zürich>*": None, "long": "x" * 9000}, tags={"note": "first"})
    store.log(run, metrics={"a/cost": 1.5, "moves": 3}, tags={"note": "second"})
    store.log_files(run, Path("files"))
    store.end(run, status)
    return run


def rows_of(run):
    """In every table, without the run's id and times."""
    with closing(sqlite3.connect("mlflow.db")) as database:
        lines = [line.replace(run, "RUN") for line in database.iterdump() if run in line]
    return sorted(re.sub(r"\b\d{13}\b", "TIME", line) for line in lines)


def test_it_writes_the_rows_and_files_that_the_client_writes(stores):
    theirs, ours = map(record, stores)
    assert rows_of(ours) == rows_of(theirs)
    assert len(rows_of(ours)) == 11
    for number, store in enumerate(stores):
        Path(str(number)).mkdir()
        for run in (theirs, ours):
            assert (store.results_of("place", run, Path(str(number))) / "model/a.txt").read_text() == "ü"


def test_both_find_the_same_latest_run(stores):
    by_client, local = stores
    assert local.latest("place") is None
    plain, swept, deleted, failed = (
        record(local),
        record(local, **{JOB_TAG: "0"}),
        record(local),
        record(local, "FAILED"),
    )
    by_client.client.delete_run(deleted)
    for store in stores:
        assert (store.latest("place"), store.latest("place", in_sweeps=False)) == (swept, plain)
        assert store.latest("train") is None
        with pytest.raises(CommandError, match="is failed, not finished"):
            store.results_of("place", failed, Path())


def test_any_other_schema_or_experiment_is_left_to_the_client(stores, monkeypatch):
    stores[0].client.delete_experiment(stores[0].experiment)
    assert type(open_store("own")) is type(open_store("new")) is Store
    monkeypatch.setattr("pipelines.runs.local_store.SCHEMA", "older")
    assert type(open_store("own")) is Store


def test_a_database_that_has_gone_is_a_short_error(stores):
    Path("mlflow.db").unlink()
    with pytest.raises(CommandError, match="cannot be written"), stores[1].explaining():
        record(stores[1])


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
