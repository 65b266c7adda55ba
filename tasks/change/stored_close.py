"""A result folder, as far as the analysis of change reads it. Each file is checked against the manifest."""

import contextlib
import datetime
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from thiele.tasks.ingest.close_file import read_close_file
from thiele.tasks.ingest.origin import borrowed
from thiele.tasks.ingest.policies import POLICY_ID, PolicyReader
from thiele.tasks.ingest.times import date_column
from thiele.tasks.manifest import MANIFEST, SUMMARY, fingerprint, read_manifest
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.storage import Address, copy, locate, reaching
from thiele.valuation.close.rows import DISCRETIONARY, PRESENT_VALUES
from thiele.valuation.dates import years_until
from thiele.valuation.model.model import COHORT, PRODUCT, STATE
from thiele.valuation.movement.ageing import elapsed_column
from thiele.valuation.movement.matching import COHORT_NAME, COUNTED, PRODUCT_NAME, STORED, STORED_BONUS
from thiele.valuation.movement.valuer import STATE_NAME

ID = "policy id"
_VALUES = "policies.parquet"


class StoredClose:
    """Copies of remote files go to `scratch`, or last as long as `stack`."""

    def __init__(self, address: Address, stack: contextlib.ExitStack, scratch: Path) -> None:
        self.location = locate(address)
        self._manifest, self._scratch = read_manifest(self.location), scratch
        self.manifest_hash: str = fingerprint(self.location / MANIFEST)["sha256"]
        self.summary: dict[str, Any] = json.loads(self._result(SUMMARY).read_bytes())
        self._values = self._result(_VALUES)
        self.close_file = close_file = read_close_file(stack.enter_context(borrowed(self.location)))
        if close_file.problems or close_file.policies is None:
            raise BadInput(close_file.problems)
        self._source, self.model, self.day = close_file.policies, close_file.model, close_file.valuation_date

    def _result(self, name: str) -> Path:
        original, fix = (
            self.location / name,
            f"Restore it. `thiele verify {self.location}` lists what has changed.",
        )
        with reaching(original, fix):
            path = original if isinstance(original, Path) else self._scratch / uuid.uuid4().hex
            if path is not original:
                copy(original, path)
            if fingerprint(path) == self._manifest["results"].get(name):
                return path
        raise BadInput(
            [InputProblem(file=str(original), found="the file has changed since that close", fix=fix)]
        )

    @property
    def gross_value(self) -> float:
        """Of premiums and outgo, both counted as positive."""
        return float(sum(abs(self.summary[name]) for name in PRESENT_VALUES))

    def values(self) -> Iterator[pd.DataFrame]:
        """The stored figures of the rows that were valued."""
        names = {"policy_id": ID, "cohort": COHORT_NAME, "best_estimate": STORED}
        with pq.ParquetFile(self._values) as file:
            names |= {DISCRETIONARY: STORED_BONUS} if DISCRETIONARY in file.schema.names else {}
            for batch in file.iter_batches(
                self.close_file.partition_rows, columns=[*names, "future_business"]
            ):
                frame = batch.to_pandas().rename(columns=names)
                frame[STORED_BONUS] = frame.get(STORED_BONUS, 0.0)
                frame[STORED] -= frame[STORED_BONUS]
                counted = ~frame.pop("future_business") | self.model.future_business
                yield frame.assign(**{COUNTED: counted})

    def inputs(self, next_day: datetime.date) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """The rows that can be read, with how far their dates age by `next_day`; and the ids of all rows."""
        model, reader = self.model, PolicyReader(self.close_file, self._source)
        dated = {
            name: date for name in reader.years if (date := date_column(name) or "") in reader.records.columns
        }
        for chunk in reader.chunks():
            policies = chunk.policies.rename(columns={POLICY_ID: ID}).assign(
                **{POLICY_ID: chunk.policies[POLICY_ID]}
            )
            for codes, label, names in (
                (PRODUCT, PRODUCT_NAME, model.products),
                (STATE, STATE_NAME, model.states),
            ):
                policies[label] = pd.array(list(names), dtype="str").take(policies.pop(codes).to_numpy())
            for name, column in dated.items() if next_day != self.day else ():
                days = chunk.rows.dates(column, ~chunk.rows.everywhere)[chunk.rows.sound]
                policies[elapsed_column(name)] = years_until(days, next_day) - years_until(days, self.day)
            yield policies.drop(columns=COHORT), pd.DataFrame({ID: chunk.ids})
