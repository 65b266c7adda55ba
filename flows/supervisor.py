"""Starts processes, watches them, and stops them in order.

Run as a module, this is the sweeper: it outlives a command that is killed outright, and stops the parts.
"""

import contextlib
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from thiele.tasks.problems import CloseFailed
from thiele.tasks.secrets import redacted

START_SECONDS = 300
STOP_SECONDS = 30  # for each part
DEATHS, DEATHS_SECONDS = 3, 600
"""A part is started again until it has died this often within this time."""

_PYTHON = [sys.executable, "-P", "-m"]  # -P: a user's dask.py or prefect.py is not imported
# Ctrl-C reaches the command alone, which keeps the order
_APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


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


if __name__ == "__main__":
    _sweep()
