"""Fetches a close file and the files that it names, from wherever they are."""

import contextlib
import hashlib
import posixpath
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from thiele.tasks.ingest.database import Query
from thiele.tasks.manifest import INPUTS, MANIFEST, fingerprint, read_manifest
from thiele.tasks.problems import BadInput, InputProblem, Unreadable
from thiele.tasks.storage import Address, Location, cause_of, is_url, locate, open_file, reaching

_ELSEWHERE = "elsewhere"


class Origin:
    """`address` is a close file, or a result folder, whose kept inputs then stand in for the originals.

    Each file is copied into `folder` and read there, so that what is hashed, kept and valued is the same
    even if the original changes meanwhile. Without `keep`, a local file is read where it is.
    """

    def __init__(self, address: Address, folder: Path, *, keep: bool) -> None:
        self.location = locate(address)
        self.files: dict[str, dict[str, Any]] = {}  # the manifest's `inputs`
        self.originals: dict[str, Location] = {}
        self._folder, self._keep = folder, keep
        self._fetched: dict[str, Path] = {}
        self._earlier: dict[str, dict[str, Any]] | None = None
        self.name = self.location.name

    def close_file(self) -> Path:
        with reaching(self.location, "Check the address, and the credentials in the environment."):
            is_folder = self.location.is_dir() and (self.location / MANIFEST).exists()
        if is_folder:
            manifest = read_manifest(self.location)
            self._earlier, self.name = manifest["inputs"], manifest["close_file"]
        try:
            return self.file(self.name)
        except Unreadable as error:
            fix = error.fix or "Check the path."
            raise BadInput([InputProblem(file=str(self.location), found=error.found, fix=fix)]) from None

    def file(self, name: str) -> Path:
        """The file of a name in the close file, on this machine."""
        if name not in self._fetched:
            original = self.originals[name] = self._original(name)
            try:
                reader = open_file(original, "rb")
            except Exception as error:  # each kind of storage has its own
                raise Unreadable(f"the file cannot be opened ({cause_of(error)})") from None
            with reader:
                if isinstance(original, Path) and not self._keep:
                    path, found = original, fingerprint(original)
                else:
                    path, digest = self._place(name), hashlib.sha256()
                    with path.open("wb") as copy:
                        while block := _next_block(reader):
                            digest.update(block)
                            copy.write(block)
                        found = {"sha256": digest.hexdigest(), "bytes": copy.tell()}
            self._record(name, path, found)
        return self._fetched[name]

    def query(self, name: str, query: Query) -> Path:
        """The rows that the query returns, as a Parquet file."""
        if name in self._fetched or self._earlier is not None:
            return self.file(name)
        path = self._place(f"{name}.parquet")
        query.save(path)
        self._record(name, path, fingerprint(path))
        return path

    def _original(self, name: str) -> Location:
        if self._earlier is not None:
            if name not in self._earlier:
                raise Unreadable(f"{self.location} has not kept this file", "Name the original close file.")
            return self.location / str(self._earlier[name]["kept"])
        if name == self.name:
            return self.location
        try:
            if is_url(name):
                return locate(name)
        except BadInput as error:
            raise Unreadable(error.problems[0].found, error.problems[0].fix) from None
        name, folder = name.replace("\\", "/"), self.location.parent
        if isinstance(folder, Path):
            return folder / name
        *parents, last = posixpath.normpath(name).split("/")  # an object store does not know ..
        for part in parents:
            folder = folder.parent if part == ".." else folder / part
        return folder / last

    def _place(self, name: str) -> Path:
        """A file beside or below the close file keeps its path, so that the kept close file finds it."""
        plain = posixpath.normpath(name.replace("\\", "/"))
        if (
            re.match(
                rf"/|\.\./|{_ELSEWHERE}/|.*[:?*\"<>|]|(.*/)?(?i:con|prn|aux|nul|com\d|lpt\d)([./]|$)", plain
            )
            or (self._folder / plain).exists()
        ):
            last = re.sub(r"[^\w.-]", "_", PurePosixPath(plain).name)
            plain = f"{_ELSEWHERE}/{len(self.files)}-{last}"
        (self._folder / plain).parent.mkdir(parents=True, exist_ok=True)
        return self._folder / plain

    def _record(self, name: str, path: Path, found: dict[str, Any]) -> None:
        if self._earlier is not None and found["sha256"] != self._earlier[name]["sha256"]:
            fix = f"Restore it. `thiele verify {self.location}` lists what else has changed."
            raise Unreadable(f"the copy in {self.location} has changed since that close", fix)
        kept = {"kept": f"{INPUTS}/{path.relative_to(self._folder).as_posix()}"} if self._keep else {}
        self.files[name], self._fetched[name] = found | kept, path


def _next_block(reader: Any) -> bytes:
    try:
        return bytes(reader.read(1 << 23))
    except Exception as error:
        raise Unreadable(f"the file cannot be read to its end ({cause_of(error)})", "Try again.") from None


@contextlib.contextmanager
def borrowed(address: Address) -> Iterator[Origin]:
    """For reading alone: any copies go at the end of the `with` block."""
    with tempfile.TemporaryDirectory(prefix="thiele-") as folder:
        yield Origin(address, Path(folder), keep=False)
