"""Converts the cells of a chunk, and keeps every fault with its row."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest import cells
from thiele.tasks.ingest.sheet import Chunk, Sheet
from thiele.tasks.problems import InputProblem, shown
from thiele.valuation.units import BoolArray, FloatArray


class Rows:
    """A column that the sheet lacks reads as blank."""

    def __init__(self, sheet: Sheet, chunk: Chunk, decimal: str | None) -> None:
        self.numbering = chunk.rows
        self.problems = list(chunk.malformed)
        self.sound = np.ones(len(chunk.rows), dtype=bool)
        self.everywhere = np.ones(len(chunk.rows), dtype=bool)
        self._file = sheet.source.name
        self._cells = chunk.cells
        self._decimal = decimal

    def __len__(self) -> int:
        return len(self.numbering)

    def _column(self, column: str) -> pa.Array:
        if column not in self._cells.column_names:
            return pa.nulls(len(self), pa.string())
        return self._cells[column].combine_chunks()

    def texts(self, column: str) -> pa.Array:
        return cells.texts(self._column(column))

    def blank(self, column: str) -> BoolArray:
        return cells.mask(self._column(column).is_null())

    def reject(self, where: BoolArray, column: str | None, explain: Callable[[int], tuple[str, str]]) -> None:
        """`explain(position)` gives what was found and the fix."""
        positions = np.flatnonzero(where)
        if len(positions):
            self.sound[positions] = False
            ids = self.texts("policy_id").take(positions).to_pylist()
            for position, policy_id in zip(positions.tolist(), ids, strict=True):
                found, fix = explain(position)
                row = int(self.numbering[position])
                self.problems.append(
                    InputProblem(
                        file=self._file, row=row, column=column, policy_id=policy_id, found=found, fix=fix
                    )
                )

    def reject_cells(
        self, where: BoolArray, column: str, complaint: str, fix: str | Callable[[str], str]
    ) -> None:
        """Reject rows with the words: the cell's text, then `complaint`."""
        if where.any():
            texts = self.texts(column).to_pylist()
            distinct = {texts[position] for position in np.flatnonzero(where)}
            messages = {
                text: (
                    f"{'a blank cell' if text is None else shown(text)} {complaint}",
                    fix if isinstance(fix, str) else fix(text or ""),
                )
                for text in distinct
            }
            self.reject(where, column, lambda position: messages[texts[position]])

    def numbers(self, column: str, needed: BoolArray | None = None) -> FloatArray:
        """The column's numbers, NaN where there is none; in a `needed` row that is a fault."""
        values = cells.numbers(self._column(column), self._decimal)
        wrong = np.isnan(values) & (self.everywhere if needed is None else needed)
        self.reject_cells(wrong, column, "is not a number", cells.number_fix(self._decimal))
        return values
