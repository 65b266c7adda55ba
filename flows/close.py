"""The Prefect flow of a close. Its stages are Prefect tasks; the partitions are Dask tasks.

Prefect is told names, times and totals. The close itself, and any message that could quote a policy, stay in
this process.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import cast
from uuid import UUID

from prefect import flow, get_run_logger, settings, task
from prefect.artifacts import create_progress_artifact, create_table_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.runtime import flow_run

from thiele.flows.cluster import Cluster
from thiele.tasks.close import Close
from thiele.tasks.problems import BadInput, CloseFailed, counted
from thiele.tasks.report.headline import headline


class StageFailed(Exception):
    """What Prefect is told of a failure."""


@contextlib.contextmanager
def _prefect_server() -> Iterator[None]:
    """The server that Prefect is set to use or, without one, its temporary server on loopback."""
    private = {
        settings.PREFECT_SERVER_ALLOW_EPHEMERAL_MODE: True,
        settings.PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: 300,
        settings.PREFECT_SERVER_ANALYTICS_ENABLED: False,
        settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False,
    }
    with settings.temporary_settings(private):
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                message = (
                    f"No Prefect server answers at {client.api_url}. Start it, or unset PREFECT_API_URL."
                )
                raise CloseFailed(message) from error
        yield


def run_flow(
    close: Close, workers: int | None, scheduler: str | None, announce: Callable[[str], None]
) -> None:
    """Run the stages of an opened close; `announce` is told where it can be watched."""
    failures: list[Exception] = []

    def stage(name: str, step: Callable[[], None]) -> None:
        @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        def run() -> None:
            try:
                step()
            except Exception as error:
                failures.append(error)
            if failures:
                cause = (
                    counted(failures[0].total, "fault") if isinstance(failures[0], BadInput) else "an error"
                )
                raise StageFailed(f"{name} ended with {cause}; see {close.folder.failed}")
            get_run_logger().info("%s done: %s rows", name, close.read)

        run()

    def value() -> None:
        announce(f"Dask dashboard: {cluster.client.dashboard_link}")
        bar = cast(UUID, create_progress_artifact(0.0, description="Policies valued"))
        close.watchers.append(lambda _, done, total: update_progress_artifact(bar, 100 * done / (total or 1)))
        try:
            close.value(cluster.map)
        finally:
            close.watchers.pop()
        close.settings["workers"] = len(cluster.client.nthreads())

    def report() -> None:
        close.report()
        create_table_artifact([{"figure": name, "value": value} for name, value in headline(close.summary)])

    @flow(name="thiele-close", persist_result=False)
    def close_flow(close_file: str, out: str) -> None:
        close.settings |= {
            "mode": "scheduler" if scheduler else "local",
            "prefect_flow_run": str(flow_run.id),
        }
        steps = {"ingest": close.ingest, "partition": close.partition, "value": value, "reduce": close.reduce}
        for name, step in (steps | {"report": report}).items():
            stage(name, step)

    with Cluster(workers, scheduler) as cluster, _prefect_server(), contextlib.suppress(StageFailed):
        close_flow(str(close.path), str(close.folder.path))
    if failures:
        raise failures[0]
