"""Reads EIOPA's monthly workbooks as they are published: Term_Structures, and Qb_SW beside it."""

import datetime
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thiele.tasks.ingest.files.date_cells import read_date
from thiele.tasks.ingest.files.packing import seekable, unpacked
from thiele.tasks.ingest.files.source import Source
from thiele.tasks.ingest.files.workbook import open_workbook
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.problems import choose_from, shown
from thiele.valuation.market.quotes import NoCurve
from thiele.valuation.market.risk_free import YEARS
from thiele.valuation.market.smith_wilson import SmithWilson
from thiele.valuation.units import FloatArray

Grid = list[tuple[Any, ...]]

_MENU = "Main_Menu"
_SPOTS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}
_VECTORS = {False: "SW_Qb_no_VA", True: "SW_Qb_with_VA"}
_EXTENTS = (  # rows and columns; the shocked sheets are never read, as their stored values can be wrong
    {_MENU: (1, 1)}
    | dict.fromkeys(_SPOTS.values(), (160, 100))
    | dict.fromkeys(_VECTORS.values(), (1000, 300))
)
_NAMES_ROW, _IDENTIFIER_ROW, _UFR_ROW, _ALPHA_ROW, _CODES_ROW, _FIRST_ROW = 2, 3, 7, 8, 10, 11
_ROUNDING = 5.1e-6  # published spots have five decimals
_opened: weakref.WeakKeyDictionary[Inputs, dict[Path, dict[str, Grid]]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Workbook:
    source: Source
    title: str
    sheets: dict[str, Grid]

    @classmethod
    def read(cls, inputs: Inputs, source: Source, title: str) -> "Workbook":
        """A file is opened once for all curves of a close."""
        path, opened = source.content, _opened.setdefault(inputs, {})
        if not isinstance(path, Path):
            raise source.refusal("this is a frame", f"Name EIOPA's {title} workbook.")
        if path not in opened:
            file, *others = unpacked(source, path)
            if others:
                raise source.refusal(
                    "this is an archive of several files", f"Name the {title} workbook in it."
                )
            with open_workbook(seekable(file)) as book:
                opened[path] = {
                    name: list(book[name].iter_rows(1, rows, 1, columns, values_only=True))
                    for name, (rows, columns) in _EXTENTS.items()
                    if name in book.sheetnames
                }
        source.readings[source.name] = [f"EIOPA's {title} workbook"]
        return cls(source, title, opened[path])

    @property
    def as_published(self) -> str:
        return f"Use EIOPA's {self.title} workbook as it is published."

    @property
    def date(self) -> datetime.date | None:
        menu = self.sheets.get(_MENU)
        return read_date(str(menu[0][0]), "day_first") if menu else None

    def sheet(self, name: str, rows: int) -> Grid:
        if name not in self.sheets:
            raise self.source.refusal(f"there is no sheet {name!r}", self.as_published)
        if len(self.sheets[name]) < rows:
            raise self.source.refusal(f"sheet {name!r} has fewer than {rows} rows", self.as_published)
        return self.sheets[name]


@dataclass(frozen=True)
class Published:
    """A country's column of a Term_Structures workbook."""

    book: Workbook
    with_va: bool
    country: str  # as the workbook spells it
    cells: list[Any]
    spots: FloatArray

    @classmethod
    def read(cls, book: Workbook, country: str, with_va: bool) -> "Published":
        sheet = _SPOTS[with_va]
        grid = book.sheet(sheet, _FIRST_ROW + len(YEARS) - 1)
        names = {str(name).strip(): i for i, name in enumerate(grid[_NAMES_ROW - 1]) if name and i > 1}
        name = next((name for name in names if name.lower() == country.strip().lower()), None)
        if name is None:
            raise book.source.refusal(
                f"there is no curve for {country!r}", choose_from(country, list(names)), _NAMES_ROW
            )
        cells = [row[names[name]] for row in grid]
        for maturity, row in enumerate(grid[_FIRST_ROW - 1 :], 1):
            spot = row[names[name]]
            if row[1] != maturity or not _is_number(spot) or abs(spot) >= 1:
                found = (
                    f"sheet {sheet!r} has {shown(spot)} at {shown(row[1])} years, not the spot rate at "
                    f"{maturity}"
                )
                raise book.source.refusal(found, book.as_published, _FIRST_ROW + maturity - 1, name)
        return cls(book, with_va, name, cells, np.array(cells[_FIRST_ROW - 1 :], dtype=float))

    def unrounded(self, vectors: Workbook) -> FloatArray:
        """The spots by the vector of a Qb_SW workbook, which must round to the published ones."""
        ufr, alpha = self._parameter(_UFR_ROW, "UFR") / 100, self._parameter(_ALPHA_ROW, "alpha")
        try:
            spots = SmithWilson(ufr, alpha, *self._vector(vectors)).spots(YEARS)
            if np.abs(spots - self.spots).max() <= _ROUNDING:
                return spots
        except NoCurve:
            pass
        raise vectors.source.refusal(
            f"sheet {_VECTORS[self.with_va]!r} does not give the spots of {self.country} in "
            f"{self.book.source.name}",
            "Use the two workbooks of one month, as they are published.",
        )

    def _parameter(self, row: int, name: str) -> float:
        value = self.cells[row - 1]
        if not _is_number(value) or value <= 0:
            found = f"sheet {_SPOTS[self.with_va]!r} has {shown(value)}, not the {name}"
            raise self.book.source.refusal(found, self.book.as_published, row, self.country)
        return float(value)

    def _vector(self, vectors: Workbook) -> tuple[FloatArray, FloatArray]:
        """The dates and Qb, which stand in a pair of columns under the code that begins the identifier."""
        sheet, code = _VECTORS[self.with_va], str(self.cells[_IDENTIFIER_ROW - 1]).split("_")[0]
        grid = vectors.sheet(sheet, _FIRST_ROW)
        if code not in grid[_CODES_ROW - 1][1:]:
            found = f"sheet {sheet!r} has no vector for {self.country} ({code})"
            raise vectors.source.refusal(found, vectors.as_published, _CODES_ROW)
        column = grid[_CODES_ROW - 1].index(code, 1)
        pairs = []
        for number, row in enumerate(grid[_FIRST_ROW - 1 :], _FIRST_ROW):
            date, weight = row[column - 1 : column + 1]
            if _is_number(date) and date > 0 and _is_number(weight):
                pairs.append((date, weight))
            elif date or weight or not pairs:
                found = f"sheet {sheet!r} has {shown(date)} and {shown(weight)}, not a maturity and its Qb"
                raise vectors.source.refusal(found, vectors.as_published, number, code)
        dates, weights = np.array(pairs, dtype=float).T
        return dates, weights


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
