"""Against a real scheduler, two workers and an MLflow server, all on 127.0.0.1."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pandas as pd
import pytest
from joblib import Parallel, delayed

from pipelines.errors import CommandError
from pipelines.runs import cluster
from tests.pipelines.processes import free_port, python, wait_for

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Site:
    def __init__(self, folder, processes, database):
        self.folder, self._processes, self.workers, self._started = folder, processes, {}, 0
        self.address, port = f"tcp://127.0.0.1:{free_port()}", free_port()
        self.uri = f"http://127.0.0.1:{port}"
        (folder / "mlflow.db").write_bytes(database)
        self._start("dask", "scheduler", *LOOPBACK, "--port", self.address.rpartition(":")[2])
        self._start(
            "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", 1,
            "--backend-store-uri", f"sqlite:///{folder}/mlflow.db", "--artifacts-destination", folder / "artifacts",
        )  # fmt: skip
        self.client = processes.enter_context(distributed.Client(self.address, timeout=180, set_as_default=False))
        self.fill_up()
        wait_for(self._tracking_answers)

    def fill_up(self):
        while len(self.workers) < 2:
            name = f"worker{self._started}"
            options = "--nthreads", 1, "--no-nanny", "--name", name
            self.workers[name] = self._start("dask", "worker", self.address, *LOOPBACK, *options)
        wait_for(lambda: set(self._names().values()) == set(self.workers))

    def kill_a_busy_worker(self, ready=lambda: True):
        wait_for(ready)
        busy = wait_for(lambda: [worker for worker, tasks in self.client.processing().items() if tasks])
        self.workers.pop(self._names()[busy[0]]).kill()

    def runs(self, experiment):
        from mlflow import MlflowClient

        found = (client := MlflowClient(self.uri)).get_experiment_by_name(experiment)
        return client.search_runs([found.experiment_id]) if found else []

    def _names(self):
        return {address: worker["name"] for address, worker in self.client.scheduler_info()["workers"].items()}

    def _tracking_answers(self):
        with suppress(OSError), build_opener(ProxyHandler({})).open(f"{self.uri}/health") as answer:
            return answer.status == 200

    def _start(self, *arguments):
        self._started += 1
        quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "DO_NOT_TRACK": "true"}
        log = self.folder / f"{self._started}.log"
        return self._processes.enter_context(python("-m", *arguments, log=log, cwd=self.folder, env=quiet))


@pytest.fixture(scope="module")
def running_site(tmp_path_factory, empty_store):
    with ExitStack() as processes:
        yield Site(tmp_path_factory.mktemp("site"), processes, empty_store)


@pytest.fixture
def site(running_site, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", running_site.uri)
    running_site.fill_up()
    return running_site


def test_parallel_calls_run_on_the_workers_and_raise_their_errors(site):
    with cluster.as_joblib_backend(site.address):
        pids = Parallel(1)(delayed(os.getpid)() for _ in range(8))
        assert Parallel(2, require="sharedmem")([delayed(os.getpid)()]) == [os.getpid()]
        with pytest.raises(ValueError, match="invalid literal"):
            Parallel(-1)([delayed(int)("x")])
    assert set(pids) <= {worker.pid for worker in site.workers.values()}


def test_series_shards_give_the_local_forecast(site, command):
    small = "model=ets", "data.days=4", "data.max_flows=1", "holdout=0"
    command("train", *small, "output_dir=here")
    with distributed.get_task_stream(site.client) as stream:
        command("train", *small, f"cluster={site.address}", "output_dir=there")
    assert stream.data
    assert Path("there/forecast.csv").read_bytes() == Path("here/forecast.csv").read_bytes()


def test_a_replay_gives_the_local_result_though_a_worker_is_killed(site, command, metrics):
    small = "model=fourier", "data.days=8", "holdout=12", "seeds=2", "solver=first_fit", "mlflow.experiment=replay"
    command("replay", *small, "jobs=1", "output_dir=here")
    with ThreadPoolExecutor(1) as aside:
        killing = aside.submit(site.kill_a_busy_worker)
        command("replay", *small, f"cluster={site.address}", "output_dir=there")
        killing.result()
    assert Path("there/timeline.csv").read_bytes() == Path("here/timeline.csv").read_bytes()
    costs = [run.data.metrics["oracle/total_cost"] for run in site.runs("replay")]
    assert costs == [metrics("here")["oracle/total_cost"]] * 2


def test_a_sweep_gives_the_local_results_though_a_job_fails_and_a_worker_is_killed(site, command):
    from mlflow import MlflowClient

    sweep = "-m", "model=last_value", "data.days=4", "horizon=6,1,0"
    command("train", *sweep, "mlflow.experiment=local", "output_dir=here", status=2)

    def a_job_is_under_way():
        return any(run.info.status == "RUNNING" and "vnfcast.job" in run.data.tags for run in site.runs("sweep"))

    with ThreadPoolExecutor(1) as aside:
        killing = aside.submit(site.kill_a_busy_worker, a_job_is_under_way)
        there = f"cluster={site.address}", "mlflow.experiment=sweep", "output_dir=there, é"
        assert "Failed: job 2 (horizon=0). horizon=0 is not allowed" in command("train", *sweep, *there, status=2)
        killing.result()
    for name in ("0/forecast.csv", "0/backtest.csv", "1/forecast.csv", "1/metrics.json"):
        assert Path("there, é", name).read_bytes() == Path("here", name).read_bytes()
    (parent,) = (run for run in site.runs("sweep") if "vnfcast.sweep" in run.data.tags)
    table = pd.read_csv(MlflowClient(site.uri).download_artifacts(parent.info.run_id, "sweep.csv", "."))
    wapes = [json.loads(Path(f"here/{job}/metrics.json").read_text())["wape"] for job in (0, 1)]
    assert table["wape"].dropna().tolist() == pytest.approx(sorted(wapes))
    assert "RUNNING" not in {run.info.status for run in site.runs("sweep")}


def test_a_sweep_gives_up_on_a_cluster_without_workers_and_keeps_what_has_finished(site, command, monkeypatch):
    def kill_all_after_a_job():
        wait_for(lambda: any(run.info.status == "FINISHED" for run in site.runs("alone")))
        wait_for(lambda: sum("vnfcast.job" in run.data.tags for run in site.runs("alone")) > 2)
        while site.workers:
            site.workers.popitem()[1].kill()

    monkeypatch.setattr(cluster, "PATIENCE", 2)
    sweep = "-m", "model=last_value", "data.days=4", "seed=range(8)", "mlflow.experiment=alone", "output_dir=out"
    with ThreadPoolExecutor(1) as aside:
        killing = aside.submit(kill_all_after_a_job)
        printed = command("train", *sweep, f"cluster={site.address}", status=2)
        killing.result()
    assert "has no worker left" in printed and "had no worker for 2 s" in printed
    assert "Best first" in printed and "It did not finish" in printed
    assert list(Path("out").glob("*/metrics.json"))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.2)
    with pytest.raises(CommandError, match="No Dask scheduler"), cluster.connected(f"tcp://127.0.0.1:{free_port()}"):
        pass


@pytest.mark.parametrize("flags", [(), ("-m",)])
def test_without_the_extra_the_error_names_it(command, monkeypatch, flags):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install distributed" in command("train", *flags, f"cluster=tcp://127.0.0.1:{free_port()}", status=2)
