"""Rows under a header, read in chunks, whatever holds them."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from thiele.tasks.problems import BadInput, InputProblem, Unreadable
from thiele.valuation.units import IntArray

HEADER_WITHIN = 200
"""How many rows at the top are searched for the header."""


@dataclass(frozen=True)
class Source:
    """A file as the close file names it, with the settings that settle how it is read; or a frame."""

    name: str
    key: str  # its place in the close file
    given: Path | pd.DataFrame | Callable[[], Path]  # the last fetches the file when it is first read
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None

    @cached_property
    def content(self) -> Path | pd.DataFrame:
        try:
            return self.given if isinstance(self.given, Path | pd.DataFrame) else self.given()
        except Unreadable as error:
            fix = error.fix or f"Correct {self.key} in the close file; paths are relative to it."
            raise self.refusal(error.found, fix) from None

    def refusal(self, found: str, fix: str, row: int | None = None, column: str | None = None) -> BadInput:
        return BadInput([InputProblem(file=self.name, row=row, column=column, found=found, fix=fix)])

    def setting(self, text: str) -> str:
        """How to write a setting for this file in the close file."""
        named = "query: ..." if self.name == f"{self.key}.query" else f"file: {self.name}"
        return f"{self.key}: {{{named}, {text}}}"


@dataclass(frozen=True)
class Header:
    """How to tell the header from the rows above it.

    `score` is given the cells with content of a row and of those below it; 0 rules the row out. From
    `certain` up, a higher score no longer makes one sheet of a workbook likelier than another.
    """

    description: str
    score: Callable[[list[list[str]]], int]
    certain: int = 1

    @classmethod
    def naming(cls, *names: str) -> "Header":
        return cls(
            f"the columns {', '.join(names)}",
            lambda rows: len(set(map(column_name, rows[0])) & set(names)),
            len(names),
        )

    def find(self, rows: Sequence[Sequence[str]]) -> tuple[int, int] | None:
        """The index of the first row with the highest score, and that score, held to `certain`."""
        filled = {i: cells for i, row in enumerate(rows) if (cells := [c.strip() for c in row if c.strip()])}
        below = list(filled.values())
        scores = {i: self.score(below[k:]) for k, i in enumerate(filled) if len(below[k]) > 1}
        best = max(scores, key=scores.__getitem__, default=None)
        return (best, min(scores[best], self.certain)) if best is not None and scores[best] else None


@dataclass(frozen=True)
class Chunk:
    """Some rows: text is trimmed, blank cells are null, and empty rows are left out."""

    cells: pa.Table
    rows: IntArray  # as a spreadsheet numbers them
    malformed: list[InputProblem] = field(default_factory=list)  # one for each row that has no cells here


def column_name(header: object) -> str:
    """Headers match in any letter case, and a space equals an underscore."""
    return re.sub(r"\s+", "_", str(header).strip().lower())


class Sheet(ABC):
    separator: str | None = None  # of a text file

    def __init__(self, source: Source, headers: Sequence[object], header_row: int | None) -> None:
        self.source = source
        self.header_row = header_row
        self._names = [column_name(header) or f"(unnamed {i + 1})" for i, header in enumerate(headers)]
        self.columns = [name for name in self._names if not name.startswith("(unnamed ")]
        self.filled_unnamed: dict[str, None] = {}  # the columns without a header that have shown content
        for name, times in Counter(self.columns).items():
            if times > 1:
                raise source.refusal(
                    f"{times} columns have this name", "Rename or remove one.", header_row, name
                )

    @abstractmethod
    def _blocks(self, size: int) -> Iterator[tuple[list[pa.Array], IntArray, list[InputProblem]]]:
        """The cells as they are stored, a column at a time, with their row numbers and the malformed rows."""

    def chunks(self, size: int = 50_000) -> Iterator[Chunk]:
        for columns, rows, malformed in self._blocks(size):
            columns = [_tidy(column) for column in columns]
            filled = np.zeros(len(rows), dtype=bool)
            for name, column in zip(self._names, columns, strict=True):
                filled |= column.is_valid().to_numpy(zero_copy_only=False)
                if name not in self.columns and column.null_count < len(column):
                    self.filled_unnamed[name] = None
            cells = pa.table(columns, names=self._names)
            yield Chunk(cells if filled.all() else cells.filter(filled), rows[filled], malformed)


def _tidy(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type == pa.float16():
        column = column.cast(pa.float32())
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column)
    if column.type in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        return pc.if_else(pc.equal(column, ""), None, column)
    return column


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    return [pa.array([row[i] if i < len(row) else None for row in rows], pa.string()) for i in range(width)]
