"""The lasting stack on loopback: Prefect and Dask as processes, with their ports and settings."""

import contextlib
import os
import socket
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import locket

from thiele.flows import LOOPBACK, tuning
from thiele.flows.supervisor import Supervisor
from thiele.tasks.problems import CloseFailed


@dataclass(frozen=True, kw_only=True)
class Stack:
    folder: Path
    workers: int
    prefect_port: int
    scheduler_port: int
    dashboard_port: int

    @property
    def ui(self) -> str:
        return f"http://{LOOPBACK}:{self.prefect_port}"

    @property
    def api(self) -> str:
        return f"{self.ui}/api"

    @property
    def protocol(self) -> str:
        from distributed.security import Security

        return "tls" if Security().require_encryption else "tcp"

    @property
    def scheduler(self) -> str:
        return f"{self.protocol}://{LOOPBACK}:{self.scheduler_port}"

    @property
    def dashboard(self) -> str:
        import dask

        scheme = "https" if dask.config.get("distributed.scheduler.dashboard.tls.cert", None) else "http"
        return f"{scheme}://{LOOPBACK}:{self.dashboard_port}/status"

    @property
    def logs(self) -> Path:
        return self.folder / "logs"


def _check_ports(stack: Stack) -> None:
    """Dask would move its dashboard in silence, and another Prefect server would pass for ours."""
    ports = {"prefect": stack.prefect_port, "scheduler": stack.scheduler_port}
    with contextlib.ExitStack() as held:
        for name, port in (ports | {"dashboard": stack.dashboard_port}).items():
            try:
                held.enter_context(socket.create_server((LOOPBACK, port)))
            except OSError as error:
                raise CloseFailed(
                    f"Port {port} is taken or not allowed. Stop what uses it, or choose another with "
                    f"--{name}-port."
                ) from error


@contextlib.contextmanager
def _own_folder(stack: Stack) -> Iterator[None]:
    stack.folder.mkdir(0o700, parents=True, exist_ok=True)
    stack.logs.mkdir(exist_ok=True)
    lock = locket.lock_file(str(stack.folder / "lock"), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise CloseFailed(f"A stack is running in {stack.folder}. Stop it, or name another folder.") from None
    try:
        yield
    finally:
        lock.release()


def _set_environment(stack: Stack) -> None:
    """For this process, which has not imported Prefect yet, and for the parts and the closes they run."""
    from thiele.flows.run import keep_prefect_local

    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "INFO")
    keep_prefect_local()
    for name in ("PREFECT_PROFILE", "PREFECT_PROFILES_PATH", "PREFECT_API_KEY"):  # of another server
        os.environ.pop(name, None)
    names = ("PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING")
    for secret in [secret for name in names if (secret := os.environ.pop(name, ""))][:1]:
        os.environ.update(dict.fromkeys(names, secret))
    for name, text in os.environ.items():  # a deployment's run starts in another folder
        if name.startswith("DASK_DISTRIBUTED__COMM__TLS__") and os.path.isfile(text):  # noqa: PTH113 (never raises)
            os.environ[name] = str(Path(text).absolute())
    os.environ |= {
        "DASK_SCHEDULER_ADDRESS": stack.scheduler,
        "PREFECT_API_URL": stack.api,
        "PREFECT_HOME": str(stack.folder / "prefect"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        # Whoever reaches the API can have the worker run a command, so other sites' pages must not.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": stack.ui,
        "PREFECT_SERVER_API_CSRF_PROTECTION_ENABLED": "true",
        # Runs are made in advance, so that one that falls due while the stack is off starts late.
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_SCHEDULED_TIME": "P300D",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(stack.folder / "ui"),
        "PYTHONIOENCODING": "utf-8",  # of the logs, whatever the locale
        "PYTHONUNBUFFERED": "1",
    }
    for name, text in tuning.environment().items():
        os.environ.setdefault(name, text)


def _listens(port: int) -> bool:
    with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
        return True
    return False


def _start(stack: Stack, supervisor: Supervisor, close_file: str, out: str) -> dict[str, Any]:
    """The Prefect worker comes last, since it starts any close that is overdue."""
    server = supervisor.start(
        "Prefect server", "prefect", "server", "start", f"--host={LOOPBACK}", f"--port={stack.prefect_port}"
    )
    loopback = (f"--host={LOOPBACK}", f"--protocol={stack.protocol}")
    scheduler = supervisor.start(
        "Dask scheduler",
        *("dask", "scheduler", *loopback, f"--port={stack.scheduler_port}"),
        f"--dashboard-address={LOOPBACK}:{stack.dashboard_port}",
    )
    workers = supervisor.start(
        "Dask worker group",
        *("dask", "worker", stack.scheduler, *loopback, f"--nworkers={stack.workers}", "--nthreads=1"),
        *("--no-dashboard", f"--dashboard-address={LOOPBACK}:0", "--preload=thiele.flows.preload"),
        f"--local-directory={stack.folder / 'dask'}",
    )
    from distributed import Client
    from prefect.client.orchestration import get_client

    from thiele.flows import deployment

    supervisor.wait_for(scheduler, lambda: _listens(stack.dashboard_port))
    try:
        client = Client(stack.scheduler, set_as_default=False)
    except Exception as error:
        raise scheduler.failure(f"cannot be reached with this environment's settings ({error})") from None
    with client:
        supervisor.wait_for(workers, lambda: len(client.nthreads()) >= stack.workers)
    supervisor.wait_for(server, lambda: _listens(stack.prefect_port))
    parameters = deployment.register(close_file, out)
    with get_client(sync_client=True) as prefect:
        deployment.end_abandoned_runs(prefect)
    name = f"stack-{uuid.uuid4().hex[:8]}"
    worker = supervisor.start(
        "Prefect worker",
        *("prefect", "worker", "start", f"--pool={deployment.POOL}", "--type=process", f"--name={name}"),
        *("--limit=1", "--install-policy=never"),
        children_first=True,
    )
    with get_client(sync_client=True) as prefect:
        workers_of = prefect.read_workers_for_work_pool
        supervisor.wait_for(worker, lambda: name in [known.name for known in workers_of(deployment.POOL)])
    return parameters


@contextlib.contextmanager
def running(stack: Stack, close_file: str, out: str) -> Iterator[tuple[Supervisor, dict[str, Any]]]:
    """The stack with every part ready, and its deployment's parameters: on the first start, those given."""
    with _own_folder(stack):
        _check_ports(stack)
        _set_environment(stack)
        with Supervisor(stack.logs) as supervisor:
            yield supervisor, _start(stack, supervisor, close_file, out)
