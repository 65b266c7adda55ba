"""What a close was made from and with, for its auditors."""

import hashlib
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from llvmlite import binding

from thiele.tasks.results import FORMAT_VERSION

_PACKAGES = ("thiele", "numpy", "pandas", "pyarrow", "numba", "llvmlite", "prefect", "distributed")


def fingerprint(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return {"sha256": hashlib.file_digest(file, "sha256").hexdigest(), "bytes": file.tell()}


def manifest(
    inputs: Mapping[str, Any], settings: Mapping[str, Any], seconds: Mapping[str, float], folder: Path
) -> dict[str, Any]:
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {
        "format_version": FORMAT_VERSION,
        "inputs": inputs,
        "results": {path.relative_to(folder).as_posix(): fingerprint(path) for path in files},
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        "processor": f"{platform.machine()} {binding.get_host_cpu_name()}",
        "settings": settings,
        "seconds": {stage: round(time, 3) for stage, time in seconds.items()},
    }
