"""How far a close has come: its log, its timings, and the status that others watch."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import TypeAlias

from thiele.tasks.folder import ResultFolder
from thiele.tasks.secrets import redacted
from thiele.tasks.status import Status, now

Watcher: TypeAlias = Callable[[str, int, int | None], object]
"""Is told the stage, the rows done in it, and the rows to do if that is known."""


class Progress:
    def __init__(self, status: Status, folder: ResultFolder, rows: Callable[[], int]) -> None:
        self.watchers: list[Watcher] = []
        self.seconds: dict[str, float] = {}
        self.lines: list[str] = []
        self._status, self._folder, self._rows = status, folder, rows
        self._started = time.perf_counter()

    def log(self, line: str) -> None:
        self.lines.append(f"{now()} {redacted(line)}\n")

    @property
    def text(self) -> str:
        return "".join(self.lines)

    def advance(self, done: int, total: int | None, *, unworked: int = 0) -> None:
        """`unworked` rows of those done took no time. What follows the valuation takes about as long as
        reading the policies did."""
        status = self._status
        status.done, status.total = done, total
        if status.stage in ("value", "check") and total and done > unworked:
            pace = (time.perf_counter() - self._started) / (done - unworked)
            status.seconds_left = round(pace * (total - done) + self.seconds["ingest"], 1)
        elif status.stage == "analyse":  # it takes an unknown number of rounds
            status.seconds_left = None
        elif "value" in self.seconds:
            since = sum(self.seconds.get(stage, 0.0) for stage in ("reduce", "report"))
            status.seconds_left = round(max(self.seconds["ingest"] - since, 0.0), 1)
        for watcher in self.watchers:
            watcher(status.stage, done, total)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._folder.lease.check()
        self._status.stage, self._started = name, time.perf_counter()
        self.log(f"{name}: started")
        self._folder.keep_log(self.text)
        self.advance(0, self._rows() or None)
        yield
        seconds = self.seconds[name] = round(time.perf_counter() - self._started, 3)
        self.advance(self._rows(), self._rows(), unworked=self._rows())
        self.log(f"{name}: done, {self._rows():,} rows in {seconds:.1f} s")
