"""Gives a sheet's columns the names, units and codes that Thiele reads, as the close file says."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.files.sheet import Sheet, column_name
from thiele.tasks.ingest.files.source import Scope
from thiele.tasks.problems import InputProblem, choose_from, shown
from thiele.valuation.dates import Dates, calendar_year, years_between
from thiele.valuation.model.formula import Code, Column, Formula, Lookup, evaluate, text_column, walk
from thiele.valuation.model.parser import FormulaError, check_length, parse
from thiele.valuation.units import FloatArray

ROW_NUMBER, VALUATION_DATE, VALUATION_YEAR = "row_number", "valuation_date", "valuation_year"
_NAME = r"\[[^\[\]]+\]|(?<![\w.])[^\W\d][\w.]*+"
_PART = re.compile(
    rf"""'[^']*'|"[^"]*"
    |(?<![\w.])years_between\(\s*(?P<start>{_NAME})\s*,\s*(?P<end>{_NAME})\s*\)
    |(?P<name>{_NAME})(?!\s*\()""",
    re.VERBOSE,
)
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


def _header(name: str) -> str:
    return column_name(name[1:-1] if name.startswith("[") else name)


def headers_named(columns: Mapping[str, Any]) -> Iterator[str]:
    """All that may be a header, by which to find the header's row."""
    for entry in columns.values():
        for text in map(str, entry if isinstance(entry, list) else [entry]):
            yield column_name(text)
            yield from (_header(name) for part in _PART.finditer(text) for name in part.groups() if name)


def code_text(code: object) -> str | None:
    return str(code).upper() if isinstance(code, bool) else None if code is None else str(code) or None


def _code_cell(code: object) -> tuple[str | None, float | None]:
    return code_text(code), float(code) if isinstance(code, int | float) else None


@dataclass(frozen=True)
class _Derived:
    """A formula, in which stand-ins take the place of the headers and of the times between dates."""

    text: str
    formula: Formula
    headers: dict[str, str]
    periods: dict[str, tuple[str, str]]

    @property
    def numbers(self) -> dict[str, str]:
        names = {part.name for part in walk(self.formula) if isinstance(part, Column)}
        return {name: header for name, header in self.headers.items() if name in names}

    @property
    def codes(self) -> dict[Code, str]:
        return {part: self.headers[part.column] for part in walk(self.formula) if isinstance(part, Code)}

    @property
    def dates(self) -> list[str]:
        return [name for ends in self.periods.values() for name in ends if name != VALUATION_DATE]


class Columns:
    """In a formula here every name is a header of the file, `age` and `duration` too.

    `own` are further entries of `columns`, each with its place among the settings.
    """

    def __init__(self, sheet: Sheet, scope: Scope, own: Mapping[str, tuple[list[str], Any]]) -> None:
        self._sheet, self._scope, settings = sheet, scope, sheet.source.settings
        self._renamed: dict[str, str] = {}
        self._constants: dict[str, str | None] = {}
        self._joined: dict[str, list[str]] = {}
        self._derived: dict[str, _Derived] = {}
        self._numbered: list[str] = []
        self.faults: dict[tuple[str, ...], InputProblem] = {}  # by their place
        entries = {column_name(n): (["columns", n], e) for n, e in settings.get("columns", {}).items()}
        entries |= own
        for name, (place, entry) in entries.items():
            try:
                self._add(name, entry)
            except FormulaError as error:
                found = f"in {shown(entry)}, {error.found}"
                self.faults[*place,] = sheet.source.fault(place, found, error.fix)
        made: list[Collection[str]] = [
            self._renamed,
            self._constants,
            self._joined,
            self._derived,
            self._numbered,
        ]
        self.mapped = [name for name in entries if any(name in names for names in made)]
        self.dropped = [name for name, (_, entry) in entries.items() if entry is None]
        gone = {*self.mapped, *self.dropped, *self._renamed.values()}
        self._renamed = {name: name for name in sheet.headers if name not in gone} | self._renamed
        self.names = list(dict.fromkeys([*(c for c in sheet.columns if c not in gone), *self.mapped]))
        self._codes = {column_name(name): codes for name, codes in settings.get("codes", {}).items()}
        stated = {"codes": self.names, "dates": sheet.columns, "century_from": sheet.columns}
        for setting, known in stated.items():
            for name in settings[setting] if isinstance(settings.get(setting), dict) else ():
                if column_name(name) not in known and not self.faults:
                    found, fix = f"{name!r} is not a column", choose_from(column_name(name), known)
                    self.faults[setting, name] = sheet.source.fault([setting, name], found, fix)

    def _add(self, name: str, entry: Any) -> None:
        text = str(entry).strip()
        if isinstance(entry, list):
            self._joined[name] = [self._known(str(header), column_name(header)) for header in entry]
        elif entry is None:
            return
        elif column_name(text) in self._sheet.columns:
            self._renamed[name] = column_name(text)
        elif quoted := _QUOTED.fullmatch(text):
            self._constants[name] = quoted[1] or quoted[2] or None
        elif text == ROW_NUMBER:
            self._numbered.append(name)
        elif re.fullmatch(r"[^\W\d][\w. ]*|\[[^\]]+\]", text) and text != VALUATION_YEAR:
            self._renamed[name] = self._known(text, _header(text))
        else:
            self._derived[name] = self._formula(text)

    def _known(self, written: str, header: str) -> str:
        if header not in self._sheet.columns:
            fix = f"""{choose_from(header, self._sheet.columns)} Write a text as "'M'", and in a formula a """
            raise FormulaError(
                f"{written!r} is not a column of {self._sheet.name}",
                f"{fix}header with spaces as [Sum assured].",
            )
        return header

    def _formula(self, text: str) -> _Derived:
        headers: dict[str, str] = {}
        periods: dict[str, tuple[str, str]] = {}
        day = self._scope.valuation_date

        def end(name: str) -> str:
            return name if name == VALUATION_DATE and day else self._known(name, _header(name))

        def stand_in(part: re.Match[str]) -> str:
            if part["start"]:
                periods[name := f"period_{len(periods)}"] = (end(part["start"]), end(part["end"]))
            elif not part["name"]:
                return part[0]
            elif part["name"] == VALUATION_YEAR and day:
                return repr(calendar_year(day))
            else:
                header = self._known(part["name"], _header(part["name"]))
                headers[name := f"column_{self._sheet.columns.index(header)}"] = header
            return name

        check_length(text)
        return _Derived(text, parse(_PART.sub(stand_in, text), self._scope.tables, 0), headers, periods)

    def sources(self, names: Iterable[str]) -> list[str]:
        """The sheet's columns that these are made from."""
        found: list[str] = []
        for name in names:
            if derived := self._derived.get(name):
                found += [*derived.headers.values(), *derived.dates]
            else:
                found += [self._renamed[name]] if name in self._renamed else self._joined.get(name, [])
        return list(dict.fromkeys(found))

    def numeric(self, names: Iterable[str]) -> list[str]:
        """The sheet's columns that hold these numbers, or those of any formula."""
        read = [header for derived in self._derived.values() for header in derived.numbers.values()]
        plain = [self._renamed[name] for name in names if name in self._renamed]
        return list(dict.fromkeys([*read, *plain]))

    def dated(self, names: Iterable[str]) -> list[str]:
        read = [header for derived in self._derived.values() for header in derived.dates]
        return list(dict.fromkeys([*read, *(self._renamed[name] for name in names if name in self._renamed)]))

    @property
    def origins(self) -> dict[str, str]:
        """What a message calls each column."""
        formulas = {name: f"{name} = {derived.text}" for name, derived in self._derived.items()}
        return self._renamed | formulas | {name: ", ".join(parts) for name, parts in self._joined.items()}

    @property
    def description(self) -> list[str]:
        headers = self._sheet.headers
        made = {name: headers[self._renamed[name]] for name in self.mapped if name in self._renamed}
        made |= {name: repr(text or "") for name, text in self._constants.items()}
        made |= {name: " / ".join(headers[part] for part in parts) for name, parts in self._joined.items()}
        made |= {name: derived.text for name, derived in self._derived.items()}
        made |= dict.fromkeys(self._numbered, "the row's number")
        lines = [f"{name} = {made[name]}" for name in self.mapped]
        for name, codes in self._codes.items():
            lines.append(
                f"{name}: " + ", ".join(f"{a} is {code_text(b) or 'blank'}" for a, b in codes.items())
            )
        return lines

    def cells(self, raw: Rows) -> tuple[dict[str, pa.Array], dict[str, dict[int, list[InputProblem]]]]:
        """The columns; and for each formula, by position, why it has no value where nothing is blank."""
        columns = {name: raw.column(header) for name, header in self._renamed.items()}
        for name, text in self._constants.items():
            columns[name] = pa.repeat(pa.scalar(text, pa.string()), len(raw))
        for name, headers in self._joined.items():
            columns[name] = pc.binary_join_element_wise(*map(raw.texts, headers), "/")
        columns |= dict.fromkeys(self._numbered, pa.array(raw.numbering))
        causes = {}
        for name, derived in self._derived.items():
            values, causes[name] = self._evaluate(name, derived, raw)
            columns[name] = pa.array(values, mask=~np.isfinite(values))
        for name, codes in self._codes.items():
            if name in columns:
                before = cells.texts(columns[name])
                position = cells.positions(before, list(codes))
                if "" in codes:
                    position[cells.mask(before.is_null())] = list(codes).index("")
                columns[name] = cells.replaced(columns[name], position, [*map(_code_cell, codes.values())])
        return columns, causes

    def _evaluate(
        self, name: str, derived: _Derived, raw: Rows
    ) -> tuple[FloatArray, dict[int, list[InputProblem]]]:
        """Blank where a cell that it needs is."""
        raw = raw.afresh()

        def dates(header: str) -> Dates:
            if header == VALUATION_DATE:
                return np.full(len(raw), self._scope.valuation_date, "datetime64[D]")
            return raw.dates(header, ~raw.blank(header))

        known = {part: raw.numbers(header, ~raw.blank(header)) for part, header in derived.numbers.items()}
        known |= {part: years_between(*map(dates, ends)) for part, ends in derived.periods.items()}
        words = {text_column(code.column): raw.texts(h).to_pandas() for code, h in derived.codes.items()}
        frame = pd.DataFrame(known | words, range(len(raw)))
        values, given = evaluate(derived.formula, frame), np.ones(len(raw), dtype=bool)
        for code, header in derived.codes.items():
            given &= ~raw.blank(header)
            raw.reject_cells(cells.is_error(raw.texts(header)), header, "is no code", "Correct it.")
            if code.table:
                unknown = ~raw.blank(header) & (evaluate(code, frame) < 0)
                fix = f"Use one of {', '.join(code.labels[:20])}, or add rows for it to {code.table.source}."
                raw.reject_cells(unknown, header, f"is not a key of table {code.table.name!r}", fix)
        for numbers in known.values():
            given &= ~np.isnan(numbers)
        values = np.where(given & raw.sound, values, np.nan)  # a comparison has a value even without them
        tables = [part.table.name for part in walk(derived.formula) if isinstance(part, Lookup)]
        found = (
            f"table {' or '.join(map(repr, tables))} has no value" if tables else "the formula has no value"
        )
        failed = raw.sound & given & ~np.isfinite(values)
        raw.reject(failed, f"{name} = {derived.text}", lambda _: (found, "Correct the row or the formula."))
        return values, {i: problems for i, problems in raw.by_position.items() if not np.isfinite(values[i])}
