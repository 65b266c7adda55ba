"""Where inputs and results are: a path of this machine, or any location that fsspec knows."""

import contextlib
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.secrets import has_secret, redacted

if TYPE_CHECKING:
    from upath import UPath

Location: TypeAlias = "Path | UPath"
Address: TypeAlias = "str | os.PathLike[str] | UPath"

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(://|::)")
_WINDOWS = sys.platform == "win32"
_PATIENCE = 5.0  # seconds
_Result = TypeVar("_Result")


def is_url(text: str) -> bool:
    return bool(_URL.match(text))


def locate(address: Address) -> Location:
    """Credentials come from the environment, so an address that holds one is refused."""
    text = str(address) if hasattr(address, "protocol") else os.fspath(cast(str, address))
    if not is_url(text):
        return Path(text)

    def refusal(found: str, fix: str) -> BadInput:
        return BadInput([InputProblem(file=redacted(text), found=found, fix=fix)])

    if has_secret(text):
        raise refusal(
            "the address holds a password or a token, which would be kept with the results",
            "Remove it, and give it in the environment, as in AWS_SECRET_ACCESS_KEY.",
        )
    import fsspec  # a close on local files does without
    from upath import UPath

    try:
        protocol = re.split("://|::", text)[0]
        if protocol == "file":
            return Path(fsspec.url_to_fs(text)[1])
        # Other processes write here too, so what an object store has listed before must not be trusted.
        remembers = fsspec.get_filesystem_class(protocol).async_impl and not protocol.startswith("http")
        options: dict[str, Any] = {"use_listings_cache": False} if remembers else {}
        return cast(UPath, UPath(text.rstrip("/"), **options))
    except (ImportError, ValueError) as error:
        fix = "Check its first word, and install its package: s3fs for s3, adlfs for az, gcsfs for gs."
        raise refusal(f"this kind of storage cannot be used ({error})", fix) from None


def patiently(action: Callable[..., _Result], *arguments: object) -> _Result:
    """Windows refuses to replace, move or remove what is open, and to open what is being replaced. A reader
    such as the dashboard or a virus scanner soon lets go."""
    deadline = time.monotonic() + _PATIENCE
    while _WINDOWS and time.monotonic() < deadline:
        with contextlib.suppress(PermissionError):
            return action(*arguments)
        time.sleep(0.02)
    return action(*arguments)


def move(source: Path, target: Path) -> None:
    """A file in the place of any other, or a folder to a name that is free."""
    try:
        patiently(source.rename if source.is_dir() else source.replace, target)
    except PermissionError as error:
        if _WINDOWS:
            error.add_note("Windows cannot replace what is open. Close it in Excel, or any other program.")
        raise


def open_file(location: Location, mode: str) -> IO[bytes]:
    return cast(IO[bytes], location.open(mode))


def exists(location: Location) -> bool:
    """Unlike fsspec's own, this does not take a storage that fails for one without the file."""
    try:
        location.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def files_in(folder: Location) -> list[str]:
    """The paths of all files within a folder, in order; none if it does not exist."""
    if isinstance(folder, Path):
        paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
        return sorted(path.relative_to(folder).as_posix() for path in paths)
    top = f"{folder.path.rstrip('/')}/"
    return sorted(
        path.removeprefix(top) for path in folder.fs.find(top) if path.startswith(top) and path[-1] != "/"
    )


def names_in(folder: Location) -> list[str]:
    """Of the files and folders at its top; none if it does not exist."""
    try:
        return sorted(path.name for path in folder.iterdir() if path != folder)
    except (FileNotFoundError, NotADirectoryError):
        return []


def _is_object_store(location: Location) -> bool:
    return not isinstance(location, Path) and bool(location.fs.async_impl)


def read_whole(location: Location) -> bytes:
    """In one request, so that a file which is replaced meanwhile is still read as one version."""
    if isinstance(location, Path):
        return patiently(location.read_bytes)
    return bytes(location.fs.cat_file(location.path))


def _can_rename(location: "UPath") -> bool:
    from fsspec import AbstractFileSystem  # whose way to move a file is to copy it

    return not _is_object_store(location) and type(location.fs).mv is not AbstractFileSystem.mv


def write_whole(location: Location, content: bytes) -> None:
    """A reader finds all of the content under this name, or what was there before."""
    if not isinstance(location, Path) and not _can_rename(location):  # an object appears when complete
        location.fs.pipe_file(location.path, content)
        return
    draft = location.with_name(f"{location.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        draft.write_bytes(content)
        if isinstance(draft, Path):
            move(draft, cast(Path, location))
        else:
            draft.fs.mv(draft.path, cast("UPath", location).path)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise


def make_folder(folder: Location) -> None:
    """An object store has no folders, and its buckets are not Thiele's to create."""
    if not _is_object_store(folder):
        folder.mkdir(parents=True, exist_ok=True)


def copy(source: Location, target: Location) -> None:
    make_folder(target.parent)
    if not isinstance(source, Path) and not isinstance(target, Path) and source.fs is target.fs:
        source.fs.cp_file(source.path, target.path)
    elif isinstance(source, Path) and not isinstance(target, Path):
        target.fs.put_file(str(source), target.path)
    else:
        with open_file(source, "rb") as reader, open_file(target, "wb") as writer:
            shutil.copyfileobj(reader, writer, 1 << 23)


def remove(location: Location) -> None:
    """A file, or a folder with all that is in it, if it exists."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        if not isinstance(location, Path):
            for name in location.fs.find(location.path):  # rm would take [ ] * ? in a name for a pattern
                location.fs.rm_file(name)
            if not _is_object_store(location):
                for name in sorted(location.fs.find(location.path, withdirs=True), reverse=True):
                    location.fs.rmdir(name)
        elif location.is_dir() and not location.is_symlink():
            # A user's may be read-only. Of a file, that hinders only Windows.
            for path in [location, *location.rglob("*" if _WINDOWS else "*/")]:
                if not path.is_symlink() and not os.access(path, os.W_OK):
                    path.chmod(0o700)
            patiently(shutil.rmtree, location)
        else:
            patiently(location.unlink)


def remove_if_empty(folder: Location) -> None:
    with contextlib.suppress(OSError):
        if isinstance(folder, Path):
            folder.rmdir()
        elif not _is_object_store(folder):
            folder.fs.rmdir(folder.path)


def cause_of(error: BaseException) -> str:
    """The storage's own words for a failure."""
    if isinstance(error, FileNotFoundError) and not error.strerror:
        return "No such file or directory"
    return redacted(getattr(error, "strerror", None) or str(error) or type(error).__name__)


@contextlib.contextmanager
def reaching(
    location: Location, fix: str = "Check the address, and the credentials in the environment."
) -> Iterator[None]:
    """Makes a failure to get at a location bad input. Each kind of storage raises errors of its own."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BadInput) or (isinstance(location, Path) and not isinstance(error, OSError)):
            raise
        found = f"this cannot be reached ({cause_of(error)})"
        raise BadInput([InputProblem(file=str(location), found=found, fix=fix)]) from None
