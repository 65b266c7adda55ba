"""A partition's result as one file, which is there whole or not at all.

It is a zip archive of Arrow tables, whose checksums show any damage. Nothing in it is a pickle: reading
shared storage must not run code.
"""

import dataclasses
import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from thiele.tasks.partition import Partition, decoded, encoded
from thiele.tasks.problems import CloseFailed
from thiele.tasks.storage import write_whole
from thiele.valuation.close.accuracy import Check
from thiele.valuation.close.portfolio import Valuation
from thiele.valuation.close.sums import Sums


@dataclass(frozen=True)
class Outcome:
    """What travels back from a worker. The rows stay in the partition's result."""

    valued: int
    rejected: int
    sums: Sums = field(default_factory=Sums)
    checks: dict[str, list[Check]] = field(default_factory=dict)
    variants: dict[str, Sums] = field(default_factory=dict)

    @classmethod
    def of(cls, valuation: Valuation, rejected: int) -> "Outcome":
        return cls(len(valuation.values), rejected, valuation.sums, valuation.checks, valuation.variants)


def write_result(partition: Partition, outcome: Outcome, rows: Mapping[str, pd.DataFrame]) -> None:
    parts = [outcome.sums, *outcome.variants.values()]
    head = {
        "valued": outcome.valued,
        "rejected": outcome.rejected,
        "checks": {name: list(map(dataclasses.asdict, checks)) for name, checks in outcome.checks.items()},
        "variants": list(outcome.variants),
        "sums": [list(part.tables) for part in parts],
    }
    sums = {f"sums/{i}/{name}": table for i, part in enumerate(parts) for name, table in part.tables.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("outcome.json", json.dumps(head))
        for name, table in {**rows, **sums}.items():
            archive.writestr(name, encoded(table))
    write_whole(partition.result, buffer.getvalue())


class Result:
    """Raises `CloseFailed` if the file is missing or damaged."""

    def __init__(self, partition: Partition) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(partition.result.read_bytes())) as archive:
                self._files = {name: archive.read(name) for name in archive.namelist()}
            self._head = json.loads(self._files["outcome.json"])
        except (FileNotFoundError, zipfile.BadZipFile, KeyError, ValueError, EOFError, RuntimeError):
            raise CloseFailed(
                f"{partition.result} is missing or damaged. Check that the workers and the close see the "
                "same storage, and run it again."
            ) from None

    def table(self, name: str) -> pa.Table:
        return decoded(self._files[name])

    def outcome(self) -> Outcome:
        head = self._head
        sums, *variants = (
            Sums({name: self.table(f"sums/{i}/{name}").to_pandas() for name in names})
            for i, names in enumerate(head["sums"])
        )
        checks = {name: [Check(**check) for check in checks] for name, checks in head["checks"].items()}
        labelled = dict(zip(head["variants"], variants, strict=True))
        return Outcome(head["valued"], head["rejected"], sums, checks, labelled)


def kept_outcome(partition: Partition) -> Outcome | None:
    """That of an earlier close, if its file is sound."""
    try:
        return Result(partition).outcome()
    except (CloseFailed, KeyError):
        return None
