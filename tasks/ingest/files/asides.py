"""Rows under a header that are no records: totals, units, remarks and the header again.

Each is noted. A totals row is also held against the rows above it, since it shows whether any are missing.
"""

import re
from collections.abc import Iterator
from enum import StrEnum
from functools import cached_property

import numpy as np

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.sheet import Chunk, Sheet, column_name
from thiele.tasks.ingest.files.totals import STATED_COUNT, RunningSums, Verdict
from thiele.tasks.problems import shown

_TOTAL_WORDS = "totals?|totaa?le?|totalt|sum|summe|summa|somme|suma|gesamt|gesamtsumme|insgesamt|i ?alt|razem"
TOTAL = rf"(?i)^(grand |sub[- ]?|zwischen)?({_TOTAL_WORDS})($|[ :(])"
REMARK = r"(?i)^(# |```|\*+ |\(\d+ rows?|(sources?|notes?|quelle|kilde|hinweis) ?:|end of )"
_TRAILER = r"(?i)\(\d|end of "  # the remarks in which a number of rows is that of the file
_INITIALS = "tsgirzqkhne#`*("  # of totals and remarks
CURRENCY = "EUR|USD|GBP|CHF|DKK|SEK|NOK|ISK|PLN|CZK|HUF|RON|BGN|CAD|AUD|NZD|JPY|CNY|HKD|SGD|INR|ZAR|[€$£¥]"
UNIT = rf"{CURRENCY}|[Yy]ears?|[Dd]ate|[Tt]ext|[dmyDMY./-]{{8,10}}"
"""Those that leave a number as it is. One that scales, such as %, MIO or 000s, must not be passed over."""
_MOST_NOTES = 10


class _Kind(StrEnum):
    UNITS = "a row of units"
    HEADER = "the header again"
    REMARK = "a remark"
    TOTALS = "totals"
    BARE_NUMBERS = "bare numbers"  # a record, unless they are the sums of the rows above


def is_units(filled: list[str]) -> bool:
    return all(re.fullmatch(rf"[-=]+|[(\[]?({UNIT})[)\]]?", text) for text in filled)


class Asides:
    """If `keyed`, the sheet is a table, in which Total may be a key like any other."""

    def __init__(self, sheet: Sheet, *, keyed: bool) -> None:
        self._sheet, self._keyed = sheet, keyed
        self._first: dict[str, str] = {}  # the first record
        self._heading = next(iter(sheet.columns), None)
        self._names = {column: column_name(sheet.headers[column]) for column in sheet.columns}
        headers = [sheet.headers[c] for c in sheet.columns if c == self._heading or not c[0].isdigit()]
        self._may_begin = np.arange(256) > 127  # a quick first test
        self._may_begin[list(f"{_INITIALS}{_INITIALS.upper()}".encode())] = True
        self._may_begin[[header.encode()[0] for header in headers]] = True
        again = "|".join(re.sub(r"[^A-Za-z0-9]+", "[^a-z0-9]+", header) for header in headers[:200])
        self._suspect = f"{TOTAL}|{REMARK[4:]}|^\ufeff?({again})$"
        self.notes: dict[str, None] = {}

    def records(self, size: int) -> Iterator[Chunk]:
        for chunk, kinds in self._sorted(size):
            kept = np.ones(len(chunk.rows), dtype=bool)
            for position, kind in kinds.items():
                number = int(chunk.rows[position])
                if kind in (_Kind.TOTALS, _Kind.BARE_NUMBERS):
                    kept[position] = not self._is_total(number, kind)
                else:
                    kept[position] = False
                    text = shown(" ".join(dict.fromkeys(chunk.filled(position).values())))
                    self._note(f"row {number} is {kind} and is not read: {text}")
            yield chunk.only(kept)

    def _note(self, note: str) -> None:
        fits = note in self.notes or len(self.notes) < _MOST_NOTES
        self.notes[note if fits else "more such rows are not read"] = None

    def _sorted(self, size: int) -> Iterator[tuple[Chunk, dict[int, _Kind]]]:
        """Each chunk with what its asides are, by their position."""
        at_top = True
        for chunk in self._sheet.chunks(size):
            kinds: dict[int, _Kind] = {}
            if len(chunk.rows) and self._heading and self._sheet.written:
                if at_top and is_units(list(chunk.filled(0).values())):
                    kinds[0] = _Kind.UNITS
                at_top = False
                if not self._first and len(chunk.rows) > len(kinds):
                    self._first = chunk.filled(len(kinds))
                for position in self._suspects(chunk):
                    if kind := self._kind(chunk, position):
                        kinds.setdefault(position, kind)
                last = len(chunk.rows) - 1
                while kinds.get(last) is _Kind.REMARK:
                    last -= 1
                if last >= 0 and last not in kinds and self._is_bare(chunk.filled(last)):
                    kinds[last] = _Kind.BARE_NUMBERS
            yield chunk, dict(sorted(kinds.items()))

    def _suspects(self, chunk: Chunk) -> list[int]:
        """By the first cell with content."""
        suspect, open_rows = np.zeros(len(chunk.rows), dtype=bool), np.ones(len(chunk.rows), dtype=bool)
        for column in chunk.cells.values():
            if column.null_count < len(column):
                texts = cells.texts(column)
                if (likely := np.flatnonzero(open_rows & self._may_begin[cells.initials(texts)])).size:
                    suspect[likely] = cells.matching(texts.take(likely), self._suspect)
                open_rows &= cells.mask(column.is_null())
                if not open_rows.any():
                    break
        return [int(position) for position in np.flatnonzero(suspect)]

    def _kind(self, chunk: Chunk, position: int) -> _Kind | None:
        row = chunk.filled(position)
        column, label = next(iter(row.items()))
        names = {name: column_name(row.get(name, "")) for name in self._names}
        if names == self._names:
            return _Kind.HEADER
        if len(set(names.values()) & set(self._names.values())) > max(len(names) / 2, 1):
            found = "this is a header too, but its columns are not those of the first"
            fix = "Put the rows under it into a file of their own, and list both files."
            raise self._sheet.refusal(found, fix, int(chunk.rows[position]))
        others = [text for text in row.values() if text != label]
        if not others and re.match(REMARK, label):
            return _Kind.TOTALS if re.match(_TRAILER, label) and STATED_COUNT.search(label) else _Kind.REMARK
        if not re.match(TOTAL, label) or not all(_is_figure(t) or STATED_COUNT.match(t) for t in others):
            return None
        lacking = self._lacking(row) - set(self._sheet.columns[-1:] if self._keyed else ())
        nothing_else = not self._keyed and re.fullmatch(TOTAL, label)
        misplaced = cells.looks_like_number(self._first.get(column, ""))
        return _Kind.TOTALS if lacking or nothing_else or misplaced else None

    def _lacking(self, row: dict[str, str]) -> set[str]:
        return {name for name in self._first if row.get(name, "-") == "-"}

    def _is_bare(self, row: dict[str, str]) -> bool:
        """Whether it has only figures, but no id; or in a table, the key Total."""
        label, *others = row.values()
        unnamed = self._heading in self._lacking(row) and _is_figure(label)
        return bool(unnamed or (self._keyed and re.match(TOTAL, label))) and all(map(_is_figure, others))

    def _is_total(self, number: int, kind: _Kind) -> bool:
        source = self._sheet.source
        if kind is _Kind.TOTALS and source.settings.get("totals") == "ignore":
            self._note(f"row {number} holds totals, which are not checked")
            return True
        verdict = self._verdicts.get(number, Verdict())
        if kind is _Kind.BARE_NUMBERS and not verdict.sums:
            return False
        if verdict.gap:
            column, found = verdict.gap
            fix = "Rows may be missing or damaged: export the file again. If the row holds no plain sums: "
            raise self._sheet.refusal(found, f"{fix}{source.setting('totals: ignore')}.", number, column)
        outcome = "agree with the rows above it" if verdict.counts else "cannot show whether rows are missing"
        self._note(f"row {number} holds totals, which {outcome}")
        return True

    @cached_property
    def _verdicts(self) -> dict[int, Verdict]:
        """By row."""
        running, verdicts = RunningSums(), {}
        for chunk, kinds in self._sorted(50_000):
            start, malformed = 0, [problem.row or 0 for problem in chunk.malformed]
            for position, kind in kinds.items():
                number = int(chunk.rows[position])
                running.add(chunk, start, position)
                running.add_malformed(sum(row < number for row in malformed))
                start, malformed = position + 1, [row for row in malformed if row > number]
                if kind in (_Kind.TOTALS, _Kind.BARE_NUMBERS):
                    verdicts[number] = running.verdict(chunk, position)
                    if kind is _Kind.TOTALS or verdicts[number].sums:
                        running.mark()
                    else:
                        start = position
            running.add(chunk, start, len(chunk.rows))
            running.add_malformed(len(malformed))
        return verdicts


def _is_figure(text: str) -> bool:
    return text == "-" or cells.looks_like_number(text)
