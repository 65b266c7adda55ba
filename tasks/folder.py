"""The result folder appears whole or not at all: a close is written beside it and then takes its place."""

import itertools
import json
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from thiele.tasks.manifest import SEAL, listed_files
from thiele.tasks.problems import BadInput, InputProblem

LOG = "close.log"
REJECTS = "rejects.csv"
MANIFEST = "manifest.json"
TEMPLATES = "qrt"


def _is_litter(path: Path) -> bool:
    """What a file manager leaves in a folder that looks empty."""
    return path.name.lower() in (".ds_store", "thumbs.db", "desktop.ini")


def _copy(path: Path, folder: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.copytree(path, folder / path.name, symlinks=True)
    else:
        shutil.copy2(path, folder, follow_symlinks=False)


class ResultFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        if not self.path.name or Path.cwd().resolve().is_relative_to(self.path):
            raise self._refusal("a close replaces its result folder, and this is the one it runs in")
        self.failed = self.path.with_name(f"{self.path.name}.failed")
        self._scratch = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex[:8]}.partial")
        self.draft = self._scratch / "results"
        self.work = self._scratch / "partitions"

    def _refusal(self, found: str) -> BadInput:
        fix = "Give --out a new or empty folder, or one that an earlier close was written to."
        return BadInput([InputProblem(file=str(self.path), found=found, fix=fix)])

    def earlier_files(self) -> set[str]:
        """The files of the close that the folder holds, if any, by their paths within it."""
        try:
            manifest = json.loads((self.path / MANIFEST).read_text("utf-8"))
            return {MANIFEST, SEAL, *listed_files(manifest)} if "thiele" in manifest["versions"] else set()
        except (OSError, ValueError, KeyError, TypeError):
            return set()

    def _earlier_entries(self) -> set[str]:
        """The names of that close's files and folders at the top."""
        return {name.partition("/")[0] for name in self.earlier_files()}

    def _check_replaceable(self) -> None:
        if not self.path.exists() or self.earlier_files():
            return
        if self.path.is_file() or any(not _is_litter(path) for path in self.path.iterdir()):
            raise self._refusal("this exists and holds something other than a close")

    def check_spares(self, inputs: Iterable[Path]) -> None:
        """Refuse to replace a file that the close reads."""
        for path in (path.resolve() for path in inputs):
            if any(path.is_relative_to(self.path / name) for name in self._earlier_entries()):
                raise self._refusal(f"the results would replace the input {path.name}")

    def open(self) -> None:
        self._check_replaceable()
        try:
            self.work.mkdir(parents=True)
            self.draft.mkdir()
            for folder in (self._scratch, self.draft) if self.path.exists() else ():
                shutil.copymode(self.path, folder)  # a private folder stays private
        except OSError as error:
            raise self._refusal(f"nothing can be written beside this folder ({error.strerror})") from None

    def _keep_users_files(self) -> None:
        """Copy them to the draft. Since qrt is replaced whole, those within it go to qrt.kept-1, -2, ..."""
        earlier = self.earlier_files()
        own = self._earlier_entries() | {path.name for path in self.draft.iterdir()}
        for path in self.path.iterdir():
            if path.name not in own:
                _copy(path, self.draft)
            elif path.is_dir():
                names = (f"{path.name}.kept-{number}" for number in itertools.count(1))
                kept = self.draft / next(name for name in names if not (self.path / name).exists())
                for inner in path.iterdir():
                    if f"{path.name}/{inner.name}" not in earlier and not _is_litter(inner):
                        kept.mkdir(exist_ok=True)
                        _copy(inner, kept)

    def publish(self) -> None:
        """Swap the draft in. What the user has added to an earlier close is kept."""
        self._check_replaceable()
        earlier = self.path.with_name(self._scratch.with_suffix(".earlier").name)
        try:
            if self.path.exists():
                self._keep_users_files()
                self.path.rename(earlier)
            self.draft.rename(self.path)
        except BaseException:
            if earlier.exists() and not self.path.exists():
                earlier.rename(self.path)
            raise
        shutil.rmtree(earlier, ignore_errors=True)
        self._clear_failure()

    def _clear_failure(self) -> None:
        if self.failed.is_dir():
            for name in (LOG, REJECTS):
                (self.failed / name).unlink(missing_ok=True)
            if not any(self.failed.iterdir()):
                self.failed.rmdir()

    def keep_failure(self, log: str) -> None:
        """Leave the log and the rejects of a failed close beside the result folder."""
        shutil.rmtree(self.work, ignore_errors=True)  # on a full disk, this makes the room
        self._clear_failure()
        self.failed.mkdir(self._scratch.stat().st_mode & 0o777, exist_ok=True)
        (self.failed / LOG).write_text(log, "utf-8")
        if (self.draft / REJECTS).exists():
            shutil.move(self.draft / REJECTS, self.failed / REJECTS)

    def discard(self) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
