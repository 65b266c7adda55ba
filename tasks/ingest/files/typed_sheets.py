"""Parquet files and frames, whose columns have types."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from thiele.tasks.ingest.files.sheet import Block, Sheet
from thiele.tasks.ingest.files.source import File, Source


def _columns_in_order(schema: pa.Schema) -> list[str]:
    """pandas stores an index after the columns. A named one belongs in front, an unnamed one nowhere."""
    index = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if name in schema.names]
    named = [name for name in index if not name.startswith("__index_level_")]
    return named + [name for name in schema.names if name not in index]


class ParquetSheet(Sheet):
    """Rows are numbered as they would be under a header."""

    written = False

    def __init__(self, file: File) -> None:
        self._file = file
        with self._open() as parquet:
            self._order = _columns_in_order(parquet.schema_arrow)
        super().__init__(file.source, file.name, self._order, 1)

    @property
    def description(self) -> str:
        return "the rows of a query" if "query" in self.source.settings else "Parquet"

    @contextlib.contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with self._file.open() as stream:
                yield pq.ParquetFile(stream, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            raise self._file.refusal(f"the Parquet file is damaged ({error})", "Export it again.") from None

    def _blocks(self, size: int) -> Iterator[Block]:
        first = 2
        with self._open() as parquet:
            for batch in parquet.iter_batches(size, columns=self._order):
                yield batch.select(self._order).columns, np.arange(first, first + len(batch)), []
                first += len(batch)


class FrameSheet(Sheet):
    """Rows are numbered from 1."""

    written = False

    def __init__(self, source: Source, frame: pd.DataFrame) -> None:
        self._frame = frame
        super().__init__(source, source.name, list(frame.columns), None)

    @property
    def description(self) -> str:
        return "a frame"

    def _blocks(self, size: int) -> Iterator[Block]:
        for first in range(0, len(self._frame), size):
            block = self._frame.iloc[first : first + size]
            columns = [
                pa.array(cells.astype("str") if cells.dtype == object else cells)
                for _, cells in block.items()
            ]
            yield columns, np.arange(len(block)) + first + 1, []
