"""Keeps the scenarios of a file out of the model that every task of a close is sent."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thiele.tasks.problems import CloseFailed
from thiele.tasks.storage import Location, write_whole
from thiele.valuation.units import FloatArray

_FILE_BYTES = 2**21  # about; a file holds whole blocks


@dataclass(frozen=True)
class _Files:
    """Of plain numbers: reading shared storage must not run code."""

    folder: Location
    shape: tuple[int, ...]  # of a block
    blocks: int  # in each
    digests: tuple[bytes, ...] = ()

    def path(self, number: int) -> Location:
        return self.folder / f"{number:06}-scenarios.bin"

    def read(self, number: int) -> FloatArray:
        try:
            content = self.path(number).read_bytes()
        except FileNotFoundError:
            content = b""
        if hashlib.sha256(content).digest() != self.digests[number]:
            raise CloseFailed(
                f"{self.path(number)} is missing or damaged. Put --out on storage that all workers share, "
                "under the same name."
            )
        return np.frombuffer(content, "<f8").reshape(-1, *self.shape)


class ScenarioStore:
    """Gives a block by its number. Once it is shared, a pickle of it only says where the blocks are."""

    def __init__(self, values: FloatArray, size: int) -> None:
        self._held: dict[int, FloatArray] = dict(enumerate(values.reshape(-1, size, *values.shape[1:])))
        self._files: _Files | None = None

    def share(self, folder: Location) -> None:
        held, digests = list(self._held.values()), []
        files = _Files(folder, held[0].shape, max(_FILE_BYTES // held[0].nbytes, 1))
        for number, first in enumerate(range(0, len(held), files.blocks)):
            content = np.array(held[first : first + files.blocks], "<f8").tobytes()
            write_whole(files.path(number), content)
            digests.append(hashlib.sha256(content).digest())
        self._files = replace(files, digests=tuple(digests))

    def __call__(self, number: int) -> FloatArray:
        if number not in self._held and (files := self._files):
            file = number // files.blocks
            self._held = dict(enumerate(files.read(file), file * files.blocks))
        return self._held[number]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_held": {}} if self._files else {})
