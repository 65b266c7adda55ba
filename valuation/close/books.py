"""What the sweeps have posted, as tables that add up over partitions."""

import functools
import operator
from collections.abc import Iterable

import numpy as np
import pandas as pd

from thiele.valuation.units import FloatArray, IntArray


def as_table(book: FloatArray, groups: dict[str, IntArray], row: str, columns: Iterable[str]) -> pd.DataFrame:
    """A book as a table, without the rows that nothing was posted to."""
    cells = book.reshape(-1, book.shape[2]).T
    places = np.flatnonzero(functools.reduce(operator.or_, (column != 0 for column in cells)))
    group, rows = np.divmod(places, book.shape[1])
    keys = {name: values[group] for name, values in groups.items()} | {row: rows}
    return pd.DataFrame(
        keys | {name: own[places] for name, own in zip(columns, cells, strict=True)}, copy=False
    )
