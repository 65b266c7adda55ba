"""Brings the rows of one id together, in whatever order two closes have them, without holding either."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from thiele.tasks.change.stored_close import ID, StoredClose
from thiele.valuation.movement.matching import Book


class Buckets:
    """One close's rows on disk, divided into `number` parts by a hash of the id."""

    def __init__(self, close: StoredClose, next_day: datetime.date, folder: Path, number: int) -> None:
        self._folder, self._number, self._products = folder, number, list(close.model.products)
        self._empty: dict[str, pd.DataFrame] = {}
        self.without_id: int = close.summary["policies"]["read"]  # rejected rows that match nothing
        for chunk, (policies, ids) in enumerate(close.inputs(next_day)):
            self.without_id -= len(ids)
            self._write("policies", chunk, policies)
            self._write("ids", chunk, ids)
        for chunk, values in enumerate(close.values()):
            self._write("values", chunk, values)

    def _write(self, content: str, chunk: int, frame: pd.DataFrame) -> None:
        self._empty.setdefault(content, frame[:0].copy())
        hashes = pd.util.hash_array(frame[ID].to_numpy(dtype=object), categorize=False)
        for bucket, rows in frame.groupby(hashes % np.uint64(self._number)):
            folder = self._folder / f"{content}-{bucket!s}"
            folder.mkdir(parents=True, exist_ok=True)
            rows.reset_index(drop=True).to_feather(folder / f"{chunk:09}.arrow")

    def _read(self, content: str, bucket: int) -> pd.DataFrame:
        """Of the rows with one id, a close values only the first."""
        paths = sorted((self._folder / f"{content}-{bucket}").glob("*.arrow"))
        frame = pd.concat([self._empty[content], *map(pd.read_feather, paths)])
        return frame.drop_duplicates(ID).set_index(ID)

    def book(self, bucket: int) -> Book:
        policies = self._read("policies", bucket).join(self._read("values", bucket), how="inner")
        return Book(policies, self._read("ids", bucket).index, self._products)
