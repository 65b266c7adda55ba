"""Keeps the machine code of products on disk, so that the next process need not compile them again.

A file holds a seal and then the code. The seal is a hash of the file's name and the code, so that neither
damage nor a mix-up of files goes unseen. The cache only ever saves time: whatever fails here is a miss.
"""

import contextlib
import hashlib
import os
import re
import stat
import sys
import uuid
from collections.abc import Callable
from pathlib import Path

LIMIT = 2**27
"""Bytes. Beyond them, the files that have been unused for longest are removed."""

_OWN_FILE = re.compile(r"[0-9a-f]{64}\.code(\.\w+\.partial)?")
_SEAL = hashlib.sha256().digest_size


def _folder() -> Path | None:
    if chosen := os.environ.get("THIELE_CACHE"):
        return None if chosen.lower() == "off" else Path(chosen).expanduser() / "code"
    import platformdirs  # here, so that --help does without

    return platformdirs.user_cache_path("thiele", appauthor=False, opinion=False) / "code"


def _private(found: os.stat_result) -> bool:
    """Whether nobody else can have written it. Windows has no such bits, and keeps a profile private."""
    return sys.platform == "win32" or (
        found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )


def _file(recipe: str) -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):  # the latter for a user without a home
        if folder := _folder():
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if _private(folder.stat()):
                return folder / f"{hashlib.sha256(recipe.encode()).hexdigest()}.code"
    return None


def _seal(file: Path, code: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + code).digest()


def _read(file: Path) -> bytes | None:
    try:
        with file.open("rb") as opened:
            content = opened.read() if _private(os.fstat(opened.fileno())) else b""
    except OSError:
        return None
    if content[:_SEAL] != _seal(file, content[_SEAL:]):
        return None
    with contextlib.suppress(OSError):
        os.utime(file)
    return content[_SEAL:]


def _write(file: Path, code: bytes) -> None:
    draft = file.with_name(f"{file.name}.{uuid.uuid4().hex}.partial")
    draft.touch(0o600, exist_ok=False)  # in a read-only folder, Windows's mkstemp would try names for hours
    try:
        draft.write_bytes(_seal(file, code) + code)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    files = []
    with os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):  # another process is trimming too
                if _OWN_FILE.fullmatch(entry.name):
                    files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.name))
    room = LIMIT
    for _, size, name in sorted(files, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                (folder / name).unlink()


def kept(recipe: str, build: Callable[[], bytes]) -> bytes:
    """What `build` gives, or has given before for the same recipe."""
    file = _file(recipe)
    if file and (code := _read(file)):
        return code
    code = build()
    if file:
        with contextlib.suppress(OSError):
            _write(file, code)
            _trim(file.parent)
    return code
