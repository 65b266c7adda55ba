"""Cuts the policy file into partitions. The cuts depend on the file alone, never on the workers."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
from numpy.typing import NDArray

from thiele.tasks.ingest.policies import PolicyChunk
from thiele.tasks.problems import CloseFailed, InputProblem, Places
from thiele.tasks.rejects import read_rejects, write_rejects
from thiele.tasks.storage import Location, write_whole
from thiele.valuation.model.model import COHORT

_HASHED = 128  # bytes of an id
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype=np.uint64)
_ODD = np.uint64(0x9E3779B97F4A7C15)


def encoded(frame: pd.DataFrame) -> bytes:
    buffer = pa.BufferOutputStream()
    pyarrow.feather.write_feather(frame, buffer, compression="uncompressed")
    return bytes(buffer.getvalue())


def decoded(content: bytes) -> pa.Table:
    return pyarrow.feather.read_table(pa.BufferReader(content), use_threads=False)


@dataclass(frozen=True)
class Partition:
    """Consecutive rows of the policy file. A worker reads `file` and writes `result`, and nothing else."""

    number: int
    places: Places  # of the policy file's rows
    read: int  # rows, sound or not
    file: Location  # the sound rows
    digest: str  # of that file
    cohorts: dict[int, str]  # the names of their cohorts' codes
    result: Location
    repeats: list[int] = field(default_factory=list)  # the rows whose id an earlier row has

    def policies(self) -> pd.DataFrame:
        """The rows to value."""
        try:
            content = self.file.read_bytes()
        except FileNotFoundError:
            fix = "Put --out on storage that all workers share, under the same name."
            raise CloseFailed(f"A worker cannot see {self.file.parent}. {fix}") from None
        if hashlib.sha256(content).hexdigest() != self.digest:
            raise CloseFailed(
                f"{self.file} is not as it was written. Check the storage, and run the close again."
            )
        policies: pd.DataFrame = decoded(content).to_pandas(use_threads=False)
        return policies[~policies.index.isin(self.repeats)]

    def kept_in(self, folder: Location, basis: str) -> "Partition":
        """The result is named for all that it depends on; `basis` stands for the model and the code."""
        key = json.dumps([basis, self.places.files, self.digest, self.cohorts, self.repeats])
        return replace(
            self, result=folder / f"{self.number:06}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.zip"
        )


def repeated_ids(ids: pd.Series, first_rows: dict[str, int], places: Places) -> dict[int, InputProblem]:
    """A problem for each row whose id is in `first_rows` already; the other ids are added to it."""
    return {
        row: places.problem(
            row,
            f"{policy_id!r} is also the id of {places.row(first_rows[policy_id])}",
            "Give each row its own id, or remove the copy.",
            column="policy_id",
            policy_id=policy_id,
        )
        for row, policy_id in zip(ids.index.tolist(), ids, strict=True)
        if first_rows.setdefault(policy_id, row) != row
    }


def id_hashes(ids: pd.Series) -> NDArray[np.uint64]:
    """Equal for equal ids, and seldom otherwise. Each round takes 8 more bytes of all ids that have them."""
    texts = pa.chunked_array(ids.array.__arrow_array__()).cast(pa.large_string()).combine_chunks()
    _, offsets, content = texts.buffers()
    if not len(texts):
        return np.zeros(0, np.uint64)
    ends = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    padded = np.concatenate([np.frombuffer(content, np.uint8), np.zeros(8, np.uint8)])
    words = np.ndarray((len(padded) - 7,), "<u8", padded, strides=(1,))
    starts, sizes = ends[:-1], np.diff(ends)
    hashes = sizes.astype(np.uint64)
    for skipped in range(0, min(int(sizes.max()), _HASHED), 8):
        left = (sizes - skipped).clip(0, 8)
        mixed = (hashes ^ (words[np.minimum(starts + skipped, len(words) - 1)] & _FIRST_BYTES[left])) * _ODD
        hashes = np.where(left > 0, mixed ^ (mixed >> np.uint64(29)), hashes)
    return hashes


class Partitions(list[Partition]):
    """The rows go to `shared`, for the workers. Their ids and faults stay in `local`."""

    def __init__(self, shared: Location, local: Path) -> None:
        self._shared, self._local = shared, local
        self._hashes = [np.zeros(0, np.uint64)]

    def _own(self, number: int, content: str) -> Path:
        return self._local / f"{number:06}-{content}.arrow"

    def add(self, chunk: PolicyChunk, cohorts: Sequence[str]) -> None:
        number, content = len(self), encoded(chunk.policies)
        file, result = (self._shared / f"{number:06}-{name}" for name in ("policies.arrow", "checked.zip"))
        write_whole(file, content)
        write_rejects(self._own(number, "faults"), chunk.problems)
        self._own(number, "ids").write_bytes(encoded(chunk.ids.to_frame("policy_id")))
        self._hashes.append(id_hashes(chunk.ids))
        names = {code: cohorts[code] for code in sorted(chunk.policies[COHORT].unique().tolist())}
        self.append(
            Partition(
                number,
                chunk.rows.places,
                chunk.read,
                file,
                hashlib.sha256(content).hexdigest(),
                names,
                result,
            )
        )

    def reject_repeated_ids(self) -> int:
        """Reject every row whose id an earlier row has, and count them. Only the hashes are held at once."""
        hashes, self._hashes = np.concatenate(self._hashes), self._hashes[:1]
        hashes.sort()
        suspects = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
        first_rows: dict[str, int] = {}
        for partition in self if len(suspects) else ():
            ids = pd.read_feather(self._own(partition.number, "ids"), use_threads=False)["policy_id"]
            problems = repeated_ids(ids[np.isin(id_hashes(ids), suspects)], first_rows, partition.places)
            write_rejects(self._own(partition.number, "repeats"), list(problems.values()))
            partition.repeats.extend(problems)
        return sum(len(partition.repeats) for partition in self)

    def rejects(self, partition: Partition) -> pd.DataFrame:
        """The faults that were found before valuing."""
        return read_rejects(self._own(partition.number, content) for content in ("faults", "repeats"))
