"""Gives the columns of a file of histories the names, units and labels that a study reads."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from thiele.tasks.experience.study_file import StudyFile
from thiele.tasks.ingest import cells
from thiele.tasks.ingest.document import Place
from thiele.tasks.ingest.rows import Rows
from thiele.tasks.ingest.sheet import Chunk, Sheet, column_name
from thiele.tasks.problems import InputProblem, choose_from, shown
from thiele.valuation.experience.fit import numbers_of, texts_of
from thiele.valuation.model.formula import Formula, evaluate, text_column
from thiele.valuation.model.parser import FormulaError, parse

LIFE = "life"
_WORD = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])(?P<name>[^\W\d][\w.]*+)(?!\s*\()""")
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


def _entries(file: StudyFile, life: str | None) -> dict[str, tuple[Place, str]]:
    """What each column is to be, with its place. A life's own come before the common ones."""
    places = [("histories", "columns"), *([] if life is None else [("histories", "lives", life)])]
    return {
        column_name(name): ((*place, name), str(entry))
        for place in places
        for name, entry in file.document.get(*place, default={}).items()
    }


def lives_of(file: StudyFile) -> list[str | None]:
    return [*file.document.entries("histories", "lives")] or [None]


def headers_named(file: StudyFile) -> Iterator[str]:
    """All that may be a header, by which to find the header's row."""
    for life in lives_of(file):
        for _, text in _entries(file, life).values():
            yield from map(column_name, [text, *(word["name"] or "" for word in _WORD.finditer(text))])


class Columns:
    """For one life of each row. Faults are reported to the study's document.

    In a formula here every name is a header of the file, `age` and `duration` too, and may have points in it.
    """

    def __init__(self, file: StudyFile, sheet: Sheet, life: str | None) -> None:
        self._sheet, self._document = sheet, file.document
        self._renamed: dict[str, str] = {}
        self._constants = {} if life is None else {LIFE: life}
        self._formulas: dict[str, Formula] = {}
        self._texts: dict[str, str] = {}
        self._headers: dict[str, str] = {}  # by the name that stands for each in a formula
        for name, (place, text) in _entries(file, life).items():
            if column_name(text) in sheet.columns:
                self._renamed[name] = column_name(text)
            elif quoted := _QUOTED.fullmatch(text.strip()):
                self._constants[name] = quoted[1] or quoted[2] or ""
            elif formula := self._formula(file, place, text):
                self._formulas[name], self._texts[name] = formula, text
        self.names = list(dict.fromkeys([*sheet.columns, *self._renamed, *self._constants, *self._formulas]))
        self._labels: dict[str, Mapping[str, object]] = {}
        for name, labels in file.document.get("histories", "labels", default={}).items():
            if file.document.is_among(
                ("histories", "labels", name), column_name(name), self.names, "a column"
            ):
                self._labels[column_name(name)] = labels

    def _formula(self, file: StudyFile, place: Place, text: str) -> Formula | None:
        def stand_in(word: re.Match[str]) -> str:
            if not word["name"]:
                return word[0]
            if (header := column_name(word[0])) not in self._sheet.columns:
                found = f"{word[0]!r} is not a column of {self._sheet.source.name}"
                fix = choose_from(header, self._sheet.columns)
                raise FormulaError(found, f"""{fix} Write a text as "'M'".""")
            name = f"column_{self._sheet.columns.index(header)}"
            self._headers[name] = header
            return name

        try:
            return parse(_WORD.sub(stand_in, text), file.tables, 0)
        except FormulaError as error:
            self._document.fault(place, f"in {shown(text)}, {error.found}", error.fix)
            return None

    def sources(self, names: Iterable[str]) -> list[str]:
        """The file's columns that these are made from."""
        found = []
        for name in names:
            if formula := self._formulas.get(name):
                found += [self._headers[part] for part in numbers_of(formula) + texts_of(formula)]
            elif name in self.names and name not in self._constants:
                found.append(self._renamed.get(name, name))
        return found

    def numeric(self, names: Iterable[str]) -> list[str]:
        """The file's columns that hold these numbers, or those of any formula."""
        read = [self._headers[part] for formula in self._formulas.values() for part in numbers_of(formula)]
        return read + self.sources(name for name in names if name not in self._formulas)

    def rows(self, chunk: Chunk, decimal: str | None) -> Rows:
        """A formula is blank where a number that it needs is. Any other failure is a fault of the row."""
        raw, size = Rows(self._sheet, chunk, decimal), len(chunk.rows)
        columns = {
            name: chunk.cells[self._renamed.get(name, name)]
            for name in [*self._sheet.columns, *self._renamed]
        }
        columns |= {
            name: pa.repeat(pa.scalar(text or None, pa.string()), size)
            for name, text in self._constants.items()
        }
        for name, formula in self._formulas.items():
            numbers, texts = (
                {part: self._headers[part] for part in of(formula)} for of in (numbers_of, texts_of)
            )
            known = {part: raw.numbers(header, ~raw.blank(header)) for part, header in numbers.items()}
            words = {text_column(part): raw.texts(header).to_pandas() for part, header in texts.items()}
            values = evaluate(formula, pd.DataFrame(known | words, range(size)))
            failed = ~np.isfinite(values) & np.all([np.isfinite(given) for given in known.values()], axis=0)
            raw.reject(
                failed, name, lambda _: ("the formula has no value", "Correct the row or the formula.")
            )
            columns[name] = pa.array(values, mask=~np.isfinite(values))
        for name, labels in self._labels.items():
            column = columns[name]
            before = cells.texts(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
            after = pa.array([str(label) or None for label in labels.values()], pa.string())
            position = pc.index_in(before, pa.array(list(labels), pa.string()))
            columns[name] = pc.if_else(position.is_null(), before, after.take(position))
        rows = Rows(self._sheet, Chunk(pa.table(columns), chunk.rows, raw.problems), decimal)
        rows.sound &= raw.sound
        return rows

    def located(self, problem: InputProblem) -> InputProblem:
        """With the column as the file has it."""
        name = problem.column or ""
        column = f"{name} = {self._texts[name]}" if name in self._texts else self._renamed.get(name, name)
        return replace(problem, column=column or None)
