"""What the sweeps have posted, as tables that add up over partitions."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from thiele.valuation.units import FloatArray, IntArray


def as_table(book: FloatArray, groups: dict[str, IntArray], row: str, columns: Iterable[str]) -> pd.DataFrame:
    """A book as a table, without the rows that nothing was posted to."""
    group, rows = np.nonzero(book.any(axis=2))
    keys = {name: values[group] for name, values in groups.items()} | {row: rows}
    return pd.DataFrame(keys | dict(zip(columns, book[group, rows].T, strict=True)))
