"""Holds a row of totals against the rows above it."""

import math
import re
from dataclasses import dataclass

import numpy as np

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.sheet import Chunk
from thiele.tasks.problems import counted, shown

STATED_COUNT = re.compile(
    r"(?i)(?<![\w.,])(\d{1,3}(?:[,.]\d{3})+|\d{1,12}) "
    r"(?:rows?|records?|zeilen|datensätze|(?P<weighted>polic(?:y|ies)|contracts?|verträge))\b"
)
_Key = tuple[str, str]  # a column, and the decimal mark with which it is read


@dataclass(frozen=True)
class Verdict:
    gap: tuple[str, str] | None = None  # a column that disagrees, and how
    counts: bool = False  # whether a sum or the number of rows agrees; a mean hardly shows a missing row
    sums: bool = False  # whether a sum of several rows does


class RunningSums:
    """Of all columns, under either decimal mark: so far, and at each row of subtotals."""

    def __init__(self) -> None:
        self._sums: dict[_Key, float] = {}
        self._fractions: set[_Key] = set()
        self._rows = 0
        self._marks: list[tuple[int, dict[_Key, float]]] = [(0, {})]

    def add(self, chunk: Chunk, start: int, end: int) -> None:
        self._rows += max(end - start, 0)
        for name, column in chunk.cells.items() if end > start else ():
            for mark in cells.PATTERNS:
                numbers = np.nan_to_num(cells.numbers(column.slice(start, end - start), mark))
                self._sums[name, mark] = self._sums.get((name, mark), 0.0) + float(numbers.sum())
                self._fractions |= {(name, mark)} if (numbers % 1).any() else set()

    def add_malformed(self, rows: int) -> None:
        self._rows += rows

    def mark(self) -> None:
        self._marks.append((self._rows, dict(self._sums)))

    def verdict(self, chunk: Chunk, position: int) -> Verdict:
        """A cell may be a sum or a mean, but for rounding, or count the rows; so may the label."""
        agreed, above = set[str](), counted(self._rows, "row")
        for name, text in chunk.filled(position).items():
            cell = chunk.cells[name].slice(position, 1)
            stated = {mark: float(cells.numbers(cell, mark)[0]) for mark in cells.PATTERNS}
            stated = {mark: total for mark, total in stated.items() if not math.isnan(total)}
            ways = {way for mark, total in stated.items() for way in self._ways((name, mark), total, text)}
            if stated and not ways:
                found = max((self._sums.get((name, mark), 0.0) for mark in stated), key=abs)
                how = f"the total is {shown(text)}, but the {above} above add up to {found:,.15g}"
                return Verdict((name, how))
            if count := STATED_COUNT.search(text):
                if not self._is_count(int(re.sub(r"\D", "", count[1])), weighted=bool(count["weighted"])):
                    return Verdict((name, f"it says {shown(text)}, but the file has {above} above"))
                ways.add("count")
            agreed |= ways
        return Verdict(None, bool(agreed - {"mean"}), "sum" in agreed)

    def _is_count(self, count: int, *, weighted: bool) -> bool:
        """A row may stand for several policies."""
        return any(
            count == self._rows - before
            or (weighted and any(count == total - sums.get(key, 0.0) for key, total in self._sums.items()))
            for before, sums in self._marks
        )

    def _ways(self, key: _Key, total: float, text: str) -> set[str]:
        """In which the total agrees with all rows, or with those since some subtotal."""
        digits = re.search(rf"\{'.' if key[1] == 'point' else ','}(\d+)", text)
        unit = 10.0 ** -(len(digits[1]) if digits else 0) * (0.01 if "%" in text else 1)
        ways = set()
        for before, sums in self._marks:
            rows, found = self._rows - before, self._sums.get(key, 0.0) - sums.get(key, 0.0)
            rounding = unit * (0.5 + 2 * math.sqrt(rows) * bool(digits)) * (key in self._fractions)
            if abs(found - total) <= rounding + 1e-12 * abs(total):
                ways.add("mean" if not total else "sum" if rows > 1 else "count")
            elif total == rows:
                ways.add("count")
            elif rows and abs(found / rows - total) <= unit / 2:
                ways.add("mean")
        return ways
