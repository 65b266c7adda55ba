"""The sheets of an Excel workbook."""

import contextlib
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest.files.cells import UNCALCULATED, mixed
from thiele.tasks.ingest.files.packing import DAMAGE, check_members
from thiele.tasks.ingest.files.sheet import HEADER_WITHIN, Block, Header, Sheet, column_name
from thiele.tasks.ingest.files.source import File
from thiele.tasks.problems import choose_from
from thiele.valuation.units import IntArray

MOST_UNPACKED = 2 << 30
MOST_CELLS = 50_000_000
MOST_ROWS = 1_048_576  # Excel's own limit
_BATCH = 20_000  # rows that are held as Python's values
_MARKUP = re.compile(rb'<(?:\w+:)?(?:(f)[ >/]|mergeCell [^>]*?ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})")')
_SAVE = "Save it again as .xlsx."

Cell = tuple[str, float | None]
"""As it is shown, and its number if it is a typed one."""
_BLANK: Cell = ("", None)


@contextlib.contextmanager
def open_workbook(file: File, *, formulas: bool = False) -> Iterator[Any]:
    """The workbook with its stored values, or with its formulas. With defusedxml, no entity is expanded."""
    import openpyxl  # slow to import, and seldom needed

    with file.open() as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        try:
            check_members(file, zipfile.ZipFile(stream).infolist(), MOST_UNPACKED)
            workbook = openpyxl.load_workbook(
                stream, read_only=True, data_only=not formulas, keep_links=False
            )
        except (*DAMAGE, ParseError, KeyError, OSError, ValueError, TypeError, NotImplementedError) as error:
            raise file.refusal(f"the file is not a sound workbook ({error})", _SAVE) from None
        try:
            yield workbook
        except (*DAMAGE, ParseError, OSError, ValueError, LookupError) as error:
            raise file.refusal(f"the workbook is damaged ({error})", _SAVE) from None


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return _BLANK
    if isinstance(value, bool):
        return str(value).upper(), None
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        zeros = re.fullmatch("00+", cell.number_format or "")  # the format that shows an id's leading zeros
        return str(int(value)).zfill(len(zeros[0]) if zeros else 0), float(value)
    if isinstance(value, datetime.datetime):
        return value.date().isoformat(), None
    return str(value), value if isinstance(value, float) else None


def _rows(sheet: Any, values_only: bool = False) -> Any:
    sheet.reset_dimensions()  # some programs state too small a range, which would cut rows off
    return sheet.iter_rows(min_row=1, min_col=1, values_only=values_only)


@dataclass(frozen=True)
class _Markup:
    """What openpyxl does not tell of a sheet that it reads row by row."""

    has_formulas: bool
    merged: dict[int, list[tuple[int, int, int]]]  # by first row: the first column, the last, the last row

    @classmethod
    def of(cls, sheet: Any) -> "_Markup":
        from openpyxl.utils import range_boundaries

        has_formulas, ranges, rest = False, set(), b""
        with sheet._get_source() as stream:
            while block := stream.read(1 << 22):
                found = set(_MARKUP.findall(rest + block))
                has_formulas |= any(formula for formula, _ in found)
                ranges |= {cells.decode() for _, cells in found if cells}
                rest = block[-200:]
        merged: dict[int, list[tuple[int, int, int]]] = {}
        for left, top, right, bottom in map(range_boundaries, sorted(ranges)):
            merged.setdefault(top or 1, []).append((left or 1, right or 1, bottom or 1))
        return cls(has_formulas, merged)

    def filled(self, rows: Iterator[list[Cell]], width: int, header_row: int) -> Iterator[list[Cell]]:
        """Each cell of a merged range has its value; down to the header, only each of its first column."""
        spans: list[tuple[int, int, int, Cell]] = []
        for number, row in enumerate(rows, 1):
            for left, right, bottom in self.merged.get(number, ()):
                if left <= min(len(row), width) and row[left - 1][0]:
                    spans.append(
                        (left, min(right, width) if number > header_row else left, bottom, row[left - 1])
                    )
            spans = [span for span in spans if span[2] >= number]
            for left, right, _, cell in spans:
                row += [_BLANK] * (right - len(row))
                row[left - 1 : right] = [cell] * (right - left + 1)
            yield row


def _top(sheet: Any) -> list[list[Cell]]:
    return [list(map(_cell, row)) for row in itertools.islice(_rows(sheet), HEADER_WITHIN)]


def _texts(rows: list[list[Cell]]) -> list[list[str]]:
    return [[text for text, _ in row] for row in rows]


class WorkbookSheet(Sheet):
    def __init__(self, file: File, name: str, sheet: Any, header_row: int) -> None:
        self._file, self.title, self._markup = file, sheet.title, _Markup.of(sheet)
        top = _top(sheet)
        tall = [  # a header of two rows, under which the names that need no second are merged
            bottom for _, _, bottom in self._markup.merged.get(header_row, ()) if bottom <= len(top)
        ]
        self._header_row = max([header_row, *tall])
        filled = self._markup.filled(iter(top), max(map(len, top)), self._header_row)
        tiers = _texts(list(filled))[header_row - 1 : self._header_row]
        headers = [
            next((name for name in reversed(names) if name.strip()), "")
            for names in itertools.zip_longest(*tiers, fillvalue="")
        ]
        self._width = max((i + 1 for i, cell in enumerate(headers) if cell.strip()), default=0)
        super().__init__(file.source, name, [*headers[: self._width], ""], self._header_row)
        self._check_above(_texts(top), self._header_row)

    @property
    def description(self) -> str:
        merged = any(row > self._header_row for row in self._markup.merged)
        return f"sheet {self.title!r} of a workbook" + ", with merged cells filled in" * merged

    def _blocks(self, size: int) -> Iterator[Block]:
        columns, rows = self._content
        for first in range(0, len(rows), size):
            yield [column.slice(first, size) for column in columns], rows[first : first + size], []

    @cached_property
    def _content(self) -> tuple[list[pa.Array], IntArray]:
        """The rows with content, and their numbers. One more column takes all that lies beyond the header."""
        batches, numbers = [[mixed([], [])] for _ in range(self._width + 1)], list[int]()
        with contextlib.closing(self._cells()) as cells:
            filled = enumerate(self._markup.filled(cells, self._width, self._header_row), 1)
            rows = ((n, row) for n, row in filled if n > self._header_row and row.count(_BLANK) < len(row))
            while batch := {n: self._padded(row) for n, row in itertools.islice(rows, _BATCH)}:
                numbers += batch
                for column, own in zip(batches, zip(*batch.values(), strict=True), strict=True):
                    column.append(mixed(*zip(*own, strict=True)))
        return [pa.concat_arrays(column) for column in batches], np.array(numbers, dtype=np.int64)

    def _padded(self, row: list[Cell]) -> list[Cell]:
        beyond = "".join(text for text, _ in row[self._width :])
        return [*row[: self._width], *[_BLANK] * (self._width - len(row)), (beyond, None)]

    def _cells(self) -> Any:
        """A formula that was never calculated must not pass for a blank cell, which may have a default."""
        with contextlib.ExitStack() as stack:
            values = _rows(stack.enter_context(open_workbook(self._file))[self.title])
            formulas: Any = itertools.repeat(())
            if self._markup.has_formulas:
                book = stack.enter_context(open_workbook(self._file, formulas=True))
                formulas = _rows(book[self.title], values_only=True)
            count = 0
            for number, (stored, written) in enumerate(zip(values, formulas, strict=False), 1):
                count += max(len(stored), self._width) if stored else 0
                if count > MOST_CELLS or number > MOST_ROWS:
                    found = f"the sheet spans over {MOST_CELLS:,} cells or {MOST_ROWS:,} rows"
                    raise self.refusal(found, "Delete the empty rows and columns, or save it as CSV.")
                row = list(map(_cell, stored))
                for i, text in enumerate(written):
                    if text and stored[i].value is None and stored[i].data_type == "n":
                        row[i] = (UNCALCULATED, None)
                yield row


def workbook_sheets(file: File, header: Header) -> list[Sheet]:
    """Those that the settings name, or else the only one with a fitting header."""
    source = file.source
    with open_workbook(file) as workbook:
        titles = [sheet.title for sheet in workbook.worksheets]
        alike = {column_name(title): title for title in titles}
        wanted = [
            name if name in titles else alike.get(column_name(name), name) for name in source.names("sheet")
        ]
        for name in (name for name in wanted if name not in titles):
            raise file.refusal(f"there is no sheet {name!r}", choose_from(name, titles))
        places = {name: header.find(_texts(_top(workbook[name]))) for name in wanted or titles}
        found = {name: place for name, place in places.items() if place}
        for name in (name for name in wanted if name not in found):
            raise header.missing(file, f"no row near the top of sheet {name!r} is")
        if not found:
            raise header.missing(file, "no sheet has")
        best = max(score for _, score in found.values())
        names = wanted or [name for name, (_, score) in found.items() if score == best]
        if len(names) > 1 and not wanted:
            fix = f"Name the one to read, or list several: {source.setting(f'sheet: {names[0]}')}."
            raise file.refusal(f"the sheets {', '.join(map(repr, names))} could each be meant", fix)
        named = [f"{file.name}, sheet {name!r}" if len(names) > 1 else file.name for name in names]
        sheets: list[Sheet] = [
            WorkbookSheet(file, shown, workbook[name], found[name][0] + 1)
            for shown, name in zip(named, names, strict=True)
        ]
    if not wanted and (others := [name for name in found if name not in names]):
        sheets[0].notes[f"the sheets {', '.join(map(repr, others))} are not read"] = None
    return sheets
