"""How one sheet writes numbers and dates. Its own cells or a setting settle that: it is never guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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


@dataclass
class _DateCells:
    """What the distinct cells of a column show of their order."""

    telling: dict[str, list[str]] = field(default_factory=lambda: {order: [] for order in ORDERS})
    either: list[str] = field(default_factory=list)
    typed_days: list[int] = field(default_factory=list)  # of those that are typed, or written as such

    @classmethod
    def of(cls, texts: Sequence[str], century_from: int | None) -> "_DateCells":
        found = cls()
        for text in texts:
            day_first, month_first = (read_date(text, order, century_from) for order in ORDERS)
            if day_first and month_first and day_first != month_first:
                found.either.append(text)
            elif day_first != month_first:
                found.telling[ORDERS[day_first is None]].append(text)
            elif day_first and text == day_first.isoformat():
                found.typed_days.append(day_first.day)
        return found

    @property
    def order(self) -> str | None:
        return max(ORDERS, key=lambda o: len(self.telling[o])) if any(self.telling.values()) else None

    @property
    def conflict(self) -> tuple[str, str] | None:
        """A cell, and why no one order can be trusted. A rare cell of the other order is only a bad row."""
        few, many = sorted(self.telling.values(), key=len)
        if self.either and few and 20 * len(few) >= len(many):
            orders = f"{many[0]!r} and {few[0]!r} differ in their order"
            return self.either[0], f"could have the day or the month first, since {orders}"
        if many and not self.either and len(self.typed_days) >= _CONVINCING and max(self.typed_days) <= 12:
            swapped = "a spreadsheet seems to have swapped their days and months"
            return many[0], f"stands among dates of another form, none of them after the 12th: {swapped}"
        return None


class Notation:
    """`numbers` and `dates` are the sheet's columns that hold these. They are searched only if need be."""

    def __init__(self, sheet: Sheet, numbers: Sequence[str], dates: Sequence[str]) -> None:
        self._sheet, self._settings = sheet, sheet.source.settings
        self._numbers, self._dates = numbers, dates
        self.used: dict[str, str] = {}  # the order of each column whose dates were not all plain
        self.notes: dict[str, None] = {}
        self.symbols: set[str] = set()  # of currencies, beside its numbers

    def numbers(self, column: pa.Array) -> FloatArray:
        if column.null_count == len(column):
            return np.full(len(column), np.nan)
        text = cells.written(column)
        if text is None or text.null_count == len(text):
            return cells.numbers(column, None)
        self.symbols.update(cells.currency_symbols(text))
        return cells.numbers(column, self.decimal)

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
        sheet, doubts = self._sheet, dict[str, tuple[str, int]]()
        orders = {name: order for name in self._dates if (order := self._stated("dates", name))}
        for chunk in sheet.chunks(_SCANNED):
            for column in (column for column in self._dates if column not in orders):
                if plain_dates(chunk.cells[column]) is not None:
                    continue
                texts = cells.texts(chunk.cells[column])
                found = _DateCells.of(
                    texts.unique().drop_null().to_pylist(), self._stated("century_from", column)
                )
                if found.conflict:
                    text, complaint = found.conflict
                    fix = "Export the dates in one form. If they are right, name the order: "
                    fix += f"{sheet.source.setting(f'dates: {{{column}: {found.order}}}')}."
                    row = int(chunk.rows[texts.index(text).as_py()])
                    raise sheet.refusal(f"{text!r} {complaint}", fix, row, column)
                if found.order:
                    orders[column] = found.order
                elif found.either and column not in doubts:
                    text = min(found.either, key=_is_dotted)
                    doubts[column] = (text, int(chunk.rows[texts.index(text).as_py()]))
            if len(orders) == len(self._dates):
                break
        return self._following(orders, {name: cell for name, cell in doubts.items() if name not in orders})

    def _following(self, orders: dict[str, str], doubts: dict[str, tuple[str, int]]) -> dict[str, str]:
        """The orders of all columns. `doubts` has a cell and its row for those that show none."""
        shown = set(orders.values()) & set(ORDERS)
        common = next(iter(shown)) if len(shown) == 1 else ORDERS[0]
        for column, (text, row) in doubts.items():
            if _is_dotted(text) and common == ORDERS[0]:
                continue
            if len(shown) != 1:
                found = f"{text!r} could have the day or the month first, and no other cell shows which"
                setting = f"dates: {{{column}: day_first}}" if shown else "dates: day_first"
                fix = f"Name the order, day_first or month_first: {self._sheet.source.setting(setting)}."
                raise self._sheet.refusal(found, fix, row, column)
            order = common.replace("_", " ")
            note = f"no cell of {column} shows its order, so it is read {order} as the other dates are"
            self.notes[note] = None
        return dict.fromkeys(self._dates, common) | orders


def _is_dotted(date: str) -> bool:
    """Then the day comes first, unless a cell shows otherwise."""
    return "." in date[:3]
