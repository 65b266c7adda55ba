"""The Dask cluster that values the partitions: a running one, or one started here on loopback."""

import concurrent.futures
import contextlib
import functools
import logging
import os
import pickle
import queue
import ssl
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, Security
from distributed.client import FutureCancelledError
from distributed.comm.core import FatalCommClosedError

from thiele.flows import LOOPBACK, tuning
from thiele.flows.interrupts import shield_children
from thiele.tasks.identity import IDENTITY
from thiele.tasks.mapping import Answer, Part
from thiele.tasks.problems import CloseFailed
from thiele.tasks.secrets import redacted

PATIENCE = 60.0
"""Seconds to wait for a worker while there is none, unless THIELE_WORKER_WAIT says otherwise."""

_DIAL = 10.0  # seconds in which a scheduler must first answer
_LOOK = 2.0  # seconds between two looks at the cluster while nothing comes back
_SETTINGS = {
    **tuning.DASK,
    **{f"distributed.nanny.pre-spawn-environ.{name}": limit for name, limit in tuning.MALLOC.items()},
    "distributed.admin.large-graph-warning-threshold": "1GB",
}
_TLS = "distributed.comm.tls"
_Value = TypeVar("_Value")


def _guarded() -> Callable[[Mapping[str, str], bytes], Any]:
    """A nested function travels as code, and so runs on a worker with any Thiele or none."""

    def guarded(expected: Mapping[str, str], call: bytes) -> Any:
        """The worker's address and identity if that is another, else None; and the pickled call's result."""
        from distributed import get_worker

        try:
            from thiele.tasks.identity import IDENTITY as found
        except ImportError:
            found = {}
        if found != expected:
            return (get_worker().address, found), None
        return None, pickle.loads(call)()

    return guarded


def _refusal(worker: str, found: Mapping[str, str]) -> CloseFailed:
    differences = [
        f"{name} {found.get(name, 'none')[:16]} where this close has {own[:16]}"
        for name, own in IDENTITY.items()
        if found.get(name) != own
    ]
    has = f"it has {', and '.join(differences)}" if found else "it has no Thiele, or one that is too old"
    return CloseFailed(f"The Dask worker {worker} is refused: {has}. Install the same on it, and restart it.")


def _patience() -> float:
    text = os.environ.get("THIELE_WORKER_WAIT", str(PATIENCE))
    try:
        return float(text)
    except ValueError:
        raise CloseFailed(f"THIELE_WORKER_WAIT is {text!r}. Set it to a number of seconds.") from None


class Cluster:
    """Starts in the background on entering the `with` block, while the close reads its input."""

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        self._workers = workers or CPU_COUNT
        self._scheduler = scheduler
        self._patience = _patience()
        self._timeout = float(
            dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        )
        self._resources = contextlib.ExitStack()
        self._client: concurrent.futures.Future[Client] = concurrent.futures.Future()
        self.seen: set[str] = set()  # the workers

    def __enter__(self) -> "Cluster":
        self._resources.enter_context(dask.config.set(_SETTINGS))
        self._resources.enter_context(_quiet("distributed", "tornado.application", "asyncio"))
        threading.Thread(target=self._start, name="cluster", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._scheduler:  # processes that are starting must be stopped; a dialling tone need not
            concurrent.futures.wait([self._client])
        self._resources.close()

    def _start(self) -> None:
        try:
            client = self._connect(self._scheduler) if self._scheduler else self._start_here()
            self._resources.callback(_hang_up, client)
            self._client.set_result(client)
        except BaseException as error:
            self._client.set_exception(error)

    def _start_here(self) -> Client:
        shield_children()
        cluster = LocalCluster(
            n_workers=self._workers,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            silence_logs=logging.CRITICAL,  # what a worker raises reaches the close, which logs it
            preload=["thiele.flows.preload", *dask.config.get("distributed.worker.preload")],
            security=Security() if dask.config.get("distributed.comm.require-encryption") else None,
        )
        return Client(self._resources.enter_context(cluster), set_as_default=False)

    def _connect(self, address: str) -> Client:
        secure = address.startswith("tls://")
        if secure and not all(dask.config.get(f"{_TLS}.{key}", None) for key in ("ca-file", "client.cert")):
            raise CloseFailed(
                f"{address} needs a certificate. Set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, and the same with "
                "CLIENT__CERT and CLIENT__KEY at the end."
            )
        try:
            return Client(address, set_as_default=False, timeout=min(self._timeout, _DIAL))
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            cause: BaseException | None = error
            while cause and not isinstance(cause, ssl.SSLError | FatalCommClosedError):
                cause = cause.__cause__
            hint = (
                "Check the address, that it is running, and that it trusts this client's certificate."
                if secure
                else "Check the address and that it is running. If it uses TLS, begin the address with tls://."
            )
            found = (
                f"TLS with {address} failed ({cause})" if cause else f"No Dask scheduler answers at {address}"
            )
            raise CloseFailed(redacted(f"{found}. {hint}")) from error

    @property
    def client(self) -> Client:
        return self._client.result()

    def check(self, *, wait: bool = False) -> None:
        """Raises if the cluster has failed to start."""
        if wait or self._client.done():
            self._client.result()

    def _lost(self) -> CloseFailed:
        return CloseFailed(f"The Dask scheduler {self._scheduler or 'of this close'} no longer answers.")

    def _present(self) -> list[str]:
        client: Any = self.client
        try:
            workers = list(client.sync(client.scheduler.ncores, callback_timeout=self._timeout))
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler
            raise self._lost() from None
        self.seen.update(workers)
        return workers

    def map(
        self, work: Callable[[Part], Answer], partitions: Sequence[Part]
    ) -> Generator[tuple[Part, Answer], None, None]:
        """One Dask task for each partition. Dask repeats those of a worker that dies; any other failure
        cancels the rest. Each task first checks its worker, which may have joined late."""
        client, guarded, run = self.client, _guarded(), uuid.uuid4().hex
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        pending: dict[Future[Any], Part] = {}
        try:
            self._present()
            for partition in partitions:
                call = pickle.dumps(functools.partial(work, partition))
                key = (f"value-{run}", partition.number)
                future = client.submit(guarded, IDENTITY, call, key=key, priority=-partition.number)
                pending[future] = partition
                future.add_done_callback(finished.put)
            while pending:
                future = self._await(lambda: finished.get(timeout=_LOOK), queue.Empty)
                outcome = self._outcome(future)
                yield pending.pop(future), outcome
                future.release()
            self._present()
        finally:
            for future in pending:  # Dask drops a task that no client wants
                future.release()

    def _await(self, attempt: Callable[[], _Value], *timeouts: type[Exception]) -> _Value:
        """Try again and again, while the scheduler answers and has had a worker lately."""
        last_seen = time.monotonic()
        while True:
            with contextlib.suppress(*timeouts):
                return attempt()
            if self._present():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self._patience:
                raise CloseFailed(
                    f"The Dask cluster has had no worker for {self._patience:g} seconds. Start one, or set "
                    "THIELE_WORKER_WAIT to the seconds to wait."
                )

    def _outcome(self, future: "Future[Any]") -> Any:
        """A result that its worker takes to the grave is computed again, which may take long."""
        try:
            stranger, outcome = (
                future.result()
                if future.status == "error"
                else self._await(lambda: future.result(self._timeout), TimeoutError)
            )
        except KilledWorker as error:
            message = "Workers died again and again on one partition. Look at their memory and logs."
            raise CloseFailed(message) from error
        except (FutureCancelledError, concurrent.futures.CancelledError):
            raise self._lost() from None
        except OSError:
            if future.status == "error":  # the task's own, and not that of the connection
                raise
            raise self._lost() from None
        if stranger:
            raise _refusal(*stranger)
        return outcome


def _hang_up(client: Client) -> None:
    with contextlib.suppress(TimeoutError, OSError):
        client.close(timeout=_LOOK)


@contextlib.contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Dask logs tracebacks for the failures that the close puts in its own words."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
