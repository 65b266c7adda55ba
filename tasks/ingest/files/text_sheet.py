"""CSV as spreadsheets save it: any usual encoding and separator, with or without rows above the header."""

import csv
import io
import itertools
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.csv

from thiele.tasks.ingest.files.asides import REMARK, TOTAL
from thiele.tasks.ingest.files.encoding import Text
from thiele.tasks.ingest.files.sheet import HEADER_WITHIN, Block, Header, Sheet, text_columns
from thiele.tasks.problems import InputProblem, shown

if TYPE_CHECKING:
    from _csv import Reader

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_BLOCK = 1 << 20
_LARGEST_CHUNK = 1 << 28  # bytes
_TELLING = 20  # so many cells above the last show what a whole one looks like


def _utf8(text: Text, as_stored: bool) -> Generator[bytes, None, None]:
    if as_stored:
        with text.file.open() as stream:
            yield from iter(lambda: stream.read(_BLOCK), b"")
    else:
        with text.open() as decoded:
            yield from iter(lambda: decoded.read(_BLOCK).encode(), b"")


class _Lines:
    """Cuts blocks of bytes at line feeds."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._block, self._start = blocks, b"", 0
        self._ends = np.zeros(0, np.intp)  # of the block's lines that are left

    def take(self, count: int) -> tuple[bytes, int]:
        """So many lines, or fewer at the end of the file or if they are very long; and how many."""
        parts, taken, size = [], 0, 0
        while len(self._ends) < count - taken and (size < _LARGEST_CHUNK or not len(self._ends)):
            parts.append(memoryview(self._block)[self._start :])
            taken, size = taken + len(self._ends), size + len(parts[-1])
            self._block, self._start = next(self._blocks, b""), 0
            self._ends = np.flatnonzero(np.frombuffer(self._block, np.uint8) == 10) + 1
            if not self._block:
                text = b"".join(parts)
                return text, taken + (bool(text) and not text.endswith(b"\n"))
        more = min(count - taken, len(self._ends))
        parts.append(memoryview(self._block)[self._start : self._ends[more - 1]])
        self._start, self._ends = int(self._ends[more - 1]), self._ends[more:]
        return b"".join(parts), taken + more

    def __iter__(self) -> Iterator[str]:
        while line := self.take(1)[0]:
            yield line.decode()


def _reader(lines: Iterator[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_label_alone(row: list[str]) -> bool:
    """Such as `Total: 1200 records`."""
    return len(row) == 1 and bool(re.match(TOTAL, row[0]))


def top_rows(text: Text, separator: str, most: int | None = HEADER_WITHIN) -> list[list[str]]:
    rows = []
    with text.open() as lines:
        try:
            for row in itertools.islice(_reader(lines, separator), most):
                rows.append(row)
        except csv.Error:  # with the wrong separator, or below the header: not this search's concern
            pass
    return rows


class TextSheet(Sheet):
    separator: str

    def __init__(self, text: Text, header: Header) -> None:
        self._text, file, candidates = text, text.file, []
        for separator in SEPARATORS:
            top = top_rows(text, separator)
            if found := header.find(top):
                index, score = found
                candidates.append((score, len(top[index]), top, index + 1, separator))
        if not candidates:
            raise header.missing(file, "no row near the top is")
        *_, top, self._header_row, self.separator = max(candidates, key=lambda candidate: candidate[:2])
        headers = top[self._header_row - 1]
        self._width = len(headers)
        self._named_width = max(i + 1 for i, cell in enumerate(headers) if cell.strip())
        # Arrow takes UTF-8 as it is stored, but lines are counted by their line feeds.
        self._as_stored = text.encoding.startswith("utf-8") and not re.search(rb"\r[^\n]", file.head(_BLOCK))
        super().__init__(file.source, file.name, headers, self._header_row)
        self._check_above(top, self._header_row)
        if text.is_assumed:
            self.notes[f"it is not UTF-8 and was read as {text.encoding}"] = None

    @property
    def description(self) -> str:
        packed = f", packed with {self._text.file.packing}" * bool(self._text.file.packing)
        return f"CSV in {self._text.description} with {SEPARATORS[self.separator]}{packed}"

    @property
    def may_hold_commas(self) -> bool:
        return self.separator != "," or self._text.has_quotes

    def _blocks(self, size: int) -> Iterator[Block]:
        with closing(_utf8(self._text, self._as_stored)) as blocks:
            lines = _Lines(blocks)
            above = (line.removeprefix("\ufeff") for line in lines)
            first = sum(1 for _ in itertools.islice(_reader(above, self.separator), self._header_row)) + 1
            earlier: list[str | None] = []
            while (taken := lines.take(size))[1]:
                text, count = taken
                if columns := self._regular(text, count):
                    block: Block = (columns, np.arange(first, first + count), [])
                else:
                    rows = self._records(text, lines, first)
                    block, count = self._irregular(rows, first), len(rows)
                first += count
                earlier = [*earlier, *block[0][self._named_width - 1][-10 * _TELLING :].to_pylist()]
                earlier = earlier[-10 * _TELLING :]
                if not text.endswith((b"\n", b"\r")):
                    self._check_last_line(text.splitlines()[-1].decode(), first - 1, block, earlier)
                yield block

    def _regular(self, text: bytes, count: int) -> list[pa.Array] | None:
        """The columns, if every line is one whole row: the fast way."""
        if self._text.has_quotes:
            last = text[text.rfind(b"\n", 0, -1) + 1 :]
            if last.count(b'"') % 2 or f'{self.separator} "'.encode() in text:
                return None
        names = [str(i) for i in range(self._width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(text),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator,
                    quote_char='"' if self._text.has_quotes else False,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        beyond = any(column.null_count < len(column) for column in table.columns[self._named_width :])
        return list(table.columns) if len(table) == count and not beyond else None

    def _records(self, text: bytes, rest: _Lines, first: int) -> list[list[str]]:
        """The rows that begin in `text`; a quoted cell may go on in the rest of the file."""
        lines = io.StringIO(text.decode(), newline=None).readlines()
        reader = _reader(itertools.chain(lines, rest), self.separator)
        rows: list[list[str]] = []
        while reader.line_num < len(lines):
            try:
                row = next(reader)
            except csv.Error:  # a cell far too long
                row = None
            if row is None or any(map(self._holds_a_row, row)):
                fix = 'Close or remove the quotation mark. Within a quoted cell, write one as "".'
                raise self.refusal("a quoted cell runs on into the next rows", fix, first + len(rows))
            rows.append(row)
        return rows

    def _holds_a_row(self, cell: str) -> bool:
        return "\n" in cell and cell.count(self.separator) >= self._named_width - 1

    def _irregular(self, rows: list[list[str]], first: int) -> Block:
        kept, malformed = {}, []
        for number, row in enumerate(rows, first):
            line = self.separator.join(row)
            if len(row) >= self._named_width and not "".join(row[self._named_width :]).strip():
                kept[number] = row
            elif len(row) < self._named_width and (re.match(REMARK, line) or _is_label_alone(row)):
                kept[number] = [line.rstrip(self.separator)]
            elif "".join(row).strip():
                found = f"{shown(line)} has {len(row)} cells, the header {self._named_width}"
                fix = f"Give a cell for each column, and put quotes around any that holds {self.separator!r}."
                malformed.append(InputProblem(file=self.name, row=number, found=found, fix=fix))
        return text_columns(list(kept.values()), self._width), np.array(list(kept), dtype=np.int64), malformed

    def _check_last_line(self, line: str, number: int, block: Block, last_column: list[str | None]) -> None:
        """It has no line end. Some programs write none, but a file that is cut short has none either."""
        cells = next(_reader(iter([line]), self.separator))
        label = next(filter(None, map(str.strip, cells)), None)
        if not label or re.match(REMARK, line) or (re.match(TOTAL, label) and number in block[1]):
            return
        *above, last = [(cell or "").strip() for cell in last_column] or [""]
        decimals = {len(found[1]) if (found := re.search(r"[.,](\d+)$", cell)) else 0 for cell in above}
        unlike = len(above) >= _TELLING and all(above)
        unlike &= not last or (
            len(decimals) == 1 and 0 not in decimals and not re.search(rf"[.,]\d{{{min(decimals)},}}$", last)
        )
        short = len(cells) < self._named_width
        open_quote = re.search(rf'(^|\{self.separator})"[^"]*$', line) and line.count('"') % 2
        if unlike or (short and number not in block[1]) or open_quote:
            fix = "Rows may be missing too: copy or export it again. If it is whole, add a line end."
            raise self.refusal(f"the file is cut short in its last line, {shown(line)}", fix, number)
        self.notes[
            f"the last line has no line end; unless the file is cut short, it ends in {shown(last)}"
        ] = None
