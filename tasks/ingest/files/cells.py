"""Cells as texts and numbers.

A column is text, or of one type, or from a workbook, where typed numbers and texts stand side by side. It is
then a structure of each cell's `text` and, where the cell is typed, its `number`.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from thiele.valuation.model.labels import label_positions
from thiele.valuation.units import BoolArray, FloatArray, IntArray

UNCALCULATED = "#FORMULA NOT CALCULATED"
BLANK_WORDS = ("NULL", "null", "NA", "N/A", "n/a", "NaN", "nan", "None", "\\N", ".", "-")
_ERRORS = pa.array(
    [
        *(UNCALCULATED, "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"),
        *("#NV", "#BEZUG!", "#WERT!", "#VALEUR!"),
    ]
)
_SPACES = "[ '\u2019\u00a0\u202f]"
_PLAIN = rf"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+|{_SPACES}?[%‰])?$"
_MONEY = rf"{_SPACES}?[€$£¥]{_SPACES}?"
_SIGNS = [  # what spreadsheets and ledgers put around a number, and what it means
    ("\u2212", "-"),
    (r"^\((.+)\)$", r"-\1"),
    (rf"^(-?){_MONEY}|{_MONEY}$", r"\1"),
    (r"^(.*\d)-$", r"-\1"),
    ("(?i)^true$", "1"),
    ("(?i)^false$", "0"),
]


def _number_pattern(decimal: str, grouping: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}((\{grouping}\d{{3}})+|({_SPACES}\d{{3}})+)"
    plain = rf"(\d+\{decimal}?\d*|\{decimal}\d+)([eE][-+]?\d+|{_SPACES}?[%‰])?"
    return rf"^[-+]?(({grouped})(\{decimal}\d*)?|{plain})$"


_MARKS = {"point": (".", ","), "comma": (",", ".")}
PATTERNS = {name: _number_pattern(*marks) for name, marks in _MARKS.items()}


def mask(truths: pa.Array) -> BoolArray:
    truths = truths.fill_null(False) if truths.null_count else truths
    bits = np.frombuffer(truths.buffers()[1] or b"", np.uint8)
    return np.unpackbits(bits, count=truths.offset + len(truths), bitorder="little")[truths.offset :].view(
        bool
    )


def matching(cells: pa.Array, pattern: str) -> BoolArray:
    return mask(pc.match_substring_regex(cells, pattern))


def characters(cells: pa.Array) -> NDArray[np.uint8]:
    """The bytes of all texts, one after the other: a quick way to rule something out."""
    _, offsets, content = cells.buffers()
    if content is None or not len(cells):
        return np.zeros(0, np.uint8)
    ends = np.frombuffer(offsets, np.int32)
    return np.frombuffer(content, np.uint8)[ends[cells.offset] : ends[cells.offset + len(cells)]]


def initials(cells: pa.Array) -> NDArray[np.uint8]:
    """The first byte of each text; any byte for a blank cell."""
    ends = np.frombuffer(cells.buffers()[1], np.int32)[cells.offset :][: len(cells)]
    return np.asarray(np.append(characters(cells), np.uint8(0))[ends - ends[0]])


def holds(cells: pa.Array, marks: str) -> bool:
    content = characters(cells)
    return any((content == ord(mark)).any() for mark in marks)


def currency_symbols(cells: pa.Array) -> set[str]:
    if characters(cells).view(np.int8).min(initial=127) > ord("$"):  # nor is any beyond ASCII
        return set()
    return {symbol for symbol in "€$£¥" if pc.any(pc.match_substring(cells, symbol)).as_py()}


def is_error(texts: pa.Array) -> BoolArray:
    """Whether a cell holds a spreadsheet's error in place of a value."""
    return mask(pc.is_in(texts, _ERRORS)) if holds(texts, "#") else np.zeros(len(texts), dtype=bool)


def mixed(texts: Sequence[str], numbers: Sequence[float | None]) -> pa.Array:
    parts = [pa.array(texts, pa.string()), pa.array(numbers, pa.float64())]
    return pa.StructArray.from_arrays(parts, ["text", "number"])


def replaced(
    cells: pa.Array, positions: IntArray, meant: Sequence[tuple[str | None, float | None]]
) -> pa.Array:
    """Each cell with a position from 0 becomes that text and number. Typed numbers stay typed, so that no
    decimal mark applies to them."""
    kept, chosen = pa.array(positions < 0), pa.array(positions, mask=positions < 0)
    text = pc.if_else(kept, texts(cells), pa.array([text for text, _ in meant], pa.string()).take(chosen))
    typed = np.full(len(cells), np.nan) if cells.type == pa.string() else numbers(cells, None)
    before = cells.field("number") if _is_mixed(cells) else pa.array(typed, from_pandas=True)
    number = pc.if_else(kept, before, pa.array([number for _, number in meant], pa.float64()).take(chosen))
    if number.null_count == len(number):
        return text
    return pa.StructArray.from_arrays([text, number], ["text", "number"], mask=text.is_null())


def _is_mixed(cells: pa.Array) -> bool:
    return pa.types.is_struct(cells.type) and [part.name for part in cells.type] == ["text", "number"]


def tidy(column: pa.Array | pa.ChunkedArray, blanks: Sequence[str] = ()) -> pa.Array:
    """Trimmed, and null where it is blank. `="007"` is how a CSV file keeps leading zeros from Excel."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if _is_mixed(column):
        text = tidy(column.field("text"), blanks)
        return pa.StructArray.from_arrays(
            [text, column.field("number")], fields=column.type, mask=text.is_null()
        )
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type == pa.float16():
        column = column.cast(pa.float32())
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column)
    if column.type not in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        return column
    column = column.cast(pa.string())
    if characters(column).view(np.int8).min(initial=127) <= ord('"'):  # or not ASCII
        column = pc.utf8_trim_whitespace(column)
        if holds(column, '"'):
            column = pc.replace_substring_regex(column, '^="([^"]*)"$', r"\1")
    ends = np.frombuffer(column.buffers()[1] or bytes(4), np.int32)[column.offset :][: len(column) + 1]
    empty = ends[1:] == ends[:-1]
    if blanks or (empty.any() and (empty & mask(column.is_valid())).any()):
        column = pc.if_else(pc.is_in(column, pa.array(["", *blanks])), None, column)
    return column


def texts(cells: pa.Array) -> pa.Array:
    """A typed column as a spreadsheet would show it."""
    if cells.type == pa.string():
        return cells
    if _is_mixed(cells):
        return cells.field("text")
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


def written(cells: pa.Array) -> pa.Array | None:
    """The cells that hold text, with null for the typed ones; None if the whole column is typed."""
    if _is_mixed(cells):
        return pc.if_else(cells.field("number").is_null(), cells.field("text"), None)
    return cells if cells.type == pa.string() else None


def unsigned(cells: pa.Array) -> pa.Array:
    """Without currency symbols, and with any minus in front."""
    for pattern, meant in _SIGNS:
        cells = pc.replace_substring_regex(cells, pattern, meant)
    return cells


def looks_like_number(text: str) -> bool:
    bare = re.sub(r"^[(\u2212]?\s?[€$£¥]?\s?|\s?[€$£¥]?[)-]?$", "", text)
    return any(re.match(pattern, bare, re.ASCII) for pattern in PATTERNS.values())


def numbers(cells: pa.Array, decimal: str | None) -> FloatArray:
    """NaN for a cell that is blank or no finite number. Without a decimal mark, a text must be plain."""
    if _is_mixed(cells):
        cells = pc.coalesce(cells.field("number"), _parsed(written(cells), decimal))
    elif cells.type == pa.string():
        cells = _parsed(cells, decimal)
    elif not (pa.types.is_integer(cells.type) or cells.type in (pa.bool_(), pa.float64())):
        cells = _parsed(texts(cells), None)  # through its digits, a 32-bit 0.1 is 0.1
    values: FloatArray = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def _parsed(cells: pa.Array, decimal: str | None) -> pa.Array:
    mark, grouping = _MARKS[decimal or "point"]
    if decimal != "comma" or not holds(cells, "."):
        try:
            return (pc.replace_substring(cells, mark, ".") if decimal == "comma" else cells).cast(
                pa.float64()
            )
        except pa.ArrowInvalid:
            pass
    cells = unsigned(cells)
    cells = pc.if_else(matching(cells, PATTERNS[decimal] if decimal else _PLAIN), cells, None)
    cells = pc.replace_substring_regex(cells, rf"\{grouping}|{_SPACES}|^\+", "")
    for sign, meant in ((mark, "."), ("%", "e-2"), ("‰", "e-3")):
        cells = pc.replace_substring(cells, sign, meant)
    return cells.cast(pa.float64())


def coded(texts: pa.Array) -> tuple[IntArray, list[str]]:
    """Each text's position among the distinct ones, -1 for a blank cell; and those."""
    if texts.null_count == len(texts):
        return np.full(len(texts), -1), []
    encoded = texts.dictionary_encode()
    codes = encoded.indices.fill_null(-1) if texts.null_count else encoded.indices
    return np.asarray(codes, dtype=np.int64), encoded.dictionary.to_pylist()


def positions(texts: pa.Array, labels: Sequence[str]) -> IntArray:
    """Each text's position among the labels, however it is spelt; or -1."""
    codes, distinct = coded(texts)
    return np.append(label_positions(distinct, labels), -1)[codes]
