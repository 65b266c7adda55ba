"""Reads a table in long form: key columns, then the value."""

import itertools
import math
import re

import numpy as np
import pandas as pd

from thiele.tasks.ingest import cells
from thiele.tasks.ingest.files import open_sheet
from thiele.tasks.ingest.rows import Rows
from thiele.tasks.ingest.sheet import Header, Sheet, Source
from thiele.tasks.problems import BadInput
from thiele.valuation.model.table import NumberKey, Table, TextKey
from thiele.valuation.units import IntArray

MAX_CELLS = 20_000_000
_ALL_ROWS = 5_000_000


def _header_score(rows: list[list[str]]) -> int:
    """For a row of names, of which the last may be a year: how many rows of numbers fit under it."""
    *keys, value = rows[0]
    if any(re.search(r"[;|\t]\s*-?\d+$", key) for key in keys):  # a row of numbers, cut at its decimal commas
        return 0
    if any(map(cells.looks_like_number, keys)) or (
        cells.looks_like_number(value) and not re.fullmatch(r"\d{4}", value)
    ):
        return 0
    numbers = itertools.takewhile(lambda row: any(map(cells.looks_like_number, row)), rows[1:])
    return sum(len(row) <= len(rows[0]) for row in numbers)


def whole(sheet: Sheet) -> Rows:
    """All rows of a small file."""
    chunks = list(sheet.chunks(_ALL_ROWS))
    if len(chunks) > 1:
        raise sheet.source.refusal(f"the file has over {_ALL_ROWS:,} rows", "Use fewer or coarser keys.")
    if not chunks or not (len(chunks[0].rows) or chunks[0].malformed):
        raise sheet.source.refusal("there are no rows under the header", "Add them.")
    if not len(chunks[0].rows):
        raise BadInput(chunks[0].malformed)
    return Rows(sheet, chunks[0], cells.decimal_mark(sheet, sheet.columns))


def reject_repeats(rows: Rows, keys: np.ndarray, column: str) -> None:
    """Reject each sound row whose key an earlier one has."""
    sound = np.flatnonzero(rows.sound)
    _, first, which = np.unique(keys[sound], return_index=True, return_inverse=True)
    earlier = rows.numbering.copy()
    earlier[sound] = rows.numbering[sound[first[which]]]
    rows.reject(
        earlier < rows.numbering,
        column,
        lambda i: (f"row {earlier[i]} has the same key", "Remove one of the two."),
    )


def _key(rows: Rows, column: str, extend: bool) -> tuple[TextKey | NumberKey, IntArray]:
    """A key is a number if most of its cells are: the others are then slips, such as 110+. An id is text."""
    numbers = rows.numbers(column, needed=~rows.everywhere)
    if column != "policy_id" and np.isnan(numbers).mean() < 0.5:
        values, positions = np.unique(np.nan_to_num(rows.numbers(column)), return_inverse=True)
        return NumberKey(column, values, extend), positions
    rows.reject_cells(rows.blank(column), column, "is not a key", "Fill it in.")
    positions, labels = pd.factorize(rows.texts(column).fill_null("").to_pandas(), sort=True)
    return TextKey(column, tuple(labels)), positions.astype(np.int64)


def read_table(name: str, source: Source, extend: bool) -> Table:
    sheet = open_sheet(source, Header("the names of the keys, then of the value", _header_score))
    if len(sheet.columns) < 2:
        raise source.refusal("a table needs a key and a value", "Give key columns, then the value.")
    rows = whole(sheet)
    *key_columns, value_column = sheet.columns
    keys, positions = zip(*(_key(rows, column, extend) for column in key_columns), strict=True)
    numbers = rows.numbers(value_column, needed=~rows.blank(value_column))
    if np.isnan(numbers).all():
        fix = "Give the key columns first and the values in the last, with no other column."
        raise source.refusal("the last column has no numbers", fix, sheet.header_row, value_column)
    shape = tuple(map(len, keys))
    if math.prod(shape) > MAX_CELLS:
        found = f"the keys {', '.join(key_columns)} have {math.prod(shape):,} combinations"
        raise source.refusal(
            found, f"Give key columns, then one column of values, with at most {MAX_CELLS:,}."
        )
    reject_repeats(rows, np.ravel_multi_index(positions, shape), ", ".join(key_columns))
    if rows.problems:
        raise BadInput(rows.problems)
    values = np.full(shape, np.nan)
    values[positions] = numbers
    return Table(name, keys, values, source.name)
