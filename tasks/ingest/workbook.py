"""A sheet of an Excel workbook."""

import contextlib
import datetime
import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest.cells import UNCALCULATED
from thiele.tasks.ingest.sheet import HEADER_WITHIN, Header, Sheet, Source, text_columns
from thiele.tasks.problems import InputProblem, choose_from
from thiele.valuation.units import IntArray

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ParseError)


@contextlib.contextmanager
def open_workbook(source: Source, path: Path, *, formulas: bool = False) -> Iterator[Any]:
    """The workbook with its stored values, or with its formulas."""
    import openpyxl  # slow to import, and seldom needed

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        try:
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        except (*_DAMAGE, KeyError, OSError, ValueError) as error:
            raise source.refusal(
                f"the file is not a sound workbook ({error})", "Save it again as .xlsx."
            ) from None
        try:
            yield workbook
        except _DAMAGE as error:
            raise source.refusal(f"the workbook is damaged ({error})", "Save it again as .xlsx.") from None


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state too small a range, which would cut rows off
    return (
        [_text(value) for value in row] for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True)
    )


class WorkbookSheet(Sheet):
    def __init__(self, source: Source, path: Path, header: Header) -> None:
        self._path = path
        with open_workbook(source, path) as workbook:
            names = [sheet.title for sheet in workbook.worksheets]
            if source.sheet is not None and source.sheet not in names:
                raise source.refusal(f"there is no sheet {source.sheet!r}", choose_from(source.sheet, names))
            found, scores = {}, {}
            for name in names if source.sheet is None else [source.sheet]:
                top = list(itertools.islice(_rows(workbook[name]), HEADER_WITHIN))
                if place := header.find(top):
                    found[name], scores[name] = (top[place[0]], place[0] + 1), place[1]
        found = {name: place for name, place in found.items() if scores[name] == max(scores.values())}
        if not found:
            raise source.refusal(
                f"no sheet has a header with {header.description}", "Add or correct the header."
            )
        if len(found) > 1:
            fix = f"Name the one to read: {source.setting(f'sheet: {next(iter(found))}')}."
            raise source.refusal(f"the sheets {', '.join(map(repr, found))} could each be meant", fix)
        ((self._name, (headers, self._header_row)),) = found.items()
        self._width = len(headers)
        super().__init__(source, [*headers, ""], self._header_row)

    def _blocks(self, size: int) -> Iterator[tuple[list[pa.Array], IntArray, list[InputProblem]]]:
        with (
            open_workbook(self.source, self._path) as values,
            open_workbook(self.source, self._path, formulas=True) as formulas,
        ):
            rows = itertools.islice(
                self._cells(values[self._name], formulas[self._name]), self._header_row, None
            )
            first = self._header_row + 1
            while block := list(itertools.islice(rows, size)):
                # One more column takes all that lies beyond the header.
                block = [[*row[: self._width], "".join(row[self._width :])] for row in block]
                yield text_columns(block, self._width + 1), np.arange(first, first + len(block)), []
                first += len(block)

    @staticmethod
    def _cells(values: Any, formulas: Any) -> Iterator[list[str]]:
        """A formula that was never calculated must not pass for a blank cell, which may have a default."""
        values.reset_dimensions()
        for stored, written in zip(values.iter_rows(min_row=1, min_col=1), _rows(formulas), strict=True):
            yield [
                UNCALCULATED if cell.value is None and cell.data_type == "n" and text else _text(cell.value)
                for cell, text in zip(stored, written, strict=True)
            ]
