"""The folder of an analysis appears whole or not at all, and replaces nothing but an earlier analysis."""

import contextlib
import json
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from thiele.tasks.manifest import as_json, fingerprint
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.storage import cause_of, files_in, locate, move
from thiele.tasks.swap import is_litter


def _refusal(folder: Path, found: str) -> BadInput:
    return BadInput([InputProblem(file=str(folder), found=found, fix="Give --out a new or empty folder.")])


def local_folder(out: str, what: str) -> Path:
    if not isinstance(folder := locate(out), Path):
        found, fix = f"{what} is written to a folder of this machine", "Give --out a path."
        raise BadInput([InputProblem(file=str(folder), found=found, fix=fix)])
    return folder


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    """Call it last: it lists the files beside it."""
    files = {name: fingerprint(path.parent / name) for name in files_in(path.parent)}
    path.write_bytes(as_json(summary | {"files": files}))


def _check_replaceable(folder: Path, summary: str) -> None:
    """An earlier analysis lists its files, and any that has been added or edited since is the user's."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise _refusal(folder, "this is a file, not a folder")
    try:
        own = dict(json.loads((folder / summary).read_bytes())["files"])
        own[summary] = fingerprint(folder / summary)
    except (OSError, ValueError, KeyError, TypeError):
        own = {}
    for path in sorted(path for path in folder.iterdir() if not is_litter(path.name)):
        if path.name not in own or not path.is_file() or fingerprint(path) != own[path.name]:
            raise _refusal(folder, f"this holds {path.name}, which is not as an earlier analysis wrote it")


@contextlib.contextmanager
def drafted(folder: Path, inputs: Sequence[Path], summary: str) -> Iterator[Path]:
    """A draft that takes the folder's place if the block ends well. `inputs` are files and folders, and
    `summary` names the file in which an analysis lists its own."""
    folder = folder.resolve()
    for path in inputs:
        if folder.is_relative_to(path.resolve()):
            raise _refusal(folder, f"this would write into {path}, which must stay as it is")
        if path.resolve().is_relative_to(folder):
            raise _refusal(folder, f"the analysis would replace its input {path}")
    if Path.cwd().resolve().is_relative_to(folder):
        raise _refusal(folder, "an analysis replaces its folder, and this is the one it runs in")
    _check_replaceable(folder, summary)
    draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.partial")
    earlier = draft.with_suffix(".earlier")
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise _refusal(folder, f"nothing can be written beside this folder ({cause_of(error)})") from None
    try:
        if folder.exists():
            shutil.copymode(folder, draft)
        yield draft
        _check_replaceable(folder, summary)
        if folder.exists():
            move(folder, earlier)
        move(draft, folder)
    finally:
        if earlier.exists() and not folder.exists():
            move(earlier, folder)
        for leftover in (draft, earlier):
            shutil.rmtree(leftover, ignore_errors=True)
