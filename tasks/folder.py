"""The result folder DIR, and what a close keeps beside it.

.DIR.partial/status.json   the lease
.DIR.partial/close.log     the log so far
.DIR.partial/valued/       the partitions that are done; they outlast a failure, for --resume
.DIR.partial/run-*/        the partitions to value and, if DIR is on this machine, the draft of the results
DIR.failed/                the log, the rejects and the status of a close that failed
"""

import contextlib
import hashlib
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from thiele.tasks import swap
from thiele.tasks.lease import Lease
from thiele.tasks.manifest import LOG, REJECTS, SEAL, SIGN_OFF, SUMMARY, seal
from thiele.tasks.problems import BadInput, InputProblem, is_full_disk
from thiele.tasks.status import STATUS, Status
from thiele.tasks.storage import (
    Address,
    Location,
    cause_of,
    copy,
    files_in,
    locate,
    make_folder,
    names_in,
    reaching,
    remove,
    remove_if_empty,
    write_whole,
)

_VALUED = "valued"


def partial_of(folder: Location) -> Location:
    return folder.with_name(f".{folder.name}.partial")


def _copy_rights(source: Path, target: Path) -> None:
    """A private folder stays private: the mode, the group and, on Linux, the access lists."""
    group, mode = source.stat().st_gid, source.stat().st_mode & 0o7777
    try:
        if target.stat().st_gid != group:
            shutil.chown(target, group=group)
    except PermissionError:  # its rights must not pass to another group
        mode &= ~0o2070
    shutil.copystat(source, target)
    target.chmod(mode)


class ResultFolder:
    def __init__(self, address: Address, status: Status) -> None:
        path = locate(address)
        self.path = path = path.resolve() if isinstance(path, Path) else path
        if isinstance(path, Path) and Path.cwd().resolve().is_relative_to(path):
            raise self._refusal("a close replaces its result folder, and this is the one it runs in")
        if not path.name or path.parent == path:
            raise self._refusal("a close writes beside its result folder, and this is the top of a storage")
        self.failed = path.with_name(f"{path.name}.failed")
        self.partial = partial_of(path)
        self.lease = Lease(self.partial, status, path)
        self.valued = self.partial / _VALUED
        self.shared = self.partial / f"run-{status.run}"  # with the workers
        self._tag = f"thiele-{hashlib.sha256(str(path).encode(errors='replace')).hexdigest()[:12]}"
        elsewhere = Path(tempfile.gettempdir(), f"{self._tag}-{status.run}")
        self.local = self.shared if isinstance(self.shared, Path) else elsewhere
        self.draft = self.local / "results"

    def _refusal(self, found: str, fix: str | None = None) -> BadInput:
        fix = fix or "Give --out a new or empty folder, or one that an earlier close was written to."
        return BadInput([InputProblem(file=str(self.path), found=found, fix=fix)])

    def holds_a_close(self) -> bool:
        return bool(swap.own_files(self.path)) and (self.path / SUMMARY).exists()

    def holds(self, manifest_hash: str) -> bool:
        with contextlib.suppress(Exception):
            return self.holds_a_close() and (self.path / SEAL).read_bytes() == seal(manifest_hash)
        return False

    def _check_replaceable(self) -> None:
        with reaching(self.path, "Check --out, and the credentials in the environment."):
            names = [] if self.path.is_file() else names_in(self.path)
            if SIGN_OFF in names:
                raise self._refusal(
                    "this close is signed, and is never replaced", "Give --out another folder."
                )
            if self.path.is_file() or not (all(map(swap.is_litter, names)) or swap.own_files(self.path)):
                raise self._refusal("this exists and holds something other than a close")

    def check_spares(self, inputs: Iterable[Location]) -> None:
        """Refuse to replace a file that the close reads."""
        earlier = {name.partition("/")[0] for name in swap.own_files(self.path)}
        for path in (path.resolve() if isinstance(path, Path) else path for path in inputs):
            for name in earlier:
                if f"{path.as_posix()}/".startswith(f"{(self.path / name).as_posix()}/"):
                    raise self._refusal(f"the results would replace the input {path.name}")

    def open(self) -> None:
        """Take the lease, and clear away what a close that was killed has left, but for its partitions."""
        self._check_replaceable()
        try:
            self.lease.take()
        except OSError as error:
            if is_full_disk(error):
                raise
            raise self._refusal(f"nothing can be written beside this folder ({cause_of(error)})") from None
        try:
            swap.settle(self.path)
            self._check_replaceable()
            self._sweep()
            self.local.mkdir(0o777 if isinstance(self.path, Path) else 0o700)
            for folder in (self.draft, self.shared, self.valued):
                make_folder(folder)
            if isinstance(self.path, Path) and self.path.exists():
                with contextlib.suppress(PermissionError):  # a colleague's close has made it, and done so
                    _copy_rights(self.path, Path(str(self.partial)))
                _copy_rights(self.path, self.draft)
        except BaseException:
            self.leave()
            raise

    def _sweep(self) -> None:
        for name in names_in(self.partial):
            if name not in (LOG, _VALUED) and not name.startswith(STATUS):
                remove(self.partial / name)
        for stale in () if isinstance(self.path, Path) else self.local.parent.glob(f"{self._tag}-*"):
            shutil.rmtree(stale, ignore_errors=True)

    def keep_log(self, log: str) -> None:
        write_whole(self.partial / LOG, log.encode(errors="backslashreplace"))

    def earlier_log(self) -> str:
        """Of the closes that valued the partitions which are here."""
        try:
            return (
                (self.partial / LOG).read_bytes().decode(errors="replace") if self.kept_partitions() else ""
            )
        except FileNotFoundError:
            return ""

    def kept_partitions(self) -> list[str]:
        return files_in(self.valued)

    def publish(self) -> None:
        self.lease.check()
        self._check_replaceable()
        swap.swap(self.draft, self.path)
        with contextlib.suppress(Exception):  # the close has succeeded, whatever becomes of the leftovers
            self._clear_failure()
            remove(self.valued)

    def _clear_failure(self) -> None:
        for name in (STATUS, LOG, REJECTS):
            remove(self.failed / name)
        remove_if_empty(self.failed)

    def make_room(self) -> None:
        """On a full disk, so that the log can be written and others can work."""
        for folder in (self.local, self.shared, self.valued):
            remove(folder)

    def keep_failure(self, log: str, status: Status) -> None:
        self._clear_failure()
        is_new = not self.failed.exists()
        make_folder(self.failed)
        if is_new and isinstance(self.failed, Path):
            _copy_rights(Path(str(self.partial)), self.failed)
        write_whole(self.failed / LOG, log.encode(errors="backslashreplace"))
        write_whole(self.failed / STATUS, status.encoded())
        if (self.draft / REJECTS).exists():
            copy(self.draft / REJECTS, self.failed / REJECTS)

    def leave(self) -> None:
        with contextlib.suppress(OSError):
            remove(self.local)
        with contextlib.suppress(Exception):  # the next close clears away what is left
            try:
                remove(self.shared)
                if not self.lease.is_lost() and not self.kept_partitions():
                    for name in names_in(self.partial):
                        if not name.startswith(STATUS):
                            remove(self.partial / name)
            finally:
                self.lease.release()
