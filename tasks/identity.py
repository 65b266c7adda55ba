"""Which Thiele this is: two processes with the same identity compute the same figures."""

import hashlib
import sys
from collections.abc import Iterator
from importlib import metadata, resources
from importlib.resources.abc import Traversable

import llvmlite
import numpy
import pandas
import pyarrow


def _sources(folder: Traversable, name: str) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(entry, f"{name}/{entry.name}")
        elif entry.name.endswith((".py", ".yaml")):
            yield f"{name}/{entry.name}\0".encode() + entry.read_bytes().replace(b"\r\n", b"\n") + b"\0"


def _code() -> str:
    parts = (_sources(resources.files(f"thiele.{name}"), name) for name in ("data", "tasks", "valuation"))
    return hashlib.sha256(b"".join(source for part in parts for source in part)).hexdigest()


IDENTITY = {
    "thiele": metadata.version("thiele"),
    "code": _code(),
    "python": "{}.{}".format(*sys.version_info),
    **{module.__name__: module.__version__ for module in (numpy, pandas, pyarrow, llvmlite)},
    "numba": metadata.version("numba"),  # slow to import, and only workers need it
}
"""Taken as the code is loaded, so that an upgrade under a running worker does not change it."""
