"""Picks rows from a Parquet file of any size, a batch at a time."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from thiele.tasks.storage import Location
from thiele.valuation.units import IntArray

_BATCH = 65_536


class Parquet:
    """A row's position counts from the top of the file."""

    def __init__(self, file: pq.ParquetFile) -> None:
        self._file = file
        self._groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
        self._starts = np.cumsum([0, *(group.num_rows for group in self._groups)])

    def _batches(self, group: int, columns: Sequence[str] | None) -> Iterator[tuple[int, pa.RecordBatch]]:
        start = int(self._starts[group])
        for batch in self._file.iter_batches(_BATCH, [group], columns, use_threads=False):
            yield start, batch
            start += len(batch)

    def matches(self, key: str, value: str, *more: str) -> Iterator[tuple[IntArray, pa.RecordBatch]]:
        """The positions, and some more columns, of the rows with that value."""
        column = self._file.schema_arrow.names.index(key)
        for number, group in enumerate(self._groups):
            known = group.column(column).statistics
            if not group.num_rows or (known and known.has_min_max and not known.min <= value <= known.max):
                continue
            for start, batch in self._batches(number, [key, *more]):
                chosen = pc.indices_nonzero(pc.equal(batch[key], value))
                if len(chosen):
                    yield start + chosen.to_numpy().astype(np.int64), batch.select(more).take(chosen)

    def take(self, positions: IntArray, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Those rows, in that order."""
        rising, parts = np.sort(positions), []
        for group in np.unique(np.searchsorted(self._starts, rising, "right") - 1).tolist():
            last = rising[rising < self._starts[group + 1]][-1]
            for start, batch in self._batches(group, columns):
                parts.append(batch.take(rising[(start <= rising) & (rising < start + len(batch))] - start))
                if last < start + len(batch):
                    break
        table = pa.Table.from_batches(parts) if parts else self._file.schema_arrow.empty_table()
        frame: pd.DataFrame = table.take(np.searchsorted(rising, positions)).to_pandas()
        return frame

    def where(self, key: str, value: str) -> pd.DataFrame:
        found = [positions for positions, _ in self.matches(key, value)]
        return self.take(np.concatenate([np.empty(0, np.int64), *found]))

    def whole(self) -> pd.DataFrame:
        frame: pd.DataFrame = self._file.read(use_threads=False).to_pandas()
        return frame


@contextlib.contextmanager
def opened(location: Location) -> Iterator[Parquet]:
    """Remote storage is told not to read ahead, which would fetch the other columns too."""
    local = isinstance(location, Path)
    with (
        location.open("rb")
        if isinstance(location, Path)
        else location.fs.open(location.path, "rb", cache_type="none")
    ) as file:
        yield Parquet(pq.ParquetFile(file, buffer_size=1 << (20 if local else 23), pre_buffer=False))
