"""What one folder holds, from a single request to its storage."""

import contextlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from thiele.tasks.storage import Location


class Stamp(NamedTuple):
    """It changes when the file does."""

    size: int
    version: str


@dataclass(frozen=True)
class Listing:
    """Symbolic links are neither files nor folders, so nothing is read through one."""

    files: dict[str, Stamp] = field(default_factory=dict)
    folders: set[str] = field(default_factory=set)
    linked_folders: dict[str, Path] = field(default_factory=dict)  # with their targets


def listing_of(folder: Location) -> Listing:
    """Empty if there is no such folder, as when a close has just moved it."""
    found = Listing()
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        if isinstance(folder, Path):
            for entry in list(os.scandir(folder)):
                _add_local(found, entry)
            return found
        top = folder.path.strip("/")
        for details in folder.fs.ls(folder.path, detail=True):
            path = details["name"].strip("/")
            name = path.rpartition("/")[2]
            if path != top and details["type"] == "directory":
                found.folders.add(name)
            elif path != top and details["type"] == "file":
                found.files[name] = Stamp(details["size"], str(details))
    return found


def _add_local(found: Listing, entry: os.DirEntry[str]) -> None:
    with contextlib.suppress(FileNotFoundError):
        if entry.is_dir(follow_symlinks=False):
            found.folders.add(entry.name)
        elif entry.is_file(follow_symlinks=False):
            stat = entry.stat()
            found.files[entry.name] = Stamp(stat.st_size, f"{stat.st_ino} {stat.st_mtime_ns}")
        elif os.path.isdir(entry):  # noqa: PTH112 (Path.is_dir raises for a target that is out of reach)
            found.linked_folders[entry.name] = Path(entry).resolve()
