"""Puts a finished close in the place of the last one, so that a reader never finds a mixture of the two."""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

from thiele.tasks.manifest import MANIFEST, SEAL, SUMMARY, listed_files, manifest_in
from thiele.tasks.storage import Location, copy, exists, files_in, remove, remove_if_empty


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
                folder.rename(str(earlier))
            draft.rename(folder)
        else:
            _place(folder, earlier)
            _clear(folder)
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
            Path(str(earlier)).rename(folder)
    elif exists(earlier / SUMMARY) and not exists(folder / SUMMARY):
        _clear(folder)
        _place(earlier, folder)
    _discard(earlier)


def _discard(earlier: Location) -> None:
    remove(earlier / SUMMARY)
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


def _keep_users_files(folder: Path, draft: Path) -> None:
    """Copy them to the draft. Since qrt is replaced whole, those in it go to qrt.kept-1, -2, ..."""
    earlier = own_files(folder)
    own = {name.partition("/")[0] for name in earlier} | {path.name for path in draft.iterdir()}
    for path in folder.iterdir():
        if path.name in own:
            names = (f"{path.name}.kept-{number}" for number in itertools.count(1))
            kept = draft / next(name for name in names if not (folder / name).exists())
            for name in files_in(path):
                if f"{path.name}/{name}" not in earlier and not is_litter(name):
                    (kept / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy2(path / name, kept / name, follow_symlinks=False)
        elif path.is_dir() and not path.is_symlink():
            shutil.copytree(path, draft / path.name, symlinks=True)
        else:
            shutil.copy2(path, draft, follow_symlinks=False)
