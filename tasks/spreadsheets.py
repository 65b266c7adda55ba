"""The one way to write a CSV file, and the one to write a workbook. In both, users' text stays text."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

_LIKE_A_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def _inert(cells: pd.Series) -> pd.Series:
    """A spreadsheet would run a text that begins like a formula; an apostrophe keeps it text."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.str.replace(_LIKE_A_FORMULA, r"'\1", regex=True)
    if cells.dtype.kind != "O":
        return cells
    cells = cells.astype(object)  # categories, or texts among numbers
    is_text = [isinstance(cell, str) for cell in cells]
    cells[is_text] = _inert(cells[is_text].astype("str")).to_numpy()
    return cells


def survives_csv(table: pd.DataFrame) -> bool:
    """Whether `write_csv` leaves all its cells as they are."""
    return all(_inert(cells).astype(object).equals(cells.astype(object)) for _, cells in table.items())


def write_csv(table: pd.DataFrame, path: Path, *, append: bool = False, digits: int | None = None) -> None:
    """The same bytes on every system: UTF-8 with the mark by which Excel knows it, and lines that end in
    CR LF, so that a text with either is quoted. `digits` are the significant ones of a float."""
    safe = pd.DataFrame({place: _inert(cells).array for place, (_, cells) in enumerate(table.items())})
    safe.columns = pd.Index(_inert(table.columns.to_series()))
    with path.open("a" if append else "w", encoding="utf-8-sig", newline="") as file:
        float_format = f"%.{digits}g" if digits else None
        safe.to_csv(file, index=False, header=not append, lineterminator="\r\n", float_format=float_format)


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    """XlsxWriter takes a text within <r> and </r> for its own markup, unless it is given in pieces."""
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:], *filter(None, style))
    return sheet.write_string(row, column, text, *style)


class Workbook:
    def __init__(self, book: Any) -> None:
        self._book = book

    def style(self, properties: dict[str, Any]) -> Any:
        return self._book.add_format(properties)

    def sheet(self, title: str) -> Any:
        """One of XlsxWriter's, whose `write` never takes a text for a formula, a link or markup."""
        sheet = self._book.add_worksheet(title)
        sheet.add_write_handler(str, _write_text)
        return sheet


@contextlib.contextmanager
def new_workbook(path: Path) -> Iterator[Workbook]:
    import xlsxwriter  # workers write none

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        yield Workbook(book)
