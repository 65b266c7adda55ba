"""The Prefect flow of a close. Its stages are Prefect tasks; the partitions are Dask tasks.

Prefect is told names, times and totals. The close itself, and any message that could quote a policy, stay in
this process. The figures do not depend on Prefect, so a close that has begun goes on if the server stops.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Sequence

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.settings import PREFECT_API_URL

from thiele.flows.artifacts import Artifacts
from thiele.flows.cluster import Cluster
from thiele.flows.prefect_server import prefect_server
from thiele.tasks.close import Close
from thiele.tasks.mapping import Answer, Part
from thiele.tasks.problems import BadInput, CloseFailed, InputProblem, counted, is_full_disk, message_of
from thiele.tasks.report.headline import warnings
from thiele.tasks.secrets import redacted


def without_policies(error: Exception, close: Close) -> BadInput | CloseFailed:
    """The failure as Prefect may see it. Only faults of the close file or of the folder are quoted."""
    failure: BadInput | CloseFailed
    if isinstance(error, BadInput):
        folder = str(close.folder.path)
        problems = [
            p for p in error.problems if p.key is not None or p.file in (folder, close.status.close_file)
        ]
        if hidden := error.total - len(problems):
            found, fix = f"{counted(hidden, 'fault')} in the data", "They are listed in rejects.csv there."
            problems.append(InputProblem(file=str(close.folder.failed), found=found, fix=fix))
        failure = BadInput(problems)
    elif isinstance(error, CloseFailed) or is_full_disk(error):
        failure = CloseFailed(message_of(error))
    else:
        failure = CloseFailed(f"The close met a {type(error).__name__}; see {close.folder.failed}.")
    for note in getattr(error, "__notes__", []):
        failure.add_note(note)
    return failure


class _Run:
    def __init__(self, close: Close, cluster: Cluster, announce: Callable[[str], None]) -> None:
        self._close, self._cluster, self._announce = close, cluster, announce
        self._stages = deque(close.stages(self._map).items())
        self._failure: Exception | None = None
        self.begun = False

    def _link(self, name: str, title: str, address: str | None) -> None:
        if address and name not in self._close.status.links:
            address = redacted(address)
            self._close.status.links = self._close.status.links | {name: address}
            self._announce(f"{title}: {address}")

    def _map(
        self, work: Callable[[Part], Answer], partitions: Sequence[Part]
    ) -> Generator[tuple[Part, Answer], None, None]:
        self._link("dask", "Dask dashboard", self._cluster.client.dashboard_link)
        yield from self._cluster.map(work, partitions)
        self._close.settings["workers"] = len(self._cluster.seen)

    def _next_stage(self) -> None:
        try:
            self._stages.popleft()[1]()
        except Exception as error:
            self._failure = error
            self._stages.clear()

    def as_tasks(self, *, lasting: bool) -> None:
        """Within a flow run. `lasting` says whether its server has a page to link to."""
        close = self._close
        self.begun = True
        close.settings["prefect_flow_run"] = str(flow_run.id)
        self._link("prefect", "Prefect", flow_run.ui_url if lasting else None)
        close.progress.watchers.append(lambda *_: self._cluster.check())

        artifacts = Artifacts(close)

        def stage() -> None:
            valuing = self._stages[0][0] == "value"
            with artifacts.progress() if valuing else contextlib.nullcontext():
                self._next_stage()
            if valuing:
                artifacts.rejects()
            if self._failure:
                raise without_policies(self._failure, close)
            seconds = close.progress.seconds[close.status.stage]
            get_run_logger().info("Done: %s in %.1f s", counted(close.read, "row"), seconds)

        while self._stages:
            name = self._stages[0][0]
            task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(stage)()
        artifacts.headline()
        for warning in warnings(close.summary):
            get_run_logger().warning("%s", warning)

    def finish(self, interference: Exception | None) -> None:
        """Raise the close's own failure. If it was Prefect that failed, run what is left without it."""
        if interference and not self._failure:
            note = f"Prefect stopped answering ({type(interference).__name__}), so its record is incomplete."
            self._close.progress.log(note)
            self._announce(f"{note} The close is not affected.")
        while self._stages:
            self._next_stage()
        if self._failure:
            raise self._failure


def run_flow(
    close: Close, workers: int | None, scheduler: str | None, announce: Callable[[str], None]
) -> None:
    """Run the stages of an opened close; `announce` is told where it can be watched."""
    close.settings["mode"] = "scheduler" if scheduler else "local"
    with contextlib.ExitStack() as resources:
        cluster = resources.enter_context(Cluster(workers, scheduler))
        run = _Run(close, cluster, announce)
        enclosed = FlowRunContext.get() is not None
        if scheduler and not (enclosed or PREFECT_API_URL.value()):  # before the slow start of a server
            cluster.check(wait=True)
        lasting = enclosed or resources.enter_context(prefect_server())

        @flow(name="thiele-close", flow_run_name=f"close-{close.status.valuation_date}", persist_result=False)
        def close_flow(close_file: str, out: str) -> None:
            run.as_tasks(lasting=lasting)

        interference = None
        try:
            if enclosed:
                run.as_tasks(lasting=lasting)
            else:
                close_flow(close.status.close_file, str(close.folder.path))
        except Exception as error:
            if not run.begun:
                raise
            interference = error
        run.finish(interference)
