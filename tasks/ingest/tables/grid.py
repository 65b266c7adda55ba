"""Reads a table from rows: in long form, key columns and then the value; or with one key across the top."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.asides import TOTAL, is_units
from thiele.tasks.ingest.files.mapping import code_text
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.files.sheet import Header, column_name, is_unnamed
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.problems import BadInput
from thiele.valuation.model.labels import label_positions, spelling
from thiele.valuation.model.life_tables import select_and_ultimate
from thiele.valuation.model.table import NumberKey, Table, TextKey
from thiele.valuation.units import HORIZON, FloatArray, IntArray

MAX_CELLS = 20_000_000
_AGE = re.compile(r"(?!issue|entry)(.*_)?(age|alter|alder|âge|leeftijd|edad|età)(_\(?x\)?)?|\[?x\]?")
_TIME = re.compile(r"(.*_)?(t|time|years?|months?|duration|term|age|maturity)")
_STEP = re.compile(r"(\d{1,4})(\+)?")
_ULTIMATE = re.compile(r"(?i)ult(\.|imate)?")
_LIFE_TABLE = re.compile(r"n?[mqldpeta]_?\(?x\)?( \(\d+\))?")  # the columns that statistical offices print


def is_age(name: str) -> bool:
    """Whether a key is named as an attained age is."""
    return bool(_AGE.fullmatch(name))


def _is_time(name: str) -> bool:
    return is_age(name) or bool(_TIME.fullmatch(name))


def _steps(headers: Sequence[str]) -> int:
    """How many headers at the end are rising whole numbers, such as years; the last may be 5+ or ultimate."""
    ends = bool(headers and _ULTIMATE.fullmatch(headers[-1]))
    found = list(itertools.takewhile(bool, map(_STEP.fullmatch, reversed(headers[: len(headers) - ends]))))
    numbers = [int(step[1]) for step in reversed(found) if step]
    return len(numbers) + ends if len(numbers) + ends > 1 and numbers == sorted(set(numbers)) else 0


def _header_score(rows: list[list[str]]) -> int:
    """For a row of names, of which the last may be years or durations: how many rows of numbers fit below."""
    steps = _steps(rows[0])
    names = rows[0][: -steps or (-1 if re.fullmatch(r"\d{4}", rows[0][-1]) else None)]
    if any(re.search(r"[;|\t]\s*-?\d+$", name) for name in names):  # numbers, cut at their decimal commas
        return 0
    if any(map(cells.looks_like_number, names)) or is_units(rows[0]):
        return 0
    score, width, after_blank = 0, len(rows[0]), False
    for row in itertools.dropwhile(is_units, (row for row in rows[1:] if row != rows[0])):
        if any(map(cells.looks_like_number, row)):
            score += len(row) == width if after_blank else len(row) <= width + (not names)
        elif len(row) == width - 1:  # text keys with a blank value
            after_blank |= not score
        else:
            break
    return score


def _key(rows: Rows, column: str) -> tuple[TextKey | NumberKey, IntArray]:
    """A key is a number if most of its cells are, or for an age bands such as 20-24. An id is text.

    A last key such as 110+ continues.
    """
    numbers, texts = (
        rows.numbers(column, needed=~rows.everywhere),
        rows.texts(column).fill_null("").to_pandas(),
    )
    odd, bounds = np.isnan(numbers), pd.DataFrame(np.nan, texts.index, ["low", "high", "open"])
    if odd.any():
        band = r"^(?P<low>\d+)(?: ?[-\u2013] ?(?P<high>\d+)|(?P<open> ?\+| and over))$"
        bounds = texts.astype(object).str.extract(band)
        banded = bounds["open"].notna() | (bounds["high"].notna() & is_age(column))
        numbers = np.where(
            banded & (odd.mean() < 0.5 or is_age(column)), bounds["low"].astype(float), numbers
        )
    labels = texts[np.isnan(numbers) & (texts != "")]
    coded = not _is_time(column) and labels.nunique() > 0.1 * texts.nunique()  # classes such as 1, 2, 3, X
    if column != "policy_id" and np.isnan(numbers).mean() < 0.5 and not coded:
        continues = bounds["open"].notna().to_numpy()
        rows.numbers(column, np.isnan(numbers) | (continues & (numbers < np.nanmax(numbers))))
        values, positions = np.unique(np.nan_to_num(numbers), return_inverse=True)
        ends = bounds["high"].astype(float).to_numpy() + 1
        if not np.isnan(ends).all():  # a band may end before the next begins
            ends = np.where(np.isnan(ends) & ~continues & (numbers == values[-1]), numbers + 1, ends)
            values = np.unique([*values, *ends[~np.isnan(ends)]])
            return NumberKey(column, values, True), np.searchsorted(values, np.nan_to_num(numbers))
        return NumberKey(column, values, bool(continues.any())), positions
    rows.reject_cells(rows.blank(column), column, "is not a key", "Fill it in.")
    positions, labels = pd.factorize(texts, sort=True)
    return TextKey(column, tuple(labels)), positions.astype(np.int64)


def _joined(keys: list[tuple[TextKey | NumberKey, IntArray]]) -> list[tuple[TextKey | NumberKey, IntArray]]:
    """Labels that are spelt alike are one, unless rows differ in nothing else."""
    for axis, (key, positions) in enumerate(keys):
        if isinstance(key, TextKey) and key.name != "policy_id":
            codes, alike = pd.factorize(np.array([spelling(label) for label in key.labels], dtype=object))
            counts = pd.Series(np.bincount(positions, minlength=len(key)))
            joined = [*keys[:axis], (key, codes[positions]), *keys[axis + 1 :]]
            if len(alike) < len(key) and _are_distinct([places for _, places in joined]):
                labels = tuple(key.labels[i] for i in counts.groupby(codes).idxmax())
                keys[axis] = (TextKey(key.name, labels), codes[positions])
    return keys


def _reject_wrong_totals(rows: Rows, keys: list[str]) -> None:
    """As a key, a sum of ages would make the last real age hold up to it."""
    labelled = cells.matching(rows.texts(keys[0]), TOTAL)
    for column in filter(is_age, keys[1:]):
        summed = labelled & (rows.numbers(column, ~rows.everywhere) > HORIZON)
        rows.reject_cells(summed, column, "is no age, nor are these the totals", "Rows may be missing.")


def _are_distinct(columns: Sequence[IntArray]) -> bool:
    return not pd.DataFrame(dict(enumerate(columns))).duplicated().any()


@dataclass(frozen=True)
class _Layout:
    keys: list[str]
    values: list[str]  # several if a key runs across the top


def _layout(records: Records, rows: Rows) -> _Layout:
    sheet, columns, settings = records.sheets[0], records.columns, records.source.settings
    if "columns" in settings:
        columns = records.mappings[0].mapped
    elif steps := _steps([sheet.headers.get(column, column) for column in columns]):
        order = list(sheet.headers)
        unnamed = [name for name in sheet.filled_unnamed if order.index(name) < order.index(columns[0])]
        return _Layout([*unnamed, *columns[:-steps]], columns[-steps:])
    elif len(printed := [column for column in columns if _LIFE_TABLE.fullmatch(column)]) > 1:
        wanted = "l" if settings.get("survivors") else "q"
        if chosen := [column for column in printed if column.startswith(wanted)]:
            sheet.notes[f"the values are those of the column {chosen[0]}"] = None
            return _Layout(columns[: columns.index(printed[0])], chosen[:1])
    for count in range(1, len(columns) - 1):
        rest = columns[count:]
        if _are_distinct([rows.coded(column)[0] for column in columns[:count]]):
            numbers = [rows.numbers(column, ~rows.everywhere) for column in rest]
            fractions = all((np.nan_to_num(column) % 1).any() for column in numbers) and len(rows) > 2
            if "across" in settings or {"m", "f"} <= set(map(spelling, rest)):
                return _Layout(columns[:count], rest)
            if fractions and not any(map(_is_time, rest[:-1])):
                sheet.notes[f"the columns {', '.join(rest)} all hold values, and are its first key"] = None
                return _Layout(columns[:count], rest)
            break
    return _Layout(columns[:-1], columns[-1:])


def _across(records: Records, columns: list[str], codes: dict[str, object]) -> TextKey | NumberKey:
    headers = [records.sheets[0].headers.get(column, column) for column in columns]
    if "columns" in records.source.settings:
        written = {column_name(name): name for name in records.source.settings["columns"]}
        headers = [written[column] for column in columns]
    known = label_positions(headers, list(codes))
    headers = [
        h if i < 0 else code_text(list(codes.values())[i]) or h for h, i in zip(headers, known, strict=True)
    ]
    name = column_name(records.source.settings.get("across", ""))
    if _steps(headers) == len(headers):
        values = [float(header.rstrip("+")) for header in headers if not _ULTIMATE.fullmatch(header)]
        values += [values[-1] + 1] * (len(values) < len(headers))
        name = name or ("year" if values[0] > 1000 else "duration")
        return NumberKey(name, np.array(values), extend=headers[-1].endswith("+"))
    return TextKey(name or ("sex" if {"m", "f"} <= set(map(spelling, headers)) else "column"), tuple(headers))


def _select(records: Records, table: Table) -> Table:
    """A grid whose last column has the ultimate rates."""
    source, (ages, *others, years) = records.source, table.keys
    if others or "select_by" not in source.settings or not isinstance(ages, NumberKey):
        found = (
            "the ultimate rate in a row may be that of the row's age, or of the age after the select period"
        )
        fix = "Give one column of ages, and say whether they are those at issue or attained, issue_age or age"
        raise records.refusal(found, f"{fix}: {source.setting('select_by: issue_age')}.", records.header_row)
    assert isinstance(years, NumberKey)
    if years.values[0] > 1 or (np.diff(years.values) != 1).any():
        found, fix = "the select years do not follow one another from 0 or 1", "Give a column for each."
        raise records.refusal(found, fix, records.header_row)
    attained, period = source.settings["select_by"] == "age", len(years) - 1
    select = replace(
        table, keys=(ages, NumberKey("years", np.arange(period, dtype=float))), values=table.values[:, :-1]
    )
    later = replace(ages, values=ages.values + period * (not attained))
    return select_and_ultimate(
        select, replace(table, keys=(later,), values=table.values[:, -1]), by_attained_age=attained
    )


def read_grid(name: str, sources: Sources) -> tuple[Table, list[str]]:
    """With the notes on it. A text that runs across the top is the first key, a number the last."""
    settings = sources.each[0].settings
    codes = {column_name(column): entry for column, entry in settings.get("codes", {}).items()}
    across = codes.pop(column_name(settings.get("across", "")), {})
    sources = Sources([replace(source, settings={**settings, "codes": codes}) for source in sources.each])
    records = Records(sources, Header("the names of the keys, then of the value", _header_score, keyed=True))
    records.settle((), records.columns)
    rows = records.whole()
    layout = _layout(records, rows)
    if not layout.keys:
        raise records.refusal("a table needs a key and a value", "Give key columns, then the value.")
    records.use([*layout.keys, *layout.values])
    keys, positions = zip(*_joined([_key(rows, column) for column in layout.keys]), strict=True)
    keys = tuple(replace(key, name="age") if is_unnamed(key.name) else key for key in keys)
    numbers: FloatArray = np.column_stack(
        [rows.numbers(column, ~rows.blank(column)) for column in layout.values]
    )
    if np.isnan(numbers).all():
        fix = "Give the key columns first and the values in the last, or choose them"
        fix += f": {records.source.setting('columns: {age: ..., q: ...}')}."
        raise records.refusal("the last column has no numbers", fix, records.header_row, layout.values[-1])
    shape = tuple(map(len, keys))
    if math.prod(shape) * len(layout.values) > MAX_CELLS:
        found = f"the keys {', '.join(layout.keys)} have {math.prod(shape):,} combinations"
        raise records.refusal(
            found, f"Give key columns, then one column of values, with at most {MAX_CELLS:,}."
        )
    _reject_wrong_totals(rows, layout.keys)
    rows.reject_repeats(np.ravel_multi_index(positions, shape), ", ".join(layout.keys))
    if rows.problems:
        raise BadInput(rows.problems)
    values = np.full((*shape, len(layout.values)), np.nan)
    values[positions] = numbers
    if len(layout.values) == 1:
        table = Table(name, keys, values[..., 0], records.name)
    elif isinstance(top := _across(records, layout.values, across), TextKey):
        table = Table(name, (top, *keys), np.moveaxis(values, -1, 0), records.name)
    else:
        table = Table(name, (*keys, top), values, records.name)
        table = _select(records, table) if _ULTIMATE.fullmatch(layout.values[-1]) else table
    return table, records.notes()
