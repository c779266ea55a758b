"""A sweep's jobs on a Dask cluster.

Each job gets a process of its own on its worker, because Hydra's state, the working folder and the environment belong
to a whole process. A job that crashes then takes no worker with it.
"""

import importlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
from functools import partial
from pathlib import Path
from uuid import uuid4

from joblib import parallel_config

from pipelines import cluster, terminal
from pipelines.job import attempt_in_sweep
from pipelines.keys import INVOCATION
from pipelines.store import Store
from pipelines.sweep import Job, finish, jobs_in
from pipelines.termination import on_sigterm_interrupt


def run_waiting_jobs(folder: Path) -> None:
    jobs = jobs_in(folder)
    for address in sorted({job.cluster for job in jobs if job.cluster}):
        _run_on(address, [job for job in jobs if job.cluster == address], folder)


def _run_on(address: str, jobs: list[Job], folder: Path) -> None:
    environment = {name: os.environ[name] for name in (INVOCATION, "MLFLOW_TRACKING_URI") if os.environ.get(name)}
    with terminal.calm(), cluster.connected(address) as client:
        from distributed import KilledWorker, as_completed

        for experiment in {job.experiment for job in jobs}:
            Store.open(experiment).sweep_run(jobs[0].command)  # Workers on several machines would each make one.
        supervise = partial(_supervise, working_folder=str(Path.cwd()), environment=environment)
        sent = {client.submit(partial(supervise, job), key=f"{job.command}-job-{uuid4().hex}"): job for job in jobs}
        with terminal.stage(f"Running {len(jobs)} jobs on {address}"):
            for future in as_completed(sent, loop=client.loop):
                try:
                    error = future.result()
                except KilledWorker:
                    error = "Each worker that took it died. Give the workers more memory."
                finish(job := sent[future], error, folder)
                if error is None:
                    terminal.say(f"Job {job.number} has finished.")


def _supervise(job: Job, working_folder: str, environment: dict[str, str]) -> str | None:
    """On a worker: run the job, and return its error."""
    if not (shared := Path(working_folder).is_dir()) and "MLFLOW_TRACKING_URI" not in environment:
        return f"The worker has no folder {working_folder}. Share it, or set MLFLOW_TRACKING_URI to a server."
    try:
        with tempfile.TemporaryDirectory(prefix="vnfcast") as scratch:
            job.save(Path(scratch))
            with subprocess.Popen(
                [sys.executable, "-m", __name__, scratch], cwd=working_folder if shared else None,
                env={"MLFLOW_DISABLE_TELEMETRY": "true"} | os.environ | environment, stdin=subprocess.PIPE,
            ) as process:  # fmt: skip
                status = process.wait()
            if status:
                return f"Its process ended with status {status}. See the worker's log."
            return jobs_in(Path(scratch))[0].error
    except OSError as error:
        return f"The worker cannot start it ({error.strerror}). Check the worker's free space."


def _main(folder: Path) -> None:
    """In the job's process."""
    (job,) = jobs_in(folder)
    config = job.make_current()
    config.cluster = None
    work = importlib.import_module(f"pipelines.{job.command}").main
    # The job holds one of the worker's threads, so it starts no pool.
    with on_sigterm_interrupt(), parallel_config(backend="sequential"):
        threading.Thread(target=_end_with_worker, daemon=True).start()
        finish(job, attempt_in_sweep(job.command, work, config), folder)


def _end_with_worker() -> None:
    """The pipe closes when the worker dies. The scheduler then gives the job to another."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
