"""Several key columns as one number, by which large tables are grouped, joined and sorted without hashing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thiele.valuation.units import IntArray


def _dense(numbers: IntArray, size: int) -> tuple[IntArray, int]:
    if size > 16 * len(numbers) + 100_000:
        distinct, positions = np.unique(numbers, return_inverse=True)
        return positions, len(distinct)
    present = np.zeros(size, dtype=bool)
    present[numbers] = True
    distinct = np.flatnonzero(present)
    places = np.empty(size, dtype=np.int64)
    places[distinct] = np.arange(len(distinct))
    return places.take(numbers), len(distinct)


def ranks(columns: Sequence[NDArray[Any]]) -> tuple[IntArray, int]:
    """Each row's position among the distinct rows in rising order, and how many those are."""
    numbers, size = np.zeros(len(columns[0]), dtype=np.int64), 1
    for column in columns if len(numbers) else ():
        codes = (
            column - column.min() if column.dtype.kind == "i" else np.unique(column, return_inverse=True)[1]
        )
        span = int(codes.max()) + 1
        if size * span > 8 * len(numbers):
            numbers, size = _dense(numbers, size)
        numbers, size = numbers * span + codes, size * span
    return _dense(numbers, size)


def representatives(positions: IntArray, count: int) -> IntArray:
    """A row for each of the `ranks`. For distinct rows that is the order which sorts them."""
    rows = np.empty(count, dtype=np.int64)
    rows[positions] = np.arange(len(positions))
    return rows
