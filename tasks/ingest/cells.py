"""Cells as texts and numbers. The decimal mark is settled once for a file, by its own cells."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.tasks.ingest.sheet import Sheet
from thiele.valuation.units import BoolArray, FloatArray, IntArray

UNCALCULATED = "#FORMULA NOT CALCULATED"
_ERRORS = pa.array([UNCALCULATED, "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"])
_CONVINCING = 5  # cells that settle the decimal mark, however many others are unclear
_SPACES = "[ '\u2019\u00a0\u202f]"
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 is a thousand times 1,234, or a thousandth of it


def _number_pattern(decimal: str, grouping: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}((\{grouping}\d{{3}})+|({_SPACES}\d{{3}})+)"
    return rf"^[-+]?(({grouped})(\{decimal}\d*)?|(\d+\{decimal}?\d*|\{decimal}\d+)([eE][-+]?\d+)?)$"


_MARKS = {"point": (".", ","), "comma": (",", ".")}
_PATTERNS = {name: _number_pattern(*marks) for name, marks in _MARKS.items()}


def mask(truths: pa.Array) -> BoolArray:
    return np.asarray(truths.fill_null(False).to_numpy(zero_copy_only=False))


def matching(cells: pa.Array, pattern: str) -> BoolArray:
    return mask(pc.match_substring_regex(cells, pattern))


def is_error(texts: pa.Array) -> BoolArray:
    """Whether a cell holds a spreadsheet's error in place of a value."""
    return mask(pc.is_in(texts, _ERRORS))


def texts(cells: pa.Array) -> pa.Array:
    """A typed column as a spreadsheet would show it."""
    if pa.types.is_boolean(cells.type):
        return pc.utf8_upper(cells.cast(pa.string()))
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.date32(), safe=False)
    if pa.types.is_floating(cells.type) and (pc.max(pc.abs(cells)).as_py() or 0) < 2**53:
        whole = pc.floor(cells)
        return pc.if_else(
            pc.equal(whole, cells), whole.cast(pa.int64()).cast(pa.string()), cells.cast(pa.string())
        )
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string())


def looks_like_number(text: str) -> bool:
    return any(re.match(pattern, text) for pattern in _PATTERNS.values())


def decimal_mark(sheet: Sheet, columns: Sequence[str]) -> str | None:
    """`point` or `comma`, by those cells of `columns` that can be read in only one way.

    None for a file whose numbers are typed: a text there must be a plain number with a point.
    """
    source = sheet.source
    if source.decimal or sheet.separator is None:
        return source.decimal
    point = comma = 0
    unclear: dict[str, list[tuple[str, int, str]]] = {".": [], ",": []}  # the first few, by their mark
    for chunk in (chunk for chunk in sheet.chunks() if len(chunk.rows)):
        for column in columns:
            cells = chunk.cells[column].combine_chunks()
            marked = np.flatnonzero(matching(cells, "[.,]"))
            cells = cells.take(marked)
            as_point, as_comma = (matching(cells, pattern) for pattern in _PATTERNS.values())
            point += int(np.sum(as_point & ~as_comma))
            comma += int(np.sum(as_comma & ~as_point))
            for mark, found in unclear.items():
                first = np.flatnonzero(matching(cells, _EITHER) & matching(cells, f"[{mark}]"))[:_CONVINCING]
                found += [(cells[i].as_py(), int(chunk.rows[marked[i]]), column) for i in first.tolist()]
        if abs(point - comma) >= _CONVINCING:
            break
    decimal = "point" if point >= comma else "comma"
    usual = decimal == "point" and sheet.separator == ","  # between commas, a point is a decimal point
    doubts = unclear[","] + ([] if usual else unclear["."])
    if abs(point - comma) < min(len(doubts), _CONVINCING):
        text, row, column = doubts[0]
        fix = f"Name the decimal mark, point or comma: {source.setting('decimal: point')}."
        raise source.refusal(
            f"{text!r} could have decimals or thousands, and too few cells show which", fix, row, column
        )
    return decimal


def numbers(cells: pa.Array, decimal: str | None) -> FloatArray:
    """NaN for a cell that is blank or no finite number."""
    if not (pa.types.is_integer(cells.type) or pa.types.is_boolean(cells.type) or cells.type == pa.float64()):
        cells = _parsed(texts(cells), decimal)  # through its digits, a 32-bit 0.1 is 0.1
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _parsed(cells: pa.Array, decimal: str | None) -> pa.Array:
    if decimal != "comma":
        try:
            return cells.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    for written, meant in (("\u2212", "-"), ("(?i)^true$", "1"), ("(?i)^false$", "0")):
        cells = pc.replace_substring_regex(cells, written, meant)
    cells = pc.if_else(matching(cells, _PATTERNS[decimal] if decimal else _PLAIN), cells, None)
    mark, grouping = _MARKS[decimal or "point"]
    cells = pc.replace_substring_regex(cells, rf"\{grouping}|{_SPACES}|^\+", "")
    return pc.replace_substring(cells, mark, ".").cast(pa.float64())


def number_fix(decimal: str | None) -> str:
    example = "1234,5" if decimal == "comma" else "1234.5"
    return f"Give a number such as {example}, without a unit or a per cent sign."


def positions(texts: pa.Array, labels: Sequence[str]) -> IntArray:
    """Each text's position among the labels, or -1."""
    return np.asarray(pc.index_in(texts, pa.array(labels, pa.string())).fill_null(-1), dtype=np.int64)
