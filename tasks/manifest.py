"""What a close was made from and with, for its auditors."""

import hashlib
import json
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any

from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.storage import Location, files_in, open_file, reaching

FORMAT_VERSION = 1
"""Of a result folder."""

MANIFEST = "manifest.json"
SEAL = "manifest.sha256"
SIGN_OFF = "sign-off.json"
INPUTS = "inputs"
SUMMARY = "summary.json"
REJECTS = "rejects.csv"
LOG = "close.log"
TEMPLATES = "qrt"
_PACKAGES = ("thiele", "numpy", "pandas", "pyarrow", "numba", "llvmlite", "prefect", "distributed")


def fingerprint(location: Location) -> dict[str, Any]:
    digest, size = hashlib.sha256(), 0
    with open_file(location, "rb") as file:
        while block := file.read(1 << 23):
            digest.update(block)
            size += len(block)
    return {"sha256": digest.hexdigest(), "bytes": size}


def as_json(content: Mapping[str, Any]) -> bytes:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    return text.encode(errors="backslashreplace") + b"\n"


def write_manifest(folder: Path, entries: Mapping[str, Any], code: str) -> str:
    """Add the hashes of the folder's files and the versions to the entries. Returns the manifest's hash."""
    from llvmlite import binding

    kept = {file["kept"] for file in entries["inputs"].values()}
    content = as_json(
        {
            "format_version": FORMAT_VERSION,
            **entries,
            "results": {name: fingerprint(folder / name) for name in files_in(folder) if name not in kept},
            "versions": {"python": platform.python_version(), "code": code}
            | {name: metadata.version(name) for name in _PACKAGES},
            "processor": f"{platform.machine()} {binding.get_host_cpu_name()}",
        }
    )
    digest = hashlib.sha256(content).hexdigest()
    (folder / MANIFEST).write_bytes(content)
    (folder / SEAL).write_bytes(seal(digest))
    return digest


def seal(digest: str) -> bytes:
    """The manifest's hash as `sha256sum` writes it."""
    return f"{digest}  {MANIFEST}\n".encode()


def listed_files(manifest: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The hash and size of each file that a manifest vouches for, by its path within the folder."""
    return {file["kept"]: file for file in manifest["inputs"].values()} | dict(manifest["results"])


def manifest_in(folder: Location) -> dict[str, Any] | None:
    """None if there is none of Thiele's. Raises `BadInput` for one of a later format."""
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        if "thiele" not in manifest["versions"]:
            return None
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            found = f"the results have format {version}, this version reads up to {FORMAT_VERSION}"
            raise BadInput([InputProblem(file=str(folder), found=found, fix="Upgrade Thiele.")])
        return manifest if all(map(_is_within, listed_files(manifest))) else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None


def read_manifest(folder: Location) -> dict[str, Any]:
    """Raises `BadInput` unless the folder holds a close in a format that this version reads."""
    with reaching(folder):
        if manifest := manifest_in(folder):
            return manifest
    found, fix = f"there is no sound {MANIFEST} here", "Name the folder that a close was written to."
    raise BadInput([InputProblem(file=str(folder), found=found, fix=fix)])


def _is_within(name: str) -> bool:
    return not PureWindowsPath(name).drive and not {"", ".."} & set(name.replace("\\", "/").split("/"))
