"""Rows under a header, read in chunks, whatever holds them."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from thiele.tasks.problems import BadInput, InputProblem
from thiele.valuation.units import IntArray

HEADER_WITHIN = 200
"""How many rows at the top are searched for the header."""


@dataclass(frozen=True)
class Source:
    """A file as the close file names it, with the settings that settle how it is read; or a frame."""

    name: str
    key: str  # its place in the close file
    content: Path | pd.DataFrame
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None

    def refusal(self, found: str, fix: str, row: int | None = None, column: str | None = None) -> BadInput:
        return BadInput([InputProblem(file=self.name, row=row, column=column, found=found, fix=fix)])

    def setting(self, text: str) -> str:
        """How to write a setting for this file in the close file."""
        return f"{self.key}: {{file: {self.name}, {text}}}"


@dataclass(frozen=True)
class Header:
    """How to tell the header from the rows above it: `matches(row, next row)`, on the cells with content."""

    description: str
    matches: Callable[[list[str], list[str]], bool]

    @classmethod
    def with_any(cls, *names: str) -> "Header":
        return cls(
            f"the columns {', '.join(names)}", lambda row, _: bool(set(map(column_name, row)) & set(names))
        )

    def find(self, rows: Sequence[Sequence[str]]) -> int | None:
        filled = [
            (i, cells) for i, row in enumerate(rows) if (cells := [c.strip() for c in row if c.strip()])
        ]
        for (i, row), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
            if len(row) > 1 and self.matches(row, below):
                return i
        return None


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
            for column in columns:
                filled |= column.is_valid().to_numpy(zero_copy_only=False)
            cells = pa.table(columns, names=self._names)
            yield Chunk(cells if filled.all() else cells.filter(filled), rows[filled], malformed)


def _tidy(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column)
    if column.type in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        return pc.if_else(pc.equal(column, ""), None, column)
    return column


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    return [pa.array([row[i] if i < len(row) else None for row in rows], pa.string()) for i in range(width)]
