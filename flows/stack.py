"""The lasting stack on loopback: starts Prefect and Dask as processes, watches them, and stops them.

Run as a module, this is the sweeper: it outlives a command that is killed outright, and stops the parts.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import locket
import psutil

from thiele.flows import tuning
from thiele.tasks.problems import CloseFailed
from thiele.tasks.secrets import redacted

HOST = "127.0.0.1"
START_SECONDS = 300
STOP_SECONDS = 30  # for each part
DEATHS, DEATHS_SECONDS = 3, 600
"""A part is started again until it has died this often within this time."""

_PYTHON = [sys.executable, "-P", "-m"]  # -P: a user's dask.py or prefect.py is not imported
_APART: dict[str, Any] = {
    "start_new_session": True
}  # Ctrl-C reaches the command alone, which keeps the order
if sys.platform == "win32":
    _APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


@dataclass(frozen=True, kw_only=True)
class Stack:
    folder: Path
    workers: int
    prefect_port: int
    scheduler_port: int
    dashboard_port: int

    @property
    def ui(self) -> str:
        return f"http://{HOST}:{self.prefect_port}"

    @property
    def api(self) -> str:
        return f"{self.ui}/api"

    @property
    def protocol(self) -> str:
        from distributed.security import Security

        return "tls" if Security().require_encryption else "tcp"

    @property
    def scheduler(self) -> str:
        return f"{self.protocol}://{HOST}:{self.scheduler_port}"

    @property
    def dashboard(self) -> str:
        import dask

        scheme = "https" if dask.config.get("distributed.scheduler.dashboard.tls.cert", None) else "http"
        return f"{scheme}://{HOST}:{self.dashboard_port}/status"

    @property
    def logs(self) -> Path:
        return self.folder / "logs"


def _alive(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    alive = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


def _descendants(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += process.children(recursive=True)
    return found


def _stop(family: list[psutil.Process]) -> None:
    """Ask the eldest to stop, which stop their children; then any that are left; in the end, kill."""
    family = _alive([*family, *_descendants(_alive(family))])
    asked: set[psutil.Process] = set()
    deadline = time.monotonic() + STOP_SECONDS
    while family := _alive(family):
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                if time.monotonic() > deadline:
                    process.kill()
                elif process not in asked and process.parent() not in family:
                    asked.add(process)
                    process.terminate()
        time.sleep(0.1)


class _Register:
    """Processes by rank, with those that a death has orphaned. The highest rank is stopped first."""

    def __init__(self) -> None:
        self._ranks: dict[int, list[psutil.Process]] = {}

    def add(self, rank: int, process: psutil.Process) -> bool:
        """Whether it is new."""
        known = self._ranks.get(rank, [])
        if new := process not in known:
            self._ranks[rank] = [*_alive(known), process]
        return new

    def stop(self) -> None:
        for rank in sorted(self._ranks, reverse=True):
            _stop(self._ranks[rank])


def _sweep() -> None:
    """Read lines of a rank and a process id. When the command's end closes, stop those processes."""
    register = _Register()
    for line in sys.stdin:
        rank, pid = map(int, line.split())
        with contextlib.suppress(psutil.NoSuchProcess):
            register.add(rank, psutil.Process(pid))
    register.stop()


@dataclass
class _Part:
    name: str
    command: list[str]
    log: Path
    children_first: bool
    process: psutil.Popen = field(init=False)
    deaths: list[float] = field(default_factory=list)

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = psutil.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **_APART
            )

    def failure(self, what: str) -> CloseFailed:
        lines = self.log.read_text("utf-8", errors="replace").strip().splitlines()[-5:]
        return CloseFailed(redacted("\n  ".join([f"The {self.name} {what}. The end of {self.log}:", *lines])))


class Supervisor:
    """Stops the parts in the reverse order of their start, when its `with` block ends or its process does."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._parts: list[_Part] = []
        self._register = _Register()
        self._family: set[psutil.Process] = set()

    def __enter__(self) -> "Supervisor":
        # A script's background job ignores SIGINT, and so would the parts; Prefect's worker stops by it.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self._sweeper = subprocess.Popen(
            [*_PYTHON, __name__], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0, **_APART
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._note_processes()
        self._sweeper.communicate()
        self._register.stop()  # in case the sweeper was killed
        for part in self._parts:
            part.process.wait()

    def _note_processes(self) -> None:
        assert self._sweeper.stdin
        family = set(psutil.Process().children(recursive=True))  # each such look reads all processes
        if family == self._family:
            return
        self._family = family
        for place, part in enumerate(self._parts):
            for process in _alive([part.process, *_descendants([part.process])]):
                rank = 2 * place + (part.children_first and process is not part.process)
                if self._register.add(rank, process):
                    with contextlib.suppress(OSError):
                        self._sweeper.stdin.write(f"{rank} {process.pid}\n".encode())

    def start(self, name: str, *arguments: str, children_first: bool = False) -> _Part:
        """Run a Python module. `children_first` is for one that kills its children as it stops."""
        log = self._logs / f"{name.lower().replace(' ', '-')}.log"
        part = _Part(name, [*_PYTHON, *arguments], log, children_first)
        part.start()
        self._parts.append(part)
        self._note_processes()
        return part

    def _dead(self, pause: float = 0.3) -> list[_Part]:
        time.sleep(pause)
        self._note_processes()
        return [part for part in self._parts if part.process.poll() is not None]

    def wait_for(self, awaited: _Part, ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while True:
            for part in self._dead():
                raise part.failure(f"ended with status {part.process.returncode} as the stack started")
            if ready():
                return
            if time.monotonic() > deadline:
                raise awaited.failure(f"was not ready after {START_SECONDS} seconds")

    def watch(self, announce: Callable[[str], None]) -> None:
        """Start again whatever dies, so that a running close need not. Only an exception ends this."""
        while True:
            for part in self._dead(pause=2.0):  # a look costs processor time that a close could use
                now = time.monotonic()
                part.deaths = [death for death in part.deaths if now - death < DEATHS_SECONDS] + [now]
                if len(part.deaths) >= DEATHS:
                    raise part.failure(f"has died {DEATHS} times, so the stack has stopped")
                announce(
                    f"The {part.name} ended with status {part.process.returncode}; see {part.log}. "
                    "Starting it again."
                )
                part.start()


def _check_ports(stack: Stack) -> None:
    """Dask would move its dashboard in silence, and another Prefect server would pass for ours."""
    ports = {"prefect": stack.prefect_port, "scheduler": stack.scheduler_port}
    with contextlib.ExitStack() as held:
        for name, port in (ports | {"dashboard": stack.dashboard_port}).items():
            try:
                held.enter_context(socket.create_server((HOST, port)))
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
    with contextlib.suppress(OSError), socket.create_connection((HOST, port), timeout=1):
        return True
    return False


def _start(stack: Stack, supervisor: Supervisor, close_file: str, out: str) -> dict[str, Any]:
    """The Prefect worker comes last, since it starts any close that is overdue."""
    server = supervisor.start(
        "Prefect server", "prefect", "server", "start", f"--host={HOST}", f"--port={stack.prefect_port}"
    )
    loopback = (f"--host={HOST}", f"--protocol={stack.protocol}")
    scheduler = supervisor.start(
        "Dask scheduler",
        *("dask", "scheduler", *loopback, f"--port={stack.scheduler_port}"),
        f"--dashboard-address={HOST}:{stack.dashboard_port}",
    )
    workers = supervisor.start(
        "Dask worker group",
        *("dask", "worker", stack.scheduler, *loopback, f"--nworkers={stack.workers}", "--nthreads=1"),
        *("--no-dashboard", f"--dashboard-address={HOST}:0", "--preload=thiele.tasks.value"),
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


if __name__ == "__main__":
    _sweep()
