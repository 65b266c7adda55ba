"""How one sheet writes numbers and dates. Its own cells or a setting settle that: it is never guessed."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.date_cells import ORDERS, is_count, plain_dates, read_date, written_dates
from thiele.tasks.ingest.files.sheet import Sheet, column_name
from thiele.valuation.dates import Dates
from thiele.valuation.units import FloatArray

_CONVINCING = 5  # cells that settle the decimal mark, however many others are unclear
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 is a thousand times 1,234, or a thousandth of it
_SCANNED = 20_000  # rows at a time


class Notation:
    """`numbers` and `dates` are the sheet's columns that hold these. They are searched only if need be."""

    def __init__(self, sheet: Sheet, numbers: Sequence[str], dates: Sequence[str]) -> None:
        self._sheet, self._settings = sheet, sheet.source.settings
        self._numbers, self._dates = numbers, dates
        self.used: dict[str, str] = {}  # the order of each column whose dates were not all plain

    def numbers(self, column: pa.Array) -> FloatArray:
        if column.null_count == len(column):
            return np.full(len(column), np.nan)
        text = cells.written(column)
        return cells.numbers(
            column, self.decimal if text is not None and text.null_count < len(text) else None
        )

    def dates(self, column: pa.Array, name: str) -> Dates:
        if (plain := plain_dates(column)) is not None:
            return plain
        order = self.used[name] = self._stated("dates", name) or self._orders.get(name, ORDERS[0])
        return written_dates(column, order, self._stated("century_from", name))

    def number_fix(self, text: str) -> str:
        source = self._sheet.source
        fix = f"Give a number such as {'1234,5' if self.decimal == 'comma' else '1234.5'}, without a unit."
        if text in cells.BLANK_WORDS:
            return f"{fix} If it stands for a blank cell, say so: {source.setting(f'blank: [{text!r}]')}."
        if cells.looks_like_number(text):
            other = "point" if self.decimal == "comma" else "comma"
            return f"{fix} If the whole file is written so, say {source.setting(f'decimal: {other}')}."
        return fix

    def date_fix(self, text: str) -> str:
        fix, setting = "Give a date such as 1988-02-29 or 29.02.1988.", self._sheet.source.setting
        if is_count(text):
            return f"{fix} If it counts days, say from when, excel or sas: {setting('dates: excel')}."
        short = any(
            read_date(text, order, 1930) != read_date(text, order) for order in (*ORDERS, "year_first")
        )
        if short:
            return f"Give the century, or the first year that is meant: {setting('century_from: 1930')}."
        return fix

    @cached_property
    def decimal(self) -> str | None:
        """`point` or `comma`, by the cells that can be read in only one way.

        None for a file whose numbers are typed: a text there must be a plain number with a point.
        """
        sheet = self._sheet
        if stated := self._settings.get("decimal"):
            return str(stated)
        if not sheet.written or not sheet.may_hold_commas:
            return "point" if sheet.written else None
        point = comma = 0
        unclear: dict[str, list[tuple[str, int, str]]] = {".": [], ",": []}  # the first few, by their mark
        for chunk in sheet.chunks(_SCANNED):
            for column in self._numbers:
                text = cells.written(chunk.cells[column])
                if text is None or not cells.holds(text, ".,"):
                    continue
                marked = np.flatnonzero(cells.matching(text, "[.,]"))
                text = cells.unsigned(text.take(marked))
                as_point, as_comma = (cells.matching(text, pattern) for pattern in cells.PATTERNS.values())
                point += int(np.sum(as_point & ~as_comma))
                comma += int(np.sum(as_comma & ~as_point))
                either = cells.matching(text, _EITHER)
                for mark, found in unclear.items():
                    first = np.flatnonzero(either & cells.matching(text, f"[{mark}]"))[:_CONVINCING]
                    found += [(text[i].as_py(), int(chunk.rows[marked[i]]), column) for i in first.tolist()]
            if abs(point - comma) >= _CONVINCING:
                break
        decimal = "point" if point >= comma else "comma"
        usual = decimal == "point" and sheet.separator == ","  # between commas, a point is a decimal point
        doubts = unclear[","] + ([] if usual else unclear["."])
        if abs(point - comma) < min(len(doubts), _CONVINCING):
            cell, row, column = doubts[0]
            fix = f"Name the decimal mark, point or comma: {sheet.source.setting('decimal: point')}."
            raise sheet.refusal(
                f"{cell!r} could have decimals or thousands, and too few cells show which", fix, row, column
            )
        return decimal

    @property
    def has_decimal_comma(self) -> bool:
        """As far as it has been read."""
        return self.__dict__.get("decimal") == "comma"

    def _stated(self, setting: str, column: str) -> Any:
        """A setting on dates holds for all columns, or is given for each."""
        stated = self._settings.get(setting)
        if isinstance(stated, dict):
            return {column_name(name): own for name, own in stated.items()}.get(column)
        return stated

    @cached_property
    def _orders(self) -> dict[str, str]:
        """Each column's by its own cells. One with no telling cell follows the others, if they agree."""
        sheet, orders = (
            self._sheet,
            {name: order for name in self._dates if (order := self._stated("dates", name))},
        )
        doubts: dict[str, tuple[str, int]] = {}
        for chunk in sheet.chunks(_SCANNED):
            for column in (column for column in self._dates if column not in orders):
                if plain_dates(chunk.cells[column]) is not None:
                    continue
                texts, votes = cells.texts(chunk.cells[column]), [0, 0]
                for text in texts.unique().drop_null().to_pylist():
                    readings = [
                        read_date(text, order, self._stated("century_from", column)) for order in ORDERS
                    ]
                    dotted = "." in text[:3]  # the day comes first, unless a cell shows otherwise
                    if readings.count(None) == 1:
                        votes[readings[0] is None] += 1
                    elif column not in doubts and readings[0] != readings[1] and not dotted:
                        doubts[column] = (text, int(chunk.rows[texts.index(text).as_py()]))
                if any(votes):
                    orders[column] = ORDERS[votes[1] > votes[0]]
            if len(orders) == len(self._dates):
                break
        shown = set(orders.values()) & set(ORDERS)
        for column, (text, row) in doubts.items():
            if column not in orders and len(shown) != 1:
                found = f"{text!r} could have the day or the month first, and no other cell shows which"
                setting = f"dates: {{{column}: day_first}}" if shown else "dates: day_first"
                fix = f"Name the order, day_first or month_first: {sheet.source.setting(setting)}."
                raise sheet.refusal(found, fix, row, column)
            if column not in orders:
                order = next(iter(shown)).replace("_", " ")
                note = f"no cell of {column} shows its order, so it is read {order} as the other dates are"
                sheet.notes[note] = None
        return dict.fromkeys(self._dates, next(iter(shown)) if len(shown) == 1 else ORDERS[0]) | orders
