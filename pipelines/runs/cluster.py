"""Connect to a Dask cluster, and use it as joblib's back end."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from time import monotonic
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from joblib import parallel_config
from joblib.parallel import AutoBatchingMixin, ParallelBackendBase, SequentialBackend

from pipelines import terminal
from pipelines.errors import CommandError

if TYPE_CHECKING:
    from distributed import Client, Future

PATIENCE = 30  # seconds to wait for the scheduler, and for a worker whenever there is none


@contextmanager
def connected(address: str) -> Iterator["Client"]:
    """Yield a client of the scheduler at this address, once it has a worker.

    Raises:
        CommandError: Dask is missing, the scheduler or all its workers are lost, or a worker has another version.
    """
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise CommandError(f"cluster={address} needs Dask. Install it: pip install distributed.") from None

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # What it logs as errors, it raises as well.
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError):
        raise CommandError(
            f"No Dask scheduler answers at cluster={address}. Start `dask scheduler`, and give its tcp://HOST:PORT."
        ) from None

    try:
        with client:
            _require_workers(client, address)
            with _giving_up_without_workers(client, address):
                yield client
    except KilledWorker:
        raise CommandError(f"A task kept ending workers of the cluster {address}. Give them more memory.") from None
    except (CancelledError, CommClosedError):
        raise CommandError(f"The connection to the cluster {address} was lost. Check the scheduler.") from None


@contextmanager
def as_joblib_backend(address: str | None) -> Iterator[None]:
    """Run each `joblib.Parallel` of the block on the cluster, if there is one and the work needs no shared memory."""
    if address is None:
        yield
        return
    with connected(address) as client, parallel_config(backend=_DaskBackend(client)):
        yield


class _DaskBackend(AutoBatchingMixin, ParallelBackendBase):
    """A joblib back end whose tasks carry their arguments, so that the scheduler can give any to another worker.

    joblib's own Dask back end scatters large arguments, and a worker that dies takes them and their tasks with it.
    """

    supports_retrieve_callback = True
    default_n_jobs = -1

    def __init__(self, client: "Client") -> None:
        super().__init__()
        self._client = client

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        """Return the cluster's number of threads, whatever was asked of this machine."""
        return max(2, sum(self._client.nthreads().values()))  # With 1, joblib would run the tasks here.

    def configure(self, n_jobs: int = 1, parallel: Any = None, **_: Any) -> int:
        """Attach the back end to a `Parallel`, and return how many tasks run at once."""
        self.parallel = parallel
        return self.effective_n_jobs(n_jobs)

    def submit(self, func: Callable[[], Any], callback: Callable[["Future"], None]) -> "Future":
        """Send a batch of tasks to the scheduler."""
        future = self._client.submit(func, key=f"vnfcast-batch-{uuid4().hex}")
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: "Future") -> Any:
        """Return the result of a finished batch."""
        return out.result()

    def get_nested_backend(self) -> tuple[ParallelBackendBase, None]:
        """Run nested loops in sequence. A task that waited for others could hold the last free worker."""
        return SequentialBackend(nesting_level=1), None

    def terminate(self) -> None:
        """Forget the batch sizes of the loop that has ended."""
        self.reset_batch_stats()


@contextmanager
def _giving_up_without_workers(client: "Client", address: str) -> Iterator[None]:
    """Close the client if the cluster has no worker for too long. Dask itself would wait for ever."""
    done = threading.Event()
    given_up = threading.Event()

    def watch() -> None:
        alone_since = None
        while not done.wait(min(1.0, PATIENCE / 4)):
            with suppress(Exception):  # The work itself reports a scheduler that is lost.
                if client.nthreads():
                    alone_since = None
                elif alone_since is None:
                    alone_since = monotonic()
                    terminal.warn(f"The cluster {address} has no worker left. Waiting {PATIENCE} s for one.")
                elif monotonic() - alone_since > PATIENCE:
                    given_up.set()
                    client.close()
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if given_up.is_set():
            remedy = f"Start some: dask worker {address}."
            raise CommandError(f"The cluster {address} had no worker for {PATIENCE} s. {remedy}") from None
        raise
    finally:
        done.set()


def _require_workers(client: "Client", address: str) -> None:
    """Wait for a worker, and refuse a cluster whose workers have another version of vnfcast."""
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError:
        raise CommandError(f"The cluster {address} has no workers. Start some: dask worker {address}.") from None

    ours = version("vnfcast")
    for worker, theirs in client.run(version, "vnfcast", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # One that has just died is no obstacle.
            raise CommandError(f"The worker {worker} does not have vnfcast {ours}. Install it there.")
