"""Cuts the policy file into partitions. The cuts depend on the input alone, never on the workers."""

import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather

from thiele.tasks.ids import id_hashes, repeated_ids
from thiele.tasks.ingest.policies import PolicyChunk
from thiele.tasks.problems import CloseFailed, Places
from thiele.tasks.rejects import read_rejects, write_rejects
from thiele.tasks.storage import Location, write_whole
from thiele.valuation.close.work import Work
from thiele.valuation.model.model import COHORT

_MANY_COHORTS = 1000  # in a chunk: their sums by year would outweigh its rows
_WINDOW_ROWS = 1_000_000
_MOST_WORK = 1.5e7  # in a partition: a few seconds
_FEWEST_ROWS = 256  # of one that is cut for its work
_LONG_TERM = 60  # years


def encoded(frame: pd.DataFrame) -> bytes:
    buffer = pa.BufferOutputStream()
    pyarrow.feather.write_feather(frame, buffer, compression="uncompressed")
    return bytes(buffer.getvalue())


def decoded(content: bytes) -> pa.Table:
    return pyarrow.feather.read_table(pa.BufferReader(content), use_threads=False)


@dataclass(frozen=True)
class Partition:
    """Rows of the policy file, in its order. A worker reads `file` and writes `result`, and nothing else."""

    number: int
    window: int  # the same for those whose rows are consecutive together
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
        return policies[~policies.index.isin(self.repeats)] if self.repeats else policies

    def kept_in(self, folder: Location, basis: str) -> "Partition":
        """The result is named for all that it depends on; `basis` stands for the model and the code."""
        key = json.dumps([basis, self.places.files, self.digest, self.cohorts, self.repeats])
        return replace(
            self, result=folder / f"{self.number:06}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.zip"
        )


class Partitions(list[Partition]):
    """The rows go to `shared`, for the workers. Their ids and faults stay in `local`.

    A chunk of the file is one partition, or several if it is much work. Chunks with many cohorts are gathered
    into a window, which is cut by cohort instead, so that each partition has few.
    """

    def __init__(self, shared: Location, local: Path) -> None:
        self._shared, self._local = shared, local
        self._hashes = [np.zeros(0, np.uint64)]
        self._windows: list[int] = []  # of each chunk
        self._gathered: list[tuple[pd.DataFrame, int]] = []  # the sound rows, and how many were read
        self._cut: Callable[[], None] = lambda: None
        self.read = 0

    def _own(self, chunk: int, content: str) -> Path:
        return self._local / f"{chunk:06}-{content}.arrow"

    def add(self, chunk: PolicyChunk, cohorts: Sequence[str], work: Work) -> None:
        policies, places = chunk.policies, chunk.rows.places
        scattered = policies[COHORT].nunique() > _MANY_COHORTS
        if self._gathered:
            first = self._gathered[0][0].index[0]
            fits = sum(read for _, read in self._gathered) + chunk.read <= _WINDOW_ROWS
            if not (scattered and fits and first // places.SPAN == policies.index[0] // places.SPAN):
                self.finish()
        number = len(self._windows)
        self._windows.append(self._windows[-1] if self._gathered else number)
        write_rejects(self._own(number, "faults"), chunk.problems)
        self._own(number, "ids").write_bytes(encoded(chunk.ids.to_frame("policy_id")))
        self._hashes.append(id_hashes(chunk.ids))
        self._gathered.append((policies, chunk.read))
        self._cut = functools.partial(self._cut_window, places, cohorts, work)
        self.read += chunk.read
        if not scattered:
            self.finish()

    def finish(self) -> None:
        """Write the rows that are still gathered."""
        if self._gathered:
            self._cut()

    def _cut_window(self, places: Places, cohorts: Sequence[str], work: Work) -> None:
        (frames, reads), self._gathered = zip(*self._gathered, strict=True), []
        policies = pd.concat(frames) if len(frames) > 1 else frames[0]
        parts: Iterable[pd.DataFrame] = [policies]
        if len(frames) > 1 or work.at_most(policies, _LONG_TERM) > _MOST_WORK:
            codes, effort = policies[COHORT].to_numpy(), work.by_row(policies)
            order = np.argsort(codes, kind="stable") if len(frames) > 1 else np.arange(len(policies))
            done = np.cumsum(effort[order])
            count = min(
                max(len(frames), math.ceil(done[-1] / _MOST_WORK)), math.ceil(len(policies) / _FEWEST_ROWS)
            )
            cuts = np.unique(np.searchsorted(done, done[-1] * np.arange(1, count) / count))
            parts = (policies.take(np.sort(rows)) for rows in np.split(order, cuts) if len(rows))
        unsound = sum(reads) - len(policies)
        for part in parts:
            number, content = len(self), encoded(part)
            file, result = (
                self._shared / f"{number:06}-{name}" for name in ("policies.arrow", "checked.zip")
            )
            write_whole(file, content)
            names = {code: cohorts[code] for code in sorted(part[COHORT].unique().tolist())}
            digest, read, unsound = hashlib.sha256(content).hexdigest(), len(part) + unsound, 0
            self.append(Partition(number, self._windows[-1], places, read, file, digest, names, result))

    def reject_repeated_ids(self) -> int:
        """Reject every row whose id an earlier row has, and count them. Only the hashes are held at once."""
        hashes, self._hashes = np.concatenate(self._hashes), self._hashes[:1]
        hashes.sort()
        suspects = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])
        first_rows: dict[str, int] = {}
        repeats = 0
        for chunk, window in enumerate(self._windows) if len(suspects) else ():
            ids = pd.read_feather(self._own(chunk, "ids"), use_threads=False)["policy_id"]
            problems = repeated_ids(ids[np.isin(id_hashes(ids), suspects)], first_rows, self[0].places)
            write_rejects(self._own(chunk, "repeats"), list(problems.values()))
            repeats += len(problems)
            for partition in (partition for partition in self if partition.window == window):
                partition.repeats.extend(problems)
        return repeats

    def rejects(self, window: int) -> pd.DataFrame:
        """The faults that were found before valuing."""
        chunks = (chunk for chunk, own in enumerate(self._windows) if own == window)
        return read_rejects(
            self._own(chunk, content) for chunk in chunks for content in ("faults", "repeats")
        )
