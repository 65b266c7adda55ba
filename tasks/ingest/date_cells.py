"""Cells as dates. Whether 01/02/2024 is in January is settled by the file's own cells, never guessed."""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest.cells import matching, texts
from thiele.tasks.ingest.sheet import Sheet
from thiele.valuation.dates import Dates

DATE_FIX = "Give a date with its century, such as 1988-02-29 or 29.02.1988."
_ORDERS = ("day_first", "month_first")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = r"(?:[ T:]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?)?"
_SPELLINGS = [
    re.compile(pattern + _TIME, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<first>\d{1,2})\. ?(?P<second>\d{1,2})\. ?(?P<year>\d{4})",
        r"(?P<day>\d{1,2})\.?[- /]?(?P<month>[a-z]{3,9})\.?[- /]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})",
        r"(?P<first>\d{1,2})[-/](?P<second>\d{1,2})[-/](?P<year>\d{4})",
    )
]


@functools.lru_cache(maxsize=1 << 17)
def read_date(text: str, order: str) -> datetime.date | None:
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "first" in parts:
        names = ("day", "month") if order == "day_first" else ("month", "day")
        parts |= dict(zip(names, (parts["first"], parts["second"]), strict=True))
    named = [str(i + 1) for i, name in enumerate(_MONTHS) if name.startswith(parts["month"].lower())]
    try:
        return datetime.date(int(parts["year"]), int([*named, parts["month"]][0]), int(parts["day"]))
    except ValueError:
        return None


def _iso(cells: pa.Array) -> Dates | None:
    try:
        return np.asarray(cells.cast(pa.date32()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def date_orders(sheet: Sheet, columns: Sequence[str]) -> dict[str, str]:
    """`day_first` or `month_first` for each column. One with no telling cell follows another that has."""
    source = sheet.source
    if source.dates or not columns:
        return dict.fromkeys(columns, source.dates or "")
    orders: dict[str, str] = {}
    doubt = None
    for chunk in sheet.chunks():
        for column in (column for column in columns if column not in orders):
            cells = texts(chunk.cells[column].combine_chunks())
            if _iso(cells) is not None:
                continue
            votes = [0, 0]
            dotted = matching(cells, r"^\d+\.")  # these have the day first, unless the setting says otherwise
            for text in cells.filter(~dotted).unique().drop_null().to_pylist():
                readings = [read_date(text, order) for order in _ORDERS]
                if readings.count(None) == 1:
                    votes[readings[0] is None] += 1
                elif doubt is None and readings[0] != readings[1]:
                    doubt = (text, int(chunk.rows[cells.index(text).as_py()]), column)
            if any(votes):
                orders[column] = _ORDERS[votes[1] > votes[0]]
        if len(orders) == len(columns):
            break
    if doubt and not orders:
        found = f"{doubt[0]!r} could have the day or the month first, and no other cell shows which"
        fix = f"Name the order, day_first or month_first: {source.setting('dates: day_first')}."
        raise source.refusal(found, fix, *doubt[1:])
    return {column: orders.get(column, [*orders.values(), _ORDERS[0]][0]) for column in columns}


def dates(cells: pa.Array, order: str) -> Dates:
    """NaT for a cell that is blank or no date."""
    cells = texts(cells)
    if (plain := _iso(cells)) is not None:
        return plain
    coded = cells.dictionary_encode()
    known = pa.array([read_date(text, order) for text in coded.dictionary.to_pylist()], pa.date32())
    return np.asarray(known.take(coded.indices).to_numpy(zero_copy_only=False))
