"""The Dask cluster that values the partitions: a running one, or one started here on loopback."""

import concurrent.futures
import contextlib
import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster

from thiele.tasks.partition import Partition
from thiele.tasks.problems import CloseFailed
from thiele.tasks.value import Outcome

LOOPBACK = "127.0.0.1"
PATIENCE = 60
"""Seconds to wait for a running cluster's first worker."""


class Cluster:
    """Starts in the background on entering the `with` block, while the close reads its input."""

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        self._workers = workers or CPU_COUNT
        self._scheduler = scheduler
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> "Cluster":
        self._resources.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"})
        )
        self._starter = concurrent.futures.ThreadPoolExecutor(1)
        self._client = self._starter.submit(self._connect)
        return self

    def __exit__(self, *_: object) -> None:
        self._starter.shutdown()
        self._resources.close()

    def _connect(self) -> Client:
        if self._scheduler:
            try:
                client = Client(self._scheduler, set_as_default=False)
            except (OSError, ValueError) as error:
                message = (
                    f"No Dask scheduler answers at {self._scheduler}. Check the address, and that it is "
                    "running."
                )
                raise CloseFailed(message) from error
        else:
            cluster = LocalCluster(
                n_workers=self._workers,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                silence_logs=logging.CRITICAL,  # what a worker raises reaches the close, which logs it
                preload=["thiele.tasks.value"],
            )
            client = Client(self._resources.enter_context(cluster), set_as_default=False)
        self._resources.callback(client.close)
        return client

    @property
    def client(self) -> Client:
        return self._client.result()

    def map(self, work: Callable[[Partition], Outcome], partitions: Sequence[Partition]) -> Iterator[Outcome]:
        """One Dask task for each partition. The first that fails cancels the rest."""
        client = self.client
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise CloseFailed(
                f"The Dask cluster has had no worker for {PATIENCE} seconds. Start one."
            ) from None
        run = partitions[0].folder.parent.name if partitions else ""
        pending = deque(client.submit(work, p, key=("value", run, p.number), pure=False) for p in partitions)
        try:
            while pending:
                yield pending.popleft().result()
        except KilledWorker as error:
            raise CloseFailed(
                "Workers died again and again on one partition. Look at their memory and logs."
            ) from error
        finally:
            client.cancel(list(pending))
