"""Rows under a header that are no records: totals, units, remarks and the header again.

Each is noted. A totals row is also held against the rows above it, since it shows whether any are missing.
"""

import math
import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.sheet import Chunk, Sheet
from thiele.tasks.problems import counted, shown

_TOTAL_WORDS = "totals?|totaa?le?|totalt|sum|summe|summa|somme|suma|gesamt|gesamtsumme|insgesamt|i ?alt|razem"
TOTAL = rf"(?i)^(grand |sub[- ]?|zwischen)?({_TOTAL_WORDS})($|[ :(])"
REMARK = r"(?i)^(# |```|\*+ |\(\d+ rows?|(sources?|notes?|quelle|kilde|hinweis) ?:|end of )"
_INITIALS = "tsgirzqkhne#`*("  # of these two
_UNIT = re.compile(r"[-=]+|[(\[]?([A-Z]{3}|[€$£¥]|[Yy]ears?|[Dd]ate|[Tt]ext|[dmyDMY./-]{8,10})[)\]]?")


def is_units(filled: list[str]) -> bool:
    """A unit that scales the numbers, such as % or 000s, must not be passed over."""
    return all(_UNIT.fullmatch(text) for text in filled)


def _row(chunk: Chunk, position: int) -> dict[str, str]:
    """Its cells with content."""
    texts = {name: cells.texts(column.slice(position, 1))[0].as_py() for name, column in chunk.cells.items()}
    return {name: text for name, text in texts.items() if text}


class Asides:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._first: dict[str, str] = {}  # the first record
        self._heading = next(iter(sheet.columns), None)
        again = re.sub(r"([^\w ])", r"\\\1", sheet.headers[self._heading]) if self._heading else ""
        again = again if again.isascii() else ".*"
        self._may_begin = np.arange(256) > 127  # a quick first test
        self._may_begin[list(f"{_INITIALS}{_INITIALS.upper()}".encode())] = True
        self._may_begin[list(sheet.headers.get(self._heading or "", "")[:1].encode())] = True
        self._suspect = f"{TOTAL}|{REMARK[4:]}|^\ufeff?{again}$"

    def records(self, size: int) -> Iterator[Chunk]:
        for chunk, kinds in self._sorted(size):
            kept = np.ones(len(chunk.rows), dtype=bool)
            for position, kind in kinds.items():
                number = int(chunk.rows[position])
                if kind.endswith("totals") and not self._is_total(number, labelled=kind == "totals"):
                    continue
                kept[position] = False
                if not kind.endswith("totals"):
                    text = shown(" ".join(dict.fromkeys(_row(chunk, position).values())))
                    self._note(f"row {number} is {kind} and is not read: {text}")
            yield chunk.only(kept)

    def _note(self, note: str) -> None:
        notes = self._sheet.notes
        notes[note if note in notes or len(notes) < 10 else "more such rows are not read"] = None

    def _sorted(self, size: int) -> Iterator[tuple[Chunk, dict[int, str]]]:
        """Each chunk with what its asides are, by their position."""
        at_top = True
        for chunk in self._sheet.chunks(size):
            kinds: dict[int, str] = {}
            if len(chunk.rows) and self._heading and self._sheet.written:
                if at_top and is_units(list(_row(chunk, 0).values())):
                    kinds[0] = "a row of units"
                at_top = False
                if not self._first and len(chunk.rows) > len(kinds):
                    self._first = _row(chunk, len(kinds))
                for position in self._suspects(chunk):
                    if kind := self._kind(_row(chunk, position)):
                        kinds.setdefault(position, kind)
            yield chunk, kinds

    def _suspects(self, chunk: Chunk) -> list[int]:
        """By the first cell with content; and the last row, where totals may stand without a label."""
        suspect, open_rows = np.zeros(len(chunk.rows), dtype=bool), np.ones(len(chunk.rows), dtype=bool)
        for column in chunk.cells.values():
            if column.null_count < len(column):
                texts = cells.texts(column)
                if (likely := np.flatnonzero(open_rows & self._may_begin[cells.initials(texts)])).size:
                    suspect[likely] = cells.matching(texts.take(likely), self._suspect)
                open_rows &= cells.mask(column.is_null())
                if not open_rows.any():
                    break
        suspect[-1] = True
        return [int(position) for position in np.flatnonzero(suspect)]

    def _kind(self, row: dict[str, str]) -> str | None:
        sheet, (column, label) = self._sheet, next(iter(row.items()))
        if all(row.get(name, "").lstrip("\ufeff") == sheet.headers[name] for name in sheet.columns):
            return "the header again"
        others = [text for text in row.values() if text != label]
        if not others and re.match(REMARK, label):
            return "a remark"
        if not all(cells.looks_like_number(text) or text == "-" for text in others):
            return None
        lacking = [name for name in self._first if row.get(name, "-") == "-"]
        if re.match(TOTAL, label):  # in a table by sex, Total may be a key like any other
            return "totals" if lacking or cells.looks_like_number(self._first.get(column, "")) else None
        bare = self._heading in lacking and cells.looks_like_number(label)
        return "unlabelled totals" if bare else None

    def _is_total(self, number: int, *, labelled: bool) -> bool:
        if labelled and self._sheet.source.settings.get("totals") == "ignore":
            self._note(f"row {number} holds totals, which are not checked")
            return True
        if not (gap := self._gaps.get(number, None if labelled else ("", ""))):
            self._note(f"row {number} holds totals, which agree with the rows above it")
        elif labelled:
            fix = "Rows may be missing or changed: export the file again. If the row holds no plain sums: "
            raise self._sheet.refusal(
                gap[1], f"{fix}{self._sheet.source.setting('totals: ignore')}.", number, gap[0]
            )
        return not gap

    @cached_property
    def _gaps(self) -> dict[int, tuple[str, str] | None]:
        """For each row of totals, a column in which it is not what the rows above add up to, and how."""
        running, gaps = _Running(), {}
        for chunk, kinds in self._sorted(50_000):
            start = 0
            for position, kind in [*sorted(kinds.items()), (len(chunk.rows), "")]:
                running.add(chunk, start, position)
                start = position + 1
                if kind.endswith("totals"):
                    gap = gaps[int(chunk.rows[position])] = running.gap(chunk, position)
                    start -= bool(gap) and kind != "totals"
                    running.mark()
        return gaps


class _Running:
    """The sums of all columns, under either decimal mark: so far, and at each row of subtotals."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str], float] = {}
        self._fractions: set[tuple[str, str]] = set()
        self._rows = 0
        self._marks: list[tuple[int, dict[tuple[str, str], float]]] = [(0, {})]

    def add(self, chunk: Chunk, start: int, end: int) -> None:
        self._rows += max(end - start, 0)
        for name, column in chunk.cells.items() if end > start else ():
            for mark in cells.PATTERNS:
                numbers = np.nan_to_num(cells.numbers(column.slice(start, end - start), mark))
                self._sums[name, mark] = self._sums.get((name, mark), 0.0) + math.fsum(numbers)
                self._fractions |= {(name, mark)} if (numbers % 1).any() else set()

    def mark(self) -> None:
        self._marks.append((self._rows, dict(self._sums)))

    def gap(self, chunk: Chunk, position: int) -> tuple[str, str] | None:
        """A cell may be a sum or a mean, but for rounding, or count the rows."""
        for name, text in _row(chunk, position).items():
            cell = chunk.cells[name].slice(position, 1)
            stated = {mark: float(cells.numbers(cell, mark)[0]) for mark in cells.PATTERNS}
            stated = {mark: total for mark, total in stated.items() if not math.isnan(total)}
            if stated and not any(self._agrees((name, mark), total, text) for mark, total in stated.items()):
                found = self._sums.get((name, next(iter(stated))), 0.0)
                above = counted(self._rows, "row")
                return name, f"the total is {shown(text)}, but the {above} above add up to {found:,.15g}"
        return None

    def _agrees(self, key: tuple[str, str], total: float, text: str) -> bool:
        digits = re.search(rf"\{'.' if key[1] == 'point' else ','}(\d+)", text)
        unit = 10.0 ** -(len(digits[1]) if digits else 0) * (0.01 if "%" in text else 1)
        for before, sums in self._marks:
            rows, found = self._rows - before, self._sums.get(key, 0.0) - sums.get(key, 0.0)
            rounding = (
                unit * (0.5 + 2 * math.sqrt(rows) * bool(digits)) * (key in self._fractions or bool(digits))
            )
            if abs(found - total) <= rounding + 1e-12 * abs(total) or total == rows:
                return True
            if rows and abs(found / rows - total) <= unit / 2:
                return True
        return False
