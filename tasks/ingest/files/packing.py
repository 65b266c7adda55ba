"""Files in gzip and zip archives. They are unpacked as they are read, and only up to a limit."""

import functools
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

from thiele.tasks.ingest.files.source import File, Source
from thiele.tasks.problems import BadInput, choose_from

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
ALWAYS_UNPACKED = 32 << 20
MOST_TIMES_PACKED = 200
"""An archive or a workbook may unpack to `ALWAYS_UNPACKED` bytes, and this many times its own size more."""
MOST_UNPACKED = 64 << 30
MOST_IN_MEMORY = 1 << 30
MOST_MEMBERS = 1000

DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError)
_OTHER_ARCHIVES = (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
_REPACK = "Unpack it, or pack the files themselves as a plain zip or gzip without a password."


def size_text(size: int) -> str:
    return f"{size >> 30} GiB" if size >= 1 << 30 else f"{size >> 20} MiB"


def check_unpacked(file: File, unpacked: int, packed: int, most: int = MOST_UNPACKED) -> None:
    if unpacked > most:
        raise file.refusal(
            f"the file unpacks to over {size_text(most)}", "Split it, or give it as plain CSV."
        )
    if unpacked > ALWAYS_UNPACKED + MOST_TIMES_PACKED * packed:
        found = f"the file unpacks to over {MOST_TIMES_PACKED} times its size, which real data does not"
        raise file.refusal(found, "Check where it came from. If it is sound, give it as plain CSV.")


def check_members(file: File, members: Sequence[zipfile.ZipInfo], most: int = MOST_UNPACKED) -> None:
    """Python reads no more of a member than its stated size, if it is stored or deflated."""
    for member in members:
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise file.refusal(f"{member.filename} has a password or an unusual compression", _REPACK)
    with file.open() as stream:
        packed = min(sum(member.compress_size for member in members), stream.seek(0, io.SEEK_END))
    check_unpacked(file, sum(member.file_size for member in members), packed, most)


def _damaged(file: File, error: Exception) -> BadInput:
    return file.refusal(f"the archive is damaged or cut short ({error})", "Copy or export it again.")


class _Unpacking(io.RawIOBase):
    def __init__(self, archive: File, unpack: Callable[[IO[bytes], ExitStack], Any]) -> None:
        self._archive, self._stack, self._unpacked = archive, ExitStack(), 0
        self._packed = self._stack.enter_context(archive.open())
        try:
            self._stream = self._stack.enter_context(unpack(self._packed, self._stack))
        except (*DAMAGE, OSError, ValueError, NotImplementedError) as error:  # its table of contents is wrong
            self._stack.close()
            raise _damaged(archive, error) from None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            size = int(self._stream.readinto(buffer))
        except DAMAGE as error:
            raise _damaged(self._archive, error) from None
        self._unpacked += size
        check_unpacked(self._archive, self._unpacked, self._packed.tell())
        return size

    def close(self) -> None:
        self._stack.close()
        super().close()


def _inside(archive: File, name: str, packing: str, unpack: Callable[[IO[bytes], ExitStack], Any]) -> File:
    return File(archive.source, name, lambda: io.BufferedReader(_Unpacking(archive, unpack)), packing)


def seekable(file: File) -> File:
    """Workbooks and Parquet files are not read from front to back, so packed ones go into memory."""
    if not file.packing:
        return file
    content = bytearray()
    with file.open() as stream:
        while block := stream.read(1 << 22):
            content += block
            check_unpacked(file, len(content), len(content), MOST_IN_MEMORY)
    return File(file.source, file.name, functools.partial(io.BytesIO, bytes(content)), file.packing)


def _member(member: zipfile.ZipInfo, packed: IO[bytes], stack: ExitStack) -> IO[bytes]:
    return stack.enter_context(zipfile.ZipFile(packed)).open(member)


def _members(file: File) -> list[File]:
    """A workbook is a zip too, and stands for itself; as does a zip that cannot be opened."""
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            listed = archive.infolist()
    except (*DAMAGE, OSError, ValueError, NotImplementedError) as error:
        found = f"the file is not a sound workbook or zip archive ({error})"
        raise file.refusal(found, "Copy or export it again.") from None
    if any(member.filename in ("[Content_Types].xml", "mimetype") for member in listed):
        return [file]
    members = [
        member
        for member in sorted(listed, key=lambda member: member.filename)
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    names, wanted = [member.filename for member in members], file.source.names("member")
    for name in (name for name in wanted if name not in names):
        raise file.refusal(f"the archive does not hold {name!r}", choose_from(name, names))
    members = [member for member in members if not wanted or member.filename in wanted]
    if not 0 < len(members) <= MOST_MEMBERS:
        raise file.refusal(f"the archive holds {len(members):,} files", f"Give from 1 to {MOST_MEMBERS:,}.")
    check_members(file, members)
    return [
        _inside(file, f"{file.name}/{member.filename}", "zip", functools.partial(_member, member))
        for member in members
    ]


def unpacked(source: Source, path: Path) -> list[File]:
    """By what the file holds, whatever its name ends in."""
    file = File(source, source.name, lambda: path.open("rb"))
    files = [file]
    if file.head().startswith(GZIP):
        files = [_inside(file, file.name, "gzip", lambda packed, _: gzip.GzipFile(fileobj=packed))]
    elif file.head().startswith(ZIP):
        files = _members(file)
    for head, name in ((inner.head(), inner.name) for inner in files):
        if head.startswith((GZIP, *_OTHER_ARCHIVES)) or head[257:262] == b"ustar":
            raise File(source, name, file.open).refusal("this kind of archive is not read", _REPACK)
    if source.names("member") and files[0].packing != "zip":
        raise BadInput([source.fault(["member"], f"{source.name} is no zip archive", "Remove the key.")])
    return files
