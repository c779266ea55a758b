"""Processes that a test starts, and ends."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]


@contextmanager
def python(*arguments, log, **options):
    """A Python process in a group of its own, which is ended with all its children."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path]), "OMP_NUM_THREADS": "1"}
    with Path(log).open("w") as output:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], env=environment | options.pop("env", {}), stdout=output,
            stderr=output, start_new_session=True, **options,
        )  # fmt: skip
    try:
        yield process
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition, seconds=120):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def files_of(folder):
    """The content of each file that is not hidden."""
    paths = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    return {path.as_posix(): Path(folder, path).read_bytes() for path in paths if not str(path).startswith(".")}
