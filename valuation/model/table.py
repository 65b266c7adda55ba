"""A table of rates or amounts, called like a function in formulas."""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.units import TOLERANCE, FloatArray, IntArray


@dataclass(frozen=True)
class TextKey:
    """A key that must match, such as the sex."""

    name: str
    labels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class NumberKey:
    """A key that takes the row with the largest value not above it, such as the age."""

    name: str
    values: FloatArray  # rising
    extend: bool = False  # whether the last row continues

    def __len__(self) -> int:
        return len(self.values)

    @property
    def edges(self) -> FloatArray:
        """Where rows begin and, unless the last one continues, where it ends: one step (or 1) later."""
        if self.extend:
            return self.values
        step = self.values[-1] - self.values[-2] if len(self) > 1 else 1.0
        return np.append(self.values, self.values[-1] + step)

    def rows(self, numbers: FloatArray) -> IntArray:
        """Each number's row: -1 below the first, `len(self)` beyond the last."""
        return np.asarray(np.searchsorted(self.edges, numbers + TOLERANCE, side="right") - 1, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has one axis per key, and NaN where the source has no value."""

    name: str
    keys: tuple[TextKey | NumberKey, ...]
    values: FloatArray
    source: str = "the table"  # what a message calls the place to add rows
    oldest: tuple[int, float] | None = None  # if it ends with q = 1: which key is the age, and the next age

    def __post_init__(self) -> None:
        if self.values.shape != tuple(map(len, self.keys)):
            raise ValueError(f"table {self.name!r} needs one value for each combination of keys")

    def look_up(self, arguments: list[FloatArray]) -> FloatArray:
        """The values for arrays of keys, a text key given as its position in `labels`; NaN where none."""
        found = np.ones(np.broadcast(*arguments).shape, dtype=bool)
        rows = []
        for key, argument in zip(self.keys, arguments, strict=True):
            row = key.rows(argument) if isinstance(key, NumberKey) else np.nan_to_num(argument).astype(int)
            found &= ~np.isnan(argument) & (row >= 0) & (row < len(key))
            rows.append(row.clip(0, len(key) - 1))
        return np.where(found, self.values[tuple(rows)], np.nan)
