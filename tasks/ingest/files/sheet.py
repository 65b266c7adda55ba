"""Rows under one header, read in chunks, whatever holds them."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest.files.cells import looks_like_number, mask, texts, tidy
from thiele.tasks.ingest.files.source import File, Source
from thiele.tasks.problems import BadInput, InputProblem
from thiele.valuation.units import BoolArray, IntArray

HEADER_WITHIN = 200
"""How many rows at the top are searched for the header."""
MOST_COLUMNS = 5000

Block = tuple[list[pa.Array], IntArray, list[InputProblem]]
"""Cells as they are stored, a column at a time, with their row numbers and the malformed rows."""


@dataclass(frozen=True)
class Header:
    """How to tell the header from the rows above it.

    `score` is given the cells with content of a row and of those below it; 0 rules the row out. From
    `certain` up, a higher score no longer makes one sheet of a workbook likelier than another. The rows under
    a `keyed` header are those of a table.
    """

    description: str
    score: Callable[[list[list[str]]], int]
    certain: int = 1
    names: tuple[str, ...] = ()
    keyed: bool = False

    @classmethod
    def naming(cls, *names: str, certain: int | None = None) -> "Header":
        return cls(
            f"the columns {', '.join(names[:certain])}",
            lambda rows: len(set(map(column_name, rows[0])) & set(names)),
            certain or len(names),
            names,
        )

    def find(self, rows: Sequence[Sequence[str]]) -> tuple[int, int] | None:
        """The index of the first row with the highest score, and that score, held to `certain`."""
        filled = {i: cells for i, row in enumerate(rows) if (cells := [c.strip() for c in row if c.strip()])}
        below = list(filled.values())
        scores = {i: self.score(below[k:]) for k, i in enumerate(filled) if len(below[k]) > 1}
        best = max(scores, key=scores.__getitem__, default=None)
        return (best, min(scores[best], self.certain)) if best is not None and scores[best] else None

    def missing(self, file: File, where: str) -> BadInput:
        fix = "Add or correct the header; in CSV, separate the cells by commas, semicolons, tabs or bars."
        if self.names:
            fix += (
                f" If the file has other names: {file.source.setting(f'columns: {{{self.names[0]}: ...}}')}."
            )
        if file.source.key == "policies":
            fix += " `thiele init --from FILE` proposes such a mapping."
        if file.packing == "zip":
            fix += f" To read only some files of the archive: {file.source.setting('member: [...]')}."
        return file.refusal(f"{where} a header with {self.description}", fix)


@dataclass(frozen=True)
class Chunk:
    """Some rows: text is trimmed, blank cells are null, and empty rows are left out."""

    cells: dict[str, pa.Array]
    rows: IntArray  # as a spreadsheet numbers them
    malformed: list[InputProblem] = field(default_factory=list)  # one for each row that has no cells here

    def filled(self, position: int) -> dict[str, str]:
        """One row's cells with content."""
        row = {name: texts(column.slice(position, 1))[0].as_py() for name, column in self.cells.items()}
        return {name: text for name, text in row.items() if text}

    def only(self, kept: BoolArray) -> "Chunk":
        if kept.all():
            return self
        cells = {name: column.filter(kept) for name, column in self.cells.items()}
        return Chunk(cells, self.rows[kept], self.malformed)


def column_name(header: object) -> str:
    """Headers match in any letter case, and a space equals an underscore."""
    text = unicodedata.normalize("NFC", str(header)).replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"\s+", "_", text.strip().lower())


def is_unnamed(column: str) -> bool:
    return column.startswith("(unnamed ")


class Sheet(ABC):
    written = True  # whether its numbers may be written in a local way; if not, they have a decimal point
    separator: str | None = None  # of a text file

    def __init__(self, source: Source, name: str, headers: Sequence[object], header_row: int | None) -> None:
        self.source, self.name, self.header_row = source, name, header_row
        if len(headers) > MOST_COLUMNS:
            raise self.refusal(f"there are over {MOST_COLUMNS:,} columns", "Remove those not needed.")
        names = [column_name(header) or f"(unnamed {i + 1})" for i, header in enumerate(headers)]
        self.repeated = {name: times for name, times in Counter(names).items() if times > 1}
        for i, name in enumerate(names):
            names[i] = f"{name} ({i + 1})" if name in self.repeated and names.index(name) < i else name
        self.headers = {name: str(header).strip() for name, header in zip(names, headers, strict=True)}
        self.columns = [name for name in names if not is_unnamed(name)]
        self.filled_unnamed: dict[str, None] = {}  # the columns without a header that have shown content
        self.notes: dict[str, None] = {}  # what a reader of the results should know

    @property
    @abstractmethod
    def description(self) -> str:
        """What kind of file it is."""

    @property
    def may_hold_commas(self) -> bool:
        return True

    @abstractmethod
    def _blocks(self, size: int) -> Iterator[Block]: ...

    def refusal(self, found: str, fix: str, row: int | None = None, column: str | None = None) -> BadInput:
        return BadInput([InputProblem(file=self.name, row=row, column=column, found=found, fix=fix)])

    def _check_above(self, top: Sequence[Sequence[str]], header_row: int) -> None:
        """Rows above the header are skipped, which must not befall another block of records."""

        def shape(row: Sequence[str]) -> list[bool]:
            return [looks_like_number(cell.strip()) for cell in row if cell.strip()]

        below = [kinds for kinds in map(shape, top[header_row:][:5]) if sum(kinds) > 1]
        alike = [number for number, row in enumerate(top[: header_row - 1], 1) if shape(row) in below]
        if len(alike) > 1:
            found = f"this and the next rows look like those under the header, which is in row {header_row}"
            fix = "Give each block of rows its own file or sheet, or delete what is not meant to be read."
            raise self.refusal(found, fix, alike[0])

    def chunks(self, size: int = 50_000) -> Iterator[Chunk]:
        stated = self.source.settings.get("blank", [])  # where YAML takes a bare NULL for no value
        blanks = [text for word in stated for text in (("NULL", "null") if word is None else (str(word),))]
        for columns, rows, malformed in self._blocks(size):
            cells = {name: tidy(column, blanks) for name, column in zip(self.headers, columns, strict=True)}
            for name, column in cells.items():
                if is_unnamed(name) and column.null_count < len(column):
                    self.filled_unnamed[name] = None
            chunk = Chunk(cells, rows, malformed)
            if all(column.null_count for column in cells.values()):
                chunk = chunk.only(np.any([mask(column.is_valid()) for column in cells.values()], axis=0))
            yield chunk


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    return [pa.array([row[i] if i < len(row) else None for row in rows], pa.string()) for i in range(width)]
