"""Puts a finished close in the place of the last one, so that a reader never finds a mixture of the two."""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

from thiele.tasks.manifest import MANIFEST, SEAL, SUMMARY, listed_files, manifest_in
from thiele.tasks.storage import (
    Location,
    copy,
    exists,
    files_in,
    make_folder,
    move,
    names_in,
    remove,
    remove_if_empty,
    write_whole,
)

_COMPLETE = "complete"  # marks a copy of the earlier close that is whole


def is_litter(name: str) -> bool:
    """What a file manager leaves in a folder that looks empty."""
    return name.rpartition("/")[2].lower() in (".ds_store", "thumbs.db", "desktop.ini")


def own_files(folder: Location) -> set[str]:
    """The files of the close that a folder holds, if any, by their paths within it."""
    manifest = manifest_in(folder)
    return {MANIFEST, SEAL, *listed_files(manifest)} if manifest else set()


def _aside(folder: Location) -> Location:
    return folder.with_name(f".{folder.name}.earlier")


def swap(draft: Path, folder: Location) -> None:
    """What the user has added to an earlier close is kept. If this fails, the earlier close is put back."""
    earlier = _aside(folder)
    try:
        if isinstance(folder, Path):
            if folder.exists():
                _keep_users_files(folder, draft)
            _flush(draft)
            if folder.exists():
                move(folder, Path(str(earlier)))
            move(draft, folder)
        else:
            _place(folder, earlier)
            make_folder(earlier)
            write_whole(earlier / _COMPLETE, b"")
            _clear(folder)
            for name, aside in _strays(folder, draft).items():
                copy(folder / name, folder / aside)
                remove(folder / name)
            _place(draft, folder)
    except BaseException as error:
        try:
            settle(folder)
        except Exception:
            error.add_note(f"Any earlier close is in {folder} or in {earlier}; the next close puts it back.")
        raise
    with contextlib.suppress(Exception):  # the new close is in place, and the next one clears up
        _discard(earlier)


def settle(folder: Location) -> None:
    """Undo a swap that was cut short, or clear up after one."""
    earlier = _aside(folder)
    if isinstance(folder, Path):
        if exists(earlier) and not exists(folder / SUMMARY):
            remove_if_empty(folder)
            move(Path(str(earlier)), folder)
    elif exists(earlier / _COMPLETE) and not exists(folder / SUMMARY):
        _clear(folder)
        _place(earlier, folder)
    _discard(earlier)


def _discard(earlier: Location) -> None:
    remove(earlier / _COMPLETE)
    remove(earlier)


def _in_order(names: set[str]) -> list[str]:
    """The manifest first, to say what belongs to the close; the summary last, to say that it is whole."""
    return sorted(names, key=lambda name: (name != MANIFEST, name == SUMMARY, name))


def _place(source: Location, target: Location) -> None:
    """Where folders cannot be renamed, a close is copied file by file."""
    for name in _in_order(own_files(source) & set(files_in(source))):
        copy(source / name, target / name)


def _clear(folder: Location) -> None:
    for name in reversed(_in_order(own_files(folder))):
        remove(folder / name)


def _flush(draft: Path) -> None:
    """So that a power cut after the swap does not leave empty files."""
    for name in files_in(draft):
        if not (draft / name).is_symlink() and os.access(draft / name, os.W_OK):
            with (draft / name).open("rb+") as file:
                os.fsync(file.fileno())


def _strays(folder: Location, draft: Path) -> dict[str, str]:
    """Where the user's files within a close's folders go: those in qrt to qrt.kept-1, -2, ..."""
    own, taken = own_files(folder), names_in(folder)
    places: dict[str, str] = {}
    for top in _tops(folder, draft):
        aside = next(name for n in itertools.count(1) if (name := f"{top}.kept-{n}") not in taken)
        places |= {f"{top}/{name}": f"{aside}/{name}" for name in files_in(folder / top)}
    return {name: aside for name, aside in places.items() if name not in own and not is_litter(name)}


def _tops(folder: Location, draft: Path) -> set[str]:
    """The files and folders of the earlier close and of the new one."""
    return {name.partition("/")[0] for name in own_files(folder)} | set(names_in(draft))


def _keep_users_files(folder: Path, draft: Path) -> None:
    tops = _tops(folder, draft)
    for name, aside in _strays(folder, draft).items():
        make_folder((draft / aside).parent)
        shutil.copy2(folder / name, draft / aside, follow_symlinks=False)
    for path in (path for path in folder.iterdir() if path.name not in tops):
        if path.is_dir() and not path.is_symlink():
            shutil.copytree(path, draft / path.name, symlinks=True)
        else:
            shutil.copy2(path, draft, follow_symlinks=False)
