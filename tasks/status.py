"""What a close that is running, or has failed, says of itself."""

import dataclasses
import datetime
import json
import os
import socket
import time
import uuid
from dataclasses import dataclass, field

import psutil

from thiele.tasks.storage import Location, read_whole

STATUS = "status.json"
"""Its name in `.DIR.partial` while the close runs, and in `DIR.failed` when it has failed."""

STAGES = ("ingest", "partition", "value", "analyse", "reduce", "report", "publish")
HEARTBEAT = 2.0
"""Seconds between two writes of a running close's status."""

SILENCE = 30.0
"""Seconds without one after which the close counts as dead."""


def now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="milliseconds")


def _process_start(pid: int) -> float:
    """Since the machine started, which no change of its clock moves."""
    return round(psutil.Process(pid).create_time() - psutil.boot_time(), 1)


@dataclass
class Status:
    """Times are ISO 8601 with their offset."""

    close_file: str
    company: str | None = None
    valuation_date: str | None = None
    stage: str = "start"  # then one of STAGES, or `check` in place of `value` once the close is sure to fail
    done: int = 0  # rows, in this stage
    total: int | None = None
    seconds_left: float | None = None  # of the close, known once some partitions are valued
    links: dict[str, str] = field(default_factory=dict)  # to the `prefect` run and the `dask` dashboard
    cause: str | None = None  # of the failure; it may quote a policy
    started: str = field(default_factory=now)
    updated: str = field(default_factory=now)
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    process_start: float = field(default_factory=lambda: _process_start(os.getpid()))
    run: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    @classmethod
    def parse(cls, content: bytes) -> "Status | None":
        """None for anything else, such as a file that is being created."""
        try:
            stored = json.loads(content)
            return cls(**{f.name: stored[f.name] for f in dataclasses.fields(cls) if f.name in stored})
        except (ValueError, TypeError):
            return None

    @classmethod
    def read(cls, folder: Location) -> "Status | None":
        try:
            return cls.parse(read_whole(folder / STATUS))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def encoded(self) -> bytes:
        return json.dumps(dataclasses.asdict(self), indent=2).encode() + b"\n"

    @property
    def process_is_gone(self) -> bool:
        """Known only on the machine that ran it."""
        if self.host != socket.gethostname():
            return False
        try:
            zombie = psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
            return zombie or abs(_process_start(self.pid) - self.process_start) > 2
        except psutil.NoSuchProcess:
            return True
        except psutil.AccessDenied:
            return False

    @property
    def silence(self) -> float:
        """Seconds since the last heartbeat. For a close on another machine, this trusts its clock."""
        return time.time() - datetime.datetime.fromisoformat(self.updated).timestamp()

    @property
    def seems_dead(self) -> bool:
        """Of a close that has not said that it failed."""
        return self.process_is_gone or self.silence > SILENCE
