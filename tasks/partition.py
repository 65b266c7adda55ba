"""Cuts the policy file into partitions on disk. The cuts depend on the file alone, never on the workers."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from thiele.tasks.ingest.policies import PolicyChunk
from thiele.tasks.problems import CloseFailed, InputProblem
from thiele.tasks.rejects import read_rejects, write_rejects


@dataclass(frozen=True)
class Partition:
    """Consecutive rows of the policy file. A worker reads and writes only its own partition's files."""

    folder: Path
    number: int
    source: str  # the policy file's name
    read: int  # rows, sound or not

    def file(self, content: str) -> Path:
        return self.folder / f"{self.number:06}-{content}.arrow"

    def write(self, content: str, frame: pd.DataFrame) -> None:
        frame.to_feather(self.file(content), compression="uncompressed")

    def load(self, content: str) -> pd.DataFrame:
        return pd.read_feather(self.file(content), use_threads=False)

    def reject(self, stage: str, problems: list[InputProblem]) -> None:
        write_rejects(self.file(f"rejects-{stage}"), problems)

    def rejects(self, stages: Iterable[str] = ("ingest", "repeats", "value")) -> pd.DataFrame:
        return read_rejects(self.file(f"rejects-{stage}") for stage in stages)

    def policies(self) -> pd.DataFrame:
        """The rows to value."""
        if not self.file("policies").exists():
            raise CloseFailed(
                f"A worker cannot see {self.folder}. Put --out on storage that all workers share."
            )
        policies = self.load("policies")
        return policies[~policies.index.isin(self.rejects(["repeats"])["row"])]


def write_partition(folder: Path, number: int, source: str, chunk: PolicyChunk) -> Partition:
    partition = Partition(folder, number, source, chunk.read)
    partition.write("policies", chunk.policies)
    partition.reject("ingest", chunk.problems)
    hashes = pd.util.hash_array(chunk.ids.to_numpy(dtype=object), categorize=False)
    partition.write("ids", pd.DataFrame({"policy_id": chunk.ids, "hash": hashes}))
    return partition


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


def reject_repeated_ids(partitions: list[Partition]) -> int:
    """Reject every row whose id an earlier row has, and count them. Only the ids' hashes are held at once."""
    hashes = np.concatenate([np.zeros(0, np.uint64), *(p.load("ids")["hash"].to_numpy() for p in partitions)])
    hashes.sort()
    suspects = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
    first_rows: dict[str, int] = {}
    repeats = 0
    for partition in partitions if len(suspects) else ():
        ids = partition.load("ids")
        problems = repeated_ids(ids["policy_id"][ids["hash"].isin(suspects)], first_rows, partition.source)
        partition.reject("repeats", problems)
        repeats += len(problems)
    return repeats
