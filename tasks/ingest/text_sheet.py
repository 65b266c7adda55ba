"""CSV as spreadsheets save it: any usual encoding and separator, with or without rows above the header."""

import codecs
import csv
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from thiele.tasks.ingest.sheet import HEADER_WITHIN, Header, Sheet, Source, text_columns
from thiele.tasks.problems import InputProblem, shown
from thiele.valuation.units import IntArray

SEPARATORS = ",;\t|"
ASSUMED_ENCODING = "cp1252"
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="") as file:
            while file.read(1 << 20):
                pass
    except (UnicodeError, LookupError):
        return False
    return True


def _is_damaged_utf8(path: Path) -> bool:
    """Whether most of what is not ASCII is sound UTF-8, which in another encoding it would hardly be."""
    sound = damaged = 0
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        while text := file.read(1 << 20):
            damaged += text.count("\ufffd")
            sound += len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
    return sound > damaged


def detect_encoding(path: Path, stated: str | None = None) -> str | None:
    """What the file's byte-order mark says; else the stated encoding; else UTF-8 or Windows' Western one."""
    with path.open("rb") as file:
        head = file.read(4096)
    if marked := [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)]:
        candidates = marked[:1]
    elif stated:
        candidates = [stated]
    elif head.count(0) > len(head) / 4:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        candidates = [] if 0 in head else ["utf-8", ASSUMED_ENCODING]
    encoding = next((encoding for encoding in candidates if _decodes(path, encoding)), None)
    return None if encoding == ASSUMED_ENCODING and not stated and _is_damaged_utf8(path) else encoding


class TextSheet(Sheet):
    separator: str

    def __init__(self, source: Source, path: Path, header: Header) -> None:
        encoding = detect_encoding(path, source.encoding)
        if encoding is None:
            fix = f"Save it as UTF-8 CSV, or name its encoding: {source.setting('encoding: cp1250')}."
            raise source.refusal(f"the file is not text in {source.encoding or 'a known encoding'}", fix)
        self._path, self.encoding = path, encoding
        candidates = []
        for separator in SEPARATORS:
            with self._open() as file:
                top = _top_rows(file, separator)
            if found := header.find(top):
                index, score = found
                candidates.append((score, len(top[index]), top[index], index + 1, separator))
        if not candidates:
            fix = "Add or correct the header, and separate the cells by commas, semicolons, tabs or bars."
            raise source.refusal(f"no row near the top is a header with {header.description}", fix)
        *_, headers, self._header_row, self.separator = max(candidates, key=lambda candidate: candidate[:2])
        self._width = len(headers)
        self._named_width = max(i + 1 for i, cell in enumerate(headers) if cell.strip())
        super().__init__(source, headers, self._header_row)

    def _open(self) -> TextIO:
        return self._path.open(encoding=self.encoding, newline="")

    def _blocks(self, size: int) -> Iterator[tuple[list[pa.Array], IntArray, list[InputProblem]]]:
        with self._open() as file:
            records = csv.reader(file, delimiter=self.separator, skipinitialspace=True)
            first = sum(1 for _ in itertools.islice(records, self._header_row)) + 1
            while lines := list(itertools.islice(file, size)):
                if columns := self._regular(lines):
                    yield columns, np.arange(first, first + len(lines)), []
                    first += len(lines)
                else:
                    rows = self._records(lines, file, first)
                    yield self._irregular(rows, first)
                    first += len(rows)

    def _regular(self, lines: list[str]) -> list[pa.Array] | None:
        """The columns, if every line is one whole row: the fast way."""
        text = "".join(lines)
        if '"' in text and (lines[-1].count('"') % 2 or f'{self.separator} "' in text):
            return None
        names = [str(i) for i in range(self._width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        beyond = (
            cell for column in table.columns[self._named_width :] for cell in column.unique().to_pylist()
        )
        return list(table.columns) if len(table) == len(lines) and not any(beyond) else None

    def _records(self, lines: list[str], rest: TextIO, first: int) -> list[list[str]]:
        """The rows that begin in `lines`; a quoted cell may go on in the rest of the file."""
        reader = csv.reader(itertools.chain(lines, rest), delimiter=self.separator, skipinitialspace=True)
        rows: list[list[str]] = []
        while reader.line_num < len(lines):
            try:
                row = next(reader)
            except csv.Error:  # a cell far too long
                row = None
            if row is None or any(map(self._holds_a_row, row)):
                fix = 'Close or remove the quotation mark. Within a quoted cell, write one as "".'
                raise self.source.refusal("a quoted cell runs on into the next rows", fix, first + len(rows))
            rows.append(row)
        return rows

    def _holds_a_row(self, cell: str) -> bool:
        return ("\n" in cell or "\r" in cell) and cell.count(self.separator) >= self._named_width - 1

    def _irregular(
        self, rows: list[list[str]], first: int
    ) -> tuple[list[pa.Array], IntArray, list[InputProblem]]:
        kept, malformed = {}, []
        for number, row in enumerate(rows, first):
            if len(row) >= self._named_width and not "".join(row[self._named_width :]).strip():
                kept[number] = row
            elif "".join(row).strip():
                found = (
                    f"{shown(self.separator.join(row))} has {len(row)} cells, the header {self._named_width}"
                )
                fix = f"Give a cell for each column, and put quotes around any that holds {self.separator!r}."
                malformed.append(InputProblem(file=self.source.name, row=number, found=found, fix=fix))
        return text_columns(list(kept.values()), self._width), np.array(list(kept), dtype=np.int64), malformed


def _top_rows(file: TextIO, separator: str) -> list[list[str]]:
    rows = []
    try:
        for row in itertools.islice(
            csv.reader(file, delimiter=separator, skipinitialspace=True), HEADER_WITHIN
        ):
            rows.append(row)
    except csv.Error:  # with the wrong separator, or below the header: not this search's concern
        pass
    return rows
