"""Opens a source by what it holds, whatever its name ends in."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from thiele.tasks.ingest.sheet import Header, Sheet, Source
from thiele.tasks.ingest.text_sheet import TextSheet
from thiele.tasks.ingest.workbook import WorkbookSheet
from thiele.tasks.problems import InputProblem
from thiele.valuation.units import IntArray


def _columns_in_order(schema: pa.Schema) -> list[str]:
    """pandas stores an index after the columns. A named one belongs in front, an unnamed one nowhere."""
    index = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if name in schema.names]
    named = [name for name in index if not name.startswith("__index_level_")]
    return named + [name for name in schema.names if name not in index]


class _ParquetSheet(Sheet):
    """Rows are numbered as they would be under a header."""

    def __init__(self, source: Source, path: Path) -> None:
        self._path = path
        try:
            self._order = _columns_in_order(pq.read_schema(path))
            super().__init__(source, self._order, 1)
        except (pa.ArrowException, OSError) as error:
            raise source.refusal(f"the Parquet file is damaged ({error})", "Export it again.") from None

    def _blocks(self, size: int) -> Iterator[tuple[list[pa.Array], IntArray, list[InputProblem]]]:
        first = 2
        try:
            with pq.ParquetFile(self._path) as file:
                for batch in file.iter_batches(size, columns=self._order):
                    yield batch.select(self._order).columns, np.arange(first, first + len(batch)), []
                    first += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self.source.refusal(f"the Parquet file is damaged ({error})", "Export it again.") from None


class _FrameSheet(Sheet):
    """Rows are numbered from 1."""

    def __init__(self, source: Source, frame: pd.DataFrame) -> None:
        self._frame = frame
        super().__init__(source, list(frame.columns), None)

    def _blocks(self, size: int) -> Iterator[tuple[list[pa.Array], IntArray, list[InputProblem]]]:
        for first in range(0, len(self._frame), size):
            block = self._frame.iloc[first : first + size]
            columns = [
                pa.array(cells.astype("str") if cells.dtype == object else cells)
                for _, cells in block.items()
            ]
            yield columns, np.arange(len(block)) + first + 1, []


def open_sheet(source: Source, header: Header) -> Sheet:
    if isinstance(source.content, pd.DataFrame):
        return _FrameSheet(source, source.content)
    with source.content.open("rb") as file:
        mark = file.read(4)
    if mark == b"\xd0\xcf\x11\xe0":
        raise source.refusal("the file is an old or a password-protected workbook", "Save it as plain .xlsx.")
    if mark == b"PAR1":
        sheet: Sheet = _ParquetSheet(source, source.content)
    elif mark == b"PK\x03\x04":
        sheet = WorkbookSheet(source, source.content, header)
    else:
        sheet = TextSheet(source, source.content, header)
    applies = {"sheet": WorkbookSheet, "encoding": TextSheet, "decimal": TextSheet}
    for setting, kind in applies.items():
        if getattr(source, setting) is not None and not isinstance(sheet, kind):
            raise source.refusal(
                f"{setting} does not apply to a file of this kind", f"Remove it from {source.key}."
            )
    return sheet
