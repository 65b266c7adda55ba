"""Lets one close at a time write to a result folder, on any storage.

The lease is the close's status file. It is created only if there is none, and rewritten at every heartbeat.
No lock of the operating system would reach another machine or an object store.
"""

import contextlib
import threading
import time
from pathlib import Path

from thiele.tasks.problems import CloseFailed
from thiele.tasks.status import HEARTBEAT, SILENCE, STATUS, Status, now
from thiele.tasks.storage import Location, make_folder, read_whole, remove, remove_if_empty, write_whole

_ATTEMPTS = 5
_MISSED_BEATS = 3  # that are waited for however old a status looks, since its clock may be wrong


class Lease:
    def __init__(self, folder: Location, status: Status, results: Location) -> None:
        self._folder, self._file = folder, folder / STATUS
        self._status, self._results = status, results
        self._stop, self._lost = threading.Event(), threading.Event()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)

    def take(self) -> None:
        """Raises `CloseFailed` if a living close has it. That of a dead one is taken over."""
        for _ in range(_ATTEMPTS):
            if self._create():
                return self._heart.start()
            if (seen := self._content()) is not None:
                self._outwait(seen)
        raise CloseFailed(f"{self._file} can be neither created nor taken over. If no close runs, remove it.")

    def _create(self) -> bool:
        make_folder(self._folder)
        try:
            if isinstance(self._file, Path):
                self._file.touch(exist_ok=False)
            else:
                self._file.fs.pipe_file(self._file.path, self._status.encoded(), mode="create")
                return True
        except FileExistsError:
            return False
        except FileNotFoundError:  # the last holder has just removed the folder
            if isinstance(self._file, Path):
                return False
            raise
        try:
            write_whole(self._file, self._status.encoded())
        except BaseException:
            self._remove()
            raise
        return True

    def _content(self) -> bytes | None:
        try:
            return read_whole(self._file)
        except FileNotFoundError:
            return None

    def _outwait(self, seen: bytes) -> None:
        """Remove the status once its close has proved dead."""
        holder = Status.parse(seen)
        if not (holder and holder.process_is_gone):
            silence = holder.silence if holder else SILENCE
            deadline = time.monotonic() + min(max(SILENCE - silence, _MISSED_BEATS * HEARTBEAT), SILENCE)
            while time.monotonic() < deadline and self._content() == seen:
                time.sleep(HEARTBEAT / 8)
        content = self._content()
        if content == seen:
            remove(self._file)
        elif holder := Status.parse(content or b""):
            raise CloseFailed(
                f"Another close is writing to {self._results}: process {holder.pid} on {holder.host}, since "
                f"{holder.started[:19]}. Wait for it, or give another --out."
            )

    def _is_mine(self) -> bool:
        holder = Status.parse(self._content() or b"")
        if holder is None or holder.run != self._status.run:
            self._lost.set()
        return not self._lost.is_set()

    def _beat(self) -> None:
        while not self._stop.wait(HEARTBEAT):
            with contextlib.suppress(Exception):  # if the storage has failed, the close meets that itself
                if not self._is_mine():
                    return
                self._status.updated = now()
                write_whole(self._file, self._status.encoded())

    def is_lost(self) -> bool:
        return not self._is_mine()

    def check(self) -> None:
        """A close that stood still for long, as on a sleeping machine, may have been given up for dead."""
        if self.is_lost():
            raise CloseFailed(
                f"This close no longer has {self._results}: another has taken it over, or {self._folder} was "
                "removed. Run it again."
            )

    def release(self) -> None:
        self._stop.set()
        self._heart.join()
        if self._is_mine():
            self._remove()

    def _remove(self) -> None:
        remove(self._file)
        remove_if_empty(self._folder)
