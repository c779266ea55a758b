"""Run a sweep's jobs on a Dask cluster.

Each job gets a process of its own on its worker, because the working folder and the environment belong to a whole
process. A job that crashes then takes no worker with it.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from uuid import uuid4

from joblib import parallel_config

from pipelines import terminal
from pipelines.credentials import environment_for_workers
from pipelines.runs import cluster
from pipelines.runs.interrupts import on_sigterm_interrupt
from pipelines.runs.store import TRACKING_VARIABLE, Store
from pipelines.settings.keys import Keys
from pipelines.sweeps.jobs import Job, JobOutcome, attempt


def run_on_cluster(address: str, jobs: list[Job]) -> list[Job]:
    """Run jobs on the cluster at this address, and return them as they ended. Each is noted as soon as it has."""
    variables = environment_for_workers()
    if tracking_uri := os.environ.get(TRACKING_VARIABLE):
        variables[TRACKING_VARIABLE] = tracking_uri
    supervise = partial(_supervise_on_worker, str(Path.cwd()), variables)

    with terminal.calm(), cluster.connected(address) as client:
        from distributed import KilledWorker, as_completed

        for experiment in {job.experiment for job in jobs}:  # Workers on several machines would each make a parent run.
            Store.open(experiment).sweep_run(jobs[0].command, jobs[0].position.sweep)
        sent = {client.submit(partial(supervise, job.keys), key=f"{job.command}-{uuid4().hex}"): job for job in jobs}

        ended = []
        with terminal.stage(f"Running {len(jobs)} jobs on {address}"):
            for future in as_completed(sent, loop=client.loop):
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = JobOutcome(error="Each worker that took it died. Give the workers more memory.")
                ended.append(sent[future].finish(outcome))
                if outcome.error is None:
                    terminal.say(f"Job {sent[future].number} has finished.")
    return ended


def _supervise_on_worker(working_folder: str, variables: dict[str, str], keys: Keys | None) -> JobOutcome:
    """Start a job's own process on this worker, wait for it, and return its outcome."""
    is_shared = Path(working_folder).is_dir()
    if not (is_shared or TRACKING_VARIABLE in variables):
        remedy = "Share it, or set MLFLOW_TRACKING_URI to a server."
        return JobOutcome(error=f"The worker has no folder {working_folder}. {remedy}")

    folder = working_folder if is_shared else None
    environment = os.environ | variables

    try:
        with tempfile.TemporaryDirectory(prefix="vnfcast") as scratch:
            note = Path(scratch, "job")
            note.write_bytes(pickle.dumps(keys))
            program = [sys.executable, "-P", "-m", __name__, str(note)]  # -P: the folder may have its own pipelines/
            with subprocess.Popen(program, cwd=folder, env=environment, stdin=subprocess.PIPE) as process:
                status = process.wait()
            if status:
                return JobOutcome(error=f"Its process ended with status {status}. See the worker's log.")
            return pickle.loads(note.read_bytes())
    except OSError as error:
        return JobOutcome(error=f"The worker cannot start it ({error.strerror}). Check the worker's free space.")


def _run_noted_job(note: Path) -> None:
    """Run the job whose keys a note holds, in this process, and write its outcome in their place."""
    keys = pickle.loads(note.read_bytes())
    local_keys = replace(keys, values={**keys.values, "cluster": None})

    # The job holds one of the worker's threads, so it starts no pool.
    with on_sigterm_interrupt(), parallel_config(backend="sequential"):
        threading.Thread(target=_end_with_worker, daemon=True).start()
        note.write_bytes(pickle.dumps(attempt(local_keys)))


def _end_with_worker() -> None:
    """Stop this process when its worker dies and so closes the pipe. The scheduler then gives the job to another."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    _run_noted_job(Path(sys.argv[1]))
