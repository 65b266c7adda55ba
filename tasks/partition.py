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

from thiele.tasks.ingest.policies import PolicyChunk
from thiele.tasks.problems import CloseFailed, InputProblem
from thiele.tasks.rejects import read_rejects, write_rejects
from thiele.tasks.storage import Location, write_whole
from thiele.valuation.model.model import COHORT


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
    source: str  # the policy file's name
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
        key = json.dumps([basis, self.source, self.digest, self.cohorts, self.repeats])
        return replace(
            self, result=folder / f"{self.number:06}-{hashlib.sha256(key.encode()).hexdigest()}.zip"
        )


def repeated_ids(ids: pd.Series, first_rows: dict[str, int], source: str) -> list[InputProblem]:
    """A problem for each row whose id is in `first_rows` already; the other ids are added to it."""
    return [
        InputProblem(
            file=source,
            row=row,
            column="policy_id",
            policy_id=policy_id,
            found=f"{policy_id!r} is also the id of row {first_rows[policy_id]}",
            fix="Give each row its own id, or remove the copy.",
        )
        for row, policy_id in zip(ids.index.tolist(), ids, strict=True)
        if first_rows.setdefault(policy_id, row) != row
    ]


class Partitions(list[Partition]):
    """The rows go to `shared`, for the workers. Their ids and faults stay in `local`."""

    def __init__(self, shared: Location, local: Path) -> None:
        self._shared, self._local = shared, local

    def _own(self, number: int, content: str) -> Path:
        return self._local / f"{number:06}-{content}.arrow"

    def add(self, source: str, chunk: PolicyChunk, cohorts: Sequence[str]) -> None:
        number, content = len(self), encoded(chunk.policies)
        file, result = (self._shared / f"{number:06}-{name}" for name in ("policies.arrow", "checked.zip"))
        write_whole(file, content)
        write_rejects(self._own(number, "faults"), chunk.problems)
        hashes = pd.util.hash_array(chunk.ids.to_numpy(dtype=object), categorize=False)
        self._own(number, "ids").write_bytes(encoded(pd.DataFrame({"policy_id": chunk.ids, "hash": hashes})))
        names = {code: cohorts[code] for code in np.unique(chunk.policies[COHORT]).tolist()}
        self.append(
            Partition(number, source, chunk.read, file, hashlib.sha256(content).hexdigest(), names, result)
        )

    def _ids(self, partition: Partition) -> pd.DataFrame:
        return pd.read_feather(self._own(partition.number, "ids"), use_threads=False)

    def reject_repeated_ids(self) -> int:
        """Reject every row whose id an earlier row has, and count them. Only the hashes are held at once."""
        hashes = np.concatenate([np.zeros(0, np.uint64), *(self._ids(p)["hash"].to_numpy() for p in self)])
        hashes.sort()
        suspects = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
        first_rows: dict[str, int] = {}
        for partition in self if len(suspects) else ():
            ids = self._ids(partition)
            problems = repeated_ids(
                ids["policy_id"][ids["hash"].isin(suspects)], first_rows, partition.source
            )
            write_rejects(self._own(partition.number, "repeats"), problems)
            partition.repeats.extend(problem.row or 0 for problem in problems)
        return sum(len(partition.repeats) for partition in self)

    def rejects(self, partition: Partition) -> pd.DataFrame:
        """The faults that were found before valuing."""
        return read_rejects(self._own(partition.number, content) for content in ("faults", "repeats"))
